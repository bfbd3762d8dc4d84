"""Whether residuals are free of autocorrelation: a portmanteau test that allows uneven noise."""

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._diagnostics.channels import ends

_LAGS = 10  # the usual choice for a portmanteau test
_BLOCK = 2**16  # values at once, so that they stay in the cache for all lags
_SPIKY = 2.0  # skewness, as of counts below a quarter a bin


def lags_for(rows: int) -> int:
    return min(_LAGS, int(rows) // 5)


def p_values(correlations: Array, errors: Array) -> Array:
    from scipy.special import chdtrc

    scores = np.divide(correlations, errors, out=np.zeros_like(errors), where=errors > 0)
    dof = np.count_nonzero(errors, axis=0)
    return np.where(dof > 0, chdtrc(np.maximum(dof, 1), (scores**2).sum(0)), np.nan)


def autocorrelations(
    residuals: Array,
    used: NDArray[np.bool_],
    trial: NDArray[np.intp],
    lags: int,
    counts: Array | None = None,
) -> tuple[Array, Array]:
    """The correlation at lags 1..lags, and its standard error for white noise; each (lags, units).

    Pairs are taken within trials and between used steps only. With `counts`, of which these are
    the residuals, the variance of each step is known to be its rate.
    """
    n, d = residuals.shape
    largest = np.fmax(*np.abs(ends(residuals)))
    unit = np.where(largest > 0, largest, 1)  # fourth powers of 1e100 would overflow
    sums, squares, expected = np.zeros((3, lags, d))
    (second, third), pairs = np.zeros((2, d)), np.zeros((lags, 1))
    for first in range(0, n, size := max(_BLOCK // d, 4 * lags, 1)):
        rows = slice(first, first + size + lags)
        z = np.nan_to_num(np.ascontiguousarray(residuals[rows]) / unit, copy=False)
        z2 = z**2
        rates = None if counts is None else np.nan_to_num(counts[rows] - residuals[rows]) / unit**2
        second += z2[:size].sum(axis=0)
        third += np.einsum("tj,tj->j", z2[:size], z[:size])
        for lag in range(1, min(lags + 1, len(z))):
            early, late = slice(min(size, len(z) - lag)), slice(lag, size + lag)
            paired = (
                used[rows][early] & used[rows][late] & (trial[rows][early] == trial[rows][late])
            )
            weights = paired.astype(float)
            pairs[lag - 1] += weights.sum()
            sums[lag - 1] += weights @ (z[early] * z[late])
            squares[lag - 1] += weights @ (z2[early] * z2[late])
            if rates is not None:
                expected[lag - 1] += weights @ (rates[early] * rates[late])
    variance = second / max(int(np.count_nonzero(used)), 1)
    if counts is None:
        expected = pairs * variance**2 * (np.abs(third) > _SPIKY * second * np.sqrt(variance))
    # The products show their own variance, unless they are rare coincidences of spikes: where none
    # has happened, it seems nil. These weights approximate the Poisson deviance.
    squares = np.maximum(squares, (2 * expected + squares) / 3)
    scale = np.maximum(pairs, 1) * np.where(variance > 0, variance, np.inf)
    return sums / scale, np.sqrt(squares) / scale
