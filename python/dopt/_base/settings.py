"""The base of immutable settings: models, nonlinearities, domains and strategies."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

_T = TypeVar("_T")
_S = TypeVar("_S", bound="Setting")

if TYPE_CHECKING:
    from dataclasses import dataclass as setting
else:

    def setting(*, frozen: bool, kw_only: bool = False) -> Callable[[type[_T]], type[_T]]:
        """Generate only __init__: `Setting` has the rest, and generating it slows the import."""
        return dataclasses.dataclass(kw_only=kw_only, eq=False, repr=False)


__all__ = ["SAVED_KINDS", "Setting", "saved", "setting"]


class Setting:
    """A frozen dataclass that compares, prints and pickles by its fields, arrays included."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__ or name not in self.__dataclass_fields__:
            raise dataclasses.FrozenInstanceError(f"cannot set {name}: settings are immutable")
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot delete {name}: settings are immutable")

    def _set(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _key(self) -> tuple[object, ...]:
        return tuple(
            (value.shape, (value + 0.0).tobytes()) if isinstance(value, np.ndarray) else value
            for value in self._fields().values()
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={value!r}"
            for field in sorted(dataclasses.fields(self), key=lambda field: field.name[0] == "_")
            if isinstance(value := getattr(self, field.name), np.ndarray) or value != field.default
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        return self._fields()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        type(self).__init__(self, **fields)


SAVED_KINDS: dict[str, type[Setting]] = {}


def saved(kind: type[_S], name: str | None = None) -> type[_S]:
    """Let files hold this setting. Its name, by default the class's, and its fields' are format."""
    SAVED_KINDS[name or kind.__name__] = kind
    return kind
