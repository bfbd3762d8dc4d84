"""A quick model with many lags, from which a search starts. Gaps are bridged for it alone."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._model.network import companion
from dopt._plants.refinement.record import Record

_MOST_LAGS = 30
_ROWS_PER_WEIGHT = 8
_MOST_ROWS = 20_000  # bounds the time and the memory


class Autoregression(NamedTuple):
    """y[t] = Σ own[k] y[t-1-k] + Σ given[k] u[t-delay-k] + a constant, on the record's scales."""

    own: Array  # (lags, outputs, outputs)
    given: Array  # (lags, outputs, sources)
    residuals: Array  # as the record's outputs; NaN where there is none

    def impulse_response(self, steps: int) -> Array:
        """From each source's delay on, shape (steps, outputs, sources)."""
        lags, d, c = self.given.shape
        found, past = np.zeros((lags + max(steps, lags), d, c)), np.hstack([*self.own[::-1]])
        found[lags : 2 * lags] = self.given
        for t in range(lags, lags + steps):
            found[t] += past @ found[t - lags : t].reshape(-1, c)
        return np.nan_to_num(found[lags : lags + steps], posinf=0, neginf=0)

    @property
    def slowest_pole(self) -> complex:
        return complex(max(np.linalg.eigvals(companion(self.own)), key=abs))


def autoregression(record: Record, delays: tuple[int, ...] | None = None) -> Autoregression:
    """With a delay for each source. A weight at lag k has the prior deviation 3 / (1 + k)."""
    sources, d = record.sources, len(record.outputs)
    late = zip(sources, delays or (record.least_delay,) * len(sources), strict=True)
    u = np.array([record.moves(j, delay) + record.before[j] for j, delay in late])
    y = np.array([_bridged(*pair) for pair in zip(record.outputs, record.kept, strict=True)])
    room = record.lengths.sum() // (_ROWS_PER_WEIGHT * (len(u) + d))
    lags = int(np.clip(min(room, record.lengths.max() // 4), 1, _MOST_LAGS))
    signals = np.concatenate([y[..., :-1], u[..., 1:]])
    windows = sliding_window_view(signals, lags, axis=2)[..., ::-1]
    trials, steps = np.nonzero(record.time[lags:] < record.lengths[:, None])
    stride = -(-len(steps) // _MOST_ROWS)

    def rows(chosen: slice) -> tuple[Array, Array]:
        x = windows[:, trials[chosen], steps[chosen]].transpose(1, 2, 0)
        x = np.column_stack([x.reshape(len(x), -1), np.full(len(x), 100.0 * record.has_offset)])
        return x, y[:, trials[chosen], steps[chosen] + lags].T

    x, targets = rows(slice(None, None, stride))
    gram, crossed, variance = x.T @ x, x.T @ targets, 1e-2
    precisions = np.append(np.repeat(np.arange(1, lags + 1) / 3, len(signals)) ** 2, 1e-6)
    for _ in range(3):
        weights = np.linalg.solve(gram + np.diag(variance * precisions), crossed)
        variance = float(np.mean((targets - x @ weights) ** 2)) + 1e-12 * len(x)
    residuals = np.full(y.shape, np.nan)
    for first in range(stride):
        chosen = slice(first, None, stride)
        x, targets = rows(chosen) if stride > 1 else (x, targets)
        residuals[:, trials[chosen], steps[chosen] + lags] = (targets - x @ weights).T
    by_lag = weights[:-1].reshape(lags, len(signals), d).swapaxes(1, 2)
    return Autoregression(
        by_lag[..., :d], by_lag[..., d:], np.where(record.kept, residuals, np.nan)
    )


def _bridged(values: Array, kept: NDArray[np.bool_]) -> Array:
    places = np.flatnonzero(kept)
    return np.interp(np.arange(kept.size), places, values.flat[places]).reshape(kept.shape)
