"""Brings a belief for each unit to rest, on this thread or on an executor's workers."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

from dopt._base.backend import core
from dopt._base.parallel import local_cores, run_in_order
from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._model.model import Model
from dopt._model.unit_posterior import UnitPosterior, belief_of, of_units

if TYPE_CHECKING:
    from concurrent.futures import Executor


def settle(
    model: Model, belief: core.UnitBelief, executor: Executor | None, progress: bool | None
) -> None:
    """In each round the units are refitted apart, and then share what they say of the prior."""
    # Each task carries all the evidence to a worker in another process, so the tasks are few.
    tasks = min(max(local_cores(), 2), model.n_units)
    ends = [model.n_units * k // tasks for k in range(tasks + 1)]
    ranges = [(first, end - first) for first, end in pairwise(ends)]

    with progress_bar(None, "refit", progress) as advance:

        def spread(damping: float) -> float:
            assert executor is not None
            work = [(of_units(model, belief), *units, damping) for units in ranges]
            done = []
            for units, found in zip(ranges, run_in_order(executor, _refitted, work), strict=True):
                done.append((*units, found))
                advance(units[1])
            return max([belief.adopt(*part) for part in done])  # now that no task reads it

        belief.settle(advance, None if executor is None else spread)


def _refitted(posterior: UnitPosterior, first: int, count: int, damping: float) -> dict[str, Array]:
    return belief_of(posterior).refitted(first, count, damping)
