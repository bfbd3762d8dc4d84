"""Refuses a prior that is too large for its model, before any of its memory is taken."""

from typing import Any

import numpy as np

from dopt._base import checks
from dopt._base.backend import core
from dopt._model.model import Model, build_model, likelihood_of


def require_room_to_tune(model: Model) -> None:
    if likelihood_of(model).is_conjugate:  # else it tunes the beliefs of the units themselves
        checks.affordable("TunedPrior", 16 * (model.n_regressors + model.n_units) ** 2)


def require_room_for_all_weights(model: Model) -> None:
    """Unless the likelihood is conjugate, each unit has a covariance of its own."""
    if not likelihood_of(model).is_conjugate:
        _require_room_for_units(model, "the posterior of counts", model.n_regressors, 0)


def require_room_for_wiring(model: Model, F: Any, B: Any) -> None:
    """F and B are those of a `SparsePrior`. A number stands for a matrix, which is not made."""
    d, c = model.n_units, model.n_inputs
    own = np.diagonal(F) if np.shape(F) == (d, d) else np.nan

    def weights(probability: float) -> Any:
        """How many of each unit's weights have this prior probability."""
        others = _count(F, probability, d, d) - np.equal(own if np.ndim(F) else F, probability)
        of_units = others + (np.nan_to_num(own, nan=1) == probability)
        return model.unit_lags * of_units + model.input_lags * _count(B, probability, d, c)

    known = weights(1) + model.intercept
    _require_room_for_units(model, "SparsePrior", known, model.n_regressors - known - weights(0))


def _count(stated: Any, value: float, rows: int, columns: int) -> Any:
    if np.shape(stated) == (rows, columns):
        return np.count_nonzero(stated == value, axis=1)
    return columns * int(np.ndim(stated) == 0 and stated == value)  # a wrong shape is refused later


def _require_room_for_units(model: Model, what: str, known: Any, uncertain: Any) -> None:
    d, m = model.n_units, model.n_regressors
    core.working_capacity(build_model(model).flattened(), np.full(d, known), np.full(d, uncertain))
    # XᵀX, three numbers for each weight and two for each pair of units, in a prior and its copy.
    checks.affordable(what, 2 * (m * m + 3 * d * m + 2 * d * d))
