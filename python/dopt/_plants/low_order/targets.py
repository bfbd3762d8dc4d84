"""What a model of low order is fitted to. Signals have shape (trials, points, channels)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from dopt._base.typing import Array
from dopt._plants.low_order.modes import Complex, Modes

_MOST_STEPS = 20_000


@dataclass(frozen=True, eq=False)
class Target:
    inputs: Array
    wanted: Array
    weights: Array  # zero where nothing was seen

    def decayed(self, pole: complex, signal: Any) -> Any:
        """signal / (1 - pole / z)"""
        raise NotImplementedError

    def delayed(self, signal: Any, steps: int) -> Any:
        """signal / z^steps, from rest."""
        raise NotImplementedError

    def input(self, channel: int, delay: int) -> Any:
        return self.delayed(self.inputs[..., channel], delay)

    def real(self, signal: Any) -> Any:
        """The real part of a signal, as real numbers."""
        raise NotImplementedError

    def misfit(self, misses: Array) -> float:
        """-2 ln p, up to a constant, were these weighted misses independent."""
        raise NotImplementedError

    def redundancy(self, misses: Array) -> float:
        """How many of the misses tell as much as one independent one."""
        raise NotImplementedError

    def allowed(self, poles: Complex) -> Complex:
        return poles

    def less_start(self, modes: Modes, columns: Array) -> Array:
        """Of weighted signals, stacked in a first axis, the part that no initial state explains."""
        return columns

    def unknown_starts(self, modes: Modes) -> int:
        return 0

    def reweighted(self, misses: Array) -> Target:
        return self

    def variants(self) -> list[Target]:
        """The same with fewer unknowns, which may or may not hold."""
        return []


@dataclass(frozen=True, eq=False)
class Recording(Target):
    """The responses themselves, to be simulated from the inputs: an output-error fit."""

    from_rest: bool = False

    @classmethod
    def of_steps(cls, inputs: Array, responses: Array, trial: Any) -> Recording:
        latest = slice(-_MOST_STEPS, None)
        rows = np.column_stack([inputs[latest], np.ones(len(trial[latest])), responses[latest]])
        trials = np.split(rows, np.flatnonzero(np.diff(trial[latest])) + 1)
        longest = max(map(len, trials))
        trials = sorted(trials, key=len, reverse=True)[: 2 * _MOST_STEPS // longest]
        padded = np.full((len(trials), longest, rows.shape[1]), np.nan)
        for target, source in zip(padded, trials, strict=True):
            target[: len(source)] = source
        u, y = np.split(padded, [inputs.shape[1] + 1], axis=2)
        return cls(np.nan_to_num(u), np.nan_to_num(y), 1.0 * ~np.isnan(y))

    def decayed(self, pole: complex, signal: Any) -> Any:
        return lfilter([1], [1, -pole if pole.imag else -pole.real], signal, axis=1)

    def delayed(self, signal: Any, steps: int) -> Any:
        moved = np.roll(signal, steps, axis=1)
        moved[:, :steps] = 0
        return moved

    def input(self, channel: int, delay: int) -> Any:
        """Before a trial that is not from rest, its first input is the best guess."""
        signal = super().input(channel, delay)
        if not self.from_rest:
            signal[:, :delay] = self.inputs[:, :1, channel]
        return signal

    def real(self, signal: Any) -> Any:
        return signal.real

    def _variances(self, misses: Array) -> Array:
        counts = np.maximum(np.count_nonzero(self.weights, axis=(0, 1)), 1)
        rounding = 1e-20 * np.sum((self.weights * self.wanted) ** 2, axis=(0, 1)) + 1e-200
        return np.asarray((np.sum(misses**2, axis=(0, 1)) + rounding) / counts)

    def misfit(self, misses: Array) -> float:
        scales = np.maximum(self.weights.max(axis=(0, 1)), 1e-100)
        counts = np.count_nonzero(self.weights, axis=(0, 1))
        return float(counts @ np.log(self._variances(misses) / scales**2))

    def redundancy(self, misses: Array) -> float:
        """The autocorrelations, summed until they first fall to zero."""
        power = np.abs(np.fft.rfft(misses, 2 * misses.shape[1], axis=1)) ** 2
        sums = np.fft.irfft(power.sum(axis=(0, 2)))[: misses.shape[1]]
        leading = np.logical_and.accumulate(sums > 0)
        return float(max(2 * sums[leading].sum() / (sums[0] + 1e-300) - 1, 1))

    def allowed(self, poles: Complex) -> Complex:
        return np.asarray(poles / np.maximum(np.abs(poles), 1))

    def less_start(self, modes: Modes, columns: Array) -> Array:
        if self.unknown_starts(modes) == 0:
            return columns
        trials, steps, _ = self.weights.shape
        free = (modes.poles[:, None] ** np.arange(steps))[:, :, None] * modes.exits[:, None]
        free = np.concatenate([free.real, free.imag[modes.poles.imag != 0]])
        basis = (free * self.weights[:, None]).reshape(trials, len(free), -1)
        flat = columns.reshape(len(columns), trials, -1).swapaxes(0, 1)
        across = basis.swapaxes(1, 2)
        starts = flat @ across @ np.linalg.pinv(basis @ across, 1e-12, hermitian=True)
        return np.asarray((flat - starts @ basis).swapaxes(0, 1).reshape(columns.shape))

    def unknown_starts(self, modes: Modes) -> int:
        return 0 if self.from_rest else modes.order * len(self.weights)

    def reweighted(self, misses: Array) -> Target:
        return replace(self, weights=self.weights / np.sqrt(self._variances(misses)))

    def variants(self) -> list[Target]:
        return [replace(self, from_rest=True)]


@dataclass(frozen=True, eq=False)
class Spectrum(Target):
    """The long model's frequency response, weighted by its precision (Zhu's asymptotic method).

    A trial is one input. The frequencies are symmetric about zero, where a real signal's spectrum
    is known from the sum of its real and imaginary parts.
    """

    shift: Complex  # 1 / z
    lags: int

    @classmethod
    def of_response(cls, frequencies: Array, mean: Complex, spread: Array, lags: int) -> Spectrum:
        """From (frequencies, outputs, inputs) at positive frequencies."""
        gains = np.concatenate([mean[::-1].conj(), mean]).transpose(2, 0, 1)
        spread = np.concatenate([spread[::-1], spread]).transpose(2, 0, 1)
        shift = np.exp(-2j * np.pi * np.concatenate([-frequencies[::-1], frequencies]))
        c, points, _ = gains.shape
        inputs = np.repeat(np.eye(c, c + 1)[:, None], points, axis=1)
        return cls(inputs, gains.real + gains.imag, 1 / spread, shift, lags)

    def decayed(self, pole: complex, signal: Any) -> Any:
        return signal / (1 - pole * self.shift)

    def delayed(self, signal: Any, steps: int) -> Any:
        return signal * self.shift**steps

    def real(self, signal: Any) -> Any:
        spectrum = (signal + signal[:, ::-1].conj()) / 2
        return spectrum.real + spectrum.imag

    def misfit(self, misses: Array) -> float:
        return float(np.sum(misses**2))

    def redundancy(self, misses: Array) -> float:
        return len(self.shift) / self.lags
