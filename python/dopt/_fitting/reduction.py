"""Reduces recorded trials to one triangle that stands for all their rows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake.labels import Channels
from dopt._intake.trials import Recording
from dopt._model.log import Status
from dopt._model.model import Model, build_model
from dopt._model.posterior import Posterior, wrapped
from dopt._model.room import require_room_to_tune

_WORK_PER_READ = 2**27  # multiply-adds between chances for Ctrl-C and the progress bar


class Reduced(NamedTuple):
    triangle: Array  # R with RᵀR = ZᵀZ, for the usable rows Z = [X Y]
    status: NDArray[np.uint8]

    @property
    def n_used(self) -> int:
        return int(np.count_nonzero(self.status == Status.USED))


def reduce_recordings(
    model: Model,
    channels: Channels,
    recordings: Sequence[Recording],
    advance: Callable[[int], None] | None = None,
) -> Reduced:
    reader = core.RowReducer(build_model(model, channels.units.shown), False)
    statuses = read_all(reader, model, recordings, advance)
    return Reduced(reader.triangle(), statuses)


def reduce_and_tune(
    model: Model,
    channels: Channels,
    recordings: Sequence[Recording],
    advance: Callable[[int], None],
) -> tuple[Reduced, Posterior]:
    """Also the prior that `TunedPrior` stands for on these rows."""
    require_room_to_tune(model)
    reader = core.RowReducer(build_model(model, channels.units.shown), True)
    statuses = read_all(reader, model, recordings, advance)
    return Reduced(reader.triangle(), statuses), wrapped(reader.tuned_prior())


def read_all(
    reader: core.RowReducer | core.Learner,
    model: Model,
    recordings: Sequence[Recording],
    advance: Callable[[int], None] | None,
) -> NDArray[np.uint8]:
    """Return each row's status."""
    block = max(_WORK_PER_READ // max(model.n_regressors + model.n_units, 32) ** 2, 1)
    statuses = [np.empty(0, np.uint8)]
    for recording in recordings:
        inputs, responses, _, label = recording
        for trial in recording.trials():
            reader.new_trial()
            for first in range(trial.start, trial.stop, block):
                rows = slice(first, min(first + block, trial.stop))
                try:
                    statuses.append(reader.read(inputs[rows], responses[rows], first))
                except ValueError as error:
                    if not label:
                        raise
                    raise ValueError(f"{label}{error}") from error
                if advance:
                    advance(len(statuses[-1]))
    return np.concatenate(statuses)


def trial_numbers(recordings: Sequence[Recording]) -> NDArray[np.intp]:
    lengths = [rows.stop - rows.start for recording in recordings for rows in recording.trials()]
    return np.repeat(np.arange(len(lengths)), lengths)


def merge(first: Reduced, second: Reduced) -> Reduced:
    """Exact and stable: one more QR, of the two triangles. No prior is involved yet."""
    return Reduced(
        core.compress(np.vstack([first.triangle, second.triangle])),
        np.concatenate([first.status, second.status]),
    )


def require_rows(status: NDArray[np.uint8], least: int, causes: Sequence[str], cure: str) -> None:
    """The causes, if any are known, are whole sentences. Else the cure is offered."""
    counts = np.bincount(status, minlength=len(Status))
    if counts[Status.USED] >= least:
        return
    raise ValueError(
        f"too few rows: at least {least} usable ones are needed, got {counts[Status.USED]} of "
        f"{len(status)} ({counts[Status.MISSING]} are missing, {counts[Status.ON_EDGE]} "
        f"are on the edge of the range, and the lags of {counts[Status.INCOMPLETE]} reach a gap "
        f"or before the start). {' '.join(causes) or cure}"
    )


def column_scales(reduced: Reduced, centred: bool) -> tuple[Array, Array]:
    """Each column's root mean square (1 if it is zero), and its spread (0 if it has none).

    With an intercept the triangle's first row is the means, so the rest is the centred data.
    """
    sizes, spreads = (
        np.linalg.norm(rows, axis=0) / np.sqrt(reduced.n_used)
        for rows in (reduced.triangle, reduced.triangle[centred:])
    )
    sizes = np.where(sizes > 1e-40, sizes, 1.0)
    return sizes, np.where(spreads > 1e-13 * sizes, spreads, 0.0)
