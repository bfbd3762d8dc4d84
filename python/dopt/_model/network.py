"""A simulated plant."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.covariance import square_root
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.labels import LOOSE, UNNAMED, Channels
from dopt._intake.parameters import require
from dopt._model.model import (
    Model,
    aligned_model,
    build_model,
    has_features,
    layout_of,
    likelihood_of,
    memory,
    stacked,
)
from dopt._model.nonlinearities import Exp, Identity, LeakyReLU, Softplus

if TYPE_CHECKING:
    from dopt._base.checks import Seed

_SETTLING_STEPS = 1000  # which settle time constants of up to a hundred steps


class Network:
    """A network of the model's form that starts at rest. Call it with u to get the next r.

    Parameters
    ----------
    model : Model
    F : array_like, shape (unit_lags, n_units, n_units)
    B : array_like, shape (input_lags, n_units, n_inputs)
        With a single lag, the first axis of F or B may be left out. Without lags, F may be None.
    noise_covariance : float or array_like, shape (n_units,) or (n_units, n_units)
        Positive semidefinite. A scalar or a vector stands for a diagonal of variances.
        Counts have none.
    bias : float or array_like, shape (n_units,), optional
    feature_weights : array_like, shape (n_units, features), optional
    seed : int or numpy.random.Generator, optional
    record : bool or int
        Whether to keep the `noise` of all steps, of none, or of the latest so many.

    Examples
    --------
    A unit that keeps half of its last response, under a constant stimulus and without noise:

    >>> rig = dopt.Network(dopt.Model(1, 1), F=0.5, B=1.0, noise_covariance=0.0)
    >>> [rig([1.0]).item() for _ in range(3)]
    [1.0, 1.5, 1.75]
    """

    _rest: tuple[Array, Array] | None = None  # its history at rest, unless that is zero

    def __init__(
        self,
        model: Model,
        F: ArrayLike | None,
        B: ArrayLike,
        noise_covariance: ArrayLike | None = None,
        *,
        bias: ArrayLike | None = None,
        feature_weights: ArrayLike | None = None,
        seed: Seed = None,
        record: bool | int = True,
    ) -> None:
        units, inputs = Axis(checks.instance("model", model, Model).n_units), Axis(model.n_inputs)
        self._weights = stacked(model, F, B, bias, feature_weights, units, inputs)
        if noise_covariance is not None:
            noise_covariance = units.coefficients("noise_covariance", noise_covariance, units)
        noise_covariance = likelihood_of(model).checked_noise(noise_covariance)
        self._model, labels = aligned_model(model, units.labels)
        self._channels = Channels(labels.at_most(LOOSE), inputs.labels.at_most(LOOSE))
        given = arrays.square_or_diagonal("noise_covariance", noise_covariance, model.n_units)
        require("noise_covariance", given.max(), given.max() <= 1e200, "at most 1e200")
        self._covariance = np.diag(given[:, 0]) if given.shape[1] == 1 else given.copy()
        self._root = square_root("noise_covariance", self._covariance)
        self._record = checks.record_limit(record)
        self._core = self._build(checks.core_seed(seed, stream=1))

    @classmethod
    def random(
        cls, model: Model, *, seed: Seed = None, noise: float = 0.1, record: bool | int = True
    ) -> Network:
        """Draw a stable, densely wired network for stimuli of about unit size.

        Under ``likelihood="synaptic"``, a twentieth of the inputs are connected.

        Parameters
        ----------
        model : Model
        seed : int or numpy.random.Generator, optional
            For the weights and the noise.
        noise : float
            The standard deviation of each unit's noise, unless the responses are counts.
        record : bool or int

        Returns
        -------
        Network
        """
        model = checks.instance("model", model, Model)
        noise = checks.real("noise", noise)
        require("noise", noise, 0 <= noise <= 1e100, "from zero to 1e100")
        rng = checks.generator(seed)
        d, c, g = model.n_units, model.n_inputs, model.nonlinearity
        F = _stable_weights(rng, model.unit_lags, d)
        B = likelihood_of(model).random_gains(rng, (model.input_lags, d, c))
        bias = 0.1 * rng.normal(size=d) * model.intercept
        if isinstance(g, Exp):  # only inhibition keeps an exponential in check
            F, B = -np.abs(F) / np.sqrt(d), B / 2
        elif isinstance(g, Softplus | LeakyReLU):  # a contraction, whichever units are on
            steepest = max(getattr(g, "slope", 1.0), 1)
            F *= 0.95 / max(steepest * sum(np.linalg.norm(lag, 2) for lag in F), 0.95)
        # A wide range or a high gain must not raise the loop's gain.
        edges = np.abs([*np.broadcast_arrays(getattr(g, "lower", 0), getattr(g, "upper", 0))])
        F /= np.maximum(edges.max(axis=0), 1) * np.reshape(getattr(g, "gain", 1.0), (-1, 1))
        B /= np.reshape(getattr(g, "gain", 1.0), (-1, 1))
        variance = likelihood_of(model).added_noise(noise**2)
        # A product with a response could run away, so only those of inputs alone get a weight.
        layout = layout_of(model)
        is_tame = layout.by_column(1, 0, 1)[layout.features]
        curved = rng.normal(size=(d, len(is_tame))) * is_tame / np.sqrt(max(is_tame.sum(), 1)) / 4
        return cls(
            model,
            F,
            B,
            variance,
            bias=bias,
            feature_weights=curved if curved.size else None,
            seed=rng,
            record=record,
        )

    def __call__(self, u: ArrayLike) -> Array:
        """Take one step with the stimulus u, shape (n_inputs,), and return r, shape (n_units,)."""
        response = self._core.step(u)
        if response is NotImplemented:
            inputs = Axis(self._model.n_inputs, self._channels.inputs)
            response = self._core.step(inputs.step("stimulus", u))
            if inputs.labels is not self._channels.inputs:
                self._channels = Channels(self._channels.units, inputs.labels)
        return response

    def reset(self) -> None:
        """Return to rest, as between trials. The noise goes on with new values."""
        zero = np.empty((0, self._model.n_inputs)), np.empty((0, self._model.n_units))
        self._core.prime(*(self._rest or zero))

    @property
    def model(self) -> Model:
        """Its structure."""
        return self._model

    @property
    def F(self) -> Array:
        """The recurrent weights, shape (unit_lags, n_units, n_units)."""
        return self._model.split(self._weights).F

    @property
    def B(self) -> Array:
        """The input weights, shape (input_lags, n_units, n_inputs)."""
        return self._model.split(self._weights).B

    @property
    def bias(self) -> Array:
        """The bias, shape (n_units,); zero without an intercept."""
        return self._model.split(self._weights).bias

    @property
    def feature_weights(self) -> Array:
        """The weights of the model's features, shape (n_units, features)."""
        return self._weights[:, layout_of(self._model).features]

    @property
    def noise_covariance(self) -> Array:
        """V, shape (n_units, n_units)."""
        return self._covariance.copy()

    @property
    def noise(self) -> Array:
        """The noise e that it drew, shape (steps, n_units); a count less its rate, for counts."""
        return self._core.noise()

    def _settle(self, u: Array) -> None:
        """Move to where u holds it without noise. An integrator has no such place, and stays."""
        if (past := steady_history(self._model, self._weights, u, self._rest)) is not None:
            self._core.prime(*past)

    def _build(self, seed: int) -> core.Network:
        return core.Network(build_model(self._model), self._weights, self._root, seed, self._record)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_core": self._core.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_channels": UNNAMED} | state)
        self._core = self._build(0)
        self._core.restore(state["_core"])

    def __repr__(self) -> str:
        return f"<Network of {self._model}>"


def without_noise(model: Model, weights: Array) -> core.Network:
    """The compiled network with the weights A, at rest, for free runs. Counts become rates."""
    built = build_model(replace(model, likelihood="gaussian"))
    return core.Network(built, weights, np.zeros((model.n_units, model.n_units)), 0, 0)


def compiled_network(network: Network) -> core.Network:
    return network._core


def network_channels(network: Network) -> Channels:
    return network._channels


def labelled(network: Network, channels: Channels, rest: tuple[Array, Array] | None) -> Network:
    network._rest = rest
    network.reset()
    network._channels = Channels(channels.units.at_most(LOOSE), channels.inputs.at_most(LOOSE))
    return network


def blueprint_of(network: Network) -> Callable[[int], Network]:
    """What makes a network like it, at rest, from a seed. It can be pickled."""
    names = ("model", "F", "B", "noise_covariance", "bias", "feature_weights")
    return partial(
        _rebuilt, {name: getattr(network, name) for name in names}, network._channels, network._rest
    )


def _rebuilt(arguments: dict[str, Any], channels: Channels, rest: Any, seed: int) -> Network:
    return labelled(Network(**arguments, seed=seed, record=False), channels, rest)


def settle_at(network: Network, u: Array) -> None:
    network._settle(u)


def steady_history(
    model: Model, weights: Array, u: Array, rest: tuple[Array, Array] | None = None
) -> tuple[Array, Array] | None:
    """The inputs and responses after u was held for long, without noise, from rest.

    None for an integrator, and where features run away.
    """
    F, B, bias = model.split(weights)
    inputs = np.tile(u, (_SETTLING_STEPS + memory(model), 1))
    if has_features(model):
        network = without_noise(model, weights)
        if rest is not None:
            network.prime(*rest)
        responses = network.respond_while_finite(inputs)
        return (inputs, responses) if len(responses) == len(inputs) else None
    if not isinstance(model.nonlinearity, Identity):
        return inputs, without_noise(model, weights).respond(inputs)
    leak, drive = np.eye(model.n_units) - F.sum(axis=0), bias + B.sum(axis=0) @ u
    if np.abs(np.linalg.eigvals(leak)).min() < 1e-7:
        return None
    return inputs, np.tile(np.linalg.solve(leak, drive), (len(inputs), 1))  # however slow it is


def is_plain_network(plant: object) -> TypeGuard[Network]:
    """Whether the core can run it alone, which it cannot if a subclass responds differently."""
    return type(plant).__call__ is Network.__call__


def companion(F: Array) -> Array:
    """The matrix that takes [r[t-1]; r[t-2]; ...] one step on, in a linear network."""
    lags, d, _ = F.shape
    matrix = np.eye(lags * d, k=-d)
    if lags:
        matrix[:d] = np.hstack(list(F))
    return matrix


def _stable_weights(rng: np.random.Generator, lags: int, d: int) -> Array:
    """Normal weights whose linear dynamics have a spectral radius of 0.9."""
    F = rng.normal(size=(lags, d, d)) / np.sqrt(max(lags * d, 1))
    if lags:
        shrink = 0.9 / np.abs(np.linalg.eigvals(companion(F))).max()
        F *= shrink ** np.arange(1, lags + 1)[:, None, None]
    return np.asarray(F)
