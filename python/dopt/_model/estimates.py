"""What is asked of a posterior of either form, beside its public members."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake.labels import UNNAMED, Channels
from dopt._model.likelihoods import ByUnit
from dopt._model.model import Model, build_model
from dopt._model.posterior import Posterior, wrapped
from dopt._model.support import Support
from dopt._model.unit_posterior import UnitPosterior, of_units

Estimate = Posterior | UnitPosterior


def estimate_of(
    model: Model, found: core.Posterior | ByUnit, channels: Channels = UNNAMED
) -> Estimate:
    """The public face of what a compiled belief gives as its estimate."""
    if isinstance(found, ByUnit):
        return of_units(model, found, channels)
    return wrapped(found, channels)


def state_of(estimate: Estimate) -> dict[str, Array]:
    return estimate._core.state()


def rows_learned(estimate: Estimate) -> int:
    return estimate._core.n_rows()


def support_of(estimate: Estimate) -> Support:
    return estimate._support()


def labelled_copy(estimate: Estimate, channels: Channels) -> Estimate:
    return estimate._labelled(channels).copy()


def regressors(
    model: Model,
    estimate: Estimate,
    inputs: Array,
    responses: Array,
    trial: NDArray[np.intp],
    unit_names: Sequence[str] | None = None,
) -> Array:
    """Each step's x, with gaps imputed as this estimate does; NaN where it is incomplete."""
    return core.regressors(
        build_model(model, unit_names), inputs, responses, trial, estimate._imputer
    )
