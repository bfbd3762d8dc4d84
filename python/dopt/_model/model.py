"""The structure of a network, and where each weight sits in the regression."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.parameters import require
from dopt._model.nonlinearities import (
    Curve,
    Identity,
    LeakyReLU,
    Nonlinearity,
    build_curve,
    resolve,
)
from dopt._model.posterior import Posterior, compiled

_DIFFUSE = 1e-6  # the default prior is worth this share of one step at the stated scales


class Weights(NamedTuple):
    """One number for each weight of a network.

    Attributes
    ----------
    F : ndarray, shape (unit_lags, n_units, n_units)
        ``F[i, a, b]`` is from unit b, i + 1 steps ago, to unit a.
    B : ndarray, shape (input_lags, n_units, n_inputs)
        ``B[j, a, b]`` is from input b, input_delay + j steps ago, to unit a.
    bias : ndarray, shape (n_units,)
        Zero in a model without an intercept.
    """

    F: Array
    B: Array
    bias: Array


@saved
@setting(frozen=True)
class Model(Setting):
    """r[t] = g(bias + Σ_i F[i] r[t-1-i] + Σ_j B[j] u[t-input_delay-j] + e[t]), e ~ N(0, V).

    As a regression this is y = A x + e with y = g⁻¹(r[t]) and
    x = [1 if intercept; r oldest..newest; u oldest..newest].

    Parameters
    ----------
    n_units, n_inputs : int
        Observed units, and stimulus channels; a recording may have none of the latter.
    unit_lags, input_lags : int
        How many past responses and stimuli act on a step. ``unit_lags=0`` is a static map.
    input_delay : int
        Steps until a stimulus first acts; at 0 it acts on the response of its own row.
    intercept : bool
        Whether there is a bias.
    nonlinearity : str or object
        "identity", "tanh", "logistic", "softplus", "exp" or "leaky_relu"; one of those as an
        object with a gain and range, such as ``Logistic(upper=80)``; or a `Nonlinearity`.
    """

    n_units: int
    n_inputs: int
    _: KW_ONLY
    unit_lags: int = 1
    input_lags: int = 1
    input_delay: int = 0
    intercept: bool = False
    nonlinearity: str | Curve | Nonlinearity = "identity"

    def __post_init__(self) -> None:
        self._set(
            n_units=checks.count("n_units", self.n_units, 1),
            n_inputs=checks.count("n_inputs", self.n_inputs),
            unit_lags=checks.count("unit_lags", self.unit_lags),
            input_delay=checks.count("input_delay", self.input_delay),
            intercept=checks.flag("intercept", self.intercept),
            nonlinearity=resolve(self.nonlinearity),
        )
        self._set(input_lags=checks.count("input_lags", self.input_lags, min(self.n_inputs, 1)))
        if self.n_regressors == 0:
            raise ValueError("the model has no regressors: give it inputs, unit_lags or intercept")
        checks.within_size_limits(self.n_units, self.n_regressors, self.input_delay)
        build_model(self)

    @property
    def n_regressors(self) -> int:
        """The length m of x."""
        return self.intercept + self.unit_lags * self.n_units + self.input_lags * self.n_inputs

    def split(self, A: ArrayLike) -> Weights:
        """Cut a matrix of shape (n_units, n_regressors) into ``(F, B, bias)``."""
        d, m = self.n_units, self.n_regressors
        matrix = arrays.floats("A", A)
        if matrix.shape != (d, m):
            raise ValueError(f"A must have shape ({d}, {m}), got {matrix.shape}")
        bias, units, inputs = np.split(
            matrix, [int(self.intercept), m - self.input_lags * self.n_inputs], axis=1
        )
        return Weights(
            units.reshape(d, self.unit_lags, d).swapaxes(0, 1)[::-1].copy(),
            inputs.reshape(d, self.input_lags, self.n_inputs).swapaxes(0, 1)[::-1].copy(),
            bias[:, 0].copy() if self.intercept else np.zeros(d),
        )

    def stack(self, F: ArrayLike, B: ArrayLike, bias: ArrayLike | None = None) -> Array:
        """Join weights into A, the inverse of `split`.

        Parameters
        ----------
        F : array_like, shape (unit_lags, n_units, n_units)
        B : array_like, shape (input_lags, n_units, n_inputs)
            With a single lag, the first axis of F or B may be left out.
        bias : float or array_like, shape (n_units,), optional

        Returns
        -------
        ndarray, shape (n_units, n_regressors)
        """
        d = self.n_units
        offsets = arrays.per_channel("bias", arrays.finite("bias", 0 if bias is None else bias), d)
        if offsets.any() and not self.intercept:
            raise ValueError("bias must be zero in a model without intercept=True")
        return np.hstack(
            [
                offsets[:, None][:, : self.intercept],
                *_by_lag("F", F, (self.unit_lags, d, d))[::-1],
                *_by_lag("B", B, (self.input_lags, d, self.n_inputs))[::-1],
            ]
        )

    def prior(
        self,
        *,
        mean: ArrayLike = 0.0,
        precision: ArrayLike | None = None,
        scatter: ArrayLike | None = None,
        dof: float | None = None,
        method: str = "factored",
        response_scale: ArrayLike = 1.0,
        input_scale: ArrayLike = 1.0,
        response_offset: ArrayLike = 0.0,
        input_offset: ArrayLike = 0.0,
    ) -> Posterior:
        """Make a prior, by default a diffuse one.

        Parameters
        ----------
        mean : float or array_like, shape (n_units, n_regressors)
            The expected weights; see `stack`.
        precision : float or array_like, shape (n_regressors,) or square, optional
            K: a weight's prior variance is its unit's noise variance over this. By default 1e-6
            times each regressor's squared scale.
        scatter : float or array_like, shape (n_units,) or square, optional
            Q: the expected noise covariance is Q / (dof - n_units - 1). By default 1e-6 times the
            squared scale of y.
        dof : float, optional
            By default n_units + 2, the least whole number at which that expectation exists.
        method : {"factored", "sherman-morrison"}
        response_scale, input_scale : float or array_like, shape (n_units,) and (n_inputs,)
            The typical size of each channel, for the defaults of `precision` and `scatter`.
        response_offset, input_offset : float or array_like, shape (n_units,) and (n_inputs,)
            The level of a channel that varies about one, roughly; its scale is then the size of
            that variation. They widen the default prior of the bias, which has to make up for them.

        Returns
        -------
        Posterior
        """
        d, m = self.n_units, self.n_regressors
        responses = _scales("response_scale", response_scale, d)
        inputs = _scales("input_scale", input_scale, self.n_inputs)
        largest_offset = max(
            self._relative_offset("response_offset", response_offset, responses),
            self._relative_offset("input_offset", input_offset, inputs),
        )
        if largest_offset and precision is not None:
            raise ValueError(
                "response_offset and input_offset only set the default precision, so precision "
                "must not be given with them"
            )
        bias = [1 / np.clip(largest_offset, 1, 1e40)][: self.intercept]
        regressors = np.concatenate(
            [bias, *[responses] * self.unit_lags, *[inputs] * self.input_lags]
        )
        weights = arrays.finite("mean", mean)
        if weights.shape not in ((), (m,), (d, m)):
            raise ValueError(f"mean must be a scalar or have shape ({d}, {m}), got {weights.shape}")
        return Posterior(
            np.broadcast_to(weights, (d, m)),
            _DIFFUSE * regressors**2 if precision is None else precision,
            _DIFFUSE * self._drive_scale(responses) ** 2 if scatter is None else scatter,
            d + 2 if dof is None else dof,
            method=method,
        )

    def _relative_offset(self, name: str, value: ArrayLike, scales: Array) -> float:
        offsets = arrays.per_channel(name, arrays.finite(name, value), len(scales))
        require(name, offsets, np.abs(offsets) <= 1e100, "at most 1e100 in magnitude")
        if offsets.any() and not self.intercept:
            raise ValueError(f"{name} must be zero in a model without intercept=True")
        return float(np.abs(offsets / scales).max(initial=0))

    def _drive_scale(self, response_scale: Array) -> Array:
        """The typical size of y: that of r where g is linear, else the width of g's bend."""
        g = self.nonlinearity
        scale = response_scale if isinstance(g, Identity | LeakyReLU) else np.ones(self.n_units)
        return np.asarray(scale / getattr(g, "gain", 1.0))


def build_model(model: Model, unit_names: Sequence[str] | None = None) -> core.Model:
    """The compiled model; the names are for its error messages."""
    return core.Model(
        model.n_units,
        model.n_inputs,
        model.unit_lags,
        model.input_lags,
        model.input_delay,
        model.intercept,
        build_curve(model.nonlinearity, model.n_units),
        [repr(name) for name in unit_names or ()],
    )


def input_memory(model: Model) -> int:
    """How many earlier stimuli a step depends on, or will."""
    return model.input_delay + model.input_lags - 1 if model.n_inputs else 0


def memory(model: Model) -> int:
    """How many earlier rows a regressor reaches back."""
    return max(model.unit_lags, input_memory(model))


def checked_prior(model: Model, prior: object) -> Posterior:
    prior = checks.instance("prior", prior, Posterior)
    if (shape := compiled(prior).shape()) != (model.n_units, model.n_regressors):
        raise ValueError(
            f"prior must be over weights of shape ({model.n_units}, {model.n_regressors}), as "
            f"from model.prior(), got {shape}"
        )
    return prior


def _by_lag(name: str, value: Any, shape: tuple[int, int, int]) -> Array:
    if value is None and 0 in shape:
        return np.zeros(shape)
    array = arrays.finite(name, value)
    # Axes of length one may be left out, and one weight or none may come in any shape.
    spare = tuple(n for n in shape if n != 1)
    single_lag = shape[0] == 1 and array.shape == shape[1:]
    no_order = array.size <= 1 and array.size == np.prod(shape)
    if array.shape in (shape, spare) or single_lag or no_order:
        return array.reshape(shape)
    raise ValueError(f"{name} must have shape {shape}, got {array.shape}")


def _scales(name: str, value: ArrayLike, size: int) -> Array:
    scales = arrays.per_channel(name, value, size)
    require(name, scales, (scales >= 1e-40) & (scales <= 1e40), "positive, from 1e-40 to 1e40")
    return scales
