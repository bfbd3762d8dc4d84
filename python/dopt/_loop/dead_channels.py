"""Notices a channel that has stopped responding, before many stimuli are spent on it."""

import operator
from collections import deque
from functools import reduce

import numpy as np

from dopt._base.typing import Array
from dopt._diagnostics.notes import DEAD_AFTER


class DeadChannels:
    """It runs within a step, so sets of units are integers, with a byte for each unit."""

    def __init__(self) -> None:
        self._missing: deque[int] = deque(maxlen=DEAD_AFTER)  # in consecutive steps, up to `_step`
        self._step = 0
        self._dead = 0

    def newly_dead(self, response: Array, step: int) -> list[int] | None:
        """Flags by unit, if any has just been missing for too long. Steps not shown were whole."""
        if step != self._step + 1:
            self._missing.clear()
        self._missing.append(int.from_bytes(np.isnan(response).tobytes(), "little"))
        dead = reduce(operator.and_, self._missing) if len(self._missing) == DEAD_AFTER else 0
        new, self._dead, self._step = dead & ~self._dead, dead, step
        return list(new.to_bytes(len(response), "little")) if new else None
