"""How responses scatter about g(drive). The core has a twin of each, for what runs every step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._model.nonlinearities import Exp, Identity, Softplus

ByUnit = core.UnitBelief | core.SynapticBelief


class Predicted(Protocol):
    """The distribution of y that any posterior predicts."""

    @property
    def mean(self) -> Array: ...
    def interval(self, level: float = ...) -> tuple[Array, Array]: ...


class Likelihood(ABC):
    compiled: ClassVar[core.Likelihood]
    is_conjugate: ClassVar[bool]  # then one triangle sums up the rows, and the posterior is exact
    maps_inputs: ClassVar[bool] = False  # then the aim is which inputs are connected

    def check_model(self, fields: dict[str, Any]) -> None:  # noqa: B027
        """Refuse a model that does not suit it."""

    def sparse_belief(self, model: core.Model, probability: Array, signs: Array) -> ByUnit:
        return core.UnitBelief.sparse(model, probability, signs)

    def saved_belief(self, model: core.Model, state: dict[str, Array]) -> ByUnit:
        return core.UnitBelief.of_state(model.flattened(), state)

    def random_gains(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        """B, for `Network.random`."""
        return np.asarray(rng.normal(size=shape) / np.sqrt(max(shape[0] * shape[2], 1)))

    @abstractmethod
    def require_normal(self, what: str) -> None: ...

    @abstractmethod
    def belief(self, model: core.Model, prior: core.Posterior) -> core.Belief: ...

    @abstractmethod
    def tuned_belief(self, model: core.Model) -> core.Belief: ...

    @abstractmethod
    def added_noise(self, variance: Any) -> Any:
        """What it adds to the drive, where normal noise would have this variance."""

    @abstractmethod
    def checked_noise(self, covariance: Any) -> Any:
        """A network's `noise_covariance`."""

    @abstractmethod
    def outputs(self, g: core.Nonlinearity, responses: Array) -> Array:
        """What is regressed on x; NaN where a response says nothing."""

    @abstractmethod
    def mean(self, g: core.Nonlinearity, drives: Array) -> Array:
        """Of the outputs."""

    @abstractmethod
    def variance(self, mean: Array, noise: Array) -> Array:
        """Of outputs with this mean."""

    @abstractmethod
    def normal_scores(self, outputs: Array, mean: Array, variance: Array) -> Array:
        """Residuals that are standard normal under the model."""

    @abstractmethod
    def interval(self, g: core.Nonlinearity, y: Predicted, level: float) -> tuple[Array, Array]:
        """Of the responses."""

    @abstractmethod
    def noise_levels(self, variances: Array) -> tuple[str, Array]:
        """As the summary names and gives them."""

    def free_run(self, run: Callable[[int | None], Array], runs: int) -> Array:
        """What to expect of a network. `run` takes a seed, or None for a run without noise."""
        return run(None)


class Gaussian(Likelihood):
    compiled = core.Likelihood.gaussian
    is_conjugate = True

    def require_normal(self, what: str) -> None:
        pass

    def belief(self, model: core.Model, prior: core.Posterior) -> core.Belief:
        return core.ExactBelief(model, prior)

    def tuned_belief(self, model: core.Model) -> core.Belief:
        return core.TunedBelief(model)

    def added_noise(self, variance: Any) -> Any:
        return variance

    def checked_noise(self, covariance: Any) -> Any:
        if covariance is None:
            raise TypeError("noise_covariance must be given, unless the responses are counts")
        return covariance

    def outputs(self, g: core.Nonlinearity, responses: Array) -> Array:
        y = g.inverse(responses)
        y[np.isinf(y)] = np.nan
        return y

    def mean(self, g: core.Nonlinearity, drives: Array) -> Array:
        return drives

    def variance(self, mean: Array, noise: Array) -> Array:
        return np.broadcast_to(noise, mean.shape)

    def normal_scores(self, outputs: Array, mean: Array, variance: Array) -> Array:
        return np.asarray((outputs - mean) / np.sqrt(variance))

    def interval(self, g: core.Nonlinearity, y: Predicted, level: float) -> tuple[Array, Array]:
        ends = [g.forward(end) for end in y.interval(level)]
        return np.minimum(*ends), np.maximum(*ends)

    def noise_levels(self, variances: Array) -> tuple[str, Array]:
        return "Noise standard deviation", np.sqrt(variances)


class Poisson(Likelihood):
    compiled = core.Likelihood.poisson
    is_conjugate = False

    def check_model(self, fields: dict[str, Any]) -> None:
        if not isinstance(g := fields["nonlinearity"], Exp | Softplus) or np.any(g.lower):
            raise ValueError(
                "likelihood='poisson' needs nonlinearity='exp' or 'softplus', with a lower edge of "
                f"0, got {g!r}"
            )

    def require_normal(self, what: str) -> None:
        raise ValueError(
            f"{what} need likelihood='gaussian': they rest on normal noise, which counts lack"
        )

    def belief(self, model: core.Model, prior: core.Posterior) -> core.Belief:
        """It takes N(M, P) as the prior of each unit's weights."""
        return core.UnitBelief.gaussian(model.flattened(), prior)

    def tuned_belief(self, model: core.Model) -> core.Belief:
        return core.UnitBelief.dense(model.flattened())

    def added_noise(self, variance: Any) -> Any:
        return np.zeros_like(variance)

    def checked_noise(self, covariance: Any) -> Any:
        if covariance is not None and np.any(covariance):
            raise ValueError(
                "noise_covariance must be left out under likelihood='poisson', where the counts "
                f"are the noise, got values up to {np.abs(covariance).max()}"
            )
        return 0 if covariance is None else covariance

    def outputs(self, g: core.Nonlinearity, responses: Array) -> Array:
        return responses

    def mean(self, g: core.Nonlinearity, drives: Array) -> Array:
        return np.clip(g.forward(drives), 1e-12, 1e12)

    def variance(self, mean: Array, noise: Array) -> Array:
        return mean

    def normal_scores(self, outputs: Array, mean: Array, variance: Array) -> Array:
        """A count is put at a random place within its step of the distribution (Dunn and Smyth)."""
        from scipy.special import ndtri, pdtr

        below, above = np.where(outputs > 0, pdtr(outputs - 1, mean), 0), pdtr(outputs, mean)
        share = below + np.random.default_rng(0).random(outputs.shape) * (above - below)
        return np.asarray(ndtri(np.clip(share, 1e-15, 1 - 1e-15)))

    def interval(self, g: core.Nonlinearity, y: Predicted, level: float) -> tuple[Array, Array]:
        """Of a count whose rate has a gamma distribution, with the drive's uncertainty."""
        from scipy.special import erf
        from scipy.stats import nbinom

        tail, drives = checks.upper_tail(level), (y.mean, *y.interval(erf(0.5**0.5)))  # ± 1 σ
        rate, below, above = (np.clip(g.forward(drive), 1e-12, 1e9) for drive in drives)
        shape = 1 / np.clip(np.log(above / below) ** 2 / 4, 1e-6, 100)
        low, high = (nbinom.ppf(q, shape, shape / (shape + rate)) for q in (tail, 1 - tail))
        return low, high

    def noise_levels(self, variances: Array) -> tuple[str, Array]:
        return "Mean count", variances

    def free_run(self, run: Callable[[int | None], Array], runs: int) -> Array:
        """The mean of the rates in runs with drawn counts.

        A rate cannot stand in for its count: one spike in ten bins is not a tenth in each.
        """
        total, kept = np.zeros(()), 0
        for seed in range(runs):
            try:
                total, kept = total + run(seed), kept + 1
            except ValueError:  # the rates overflowed
                if seed >= 8 * (kept + 2):
                    break
        rates = total / kept if kept else run(None)
        if kept < runs:
            given = "the mean of the others" if kept else "a run that feeds rates back as counts"
            warn(
                f"The fitted cells excite each other without bound in {seed + 1 - kept} of "
                f"{seed + 1} simulated runs, and this is {given}. Try nonlinearity='softplus', or "
                "more unit_lags for a refractory period."
            )
        return rates


class Synaptic(Gaussian):
    """A prediction is given as normal, with the variance of its own trial."""

    compiled = core.Likelihood.synaptic
    is_conjugate = False
    maps_inputs = True

    def check_model(self, fields: dict[str, Any]) -> None:
        needed = {"unit_lags": 0, "input_lags": 1, "nonlinearity": Identity(), "features": None}
        for name, value in needed.items():
            if fields[name] != value:
                raise ValueError(
                    f"likelihood='synaptic' needs {name}={value}, got {name}={fields[name]!r}"
                )
        checks.count("n_inputs", fields["n_inputs"], 1)

    def require_normal(self, what: str) -> None:
        raise ValueError(f"{what} need likelihood='gaussian', got 'synaptic'")

    def belief(self, model: core.Model, prior: core.Posterior) -> core.Belief:
        return self.tuned_belief(model)

    def tuned_belief(self, model: core.Model) -> core.Belief:
        raise ValueError(
            "prior must be dopt.SparsePrior(), or the posterior of an earlier map, under "
            "likelihood='synaptic', got one in which every cell is connected"
        )

    def sparse_belief(self, model: core.Model, probability: Array, signs: Array) -> ByUnit:
        return core.SynapticBelief(model, probability[:, len(probability) :])

    def saved_belief(self, model: core.Model, state: dict[str, Array]) -> ByUnit:
        return core.SynapticBelief.of_state(model, state)

    def random_gains(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        """A twentieth of the cells are connected, with the skewed weights of real synapses."""
        return (rng.random(shape) < 0.05) * rng.lognormal(0, 0.8, shape)


LIKELIHOODS = {"gaussian": Gaussian(), "poisson": Poisson(), "synaptic": Synaptic()}
