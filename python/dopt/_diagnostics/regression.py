"""A least-squares fit with generous lags, to which the tests of a model's form add their terms.

The user's own model will not do. Where its lags are too few, its residuals hold what is left of
the past, and almost any further term would seem to explain them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.statistics import standardized
from dopt._base.typing import Array
from dopt._model.model import Model, likelihood_of, link_of

_LAGS, _FEWEST_LAGS = 20, 2  # the first is enough to whiten a sensor's noise, or a drifting load
_ROWS_PER_COLUMN = 8  # when lags are added
_MOST_COLUMNS = 300  # bounds the time that a summary takes
_MOST_ROWS, _MOST_VALUES = 20_000, 1_000_000  # these bound the time that a summary takes
_SPARE_ROWS = 30  # beyond two for each column, so that the tests have power


class Series(NamedTuple):
    """A recording, with NaN where a value is not to be used."""

    inputs: Array
    responses: Array
    trial: NDArray[np.intp]


class Regression(NamedTuple):
    """Of the outputs on lagged channels. Channels are the units and then the inputs."""

    channels: Array  # (steps, channels), standardized
    rows: NDArray[np.intp]  # the steps that are fitted
    source: NDArray[np.intp]  # the channel of each column
    lag: NDArray[np.intp]
    x: Array  # (rows, columns), centred
    basis: Array  # orthonormal, with the same span
    weights: Array  # (columns, units)
    residuals: Array  # (rows, units), for outputs of unit variance

    def unexplained(self, terms: Array) -> Array:
        """What is left of further columns, (rows, k), once these are projected out."""
        terms = terms - terms.mean(axis=0)
        return np.asarray(terms - self.basis @ (self.basis.T @ terms))


def regress(model: Model, series: Series, widen: bool) -> Regression | None:
    """With at least the model's lags, and more of the inputs only if `widen`.

    None if the rows are too few for generous lags, or the columns too many for a quick answer.
    """
    d, c, first = model.n_units, model.n_inputs, model.input_delay
    longest = np.bincount(series.trial - series.trial[:1]).max(initial=0)
    affordable = min(len(series.trial) // _ROWS_PER_COLUMN, _MOST_COLUMNS) // (d + c * widen)
    generous = int(min(_LAGS, affordable, longest // 3))
    while generous >= _FEWEST_LAGS:
        memory = first + max(model.input_lags, generous * widen)
        lags = range(1, max(model.unit_lags, generous) + 1), range(first, memory)
        if (width := d * len(lags[0]) + c * len(lags[1])) <= _MOST_COLUMNS:
            part = _liveliest(series, min(_MOST_ROWS, _MOST_VALUES // width))
            y = likelihood_of(model).outputs(link_of(model), part.responses)
            rows = _complete_rows(part, len(lags[0]), memory - 1 if c else 0)
            rows = rows[np.isfinite(y[rows]).all(axis=1)]
            if len(rows) >= max(2 * width + _SPARE_ROWS, len(part.trial) / 4):
                return _fit(part, y[rows], rows, *lags)
        generous //= 2  # scattered gaps leave few rows with long lags
    return None


def _liveliest(series: Series, size: int) -> Series:
    """The stretch of that many rows in which the inputs vary most."""
    starts = [*range(0, len(series.trial) - size, size), max(len(series.trial) - size, 0)]
    spreads = np.array([series.inputs[k : k + size].std(axis=0) for k in starts])
    shares = np.nan_to_num(spreads) / np.maximum(np.nan_to_num(spreads).max(axis=0), 1e-300)
    first = starts[shares.sum(axis=1).argmax()]
    rows = slice(first, first + size)
    return Series(series.inputs[rows], series.responses[rows], series.trial[rows])


def _complete_rows(series: Series, unit_memory: int, input_memory: int) -> NDArray[np.intp]:
    rows = np.arange(max(unit_memory, input_memory), len(series.trial))
    complete = series.trial[rows] == series.trial[rows - max(unit_memory, input_memory)]
    for values, memory in (series.responses, unit_memory), (series.inputs, input_memory):
        gaps = np.concatenate([[0], np.isnan(values).any(axis=1).cumsum()])
        complete &= gaps[rows + 1] == gaps[rows - memory]
    return np.asarray(rows[complete])


def _fit(
    series: Series, outputs: Array, rows: NDArray[np.intp], unit_lags: range, input_lags: range
) -> Regression:
    d, c = series.responses.shape[1], series.inputs.shape[1]
    channels = standardized(np.hstack([series.responses, series.inputs]))
    columns = [(k, lag) for k in range(d + c) for lag in (unit_lags if k < d else input_lags)]
    source, lag = np.array(columns).T
    x, y = channels[rows[:, None] - lag, source], standardized(outputs)
    x -= x.mean(axis=0)
    squares, directions = np.linalg.eigh(x.T @ x)
    kept = squares > 1e-11 * max(squares[-1], 1)
    root = directions[:, kept] / np.sqrt(squares[kept])
    basis = x @ root
    explained = basis.T @ y
    residuals = y - basis @ explained
    return Regression(channels, rows, source, lag, x, basis, root @ explained, residuals)
