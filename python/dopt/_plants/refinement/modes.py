"""A linear system as a sum of modes, which is what every structure comes down to.

    x[k, t] = poles[k] x[k, t-1] + Σ_a entries[a, k] · u[t - a]
    y[t] = Re Σ_k exits[k] x[k, t] + Σ_a direct[a] u[t - a]

A complex pole stands for its conjugate too. A pole of exactly 1 is an integrator.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.signal import lfilter

from dopt._base.typing import Array

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Modes:
    poles: Complex  # (modes,)
    entries: Complex  # (ages, modes, inputs)
    exits: Complex  # (modes, outputs)
    direct: Array  # (ages, outputs, inputs)

    @classmethod
    def stacked(cls, parts: Sequence[Modes]) -> Modes:
        """The outputs of several systems of the same inputs, one after another."""
        ages = max(len(part.entries) for part in parts)

        def padded(taps: Any) -> Any:
            return np.pad(taps, ((0, ages - len(taps)), (0, 0), (0, 0)))

        return cls(
            np.concatenate([part.poles for part in parts]),
            np.concatenate([padded(part.entries) for part in parts], axis=1),
            block_diag(*(part.exits for part in parts)),
            np.concatenate([padded(part.direct) for part in parts], axis=1),
        )

    @property
    def order(self) -> int:
        return len(self.poles) + int(np.count_nonzero(self.poles.imag))

    def scaled(self, inputs: Array, outputs: Array) -> Modes:
        """The system from u to outputs * y, if this one is driven by inputs @ u."""
        direct = outputs[:, None] * self.direct @ inputs
        return replace(
            self, entries=self.entries @ inputs, exits=self.exits * outputs, direct=direct
        )

    def step_response(self, steps: int) -> Array:
        """Shape (steps, outputs, inputs)."""
        ages = min(len(self.entries), steps)
        states = np.zeros((len(self.poles), self.entries.shape[2], steps), complex)
        states[..., :ages] = self.entries[:ages].transpose(1, 2, 0)
        for state, pole in zip(states, self.poles, strict=True):
            state[:] = lfilter([1], [1, -pole], state)
        pulse = np.tensordot(self.exits, states, (0, 0)).real.transpose(2, 0, 1)
        pulse[:ages] += self.direct[:ages]
        return np.asarray(pulse.cumsum(axis=0))

    def frequency_response(self, frequencies: Array) -> Complex:
        """Shape (frequencies, outputs, inputs). At zero the integrators are left out."""
        shifts = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(max(len(self.entries), 2))))
        powers = shifts[:, : len(self.entries)]
        total: Any = np.tensordot(powers, self.direct, 1)
        for side in np.asarray, np.conj:
            below = 1 - shifts[:, 1:2] * side(self.poles)
            states = np.tensordot(powers, side(self.entries), 1)
            states /= np.where(below == 0, np.inf, 2 * below)[..., None]
            total += side(self.exits).T @ states
        return np.asarray(total)

    def slope(self) -> Array:
        """How fast the integrators ramp after a unit step, shape (outputs, inputs)."""
        ramps = self.poles == 1
        return np.asarray((self.exits[ramps].T @ self.entries[:, ramps].sum(axis=0)).real)

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """Real A, B, C and D. The states are the modes', then a line of each input's past."""
        pairs, real = np.flatnonzero(self.poles.imag), len(self.poles)
        n = real + len(pairs)
        A, twins = (
            np.diag(np.concatenate([self.poles.real, self.poles.real[pairs]])),
            range(real, n),
        )
        A[twins, pairs], A[pairs, twins] = self.poles.imag[pairs], -self.poles.imag[pairs]
        entries = np.concatenate([self.entries.real, self.entries.imag[:, pairs]], axis=1)
        C = np.vstack([self.exits.real, -self.exits.imag[pairs]]).T

        # A state is x[t-1]; or x[t], which saves one step of delay, if no input acts at once.
        waits = not entries[0].any()
        taps = np.concatenate([np.roll(entries, -waits, axis=0), self.direct], axis=1)
        lengths = (taps.any(axis=1) * np.arange(len(taps))[:, None]).max(axis=0)
        size = n + lengths.sum()
        joint = np.zeros((size + len(C), size + len(lengths)))  # [A B; C D]
        fed = np.r_[:n, size : len(joint)]
        for j, (length, end) in enumerate(zip(lengths, n + lengths.cumsum(), strict=True)):
            by_age = np.r_[size + j, end - length : end]
            joint[by_age[1:], by_age[:-1]] = 1
            joint[np.ix_(fed, by_age)] = taps[: length + 1, :, j].T
        joint[:n, :n] = A
        joint[size:] += C @ (np.eye(n, joint.shape[1]) if waits else joint[:n])
        return joint[:size, :size], joint[:size, size:], joint[size:, :size], joint[size:, size:]
