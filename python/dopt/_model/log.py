"""The core's record of steps. Its statuses and columns are the core's, and only ever appended."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, cast

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array

Status = cast(Any, IntEnum)("Status", [name.upper() for name in core.statuses], start=0)


@dataclass(frozen=True, eq=False)
class Log:
    """A row for each step: stimulus, response, noise estimate, and then ``core.log_columns``."""

    rows: Array
    n_inputs: int
    n_units: int

    @property
    def inputs(self) -> Array:
        return self.rows[:, : self.n_inputs]

    @property
    def responses(self) -> Array:
        return self.rows[:, self.n_inputs :][:, : self.n_units]

    @property
    def noise(self) -> Array:
        return self.rows[:, self.n_inputs + self.n_units :][:, : self.n_units]

    def __getitem__(self, column: str) -> Array:
        """One of ``core.log_columns``; NaN if the rows are older than that column."""
        index = self.n_inputs + 2 * self.n_units + core.log_columns.index(column)
        return (
            self.rows[:, index] if index < self.rows.shape[1] else np.full(len(self.rows), np.nan)
        )

    def widened(self) -> Array:
        """The rows with every column that the core has now."""
        columns = [self[column] for column in core.log_columns]
        return np.column_stack([self.inputs, self.responses, self.noise, *columns])
