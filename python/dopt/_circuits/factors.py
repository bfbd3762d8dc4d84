"""Factors that many units share, such as a brain state or an artefact, from their residuals."""

from dataclasses import dataclass

import numpy as np

from dopt._base.typing import Array
from dopt._circuits.outputs import Single

_MOST_FACTORS = 12  # each costs every unit several regressors
_FEWEST_UNITS = 3.5  # that a factor is spread over: what fewer share, edges could explain too
_FEWEST_ROWS = 30  # fewer give no usable correlations
_ROWS_PER_FACTOR = 15  # or factors would fit the noise
_ROUNDS = 3  # between the factors and each unit's own noise
_LEAST_OWN_NOISE = 0.02  # of a unit's variance, lest one unit become the factor
_CHANCE_DEVIATIONS = 3  # of the largest eigenvalue of pure noise, by Tracy and Widom's law


@dataclass(frozen=True, eq=False)
class Factors:
    residuals: Single  # (units, steps)
    shares: Array  # (factors, units): of each unit's residual in each score
    scores: Array  # (factors, steps)

    def now(self, units: slice, rows: slice) -> list[Array]:
        """Scored without the unit itself, whose noise they would otherwise explain."""
        own = self.residuals[units, rows]
        pairs = zip(self.scores, self.shares, strict=True)
        return [score[rows] - share[units, None] * own for score, share in pairs]

    def past(self, ages: range, rows: slice) -> Array:
        """The scores, averaged over these ages."""
        start, stop = rows.start - ages.stop, rows.stop - ages.start
        sums = np.zeros((len(self.scores), stop - start))
        known = self.scores[:, max(start, 0) : max(stop, 0)]
        np.cumsum(known, axis=1, out=sums[:, stop - start - known.shape[1] :])
        return np.asarray((sums[:, len(ages) :] - sums[:, : -len(ages)]) / len(ages))


def no_factors(residuals: Single) -> Factors:
    return Factors(residuals, np.zeros((0, len(residuals))), np.zeros((0, residuals.shape[1])))


def find_factors(residuals: Single) -> Factors:
    if len(residuals) <= _FEWEST_UNITS or residuals.shape[1] < _FEWEST_ROWS:
        return no_factors(residuals)
    shares = _analysis(residuals)
    scores = (shares.astype(np.float32) @ residuals).astype(float)
    sizes = np.sqrt(np.mean(scores**2, axis=1, keepdims=True))
    return Factors(residuals, shares / sizes, scores / sizes)


def _analysis(residuals: Single) -> Array:
    """Each factor's weights on the units, for the eigenvalues that chance cannot explain.

    Noise gives the eigenvalues of Marchenko and Pastur once each unit is measured by its own
    noise, which is what the factors leave. So the two are found in turn.
    """
    sizes = np.sqrt(np.einsum("it,it->i", residuals, residuals))
    inverse = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    d, n = int(np.count_nonzero(sizes)), residuals.shape[1]
    own_noise = np.ones(len(sizes))
    for _ in range(_ROUNDS):
        scales = 1 / np.sqrt(own_noise)
        values, vectors = _spectrum(residuals, inverse * scales)
        excess = []
        for k in range(min(_MOST_FACTORS, d // 3, n // _ROWS_PER_FACTOR)):
            roots = np.sqrt([n - k, d - k])
            edge = roots.sum() ** 2 + _CHANCE_DEVIATIONS * roots.sum() * np.sum(1 / roots) ** (
                1 / 3
            )
            excess.append(values[k] / max(values[k:].sum() / (d - k) * edge / (n - k), 1e-4))
            if excess[-1] <= 1:
                break
        spread = np.sum(vectors[:, : len(excess)] ** 4, axis=0) * _FEWEST_UNITS < 1
        kept = np.flatnonzero(spread & (np.array(excess) > 1))
        if not len(kept):
            return np.zeros((0, len(sizes)))
        loadings = vectors[:, kept] * np.sqrt(np.maximum(values[kept] - 1, 0.01)) / scales[:, None]
        own_noise = np.maximum(1 - (loadings**2).sum(axis=1), _LEAST_OWN_NOISE)
    return np.asarray(loadings.T * inverse / own_noise)


def _spectrum(residuals: Single, inverse: Array) -> tuple[Array, Array]:
    """Of the units' correlation matrix, the largest first; from whichever side is shorter."""
    if residuals.shape[0] <= residuals.shape[1]:
        values, vectors = np.linalg.eigh(residuals @ residuals.T * np.outer(inverse, inverse))
    else:
        scaled = residuals * inverse[:, None]
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        vectors = scaled @ vectors / np.sqrt(np.maximum(values, 1e-12))
    return values[::-1], vectors[:, ::-1]
