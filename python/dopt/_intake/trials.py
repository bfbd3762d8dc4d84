"""Recordings in, plain trials out."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.labels import Channels, Sizes
from dopt._intake.reading import Reading, is_bare, read
from dopt._intake.timeline import Breaks, breaks_in, pairing_doubts, timeline_of


class Recording(NamedTuple):
    """One pair of inputs and responses, which its index may divide into trials."""

    inputs: Array
    responses: Array
    starts: tuple[int, ...] = ()  # the rows, after the first, that begin a trial
    label: str = ""  # for error messages

    def trials(self) -> Iterator[slice]:
        return (slice(*ends) for ends in pairwise((0, *self.starts, len(self.inputs))))


class Intake:
    """Reads recordings of the same channels, and keeps what it learns of them on the way.

    Without `lagged`, no row depends on another, and their order in time does not matter.
    """

    def __init__(self, model: Sizes, channels: Channels, *, lagged: bool, use_index: bool) -> None:
        self._units = Axis(model.n_units, channels.units)
        self._inputs = Axis(model.n_inputs, channels.inputs)
        self._lagged = lagged
        self._use_index = checks.flag("use_index", use_index)
        self.remarks: list[str] = []  # for the summary

    @property
    def channels(self) -> Channels:
        return Channels(self._units.labels, self._inputs.labels)

    def recording(
        self, inputs: Any, responses: Any, argument: str = "inputs", label: str = ""
    ) -> Recording:
        u, r = self._rows(argument, inputs, responses)
        if len(u) != len(r):
            raise ValueError(
                f"{argument} and responses must have the same number of rows, got lengths "
                f"{len(u)} and {len(r)}"
            )
        if (names := self._inputs.labels.shown) and not np.isfinite(u).all():
            row, column = np.argwhere(~np.isfinite(u))[0]
            raise ValueError(
                f"{argument} must be finite, got {u[row, column]} at row {row}, column {column} "
                f"({names[column]!r}). fit_plant takes inputs with gaps"
            )
        return Recording(u, r, self._starts(argument, inputs, responses), label)

    def recordings(self, pairs: Any) -> list[Recording]:
        pairs = checked_pairs(pairs)
        found = []
        for k, (inputs, responses) in enumerate(pairs):
            label = f"trial {k}: " if len(pairs) > 1 else ""
            try:
                found.append(self.recording(inputs, responses, label=label))
            except (TypeError, ValueError) as error:
                raise type(error)(f"{label}{error}") from None
        return found

    def stimuli(self, inputs: Any) -> Recording:
        """Inputs alone."""
        u = self._inputs.rows("inputs", inputs)
        return Recording(u, np.empty((len(u), 0)), self._starts("inputs", inputs, None))

    def _rows(self, argument: str, inputs: Any, responses: Any) -> tuple[Array, Array]:
        if type(inputs) is type(responses) is np.ndarray and self._inputs.size:  # nothing to align
            plain = arrays.rows("responses", responses, self._units.size)
            return arrays.rows(argument, inputs, self._inputs.size), plain
        r = read("responses", responses, across=False)
        if self._inputs.size == 0 and (inputs is None or np.shape(inputs) == (0,)):
            u = Reading(np.empty((len(np.atleast_1d(r.values)), 0)))
        else:
            u = read(argument, inputs, across=False)
        self._refuse_swapped(argument, u, r)
        aligned = self._units.rows("responses", r)
        return self._inputs.rows(argument, u), aligned

    def _refuse_swapped(self, argument: str, inputs: Reading, responses: Reading) -> None:
        known = self._inputs.labels.shown, self._units.labels.shown
        given = inputs.names.shown, responses.names.shown
        if None not in given and given != known and given[::-1] == known:
            raise ValueError(
                f"{argument} and responses look swapped: expected the channels {known[0]} and "
                f"{known[1]}, got them in the other order"
            )

    def _starts(self, argument: str, inputs: Any, responses: Any) -> tuple[int, ...]:
        if not self._use_index or (is_bare(inputs) and is_bare(responses)):
            return ()
        lines = timeline_of(inputs), timeline_of(responses)
        found: Breaks = pairing_doubts(argument, *lines)
        if self._lagged:
            found |= breaks_in(lines[0]) | breaks_in(lines[1])
        for remark in (*found.doubts, *found.remarks):
            if remark not in self.remarks:
                self.remarks.append(remark)
                if remark in found.doubts:
                    warn(remark)
        return tuple(sorted(found.starts))


def checked_pairs(trials: Any) -> list[tuple[Any, Any]]:
    if not isinstance(trials, Iterable):
        raise TypeError(f"trials must be a list of (inputs, responses) pairs, got {trials!r}")
    pairs = list(trials)
    if not pairs:
        raise ValueError("trials must hold at least one (inputs, responses) pair, got none")
    for k, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(
                f"trials[{k}] must be a pair (inputs, responses), got a {type(pair).__name__}"
            )
    return pairs
