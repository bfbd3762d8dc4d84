"""A plant as a model of python-control, which is imported only when needed."""

from itertools import count
from typing import Any

import numpy as np

from dopt._base import checks
from dopt._base.optional import optional_import
from dopt._intake.durations import seconds
from dopt._intake.labels import Channels
from dopt._model.estimates import Estimate
from dopt._model.model import Model, Weights, require_linear
from dopt._model.network import companion
from dopt._record.steps import Steps


def to_control(
    model: Model, posterior: Estimate, steps: Steps, channels: Channels, dt: Any, order: object
) -> Any:
    require_linear("to_control", model)
    if not (model.n_inputs or model.intercept):
        raise ValueError("to_control needs a model with inputs, got n_inputs=0")
    if dt is not True:
        dt = seconds("dt", dt)
    n_states = model.input_delay * model.n_inputs + (model.n_regressors if order is None else 0)
    checks.affordable(f"to_control, with about {n_states:,} states,", 3 * n_states**2)  # A, copied
    control = optional_import("control", "control")
    if order is None:
        A, B, C, D = _lag_matrices(model, model.split(posterior.mean))
    else:
        from dopt._plants.low_order.reduce import low_order_matrices

        A, B, C, D = low_order_matrices(model, posterior, steps, order)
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


def _lag_matrices(model: Model, weights: Weights) -> tuple[Any, Any, Any, Any]:
    """The state is [r[t-1]; r[t-2]; ...; u[t-1]; u[t-2]; ...]."""
    d, c = model.n_units, model.n_inputs
    by_age = np.hstack([np.zeros((d, model.input_delay * c)), *weights.B])  # u[t], u[t-1], ...
    n_responses, n_stimuli = model.unit_lags * d, by_age.shape[1] - c
    C = np.hstack([*weights.F, by_age[:, c:]])
    D = np.hstack([by_age[:, :c], weights.bias[:, None][:, : model.intercept]])
    A = np.zeros((C.shape[1], C.shape[1]))
    B = np.zeros((C.shape[1], D.shape[1]))
    A[:n_responses, :n_responses] = companion(weights.F)
    A[n_responses:, n_responses:] = np.eye(n_stimuli, k=-c)
    B[n_responses:, :c] = np.eye(n_stimuli, c)
    if model.unit_lags:
        A[:d], B[:d] = C, D
    return A, B, C, D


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
