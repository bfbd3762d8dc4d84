"""From a result to a plant of low order, with what was noticed on the way."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._diagnostics.examination import Examination
from dopt._diagnostics.recording_notes import held_readings
from dopt._model.estimates import rows_learned
from dopt._model.log import Status
from dopt._model.model import input_memory, memory, require_linear
from dopt._model.network import companion
from dopt._plants.long_model import LongModel
from dopt._plants.refinement import preparation
from dopt._plants.refinement.fit import Fit
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.noise import WHITE
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.preparation import Scales
from dopt._plants.refinement.search import Search, modes_of
from dopt._plants.refinement.shared_search import MOST_ORDER
from dopt._plants.refinement.uncertainty import uncertainty_of
from dopt._record.steps import Steps

_MOST_CHANNELS = 20  # bounds the time of a search
_FEWEST_READINGS = 30  # fewer cannot fit a path and its noise
_GROWTH = 10  # e-foldings over a trial, at which a long model is clearly unstable


class Refinement(NamedTuple):
    plant: Plant
    fits: list[Fit]  # of one output each, or one of all
    spikes: NDArray[np.bool_]  # (steps, units)
    unused: str  # why the steps themselves were not fitted, if they were not
    lacking: NDArray[np.bool_]  # the units of which the inputs explain more than any candidate


def refinement(
    case: Examination, long: LongModel, order: object, progress: bool | None
) -> Refinement:
    """`long` is the case's own model, or its tangent at an operating point."""
    model = long.model
    require_linear("refine", model)
    wanted, d, c = _checked_order(order), model.n_units, model.n_inputs
    if c == 0 or max(d, c) > _MOST_CHANNELS:
        raise ValueError(
            f"A plant of low order needs a model with 1 to {_MOST_CHANNELS} inputs and at most "
            f"{_MOST_CHANNELS} units, got {c} and {d}"
        )
    steps = _without_held_readings(case)
    poles = np.linalg.eigvals(companion(model.split(long.weights).F))
    pole, trials = max(poles, key=abs, default=0j), preparation.latest_trials(steps)
    longest = max((rows.stop - rows.start for rows in trials), default=0)
    unused = "they are not those of a linear plant"
    if model == case.model:
        unused = _why_unusable(long, steps, trials, (abs(pole) - 1) * longest > _GROWTH)
    longest_delay = max(4 * model.input_lags, 80)
    # One unstable pole can belong to one path only, or no controller could reach all its copies.
    unstable = np.log(pole.real) if d == c == 1 and pole.real > 1 and not pole.imag else None

    with progress_bar(0, "model", progress) as advance, np.errstate(all="ignore"):
        if unused:
            record, scales = preparation.surrogate(
                long, input_memory(model) - model.input_delay + 2
            )
            longest_delay = record.skipped - model.input_delay
        else:
            record, scales = preparation.recorded(model, steps, trials)
        span = 2 * max(100 if max(d, c) <= 8 else MOST_ORDER, memory(model)) + model.input_delay
        impulse = np.diff(long.steps_of_weights(span + 2)(long.weights), axis=0, prepend=0)
        impulse = np.nan_to_num(
            impulse * scales.input_sizes / scales.sizes[:, None], posinf=0, neginf=0
        )
        choice = Search(record, impulse, longest_delay, unstable, lambda: advance(1)).best(wanted)
        fits, uncertainty = choice.estimate, uncertainty_of(choice)
        modes = modes_of(fits).scaled(scales.mixing, scales.sizes)
        spikes = np.zeros(steps.responses.shape, bool)
        if unused:
            modes = _with_constant(modes, *preparation.operating_point(long), np.zeros(d))
            noises = _noises_of_long_model(long, scales)
        else:
            modes = _with_fitted_constant(modes, fits, scales)
            noises = _fitted_noises(fits, scales)
            found = np.concatenate([fit.record.read & ~fit.record.kept for fit in fits])
            for k, rows in enumerate(trials):
                spikes[rows] = found[:, k, : rows.stop - rows.start].T
    return Refinement(
        Plant(modes, uncertainty, scales, noises), fits, spikes, unused, choice.lacking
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


def _without_held_readings(case: Examination) -> Steps:
    """A frozen or clipped reading says little of the plant, so it counts as missing."""
    responses = case.steps.responses.copy()
    if list(held_readings(case)):
        for unit, rows in case.faulty.items():
            responses[rows, unit] = np.nan
    return replace(case.steps, responses=responses)


def _why_unusable(long: LongModel, steps: Steps, trials: list[slice], unstable: bool) -> str:
    if steps.forgets:
        return "the experiment forgets its older steps"
    if np.count_nonzero(steps.status == Status.USED) < max(rows_learned(long.posterior), 1):
        return "not all that it learned from is recorded"
    rows = np.concatenate([np.arange(rows.start, rows.stop) for rows in trials])
    if not (moved := np.ptp(steps.inputs[rows], axis=0) > 0).any():
        raise ValueError("A plant of low order needs an input that moved, got only constant ones")
    if np.count_nonzero(~np.isnan(steps.responses[rows]), axis=0).min() < _FEWEST_READINGS:
        return f"a unit has fewer than {_FEWEST_READINGS} readings"
    if max(rows.stop - rows.start for rows in trials) < long.model.input_delay + 6:
        return "the trials are only a few steps long"
    if unstable and long.model.n_units > 1:
        return "the plant is unstable and has several outputs"
    if not moved.all():
        warn(f"Inputs {np.flatnonzero(~moved).tolist()} never moved, and are given no effect.")
    return ""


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
    record, rows = fits[0].record, slice(_FEWEST_READINGS)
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
            [size**2 * output.variance * output.whitener.white_share, *output.whitener.numbers]
        )
        for output, size in zip(outputs, scales.sizes, strict=True)
    ]


def _noises_of_long_model(long: LongModel, scales: Scales) -> list[Array]:
    variances = scales.sizes**2
    with suppress(ValueError):  # with too few rows, the noise has no expectation
        variances = long.posterior.noise_covariance.diagonal()
    return [np.array([variance, *WHITE]) for variance in variances]
