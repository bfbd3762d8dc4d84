"""What was learned."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import Names
from dopt._intake.trials import checked_trial, input_rows
from dopt._model.log import Status
from dopt._model.model import Model, Weights, build_model, input_memory
from dopt._model.network import Network, without_noise
from dopt._model.nonlinearities import build_curve
from dopt._model.posterior import Posterior, Prediction
from dopt._results import diagnostics, export, summary
from dopt._results.steps import Steps

if TYPE_CHECKING:
    from dopt._base.checks import Seed


class Result:
    """An identified network, from `Experiment.result`, `Experiment.run` or `fit`.

    Attributes
    ----------
    model : Model
    F : ndarray, shape (unit_lags, n_units, n_units)
    B : ndarray, shape (input_lags, n_units, n_inputs)
    bias : ndarray, shape (n_units,)
        The posterior mean, laid out as in `Weights`.
    used : ndarray of bool, shape (steps,)
        Whether each recorded step was learned from.
    trial : ndarray of int, shape (steps,)
        The trial that each step belongs to, from 0.
    unit_names, input_names : tuple of str
    """

    def __init__(self, model: Model, posterior: Posterior, steps: Steps, names: Names) -> None:
        self._posterior = posterior
        self._steps = steps
        self._names = names
        self.model = model
        self.F, self.B, self.bias = model.split(posterior.mean)
        self.used: NDArray[np.bool_] = steps.status == Status.USED
        self.trial = steps.trial.copy()
        self.unit_names = names.of_units(model)
        self.input_names = names.of_inputs(model)

    @cached_property
    def posterior(self) -> Posterior:
        """The whole posterior, which can be the prior of a further experiment."""
        return self._posterior.copy()

    @cached_property
    def inputs(self) -> Array:
        """The stimuli that were delivered, shape (steps, n_inputs)."""
        return self._steps.inputs.copy()

    @cached_property
    def responses(self) -> Array:
        """The responses, shape (steps, n_units)."""
        return self._steps.responses.copy()

    @property
    def noise_covariance(self) -> Array:
        """The expected V, shape (n_units, n_units)."""
        return self._posterior.noise_covariance

    @cached_property
    def noise(self) -> Array:
        """Each step's noise as known just after it, shape (steps, n_units); NaN where unused."""
        return self._steps.log.noise.copy()

    @cached_property
    def information_gain(self) -> Array:
        """The nats that each step was expected to teach, shape (steps,); zero where unused."""
        log, used = self._steps.log, self._steps.status == Status.USED
        gains = np.zeros(len(used))
        gains[used] = core.information_gain(
            log["leverage"][used], log["dof"][used], self.model.n_units
        )
        return gains

    @cached_property
    def gap(self) -> Array:
        """How far each stimulus may be from the best, shape (steps,).

        It is the distance from the solver's value to its bound, relative to the larger: 0 with a
        proof, and NaN where no solver chose the stimulus that was delivered.
        """
        return self._steps.log["gap"].copy()

    @property
    def standard_errors(self) -> Weights:
        """The posterior standard deviation of each weight, as ``(F, B, bias)``."""
        return self.model.split(self._posterior.standard_errors)

    @property
    def whiteness(self) -> Array:
        """Each unit's p-value for residuals free of autocorrelation, shape (n_units,)."""
        return diagnostics.whiteness(self._steps)

    def interval(self, level: float = 0.95) -> tuple[Weights, Weights]:
        """Return ``(low, high)``, the credible intervals, each with ``F``, ``B`` and ``bias``."""
        low, high = self._posterior.interval(level)
        return self.model.split(low), self.model.split(high)

    def predict(self, inputs: ArrayLike | None, responses: ArrayLike) -> Array:
        """Predict each response of a recording from the rows before it.

        Parameters
        ----------
        inputs : array_like, shape (steps, n_inputs)
        responses : array_like, shape (steps, n_units)

        Returns
        -------
        ndarray, shape (steps, n_units)
            The median, g(M x); NaN where the regressor is incomplete, as in the first rows.
        """
        complete, prediction = self._one_step(inputs, responses)
        return self._responses_at(complete, prediction.mean)

    def predict_interval(
        self, inputs: ArrayLike | None, responses: ArrayLike, level: float = 0.95
    ) -> tuple[Array, Array]:
        """Return ``(low, high)`` around `predict`, for weights and noise together."""
        complete, prediction = self._one_step(inputs, responses)
        ends = [self._responses_at(complete, end) for end in prediction.interval(level)]
        return np.minimum(*ends), np.maximum(*ends)

    def simulate(
        self, inputs: ArrayLike, *, history: tuple[ArrayLike | None, ArrayLike] | None = None
    ) -> Array:
        """Run the estimated network freely, without noise.

        Parameters
        ----------
        inputs : array_like, shape (steps, n_inputs)
        history : (inputs, responses), optional
            A recording that ends just before the first step. By default it starts at rest.

        Returns
        -------
        ndarray, shape (steps, n_units)
        """
        stimuli = arrays.finite("inputs", input_rows(self.model, self._names, inputs))
        network = without_noise(self.model, self._posterior.mean)
        if history is not None:
            if not isinstance(history, tuple | list) or len(history) != 2:
                raise TypeError("history must be a pair (inputs, responses)")
            past = checked_trial(self.model, self._names, *history)
            for values, reach in (
                (past.inputs, input_memory(self.model)),
                (past.responses, self.model.unit_lags),
            ):
                arrays.finite("the last rows of history", values[max(len(values) - reach, 0) :])
            network.prime(past.inputs, past.responses)
        return network.respond(stimuli)

    def to_network(self, *, seed: Seed = None) -> Network:
        """Return a simulated plant with the estimated weights and noise, for `compare`."""
        F, B, bias = self.model.split(self._posterior.mean)
        return Network(self.model, F, B, self.noise_covariance, bias=bias, seed=seed)

    def to_frame(self, level: float = 0.95) -> Any:
        """Return a ``pandas.DataFrame`` with one row for each weight.

        Its columns are matrix ("F", "B" or "bias"), target, source, lag (in steps), weight,
        standard_error, and low and high, the credible interval at this level.
        """
        return export.to_frame(self.model, self._posterior, self._names, level)

    def to_control(self, dt: float | bool = True) -> Any:
        """Return a linear model as a discrete-time ``control.StateSpace``.

        Its response from a zero state equals `simulate`. A model with an intercept has one more
        input, "bias", which is to be held at 1.

        Parameters
        ----------
        dt : float or True
            The time of one step; True leaves it unspecified.
        """
        weights = self.model.split(self._posterior.mean)
        return export.to_control(self.model, weights, self._names, dt)

    def summary(self, level: float = 0.95) -> str:
        """Return the weights with their intervals, and any reasons to doubt them, as text."""
        return summary.report(self.model, self._posterior, self._steps, self._names, level).text()

    def _one_step(
        self, inputs: ArrayLike | None, responses: ArrayLike
    ) -> tuple[NDArray[np.bool_], Prediction]:
        trial = checked_trial(self.model, self._names, inputs, responses)
        x = core.regressors(
            build_model(self.model, self._names.units), trial.inputs, trial.responses
        )
        complete = ~np.isnan(x[:, 0])
        return complete, self._posterior.predict(x[complete])

    def _responses_at(self, complete: NDArray[np.bool_], drives: Array) -> Array:
        responses = np.full((len(complete), self.model.n_units), np.nan)
        responses[complete] = build_curve(self.model.nonlinearity, self.model.n_units).forward(
            drives
        )
        return responses

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Result of {sum(self._steps.counts)} steps for {self.model}; print it to see more>"

    def _repr_html_(self) -> str:
        return summary.report(self.model, self._posterior, self._steps, self._names, 0.95).html()


def steps_of(result: Result) -> Steps:
    return result._steps


def names_of(result: Result) -> Names:
    return result._names
