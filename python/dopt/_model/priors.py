"""What `fit` and the loop take as a prior, and the priors that learn from the data."""

from abc import ABC, abstractmethod

from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._model.estimates import Estimate
from dopt._model.model import Model, build_model, likelihood_of
from dopt._model.posterior import Posterior, compiled
from dopt._model.room import require_room_to_tune
from dopt._model.sparse_prior import SparsePrior


class LearnedPrior(Setting, ABC):
    """A recipe for one of the core's beliefs."""

    @abstractmethod
    def _belief(self, model: Model) -> core.Belief: ...

    @abstractmethod
    def _require_room(self, model: Model) -> None: ...


Stated = Estimate | SparsePrior
Prior = Stated | LearnedPrior


@saved
@setting(frozen=True)
class TunedPrior(LearnedPrior):
    """A conjugate prior that is learned from the data, so that generous lags cost little.

    It learns each channel's scale and, in a model with an intercept, its offset; how fast the
    weights fade with lag; how large those from a unit's own past, from other units and from the
    inputs are; and how much of its last response a unit keeps. It needs no least number of rows.
    For counts it learns the sizes at each lag, and the result has a `UnitPosterior`.

    Examples
    --------
    With more regressors than steps, it still finds the one lag that acts:

    >>> rig = dopt.Network(dopt.Model(1, 1), F=0.0, B=2.0, noise_covariance=0.05**2, seed=0)
    >>> u = np.random.default_rng(0).normal(size=(50, 1))
    >>> generous = dopt.Model(1, 1, unit_lags=20, input_lags=20)
    >>> result = dopt.fit(generous, u, [rig(row) for row in u], prior=dopt.TunedPrior())
    >>> np.abs(result.B[:3, 0, 0]).round(1)
    array([2., 0., 0.])
    """

    def _belief(self, model: Model) -> core.Belief:
        self._require_room(model)
        return likelihood_of(model).tuned_belief(build_model(model))

    def _require_room(self, model: Model) -> None:
        require_room_to_tune(model)


def checked_prior(prior: object) -> tuple[LearnedPrior | None, Stated | None]:
    """The prior as the one of these two that it is. Neither is the default prior."""
    if isinstance(prior, LearnedPrior):
        return prior, None
    if prior is None or isinstance(prior, Stated):
        return None, prior
    raise TypeError(
        "prior must be a Posterior, as from model.prior() or a result, or an instance such as "
        f"dopt.TunedPrior() or dopt.SparsePrior(), got {prior!r}"
    )


def require_room(prior: LearnedPrior, model: Model) -> None:
    prior._require_room(model)


def build_belief(prior: Estimate | LearnedPrior, model: Model) -> core.Belief:
    if isinstance(prior, Posterior):  # which knows nothing of models
        return likelihood_of(model).belief(build_model(model), compiled(prior))
    return prior._belief(model)
