"""What is known about each step of an experiment or a recording."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._arrays import Array
from dopt._backend import core
from dopt._model import Model
from dopt._posterior import Posterior

_BLOCK = 4096  # rows of regressors in memory at once


class Status(IntEnum):
    """As the core's Status."""

    USED = 0
    INCOMPLETE = 1
    MISSING = 2
    ON_EDGE = 3


class Log(NamedTuple):
    """The columns of the core's log."""

    inputs: Array
    responses: Array
    noise: Array
    leverage: Array
    dof: Array
    gap: Array
    status: Array
    trial: Array

    @classmethod
    def of(cls, model: Model, rows: Array) -> "Log":
        c, d = model.n_inputs, model.n_units
        inputs, responses, noise, rest = np.split(rows, [c, c + d, c + 2 * d], axis=1)
        return cls(inputs, responses, noise, *rest.T)


@dataclass(frozen=True, eq=False)
class Steps:
    """The recorded steps, and counts of all steps by Status, recorded or not."""

    inputs: Array
    responses: Array
    status: NDArray[np.uint8]
    trial: NDArray[np.intp]
    counts: Sequence[int]
    source: Log | Callable[[], Log]
    forgets: bool = False

    @classmethod
    def of_experiment(
        cls, model: Model, rows: Array, counts: Sequence[int], forgets: bool
    ) -> "Steps":
        log = Log.of(model, rows)
        status, trial = log.status.astype(np.uint8), log.trial.astype(np.intp)
        return cls(log.inputs, log.responses, status, trial, counts, log, forgets)

    @classmethod
    def of_recording(
        cls,
        model: Model,
        prior: Posterior,
        inputs: Array,
        responses: Array,
        status: NDArray[np.uint8],
        trial: NDArray[np.intp],
    ) -> "Steps":
        counts = [int(np.count_nonzero(status == kind)) for kind in Status]
        replay = partial(_replay, model, prior, inputs, responses, trial)
        return cls(inputs, responses, status, trial, counts, replay)

    @cached_property
    def log(self) -> Log:
        """For a recording this takes a pass step by step, so it waits until it is needed."""
        return self.source() if callable(self.source) else self.source

    @property
    def numbers(self) -> range:
        """Of the recorded steps, which in a bounded record are the latest."""
        return range(sum(self.counts) - len(self.status), sum(self.counts))

    def innovations(self) -> Array:
        """ε / √s, which under the model is white noise of covariance V; NaN where unused."""
        return np.asarray(self.log.noise * np.sqrt(1 + self.log.leverage)[:, None])

    def residuals(self, model: Model, posterior: Posterior) -> Array:
        """(y - M x) / √(1 - xᵀPx) under the final posterior, of covariance V; NaN where unused."""
        out = np.full(self.responses.shape, np.nan)
        lags = max(model.unit_lags, model._input_memory)
        for first in range(0, len(out), _BLOCK):
            start = max(first - lags, 0)
            block = slice(start, first + _BLOCK)
            x = core.regressors(model._build(), self.inputs[block], self.responses[block])
            rows = np.flatnonzero((self.status[block] == Status.USED) & ~np.isnan(x[:, 0]))
            means, leverages = posterior._core.predict(x[rows])
            misses = model._invert(self.responses[start + rows]) - means
            out[start + rows] = misses / np.sqrt(np.maximum(1 - leverages, 1e-3))[:, None]
        return out


def _replay(
    model: Model, prior: Posterior, inputs: Array, responses: Array, trial: NDArray[np.intp]
) -> Log:
    return Log.of(model, core.replay(model._build(), prior._core, inputs, responses, trial))


def warn_of_edge(stacklevel: int) -> None:
    warnings.warn(
        "a response is on the edge of the nonlinearity's range, where it cannot be inverted. Such "
        "steps are skipped and counted in the summary; many of them bias the fit",
        RuntimeWarning,
        stacklevel=stacklevel + 1,
    )
