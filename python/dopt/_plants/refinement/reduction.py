"""A long record made short enough to search. What is found is then fitted to all of it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dopt._plants.refinement.record import Record

_SHORT = 5000  # steps, which are searched as they are
_MOST_STEPS = 20_000  # bounds the time of a search
_SMOOTH = 0.005  # of an output's variance: how much of its signal a block may hide


def reduced(record: Record, may_average: bool) -> tuple[Record, int]:
    """And the number of steps in one of its own."""
    factor = 1
    while may_average and record.lengths.sum() > _SHORT * factor and _is_smooth(record, 2 * factor):
        factor *= 2
    short = _averaged(record, factor) if factor > 1 else record
    return _most_moved(short) if short.lengths.sum() > _MOST_STEPS else short, factor


def _is_smooth(record: Record, size: int) -> bool:
    """Whether means over blocks change little more from one to the next than their noise does.

    With noise alone, they differ as much from the next but one.
    """
    if np.median(record.lengths) < 100 * size:
        return False
    blocks = _averaged(record, size)
    for means in (own[read] for own, read in zip(blocks.outputs, blocks.read, strict=True)):
        near, far = (np.mean((means[lag:] - means[:-lag]) ** 2) for lag in (1, 2))
        if not max(far - near, near / size) < 3 * _SMOOTH * means.var():
            return False
    return True


def _averaged(record: Record, size: int) -> Record:
    def means(values: NDArray[Any]) -> NDArray[Any]:
        whole = values[..., : record.steps // size * size]
        return np.asarray(whole.reshape(*values.shape[:2], -1, size).mean(axis=3))

    lengths, shares = record.lengths // size, means(record.kept)
    read = (shares > 0) & (np.arange(shares.shape[2]) < lengths[:, None])
    outputs = means(record.outputs * record.kept) / np.where(read, shares, np.inf)
    return replace(
        record,
        inputs=means(record.inputs),
        outputs=outputs,
        read=read,
        lengths=lengths,
        least_delay=record.least_delay // size,
        spikes=None,
    )


def _most_moved(record: Record) -> Record:
    """The stretches in which the inputs, all taken together, move most."""
    width = min(record.steps, _MOST_STEPS)
    places = [
        np.s_[trial, first : first + width]
        for trial, length in enumerate(record.lengths)
        for first in np.linspace(
            0, max(length - width, 0), 1 + 4 * (length - 1) // width * (length > width), dtype=int
        )
    ]
    places.sort(key=lambda at: -np.log(record.inputs[:, at[0], at[1]].var(axis=1) + 1e-3).sum())
    places = places[: _MOST_STEPS // width]
    parts: tuple[Any, ...] = record.inputs, record.outputs, record.kept
    inputs, outputs, read = (
        np.stack([values[:, trial, rows] for trial, rows in places], axis=1) for values in parts
    )
    lengths = np.minimum([record.lengths[trial] for trial, _ in places], width)
    short = replace(record, inputs=inputs, outputs=outputs, read=read, lengths=lengths, spikes=None)
    return short if short.sources == record.sources and read.any(axis=(1, 2)).all() else record
