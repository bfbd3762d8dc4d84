"""The numbers in a setting: a scalar, or one value for each channel."""

from typing import Any

import numpy as np

from dopt._base.typing import Array
from dopt._intake import arrays


def frozen(array: Array) -> Array:
    array = array.copy()
    array.flags.writeable = False
    return array


def parameter(name: str, value: Any, *, allow_infinite: bool = False) -> float | Array:
    """Convert to a float, or to a read-only vector of one value per channel."""
    array = arrays.floats(name, value) if allow_infinite else arrays.finite(name, value)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a scalar or a vector, got shape {array.shape}")
    return frozen(array) if array.ndim else float(array)


def require(name: str, value: Any, holds: Any, expected: str) -> None:
    """Fail on the first channel of a parameter for which `holds` is false."""
    if not np.all(holds):
        channel = int(np.argmin(holds))
        got = np.broadcast_to(value, np.shape(holds)).flat[channel]
        where = f" at channel {channel}" if np.ndim(holds) else ""
        raise ValueError(f"{name} must be {expected}, got {got}{where}")


def same_length(**parameters: Any) -> None:
    lengths = {name: len(value) for name, value in parameters.items() if np.ndim(value)}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"{' and '.join(lengths)} must have the same length, got {lengths}")
