"""Chooses lags and delay by evidence."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.backend import core
from dopt._base.report import Report
from dopt._base.typing import Array
from dopt._diagnostics import notes as diagnostics
from dopt._diagnostics.dead_time import described, missed_delays
from dopt._diagnostics.regression import Series, regress
from dopt._fitting import reduction
from dopt._fitting.screening import independent_columns, inputs_follow_responses
from dopt._intake import arrays
from dopt._intake.labels import UNNAMED, Channels
from dopt._intake.trials import checked_pairs
from dopt._model.alignment import aligned_beliefs, intake_for
from dopt._model.log import Status
from dopt._model.model import Model, layout_of
from dopt._model.nonlinearities import Curve, Nonlinearity
from dopt._model.posterior import Posterior, compiled
from dopt._record.steps import warn_of_edge

# No single prior suits both noisy and clean data, and a diffuse one always favours too few lags.
# So the evidence is averaged over these precisions, for regressors of unit size.
_PRECISIONS = 10.0 ** np.arange(-12, 2)
_RISE = 10  # steps by which an input's first effect may come before its strongest
_SCATTER = 1e-12  # of the prior: far below any noise in standardized units
_FEEDBACK = (
    "input_delay=0 wins, and the inputs depend on earlier responses, as under feedback. If an "
    "input is computed from the response in its own row, this is the controller run backwards and "
    "not the plant: pass input_delay=range(1, 7). If it only uses earlier rows, as in an "
    "Experiment, all is well."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OrderSelection:
    """The answer of `select_order`.

    Attributes
    ----------
    models : tuple of Model
        Every candidate, best first.
    log_evidence : ndarray, shape (candidates,)
        Theirs, up to a shared constant.
    n_rows : int
        How many rows they were all scored on.
    """

    models: tuple[Model, ...]
    log_evidence: Array
    n_rows: int
    _notes: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        """The best candidate."""
        return self.models[0]

    @property
    def probability(self) -> Array:
        """Each candidate's posterior probability, shape (candidates,), from equal prior odds."""
        odds = np.exp(self.log_evidence - self.log_evidence[0])
        return np.asarray(odds / odds.sum())

    def _report(self) -> Report:
        rows = [
            (f"{m.unit_lags}", f"{m.input_lags}", f"{m.input_delay}", f"{log:.1f}", f"{p:.3f}")
            for m, log, p in zip(self.models[:8], self.log_evidence, self.probability, strict=False)
        ]
        header = ("unit_lags", "input_lags", "input_delay", "log evidence", "probability")
        title = f"The best of {len(self.models)} candidates, on the same {self.n_rows} rows"
        facts = []
        for name in header[:3]:
            tried = {getattr(model, name) for model in self.models}
            if len(tried) > 1 and getattr(self.model, name) == max(tried):
                facts.append(f"The best {name} is the largest tried: try more.")
        return Report(title, facts, header, rows, self._notes, n_labels=0)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def select_order(
    inputs: ArrayLike | None = None,
    responses: ArrayLike | None = None,
    *,
    trials: Iterable[tuple[ArrayLike | None, ArrayLike]] | None = None,
    unit_lags: int | Iterable[int] = range(7),
    input_lags: int | Iterable[int] = range(1, 7),
    input_delay: int | Iterable[int] = range(7),
    intercept: bool = True,
    nonlinearity: str | Curve | Nonlinearity = "identity",
    use_index: bool = True,
) -> OrderSelection:
    """Rank every combination of lags and delay by its evidence on the same rows of a recording.

    A channel that is a linear combination of others is left out of the scoring. If an input has
    its strongest effect at a lag outside those tried, a warning gives that lag.

    Parameters
    ----------
    inputs : array_like or table, shape (steps, n_inputs), or None
    responses : array_like or table, shape (steps, n_units)
    trials : iterable of (inputs, responses), optional
        In place of those two, as for `fit_trials`.
    unit_lags, input_lags, input_delay : int or iterable of int
        The values to try. If the best is the largest tried, try more.
    intercept, nonlinearity
        As for `Model`; the same in every candidate.
    use_index : bool
        As for `fit`.

    Returns
    -------
    OrderSelection
        Pass its ``model`` to `fit`.

    Examples
    --------
    >>> delayed = dopt.Model(1, 1, input_delay=3)
    >>> rig = dopt.Network(delayed, F=0.8, B=0.5, noise_covariance=0.05**2, seed=0)
    >>> u = np.random.default_rng(0).uniform(-1, 1, (300, 1))
    >>> dopt.select_order(u, [rig(row) for row in u]).model.input_delay
    3
    """
    if (trials is None) == (responses is None) or (trials is not None and inputs is not None):
        raise TypeError("select_order takes either inputs and responses, or trials=[(u, r), ...]")
    pairs = checked_pairs([(inputs, responses)] if trials is None else trials)
    u, r = pairs[0]
    d = _width("responses", r, len(pairs))
    c = 0 if u is None else _width("inputs", u, len(pairs))
    own_lags = _values("unit_lags", unit_lags, 0)
    lags = _values("input_lags", input_lags, 1) if c else [1]
    delays = _values("input_delay", input_delay, 0) if c else [0]
    intercept = checks.flag("intercept", intercept)
    widest = Model(
        d,
        c,
        unit_lags=own_lags[-1],
        input_lags=lags[-1] + delays[-1] - delays[0],
        input_delay=delays[0],
        intercept=intercept,
        nonlinearity=nonlinearity,
    )
    intake = intake_for(widest, UNNAMED, use_index)
    recordings = intake.recordings(pairs)
    widest, _, channels = aligned_beliefs(widest, None, intake.channels)
    reduced = reduction.reduce_recordings(widest, channels, recordings)
    units, trial = channels.of_units(widest), reduction.trial_numbers(recordings)
    u, r = (np.vstack([one[k] for one in recordings]) for k in (0, 1))
    missing = diagnostics.missing_notes(r, trial, units)
    cure = " ".join([*intake.remarks, "Record more, or try fewer lags."])
    reduction.require_rows(
        reduced.status, own_lags[-1] * d + lags[-1] * c + intercept + d, missing, cure
    )
    if (reduced.status == Status.ON_EDGE).any():
        warn_of_edge()

    # Centring gives the intercept a flat prior, which costs every candidate the same, and one row.
    spreads = reduction.column_scales(reduced, centred=intercept)[1]
    standard = reduced.triangle[intercept:] / np.where(spreads > 0, spreads, np.inf)
    models = [
        dataclasses.replace(widest, unit_lags=i, input_lags=j, input_delay=k)
        for i, j, k in itertools.product(own_lags, lags, delays)
        if i or c or intercept
    ]
    kept = independent_columns(standard[:, widest.n_regressors :])
    n_rows = reduced.n_used - intercept
    evidence = np.array([_log_evidence(standard, widest, model, kept, n_rows) for model in models])
    ranking = np.argsort(-evidence, kind="stable")
    ranked = tuple(models[k] for k in ranking)

    warnings = missing + _dead_time_notes(widest, Series(u, r, trial), channels)
    if c and ranked[0].input_delay == 0 and inputs_follow_responses(widest, recordings):
        warnings.append(_FEEDBACK)
    for warning in warnings:
        warn(warning)
    notes = intake.remarks + warnings
    if left_out := [unit for k, unit in enumerate(units) if k not in kept]:
        notes.append(f"Not scored, being constant or determined by others: {', '.join(left_out)}.")
    return OrderSelection(ranked, evidence[ranking], reduced.n_used, tuple(notes))


def _dead_time_notes(widest: Model, series: Series, channels: Channels) -> list[str]:
    if not (widest.n_inputs and (delays := missed_delays(regress(widest, series, widen=False)))):
        return []
    first, lag = widest.input_delay, delays[0].steps
    return [
        f"Dead time: {described(delays, channels.of_units(widest), channels.of_inputs(widest))}, "
        f"outside the lags {first} to {first + widest.input_lags - 1} that were searched, so every "
        f"candidate is wrong. Pass input_delay=range({max(lag - _RISE, 1)}, {lag + 2}), or "
        "input_lags that reach so far if other inputs act sooner."
    ]


def _log_evidence(
    triangle: Array, widest: Model, model: Model, units: list[int], n_rows: int
) -> float:
    d, m = len(units), widest.n_regressors
    F, B = layout_of(widest).responses, layout_of(widest).inputs
    first = model.input_delay - widest.input_delay
    columns = np.append(F[: model.unit_lags, units], B[first : first + model.input_lags])
    # A column of zeros changes no evidence, and gives a model of the mean alone a regressor.
    x = triangle[:, columns] if len(columns) else np.zeros((len(triangle), 1))
    rows = core.compress(np.hstack([x, triangle[:, m:][:, units]]))

    def at(precision: float) -> float:
        posterior = Posterior(np.zeros((d, x.shape[1])), precision, _SCATTER, d)
        compiled(posterior).absorb(rows, n_rows)
        return posterior.log_evidence

    return float(np.logaddexp.reduce([at(precision) for precision in _PRECISIONS]))


def _width(name: str, values: Any, n_trials: int) -> int:
    shape = arrays.floats(name, values).shape
    if len(shape) not in (1, 2):
        hint = ". If its first axis counts trials, pass trials=zip(inputs, responses)" * bool(shape)
        raise ValueError(f"{name} must have shape (steps, channels), got {shape}{hint}")
    if len(shape) == 2 and shape[1] > shape[0] and n_trials == 1:
        raise ValueError(
            f"{name} must have shape (steps, channels), got {shape}: too few rows, or transposed"
        )
    return shape[1] if len(shape) == 2 else 1


def _values(name: str, values: int | Iterable[int], least: int) -> list[int]:
    given = values if isinstance(values, Iterable) else [values]
    checked = sorted({checks.count(name, value, least, checks.MOST_CHANNELS) for value in given})
    if not checked:
        raise ValueError(f"{name} must hold at least one value to try, got none")
    return checked
