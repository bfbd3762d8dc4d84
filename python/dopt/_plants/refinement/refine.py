"""From a log, or else a long model, to a plant of low order."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._diagnostics.channels import constant
from dopt._model.estimates import rows_learned
from dopt._model.log import Status
from dopt._model.model import Model, input_memory, require_linear
from dopt._model.network import companion
from dopt._plants.long_model import LongModel
from dopt._plants.refinement import cleaning, preparation
from dopt._plants.refinement.fit import Fit
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.noise import WHITE
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.preparation import Log, Scales
from dopt._plants.refinement.record import Record
from dopt._plants.refinement.search import Choice, Search, modes_of
from dopt._plants.refinement.shared_search import MOST_ORDER
from dopt._plants.refinement.uncertainty import uncertainty_of
from dopt._record.steps import Steps

_MOST_CHANNELS = 20  # bounds the time of a search
_FEWEST_READINGS = 10  # fewer cannot fit a path and its noise
_AMPLE_READINGS = 30  # with fewer, a long model's prior knows more than the record does
_SHORTEST_TRIAL = 6  # steps beyond the least delay
_GROWTH = 10  # e-foldings over a trial, at which a long model is clearly unstable
_WORSE = 2  # times the long model's noise variance, at which a plant has missed its instability


class Request(NamedTuple):
    order: object
    progress: bool | None
    by_path: bool = False  # whether an order of 1 or 2 is that of each path
    start: Choice | None = None  # of the same test, a little earlier
    executor: Executor | None = None


class Refinement(NamedTuple):
    plant: Plant
    log: Log  # as it was fitted
    choice: Choice
    spikes: NDArray[np.bool_]  # (steps, units)
    unused: str = ""  # why the steps themselves were not fitted, if they were not


def of_result(log: Log, steps: Steps, long: LongModel, request: Request) -> Refinement:
    """`long` is the log's own model, or its tangent at an operating point."""
    require_linear("refine", long.model)
    require_refinable(long.model)
    if unused := _why_unusable(log, steps, long):
        return _of_long_model(log, long, request, unused)
    found = of_log(log, request)
    growth = np.abs(np.linalg.eigvals(companion(long.model.split(long.weights).F))).max(initial=0)
    if long.model.n_units > 1 and (growth - 1) * found.choice.estimate[0].record.steps > _GROWTH:
        ours, theirs = (
            np.array([noise[0] for noise in noises])
            for noises in (found.plant.noises, _noises_of_long_model(long, found.plant.scales))
        )
        shares = [
            output.whitener.white_share() for fit in found.choice.best for output in fit.outputs
        ]
        if (ours / shares > _WORSE * theirs).any():
            why = "the plant is unstable and has several outputs"
            return _of_long_model(log, long, request, why)
    return found


def of_log(log: Log, request: Request) -> Refinement:
    require_refinable(log.model)
    log, trials = cleaning.cleaned(log), preparation.trials_of(log.trial)
    _check_content(log, trials)
    with np.errstate(all="ignore"):
        log = cleaning.without_faults(log, trials)
        record, scales = preparation.recorded(log, trials)
        choice = _search(record, request)
        fits = choice.estimate
        modes = _with_fitted_constant(
            modes_of(fits).scaled(scales.mixing, scales.sizes), fits, scales
        )
        plant = Plant(modes, uncertainty_of(choice), scales, _fitted_noises(choice.best, scales))
    spikes = np.concatenate([fit.record.read & ~fit.record.kept for fit in fits])
    return Refinement(
        plant, log, choice, preparation.by_step(spikes, trials, len(log.trial), False)
    )


def _of_long_model(log: Log, long: LongModel, request: Request, why: str) -> Refinement:
    model = long.model
    with np.errstate(all="ignore"):
        record, scales = preparation.surrogate(long, input_memory(model) - model.input_delay + 2)
        choice = _search(record, request)
        modes = modes_of(choice.estimate).scaled(scales.mixing, scales.sizes)
        modes = _with_constant(modes, *preparation.operating_point(long), np.zeros(model.n_units))
        plant = Plant(modes, uncertainty_of(choice), scales, _noises_of_long_model(long, scales))
    return Refinement(plant, log, choice, np.zeros(log.responses.shape, bool), why)


def _search(record: Record, request: Request) -> Choice:
    order = _checked_order(request.order)
    with progress_bar(0, "model", request.progress) as advance:
        search = Search(record, lambda: advance(1), request.start, request.executor)
        return search.best(order, request.by_path)


def require_refinable(model: Model) -> None:
    d, c = model.n_units, model.n_inputs
    if c == 0 or max(d, c) > _MOST_CHANNELS:
        raise ValueError(
            f"A plant of low order needs a model with 1 to {_MOST_CHANNELS} inputs and at most "
            f"{_MOST_CHANNELS} units, got {c} and {d}"
        )


def _checked_order(order: object) -> int | None:
    if isinstance(order, str):
        if order != "auto":
            raise ValueError(f"order must be an integer or 'auto', got {order!r}")
        return None
    count = checks.count("order", order, 1)
    if count > MOST_ORDER:
        raise ValueError(f"order must be at most {MOST_ORDER}, got {count}")
    return count


def _why_unusable(log: Log, steps: Steps, long: LongModel) -> str:
    if long.model != log.model:
        return "they are not those of a linear plant"
    if steps.forgets:
        return "the experiment forgets its older steps"
    if np.count_nonzero(steps.status == Status.USED) < (learned := rows_learned(long.posterior)):
        return "not all that it learned from is recorded"
    if not len(log.trial):
        return "no steps are recorded"
    if not learned or constant(log.inputs).all():
        return ""
    if np.count_nonzero(~np.isnan(log.responses), axis=0).min() < _AMPLE_READINGS:
        return f"a unit has fewer than {_AMPLE_READINGS} readings"
    if np.unique(log.trial, return_counts=True)[1].max() < log.model.input_delay + _SHORTEST_TRIAL:
        return "the trials are only a few steps long"
    return ""


def _check_content(log: Log, trials: list[slice]) -> None:
    rows = np.concatenate([np.arange(rows.start, rows.stop) for rows in trials])
    if (still := constant(log.inputs[rows])).all():
        raise ValueError("A plant of low order needs an input that moved, got only constant ones")
    counts = np.count_nonzero(~np.isnan(log.responses[rows]), axis=0)
    if counts.min() < _FEWEST_READINGS:
        raise ValueError(
            f"responses must have at least {_FEWEST_READINGS} readings of each output, got "
            f"{counts.min()} of {log.channels.of_units(log.model)[counts.argmin()]}"
        )
    longest = max(rows.stop - rows.start for rows in trials)
    if longest < (least := log.model.input_delay + _SHORTEST_TRIAL):
        raise ValueError(f"responses must have a trial of at least {least} rows, got {longest}")
    if still.any():
        warn(f"Inputs {np.flatnonzero(still).tolist()} never moved, and are given no effect.")


def _with_constant(modes: Modes, inputs: Array, outputs: Array, ramps: Array) -> Modes:
    """With the constant 1 as a last input, so that these inputs give these outputs and ramps."""
    more = (0, 1), (0, 0), (0, 1)
    entries, direct = np.pad(modes.entries, more), np.pad(modes.direct, more)
    direct[0, :, -1] = outputs - modes.frequency_response(np.zeros(1))[0].real @ inputs
    if (level := modes.poles == 1).any():
        pushes = np.linalg.lstsq(modes.exits[level].T, ramps - modes.slope() @ inputs, rcond=None)[
            0
        ]
        entries[int(not entries[0].any()), level, -1] = pushes
    return replace(modes, entries=entries, direct=direct)


def _with_fitted_constant(modes: Modes, fits: list[Fit], scales: Scales) -> Modes:
    offsets, ramps = scales.sizes * np.transpose(
        [[*output.weights[fit.n_weights :], 0, 0][:2] for fit in fits for output in fit.outputs]
    )
    offsets += scales.sizes * [
        _lasting_drift(fit, i) for fit in fits for i in range(len(fit.outputs))
    ]
    modes = _with_constant(modes, scales.input_levels, scales.levels + offsets, ramps)
    record, rows = fits[0].record, slice(_AMPLE_READINGS)
    if record.has_offset:
        # An integrator has no level of its own, so it starts where the first trial did.
        u = record.inputs[:, 0, rows].T * scales.input_sizes + scales.input_levels
        moves = np.diff(np.column_stack([u, np.ones(len(u))]), axis=0, prepend=0)
        steps = modes.step_response(len(u))
        run = np.array(
            [np.einsum("tij,tj->i", steps[t::-1], moves[: t + 1]) for t in range(len(u))]
        )
        y, read = (
            np.concatenate([getattr(fit.record, name)[:, 0, rows] for fit in fits])
            for name in ("outputs", "kept")
        )
        for i in np.flatnonzero(modes.slope().any(axis=1) & read.any(axis=1)):
            errors = y[i] * scales.sizes[i] + scales.levels[i] - run[:, i]
            modes.direct[0, i, -1] += np.median(errors[read[i]])
    return modes


def _lasting_drift(fit: Fit, i: int) -> float:
    """The drift to expect on average over a further trial, since a model is used after its test."""
    if not fit.record.has_offset:
        return 0.0
    rate, q = np.exp(fit.noises[i][:2])
    a, latest = np.exp(-rate), fit.residuals(i)[-1][fit.record.used[i, -1]][::-1]
    variance = np.roots([1, 1 - a**2 - q, -q]).max()  # of a settled Kalman filter's forecast
    gain, decays = variance / (1 + variance), rate * fit.record.steps
    return float(
        gain * latest @ (a * (1 - gain)) ** np.arange(len(latest)) * -np.expm1(-decays) / decays
    )


def _fitted_noises(fits: list[Fit], scales: Scales) -> list[Array]:
    outputs = (output for fit in fits for output in fit.outputs)
    return [
        np.array(
            [size**2 * output.variance * output.whitener.white_share(), *output.whitener.numbers()]
        )
        for output, size in zip(outputs, scales.sizes, strict=True)
    ]


def _noises_of_long_model(long: LongModel, scales: Scales) -> list[Array]:
    variances = scales.sizes**2
    with suppress(ValueError):  # with too few rows, the noise has no expectation
        variances = long.posterior.noise_covariance.diagonal()
    return [np.array([variance, *WHITE]) for variance in variances]
