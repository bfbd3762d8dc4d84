"""Chooses the paths to one output: their dead times by a scan, their shapes by a local search."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.fit import SLOW_SHARE, Fit, descended
from dopt._plants.refinement.noise import DRIFTING, WHITE
from dopt._plants.refinement.paths import Path, Paths, path_with
from dopt._plants.refinement.record import Record
from dopt._plants.refinement.scan import Guess, Scan
from dopt._plants.refinement.settling import PLAUSIBLE_EXCESS, settled
from dopt._plants.refinement.spikes import screened
from dopt._plants.refinement.structure import Growth

_MOST_POLES = 5  # of one path; more are left to shared states
_USUAL_DEAD_TIMES = 80  # steps
_SWEEPS = 4  # over the paths, should their choices keep changing


class PathSearch:
    """For the outputs of one record, which share the scan's filtered inputs."""

    def __init__(self, record: Record, unstable: float | None) -> None:
        """`unstable` is the rate of a pole that may be there."""
        self._record, self._unstable = record, unstable
        self._scan = cache(partial(Scan, record, unstable))

    def __reduce__(self) -> tuple[Any, ...]:
        return PathSearch, (self._record, self._unstable)

    def fits(
        self, output: int, earlier: Fit | None, advance: Callable[[], None] = lambda: None
    ) -> list[Fit]:
        """The best fit first, and then the plausible ones that differ from it in one path."""
        with np.errstate(all="ignore"):  # also in a worker
            return self._fits(self._record.only(output), earlier, advance)

    def _fits(self, record: Record, earlier: Fit | None, advance: Callable[[], None]) -> list[Fit]:
        if earlier is None or earlier.record.sources != record.sources:
            fit = self._of_first_order(record)
        else:
            record = record.starting(earlier.record.start, earlier.record.skipped)
            fit = descended(earlier.with_record(record), 10, noise=True)
        fit = settled(screened(fit, longest=1), colours=False)  # a burst may be a missing pole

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

    def _of_first_order(self, record: Record) -> Fit:
        """Short dead times come first, or one input's late path would explain another's step."""
        fit = Fit.of(Paths(), np.zeros(0), record, [DRIFTING if record.noise is None else WHITE])
        sweeps = [_USUAL_DEAD_TIMES, None][len(record.sources) == 1 :]
        for longest, source in product(sweeps, record.sources):
            guesses = [
                g for g in self._scanned(fit, source, longest) if g[0].order == 1 or self._unstable
            ]
            fits = [descended(_with_path(fit, source, guess), 4, noise=True) for guess in guesses]
            fit = min(fits, key=lambda fit: fit.cost)
        return fit

    def _alternatives(self, fit: Fit, source: int) -> list[Fit]:
        """The best fit of each shape that was tried for this path, if plausible, best first."""
        best = {_shape(fit, source): fit}

        def attempt(guess: Guess | None) -> None:
            rival = min(other.cost for other in best.values()) + PLAUSIBLE_EXCESS
            tried = _with_path(fit, source, guess)
            tried = descended(tried, 15, rival=rival, held=_others(tried, source))
            shape = guess and guess[0]
            if tried.cost < rival and (shape not in best or tried.cost < best[shape].cost):
                best[shape] = tried

        attempt(None)
        for guess in self._scanned(
            fit, source, int(fit.structure.dead_time(fit.theta)) + _USUAL_DEAD_TIMES
        ):
            attempt(guess)
        expanded: set[Path | None] = {None}
        while (shape := min(best, key=lambda shape: best[shape].cost)) not in expanded:
            expanded.add(shape)
            for guess in _neighbours(_guess(best[shape], source), fit.record):
                if guess[0] not in expanded:
                    attempt(guess)
        fits = sorted(best.values(), key=lambda fit: fit.cost)
        return [fit for fit in fits if fit.cost < fits[0].cost + PLAUSIBLE_EXCESS]

    def _scanned(self, fit: Fit, source: int, longest: int | None = None) -> list[Guess]:
        output = fit.outputs[0]
        left = output.innovations.copy()
        for path, _, place in _parts(fit):
            if path.source == source:
                left += output.weights[place] @ output.columns[place]
        return self._scan(source).guesses(fit, left, longest)

    def of_order(self, fit: Fit, order: int) -> Fit:
        """With so many poles on each path.

        Unless it has them, it is fitted to its own response under white noise. A model of the drift
        would make a path that is too simple follow the quickest moves alone.
        """
        if all(path.order == order for path, _, _ in _parts(fit)):
            return fit
        output, outputs = fit.outputs[0], fit.record.outputs - fit.residuals(0)
        white = np.sqrt(output.whitener.white_share()) * output.innovations
        outputs += white.reshape(outputs.shape)
        fit = Fit.of(fit.structure, fit.theta, replace(fit.record, outputs=outputs), [WHITE])
        weights = fit.outputs[0].weights
        for path, theta, place in _parts(fit):
            source = path.source
            poles = sorted(path.poles(theta).tolist(), key=lambda pole: -pole.real)
            kept = [*poles, -3.0 * max(-poles[-1].real, 0.3)][:order]
            if np.sign(np.imag(kept)).sum():  # half of a pair
                kept[-1] = -abs(kept[-1])
            late = theta[0] + sum(-1 / pole.real for pole in poles[order:])
            guesses = [path_with(source, kept, zeros, late) for zeros in range(order)]
            guesses += [guess for guess in self._scanned(fit, source) if guess[0].order == order]
            if path.growth == Growth.STABLE:  # Smith's two points, at 28 and 63 % of the gain
                modes = Paths([path]).modes(theta, weights[place][None], source + 1)
                step = modes.step_response(fit.record.steps)[:, 0, source]
                early, later = (
                    np.argmax(step / step[-1] > share) + 1.0 for share in (0.283, 0.632)
                )
                lag = 1.5 * max(later - early, 0.5)
                guesses.append(path_with(source, [-1 / lag, -8 / lag][:order], 0, later - lag))
            tried = (descended(_with_path(fit, source, guess), 20) for guess in guesses)
            fit = min(tried, key=lambda fit: fit.cost)
        return fit


def _neighbours(guess: Guess | None, record: Record) -> Iterator[Guess]:
    """Starts for the shapes with a pole or a zero more or fewer."""
    if guess is None:
        return
    path, theta = guess
    poles = sorted(path.poles(theta).tolist(), key=lambda pole: -pole.real)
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
        if not zeros:  # an inverse response passes for dead time
            yield other([*poles, -max(sizes) * 3], 1, dead_time - 0.7 / max(sizes))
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


def _others(fit: Fit, source: int) -> list[int]:
    """The numbers of many other paths, which a trial of one path leaves as they are."""
    sources = [path.source for path, _, _ in _parts(fit) for _ in range(path.size)]
    return [k for k, own in enumerate(sources) if own != source and len(set(sources)) > 2]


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
