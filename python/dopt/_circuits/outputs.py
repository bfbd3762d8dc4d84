"""The units' outputs as targets of weighted least squares, for each kind of likelihood."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.statistics import ROUNDING, moments
from dopt._base.typing import Array
from dopt._model.model import Model, build_model, likelihood_of, link_of

Single = NDArray[np.float32]  # ample for standardized values, and a long record is large

_NEAR_ZERO = 2  # in spreads: with a larger mean, the intercept was more likely forgotten


class Outputs(ABC):
    """A unit's drive is its level plus its scale times the standardized drive."""

    curved_lags = 0  # the most lags whose products can be nuisance
    needs_drives = True  # to expand the likelihood about
    _fewest_events = -np.inf  # that the sum of a unit's outputs is taken to be

    def __init__(self, model: Model, responses: Array, used: NDArray[np.bool_]) -> None:
        self._model, self._rows = model, int(used.sum())
        y = likelihood_of(model).outputs(link_of(model), responses).T
        observed, means, spreads = np.transpose([moments(trace[used]) for trace in y])
        means = np.maximum(means, self._fewest_events / np.maximum(observed, 1))
        self.levels, scales, self.least_scale = core.drive_scales(
            build_model(model), means, spreads
        )
        self.scales = np.where(scales > 0, scales, np.maximum(ROUNDING * np.abs(self.levels), 1))
        self.observed = observed.astype(np.intp)
        self._values = np.empty(y.shape, np.float32)  # NaN where not observed
        for unit, trace in enumerate(y):
            self._values[unit] = self._stored(unit, np.where(used, trace, np.nan))

    def _stored(self, unit: int, trace: Array) -> Array:
        return trace

    @abstractmethod
    def expansion(self, units: slice, rows: slice, drives: Array | Single) -> tuple[Array, Array]:
        """Weights w and targets z, with a log likelihood of -w (z - drive)² / 2 near `drives`."""

    def weigh_equally(self, units: slice) -> bool:
        return False

    def drop_levels(self, offsets: Array) -> bool:
        """Measure drives from 0, if that is near enough and channels are this far from it."""
        return False

    def noise_rows(self, units: slice) -> Array:
        """How many rows each unit's noise is learned from; NaN unless least squares gives it."""
        return np.full(units.stop - units.start, np.nan)

    @abstractmethod
    def noise(self, fitted: Array, dispersion: Array) -> Array: ...

    @abstractmethod
    def typical_kurtosis(self, kurtosis: Array) -> float: ...


class _Normal(Outputs):
    curved_lags, needs_drives = 3, False

    def _stored(self, unit: int, trace: Array) -> Array:
        return np.asarray((trace - self.levels[unit]) / self.scales[unit])

    def expansion(self, units: slice, rows: slice, drives: Array | Single) -> tuple[Array, Array]:
        values = self._values[units, rows].astype(float)
        seen = ~np.isnan(values)
        return seen.astype(float), np.where(seen, values, 0)

    def weigh_equally(self, units: slice) -> bool:
        return bool((self.observed[units] == self._rows).all())

    def drop_levels(self, offsets: Array) -> bool:
        if is_near := bool(np.abs([*self.levels / self.scales, *offsets]).max() < _NEAR_ZERO):
            self._values += (self.levels / self.scales)[:, None]
            self.levels = np.zeros(len(self.levels))
        return is_near

    def noise_rows(self, units: slice) -> Array:
        return np.asarray(self.observed[units], float)

    def noise(self, fitted: Array, dispersion: Array) -> Array:
        return fitted

    def typical_kurtosis(self, kurtosis: Array) -> float:
        return float(np.median(kurtosis))


class _Expanded(Outputs):
    _fewest_events = 0.5  # a silent unit has a rate too

    def expansion(self, units: slice, rows: slice, drives: Array | Single) -> tuple[Array, Array]:
        levels, scales = self.levels[units, None], self.scales[units, None]
        built, values = build_model(self._model), self._values[units, rows].astype(float)
        weights, pulls = core.expand(built, units.start, values, levels + scales * drives)
        return weights * scales**2, (pulls / np.maximum(weights, 1e-100) - levels) / scales

    def noise(self, fitted: Array, dispersion: Array) -> Array:
        return np.maximum(dispersion, 1)

    def typical_kurtosis(self, kurtosis: Array) -> float:
        return 3.0  # rare spikes are heavy-tailed by nature, so it says nothing


def outputs_of(model: Model, responses: Array, used: NDArray[np.bool_]) -> Outputs:
    return (_Normal if likelihood_of(model).is_conjugate else _Expanded)(model, responses, used)
