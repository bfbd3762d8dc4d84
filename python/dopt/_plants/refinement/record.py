"""The signals that a plant is fitted to. Each has shape (trials, steps), padded at the end."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._plants.refinement.readings import is_by_exception

_ROUNDING = 1e-18  # the least variance of a noise, relative to the output's


class Start(Enum):
    """What the plant did before each trial."""

    STEADY = "settled under its first input"
    REST = "at rest, with all inputs at zero"
    FREE = "in an unknown state"


@dataclass(frozen=True, eq=False)
class Record:
    """Inputs and outputs, scaled to a spread of one."""

    inputs: Array  # (inputs, trials, steps)
    outputs: Array  # (outputs, trials, steps), zero where not read
    read: NDArray[np.bool_]  # as the outputs
    lengths: NDArray[np.intp]  # of the trials
    zero: Array  # (inputs,): where an input of zero lies on its scale
    resolutions: Array  # (outputs,): the step between a coarse sensor's readings, and else zero
    has_offset: bool
    least_delay: int
    noise: Array | None = None  # the variances of white noises that are known, but were not added
    start: Start = Start.STEADY
    skipped: int = 0  # first rows of each trial, which unknown earlier inputs still reach
    spikes: NDArray[np.bool_] | None = None  # as the outputs

    @cached_property
    def kept(self) -> NDArray[np.bool_]:
        return self.read if self.spikes is None else self.read & ~self.spikes

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        return self.kept & (self.time >= self.skipped)

    @cached_property
    def time(self) -> Array:
        return np.arange(self.inputs.shape[2], dtype=float)

    @cached_property
    def before(self) -> Array:
        """The level of each input before each trial, shape (inputs, trials, 1)."""
        first = self.inputs[..., :1]
        if self.start is Start.STEADY:
            return first
        return np.zeros_like(first) + (self.start is Start.REST) * self.zero[:, None, None]

    @property
    def steps(self) -> int:
        return int(self.inputs.shape[2])

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """Of each output's readings that are kept."""
        return np.asarray(np.count_nonzero(self.kept, axis=(1, 2)))

    @cached_property
    def spacing(self) -> float:
        """The steps between close readings, of the output that is read most often."""
        gaps = (np.diff(np.flatnonzero(read), append=read.size) for read in self.read)
        return float(min(np.quantile(own, 0.1, method="lower") for own in gaps))

    @cached_property
    def by_exception(self) -> list[bool]:
        """For each output."""
        return [is_by_exception(own.ravel()) for own in np.where(self.read, self.outputs, np.nan)]

    @cached_property
    def sources(self) -> list[int]:
        """The inputs that moved."""
        return [int(j) for j in np.flatnonzero(self.inputs.any(axis=(1, 2)))]

    @cached_property
    def price(self) -> float:
        """Of one more unknown, by Schwarz's criterion."""
        return float(np.log(self.counts.max() + 7))

    @cached_property
    def compiled(self) -> core.PlantRecord:
        # A coarse sensor's rounding repeats whenever the plant does, and would pass for dynamics.
        least = _ROUNDING + self.resolutions**2 / 12 if self.noise is None else self.noise
        signals = (x.reshape(len(x), -1) for x in (self.inputs, self.before, self.outputs))
        flags = self.start is Start.FREE, self.has_offset, self.noise is not None
        return core.PlantRecord(*signals, self.lengths, self.counts, least, self.skipped, *flags)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def moves(self, source: int, delay: int) -> Array:
        """An input less its level before the trial, so many steps late."""
        return self.compiled.moves(source, delay).reshape(self.inputs.shape[1:])

    def only(self, output: int) -> Record:
        one = slice(output, output + 1)
        names = ("outputs", "read", "resolutions", "noise", "spikes")
        return replace(self, **{k: v[one] for k in names if (v := getattr(self, k)) is not None})

    def starting(self, start: Start, dead_time: float = 0) -> Record:
        if self.noise is not None:  # it was made with a start of its own
            return self
        longest_delay = min(int(dead_time) + 2, int(np.median(self.lengths)) // 3)
        skipped = longest_delay if start is Start.FREE else 0
        for evidence in (self.kept, np.abs(np.diff(self.inputs))) if skipped else ():
            if (2 * evidence[..., :skipped].sum(axis=(1, 2)) > evidence.sum(axis=(1, 2))).any():
                skipped = 0  # or a fit would gain by leaving out what it cannot explain
        return replace(self, start=start, skipped=skipped)
