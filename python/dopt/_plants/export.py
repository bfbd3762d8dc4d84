"""A plant as a model of python-control, which is imported only when needed."""

from collections.abc import Callable
from itertools import count
from typing import Any

from dopt._base import checks
from dopt._base.optional import optional_import
from dopt._intake.durations import seconds
from dopt._intake.labels import Channels
from dopt._model.model import Model, require_linear


def to_control(model: Model, channels: Channels, dt: Any, state_space: Callable[[], Any]) -> Any:
    """`state_space` is a `System`'s. It may take a while, so all else is checked first."""
    require_linear("to_control", model)
    if not (model.n_inputs or model.intercept):
        raise ValueError("to_control needs a model with inputs, got n_inputs=0")
    if dt is not True:
        dt = seconds("dt", dt)
    require_room(model.input_delay * model.n_inputs)
    control = optional_import("control", "control")
    A, B, C, D = state_space()
    inputs = [*channels.of_inputs(model), *["bias"] * model.intercept]
    return control.ss(
        A,
        B[:, : len(inputs)],
        C,
        D[:, : len(inputs)],
        dt,
        inputs=_signal_names(inputs),
        outputs=_signal_names(list(channels.of_units(model))),
    )


def require_room(n_states: int) -> None:
    checks.affordable(f"to_control, with about {n_states:,} states,", 3 * n_states**2)  # A, copied


def _signal_names(names: list[str]) -> list[str] | int:
    """python-control reserves the dot, and needs names to differ: a repeat gets a number."""
    names = [name.replace(".", "_") for name in names]
    taken, distinct = set(names), list[str]()
    for name in names:
        if name in distinct:
            name = next(new for k in count(2) if (new := f"{name}_{k}") not in taken)
            taken.add(name)
        distinct.append(name)
    return distinct or 0
