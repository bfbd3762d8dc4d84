"""Maximum likelihood for one structure, by variable projection and Levenberg-Marquardt.

The weights, the offset and the initial states enter linearly, and are solved for at every θ.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._plants.refinement.noise import Whitener, noise_bounds
from dopt._plants.refinement.record import Record, Start
from dopt._plants.refinement.structure import Growth, Structure

# Costs are -2 ln p.
SLOW_SHARE = 1 / 3  # of a trial. A longer time constant τ costs (2 ln(τ / that))² ...
_PENALTIES = {
    Growth.INTEGRATOR: 12,
    Growth.UNSTABLE: 28,
}  # ... and these so much: the data must insist
_SETTLED = 0.05  # a gain that is not worth another step
_TESTED_AGES = 40  # of the inputs, against which the residuals are tested
_SHRINKAGE = 0.1  # of the outputs' correlation, which keeps it invertible
_RIDGE = 1e-12  # relative, so that rounding leaves no system singular
_ROUNDING = 1e-18  # the least variance of a noise, relative to the output's
_NUDGE = 1e-6  # for slopes by finite differences


def solved(gram: Array, right: Array) -> Array:
    """Least squares from normal equations, which may be stacked, or singular."""
    diagonal = np.einsum("...ii->...i", gram := gram.copy())
    diagonal += _RIDGE * diagonal + 1e-150
    return np.asarray(np.linalg.solve(gram, right))


class Output(NamedTuple):
    """The linear part of one output's fit."""

    whitener: Whitener
    free: Array | None  # the whitened free responses, flat
    columns: Array  # whitened, less what initial states explain, and flat
    weights: Array
    states: Array | None  # the weights of the free responses, (poles, trials)
    innovations: Array
    variance: float

    @property
    def freedom(self) -> int:
        return max(self.whitener.count - (0 if self.states is None else self.states.size), 1)

    def cleaned(self, signals: Array) -> Array:
        """Whitened, less what initial states explain, and flat."""
        return _cleaned(self.whitener, self.free, signals)[0]


def _cleaned(whitener: Whitener, free: Array | None, signals: Array) -> tuple[Array, Any]:
    """And the initial states, shape (poles × trials, signals)."""
    white = whitener(signals).reshape(len(signals), -1)
    return white, None if free is None else core.remove_states(free, signals.shape[2], white)


class Fit:
    """A structure at given θ and noises, with the best linear part."""

    def __init__(
        self, structure: Structure, theta: Array, record: Record, whiteners: Sequence[Whitener]
    ) -> None:
        self.structure, self.theta, self.record = structure, theta, record
        self.poles, self._pole_slopes = structure.poles(theta)
        columns, self._slopes = structure.columns(theta, record)
        self.n_weights = len(columns)
        # After the offset comes a ramp, for the input at which an integrator is in balance.
        levels = record.has_offset * (1 + (Growth.INTEGRATOR in structure.growths))
        self._signals = np.empty((len(columns) + levels + 1, *record.inputs.shape[1:]))
        self._signals[: len(columns)], self._signals[len(columns) : -1] = columns, 1
        if levels > 1:
            self._signals[-2] = record.time
        self.outputs = [self._linear_part(*pair) for pair in enumerate(whiteners)]
        self._counts = record.counts
        # An unstable pole multiplies the innovations by its size, unless the noise is known.
        self._growing = 2 * self._counts.max() * (record.noise is None) * (self.poles.real > 0)
        rates = np.where(self.poles.real < 0, -self.poles.real, np.inf)
        self._slowness = 2 * np.maximum(
            -np.log(np.minimum(rates * SLOW_SHARE * record.steps, 1)), 0
        )
        self.misfit = float(
            self._counts @ np.log([output.variance for output in self.outputs])
            + self._growing @ self.poles.real
            + self._slowness @ self._slowness
        )
        if np.isnan(self.misfit):
            self.misfit = np.inf

    @classmethod
    def of(cls, structure: Structure, theta: Array, record: Record, noises: Sequence[Array]) -> Fit:
        if structure.growths and record.start is not Start.FREE:
            record = record.starting(Start.FREE, structure.dead_time(theta))
        whiteners = [Whitener(*pair) for pair in zip(noises, record.used, strict=True)]
        return cls(structure, np.clip(theta, *structure.bounds(record).T), record, whiteners)

    def with_structure(self, structure: Structure, theta: Array) -> Fit:
        if structure.growths and self.record.start is not Start.FREE:
            return Fit.of(structure, theta, self.record, self.noises)
        if (
            self.record.noise is None
            and self.record.skipped > 2 * (late := structure.dead_time(theta)) + 20
        ):
            return Fit.of(structure, theta, self.record.starting(Start.FREE, late), self.noises)
        theta = np.clip(theta, *structure.bounds(self.record).T)
        return Fit(structure, theta, self.record, [output.whitener for output in self.outputs])

    def with_record(self, record: Record) -> Fit:
        return Fit.of(self.structure, self.theta, record, self.noises)

    @property
    def noises(self) -> list[Array]:
        return [output.whitener.numbers for output in self.outputs]

    @property
    def price(self) -> float:
        """Of one more unknown, by Schwarz's criterion."""
        return float(np.log(self._counts.max() + 7))

    @cached_property
    def cost(self) -> float:
        growths, outputs = self.structure.growths, len(self.outputs)
        unknowns = len(self.theta) + outputs * self.n_weights + sum(map(len, self.noises))
        unknowns += growths.count(Growth.INTEGRATOR)  # its pole is charged like any other
        cost = (
            self.misfit
            + coupling([self])
            + self.price * unknowns
            + sum(_PENALTIES[g] for g in growths)
        )
        cost += self.structure.surcharge(self.theta, self.record, self.price)
        if self.record.start is Start.FREE:  # an initial state is paid for by its own trial
            cost += outputs * (len(self.poles) + 0.5) * float(np.log(self.record.lengths + 7).sum())
        return cost

    def residuals(self, i: int) -> Array:
        """The noise of an output, shape (trials, steps), where it was read."""
        output = self.outputs[i]
        found = self.record.outputs[i] - np.einsum("k,krt->rt", output.weights, self._signals[:-1])
        if output.states is not None:
            found -= np.einsum("kr,krt->rt", output.states, self._free[0].real)
        return np.asarray(found)

    def jacobian(self, i: int, with_noise: bool, free: Any = slice(None)) -> Array:
        """How an output's innovations fall with these of θ, and then with its noise's numbers."""
        output = self.outputs[i]
        slopes = self._slopes(output.weights)[free]
        if output.states is not None:
            responses, ages = self._free
            moved = (responses * ages * output.states[..., None]).reshape(len(responses), -1)
            slopes = slopes + (self._pole_slopes[free] @ moved).real.reshape(slopes.shape)
        rows = [output.cleaned(slopes)] if len(slopes) else [output.columns[:0]]
        if with_noise:
            noise, numbers = self.residuals(i)[None], output.whitener.numbers
            here = output.whitener(noise)
            for nudged in numbers + _NUDGE * np.eye(len(numbers)):
                there = Whitener(nudged, self.record.used[i])(noise)
                rows.append((here - there).reshape(1, -1) / _NUDGE)
        return np.concatenate(rows)

    def normal_equations(self, with_noise: bool, held: Sequence[int] = ()) -> tuple[Array, Array]:
        """Half the misfit's Gauss-Newton Hessian and downhill gradient, in θ and any noises."""
        q = at = len(self.theta)
        size = q + with_noise * sum(map(len, self.noises))
        hessian, downhill = np.zeros((size, size)), np.zeros(size)
        free = [k for k in range(q) if k not in held]
        for i, output in enumerate(self.outputs):
            rows, columns = self.jacobian(i, with_noise, free), output.columns
            across = columns @ rows.T
            weight = self._counts[i] / output.freedom / output.variance
            gram = rows @ rows.T - across.T @ solved(columns @ columns.T, across)
            own = np.array([*free, *range(at, at + len(rows) - len(free))], int)
            hessian[own[:, None], own] += weight * gram
            downhill[own] += weight * (rows @ output.innovations)
            at += len(rows) - len(free)
        rates = self._pole_slopes.real
        downhill[:q] -= rates @ self._growing / 2
        if (slow := self._slowness > 0).any():
            pulls = 2 * rates[:, slow] / self.poles.real[slow]
            hessian[:q, :q] += pulls @ pulls.T
            downhill[:q] += pulls @ self._slowness[slow]
        return hessian, downhill

    def leaves_more(self, i: int) -> bool:
        """Whether the inputs' past explains clearly more of an output's innovations than chance."""
        record, output = self.record, self.outputs[i]
        ages = range(max(min(_TESTED_AGES, output.whitener.count // (4 * len(record.sources))), 1))
        past = [record.moves(j, record.least_delay + age) for j in record.sources for age in ages]
        own = [output.columns, self.jacobian(i, record.noise is None)]
        columns = np.concatenate([output.cleaned(np.array(past)), *own])
        crossed = columns @ output.innovations
        explained = crossed @ solved(columns @ columns.T, crossed) / output.variance
        return bool(explained > len(past) + 3 * np.sqrt(2 * len(past)) + 10)

    def moved(self, numbers: Array) -> Fit:
        """To other θ, and to other noises if their numbers follow."""
        q, whiteners = len(self.theta), [output.whitener for output in self.outputs]
        if len(numbers) > q:
            noises = np.split(numbers[q:], np.cumsum([len(noise) for noise in self.noises])[:-1])
            whiteners = [Whitener(*pair) for pair in zip(noises, self.record.used, strict=True)]
        return Fit(self.structure, numbers[:q], self.record, whiteners)

    @cached_property
    def _free(self) -> tuple[Any, Array]:
        """Complex signals whose real parts are the free responses, and the time in their exponent.

        That of an unstable pole is counted back from the trial's end.
        """
        record, poles = self.record, self.poles[:, None, None]
        ages = np.maximum(record.time - record.skipped, 0)
        if (poles.real > 0).any():
            ages = np.where(
                poles.real > 0, np.minimum(record.time - record.lengths[:, None], 0), ages
            )
        free = (
            np.where(poles.imag < 0, 1j, 1) * np.exp(poles * ages)
            if poles.imag.any()
            else np.exp(poles.real * ages)
        )
        return np.broadcast_to(free, (len(poles), *record.inputs.shape[1:])), ages

    def _linear_part(self, i: int, whitener: Whitener) -> Output:
        record, free = self.record, None
        if record.start is Start.FREE and len(self.poles):
            free = whitener(self._free[0].real).reshape(len(self.poles), -1)
        self._signals[-1] = record.outputs[i]
        white, states = _cleaned(whitener, free, self._signals)
        gram = white @ white.T
        weights = solved(gram[:-1, :-1], gram[:-1, -1:])[:, 0]
        innovations = white[-1] - weights @ white[:-1]
        if states is not None:
            states = (states[:, -1] - states[:, :-1] @ weights).reshape(len(self.poles), -1)
        # A coarse sensor's rounding repeats whenever the plant does, and would pass for dynamics.
        rounding = _ROUNDING + record.resolutions[i] ** 2 / 12
        known = rounding if record.noise is None else record.noise[i]
        freedom = whitener.count - (0 if states is None else states.size)
        variance = (
            innovations @ innovations / freedom + known if freedom > whitener.count / 4 else np.inf
        )
        return Output(whitener, free, white[:-1], weights, states, innovations, float(variance))


def correlations(fits: Sequence[Fit]) -> Array:
    """Of all the outputs' innovations, shrunk a little since two sensors may be copies."""
    rows = np.array(
        [output.innovations / output.variance**0.5 for f in fits for output in f.outputs]
    )
    gram = rows @ rows.T / fits[0].record.lengths.sum()
    return np.asarray(np.where(np.eye(len(gram)), 1, (1 - _SHRINKAGE) * gram))


def coupling(fits: Sequence[Fit]) -> float:
    """What the cost gains if the outputs' innovations are taken to be correlated. Without it, a
    disturbance that they share would count once for each, and pay for spurious modes."""
    if sum(len(fit.outputs) for fit in fits) == 1 or not all(fit.misfit < np.inf for fit in fits):
        return 0.0
    return float(fits[0].record.lengths.sum() * np.linalg.slogdet(correlations(fits))[1])


def joint_cost(fits: Sequence[Fit]) -> float:
    """Of fits of one output each; infinite if there are none."""
    return sum(fit.cost for fit in fits) + coupling(fits) if fits else np.inf


def descended(
    fit: Fit, steps: int, *, noise: bool = False, rival: float = np.inf, held: Sequence[int] = ()
) -> Fit:
    """Improve θ but for the `held` numbers, and with `noise` the noises too.

    It gives up early if it is not on course to come near the cost of a `rival`.
    """
    noise = noise and fit.record.noise is None
    noises = fit.noises if noise else []
    bounds = [
        fit.structure.bounds(fit.record),
        *(noise_bounds(n, fit.record.steps) for n in noises),
    ]
    (low, high), damping = np.concatenate(bounds).T, 1e-4
    for _ in range(steps if len(low) else 0):
        numbers = np.concatenate([fit.theta, *(fit.noises if noise else [])])
        hessian, downhill = fit.normal_equations(noise, held)
        open_ = np.where(downhill > 0, numbers < high, numbers > low)
        open_[list(held)] = False
        strides = np.append(
            fit.structure.strides(fit.theta), np.ones(len(numbers) - len(fit.theta))
        )[open_]
        hessian, downhill = (
            strides[:, None] * hessian[open_][:, open_] * strides,
            strides * downhill[open_],
        )
        for _ in range(8):
            # A move of more than 2 strides is a leap.
            ridge = (
                damping * np.abs(hessian.diagonal())
                + np.abs(downhill) / 4 * min(1, 1e3 * damping)
                + 0.02
            )
            move = np.linalg.solve(hessian + np.diag(ridge), downhill)
            if not move @ downhill > _SETTLED / 2:
                return fit
            tried = numbers.copy()
            tried[open_] += strides * move * min(1, 2 / np.abs(move).max())
            better = fit.moved(np.clip(tried, low, high))
            if better.misfit < fit.misfit:
                break
            damping = max(damping * 10, 1e-3)
        else:
            return fit
        gain, fit, damping = fit.misfit - better.misfit, better, damping / 10
        if gain < _SETTLED or fit.cost - 10 * gain > rival:
            break
    return fit
