"""Lets pickles of earlier releases load: they name each class by the module that it was in then."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from dopt._intake.labels import Channels, Labels
from dopt._model.log import Log

# For what was private. Every other name is public, and is found in ``dopt``.
_PRIVATE = {
    "Log": "dopt._moved:_LogOfColumns",
    "Names": "dopt._moved:_NamesAlone",
    "Steps": "dopt._record.steps:Steps",
    "_replay": "dopt._record.steps:replayed",
    "replayed": "dopt._record.steps:replayed",
    "Conduct": "dopt._record.provenance:Provenance",
    "Judged": "types:SimpleNamespace",  # which a result drops
}
_OLD_MODULES = (
    *("compare", "domains", "experiment", "fit", "model", "names", "network", "nonlinearities"),
    *("order", "posterior", "result", "solvers", "steps", "strategies"),
    *("results.conduct", "results.edges", "results.steps"),
)


class _LogOfColumns:
    def __new__(cls, *columns: Any) -> Any:
        return Log(np.column_stack(columns), columns[0].shape[1], columns[1].shape[1])


class _NamesAlone:
    def __new__(cls, units: Any, inputs: Any) -> Any:
        return Channels(Labels(units), Labels(inputs))


def _find(public: list[str], name: str) -> Any:
    if name not in _PRIVATE and (name not in public or name.startswith("_")):
        raise AttributeError(name)
    module, _, name = _PRIVATE.get(name, f"dopt:{name}").partition(":")
    return getattr(importlib.import_module(module), name)


def answer_to_old_paths(public: list[str]) -> None:
    for path in (f"dopt._{name}" for name in _OLD_MODULES):
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module)["__getattr__"] = partial(_find, public)
