"""Stops a test once its refined plant is good enough."""

import warnings
from collections.abc import Callable

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._loop.setup import Setup
from dopt._model.model import memory, require_linear
from dopt._plants.refinement.refine import Request, require_refinable
from dopt._plants.refinement.search import Choice
from dopt._plants.refinement.table import FAIR, GOOD, grade_of
from dopt._results.refined import refined_from, worst_error
from dopt._results.result import Result, refinement_of

_GROWTH = 1.08  # of the test between two looks, which it overruns by half as much on average
_LEAST_WAIT = 20  # steps
_FAR = 2  # times the wanted error, from where the wait is doubled


class Stop:
    def __init__(self, until: object, setup: Setup) -> None:
        self._error = {"good": GOOD, "fair": FAIR}[checks.one_of("until", until, ("good", "fair"))]
        require_linear("until", setup.model)
        require_refinable(setup.model)
        self.due = 3 * memory(setup.model) + _LEAST_WAIT  # the steps at which to look next
        self.status = ""
        self._last: Choice | None = None

    def is_reached(self, steps: int, result: Callable[[], Result]) -> bool:
        """A look starts from the last fit. One that would stop is checked as `refine` will be."""
        if steps < self.due:
            return False
        now = result()
        error = self._worst(now, self._last)
        if error <= self._error:
            error = self._worst(now, None)
        self.status = f"worst grade: {grade_of(error)} ({min(error, 1):.0%})"
        wait = max((_GROWTH - 1) * steps, _LEAST_WAIT)
        self.due = steps + int(wait * (2 if error > _FAR * self._error else 1))
        return error <= self._error

    def finish(self, result: Callable[[], Result]) -> None:
        if (error := self._worst(result(), None)) > self._error:
            warn(
                "The test ended before it earned the grade of `until`: its worst path is "
                f"{grade_of(error)}. Call run again to go on."
            )

    def _worst(self, result: Result, start: Choice | None) -> float:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # `refine` gives them, if they last
                found = refinement_of(result, Request("auto", False, start=start))
        except ValueError:  # no input has moved yet, or an output has hardly been read
            return 1
        self._last = found.choice
        return worst_error(refined_from(found))
