"""The noise of one output: (white + drift) / (1 - Σ c[k]/z^k), where the drift is an AR(1) process.

Its numbers are ln(-ln a) for the drift's pole a, the logarithm of the ratio q of the drift's
innovation variance to that of the white part, and then c.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpttrf, dtbtrs

from dopt._base.typing import Array

_LEAST_DRIFT = -16.0  # a logarithm, at which the noise is white
WHITE = np.array([0.0, _LEAST_DRIFT])
DRIFTING = np.log([0.02, 0.05])  # where a search begins


def noise_bounds(numbers: Array, steps: int) -> Array:
    """The drift's time constant is from half a step to three times the trial."""
    return np.array(
        [(np.log(0.3 / steps), 0.7), (_LEAST_DRIFT, 8), *[(-9, 9)] * (len(numbers) - 2)]
    )


def unbroken(used: NDArray[np.bool_], past: int) -> NDArray[np.bool_]:
    """The rows that are used, as are so many before them."""
    found = used.copy()
    found[:, :past] = False
    for lag in range(1, past + 1):
        found[:, lag:] &= used[:, :-lag]
    return found


class Whitener:
    """The causal map W from noise to its innovations, exact across gaps.

    With a[i] the drift's pole to the power of the gap before reading i, and λ = q / (1 - a²),
    w[i] = v[i] - a[i] v[i-1] has a tridiagonal covariance L D Lᵀ, with λ(1 - a[i]²) + 1 + a[i]² on
    its diagonal and -a[i] beside it. W is scaled to a determinant of one, so that the likelihood
    depends on the sum of squared innovations alone. The c need an unbroken past, so with them the
    first rows after each gap have no innovation.
    """

    def __init__(self, numbers: Array, used: NDArray[np.bool_]) -> None:
        self.numbers, self._used = numbers, used
        places = np.flatnonzero(used)
        self.counted = unbroken(used, len(numbers) - 1) if len(numbers) > 2 else used
        self.count = max(int(np.count_nonzero(self.counted)), 1)
        self._places = None if len(places) == used.size else places
        rate, trials = np.exp(numbers[0]), places // used.shape[1]
        self._poles = np.exp(-rate * (places[1:] - places[:-1])) * (trials[1:] == trials[:-1])
        ratio = np.exp(numbers[1]) / -np.expm1(-2 * rate)
        diagonal = np.full(len(places), ratio + 1)
        diagonal[1:] += (1 - ratio) * self._poles**2
        variances, below, _ = dpttrf(diagonal, -self._poles)
        self._band = np.ones((2, len(places)), order="F")
        self._band[1, :-1] = below
        logs = np.log(variances) @ self.counted.ravel()[places]
        self.white_share = float(np.exp(-logs / self.count))  # of the innovations' variance
        self._scales = 1 / np.sqrt(variances * self.white_share)

    def __call__(self, signals: Array) -> Array:
        """Of shape (signals, trials, steps), and zero where nothing was used."""
        values = self._gathered(signals)
        steps = values.copy()
        steps[:, 1:] -= self._poles * values[:, :-1]
        solved = dtbtrs(self._band, steps.T, "L", "N", "U", overwrite_b=True)[0].T
        solved *= self._scales
        first = self._scattered(solved)
        if len(self.numbers) == 2:
            return first
        second = first.copy()
        for lag, weight in enumerate(self.numbers[2:], 1):
            second[..., lag:] -= weight * first[..., :-lag]
        return second * self.counted

    def transposed(self, innovations: Array) -> Array:
        innovations = innovations * self.counted
        first = innovations.copy()
        for lag, weight in enumerate(self.numbers[2:], 1):
            first[..., :-lag] -= weight * innovations[..., lag:]
        scaled = self._gathered(first) * self._scales
        steps = dtbtrs(self._band, scaled.T, "L", "T", "U")[0].T
        steps[:, :-1] -= self._poles * steps[:, 1:]
        return self._scattered(steps)

    def _gathered(self, signals: Array) -> Array:
        flat = signals.reshape(len(signals), self._used.size)
        return flat if self._places is None else flat.take(self._places, axis=1)

    def _scattered(self, values: Array) -> Array:
        if self._places is not None:
            values, some = np.zeros((len(values), self._used.size)), values
            values[:, self._places] = some
        return values.reshape(len(values), *self._used.shape)
