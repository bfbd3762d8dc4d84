"""Each path's gain, dead time and time constants with their intervals, and its grade."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.structure import Route
from dopt._plants.refinement.uncertainty import Candidate
from dopt._plants.responses import band

GOOD, FAIR = 0.05, 0.12  # of the bound on the relative error
_CONFIDENCE = 0.95  # of that bound
_SMALL = 0.2  # of an output's strongest path. A weaker path's error is judged against this
_RINGING = 0.9  # the damping below which a pair is shown as an oscillation
_DRAWS = 400  # ten in each tail of a 95 % interval
_SPAN = 8  # slowest time constants. Twice the settling time, so that a hidden tail counts
_LONGEST = 2000  # steps of a response that are judged

Interval = tuple[float, float, float]  # the estimate, low and high
UNKNOWN = (np.nan, np.nan, np.nan)


class PathRow(NamedTuple):
    unit: int
    source: int
    gain: Interval
    slope: Interval  # of the ramp after a unit step, if the path integrates
    dead_time: Interval
    time_constants: list[Interval]  # slowest first; negative for an unstable pole
    periods: list[Interval]  # of the same poles, if they oscillate
    error: float

    @property
    def grade(self) -> str:
        return "good" if self.error <= GOOD else "fair" if self.error <= FAIR else "poor"


def path_rows(plant: Plant, tail: float, read_after: bool) -> list[PathRow]:
    """Times are in steps. With `read_after`, a reading is a step later than its row's input."""
    gains, slopes = (
        np.reshape([mean, *band(mean, draws, tail)], (3, len(plant.scales.sizes), -1))
        for mean, draws in (plant.gain_draws(), plant.slope_draws())
    )
    hidden = np.abs(plant.scales.unexcited).max(axis=0, initial=0) > 0.1
    errors, rows = _error_bounds(plant), []
    for i, own in enumerate(plant.uncertainty.estimates):
        rivals = plant.uncertainty.candidates[i]
        for j in range(errors.shape[1]):
            slope = tuple(slopes[:, i, j]) if slopes[0, i, j] else UNKNOWN
            times = (
                (UNKNOWN, [], [])
                if hidden[j]
                else _times(own, rivals, j, plant.uncertainty.edges[0], read_after, tail)
            )
            rows.append(PathRow(i, j, tuple(gains[:, i, j]), slope, *times, float(errors[i, j])))
    return rows


def _times(
    own: Candidate, rivals: list[Candidate], source: int, least: int, read_after: bool, tail: float
) -> tuple[Interval, list[Interval], list[Interval]]:
    """Rival paths count too, since a short lag and a little more dead time look much alike. Any
    path has a dead time, but time constants compare only between paths of the same form."""
    if (found := own.structure.path(own.theta, own.weights, source)) is None:
        return UNKNOWN, [], []
    poles = _slowest_first(own.structure.poles(own.theta)[0][found.poles])
    routes = [(one, one.structure.path(one.theta, one.weights, source)) for one in rivals]
    paths = [(one, path) for one, path in routes if path and min(path.form, found.form) >= 0]
    alike = [(one, path) for one, path in paths if path.form == found.form]
    rng, drawn = np.random.default_rng(0), []
    dead_times = [
        rng.uniform(-1, 1) + path.dead_time if path.place is None else theta[path.place]
        for _, path, theta in _drawn(paths if alike else [(own, found)], rng)
    ]
    for one, path, theta in _drawn(alike or [(own, found)], rng):
        some = one.structure.poles(np.clip(theta, -30, 30))[0][path.poles]
        drawn.append([*_slowest_first(some), *[-np.inf] * len(poles)][: len(poles)])
    ends = np.array([found.dead_time, *band(np.array(found.dead_time), np.array(dead_times), tail)])
    dead_time = tuple(np.maximum(ends, least) - (0 if read_after else 1))
    decays = np.transpose([-poles.real, *band(-poles.real, -np.real(drawn), tail)[::-1]])
    angles = np.transpose(
        [abs(poles.imag), *band(abs(poles.imag), abs(np.imag(drawn)), tail)[::-1]]
    )
    rings = np.abs(poles.real) < _RINGING * np.abs(poles)
    shown = (poles != 0) & ~(rings & (poles.imag < 0))
    with np.errstate(divide="ignore"):
        lags = np.where(decays * decays[:, :1] > 0, 1 / decays, np.copysign(np.inf, decays[:, :1]))
        periods = np.where(rings[:, None], 2 * np.pi / angles, np.nan)
    return dead_time, list(map(tuple, lags[shown])), list(map(tuple, periods[shown]))


def _drawn(
    paths: list[tuple[Candidate, Route]], rng: np.random.Generator
) -> Iterator[tuple[Candidate, Route, Array]]:
    """Draws of θ, from each candidate in proportion to its probability."""
    total = sum(one.probability for one, _ in paths)
    for one, path in paths:
        errors = one.errors(round(_DRAWS * one.probability / total), rng)
        for theta in one.theta + errors[:, : len(one.theta)]:
            yield one, path, theta


def _slowest_first(poles: Any) -> Any:
    return poles[np.argsort(-poles.real, kind="stable")]


def _error_bounds(plant: Plant) -> Array:
    """On the step responses' relative errors over their spans, in root mean square."""
    spans, scales = _spans(plant), plant.scales
    mean, draws = plant.step_draws(int(spans.max()))
    judged = np.arange(len(mean))[:, None, None] < spans[:, None]
    with np.errstate(all="ignore"):
        sizes, errors = (np.sqrt(np.sum(x**2, axis=-3, where=judged)) for x in (mean, draws - mean))
        strongest = (sizes * scales.input_sizes).max(axis=1, keepdims=True)
        errors /= np.maximum(sizes, _SMALL * strongest * scales.per_input)
    errors[np.isnan(errors)] = np.inf
    return np.asarray(np.quantile(errors, _CONFIDENCE, axis=0, method="nearest"))


def _poles_of(plant: Plant, unit: int) -> Any:
    return plant.modes.poles[plant.modes.exits[:, unit] != 0]


def _spans(plant: Plant) -> Array:
    """For each output: the dead time, and then `_SPAN` of the slowest time constant, or two of the
    quickest growth. An integrator is followed for a fifth of the boxes' span."""
    found, delay = [], len(plant.modes.entries)
    for i in range(len(plant.scales.sizes)):
        rate = np.log(np.abs(_poles_of(plant, i)).max(initial=0.1))
        span = 2 / rate if rate > 0 else -_SPAN / rate if rate else plant.uncertainty.edges[-1] / 5
        found.append(delay + int(min(span, _LONGEST, plant.uncertainty.edges[-1])))
    return np.array(found)
