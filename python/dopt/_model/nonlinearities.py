"""The function g in r = g(y). Every parameter but a slope is a scalar or one value per unit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import LOOSE, UNLABELLED, Labels
from dopt._intake.parameters import Labelled, aligned, parameter, require, same_length
from dopt._intake.reading import conformed, read


@setting(frozen=True)
class Nonlinearity(Setting):
    """Your own strictly monotonic function, applied to each unit.

    Parameters
    ----------
    forward, inverse : callable
        g and its inverse, each from an array of shape (n_units,) to another. The inverse should
        give an infinity on the edge of g's range and NaN beyond it, as ``numpy.arctanh`` does.

    Examples
    --------
    >>> compressing = dopt.Nonlinearity(np.arcsinh, np.sinh)
    >>> model = dopt.Model(1, 1, nonlinearity=compressing)
    >>> rig = dopt.Network(model, F=0.5, B=2.0, noise_covariance=0.01**2, seed=0)
    >>> dopt.Experiment(model, dopt.Box(-1, 1), seed=0).run(rig, 100).B.round(1)
    array([[[2.]]])
    """

    forward: Callable[[Array], ArrayLike]
    inverse: Callable[[Array], ArrayLike]

    def __post_init__(self) -> None:
        for name, function in self._fields().items():
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}")

    def _build(self, n_units: int) -> core.Nonlinearity:
        def checked(name: str) -> Callable[[Array], Array]:
            def call(values: Array) -> Array:
                with np.errstate(all="ignore"):
                    out = getattr(self, name)(values)
                return arrays.vector(f"the result of the nonlinearity's {name}", out, n_units)

            return call

        return core.Nonlinearity(n_units, checked("forward"), checked("inverse"))


class Curve(Labelled):
    """A built-in nonlinearity."""

    _name: ClassVar[str]
    _unmeasured = ("gain", "slope")

    def __post_init__(self) -> None:
        self._read_channels(*self._fields())
        fields = {name: parameter(name, value) for name, value in self._fields().items()}
        self._set(**fields)
        same_length(**fields)
        gain, lower, upper = self._parameters().values()
        require("gain", gain, gain > 0, "positive")
        require("lower", lower, lower < upper, "below upper")

    def forward(self, y: ArrayLike) -> Array:
        """Apply g to an array of any shape, with the units along its last axis."""
        return self._apply(
            core.Nonlinearity.forward, self._read("y", y, replace(self._labels, measures=None))
        )

    def inverse(self, r: ArrayLike) -> Array:
        """Apply g's inverse, which is infinite on the edge of the range and NaN beyond it."""
        return self._apply(core.Nonlinearity.inverse, self._read("r", r, self._labels))

    @staticmethod
    def _read(name: str, values: ArrayLike, known: Labels) -> Array:
        reading = read(name, values, across=True)
        if not known.names:
            reading = reading._replace(names=UNLABELLED)
        return conformed(name, reading, known.at_most(LOOSE))[0]

    def _apply(self, function: Callable[[core.Nonlinearity, Array], Array], values: Array) -> Array:
        width = max(values.shape[-1], 1) if values.ndim else 1
        out = function(self._build(width), values.reshape(-1, width)).reshape(values.shape)
        return np.where(np.isnan(values), np.nan, out)

    def _parameters(self) -> dict[str, Any]:
        defaults = {"gain": 1.0, "lower": -np.inf, "upper": np.inf}
        return {name: getattr(self, name, default) for name, default in defaults.items()}

    def _build(self, n_units: int) -> core.Nonlinearity:
        gain, lower, upper = (
            arrays.per_channel(f"the nonlinearity's {name}", value, n_units)
            for name, value in self._parameters().items()
        )
        curve = getattr(core.Curve, self._name)
        return core.Nonlinearity(curve, gain, lower, upper, getattr(self, "slope", 1.0))


@saved
@setting(frozen=True)
class Identity(Curve):
    """r = y, a linear network."""

    _name = "identity"


@saved
@setting(frozen=True, kw_only=True)
class Tanh(Curve):
    """tanh(gain y), stretched over the range (lower, upper).

    Parameters
    ----------
    gain, lower, upper : float or array_like, shape (n_units,)
    """

    _name = "tanh"
    gain: ArrayLike = 1.0
    lower: ArrayLike = -1.0
    upper: ArrayLike = 1.0


@saved
@setting(frozen=True, kw_only=True)
class Logistic(Curve):
    """1 / (1 + exp(-gain y)), stretched over the range (lower, upper).

    Parameters
    ----------
    gain, lower, upper : float or array_like, shape (n_units,)
        ``Logistic(upper=80)`` is a rate that saturates at 80 Hz.

    Examples
    --------
    >>> dopt.Logistic(upper=80).forward([0.0])
    array([40.])
    """

    _name = "logistic"
    gain: ArrayLike = 1.0
    lower: ArrayLike = 0.0
    upper: ArrayLike = 1.0


@saved
@setting(frozen=True, kw_only=True)
class Softplus(Curve):
    """lower + ln(1 + exp(gain y)).

    Parameters
    ----------
    gain, lower : float or array_like, shape (n_units,)
    """

    _name = "softplus"
    gain: ArrayLike = 1.0
    lower: ArrayLike = 0.0


@saved
@setting(frozen=True, kw_only=True)
class Exp(Curve):
    """lower + exp(gain y).

    Parameters
    ----------
    gain, lower : float or array_like, shape (n_units,)
    """

    _name = "exp"
    gain: ArrayLike = 1.0
    lower: ArrayLike = 0.0


@saved
@setting(frozen=True, kw_only=True)
class LeakyReLU(Curve):
    """gain y where that is positive, and slope times it elsewhere.

    Parameters
    ----------
    gain : float or array_like, shape (n_units,)
    slope : float
        Positive, so that g can be inverted.
    """

    _name = "leaky_relu"
    gain: ArrayLike = 1.0
    slope: float = 0.01

    def __post_init__(self) -> None:
        checks.positive("slope", self.slope)
        super().__post_init__()


CURVES = {kind._name: kind for kind in (Identity, Tanh, Logistic, Softplus, Exp, LeakyReLU)}


def resolve(nonlinearity: object) -> Curve | Nonlinearity:
    if isinstance(nonlinearity, Curve | Nonlinearity):
        return nonlinearity
    if not isinstance(nonlinearity, str):
        raise TypeError(
            "nonlinearity must be a name, an object such as dopt.Tanh(), or "
            f"dopt.Nonlinearity(forward, inverse), got {nonlinearity!r}"
        )
    return CURVES[checks.one_of("nonlinearity", nonlinearity, tuple(CURVES))]()


def build_curve(nonlinearity: object, n_units: int) -> core.Nonlinearity:
    return resolve(nonlinearity)._build(n_units)


def aligned_curve(g: Any, units: Labels) -> tuple[Any, Labels]:
    """g in the known order, and all that is then known of the units."""
    return aligned("the nonlinearity", g, units) if isinstance(g, Curve) else (g, units)
