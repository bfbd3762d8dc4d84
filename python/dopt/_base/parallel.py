"""Runs independent tasks on any executor, with the results in the tasks' order."""

from __future__ import annotations

import os
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_T = TypeVar("_T")


def local_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_in_order(
    executor: Executor, function: Callable[..., _T], tasks: Iterable[tuple[Any, ...]]
) -> Generator[_T, None, None]:
    """Yield function(*task) for each task. An error or Ctrl-C cancels those still waiting."""
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    waiting: deque[tuple[Future[_T], tuple[Any, ...]]] = deque()
    try:
        waiting.extend((executor.submit(function, *task), task) for task in tasks)
        while waiting:
            future, task = waiting[0]
            if _was_dropped_by_dask(_finished(future)):
                future = _finished(executor.submit(function, *task))
            yield future.result()
            waiting.popleft()
    finally:
        for future, _ in waiting:
            future.cancel()


def _finished(future: Future[_T]) -> Future[_T]:
    """On Windows, Ctrl-C cannot end a wait, so no wait is long."""
    from concurrent.futures import TimeoutError as NotYet

    while True:
        try:
            future.exception(timeout=0.1)
        except NotYet:
            continue
        return future


def _was_dropped_by_dask(future: Future[Any]) -> bool:
    """If a worker dies just as its result is fetched, Dask unpacks that result as an error."""
    if (error := future.exception()) is None:
        return False
    frames = traceback.extract_tb(error.__traceback__)
    return [frame.name for frame in frames] == ["_cascade_future"]
