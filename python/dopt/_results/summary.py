"""A result's summary."""

import numpy as np

from dopt._base.report import Report
from dopt._intake.labels import Channels
from dopt._model.log import Status
from dopt._model.model import Model
from dopt._model.posterior import Posterior, excludes_zero
from dopt._model.regressors import regressor_labels
from dopt._results import diagnostics
from dopt._results.conduct import limits_fact
from dopt._results.steps import Steps

_MOST_WEIGHTS = 40
_MOST_UNITS = 8
_WORDING = {
    Status.INCOMPLETE: "with an incomplete regressor",
    Status.ON_EDGE: "on the edge of the range",
}


def report(
    model: Model, posterior: Posterior, steps: Steps, channels: Channels, level: float
) -> Report:
    units, regressors = channels.of_units(model), regressor_labels(model, channels)
    mean, (low, high) = posterior.mean, posterior.interval(level)
    credible = excludes_zero(low, high)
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
    if posterior.dof > model.n_units + 1:
        noise = np.sqrt(np.diag(posterior.noise_covariance))
        levels = [f"{unit} {value:.3g}" for unit, value in zip(units, noise, strict=True)]
        facts.append(f"Noise standard deviation: {_some(levels)}")
    facts += limits_fact(steps.conduct, steps.responses)
    facts.append(f"{credible.sum()} of {mean.size} weights are credibly non-zero (*)")

    shown = np.arange(mean.size)
    if mean.size > _MOST_WEIGHTS:
        clearness = np.abs(mean) / np.maximum(high - low, np.finfo(float).tiny)
        shown = np.sort(np.argsort(-clearness, axis=None)[:_MOST_WEIGHTS])
        facts[-1] += f"; these are the {_MOST_WEIGHTS} clearest, and to_frame() lists all"
    rows = [
        (
            units[i],
            regressors[j],
            *(f"{values[i, j]:.4g}" for values in (mean, low, high)),
            "*" if credible[i, j] else "",
        )
        for i, j in zip(*np.unravel_index(shown, mean.shape), strict=True)
    ]
    header = ("to", "from", "weight", f"{level * 100:g}% low", "high", "")
    notes = diagnostics.notes(model, posterior, steps, channels)
    return Report(repr(model), facts, header, rows, notes, n_labels=2, notes_first=True)


def _some(items: list[str]) -> str:
    return ", ".join(items[:_MOST_UNITS]) + (", ..." if len(items) > _MOST_UNITS else "")
