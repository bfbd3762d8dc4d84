"""From a result to its edges: which data they can rest on, and how those are fitted."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._circuits.edges import EdgeInference
from dopt._circuits.fit import MOST_ROUNDS, WiringFit
from dopt._circuits.traces import read
from dopt._model.estimates import Estimate, rows_learned, support_of
from dopt._model.log import Status
from dopt._model.model import Model, build_model, likelihood_of, memory
from dopt._record.steps import Steps

if TYPE_CHECKING:
    from concurrent.futures import Executor

_FEWEST_ROWS = 30  # fewer show no nuisance
_NEARLY_ALL = 0.95  # of the learned rows: a record with as many stands for them all


def infer_edges(
    model: Model, estimate: Estimate, steps: Steps, executor: Executor | None, progress: bool | None
) -> EdgeInference:
    """Whatever the prior was, the record is fitted afresh, with a sparse prior and the nuisance.

    The estimate may have learned more than is recorded, from a pilot or beyond a bounded record.
    It is then used instead, unless the record shows nuisance, which it would hold as edges. A
    synaptic map has its nuisance in its own posterior.
    """
    if likelihood_of(model).maps_inputs:
        return _of_estimate(model, estimate)
    rows = np.flatnonzero(steps.status == Status.USED)
    learned = support_of(estimate).rows_in_memory() if steps.forgets else rows_learned(estimate)
    rows = rows[max(len(rows) - learned, 0) :]
    if len(rows) < _FEWEST_ROWS:
        return _of_estimate(model, estimate)
    first, unrecorded = max(rows[0] - memory(model), 0) * steps.forgets, learned - len(rows)
    is_whole = len(rows) >= _NEARLY_ALL * learned
    del rows
    with progress_bar(MOST_ROUNDS * model.n_units, "unit", progress) as advance:
        fit = WiringFit(*read(model, estimate.mean, steps, first), *stated_wiring(model, estimate))
        found = fit.run(executor, advance)
    if found.findings is not None and found.findings.any:
        return found if is_whole else replace(found, left_out=unrecorded)
    if is_whole and not steps.forgets:
        return found
    unchecked = 0 if is_whole else unrecorded
    return replace(_of_estimate(model, estimate), findings=found.findings, unchecked=unchecked)


def stated_wiring(model: Model, estimate: Estimate) -> tuple[Array, Array]:
    """The prior probabilities, NaN where they are to be learned, and the units' signs."""
    if (given := support_of(estimate).stated_wiring()) is not None:
        return given
    d = model.n_units
    stated = np.where(np.eye(d, d + model.n_inputs), 1, np.nan)
    stated[:, :d] = stated[:, :d] if model.unit_lags else 0
    return stated, np.zeros(d)


def _of_estimate(model: Model, estimate: Estimate) -> EdgeInference:
    """Sparse inference on the sums that the estimate keeps, in which nuisance cannot be seen."""
    belief = support_of(estimate).sparse_belief(build_model(model))
    belief.settle()
    mean, variance, by_weight = belief.marginals()
    F, B, _ = model.split(by_weight)
    probability = np.hstack([F.max(axis=0, initial=0), B.max(axis=0, initial=0)])
    stated = belief.stated()  # a map has none between its units
    stated = np.pad(stated, ((0, 0), (probability.shape[1] - stated.shape[1], 0)))
    given = np.isin(stated, (0, 1))
    crowded = ((by_weight > 0.9) & (mean == 0)).any(axis=1) & (belief.n_rows() > 0)
    p = np.maximum(by_weight, 1e-100)
    deviations = np.sqrt(np.maximum(variance / p - (1 - p) * (mean / p) ** 2, 0))
    probability = np.where(given, stated, probability)
    return EdgeInference(probability, given, mean / p, deviations, crowded)
