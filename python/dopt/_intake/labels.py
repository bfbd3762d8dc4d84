"""What is known of channels besides their position, and how two such accounts are matched."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

from dopt._base import checks
from dopt._base.settings import Setting, saved, setting
from dopt._intake.measures import are_alike, more_telling

# How much a list of names counts, from the least.
NUMBERED = "numbered"  # a table's default labels, which only say where each column was
LOOSE = "loose"  # a pilot's or a lone series' names: other data may call the channels otherwise
ASSUMED = "assumed"  # a setting's, whose order was taken for the rig's for want of any other
GIVEN = "given"
_STANDINGS = (NUMBERED, LOOSE, ASSUMED, GIVEN)


class Sizes(Protocol):
    """As much of a model as the intake needs."""

    @property
    def n_units(self) -> int: ...
    @property
    def n_inputs(self) -> int: ...


@saved
@setting(frozen=True)
class Labels(Setting):
    """The names and measures (physical units) of the units, or of the inputs, where known.

    A single measure stands for every channel. With `fixed`, what is labelled cannot be reordered.
    """

    names: tuple[str, ...] | None = None
    measures: tuple[str | None, ...] | None = None
    standing: str = GIVEN
    fixed: bool = False

    def __post_init__(self) -> None:
        checks.one_of("standing", self.standing, _STANDINGS)
        if self.names is not None:
            self._set(names=tuple(map(str, self.names)) or None)
        if self.measures is not None:
            self._set(measures=tuple(self.measures) if any(self.measures) else None)

    def _key(self) -> tuple[object, ...]:  # the general one is too slow for every step
        return self.names, self.measures, self.standing, self.fixed

    @property
    def shown(self) -> tuple[str, ...] | None:
        return None if self.standing == NUMBERED else self.names

    def measure(self, channel: int) -> str | None:
        return self.measures[channel % len(self.measures)] if self.measures else None

    def reordered(self, order: list[int] | None) -> Labels:
        if order is None or self.names is None:
            return self
        names = tuple(self.names[k] for k in order)
        return replace(self, names=names, measures=tuple(map(self.measure, order)))

    def at_most(self, standing: str) -> Labels:
        return replace(self, standing=min(self.standing, standing, key=_STANDINGS.index))


UNLABELLED = Labels()


@saved
@setting(frozen=True)
class Channels(Setting):
    units: Labels = UNLABELLED
    inputs: Labels = UNLABELLED

    def of_units(self, model: Sizes) -> tuple[str, ...]:
        return self.units.shown or tuple(f"r{i}" for i in range(model.n_units))

    def of_inputs(self, model: Sizes) -> tuple[str, ...]:
        return self.inputs.shown or tuple(f"u{i}" for i in range(model.n_inputs))

    def checked(self, model: Sizes) -> Channels:
        checked_names("unit_names", self.units.names, model.n_units)
        checked_names("input_names", self.inputs.names, model.n_inputs)
        return self


UNNAMED = Channels()


def checked_names(argument: str, names: Any, size: int) -> Labels:
    if names is None:
        return UNLABELLED
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise TypeError(f"{argument} must be a sequence of {size} names, got {names!r}")
    texts = tuple(map(str, names))
    if len(texts) != size:
        raise ValueError(f"{argument} must have {size} names, got {len(texts)}")
    return Labels(texts)


def labels_from(keys: Iterable[Any]) -> Labels:
    """From the labels along one axis of a table."""
    return _labels_from(tuple(map(str, keys)))


@lru_cache(maxsize=16)  # a rig sends the same ones at every step
def _labels_from(names: tuple[str, ...]) -> Labels:
    numbers = tuple(map(str, range(len(names))))
    bare = tuple(name.removeprefix("column_") for name in names)  # polars' default labels
    names = bare if set(bare) == set(numbers) else names
    return Labels(names, None, NUMBERED if names == numbers else GIVEN)


def arrangement(argument: str, known: Labels, given: Labels) -> list[int] | None:
    """Where each known channel is among the given ones; None if they go by position."""
    ours, theirs = known.names, given.names
    if ours is None or theirs is None or ours == theirs:
        return None
    place = {name: k for k, name in enumerate(theirs)}
    mismatch = f"{argument} must have the channels {list(ours)}, got {list(theirs)}"
    if sorted(ours) != sorted(theirs):
        standings = known.standing, given.standing
        renamed = LOOSE in standings and all(place.get(n, k) == k for k, n in enumerate(ours))
        if renamed or NUMBERED in standings:
            return None
        raise ValueError(mismatch)
    if len(place) < len(theirs):
        raise ValueError(f"{mismatch}: names that repeat cannot be aligned")
    if known.standing == ASSUMED and given.standing != ASSUMED:
        raise ValueError(
            f"{mismatch}. The first order is that of a labelled setting, and is already in use. "
            "Give the rig's order as input_names and unit_names when making the experiment"
        )
    if given.fixed:
        raise ValueError(
            f"{mismatch}, and cannot be reordered, as a pilot's posterior, a network and a setting "
            "with only some values labelled cannot. Put both in one order"
        )
    return [place[name] for name in ours]


def merged(argument: str, known: Labels, given: Labels) -> Labels:
    """Both accounts in one, once `given` is in the known order."""
    if given is UNLABELLED or given == known:
        return known
    measures = []
    for channel in range(max(len(known.measures or ()), len(given.measures or ()))):
        ours, theirs = known.measure(channel), given.measure(channel)
        if ours and theirs and not are_alike(ours, theirs):
            raise ValueError(f"{argument} must be in {ours}, like the rest, got {theirs}")
        measures.append(more_telling(ours, theirs) if ours and theirs else ours or theirs)
    named = [labels for labels in (known, given) if labels.names] or [known]
    best = max(named, key=lambda labels: _STANDINGS.index(labels.standing))
    standing = best.standing
    if known.names == given.names and known.standing == NUMBERED:
        standing = NUMBERED
    elif known.names == given.names and {known.standing, given.standing} == {LOOSE, ASSUMED}:
        standing = GIVEN  # the order no longer rests on the setting alone
    return Labels(best.names, tuple(measures), standing)


def require_same_order(argument: str, known: Channels, given: Channels) -> None:
    """For what exchanges bare numbers with the known channels."""
    for ours, theirs in (known.units, given.units), (known.inputs, given.inputs):
        arrangement(argument, ours, replace(theirs, fixed=True))
        merged(argument, ours, theirs)
