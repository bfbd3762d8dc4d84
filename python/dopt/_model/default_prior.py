"""The prior of `Model.prior`, from what the user states of scales and offsets."""

from dataclasses import replace
from typing import Any

import numpy as np

from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.labels import LOOSE, Channels
from dopt._intake.parameters import require, together
from dopt._intake.reading import is_bare
from dopt._model.layout import Layout
from dopt._model.nonlinearities import Identity, LeakyReLU, aligned_curve
from dopt._model.posterior import Posterior, compiled, wrapped

_DIFFUSE = 1e-6  # the default prior is worth this share of one step at the stated scales


def make_prior(
    layout: Layout,
    g: object,
    moments: dict[str, Any],
    of_responses: dict[str, Any],
    of_inputs: dict[str, Any],
    dof: float | None,
    method: str,
) -> Posterior:
    d, m = layout.n_units, layout.size
    of_responses, units = together(of_responses, differences=("response_scale",))
    of_inputs, inputs = together(of_inputs, differences=("input_scale",))
    is_fixed = units.fixed
    if np.ndim(getattr(g, "gain", 1.0)):
        g, units = aligned_curve(g, units)
    outputs, weights = Axis(d, units.at_most(LOOSE)), Axis(m)
    mean = arrays.finite("mean", weights.coefficients("mean", moments["mean"], outputs))
    if mean.shape not in ((), (m,), (d, m)):
        raise ValueError(f"mean must be a scalar or have shape ({d}, {m}), got {mean.shape}")

    response_scale, response_offset = _sizes(layout, "response", of_responses, d)
    input_scale, input_offset = _sizes(layout, "input", of_inputs, layout.n_inputs)
    offset = max(response_offset, input_offset)
    if moments["precision"] is None:
        scales = layout.by_column(1, response_scale, input_scale)
        scales *= 1 / np.clip(offset, 1, 1e40) ** layout.missing_degrees
        precision = np.clip(_DIFFUSE * scales**2, 1e-99, 1e99)
    elif offset:
        raise ValueError(
            "response_offset and input_offset only set the default precision, so precision "
            "must not be given with them"
        )
    else:
        precision = weights.coefficients("precision", moments["precision"], weights)
    if moments["scatter"] is None:
        scatter = _DIFFUSE * _drive_scale(g, response_scale) ** 2
    else:
        scatter = outputs.coefficients("scatter", moments["scatter"], outputs)

    # What went by position beside labelled values pins their order.
    by_regressor = mean.ndim > 0 or (moments["precision"] is not None and precision.ndim > 0)
    by_unit = (
        is_fixed
        or by_regressor
        or (is_bare(moments["scatter"]) and np.ndim(moments["scatter"]) > 0)
    )
    channels = Channels(
        replace(units if units.names else outputs.labels.at_most(LOOSE), fixed=by_unit),
        replace(inputs, fixed=inputs.fixed or by_regressor),
    )
    dof = d + 2 if dof is None else dof
    prior = Posterior(np.broadcast_to(mean, (d, m)), precision, scatter, dof, method=method)
    return wrapped(compiled(prior), channels, weights.labels.at_most(LOOSE))


def _sizes(layout: Layout, kind: str, stated: dict[str, Array], size: int) -> tuple[Array, float]:
    """Each channel's scale, and the largest offset relative to its scale."""
    name = f"{kind}_scale"
    scales = arrays.per_channel(name, stated[name], size)
    require(name, scales, (scales >= 1e-40) & (scales <= 1e40), "positive, from 1e-40 to 1e40")
    name = f"{kind}_offset"
    offsets = arrays.per_channel(name, arrays.finite(name, stated[name]), size)
    require(name, offsets, np.abs(offsets) <= 1e100, "at most 1e100 in magnitude")
    if offsets.any() and not layout.constant.size:
        raise ValueError(f"{name} must be zero in a model without intercept=True")
    return scales, float(np.abs(offsets / scales).max(initial=0))


def _drive_scale(g: object, response_scale: Array) -> Array:
    """The typical size of y: that of r where g is linear, else the width of g's bend."""
    scale = response_scale if isinstance(g, Identity | LeakyReLU) else np.ones_like(response_scale)
    return np.asarray(scale / getattr(g, "gain", 1.0))
