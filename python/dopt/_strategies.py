"""How the next stimulus is chosen. Strategies are settings: one can serve many experiments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dopt import _arrays, _checks
from dopt._arrays import Array
from dopt._backend import core
from dopt._domains import Domain
from dopt._model import Model
from dopt._posterior import Posterior
from dopt._settings import Setting, parameter, require, setting
from dopt._solvers import effort_fields

_LONGEST_HORIZON = 10_000


@dataclass(frozen=True, eq=False)
class Context:
    """What your own strategy gets to choose from. Everything in it is yours to keep.

    Attributes
    ----------
    step : int
        How many steps have been told.
    model : Model
    domain : Box, Ball, Sparse or Candidates
    posterior : Posterior
    H : ndarray, shape (n_inputs, n_inputs)
    b : ndarray, shape (n_inputs,)
        xᵀPx = uᵀHu + 2bᵀu + const, for the first regressor that the stimulus u enters.
    previous : ndarray, shape (n_inputs,)
        The stimulus last delivered; zero before the first.
    rng : numpy.random.Generator
        Seeded by the experiment's seed and the step, so that a run can be repeated and resumed.
    """

    step: int
    model: Model
    domain: Domain
    posterior: Posterior
    H: Array
    b: Array
    previous: Array
    rng: np.random.Generator


@runtime_checkable
class Strategy(Protocol):
    """Your own strategy: any object with this one method."""

    def choose(self, context: Context, /) -> ArrayLike:
        """Return the next stimulus, shape (n_inputs,). One outside the domain is an error."""


class BuiltIn(Setting, ABC):
    """A strategy that runs in the compiled core."""

    @abstractmethod
    def _build(self, model: Model) -> core.Strategy: ...


@setting(frozen=True)
class _Greedy(BuiltIn):
    """Maximises for `tau` steps, if it has that field, and follows the rule `_then` after."""

    _then: ClassVar[core.Rule]

    def __post_init__(self) -> None:
        fields = self._fields()
        if "tau" in fields:
            self._set(tau=_checks.count("tau", fields["tau"]))
        limits = zip(("budget", "deadline", "certify"), self._effort(), strict=True)
        self._set(**{name: value for name, value in limits if name in fields})

    def _effort(self) -> tuple[int | None, float | None, bool | None]:
        fields = self._fields()
        return effort_fields(fields.get("budget"), fields.get("deadline"), fields.get("certify"))

    def _build(self, model: Model) -> core.Strategy:
        tau = self._fields().get("tau", 0)
        effort = core.Effort(*self._effort())
        return core.Strategy.greedy(model.n_inputs, core.Rule.maximize, tau, self._then, effort)


@setting(frozen=True, kw_only=True)
class _Maximizing(_Greedy):
    budget: int | None = None
    deadline: float | None = None
    certify: bool | None = None


@setting(frozen=True)
class Infomax(_Maximizing):
    """Learn the weights: maximise xᵀPx, and with it the information in the next step.

    Parameters
    ----------
    budget, deadline, certify : optional
        Limits on each step's search, as for `maximize_quadratic`.
    """

    _then = core.Rule.maximize


@setting(frozen=True, kw_only=True)
class NoiseInfomax(_Greedy):
    """Learn each step's noise: minimise xᵀPx.

    Parameters
    ----------
    budget, deadline : optional
        Limits on each step's search, as for `minimize_quadratic`.
    """

    _then = core.Rule.minimize
    budget: int | None = None
    deadline: float | None = None


@setting(frozen=True)
class TauInfomax(_Maximizing):
    """Learn the noise best: `Infomax` for `tau` steps, then `NoiseInfomax`.

    Parameters
    ----------
    tau : int
    budget, deadline, certify : optional
        Limits on each step's search, as for `maximize_quadratic`.
    """

    _then = core.Rule.minimize
    tau: int


@setting(frozen=True)
class TauZero(_Maximizing):
    """`Infomax` for `tau` steps, then `Zero`; nearly as good as `TauInfomax`.

    Parameters
    ----------
    tau : int
    budget, deadline, certify : optional
        Limits on each step's search, as for `maximize_quadratic`.
    """

    _then = core.Rule.zero
    tau: int


class Zero(_Greedy):
    """A baseline: the point of the domain that is nearest to zero."""

    _then = core.Rule.zero


class Uniform(_Greedy):
    """A baseline: a point drawn uniformly from the domain."""

    _then = core.Rule.uniform


class RandomVertex(_Greedy):
    """A baseline: a random corner of the domain, point on its sphere, or candidate."""

    _then = core.Rule.vertex


@setting(frozen=True)
class LookAhead(BuiltIn):
    """Learn the weights in the fewest steps: plan ahead, deliver the first stimulus, plan again.

    Parameters
    ----------
    horizon : int, optional
        Steps to plan. By default it follows the estimated network's memory.
    criterion : {"A", "D"}
        "A" lowers the expected squared weight error, and "D" the entropy of the weights.
    weights : array_like, shape (n_regressors,), optional
        How much each regressor's weights matter, zero or more, in the order of `Model.stack`.
        "D" only tells zero from positive.
    budget : int, optional
        The steps to simulate in improving each plan: the horizon times the passes over it, of
        which there is at least one. The answer does not depend on timing.
    deadline : float, optional
        Seconds after which to deliver the best plan so far.
    """

    horizon: int | None = None
    _: KW_ONLY
    criterion: str = "A"
    weights: ArrayLike | None = None
    budget: int | None = None
    deadline: float | None = None

    def __post_init__(self) -> None:
        self._set(criterion=_checks.one_of("criterion", self.criterion, ("A", "D")))
        budget, deadline, _ = effort_fields(self.budget, self.deadline)
        self._set(budget=budget, deadline=deadline)
        if self.horizon is not None:
            self._set(horizon=_checks.count("horizon", self.horizon, 1, _LONGEST_HORIZON))
        if self.weights is not None:
            weights = parameter("weights", self.weights)
            require("weights", weights, weights >= 0, "zero or more")
            if not np.any(weights):
                raise ValueError("weights must have a positive entry, got all zeros")
            self._set(weights=weights)

    def _build(self, model: Model) -> core.Strategy:
        given = 1.0 if self.weights is None else self.weights
        weights = _arrays.per_channel("weights", given, model.n_regressors)
        if self.horizon == 1 and self.criterion == "D" and weights.all():
            return Infomax(deadline=self.deadline)._build(model)  # the same problem, solved exactly
        effort = core.Effort(self.budget, self.deadline, None)
        return core.Strategy.look_ahead(
            model._build(), self.horizon, self.criterion == "A", weights, effort
        )


def checked_strategy(strategy: object) -> BuiltIn | Strategy:
    if isinstance(strategy, type | np.ndarray | np.generic) or not isinstance(
        strategy, BuiltIn | Strategy
    ):
        raise TypeError(
            "strategy must be an instance such as dopt.Infomax(), or an object with a method "
            f"choose(context), got {strategy!r}"
        )
    return strategy
