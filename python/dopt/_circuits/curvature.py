"""What each unit does with its own past and its own light, beyond the linear model.

Left in the residuals, that hides weak edges, and passes for an edge from any unit that is alike.
"""

from itertools import combinations_with_replacement

import numpy as np

from dopt._base.typing import Array
from dopt._diagnostics.residuals import Residuals
from dopt._model.model import Model

_NEWEST_LAGS = 3
_ROWS_PER_PRODUCT = 10
_CHANCE_DEVIATIONS = 5


def own_curvature(model: Model, found: Residuals, weights: Array) -> tuple[Array, Array]:
    """The part of each output that products of the unit's own regressors explain.

    Returns that, shape (rows, units), and the sum of squares that it takes by chance, (units,).
    Both are 0 for a unit whose curvature is not clear.
    """
    explained, by_chance = np.zeros(found.observed.shape), np.zeros(model.n_units)
    if len(found.x) < _ROWS_PER_PRODUCT:
        return explained, by_chance
    means, spreads = found.x.mean(axis=0), found.x.std(axis=0)
    scales = np.where(spreads > 0, spreads, np.inf)
    x = ((found.x - means) / scales).T.copy()
    for unit, misses in enumerate((found.observed - found.expected).T):
        seen = ~np.isnan(misses)
        own = _own_columns(model, unit, np.abs(weights[unit]) * spreads)
        if 2 * seen.sum() < _ROWS_PER_PRODUCT * len(own) * (len(own) + 1) or not own:
            continue
        misses, products = misses[seen], _products(x[own][:, seen])
        chance, count = np.sum(products**2 @ misses**2), len(products)  # also if noise is uneven
        bar = chance * (1 + _CHANCE_DEVIATIONS * np.sqrt(2 / max(count, 1)))
        if not np.sum((products @ misses) ** 2) > bar:
            continue
        # Together with the linear terms, since false edges have soaked up some of it.
        used = weights[unit] != 0
        terms = np.vstack([products, np.ones(len(misses)), x[used][:, seen]])
        sizes = np.linalg.lstsq(terms @ terms.T, terms @ misses, rcond=1e-10)[0]
        explained[seen, unit] = sizes[:count] @ products
        if not model.intercept:  # or other units' mean activity would stand in for its constant
            explained[seen, unit] += sizes[count] - sizes[count + 1 :] @ (means / scales)[used]
        by_chance[unit] = chance
    return explained, by_chance


def _own_columns(model: Model, unit: int, effects: Array) -> list[int]:
    """The newest lags of the unit, and of the input that moves it most."""
    first_input = model.intercept + model.unit_lags * model.n_units
    own = [*range(model.intercept + unit, first_input, model.n_units)][-_NEWEST_LAGS:]
    if model.n_inputs == 0:
        return own
    light = effects[first_input:].reshape(-1, model.n_inputs).sum(axis=0).argmax()
    return own + [*range(first_input + light, model.n_regressors, model.n_inputs)][-_NEWEST_LAGS:]


def _products(linear: Array) -> Array:
    """An orthonormal basis, one vector a row, of what the rows' products add to them and to 1."""
    known = _basis(np.vstack([np.ones(linear.shape[1]), linear]))
    products = np.array([a * b for a, b in combinations_with_replacement(linear, 2)])
    return _basis(products - products @ known.T @ known)


def _basis(rows: Array) -> Array:
    """Of rows whose entries are about 1 in size; an on-off light's square adds nothing."""
    squares, directions = np.linalg.eigh(rows @ rows.T)
    kept = squares > 1e-9 * max(rows.shape[1], squares[-1])
    return np.asarray((directions[:, kept] / np.sqrt(squares[kept])).T @ rows)
