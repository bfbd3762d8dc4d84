"""What an experiment is made of, checked, in one order of channels, and compiled."""

from dataclasses import dataclass, replace

from dopt._base import checks
from dopt._base.backend import core
from dopt._design.domains import Domain, build_domain, checked_domain
from dopt._design.strategies import (
    BuiltIn,
    Strategy,
    aligned_strategy,
    build_strategy,
    checked_strategy,
)
from dopt._intake.labels import Channels
from dopt._intake.parameters import aligned
from dopt._model.alignment import after_pilot, aligned_beliefs, checked_prior
from dopt._model.model import Model, build_model
from dopt._model.posterior import Posterior, compiled


@dataclass(frozen=True)
class Setup:
    """Every field is saved and pickled under its name. A later one needs a default."""

    model: Model
    domain: Domain
    strategy: BuiltIn | Strategy
    forgetting: float
    record: int

    def __post_init__(self) -> None:
        if checks.instance("model", self.model, Model).n_inputs == 0:
            raise ValueError("model must have n_inputs of 1 or more to choose stimuli; see fit")
        checked_domain(self.domain)
        checked_strategy(self.strategy)
        vars(self).update(
            forgetting=checks.real("forgetting", self.forgetting),
            record=checks.record_limit(self.record),
        )

    def aligned(
        self, prior: Posterior | None, names: Channels
    ) -> tuple["Setup", Posterior, Channels]:
        """The order is that of `names`, or else a pilot's, or else the first labelled setting's."""
        known = after_pilot(names, prior if prior is None else checked_prior(self.model, prior))
        domain, inputs = aligned("the domain", self.domain, known.inputs)
        model, prior, known = aligned_beliefs(self.model, prior, Channels(known.units, inputs))
        strategy = aligned_strategy(self.strategy, model, known)
        setup = replace(self, model=model, domain=domain, strategy=strategy)
        return setup, prior or model.prior(), known

    def build(self, prior: Posterior, channels: Channels, seed: int) -> core.Experiment:
        return core.Experiment(
            build_model(self.model, channels.units.shown),
            compiled(prior),
            self.forgetting,
            self.record,
            build_domain(self.domain, self.model.n_inputs),
            build_strategy(self.strategy, self.model),
            seed,
        )
