"""Tells many steps at once: all of them or, after an error or Ctrl-C, none."""

from collections.abc import Callable

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake.trials import Recording
from dopt._model.model import Model

_BRIEF = 2**26  # multiply-adds that may go by without a chance for Ctrl-C


def told(
    loop: core.Experiment,
    copy: Callable[[bool], core.Experiment],
    model: Model,
    block: Recording,
    asked: Array | None,
) -> core.Experiment:
    """Return the loop that has learned the block. `copy` makes one, with or without the record.

    A long block goes into a whole copy, which then takes over. A short one is not worth copying
    the record for: it is rehearsed, and then told in one call that nothing interrupts.
    `asked` is the part of the inputs that no controller added, if that is known.
    """
    work = len(block.inputs) * max(model.n_regressors + model.n_units, 32) ** 2
    is_long = work > _BRIEF or bool(block.starts) or asked is not None
    other, starts = copy(is_long), set(block.starts)
    for row, (u, r) in enumerate(zip(block.inputs, block.responses, strict=True)):
        if row in starts:
            other.new_trial()
        if asked is not None:
            other.recall(asked[row])
        try:
            other.tell(r, u)
        except ValueError as error:
            raise ValueError(f"row {row} of the inputs and responses: {error}") from None
    if is_long:
        return other
    loop.tell_rows(block.inputs, block.responses)
    return loop
