"""Picks the build of the compiled core that suits this processor."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from dopt import _cpu

VERSION = "0.4.0"

_RUNNABLE = {"baseline": True, "avx2": _cpu.avx2, "avx512": _cpu.avx512}
_AVAILABLE = tuple(
    isa for isa, runs in _RUNNABLE.items() if runs and importlib.util.find_spec(f"dopt._core_{isa}")
)
if not _AVAILABLE:
    raise ImportError(
        "this dopt was built only for an instruction set that this processor lacks: build it for "
        "all of them, with `pip install .` or `DOPT_ISAS=all ./run`"
    )
_ISA = os.environ.get("DOPT_ISA") or _AVAILABLE[-1]
if _ISA not in _AVAILABLE:
    raise ImportError(f"DOPT_ISA must be one of {_AVAILABLE} on this machine, got {_ISA!r}")

if TYPE_CHECKING:
    from dopt import _core as core
else:
    core = importlib.import_module(f"dopt._core_{_ISA}")

_THREADS = os.environ.get("DOPT_THREADS") or "1"
if _THREADS not in ("1", "2"):
    raise ImportError(f"DOPT_THREADS must be 1 or 2, got {_THREADS!r}")
if _THREADS == "2":
    core.start_second_core()

__all__ = ["VERSION", "build_info", "core"]


def build_info() -> dict[str, str | tuple[str, ...]]:
    """Describe the compiled core in use.

    Returns
    -------
    dict
        ``isa``, the instruction set in use; ``available``, those that the environment variable
        ``DOPT_ISA`` can select here; ``vector_instructions``, ``compiler``, ``eigen``, ``version``.
    """
    return {
        "isa": _ISA,
        "available": _AVAILABLE,
        "vector_instructions": core.vector_instructions,
        "compiler": core.compiler,
        "eigen": core.eigen_version,
        "version": VERSION,
    }
