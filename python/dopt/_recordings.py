"""Checks recorded trials, and reduces them to one triangle that stands for all their rows."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt import _arrays
from dopt._arrays import Array
from dopt._backend import core
from dopt._model import Model
from dopt._names import Names, column_names, in_order
from dopt._steps import Status

_WORK_PER_READ = 2**28  # multiply-adds between chances for Ctrl-C and the progress bar


class Trial(NamedTuple):
    inputs: Array
    responses: Array
    label: str = ""  # for error messages


class Reduced(NamedTuple):
    triangle: Array  # R with RᵀR = ZᵀZ, for the usable rows Z = [X Y]
    status: NDArray[np.uint8]

    @property
    def n_used(self) -> int:
        return int(np.count_nonzero(self.status == Status.USED))


def input_rows(model: Model, names: Names, inputs: Any, argument: str = "inputs") -> Array:
    return _arrays.rows(
        argument, in_order(argument, inputs, names.inputs, step=False), model.n_inputs
    )


def checked_trial(
    model: Model, names: Names, inputs: Any, responses: Any, argument: str = "inputs"
) -> Trial:
    given = column_names(responses), column_names(inputs)
    if None not in given and given != names and given[::-1] == names:
        raise ValueError(
            f"{argument} and responses look swapped: expected the channels {names.inputs} and "
            f"{names.units}, got them in the other order"
        )
    responses = in_order("responses", responses, names.units, step=False)
    r = _arrays.rows("responses", responses, model.n_units)
    if model.n_inputs == 0 and (inputs is None or np.shape(inputs) == (0,)):
        return Trial(np.empty((len(r), 0)), r)
    u = input_rows(model, names, inputs, argument)
    if len(u) != len(r):
        raise ValueError(
            f"{argument} and responses must have the same number of rows, got lengths "
            f"{len(u)} and {len(r)}"
        )
    if _arrays.is_pandas(inputs) and _arrays.is_pandas(responses):
        ours, theirs = inputs.index, responses.index
        if not ours.equals(theirs) and set(ours) == set(theirs):
            raise ValueError(
                f"{argument} and responses must have their rows in the same order, got the same "
                "index in two orders"
            )
    return Trial(u, r)


def checked_trials(model: Model, trials: Any) -> tuple[list[Trial], Names]:
    """Convert (inputs, responses) pairs, taking the names from the first that has any."""
    if not isinstance(trials, Iterable):
        raise TypeError(f"trials must be a list of (inputs, responses) pairs, got {trials!r}")
    pairs = list(trials)
    if not pairs:
        raise ValueError("trials must hold at least one (inputs, responses) pair, got none")
    checked, names = [], Names()
    for k, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(
                f"trials[{k}] must be a pair (inputs, responses), got a {type(pair).__name__}"
            )
        label = f"trial {k}: " if len(pairs) > 1 else ""
        try:
            checked.append(checked_trial(model, names, *pair)._replace(label=label))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{label}{error}") from None
        names = names.completed(column_names(pair[1]), column_names(pair[0]))
    return checked, names


def reduce_trials(
    model: Model,
    names: Names,
    trials: Sequence[Trial],
    advance: Callable[[int], None] | None = None,
) -> Reduced:
    reader = core.RecordingReader(model._build(names.units))
    block = max(_WORK_PER_READ // max(model.n_regressors + model.n_units, 32) ** 2, 1)
    statuses = [np.empty(0, np.uint8)]
    for inputs, responses, label in trials:
        reader.new_trial()
        for first in range(0, len(inputs), block):
            rows = slice(first, first + block)
            try:
                statuses.append(reader.read(inputs[rows], responses[rows], first))
            except ValueError as error:
                if not label:
                    raise
                raise ValueError(f"{label}{error}") from error
            if advance:
                advance(len(statuses[-1]))
    return Reduced(reader.triangle(), np.concatenate(statuses))


def merge(first: Reduced, second: Reduced) -> Reduced:
    """Exact and stable: one more QR, of the two triangles. No prior is involved yet."""
    return Reduced(
        core.compress(np.vstack([first.triangle, second.triangle])),
        np.concatenate([first.status, second.status]),
    )


def require_rows(reduced: Reduced, least: int) -> None:
    if reduced.n_used >= least:
        return
    counts = np.bincount(reduced.status, minlength=len(Status))
    raise ValueError(
        f"too few rows: at least {least} usable ones are needed, got {reduced.n_used} of "
        f"{len(reduced.status)} ({counts[Status.MISSING]} are missing, {counts[Status.ON_EDGE]} "
        f"are on the edge of the range, and the lags of {counts[Status.INCOMPLETE]} reach a gap "
        "or before the start). Record more, or use fewer lags"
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
