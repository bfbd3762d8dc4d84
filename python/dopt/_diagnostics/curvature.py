"""Whether a linear model leaves curvature in its residuals: a score test, after Ramsey's RESET."""

import numpy as np
from numpy.typing import NDArray

from dopt._base.statistics import resolution
from dopt._base.typing import Array
from dopt._diagnostics.regression import Regression

_ALARM = 1e-3  # the p-value, over all units
_LEAST_SHARE = 0.05  # of the residuals' variance; every real plant is curved a little
_ROUNDING = 1e-8  # of the output's variance
_MOST_INPUTS = 3  # the strongest of each unit get terms of their own
_MOST_UNITS = 32  # that are tested, which bounds the time of a summary
_ROWS_PER_TERM = 4  # or the test's own terms would fit the noise


def curved_shares(fit: Regression) -> Array:
    """The share of each unit's residual variance that curvature explains; 0 unless it is clear."""
    from scipy.special import chdtrc

    n, d = fit.residuals.shape
    shares = np.zeros(d)
    tested = np.unique(np.linspace(0, d - 1, _MOST_UNITS).round().astype(int))
    for unit in tested:
        residuals, dof = fit.residuals[:, unit], n - fit.basis.shape[1]
        terms = _orthonormal(fit.unexplained(_terms(fit, unit)))
        if not 0 < (count := terms.shape[1]) <= dof / _ROWS_PER_TERM:
            continue
        scores = terms.T @ residuals
        # Rounding to a coarse sensor's levels is a curve too, but no polynomial would mend it.
        if scores @ scores / n < _ROUNDING + resolution(fit.channels[fit.rows, unit]) ** 2 / 24:
            continue
        # White's covariance, so that uneven noise and single glitches prove nothing.
        weighted = terms * residuals[:, None]
        statistic = scores @ np.linalg.pinv(weighted.T @ weighted, hermitian=True) @ scores
        share = scores @ scores / (residuals @ residuals) - count / dof
        if chdtrc(count, statistic * dof / n) * len(tested) < _ALARM and share > _LEAST_SHARE:
            shares[unit] = share
    return shares


def _terms(fit: Regression, unit: int) -> Array:
    """Squares and cubes, placed where plants are usually curved; shape (rows, terms)."""
    d, weights = fit.residuals.shape[1], fit.weights[:, unit]
    own, driven = fit.source == unit, fit.source >= d

    def filtered(values: Array, columns: NDArray[np.bool_]) -> Array:
        return np.asarray(values[fit.rows[:, None] - fit.lag[columns]] @ weights[columns])

    # The prediction stands in for the reading, whose glitches would pass for curvature.
    level = fit.channels[:, unit].copy()
    level[fit.rows] -= fit.residuals[:, unit]
    now, before = fit.x @ weights, level[fit.rows - 1]
    drive, coupling = (fit.x @ (weights * part) for part in (driven, ~driven & ~own))
    drive, coupling = (x / max(np.sqrt(np.mean(x**2)), _ROUNDING) for x in (drive, coupling))
    terms = [before * drive, before * coupling, drive**2]
    strengths = np.bincount(fit.source, weights**2)[d:]
    for power in 2, 3:
        # In the sensor (Wiener), in the dynamics, and in the coupling between units.
        terms += [now**power - filtered(level**power, own), before**power, coupling**power]
        for source in d + np.argsort(-strengths)[:_MOST_INPUTS]:  # in the actuator (Hammerstein)
            values, columns = fit.channels[:, source] ** power, fit.source == source
            terms.append(filtered(values, columns))
            if power == 2:  # an even curve has no linear weights to show when it acts
                terms.append(values[fit.rows[:, None] - fit.lag[columns][:5]].mean(axis=1))
                terms.append(values[fit.rows - fit.lag[columns][0]])
    return np.column_stack(terms)


def _orthonormal(terms: Array) -> Array:
    """Without those that add nothing, as the square of an input with two levels does."""
    squares, directions = np.linalg.eigh(terms.T @ terms)
    kept = squares > 1e-9 * max(len(terms), squares[-1])
    return np.asarray(terms @ (directions[:, kept] / np.sqrt(squares[kept])))
