"""The state of the guard as format versions 2 and 3 held it, in today's form."""

import numpy as np

from dopt._base.typing import Array


def with_current_guard(state: dict[str, Array]) -> dict[str, Array]:
    """The test goes on at the amplitude that it had reached. Its sensors' filters start afresh."""
    if "ramp.shares" not in state:
        return state
    shares, zero = state["ramp.shares"], np.zeros((1, 1))
    proven = state.get("ramp.proven", shares)
    added_in_version_3 = {"ramp.reserve": zero, "watch.approach": zero, "guard.started": zero + 1}
    alarms = "", "guard.cramped", "guard.lost", "sensors.implausible", "sensors.frozen", ""
    current = {
        "guard.alarms": np.vstack([state.get(name, zero) - 1 for name in alarms]),
        "ramp.amplitudes": np.tile(proven, 2),
        "ramp.idle": np.tile(state["ramp.idle"], 2),
        "ramp.credit": np.zeros_like(shares),
        "ramp.fade": np.min(shares / np.maximum(proven, 1e-12), keepdims=True),
        "ramp.paused": zero,
        "ramp.resting": zero,
        "watch.outside": np.zeros_like(state["watch.levels"]),
    }
    return added_in_version_3 | state | current
