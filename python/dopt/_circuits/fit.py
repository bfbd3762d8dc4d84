"""Fits the wiring and the nuisance together, in rounds over blocks of units."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.parallel import run_in_order
from dopt._base.typing import Array
from dopt._circuits.edges import EdgeInference, Findings
from dopt._circuits.factors import find_factors, no_factors
from dopt._circuits.nuisance import Nuisance
from dopt._circuits.outputs import Single
from dopt._circuits.regression import Choice, Likelihoods, Outcome, Task, refit
from dopt._circuits.rhythms import shared_rhythms
from dopt._circuits.traces import Kind, Traces
from dopt._model.model import build_model

if TYPE_CHECKING:
    from concurrent.futures import Executor

MOST_ROUNDS = 10  # by which the working sets have room for a thousand connections
_FEWEST_ROUNDS = 3  # edges get these to themselves, or factors would take what many weak ones share
_SETTLED = 0.025  # the change in the probabilities, over the number of contenders
_CONTENDING = 0.5  # changes below this probability move no call
_PROBABLE = 0.1  # from here a connection joins the working set
_FIRST_SLOTS = 4  # that a working set gains at once, beyond doubling
_COVARIANCE_ROOM = 8e6  # numbers, as in the core
_TASK_ROOM = 3e4  # pairs of a unit and a regressor
_TASK_WORK = 2e7  # the same, times the rows
_PAIRS_TO_LEARN_FROM = 50_000  # a sample that fixes the prior's few numbers
_LEARNING_STEPS = 6  # of the prior in each round, which are cheap beside a refit
_CHANCE_DEVIATIONS = 3  # passed by chance about once in 700 fits
_UNFOUND_EDGES = 16  # over the rows: the excess from detours by edges too weak to be found yet
# on the mean square: the few strong detours are those that pass for edges
_TREND = 3  # the first two degrees' share of the drift over the others', for bleaching


class _Pairs(NamedTuple):
    """Connections of one kind, one a row."""

    units: NDArray[np.intp]
    sources: NDArray[np.intp]
    precision: Array
    shift: Array

    def tempered(self, inflation: float) -> _Pairs:
        return self._replace(precision=self.precision / inflation, shift=self.shift / inflation)


class WiringFit:
    """Arrays of connections are (units, units + inputs)."""

    # On the mean square of the older past's weights: the few strong detours pass for edges.
    older_margin = 12.0
    # On the variance of the evidence: for the estimated noise and prior, and in their place where
    # the nuisance can be removed only in part. Tuned to 4 to 7 % of false calls at 5 %.
    margin, partial_margin, most_for_tails = 1.05, 1.15, 1.3

    def __init__(self, traces: Traces, drives: Single, stated: Array, signs: Array) -> None:
        d = traces.model.n_units
        self._traces, self._drives, self._stated = traces, drives, stated
        self._wiring = core.Wiring(build_model(traces.model), stated, signs)
        self._residuals = np.zeros(drives.shape, np.float32)
        self._noise = np.ones(d)
        self._pairs: list[list[_Pairs]] = []  # by block and kind
        self.probability = (stated == 1).astype(float)
        self.inflation = [1.0] * len(traces.kinds)
        self.kurtosis = np.zeros(d)
        self.crowded = np.zeros(d, bool)
        self._effects = np.zeros(stated.shape)
        lights = (
            d + self.probability[:, d:].argmax(axis=1)
            if traces.model.n_inputs
            else np.zeros(d, np.intp)
        )
        rhythms = shared_rhythms(
            *np.split(traces.lagged(slice(None), 0, slice(0, len(traces.used))), [d])
        )
        self.nuisance = Nuisance(traces, rhythms, no_factors(self._residuals), lights, 0)

    def run(self, executor: Executor | None, advance: Callable[[int], None]) -> EdgeInference:
        """`advance` is told the units that are done, in each of at most MOST_ROUNDS rounds."""
        slots = 0
        for done in range(1, MOST_ROUNDS + 1):
            before, used = self._contenders(), self.nuisance
            outcomes = self._refit(slots, executor, advance)
            self._learn_prior()
            self._infer()
            after = self._contenders()
            moved = sum(abs(after.get(k, 0) - before.get(k, 0)) for k in {*before, *after})
            settled = moved < _SETTLED * (len(after) + 10)
            self._learn_nuisance(outcomes, with_factors=done >= _FEWEST_ROUNDS)
            if settled and done >= _FEWEST_ROUNDS and used.terms == self.nuisance.terms:
                break
            # Sources that are alike all look probable until one of them is in.
            slots = 2 * slots + _FIRST_SLOTS
        advance((MOST_ROUNDS - done) * len(self._noise))
        return self._conclusion(used, outcomes)

    def _contenders(self) -> dict[int, float]:
        """By how much each connection in doubt is probable enough to matter."""
        places = np.flatnonzero(self.probability > _CONTENDING)
        places = places[self._stated.flat[places] != 1]
        return dict(zip(places.tolist(), self.probability.flat[places] - _CONTENDING, strict=True))

    def _conclusion(self, nuisance: Nuisance, outcomes: list[Outcome]) -> EdgeInference:
        """The evidence is discounted once more, as what inflates it has heavier tails than the
        normal that was fitted to it."""
        traces, terms = self._traces, nuisance.terms
        squares = np.vstack([o.nuisance_means**2 / o.nuisance_variances for o in outcomes]).sum(
            axis=0
        )
        clear = squares > _clear_sum_of_squares(len(self._noise))
        # A slow factor shows at every degree of the drift, and bleaching at the first two.
        n_factors, by_degree = len(nuisance.factors.scores), squares[terms.drift]
        is_trend = bool(by_degree[:2].sum() > _TREND * by_degree[2:].sum())
        findings = Findings(
            steps=int(traces.used.sum()),
            drift=bool(clear[terms.drift].any()) and (n_factors == 0 or is_trend),
            periods=tuple(1 / nuisance.rhythms),
            factors=n_factors,
            unrecorded=nuisance.older_variance > 0,
            own_memory=bool(clear[terms.own_past].any()),
            curvature=bool(clear[terms.curvature].any()),
            inflation=max(self.inflation),
            kurtosis=traces.outputs.typical_kurtosis(self.kurtosis),
        )
        margin = self.partial_margin if findings.unrecorded or findings.own_memory else self.margin
        weights, deviations = np.zeros((2, len(self._noise), traces.model.n_regressors))
        for block in self._pairs:
            for kind, pairs, inflation in zip(traces.kinds, block, self.inflation, strict=True):
                discounted = pairs.tempered(
                    margin * inflation * min(inflation, self.most_for_tails)
                )
                p, means, variances = self._wiring.infer(*discounted)
                self.probability[pairs.units, pairs.sources] = p
                scales = (traces.outputs.scales[pairs.units] / traces.source_scales[pairs.sources])[
                    :, None
                ]
                where = pairs.units[:, None], kind.columns.T[pairs.sources - kind.first]
                weights[where], deviations[where] = scales * means, scales * np.sqrt(variances)
        given = np.isin(self._stated, (0, 1))
        probability = np.where(given, self._stated, self.probability)
        return EdgeInference(probability, given, weights, deviations, self.crowded, findings)

    def _blocks(self) -> Iterator[slice]:
        """They depend on the problem alone, so that any executor gives the same answer."""
        d, rows = self._drives.shape
        width = sum(
            (self._stated[:, kind.channels] != 0).sum(axis=1).max() * len(kind.ages)
            for kind in self._traces.kinds
        )
        size = max(min(_TASK_ROOM, _TASK_WORK / rows) / max(width, 1), min(8, d / 2))
        edges = np.linspace(0, d, int(np.ceil(d / max(size, 1))) + 1).astype(int).tolist()
        return map(slice, edges[:-1], edges[1:])

    def _choice(self, units: slice, kind: Kind, most: int) -> Choice:
        """Known connections, and as many of the most probable as some unit of the block needs."""
        sources = kind.first + np.flatnonzero((self._stated[units, kind.channels] != 0).any(axis=0))
        stated, p = self._stated[units][:, sources], self.probability[units][:, sources]
        room = max(
            int(np.sqrt(_COVARIANCE_ROOM / len(self._noise))) // len(kind.ages), _FIRST_SLOTS
        )
        wanted = np.count_nonzero((p > _PROBABLE) & (stated != 1), axis=1)
        self.crowded[units] |= np.count_nonzero((p > 0.9) & (stated != 1), axis=1) > room
        count = (np.count_nonzero(stated == 1, axis=1) + np.minimum(wanted, min(most, room))).max()
        priority = -(p + (stated == 1))
        chosen = (
            np.argpartition(priority, count - 1, axis=1)[:, :count]
            if count
            else priority[:, :0].astype(np.intp)
        )
        chosen = np.take_along_axis(
            chosen, np.take_along_axis(priority, chosen, 1).argsort(axis=1), 1
        )
        return Choice(sources, chosen, np.take_along_axis(p, chosen, 1))

    def _refit(
        self, slots: int, executor: Executor | None, advance: Callable[[int], None]
    ) -> list[Outcome]:
        self.crowded[:] = False
        wiring = self._wiring.state()
        stride = self._stated.size // (2 * _PAIRS_TO_LEARN_FROM) // len(self._traces.kinds) + 1
        tasks = [
            Task(
                units,
                [self._choice(units, kind, slots) for kind in self._traces.kinds],
                self._drives[units],
                self._noise[units],
                self.inflation,
                wiring,
                k % stride == 0,
            )
            for k, units in enumerate(self._blocks())
        ]
        if executor is None:
            work: Iterator[Outcome] = (refit(self.nuisance, task, self._wiring) for task in tasks)
        else:
            work = run_in_order(executor, refit, ((self.nuisance, task) for task in tasks))
        outcomes, self._pairs = [], []
        for task, outcome in zip(tasks, work, strict=True):
            units = task.units  # no other task reads these units' rows
            self._drives[units], self._residuals[units] = outcome.drives, outcome.residuals
            self._noise[units], self.kurtosis[units] = outcome.noise, outcome.kurtosis
            self._pairs.append(
                [
                    self._possible(units, *each)
                    for each in zip(task.choices, outcome.likelihoods, strict=True)
                ]
            )
            outcomes.append(
                outcome._replace(likelihoods=[], drives=self._drives, residuals=self._residuals)
            )
            advance(units.stop - units.start)
        return outcomes

    def _possible(self, units: slice, choice: Choice, found: Likelihoods) -> _Pairs:
        kept = np.flatnonzero(self._stated[units][:, choice.sources] != 0)
        rows, places = np.divmod(kept, max(len(choice.sources), 1))
        lags = found.shift.shape[-1]
        precision, shift = found.precision.reshape(-1, lags**2), found.shift.reshape(-1, lags)
        return _Pairs(units.start + rows, choice.sources[places], precision[kept], shift[kept])

    def _learn_prior(self) -> None:
        """The density and size of connections, and how widely the absent ones scatter."""
        total = sum(len(pairs.units) for block in self._pairs for pairs in block)
        sample = self._pairs[:: total // _PAIRS_TO_LEARN_FROM + 1]
        by_kind = [
            _Pairs(*map(np.concatenate, zip(*blocks, strict=True)))
            for blocks in zip(*sample, strict=True)
        ]
        for _ in range(_LEARNING_STEPS):
            self.inflation = [
                self.null_variance(pairs, 1 - self._wiring.tally(*pairs.tempered(inflation)))
                for pairs, inflation in zip(by_kind, self.inflation, strict=True)
            ]
            if self._wiring.learn() < 0.02:
                break

    def null_variance(self, pairs: _Pairs, absent: Array) -> float:
        """Efron's empirical null: the mean squared z-score of absent connections, less chance."""
        informed = pairs.precision[:, 0] > 1
        squares, absent = (
            pairs.shift[informed, 0] ** 2 / pairs.precision[informed, 0],
            absent[informed],
        )
        count = max(absent.sum(), 1e-3)
        return float(max(absent @ squares / count - np.sqrt(2 / count), 1))

    def _infer(self) -> None:
        for block in self._pairs:
            for kind, pairs, inflation in zip(
                self._traces.kinds, block, self.inflation, strict=True
            ):
                p, means, _ = self._wiring.infer(*pairs.tempered(inflation))
                self.probability[pairs.units, pairs.sources] = p
                if kind.first > 0:  # only the inputs' are needed
                    self._effects[pairs.units, pairs.sources] = p * np.abs(means).sum(axis=1)

    def _learn_nuisance(self, outcomes: list[Outcome], with_factors: bool) -> None:
        means = np.vstack([outcome.nuisance_means for outcome in outcomes])
        variances = np.vstack([outcome.nuisance_variances for outcome in outcomes])
        d, older = len(means), [outcome.older for outcome in outcomes]
        lights = self.nuisance.lights
        if self._traces.model.n_inputs:
            lights = d + self._effects[:, d:].argmax(axis=1)
        self.nuisance = replace(
            self.nuisance.with_strengths(means, variances),
            factors=find_factors(self._residuals) if with_factors else self.nuisance.factors,
            lights=lights,
            older_variance=self.older_margin * _older_variance(older, self._traces.used.sum()),
        )


def _clear_sum_of_squares(count: int) -> float:
    """Of this many standard normals; chance exceeds it less than once in 3,000 times. Edges that
    are not yet found add a little for every unit, so it is at least twice the expected sum."""
    return float(count + max(2 * np.sqrt(8 * count) + 16, count))


def _older_variance(found: list[Likelihoods], rows: int) -> float:
    """By the method of moments, if the squared z-scores are clearly above 1."""
    precision, shift = (
        np.concatenate([part.ravel() for part in parts]) for parts in zip(*found, strict=True)
    )
    informed = precision > 1
    if not (count := np.count_nonzero(informed)):
        return 0.0
    excess = np.mean(shift[informed] ** 2 / precision[informed]) - 1
    clear = excess > _CHANCE_DEVIATIONS * np.sqrt(2 / count) + _UNFOUND_EDGES / rows
    return float(excess / precision[informed].mean()) if clear else 0.0
