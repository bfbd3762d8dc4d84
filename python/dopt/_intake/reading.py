"""The one way in: whatever holds numbers becomes float64, and its labels are set beside it."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dopt._base import checks
from dopt._base.optional import if_imported, is_instance
from dopt._base.typing import Array
from dopt._intake import measures, tables, unit_libraries
from dopt._intake.labels import LOOSE, UNLABELLED, Labels, arrangement, labels_from, merged
from dopt._intake.measures import Measure

_BARE = {float, int, bool, np.ndarray, type(None), *np.sctypeDict.values()}


class _TextError(Exception):
    """Raised on the first text met, for `read` to find the entry that is to blame."""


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
    try:
        return _read(name, value, across)
    except _TextError as error:
        raise TypeError(
            f"{name} must hold real numbers, got {_blame(value, *error.args)}"
        ) from None


def _read(name: str, value: Any, across: bool) -> Reading:
    if is_bare(value):
        return Reading(_floats(name, value))
    if isinstance(value, list | tuple):
        return _read_entries(name, value, across)
    value, measure = measures.split(value)
    if measure:
        return read(name, value, across=across)._replace(measures=[measure])
    if (table := tables.opened(name, value)) is not None:
        return _read_table(name, table, across)
    if (parts := _data_and_mask(value)) is not None:
        reading = read(name, parts[0], across=across)
        return reading._replace(values=np.where(parts[1], np.nan, reading.values))
    if (is_sparse := if_imported("scipy.sparse", "issparse")) and is_sparse(value):
        checks.affordable(f"{name}, as a dense array,", math.prod(value.shape))
        value = value.astype(np.result_type(value.dtype, np.float64)).toarray()
    return Reading(_floats(name, value))


def _data_and_mask(value: Any) -> tuple[Any, Any] | None:
    if is_instance(value, "astropy.utils.masked", "Masked"):
        return value.unmasked, value.mask
    if not is_instance(value, "numpy.ma", "MaskedArray"):
        return None
    data = value.data
    if is_instance(data, "quantities", "Quantity"):  # whose unit stays behind with the mask
        unit = value._dimensionality  # noqa: SLF001
        data = if_imported("quantities", "Quantity")(data.magnitude, unit)
    elif data.dtype.kind == "O":  # what is masked need not be a number
        data = value.filled(np.nan)
    return data, np.ma.getmaskarray(value)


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
        own = measure.name if measure else None
        names.append(measures.more_telling(target, own) if target and own else target or own)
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
        kinds <= {list, tuple} and (not unit_libraries.may_be_around() or all(map(is_bare, value)))
    )


def _read_entries(name: str, entries: Sequence[Any], across: bool) -> Reading:
    parts = [
        Reading(np.array(np.nan)) if _is_missing(entry) else _read(name, entry, True)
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
    if array.dtype.kind in "UST":
        raise _TextError(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {_describe(value, array.dtype.kind)}")
    array = np.asarray(array, dtype=np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def _is_missing(entry: Any) -> bool:
    return entry is None or entry is if_imported("pandas", "NA")


def _number(name: str, entry: Any) -> float:
    if _is_missing(entry):
        return np.nan
    if isinstance(entry, str | bytes):
        raise _TextError(entry)
    if not isinstance(entry, numbers.Real | np.bool_) or isinstance(entry, np.timedelta64):
        raise TypeError(f"{name} must hold real numbers, got {_describe(entry, 'O')}")
    try:
        return float(entry)
    except OverflowError:
        raise ValueError(f"{name} must be finite, got a number too large for a float") from None


def _describe(value: object, kind: str) -> str:
    return tables.NOT_NUMBERS.get(kind, f"a value of type {type(value).__name__}")


def _blame(value: Any, met: Any) -> str:
    """One entry that is no number makes a whole column text when a file is read. Find that one."""
    texts = list(_texts(value)) or list(_texts(met))
    if not texts:
        return "text"
    place, text = next((found for found in texts if not _spells_a_number(found[1])), texts[0])
    where = f" at position {place[0] if len(place) == 1 else place}" if place else ""
    if _spells_a_number(text):
        return f"text ({text!r}){where}. Convert it to numbers, as astype(float) does"
    return f"text ({text!r}){where}. A missing value should be NaN, and time should be the index"


def _texts(value: Any, place: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], Any]]:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "OUST":
        value = value.tolist()
    if isinstance(value, str | bytes):
        yield place, value
    elif isinstance(value, list | tuple):
        for k, entry in enumerate(value):
            yield from _texts(entry, (*place, k))


def _spells_a_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
