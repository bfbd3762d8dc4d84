"""A plant of low order, by the prediction-error method that ``docs/method.md`` describes."""
