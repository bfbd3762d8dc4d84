"""A progress bar that appears only once work has taken a while, and only where someone looks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dopt._base import checks
from dopt._base.optional import if_imported

_DELAY = 1.0  # seconds


def _someone_looks() -> bool:
    get_shell = if_imported("IPython", "get_ipython")
    in_notebook = get_shell is not None and hasattr(get_shell(), "kernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


@contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the units of work just done."""
    if not (_someone_looks() if show is None else checks.flag("progress", show)):
        yield lambda _: None
        return
    due = time.monotonic() + (0 if show else _DELAY)
    pending = 0
    bar: Any = None

    def advance(units: int) -> None:
        nonlocal due, pending, bar
        pending += units
        if (now := time.monotonic()) < due:
            return
        if bar is None:
            from tqdm.auto import tqdm

            bar = tqdm(total=total, initial=pending, unit=unit, leave=False)
        else:
            bar.update(pending)
        due, pending = now + 0.1, 0

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
