"""Learns recordings into a belief for each unit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._fitting import reduction
from dopt._intake.labels import Channels
from dopt._intake.trials import Recording
from dopt._model.estimates import Estimate
from dopt._model.log import Log, Status
from dopt._model.model import Model, build_model, layout_of, likelihood_of, link_of, memory
from dopt._model.posterior import Posterior
from dopt._model.priors import LearnedPrior, build_belief
from dopt._model.settling import settle
from dopt._model.unit_posterior import of_units
from dopt._record.steps import Steps, replayed_by
from dopt._results.result import Result

if TYPE_CHECKING:
    from concurrent.futures import Executor

_PRIOR_ROWS = 1e-8  # as weak as lets the weight of a refractory period stop falling
_RECENT_ROWS = 2000  # four times the memory of the measure of curvature


def fit(
    model: Model,
    given: Estimate | LearnedPrior | None,
    channels: Channels,
    recordings: Sequence[Recording],
    remarks: tuple[str, ...],
    executor: Executor | None,
    progress: bool | None,
) -> Result:
    """Gaps are imputed from the estimate so far. A long recording without any needs no such
    estimate, so its rows are taken as one batch, and the log of its steps waits until it is used.
    """
    prior = given or _diffuse_prior(model, recordings)
    if likelihood_of(model).maps_inputs:
        return _fit_map(model, prior, channels, recordings, remarks, progress)
    trial = reduction.trial_numbers(recordings)
    batch = len(trial) > _RECENT_ROWS and not any(np.isnan(r.responses).any() for r in recordings)
    built = build_model(model, channels.units.shown)
    reader = core.Learner.of_recording(built, build_belief(prior, model), batch)
    with progress_bar(len(trial), "row", progress) as advance:
        status = reduction.read_all(reader, model, recordings, advance)
    reduction.require_rows(status, 1, remarks, "Record more, or use fewer lags.")
    belief, rows = cast("core.UnitBelief", reader.belief()), reader.log()
    del reader
    settle(model, belief, executor, progress)

    counts = np.bincount(status, minlength=len(Status)).tolist()
    if batch:
        inputs = np.concatenate([recording.inputs for recording in recordings])
        responses = np.concatenate([recording.responses for recording in recordings])
        replay = partial(_replayed, model, prior, inputs, responses, trial)
        steps = Steps(inputs, responses, status, trial, counts, replay, remarks=remarks)
        _review(model, belief, steps)
    else:
        Log(rows, model.n_inputs, model.n_units)["trial"][:] = trial
        steps = Steps.of_experiment(model, rows, counts, False, remarks)
    return Result(model, of_units(model, belief), steps, channels)


def _fit_map(
    model: Model,
    prior: Estimate | LearnedPrior,
    channels: Channels,
    recordings: Sequence[Recording],
    remarks: tuple[str, ...],
    progress: bool | None,
) -> Result:
    """The trials are learned as the loop would learn them."""
    built, trial = build_model(model, channels.units.shown), reduction.trial_numbers(recordings)
    reader = core.Learner.of_trials(built, build_belief(prior, model))
    with progress_bar(len(trial), "row", progress) as advance:
        status = reduction.read_all(reader, model, recordings, advance)
    reduction.require_rows(status, 1, remarks, "Record more.")
    belief, rows = cast("core.SynapticBelief", reader.belief()), reader.log()
    with progress_bar(None, "sweep", progress) as advance:
        belief.settle(advance)
    Log(rows, model.n_inputs, model.n_units)["trial"][:] = trial
    counts = np.bincount(status, minlength=len(Status)).tolist()
    steps = Steps.of_experiment(model, rows, counts, False, remarks)
    return Result(model, of_units(model, belief), steps, channels)


def _review(model: Model, belief: core.UnitBelief, steps: Steps) -> None:
    recent = slice(-_RECENT_ROWS - memory(model), None)
    inputs, responses = steps.inputs[recent], steps.responses[recent]
    x = core.regressors(build_model(model), inputs, responses, steps.trial[recent], None)
    complete = ~np.isnan(x[:, 0])
    belief.review(x[complete], likelihood_of(model).outputs(link_of(model), responses[complete]))


def _replayed(
    model: Model,
    prior: Estimate | LearnedPrior,
    inputs: Array,
    responses: Array,
    trial: NDArray[np.intp],
) -> Log:
    learner = core.Learner.of_recording(build_model(model), build_belief(prior, model), False)
    return replayed_by(learner, model, inputs, responses, trial)


def _diffuse_prior(model: Model, recordings: Sequence[Recording]) -> Posterior:
    """For counts, at the scale of each channel, so that the answer is that of a Poisson GLM."""

    def sizes(parts: list[Array]) -> Array:
        ends = [end(part, axis=0, initial=0) for part in parts for end in (np.min, np.max)]
        if np.isnan(ends).any():
            return sizes([np.nan_to_num(part) for part in parts])
        largest = np.abs(ends).max(axis=0)
        return np.where(largest > 0, np.clip(largest, 1e-40, 1e40), 1)

    units = sizes([recording.responses for recording in recordings])
    inputs = sizes([recording.inputs for recording in recordings])
    return model.prior(precision=_PRIOR_ROWS * layout_of(model).by_column(1, units, inputs) ** 2)
