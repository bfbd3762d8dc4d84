"""A result's long model and its steps in, the matrices of a small state-space model out."""

from dataclasses import replace
from typing import Any

import numpy as np

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.typing import Array
from dopt._model.estimates import Estimate, rows_learned
from dopt._model.log import Status
from dopt._model.model import Model, input_memory, memory
from dopt._model.network import companion
from dopt._model.posterior import Posterior
from dopt._plants.long_model import LongModel
from dopt._plants.low_order.modes import state_space
from dopt._plants.low_order.search import MOST_ORDER, Search
from dopt._plants.low_order.targets import Recording, Spectrum, Target
from dopt._record.steps import Steps

_FREQUENCIES = (np.arange(256) + 0.5) / 512


def low_order_matrices(
    model: Model, posterior: Estimate, steps: Steps, order: object
) -> tuple[Any, Any, Any, Any]:
    """A, B, C and D, of which B and D have a last column for the offset."""
    wanted = _checked_order(order)
    d, c = model.n_units, model.n_inputs
    if c == 0 or max(d, c) > 20:
        raise ValueError(
            f"order needs a model with 1 to 20 inputs and at most 20 units, got {c} and {d}"
        )
    span = 2 * max(100 if max(d, c) <= 8 else MOST_ORDER, memory(model)) + model.input_delay
    impulse = np.diff(
        LongModel(model, posterior).steps_of_weights(span)(posterior.mean), axis=0, prepend=0
    )

    # In units of each output's noise, and of each input's effect.
    if isinstance(posterior, Posterior):
        noise = np.sqrt(posterior.scatter.diagonal() / posterior.dof)
    else:
        noise = np.sqrt(posterior.noise_covariance.diagonal())
    effects = np.linalg.norm(impulse[: input_memory(model) + 10] / noise[:, None], axis=(0, 1))
    effects = np.where(effects > 0, effects, 1)
    scales = noise[:, None] * effects
    target: Target
    moved = np.ones(c)
    if _can_be_simulated(model, posterior, steps):
        moved = _inputs_that_moved(steps)
        impulse, inputs = impulse * moved, steps.inputs * effects * moved
        outputs = steps.responses / noise
        target = Recording.of_steps(inputs, outputs, steps.trial)
    else:
        mean, draws = LongModel(model, posterior).frequency_draws(_FREQUENCIES)
        spread = np.quantile(np.abs(draws - mean), 0.63, axis=0) / scales + 1e-12
        target = Spectrum.of_response(_FREQUENCIES, mean / scales, spread, memory(model) + 1)

    delays = range(model.input_delay, input_memory(model) + 1)
    modes = Search(impulse / scales, delays, model.intercept, target).best(wanted)
    if isinstance(target, Spectrum):
        F, _, bias = model.split(posterior.mean)
        offset = np.linalg.lstsq(np.eye(d) - F.sum(axis=0), bias, rcond=None)[0]
        modes = replace(modes, direct=np.column_stack([modes.direct[:, :-1], offset / noise]))
    A, B, C, D = state_space(modes)
    by_input = np.append(effects * moved, 1)
    return A, B * by_input, noise[:, None] * C, noise[:, None] * D * by_input


def _checked_order(order: object) -> int | None:
    if isinstance(order, str):
        if order != "auto":
            raise ValueError(f"order must be an integer, 'auto' or None, got {order!r}")
        return None
    count = checks.count("order", order, 1)
    if count > MOST_ORDER:
        raise ValueError(f"order must be at most {MOST_ORDER}, got {count}")
    return count


def _inputs_that_moved(steps: Steps) -> Array:
    moved = np.ptp(steps.inputs, axis=0) > 0
    if not moved.any():
        raise ValueError("order needs an input that moved, got only constant ones")
    if not moved.all():
        warn(f"Inputs {np.flatnonzero(~moved).tolist()} never moved, and are given no effect.")
    return np.asarray(moved, float)


def _can_be_simulated(model: Model, posterior: Estimate, steps: Steps) -> bool:
    """Whether the record holds all that was learned, in open loop, and a free run stays bounded."""
    recorded = np.count_nonzero(steps.status == Status.USED)
    if steps.forgets or steps.provenance.feedback or recorded < max(rows_learned(posterior), 1):
        return False
    radius = np.abs(np.linalg.eigvals(companion(model.split(posterior.mean).F))).max(initial=0)
    return bool((radius - 1) * np.bincount(steps.trial).max() < 10)
