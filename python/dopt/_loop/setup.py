"""What an experiment is made of, checked, in one order of channels, and compiled."""

from dataclasses import dataclass, replace

import numpy as np

from dopt._base import checks
from dopt._base.backend import core
from dopt._design.domains import Domain, build_domain, checked_domain
from dopt._design.goals import Simulation, build_goal
from dopt._design.limits import ResponseLimits, aligned_limits, bounds_of, operating_point_of
from dopt._design.strategies import (
    BuiltIn,
    LookAhead,
    Strategy,
    aligned_strategy,
    build_strategy,
    checked_strategy,
    goal_of,
)
from dopt._intake import arrays
from dopt._intake.labels import Channels
from dopt._intake.parameters import Labelled, aligned
from dopt._loop.disturbances import Split, positions_of, split_of
from dopt._model.alignment import after_pilot, aligned_beliefs
from dopt._model.estimates import Estimate
from dopt._model.model import Model, build_model, has_features, likelihood_of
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
    disturbances: tuple[int, ...] = ()  # the positions of the inputs that are only measured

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
            disturbances=positions_of(self.disturbances, Channels().of_inputs(self.model)),
        )
        if self.split.measured and has_features(self.model) and goal_of(self.strategy):
            raise ValueError("disturbances cannot go with a goal in a model with features")
        if self.forgetting != 1 and likelihood_of(self.model).maps_inputs:
            raise ValueError(
                f"forgetting must be 1 under likelihood='synaptic', got {self.forgetting}"
            )

    @property
    def split(self) -> Split:
        return split_of(self.disturbances, self.model.n_inputs)

    def aligned(self, prior: Stated | None, names: Channels) -> tuple["Setup", Estimate, Channels]:
        """The order is that of `names`, or else a pilot's, or else the first labelled setting's."""
        known = after_pilot(self.model, names, prior)
        every = known.inputs
        chosen = self.split.axes(every)[0].labels if self.disturbances else every
        domain, inputs = aligned("the domain", self.domain, chosen)
        if isinstance(goal := goal_of(self.strategy), Labelled):
            inputs = aligned("goal", goal, inputs)[1]
        limits, known = self.limits, Channels(known.units, inputs)
        if limits is not None:
            limits, known = aligned_limits(limits, known)
        whole = replace(known, inputs=every) if self.disturbances else known
        model, start, whole = aligned_beliefs(self.model, prior, whole)
        has_inputs = self.disturbances and isinstance(goal, Labelled)
        strategy = aligned_strategy(self.strategy, model, known if has_inputs else whole)
        setup = replace(self, model=model, domain=domain, strategy=strategy, limits=limits)
        return setup, start or model.prior(), whole

    def build(self, prior: Estimate, channels: Channels, seed: int) -> core.Experiment:
        split, strategy = self.split, self.strategy
        domain = build_domain(self.domain, len(split.chosen))
        if split.measured:
            domain = core.Domain.embedded(domain, split.chosen, self.model.n_inputs)
            if isinstance(strategy, LookAhead) and isinstance(goal := strategy.goal, Simulation):
                moves = arrays.rows("the goal's inputs", np.asarray(goal.inputs), len(split.chosen))
                strategy = replace(strategy, goal=Simulation(split.joined(moves)))
        loop = core.Experiment(
            build_model(self.model, channels.units.shown),
            build_belief(self.learned or prior, self.model),
            self.forgetting,
            self.record,
            domain,
            build_strategy(strategy, self.model),
            seed,
        )
        loop.judge_by(build_goal(goal_of(strategy), self.model))
        if (limits := self.limits) is not None:
            bounds = bounds_of(limits, self.model.n_units)
            point = operating_point_of(limits, len(split.chosen))
            point = None if point is None else split.joined(point)
            loop.keep_within(*bounds, limits.risk, limits.start, point, self.record)
        if self.feedback:
            loop.expect_feedback()
        return loop
