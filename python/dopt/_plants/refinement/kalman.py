"""Runs a plant of low order over other data: one step ahead, or freely from what came before."""

import numpy as np
from scipy.linalg import block_diag

from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._plants.refinement.plant import Plant

_HOLD = 20  # steps that an input is taken to have kept its value, before anything was seen
_UNKNOWN = 1e4  # the variance of a state that does not settle, relative to its outputs'
_LEAST_NOISE = 1e-10  # relative to an output's variance; it keeps the covariance positive


class Kalman:
    """The state is the plant's, and then each output's drift and latest noises."""

    def __init__(self, plant: Plant) -> None:
        A, B, C, self._D = plant.state_space()
        sizes, n = plant.scales.sizes, len(A)
        self.settles = bool(np.all(np.abs(plant.modes.poles) < 1))
        parts = [_noise_model(*pair) for pair in zip(plant.noises, sizes, strict=True)]
        moves, shocks = zip(*parts, strict=True)
        self._A, self._Q = block_diag(A, *moves), block_diag(np.zeros((n, n)), *shocks)
        self._B = np.pad(B, ((0, len(self._A) - n), (0, 0)))
        self._C = np.hstack([C, block_diag(*(np.eye(1, len(move), 1) for move in moves))])
        pushes = B[:, :-1] * plant.scales.input_sizes
        unsettled = np.zeros(n)
        for k in np.flatnonzero(np.linalg.norm(A[:, : plant.modes.order], axis=0) >= 1):
            unsettled[k] = _UNKNOWN / (np.sum((C[:, k] / sizes) ** 2) + 1e-100)
        self._spread = block_diag(
            _stationary(A, _HOLD * pushes @ pushes.T) + np.diag(unsettled),
            *(_stationary(*part) for part in parts),
        )

    def steady(self, u: Array) -> Array:
        """The state after this input was held for ever, but for the modes that do not settle."""
        lag = np.eye(len(self._A)) - self._A
        lag[np.diag_indices_from(lag)] += ~lag.any(axis=0)
        return np.asarray(np.linalg.solve(lag, self._B @ np.append(u, 1)))

    def filtered(self, inputs: Array, responses: Array) -> tuple[Array, Array, Array]:
        """Each row's prediction and its variance, and the state after the last row."""
        means, variances = np.empty((2, *responses.shape))
        inputs = arrays.finite("inputs", inputs)
        x, P = self.steady(inputs[0]) if len(inputs) else np.zeros(len(self._A)), self._spread
        for t, (u, y) in enumerate(zip(_with_one(inputs), responses, strict=True)):
            direct = self._D @ u
            means[t], variances[t] = self._C @ x + direct, ((self._C @ P) * self._C).sum(axis=1)
            for row, value in zip(self._C, y - direct, strict=True):
                if not np.isnan(value):
                    k = P @ row
                    x, P = x + k * (value - row @ x) / (row @ k), P - np.outer(k, k) / (row @ k)
            x, P = self._A @ x + self._B @ u, self._A @ P @ self._A.T + self._Q
            P = (P + P.T) / 2
        return means, variances, x

    def run(self, inputs: Array, state: Array | None = None) -> Array:
        """Without further noise, from a state that is zero by default."""
        x, u = np.zeros(len(self._A)) if state is None else state, _with_one(inputs)
        responses = u @ self._D.T
        with np.errstate(all="ignore"):  # an unstable plant overflows in the end
            for response, now in zip(responses, u, strict=True):
                response += self._C @ x
                x = self._A @ x + self._B @ now
        return responses


def _with_one(inputs: Array) -> Array:
    return np.column_stack([inputs, np.ones(len(inputs))])


def _noise_model(noise: Array, size: float) -> tuple[Array, Array]:
    """The transition and the shocks' covariance of [drift, v[t], v[t-1], ...]."""
    white, pole, colours = (
        max(noise[0], _LEAST_NOISE * size**2),
        np.exp(-np.exp(noise[1])),
        noise[3:],
    )
    move = np.eye(1 + max(len(colours), 1), k=-1)
    move[:2, 0], move[1, 1 : 1 + len(colours)] = pole, colours
    shocks = np.zeros_like(move)
    shocks[:2, :2] = white * (np.exp(noise[2]) + np.diag([0, 1]))
    return _damped(move), shocks


def _damped(A: Array) -> Array:
    return A / max(np.abs(np.linalg.eigvals(A)).max(initial=0) / (1 - 1e-5), 1)


def _stationary(A: Array, shocks: Array) -> Array:
    """Σ Aᵏ shocks Aᵏᵀ over 4,096 steps, by doubling."""
    power = _damped(A)
    for _ in range(12):
        shocks, power = shocks + power @ shocks @ power.T, power @ power
    return shocks
