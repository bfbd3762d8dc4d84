"""Checks of single arguments, and the size limits."""

from __future__ import annotations

import math
import numbers
import operator
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

MOST_CHANNELS = 20_000  # units, regressors, and steps of delay
MOST_BYTES = 16 * 2**30  # of any one result
LARGEST_COUNT = 2**63 - 1

_NO_NUMBERS = (bool, np.timedelta64)  # though both count as integers

_T = TypeVar("_T")


def count(name: str, value: Any, least: int = 0, most: int = LARGEST_COUNT) -> int:
    if isinstance(value, _NO_NUMBERS) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {number}")
    if number > most:
        raise ValueError(f"{name} must be at most {most}, got {number}")
    return number


def real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = _scalar(value)
    if isinstance(value, _NO_NUMBERS) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if (isinstance(value, int) and abs(value) > 1e308) or not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def _scalar(array: Any) -> Any:
    """Without dropping a unit, as `item` does from NumPy's times and from `quantities`."""
    pure = getattr(array, "simplified", array)
    if array.dtype.kind in "mM" or getattr(pure, "dimensionality", None):
        return array
    return pure.item()


def positive(name: str, value: Any) -> float:
    if (number := real(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, got {number}")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {choices}, got {value!r}")
    return choices[choices.index(value)]


def instance(name: str, value: Any, kind: type[_T]) -> _T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, got {type(value).__name__}")
    return value


def upper_tail(level: Any) -> float:
    """The probability above a central interval of this level."""
    if not 0 < (level := real("level", level)) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level}")
    return float(1 - level) / 2


def record_limit(record: Any) -> int:
    """How many steps to keep: True is all, and False none."""
    if isinstance(record, bool | np.bool_):
        return LARGEST_COUNT if record else 0
    return count("record", record)


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        message = f"seed must be None, a non-negative integer or a Generator, got {seed!r}"
        raise type(error)(message) from None


def core_seed(seed: Seed, stream: int) -> int:
    """A 64-bit seed. Streams keep a network's noise apart from stimuli under the same seed."""
    return int(generator(seed).integers(2**64, size=stream + 1, dtype=np.uint64)[stream])


def _gibibytes(n_values: int) -> str:
    return f"{8 * n_values / 2**30:,.1f} GiB"


def affordable(what: str, n_values: int) -> None:
    if 8 * n_values > MOST_BYTES:
        raise ValueError(
            f"{what} would need {_gibibytes(n_values)} of memory; the limit is "
            f"{_gibibytes(MOST_BYTES // 8)}"
        )


def within_size_limits(n_units: int, n_regressors: int, input_delay: int = 0) -> None:
    d, m = n_units, n_regressors
    if max(d, m, input_delay) > MOST_CHANNELS:
        n_values = m * m // 2 + 2 * d * m + d * d + input_delay * m
        raise ValueError(
            f"n_units, n_regressors and input_delay are limited to {MOST_CHANNELS:,} each, got "
            f"{d:,}, {m:,} and {input_delay:,}, which would need {_gibibytes(n_values)} of memory"
        )
