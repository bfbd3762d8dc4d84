"""Turns what users pass into float64 arrays, or says why it cannot be."""

import numbers
from typing import Any

import numpy as np

from dopt._base.optional import if_imported
from dopt._base.typing import Array

_NOT_NUMBERS = {"M": "time stamps", "m": "time spans", "c": "complex numbers"}


def is_pandas(value: object) -> bool:
    kinds = if_imported("pandas", "DataFrame"), if_imported("pandas", "Series")
    return None not in kinds and isinstance(value, kinds)


def floats(name: str, value: Any) -> Array:
    """Convert to an aligned, contiguous array, with NaN for what is masked or missing."""
    if is_pandas(value):
        value = _from_pandas(name, value)
    elif _has_mask(value):
        masked = np.ma.array(value)
        value = np.where(np.ma.getmaskarray(masked), np.nan, floats(name, np.array(masked.data)))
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


def finite(name: str, value: Any) -> Array:
    array = floats(name, value)
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(f"{name} must be finite, got {array[index]}{where}")
    return array


def vector(name: str, value: Any, size: int) -> Array:
    """Convert one step's values; a scalar will do for a single channel."""
    array = floats(name, value)
    if array.shape != (size,) and not (size == 1 and array.ndim == 0):
        raise ValueError(f"{name} must have shape ({size},), got {array.shape}")
    return array.reshape(size)


def rows(name: str, value: Any, width: int) -> Array:
    """Convert values that have time along axis 0; a vector will do for a single channel."""
    array = floats(name, value)
    if array.ndim == 1 and (width == 1 or array.size == 0):
        return array.reshape(len(array), width)
    if array.ndim == 2 and array.shape[1] == width:
        return array
    hint = ""
    if array.ndim == 2 and array.shape[0] == width:
        hint = ". It looks transposed: time runs along axis 0"
    elif array.ndim == 2 and array.shape[1] == width + 1:
        hint = ". If one column is a time or an index, leave it out"
    raise ValueError(f"{name} must have shape (steps, {width}), got {array.shape}{hint}")


def per_channel(name: str, value: Any, size: int) -> Array:
    """Broadcast a scalar, or check a vector, to one value per channel."""
    array = floats(name, value)
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape != (size,):
        raise ValueError(f"{name} must be a scalar or have shape ({size},), got {array.shape}")
    return array


def square_or_diagonal(name: str, value: Any, size: int) -> Array:
    """Convert to shape (size, size), or to (size, 1) for a scalar or vector: a diagonal."""
    array = finite(name, value)
    if array.shape in ((), (size,)):
        return per_channel(name, array, size)[:, None]
    if array.shape != (size, size):
        raise ValueError(
            f"{name} must be a scalar or have shape ({size},) or ({size}, {size}), "
            f"got {array.shape}"
        )
    return array


def _has_mask(value: object) -> bool:
    masked = if_imported("numpy.ma", "MaskedArray")
    entries = value if isinstance(value, list | tuple) else (value,)
    return masked is not None and any(isinstance(entry, masked) for entry in entries)


def _from_pandas(name: str, table: Any) -> Array:
    if table.ndim == 2:
        out = np.empty(table.shape)
        for j, label in enumerate(table.columns):
            out[:, j] = _from_pandas(f"column {label!r} of {name}", table.iloc[:, j])
        return out
    if table.dtype.kind in "biuf":
        return np.asarray(table.to_numpy(dtype=np.float64, na_value=np.nan))
    if table.dtype.kind in _NOT_NUMBERS:
        raise TypeError(f"{name} must hold real numbers, got {_NOT_NUMBERS[table.dtype.kind]}")
    return floats(name, table.to_numpy(dtype=object))


def _number(name: str, entry: Any) -> float:
    if entry is None or entry is if_imported("pandas", "NA"):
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
    return _NOT_NUMBERS.get(kind, f"a value of type {type(value).__name__}")
