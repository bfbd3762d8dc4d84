"""Drives a plant with an experiment: step by step from Python, or a `Network` in the core."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake.labels import Channels, require_same_order
from dopt._loop.setup import Setup
from dopt._model.network import Network, compiled_network, network_channels

UNTOLD_STEP = (
    "This step was not told. If the plant took it, call new_trial() before going on, or the next "
    "response is paired with the wrong history."
)


def check_plant(plant: object, setup: Setup, channels: Channels) -> None:
    if not callable(plant):
        raise TypeError(f"plant must be callable, from stimulus to response, got {plant!r}")
    if isinstance(plant, Network):
        if setup.disturbances:
            raise TypeError("plant must return its disturbances too, got a Network: wrap it")
        ours, theirs = ((m.n_units, m.n_inputs) for m in (setup.model, plant.model))
        if ours != theirs:
            raise ValueError(f"plant must have (n_units, n_inputs) = {ours}, got {theirs}")
        require_same_order("plant", channels, network_channels(plant))


def answer_of(plant: Callable[[Array], Any], stimulus: Array, setup: Setup) -> dict[str, Any]:
    """The arguments of `tell`."""
    answer = plant(stimulus)
    names = [
        "response",
        *["stimulus"] * setup.feedback,
        *["disturbances"] * bool(setup.disturbances),
    ]
    if len(names) == 1:
        return {"response": answer}
    if not (isinstance(answer, tuple) and len(answer) == len(names)):
        why = "feedback=True" if setup.feedback else "disturbances"
        parts = ", ".join(names).replace("stimulus", "stimulus as delivered")
        raise TypeError(f"with {why}, plant must return the tuple ({parts}), got {answer!r}")
    return dict(zip(names, answer, strict=True))


def run_compiled(
    loop: core.Experiment, network: Network, steps: int, tolerance: float | None
) -> Iterator[int]:
    """The steps taken each time that the core returns, which is ten times a second."""
    while taken := loop.run(compiled_network(network), steps, tolerance, np.empty((0, 3))):
        steps -= taken
        yield taken
