"""The belief that each unit has under a sparse prior, or for counts."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import UNNAMED, Channels
from dopt._model.likelihoods import ByUnit
from dopt._model.model import Model, build_model, layout_of, likelihood_of
from dopt._model.support import MapSupport, Support, UnitSupport

if TYPE_CHECKING:
    from dopt._base.checks import Seed


class Drives(NamedTuple):
    """Normal predictions of y, or for counts of the drive, each of shape (d,) or (rows, d)."""

    mean: Array
    variance: Array

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return ``(low, high)``, each unit's central interval."""
        from scipy.special import ndtri

        half_width = -ndtri(checks.upper_tail(level)) * np.sqrt(self.variance)
        return self.mean - half_width, self.mean + half_width


class UnitPosterior:
    """What a result holds in place of a `Posterior` under `SparsePrior`, or for counts.

    It is approximate, and the units are independent. It never changes, and it can be the prior of a
    further experiment or fit with the same model. Attributes are copies.
    """

    _model: Model
    _core: ByUnit
    _channels: Channels

    def __init__(self) -> None:
        raise TypeError("a UnitPosterior comes from a result; as a prior, pass dopt.SparsePrior()")

    def copy(self) -> UnitPosterior:
        """Return itself, as it never changes."""
        return self

    @property
    def mean(self) -> Array:
        """The expected weights, shape (d, m); 0 for connections that are all but ruled out."""
        return self._marginals[0].copy()

    @property
    def standard_errors(self) -> Array:
        """The standard deviation of each weight, shape (d, m)."""
        return np.sqrt(self._marginals[1])

    @property
    def noise_covariance(self) -> Array:
        """The diagonal V, shape (d, d); for counts, each unit's mean count."""
        noise, _, means = self._core.levels()
        return np.diag(likelihood_of(self._model).variance(means, noise))

    @property
    def expected_squared_error(self) -> float:
        """E‖A - M‖², summed over all weights."""
        return self._core.expected_squared_error()

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return ``(low, high)``, each weight's central credible interval, shape (d, m).

        A weight is 0 if its connection is absent, so an end can be exactly 0. The interval of a
        connection that is unlikely, but not ruled out, also holds what it would be if present.
        """
        from scipy.special import ndtr, ndtri

        mean, variance, probability = self._marginals
        p, tail = np.maximum(probability, 1e-300), checks.upper_tail(level)
        with np.errstate(all="ignore"):
            center = mean / p  # given that it is present
            deviation = np.sqrt(np.maximum(variance / p - (1 - p) * center**2, 0))

            def lower_end(middle: Array, p: Array) -> Array:
                below = p * ndtr(-middle / deviation)
                share = np.where(tail < below, tail, tail - (1 - p)) / p
                at_zero = ~(tail < below) & ~(tail > below + (1 - p))
                return np.where(at_zero, 0.0, middle + deviation * ndtri(share))

            low, high = lower_end(center, p), 0.0 - lower_end(-center, p)
            # All of a unit's intervals that stay [0, 0] then hold together, at this level.
            is_open = (low == 0) & (high == 0) & (p > tail / p.shape[1])
            half_width = -ndtri(tail) * deviation
            low = np.where(is_open, np.minimum(center - half_width, 0), low)
            high = np.where(is_open, np.maximum(center + half_width, 0), high)
        if likelihood_of(self._model).maps_inputs:  # whose weights are all of one sign
            inputs = layout_of(self._model).inputs.ravel()
            low[:, inputs] = np.where(center > 0, np.maximum(low, 0), low)[:, inputs]
            high[:, inputs] = np.where(center < 0, np.minimum(high, 0), high)[:, inputs]
        return low, high

    def predict(self, x: ArrayLike) -> Drives:
        """Return the `mean` and `variance` of the next y, for x of shape (m,) or (rows, m).

        For counts they are those of the drive, of which g is the rate.
        """
        values, m = arrays.finite("x", x), self._model.n_regressors
        rows = arrays.rows("x", values, m) if values.ndim == 2 else arrays.vector("x", values, m)
        variance = self._core.drive_variances(np.atleast_2d(rows))
        variance += likelihood_of(self._model).added_noise(self._core.levels()[0])
        mean = rows @ self._marginals[0].T
        return Drives(mean, variance.reshape(mean.shape))

    def sample(self, size: int = 1, seed: Seed = None) -> tuple[Array, Array]:
        """Draw normal weights with the posterior's mean and covariance.

        The weights of a synaptic map are drawn independently.

        Parameters
        ----------
        size : int
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        A : ndarray, shape (size, d, m)
        V : ndarray, shape (size, d, d)
            Always `noise_covariance`.
        """
        mean, variance, _ = self._marginals
        (d, m), size, rng = mean.shape, checks.count("size", size), checks.generator(seed)
        checks.affordable(f"size={size}", size * d * (m + d))
        noise = np.tile(self.noise_covariance, (size, 1, 1))
        if isinstance(self._core, core.SynapticBelief):  # which keeps no covariances
            return mean + np.sqrt(variance) * rng.standard_normal((size, d, m)), noise
        draws, center = np.empty((size, d, m)), self._core.center()
        for i in range(d):
            columns, covariance = self._core.working_set(i)
            alone = variance[i].copy()
            alone[columns] -= covariance.diagonal()
            moves = rng.standard_normal((size, m)) * np.sqrt(np.maximum(alone, 0))
            moves[:, 0] -= moves @ center  # the bias makes up for them
            scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
            values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
            normals = rng.standard_normal((size, len(columns))) * np.sqrt(np.maximum(values, 0))
            moves[:, columns] += normals @ vectors.T * scales
            draws[:, i] = mean[i] + moves
        return draws, noise

    @cached_property
    def _marginals(self) -> tuple[Array, Array, Array]:
        return self._core.marginals()

    @property
    def _imputer(self) -> core.Belief:
        return self._core

    def _support(self) -> Support:
        if isinstance(self._core, core.SynapticBelief):
            return MapSupport(self._core, self._marginals[0])
        return UnitSupport(self._core, self._marginals[0], self._marginals[2])

    def _labelled(self, channels: Channels) -> UnitPosterior:
        return of_units(self._model, self._core, channels)

    def _pilot(self, d: int, m: int) -> Channels:
        return self._channels

    def _aligned(self, model: Model, known: Channels) -> tuple[UnitPosterior, Channels]:
        if self._model != model:
            raise ValueError(f"prior must be of the same model, {model}, got one of {self._model}")
        return self._labelled(known), known

    def _belief(self, model: Model) -> core.Belief:
        return self._core

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self._model, "state": self._core.state(), "channels": self._channels}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._model, self._channels = saved["model"], saved["channels"]
        self._core = likelihood_of(self._model).saved_belief(
            build_model(self._model), saved["state"]
        )

    def __repr__(self) -> str:
        return f"<UnitPosterior of {self._model}, after {self._core.n_rows()} rows>"


def of_units(model: Model, belief: ByUnit, channels: Channels = UNNAMED) -> UnitPosterior:
    """The public face of a compiled belief, which is not copied and must change no more."""
    posterior = UnitPosterior.__new__(UnitPosterior)
    posterior._model, posterior._core, posterior._channels = model, belief, channels
    return posterior


def belief_of(posterior: UnitPosterior) -> core.UnitBelief:
    return cast("core.UnitBelief", posterior._core)
