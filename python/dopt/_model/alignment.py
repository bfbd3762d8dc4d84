"""Brings the labelled parts of a model and a prior into the order of the data or the rig."""

from dataclasses import replace

import numpy as np

from dopt._intake.labels import ASSUMED, LOOSE, UNNAMED, Channels, Labels, arrangement, merged
from dopt._intake.trials import Intake
from dopt._model.estimates import Estimate
from dopt._model.model import (
    Model,
    aligned_model,
    layout_of,
    memory,
    regressor_labels,
    regressor_sources,
)
from dopt._model.posterior import Posterior, compiled
from dopt._model.priors import Stated
from dopt._model.room import require_room_for_all_weights


def intake_for(model: Model, channels: Channels, use_index: bool) -> Intake:
    return Intake(model, channels, lagged=memory(model) > 0, use_index=use_index)


def after_pilot(model: Model, known: Channels, prior: Stated | None) -> Channels:
    """A prior that has learned from data keeps its order, so all that comes later follows it."""
    if prior is None or (pilot := prior._pilot(model.n_units, model.n_regressors)) is UNNAMED:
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
        require_room_for_all_weights(model)
        return model, None, known
    if isinstance(prior, Posterior):  # which knows nothing of models
        require_room_for_all_weights(model)
        return model, *_aligned_posterior(model, prior, known)
    return model, *prior._aligned(model, known)


def _aligned_posterior(
    model: Model, prior: Posterior, known: Channels
) -> tuple[Posterior, Channels]:
    _check_regressors(model, prior, known)
    if compiled(prior).n_rows():
        return prior, known
    stated = prior._channels
    orders, labels = [], []
    for ours, theirs in (known.units, stated.units), (known.inputs, stated.inputs):
        theirs = theirs.at_most(ASSUMED)
        orders.append(arrangement("prior", ours, theirs))
        labels.append(merged("prior", ours, theirs.reordered(orders[-1])))
    if any(orders):
        prior = _reordered(model, prior, *orders)
    known = Channels(*labels)
    return prior._labelled(known), known


def _reordered(
    model: Model, prior: Posterior, units: list[int] | None, inputs: list[int] | None
) -> Posterior:
    units, inputs = units or list(range(model.n_units)), inputs or list(range(model.n_inputs))
    columns = layout_of(model).reordered(units, inputs)
    return Posterior(
        prior.mean[np.ix_(units, columns)],
        prior.precision[np.ix_(columns, columns)],
        prior.scatter[np.ix_(units, units)],
        prior.dof,
        method=prior.method,
    )


def _check_regressors(model: Model, prior: Posterior, known: Channels) -> None:
    """Labels on a prior's regressors may be the user's own, but must not contradict the model's."""
    if (given := prior._regressors).shown is None:
        return
    sources = tuple(source for _, source, _ in regressor_sources(model, known))
    for names in tuple(regressor_labels(model, known)), sources:
        arrangement("the prior's weights", Labels(names, None, LOOSE), replace(given, fixed=True))
