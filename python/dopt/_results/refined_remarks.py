"""What was noticed while a plant was fitted, in words."""

from typing import NamedTuple

import numpy as np

from dopt._diagnostics.channels import constant
from dopt._diagnostics.notes import listed
from dopt._plants.refinement import preparation
from dopt._plants.refinement.causes import causes
from dopt._plants.refinement.fit import SLOW_SHARE
from dopt._plants.refinement.paths import Paths
from dopt._plants.refinement.refine import Refinement

_WEAK = 0.1  # the spread along a direction of the scaled inputs, relative to the largest
_OWN_PATHS = "It has a path of its own from each input to each unit."
_SHARED_STATES = (
    "It has states that all paths share. A dead time is then the whole steps before an input "
    "reaches any unit, and a path's further delay shows as more time constants."
)


class Remarks(NamedTuple):
    facts: tuple[str, ...]
    notes: tuple[str, ...]
    is_live: bool  # whether the data came from an Experiment
    least_errors: tuple[float, ...]  # of each path, from the causes that the notes name
    chosen: tuple[int, ...]  # the inputs that were not only measured
    dt: float | None = None


def remarks_on(found: Refinement) -> Remarks:
    log, fits, scales = found.log, found.choice.estimate, found.plant.scales
    units, inputs = log.channels.of_units(log.model), log.channels.of_inputs(log.model)
    facts = [_OWN_PATHS if isinstance(fits[0].structure, Paths) else _SHARED_STATES]
    if fits is not found.choice.best:
        facts.append("The order was set, so the intervals also span what the best order gives.")
    notes, least = list(log.remarks), np.zeros((len(units), len(inputs)))
    if found.unused:
        notes.append(
            f"Fitted to the long model and not to the steps, since {found.unused}. So drift and "
            "spikes are not allowed for, and the intervals are approximate."
        )
    else:
        facts.append(
            f"{fits[0].record.lengths.sum()} of {len(log.inputs)} recorded steps were used."
        )
        facts += [
            f"Left out as spikes in {unit}: steps {listed(log.numbers, spikes)}."
            for unit, spikes in zip(units, found.spikes.T, strict=True)
            if spikes.any()
        ]
        if (silent := constant(log.responses)).any():
            notes.append(f"Silent: {listed(units, silent)} had the same value in every step.")
        if any(selected := [one for fit in fits for one in fit.record.by_exception]):
            notes.append(
                f"The readings of {listed(units, selected)} were stored by exception, which biases "
                "them by part of their noise. The bands allow for that. In a test, store them all."
            )
        notes += _excitation_notes(found, inputs)
        with np.errstate(all="ignore"):
            for cause in causes(found.choice.best, found.plant.modes, units, inputs, log.is_live):
                notes.append(cause.note)
                least = np.maximum(least, cause.error)
    if (still := scales.input_sizes == 0).any():
        notes.append(
            f"Never moved, so that nothing is known of its effect: {listed(inputs, still)}."
        )
    rates = np.log(np.abs(found.plant.modes.poles) + 1e-100)
    reached = found.plant.modes.exits.T != 0
    if (ramps := (reached & (rates == 0)).any(axis=1)).any():
        facts.append(f"The data show an integrator in {listed(units, ramps)}.")
    if (grows := (reached & (rates > 0)).any(axis=1)).any():
        facts.append(f"The data show that {listed(units, grows)} is unstable in open loop.")
    lags = (rates < 0) & (found.plant.modes.poles.imag == 0)
    slow = reached & lags & (-rates * SLOW_SHARE * fits[0].record.steps < 1)
    if slow.any():
        notes.append(
            f"A time constant of {listed(units, slow.any(axis=1))} is over a third of the longest "
            "trial, so the gain is extrapolated. Hold the inputs for longer, in a longer test."
        )
    if found.choice.lacking.any():
        notes.append(
            "No model of low order explains all that the inputs do to "
            f"{listed(units, found.choice.lacking)}. The bands allow for part of that. Look for a "
            "nonlinearity, or a plant that changed."
        )
    chosen = tuple(j for j in range(len(inputs)) if j not in log.disturbances)
    if (measured := np.isin(range(len(inputs)), log.disturbances)).any():
        facts.append(f"Measured and not chosen: {listed(inputs, measured)}.")
    return Remarks(tuple(facts), tuple(notes), log.is_live, tuple(least.ravel().tolist()), chosen)


def _excitation_notes(found: Refinement, inputs: tuple[str, ...]) -> list[str]:
    record, sizes = found.choice.estimate[0].record, found.plant.scales.input_sizes
    axes, strengths = preparation.directions(
        record.inputs[:, record.time < record.lengths[:, None]].T
    )
    notes = []
    for axis, strength in zip(axes[strengths < _WEAK], strengths[strengths < _WEAK], strict=True):
        move = axis * sizes / max(axis * sizes, key=abs)
        parts = [f"{inputs[j]} by {move[j]:+.2g}" for j in np.flatnonzero(np.abs(axis) > 0.1)]
        if strength < preparation.UNEXCITED:
            how = "never excited, so their effects cannot be told apart, and the gains are a guess"
        else:
            how = f"barely excited, with {strength:.0%} of the strongest direction's spread"
        notes.append(
            f"A direction of the inputs was {how}. The inputs moved together, as they do under a "
            "controller on an ill-conditioned plant. To mend it, add a test signal to the inputs "
            f"themselves that moves {' and '.join(parts)} at once, or in that proportion."
        )
    return notes
