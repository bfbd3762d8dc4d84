"""An experiment from the settings and state of a file or a pickle."""

from typing import Any

from dopt._base.typing import Array
from dopt._files.state import checked_posterior, current_loop_state
from dopt._intake.labels import Channels, Labels
from dopt._loop.setup import Setup
from dopt._model.estimates import Estimate


def unpacked(
    saved: dict[str, Any], state: dict[str, Array]
) -> tuple[Setup, Estimate, Channels, tuple[str, ...], dict[str, Array]]:
    """The setup, the posterior, the channels, the intake's remarks, and the core's state."""
    settings = dict(saved)
    if "channels" in settings:
        channels = settings.pop("channels")
    else:  # version 1
        channels = Channels(Labels(settings.pop("unit_names")), Labels(settings.pop("input_names")))
    remarks = tuple(map(str, settings.pop("remarks", ())))
    setup = Setup(**settings)
    posterior = checked_posterior(setup.model, state)
    state = current_loop_state(setup.model, state)
    return setup, posterior, channels.checked(setup.model), remarks, state
