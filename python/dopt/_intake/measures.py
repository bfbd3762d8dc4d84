"""Physical units, called measures here since a unit is a cell: pint, quantities, astropy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dopt._base.optional import if_imported
from dopt._base.typing import Array


class Measure(NamedTuple):
    name: str
    convert: Callable[[Array, str], Any]  # numbers in this measure, to numbers in the named one

    def to(
        self, argument: str, values: Array, target: str | None, why: str = "like the rest"
    ) -> Array:
        if target in (None, self.name):
            return values
        try:
            return np.asarray(self.convert(values, str(target)), dtype=np.float64)
        except Exception:  # each package has errors of its own
            raise ValueError(
                f"{argument} must be in {target}, {why}, got {self.name}, which does not "
                "convert to it"
            ) from None


def may_be_around() -> bool:
    return any(
        if_imported(module, "Quantity") for module in ("pint", "quantities", "astropy.units")
    )


def split(value: Any) -> tuple[Any, Measure | None]:
    """A quantity's bare numbers and its measure. Anything else comes back as it is."""
    if isinstance(value, if_imported("pint", "Quantity") or ()):
        name = f"{value.units:~C}" or "dimensionless"
        return value.magnitude, Measure(name, lambda x, to: type(value)(x, value.units).m_as(to))
    if isinstance(value, if_imported("quantities", "Quantity") or ()):
        name = value.dimensionality.string
        return value.magnitude, Measure(name, lambda x, to: (x * value.units).rescale(to))
    if isinstance(value, if_imported("astropy.units", "Quantity") or ()):
        return value.value, Measure(str(value.unit), lambda x, to: value.unit.to(to, x))
    if isinstance(value, if_imported("xarray", "DataArray") or ()):
        numbers, measure = split(value.data)
        return value.copy(deep=False, data=numbers) if measure else value, measure
    return value, None
