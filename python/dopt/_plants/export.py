"""A plant as a model of python-control, which is imported only when needed."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.optional import optional_import
from dopt._base.typing import Array
from dopt._intake.durations import seconds
from dopt._intake.labels import Channels
from dopt._model.model import Model, require_linear

_UNSTATED_TIMING = (
    "to_control was not given read_after, and takes an input and the response in its row for one "
    "instant. If each response was read one step after its input was applied, as in every "
    "Experiment, the export is a step too quick, and a loop around it looks safer than it is: pass "
    "read_after=True. Otherwise pass read_after=False."
)


def checked_timing(read_after: object, is_likely: bool) -> bool:
    """Unstated it is False, as in the first releases, and warned of if that is likely wrong."""
    if read_after is not None:
        return checks.flag("read_after", read_after)
    if is_likely:
        warn(_UNSTATED_TIMING)
    return False


def to_control(
    model: Model, channels: Channels, dt: Any, read_after: bool, state_space: Callable[[], Any]
) -> Any:
    """`state_space` is a `System`'s. It may take a while, so all else is checked first."""
    require_linear("to_control", model)
    if not (model.n_inputs or model.intercept):
        raise ValueError("to_control needs a model with inputs, got n_inputs=0")
    if dt is not True:
        dt = seconds("dt", dt)
    require_room(model.input_delay * model.n_inputs)
    control = optional_import("control", "control")
    A, B, C, D = _one_step_later(*state_space()) if read_after else state_space()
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


def _one_step_later(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """With a state for each output, which holds it for a step, unless the first states do."""
    n, d = len(A), len(C)
    if np.array_equal(A[:d], C) and np.array_equal(B[:d], D):
        return A, B, np.eye(d, n), 0 * D
    later = np.block([[A, np.zeros((n, d))], [C, np.zeros((d, d))]])
    return later, np.vstack([B, D]), np.eye(d, n + d, k=n), 0 * D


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
