"""Chooses a structure of low order: states that all channels share, or a path with its own dead
time from each input to each output. Each starts from the long model's impulse response."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from dopt._base.typing import Array
from dopt._plants.low_order.modes import Complex, Hankel, Modes, side_by_side, state_space
from dopt._plants.low_order.refinement import Fitted, grown, pruned, refined, simulated
from dopt._plants.low_order.targets import Target

MOST_ORDER = 40
_MOST_PATHS = 64
_PATIENCE = 3  # orders that are tried beyond the best so far
_TINY = 1e-12  # a coefficient that is free, but has no value yet


@dataclass(frozen=True, eq=False)
class Search:
    """All in units in which inputs and outputs are of order one."""

    impulse: Array  # (steps, outputs, inputs)
    delays: range  # the dead times that the long model can show
    has_offset: bool
    target: Target

    def best(self, order: int | None) -> Modes:
        fits = [self._paths()] if self.impulse[0].size <= _MOST_PATHS else []
        if order is None:
            self._climb(fits)
        else:
            fits = [fit for fit in fits if len(state_space(fit.modes)[0]) == order]
            fits.append(next(islice(self._ladder(), order - 1, None)))
        redundancy = _redundancy(fits)
        fits.sort(key=lambda fit: fit.cost(redundancy))
        within_reach = fits[0].cost(redundancy) + 15 * fits[0].price(redundancy)
        fits = [fit for fit in fits[:3] if fit.cost(redundancy) <= within_reach]
        fits += [refined([fit.modes], target) for fit in fits for target in fit.target.variants()]
        fits += [pruned(fit, redundancy) for fit in fits]
        modes = min(fits, key=lambda fit: fit.cost(redundancy)).modes
        return modes.without_idle_modes() if order is None else modes

    def _direct(self, outputs: int, at_once: bool) -> Complex:
        direct = np.full((outputs, self.impulse.shape[2] + 1), _TINY * at_once, complex)
        direct[:, -1] = _TINY * self.has_offset
        return direct

    def _ladder(self) -> Iterator[Fitted]:
        """Shared states of order 1, 2, ... Each is the best of a fresh start and of lower orders
        that have grown, since the misfit has many local minima."""
        hankel = Hankel(self.impulse[self.delays.start :])
        direct = self._direct(self.impulse.shape[1], at_once=self.delays.start == 0)
        lower: list[Fitted] = []
        for order in range(1, MOST_ORDER + 1):
            starts = [replace(hankel.modes(order, self.delays.start), direct=direct)]
            starts += [grown(fit, pair) for fit, pair in zip(lower, (False, True), strict=False)]
            lower = [refined(starts, self.target), *lower[:1]]
            yield lower[0]

    def _climb(self, fits: list[Fitted]) -> None:
        """Add ever higher orders, until they stop improving or have far outgrown a better fit."""
        others = len(fits)
        for order, latest in enumerate(self._ladder(), 1):
            fits.append(latest)
            redundancy = _redundancy(fits)
            costs = [fit.cost(redundancy) for fit in fits]
            leader = fits[np.argmin(costs)]
            outgrown = len(latest.modes.free()) > 3 * len(leader.modes.free()) + 10
            if outgrown or order > np.argmin(costs[others:]) + _PATIENCE:
                return

    def _paths(self) -> Fitted:
        """Each path in turn is fitted to what the others leave, twice over."""
        _, d, c = self.impulse.shape
        ends = list(product(range(d), range(c)))
        starts = {(i, j): self._dead_times(i, j) for i, j in ends}
        paths = {end: starts[end][-1][0] for end in ends}
        for i, j in 2 * ends:
            seen = replace(
                self.target,
                wanted=self.target.wanted[..., i : i + 1],
                weights=self.target.weights[..., i : i + 1],
            )
            others = sum(simulated(paths[i, k], seen) for k in range(c) if k != j)
            seen = replace(seen, wanted=seen.wanted - others)
            fits = [refined(likeliest, seen) for likeliest in starts[i, j]]
            redundancy = _redundancy(fits)
            paths[i, j] = min(fits, key=lambda fit: fit.cost(redundancy)).modes
        joined = side_by_side([(i, paths[i, j]) for i, j in ends], self._direct(d, at_once=False))
        return refined([joined], self.target)

    def _dead_times(self, output: int, channel: int) -> list[list[Modes]]:
        """For paths of first and of second order, the three that best follow the step response."""
        impulse = self.impulse[:, output, channel]
        ages = np.arange(len(impulse))
        only = np.eye(self.impulse.shape[2] + 1)[channel]

        def miss(modes: Modes) -> float:
            since = ages - modes.delays[0, 0]
            powers = self.target.allowed(modes.poles) ** np.maximum(since, 0)[:, None]
            followed = (since >= 0) * (powers @ modes.entries[:, channel]).real
            return float(np.linalg.norm((followed - impulse).cumsum()))

        def path(hankel: Hankel, order: int, delay: int) -> Modes:
            modes = hankel.modes(order, delay)
            entries = modes.entries[:, :1] * only
            delays = np.full(entries.shape, delay)
            return Modes(modes.poles, entries, modes.exits, self._direct(1, False), delays)

        hankels = {delay: Hankel(impulse[delay : delay + 120, None, None]) for delay in self.delays}
        return [
            sorted((path(hankel, order, delay) for delay, hankel in hankels.items()), key=miss)[:3]
            for order in (1, 2)
        ]


def _redundancy(fits: list[Fitted]) -> float:
    closest = min(fits, key=lambda fit: fit.misfit)
    return closest.target.redundancy(closest.misses)
