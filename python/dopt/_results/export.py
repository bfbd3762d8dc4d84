"""Results as the objects of other packages, which are imported only when needed."""

from typing import Any

import numpy as np

from dopt._base import checks
from dopt._base.optional import optional_import
from dopt._intake.labels import Channels
from dopt._model.model import Model, Weights
from dopt._model.network import companion
from dopt._model.nonlinearities import Identity
from dopt._model.posterior import Posterior
from dopt._model.regressors import regressor_sources


def to_frame(model: Model, posterior: Posterior, channels: Channels, level: float) -> Any:
    low, high = posterior.interval(level)
    labels = [
        (matrix, target, source, lag)
        for target in channels.of_units(model)
        for matrix, source, lag in regressor_sources(model, channels)
    ]
    pandas = optional_import("pandas", "pandas")
    return pandas.DataFrame(labels, columns=["matrix", "target", "source", "lag"]).assign(
        weight=posterior.mean.ravel(),
        standard_error=posterior.standard_errors.ravel(),
        low=low.ravel(),
        high=high.ravel(),
    )


def to_control(model: Model, weights: Weights, channels: Channels, dt: float | bool) -> Any:
    """The state is [r[t-1]; r[t-2]; ...; u[t-1]; u[t-2]; ...]."""
    if not isinstance(model.nonlinearity, Identity):
        raise ValueError(
            "to_control needs a linear model, with nonlinearity='identity', got the nonlinear "
            f"{model.nonlinearity!r}. Use simulate instead"
        )
    if not (model.n_inputs or model.intercept):
        raise ValueError("to_control needs a model with inputs, got n_inputs=0")
    if dt is not True:
        dt = checks.positive("dt", dt)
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
    return optional_import("control", "control").ss(
        A,
        B,
        C,
        D,
        dt,
        inputs=_signal_names([*channels.of_inputs(model), *["bias"] * model.intercept]),
        outputs=_signal_names(list(channels.of_units(model))),
    )


def _signal_names(names: list[str]) -> list[str] | int:
    """python-control reserves the dot, and needs names to differ; else it numbers the signals."""
    names = [name.replace(".", "_") for name in names]
    return names if names and len(set(names)) == len(names) else len(names)
