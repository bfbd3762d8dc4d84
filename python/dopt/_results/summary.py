"""A result's summary."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from dopt._base.checks import upper_tail
from dopt._base.report import Report
from dopt._base.typing import Array
from dopt._circuits.edges import EdgeInference, Indices, is_circuit
from dopt._circuits.maps import map_notes, unfound
from dopt._circuits.notes import edge_notes, set_aside
from dopt._diagnostics import checks
from dopt._diagnostics.examination import Examination
from dopt._diagnostics.plant_notes import is_linear
from dopt._model.log import Status
from dopt._model.model import Model, has_features, likelihood_of, memory, regressor_labels
from dopt._model.posterior import excludes_zero
from dopt._plants.linearization import system_at
from dopt._plants.responses import band
from dopt._record.provenance import limits_fact, sensors_fact

_MOST_WEIGHTS = 40  # rows, which fit on a screen
_MOST_UNITS = 8  # that fit on a line
_LONG_LAGS = 5  # a model of few units with so many is a plant's, whose lags stand for its states
_RISEN = -np.expm1(-1)  # of its gain, which a lag reaches a time constant after its dead time
_FDR = 0.05  # the default of `edges`
_WORDING = {
    Status.INCOMPLETE: "with an incomplete regressor",
    Status.ON_EDGE: "on the edge of the range",
}


def is_about_edges(case: Examination) -> bool:
    model = case.model
    if likelihood_of(model).maps_inputs:
        return True
    if model.n_units == 1 or model.unit_lags == 0 or has_features(model):
        return False
    return is_circuit(model) or model.unit_lags < _LONG_LAGS or case.support.selects()


def report(case: Examination, level: float, edges: EdgeInference | None) -> Report:
    model, posterior, steps, channels = case.model, case.estimate, case.steps, case.channels
    units = channels.of_units(model)
    kinds = [_WORDING.get(status, status.name.lower().replace("_", " ")) for status in Status]
    tally = zip(steps.counts, kinds, strict=False)
    n_trials = np.count_nonzero(np.diff(steps.trial)) + 1
    trials = f"; {n_trials} trials are recorded" if n_trials > 1 else ""
    facts = [
        f"{sum(steps.counts)} steps: "
        + ", ".join(f"{n} {kind}" for n, kind in tally if n)
        + trials,
        f"Units: {_some(list(units))}. Inputs: {_some(list(channels.of_inputs(model))) or 'none'}.",
    ]
    with suppress(ValueError):  # with too few rows, the noise has no expectation
        name, noise = likelihood_of(model).noise_levels(np.diag(posterior.noise_covariance))
        levels = [f"{unit} {value:.3g}" for unit, value in zip(units, noise, strict=True)]
        facts.append(f"{name}: {_some(levels)}")
    facts += limits_fact(steps.provenance, steps.responses)
    facts += sensors_fact(steps.provenance, units, steps.numbers.start)
    if edges is not None:
        facts.append(_edge_fact(model, edges))
        facts += set_aside(edges.findings)
    header = ["to", "from", "weight", f"{level * 100:g}% low", "high", ""]
    is_map = likelihood_of(model).maps_inputs
    if edges is not None and is_map:
        rows = _listed_edges(case, edges, edges.probability, level)
        header.insert(-1, "probability")
        facts.append(
            f"About {unfound(edges, _FDR):.1f} more inputs are expected among the other cells. "
            f"These are the {len(rows)} likeliest, with edges marked (*), each with the weight "
            "that it has if it exists; edge_list() lists all edges"
        )
    elif edges is not None and is_circuit(model):
        rows = _edge_rows(case, edges, level)
        header.insert(-1, "probability")
        facts.append(
            f"These are the {len(rows)} clearest connections, with edges marked (*), each with the "
            "weight that it has at its clearest lag if it exists; edge_list() lists all edges"
        )
    elif edges is None and (rows := _path_rows(case, level)):
        header[2], header[-1] = "gain", f"steps to {_RISEN:.0%}"
        facts.append(
            "These are the paths of the long model. Refining it gives their dead times, time "
            f"constants and grades, and to_frame() lists all {posterior.mean.size} weights."
        )
    else:
        fact, rows = _weight_rows(case, level)
        facts.append(fact)
    notes = checks.notes(case)
    if edges is not None:
        notes += map_notes(case, edges, _FDR) if is_map else edge_notes(model, edges, channels)
    return Report(repr(model), facts, header, rows, notes, n_labels=2, notes_first=True)


def _edge_fact(model: Model, edges: EdgeInference) -> str:
    d, parts = model.n_units, []
    pairs = d * (d - 1) * (model.unit_lags > 0)
    kinds = (pairs, "pairs of different units"), (d * model.n_inputs, "from inputs")
    for calls, false, (size, kind) in zip(
        edges.calls(_FDR), edges.by_chance(_FDR), kinds, strict=True
    ):
        if size:
            parts.append(f"{calls.sum()} of {size} {kind} (about {false:.1f} by chance)")
    return f"Edges at a false discovery rate of {_FDR:.0%}: {' and '.join(parts)}"


def _path_rows(case: Examination, level: float) -> list[list[str]]:
    """A stable plant's gains, which say more than its lags do. Any other model has no rows."""
    model = case.model
    is_long = max(model.unit_lags, model.input_lags) >= _LONG_LAGS and case.used.any()
    if not (is_long and is_linear(model) and 0 < model.n_units * model.n_inputs <= _MOST_WEIGHTS):
        return []
    with suppress(ValueError), np.errstate(all="ignore"):  # too few rows for draws
        system = system_at(model, case.estimate, case.steps, case.channels, None)
        if np.abs(np.linalg.eigvals(system.state_space()[0])).max(initial=0) < 1:
            gain, draws = (part.real[..., 0, :, :] for part in system.frequency_draws(np.zeros(1)))
            numbers = gain, *band(gain, draws, upper_tail(level))
            has_risen = system.step_draws(10 * memory(model))[0] / gain >= _RISEN
            rises = np.where(has_risen.any(axis=0), has_risen.argmax(axis=0) + 1, 0)
            return [
                [unit, source, *(f"{one[i, j]:.4g}" for one in numbers), f"{rises[i, j] or '-'}"]
                for i, unit in enumerate(case.units)
                for j, source in enumerate(case.inputs)
            ]
    return []


def _weight_rows(case: Examination, level: float) -> tuple[str, list[list[str]]]:
    """A fact about the weights, and the clearest of them."""
    mean, (low, high) = case.estimate.mean, case.estimate.interval(level)
    shown, marked = np.arange(mean.size), excludes_zero(low, high)
    fact = f"{marked.sum()} of {mean.size} weights are credibly non-zero (*)"
    if not case.support.selects():
        fact += f", where chance would give {(1 - level) * mean.size:.2g}"
    if mean.size > _MOST_WEIGHTS:
        errors = case.estimate.standard_errors  # infinite after the first few rows
        widths = errors if np.isfinite(errors).all() else high - low
        clearness = np.abs(mean) / np.maximum(widths, np.finfo(float).tiny)
        shown = np.sort(np.argsort(-clearness, axis=None)[:_MOST_WEIGHTS])
        fact += f"; these are the {_MOST_WEIGHTS} clearest, and to_frame() lists all"
    where = np.divmod(shown, mean.shape[1])
    return fact, _rows(case, *where, [mean[where], low[where], high[where]], marked[where])


def _edge_rows(case: Examination, edges: EdgeInference, level: float) -> list[list[str]]:
    """Neither a unit's own past nor an input's clearest target is news."""
    d, probability = case.model.n_units, edges.probability.copy()
    np.fill_diagonal(probability, 0)
    probability[probability[:, d:].argmax(axis=0), np.arange(d, probability.shape[1])] = 0
    return _listed_edges(case, edges, probability, level)


def _listed_edges(
    case: Examination, edges: EdgeInference, probability: Array, level: float
) -> list[list[str]]:
    least = np.sort(probability, axis=None)[-_MOST_WEIGHTS:][0]
    ranked = edges.ranked(case.model, (probability >= least) & (probability > 0))
    targets, sources, columns = (indices[:_MOST_WEIGHTS] for indices in ranked)
    numbers = [*edges.estimates(targets, columns, level), probability[targets, sources]]
    return _rows(case, targets, columns, numbers, np.hstack(edges.calls(_FDR))[targets, sources])


def _rows(
    case: Examination,
    targets: Indices,
    columns: Indices,
    numbers: list[Array],
    marked: Iterable[bool],
) -> list[list[str]]:
    units, regressors = (
        case.channels.of_units(case.model),
        regressor_labels(case.model, case.channels),
    )
    return [
        [units[i], regressors[j], *(f"{value:.4g}" for value in values), "*" if mark else ""]
        for i, j, mark, *values in zip(targets, columns, marked, *numbers, strict=True)
    ]


def _some(items: list[str]) -> str:
    return ", ".join(items[:_MOST_UNITS]) + (", ..." if len(items) > _MOST_UNITS else "")
