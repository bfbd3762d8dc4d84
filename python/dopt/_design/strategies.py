"""How the next stimulus is chosen. Strategies are settings: one can serve many experiments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._base.typing import Array
from dopt._design.domains import Domain
from dopt._design.goals import Goal, build_goal, checked_goal
from dopt._design.solvers import effort_fields
from dopt._intake import arrays
from dopt._intake.labels import Channels, Labels
from dopt._intake.parameters import Labelled, aligned, labels_of, parameter, require
from dopt._model.estimates import Estimate
from dopt._model.model import Model, build_model, likelihood_of, regressor_labels

_LONGEST_HORIZON = 10_000  # bounds the memory of a plan


@dataclass(frozen=True, eq=False)
class Context:
    """What your own strategy gets to choose from. Everything in it is yours to keep.

    Attributes
    ----------
    step : int
        How many steps have been told.
    model : Model
    domain : Box, Ball, Sparse or Candidates
    posterior : Posterior or UnitPosterior
    H : ndarray, shape (n_inputs, n_inputs)
    b : ndarray, shape (n_inputs,)
        xᵀPx = uᵀHu + 2bᵀu + const, for the first regressor that the stimulus u enters. Features
        that are not affine in u are replaced by their secants across the domain.
    previous : ndarray, shape (n_inputs,)
        The stimulus last delivered; zero before the first.
    rng : numpy.random.Generator
        Seeded by the experiment's seed and the step, so that a run can be repeated and resumed.
    """

    step: int
    model: Model
    domain: Domain
    posterior: Estimate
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


def _greedy(
    model: Model, rule: core.Rule, effort: core.Effort | None = None, *, after: int = 0
) -> core.Strategy:
    """Maximise for the first `after` steps, and then follow the rule."""
    effort = effort or core.Effort(None, None, None)
    return core.Strategy.greedy(model.n_inputs, core.Rule.maximize, after, rule, effort)


@setting(frozen=True, kw_only=True)
class _Maximizing(BuiltIn):
    budget: int | None = None
    deadline: float | None = None
    certify: bool | None = None

    def __post_init__(self) -> None:
        budget, deadline, certify = effort_fields(self.budget, self.deadline, self.certify)
        self._set(budget=budget, deadline=deadline, certify=certify)

    def _effort(self) -> core.Effort:
        return core.Effort(self.budget, self.deadline, self.certify)


@setting(frozen=True)
class _MaximizingFirst(_Maximizing):
    tau: int

    def __post_init__(self) -> None:
        self._set(tau=checks.count("tau", self.tau))
        super().__post_init__()


@saved
@setting(frozen=True)
class Infomax(_Maximizing):
    """Learn the weights: maximise xᵀPx, and with it the information in the next step.

    Under `SparsePrior`, and for counts, it gives way to random stimuli if the model does not fit.
    Where features are not affine in the stimulus it searches at random, and claims no proof.
    Under ``likelihood="synaptic"`` it aims at whether each cell is connected, and so does
    `LookAhead` without a goal or weights.

    Parameters
    ----------
    budget, deadline, certify : optional
        Limits on each step's search, as for `maximize_quadratic`.

    Examples
    --------
    The most informative stimulus is a corner of the box:

    >>> experiment = dopt.Experiment(dopt.Model(2, 3), dopt.Box(-2, 2), dopt.Infomax())
    >>> np.abs(experiment.ask())
    array([2., 2., 2.])
    """

    def _build(self, model: Model) -> core.Strategy:
        if likelihood_of(model).maps_inputs:
            return core.Strategy.ensembles()
        return _greedy(model, core.Rule.maximize, self._effort())


@saved
@setting(frozen=True, kw_only=True)
class NoiseInfomax(BuiltIn):
    """Learn each step's noise: minimise xᵀPx.

    Parameters
    ----------
    budget, deadline : optional
        Limits on each step's search, as for `minimize_quadratic`.
    """

    budget: int | None = None
    deadline: float | None = None

    def __post_init__(self) -> None:
        budget, deadline, _ = effort_fields(self.budget, self.deadline)
        self._set(budget=budget, deadline=deadline)

    def _build(self, model: Model) -> core.Strategy:
        return _greedy(model, core.Rule.minimize, core.Effort(self.budget, self.deadline, None))


@saved
@setting(frozen=True)
class TauInfomax(_MaximizingFirst):
    """Learn the noise best: `Infomax` for `tau` steps, then `NoiseInfomax`.

    Parameters
    ----------
    tau : int
    budget, deadline, certify : optional
        Limits on each step's search, as for `maximize_quadratic`.
    """

    def _build(self, model: Model) -> core.Strategy:
        return _greedy(model, core.Rule.minimize, self._effort(), after=self.tau)


@saved
@setting(frozen=True)
class TauZero(_MaximizingFirst):
    """`Infomax` for `tau` steps, then `Zero`; nearly as good as `TauInfomax`.

    Parameters
    ----------
    tau : int
    budget, deadline, certify : optional
        Limits on each step's search, as for `maximize_quadratic`.
    """

    def _build(self, model: Model) -> core.Strategy:
        return _greedy(model, core.Rule.zero, self._effort(), after=self.tau)


@saved
@setting(frozen=True)
class Zero(BuiltIn):
    """A baseline: the point of the domain that is nearest to zero."""

    def _build(self, model: Model) -> core.Strategy:
        return _greedy(model, core.Rule.zero)


@saved
@setting(frozen=True)
class Uniform(BuiltIn):
    """A baseline: a point drawn uniformly from the domain."""

    def _build(self, model: Model) -> core.Strategy:
        return _greedy(model, core.Rule.uniform)


@saved
@setting(frozen=True)
class RandomVertex(BuiltIn):
    """A baseline: a random corner of the domain, point on its sphere, or candidate."""

    def _build(self, model: Model) -> core.Strategy:
        return _greedy(model, core.Rule.vertex)


@saved
@setting(frozen=True)
class RandomSwitching(BuiltIn):
    """A baseline, the engineer's test signal: each channel switches between its bounds at random.

    Parameters
    ----------
    hold : float
        The mean number of steps between two switches, 1 or more.
    """

    hold: float

    def __post_init__(self) -> None:
        hold = checks.positive("hold", self.hold)
        require("hold", hold, hold >= 1, "at least 1 step")
        self._set(hold=hold)

    def _build(self, model: Model) -> core.Strategy:
        return core.Strategy.switching(model.n_inputs, self.hold)


@saved
@setting(frozen=True)
class LookAhead(BuiltIn, Labelled):
    """Learn in the fewest steps: plan ahead, deliver the first stimulus, plan again.

    Without a goal, it gives way to random stimuli wherever `Infomax` would.

    Parameters
    ----------
    horizon : int, optional
        Steps to plan. By default it follows the estimated network's memory, and the goal.
    goal : StepResponse, SetPointResponse, FrequencyBand or Simulation, optional
        The response to learn. By default the goal is the weights themselves.
    criterion : {"A", "D"}
        "A" lowers the expected squared weight error, and "D" the entropy of the weights. With
        features, these are the weights for channels that are scaled to span -1 to 1.
    weights : array_like, shape (n_regressors,), optional
        How much each regressor's weights matter, zero or more, in the order of `Model.stack`.
        "D" only tells zero from positive. Labels, if any, are the summary's, such as "u0[t]".
    budget : int, optional
        The steps to simulate in improving each plan: the horizon times the passes over it, of
        which there is at least one. The answer does not depend on timing.
    deadline : float, optional
        Seconds after which to deliver the best plan so far.

    Examples
    --------
    >>> model = dopt.Model(1, 1)
    >>> rig = dopt.Network(model, F=0.9, B=0.2, noise_covariance=0.02**2, seed=0)
    >>> strategy = dopt.LookAhead(goal=dopt.StepResponse(60))
    >>> result = dopt.Experiment(model, dopt.Box(-1, 1), strategy, seed=0).run(rig, 300)
    >>> result.step_response(60).mean[-1].round(1)  # the gain is 0.2 / (1 - 0.9)
    array([[2.]])
    """

    horizon: int | None = None
    _: KW_ONLY
    goal: Goal | None = None
    criterion: str = "A"
    weights: ArrayLike | None = None
    budget: int | None = None
    deadline: float | None = None

    def __post_init__(self) -> None:
        self._set(criterion=checks.one_of("criterion", self.criterion, ("A", "D")))
        budget, deadline, _ = effort_fields(self.budget, self.deadline)
        self._set(budget=budget, deadline=deadline)
        if self.horizon is not None:
            self._set(horizon=checks.count("horizon", self.horizon, 1, _LONGEST_HORIZON))
        if checked_goal(self.goal) and (self.criterion != "A" or self.weights is not None):
            raise ValueError(
                "goal says what matters by itself, so criterion and weights must be left out, got "
                f"criterion={self.criterion!r} and weights={self.weights!r}"
            )
        if self.weights is not None:
            self._read_channels("weights")
            weights = parameter("weights", self.weights)
            require("weights", weights, weights >= 0, "zero or more")
            if not np.any(weights):
                raise ValueError("weights must have a positive entry, got all zeros")
            self._set(weights=weights)

    def _build(self, model: Model) -> core.Strategy:
        given = 1.0 if self.weights is None else self.weights
        weights = arrays.per_channel("weights", given, model.n_regressors)
        if self.horizon == 1 and self.criterion == "D" and weights.all():
            return Infomax(deadline=self.deadline)._build(model)  # the same problem, solved exactly
        if likelihood_of(model).maps_inputs and self.goal is None and self.weights is None:
            return Infomax()._build(model)  # a map has no memory to plan through
        effort = core.Effort(self.budget, self.deadline, None)
        goal = build_goal(self.goal, model)
        weights = weights[: 0 if self.weights is None else None]
        return core.Strategy.look_ahead(
            build_model(model), self.horizon, self.criterion == "A", weights, effort, goal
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


def build_strategy(strategy: BuiltIn | Strategy, model: Model) -> core.Strategy:
    """The user's own strategy proposes each stimulus from outside, so the core gets an idle one."""
    return (Zero() if isinstance(strategy, Strategy) else strategy)._build(model)


def goal_of(strategy: BuiltIn | Strategy) -> Goal | None:
    return strategy.goal if isinstance(strategy, LookAhead) else None


def aligned_goal(goal: Goal | None, channels: Channels) -> Goal | None:
    """What a goal has labels on is the inputs."""
    return aligned("goal", goal, channels.inputs)[0] if isinstance(goal, Labelled) else goal


def aligned_strategy(
    strategy: BuiltIn | Strategy, model: Model, channels: Channels
) -> BuiltIn | Strategy:
    """What a strategy has labels on is the regressors."""
    if isinstance(strategy, LookAhead) and isinstance(strategy.goal, Labelled):
        return replace(strategy, goal=aligned_goal(strategy.goal, channels))
    if not isinstance(strategy, Labelled) or labels_of(strategy).names is None:
        return strategy
    return aligned("weights", strategy, Labels(tuple(regressor_labels(model, channels))))[0]
