"""What moves the units beside their wiring, as further regressors of the edges' fit.

Some are common to all units: a constant, drift, rhythms, and the past of the shared factors. Each
unit also has its own: the factors now, its older past, and the curvature of its response.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._circuits.factors import Factors
from dopt._circuits.traces import OWN_MEMORY, Traces

_DRIFT_DEGREE = 6  # faster drift is left to the factors and to each unit's own past
_ROWS_PER_TERM = 20  # of any one kind, so that a short record is not used up on nuisance
_OLDER_WEIGHTS = (1, 0.4, 0.15)  # by age: about how the effect of a detour fades
_FACTOR_MEMORY = 13  # steps
_CONSTANT_VARIANCE = 100  # as good as flat, for standardized traces


class Terms(NamedTuple):
    """Where each kind of nuisance stands among a unit's regressors. The common ones are first."""

    constant: slice
    drift: slice
    rhythms: slice
    factors_past: slice
    factors_now: slice
    own_past: slice
    curvature: slice


@dataclass(frozen=True, eq=False)
class Nuisance:
    traces: Traces
    rhythms: Array  # in cycles a step
    factors: Factors
    lights: NDArray[np.intp]  # the channel of the input that moves each unit most
    older_variance: float  # of the weight on each other unit's older past
    learned: Array | None = None  # the prior variance of each term's weight

    @cached_property
    def terms(self) -> Terms:
        model, n_factors = self.traces.model, len(self.factors.scores)
        curved = len(self._curved_lags(0)) + len(self._curved_lags(model.n_units))
        sizes = [
            1,
            min(_DRIFT_DEGREE, self._room),
            2 * len(self.rhythms),
            n_factors * len(self._factor_windows),
            n_factors,
            len(self._own_windows),
            curved * (curved + 1) // 2,
        ]
        ends = np.cumsum(sizes).tolist()
        return Terms(*(slice(end - size, end) for size, end in zip(sizes, ends, strict=True)))

    @property
    def variances(self) -> Array:
        terms = self.terms
        variances = np.ones(terms.curvature.stop)
        if self.learned is not None:  # the factors are new in each round, and known to be real
            variances[: terms.drift.stop] = self.learned[: terms.drift.stop]
            own = terms.curvature.stop - terms.own_past.start
            variances[len(variances) - own :] = self.learned[len(self.learned) - own :]
        if self.traces.offsets is None:
            variances[terms.constant] = _CONSTANT_VARIANCE
        return variances

    def with_strengths(self, means: Array, variances: Array) -> "Nuisance":
        """MacKay's update, from the posterior of each unit's weights on the terms."""
        determined = np.maximum(1 - variances / self.variances, 0).sum(axis=0)
        found = (means**2).sum(axis=0) / np.maximum(determined, 1e-12)
        return replace(self, learned=np.clip(found, 1e-12, 1))

    def common(self, rows: slice) -> Array:
        """Shape (terms, rows)."""
        time = (2 * np.arange(rows.start, rows.stop) + 1) / len(self.traces.used) - 1
        drift = np.polynomial.legendre.legvander(time, self.terms.drift.stop - 1).T
        windows = self._factor_windows if len(self.factors.scores) else []
        phases = 2 * np.pi * np.outer(self.rhythms, np.arange(rows.start, rows.stop))
        return np.vstack(
            [
                drift,
                np.cos(phases),
                np.sin(phases),
                *(self.factors.past(ages, rows) for ages in windows),
            ]
        )

    def own(self, units: slice, rows: slice) -> list[Array]:
        """Each has the shape (units, rows)."""
        traces, lights, d = self.traces, self.lights[units], self.traces.model.n_units
        found = self.factors.now(units, rows)
        oldest, count = traces.model.unit_lags + OWN_MEMORY, rows.stop - rows.start
        past = traces.lagged(units, oldest + 1, slice(rows.start, rows.stop + oldest))
        sums = np.cumsum(past, axis=1, dtype=float)
        for ages in self._own_windows:
            newer, older = (
                sums[:, oldest + 1 - age :][:, :count] for age in (ages.start, ages.stop)
            )
            found.append((newer - older) / len(ages))

        sources = np.arange(units.start, units.stop)
        linear = [
            (channels, traces.lagged(channels, age, rows).astype(float))
            for channels, first in ((sources, 0), (lights, d))
            for age in self._curved_lags(first)
        ]
        for (channels, a), (_, b) in combinations_with_replacement(linear, 2):
            # A square must not stand in for the linear term, as that of an on-off light could.
            found.append(a * (a - traces.skews[channels, None]) if a is b else a * b)
        return found

    def older(self, sources: NDArray[np.intp], rows: slice) -> Array:
        """The units' past just beyond the model's lags, through which unrecorded cells show."""
        first = self.traces.model.unit_lags + 1
        lagged = (
            w * self.traces.lagged(sources, first + k, rows) for k, w in enumerate(_OLDER_WEIGHTS)
        )
        return np.asarray(sum(lagged))

    @cached_property
    def _room(self) -> int:
        return int(self.traces.used.sum()) // _ROWS_PER_TERM

    @property
    def _own_windows(self) -> list[range]:
        return _windows(self.traces.model.unit_lags + 1, OWN_MEMORY)[: self._room]

    @property
    def _factor_windows(self) -> list[range]:
        singles = max(min(self.traces.model.unit_lags, 3), 1)
        recent = [range(age, age + 1) for age in range(1, singles + 1)]
        return recent + _windows(singles + 1, _FACTOR_MEMORY)

    def _curved_lags(self, first: int) -> list[int]:
        """The ages, of the kind that starts at this channel, whose products are taken."""
        most = self.traces.outputs.curved_lags
        lags = sum(n * (2 * n + 1) <= self._room for n in range(1, most + 1))
        return [
            age for kind in self.traces.kinds if kind.first == first for age in kind.ages[:lags]
        ]


def _windows(first: int, oldest: int) -> list[range]:
    """Of 1, 3, 9, ... steps, which together span any smooth fading."""
    windows, width = [], 1
    while (3 * width - 1) // 2 <= oldest:
        windows.append(range(first, first + width))
        first, width = first + width, 3 * width
    return windows
