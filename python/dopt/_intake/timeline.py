"""What a table's index says of its rows: where trials begin, and whether time runs as it should."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._intake import clocks, measures, tables

_JITTERS = 5  # a gap exceeds the usual step by this many standard deviations, and by half a step
_OFF = "use_index=False takes the rows as they stand"
_GAPS = f"Each gap in the time index starts a new trial; {_OFF}."
_GROUPS = f"The index divides the rows into trials or epochs; {_OFF}."
_IRREGULAR = "The time index is irregular, so gaps were not sought: each row counts as one step."
UNREAD = (
    "The index looks like time but could not be read, so gaps and disorder were not sought. Text "
    "is read only as ISO 8601, such as 2025-04-03 14:30; convert it with pandas.to_datetime."
)
_REVERSED = (
    "The time index runs backwards, newest row first, so effects come before their causes and the "
    "weights are wrong. Put the oldest row first, as sort_index() does."
)
_DISORDERED = (
    "The time index is out of order, so a row's lags are not always its past. Sort the rows, as "
    "sort_index() does, or pass separate recordings to fit_trials."
)
_RESTARTS = (
    "The time index jumps back, and a new trial was started at each jump. If the rows are out of "
    "order instead, use sort_index(); if they are trials, fit_trials takes them without a warning."
)
_REPEATED = (
    "The time index has repeated stamps, and each row still counts as one step. Drop or average "
    f"duplicated rows; if the stamps are only coarse, {_OFF}."
)
_INTERLEAVED = (
    "The rows of different trials are interleaved, so hardly any follows its own past. Sort them "
    "by trial and then by time."
)


class Timeline(NamedTuple):
    index: Any
    keys: Any  # the index with its times in one form, to compare with another's
    times: Array | None
    trials: NDArray[np.intp] | None  # a number for each row
    is_regular: bool  # by declaration, as business days are
    is_unread: bool  # though it looks like time
    clock: Any  # the index's level of time

    @property
    def seconds(self) -> Array | None:
        """The times from a common origin; in their own unit if they are bare numbers."""
        clock = self.clock.to_timestamp() if hasattr(self.clock, "to_timestamp") else self.clock
        if self.times is None or clock.dtype.kind not in "mM":
            return self.times
        return np.where(clock.isna(), np.nan, clock.as_unit("ns").asi8 / 1e9)

    @property
    def counts_rows(self) -> bool:
        return self.clock.dtype.kind in "iu" and self.clock.name is None


class Breaks(NamedTuple):
    starts: frozenset[int] = frozenset()  # the rows, after the first, that begin a trial
    remarks: tuple[str, ...] = ()  # for the summary
    doubts: tuple[str, ...] = ()  # for the summary, and to warn of

    def __or__(self, other: "Breaks") -> "Breaks":
        remarks, doubts = self.remarks + other.remarks, self.doubts + other.doubts
        return Breaks(self.starts | other.starts, remarks, doubts)


def timeline_of(value: Any) -> Timeline | None:
    if (frame := tables.as_pandas(measures.split(value)[0])) is None or len(frame) < 2:
        return None
    index, level, trials = frame.index, 0, None
    if type(value).__module__.startswith("pynapple."):  # its epochs
        trials = np.searchsorted(value.time_support.start, value.t, side="right")
    elif index.nlevels > 1:
        level = _time_level(index)
        trials = index.droplevel(level).factorize()[0]
    clock = clocks.as_time(index.get_level_values(level))
    is_period = hasattr(clock, "to_timestamp")  # these have a frequency, and can still skip
    is_regular = getattr(index, "freq", None) is not None and not is_period
    times = None
    if clock.dtype.kind in "mM" or is_period:
        times = np.where(clock.isna(), np.nan, clock.asi8 - clock.asi8.max())  # keeps the digits
    elif clock.dtype.kind in "iuf":
        times = clock.to_numpy(np.float64, na_value=np.nan)
    is_unread = times is None and clocks.looks_like_time(clock)
    return Timeline(
        index, clocks.with_level(index, level, clock), times, trials, is_regular, is_unread, clock
    )


def breaks_in(line: Timeline | None) -> Breaks:
    if line is None:
        return Breaks()
    found, within = Breaks(), np.ones(len(line.index) - 1, bool)
    if line.trials is not None and not (within := np.diff(line.trials) == 0).all():
        scattered = np.count_nonzero(~within) >= max(len(set(line.trials)), len(within) / 2)
        found = Breaks(_rows_after(~within), (_GROUPS,), (_INTERLEAVED,) * bool(scattered))
    if line.times is None:
        return found | Breaks(remarks=(UNREAD,) * line.is_unread)
    steps = np.where(within, np.diff(line.times), np.nan)
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if (steps == 0).any():
        found |= Breaks(doubts=(_REPEATED,))
    if backward > forward / 3:
        return found | Breaks(doubts=(_REVERSED if backward > 3 * forward else _DISORDERED,))
    if backward:
        found |= Breaks(_rows_after(steps < 0), doubts=(_RESTARTS,))
    return found | _gaps(steps) if forward and not line.is_regular else found


def pairing_doubts(argument: str, ours: Timeline | None, theirs: Timeline | None) -> Breaks:
    """Rows are paired by position. Indexes that share most stamps should then agree on them."""
    if ours is None or theirs is None or ours.keys.equals(theirs.keys):
        return Breaks()
    if ours.index.nlevels != theirs.index.nlevels:
        return Breaks()
    our_codes, their_codes = np.split(ours.keys.append(theirs.keys).factorize()[0], 2)
    shared = np.isin(our_codes, their_codes)
    if not (moved := shared & (our_codes != their_codes)).any():
        return Breaks()
    if shared.all() and np.isin(their_codes, our_codes).all():
        raise ValueError(
            f"{argument} and responses must have their rows in the same order, got the same "
            "index in two orders"
        )
    if shared.mean() <= 0.5:
        return Breaks()
    row = int(moved.argmax())
    return Breaks(
        doubts=(
            f"The indexes of {argument} and responses are shifted: rows are paired by position, so "
            f"{ours.index[row]} goes with {theirs.index[row]}. Pass the same rows of both, and "
            f"state a delay as input_delay; if the shift is meant, {_OFF}.",
        )
    )


def _gaps(steps: Array) -> Breaks:
    forward = steps[steps > 0]
    usual = np.quantile(forward, 0.5, method="lower")
    jitter = 1.48 * np.quantile(np.abs(forward - usual), 0.5, method="lower")
    if jitter > usual / 2:
        usual, jitter = forward.min(), 0  # unless most rows of a regular clock were dropped
        ticks = forward / usual
        if np.mean(ticks < 1.5) < 0.1 or np.abs(ticks - ticks.round()).max() > 0.1:
            return Breaks(remarks=(_IRREGULAR,))
    # A stamp that is merely late or early has a short step beside its long one.
    excess = np.pad(np.where(steps > 0, steps - usual, 0), 1)
    lasting = excess[1:-1] + np.minimum(np.minimum(excess[:-2], excess[2:]), 0)
    gaps = (excess[1:-1] > _JITTERS * jitter) & (lasting > usual / 2)
    return Breaks(_rows_after(gaps), (_GAPS,)) if gaps.any() else Breaks()


def _time_level(index: Any) -> int:
    """The level that is called time, or else the last of those that change most often."""
    for level, name in enumerate(index.names):
        if str(name).lower() in ("t", "time"):
            return level
    changes = [np.count_nonzero(np.diff(codes)) for codes in index.codes]
    return max(reversed(range(index.nlevels)), key=changes.__getitem__)


def _rows_after(between: NDArray[np.bool_]) -> frozenset[int]:
    return frozenset((np.flatnonzero(between) + 1).tolist())
