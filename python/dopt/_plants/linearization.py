"""A model that is not linear, near a steady state."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dopt._base.alerts import warn
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.labels import Channels
from dopt._intake.reading import is_bare
from dopt._model.estimates import Estimate
from dopt._model.features import Polynomial
from dopt._model.model import Model, build_model, has_features, layout_of, link_of, memory
from dopt._model.network import steady_history
from dopt._model.nonlinearities import Identity
from dopt._plants.long_model import LongModel
from dopt._plants.responses import Response, band
from dopt._record.steps import Steps

_LEVELS, _DRAWS = 41, 400  # of a steady curve: smooth to the eye, with a steady band
_NEWTON_STEPS = 20  # a steady state that takes more counts as none
_LEEWAY = 0.02  # of a channel's recorded range, by which a point may lie beyond it
_SETTLED = 1e-7  # a step's change, relative to the response


def system_at(
    model: Model, posterior: Estimate, steps: Steps, channels: Channels, point: Any
) -> LongModel:
    """Linearised at an operating point, which under features is by default the mean stimulus."""
    if point is None and not has_features(model):
        return LongModel(model, posterior)
    rest = steps.typical_history(model)
    u, r = operating_state(model, channels, rest, point)
    if isinstance(model.nonlinearity, Identity) and not has_features(model):
        return LongModel(model, posterior)
    is_steady = r is None
    if r is None:
        r = steady_response(model, posterior.mean, u, rest)
    if np.isnan(r).any():
        raise ValueError(
            f"operating_point must be a stimulus at which the model has a steady state, got {u}. "
            "To linearise at any state, pass the pair ([stimulus...], [response...])"
        )
    if _extrapolates(model, steps, u, r):
        warn(
            f"The operating point is beyond the recorded range, with the stimulus {u.round(6)} and "
            f"the response {r.round(6)}. A polynomial and its bands say nothing there."
        )
    linear = replace(model, features=None, nonlinearity="identity", likelihood="gaussian")
    return LongModel(linear, posterior, partial(_linear_weights, model, u, r, is_steady))


def _extrapolates(model: Model, steps: Steps, u: Array, r: Array) -> bool:
    """A stimulus that was only played briefly can settle far beyond any recorded response."""
    if not (isinstance(model.features, Polynomial) and len(steps.inputs)):
        return False
    recorded, point = np.ma.masked_invalid(np.hstack([steps.inputs, steps.responses])), np.r_[u, r]
    low, high = recorded.min(axis=0), recorded.max(axis=0)
    return bool((np.maximum(low - point, point - high) > _LEEWAY * (high - low)).filled(0).any())


def operating_state(
    model: Model, channels: Channels, rest: tuple[Array, Array] | None, point: Any
) -> tuple[Array, Array | None]:
    """The stimulus, and the response if that is given too."""

    def read(value: Any, axis: Axis) -> Array:
        name = "operating_point"
        value = [value] * axis.size if is_bare(value) and np.ndim(value) == 0 else value
        return arrays.finite(name, axis.step(name, value))

    units, inputs = Axis(model.n_units, channels.units), Axis(model.n_inputs, channels.inputs)
    if isinstance(point, tuple) and len(point) == 2 and any(np.ndim(part) for part in point):
        return read(point[0], inputs), read(point[1], units)
    if point is not None:
        return read(point, inputs), None
    if rest is None:
        raise ValueError("operating_point must be given, since no steps are recorded")
    return rest[0][0], None


def steady_curve(
    model: Model, posterior: Estimate, steps: Steps, held: Array, channel: int, tail: float
) -> tuple[Array, Response]:
    """Levels across one input's recorded range, and the steady responses, shape (levels, units)."""
    recorded, rest = steps.inputs[:, channel], steps.typical_history(model)
    levels, weights = (
        np.linspace(recorded.min(), recorded.max(), _LEVELS),
        posterior.sample(_DRAWS, 0)[0],
    )
    curve = np.full((3, _LEVELS, model.n_units), np.nan)
    for k, level in enumerate(levels):
        u = np.where(np.arange(len(held)) == channel, level, held)
        if not np.isnan(r := steady_response(model, posterior.mean, u, rest)).any():
            draws = steady_responses(model, weights, u, r)
            anywhere = np.resize([-np.inf, np.inf], (_DRAWS, 1))
            unknown = np.isnan(draws) | _extrapolates(model, steps, u, r)
            curve[:, k] = r, *band(r, np.where(unknown, anywhere, draws), tail)
    return levels, Response(*curve)


def steady_response(
    model: Model, weights: Array, u: Array, rest: tuple[Array, Array] | None
) -> Array:
    """Where a run from rest settles, or else an unstable steady state near rest; or NaN."""
    past = steady_history(model, weights, u, rest) or rest
    near = np.zeros(model.n_units) if past is None else past[1][-memory(model) - 100 :].mean(axis=0)
    return np.asarray(steady_responses(model, weights[None], u, near)[0])


def steady_responses(model: Model, weights: Array, u: Array, near: Array) -> Array:
    """For each of a stack of weights, by Newton's method; NaN where it finds none."""
    r, lags = np.tile(near, (len(weights), 1)), layout_of(model).responses
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            after, slopes, rounding = _tangents(model, weights, u, r)
            residual = after - r
            settled = (np.abs(residual) - rounding).max(axis=1) <= _SETTLED * np.abs(r).max(axis=1)
            leak = np.eye(model.n_units) - slopes[:, :, lags].sum(axis=2)
            move = np.linalg.pinv(_bounded(leak), 1e-12) @ _bounded(residual)[..., None]
            r = _bounded(r + move[..., 0])
            if settled.all():
                break
    return np.where(settled[:, None], r, np.nan)


def _tangents(model: Model, weights: Array, u: Array, r: Array) -> tuple[Array, ...]:
    """After u and each r were held: the next response, its derivatives in the state z, and its
    rounding error, which is large where powers of an offset cancel."""
    layout, g, (count, d, m) = layout_of(model), link_of(model), weights.shape
    z = np.ones((count, m - len(layout.features)))
    z[:, layout.responses], z[:, layout.inputs] = r[:, None], u
    x, gradients = core.linearize(build_model(model), z, weights.reshape(-1, m))
    drives = np.einsum("kij,kj->ki", weights, x)
    nudge = 1e-6 * np.maximum(np.abs(drives), 1e-3)
    slopes = (g.forward(drives + nudge) - g.forward(drives - nudge)) / (2 * nudge)
    rounding = 4 * np.finfo(float).eps * np.einsum("kij,kj->ki", np.abs(weights), np.abs(x))
    return g.forward(drives), slopes[..., None] * gradients.reshape(count, d, -1), rounding


def _bounded(values: Array) -> Array:
    return np.asarray(np.clip(np.nan_to_num(values), -1e30, 1e30))


def _linear_weights(model: Model, u: Array, near: Array, is_steady: bool, weights: Array) -> Array:
    """Each of a stack of weights is linearised at its own steady state, if it has one."""
    layout, r = layout_of(model), np.tile(near, (len(weights), 1))
    if is_steady:
        found = steady_responses(model, weights, u, near)
        r = np.where(np.isnan(found), r, found)
    after, A, _ = _tangents(model, weights, u, r)
    by_responses = np.einsum("kilj,kj->ki", A[:, :, layout.responses], r)
    by_inputs = (A[:, :, layout.inputs] @ u).sum(axis=2)
    A[:, :, layout.constant] = (after - by_responses - by_inputs)[..., None]
    return A
