"""The residuals of a belief for each unit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._model.log import Status
from dopt._model.model import Model, has_counts
from dopt._model.nonlinearities import build_curve
from dopt._record.steps import Steps


class Residuals(NamedTuple):
    """Of the recorded steps that were used; NaN where a unit was not observed."""

    steps: NDArray[np.intp]  # their positions in the record
    x: Array
    observed: Array  # y, or the counts
    expected: Array
    variance: Array  # what the model gives the difference

    @property
    def standardized(self) -> Array:
        return np.asarray((self.observed - self.expected) / np.sqrt(self.variance))


def residuals(model: Model, belief: core.UnitBelief, steps: Steps) -> Residuals:
    x = belief.regressors(steps.inputs, steps.responses, steps.trial)
    rows = np.flatnonzero((steps.status == Status.USED) & ~np.isnan(x[:, 0]))
    noise, remembered, _ = belief.levels()
    if steps.forgets:  # the final weights say nothing of old rows
        rows = rows[-max(round(remembered.max()), 1) :]
    x, curve = x[rows], build_curve(model.nonlinearity, model.n_units)
    drives = x @ belief.marginals()[0].T
    if has_counts(model):
        rates = np.clip(curve.forward(drives), 1e-12, 1e12)
        return Residuals(rows, x, steps.responses[rows], rates, rates)
    y = curve.inverse(steps.responses[rows])
    y[np.isinf(y)] = np.nan
    return Residuals(rows, x, y, drives, np.broadcast_to(noise, y.shape))


def normal_scores(model: Model, found: Residuals) -> Array:
    """A count is put at a random place within its step of the distribution (Dunn and Smyth)."""
    from scipy.special import ndtri, pdtr

    if not has_counts(model):
        return found.standardized
    y, rate = found.observed, found.expected
    below, above = np.where(y > 0, pdtr(y - 1, rate), 0), pdtr(y, rate)
    share = below + np.random.default_rng(0).random(y.shape) * (above - below)
    return np.asarray(ndtri(np.clip(share, 1e-15, 1 - 1e-15)))
