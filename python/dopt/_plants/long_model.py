"""A model with a weight for every lag, and its posterior, as a `System`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._model.estimates import Estimate
from dopt._model.model import Model, build_model, require_linear
from dopt._model.network import companion, without_noise
from dopt._plants.export import require_room
from dopt._plants.system import draw_count


class LongModel(NamedTuple):
    model: Model
    posterior: Estimate
    linearized: Callable[[Array], Array] = np.asarray  # from a stack of its weights to the model's

    @property
    def weights(self) -> Array:
        return np.asarray(self.linearized(self.posterior.mean[None])[0])

    def draws(self, count: int, seed: "checks.Seed") -> Array:
        return self.linearized(self.posterior.sample(count, seed)[0])

    def step_draws(self, steps: int) -> tuple[Array, Array]:
        return self._with_draws(steps, self.steps_of_weights(steps))

    def steps_of_weights(self, steps: int) -> Callable[[Array], Array]:
        built, shape = build_model(self.model), (self.model.n_inputs, steps, self.model.n_units)
        return lambda A: core.step_response(built, A, steps).reshape(shape).transpose(1, 2, 0)

    @property
    def delays(self) -> range:
        return range(self.model.input_delay, self.model.input_delay + self.model.input_lags)

    def frequency_gains(self, frequencies: Array) -> Any:
        return self._gains_of_weights(frequencies)(self.weights)

    def frequency_draws(self, frequencies: Array) -> tuple[Any, Any]:
        return self._with_draws(4 * len(frequencies), self._gains_of_weights(frequencies))

    def pulse_draws(self, pulse: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        def effect(weights: Array) -> Array:
            pulsed, quiet = (
                without_noise(self.model, weights).respond(u) for u in (pulse, 0 * pulse)
            )
            return pulsed - quiet

        draws = [effect(A) for _ in range(20) for A in self.draws(10, rng)]
        return effect(self.weights), np.array(draws)

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """The state is [r[t-1]; r[t-2]; ...; u[t-1]; u[t-2]; ...]."""
        model, weights = self.model, self.model.split(self.weights)
        require_linear("to_control", model)
        require_room(model.input_delay * model.n_inputs + model.n_regressors)
        d, c = model.n_units, model.n_inputs
        by_age = np.hstack([np.zeros((d, model.input_delay * c)), *weights.B])  # u[t], u[t-1], ...
        n_responses, n_stimuli = model.unit_lags * d, by_age.shape[1] - c
        C = np.hstack([*weights.F, by_age[:, c:]])
        D = np.hstack([by_age[:, :c], weights.bias[:, None][:, : model.intercept]])
        A = np.zeros((C.shape[1], C.shape[1]))
        B = np.zeros((C.shape[1], D.shape[1]))
        A[:n_responses, :n_responses] = companion(weights.F)
        A[n_responses:, n_responses:] = np.eye(n_stimuli, k=-c)
        B[n_responses:, :c] = np.eye(n_stimuli, c)
        if model.unit_lags:
            A[:d], B[:d] = C, D
        return A, B, C, D

    def _gains_of_weights(self, frequencies: Array) -> Callable[[Array], Any]:
        model = self.model
        require_linear("frequency_response", model)
        built, shape = build_model(model), (len(frequencies), model.n_units, model.n_inputs)
        return lambda A: core.frequency_response(built, A, frequencies).reshape(shape)

    def _with_draws(self, points: int, respond: Callable[[Array], Any]) -> tuple[Any, Any]:
        model = self.model
        if model.n_inputs == 0:
            raise ValueError("a response needs a model with inputs, got n_inputs=0")
        count = draw_count(points * model.n_units * model.n_inputs, model.n_regressors)
        checks.affordable("the response's band", 2 * points * model.n_regressors)
        weights = self.draws(count, 0)
        return respond(self.weights), np.stack([respond(A) for A in weights])
