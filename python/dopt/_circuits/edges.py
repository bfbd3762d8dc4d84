"""Which connections exist: their probabilities, and calls at a false discovery rate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._circuits import misfit
from dopt._circuits.curvature import own_curvature
from dopt._diagnostics.residuals import residuals
from dopt._model.model import Model, build_model, likelihood_of
from dopt._model.posterior import Posterior, compiled
from dopt._model.unit_posterior import UnitPosterior, belief_of
from dopt._record.steps import Steps

_WORST_CALL = 10  # no call is more likely to be false than this many times the rate
_MOST_ROUNDS = 4
_ALARMING = 1.25  # if the evidence for most of a unit's connections is overstated by more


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


@dataclass(frozen=True, eq=False)
class EdgeInference:
    """Arrays are (units, units + inputs)."""

    probability: Array
    given: NDArray[np.bool_]  # the prior left no doubt
    caution: Array | None  # None if the residuals were not checked
    crowded: NDArray[np.bool_]  # by unit: more connections are probable than its belief holds

    def split(self, values: NDArray[Any]) -> Edges:
        return Edges(values[:, : len(values)].copy(), values[:, len(values) :].copy())

    def calls(self, fdr: float) -> Edges:
        """In F and in B, the most probable among which the expected share of false ones is fdr."""
        if not 0 < (fdr := checks.real("fdr", fdr)) < 1:
            raise ValueError(f"fdr must be between 0 and 1, such as 0.05, got {fdr}")
        called = self.split(self.given & (self.probability == 1))
        np.fill_diagonal(called.F, False)
        for calls, p, doubted in zip(called, self.split(self.probability), self.open, strict=True):
            order = np.argsort(-p[doubted], kind="stable")
            false = 1 - p[doubted][order]
            fine = (np.cumsum(false) <= fdr * np.arange(1, len(false) + 1)) & (
                false <= _WORST_CALL * fdr
            )
            calls[doubted] = fine[np.argsort(order)]
        return called

    def by_chance(self, fdr: float) -> list[float]:
        """How many of the calls are expected to be false, in F and in B."""
        pairs = zip(self.calls(fdr), self.split(self.probability), strict=True)
        return [float((1 - p[calls]).sum()) for calls, p in pairs]

    @property
    def open(self) -> Edges:
        """The connections that the data decide. A unit's own past is no edge."""
        doubted = self.split(~self.given)
        np.fill_diagonal(doubted.F, False)
        return doubted

    @property
    def distrusted(self) -> NDArray[np.bool_]:
        """The units whose residuals are clearly not what the model assumes."""
        if self.caution is None:
            return np.zeros(len(self.given), bool)
        alarming = (self.caution > _ALARMING) & ~self.given
        return np.asarray(2 * alarming.sum(axis=1) > np.maximum((~self.given).sum(axis=1), 1))


def is_circuit(model: Model) -> bool:
    """Whether there are so many units that their edges say more than a list of weights does."""
    return model.n_units >= 7 and model.unit_lags > 0


def infer_edges(model: Model, posterior: Posterior | UnitPosterior, steps: Steps) -> EdgeInference:
    """Whatever the prior was, its data are put to sparse inference."""
    if isinstance(posterior, UnitPosterior):
        belief = belief_of(posterior).doubting()
    else:
        belief = core.UnitBelief.of_posterior(build_model(model), compiled(posterior))
    belief.settle()
    caution, curved = None, _set_curvature_aside(model, belief, steps)
    # False edges soak up some of the misfit, which shows again once caution has removed them.
    for _ in range(_MOST_ROUNDS):
        with np.errstate(all="ignore"):
            left = residuals(model, belief, steps)
            found = misfit.overstatement(model, left._replace(expected=left.expected + curved))
        if found is None or (caution is not None and not np.mean(found / caution) > 1.02):
            break
        caution = np.fmax(found, 1 if caution is None else caution)
        belief.set_caution(caution)
        belief.settle()
    mean, _, by_weight = belief.marginals()
    F, B, _ = model.split(by_weight)
    probability = np.hstack([F.max(axis=0, initial=0), B.max(axis=0, initial=0)])
    given = np.isin(belief.stated(), (0, 1))
    crowded = ((by_weight > 0.9) & (mean == 0)).any(axis=1) & (belief.n_rows() > 0)
    return EdgeInference(np.where(given, belief.stated(), probability), given, caution, crowded)


def _set_curvature_aside(model: Model, belief: core.UnitBelief, steps: Steps) -> Array | float:
    """Take it out of the recorded outputs that the belief has learned, and return it."""
    if (
        not likelihood_of(model).is_conjugate or steps.forgets
    ):  # the rows then have weights of their own
        return 0.0
    found = residuals(model, belief, steps)
    curved, by_chance = own_curvature(model, found, belief.marginals()[0])
    if curved.any():
        squares = (curved * (curved - 2 * np.nan_to_num(found.observed))).sum(axis=0)
        belief.amend(-curved.T @ found.x, squares + by_chance)
        belief.settle()
    return curved
