"""Channels that teach less than they seem to: constant, duplicated, or switched between two levels.

Each function takes an array of shape (rows, channels), with NaN where there is no value.
"""

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array

Mask = NDArray[np.bool_]

_BLOCK = 2**20  # values in memory at once
_FEWEST_ROWS = 30  # in common, for a correlation that means something
_DEPENDENT = 1e-7  # the share of a channel's variance that the others leave: rounding
_AT_LEVEL = 0.03  # of the range, for an input that is measured with noise
_BETWEEN = 0.1  # so few steps between two levels, beside those at the rarer one, test nothing


def ends(values: Array) -> tuple[Array, Array]:
    """Each channel's least and greatest value; NaN if it has none."""
    return np.fmin.reduce(values, 0, initial=np.nan), np.fmax.reduce(values, 0, initial=np.nan)


def constant(values: Array) -> Mask:
    return np.asarray(np.equal(*ends(values)))


def two_levels(values: Array) -> Mask:
    low, high = ends(values)
    margin = _AT_LEVEL * (high - low)
    below, above = (values <= low + margin).sum(axis=0), (values >= high - margin).sum(axis=0)
    between = len(values) - below - above
    return np.asarray((high > low) & (between <= _BETWEEN * np.minimum(below, above)))


def correlations(values: Array) -> Array:
    """Of each pair, over the rows that have both; 0 for a constant channel or too few rows."""
    d = values.shape[1]
    low, high = ends(values)
    middle, scale = (low + high) / 2, np.where(high > low, high - low, np.inf)
    products, sums, squares, rows = np.zeros((4, d, d))
    for first in range(0, len(values), size := max(_BLOCK // max(d, 1), d)):
        block = (values[first : first + size] - middle) / scale
        if (missing := np.isnan(block)).any():
            block[missing], seen = 0, (~missing).astype(float)
        else:
            seen = np.ones((len(block), 1))
        products += block.T @ block
        sums += block.T @ seen
        squares += (block**2).T @ seen
        rows += seen.T @ seen
    means = sums / np.maximum(rows, 1)
    variances = np.maximum(squares - sums * means, 0)
    scales = np.sqrt(variances * variances.T) * (rows >= _FEWEST_ROWS)
    return np.asarray((products - sums * means.T) / np.where(scales > 1e-9, scales, np.inf))


def copies(alike: Mask) -> list[list[int]]:
    """The groups of two or more channels, given which pairs are alike."""
    groups, free = [], np.ones(len(alike), bool)
    for first in np.flatnonzero(np.triu(alike, 1).any(axis=1)):
        if free[first] and len(group := np.flatnonzero(alike[first] & free)) > 1:
            groups.append(group.tolist())
            free[group] = False
    return groups


def dependent(correlation: Array) -> Mask:
    """The channels that are a weighted sum of others, as under a common-average reference."""
    varies = np.diag(correlation) > 0
    squares, directions = np.linalg.eigh(correlation + np.diag(~varies))
    inflation = (directions**2 / np.maximum(np.abs(squares), _DEPENDENT**2)).sum(axis=1)
    return np.asarray(inflation > 1 / _DEPENDENT)
