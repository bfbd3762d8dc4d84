"""Runs an estimated network over a recording: one step ahead, or freely."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dopt._base.alerts import warn
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import Channels
from dopt._intake.trials import Intake, Recording
from dopt._model.estimates import Estimate, regressors
from dopt._model.likelihoods import Predicted
from dopt._model.model import Model, build_model, has_features, input_memory, likelihood_of, memory
from dopt._model.network import steady_history, without_noise

# Runs with drawn counts: as many as take about half a second, within these bounds.
_FEWEST_RUNS, _MOST_RUNS, _WORK = 16, 2000, 5e8
_WORK_OF_A_DRAW = 100  # in multiply-adds
_LEAD_IN = 20  # times the model's memory, after which such a run has forgotten its start
_RUNAWAY = 1e9  # times the usual response. A polynomial overflows a step or two later

Past = tuple[Array, Array]  # inputs and responses


def one_step(
    model: Model, posterior: Estimate, channels: Channels, recording: Recording
) -> tuple[NDArray[np.bool_], Predicted]:
    """Which rows have a complete regressor, and the distribution of y for those."""
    u, r = recording.inputs, recording.responses
    trial = np.searchsorted(recording.starts, np.arange(len(u)), side="right")
    x = regressors(model, posterior, u, r, trial, channels.units.shown)
    complete = ~np.isnan(x[:, 0])
    return complete, posterior.predict(x[complete])


def on_rows(rows: NDArray[np.bool_], values: Array) -> Array:
    """With NaN on the other rows."""
    whole = np.full((len(rows), values.shape[1]), np.nan)
    whole[rows] = values
    return whole


def stimuli_to_run(intake: Intake, inputs: Any) -> Array:
    given = intake.stimuli(inputs)
    stimuli = arrays.finite("inputs", given.inputs)
    if given.starts:
        warn(
            f"The index of inputs has a break at row {given.starts[0]}, and the simulation runs on "
            "across it. Simulate each trial by itself, or pass use_index=False."
        )
    return stimuli


def checked_history(intake: Intake, history: Any) -> Recording | None:
    """Of any history but "steady"."""
    if isinstance(history, tuple | list) and len(history) == 2:
        return intake.recording(*history)
    if history is not None:
        raise TypeError(f'history must be a pair (inputs, responses) or "steady", got {history!r}')
    return None


def free_run(
    model: Model, weights: Array, rest: Past | None, intake: Intake, inputs: Any, history: Any
) -> Array:
    stimuli, past = stimuli_to_run(intake, inputs), None
    if not (isinstance(history, str) and history == "steady"):
        given = checked_history(intake, history)
        past = (
            (stimuli[:0], np.empty((0, model.n_units))) if given is None else _recent(model, given)
        )
    return _expected(model, weights, rest, past, stimuli, len(stimuli))


def _expected(
    model: Model, weights: Array, rest: Past | None, past: Past | None, stimuli: Array, steps: int
) -> Array:
    """After this past, or else from the steady state. The whole job has so many `steps`."""
    d, built = model.n_units, build_model(model)
    lead_in = np.repeat(stimuli[:1], _LEAD_IN * (memory(model) + 5) * (past is None), axis=0)

    def run(seed: int | None) -> Array:
        if seed is None:
            network = without_noise(model, weights)
            if len(stimuli):
                network.prime(*(past or _steady(model, weights, rest, stimuli[0])))
            if has_features(model):
                return _until_divergence(network, stimuli, rest)
            return network.respond(stimuli)
        network = core.Network(built, weights, np.zeros((d, d)), seed, len(stimuli))
        if past is not None:
            network.prime(*(rows[max(len(rows) - memory(model), 0) :] for rows in past))
        network.respond(lead_in)
        return np.maximum(network.respond(stimuli) - network.noise(), 0)

    work = (steps + len(lead_in) + d) * d * (model.n_regressors + d + _WORK_OF_A_DRAW)
    runs = int(np.clip(_WORK / work, _FEWEST_RUNS, _MOST_RUNS)) if model.unit_lags else 1
    return likelihood_of(model).free_run(run, runs)


def _until_divergence(network: core.Network, stimuli: Array, rest: Past | None) -> Array:
    """A linear run that overflows is an error, but features often fail only far from their data."""
    responses = network.respond_while_finite(stimuli)
    sizes = np.abs(responses).max(axis=1)
    usual = max(sizes[:2].max(initial=0), np.abs(rest[1]).max() if rest else np.inf)
    end = int(np.argmax(np.append(sizes > _RUNAWAY * usual, True))) if usual else len(sizes)
    if end == len(stimuli):
        return responses
    warn(
        f"The simulation diverges at step {end}, and means nothing from there on. Features hold "
        "only near the data that they were fitted to: pass a history and inputs like those, record "
        "over a wider range, or lower the degree."
    )
    last = responses[: end + 1][-1] if len(responses) else np.zeros(responses.shape[1])
    return np.vstack([responses[:end], np.tile(last, (len(stimuli) - end, 1))])


def _recent(model: Model, past: Recording) -> tuple[Array, Array]:
    *_, last = past.trials()
    inputs, responses = past.inputs[last], past.responses[last]
    for values, lags in (inputs, input_memory(model)), (responses, model.unit_lags):
        arrays.finite("the last rows of history", values[max(len(values) - lags, 0) :])
    if len(inputs) < memory(model):
        warn(
            f"history is too short: the lags need {memory(model)} rows, got {len(inputs)}"
            f"{' since its last gap' if past.starts else ''}, and zeros stand in for the rest. "
            'Pass more rows, or history="steady".'
        )
    return inputs, responses


def _steady(model: Model, weights: Array, rest: Past | None, u: Array) -> tuple[Array, Array]:
    past = steady_history(model, weights, u, rest)
    if past is None or np.ptp(past[1][-10:], axis=0).max() > 1e-4 * np.abs(past[1]).max():
        raise ValueError(
            'history="steady" needs a network that settles under the first stimulus, and this one '
            "integrates, oscillates or is too slow. Pass a recording as history"
        )
    return past


def free_run_fit(
    model: Model, weights: Array, rest: Past | None, channels: Channels, recording: Recording
) -> Array:
    def run(inputs: Array, responses: Array, further: Array) -> Array:
        return _expected(model, weights, rest, (inputs, responses), further, len(recording.inputs))

    return scored(model, channels, recording, run)


def scored(
    model: Model, channels: Channels, recording: Recording, run: Callable[..., Array]
) -> Array:
    """100 (1 - ‖r - simulated‖ / ‖r - mean r‖). Each trial's first rows are only its history.

    `run` takes the inputs and the responses of a history, and the further inputs.
    """
    built, seen, errors = build_model(model, channels.units.shown), [], []
    for rows in recording.trials():
        u, r = recording.inputs[rows], recording.responses[rows]
        complete = np.flatnonzero(
            ~np.isnan(core.regressors(built, u, r, np.zeros(len(u), np.intp), None)[:, 0])
        )
        if len(complete):
            first = complete[0]
            seen.append(r[first:])
            errors.append(r[first:] - run(u[:first], r[:first], u[first:]))
    if sum(map(len, seen)) < 2:
        raise ValueError(
            f"responses must have {memory(model)} whole rows for the lags and two or more to "
            f"score, got {len(recording.responses)} rows in all"
        )
    responses = np.ma.masked_invalid(np.concatenate(seen))
    with np.errstate(all="ignore"):
        errors, spreads = (
            np.sqrt(np.nansum(np.ma.filled(values, 0) ** 2, axis=0))
            for values in (np.concatenate(errors), responses - responses.mean(axis=0))
        )
        return np.where(spreads > 0, 100 * (1 - errors / spreads), np.nan)
