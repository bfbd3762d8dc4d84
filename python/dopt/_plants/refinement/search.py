"""Chooses between paths and shared states, and keeps the rivals that the data do not rule out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.alerts import warn
from dopt._base.parallel import run_in_order
from dopt._plants.refinement.autoregression import autoregression
from dopt._plants.refinement.fit import Fit, coupling, descended, joint_cost
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.noise import DRIFTING, WHITE
from dopt._plants.refinement.path_search import PathSearch, with_whole_dead_times
from dopt._plants.refinement.paths import Paths
from dopt._plants.refinement.record import Record, Start
from dopt._plants.refinement.reduction import reduced
from dopt._plants.refinement.settling import PLAUSIBLE_EXCESS, settled
from dopt._plants.refinement.shared import Shared
from dopt._plants.refinement.shared_search import ladder, without_direct
from dopt._plants.refinement.spikes import screened

_MOST_PATHS = 64  # beyond, searching each would take minutes
_MOST_REFITTED = 3  # rivals that go on from a reduced record to the whole
_PATIENCE = 3  # orders that are tried beyond the best so far


class Choice(NamedTuple):
    """Either list holds one fit of each output, or fits of all the outputs at once."""

    estimate: list[Fit]
    best: list[Fit]  # the same, unless an order was asked for
    paths: list[list[Fit]]  # for each output, best first
    shared: list[Fit]
    lacking: NDArray[np.bool_]  # the outputs of which the inputs explain more than the best does


def modes_of(fits: list[Fit]) -> Modes:
    parts = []
    for fit in fits:
        weights = np.array([output.weights[: fit.n_weights] for output in fit.outputs])
        parts.append(fit.structure.modes(fit.theta, weights, len(fit.record.inputs)))
    return Modes.stacked(parts)


def _margin(fit: Fit) -> float:
    """By which shared states may trail before they are finished."""
    return PLAUSIBLE_EXCESS + fit.price * len(fit.outputs) * len(fit.record.sources)


@dataclass(frozen=True, eq=False)
class Search:
    record: Record
    advance: Callable[[], None]  # after each output's paths, and each order
    start: Choice | None = None
    executor: Executor | None = None

    def best(self, order: int | None, by_path: bool) -> Choice:
        """With `by_path`, an order of 1 or 2 is that of each path."""
        short, factor = reduced(self.record, may_average=self._has_paths)
        search = self if short is self.record else replace(self, record=short, start=None)
        paths, shared = search.candidates(with_shared=factor == 1)
        if search is not self:
            paths = [self._whole(fits, self.record.only(i), factor) for i, fits in enumerate(paths)]
            shared = self._whole(shared, self.record, 1) if shared else []
        leaders = [fits[0] for fits in paths]
        if shared and paths and (shared[0].record.kept != self._joined(leaders).kept).any():
            # Costs compare only on the same readings.
            records = (
                replace(f.record, spikes=shared[0].record.only(i).spikes)
                for i, f in enumerate(leaders)
            )
            paths = [
                [descended(f.with_record(r), 5)] for f, r in zip(leaders, records, strict=True)
            ]
            leaders = [fits[0] for fits in paths]
        if not shared or joint_cost(leaders) < shared[0].cost:
            estimate = [with_whole_dead_times(fit) for fit in leaders]
        else:
            estimate = shared[:1]
        lacking = [fit.leaves_more(i) for fit in estimate for i in range(len(fit.outputs))]
        wanted = estimate if order is None else self._of_order(order, estimate, leaders, by_path)
        return Choice(wanted, estimate, paths, shared, np.array(lacking))

    def candidates(self, with_shared: bool) -> tuple[list[list[Fit]], list[Fit]]:
        outputs = range(len(self.record.outputs) * self._has_paths)
        earlier = [fits[0] for fits in self.start.paths] if self.start else []
        tasks = [(i, earlier[i] if earlier else None) for i in outputs]
        if self.executor is None:
            paths = [self._path_search.fits(*task, self.advance) for task in tasks]
        else:
            paths = []
            for fits in run_in_order(self.executor, self._path_search.fits, tasks):
                paths.append(fits)
                self.advance()
        return paths, self._shared([fits[0] for fits in paths]) if with_shared else []

    @property
    def _has_paths(self) -> bool:
        return len(self.record.outputs) * len(self.record.sources) <= _MOST_PATHS

    @cached_property
    def _path_search(self) -> PathSearch:
        """An unstable pole can belong to one path only, or no controller could reach it."""
        is_single = len(self.record.outputs) == len(self.record.inputs) == 1
        pole = autoregression(self.record).slowest_pole if is_single else 0j
        return PathSearch(
            self.record, np.log(pole.real) if pole.real > 1 and not pole.imag else None
        )

    def _whole(self, fits: list[Fit], record: Record, factor: int) -> list[Fit]:
        """The best of a reduced record's fits, fitted to all the steps."""
        found: list[Fit] = []
        for fit in fits[:_MOST_REFITTED]:
            structure, theta, noises = fit.structure, fit.theta, fit.noises
            if factor > 1 and isinstance(structure, Paths):
                theta = structure.finer(theta, factor)
                noises = [noise[:2] - np.log([factor, factor**2]) for noise in noises]
            if found:
                found.append(descended(found[0].with_structure(structure, theta), 5))
            else:
                whole = record.starting(fit.record.start, structure.dead_time(theta))
                found.append(
                    settled(
                        screened(descended(Fit.of(structure, theta, whole, noises), 20, noise=True))
                    )
                )
            self.advance()
        return sorted(found, key=lambda fit: fit.cost)

    def _joined(self, fits: list[Fit]) -> Record:
        """The record of all outputs, with the spikes and the start that these fits found."""
        spikes = np.concatenate([fit.record.read & ~fit.record.kept for fit in fits])
        starts = {fit.record.start for fit in fits}
        start = starts.pop() if len(starts) == 1 else Start.FREE
        return replace(self.record, spikes=spikes).starting(start, self.record.least_delay)

    def _empty(self, fits: list[Fit], delays: tuple[int, ...] | None = None) -> Fit:
        """Shared states of order zero, with the noises of these fits."""
        record, sources = self.record, tuple(self.record.sources)
        least = (record.least_delay,) * len(sources)
        structure = Shared(
            (), sources, delays or least, direct=any(delays or ()) or not record.least_delay
        )
        if fits:
            noises = [noise for fit in fits for noise in fit.noises]
            record = self._joined(fits)
            record = record.starting(record.start, max(structure.delays))
        elif record.noise is None:
            noises, record = (
                [DRIFTING] * len(record.outputs),
                record.starting(Start.FREE, max(least)),
            )
        else:
            noises = [WHITE] * len(record.outputs)
        return Fit.of(structure, np.zeros(0), record, noises)

    def _shared(self, paths: list[Fit]) -> list[Fit]:
        """The orders that can rival the paths, best first."""
        rival = joint_cost(paths)
        fits = list(self._climb(self._empty(paths), paths))
        if (delays := self._delays(paths)) and max(delays) > self.record.least_delay + 1:
            fits += self._climb(self._empty(paths, delays), paths)
        fits.sort(key=lambda fit: fit.cost)
        margin = _margin(fits[0])
        if fits[0].cost > rival + margin:
            return []
        best = settled(screened(without_direct(fits[0])))
        others = [
            without_direct(descended(best.with_structure(fit.structure, fit.theta), 5))
            for fit in fits[1:3]
            if fit.cost < fits[0].cost + margin
        ]
        return sorted([best, *others], key=lambda fit: fit.cost)

    def _delays(self, paths: list[Fit]) -> tuple[int, ...]:
        """The whole steps before each input reaches any output."""
        found: dict[int, list[int]] = {}
        for fit in paths:
            assert isinstance(fit.structure, Paths)
            for path, theta, _ in fit.structure.parts(fit.theta):
                found.setdefault(path.source, []).append(int(theta[0]))
        return tuple(min(found.get(j, [self.record.least_delay])) for j in self.record.sources)

    def _climb(self, empty: Fit, paths: list[Fit]) -> Iterator[Fit]:
        """Ever higher orders, until they stop improving, or their unknowns alone cost more than
        the paths could have left to explain, or they are not on course to rival those."""
        enough = paths and not any(fit.leaves_more(0) for fit in paths)
        ceiling = sum(fit.cost - fit.misfit for fit in paths) if enough else np.inf
        step = empty.price * (len(empty.outputs) + len(self.record.sources))
        costs, rival = [], joint_cost(paths) + _margin(empty) if enough else np.inf
        for order, fit in enumerate(ladder(empty, noise=True), 1):
            self.advance()
            yield fit
            costs.append(fit.cost)
            left = (ceiling - fit.cost + fit.misfit + coupling([fit])) / step
            is_behind = order > _PATIENCE and min(costs) + left * np.diff(costs)[-2:].min() > rival
            if order > np.argmin(costs) + _PATIENCE or left < 0.5 or is_behind:
                return

    def _of_order(self, order: int, best: list[Fit], paths: list[Fit], by_path: bool) -> list[Fit]:
        """The noise stays that of the best fit, or it would take up what a low order misses."""
        is_late = max(self._delays(paths)) > self.record.least_delay
        is_single = len(paths) == len(self.record.sources) == 1
        if order <= 2 and paths and (by_path or (is_single and is_late)):
            return [with_whole_dead_times(self._path_search.of_order(fit, order)) for fit in paths]
        if is_late and order <= 2:
            warn(
                f"Shared states of order={order} drop the dead times. fit_plant keeps them; pass "
                "it an experiment's inputs[1:] and responses[:-1]."
            )
        held = max(self.record.least_delay - 1, 0) * len(self.record.sources)
        if len(modes_of(best).state_space()[0]) == order + held:
            return best
        for fit in islice(ladder(self._empty(best), noise=False), order):  # noqa: B007
            self.advance()
        return [without_direct(fit)]
