"""The structure of a network, and where each weight sits in the regression."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.labels import UNNAMED, Channels, Labels
from dopt._intake.reading import is_bare
from dopt._model.default_prior import make_prior
from dopt._model.features import FeatureSet, checked_count
from dopt._model.layout import Layout
from dopt._model.likelihoods import LIKELIHOODS, Likelihood
from dopt._model.nonlinearities import (
    Curve,
    Identity,
    Nonlinearity,
    aligned_curve,
    build_curve,
    resolve,
)
from dopt._model.posterior import Posterior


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
    x = [1 if intercept; r oldest..newest; u oldest..newest; features].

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
    likelihood : {"gaussian", "poisson", "synaptic"}
        With "poisson" there is no e: each response is a count, whose rate is g(A x). It needs the
        nonlinearity "exp" or "softplus". With "synaptic", a response is the sum of the lit cells'
        weights, all of one sign, with noise that grows with it, spontaneous events and a wandering
        baseline. It needs ``unit_lags=0`` and `SparsePrior`.
    features : Polynomial or Features, optional
        Further regressors, for a system that is not linear. Their weighted sum joins the drive.

    Examples
    --------
    >>> model = dopt.Model(n_units=3, n_inputs=2, unit_lags=2, intercept=True)
    >>> model.n_regressors  # the constant, two lags of three units, and two inputs
    9
    """

    n_units: int
    n_inputs: int
    _: KW_ONLY
    unit_lags: int = 1
    input_lags: int = 1
    input_delay: int = 0
    intercept: bool = False
    nonlinearity: str | Curve | Nonlinearity = "identity"
    likelihood: str = "gaussian"
    features: FeatureSet | None = None

    def __post_init__(self) -> None:
        self._set(
            n_units=checks.count("n_units", self.n_units, 1),
            n_inputs=checks.count("n_inputs", self.n_inputs),
            unit_lags=checks.count("unit_lags", self.unit_lags),
            input_delay=checks.count("input_delay", self.input_delay),
            intercept=checks.flag("intercept", self.intercept),
            nonlinearity=resolve(self.nonlinearity),
            likelihood=checks.one_of("likelihood", self.likelihood, tuple(LIKELIHOODS)),
        )
        self._set(input_lags=checks.count("input_lags", self.input_lags, min(self.n_inputs, 1)))
        likelihood_of(self).check_model(self._fields())
        if self.n_regressors == 0:
            raise ValueError("the model has no regressors: give it inputs, unit_lags or intercept")
        checks.within_size_limits(self.n_units, self.n_regressors, self.input_delay)
        build_model(self)

    @property
    def n_regressors(self) -> int:
        """The length m of x."""
        lags = (self.unit_lags, self.n_units), (self.input_lags, self.n_inputs)
        return (
            self.intercept
            + sum(n * width for n, width in lags)
            + checked_count(self.features, lags)
        )

    @property
    def feature_names(self) -> tuple[str, ...]:
        """A name for each feature, in the order of their weights."""
        return feature_names(self, UNNAMED)

    def split(self, A: ArrayLike) -> Weights:
        """Cut a matrix of shape (n_units, n_regressors) into ``(F, B, bias)``.

        The weights of any features, which are its last columns, are left out.
        """
        d, m = self.n_units, self.n_regressors
        matrix = arrays.floats("A", A)
        if matrix.shape != (d, m):
            raise ValueError(f"A must have shape ({d}, {m}), got {matrix.shape}")
        layout = self._layout
        return Weights(
            matrix[:, layout.responses].swapaxes(0, 1).copy(),
            matrix[:, layout.inputs].swapaxes(0, 1).copy(),
            matrix[:, layout.constant].sum(axis=1),
        )

    def stack(
        self,
        F: ArrayLike,
        B: ArrayLike,
        bias: ArrayLike | None = None,
        feature_weights: ArrayLike | None = None,
    ) -> Array:
        """Join weights into A, the inverse of `split`.

        Parameters
        ----------
        F : array_like, shape (unit_lags, n_units, n_units)
        B : array_like, shape (input_lags, n_units, n_inputs)
            With a single lag, the first axis of F or B may be left out.
        bias : float or array_like, shape (n_units,), optional
        feature_weights : array_like, shape (n_units, features), optional
            Zero by default.

        Returns
        -------
        ndarray, shape (n_units, n_regressors)
        """
        return stacked(self, F, B, bias, feature_weights, Axis(self.n_units), Axis(self.n_inputs))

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
        return make_prior(
            self._layout,
            self.nonlinearity,
            {"mean": mean, "precision": precision, "scatter": scatter},
            {"response_scale": response_scale, "response_offset": response_offset},
            {"input_scale": input_scale, "input_offset": input_offset},
            dof,
            method,
        )

    @cached_property
    def _layout(self) -> Layout:
        factors = self._feature_set._factors(self._state) if self._feature_set else ()
        return Layout(build_model(self), self.n_units, self.n_inputs, self.input_lags, factors)

    @cached_property
    def _state(self) -> Layout:
        """The columns without the features."""
        return replace(self, features=None)._layout

    @cached_property
    def _feature_set(self) -> FeatureSet | None:
        """None also if there are no terms."""
        has_terms = self.features and self.n_regressors > self._state.size
        return self.features if has_terms else None


def build_model(model: Model, unit_names: Sequence[str] | None = None) -> core.Model:
    """The compiled model; the names are for its error messages."""
    return core.Model(
        model.n_units,
        model.n_inputs,
        model.unit_lags,
        model.input_lags,
        model.input_delay,
        model.intercept,
        link_of(model),
        [repr(name) for name in unit_names or ()],
        likelihood_of(model).compiled,
        model._feature_set._build(model._state) if model._feature_set else None,
    )


def likelihood_of(model: Model) -> Likelihood:
    return LIKELIHOODS[model.likelihood]


def link_of(model: Model) -> core.Nonlinearity:
    """The compiled g."""
    return build_curve(model.nonlinearity, model.n_units)


def layout_of(model: Model) -> Layout:
    return model._layout


def has_features(model: Model) -> bool:
    return model._feature_set is not None


def feature_names(model: Model, channels: Channels) -> tuple[str, ...]:
    if model._feature_set is None:
        return ()
    labels = model._state.labels(channels.of_units(model), channels.of_inputs(model))
    return model._feature_set._names(model._state, labels)


def regressor_sources(model: Model, channels: Channels) -> list[tuple[str, str, int]]:
    return model._layout.sources(*_names(model, channels))


def regressor_labels(model: Model, channels: Channels) -> list[str]:
    return model._layout.labels(*_names(model, channels))


def _names(model: Model, channels: Channels) -> tuple[Sequence[str], ...]:
    return channels.of_units(model), channels.of_inputs(model), feature_names(model, channels)


def input_memory(model: Model) -> int:
    """How many earlier stimuli a step depends on, or will."""
    return model.input_delay + model.input_lags - 1 if model.n_inputs else 0


def memory(model: Model) -> int:
    """How many earlier rows a regressor reaches back."""
    return max(model.unit_lags, input_memory(model))


def aligned_model(model: Model, units: Labels) -> tuple[Model, Labels]:
    """The model with its nonlinearity in the known order, and all that is then known of units."""
    curve, units = aligned_curve(model.nonlinearity, units)
    return model if curve is model.nonlinearity else replace(model, nonlinearity=curve), units


def stacked(
    model: Model, F: Any, B: Any, bias: Any, feature_weights: Any, units: Axis, inputs: Axis
) -> Array:
    """`Model.stack`, on axes that go on to read more."""
    d = model.n_units
    F = _by_lag("F", F, (model.unit_lags, d, d), units, units)
    B = _by_lag("B", B, (model.input_lags, d, model.n_inputs), units, inputs)
    bias = arrays.finite("bias", units.coefficients("bias", 0 if bias is None else bias))
    offsets = arrays.per_channel("bias", bias, d)
    if offsets.any() and not model.intercept:
        raise ValueError("bias must be zero in a model without intercept=True")
    A, layout = np.zeros((d, model.n_regressors)), model._layout
    A[:, layout.constant] = offsets[:, None]
    A[:, layout.responses], A[:, layout.inputs] = F.swapaxes(0, 1), B.swapaxes(0, 1)
    if feature_weights is not None:
        shape = (1, d, len(layout.features))
        features = Axis(shape[2], Labels(model.feature_names))
        A[:, layout.features] = _by_lag("feature_weights", feature_weights, shape, units, features)[
            0
        ]
    return A


def _by_lag(
    name: str, value: Any, shape: tuple[int, int, int], targets: Axis, sources: Axis
) -> Array:
    if value is None and 0 in shape:
        return np.zeros(shape)
    if isinstance(value, list | tuple) and len(value) == shape[0] and not is_bare(value):
        value = [_in_order(name, lag, targets, sources) for lag in value]
    elif shape[0] == 1:
        value = _in_order(name, value, targets, sources)
    array = arrays.finite(name, value)
    # Axes of length one may be left out, and one weight or none may come in any shape.
    spare = tuple(n for n in shape if n != 1)
    single_lag = shape[0] == 1 and array.shape == shape[1:]
    no_order = array.size <= 1 and array.size == np.prod(shape)
    if array.shape in (shape, spare) or single_lag or no_order:
        return array.reshape(shape)
    raise ValueError(f"{name} must have shape {shape}, got {array.shape}")


def _in_order(name: str, lag: Any, targets: Axis, sources: Axis) -> Array:
    """One lag's matrix. With a single source, a vector runs along the targets."""
    if sources.size == 1 and arrays.floats(name, lag).ndim == 1:
        return targets.coefficients(name, lag)
    return sources.coefficients(name, lag, targets)


def require_linear(what: str, model: Model) -> None:
    if not isinstance(model.nonlinearity, Identity):
        raise ValueError(
            f"{what} needs a linear model, with nonlinearity='identity', got the nonlinear "
            f"{model.nonlinearity!r}"
        )
    refuse_features(f"{what} needs a linear model", model)


def refuse_features(reason: str, model: Model) -> None:
    if has_features(model):
        raise ValueError(f"{reason}, so the model must have no features, got {model.features!r}")
