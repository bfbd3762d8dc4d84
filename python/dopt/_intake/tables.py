"""Takes apart the tables and series of pandas, Dask, xarray, pynapple and, by narwhals, others.

Nothing here imports a package before the user has.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dopt._base.optional import if_imported, is_instance

NOT_NUMBERS = {"M": "time stamps", "m": "time spans", "c": "complex numbers"}


class Table(NamedTuple):
    columns: Sequence[Any]  # each an array, a list or a quantity
    keys: Sequence[Any]  # of the columns; a series has its name, or None
    n_rows: int
    is_series: bool
    index: Any = None  # pandas', if it has one


def opened(name: str, value: Any) -> Table | None:
    """None for what is no table."""
    if (frame := as_pandas(value)) is not None:
        if frame.ndim == 1:
            return Table([_pandas_column(name, frame)], [frame.name], len(frame), True, frame.index)
        return Table(_pandas_columns(name, frame), frame.columns, len(frame), False, frame.index)
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    is_known = packages & {"polars", "pyarrow", "narwhals"} or hasattr(
        value, "__narwhals_dataframe__"
    )
    if not (is_known or hasattr(value, "columns")):
        return None
    if (table := _by_narwhals(name, value)) is None and hasattr(value, "columns"):
        keys, values = list(value.columns), np.asarray(value)
        if values.shape[1:] == (len(keys),):
            return Table(list(values.T), keys, len(values), False)
    return table


def as_pandas(value: Any) -> Any:
    """A pandas frame or series for whatever has an index, and None for the rest."""
    if is_instance(value, "pandas", "DataFrame", "Series"):
        return value
    if is_instance(value, "narwhals", "DataFrame", "Series"):
        return as_pandas(value.to_native())
    if is_instance(value, "dask.dataframe", "DataFrame", "Series"):
        return value.compute()
    if is_instance(value, "xarray", "Dataset") and len(value.sizes) == 1:
        return value.reset_coords(drop=True).to_dataframe()
    if is_instance(value, "xarray", "DataArray") and value.ndim in (1, 2):
        return value.to_pandas()
    if is_instance(value, "pynapple", "Tsd"):
        return value.as_series()
    return value.as_dataframe() if is_instance(value, "pynapple", "TsdFrame") else None


def preload() -> None:
    """Have narwhals import now what it would on first use, for the packages that are in use."""
    for package, maker in ("polars", "DataFrame"), ("pyarrow", "table"):
        if (make := if_imported(package, maker)) and package not in _preloaded:
            _by_narwhals(package, make({"x": [0, None]}))
            _preloaded.add(package)


_preloaded: set[str] = set()


def _pandas_columns(name: str, frame: Any) -> Sequence[Any]:
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in frame.dtypes):
        return list(frame.to_numpy(dtype=np.float64).T)
    return [_pandas_column(f"column {key!r} of {name}", column) for key, column in frame.items()]


def _pandas_column(name: str, column: Any) -> Any:
    if hasattr(column.array, "quantity"):  # pint-pandas
        return column.array.quantity
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind in NOT_NUMBERS:
        raise TypeError(f"{name} must hold real numbers, got {NOT_NUMBERS[column.dtype.kind]}")
    return column.tolist()


def _by_narwhals(name: str, value: Any) -> Table | None:
    import narwhals as nw

    if is_instance(value, "pyarrow", "Array"):
        value = if_imported("pyarrow", "chunked_array")([value])
    elif is_instance(value, "pyarrow", "RecordBatch"):
        value = if_imported("pyarrow", "table")(value)
    table = nw.from_native(value, allow_series=True, pass_through=True)

    def numbers(name: str, column: nw.Series[Any]) -> Any:
        if column.dtype.is_temporal():
            kind = NOT_NUMBERS["m" if column.dtype == nw.Duration else "M"]
            raise TypeError(f"{name} must hold real numbers, got {kind}")
        if column.dtype.is_numeric() or column.dtype == nw.Boolean:
            return column.cast(nw.Float64).to_numpy()
        return column.to_list()

    if isinstance(table, nw.LazyFrame):
        raise TypeError(f"{name} must hold its values, got a lazy frame: call collect() first")
    if isinstance(table, nw.Series):
        return Table([numbers(name, table)], [table.name or None], len(table), True)
    if not isinstance(table, nw.DataFrame):
        return None
    columns = [numbers(f"column {key!r} of {name}", table[key]) for key in table.columns]
    return Table(columns, table.columns, len(table), False)
