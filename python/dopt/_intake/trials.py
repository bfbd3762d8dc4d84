"""Recordings in, plain trials out."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import Names, Sizes, column_names, in_order


class Trial(NamedTuple):
    inputs: Array
    responses: Array
    label: str = ""  # for error messages


def input_rows(model: Sizes, names: Names, inputs: Any, argument: str = "inputs") -> Array:
    return arrays.rows(
        argument, in_order(argument, inputs, names.inputs, step=False), model.n_inputs
    )


def checked_trial(
    model: Sizes, names: Names, inputs: Any, responses: Any, argument: str = "inputs"
) -> Trial:
    given = column_names(responses), column_names(inputs)
    if None not in given and given != names and given[::-1] == names:
        raise ValueError(
            f"{argument} and responses look swapped: expected the channels {names.inputs} and "
            f"{names.units}, got them in the other order"
        )
    responses = in_order("responses", responses, names.units, step=False)
    r = arrays.rows("responses", responses, model.n_units)
    if model.n_inputs == 0 and (inputs is None or np.shape(inputs) == (0,)):
        return Trial(np.empty((len(r), 0)), r)
    u = input_rows(model, names, inputs, argument)
    if len(u) != len(r):
        raise ValueError(
            f"{argument} and responses must have the same number of rows, got lengths "
            f"{len(u)} and {len(r)}"
        )
    if arrays.is_pandas(inputs) and arrays.is_pandas(responses):
        ours, theirs = inputs.index, responses.index
        if not ours.equals(theirs) and set(ours) == set(theirs):
            raise ValueError(
                f"{argument} and responses must have their rows in the same order, got the same "
                "index in two orders"
            )
    return Trial(u, r)


def checked_trials(model: Sizes, trials: Any) -> tuple[list[Trial], Names]:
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
