"""Arrays of the shape that a call needs, or an error that says why not."""

from typing import Any

import numpy as np

from dopt._base.typing import Array
from dopt._intake.measures import are_alike
from dopt._intake.reading import read


def floats(name: str, value: Any) -> Array:
    """An aligned, contiguous array, with NaN for what is masked or missing. Labels are dropped."""
    return read(name, value, across=False).values


def finite(name: str, value: Any) -> Array:
    array = floats(name, value)
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(f"{name} must be finite, got {array[index]}{where}")
    return array


def pure_numbers(name: str, value: Any, meaning: str) -> Array:
    """Finite numbers that have no physical unit. Dropping one would change their meaning."""
    reading = read(name, value, across=False)
    values = finite(name, reading.values)
    for measure in filter(None, reading.measures):
        if not are_alike("dimensionless", measure.name):
            raise ValueError(f"{name} must be in {meaning}, without a unit, got {measure.name}")
    return values


def vector(name: str, value: Any, size: int) -> Array:
    """Convert one step's values; a single row will do, and a scalar for a single channel."""
    return as_vector(name, floats(name, value), size)


def as_vector(name: str, array: Array, size: int) -> Array:
    if array.shape not in ((size,), (1, size)) and not (size == 1 and array.ndim == 0):
        raise ValueError(f"{name} must have shape ({size},), got {array.shape}")
    return array.reshape(size)


def rows(name: str, value: Any, width: int) -> Array:
    """Convert values that have time along axis 0; a vector will do for a single channel."""
    return as_rows(name, floats(name, value), width)


def as_rows(name: str, array: Array, width: int) -> Array:
    if array.ndim == 1 and (width == 1 or array.size == 0):
        return array.reshape(len(array), width)
    if array.ndim == 2 and array.shape[1] == width:
        return array
    hint = ""
    if array.ndim == 2 and array.shape[0] == width:
        hint = ". It looks transposed: time runs along axis 0"
    elif array.ndim == 2 and array.shape[1] == width + 1:
        hint = ". If one column is a time or an index, leave it out"
    elif array.ndim == 3:
        hint = ". If its first axis counts trials, use fit_trials(model, zip(inputs, responses))"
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
