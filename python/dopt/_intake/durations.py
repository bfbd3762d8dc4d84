"""Arguments that are a length of time."""

import datetime
from typing import Any

import numpy as np

from dopt._base import checks
from dopt._base.optional import is_instance
from dopt._intake import measures


def seconds(argument: str, value: Any) -> float:
    """A positive time: in seconds if it has a unit, and as it stands if it is a bare number."""
    if type(value) is float:
        return checks.positive(argument, value)
    if is_instance(value, "xarray", "DataArray"):
        value = value.data
    number, measure = measures.split(value)
    if measure:
        return checks.positive(
            argument, measure.to(argument, number, "s", "or another unit of time")
        )
    if is_instance(value, "astropy.time", "TimeDelta"):
        return checks.positive(argument, value.sec)
    if (span := _as_timedelta64(value)) is None:
        return checks.positive(argument, value)
    if np.isnat(span) or np.datetime_data(span.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{argument} must be a time of fixed length, got {value!r}")
    return checks.positive(argument, span / np.timedelta64(1, "s"))


def _as_timedelta64(value: Any) -> Any:
    """None for what is no time span, and NaT for one of no fixed length."""
    if is_instance(value, "pyarrow", "DurationScalar"):
        return np.timedelta64(value.value, value.type.unit)
    if is_instance(value, "pandas", "Timedelta"):  # which, unlike a timedelta, has nanoseconds
        return value.to_timedelta64()
    if is_instance(value, "pandas.tseries.offsets", "BaseOffset"):  # the freq of an index
        try:
            return np.timedelta64(value.nanos, "ns")
        except ValueError:
            return np.timedelta64("NaT", "s")
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    is_span = isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "m"
    return value[()] if is_span and value.ndim == 0 else None
