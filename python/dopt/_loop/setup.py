"""What an experiment is made of, checked, in one order of channels, and compiled."""

from dataclasses import dataclass, replace

from dopt._base import checks
from dopt._base.backend import core
from dopt._design.domains import Domain, build_domain, checked_domain
from dopt._design.goals import build_goal
from dopt._design.limits import ResponseLimits, aligned_limits, bounds_of, operating_point_of
from dopt._design.strategies import (
    BuiltIn,
    Strategy,
    aligned_strategy,
    build_strategy,
    checked_strategy,
    goal_of,
)
from dopt._intake.labels import Channels
from dopt._intake.parameters import Labelled, aligned
from dopt._model.alignment import after_pilot, aligned_beliefs
from dopt._model.estimates import Estimate
from dopt._model.model import Model, build_model, likelihood_of
from dopt._model.priors import LearnedPrior, Stated, build_belief, require_room


@dataclass(frozen=True)
class Setup:
    """Every field is saved and pickled under its name. A later one needs a default."""

    model: Model
    domain: Domain
    strategy: BuiltIn | Strategy
    forgetting: float
    record: int
    learned: LearnedPrior | None = None  # the prior, unless it is a Posterior
    limits: ResponseLimits | None = None
    feedback: bool = False

    def __post_init__(self) -> None:
        if checks.instance("model", self.model, Model).n_inputs == 0:
            raise ValueError("model must have n_inputs of 1 or more to choose stimuli; see fit")
        checked_domain(self.domain)
        checked_strategy(self.strategy)
        for name, kind in ("learned", LearnedPrior), ("limits", ResponseLimits):
            if getattr(self, name) is not None:
                checks.instance(name, getattr(self, name), kind)
        if self.learned is not None:
            require_room(self.learned, self.model)
        if self.limits is not None:
            likelihood_of(self.model).require_normal("limits")
        vars(self).update(
            feedback=checks.flag("feedback", self.feedback),
            forgetting=checks.real("forgetting", self.forgetting),
            record=checks.record_limit(self.record),
        )
        if self.forgetting != 1 and likelihood_of(self.model).maps_inputs:
            raise ValueError(
                f"forgetting must be 1 under likelihood='synaptic', got {self.forgetting}"
            )

    def aligned(self, prior: Stated | None, names: Channels) -> tuple["Setup", Estimate, Channels]:
        """The order is that of `names`, or else a pilot's, or else the first labelled setting's."""
        known = after_pilot(self.model, names, prior)
        domain, inputs = aligned("the domain", self.domain, known.inputs)
        if isinstance(goal := goal_of(self.strategy), Labelled):
            inputs = aligned("goal", goal, inputs)[1]
        limits, known = self.limits, Channels(known.units, inputs)
        if limits is not None:
            limits, known = aligned_limits(limits, known)
        model, start, known = aligned_beliefs(self.model, prior, known)
        strategy = aligned_strategy(self.strategy, model, known)
        setup = replace(self, model=model, domain=domain, strategy=strategy, limits=limits)
        return setup, start or model.prior(), known

    def build(self, prior: Estimate, channels: Channels, seed: int) -> core.Experiment:
        loop = core.Experiment(
            build_model(self.model, channels.units.shown),
            build_belief(self.learned or prior, self.model),
            self.forgetting,
            self.record,
            build_domain(self.domain, self.model.n_inputs),
            build_strategy(self.strategy, self.model),
            seed,
        )
        loop.judge_by(build_goal(goal_of(self.strategy), self.model))
        if (limits := self.limits) is not None:
            bounds = bounds_of(limits, self.model.n_units)
            point = operating_point_of(limits, self.model.n_inputs)
            loop.keep_within(*bounds, limits.risk, limits.start, point, self.record)
        if self.feedback:
            loop.expect_feedback()
        return loop
