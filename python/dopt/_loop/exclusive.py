"""Keeps other threads out of an experiment while one runs it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Exclusive:
    __slots__ = ("_lock", "holder")

    def __init__(self) -> None:
        self.holder: int | None = None  # the thread
        self._lock = threading.Lock()

    @contextmanager
    def held(self, *, reentrant: bool = False) -> Iterator[None]:
        if reentrant and self.holder == threading.get_ident():
            yield
            return
        if not self._lock.acquire(blocking=False):
            raise RuntimeError("this experiment is already running")
        try:
            self.holder = threading.get_ident()
            yield
        finally:
            self.holder = None
            self._lock.release()

    def refuse_others(self) -> None:
        if self.holder not in (None, threading.get_ident()):
            raise RuntimeError("this experiment is running in another thread")
