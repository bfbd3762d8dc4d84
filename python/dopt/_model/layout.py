"""The core's table of the regressor's columns, by source and lag."""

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
    features = 3


class Layout:
    """Each column's `role`, `channel` and `age` in steps, and the columns of each role.

    `responses` and `inputs` have shape (lags, channels), with the newest lag first. `factors` has
    the columns whose product each feature is, if it is one.
    """

    def __init__(
        self,
        model: core.Model,
        n_units: int,
        n_inputs: int,
        input_lags: int,
        factors: Sequence[tuple[int, ...]] = (),
    ) -> None:
        self.role, self.channel, self.age = model.columns().T
        self.size, self.n_units, self.n_inputs = len(self.role), n_units, n_inputs
        self.constant = self._of(Role.bias)
        self.responses = self._of(Role.F).reshape(-1, n_units)[::-1]
        self.inputs = self._of(Role.B).reshape(input_lags, n_inputs)[::-1]
        self.features, self.factors = self._of(Role.features), factors

    @property
    def missing_degrees(self) -> Array:
        """How far each column's degree is below the highest.

        Offsets of ρ scales make a weight about ρ to this power larger than it is without them.
        """
        degrees = self.by_column(0, 1, 1)
        degrees[self.features] = [len(term) or 1 for term in self.factors]
        return np.asarray(max(degrees.max(), 1) - degrees)

    def by_column(self, constant: ArrayLike, units: ArrayLike, inputs: ArrayLike) -> Array:
        """Values by channel, or by lag and channel, in the order of x. Products get the product."""
        values = np.zeros(self.size)
        values[self.constant], values[self.responses], values[self.inputs] = constant, units, inputs
        values[self.features] = 1
        return self.with_products(values)

    def with_products(self, values: Array) -> Array:
        """A copy in which each product's value is the product of its factors'."""
        values = values.copy()
        for j, term in zip(self.features, self.factors, strict=True):
            values[j] = values[list(term) or j].prod()
        return values

    def reordered(self, units: list[int], inputs: list[int]) -> list[int]:
        """The column that each comes from, if the channels are taken in these orders."""
        columns = np.arange(self.size)
        columns[self.responses], columns[self.inputs] = (
            self.responses[:, units],
            self.inputs[:, inputs],
        )
        products = dict(zip(self.factors, self.features, strict=True))
        for j, term in zip(self.features, self.factors, strict=True):
            columns[j] = products[tuple(sorted(columns[list(term)]))] if term else j
        return list(columns)

    def sources(self, *names: Sequence[str]) -> list[tuple[str, str, int]]:
        """The matrix, the source and the lag in steps of each column, given the names of the
        units, the inputs and the features.
        """
        names, roles = (["bias"], *names), [role.name for role in Role]
        rows = zip(self.role.tolist(), self.channel.tolist(), self.age.tolist(), strict=True)
        return [(roles[role], names[role][channel], age) for role, channel, age in rows]

    def labels(self, *names: Sequence[str]) -> list[str]:
        return [
            f"{source}[{at_lag(age)}]" if matrix in ("F", "B") else source
            for matrix, source, age in self.sources(*names)
        ]

    def _of(self, role: Role) -> NDArray[np.intp]:
        return np.flatnonzero(self.role == role)


def at_lag(lag: int) -> str:
    return f"t-{lag}" if lag else "t"
