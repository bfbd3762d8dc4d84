"""A refined plant's summary and table."""

from typing import Any

import numpy as np

from dopt._base import checks
from dopt._base.optional import optional_import
from dopt._base.report import Report
from dopt._diagnostics.notes import listed
from dopt._plants.refinement.interaction import interaction
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.table import FAIR, GOOD, UNKNOWN, PathRow, path_rows
from dopt._results.identified import Identified, is_read_after, step_time
from dopt._results.refined_remarks import Remarks

_READ_FIRST = "Dead times assume that each row is read before its input is applied."
_READ_LATER = "Dead times assume that each row is read one step after its input was applied."
_IF_READ_FIRST = (
    " If your rows are read first, as in most logs, they are a step too long: pass input_delay=1."
)


def report(result: Identified, plant: Plant, remarks: Remarks, level: float, dt: object) -> Report:
    paths, period = _paths(result, plant, remarks, level), step_time(result, dt)
    units, inputs, rows = result.unit_names, result.input_names, []
    for path in paths:
        labels = [units[path.unit], inputs[path.source], f"{path.grade} ({_per_cent(path.error)})"]
        for name, values in _quantities(path, period).items():
            if not np.isnan(values[0]):
                rows.append((*labels, name.replace("_", " "), *(f"{v:.4g}" for v in values)))
                labels = ["", "", ""]
    clock = "steps" if period is None else f"the unit of dt, in which a step is {period:.4g}"
    clock += " (seconds, if it came from time stamps)" * (dt is None and period is not None)
    facts = [
        *remarks.facts,
        f"Times are in {clock}. A grade comes from a bound "
        f"on the error of the path's step response: good is within {GOOD:.0%}, and fair "
        f"within {FAIR:.0%}. A path that moved its output by under a fifth of what the strongest "
        "did is judged against that fifth.",
    ]
    advice = "" if remarks.is_live else _IF_READ_FIRST
    facts.append(_READ_LATER + advice if is_read_after(result) else _READ_FIRST)
    coupling, weak = interaction(
        plant, list(remarks.chosen), units, inputs, checks.upper_tail(level)
    )
    facts, notes = facts + coupling, [*remarks.notes, *weak]
    names = [f"{inputs[path.source]} to {units[path.unit]}" for path in paths]
    explained = np.array(remarks.least_errors) > FAIR
    explained |= np.tile((plant.scales.input_sizes == 0) | plant.scales.is_confounded, len(units))
    is_chosen = np.isin([path.source for path in paths], remarks.chosen)
    if (explained := explained & is_chosen).any():
        notes.append(f"Too poor to rely on: {listed(names, explained)}. The cause is named above.")
    if (poor := [path.grade == "poor" for path in paths] & is_chosen & ~explained).any():
        notes.append(
            f"Too poor to rely on: {listed(names, poor)}. Unless the order was set too low, a "
            "longer test or larger moves will mend that; twice the move is worth four times the "
            "length."
        )
    header = ("to", "from", "grade", "", "estimate", f"{level * 100:g}% low", "high")
    title = f"Refined plant of order {plant.modes.order}"
    return Report(title, facts, header, rows, notes, n_labels=4, notes_first=True)


def to_frame(result: Identified, plant: Plant, remarks: Remarks, level: float, dt: object) -> Any:
    pandas = optional_import("pandas", "pandas")
    paths, period = _paths(result, plant, remarks, level), step_time(result, dt)
    quantities = [_quantities(path, period) for path in paths]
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


def _paths(result: Identified, plant: Plant, remarks: Remarks, level: float) -> list[PathRow]:
    paths = path_rows(plant, checks.upper_tail(level), is_read_after(result))
    pairs = zip(paths, remarks.least_errors, strict=True)
    return [path._replace(error=max(path.error, least)) for path, least in pairs]


def _quantities(path: PathRow, dt: float | None) -> dict[str, Any]:
    step = dt or 1.0
    found = {"gain": np.array(path.gain), "slope": np.divide(path.slope, step)}
    found["dead_time"] = np.multiply(path.dead_time, step)
    for k, pole in enumerate(path.poles, 1):
        number, period = f"_{k}" * (k > 1), np.multiply(pole.period, step)
        found[f"time_constant{number}"] = np.multiply(pole.time_constant, step)
        found[f"period{number}"], found[f"frequency{number}"] = period, 1 / period[[0, 2, 1]]
        found[f"damping{number}"] = np.array(pole.damping)
    return {name: values for name, values in found.items() if not np.isnan(values[0])}


def _per_cent(error: float) -> str:
    return "over 100%" if error > 1 else f"{100 * error:.2g}%" if error < 0.1 else f"{error:.0%}"
