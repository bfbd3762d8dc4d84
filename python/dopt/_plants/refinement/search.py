"""Chooses between paths and shared states, and keeps the rivals that the data do not rule out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._plants.refinement.fit import Fit, coupling, descended, joint_cost
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.noise import DRIFTING, WHITE
from dopt._plants.refinement.path_search import PathSearch, with_whole_dead_times
from dopt._plants.refinement.paths import Paths
from dopt._plants.refinement.record import Record, Start
from dopt._plants.refinement.settling import PLAUSIBLE_EXCESS, settled
from dopt._plants.refinement.shared import Shared
from dopt._plants.refinement.shared_search import ladder, without_direct
from dopt._plants.refinement.spikes import screened

_MOST_PATHS = 64  # beyond, searching each would take minutes
_PATIENCE = 3  # orders that are tried beyond the best so far


class Choice(NamedTuple):
    """Either list holds one fit of each output, or fits of all the outputs at once."""

    estimate: list[Fit]
    paths: list[list[Fit]]  # for each output, best first
    shared: list[Fit]
    lacking: NDArray[np.bool_]  # the outputs of which the inputs explain more than the best does


def modes_of(fits: list[Fit]) -> Modes:
    parts = []
    for fit in fits:
        weights = np.array([output.weights[: fit.n_weights] for output in fit.outputs])
        parts.append(fit.structure.modes(fit.theta, weights, len(fit.record.inputs)))
    return Modes.stacked(parts)


@dataclass(frozen=True, eq=False)
class Search:
    record: Record
    impulse: Array  # the long model's, on the record's scales: (steps, outputs, inputs)
    longest_delay: int  # the longest dead time to look for
    unstable: float | None  # the rate of an unstable pole that the long model has
    advance: Callable[[], None]  # after each output's paths, and each order

    def best(self, order: int | None) -> Choice:
        paths = self._paths()
        leaders = [fits[0] for fits in paths]
        shared = self._shared(leaders)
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
        if order is not None:
            estimate = self._of_order(order, estimate)
        return Choice(estimate, paths, shared, np.array(lacking))

    def _paths(self) -> list[list[Fit]]:
        outputs = range(len(self.record.outputs))
        if len(outputs) * len(self.record.sources) > _MOST_PATHS:
            return []
        search = PathSearch(self.record, self.longest_delay, self.unstable)
        return [search.fits(i, self.advance) for i in outputs]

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
        margin = PLAUSIBLE_EXCESS + fits[0].price * len(self.record.outputs) * len(
            self.record.sources
        )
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
        the paths could have left to explain."""
        enough = paths and not any(fit.leaves_more(0) for fit in paths)
        ceiling = sum(fit.cost - fit.misfit for fit in paths) if enough else np.inf
        step = empty.price * (len(empty.outputs) + len(self.record.sources))
        costs = []
        for order, fit in enumerate(ladder(empty, self.impulse, noise=True), 1):
            self.advance()
            yield fit
            costs.append(fit.cost)
            if (
                order > np.argmin(costs) + _PATIENCE
                or fit.cost - fit.misfit - coupling([fit]) + step / 2 > ceiling
            ):
                return

    def _of_order(self, order: int, best: list[Fit]) -> list[Fit]:
        """The noise stays that of the best fit, or it would take up what a low order misses."""
        held = max(self.record.least_delay - 1, 0) * len(self.record.sources)
        if len(modes_of(best).state_space()[0]) == order + held:
            return best
        for fit in islice(ladder(self._empty(best), self.impulse, noise=False), order):  # noqa: B007
            self.advance()
        return [without_direct(fit)]
