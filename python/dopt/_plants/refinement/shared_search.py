"""Shared states of order 1, 2, ..."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from dopt._base.backend import core
from dopt._plants.refinement.autoregression import autoregression
from dopt._plants.refinement.fit import SLOW_SHARE, Fit, descended, solved
from dopt._plants.refinement.shared import Hankel, Shared

MOST_ORDER = 40  # bounds the time of a search
_RATES = np.geomspace(0.01, 2.5, 9)
_REAL_POLES = np.exp(-_RATES)
_PAIRS = np.exp(np.outer(_RATES, [-0.7 + 0.7j, -0.1 + 1j])).ravel()


def ladder(empty: Fit, noise: bool) -> Iterator[Fit]:
    """From a fit without states. Each order is the best of a fresh start from the impulse response,
    and of lower orders that have grown, since the misfit has many local minima."""
    structure = _shared(empty)
    span = 2 * (100 if max(len(empty.outputs), len(structure.sources)) <= 4 else MOST_ORDER)
    rough = autoregression(empty.record, structure.delays)
    hankel = Hankel(rough.impulse_response(span + 1)[int(structure.direct) :][:span])

    slowest_pole = cache(lambda: rough.slowest_pole)

    def is_causal(fit: Fit) -> bool:
        """An unstable mode is run backward in time, where it can also fit the inputs' future. A
        real one shows in the causal model too, at half its rate or more."""
        largest = max(abs(pole) for pole, _ in _shared(fit).discrete(fit.theta))
        return largest <= 1 or largest <= abs(slowest_pole()) ** 2

    lower = [empty]
    for order in range(1, MOST_ORDER + 1):
        fresh = hankel.modes(order)
        starts = [[(pole / max(abs(pole), 1) ** 2, entry) for pole, entry in fresh]]
        starts += [fresh] * any(abs(pole) > 1 for pole, _ in fresh)
        starts += [
            _grown(fit, grid) for fit, grid in zip(lower, (_REAL_POLES, _PAIRS), strict=False)
        ]
        fits: list[Fit] = []
        for start in starts:
            rival = min((fit.cost for fit in fits), default=np.inf)
            fits.append(
                descended(lower[0].with_structure(*structure.with_modes(start)), 6, rival=rival)
            )
        finished = (descended(fit, 25, noise=noise) for fit in sorted(fits, key=lambda f: f.cost))
        best = next(filter(is_causal, finished), fits[0])
        lower = [_integrating(best), lower[0]]
        yield lower[0]


def without_direct(fit: Fit) -> Fit:
    tried = descended(
        fit.with_structure(_shared(fit)._replace(direct=False), fit.theta), 10, rival=fit.cost
    )
    return min(fit, tried, key=lambda fit: fit.cost)


def _shared(fit: Fit) -> Shared:
    assert isinstance(fit.structure, Shared)
    return fit.structure


def _grown(fit: Fit, grid: Any) -> list[tuple[complex, Any]]:
    """With one more mode: of a grid of poles, the one that explains most."""
    structure, c = _shared(fit), len(_shared(fit).sources)
    record, late = fit.record, zip(structure.sources, structure.delays, strict=True)
    moves = np.array([record.moves(*pair).ravel() for pair in late])
    parts = np.array([core.mode_responses(pole.conjugate(), moves, record.steps) for pole in grid])
    gains, weights = np.zeros(len(grid)), []
    for output in fit.outputs:
        columns, known = output.cleaned(parts.reshape(-1, moves.shape[1])), output.columns
        columns -= solved(known @ known.T, known @ columns.T).T @ known
        columns = columns.reshape(*parts.shape[:2], -1)
        crossed = columns @ output.innovations / np.sqrt(output.variance)
        weights.append(solved(columns @ columns.swapaxes(1, 2), crossed[..., None])[..., 0])
        gains += (weights[-1] * crossed).sum(axis=1)
    best = np.array(weights)[:, gains.argmax()]
    entry = np.linalg.svd(best[:, :c] + 1j * best[:, c:] if best.shape[1] > c else best)[2][0]
    return [*structure.discrete(fit.theta), (complex(grid[gains.argmax()]), entry)]


def _integrating(fit: Fit) -> Fit:
    """With an integrator for each real pole that is as slow as one, where that costs less."""
    for k in range(len(_shared(fit).states)):
        modes = _shared(fit).discrete(fit.theta)
        pole, entry = modes[k]
        if not pole.imag and 0 < abs(pole - 1) * SLOW_SHARE * fit.record.steps < 2:
            modes[k] = 1, entry
            tried = descended(
                fit.with_structure(*_shared(fit).with_modes(modes)), 10, rival=fit.cost
            )
            fit = min(fit, tried, key=lambda fit: fit.cost)
    return fit
