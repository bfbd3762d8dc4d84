"""Step and frequency responses of the estimate, with bands from draws of the posterior."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._model.estimates import Estimate
from dopt._model.model import Model, build_model, require_linear

_FEWEST_DRAWS, _MOST_DRAWS = 100, 2000
_WORK = 2e9  # products for all the draws, within those limits


class Response(NamedTuple):
    """A response with its credible band, each of shape (steps or frequencies, units, inputs).

    Attributes
    ----------
    mean : ndarray
        The response of the estimated network. A frequency response is complex.
    low, high : ndarray
        The band, point by point. That of a frequency response is for its magnitude.
    """

    mean: NDArray[Any]
    low: Array
    high: Array


def step_response(model: Model, posterior: Estimate, steps: int, level: float) -> Response:
    steps = checks.count("steps", steps, 1)
    tail = checks.upper_tail(level)
    mean, draws = _with_draws(model, posterior, steps, steps_of_weights(model, steps))
    return Response(mean, *band(mean, draws, tail))


def frequency_response(
    model: Model, posterior: Estimate, frequencies: Any, level: float
) -> Response:
    tail = checks.upper_tail(level)
    mean, draws = gains_with_draws(model, posterior, frequencies)
    return Response(mean, *band(np.abs(mean), np.abs(draws), tail))


def steps_of_weights(model: Model, steps: int) -> Callable[[Array], Array]:
    built, shape = build_model(model), (model.n_inputs, steps, model.n_units)
    return lambda A: core.step_response(built, A, steps).reshape(shape).transpose(1, 2, 0)


def gains_with_draws(model: Model, posterior: Estimate, frequencies: Any) -> tuple[Any, Any]:
    require_linear("frequency_response", model)
    points = np.atleast_1d(arrays.finite("frequencies", frequencies))
    if points.ndim != 1 or len(points) == 0:
        raise ValueError(f"frequencies must be a vector, got shape {points.shape}")
    if points.min() < 0 or points.max() > 0.5:
        raise ValueError(
            "frequencies must be in cycles a step, from 0 to 0.5 (hertz times the time of a "
            f"step), got values from {points.min()} to {points.max()}"
        )
    built, shape = build_model(model), (len(points), model.n_units, model.n_inputs)
    return _with_draws(
        model,
        posterior,
        4 * len(points),
        lambda A: core.frequency_response(built, A, points).reshape(shape),
    )


def band(center: Array, draws: Array, tail: float) -> tuple[Array, Array]:
    """The central quantiles, widened to the estimate if the draws are so skewed as to miss it."""
    low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
    return np.minimum(low, center), np.maximum(high, center)


def _with_draws(
    model: Model, posterior: Estimate, points: int, respond: Callable[[Array], Any]
) -> tuple[Any, Any]:
    """The seed is fixed, so that the same result gives the same band."""
    if model.n_inputs == 0:
        raise ValueError("a response needs a model with inputs, got n_inputs=0")
    size = points * model.n_units * model.n_inputs
    count = int(np.clip(_WORK / (size * model.n_regressors), _FEWEST_DRAWS, _MOST_DRAWS))
    checks.affordable("the response's band", 3 * count * size + 2 * points * model.n_regressors)
    weights, _ = posterior.sample(count, seed=0)
    return respond(posterior.mean), np.stack([respond(A) for A in weights])
