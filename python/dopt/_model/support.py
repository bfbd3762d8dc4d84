"""How far the data support an estimate: what the checks of a result ask of either form."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._model.likelihoods import ByUnit

Mask = NDArray[np.bool_]


class Support(ABC):
    """The defaults are those of an estimate that has no such weakness, or cannot tell."""

    fills_gaps = False

    def __init__(self, shape: tuple[int, int]) -> None:
        self._d, self._m = shape

    @abstractmethod
    def fitted(self, x: Array) -> tuple[Array, Array]:
        """The drives of learned rows, and the share of each row's noise that the fit took up."""

    @abstractmethod
    def rows_in_memory(self) -> int: ...

    @abstractmethod
    def sparse_belief(self, model: core.Model) -> ByUnit:
        """A new belief on the same sums, in which connections are uncertain."""

    def stated_wiring(self) -> tuple[Array, Array] | None:
        """The prior's probabilities of connections and signs of units, if it has any."""
        return None

    def free_weights(self) -> int:
        """How many rows each unit's fit uses up, if its noise is estimated as though none were."""
        return 0

    def selects(self) -> bool:
        """Whether the prior holds weights at 0, so that chance does not mark its share of them."""
        return False

    def weights_left_to_prior(self) -> Mask:
        return np.zeros(self._m, bool)

    def noise_left_to_prior(self) -> Mask:
        return np.zeros(self._d, bool)

    def nearly_collinear(self, intercept: bool) -> Mask:
        """The regressors for which one standard error of a weight would explain y twice over."""
        return np.zeros(self._m, bool)

    def lack_of_fit(self) -> float:
        """The share of the noise that curvature explains, if that was found to matter."""
        return 0.0

    def is_confounded(self) -> bool:
        """Whether something that the units share would pass for edges."""
        return False


class ExactSupport(Support):
    def __init__(self, posterior: core.Posterior) -> None:
        super().__init__(posterior.shape())
        self._core = posterior

    def fitted(self, x: Array) -> tuple[Array, Array]:
        return self._core.predict(x)

    def rows_in_memory(self) -> int:
        return round(self._core.effective_rows())

    def sparse_belief(self, model: core.Model) -> core.UnitBelief:
        return core.UnitBelief.of_posterior(model, self._core)

    def free_weights(self) -> int:
        return self._m

    def weights_left_to_prior(self) -> Mask:
        return self._core.weights_left_to_prior()

    def noise_left_to_prior(self) -> Mask:
        return self._core.noise_left_to_prior()

    def nearly_collinear(self, intercept: bool) -> Mask:
        from scipy.linalg import solve_triangular

        root, scatter = self._core.covariance_root(), np.diag(self._core.scatter())
        # RᵀR = K, so R stands for the rows of X; without its first row, for the centred ones.
        rows = solve_triangular(root, np.eye(len(root)))[int(intercept) :]
        noise_share = scatter / (scatter + ((rows @ self._core.mean().T) ** 2).sum(axis=0))
        effects = np.linalg.norm(root, axis=1) * np.linalg.norm(rows, axis=0)
        dof = self._core.dof() - self._d + 1
        return np.asarray(effects * np.sqrt(noise_share.max() / dof) > 2)


class UnitSupport(Support):
    fills_gaps = True

    def __init__(self, belief: core.UnitBelief, mean: Array, probability: Array) -> None:
        super().__init__((len(mean), mean.shape[1]))
        self._core, self._mean, self._probability = belief, mean, probability

    def fitted(self, x: Array) -> tuple[Array, Array]:
        return x @ self._mean.T, np.zeros(len(x))

    def rows_in_memory(self) -> int:
        return round(float(self._core.levels()[1].max()))

    def sparse_belief(self, model: core.Model) -> core.UnitBelief:
        return self._core.as_sparse()

    def stated_wiring(self) -> tuple[Array, Array] | None:
        return (self._core.stated(), self._core.signs()) if self._core.is_sparse() else None

    def selects(self) -> bool:
        return bool((self._probability < 1).any())

    def lack_of_fit(self) -> float:
        return self._core.lack_of_fit() if self._core.is_curved() else 0.0

    def is_confounded(self) -> bool:
        return self._core.is_confounded()


class MapSupport(Support):
    fills_gaps = True

    def __init__(self, belief: core.SynapticBelief, mean: Array) -> None:
        super().__init__((len(mean), mean.shape[1]))
        self._core, self._mean = belief, mean

    def fitted(self, x: Array) -> tuple[Array, Array]:
        return x @ self._mean.T, np.zeros(len(x))

    def rows_in_memory(self) -> int:
        return self._core.n_rows()

    def sparse_belief(self, model: core.Model) -> core.SynapticBelief:
        return self._core

    def selects(self) -> bool:
        return True
