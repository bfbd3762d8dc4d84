"""Rigs that light ensembles of candidates, and record the charge in a few patched cells.

Call one with a stimulus for the next response. `wiring[a, b]` says whether b connects to a.
"""

import numpy as np


class PatchRig:
    """The charge that a few patched cells receive when an ensemble of candidates is lit.

    The model is `Model(targets, candidates, unit_lags=0, intercept=True)` with `Sparse(1, 20)`. The
    median connection has a weight of 1. Spikes and release are unreliable, so the noise grows with
    the response, and a tenth of the trials hold a spontaneous event.
    """

    def __init__(
        self,
        seed: int,
        *troubles: str,
        candidates: int = 500,
        targets: int = 1,
        density: float = 0.05,
        noise: float = 0.5,
    ) -> None:
        self.troubles, self.noise, self.rng = troubles, noise, np.random.default_rng([seed, 5])
        rng, shape = self.rng, (targets, candidates)
        self.firing, reach = rng.uniform(0.6, 1, candidates), np.ones(candidates)
        if (
            "few responsive" in troubles
        ):  # three in four cells lack the opsin, and their edges do not count
            reach *= rng.random(candidates) < 0.25
        if "hubs" in troubles:  # a tenth of the cells make about half of the connections
            reach *= rng.lognormal(-(1.3**2) / 2, 1.3, candidates)
        self.wiring = rng.random(shape) < density * reach
        self.weights, self.release = (
            self.wiring * rng.lognormal(0, 0.8, shape),
            rng.uniform(0.4, 0.9, shape),
        )
        self.loadings, self.state, self.step = rng.uniform(0.3, 1.7, targets), rng.normal(), 0

    def __call__(self, u: np.ndarray) -> np.ndarray:
        rng, self.step, targets = self.rng, self.step + 1, len(self.wiring)
        lit = np.flatnonzero(u)
        fired = lit[rng.random(len(lit)) < u[lit] * self.firing[lit]]
        release = self.release[:, fired]  # at each of five sites
        seen = (self.weights[:, fired] * rng.binomial(5, release) / (5 * release)).sum(1)
        if "rundown" in self.troubles:
            seen *= 0.5 + 0.5 * np.exp(-self.step / 500)
        if "saturation" in self.troubles:
            seen = 6 * np.tanh(seen / 6)
        if "shared state" in self.troubles:  # it moves both the gain and the baseline
            self.state = 0.95 * self.state + (1 - 0.95**2) ** 0.5 * rng.normal()
            seen = seen * np.exp(0.2 * self.state) + 0.6 * self.noise * self.loadings * self.state
        seen += (rng.random(targets) < 0.1) * rng.lognormal(0, 0.8, targets)
        return seen + self.noise * rng.normal(size=targets)


class FailingRig:
    """Small inputs and a few large ones, whose spikes fail whole. Currents are negative."""

    def __init__(self, seed, candidates=500):
        self.rng = rng = np.random.default_rng([seed, 11])
        self.wiring = rng.random((1, candidates)) < 0.03
        large = rng.random(candidates) < 0.2
        sizes = np.where(large, rng.uniform(20, 40, candidates), 9 + rng.exponential(4, candidates))
        self.weights, self.firing = self.wiring * sizes, rng.uniform(0.4, 1, candidates)

    def __call__(self, u):
        rng = self.rng
        fired = rng.random(len(u)) < u * self.firing
        event = (rng.random() < 0.05) * rng.uniform(9, 40)
        return -(self.weights @ fired + event) + 1.3 * rng.normal()


class NoisyRig:
    """Dense inputs with exponential weights, under heavy-tailed noise and a random walk."""

    def __init__(self, seed, candidates=500):
        self.rng = rng = np.random.default_rng([seed, 12])
        self.wiring = rng.random((1, candidates)) < 0.1
        self.weights, self.baseline = self.wiring * rng.exponential(1.5, candidates), 10.0

    def __call__(self, u):
        rng = self.rng
        self.baseline += 0.03 * rng.normal()
        seen = self.weights @ (u * rng.gamma(4, 1 / 4, len(u)))
        return self.baseline + seen + 0.4 * rng.standard_t(4)


def round_robin(candidates, size, trials, seed):
    """Shuffle the cells, cut them into ensembles, and repeat."""
    rng = np.random.default_rng([seed, 13])
    rounds = -(-trials * size // candidates)
    cells = np.concatenate([rng.permutation(candidates) for _ in range(rounds)])
    stimuli = np.zeros((trials, candidates))
    np.put_along_axis(stimuli, cells[: trials * size].reshape(trials, size), 1, axis=1)
    return stimuli
