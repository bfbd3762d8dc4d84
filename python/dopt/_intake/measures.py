"""Physical units, called measures here since a unit is a cell, and when two of them convert.

A channel's measure is kept as its name, which any of the libraries may have written.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from dopt._base.optional import is_instance
from dopt._base.typing import Array
from dopt._intake import unit_libraries
from dopt._intake.unit_libraries import Library, plain_spelling


class _Degree(NamedTuple):
    """A scale of temperature. Only pint says whether a value is a reading or a difference."""

    size: float  # in kelvin
    zero: float
    is_difference: bool | None = None


_KELVIN, _CELSIUS, _FAHRENHEIT = (1, 0), (1, 273.15), (5 / 9, 459.67 * 5 / 9)
_DEGREES = {
    "°C": _Degree(*_CELSIUS, False),
    "°F": _Degree(*_FAHRENHEIT, False),
    "Δ°C": _Degree(*_CELSIUS, True),
    "Δ°F": _Degree(*_FAHRENHEIT, True),
    **dict.fromkeys(["degC", "deg_C"], _Degree(*_CELSIUS)),
    **dict.fromkeys(["degF", "deg_F"], _Degree(*_FAHRENHEIT)),
}
_ANGLE = re.compile(r"\b([mu]?rad|deg|rpm|rps|turn|revolution|cycle)\b")
_RATE = re.compile(r"Hz$|^1/")


class _MismatchError(Exception):
    """Says why two measures do not convert."""


class Measure(NamedTuple):
    name: str
    library: Library | None = None  # None if only the name is known
    unit: Any = None  # the library's own

    def to(
        self, argument: str, values: Array, target: str | None, why: str = "like the rest"
    ) -> Array:
        if target is None or target == self.name:
            return values
        try:
            return _converted(self, values, target)
        except _MismatchError as reason:
            message = f"{argument} must be in {target}, {why}, got {self.name}, {reason}"
            raise ValueError(message) from None


def _converted(measure: Measure, values: Array, target: str) -> Array:
    if measure.name in _DEGREES or target in _DEGREES:
        return _as_temperature(measure, values, target)
    names = plain_spelling(measure.name), plain_spelling(target)
    if any(_ANGLE.search(one) and _RATE.search(other) for one, other in (names, names[::-1])):
        raise _MismatchError(
            "which does not convert to it: a cycle may be a turn or a radian, and the two "
            "differ by 2π"
        )
    return _rescaled(measure, values, target)


def _rescaled(measure: Measure, values: Array, target: str) -> Array:
    if plain_spelling(measure.name) == plain_spelling(target):
        return values
    converted = unit_libraries.converted(
        values, measure.name, target, measure.library, measure.unit
    )
    if converted is None:
        raise _MismatchError("which does not convert to it")
    return converted


def _as_temperature(measure: Measure, values: Array, target: str) -> Array:
    """By way of kelvin. Either side may settle whether the offset between the scales counts."""
    ours, theirs = (_DEGREES.get(name, _Degree(*_KELVIN)) for name in (measure.name, target))
    kelvins = values if measure.name in _DEGREES else _rescaled(measure, values, "K")
    per_kelvin = 1 if target in _DEGREES else _rescaled(Measure("K"), np.ones(()), target)
    kinds = {ours.is_difference, theirs.is_difference} - {None}
    if len(kinds) == 2:
        raise _MismatchError(
            "which does not convert to it: one is a temperature, and the other a difference"
        )
    if not kinds and ours.zero != theirs.zero:
        raise _MismatchError(
            "and neither says whether it is a temperature or a difference of temperatures, "
            "which convert differently. Convert it yourself"
        )
    offset = (ours.zero - theirs.zero) / theirs.size if kinds == {False} else 0
    return np.asarray((kelvins * (ours.size / theirs.size) + offset) * per_kelvin)


def split(value: Any) -> tuple[Any, Measure | None]:
    """A quantity's bare numbers and its measure. Anything else comes back as it is."""
    if is_instance(value, "xarray", "DataArray"):
        numbers, measure = split(value.data)
        return value.copy(deep=False, data=numbers) if measure else value, measure
    if (parts := unit_libraries.taken_apart(value)) is None:
        return value, None
    numbers, name, library, unit = parts
    return numbers, Measure(name or "dimensionless", library, unit)


def are_alike(first: str, second: str) -> bool:
    """Whether a number means the same in both, as in µV and uV, or in Hz and 1/s."""
    if first == second:
        return True
    probe = np.array([0.0, 1.0])
    try:
        return np.allclose(_converted(Measure(second), probe, first), probe, rtol=1e-12, atol=0)
    except _MismatchError:
        return False


def more_telling(known: str, given: str) -> str:
    """The known name, unless the given one settles whether it is a temperature or a difference."""
    is_open = known in _DEGREES and _DEGREES[known].is_difference is None
    settles = given in _DEGREES and _DEGREES[given].is_difference is not None
    if is_open and settles and _DEGREES[known].size == _DEGREES[given].size:
        return given
    return known


def implied_by_difference(name: str, known: str | None) -> str:
    """A channel's measure, given that of a step or a spread: 1 K or 1 Δ°C goes with bounds in °C.

    A step in Δ°C leaves open whether the channel itself holds temperatures or differences.
    """
    if known and are_alike(plain_spelling(known), plain_spelling(name)):
        return known
    return name.replace("Δ°", "deg") if name in _DEGREES else name
