"""Chooses the paths to one output: their dead times by a scan, their shapes by a local search."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.fit import SLOW_SHARE, Fit, descended
from dopt._plants.refinement.noise import DRIFTING, WHITE
from dopt._plants.refinement.paths import Path, Paths, path_with
from dopt._plants.refinement.record import Record
from dopt._plants.refinement.settling import PLAUSIBLE_EXCESS, settled
from dopt._plants.refinement.spikes import screened
from dopt._plants.refinement.structure import Growth

_MOST_POLES = 5  # of one path; more are left to shared states
_DAMPINGS = (0.15, 0.45, 0.9, 1.6)  # to start from: ringing, up to two distinct lags
_SWEEPS = 4  # over the paths, should their choices keep changing

Guess = tuple[Path, Array]


class Atom(NamedTuple):
    path: Path
    theta: Array
    columns: Array


class PathSearch:
    """For the outputs of one record, which share the scan's filtered inputs."""

    def __init__(self, record: Record, longest_delay: int, unstable: float | None) -> None:
        """Dead times are scanned up to `longest_delay`. `unstable` is a pole that may be there."""
        self._record, self._unstable = record, unstable
        self._delays = np.arange(min(longest_delay, record.steps // 3) + 1)
        self._atoms = cache(self._filtered_input)

    def fits(self, output: int, advance: Callable[[], None]) -> list[Fit]:
        """The best fit first, and then the plausible ones that differ from it in one path."""
        record = self._record.only(output)
        fit = Fit.of(Paths(), np.zeros(0), record, [DRIFTING if record.noise is None else WHITE])
        for source in record.sources * min(len(record.sources), 2):
            guesses = [g for g in self._scanned(fit, source) if g[0].order == 1 or self._unstable]
            fits = [descended(_with_path(fit, source, guess), 4, noise=True) for guess in guesses]
            fit = min(fits, key=lambda fit: fit.cost)
        fit = settled(screened(fit), colours=False)

        others: dict[int, list[Guess | None]] = {}
        stale = list(record.sources)
        for _ in range(_SWEEPS * len(stale)):
            source, before = stale.pop(0), fit.cost
            fit, *rest = self._alternatives(fit, source)
            advance()
            others[source] = [_guess(other, source) for other in rest]
            if fit.cost < before - fit.price:
                stale += [other for other in record.sources if other not in (*stale, source)]
            if not stale:
                before = fit.cost
                fit = settled(screened(fit))
                if abs(fit.cost - before) < 3 * fit.price:
                    break
                stale = list(record.sources)
            else:
                fit = descended(fit, 5, noise=True)
        rivals = [
            descended(_with_path(fit, source, guess), 3)
            for source, guesses in others.items()
            for guess in guesses
        ]
        return sorted([fit, *rivals], key=lambda fit: fit.cost)

    def _alternatives(self, fit: Fit, source: int) -> list[Fit]:
        """The best fit of each shape that was tried for this path, if plausible, best first."""
        best = {_shape(fit, source): fit}

        def attempt(guess: Guess | None) -> None:
            rival = min(other.cost for other in best.values()) + PLAUSIBLE_EXCESS
            tried = descended(_with_path(fit, source, guess), 15, rival=rival)
            shape = guess and guess[0]
            if tried.cost < rival and (shape not in best or tried.cost < best[shape].cost):
                best[shape] = tried

        attempt(None)
        for guess in self._scanned(fit, source):
            attempt(guess)
        expanded: set[Path | None] = {None}
        while (shape := min(best, key=lambda shape: best[shape].cost)) not in expanded:
            expanded.add(shape)
            for guess in _neighbours(_guess(best[shape], source), fit.record):
                if guess[0] not in expanded:
                    attempt(guess)
        fits = sorted(best.values(), key=lambda fit: fit.cost)
        return [fit for fit in fits if fit.cost < fits[0].cost + PLAUSIBLE_EXCESS]

    def _filtered_input(self, source: int) -> list[Atom]:
        record = self._record
        slowest = min(3 / record.steps, 0.1)
        grid: list[list[complex]] = [[-rate] for rate in np.geomspace(slowest, 3, 12)]
        for omega in np.geomspace(3 * slowest, 2, 12):
            grid += [list(np.roots([1, 2 * zeta * omega, omega**2])) for zeta in _DAMPINGS]
        if (rate := self._unstable) is not None:
            grid.append([rate])
            grid += [[rate, -rate * times] for times in (0.3, 1, 3, 10)]
        guesses = [path_with(source, poles, len(poles) - 1, record.least_delay) for poles in grid]
        return [Atom(path, theta, path.columns(theta, record)[0]) for path, theta in guesses]

    def _scanned(self, fit: Fit, source: int) -> list[Guess]:
        """For each simple shape, the poles and the dead time on a grid that explain most of what
        the other paths leave. Whitening is taken to commute with a delay."""
        output, atoms, record = fit.outputs[0], self._atoms(source), fit.record
        left = output.innovations.copy()
        for path, _, place in _parts(fit):
            if path.source == source:
                left += output.weights[place] @ output.columns[place]
        columns = output.cleaned(np.concatenate([atom.columns for atom in atoms]))
        if record.has_offset:
            level = output.columns[fit.n_weights]
            level = level / (np.linalg.norm(level) + 1e-9)
            columns, left = columns - np.outer(columns @ level, level), left - left @ level * level
        padded = np.pad(left.reshape(-1, record.steps), ((0, 0), (0, len(self._delays))))
        early = np.array([padded[:, k : k + record.steps].ravel() for k in self._delays])
        # An atom's second column, if it has one, is made orthogonal to its first.
        counts = np.array([len(atom.columns) for atom in atoms])
        firsts = counts.cumsum() - counts
        seconds = firsts[counts > 1] + 1
        columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-100
        overlaps = np.sum(columns[seconds] * columns[seconds - 1], axis=1, keepdims=True)
        crossed = columns @ early.T
        gains = crossed**2
        rest = (crossed[seconds] - overlaps * crossed[seconds - 1]) ** 2 / (1 + 1e-9 - overlaps**2)
        gains[seconds] = gains[seconds - 1] + rest
        entries = [(atom, zeros) for atom in atoms for zeros in range(len(atom.columns))]
        found: dict[Path, Array] = {}
        for k in np.argsort(-gains.max(axis=1)):
            atom, zeros = entries[k]
            if (shape := atom.path._replace(zeros=zeros)) not in found:
                found[shape] = atom.theta.copy()
                found[shape][0] += gains[k].argmax() + 0.01  # off the kink at a whole step
        return list(found.items())


def _neighbours(guess: Guess | None, record: Record) -> Iterator[Guess]:
    """Starts for the shapes with a pole or a zero more or fewer."""
    if guess is None:
        return
    path, theta = guess
    poles = sorted(path.poles(theta)[0].tolist(), key=lambda pole: -pole.real)
    lags = [pole.real for pole in poles if pole.real < 0 and not pole.imag]
    sizes = [abs(pole) for pole in poles if pole] or [0.1]
    dead_time, zeros = float(theta[0]), path.zeros

    def other(poles: list[complex], zeros: int, dead_time: float) -> Guess:
        return path_with(path.source, poles, min(zeros, len(poles) - 1), dead_time)

    if path.order < _MOST_POLES:
        lag = np.clip((dead_time - record.least_delay) / 2, 0.4, 0.7 / max(sizes))
        yield other([*poles, -1 / lag], zeros, dead_time - lag)
        yield other([*poles, -min(sizes) / 4], zeros + 1, dead_time)
        yield other([*poles, -max(sizes) * 3], zeros + 1, dead_time)
    if zeros < path.order - 1:
        yield other(poles, zeros + 1, dead_time + 0.3)
        # A slight inverse response passes for dead time, and a descent does not find its way back.
        yield other(poles, zeros + 1, dead_time - max(0.6 / max(sizes), 1.5))
    if zeros:
        yield other(poles, zeros - 1, dead_time)
    if lags and path.order > 1:
        yield other([p for p in poles if p != lags[-1]], zeros, dead_time - 1 / lags[-1])
        if zeros:
            yield other([p for p in poles if p != lags[0]], zeros - 1, dead_time)
    if path.growth != Growth.STABLE:
        yield other([-1 / (SLOW_SHARE * record.steps), *poles[1:]], zeros, dead_time)
    if path.growth == Growth.UNSTABLE or (
        poles[0] in lags and -lags[0] * SLOW_SHARE * record.steps < 2
    ):
        yield other([0, *poles[1:]], zeros, dead_time)


def _parts(fit: Fit) -> list[tuple[Path, Array, slice]]:
    assert isinstance(fit.structure, Paths)
    return list(fit.structure.parts(fit.theta))


def _guess(fit: Fit, source: int) -> Guess | None:
    return next(((path, own) for path, own, _ in _parts(fit) if path.source == source), None)


def _shape(fit: Fit, source: int) -> Path | None:
    guess = _guess(fit, source)
    return guess and guess[0]


def _with_path(fit: Fit, source: int, guess: Guess | None) -> Fit:
    guesses = [(path, own) for path, own, _ in _parts(fit) if path.source != source]
    guesses = sorted([*guesses, *([guess] if guess else [])], key=lambda guess: guess[0])
    theta = np.concatenate([np.zeros(0), *(own for _, own in guesses)])
    return fit.with_structure(Paths(path for path, _ in guesses), theta)


def with_whole_dead_times(fit: Fit) -> Fit:
    """A lag whose dead time cannot be told from a whole number of steps is given that number,
    which spares the exported model a state."""
    held: list[int] = []
    at = 0
    for path, _, _ in _parts(fit):
        if path.order == 1:
            theta = fit.theta.copy()
            theta[at] = np.round(theta[at])
            tried = descended(fit.moved(theta), 4, held=[*held, at], rival=fit.cost + fit.price)
            if tried.cost < fit.cost + fit.price:
                fit, held = tried, [*held, at]
        at += path.size
    return fit
