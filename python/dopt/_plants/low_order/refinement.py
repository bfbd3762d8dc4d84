"""Fits the numbers of a system of modes to a target, and drops those that it does not need."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dopt._base.typing import Array
from dopt._plants.low_order.modes import Modes
from dopt._plants.low_order.targets import Target

_RATES = np.geomspace(0.01, 2.5, 9)
_REAL_POLES = np.exp(-_RATES).astype(complex)
_PAIRS = np.exp(np.outer(_RATES, [-0.7 + 0.7j, -0.1 + 1j])).ravel()


@dataclass(frozen=True, eq=False)
class Fitted:
    modes: Modes
    target: Target
    misses: Array  # weighted

    @property
    def misfit(self) -> float:
        return self.target.misfit(self.misses)

    def price(self, redundancy: float) -> float:
        """Of one more unknown, by Schwarz's criterion on the independent values."""
        values = np.count_nonzero(self.target.weights)
        return redundancy * max(float(np.log(values / redundancy)), 2)

    def cost(self, redundancy: float) -> float:
        unknowns = len(self.modes.free()) + self.target.unknown_starts(self.modes)
        return self.misfit + unknowns * self.price(redundancy)


def _fed(modes: Modes, target: Target, k: int, j: int) -> Any:
    return target.input(j, modes.delays[k, j])


def _states(modes: Modes, target: Target) -> list[Any]:
    silence = np.zeros(target.inputs.shape[:2])
    return [
        target.decayed(
            pole, sum((row[j] * _fed(modes, target, k, j) for j in row.nonzero()[0]), silence)
        )
        for k, (pole, row) in enumerate(zip(modes.poles, modes.entries, strict=True))
    ]


def simulated(modes: Modes, target: Target) -> Array:
    total = target.inputs @ modes.direct.T
    for state, exits in zip(_states(modes, target), modes.exits, strict=True):
        total += state[..., None] * exits
    return np.asarray(target.real(total))


def _fitted(modes: Modes, target: Target) -> Fitted:
    modes = replace(modes, poles=target.allowed(modes.poles))
    misses = target.weights * (target.wanted - simulated(modes, target))
    return Fitted(modes, target, target.less_start(modes, misses[None])[0])


def _normal_equations(fit: Fitted) -> tuple[Array, Array, Array]:
    """JᵀJ and Jᵀe in the free numbers, each in units of its whole effect, and those units.

    An effect is a signal times a row of outputs. One that an initial state could stand in for is
    thus small, and stays damped.
    """
    modes, target = fit.modes, fit.target
    states, outputs = _states(modes, target), np.eye(len(modes.direct))
    (n, c), d = modes.entries.shape, len(outputs)

    def effect(place: int) -> tuple[Any, Any]:
        if place < n:
            earlier = target.delayed(states[place], 1)
            return target.decayed(modes.poles[place], earlier), modes.exits[place]
        if place < n + n * c:
            k, j = divmod(place - n, c)
            return target.decayed(modes.poles[k], _fed(modes, target, k, j)), modes.exits[k]
        if place < n + n * c + n * d:
            k, i = divmod(place - n - n * c, d)
            return states[k], outputs[i]
        i, j = divmod(place - n - n * c - n * d, c)
        return target.inputs[..., j], outputs[i]

    free = modes.free()
    columns = np.empty((len(free), *target.weights.shape))
    for column, number in zip(columns, free, strict=True):
        signal, row = effect(number // 2)
        column[:] = target.weights * target.real(signal[..., None] * (row * 1j ** (number % 2)))
    jacobian = target.less_start(modes, columns).reshape(len(free), fit.misses.size)
    scales = np.linalg.norm(columns.reshape(jacobian.shape), axis=1) + 1e-150
    jacobian = jacobian / scales[:, None]
    return jacobian @ jacobian.T, jacobian @ fit.misses.ravel(), scales


def _descended(fit: Fitted, steps: int) -> Fitted:
    """Levenberg and Marquardt's method."""
    damping = 1e-4
    for _ in range(steps):
        curvature, slope, scales = _normal_equations(fit)
        values, vectors = np.linalg.eigh(curvature)
        before = np.sum(fit.misses**2)
        while damping < 1e6:
            numbers = fit.modes.numbers()
            move = vectors @ (vectors.T @ slope / (np.abs(values) + damping))
            numbers[fit.modes.free()] += move / scales
            tried = _fitted(fit.modes.with_numbers(numbers), fit.target)
            if np.sum(tried.misses**2) < before:
                fit, damping = tried, max(damping / 10, 1e-10)
                break
            damping *= 10
        if np.sum(fit.misses**2) >= before * (1 - 0.05 / fit.misses.size):
            break
    return fit


def refined(starts: Iterable[Modes], target: Target) -> Fitted:
    """From the start that is best after a few steps. Each output then counts by its precision."""
    fits = (_descended(_fitted(modes, target), 10) for modes in starts)
    fit = min(fits, key=lambda fit: fit.misfit)
    return _descended(_fitted(fit.modes, target.reweighted(fit.misses)), 40)


def grown(fit: Fitted, pair: bool) -> Modes:
    """With one more mode, real or a pair: of a grid of poles, the one that explains most."""
    modes, target = fit.modes, fit.target
    d, c = modes.direct.shape[0], modes.direct.shape[1] - 1
    delay = int(modes.delays.min())
    misses = fit.misses.reshape(-1, d)
    weights = np.maximum(target.weights.max(axis=(0, 1)), 1e-100)
    candidates = []
    for pole in _PAIRS if pair else _REAL_POLES:
        states = np.stack([target.decayed(pole, target.input(j, delay)) for j in range(c)], axis=2)
        parts = [target.real(states * phase).reshape(-1, c) for phase in (1, 1j)[: 1 + pair]]
        basis = np.hstack(parts)
        gains = np.linalg.lstsq(basis.T @ basis, basis.T @ misses, rcond=1e-10)[0]
        gains = gains[:c] + 1j * gains[c:] if pair else gains
        left, sizes, right = np.linalg.svd(gains)
        explained = target.real((states @ left[:, 0] * sizes[0])[..., None] * right[0])
        candidates.append(
            (np.sum((fit.misses - explained) ** 2), pole, left[:, 0] * sizes[0], right[0])
        )
    _, pole, entry, exit_ = min(candidates, key=lambda candidate: candidate[0])
    return modes.with_mode(pole, np.append(entry, 0), exit_ / weights, delay)


def pruned(fit: Fitted, redundancy: float) -> Fitted:
    """Zero the weakest coefficient, and let the others make up for it, while that pays."""
    numbers, free = fit.modes.numbers(), fit.modes.free()
    curvature, _, scales = _normal_equations(fit)
    spread = np.linalg.inv(curvature + 1e-12 * np.eye(len(free)))
    values = numbers[free] * scales
    open_ = free >= 2 * len(fit.modes.poles)
    kept = np.ones(len(free), bool)
    while open_.any():
        losses = np.where(open_, values**2 / np.maximum(spread.diagonal(), 1e-300), np.inf)
        weakest = losses.argmin()
        if losses[weakest] > fit.price(redundancy):
            break
        pull = spread[weakest] / spread[weakest, weakest]
        values, spread = values - values[weakest] * pull, spread - np.outer(pull, spread[weakest])
        open_[weakest] = kept[weakest] = False
    numbers[free] = kept * values / scales
    return refined([fit.modes.with_numbers(numbers)], fit.target)
