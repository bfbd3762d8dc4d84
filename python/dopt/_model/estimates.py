"""The two forms of a posterior, the exact one and one for each unit, where either will do."""

from dopt._base.backend import core
from dopt._intake.labels import UNNAMED, Channels
from dopt._model.model import Model, build_model, has_counts
from dopt._model.posterior import Posterior, compiled, with_channels, wrapped
from dopt._model.priors import LearnedPrior
from dopt._model.sparse_prior import SparsePrior
from dopt._model.unit_posterior import UnitPosterior, belief_of, of_units

Estimate = Posterior | UnitPosterior
Stated = Estimate | SparsePrior
Prior = Stated | LearnedPrior


def as_prior(model: Model, estimate: Estimate) -> core.Posterior | core.UnitBelief:
    """Counts take a `Posterior` as the normal prior N(M, P) of each unit's weights."""
    if isinstance(estimate, Posterior) and has_counts(model):
        return core.UnitBelief.gaussian(build_model(model), compiled(estimate))
    return compiled_estimate(estimate)


def compiled_estimate(estimate: Estimate) -> core.Posterior | core.UnitBelief:
    return compiled(estimate) if isinstance(estimate, Posterior) else belief_of(estimate)


def estimate_of(model: Model, belief: core.Belief, channels: Channels = UNNAMED) -> Estimate:
    """Of a copy of the core's belief."""
    if isinstance(belief, core.UnitBelief):
        return of_units(model, belief, channels)
    return wrapped(belief.posterior(), channels)


def labelled_copy(model: Model, estimate: Estimate, channels: Channels) -> Estimate:
    if isinstance(estimate, Posterior):
        return with_channels(estimate.copy(), channels)
    return of_units(model, belief_of(estimate), channels)
