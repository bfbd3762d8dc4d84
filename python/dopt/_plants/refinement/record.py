"""The signals that a plant is fitted to. Each has shape (trials, steps), padded at the end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from dopt._base.typing import Array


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

    @property
    def sources(self) -> list[int]:
        """The inputs that moved."""
        return [int(j) for j in np.flatnonzero(self.inputs.any(axis=(1, 2)))]

    def moves(self, source: int, delay: int) -> Array:
        """An input less its level before the trial, so many steps late."""
        late = np.zeros(self.inputs.shape[1:])
        late[:, delay:] = self.inputs[source, :, : max(self.steps - delay, 0)] - self.before[source]
        return late

    def only(self, output: int) -> Record:
        one = slice(output, output + 1)
        names = ("outputs", "read", "resolutions", "noise", "spikes")
        return replace(self, **{k: v[one] for k in names if (v := getattr(self, k)) is not None})

    def starting(self, start: Start, dead_time: float = 0) -> Record:
        if self.noise is not None:  # it was made with a start of its own
            return self
        longest_delay = min(int(dead_time) + 2, int(np.median(self.lengths)) // 3)
        skipped = longest_delay if start is Start.FREE else 0
        if (2 * self.kept[..., skipped:].sum(axis=(1, 2)) < self.kept.sum(axis=(1, 2))).any():
            skipped = 0
        return replace(self, start=start, skipped=skipped)


def filtered(taps: list[Any], pole: complex, signal: Any) -> Any:
    """(taps[0] + taps[1]/z) / (1 - pole/z) times a signal, along its last axis.

    An unstable pole is run backward in time, where it is stable. That differs from the forward
    run by a free response alone, and stays bounded.
    """
    if abs(pole) <= 1:
        return lfilter(taps, [1, -pole], signal)
    return lfilter([taps[1], taps[0]], [-pole, 1], signal[..., ::-1])[..., ::-1]
