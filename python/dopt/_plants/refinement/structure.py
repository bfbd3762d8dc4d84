"""What a fit needs of a model's structure."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._plants.refinement.modes import Complex, Modes
from dopt._plants.refinement.record import Record

SLOWEST = -13.0  # the least logarithm of a pole's rate, which only keeps it finite
_USUAL_DELAY = 10  # steps


def lateness(steps: ArrayLike) -> Array:
    """The cost of a dead time so far beyond the least, whose prior density falls as its square."""
    return np.asarray(4 * np.log1p(np.divide(steps, _USUAL_DELAY)))


class Growth(IntEnum):
    """The sign of a pole's real part in continuous time."""

    STABLE = -1
    INTEGRATOR = 0
    UNSTABLE = 1


class Route(NamedTuple):
    """What a structure has between one input and one output."""

    poles: list[int]  # among those of `Structure.poles`
    dead_time: float
    # Routes of the same form have time constants that compare. -1 compares with none, and has a
    # dead time that was chosen; that of the others is their first number.
    form: int


class Piece(NamedTuple):
    """A part of a structure whose response adds to the others'."""

    structure: "Structure"
    theta: Array
    weights: Array
    places: NDArray[np.intp]  # of these among the whole's θ and weights


class Structure(Protocol):
    """Each output is a weighted sum of the same columns, which depend on the numbers θ."""

    @property
    def growths(self) -> tuple[Growth, ...]:
        """Of the poles that are not stable."""

    def surcharge(self, theta: Array, record: Record, price: float) -> float:
        """What its prior costs, beside the price of each number and weight."""

    def path(self, theta: Array, source: int) -> Route | None:
        """Of a piece; None if the input has no effect."""

    def bounds(self, record: Record) -> Array:
        """Of θ, shape (numbers, 2)."""

    def poles(self, thetas: Array) -> Complex:
        """Of a piece, for each row of numbers: in continuous time, with both of each pair."""

    def pieces(self, theta: Array, weights: Array) -> Iterable[Piece]:
        """To an output with these weights."""

    def dead_time(self, theta: Array) -> float:
        """The longest."""

    def compiled(self, theta: Array, record: Record) -> core.Structure:
        """As it responds to a record."""

    def modes(self, theta: Array, weights: Array, n_inputs: int) -> Modes:
        """The system, from weights of shape (outputs, columns)."""
