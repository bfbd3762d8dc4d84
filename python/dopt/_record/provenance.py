"""How the data of a result were taken and learned, where that changes what may be said of them."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._base.typing import Array
from dopt._design.limits import ResponseLimits, bounds_of
from dopt._model.priors import LearnedPrior

Verdict = cast(Any, IntEnum)("Verdict", [name.upper() for name in core.verdicts], start=0)
Fault = cast(Any, IntEnum)("Fault", [name.upper() for name in core.faults], start=0)
_MOST_LISTED = 5  # of the sensors' faults, and of the stretches of each


@setting(frozen=True)
class Provenance(Setting):
    learned: LearnedPrior | None = None
    limits: ResponseLimits | None = None
    feedback: bool = False
    verdicts: Array | None = None  # the guard's, on each recorded step
    # If it set any reading aside: each one's Fault, and the readings, for which the log has NaN.
    faults: Array | None = None
    readings: Array | None = None
    is_live: bool = False  # whether an Experiment took them
    disturbances: tuple[int, ...] = ()  # the inputs that it only measured

    def __post_init__(self) -> None:
        self._set(disturbances=tuple(checks.count("disturbances", k) for k in self.disturbances))
        for name, kind in ("learned", LearnedPrior), ("limits", ResponseLimits):
            if getattr(self, name) is not None:
                checks.instance(name, getattr(self, name), kind)

    def with_guard_log(self, rows: Array | None) -> "Provenance":
        if rows is None:
            return self
        faults, readings = np.hsplit(rows[:, 1:], 2)
        guarded = replace(self, verdicts=rows[:, 0].copy())
        if not faults.any():
            return guarded
        return replace(guarded, faults=faults.copy(), readings=readings.copy())

    def check_covers(self, responses: Array) -> None:
        if self.verdicts is not None and np.shape(self.verdicts) != responses.shape[:1]:
            raise ValueError(f"verdicts must have shape {responses.shape[:1]}, as the record has")
        shapes = {getattr(one, "shape", one) for one in (self.faults, self.readings)}
        if shapes not in ({None}, {responses.shape}):
            raise ValueError(f"faults and readings must have shape {responses.shape}")

    def set_aside(self, responses: Array) -> NDArray[np.bool_]:
        return np.zeros(responses.shape, bool) if self.faults is None else self.faults != Fault.NONE

    def as_told(self, responses: Array) -> Array:
        """A copy of the log's responses, with the readings that were set aside back in place."""
        if self.readings is None:
            return responses.copy()
        return np.where(self.set_aside(responses), self.readings, responses)


saved(Provenance, "Conduct")


# In the order of the core's alarms.
_ALARMS = (
    "The plant starts outside its limits, in {}. Stimuli start gently all the same, and steer it "
    "inside once their effect is known.",
    "The limits of {} are tighter than its noise allows at this risk. The guard keeps as far from "
    "them as it can, and may learn little. Widen them, or raise risk.",
    "No stimulus was safe: {} was predicted to be outside its limits whatever came. The stimulus "
    "that does most to bring it back was delivered; see Result.unsafe.",
    "A reading of {} was implausible, and later ones did not confirm it. It was not learned; see "
    "Result.set_aside, and check the sensor.",
    "The sensor of {} seems frozen, or stuck at an end of its range: it keeps the same value when "
    "it should have moved. Its responses count as missing until it moves; see Result.set_aside.",
    "The limits of {} cannot be watched, since its responses are missing. The stimuli fade until "
    "they are back.",
)


def alarms(units: Sequence[str], alarmed: Sequence[int]) -> list[str]:
    """What the guard has to say, each of the unit with that number unless it is negative."""
    return [text.format(units[k]) for text, k in zip(_ALARMS, alarmed, strict=True) if k >= 0]


def sensors_fact(provenance: Provenance, units: Sequence[str], first_step: int) -> list[str]:
    if (faults := provenance.faults) is None:
        return []
    events = [
        f"{unit} was {fault.name.lower()} at {_stretches(steps + first_step)}"
        for unit, column in zip(units, faults.T, strict=True)
        for fault in list(Fault)[1:]
        if len(steps := np.flatnonzero(column == fault))
    ]
    return [f"Readings set aside: {_first_few(events, '; ')}"]


def _stretches(steps: NDArray[np.intp]) -> str:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    texts = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    return f"step{'s' * (len(steps) > 1)} {_first_few(texts, ', ')}"


def _first_few(texts: list[str], separator: str) -> str:
    more = len(texts) - _MOST_LISTED
    return separator.join(texts[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def limits_fact(provenance: Provenance, responses: Array) -> list[str]:
    if provenance.limits is None or provenance.verdicts is None:
        return []
    lower, upper = bounds_of(provenance.limits, responses.shape[1])
    outside = np.count_nonzero(((responses < lower) | (responses > upper)).any(axis=1))
    return [
        f"Limits: of {len(responses)} recorded steps, {outside} were outside, "
        f"{np.count_nonzero(provenance.verdicts)} had their stimulus changed, and "
        f"{np.count_nonzero(provenance.verdicts == Verdict.NONE_SAFE)} had no safe one"
    ]
