"""One output as a sum of paths, N(s)/D(s) exp(-L s) from each input, sampled exactly."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.modes import Complex, Modes
from dopt._plants.refinement.record import Record, filtered
from dopt._plants.refinement.structure import SLOWEST, Growth, Route, lateness

_APART = 1e-3  # poles are kept this far apart, relative to their size, for partial fractions


class Path(NamedTuple):
    """Its numbers are L, then ln ω and ln ζ of each factor s² + 2ζωs + ω² of D, then the logarithm
    of the rate of an odd lag, and of an unstable pole. Its weights are N's coefficients."""

    source: int
    lags: int  # stable poles
    zeros: int
    growth: Growth = Growth.STABLE  # if not stable, of one more pole

    @property
    def order(self) -> int:
        return self.lags + (self.growth != Growth.STABLE)

    @property
    def size(self) -> int:
        return 1 + self.lags + (self.growth == Growth.UNSTABLE)

    def bounds(self, record: Record) -> list[tuple[float, float]]:
        """No pair rings faster than the sampling can show."""
        dead_time = (record.least_delay, record.least_delay + record.steps / 2)
        pairs = [(SLOWEST, 1.1), (-8.0, 6.0)] * (self.lags // 2)
        return [dead_time, *pairs, *[(SLOWEST, 3.0)] * (self.size - 1 - len(pairs))]

    def poles(self, theta: Array) -> tuple[Any, Any]:
        """As `Structure.poles`, but real arrays if all poles are real."""
        numbers: list[float] = theta.tolist()
        poles, slopes = np.zeros(self.order, complex), np.zeros((self.size, self.order), complex)
        rings = False
        for k in range(0, self.lags - 1, 2):
            omega, zeta = math.exp(numbers[k + 1]), math.exp(numbers[k + 2])
            zeta = zeta if abs(zeta - 1) > _APART**2 else 1 + _APART**2
            root, rings = cmath.sqrt(zeta**2 - 1), rings or zeta < 1
            omega *= 1 + _APART * k  # or two factors at the same bound would coincide
            slow, quick = -omega / (zeta + root), -omega * (zeta + root)
            poles[k : k + 2] = slopes[k + 1, k : k + 2] = slow, quick
            slopes[k + 2, k : k + 2] = -zeta / root * slow, zeta / root * quick
        if self.lags % 2:
            poles[self.lags - 1] = slopes[self.lags, self.lags - 1] = -math.exp(numbers[self.lags])
        if self.growth == Growth.UNSTABLE:
            poles[-1] = slopes[-1, -1] = math.exp(numbers[-1])
        return (poles, slopes) if rings else (poles.real, slopes.real)

    def columns(self, theta: Array, record: Record) -> tuple[Array, Callable[[Array], Array]]:
        """The responses of s^m / D(s), from those x of each pole's 1 / (s - pole)."""
        poles, pole_slopes = self.poles(theta)
        gaps, residues = self._partial_fractions(poles)
        whole, early = int(theta[0]), 1 - theta[0] % 1
        moves, decays = record.moves(self.source, whole), np.exp(poles)
        first, both = _held(poles, early), _held(poles, 1)
        shape = (-1, *moves.shape)
        x = np.empty((self.order, *moves.shape), poles.dtype)
        for k in range(self.order):
            taps = [first[k], both[k] - first[k]]
            x[k] = x[k - 1].conj() if poles[k].imag < 0 else filtered(taps, decays[k], moves)
        flat = x.reshape(self.order, -1)
        columns = (residues @ flat).real.reshape(shape)
        columns[0] += record.before[self.source]

        def slopes(weights: Array) -> Array:
            """G / (s - pole) holds ∂x/∂pole, which is the response of a double pole."""
            r, inverses = weights @ residues, 1 / np.where(poles == 0, np.inf, poles)
            d_first = (early * np.exp(poles * early) - first) * inverses
            d_both = (decays - both) * inverses
            doubled = np.empty_like(x)
            for k in range(self.order):
                if poles[k].imag < 0:
                    doubled[k] = doubled[k - 1].conj()
                    continue
                drive = d_first[k] * moves
                drive[:, 1:] += decays[k] * x[k, :, :-1] + (d_both[k] - d_first[k]) * moves[:, :-1]
                doubled[k] = filtered([1, 0], decays[k], drive)
            across = r / gaps
            np.fill_diagonal(across, 0)
            mixed = pole_slopes @ (np.diag(across.sum(axis=1)) - across + inverses[:, None] * r)
            mixed[0] = -r * poles
            found = (mixed @ flat + (pole_slopes * r) @ doubled.reshape(flat.shape)).real
            found[0] -= r.sum().real * moves.ravel()
            return np.asarray(found.reshape(shape))

        return columns, slopes

    def sampled(self, theta: Array, weights: Array) -> tuple[Complex, Complex]:
        """The discrete poles, one of each pair, and their taps at the ages ⌊L⌋ and ⌊L⌋ + 1."""
        poles = self.poles(theta)[0]
        r = weights @ self._partial_fractions(poles)[1] * np.where(poles.imag > 0, 2, 1)
        first, kept = _held(poles, 1 - theta[0] % 1), poles.imag >= 0
        taps = r * np.array([first, _held(poles, 1) - first])
        return np.exp(poles[kept]), np.where(poles.imag == 0, taps.real, taps)[:, kept]

    def _partial_fractions(self, poles: Any) -> tuple[Any, Any]:
        """The poles' differences, and the residues of s^m / D(s), with D scaled to D(0) = 1."""
        gaps = poles[:, None] - poles
        gaps[gaps == 0] = 1
        powers = poles ** np.arange(self.zeros + 1)[:, None]
        return gaps, powers * ((-poles[poles != 0]).prod() / gaps.prod(axis=1))


def _held(poles: Any, time: float) -> Any:
    """(exp(pole × time) - 1) / pole: the state after an input of 1 was held for that time."""
    nudged = np.where(poles == 0, 1e-100, poles)
    return np.expm1(nudged * time) / nudged


def path_with(
    source: int, poles: Sequence[complex], zeros: int, dead_time: float
) -> tuple[Path, Array]:
    """The path with these poles, both of each pair, of which at most one is not stable."""
    lags = sorted(-pole.real for pole in poles if pole.real < 0 and not pole.imag)
    factors = [(abs(pole), -pole.real / abs(pole)) for pole in poles if pole.imag > 0]
    while len(lags) > 1:  # the closest two share a factor, in which they can become a pair
        k = int(np.argmin(np.diff(np.log(lags))))
        slow, quick = lags.pop(k), lags.pop(k)
        factors.append((math.sqrt(slow * quick), (slow + quick) / math.sqrt(4 * slow * quick)))
    top = max(pole.real for pole in poles)
    rates = [*(number for factor in factors for number in factor), *lags]
    path = Path(source, len(rates), zeros, Growth(int(np.sign(top))))
    return path, np.array([dead_time, *np.log(rates + [top] * int(top > 0))])


class Paths(tuple[Path, ...]):
    """A `Structure` of one output, with at most one path from each input."""

    __slots__ = ()

    @property
    def growths(self) -> tuple[Growth, ...]:
        return tuple(path.growth for path in self if path.growth != Growth.STABLE)

    def parts(self, theta: Array) -> Iterator[tuple[Path, Array, slice]]:
        """Each path, its numbers, and where its weights are."""
        number = weight = 0
        for path in self:
            yield path, theta[number : number + path.size], slice(weight, weight + path.zeros + 1)
            number, weight = number + path.size, weight + path.zeros + 1

    def surcharge(self, theta: Array, record: Record, price: float) -> float:
        return lateness([own[0] for _, own, _ in self.parts(theta)], record)

    def path(self, theta: Array, weights: Array, source: int) -> Route | None:
        number = pole = 0
        for path in self:
            if path.source == source:
                poles, form = list(range(pole, pole + path.order)), 3 * path.zeros + path.growth + 1
                return Route(poles, float(theta[number]), number, form)
            number, pole = number + path.size, pole + path.order
        return None

    def bounds(self, record: Record) -> Array:
        return np.array([pair for path in self for pair in path.bounds(record)]).reshape(-1, 2)

    def poles(self, theta: Array) -> tuple[Complex, Complex]:
        poles = np.zeros(sum(path.order for path in self), complex)
        slopes, number, pole = np.zeros((len(theta), len(poles)), complex), 0, 0
        for path, own, _ in self.parts(theta):
            rows, columns = slice(number, number + path.size), slice(pole, pole + path.order)
            poles[columns], slopes[rows, columns] = path.poles(own)
            number, pole = rows.stop, columns.stop
        return poles, slopes

    def dead_time(self, theta: Array) -> float:
        return max((float(own[0]) for _, own, _ in self.parts(theta)), default=0.0)

    def columns(self, theta: Array, record: Record) -> tuple[Array, Callable[[Array], Array]]:
        found = [(*path.columns(own, record), place) for path, own, place in self.parts(theta)]
        none = record.inputs[:0]
        return np.concatenate(
            [none, *(columns for columns, *_ in found)]
        ), lambda weights: np.concatenate(
            [none, *(slopes(weights[place]) for _, slopes, place in found)]
        )

    def modes(self, theta: Array, weights: Array, n_inputs: int) -> Modes:
        """The paths' integrators are one state, as a tank has one level."""
        ages = int(self.dead_time(theta)) + 2
        entries: dict[object, Complex] = {}
        poles: dict[object, complex] = {}
        for path, own, place in self.parts(theta):
            decays, taps = path.sampled(own, weights[0, place])
            for k, decay in enumerate(decays):
                key = "level" if decay == 1 else (path.source, k)
                poles[key] = decay
                entry = entries.setdefault(key, np.zeros((ages, n_inputs), complex))
                entry[int(own[0]) : int(own[0]) + 2, path.source] = taps[:, k]
        return Modes(
            np.array([*poles.values()], complex),
            np.array([*entries.values()], complex).reshape(-1, ages, n_inputs).swapaxes(0, 1),
            np.ones((len(poles), 1), complex),
            np.zeros((ages, 1, n_inputs)),
        )
