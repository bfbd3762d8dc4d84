"""Summaries of recorded values, with NaN where there is none."""

from statistics import NormalDist

import numpy as np

from dopt._base.typing import Array

ROUNDING = 1e-13  # of the mean: a smaller spread is none


def moments(values: Array) -> tuple[Array, Array, Array]:
    """The count, mean and standard deviation along the first axis; zeros where it is empty."""
    seen = ~np.isnan(values)
    counts = seen.sum(axis=0)
    means = np.sum(values, axis=0, where=seen) / np.maximum(counts, 1)
    spreads = np.sqrt(np.sum((values - means) ** 2, axis=0, where=seen) / np.maximum(counts, 1))
    return counts, means, np.where(spreads > ROUNDING * np.abs(means), spreads, 0)


def standardized(values: Array) -> Array:
    """A constant channel becomes 0, and so does a missing value."""
    _, means, spreads = moments(values)
    return np.asarray(np.nan_to_num(values - means) / np.where(spreads > 0, spreads, np.inf))


def robust_deviation(noise: Array, share: float, default: float = 0.0) -> float:
    """That of a centred normal noise, from the size within which this share of its values stays."""
    sizes = np.abs(noise[~np.isnan(noise)])
    if not len(sizes):
        return default
    return float(np.quantile(sizes, share)) / NormalDist().inv_cdf((1 + share) / 2)


def resolution(values: Array) -> float:
    """The step between a coarse sensor's levels; far below the noise for a fine one."""
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    return float(np.quantile(steps, 0.1)) if len(steps) else 0.0
