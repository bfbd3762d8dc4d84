"""The residuals of a belief for each unit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._model.log import Status
from dopt._model.model import Model, build_model, likelihood_of, link_of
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
    x = core.regressors(build_model(model), steps.inputs, steps.responses, steps.trial, belief)
    rows = np.flatnonzero((steps.status == Status.USED) & ~np.isnan(x[:, 0]))
    noise, remembered, _ = belief.levels()
    if steps.forgets:  # the final weights say nothing of old rows
        rows = rows[-max(round(remembered.max()), 1) :]
    x, g, likelihood = x[rows], link_of(model), likelihood_of(model)
    mean = likelihood.mean(g, x @ belief.marginals()[0].T)
    outputs = likelihood.outputs(g, steps.responses[rows])
    return Residuals(rows, x, outputs, mean, likelihood.variance(mean, noise))
