"""The record as the edges' fit reads it: a standardized trace for each channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.statistics import moments
from dopt._base.typing import Array
from dopt._circuits.outputs import Outputs, Single, outputs_of
from dopt._model.log import Status
from dopt._model.model import Model, layout_of, link_of, memory
from dopt._record.steps import Steps

OWN_MEMORY = 40  # steps that a unit's own past is followed beyond the model's lags
_BLOCK = 2**17  # numbers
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
    kinds: list[Kind]
    channels: Single  # after some zeros, and with gaps filled in
    outputs: Outputs
    used: NDArray[np.bool_]
    source_scales: Array
    offsets: Array | None  # of the channels from 0, if the fit can use that there is no intercept
    skews: Array  # the slope of each channel's square on the channel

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


def read(model: Model, weights: Array, steps: Steps, first: int) -> tuple[Traces, Single]:
    """The steps from `first` on, and the standardized drives that these weights predict there."""
    layout, g = layout_of(model), link_of(model)
    responses, inputs, d = steps.responses[first:], steps.inputs[first:], model.n_units
    used = _usable(model, steps, first)
    outputs = outputs_of(model, responses, used)
    kinds = [
        Kind(start, columns, layout.age[columns[:, 0]].tolist())
        for start, columns in ((0, layout.responses), (d, layout.inputs))
        if columns.size
    ]

    padding = memory(model) + OWN_MEMORY + 1
    channels = np.zeros((d + model.n_inputs, padding + len(used)), np.float32)
    centers, source_scales = np.zeros(len(channels)), np.ones(len(channels))
    for k, trace in enumerate([*responses.T, *inputs.T]):
        _, centers[k], spread = map(float, moments(trace))
        if spread > 0:  # an input's range does not depend on how rarely it is on
            size = (
                max(spread, outputs.least_scale) if k < d else np.nanmax(trace) - np.nanmin(trace)
            )
            source_scales[k] = size
            channels[k, padding:] = np.where(np.isnan(trace), 0, (trace - centers[k]) / size)
    is_anchored = not model.intercept and outputs.drop_levels(centers / source_scales)
    offsets = centers / source_scales if is_anchored else None
    skews = np.einsum("kt,kt,kt->k", channels, channels, channels, dtype=float)
    skews /= np.maximum(np.einsum("kt,kt->k", channels, channels, dtype=float), 1e-12)
    traces = Traces(model, kinds, channels, outputs, used, source_scales, offsets, skews)

    drives = np.zeros((d, len(used)), np.float32)
    if not (outputs.needs_drives or np.isnan(responses).any()):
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
        standardized = (predicted - outputs.levels) / outputs.scales
        drives[:, rows] = np.clip(standardized, _LEAST_DRIVE, 1e6).T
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
