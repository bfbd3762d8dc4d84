"""From a model with long lags to one with few states."""
