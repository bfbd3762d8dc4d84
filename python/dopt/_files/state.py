"""Checks the core's saved state against its model, and brings an older one up to date."""

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._files.format import require_shapes
from dopt._files.old_guard import with_current_guard
from dopt._model.estimates import Estimate
from dopt._model.log import Log, Status
from dopt._model.model import Model, build_model, input_memory, likelihood_of
from dopt._model.posterior import wrapped
from dopt._model.unit_posterior import of_units


def checked_posterior(model: Model, state: dict[str, Array]) -> Estimate:
    d, m = model.n_units, model.n_regressors
    if "wiring.probability" in state or likelihood_of(model).maps_inputs:
        by_unit = {"units.gram": (m, m), "units.shifts": (m, d)}
        of_map = {"map.stated": (d, model.n_inputs)}
        require_shapes(state, of_map if likelihood_of(model).maps_inputs else by_unit)
        return of_units(model, likelihood_of(model).saved_belief(build_model(model), state))
    covariance = "posterior.P" if "posterior.P" in state else "posterior.U"
    require_shapes(state, {"posterior.M": (d, m), "posterior.Q": (d, d), covariance: (m, m)})
    return wrapped(core.Posterior(state))


def checked_log(model: Model, rows: Array) -> Log:
    """The log may lack columns that were added after the first release's, which ended in trial."""
    log = Log(rows, model.n_inputs, model.n_units)
    most = model.n_inputs + 2 * model.n_units + len(core.log_columns)
    least = most - len(core.log_columns) + core.log_columns.index("trial") + 1
    if not least <= rows.shape[1] <= most:
        raise ValueError(f"state.record must have shape {(len(rows), most)}, got {rows.shape}")
    trial = log["trial"]
    if not (np.isin(log["status"], list(Status)).all() and ((trial >= 0) & (trial < 2**53)).all()):
        raise ValueError("state.record holds an unknown status or trial")
    return log


def current_loop_state(model: Model, state: dict[str, Array]) -> dict[str, Array]:
    """An experiment's state as today's core restores it."""
    require_shapes(state, {"history.inputs": (input_memory(model) * model.n_inputs, 1)})
    later = core.statuses[Status.ON_EDGE + 1 :]
    current = {f"steps.{name}": np.zeros((1, 1)) for name in later} | state
    if "record" in state:
        current["record"] = checked_log(model, state["record"]).widened()
    if "record.guard" in state:
        current["record.guard"] = _widened_guard_log(model, state)
    return with_current_guard(current)


def _widened_guard_log(model: Model, state: dict[str, Array]) -> Array:
    """Release 0.2.0 logged only the verdicts."""
    rows, width = state["record.guard"], 1 + 2 * model.n_units
    if len(rows) != len(state["record"]) or rows.shape[1] not in (1, width):
        raise ValueError(f"state.record.guard must have a row a step, got {rows.shape}")
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])))
