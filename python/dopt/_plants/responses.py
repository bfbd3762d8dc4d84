"""Step and frequency responses of a system, with bands from its draws."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._plants.system import System

_FEWEST_POINTS = 256  # of the phase's grid, for the turns of poles and zeros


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


def step_response(system: System, steps: int, level: float) -> Response:
    steps = checks.count("steps", steps, 1)
    tail = checks.upper_tail(level)
    mean, draws = system.step_draws(steps)
    return Response(mean, *band(mean, draws, tail))


def frequency_response(system: System, frequencies: Any, level: float) -> Response:
    tail = checks.upper_tail(level)
    mean, draws = system.frequency_draws(checked_frequencies(frequencies))
    return Response(mean, *band(np.abs(mean), np.abs(draws), tail))


def phase(system: System, frequencies: Array) -> Array:
    """In radians, and continuous from zero on, however few the frequencies are.

    It is followed along a grid on which no delay turns it by more than an eighth of a cycle.
    """
    delays = system.delays
    grid = np.linspace(0, frequencies.max(), _FEWEST_POINTS + 4 * len(delays))[1:]
    points = np.union1d(grid, frequencies)
    bulk = 2 * np.pi * delays.start * points[:, None, None]
    angles = np.unwrap(np.angle(system.frequency_gains(points) * np.exp(1j * bulk)), axis=0) - bulk
    return np.asarray(angles[np.searchsorted(points, frequencies)])


def checked_frequencies(frequencies: Any) -> Array:
    points = np.atleast_1d(arrays.pure_numbers("frequencies", frequencies, "cycles a step"))
    if points.ndim != 1 or len(points) == 0:
        raise ValueError(f"frequencies must be a vector, got shape {points.shape}")
    if points.min() < 0 or points.max() > 0.5:
        raise ValueError(
            "frequencies must be in cycles a step, from 0 to 0.5 (hertz times the time of a "
            f"step), got values from {points.min()} to {points.max()}"
        )
    return points


def band(center: Array, draws: Array, tail: float) -> tuple[Array, Array]:
    """The central quantiles, widened to the estimate if the draws are so skewed as to miss it.

    A draw may be infinite. One that is NaN stands for any value at all.
    """
    method: Any = "linear" if np.isfinite(draws).all() else "nearest"
    low, high = np.quantile(draws, [tail, 1 - tail], axis=0, method=method)
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return np.minimum(low, center), np.maximum(high, center)
