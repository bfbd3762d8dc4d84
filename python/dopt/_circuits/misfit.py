"""How far the residuals make the evidence for each connection overstated."""

import numpy as np

from dopt._base.typing import Array
from dopt._diagnostics.residuals import Residuals
from dopt._model.model import Model, likelihood_of

_FEWEST_ROWS = 30
_NEAR_LAGS, _LAGS = 10, 25
# A true edge that is not linear also leaves large residuals when its source is large. Without these
# limits it would be discounted for that, and the strongest edges most.
_MOST_FOR_ONE_SOURCE, _MOST_FOR_TAILS = 1.2, 1.3


def overstatement(model: Model, found: Residuals) -> Array | None:
    """By what factor each connection's evidence is too strong, shape (units, units + inputs).

    The evidence rests on the sum of residual times source. The factor is the variance of that sum
    as the residuals show it, over what the model assumes; None with too few rows to tell.
    """
    if len(found.x) < _FEWEST_ROWS:
        return None
    seen = ~np.isnan(found.observed)
    misses, rows = np.nan_to_num(found.observed - found.expected), np.maximum(seen.sum(axis=0), 1)
    sources = _sources(model, found.x)
    # Noise that is larger when the source is large, or counts that vary more than Poisson's.
    assumed = (found.variance * seen).T @ sources**2
    uneven = np.divide((misses**2).T @ sources**2, assumed, where=assumed > 0, out=1 + 0 * assumed)
    typical = np.maximum(np.median(uneven, axis=1, keepdims=True), 1)
    uneven = np.clip(uneven, typical, _MOST_FOR_ONE_SOURCE * typical)
    # Residuals with a memory repeat their evidence to a source with one. Each lag's squared
    # autocorrelation is 1 / rows by chance, so a memory counts once it is clearly more.
    misses = _normalized(misses)
    own = _squared_autocorrelations(misses) - 1 / rows
    clear = np.maximum(own[:_NEAR_LAGS].sum(axis=0) * rows / np.sqrt(2 * _NEAR_LAGS) - 2, 0)
    memory = np.sqrt(np.maximum(own.sum(axis=0), 0) * np.minimum(clear / 2, 1))
    repeated = 1 + 2 * np.outer(memory, np.sqrt(_squared_autocorrelations(sources).sum(axis=0)))
    # Heavy tails meet by chance more often than normal ones. Those of counts are in the model.
    kurtosis = (misses**4).sum(axis=0) * rows - 2 * np.sqrt(24 / rows)
    heavy = np.sqrt(np.maximum(kurtosis * (likelihood_of(model).is_conjugate) / 3, 1))
    return np.asarray(uneven * repeated * np.minimum(heavy, _MOST_FOR_TAILS)[:, None])


def _sources(model: Model, x: Array) -> Array:
    """The newest lag of each unit and each input, from its mean if there is an intercept."""
    d, c = model.n_units, model.n_inputs
    end = model.intercept + model.unit_lags * d
    units = x[:, end - d : end] if model.unit_lags else np.zeros((len(x), d))
    values = np.hstack([units, x[:, x.shape[1] - c :]])
    return _normalized(values - values.mean(axis=0) * model.intercept)


def _normalized(columns: Array) -> Array:
    norms = np.linalg.norm(columns, axis=0)
    return np.asarray(columns / np.where(norms > 0, norms, 1))


def _squared_autocorrelations(columns: Array) -> Array:
    """Of columns of unit length, shape (lags, columns)."""
    lags = range(1, _LAGS + 1)
    return np.array([np.einsum("tj,tj->j", columns[k:], columns[:-k]) ** 2 for k in lags])
