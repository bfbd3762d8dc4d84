"""Each path's gain, dead time and time constants with their intervals, and its grade."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.structure import Piece, Route
from dopt._plants.refinement.uncertainty import Candidate, Uncertainty
from dopt._plants.responses import band

GOOD, FAIR = 0.05, 0.12  # of the bound on the relative error
_CONFIDENCE = 0.95  # of that bound
_SMALL = 0.2  # of an output's strongest path. A weaker path's error is judged against this
_RINGING = 0.9  # the damping below which a pair is shown as an oscillation
_FAINT = 0.1  # the prominence below which a pole is not listed
_POINTS = 40  # of a step response, at which its error is judged
_DRAWS = 400  # ten in each tail of a 95 % interval
_SPAN = 8  # slowest time constants. Twice the settling time, so that a hidden tail counts
_LONGEST = 2000  # steps of a response that are judged

Interval = tuple[float, float, float]  # the estimate, low and high
UNKNOWN = (np.nan, np.nan, np.nan)


class Pole(NamedTuple):
    time_constant: Interval  # negative if it is unstable
    period: Interval  # if it oscillates
    damping: Interval  # likewise


class PathRow(NamedTuple):
    unit: int
    source: int
    gain: Interval
    slope: Interval  # of the ramp after a unit step, if the path integrates
    dead_time: Interval
    poles: list[Pole]  # slowest first
    error: float

    @property
    def grade(self) -> str:
        return grade_of(self.error)


def grade_of(error: float) -> str:
    return "good" if error <= GOOD else "fair" if error <= FAIR else "poor"


def path_rows(plant: Plant, tail: float, read_after: bool) -> list[PathRow]:
    """Times are in steps. With `read_after`, a reading is a step later than its row's input."""
    gains, slopes = (
        np.reshape([mean, *band(mean, draws, tail)], (3, len(plant.scales.sizes), -1))
        for mean, draws in (plant.gain_draws(), plant.slope_draws())
    )
    errors, rows = error_bounds(plant), []
    for i in range(errors.shape[0]):
        for j in range(errors.shape[1]):
            slope = tuple(slopes[:, i, j]) if slopes[0, i, j] else UNKNOWN
            times = (
                (UNKNOWN, [])
                if plant.scales.is_confounded[j]
                else _times(plant.uncertainty, i, j, read_after, tail)
            )
            rows.append(PathRow(i, j, tuple(gains[:, i, j]), slope, *times, float(errors[i, j])))
    return rows


def _times(
    uncertainty: Uncertainty, unit: int, source: int, read_after: bool, tail: float
) -> tuple[Interval, list[Pole]]:
    """Rival paths count too, since a short lag and a little more dead time look much alike. Any
    path has a dead time, but time constants compare only between paths of the same form."""
    own, rivals = uncertainty.estimates[unit], uncertainty.candidates[unit]
    least, n_inputs = uncertainty.edges[0], uncertainty.n_inputs
    if (found := _route(own, source, n_inputs)) is None:
        return UNKNOWN, []
    poles = found.poles_at(found.piece.theta[None])[0]
    routes = [_route(one, source, n_inputs) for one in rivals]
    paths = [one for one in routes if one and min(one.route.form, found.route.form) >= 0]
    alike = [one for one in paths if one.route.form == found.route.form]
    rng = np.random.default_rng(0)
    dead_times = [
        one.route.dead_time + rng.uniform(-1, 1, len(thetas))
        if one.route.form < 0
        else thetas[:, 0]
        for one, thetas in _drawn(paths if alike else [found], rng)
    ]
    drawn = [
        [*own, *[-np.inf] * len(poles)][: len(poles)]
        for one, thetas in _drawn(alike or [found], rng)
        for own in one.poles_at(thetas.clip(-30, 30)).tolist()
    ]
    late = np.array(found.route.dead_time)
    ends = np.array([late, *band(late, np.concatenate(dead_times), tail)])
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
    ratios = -np.cos(np.angle(drawn))
    ratio = -poles.real / np.maximum(np.abs(poles), 1e-300)
    dampings = np.where(rings[:, None], np.transpose([ratio, *band(ratio, ratios, tail)]), np.nan)
    found_poles = zip(lags[shown], periods[shown], dampings[shown], strict=True)
    return dead_time, [Pole(*map(tuple, one)) for one in found_poles]


class _Listed(NamedTuple):
    """The piece of a candidate that holds a path."""

    candidate: Candidate
    piece: Piece
    route: Route

    def poles_at(self, thetas: Array) -> Any:
        """For each row of numbers, the slowest first."""
        poles = self.piece.structure.poles(thetas)[:, self.route.poles]
        return np.take_along_axis(poles, np.argsort(-poles.real, kind="stable"), axis=1)


def _route(one: Candidate, source: int, n_inputs: int) -> _Listed | None:
    """Without the poles that a zero all but cancels, or that belong to other paths."""
    for piece in one.structure.pieces(one.theta, one.weights):
        structure, theta, weights, _ = piece
        if (route := structure.path(theta, source)) is None:
            continue
        if len(route.poles) > 1:
            modes = structure.modes(theta, weights[None], n_inputs)
            shares = np.array(
                [modes.prominence(pole, source) for pole in structure.poles(theta[None])[0]]
            )
            route = route._replace(
                poles=np.flatnonzero(~(shares < min(_FAINT, shares.max()))).tolist()
            )
        return _Listed(one, piece, route)
    return None


def _drawn(paths: list[_Listed], rng: np.random.Generator) -> Iterator[tuple[_Listed, Array]]:
    """Draws of each piece's θ, in proportion to its candidate's probability."""
    total = sum(one.candidate.probability for one in paths)
    for one in paths:
        places, count = (
            one.piece.places[: len(one.piece.theta)],
            round(_DRAWS * one.candidate.probability / total),
        )
        yield one, one.piece.theta + one.candidate.errors(count, rng, places)


def error_bounds(plant: Plant) -> Array:
    """On the step responses' relative errors over their spans, in root mean square."""
    spans, scales = _spans(plant), plant.scales
    # Each span is followed at some of its steps.
    rows = np.array(
        [np.linspace(0, span - 1, 2 * _POINTS + 1)[1::2].round() for span in spans], int
    )
    times, places = np.unique(rows, return_inverse=True)
    mean, draws = plant.step_draws_at(times, _DRAWS)
    at = places.reshape(rows.shape).T, np.arange(len(spans))
    mean, draws = mean[at], draws[:, at[0], at[1]]
    with np.errstate(all="ignore"):
        sizes, errors = (np.sqrt(np.sum(x**2, axis=-3)) for x in (mean, draws - mean))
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
