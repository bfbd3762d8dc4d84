"""One output as a sum of paths, N(s)/D(s) exp(-L s) from each input, sampled exactly."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._plants.refinement.modes import Complex, Modes
from dopt._plants.refinement.record import Record
from dopt._plants.refinement.structure import SLOWEST, Growth, Piece, Route, lateness

_APART = 1e-3  # as in the core


class Path(NamedTuple):
    """Its shape. The core's path.hpp says what its numbers and weights are."""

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
        """No pair rings faster than the readings can show."""
        dead_time = (record.least_delay, record.least_delay + 0.7 * record.steps)
        pairs = [(SLOWEST, 1.1 - math.log(record.spacing)), (-8.0, 6.0)] * (self.lags // 2)
        return [dead_time, *pairs, *[(SLOWEST, 3.0)] * (self.size - 1 - len(pairs))]

    def compiled(self, theta: Array) -> core.Path:
        return core.Path(self.lags, self.zeros, self.growth, theta)

    def poles(self, theta: Array) -> Complex:
        """In continuous time, with both of each pair."""
        return self.compiled(theta).poles()

    def sampled(self, theta: Array, weights: Array) -> tuple[Complex, Complex]:
        """The discrete poles, one of each pair, and their taps at the ages ⌊L⌋ and ⌊L⌋ + 1.

        The core has these formulas too, for its filters. A band takes differences of what comes out
        here, so a saved plant keeps its last digits only if no build of the core rounds it.
        """
        roots: list[complex] = []
        for k in range(0, self.lags - 1, 2):
            omega, zeta = math.exp(theta[k + 1]) * (1 + _APART * k), math.exp(theta[k + 2])
            zeta = zeta if abs(zeta - 1) > _APART**2 else 1 + _APART**2
            roots += [-omega / (spread := zeta + cmath.sqrt(zeta**2 - 1)), -omega * spread]
        roots += [-math.exp(theta[self.lags])] if self.lags % 2 else []
        roots += (
            [self.growth * math.exp(theta[-1])] if self.growth > 0 else [0] * (self.growth == 0)
        )
        poles = np.array(roots) if any(root.imag for root in roots) else np.real(roots) + 0.0
        gaps = poles[:, None] - poles
        gaps[gaps == 0] = 1
        powers = poles ** np.arange(self.zeros + 1)[:, None]
        r = weights @ (powers * ((-poles[poles != 0]).prod() / gaps.prod(axis=1)))
        nudged = np.where(poles == 0, 1e-100, poles)
        first, both = (np.expm1(nudged * time) / nudged for time in (1 - theta[0] % 1, 1))
        taps, kept = (
            r * np.where(poles.imag > 0, 2, 1) * np.array([first, both - first]),
            poles.imag >= 0,
        )
        return np.exp(poles[kept]), np.where(poles.imag == 0, taps.real, taps)[:, kept]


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
        return float(
            lateness([own[0] - record.least_delay for _, own, _ in self.parts(theta)]).sum()
        )

    def path(self, theta: Array, source: int) -> Route | None:
        (path,) = self
        route = Route(list(range(path.order)), float(theta[0]), 3 * path.zeros + path.growth + 1)
        return route if path.source == source else None

    def bounds(self, record: Record) -> Array:
        return np.array([pair for path in self for pair in path.bounds(record)]).reshape(-1, 2)

    def poles(self, thetas: Array) -> Complex:
        (path,) = self
        return np.reshape([path.poles(theta) for theta in thetas], (-1, path.order))

    def pieces(self, theta: Array, weights: Array) -> Iterator[Piece]:
        at = 0
        for path, own, place in self.parts(theta):
            where = np.array(
                [
                    *range(at, at + path.size),
                    *range(len(theta) + place.start, len(theta) + place.stop),
                ]
            )
            yield Piece(Paths([path]), own, weights[place], where)
            at += path.size

    def finer(self, theta: Array, factor: int) -> Array:
        """The numbers for steps that are so many times shorter than those of a record of means."""
        found = []
        for path, own, _ in self.parts(theta):
            poles = (path.poles(own) / factor).tolist()
            found.append(
                path_with(path.source, poles, path.zeros, factor * (own[0] - 0.5) + 0.51)[1]
            )
        return np.concatenate([np.zeros(0), *found])

    def dead_time(self, theta: Array) -> float:
        return max((float(own[0]) for _, own, _ in self.parts(theta)), default=0.0)

    def compiled(self, theta: Array, record: Record) -> core.Structure:
        return record.compiled.paths(self, theta)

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
