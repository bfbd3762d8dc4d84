"""The noise of one output: white, drifting and coloured. whitener.hpp explains its numbers."""

import numpy as np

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


class Whitener(core.Whitener):
    """The causal map from noise to its innovations, for signals of shape (..., trials, steps)."""

    def __call__(self, signals: Array) -> Array:
        return self.whiten(signals.reshape(-1, signals.shape[-2] * signals.shape[-1])).reshape(
            signals.shape
        )
