"""From a log to a plant of low order, in one call."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dopt._intake.durations import seconds
from dopt._intake.logs import read_logs
from dopt._model.model import Model
from dopt._plants.refinement.preparation import Log
from dopt._plants.refinement.refine import Request, of_log
from dopt._results.refined import Refined, refined_from

if TYPE_CHECKING:
    from concurrent.futures import Executor

_HISTORY = 20  # the first rows of other data, which give a prediction or a score its state


def fit_plant(
    inputs: Any,
    responses: Any,
    *,
    dt: float | None = None,
    order: int | Literal["auto"] = "auto",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Refined:
    """Find a plant's gains, dead times and time constants from a log, each with an interval.

    A row is one instant, as a logger has it: an input acts on the readings of later rows. The log
    may have gaps, slow or irregular readings, held or interpolated values, spikes and drift, and
    may have been taken under a controller.

    Parameters
    ----------
    inputs : array_like or table, shape (steps, n_inputs)
        A missing input keeps its last value. A list of recordings is a list of trials.
    responses : array_like or table, shape (steps, n_outputs)
        NaN where there is no reading. With a time index, they need not share the inputs' stamps.
    dt : float or time span, optional
        The time of one step. By default it comes from the time index, in seconds if that has
        stamps, and without one times are in rows.
    order : int or "auto"
        With 1 or 2, each path has so many poles and a dead time, as a PID is tuned from. A higher
        order is a number of states that all paths share. "auto" chooses.
    executor : concurrent.futures.Executor, optional
        Spreads the search for each output's paths over its workers. The answer is the same.
    progress : bool, optional
        Whether to count the models as they are tried; by default only in a terminal or notebook.

    Returns
    -------
    Refined

    Examples
    --------
    >>> time = np.arange(0, 300, 2.0)
    >>> valve = np.where(time < 20, 40, 45)
    >>> heat = 10 * -np.expm1(-np.maximum(time - 20 - 15, 0) / 60)
    >>> noise = np.random.default_rng(0).normal(0, 0.02, 150)
    >>> table = dopt.fit_plant(valve, 70 + heat + noise, dt=2, order=1).to_frame()
    >>> table[["gain", "dead_time", "time_constant"]].round().values.tolist()
    [[2.0, 15.0, 60.0]]
    """
    rows = read_logs(inputs, responses, None if dt is None else seconds("dt", dt))
    lags = int(np.clip(np.bincount(rows.trial).max() // 5, 1, _HISTORY))
    sizes = rows.responses.shape[1], rows.inputs.shape[1]
    model = Model(*sizes, unit_lags=lags, input_lags=lags, input_delay=1, intercept=True)
    numbers = range(len(rows.trial))
    log = Log(model, rows.channels, rows.inputs, rows.responses, rows.trial, numbers, rows.remarks)
    request = Request(order, progress, by_path=True, executor=executor)
    return refined_from(of_log(log, request), rows.dt)
