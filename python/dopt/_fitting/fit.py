"""Identification from recordings."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.parallel import run_in_order
from dopt._base.progress import progress_bar
from dopt._diagnostics import notes as diagnostics
from dopt._fitting import reduction, units
from dopt._fitting.reduction import Reduced
from dopt._intake.labels import UNNAMED, Channels
from dopt._intake.trials import Recording
from dopt._model.alignment import after_pilot, aligned_beliefs, intake_for
from dopt._model.log import Status
from dopt._model.model import Model, layout_of, likelihood_of
from dopt._model.posterior import Posterior, compiled
from dopt._model.priors import Prior, checked_prior
from dopt._model.unit_posterior import UnitPosterior
from dopt._record.provenance import Provenance
from dopt._record.steps import Steps, warn_of_edge
from dopt._results.result import Result

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The default prior, in typical rows: as weak as still holds collinear weights against rounding.
_PRIOR_ROWS = 1e-12
_MOST_TASKS = 64
_WORTH_REFINING = 30  # readings of each unit
_ONLY_TO_REFINE = (
    "Every row's lags reach a gap, so the long model has learned nothing. refine() and fit_plant "
    "use every reading."
)


def fit(
    model: Model,
    inputs: ArrayLike | None,
    responses: ArrayLike,
    *,
    prior: Prior | None = None,
    use_index: bool = True,
    progress: bool | None = None,
) -> Result:
    """Identify a network from one recording; the same as telling it row by row.

    Parameters
    ----------
    model : Model
    inputs : array_like or table, shape (steps, n_inputs)
        None for a model without inputs.
    responses : array_like or table, shape (steps, n_units)
        NaN or masked where missing.
    prior : Posterior, TunedPrior or SparsePrior, optional
        It is not changed. By default a diffuse one at the scale of each channel, so that the
        answer does not depend on units, and is that of least squares wherever the noise is above
        a millionth of the channels' size.
    use_index : bool
        Whether to read a table's index as time: a gap, or a change of trial or epoch, then starts
        a new trial, and rows out of order draw a warning.
    progress : bool, optional
        Whether to show a progress bar; by default for long work in a terminal or notebook.

    Returns
    -------
    Result

    Examples
    --------
    >>> model = dopt.Model(n_units=1, n_inputs=1)
    >>> rig = dopt.Network(model, F=0.8, B=0.5, noise_covariance=0.05**2, seed=0)
    >>> u = np.random.default_rng(0).uniform(-1, 1, (300, 1))
    >>> result = dopt.fit(model, u, [rig(row) for row in u])
    >>> round(result.F.item(), 1), round(result.B.item(), 1)
    (0.8, 0.5)
    """
    return _fit(model, [(inputs, responses)], prior, None, use_index, progress)


def fit_trials(
    model: Model,
    trials: Iterable[tuple[ArrayLike | None, ArrayLike]],
    *,
    prior: Prior | None = None,
    executor: Executor | None = None,
    use_index: bool = True,
    progress: bool | None = None,
) -> Result:
    """Identify a network from separate trials; no regressor reaches across two.

    Parameters
    ----------
    model : Model
    trials : iterable of (inputs, responses)
        Each pair as for `fit`.
    prior, use_index, progress : optional
        As for `fit`.
    executor : concurrent.futures.Executor, optional
        Spreads the trials over its workers, or for counts and under `SparsePrior` the units. The
        answer is the same up to rounding. Otherwise `TunedPrior` makes no use of it. Spread units
        over threads: a process is sent all the data in every round, which is often slower.

    Returns
    -------
    Result
        Its arrays of steps hold the trials end to end.

    Examples
    --------
    >>> model = dopt.Model(n_units=1, n_inputs=1)
    >>> rig = dopt.Network(model, F=0.8, B=0.5, noise_covariance=0.05**2, seed=0)
    >>> stimuli = np.random.default_rng(0).uniform(-1, 1, (3, 50, 1))
    >>> result = dopt.fit_trials(model, [(u, [rig(row) for row in u]) for u in stimuli])
    >>> np.bincount(result.trial[result.used])  # the first row of each only fills the lag
    array([49, 49, 49])
    """
    return _fit(model, trials, prior, executor, use_index, progress)


def _fit(
    model: Model,
    pairs: object,
    given: Prior | None,
    executor: Executor | None,
    use_index: bool,
    progress: bool | None,
) -> Result:
    checks.instance("model", model, Model)
    learned, stated = checked_prior(given)
    intake = intake_for(model, after_pilot(model, UNNAMED, stated), use_index)
    recordings = intake.recordings(pairs)
    model, prior, channels = aligned_beliefs(model, stated, intake.channels)
    remarks = tuple(intake.remarks)
    prior = prior and prior.copy()
    if isinstance(prior, UnitPosterior) or not likelihood_of(model).is_conjugate:
        return units.fit(model, learned or prior, channels, recordings, remarks, executor, progress)
    trial = reduction.trial_numbers(recordings)
    with progress_bar(len(trial), "row", progress) as advance:
        if learned is not None:
            reduced, prior = reduction.reduce_and_tune(model, channels, recordings, advance)
        elif executor is None:
            reduced = reduction.reduce_recordings(model, channels, recordings, advance)
        else:
            reduced = _reduce_in_parallel(model, channels, recordings, executor, advance)

    inputs = np.concatenate([recording.inputs for recording in recordings])
    responses = np.concatenate([recording.responses for recording in recordings])
    missing = diagnostics.missing_notes(responses, trial, channels.of_units(model))
    if prior is None:
        cure = "Record more, use fewer lags, or pass a prior, which lifts this limit."
        if np.isnan(responses).any():
            cure += " Under dopt.SparsePrior(), a missing value costs only its own unit a row."
        reduction.require_rows(
            reduced.status, model.n_regressors, missing, " ".join([*intake.remarks, cure])
        )
        prior = _diffuse_prior(model, reduced)
    readings = np.count_nonzero(~np.isnan(responses), axis=0).min()
    if (
        learned
        and model.n_inputs
        and not reduced.n_used
        and readings >= _WORTH_REFINING
        and np.isnan(responses).any()
    ):
        missing = [_ONLY_TO_REFINE]
    else:
        cure = "Record more, or use fewer lags."
        reduction.require_rows(reduced.status, 1, missing + intake.remarks, cure)
    posterior = prior.copy()
    compiled(posterior).absorb(reduced.triangle, reduced.n_used)

    steps = Steps.of_recording(model, prior, inputs, responses, reduced.status, trial, remarks)
    for note in missing:
        warn(note)
    if steps.counts[Status.ON_EDGE]:
        warn_of_edge()
    return Result(model, posterior, replace(steps, provenance=Provenance(learned)), channels)


def _diffuse_prior(model: Model, reduced: Reduced) -> Posterior:
    sizes, spreads = reduction.column_scales(reduced, centred=model.intercept)
    scales = np.where(spreads > 0, spreads, sizes)
    if model.intercept:  # the bias, and terms of low degree, have to make up for the largest offset
        layout, least = layout_of(model), (scales / sizes).min()
        scales = layout.with_products(scales)
        scales[: layout.size] *= least**layout.missing_degrees
    strengths = np.clip(_PRIOR_ROWS * scales**2, 1e-99, 1e200)
    precision, scatter = np.split(strengths, [model.n_regressors])
    return model.prior(precision=precision, scatter=scatter)


def _reduce_in_parallel(
    model: Model,
    channels: Channels,
    recordings: list[Recording],
    executor: Executor,
    advance: Callable[[int], None],
) -> Reduced:
    def merge(merged: Reduced, part: Reduced) -> Reduced:
        advance(len(part.status))
        return reduction.merge(merged, part)

    size = -(-len(recordings) // _MOST_TASKS)
    tasks = [(model, channels, recordings[k : k + size]) for k in range(0, len(recordings), size)]
    nothing = reduction.reduce_recordings(model, channels, [])
    return reduce(merge, run_in_order(executor, reduction.reduce_recordings, tasks), nothing)
