"""Learns recordings into a belief for each unit."""

from collections.abc import Callable, Sequence

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._fitting import reduction
from dopt._intake.labels import Channels
from dopt._intake.trials import Recording
from dopt._model.estimates import Estimate, estimate_of
from dopt._model.log import Log, Status
from dopt._model.model import Model, build_model, layout_of
from dopt._model.posterior import Posterior
from dopt._model.priors import LearnedPrior, build_belief
from dopt._record.steps import Steps
from dopt._results.result import Result

_PRIOR_ROWS = 1e-8  # as weak as lets the weight of a refractory period stop falling


def fit(
    model: Model,
    prior: Estimate | LearnedPrior | None,
    channels: Channels,
    recordings: Sequence[Recording],
    remarks: tuple[str, ...],
    advance: Callable[[int], None],
) -> Result:
    built = build_model(model, channels.units.shown)
    start = build_belief(prior or _diffuse_prior(model, recordings), model)
    reader = core.Learner.of_recording(built, start)
    statuses = reduction.read_all(reader, model, recordings, advance)
    reduction.require_rows(statuses, 1, remarks, "Record more, or use fewer lags.")
    posterior, rows = estimate_of(model, reader.belief().settled(built)), reader.log()
    Log(rows, model.n_inputs, model.n_units)["trial"][:] = reduction.trial_numbers(recordings)
    counts = np.bincount(statuses, minlength=len(Status)).tolist()
    steps = Steps.of_experiment(model, rows, counts, False, remarks)
    return Result(model, posterior, steps, channels)


def _diffuse_prior(model: Model, recordings: Sequence[Recording]) -> Posterior:
    """For counts, at the scale of each channel, so that the answer is that of a Poisson GLM."""

    def sizes(values: list[Array]) -> Array:
        largest = np.nan_to_num(np.abs(np.concatenate(values)), posinf=0).max(axis=0, initial=0)
        return np.where(largest > 0, np.clip(largest, 1e-40, 1e40), 1)

    units = sizes([recording.responses for recording in recordings])
    inputs = sizes([recording.inputs for recording in recordings])
    return model.prior(precision=_PRIOR_ROWS * layout_of(model).by_column(1, units, inputs) ** 2)
