"""What makes a plant's long model doubtful, and `Result.refine` the cure."""

from collections.abc import Iterator

import numpy as np

from dopt._base.statistics import moments
from dopt._base.typing import Array
from dopt._diagnostics.examination import Examination
from dopt._diagnostics.notes import listed
from dopt._model.log import Status
from dopt._model.model import Model, require_linear

_FEWEST_ROWS = 100  # fewer tell no drift or spike from chance
_DRAWS = 60  # enough for a standard error within a tenth
_AMPLIFIED = 6  # how far a lasting noise moves a unit. A sensor's white noise gives about 3
_DOUBTFUL = 0.05  # the standard error of a unit's gains, relative to their size
_INFLATED = 2  # the variance of the noise, over what most of its values imply


def slow_disturbance(case: Examination) -> Iterator[str]:
    """The long model has one set of poles for the plant and its noise. To follow a drift it needs
    one near 1, which then amplifies every error of the gains."""
    if not _is_plant(case):
        return
    model, spreads = case.model, moments(case.steps.inputs)[2]

    def lasting(weights: Array) -> tuple[Array, Array]:
        F, B, _ = model.split(weights)
        of_noise = np.linalg.pinv(np.eye(model.n_units) - F.sum(axis=0))
        return of_noise, of_noise @ B.sum(axis=0) * spreads

    (of_noise, gains), noise = lasting(case.estimate.mean), case.estimate.noise_covariance
    slow = np.diag(of_noise @ noise @ of_noise.T) > _AMPLIFIED**2 * np.diag(noise)
    if not (slow & ~case.silent).any():
        return
    drawn = [lasting(weights)[1] - gains for weights in case.estimate.sample(_DRAWS, seed=0)[0]]
    errors = np.quantile(np.linalg.norm(drawn, axis=2), 0.68, axis=0)
    if (found := slow & ~case.silent & (errors > _DOUBTFUL * np.linalg.norm(gains, axis=1))).any():
        yield (
            "A slow disturbance, or a plant that is slower than the lags reach, makes the gains "
            f"of {listed(case.units, found)} doubtful, and their bands may be too narrow. "
            "refine() gives the disturbance a model of its own."
        )


def spikes(case: Examination) -> Iterator[str]:
    if not _is_plant(case):
        return
    counts, ratios, _ = np.transpose(
        [moments(case.noise_scores(unit) ** 2) for unit in range(case.model.n_units)]
    )
    if (found := (ratios > _INFLATED) & (counts >= _FEWEST_ROWS)).any():
        yield (
            f"Spikes make up most of the noise of {listed(case.units, found)}, so the responses "
            "and gains are far less accurate than they could be. refine() leaves the spikes out."
        )


def _is_plant(case: Examination) -> bool:
    """Whether it has the few channels or the many lags of a plant, and can be refined."""
    model, rows = case.model, case.used.sum()
    if not (0 < model.n_inputs <= 20 and model.n_units <= (20 if model.unit_lags >= 5 else 4)):
        return False
    enough = (
        rows >= _FEWEST_ROWS and not case.steps.forgets and rows == case.steps.counts[Status.USED]
    )
    return bool(enough and is_linear(model))


def is_linear(model: Model) -> bool:
    try:
        require_linear("refine", model)
    except ValueError:
        return False
    return True
