"""A result's steps, or else its long model, as a record to fit."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.statistics import moments, resolution
from dopt._base.typing import Array
from dopt._intake.labels import Channels
from dopt._model.model import Model, build_model
from dopt._plants.long_model import LongModel
from dopt._plants.refinement.readings import wild
from dopt._plants.refinement.record import Record, Start

_MOST_PADDED = 60_000  # steps, however few of them are recorded
UNEXCITED = 0.01  # the spread along a direction of the scaled inputs, relative to the largest
_PERIOD = 2048  # of the signals that stand for a long model
_DRAWS = 100  # enough for a spread within a tenth


class Log(NamedTuple):
    """What a plant is fitted to, with a row for each step and NaN where there is no reading."""

    model: Model  # for its sizes, intercept and input_delay
    channels: Channels
    inputs: Array
    responses: Array
    trial: NDArray[np.intp]
    numbers: range  # of the steps
    remarks: tuple[str, ...]
    is_live: bool = False  # whether it came from an Experiment
    disturbances: tuple[int, ...] = ()  # the inputs that that one only measured


class Scales(NamedTuple):
    """The record's inputs are mixing @ (u - input_levels), and its outputs (y - levels) / sizes."""

    input_levels: Array
    input_sizes: Array  # zero for an input that never moved
    unexcited: Array  # orthonormal directions of the scaled inputs, (directions, inputs)
    levels: Array
    sizes: Array

    @property
    def per_input(self) -> Array:
        return np.asarray(1 / np.where(self.input_sizes > 0, self.input_sizes, np.inf))

    @property
    def is_confounded(self) -> NDArray[np.bool_]:
        """The inputs that have a part in a direction which was never excited."""
        return np.asarray(np.abs(self.unexcited).max(axis=0, initial=0) > 0.1)

    @property
    def projection(self) -> Array:
        return np.eye(len(self.input_sizes)) - self.unexcited.T @ self.unexcited

    @property
    def mixing(self) -> Array:
        return self.projection * self.per_input


def directions(scaled: Array) -> tuple[Array, Array]:
    """Of inputs of shape (steps, inputs): the principal directions among those that moved, weakest
    last, and the spread along each relative to the largest."""
    moved = np.flatnonzero(scaled.any(axis=0))
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(scaled[:, moved].T)))
    found = np.zeros((len(values), scaled.shape[1]))
    found[:, moved] = vectors.T[::-1]
    return found, np.sqrt(np.abs(values[::-1] / values[-1]))


def trials_of(trial: NDArray[np.intp]) -> list[slice]:
    """Very short ones among long ones are left out, since all are padded to the same length."""
    cuts = np.flatnonzero(np.diff(trial, prepend=-1, append=-1))
    found = [slice(*ends) for ends in pairwise(cuts.tolist())]
    found.sort(key=lambda rows: rows.start - rows.stop)
    most = max(_MOST_PADDED, 3 * len(trial)) // (found[0].stop - found[0].start) if found else 0
    return sorted(found[:most], key=lambda rows: rows.start)


def recorded(log: Log, trials: list[slice]) -> tuple[Record, Scales]:
    pairs = [(log.inputs[rows], log.responses[rows]) for rows in trials]
    record, scales = _record(pairs, log.model.intercept, log.model.input_delay)
    outputs = np.where(record.read, record.outputs, np.nan)
    spikes = np.array([wild(one.ravel()) for one in outputs]).reshape(outputs.shape)
    return replace(record, spikes=spikes), scales


def by_step(values: Any, trials: list[slice], steps: int, blank: Any) -> Any:
    """What has the shape of a record's outputs, as (steps, outputs)."""
    found = np.full((steps, len(values)), blank)
    for k, rows in enumerate(trials):
        found[rows] = values[:, k, : rows.stop - rows.start].T
    return found


def _record(trials: list[tuple[Array, Array]], centred: bool, delay: int) -> tuple[Record, Scales]:
    u, y = (np.concatenate(part) for part in zip(*trials, strict=True))
    _, means, spreads = moments(u)
    input_levels = centred * means
    # Quantiles, since a spike may be a fault code of any size.
    low, middle, high = np.nanquantile(y, [0.1, 0.5, 0.9], axis=0)
    sizes = np.where(high > low, (high - low) / 2.56, moments(y)[2])
    none = np.zeros((0, u.shape[1]))
    scales = Scales(input_levels, spreads, none, centred * middle, np.where(sizes > 0, sizes, 1))
    axes, strengths = directions((u - input_levels) * scales.per_input)
    scales = scales._replace(unexcited=axes[strengths < UNEXCITED])

    lengths = np.array([len(inputs) for inputs, _ in trials])
    inputs = np.zeros((u.shape[1], len(trials), lengths.max()))
    outputs = np.full((y.shape[1], *inputs.shape[1:]), np.nan)
    inside = np.arange(lengths.max()) < lengths[:, None]
    inputs[:, inside] = scales.mixing @ (u - input_levels).T
    outputs[:, inside] = ((y - scales.levels) / scales.sizes).T
    zero, read = -scales.mixing @ input_levels, ~np.isnan(outputs)
    resolutions = (
        np.array([resolution(one) if _is_coarse(one) else 0 for one in y.T]) / scales.sizes
    )
    record = Record(
        inputs, np.nan_to_num(outputs), read, lengths, zero, resolutions, centred, delay
    )
    return record, scales


def _is_coarse(readings: Array) -> bool:
    """Whether a sensor often repeats a value, and has enough levels not to be a switch."""
    readings = readings[~np.isnan(readings)]
    return len(np.unique(readings)) > 6 and bool(np.mean(np.diff(readings) == 0) > 0.1)


def surrogate(long: LongModel, longest_delay: int) -> tuple[Record, Scales]:
    """The long model's response to periodic inputs, whose spectra are such that a white noise would
    leave the uncertainty that the long model has (Zhu's asymptotic method).

    A long model's errors are correlated over 1/m of all frequencies, if it has m effective weights
    in a path. So an input of amplitude √m / spread at each frequency gives that spread.
    """
    model = long.model
    built, frequencies = build_model(model), np.linspace(0, 0.5, _PERIOD // 2 + 1)
    frequencies[0] = 1e-9  # which an integrator survives
    shape = (len(frequencies), model.n_units, model.n_inputs)
    mean, *draws = (
        core.frequency_response(built, weights, frequencies).reshape(shape)
        for weights in (long.weights, *long.draws(_DRAWS, 0))
    )
    errors = np.array(draws) - mean
    spread = np.quantile(np.abs(errors), 0.63, axis=0) + 1e-9 * np.median(np.abs(mean), axis=0)
    spread = np.maximum(spread, 1e-100)
    some = errors[:, :, 0, 0] / np.maximum(spread[:, 0, 0], np.abs(errors[:, :, 0, 0]) / 3)
    gram = (some @ some.conj().T).real
    weights = gram.diagonal().mean() ** 2 / (np.mean(gram[np.triu_indices(_DRAWS, 1)] ** 2) + 1e-9)
    noises = np.exp(np.log(spread).mean(axis=(0, 2)))
    amplitudes = np.sqrt(max(weights, 1)) / np.exp(np.log(spread / noises[:, None]).mean(axis=1))
    turns = np.random.default_rng(0).random(amplitudes.shape)
    turns[[0, -1]] = 0
    spectra = amplitudes * np.exp(2j * np.pi * turns)
    rows, skipped = (
        np.arange(-model.input_delay - longest_delay, _PERIOD),
        model.input_delay + longest_delay,
    )
    u, y = (
        np.fft.irfft(spectrum, axis=0).take(rows, axis=0, mode="wrap")
        for spectrum in (spectra, np.einsum("fij,fj->fi", mean, spectra))
    )
    record, scales = _record([(u, y)], False, model.input_delay)
    noise = (noises / scales.sizes) ** 2
    return replace(record, noise=noise, start=Start.FREE, skipped=skipped), scales


def operating_point(long: LongModel) -> tuple[Array, Array]:
    """The inputs at which the long model is surest of its steady state, and that state."""
    model = long.model
    F, B, bias = model.split(long.weights)
    level = np.zeros(model.n_units + model.n_inputs)
    if model.intercept:
        # A steady state balances the weights' sums. Their draws agree best at the data's mean.
        sums = np.array(
            [
                np.column_stack([one.F.sum(axis=0), one.B.sum(axis=0), one.bias])
                for one in map(model.split, long.draws(_DRAWS, 0))
            ]
        )
        rows = np.vstack((sums - sums.mean(axis=0)) / (sums[..., -1:].std(axis=0) + 1e-100))
        sizes = np.linalg.norm(rows[:, :-1], axis=0) + 1e-100
        level = np.linalg.lstsq(rows[:, :-1] / sizes, -rows[:, -1], rcond=1e-8)[0] / sizes
    y, u = np.split(level, [model.n_units])
    lag = np.eye(model.n_units) - F.sum(axis=0)
    return u, y + np.linalg.lstsq(lag, bias + B.sum(axis=0) @ u - lag @ y, rcond=None)[0]
