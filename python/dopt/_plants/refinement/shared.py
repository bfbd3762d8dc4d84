"""States that all inputs and outputs share, as suits a resonant or an unstable plant."""

from __future__ import annotations

import cmath
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._plants.refinement.modes import Complex, Modes
from dopt._plants.refinement.record import Record
from dopt._plants.refinement.structure import SLOWEST, Growth, Piece, Route, lateness

_FASTEST = 2.3  # the logarithm of a rate at which a pole is as good as zero


class Mode(NamedTuple):
    """x[t] = pole x[t-1] + entry · u. Its numbers are the logarithm of the rate |ln |pole||, unless
    it integrates, the pole's angle if it is a pair, and the entry's real and imaginary parts."""

    sign: int  # of a real pole, and 0 for a pair
    lead: int  # the input whose entry is 1, which fixes the state's scale
    growth: Growth = Growth.STABLE

    @property
    def order(self) -> int:
        return 1 if self.sign else 2

    @property
    def pole_size(self) -> int:
        return self.order - (self.growth == Growth.INTEGRATOR)


class Shared(NamedTuple):
    """A `Structure`. Its columns are the states' real and imaginary parts, then any inputs."""

    states: tuple[Mode, ...]
    sources: tuple[int, ...]
    delays: tuple[int, ...]  # of the sources
    direct: bool  # whether the delayed inputs also reach the outputs at once

    @property
    def order(self) -> int:
        return sum(mode.order for mode in self.states)

    @property
    def growths(self) -> tuple[Growth, ...]:
        return tuple(mode.growth for mode in self.states if mode.growth != Growth.STABLE)

    def surcharge(self, theta: Array, record: Record, price: float) -> float:
        """The delays, and half an unknown, so that a tie goes to the more readable paths."""
        return price * (len(self.delays) + 0.5) + float(
            lateness(np.subtract(self.delays, record.least_delay)).sum()
        )

    def path(self, theta: Array, source: int) -> Route | None:
        if source not in self.sources:
            return None
        return Route(list(range(self.order)), self.delays[self.sources.index(source)], -1)

    def parts(self, theta: Array) -> Iterator[tuple[Mode, complex, Any]]:
        """Each mode, the logarithm of its pole, and its entry."""
        at = 0
        for mode in self.states:
            rate = mode.growth * np.exp(theta[at]) if mode.growth else 0.0
            angle = theta[at + 1] if mode.sign == 0 else np.pi * (mode.sign < 0)
            first = at + mode.pole_size
            free = theta[first : first + mode.order * (len(self.sources) - 1)]
            others = free if mode.sign else free[::2] + 1j * free[1::2]
            entry = np.concatenate([others[: mode.lead], [1], others[mode.lead :]])
            yield mode, complex(rate, angle), entry
            at = first + len(free)

    def with_modes(self, modes: Sequence[tuple[complex, Any]]) -> tuple[Shared, Array]:
        """From discrete poles, one of each pair, and their entries."""
        states, theta = [], []
        for pole, entry in modes:
            lead, rate = int(np.abs(entry).argmax()), np.log(abs(pole) + 1e-100)
            sign = 0 if pole.imag else 1 if pole.real > 0 else -1
            states.append(Mode(sign, lead, Growth(int(np.sign(rate if pole == 1 else rate or -1)))))
            theta += [np.log(abs(rate) + 1e-100)] * int(pole != 1) + [np.angle(pole)] * (sign == 0)
            others = np.delete(entry, lead) / (entry[lead] or 1)
            theta += list(others.real if sign else others.astype(complex).view(float))
        return self._replace(states=tuple(states)), np.array(theta, float)

    def discrete(self, theta: Array) -> list[tuple[complex, Any]]:
        """The reverse of `with_modes`."""
        return [(_decay(mode, pole), entry) for mode, pole, entry in self.parts(theta)]

    def bounds(self, record: Record) -> Array:
        rows: list[tuple[float, float]] = []
        for mode in self.states:
            rows += [(SLOWEST, _FASTEST), (1e-5, np.pi / record.spacing - 1e-5)][: mode.pole_size]
            rows += [(-np.inf, np.inf)] * (mode.order * (len(self.sources) - 1))
        return np.array(rows).reshape(-1, 2)

    def poles(self, thetas: Array) -> Complex:
        found = [
            one
            for theta in thetas
            for mode, pole, _ in self.parts(theta)
            for one in [pole, pole.conjugate()][: mode.order]
        ]
        return np.reshape(found, (-1, self.order))

    def pieces(self, theta: Array, weights: Array) -> list[Piece]:
        return [Piece(self, theta, weights, np.arange(len(theta) + len(weights)))]

    def dead_time(self, theta: Array) -> float:
        return max(self.delays)

    def compiled(self, theta: Array, record: Record) -> core.Structure:
        return record.compiled.shared(*self, theta)

    def modes(self, theta: Array, weights: Array, n_inputs: int) -> Modes:
        poles, rows = zip(*self.discrete(theta), strict=True)
        entries = np.zeros((max(self.delays) + 1, len(poles), n_inputs), complex)
        direct = np.zeros((len(entries), len(weights), n_inputs))
        entries[self.delays, :, self.sources] = np.transpose(rows)
        if self.direct:
            direct[self.delays, :, self.sources] = weights[:, self.order :].T
        return Modes(np.array(poles, complex), entries, self._exits(weights), direct)

    def _exits(self, weights: Array) -> Complex:
        exits, at = np.zeros((len(self.states), len(weights)), complex), 0
        for row, mode in zip(exits, self.states, strict=True):
            row[:] = weights[:, at] if mode.sign else weights[:, at] + 1j * weights[:, at + 1]
            at += mode.order
        return exits


def _decay(mode: Mode, pole: complex) -> complex:
    return cmath.exp(pole).real if mode.sign else cmath.exp(pole)


class Hankel:
    """Kung's realisation of an impulse response of shape (steps, outputs, inputs)."""

    def __init__(self, impulse: Array) -> None:
        steps, outputs, self._inputs = impulse.shape
        # Growth is discounted, or its last steps would drown all else.
        early, late = (np.abs(half).max() + 1e-300 for half in np.array_split(impulse, 2))
        self._discount = float(0.98 * (early / late) ** (2 / steps) if late > early else 1)
        impulse = impulse * self._discount ** np.arange(steps)[:, None, None]
        lags = np.add.outer(np.arange(steps // 2), np.arange(steps // 2))
        matrix, self._shifted = (
            impulse[lags + shift].swapaxes(1, 2).reshape(len(lags) * outputs, -1)
            for shift in (0, 1)
        )
        self._left, values, self._right = np.linalg.svd(matrix, full_matrices=False)
        self._roots = np.sqrt(np.maximum(values, 1e-14 * values[0] + 1e-300))

    def modes(self, order: int) -> list[tuple[complex, Any]]:
        """The poles, one of each pair, and their entries."""
        left, roots, right = self._left[:, :order], self._roots[:order], self._right[:order]
        poles, vectors = np.linalg.eig((left / roots).T @ self._shifted @ (right.T / roots))
        entries = np.linalg.pinv(vectors) @ (roots[:, None] * right[:, : self._inputs])
        found = zip(poles / self._discount, entries, strict=True)
        return [(complex(pole), entry) for pole, entry in found if pole.imag >= 0]
