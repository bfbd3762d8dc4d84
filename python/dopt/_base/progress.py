"""A progress bar that appears only once work has taken a while, and only where someone looks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dopt._base import checks
from dopt._base.optional import if_imported

_DELAY = 1.0  # seconds


def _someone_looks() -> bool:
    get_shell = if_imported("IPython", "get_ipython")
    in_notebook = get_shell is not None and hasattr(get_shell(), "kernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


@contextmanager
def progress_bar(total: int | None, unit: str, show: bool | None) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the units of work just done, and any status to show."""
    if not (_someone_looks() if show is None else checks.flag("progress", show)):
        yield lambda _, status=None: None
        return
    from tqdm.auto import tqdm

    # The bar is made before the first step, so that none waits for it; tqdm delays its showing.
    with tqdm(total=total, unit=unit, leave=False, delay=0 if show else _DELAY, miniters=1) as bar:
        due, pending = 0.0, 0

        def advance(units: int, status: str | None = None) -> None:
            nonlocal due, pending
            pending += units
            if (now := time.monotonic()) >= due or (status and status != bar.postfix):
                bar.set_postfix_str(status or "", refresh=False)
                bar.update(pending)
                due, pending = now + 0.1, 0

        yield advance
