"""The posterior of a multivariate linear regression, and its predictions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.covariance import square_root
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.labels import LOOSE, UNLABELLED, UNNAMED, Channels, Labels
from dopt._intake.reading import conformed, is_bare, read
from dopt._model.support import ExactSupport, Support

if TYPE_CHECKING:
    from dopt._base.checks import Seed


def t_interval(center: Array, scale: Array, dof: float, level: float) -> tuple[Array, Array]:
    """The central interval of Student's t."""
    from scipy.special import stdtrit

    half_width = -stdtrit(dof, checks.upper_tail(level)) * scale
    return center - half_width, center + half_width


def excludes_zero(low: Array, high: Array) -> NDArray[np.bool_]:
    """Which weights are credibly non-zero."""
    return (low > 0) | (high < 0)


def _t_variance_factor(dof: float) -> float:
    return dof / (dof - 2) if dof > 2 else np.inf


@dataclass(frozen=True, eq=False)
class Prediction:
    """The multivariate t distribution of the next y, for one x or for each of several.

    Attributes
    ----------
    mean : ndarray, shape (d,) or (rows, d)
    dof : float
        Its degrees of freedom.
    """

    mean: Array
    dof: float
    _noise_shape: Array  # Q / dof
    _spread: Array  # 1 + xᵀPx

    @property
    def shape(self) -> Array:
        """The shape matrix, (d, d) or (rows, d, d), as ``scipy.stats.multivariate_t`` takes it."""
        return np.multiply.outer(self._spread, self._noise_shape)

    @property
    def covariance(self) -> Array:
        """The covariance, (d, d) or (rows, d, d); it exists for more than 2 degrees of freedom."""
        if self.dof <= 2:
            raise ValueError(f"a covariance needs more than 2 degrees of freedom, got {self.dof}")
        return self.shape * _t_variance_factor(self.dof)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return ``(low, high)``, each output's central interval, in the shape of `mean`."""
        scale = np.sqrt(np.multiply.outer(self._spread, np.diag(self._noise_shape)))
        return t_interval(self.mean, scale, self.dof, level)


class Posterior:
    """What is known of A and V in y = A x + e, e ~ N(0, V), with d outputs and m regressors.

    A | V ~ MatrixNormal(M, V, K⁻¹) and V ~ InverseWishart(Q, n). Attributes are copies.

    Parameters
    ----------
    mean : array_like, shape (d, m)
        M; a vector is a single output.
    precision : float or array_like, shape (m,) or (m, m)
        K, positive definite. A scalar or a vector stands for a diagonal.
    scatter : float or array_like, shape (d,) or (d, d)
        Q, likewise.
    dof : float
        n, above d - 1.
    method : {"factored", "sherman-morrison"}
        Whether to update the factors of P = K⁻¹, or P itself as the paper does. The latter can
        lose all its digits under a diffuse prior, and raises ValueError once P turns indefinite.

    Examples
    --------
    >>> posterior = dopt.Posterior(np.zeros((1, 2)), precision=1e-6, scatter=1e-6, dof=3)
    >>> posterior.update_batch([[1, 0], [1, 1], [1, 2]], [[1], [3], [5]])  # y = 1 + 2 x
    >>> posterior.mean.round(3)
    array([[1., 2.]])
    """

    __slots__ = ("_channels", "_core", "_regressors")
    _imputer = None  # a row with a gap is skipped

    def __init__(
        self,
        mean: ArrayLike,
        precision: ArrayLike,
        scatter: ArrayLike,
        dof: float,
        *,
        method: str = "factored",
    ) -> None:
        if isinstance(mean, np.ndarray) and mean.ndim == 2:  # before a broadcast view is copied
            checks.within_size_limits(*mean.shape)
        weights = np.atleast_2d(arrays.finite("mean", mean))
        if weights.ndim != 2 or weights.size == 0:
            raise ValueError(f"mean must have shape (outputs, regressors), got {weights.shape}")
        d, m = weights.shape
        checks.within_size_limits(d, m)
        outputs, regressors = Axis(d), Axis(m)
        if not is_bare(mean):
            regressors.coefficients("mean", mean, outputs)
        precision = regressors.coefficients("precision", precision, regressors)
        scatter = outputs.coefficients("scatter", scatter, outputs)
        self._channels = Channels(replace(outputs.labels.at_most(LOOSE), fixed=True))
        self._regressors = regressors.labels.at_most(LOOSE)
        self._core = core.Posterior(
            weights,
            arrays.square_or_diagonal("precision", precision, m),
            arrays.square_or_diagonal("scatter", scatter, d),
            checks.real("dof", dof),
            checks.one_of("method", method, ("factored", "sherman-morrison")) == "factored",
        )

    def update(self, x: ArrayLike, y: ArrayLike) -> None:
        """Learn from one row, x of shape (m,) and y of shape (d,)."""
        if self._core.update(x, y) is NotImplemented:
            outputs, regressors = self._axes()
            self._core.update(regressors.step("x", x), outputs.step("y", y))
            self._remember(outputs, regressors)

    def update_batch(self, X: ArrayLike, Y: ArrayLike) -> None:
        """Learn from many rows, X of shape (rows, m) and Y of shape (rows, d), by blocked QR."""
        outputs, regressors = self._axes()
        x, y = regressors.rows("X", X), outputs.rows("Y", Y)
        if len(x) != len(y):
            raise ValueError(
                f"X and Y must have the same number of rows, got {len(x)} and {len(y)}"
            )
        self._core.update_batch(x, y)
        self._remember(outputs, regressors)

    def copy(self) -> Posterior:
        """Return an independent copy."""
        return wrapped(self._core.copy(), self._channels, self._regressors)

    @property
    def mean(self) -> Array:
        """M, the expected weights, shape (d, m)."""
        return self._core.mean()

    @property
    def precision(self) -> Array:
        """K, shape (m, m)."""
        return self._core.precision()

    @property
    def inverse_precision(self) -> Array:
        """P = K⁻¹, shape (m, m)."""
        return self._core.covariance()

    @property
    def scatter(self) -> Array:
        """Q, shape (d, d)."""
        return self._core.scatter()

    @property
    def dof(self) -> float:
        """n, which grows by one with each row."""
        return self._core.dof()

    @property
    def method(self) -> str:
        """The form of the update, "factored" or "sherman-morrison"."""
        return "factored" if self._core.is_factored() else "sherman-morrison"

    @property
    def noise_covariance(self) -> Array:
        """E[V] = Q / (n - d - 1), shape (d, d); a ValueError unless n > d + 1."""
        return self.scatter / self._core.noise_divisor()

    @property
    def standard_errors(self) -> Array:
        """The standard deviation of each weight, shape (d, m); infinite unless n > d + 1."""
        return np.asarray(weight_scales(self) * np.sqrt(_t_variance_factor(self._t_dof)))

    @property
    def expected_squared_error(self) -> float:
        """E‖A - M‖², summed over all weights: tr E[V] tr P."""
        return self._core.expected_squared_error()

    @property
    def log_evidence(self) -> float:
        """ln p(Y | X) of all the rows learned since the first prior was made."""
        return self._core.log_evidence()

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return ``(low, high)``, each weight's central credible interval, shape (d, m)."""
        return t_interval(self.mean, weight_scales(self), self._t_dof, level)

    def predict(self, x: ArrayLike) -> Prediction:
        """Return the distribution of the next y, for x of shape (m,) or (rows, m)."""
        mean, leverage = self._locate(x)
        return Prediction(mean, self._t_dof, self.scatter / self._t_dof, 1 + leverage)

    def information_gain(self, x: ArrayLike) -> float | Array:
        """Return the nats that a row is expected to teach, for x of shape (m,) or (rows, m)."""
        return core.information_gain(self._locate(x)[1], self.dof, self._core.shape()[0])

    def entropy(self) -> float:
        """Return the joint differential entropy of A and V, in nats."""
        return self._core.entropy()

    def sample(self, size: int = 1, seed: Seed = None) -> tuple[Array, Array]:
        """Draw weights and noise covariances jointly.

        Parameters
        ----------
        size : int
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        A : ndarray, shape (size, d, m)
        V : ndarray, shape (size, d, d)
        """
        d, m = self._core.shape()
        size = checks.count("size", size)
        checks.affordable(f"size={size}", 3 * size * d * (m + d))
        rng = checks.generator(seed)
        # Bartlett: with Q = L Lᵀ and T Tᵀ ~ Wishart(I, n), V = (L T⁻ᵀ)(L T⁻ᵀ)ᵀ.
        bartlett = np.tril(rng.standard_normal((size, d, d)), -1)
        bartlett[:, range(d), range(d)] = rng.chisquare(self.dof - np.arange(d), (size, d)) ** 0.5
        root = square_root("scatter", self.scatter) @ np.linalg.inv(bartlett).swapaxes(1, 2)
        deviations = root @ rng.standard_normal((size, d, m)) @ self._core.covariance_root().T
        return self.mean + deviations, root @ root.swapaxes(1, 2)

    @property
    def _t_dof(self) -> float:
        return self.dof - self._core.shape()[0] + 1

    def _support(self) -> Support:
        return ExactSupport(self._core)

    def _labelled(self, channels: Channels) -> Posterior:
        """The same posterior, not a copy, under these labels."""
        return wrapped(self._core, channels, self._regressors)

    def _pilot(self, d: int, m: int) -> Channels:
        """The channels of the data that it has learned, as the prior of a model of this size."""
        if (shape := self._core.shape()) != (d, m):
            raise ValueError(
                f"prior must be over weights of shape ({d}, {m}), as from model.prior(), "
                f"got {shape}"
            )
        return self._channels if self._core.n_rows() else UNNAMED

    def _axes(self) -> tuple[Axis, Axis]:
        d, m = self._core.shape()
        return Axis(d, self._channels.units), Axis(m, self._regressors)

    def _remember(self, outputs: Axis, regressors: Axis) -> None:
        if outputs.labels is not self._channels.units:
            self._channels = Channels(outputs.labels, self._channels.inputs)
        self._regressors = regressors.labels

    def _locate(self, x: ArrayLike) -> tuple[Array, Array]:
        """M x and xᵀPx."""
        m = self._core.shape()[1]
        values = arrays.finite("x", conformed("x", read("x", x, across=True), self._regressors)[0])
        if values.ndim == 2:
            return self._core.predict(arrays.rows("x", values, m))
        means, leverages = self._core.predict(arrays.vector("x", values, m)[None])
        return means[0], leverages[0]

    def __getstate__(self) -> dict[str, Any]:
        return self._core.state() | {"labels": (self._channels, self._regressors)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = dict(saved)
        self._channels, self._regressors = state.pop("labels", (UNNAMED, UNLABELLED))
        self._core = core.Posterior(state)

    def __repr__(self) -> str:
        d, m = self._core.shape()
        return f"<Posterior of {d} outputs on {m} regressors, after {self._core.n_rows()} rows>"


def wrapped(
    state: core.Posterior, channels: Channels = UNNAMED, regressors: Labels = UNLABELLED
) -> Posterior:
    """The public face of a compiled posterior, which is not copied."""
    posterior = Posterior.__new__(Posterior)
    posterior._core, posterior._channels, posterior._regressors = state, channels, regressors
    return posterior


def compiled(posterior: Posterior) -> core.Posterior:
    """The inverse of `wrapped`."""
    return posterior._core


def weight_scales(posterior: Posterior) -> Array:
    """The scale of each weight's t distribution."""
    noise = np.sqrt(np.diag(posterior.scatter) / posterior._t_dof)
    return np.outer(noise, np.linalg.norm(posterior._core.covariance_root(), axis=1))
