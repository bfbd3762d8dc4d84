"""The core's table of the regressor's columns. No other file works out an offset in x."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base.backend import core
from dopt._base.typing import Array


class Role(IntEnum):
    """The core's `Column::Role`, named after the matrix that holds such weights."""

    bias = 0
    F = 1
    B = 2


class Layout:
    """Each column's `role`, `channel` and `age` in steps, and the columns of each role.

    `responses` and `inputs` have shape (lags, channels), with the newest lag first.
    """

    def __init__(self, model: core.Model, n_units: int, n_inputs: int, input_lags: int) -> None:
        self.role, self.channel, self.age = model.columns().T
        self.size, self.n_units, self.n_inputs = len(self.role), n_units, n_inputs
        self.constant = self._of(Role.bias)
        self.responses = self._of(Role.F).reshape(-1, n_units)[::-1]
        self.inputs = self._of(Role.B).reshape(input_lags, n_inputs)[::-1]

    def by_column(self, constant: ArrayLike, units: ArrayLike, inputs: ArrayLike) -> Array:
        """Values by channel, or by lag and channel, in the order of x."""
        values = np.zeros(self.size)
        values[self.constant], values[self.responses], values[self.inputs] = constant, units, inputs
        return values

    def sources(self, units: Sequence[str], inputs: Sequence[str]) -> list[tuple[str, str, int]]:
        """The matrix, the source and the lag in steps of each column."""
        names, roles = (["bias"], units, inputs), [role.name for role in Role]
        rows = zip(self.role.tolist(), self.channel.tolist(), self.age.tolist(), strict=True)
        return [(roles[role], names[role][channel], age) for role, channel, age in rows]

    def labels(self, units: Sequence[str], inputs: Sequence[str]) -> list[str]:
        return [
            f"{source}[{at_lag(age)}]" if matrix in ("F", "B") else source
            for matrix, source, age in self.sources(units, inputs)
        ]

    def _of(self, role: Role) -> NDArray[np.intp]:
        return np.flatnonzero(self.role == role)


def at_lag(lag: int) -> str:
    return f"t-{lag}" if lag else "t"
