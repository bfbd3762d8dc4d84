"""A result's summary."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from dopt._base.report import Report
from dopt._base.typing import Array
from dopt._circuits.edges import EdgeInference, is_circuit
from dopt._circuits.notes import edge_notes
from dopt._diagnostics import checks
from dopt._diagnostics.examination import Examination
from dopt._model.log import Status
from dopt._model.model import Model, likelihood_of, regressor_labels
from dopt._model.posterior import excludes_zero
from dopt._record.provenance import limits_fact, sensors_fact

_MOST_WEIGHTS = 40
_MOST_UNITS = 8
_FDR = 0.05
_WORDING = {
    Status.INCOMPLETE: "with an incomplete regressor",
    Status.ON_EDGE: "on the edge of the range",
}


def report(case: Examination, level: float, edges: EdgeInference | None) -> Report:
    model, posterior, steps, channels = case.model, case.estimate, case.steps, case.channels
    units, regressors = channels.of_units(model), regressor_labels(model, channels)
    mean, (low, high) = posterior.mean, posterior.interval(level)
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
    errors = posterior.standard_errors  # infinite after the first few rows
    doubt = errors if np.isfinite(errors).all() else high - low
    clearness = np.abs(mean) / np.maximum(doubt, np.finfo(float).tiny)
    if edges is not None:
        facts.append(_edge_fact(model, edges))
    if edges is not None and is_circuit(model):
        shown, marked = _clearest_edges(model, edges, clearness)
        facts.append(
            f"These are the {len(shown)} clearest connections, each at its clearest lag, with "
            "edges marked (*); edges() and to_frame() list all"
        )
    else:
        shown, marked = np.arange(mean.size), excludes_zero(low, high)
        facts.append(f"{marked.sum()} of {mean.size} weights are credibly non-zero (*)")
        if not case.support.selects():
            facts[-1] += f", where chance would give {(1 - level) * mean.size:.2g}"
        if mean.size > _MOST_WEIGHTS:
            shown = np.sort(np.argsort(-clearness, axis=None)[:_MOST_WEIGHTS])
            facts[-1] += f"; these are the {_MOST_WEIGHTS} clearest, and to_frame() lists all"
    rows = [
        (
            units[i],
            regressors[j],
            *(f"{values[i, j]:.4g}" for values in (mean, low, high)),
            "*" if marked[i, j] else "",
        )
        for i, j in zip(*np.unravel_index(shown, mean.shape), strict=True)
    ]
    header = ("to", "from", "weight", f"{level * 100:g}% low", "high", "")
    notes = checks.notes(case)
    if edges is not None:
        notes += edge_notes(model, edges, channels)
    return Report(repr(model), facts, header, rows, notes, n_labels=2, notes_first=True)


def _edge_fact(model: Model, edges: EdgeInference) -> str:
    d, parts = model.n_units, []
    kinds = (d * (d - 1), "pairs of different units"), (d * model.n_inputs, "from inputs")
    for calls, false, (size, kind) in zip(
        edges.calls(_FDR), edges.by_chance(_FDR), kinds, strict=True
    ):
        if size:
            parts.append(f"{calls.sum()} of {size} {kind} (about {false:.1f} by chance)")
    return f"Edges at a false discovery rate of {_FDR:.0%}: {' and '.join(parts)}"


def _clearest_edges(
    model: Model, edges: EdgeInference, clearness: Array
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Flat indices of weights, and which weights belong to an edge.

    Neither a unit's own past nor an input's clearest target is news.
    """
    d, m = clearness.shape
    F, B, _ = model.split(np.arange(d * m).reshape(d, m))  # each weight's flat index
    lags = [by_lag.astype(np.intp) for by_lag in (F, B) if by_lag.size]
    best = [np.take_along_axis(k, clearness.flat[k].argmax(axis=0)[None], 0)[0] for k in lags]
    index, probability = np.hstack(best), edges.probability.copy()
    np.fill_diagonal(probability, -1)
    probability[clearness.flat[index[:, d:]].argmax(axis=0), np.arange(d, index.shape[1])] = -1
    order = np.lexsort((-clearness.flat[index].ravel(), -probability.ravel()))[:_MOST_WEIGHTS]
    marked = np.zeros((d, m), bool)
    marked.flat[index] = np.hstack(edges.calls(_FDR))
    return index.flat[order[probability.flat[order] > 0]], marked


def _some(items: list[str]) -> str:
    return ", ".join(items[:_MOST_UNITS]) + (", ..." if len(items) > _MOST_UNITS else "")
