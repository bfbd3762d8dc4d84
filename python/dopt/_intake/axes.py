"""Puts everything that refers to the same channels in one order."""

from dataclasses import replace
from typing import Any

import numpy as np

from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import (
    UNLABELLED,
    Channels,
    Labels,
    Sizes,
    arrangement,
    labels_from,
    merged,
)
from dopt._intake.reading import Reading, conformed, is_bare, read


class Axis:
    """The units, the inputs or the regressors. It learns their labels from what it reads.

    What has no labels goes by position, and is taken to be in the known measures.
    """

    __slots__ = ("labels", "size")

    def __init__(self, size: int, labels: Labels = UNLABELLED) -> None:
        self.size = size
        self.labels = labels

    def step(self, name: str, value: Any) -> Array:
        """One value for each channel, shape (size,)."""
        if is_bare(value):
            return arrays.vector(name, value, self.size)
        values, labels = conformed(name, read(name, value, across=True), self.labels)
        values, self.labels = arrays.as_vector(name, values, self.size), labels
        return values

    def rows(self, name: str, value: Any) -> Array:
        """A recording, shape (steps, size)."""
        reading = value if isinstance(value, Reading) else read(name, value, across=False)
        values, labels = conformed(name, reading, self.labels)
        values, self.labels = arrays.as_rows(name, values, self.size), labels
        return values

    def coefficients(self, name: str, value: Any, rows: "Axis | None" = None) -> Array:
        """A scalar, a vector along this axis, or a matrix with it as columns; measures aside."""
        reading = read(name, value, across=True)
        values = self.ordered(name, reading.values, reading.names, -1)
        if rows is not None and reading.index is not None:
            values = rows.ordered(f"the rows of {name}", values, labels_from(reading.index), 0)
        return values

    def ordered(self, name: str, values: Array, given: Labels, axis: int) -> Array:
        if given.names is None or len(given.names) != self.size:
            return values
        order = arrangement(name, self.labels, given)
        self.labels = merged(name, self.labels, replace(given.reordered(order), measures=None))
        return values if order is None else np.ascontiguousarray(values.take(order, axis))


def read_step(
    model: Sizes, channels: Channels, response: Any, stimulus: Any
) -> tuple[Array, Array | None, Channels]:
    """A response and a stimulus or None, and all that is then known of the channels."""
    units, inputs = Axis(model.n_units, channels.units), Axis(model.n_inputs, channels.inputs)
    r = units.step("response", response)
    u = None if stimulus is None else inputs.step("stimulus", stimulus)
    if units.labels is not channels.units or inputs.labels is not channels.inputs:
        channels = Channels(units.labels, inputs.labels)
    return r, u, channels
