"""Brings the labelled parts of a model and a prior into the order of the data or the rig."""

from dataclasses import replace

import numpy as np

from dopt._base import checks
from dopt._intake.labels import ASSUMED, LOOSE, Channels, Labels, arrangement, merged
from dopt._intake.trials import Intake
from dopt._model.model import Model, aligned_model, memory
from dopt._model.posterior import Posterior, channels_of, compiled, regressors_of, with_channels
from dopt._model.regressors import regressor_labels, regressor_sources


def intake_for(model: Model, channels: Channels, use_index: bool) -> Intake:
    return Intake(model, channels, lagged=memory(model) > 0, use_index=use_index)


def checked_prior(model: Model, prior: object) -> Posterior:
    prior = checks.instance("prior", prior, Posterior)
    if (shape := compiled(prior).shape()) != (model.n_units, model.n_regressors):
        raise ValueError(
            f"prior must be over weights of shape ({model.n_units}, {model.n_regressors}), as "
            f"from model.prior(), got {shape}"
        )
    return prior


def after_pilot(known: Channels, prior: Posterior | None) -> Channels:
    """A prior that has learned from data keeps its order, so all that comes later follows it."""
    if prior is None or not compiled(prior).n_rows():
        return known
    pilot = channels_of(prior)

    def joined(ours: Labels, theirs: Labels) -> Labels:
        theirs = theirs if theirs.standing == ASSUMED else theirs.at_most(LOOSE)
        arrangement("prior", ours, replace(theirs, fixed=True))
        return merged("prior", ours, theirs)

    return Channels(joined(known.units, pilot.units), joined(known.inputs, pilot.inputs))


def aligned_beliefs(
    model: Model, prior: Posterior | None, known: Channels
) -> tuple[Model, Posterior | None, Channels]:
    """The model and the prior in the known order, and all that is then known of the channels."""
    model, units = aligned_model(model, known.units)
    known = Channels(units, known.inputs)
    if prior is None:
        return model, None, known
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
