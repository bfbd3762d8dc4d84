"""Priors that learn from the data, where a `Posterior` states everything beforehand."""

from abc import ABC, abstractmethod

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._model.model import Model, build_model, has_counts


class LearnedPrior(Setting, ABC):
    """A recipe for one of the core's beliefs."""

    @abstractmethod
    def _build(self, model: Model) -> core.Belief: ...


@saved
@setting(frozen=True)
class TunedPrior(LearnedPrior):
    """A conjugate prior that is learned from the data, so that generous lags cost little.

    It learns each channel's scale and, in a model with an intercept, its offset; how fast the
    weights fade with lag; how large those from a unit's own past, from other units and from the
    inputs are; and how much of its last response a unit keeps. It needs no least number of rows.
    For counts it learns the sizes at each lag, and the result has a `UnitPosterior`.
    """

    def _build(self, model: Model) -> core.Belief:
        if has_counts(model):
            return core.UnitBelief.dense(build_model(model))
        _require_room(model)
        return core.tuned_belief(build_model(model))


def _require_room(model: Model) -> None:
    checks.affordable("TunedPrior", 16 * (model.n_regressors + model.n_units) ** 2)


def build_belief(prior: LearnedPrior, model: Model) -> core.Belief:
    return prior._build(model)


def tuning_reader(model: Model) -> core.TuningReader:
    """It reads recordings, and then gives the prior that `TunedPrior` stands for."""
    _require_room(model)
    return core.TuningReader(build_model(model))
