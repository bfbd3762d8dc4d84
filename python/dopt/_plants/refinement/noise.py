"""The noise of one output: white, drifting and coloured. whitener.hpp explains its numbers."""

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array

_LEAST_DRIFT = -16.0  # a logarithm, at which the noise is white
WHITE = np.array([0.0, _LEAST_DRIFT])
DRIFTING = np.log([0.02, 0.05])  # where a search begins


def noise_bounds(numbers: Array, steps: int) -> Array:
    """The drift's time constant is from half a step to three times the trial."""
    return np.array(
        [(np.log(0.3 / steps), 0.7), (_LEAST_DRIFT, 8), *[(-9, 9)] * (len(numbers) - 2)]
    )


class Whitener:
    """The causal map from noise to its innovations, for signals of shape (..., trials, steps)."""

    def __init__(self, numbers: Array, used: NDArray[np.bool_]) -> None:
        self.numbers, self._size, self._core = numbers, used.size, core.Whitener(numbers, used)
        self.count, self.white_share = self._core.count(), self._core.white_share()

    def __call__(self, signals: Array) -> Array:
        return self._core.whiten(signals.reshape(-1, self._size)).reshape(signals.shape)

    def transposed(self, innovations: Array) -> Array:
        rows = innovations.reshape(-1, self._size)
        return np.reshape([self._core.transposed(row) for row in rows], innovations.shape)
