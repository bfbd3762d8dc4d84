"""A refined plant's summary and table."""

from typing import Any, NamedTuple

import numpy as np

from dopt._base import checks
from dopt._base.optional import optional_import
from dopt._base.report import Report
from dopt._diagnostics.examination import Examination
from dopt._diagnostics.form_notes import curvature
from dopt._diagnostics.notes import listed
from dopt._diagnostics.recording_notes import silent_units
from dopt._intake.durations import seconds
from dopt._plants.refinement import preparation
from dopt._plants.refinement.fit import SLOW_SHARE
from dopt._plants.refinement.paths import Paths
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.refine import Refinement
from dopt._plants.refinement.table import FAIR, GOOD, UNKNOWN, Interval, PathRow, path_rows
from dopt._results.identified import Identified, is_read_after

_WEAK = 0.1  # the spread along a direction of the scaled inputs, relative to the largest
_OWN_PATHS = "It has a path of its own from each input to each unit."
_SHARED_STATES = (
    "It has states that all paths share. A dead time is then the whole steps before an input "
    "reaches any unit, and a path's further delay shows as more time constants."
)
_READ_FIRST = "Dead times assume that each row is read before its input is applied."
_READ_LATER = "Dead times assume that each row is read one step after its input was applied."
_IF_READ_FIRST = (
    " If your rows are read first, as in most logs, they are a step too long: pass input_delay=1."
)


class Remarks(NamedTuple):
    """What was noticed during the fit."""

    facts: tuple[str, ...]
    notes: tuple[str, ...]
    is_live: bool = False  # whether the data came from an Experiment


def remarks_on(found: Refinement, case: Examination) -> Remarks:
    units, inputs, steps = case.units, case.inputs, case.steps
    fit, scales = found.fits[0], found.plant.scales
    facts = [_OWN_PATHS if isinstance(fit.structure, Paths) else _SHARED_STATES]
    notes = [*steps.remarks, *silent_units(case), *curvature(case)]
    if found.unused:
        notes.append(
            f"Fitted to the long model and not to the steps, since {found.unused}. So drift and "
            "spikes are not allowed for, and the intervals are approximate."
        )
    else:
        facts.append(f"{fit.record.lengths.sum()} of {len(steps.inputs)} recorded steps were used.")
        facts += [
            f"Left out as spikes in {unit}: steps {listed(steps.numbers, spikes)}."
            for unit, spikes in zip(units, found.spikes.T, strict=True)
            if spikes.any()
        ]
        notes += [
            f"Left out as frozen or clipped in {units[unit]}: {rows.sum()} readings."
            for unit, rows in case.faulty.items()
            if rows.any()
        ]
        notes += _excitation_notes(found, inputs)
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
    slow = reached & lags & (-rates * SLOW_SHARE * fit.record.steps < 1)
    if slow.any():
        notes.append(
            f"A time constant of {listed(units, slow.any(axis=1))} is over a third of the longest "
            "trial, so the gain is extrapolated. Hold the inputs for longer, in a longer test."
        )
    if found.lacking.any():
        notes.append(
            "No model of low order explains all that the inputs do to "
            f"{listed(units, found.lacking)}. The bands allow for part of that. Look for a "
            "nonlinearity, or a plant that changed."
        )
    return Remarks(tuple(facts), tuple(notes))


def _excitation_notes(found: Refinement, inputs: tuple[str, ...]) -> list[str]:
    record, sizes = found.fits[0].record, found.plant.scales.input_sizes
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


def report(result: Identified, plant: Plant, remarks: Remarks, level: float, dt: object) -> Report:
    paths = path_rows(plant, checks.upper_tail(level), is_read_after(result))
    units, inputs, rows = result.unit_names, result.input_names, []
    for path in paths:
        labels = [units[path.unit], inputs[path.source], f"{path.grade} ({_per_cent(path.error)})"]
        for name, values in _quantities(path, dt).items():
            if not np.isnan(values[0]):
                rows.append((*labels, name.replace("_", " "), *(f"{v:.4g}" for v in values)))
                labels = ["", "", ""]
    facts = [
        *remarks.facts,
        f"Times are in {'steps' if dt is None else 'the unit of dt'}. A grade comes from a bound "
        f"on the error of the path's step response: good is within {GOOD:.0%}, and fair "
        f"within {FAIR:.0%}.",
    ]
    advice = "" if remarks.is_live else _IF_READ_FIRST
    facts.append(_READ_LATER + advice if is_read_after(result) else _READ_FIRST)
    notes = list(remarks.notes)
    if any(poor := [path.grade == "poor" for path in paths]):
        names = [f"{inputs[path.source]} to {units[path.unit]}" for path in paths]
        notes.append(
            f"Too poor to rely on: {listed(names, poor)}. Unless the order was set too low, a "
            "longer test or larger moves will mend that; twice the move is worth four times the "
            "length."
        )
    header = ("to", "from", "grade", "", "estimate", f"{level * 100:g}% low", "high")
    title = f"Refined plant of order {plant.modes.order}"
    return Report(title, facts, header, rows, notes, n_labels=4, notes_first=True)


def to_frame(result: Identified, plant: Plant, level: float, dt: object) -> Any:
    pandas = optional_import("pandas", "pandas")
    paths = path_rows(plant, checks.upper_tail(level), is_read_after(result))
    quantities = [_quantities(path, dt) for path in paths]
    columns: dict[str, Any] = {
        "target": [result.unit_names[path.unit] for path in paths],
        "source": [result.input_names[path.source] for path in paths],
    }
    for name in dict.fromkeys(
        ["gain", "dead_time", "time_constant", *(k for q in quantities for k in q)]
    ):
        values = np.transpose([own.get(name, UNKNOWN) for own in quantities])
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
    columns |= {"error": [path.error for path in paths], "grade": [path.grade for path in paths]}
    return pandas.DataFrame(columns)


def _quantities(path: PathRow, dt: object) -> dict[str, Any]:
    period = 1 if dt is None else seconds("dt", dt)
    times: dict[str, Interval] = {"dead_time": path.dead_time}
    for k, (lag, cycle) in enumerate(zip(path.time_constants, path.periods, strict=True), 1):
        number = f"_{k}" * (k > 1)
        times |= {f"time_constant{number}": lag, f"period{number}": cycle}
    found = {"gain": np.array(path.gain), "slope": np.divide(path.slope, period)}
    found |= {name: np.multiply(values, period) for name, values in times.items()}
    return {name: values for name, values in found.items() if not np.isnan(values[0])}


def _per_cent(error: float) -> str:
    return "over 100%" if error > 1 else f"{100 * error:.2g}%" if error < 0.1 else f"{error:.0%}"
