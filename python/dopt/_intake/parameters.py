"""The numbers in a setting, each a scalar or one value for each channel, and their labels."""

from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from dopt._base import checks
from dopt._base.settings import Setting, setting
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import ASSUMED, UNLABELLED, Labels, arrangement, merged
from dopt._intake.measures import implied_by_difference
from dopt._intake.reading import is_bare, read

_L = TypeVar("_L", bound="Labelled")


@setting(frozen=True, kw_only=True)
class Labelled(Setting):
    """A setting whose arrays all have the same channels along their last axis.

    It calls `_read_channels` before it checks its fields. Whoever uses it calls `aligned`.
    """

    _labels: Labels = UNLABELLED  # a field, so that files, pickles and `replace` keep it
    _unmeasured: ClassVar[tuple[str, ...]] = ()  # fields that are not in the channels' measure
    _differences: ClassVar[tuple[str, ...]] = ()  # fields that are steps or spreads of a channel

    def _read_channels(self, *fields: str, across: bool = True) -> None:
        given = {name: getattr(self, name) for name in fields if getattr(self, name) is not None}
        known = checks.instance("labels", self._labels, Labels)
        if not all(map(is_bare, given.values())):
            values, labels = together(
                given, self._unmeasured, known, differences=self._differences, across=across
            )
            self._set(**values, _labels=labels)

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in super()._fields().items() if name != "_labels"}

    def _key(self) -> tuple[object, ...]:
        return (*super()._key(), self._labels.shown, self._labels.measures)

    def __getstate__(self) -> dict[str, Any]:
        return self._fields() if self._labels == UNLABELLED else super()._fields()


def labels_of(labelled: object) -> Labels:
    return labelled._labels if isinstance(labelled, Labelled) else UNLABELLED


def aligned(name: str, labelled: _L, known: Labels) -> tuple[_L, Labels]:
    """The setting in the known order, and all that is then known of the channels."""
    labels = labelled._labels
    if (order := arrangement(name, known, labels)) is not None:
        labels = labels.reordered(order)
        moved = {
            field: value[..., order]
            for field, value in labelled._fields().items()
            if isinstance(value, np.ndarray)
        }
        labelled = replace(labelled, **moved, _labels=labels)
    return labelled, merged(name, known, labels)


def together(
    given: dict[str, Any],
    unmeasured: tuple[str, ...] = (),
    known: Labels = UNLABELLED,
    *,
    differences: tuple[str, ...] = (),
    across: bool = True,
) -> tuple[dict[str, Array], Labels]:
    """Read values of the same channels, in the order of the first that has names.

    Measures must agree. They are not converted, since stimuli come back as bare numbers.
    """
    values, was_named = {}, bool(known.names)
    by_name: list[str] = []  # of the values that differ between channels
    by_position: list[str] = []
    reordered = False
    steps: dict[str, Labels] = {}
    for name, value in given.items():
        reading = read(name, value, across=across)
        labels = reading.labels.at_most(ASSUMED)
        order = arrangement(name, known, labels)
        labels = labels.reordered(order)
        if name in differences and labels.measures:
            steps[name] = labels
        if name in unmeasured or name in differences:
            labels = replace(labels, measures=None)
        known = merged(name, known, labels)
        values[name] = array = reading.values if order is None else reading.values[..., order]
        reordered |= order is not None
        if array.ndim > (not across) and (array != array[..., :1]).any():
            (by_name if labels.names or was_named else by_position).append(name)
    for name, labels in steps.items():
        known = _with_difference(name, known, labels)
    if reordered and by_name and by_position:
        raise ValueError(
            f"{by_position[0]} must have labels too, since those of the others are in two orders"
        )
    if not by_name and len(set(known.measures or ())) < 2:  # any order is right
        return values, Labels(None, known.measures and known.measures[:1])
    return values, replace(known, fixed=bool(by_position and known.names) or known.fixed)


def _with_difference(name: str, known: Labels, step: Labels) -> Labels:
    width = max(len(known.measures or ()), len(step.measures or ()))
    pairs = ((step.measure(channel), known.measure(channel)) for channel in range(width))
    implied = tuple(given and implied_by_difference(given, ours) for given, ours in pairs)
    return merged(name, known, Labels(None, implied))


def frozen(array: Array) -> Array:
    array = array.copy()
    array.flags.writeable = False
    return array


def parameter(name: str, value: Any, *, allow_infinite: bool = False) -> float | Array:
    """Convert to a float, or to a read-only vector of one value per channel."""
    array = arrays.floats(name, value) if allow_infinite else arrays.finite(name, value)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a scalar or a vector, got shape {array.shape}")
    return frozen(array) if array.ndim else float(array)


def require(name: str, value: Any, holds: Any, expected: str) -> None:
    """Fail on the first channel of a parameter for which `holds` is false."""
    if not np.all(holds):
        channel = int(np.argmin(holds))
        got = np.broadcast_to(value, np.shape(holds)).flat[channel]
        where = f" at channel {channel}" if np.ndim(holds) else ""
        raise ValueError(f"{name} must be {expected}, got {got}{where}")


def same_length(**parameters: Any) -> None:
    lengths = {name: len(value) for name, value in parameters.items() if np.ndim(value)}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"{' and '.join(lengths)} must have the same length, got {lengths}")
