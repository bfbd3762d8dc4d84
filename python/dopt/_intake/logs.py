"""A logger's tables, with any stamps and gaps, as rows on one regular clock."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.typing import Array
from dopt._intake.axes import Axis
from dopt._intake.labels import Channels
from dopt._intake.reading import read
from dopt._intake.timeline import UNREAD, timeline_of

_LATE = 0.3  # of a step, by which a regular clock's stamp may be off
_REGULAR = 0.9  # the share of a regular clock's steps that are on time
_FINER = 4  # steps of the grid in a typical interval between irregular stamps
_MOST_ROWS = 50_000  # of such a grid, unless there are more stamps
_SHORT_GAP = 5  # rows of a regular log, over which an input is taken to have been held
_LONG_SILENCE = 0.1  # of a log that reports by exception: after so long, the logger was off
_HELD = "Where an input is missing it keeps its last value, and a long gap starts a new trial."
_GRIDDED = (
    "The stamps are irregular, so the log was put on a regular clock, whose rows are the steps."
)


class Rows(NamedTuple):
    inputs: Array
    responses: Array
    trial: NDArray[np.intp]
    channels: Channels
    dt: float | None
    remarks: tuple[str, ...]


class _Series(NamedTuple):
    times: Array
    values: Array


def read_logs(inputs: Any, responses: Any, dt: float | None) -> Rows:
    axes: dict[str, Axis] = {}
    pieces, timed = [], set()
    for k, pair in enumerate(pairs := _pairs(inputs, responses)):
        try:
            u, y = (_values(axes, *one) for one in zip(("inputs", "responses"), pair, strict=True))
            found, has_time = _pieces(pair, u, y)
        except (TypeError, ValueError) as error:
            raise type(error)(f"trial {k}: " * (len(pairs) > 1) + str(error)) from None
        pieces += found
        timed.add(has_time)
    if len(timed) > 1:
        raise ValueError("inputs must have a time index in every trial or in none, got both kinds")
    clocks = [np.union1d(u.times, y.times) for u, y in pieces]
    step, is_regular = _step(clocks) if True in timed else (1.0, True)
    if True in timed and dt is not None:
        step, is_regular = dt, is_regular and abs(dt / step - 1) < 0.01
    gridded = [
        _on_grid(*one, clock, step, is_regular) for one, clock in zip(pieces, clocks, strict=True)
    ]
    trials = [trial for u, y in gridded for trial in _with_inputs_held(u, y)]
    if not trials:
        names = axes["inputs"].labels.shown
        raise ValueError(f"inputs must have a value in each column {names or ''}, got an empty one")
    has_gaps = any(np.isnan(u.values).any() for u, _ in pieces)
    u, y = (np.concatenate(part) for part in zip(*trials, strict=True))
    return Rows(
        u,
        y,
        np.repeat(np.arange(len(trials)), [len(u) for u, _ in trials]),
        Channels(axes["responses"].labels, axes["inputs"].labels),
        step if True in timed else dt,
        (_GRIDDED,) * (not is_regular) + (_HELD,) * (has_gaps or len(trials) > len(pieces)),
    )


def _pairs(inputs: Any, responses: Any) -> list[tuple[Any, Any]]:
    """A list holds recordings, and not rows, if its entries are tables or longer than any row."""

    def are_trials(value: Any) -> bool:
        if not (isinstance(value, list | tuple) and value):
            return False
        first = read("inputs and responses", value[0], across=False).values
        return first.ndim > 1 or (
            first.ndim == 1
            and (len(first) > 20 or any(np.shape(one) != first.shape for one in value))
        )

    if not (are_trials(inputs) or are_trials(responses)):
        return [(inputs, responses)]
    if not all(isinstance(one, list | tuple) for one in (inputs, responses)) or len(inputs) != len(
        responses
    ):
        raise ValueError("inputs and responses must be lists of as many trials, or neither a list")
    return list(zip(inputs, responses, strict=True))


def _values(axes: dict[str, Axis], name: str, value: Any) -> Array:
    reading = read(name, value, across=False)
    if reading.values.ndim not in (1, 2) or not reading.values.size:
        raise ValueError(
            f"{name} must have shape (steps, channels), or be a list of such trials, got "
            f"{reading.values.shape}"
        )
    axis = axes.setdefault(name, Axis(reading.values[0].size))
    values = axis.rows(name, reading)
    if len(bad := np.argwhere(np.abs(values) > 1e100)):
        row, column = bad[0]
        label = (axis.labels.shown or range(axis.size))[column]
        raise ValueError(
            f"{name} must be finite or NaN, got {values[row, column]} at row {row}, "
            f"column {label!r}"
        )
    return values


def _pieces(
    pair: tuple[Any, Any], u: Array, y: Array
) -> tuple[list[tuple[_Series, _Series]], bool]:
    """The stretches of one recording in which time runs on, and whether it has a time at all."""
    lines = [timeline_of(value) for value in pair]
    if any(line and line.is_unread for line in lines):
        warn(UNREAD)
    ours, theirs = (line and line.seconds for line in lines)
    if ours is not None and theirs is not None and not np.array_equal(ours, theirs, equal_nan=True):
        if np.nanmin(ours) > np.nanmax(theirs) or np.nanmin(theirs) - np.nanmax(ours) > np.ptp(
            theirs
        ) + np.ptp(ours):
            raise ValueError(
                "inputs and responses must cover the same time, got stamps that do not overlap"
            )
        return [(_sorted(ours, u), _sorted(theirs, y))], not all(
            line.counts_rows for line in lines if line
        )
    if len(u) != len(y):
        raise ValueError(
            f"inputs and responses must have the same number of rows, or each a time index, got "
            f"lengths {len(u)} and {len(y)}"
        )
    line = next((line for line in lines[::-1] if line and line.times is not None), None)
    time = np.arange(len(u), dtype=float) if line is None or line.seconds is None else line.seconds
    cuts = np.diff(time) < 0
    cuts &= 4 * cuts.sum() < len(cuts)  # or the rows are out of order, and do not restart
    if line is not None and line.trials is not None:
        cuts |= np.diff(line.trials) != 0
    parts = (np.split(values, np.flatnonzero(cuts) + 1) for values in (time, u, y))
    found = [(_sorted(t, u), _sorted(t, y)) for t, u, y in zip(*parts, strict=True)]
    return found, line is not None and not line.counts_rows


def _sorted(times: Array, values: Array) -> _Series:
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
    return _Series(times[order], values[order])


def _step(clocks: list[Array]) -> tuple[float, bool]:
    """The time of one row, and whether the stamps keep to it."""
    gaps = np.concatenate([np.diff(clock) for clock in clocks])
    if not len(gaps):
        raise ValueError("inputs must have a time index that advances, got one stamp throughout")
    for tick in np.median(gaps), np.quantile(gaps, 0.05, method="lower"), gaps.min():
        counts = np.round(gaps / tick)
        on_time = (np.abs(gaps / tick - counts) < _LATE) & (counts > 0)
        is_exact = np.abs(gaps / tick - counts).max() < 0.01
        if is_exact or np.mean(on_time & (counts == 1)) > _REGULAR:
            short = on_time & (counts <= _SHORT_GAP)
            tick = gaps[short].sum() / counts[short].sum()
            if np.median(gaps) < 25 * tick:
                return float(f"{tick:.9g}"), True
    least = np.minimum(gaps, 100 * np.median(gaps)).sum() / max(_MOST_ROWS, len(gaps))
    return float(f"{max(np.median(gaps) / _FINER, least):.2g}"), False


def _on_grid(
    u: _Series, y: _Series, clock: Array, step: float, is_regular: bool
) -> tuple[Array, Array]:
    """Each value goes to its nearest row. Long silences are cut short, and have no inputs."""
    gaps = np.diff(clock) / step
    usual = 1 if is_regular or not len(gaps) else max(np.median(gaps), 1)
    by_exception = np.mean(gaps < 1.5 * usual) < _REGULAR  # or it is polled, however unevenly
    longest = (
        max(_LONG_SILENCE * gaps.sum(), 100 * np.median(gaps))
        if by_exception and len(gaps)
        else _SHORT_GAP * usual
    )
    is_break = gaps > longest + 0.5
    gaps = np.where(is_break, 2, gaps)
    if is_regular and np.abs(np.cumsum(gaps - np.round(gaps))).max(initial=0) < 2:  # it keeps time
        gaps = np.round(gaps)
    rows = np.round(np.concatenate([[0], gaps.cumsum()])).astype(np.intp)
    checks.affordable(f"a grid with dt={step}", 100 * int(rows[-1]))
    found = []
    for times, values in u, y:
        sums, counts = np.zeros((2, rows[-1] + 1, values.shape[1]))
        places = rows[np.searchsorted(clock, times)]
        np.add.at(sums, places, np.nan_to_num(values))
        np.add.at(counts, places, ~np.isnan(values))
        found.append(sums / np.where(counts > 0, counts, np.nan))
    if by_exception or not is_regular:
        found[0] = _held(found[0])
    found[0][rows[1:][is_break] - 1] = np.inf
    return found[0], found[1]


def _held(values: Array) -> Array:
    latest = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(latest), axis=0)


def _with_inputs_held(u: Array, y: Array) -> list[tuple[Array, Array]]:
    """Rows are dropped where the logger was off, and where an input moved within a long gap."""
    trials = []
    for rows in np.split(np.arange(len(u)), np.flatnonzero(np.isinf(u[:, 0]))):
        rows = rows[~np.isinf(u[rows, 0])]
        before, after = _held(u[rows]), _held(u[rows][::-1])[::-1]
        is_unknown = np.asarray(np.isnan(before).any(axis=1))
        for missing, moved in zip(np.isnan(u[rows]).T, (before != after).T, strict=True):
            if missing.mean() < 0.5:  # or it is stored only when it changes
                for first, last in _stretches(missing & moved):
                    is_unknown[first:last] |= last - first > _SHORT_GAP
        trials += [(before[a:b], y[rows[a:b]]) for a, b in _stretches(~is_unknown)]
    return trials


def _stretches(chosen: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
