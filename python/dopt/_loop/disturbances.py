"""Inputs that are measured and not chosen. The core has them as channels that are asked to be 0."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dopt._base import checks
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.labels import Labels


class Split(NamedTuple):
    """The positions of the model's inputs."""

    chosen: list[int]
    measured: list[int]

    def axes(self, inputs: Labels) -> tuple[Axis, Axis]:
        """Of the chosen inputs, and of the measured ones."""
        chosen, measured = (Axis(len(own), inputs.reordered(own)) for own in self)
        return chosen, measured

    def joined(self, chosen: Array, measured: Array | float = 0) -> Array:
        whole = np.empty((*chosen.shape[:-1], len(self.chosen) + len(self.measured)))
        whole[..., self.chosen], whole[..., self.measured] = chosen, measured
        return whole

    def of_step(self, inputs: Labels, stimulus: Any, disturbances: Any) -> Array:
        self._require(stimulus, disturbances)
        chosen, measured = self.axes(inputs)
        values = _known(measured.step("disturbances", disturbances))
        return self.joined(chosen.step("stimulus", stimulus), values)

    def of_rows(self, inputs: Labels, stimuli: Any, disturbances: Any) -> Array:
        self._require(stimuli, disturbances)
        chosen, measured = self.axes(inputs)
        rows, values = chosen.rows("stimuli", stimuli), measured.rows("disturbances", disturbances)
        if len(rows) != len(values):
            raise ValueError(f"disturbances must have {len(rows)} rows, got {len(values)}")
        return self.joined(rows, _known(values))

    def _require(self, stimulus: Any, disturbances: Any) -> None:
        if (disturbances is None) == bool(self.measured):
            raise ValueError(
                f"disturbances must hold the values of the experiment's {len(self.measured)} "
                f"measured inputs, got {disturbances!r}"
            )
        if stimulus is None:
            raise ValueError("stimulus must be passed under feedback, or if none was asked for")


def _known(values: Array) -> Array:
    if np.isnan(values).any():
        raise ValueError("disturbances must be finite, got NaN: repeat the last value instead")
    return arrays.finite("disturbances", values)


def positions_of(disturbances: Any, names: tuple[str, ...]) -> tuple[int, ...]:
    """In the order in which their values are told."""
    if isinstance(disturbances, str) or not isinstance(disturbances, Iterable):
        raise TypeError(f"disturbances must be a list of names or positions, got {disturbances!r}")
    return tuple(
        names.index(checks.one_of("each of disturbances", one, names))
        if isinstance(one, str)
        else checks.count("each of disturbances", one, 0, len(names) - 1)
        for one in disturbances
    )


def split_of(measured: tuple[int, ...], n_inputs: int) -> Split:
    chosen = [k for k in range(n_inputs) if k not in measured]
    if not chosen or len(chosen) + len(measured) != n_inputs:
        raise ValueError(
            f"disturbances must be different inputs, and leave one of the {n_inputs} to be chosen, "
            f"got {list(measured)}"
        )
    return Split(chosen, list(measured))
