"""Channel names: the user's own, from arguments or from pandas, or else numbered ones."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from dopt._intake import arrays


class Sizes(Protocol):
    """As much of a model as the intake needs."""

    @property
    def n_units(self) -> int: ...
    @property
    def n_inputs(self) -> int: ...


class Names(NamedTuple):
    """The names that were given; None where none were."""

    units: tuple[str, ...] | None = None
    inputs: tuple[str, ...] | None = None

    def completed(self, units: tuple[str, ...] | None, inputs: tuple[str, ...] | None) -> "Names":
        return Names(self.units or units, self.inputs or inputs)

    def of_units(self, model: Sizes) -> tuple[str, ...]:
        return self.units or tuple(f"r{i}" for i in range(model.n_units))

    def of_inputs(self, model: Sizes) -> tuple[str, ...]:
        return self.inputs or tuple(f"u{i}" for i in range(model.n_inputs))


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
    if not arrays.is_pandas(table):
        return None
    if table.ndim == 1:
        return None if table.name is None else (str(table.name),)
    return _labels(table.columns)


def step_names(values: Any) -> tuple[str, ...] | None:
    """The names in a series that is one step."""
    return _labels(values.index) if arrays.is_pandas(values) and values.ndim == 1 else None


def in_order(argument: str, values: Any, names: tuple[str, ...] | None, *, step: bool) -> Any:
    """Put a frame's columns, or the entries of a series that is one step, in the known order."""
    if names is None or not arrays.is_pandas(values) or values.ndim != (1 if step else 2):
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
