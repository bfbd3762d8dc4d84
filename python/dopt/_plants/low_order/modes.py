"""A linear system as a sum of modes, in which a coefficient that is zero stays zero.

x[k, t] = pole[k] x[k, t-1] + Σ_j entry[k, j] u[j, t - delay[k, j]]
y[i, t] = Re Σ_k exit[k, i] x[k, t] + Σ_j direct[i, j] u[j, t]

A complex pole stands for its conjugate too. The last input is the constant 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Modes:
    poles: Complex
    entries: Complex
    exits: Complex  # each mode's largest is exactly 1, which fixes its scale
    direct: Complex
    delays: NDArray[np.intp]

    def numbers(self) -> Array:
        """Real and imaginary parts in turn, of the poles, entries, exits and direct terms."""
        return np.concatenate([part.ravel() for part in self._parts()]).view(float)

    def with_numbers(self, numbers: Array) -> "Modes":
        values, parts = numbers.view(complex), self._parts()
        ends = pairwise(np.cumsum([0, *(part.size for part in parts)]))
        poles, entries, exits, direct = (
            values[start:stop].reshape(part.shape)
            for (start, stop), part in zip(ends, parts, strict=True)
        )
        return Modes(poles, entries, exits, direct, self.delays)

    def free(self) -> NDArray[np.intp]:
        """Which of the numbers may change."""
        return np.flatnonzero(replace(self, exits=self.exits * (self.exits != 1)).numbers())

    def with_mode(self, pole: complex, entry: Any, exit_: Any, delay: int) -> "Modes":
        largest = np.abs(exit_).argmax()
        scaled = exit_ / exit_[largest]
        scaled[largest] = 1
        return Modes(
            np.append(self.poles, pole),
            np.vstack([self.entries, entry * exit_[largest]]),
            np.vstack([self.exits, scaled]),
            self.direct,
            np.vstack([self.delays, np.full(len(entry), delay)]),
        )

    def without_idle_modes(self) -> "Modes":
        fed = self.entries.any(axis=1)
        return Modes(
            self.poles[fed], self.entries[fed], self.exits[fed], self.direct, self.delays[fed]
        )

    @property
    def order(self) -> int:
        return len(self.poles) + int(np.count_nonzero(self.poles.imag))

    def _parts(self) -> tuple[Complex, ...]:
        return self.poles, self.entries, self.exits, self.direct


def side_by_side(paths: Sequence[tuple[int, Modes]], direct: Complex) -> Modes:
    """Join systems of one output each, given with that output's number."""
    outputs = np.eye(len(direct), dtype=complex)
    return Modes(
        np.concatenate([path.poles for _, path in paths]),
        np.vstack([path.entries for _, path in paths]),
        np.vstack([path.exits * outputs[output] for output, path in paths]),
        direct,
        np.vstack([path.delays for _, path in paths]),
    )


class Hankel:
    """Kung's realisation of an impulse response of shape (steps, outputs, inputs)."""

    def __init__(self, impulse: Array) -> None:
        steps, self._outputs, self._inputs = impulse.shape
        # Growth is discounted, or its last steps would drown all else.
        early, late = (np.linalg.norm(half) + 1e-300 for half in np.array_split(impulse, 2))
        self._discount = float(0.98 * (early / late) ** (2 / steps) if late > early else 1)
        impulse = impulse * self._discount ** np.arange(steps)[:, None, None]
        lags = np.add.outer(np.arange(steps // 2), np.arange(steps // 2))
        matrix, self._shifted = (
            impulse[lags + shift].swapaxes(1, 2).reshape(len(lags) * self._outputs, -1)
            for shift in (0, 1)
        )
        self._left, values, self._right = np.linalg.svd(matrix, full_matrices=False)
        self._roots = np.sqrt(np.maximum(values, 1e-14 * values[0] + 1e-300))

    def modes(self, order: int, delay: int) -> Modes:
        left, roots, right = self._left[:, :order], self._roots[:order], self._right[:order]
        poles, vectors = np.linalg.eig((left / roots).T @ self._shifted @ (right.T / roots))
        entries = np.linalg.pinv(vectors) @ (roots[:, None] * right[:, : self._inputs])
        exits = (left[: self._outputs] * roots @ vectors).T
        kept = poles.imag >= 0
        poles, entries, exits = (part[kept].astype(complex) for part in (poles, entries, exits))
        largest = np.arange(len(poles)), np.abs(exits).argmax(axis=1)
        scales = np.where(exits[largest] == 0, 1, exits[largest])[:, None]
        entries, exits = entries * scales, exits / scales
        exits[largest] = 1
        is_pair = poles.imag[:, None] > 0
        entries = np.pad(np.where(is_pair, 2 * entries, entries.real), ((0, 0), (0, 1)))
        return Modes(
            poles / self._discount,
            entries,
            np.where(is_pair, exits, exits.real),
            np.zeros((self._outputs, self._inputs + 1), complex),
            np.full(entries.shape, delay),
        )


def state_space(modes: Modes) -> tuple[Any, Any, Any, Any]:
    """Real matrices A, B, C and D. The states are the modes', then a line of each input's past."""
    pairs = np.flatnonzero(modes.poles.imag)
    n, imaginary = modes.order, np.arange(len(modes.poles), modes.order)
    A = np.diag(np.concatenate([modes.poles.real, modes.poles.real[pairs]]))
    A[imaginary, pairs], A[pairs, imaginary] = modes.poles.imag[pairs], -modes.poles.imag[pairs]
    entries = np.vstack([modes.entries.real, modes.entries.imag[pairs]])
    C = np.vstack([modes.exits.real, -modes.exits.imag[pairs]]).T
    delays = np.vstack([modes.delays, modes.delays[pairs]])

    # A state is x[t-1]; or x[t], which saves one step of delay, if no input acts at once.
    waits = bool(np.all(delays[entries != 0] > 0))
    delays = np.where(entries != 0, delays - waits, 0)
    lengths = delays.max(axis=0, initial=0)
    size = n + lengths.sum()
    joint = np.zeros((size, size + len(lengths)))  # [A B]
    joint[:n, :n] = A
    for j, (length, end) in enumerate(zip(lengths, n + lengths.cumsum(), strict=True)):
        by_age = np.r_[size + j, end - length : end]
        joint[by_age[1:], by_age[:-1]] = 1
        joint[np.arange(n), by_age[delays[:, j]]] = entries[:, j]
    read = C @ (np.eye(n, joint.shape[1]) if waits else joint[:n])
    return joint[:, :size], joint[:, size:], read[:, :size], read[:, size:] + modes.direct.real
