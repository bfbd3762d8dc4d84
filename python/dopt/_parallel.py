"""Runs independent tasks on any executor, with the results in the tasks' order."""

from __future__ import annotations

import os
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
    futures: deque[Future[_T]] = deque()
    try:
        futures.extend(executor.submit(function, *task) for task in tasks)
        while futures:
            yield futures[0].result()
            futures.popleft()
    finally:
        for future in futures:
            future.cancel()
