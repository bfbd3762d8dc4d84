"""The stimuli that a rig can deliver."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import saved, setting
from dopt._intake import arrays, measures
from dopt._intake.parameters import Labelled, frozen, parameter, require, same_length


class Domain(Labelled, ABC):
    """A `Box`, `Ball`, `Sparse` or `Candidates`. Labelled values are aligned by name."""

    @abstractmethod
    def _build(self, n_inputs: int) -> core.Domain: ...

    @cached_property
    def _idle_solvers(self) -> dict[int, core.Solver]:
        """Work space of the solver functions, by size. A caller takes its entry while it solves."""
        return {}


@saved
@setting(frozen=True)
class Box(Domain):
    """Each channel between its own bounds.

    Parameters
    ----------
    lower, upper : float or array_like, shape (n_inputs,)
        Equal bounds pin a channel.
    max_step : float or array_like, shape (n_inputs,), optional
        A slew limit: how far a channel may move from the stimulus last delivered, which is zero
        before the first. From further than that outside the box, the bounds win. So if
        the box is far from zero, tell the present stimulus before the first `ask`.

    Examples
    --------
    The second channel is pinned, and the first may move by 0.1 a step:

    >>> box = dopt.Box([0, 5], [1, 5], max_step=0.1)
    >>> dopt.Experiment(dopt.Model(1, 2), box).ask()
    array([0.1, 5. ])
    """

    lower: ArrayLike
    upper: ArrayLike
    _: KW_ONLY
    max_step: ArrayLike | None = None
    _differences = ("max_step",)

    def __post_init__(self) -> None:
        self._read_channels("lower", "upper", "max_step")
        lower, upper = parameter("lower", self.lower), parameter("upper", self.upper)
        self._set(lower=lower, upper=upper)
        if self.max_step is not None:
            max_step = parameter("max_step", self.max_step, allow_infinite=True)
            require("max_step", max_step, max_step >= 0, "zero or more")
            self._set(max_step=max_step)
        same_length(**self._fields())
        require("lower", lower, lower <= upper, "at most upper")

    def _build(self, n_inputs: int) -> core.Domain:
        max_step = np.inf if self.max_step is None else self.max_step
        return core.Domain.box(
            arrays.per_channel("the domain's lower", self.lower, n_inputs),
            arrays.per_channel("the domain's upper", self.upper, n_inputs),
            arrays.per_channel("the domain's max_step", max_step, n_inputs),
        )


@saved
@setting(frozen=True)
class Ball(Domain):
    """A power limit: ‖u - center‖ ≤ radius.

    Parameters
    ----------
    radius : float
    center : float or array_like, shape (n_inputs,)
    """

    radius: float
    center: ArrayLike = 0.0
    _differences = ("radius",)

    def __post_init__(self) -> None:
        radius = checks.real("radius", measures.split(self.radius)[0])
        self._read_channels("center", "radius")
        require("radius", radius, radius >= 0, "zero or more")
        self._set(radius=radius, center=parameter("center", self.center))

    def _build(self, n_inputs: int) -> core.Domain:
        center = arrays.per_channel("the domain's center", self.center, n_inputs)
        return core.Domain.ball(self.radius, center)


@saved
@setting(frozen=True)
class Sparse(Domain):
    """At most `max_active` channels on at once, each in [0, upper].

    Parameters
    ----------
    upper : float or array_like, shape (n_inputs,)
    max_active : int
    rest : int
        The steps for which a channel that was on stays off, as an opsin needs to recover.

    Examples
    --------
    >>> lights = dopt.Sparse(upper=1.0, max_active=3)
    >>> dopt.Experiment(dopt.Model(20, 20), lights, seed=0).ask().sum().item()
    3.0
    """

    upper: ArrayLike
    max_active: int
    _: KW_ONLY
    rest: int = 0

    def __post_init__(self) -> None:
        self._read_channels("upper")
        upper = parameter("upper", self.upper)
        require("upper", upper, upper >= 0, "zero or more")
        self._set(upper=upper, max_active=checks.count("max_active", self.max_active, 1))
        self._set(rest=checks.count("rest", self.rest))

    def _build(self, n_inputs: int) -> core.Domain:
        upper = arrays.per_channel("the domain's upper", self.upper, n_inputs)
        return core.Domain.sparse(upper, self.max_active, self.rest)


@saved
@setting(frozen=True)
class Candidates(Domain):
    """A fixed library of stimuli.

    Parameters
    ----------
    rows : array_like, shape (count, n_inputs)
        One stimulus a row; a vector lists the levels of a single channel.
    """

    rows: ArrayLike

    def __post_init__(self) -> None:
        self._read_channels("rows", across=False)
        rows = arrays.finite("rows", self.rows)
        if rows.ndim not in (1, 2) or rows.size == 0:
            raise ValueError(f"rows must have shape (count, n_inputs), not empty, got {rows.shape}")
        self._set(rows=frozen(rows.reshape(len(rows), -1)))

    def _build(self, n_inputs: int) -> core.Domain:
        if (shape := np.shape(self.rows))[1] != n_inputs:
            raise ValueError(f"the domain's rows must have shape (count, {n_inputs}), got {shape}")
        return core.Domain.candidates(np.asarray(self.rows))


def checked_domain(domain: object) -> Domain:
    if not isinstance(domain, Domain):
        raise TypeError(f"domain must be a Box, Ball, Sparse or Candidates, got {domain!r}")
    return domain


def build_domain(domain: object, n_inputs: int) -> core.Domain:
    return checked_domain(domain)._build(n_inputs)


def beyond_first_step(domain: Domain, n_inputs: int) -> NDArray[np.bool_]:
    """The channels that are not pinned, and that their slew limit cannot bring in from zero."""
    if not isinstance(domain, Box) or domain.max_step is None:
        return np.zeros(n_inputs, bool)
    lower, upper, step = (
        np.full(n_inputs, x) for x in (domain.lower, domain.upper, domain.max_step)
    )
    return np.asarray((lower < upper) & (np.maximum(lower, -upper) > step))
