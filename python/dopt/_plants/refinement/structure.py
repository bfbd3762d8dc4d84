"""What a fit needs of a model's structure."""

import math
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import NamedTuple, Protocol

from dopt._base.typing import Array
from dopt._plants.refinement.modes import Complex, Modes
from dopt._plants.refinement.record import Record

SLOWEST = -13.0  # the least logarithm of a pole's rate, which only keeps it finite
_USUAL_DELAY = 10  # steps


def lateness(dead_times: Iterable[float], record: Record) -> float:
    """The cost of a prior that favours short dead times: of many long ones, one fits by chance."""
    return sum(4 * math.log1p((late - record.least_delay) / _USUAL_DELAY) for late in dead_times)


class Growth(IntEnum):
    """The sign of a pole's real part in continuous time."""

    STABLE = -1
    INTEGRATOR = 0
    UNSTABLE = 1


class Route(NamedTuple):
    """What a structure has between one input and one output."""

    poles: list[int]  # among those of `Structure.poles`
    dead_time: float
    place: int | None  # of the dead time in θ, unless it is a whole number that was chosen
    form: int  # routes of the same form have time constants that compare; -1 compares with none


class Structure(Protocol):
    """Each output is a weighted sum of the same columns, which depend on the numbers θ."""

    @property
    def growths(self) -> tuple[Growth, ...]:
        """Of the poles that are not stable."""

    def surcharge(self, theta: Array, record: Record, price: float) -> float:
        """What its prior costs, beside the price of each number and weight."""

    def path(self, theta: Array, weights: Array, source: int) -> Route | None:
        """To an output with these weights; None if the input has no effect."""

    def bounds(self, record: Record) -> Array:
        """Of θ, shape (numbers, 2)."""

    def poles(self, theta: Array) -> tuple[Complex, Complex]:
        """In continuous time, with both of each pair, and their slopes, shape (numbers, poles)."""

    def dead_time(self, theta: Array) -> float:
        """The longest."""

    def columns(self, theta: Array, record: Record) -> tuple[Array, Callable[[Array], Array]]:
        """The columns, and a function from their weights to the slopes of the sum in θ."""

    def modes(self, theta: Array, weights: Array, n_inputs: int) -> Modes:
        """The system, from weights of shape (outputs, columns)."""
