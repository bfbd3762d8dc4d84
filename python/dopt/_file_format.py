"""An experiment as named arrays: the format of ``docs/file-format.md``."""

import dataclasses
import json
from typing import Any

import numpy as np

from dopt import _domains, _strategies
from dopt._arrays import Array
from dopt._model import Model
from dopt._nonlinearities import CURVES, Nonlinearity
from dopt._settings import Setting

FORMAT = "dopt.Experiment"
VERSION = 1

_KINDS: dict[str, type[Setting]] = {
    kind.__name__: kind
    for kind in (
        Model,
        *CURVES.values(),
        _domains.Box,
        _domains.Ball,
        _domains.Sparse,
        _domains.Candidates,
        _strategies.Infomax,
        _strategies.NoiseInfomax,
        _strategies.TauInfomax,
        _strategies.TauZero,
        _strategies.LookAhead,
        _strategies.Zero,
        _strategies.Uniform,
        _strategies.RandomVertex,
    )
}


def encode(settings: dict[str, Any], state: dict[str, Array]) -> dict[str, Any]:
    arrays: dict[str, Any] = {f"state.{name}": array for name, array in state.items()}

    def describe(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray) or (isinstance(value, float) and np.isinf(value)):
            arrays[path] = value
            return {"array": path}
        if value is None or type(value) in (str, int, bool, float, tuple):
            return value
        kind = next((kind for kind in type(value).__mro__ if kind in _KINDS.values()), None)
        if kind is None or isinstance(value, _strategies.Strategy):
            return {"own": type(value).__name__}
        names = [field.name for field in dataclasses.fields(kind)]
        fields = {name: describe(getattr(value, name), f"{path}.{name}") for name in names}
        return {"kind": kind.__name__, "fields": fields}

    described = {name: describe(value, f"settings.{name}") for name, value in settings.items()}
    return {"format": FORMAT, "version": VERSION, "settings": json.dumps(described), **arrays}


def decode(
    arrays: dict[str, Any], nonlinearity: Nonlinearity | None, strategy: object
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the arguments of `Experiment` and the core's state."""
    if str(arrays.get("format")) != FORMAT or "version" not in arrays:
        raise ValueError("it is not a file saved by dopt")
    if (version := arrays["version"].tolist()) != VERSION:
        raise ValueError(
            f"it has format version {version}, and this dopt reads version {VERSION}. "
            "A file from a newer dopt needs that newer release"
        )
    own = {"nonlinearity": nonlinearity, "strategy": strategy}

    def rebuild(value: Any, name: str) -> Any:
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        if "own" in value:
            if (given := own.pop(name, None)) is None:
                raise ValueError(
                    f"it was saved with your own {name}, a {value['own']}: pass that again, as "
                    f"in Experiment.load(path, {name}=...)"
                )
            return given
        fields = {field: rebuild(v, field) for field, v in value["fields"].items()}
        return _KINDS[value["kind"]](**fields)

    described = json.loads(str(arrays["settings"]))
    settings = {name: rebuild(value, name) for name, value in described.items()}
    for name, given in own.items():
        if given is not None:
            raise ValueError(f"it was saved with a built-in {name}, so {name} must not be passed")
    state = {
        name.removeprefix("state."): array
        for name, array in arrays.items()
        if name.startswith("state.")
    }
    _check_state(settings["model"], state)
    return settings, state


def _check_state(model: Model, state: dict[str, Array]) -> None:
    """The core sizes itself from the settings, so they must be backed by arrays that large."""
    for name, array in state.items():
        if array.ndim != 2 or array.dtype.kind != "f":
            raise ValueError(f"state.{name} must be a matrix of floats, got shape {array.shape}")
    d, m = model.n_units, model.n_regressors
    shapes = {
        "posterior.M": (d, m),
        "posterior.Q": (d, d),
        "posterior.P" if "posterior.P" in state else "posterior.U": (m, m),
        "history.inputs": (model._input_memory * model.n_inputs, 1),
        "record": (len(state["record"]), model.n_inputs + 2 * d + 5),
    }
    for name, shape in shapes.items():
        if state[name].shape != shape:
            raise ValueError(f"state.{name} must have shape {shape}, got {state[name].shape}")
    status, trial = state["record"][:, -2:].T
    if not (np.isin(status, range(4)).all() and ((trial >= 0) & (trial < 2**53)).all()):
        raise ValueError("state.record holds an unknown status or trial")
