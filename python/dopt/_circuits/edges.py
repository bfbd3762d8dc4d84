"""Which connections exist: their probabilities, and calls at a false discovery rate."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.typing import Array
from dopt._model.model import Model, layout_of

Indices = NDArray[np.intp]

_WORST_CALL = 10  # no call is more likely to be false than this many times the rate


class Edges(NamedTuple):
    """One value for each connection, over all its lags.

    Attributes
    ----------
    F : ndarray, shape (n_units, n_units)
        ``F[a, b]`` is from unit b to unit a.
    B : ndarray, shape (n_units, n_inputs)
        ``B[a, b]`` is from input b to unit a.
    """

    F: NDArray[Any]
    B: NDArray[Any]


class Findings(NamedTuple):
    """What the record showed beside the wiring."""

    steps: int  # that were looked at
    drift: bool
    periods: tuple[float, ...]  # of shared rhythms, in steps
    factors: int
    unrecorded: bool
    own_memory: bool
    curvature: bool
    inflation: float  # of the variance of the evidence for absent connections
    kurtosis: float  # of a typical unit's residuals

    @property
    def any(self) -> bool:
        return any(
            (
                self.drift,
                self.periods,
                self.factors,
                self.unrecorded,
                self.own_memory,
                self.curvature,
            )
        )


@dataclass(frozen=True, eq=False)
class EdgeInference:
    """Arrays of connections are (units, units + inputs), and those of weights (units, m)."""

    probability: Array
    given: NDArray[np.bool_]  # the prior was certain
    weights: Array  # if their connection exists
    deviations: Array
    crowded: NDArray[np.bool_]  # by unit: more connections are probable than it has room for
    findings: Findings | None = None  # None if the record is too short to look at
    unchecked: int = 0  # steps that the edges rest on, and that were not looked at
    left_out: int = 0  # steps that were learned, and that the edges do not rest on

    def split(self, values: NDArray[Any]) -> Edges:
        return Edges(values[:, : len(values)].copy(), values[:, len(values) :].copy())

    def calls(self, fdr: float) -> Edges:
        """In F and in B, the most probable among which the expected share of false ones is fdr."""
        called = self.split(self.given & (self.probability == 1))
        np.fill_diagonal(called.F, False)
        for calls, p, uncertain in zip(
            called, self.split(self.probability), self.open, strict=True
        ):
            false = np.where(uncertain, 1 - p, np.inf).ravel()
            eligible = np.flatnonzero(false <= _WORST_CALL * fdr)
            order = eligible[np.argsort(false[eligible], kind="stable")]
            calls.flat[order] = np.cumsum(false[order]) <= fdr * np.arange(1, len(order) + 1)
        return called

    def by_chance(self, fdr: float) -> list[float]:
        """How many of the calls are expected to be false, in F and in B."""
        pairs = zip(self.calls(fdr), self.split(self.probability), strict=True)
        return [float((1 - p[calls]).sum()) for calls, p in pairs]

    @property
    def open(self) -> Edges:
        """The connections that the data decide. A unit's own past is no edge."""
        uncertain = self.split(~self.given)
        np.fill_diagonal(uncertain.F, False)
        return uncertain

    def ranked(self, model: Model, chosen: NDArray[np.bool_]) -> tuple[Indices, Indices, Indices]:
        """The chosen connections, the most probable first: each one's target, its source, and
        the regressor of its clearest lag."""
        targets, sources = np.nonzero(chosen)
        layout, columns = layout_of(model), np.zeros(len(targets), np.intp)
        for lags, first in (layout.responses, 0), (layout.inputs, model.n_units):
            if lags.size and (some := (first <= sources) & (sources < first + lags.shape[1])).any():
                options = lags[:, sources[some] - first]
                best = self._clearness(targets[some], options).argmax(axis=0)
                columns[some] = options[best, np.arange(len(best))]
        order = np.lexsort(
            (-self._clearness(targets, columns), -self.probability[targets, sources])
        )
        return targets[order], sources[order], columns[order]

    def _clearness(self, targets: Indices, columns: Indices) -> Array:
        deviation = np.maximum(self.deviations[targets, columns], np.finfo(float).tiny)
        return np.asarray(np.abs(self.weights[targets, columns]) / deviation)

    def estimates(self, targets: Indices, columns: Indices, level: float) -> list[Array]:
        """The weights, and the two ends of their intervals."""
        weights = self.weights[targets, columns]
        half_width = (
            -NormalDist().inv_cdf(checks.upper_tail(level)) * self.deviations[targets, columns]
        )
        return [weights, weights - half_width, weights + half_width]


def checked_rate(fdr: float) -> float:
    if not 0 < (fdr := checks.real("fdr", fdr)) < 1:
        raise ValueError(f"fdr must be between 0 and 1, such as 0.05, got {fdr}")
    return fdr


def is_circuit(model: Model) -> bool:
    """Whether there are so many units that their edges say more than a list of weights does."""
    return model.n_units >= 7 and model.unit_lags > 0
