"""The seam between a fitted model and what is done with it: responses, plots and export."""

from typing import Any, Protocol

import numpy as np

from dopt._base import checks
from dopt._base.typing import Array

_FEWEST_DRAWS, _MOST_DRAWS = 100, 2000  # for a band's tails, and where more would not show
_WORK = 2e9  # products for all the draws, within those limits


class System(Protocol):
    """Each response comes as the estimate's, and stacked draws from the uncertainty about it.

    Draws have a fixed seed unless they take a generator, so that the same fit gives the same band.
    """

    def step_draws(self, steps: int) -> tuple[Array, Array]:
        """What a unit step on each input adds, shape (steps, units, inputs)."""

    @property
    def delays(self) -> range:
        """The steps after which an input may act directly."""

    def frequency_gains(self, frequencies: Array) -> Any:
        """The estimate's alone: complex, of shape (frequencies, units, inputs)."""

    def frequency_draws(self, frequencies: Array) -> tuple[Any, Any]:
        """As `frequency_gains`."""

    def pulse_draws(self, pulse: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """What these inputs add, shape (steps, units)."""

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D. If the model has an intercept, the last input is the constant 1."""


def draw_count(size: int, products: int) -> int:
    """For a response of so many values, each of which takes so many products."""
    count = int(np.clip(_WORK / (size * products), _FEWEST_DRAWS, _MOST_DRAWS))
    checks.affordable("the response's band", 3 * count * size)
    return count
