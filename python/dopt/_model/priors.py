"""Priors that learn from the data, where a `Posterior` states everything beforehand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._intake.trials import Recording
from dopt._model.model import Model, build_model, has_counts
from dopt._model.posterior import Posterior, wrapped

_WORK_PER_READ = 2**27  # multiply-adds between chances for Ctrl-C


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


def tuned_to_recordings(model: Model, recordings: Sequence[Recording]) -> Posterior:
    """The prior that `TunedPrior` stands for, given these data."""
    _require_room(model)
    reader = core.TuningReader(build_model(model))
    block = max(_WORK_PER_READ // max(model.n_regressors + model.n_units, 32) ** 2, 1)
    for recording in recordings:
        for trial in recording.trials():
            reader.new_trial()
            for first in range(trial.start, trial.stop, block):
                rows = slice(first, min(first + block, trial.stop))
                reader.read(recording.inputs[rows], recording.responses[rows], first)
    return wrapped(reader.prior())
