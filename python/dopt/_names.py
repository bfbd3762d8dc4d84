"""Channel names: the user's own, from arguments or from pandas, or else numbered ones."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from dopt import _arrays
from dopt._model import Model


class Names(NamedTuple):
    """The names that were given; None where none were."""

    units: tuple[str, ...] | None = None
    inputs: tuple[str, ...] | None = None

    def completed(self, units: tuple[str, ...] | None, inputs: tuple[str, ...] | None) -> "Names":
        return Names(self.units or units, self.inputs or inputs)

    def of_units(self, model: Model) -> tuple[str, ...]:
        return self.units or tuple(f"r{i}" for i in range(model.n_units))

    def of_inputs(self, model: Model) -> tuple[str, ...]:
        return self.inputs or tuple(f"u{i}" for i in range(model.n_inputs))

    def of_regressors(self, model: Model) -> list[tuple[str, str, int]]:
        """The matrix, source and lag in steps of each regressor, in x's order."""
        unit_lags = range(model.unit_lags, 0, -1)
        input_lags = reversed(range(model.input_delay, model.input_delay + model.input_lags))
        return [
            *[("bias", "bias", 0)] * model.intercept,
            *[("F", name, lag) for lag in unit_lags for name in self.of_units(model)],
            *[("B", name, lag) for lag in input_lags for name in self.of_inputs(model)],
        ]

    def regressor_labels(self, model: Model) -> list[str]:
        return [
            source if matrix == "bias" else f"{source}[{at_lag(lag)}]"
            for matrix, source, lag in self.of_regressors(model)
        ]


def at_lag(lag: int) -> str:
    return f"t-{lag}" if lag else "t"


def checked_names(argument: str, names: Any, size: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise TypeError(f"{argument} must be a sequence of {size} names, got {names!r}")
    texts = tuple(map(str, names))
    if len(texts) != size:
        raise ValueError(f"{argument} must have {size} names, got {len(texts)}")
    return texts


def column_names(table: Any) -> tuple[str, ...] | None:
    """The names of a frame's columns or of a series; pandas' default numbers are no names."""
    if not _arrays.is_pandas(table):
        return None
    if table.ndim == 1:
        return None if table.name is None else (str(table.name),)
    return _labels(table.columns)


def step_names(values: Any) -> tuple[str, ...] | None:
    """The names in a series that is one step."""
    return _labels(values.index) if _arrays.is_pandas(values) and values.ndim == 1 else None


def in_order(argument: str, values: Any, names: tuple[str, ...] | None, *, step: bool) -> Any:
    """Put a frame's columns, or the entries of a series that is one step, in the known order."""
    if names is None or not _arrays.is_pandas(values) or values.ndim != (1 if step else 2):
        return values
    index = values.index if step else values.columns
    given = tuple(map(str, index))
    if given == names or (_labels(index) is None and sorted(given) != sorted(names)):
        return values
    if sorted(given) != sorted(names) or len(set(names)) < len(names):
        raise ValueError(f"{argument} must have the channels {list(names)}, got {list(given)}")
    order = [given.index(name) for name in names]
    return values.iloc[order] if step else values.iloc[:, order]


def _labels(index: Any) -> tuple[str, ...] | None:
    labels = list(index)
    return None if labels == list(range(len(labels))) else tuple(map(str, labels))
