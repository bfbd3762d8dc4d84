"""The quantities of pint, quantities and astropy. None is imported before the user has done so."""

import contextlib
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dopt._base.optional import if_imported, is_instance
from dopt._base.typing import Array

_RESPELLINGS = (
    (r"[\u00b5\u03bc]", "u"),  # micro has two code points, and so has ohm
    (r"[\u03a9\u2126]|Ohm", "ohm"),
    (r"Δ?°C|deg_?C", "K"),  # the size of a degree, which is all that counts in a product
    (r"Δ?°[FR]|deg_?[FR]", "degR"),
    (r"\bct\b", "count"),
    (r"\b([mu]?)L\b", r"\1l"),
    (r" / ", "/"),
    (r"(?<=[A-Za-z])(\d+\b|\(\d+/\d+\))", r"**\1"),  # astropy writes m2 and Hz(1/2)
    (r"^(?=\D)(.*)", lambda name: name[1].replace(" ", "*")),  # but leave a factor, as in 10 m
    (r"^dimensionless$", ""),
)


class Library(NamedTuple):
    parse: Callable[[str], Any]
    convert: Callable[[Array, Any, Any], Any]  # numbers, from one of its units to another

    def units(self, name: str) -> Iterator[Any]:
        """What it takes this name for, as it stands and plainly spelled."""
        for spelling in dict.fromkeys([name, plain_spelling(name)]):
            try:
                unit = self.parse(spelling)
            except Exception:  # each library has errors of its own
                continue
            yield unit


def _pint(quantity: Any) -> Library:
    """Each of its registries has a class of quantities."""
    return Library(lambda name: quantity(1, name).units, lambda x, a, b: quantity(x, a).m_as(b))


def _quantities(quantity: Any) -> Library:
    return Library(lambda name: quantity(1, name).units, lambda x, a, b: (x * a).rescale(b))


def _astropy(quantity: Any) -> Library:
    return Library(lambda name: quantity(1, name).unit, lambda x, a, b: a.to(b, x))


# pint comes last, since its first use without a registry of the user's takes a while.
_LIBRARIES = {"quantities": _quantities, "astropy.units": _astropy, "pint": _pint}


def _imported() -> Iterator[Library]:
    for module, library in _LIBRARIES.items():
        if quantity := if_imported(module, "Quantity"):
            yield library(quantity)


def may_be_around() -> bool:
    return any(if_imported(module, "Quantity") for module in _LIBRARIES)


def taken_apart(value: Any) -> tuple[Any, str, Library, Any] | None:
    """A quantity's numbers, the name of its unit, its library and the unit; else None."""
    if is_instance(value, "pint", "Quantity"):
        return value.magnitude, f"{value.units:~C}", _pint(type(value)), value.units
    if is_instance(value, "quantities", "Quantity"):
        library = _quantities(if_imported("quantities", "Quantity"))
        return value.magnitude, value.dimensionality.string, library, value.units
    is_column = is_instance(value, "astropy.table", "Column", "MaskedColumn")
    if is_instance(value, "astropy.units", "Quantity") or (is_column and value.unit is not None):
        library = _astropy(if_imported("astropy.units", "Quantity"))
        return value.value, str(value.unit), library, value.unit
    return None


@lru_cache(maxsize=256)
def plain_spelling(name: str) -> str:
    """A spelling that all the libraries read. Temperatures lose their offset in it."""
    for pattern, replacement in _RESPELLINGS:
        name = re.sub(pattern, replacement, name)
    return name


def converted(
    values: Array, source: str, target: str, own: Library | None, unit: Any
) -> Array | None:
    """By the values' own library, or by another if that does not know the target; else None."""
    for library, ours, theirs in _attempts(source, target, own, unit):
        with contextlib.suppress(Exception):
            return np.asarray(library.convert(values, ours, theirs), dtype=np.float64)
    return None


def _attempts(
    source: str, target: str, own: Library | None, unit: Any
) -> Iterator[tuple[Library, Any, Any]]:
    is_known = False
    if own is not None:
        for theirs in own.units(target):
            is_known = True
            yield own, unit, theirs
    for library in () if is_known else _imported():
        for ours in library.units(source):
            yield from ((library, ours, theirs) for theirs in library.units(target))
