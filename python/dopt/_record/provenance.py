"""How the data of a result were taken and learned, where that changes what may be said of them."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, cast

import numpy as np

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._base.typing import Array
from dopt._design.limits import ResponseLimits, bounds_of
from dopt._model.priors import LearnedPrior

Verdict = cast(Any, IntEnum)("Verdict", [name.upper() for name in core.verdicts], start=0)


@setting(frozen=True)
class Provenance(Setting):
    learned: LearnedPrior | None = None
    limits: ResponseLimits | None = None
    feedback: bool = False
    verdicts: Array | None = None  # the guard's, on each recorded step

    def __post_init__(self) -> None:
        for name, kind in ("learned", LearnedPrior), ("limits", ResponseLimits):
            if getattr(self, name) is not None:
                checks.instance(name, getattr(self, name), kind)


saved(Provenance, "Conduct")


def alarms(units: Sequence[str], outside: int, cramped: int, lost: int, unseen: int) -> list[str]:
    """What the guard has to say, each of the unit with that number unless it is negative."""
    found = []
    if outside >= 0:
        found.append(
            f"The plant starts outside its limits, in {units[outside]}. Stimuli start gently all "
            "the same, and steer it inside once their effect is known."
        )
    if cramped >= 0:
        found.append(
            f"The limits of {units[cramped]} are tighter than its noise allows at this risk. The "
            "guard keeps as far from them as it can, and may learn little. Widen them, or raise "
            "risk."
        )
    if lost >= 0:
        found.append(
            f"No stimulus was safe: {units[lost]} was predicted to be outside its limits whatever "
            "came. The stimulus that does most to bring it back was delivered; see Result.unsafe."
        )
    if unseen >= 0:
        found.append(
            f"The limits of {units[unseen]} cannot be watched, since its responses are missing. "
            "The stimuli fade until they are back."
        )
    return found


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
