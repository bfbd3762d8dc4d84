"""What a running experiment warns of as it happens, before many stimuli are spent."""

import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np

from dopt._base.alerts import warn
from dopt._base.typing import Array
from dopt._design.domains import beyond_first_step
from dopt._diagnostics.notes import DEAD_AFTER, dead_note, listed
from dopt._intake.labels import Channels
from dopt._loop.setup import Setup
from dopt._model.log import Status
from dopt._record.steps import warn_of_edge


class DeadChannels:
    """It runs within a step, so sets of units are integers, with a byte for each unit."""

    def __init__(self, others_are_learned: bool) -> None:
        self._others_are_learned = others_are_learned
        self._missing: deque[int] = deque(maxlen=DEAD_AFTER)  # in consecutive steps, up to `_step`
        self._step = 0
        self._dead = 0

    def watch(self, response: Array, step: int, units: Sequence[str]) -> None:
        """Warn of units that have just been missing for too long. Steps not shown were whole."""
        if step != self._step + 1:
            self._missing.clear()
        self._missing.append(int.from_bytes(np.isnan(response).tobytes(), "little"))
        dead = reduce(operator.and_, self._missing) if len(self._missing) == DEAD_AFTER else 0
        new, self._dead, self._step = dead & ~self._dead, dead, step
        if new:
            warn(
                dead_note(units, list(new.to_bytes(len(units), "little")), self._others_are_learned)
            )


def first_leap_note(setup: Setup, channels: Channels) -> str | None:
    """A slew limit counts from zero until a stimulus is told. Limits have an operating point."""
    leaps = beyond_first_step(setup.domain, len(chosen := setup.split.chosen))
    if setup.limits is not None or not leaps.any():
        return None
    names = [channels.of_inputs(setup.model)[k] for k in chosen]
    return (
        f"The first move of {listed(names, leaps)} may exceed max_step: "
        "it is counted from zero, which is further than that from the box. Tell the rig's present "
        "stimulus before the first ask, as in tell(response, stimulus)."
    )


@contextmanager
def warning_of_first_edge(counts: Callable[[], Sequence[int]]) -> Iterator[None]:
    before = counts()[Status.ON_EDGE]
    yield
    if before == 0 and counts()[Status.ON_EDGE] > 0:
        warn_of_edge()
