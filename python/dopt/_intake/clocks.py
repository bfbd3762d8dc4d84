"""Time in a pandas index, however it is stored: by NumPy or Arrow, as objects or as text."""

import datetime
import re
from typing import Any

import numpy as np

from dopt._base.optional import optional_import

_ISO_STAMP = r"\s*(\d{4}[-/]\d\d|\d{8}T\d)"  # the year first, so that there is one way to read it
_SPAN = r"\s*(-?\d+ days? \+?)?\d+:\d\d:\d\d(\.\d+)?\s*$"  # or a time of day
_DATE_OR_TIME = r"\s*(\d{1,4}[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4}\b|\d+:\d\d\b)"
_SAMPLE = 9  # entries, from which to tell what an index of objects holds
_MOST_UNREAD = 0.1  # the share of entries, such as a footer, that may be no time


def as_time(index: Any) -> Any:
    """The index as stamps (in UTC, if they have a zone), spans or periods; else as it is."""
    pd = optional_import("pandas", "pandas")
    if isinstance(index, pd.DatetimeIndex):
        return index if index.tz is None else index.tz_convert("UTC")
    if isinstance(index, pd.TimedeltaIndex | pd.PeriodIndex) or index.dtype.kind in "biuf":
        return index
    if index.dtype.kind in "mM" and hasattr(index.dtype, "pyarrow_dtype"):
        return as_time(pd.Index(index.array.__arrow_array__().to_pandas(date_as_object=False)))
    sample, entries = _sample(index), index.astype(object)
    if stamps := _most(sample, (datetime.date, np.datetime64), _ISO_STAMP):
        times = pd.to_datetime(entries, utc=True, format="ISO8601", errors="coerce")
        times = times if any(map(_has_zone, stamps)) else times.tz_localize(None)
    elif _most(sample, (datetime.timedelta, np.timedelta64), _SPAN):
        times = pd.to_timedelta(entries, errors="coerce")
    elif _most(sample, (datetime.time,)):
        times = pd.to_timedelta(entries.astype(str), errors="coerce")
    elif _most(sample, (pd.Period,)):
        times = pd.Index(entries.tolist())
    else:
        return index
    return times if np.mean(times.isna() & ~index.isna()) <= _MOST_UNREAD else index


def with_level(index: Any, level: int, clock: Any) -> Any:
    """The index with this level replaced."""
    if index.nlevels == 1:
        return clock
    levels = [clock if k == level else index.get_level_values(k) for k in range(index.nlevels)]
    return type(index).from_arrays(levels)


def looks_like_time(index: Any) -> bool:
    """Whether it is text such as 03/04/2025, which has more than one reading."""
    return bool(_most(_sample(index), (), _DATE_OR_TIME))


def _sample(index: Any) -> list[Any]:
    present = index.dropna()
    return list(present[:: max(len(present) // _SAMPLE, 1)])


def _most(sample: list[Any], kinds: tuple[type, ...], pattern: str = "(?!)") -> list[Any]:
    """The entries that are of these kinds or are text of this pattern, if most are."""
    found = [
        entry
        for entry in sample
        if (re.match(pattern, entry) if isinstance(entry, str) else isinstance(entry, kinds))
    ]
    return found if 2 * len(found) > len(sample) else []


def _has_zone(stamp: Any) -> bool:
    if isinstance(stamp, str):
        return bool(re.search(r"[T ]\d[\d:.]* ?[Z+-]", stamp.strip()))
    return getattr(stamp, "tzinfo", None) is not None
