"""The record as the edges' fit reads it: a standardized trace for each channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._model.log import Status
from dopt._model.model import Model, build_model, layout_of, likelihood_of, link_of, memory
from dopt._record.steps import Steps

Single = NDArray[np.float32]  # ample for standardized values, and a long record is large

REACH = 40  # steps that a unit's own past is followed beyond the model's lags
_BLOCK = 2**17  # numbers
_NEAR_ZERO = 2  # in spreads: with a larger mean, the intercept was more likely forgotten
_LEAST_DRIVE = -4  # a first estimate that rules spikes out would leave no evidence to revise it by


class Kind(NamedTuple):
    """The units as sources, or the inputs."""

    first: int  # among the channels
    columns: NDArray[np.intp]  # (lags, sources): of the regressor, the newest lag first
    ages: list[int]  # of those lags, in steps

    @property
    def channels(self) -> slice:
        return slice(self.first, self.first + self.columns.shape[1])


@dataclass(frozen=True, eq=False)
class Traces:
    """Time runs along the last axis. Channels are the units, and then the inputs."""

    model: Model
    is_linear: bool  # then least squares is the exact fit, and gives the noise
    kinds: list[Kind]
    channels: Single  # after some zeros, and with gaps filled in
    outputs: Single  # standardized, unless they are counts; NaN where not observed
    used: NDArray[np.bool_]
    observed: NDArray[np.intp]  # how many outputs each unit has
    source_scales: Array
    offsets: Array | None  # of the channels from 0, if the fit can use that there is no intercept
    skews: Array  # the slope of each channel's square on the channel
    levels: Array  # a drive is its level plus its scale times the standardized drive
    scales: Array

    def lagged(self, channels: slice | NDArray[np.intp], age: int, rows: slice) -> Single:
        shift = self.channels.shape[1] - len(self.used) - age
        return self.channels[channels, rows.start + shift : rows.stop + shift]

    def regressors(self, channels: NDArray[np.intp], age: int, rows: slice) -> Array | Single:
        centered = self.lagged(channels, age, rows)
        return centered if self.offsets is None else centered + self.offsets[channels, None]

    def blocks(self, width: int) -> Iterator[slice]:
        """Of rows, such that `width` numbers for each stay in the cache."""
        size = max(_BLOCK // width, 256)
        for first in range(0, len(self.used), size):
            yield slice(first, min(first + size, len(self.used)))

    def weighs_equally(self, units: slice) -> bool:
        return self.is_linear and bool((self.observed[units] == self.used.sum()).all())

    def expansion(self, units: slice, rows: slice, drives: Array | Single) -> tuple[Array, Array]:
        """Weights w and targets z, with a log likelihood of -w (z - drive)² / 2 near `drives`."""
        outputs = self.outputs[units, rows].astype(float)
        if self.is_linear:
            seen = ~np.isnan(outputs)
            return seen.astype(float), np.where(seen, outputs, 0)
        levels, scales = self.levels[units, None], self.scales[units, None]
        built = build_model(self.model)
        weights, pulls = core.expand(built, units.start, outputs, levels + scales * drives)
        return weights * scales**2, (pulls / np.maximum(weights, 1e-100) - levels) / scales


def read(model: Model, weights: Array, steps: Steps, first: int) -> tuple[Traces, Single]:
    """The steps from `first` on, and the standardized drives that these weights predict there."""
    layout, likelihood, g = layout_of(model), likelihood_of(model), link_of(model)
    responses, inputs, d = steps.responses[first:], steps.inputs[first:], model.n_units
    used, is_linear = _usable(model, steps, first), likelihood.is_conjugate
    kinds = [
        Kind(start, columns, layout.age[columns[:, 0]].tolist())
        for start, columns in ((0, layout.responses), (d, layout.inputs))
        if columns.size
    ]

    y = likelihood.outputs(g, responses).T
    observed, means, spreads = np.transpose([_moments(trace[used]) for trace in y])
    if not is_linear:  # a silent unit has a rate too
        means = np.maximum(means, 0.5 / np.maximum(observed, 1))
    levels, scales, resolution = core.drive_scales(build_model(model), means, spreads)
    scales = np.where(scales > 0, scales, 1)
    outputs = np.empty(y.shape, np.float32)
    for unit, trace in enumerate(y):
        outputs[unit] = (trace - levels[unit]) / scales[unit] if is_linear else trace
    outputs[:, ~used] = np.nan

    padding = memory(model) + REACH + 1
    channels = np.zeros((d + model.n_inputs, padding + len(used)), np.float32)
    centers, source_scales = np.zeros(len(channels)), np.ones(len(channels))
    for k, trace in enumerate([*responses.T, *inputs.T]):
        _, centers[k], spread = _moments(trace)
        if spread > 0:  # an input's range does not depend on how rarely it is on
            size = max(spread, resolution) if k < d else np.nanmax(trace) - np.nanmin(trace)
            source_scales[k] = size
            channels[k, padding:] = np.where(np.isnan(trace), 0, (trace - centers[k]) / size)
    offsets: Array | None = centers / source_scales
    if (
        is_linear
        and not model.intercept
        and np.abs([*levels / scales, *centers / source_scales]).max() < _NEAR_ZERO
    ):
        outputs += (levels / scales)[:, None]
        levels = np.zeros(d)
    else:
        offsets = None
    skews = np.einsum("kt,kt,kt->k", channels, channels, channels, dtype=float)
    skews /= np.maximum(np.einsum("kt,kt->k", channels, channels, dtype=float), 1e-12)
    traces = Traces(
        model,
        is_linear,
        kinds,
        channels,
        outputs,
        used,
        observed.astype(np.intp),
        source_scales,
        offsets,
        skews,
        levels,
        scales,
    )

    drives = np.zeros(outputs.shape, np.float32)
    if is_linear and not np.isnan(responses).any():
        return traces, drives
    resting = weights @ layout.by_column(1, centers[:d], centers[d:])
    lowest, highest = channels[:d].min(axis=1), channels[:d].max(axis=1)
    for rows in traces.blocks(d):
        predicted = resting + sum(
            (traces.lagged(kind.channels, age, rows).T * source_scales[kind.channels])
            @ weights[:, at_age].T
            for kind in kinds
            for age, at_age in zip(kind.ages, kind.columns, strict=True)
        )
        drives[:, rows] = np.clip((predicted - levels) / scales, _LEAST_DRIVE, 1e6).T
        if (gaps := np.isnan(responses[rows])).any():
            guess = np.clip(
                (g.forward(predicted) - centers[:d]) / source_scales[:d], lowest, highest
            )
            np.copyto(traces.lagged(slice(d), 0, rows), np.nan_to_num(guess).T, where=gaps.T)
    return traces, drives


def _usable(model: Model, steps: Steps, first: int) -> NDArray[np.bool_]:
    """The rows that were learned, and those that an exact posterior skipped for a few gaps."""
    trial, lags = steps.trial[first:], memory(model)
    poor = np.isnan(steps.inputs[first:]).any(axis=1)
    poor |= 4 * np.count_nonzero(np.isnan(steps.responses[first:]), axis=1) > model.n_units
    count = np.concatenate([[0], np.cumsum(poor)])
    used = np.zeros(len(trial), bool)
    if len(trial) > lags:
        used[lags:] = (count[lags + 1 :] == count[: -lags - 1]) & (
            trial[lags:] == trial[: len(trial) - lags]
        )
        used[lags:] |= steps.status[first + lags :] == Status.USED
    return used


def _moments(trace: Array) -> tuple[int, float, float]:
    """The count, mean and spread of what is not missing. Rounding is no spread."""
    seen = trace[~np.isnan(trace)]
    if not len(seen):
        return 0, 0.0, 0.0
    mean = seen.sum() / len(seen)
    spread = np.sqrt((seen - mean) @ (seen - mean) / len(seen))
    return len(seen), mean, spread if spread > 1e-13 * abs(mean) else 0.0
