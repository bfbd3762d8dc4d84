"""The one way in: whatever holds numbers becomes float64, and its labels are set beside it."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dopt._base.optional import if_imported
from dopt._base.typing import Array
from dopt._intake import measures, tables
from dopt._intake.labels import LOOSE, UNLABELLED, Labels, arrangement, labels_from, merged
from dopt._intake.measures import Measure

_BARE = {float, int, bool, np.ndarray, type(None), *np.sctypeDict.values()}


class Reading(NamedTuple):
    values: Array
    names: Labels = UNLABELLED  # along the channels
    measures: Sequence[Measure | None] = ()  # of each channel, or one for all
    index: Any = None  # along the rows of a table

    @property
    def labels(self) -> Labels:
        if not self.measures:
            return self.names
        return replace(self.names, measures=tuple(one and one.name for one in self.measures))


def read(name: str, value: Any, *, across: bool) -> Reading:
    """With `across`, a vector has one value for each channel; without, it is one channel's."""
    if is_bare(value):
        return Reading(_floats(name, value))
    if isinstance(value, list | tuple):
        return _read_entries(name, value, across)
    value, measure = measures.split(value)
    if measure:
        return read(name, value, across=across)._replace(measures=[measure])
    if (table := tables.opened(name, value)) is not None:
        return _read_table(name, table, across)
    if isinstance(value, if_imported("numpy.ma", "MaskedArray") or ()):
        mask = np.ma.getmaskarray(value)
        value = np.where(mask, np.nan, _floats(name, np.array(value.data)))
    return Reading(_floats(name, value))


def conformed(name: str, reading: Reading, known: Labels) -> tuple[Array, Labels]:
    """The values in the known order and measures, and all that is then known of the channels.

    The channels lie along the last axis, unless there is only one.
    """
    values, given = reading.values, reading.measures
    if not given and (reading.names is UNLABELLED or reading.names == known):
        return values, known
    if (order := arrangement(name, known, reading.names)) is not None:
        values = np.ascontiguousarray(values[..., order])
        given = [given[k] for k in order] if len(given) > 1 else given
    width = max(len(given), len(known.measures or ())) if given else 0
    if width > 1 and values.shape[-1:] != (width,):
        return values, known  # for the check of its shape to refuse
    names = []
    for channel in range(width):
        measure, target = given[channel % len(given)], known.measure(channel)
        names.append(target or (measure and measure.name))
        if measure and target not in (None, measure.name):
            part = (..., channel) if width > 1 else (...,)
            values = values.copy() if values is reading.values else values
            values[part] = measure.to(name, values[part], target)
    return values, merged(name, known, replace(reading.names.reordered(order), measures=(*names,)))


def is_bare(value: Any) -> bool:
    """Whether it is numbers alone, without labels, measures or a mask."""
    if not isinstance(value, list | tuple):
        return type(value) in _BARE
    kinds = set(map(type, value)) - _BARE
    return not kinds or (
        kinds <= {list, tuple} and (not measures.may_be_around() or all(map(is_bare, value)))
    )


def _read_entries(name: str, entries: Sequence[Any], across: bool) -> Reading:
    parts = [
        Reading(np.array(np.nan)) if _is_missing(entry) else read(name, entry, across=True)
        for entry in entries
    ]
    if across and all(part.values.ndim == 0 for part in parts):
        each = [part.measures[0] if part.measures else None for part in parts]
        return Reading(np.array([part.values for part in parts]), measures=each * any(each))
    known, rows = UNLABELLED, []
    for part in parts:
        row, known = conformed(name, part, known)
        rows.append(row)
    # Later rows have been converted to the measures of the first that has any.
    first = next((part for part in parts if part.measures), parts[0])
    order = arrangement(name, known, first.names) if len(first.measures) > 1 else None
    kept = first.measures if order is None else [first.measures[k] for k in order]
    return Reading(_floats(name, rows), replace(known, measures=None), kept)


def _read_table(name: str, table: tables.Table, across: bool) -> Reading:
    if table.is_series:
        column = read(name, table.columns[0], across=across)
        if across:
            return (
                column if table.index is None else column._replace(names=labels_from(table.index))
            )
        key = table.keys[0]
        named = key is not None and column.values.ndim == 1
        return column._replace(names=Labels((key,), None, LOOSE) if named else UNLABELLED)
    values, each = np.empty((table.n_rows, len(table.columns))), []
    for j, (key, entries) in enumerate(zip(table.keys, table.columns, strict=True)):
        column = read(f"column {key!r} of {name}", entries, across=False)
        if column.values.ndim != 1:
            raise TypeError(f"column {key!r} of {name} must hold real numbers, got sequences")
        values[:, j] = column.values
        each.append(column.measures[0] if column.measures else None)
    return Reading(values, labels_from(table.keys), each * any(each), table.index)


def _floats(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array, got ragged rows") from None
    if array.dtype.kind == "O" and value is not None:
        array = np.reshape([_number(name, entry) for entry in array.flat], array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {_describe(value, array.dtype.kind)}")
    array = np.asarray(array, dtype=np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def _is_missing(entry: Any) -> bool:
    return entry is None or entry is if_imported("pandas", "NA")


def _number(name: str, entry: Any) -> float:
    if _is_missing(entry):
        return np.nan
    if not isinstance(entry, numbers.Real | np.bool_) or isinstance(entry, np.timedelta64):
        raise TypeError(f"{name} must hold real numbers, got {_describe(entry, 'O')}")
    try:
        return float(entry)
    except OverflowError:
        raise ValueError(f"{name} must be finite, got a number too large for a float") from None


def _describe(value: object, kind: str) -> str:
    if kind in "US" or isinstance(value, str):
        return f"text ({value!r})" if isinstance(value, str) else "text"
    return tables.NOT_NUMBERS.get(kind, f"a value of type {type(value).__name__}")
