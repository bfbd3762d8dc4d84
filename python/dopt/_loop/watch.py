"""Notices a channel that has stopped responding, before many stimuli are spent on it."""

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._results.diagnostics import DEAD_AFTER


class Watch:
    def __init__(self, n_units: int) -> None:
        self._streaks = np.zeros(n_units, int)  # of missing values, up to step `_seen`
        self._seen = 0

    def newly_dead(self, responses: Array, steps: int) -> NDArray[np.bool_]:
        """Take the latest rows of `steps` so far. Rows that it was not shown were whole."""
        before = self._streaks * (self._seen == steps - len(responses))
        since = np.logical_and.accumulate(np.isnan(responses[::-1])).sum(axis=0)
        before = before * (since == len(responses))
        self._streaks, self._seen = before + since, steps
        return np.asarray((before < DEAD_AFTER) & (self._streaks >= DEAD_AFTER))
