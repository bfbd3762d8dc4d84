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
        pulse = np.zeros((steps, *self.direct.shape[1:]))
        powers = np.full((steps, len(self.poles)), self.poles)
        powers[0] = 1
        powers.cumprod(axis=0, out=powers)
        for age in np.flatnonzero(self.entries[:ages].any(axis=(1, 2))):
            residues = self.exits[:, :, None] * self.entries[age][:, None]
            found = powers[: steps - age] @ residues.reshape(len(residues), -1)
            pulse[age:] += found.real.reshape(-1, *pulse.shape[1:])
        pulse[:ages] += self.direct[:ages]
        return np.asarray(pulse.cumsum(axis=0))

    def frequency_response(self, frequencies: Array) -> Complex:
        """Shape (frequencies, outputs, inputs). At zero the integrators are left out."""
        shifts = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(max(len(self.entries), 2))))
        powers = shifts[:, : len(self.entries)]

        def delayed(taps: Any) -> Any:
            return powers.dot(taps.reshape(len(taps), -1)).reshape(len(powers), *taps.shape[1:])

        total = delayed(self.direct)
        for side in np.asarray, np.conj:
            below = 1 - shifts[:, 1:2] * side(self.poles)
            states = delayed(side(self.entries))
            states /= np.where(below == 0, np.inf, 2 * below)[..., None]
            total += side(self.exits).T @ states
        return np.asarray(total)

    def prominence(self, pole: complex, source: int) -> float:
        """In the first output: the share of the response at a continuous pole's own frequency that
        its mode makes."""
        k = np.argmin(
            np.abs(self.poles - np.exp(pole.real + 1j * abs(pole.imag)))
            + ~self.entries[..., source].any(axis=0)
        )
        alone = Modes(self.poles[[k]], self.entries[:, [k]], self.exits[[k]], 0 * self.direct)
        frequency = np.array([min(abs(pole) / (2 * np.pi), 0.5)])
        own, whole = (abs(one.frequency_response(frequency)[0, 0, source]) for one in (alone, self))
        return float(own / (whole + 1e-300))

    def slope(self) -> Array:
        """How fast the integrators ramp after a unit step, shape (outputs, inputs)."""
        ramps = self.poles == 1
        return np.asarray((self.exits[ramps].T @ self.entries[:, ramps].sum(axis=0)).real)

    def in_real_form(self) -> tuple[Array, Array, Array]:
        """The poles as a matrix A, the entries, and the exits as a matrix C."""
        pairs, real = np.flatnonzero(self.poles.imag), len(self.poles)
        A = np.diag(np.concatenate([self.poles.real, self.poles.real[pairs]]))
        twins = range(real, len(A))
        A[twins, pairs], A[pairs, twins] = self.poles.imag[pairs], -self.poles.imag[pairs]
        entries = np.concatenate([self.entries.real, self.entries.imag[:, pairs]], axis=1)
        return A, entries, np.vstack([self.exits.real, -self.exits.imag[pairs]]).T

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """Real A, B, C and D. The states are the modes', then a line of each input's past."""
        (A, entries, C), n = self.in_real_form(), self.order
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
