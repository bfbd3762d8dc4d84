"""A structure fitted to a record, and what it costs. The core's plant_fit.hpp has the method."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._plants.refinement.noise import noise_bounds
from dopt._plants.refinement.record import Record, Start
from dopt._plants.refinement.structure import Growth, Structure

SLOW_SHARE = core.slow_share  # of a trial, beyond which a time constant has a cost
_PENALTIES = {Growth.INTEGRATOR: 12, Growth.UNSTABLE: 28}  # in -2 ln p: the data must insist
_TESTED_AGES = 40  # of the inputs, against which the residuals are tested
_SHRINKAGE = 0.1  # of the outputs' correlation, which keeps it invertible
_RIDGE = 1e-12  # relative, so that rounding leaves no system singular


def solved(gram: Array, right: Array) -> Array:
    """Least squares from normal equations, which may be stacked, or singular."""
    diagonal = np.einsum("...ii->...i", gram := gram.copy())
    diagonal += _RIDGE * diagonal + 1e-150
    return np.asarray(np.linalg.solve(gram, right))


class Fit:
    """A structure at given θ and noises, with the best linear part. Its signals are flat."""

    def __init__(self, structure: Structure, record: Record, compiled: core.PlantFit) -> None:
        self.structure, self.record, self.compiled = structure, record, compiled
        self.theta, self.misfit = compiled.numbers(False), compiled.misfit()
        self.n_weights = compiled.n_weights()
        self.outputs = [compiled.output(i) for i in range(len(record.outputs))]

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit.of, (self.structure, self.theta, self.record, self.noises)

    @classmethod
    def of(cls, structure: Structure, theta: Array, record: Record, noises: Sequence[Array]) -> Fit:
        if structure.growths and record.start is not Start.FREE:
            record = record.starting(Start.FREE, structure.dead_time(theta))
        whiteners = [core.Whitener(*pair) for pair in zip(noises, record.used, strict=True)]
        return _within_bounds(structure, theta, record, whiteners)

    def with_structure(self, structure: Structure, theta: Array) -> Fit:
        record, late = self.record, structure.dead_time(theta)
        if structure.growths and record.start is not Start.FREE:
            return Fit.of(structure, theta, record, self.noises)
        if record.noise is None and record.skipped > 2 * late + 20:
            return Fit.of(structure, theta, record.starting(Start.FREE, late), self.noises)
        return _within_bounds(structure, theta, record, [one.whitener for one in self.outputs])

    def with_record(self, record: Record) -> Fit:
        return Fit.of(self.structure, self.theta, record, self.noises)

    def moved(self, numbers: Array) -> Fit:
        """To other θ, and to other noises if their numbers follow."""
        return Fit(self.structure, self.record, self.compiled.moved(numbers))

    @cached_property
    def noises(self) -> list[Array]:
        return [output.whitener.numbers() for output in self.outputs]

    @property
    def price(self) -> float:
        return self.record.price

    @cached_property
    def cost(self) -> float:
        """-2 ln p, of the structure and the record together."""
        growths, outputs, record = self.structure.growths, len(self.outputs), self.record
        unknowns = len(self.theta) + outputs * self.n_weights + sum(map(len, self.noises))
        unknowns += growths.count(Growth.INTEGRATOR)  # its pole is charged like any other
        cost = self.misfit + coupling([self]) + self.price * unknowns
        cost += sum(_PENALTIES[growth] for growth in growths)
        cost += self.structure.surcharge(self.theta, record, self.price)
        if record.start is Start.FREE:  # an initial state is paid for by its own trial
            states = outputs * (self.compiled.n_poles() + 0.5)
            cost += states * float(np.log(record.lengths + 7).sum())
        return cost

    def residuals(self, i: int) -> Array:
        """The noise of an output, shape (trials, steps), where it was read."""
        return self.outputs[i].residuals.reshape(self.record.outputs.shape[1:])

    def jacobian(self, i: int, with_noise: bool) -> Array:
        """How an output's innovations fall with θ, and then with its noise's numbers."""
        return self.compiled.jacobian(i, with_noise)

    def cleaned(self, i: int, signals: Array) -> Array:
        """Whitened for an output, less what initial states explain."""
        return self.outputs[i].cleaned(signals.reshape(-1, self.record.inputs[0].size))

    def leaves_more(self, i: int) -> bool:
        """Whether the inputs' past explains clearly more of an output's innovations than chance."""
        return self._leave_more[i]

    @cached_property
    def _leave_more(self) -> list[bool]:
        record, found = self.record, []
        for i, output in enumerate(self.outputs):
            most = output.whitener.count() // (4 * len(record.sources))
            ages = record.least_delay + np.arange(np.clip(most, 1, _TESTED_AGES))
            past = np.array([record.moves(j, age) for j in record.sources for age in ages])
            own = [output.columns, self.jacobian(i, record.noise is None)]
            columns = np.concatenate([self.cleaned(i, past), *own])
            crossed = columns @ output.innovations
            explained = crossed @ solved(columns @ columns.T, crossed) / output.variance
            found.append(bool(explained > len(past) + 3 * np.sqrt(2 * len(past)) + 10))
        return found


def _within_bounds(
    structure: Structure, theta: Array, record: Record, whiteners: list[core.Whitener]
) -> Fit:
    low, high = structure.bounds(record).T
    compiled = structure.compiled(np.minimum(np.maximum(theta, low), high), record)
    return Fit(structure, record, compiled.fit(whiteners))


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
    noises = fit.noises if noise and fit.record.noise is None else []
    bounds = np.concatenate(
        [fit.structure.bounds(fit.record), *(noise_bounds(n, fit.record.steps) for n in noises)]
    )
    if rival < np.inf:
        rival -= fit.cost - fit.misfit
    return Fit(fit.structure, fit.record, fit.compiled.descended(bounds, held, steps, rival))
