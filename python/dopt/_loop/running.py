"""Drives a plant with an experiment: step by step from Python, or a `Network` in the core."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake.labels import Channels, require_same_order
from dopt._model.model import Model
from dopt._model.network import Network, compiled_network, network_channels

UNTOLD_STEP = (
    "This step was not told. If the plant took it, call new_trial() before going on, or the next "
    "response is paired with the wrong history."
)


def check_plant(plant: object, model: Model, channels: Channels) -> None:
    if not callable(plant):
        raise TypeError(f"plant must be callable, from stimulus to response, got {plant!r}")
    if isinstance(plant, Network):
        ours, theirs = ((m.n_units, m.n_inputs) for m in (model, plant.model))
        if ours != theirs:
            raise ValueError(f"plant must have (n_units, n_inputs) = {ours}, got {theirs}")
        require_same_order("plant", channels, network_channels(plant))


def answer_of(plant: Callable[[Array], Any], stimulus: Array, feedback: bool) -> tuple[Any, Any]:
    """The response, and the stimulus as delivered if that may differ."""
    answer = plant(stimulus)
    if not feedback:
        return answer, None
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise TypeError(
            "with feedback=True, plant must return the tuple (response, stimulus as delivered), "
            f"got {answer!r}"
        )
    return answer


def run_compiled(
    loop: core.Experiment, network: Network, steps: int, tolerance: float | None
) -> Iterator[int]:
    """The steps taken each time that the core returns, which is ten times a second."""
    while taken := loop.run(compiled_network(network), steps, tolerance, np.empty((0, 3))):
        steps -= taken
        yield taken
