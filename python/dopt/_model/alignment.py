"""Brings the labelled parts of a model and a prior into the order of the data or the rig."""

from dataclasses import replace

import numpy as np

from dopt._intake.labels import ASSUMED, LOOSE, Channels, Labels, arrangement, merged
from dopt._intake.trials import Intake
from dopt._model.estimates import Estimate, Stated
from dopt._model.model import Model, aligned_model, memory
from dopt._model.posterior import Posterior, channels_of, compiled, regressors_of, with_channels
from dopt._model.regressors import regressor_labels, regressor_sources
from dopt._model.sparse_prior import SparsePrior, sparse_belief
from dopt._model.unit_posterior import UnitPosterior, belief_of, of_units, origin_of


def intake_for(model: Model, channels: Channels, use_index: bool) -> Intake:
    return Intake(model, channels, lagged=memory(model) > 0, use_index=use_index)


def checked_prior(model: Model, prior: object) -> Stated:
    if isinstance(prior, SparsePrior | UnitPosterior):
        return prior
    if not isinstance(prior, Posterior):
        raise TypeError(
            "prior must be a Posterior, as from model.prior() or a result, or an instance such as "
            f"dopt.TunedPrior() or dopt.SparsePrior(), got {prior!r}"
        )
    if (shape := compiled(prior).shape()) != (model.n_units, model.n_regressors):
        raise ValueError(
            f"prior must be over weights of shape ({model.n_units}, {model.n_regressors}), as "
            f"from model.prior(), got {shape}"
        )
    return prior


def after_pilot(known: Channels, prior: Stated | None) -> Channels:
    """A prior that has learned from data keeps its order, so all that comes later follows it."""
    if isinstance(prior, UnitPosterior):
        pilot = origin_of(prior)[1]
    elif isinstance(prior, Posterior) and compiled(prior).n_rows():
        pilot = channels_of(prior)
    else:
        return known

    def joined(ours: Labels, theirs: Labels) -> Labels:
        theirs = theirs if theirs.standing == ASSUMED else theirs.at_most(LOOSE)
        arrangement("prior", ours, replace(theirs, fixed=True))
        return merged("prior", ours, theirs)

    return Channels(joined(known.units, pilot.units), joined(known.inputs, pilot.inputs))


def aligned_beliefs(
    model: Model, prior: Stated | None, known: Channels
) -> tuple[Model, Estimate | None, Channels]:
    """The model and the prior in the known order, and all that is then known of the channels."""
    model, units = aligned_model(model, known.units)
    known = Channels(units, known.inputs)
    if prior is None:
        return model, None, known
    if isinstance(prior, SparsePrior):
        belief, known = sparse_belief(prior, model, known)
        return model, of_units(model, belief, known), known
    if isinstance(prior, UnitPosterior):
        if (other := origin_of(prior)[0]) != model:
            raise ValueError(f"prior must be of the same model, {model}, got one of {other}")
        return model, of_units(model, belief_of(prior), known), known
    _check_regressors(model, prior, known)
    if compiled(prior).n_rows():
        return model, prior, known
    stated = channels_of(prior)
    orders, labels = [], []
    for ours, theirs in (known.units, stated.units), (known.inputs, stated.inputs):
        theirs = theirs.at_most(ASSUMED)
        orders.append(arrangement("prior", ours, theirs))
        labels.append(merged("prior", ours, theirs.reordered(orders[-1])))
    if any(orders):
        prior = _reordered(model, prior, *orders)
    known = Channels(*labels)
    return model, with_channels(prior, known), known


def _reordered(
    model: Model, prior: Posterior, units: list[int] | None, inputs: list[int] | None
) -> Posterior:
    d, m = model.n_units, model.n_regressors
    units, inputs = units or list(range(d)), inputs or list(range(model.n_inputs))
    F, B, bias = model.split(np.tile(np.arange(m), (d, 1)))  # each weight's column
    columns = model.stack(F[..., units], B[..., inputs], bias)[0].astype(int)
    return Posterior(
        prior.mean[np.ix_(units, columns)],
        prior.precision[np.ix_(columns, columns)],
        prior.scatter[np.ix_(units, units)],
        prior.dof,
        method=prior.method,
    )


def _check_regressors(model: Model, prior: Posterior, known: Channels) -> None:
    """Labels on a prior's regressors may be the user's own, but must not contradict the model's."""
    if (given := regressors_of(prior)).shown is None:
        return
    sources = tuple(source for _, source, _ in regressor_sources(model, known))
    for names in tuple(regressor_labels(model, known)), sources:
        arrangement("the prior's weights", Labels(names, None, LOOSE), replace(given, fixed=True))
