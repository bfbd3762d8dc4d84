"""Settings and state as named arrays: the format of ``docs/file-format.md``."""

import dataclasses
import json
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from dopt._base.settings import SAVED_KINDS
from dopt._base.typing import Array
from dopt._design.strategies import Strategy
from dopt._files import archive

VERSION = 4

_T = TypeVar("_T")


def save(
    path: str | os.PathLike[str], holds: str, settings: Mapping[str, Any], state: Mapping[str, Any]
) -> None:
    """Write an "Experiment", a "Result" or a "Refined".

    A setting is an array, a class marked `saved`, the user's own object, or what JSON can hold.
    """
    arrays = {f"state.{name}": array for name, array in state.items()}
    described = {
        name: _describe(value, f"settings.{name}", arrays) for name, value in settings.items()
    }
    header = {"format": f"dopt.{holds}", "version": VERSION, "settings": json.dumps(described)}
    archive.write(path, header | arrays)


def load(
    path: str | os.PathLike[str],
    holds: str,
    own: Mapping[str, object],
    restore: Callable[[dict[str, Any], dict[str, Array]], _T],
) -> _T:
    """Return restore(settings, state); `own` has the user's objects, or None, by their setting."""
    problem = f"cannot load {os.fspath(path)!r}"
    try:
        arrays = archive.read(path)
        _check_header(arrays, holds)
        return restore(_settings(arrays, holds, dict(own)), _state(arrays))
    except ValueError as error:
        raise ValueError(f"{problem}: {error}") from None
    except (LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise ValueError(f"{problem}: its contents are damaged ({error!r})") from None


def require_shapes(state: Mapping[str, Array], shapes: Mapping[str, tuple[int, int]]) -> None:
    """The core sizes itself from the settings, so they must be backed by arrays that large."""
    for name, shape in shapes.items():
        if state[name].shape != shape:
            raise ValueError(f"state.{name} must have shape {shape}, got {state[name].shape}")


def _describe(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) or (isinstance(value, float) and not np.isfinite(value)):
        arrays[path] = value
        return {"array": path}
    if value is None or type(value) in (str, int, bool, float, tuple):
        return value
    names = {kind: name for name, kind in SAVED_KINDS.items()}
    kind = next((kind for kind in type(value).__mro__ if kind in names), None)
    if kind is None or isinstance(value, Strategy):
        return {"own": type(value).__name__}
    added = {f.name for f in dataclasses.fields(value)} - {f.name for f in dataclasses.fields(kind)}
    fields = {
        name: _describe(field, f"{path}.{name}", arrays)
        for name, field in value.__getstate__().items()
        if name not in added  # by the user's subclass
    }
    return {"kind": names[kind], "fields": fields}


def _check_header(arrays: dict[str, Any], holds: str) -> None:
    found = str(arrays.get("format"))
    if found not in ("dopt.Experiment", "dopt.Result", "dopt.Refined") or "version" not in arrays:
        raise ValueError("it is not a file saved by dopt")
    if (version := arrays["version"].tolist()) not in range(1, VERSION + 1):
        raise ValueError(
            f"it has format version {version}, and this dopt reads up to version {VERSION}. "
            "A file from a newer dopt needs that newer release"
        )
    if found != f"dopt.{holds}":
        raise ValueError(f"it was saved by {found}, so open it with {found}.load")


def _settings(arrays: dict[str, Any], holds: str, own: dict[str, object]) -> dict[str, Any]:
    def rebuild(value: Any, name: str) -> Any:
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        if "own" in value:
            if (given := own.pop(name, None)) is None:
                raise ValueError(
                    f"it was saved with your own {name}, a {value['own']}: pass that again, as "
                    f"in {holds}.load(path, {name}=...)"
                )
            return given
        setting = object.__new__(SAVED_KINDS[value["kind"]])
        setting.__setstate__({field: rebuild(v, field) for field, v in value["fields"].items()})
        return setting

    described = json.loads(str(arrays["settings"]))
    settings = {name: rebuild(value, name) for name, value in described.items()}
    for name, given in own.items():
        if given is not None:
            raise ValueError(f"it was saved with a built-in {name}, so {name} must not be passed")
    return settings


def _state(arrays: dict[str, Any]) -> dict[str, Array]:
    state = {}
    for name, array in arrays.items():
        if name.startswith("state."):
            if array.ndim != 2 or array.dtype.kind != "f":
                raise ValueError(f"{name} must be a matrix of floats, got shape {array.shape}")
            state[name.removeprefix("state.")] = array
    return state
