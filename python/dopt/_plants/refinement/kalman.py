"""Runs a plant of low order over other data: one step ahead, or freely from what came before."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._plants.refinement.plant import Plant

_HOLD = 20  # steps that an input is taken to have kept its value, before anything was seen
_UNKNOWN = 1e4  # the variance of a state that does not settle, relative to its outputs'
_LEAST_NOISE = 1e-10  # relative to an output's variance; it keeps the covariance positive


class State(NamedTuple):
    """Before a step. Inputs on their way through a dead time are known, so they are no states."""

    x: Array  # the modes', and then each output's drift and latest noises
    past: Array  # the inputs, oldest first, with the constant 1


class Kalman:
    def __init__(self, plant: Plant) -> None:
        A, entries, C = plant.modes.in_real_form()
        sizes, n = plant.scales.sizes, len(A)
        self.settles = bool(np.all(np.abs(plant.modes.poles) < 1))
        parts = [_noise_model(*pair) for pair in zip(plant.noises, sizes, strict=True)]
        moves, shocks = zip(*parts, strict=True)
        self._A, self._Q = block_diag(A, *moves), block_diag(np.zeros((n, n)), *shocks)
        self._C = np.hstack([C, block_diag(*(np.eye(1, len(move), 1) for move in moves))])
        entries = np.pad(entries, ((0, 0), (0, len(self._A) - n), (0, 0)))
        self._taps = np.concatenate([entries, plant.modes.direct], axis=1)
        # At each of the first steps, what the unknown inputs from before the record may add.
        self._unknown = self._taps[::-1, :, :-1].cumsum(axis=0)[::-1] * plant.scales.input_sizes
        unsettled = _UNKNOWN / (np.sum((C.T / sizes) ** 2, axis=1) + 1e-100)
        pushes = self._unknown[0, :n]
        self._spread = block_diag(
            _stationary(A, _HOLD * pushes @ pushes.T)
            + np.diag(unsettled * (np.linalg.norm(A, axis=0) >= 1)),
            *(_stationary(*part) for part in parts),
        )

    def steady(self, u: Array) -> State:
        """After this input was held for ever, but for the modes that do not settle."""
        lag, held = np.eye(len(self._A)) - self._A, np.append(u, 1)
        lag[np.diag_indices_from(lag)] += ~lag.any(axis=0)
        x = np.linalg.solve(lag, self._taps.sum(axis=0)[: len(lag)] @ held)
        return State(x, np.tile(held, (len(self._taps), 1)))

    def filtered(self, inputs: Array, responses: Array) -> tuple[Array, Array, State | None]:
        """Each row's prediction and its variance, and the state after the last row."""
        means, variances = np.empty((2, *responses.shape))
        if not len(inputs := arrays.finite("inputs", inputs)):
            return means, variances, None
        (x, past), P, n = self.steady(inputs[0]), self._spread, len(self._A)
        drives, past = self._drives(inputs, past)
        for t, (drive, y) in enumerate(zip(drives, responses, strict=True)):
            x, P = self._A @ x + drive[:n], self._A @ P @ self._A.T + self._Q
            P, loose = (P + P.T) / 2, np.zeros(len(y))
            if t + 1 < len(self._unknown):
                late = self._unknown[t + 1]
                P, loose = P + _HOLD * late[:n] @ late[:n].T, np.sum(late[n:] ** 2, axis=1)
            means[t], variances[t] = (
                self._C @ x + drive[n:],
                ((self._C @ P) * self._C).sum(1) + loose,
            )
            for row, value, more in zip(self._C, y - drive[n:], loose, strict=True):
                if not np.isnan(value):
                    k = P @ row
                    total = row @ k + more
                    x, P = x + k * (value - row @ x) / total, P - np.outer(k, k) / total
        return means, variances, State(x, past)

    def run(self, inputs: Array, state: State | None = None) -> Array:
        """Without further noise, from a state that is zero by default."""
        x, past = state or (np.zeros(len(self._A)), np.zeros_like(self._taps[:, 0]))
        drives, responses = np.hsplit(self._drives(inputs, past)[0], [len(x)])
        with np.errstate(all="ignore"):  # an unstable plant overflows in the end
            for response, drive in zip(responses, drives, strict=True):
                x = self._A @ x + drive
                response += self._C @ x
        return responses.copy()

    def _drives(self, inputs: Array, past: Array) -> tuple[Array, Array]:
        """What the inputs add to the states and to the outputs in each step, and the new past."""
        u, drives = (
            np.vstack([past, _with_one(inputs)]),
            np.zeros((len(inputs), self._taps.shape[1])),
        )
        for age in np.flatnonzero(self._taps.any(axis=(1, 2))):
            drives += u[len(past) - age :][: len(inputs)] @ self._taps[age].T
        return drives, u[len(inputs) :]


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
