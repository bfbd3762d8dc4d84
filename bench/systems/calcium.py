"""A spiking circuit under calcium imaging. `wiring[a, b]` says whether b connects to a."""

import numpy as np


class CalciumRig:
    """Forty integrate-and-fire cells, seen at 20 Hz through a slow, saturating indicator.

    The model is `Model(40, 40, unit_lags=2, input_lags=2, intercept=True)` with `Sparse(1, 4)`.
    A light is a current for the first 20 ms of a frame. A synapse takes 2 ms, so paths over several
    fit in a frame.
    """

    def __init__(self, seed: int, *troubles: str, cells: int = 40, noise: float = 0.15) -> None:
        self.troubles, self.noise, self.rng = troubles, noise, np.random.default_rng([seed, 6])
        rng, n = self.rng, 2 * cells if "hidden cells" in troubles else cells
        sizes = rng.uniform(0.3, 0.5, (n, n))
        if "uneven weights" in troubles:  # and a fifth of the cells inhibit
            sizes = rng.lognormal(np.log(0.33), 0.5, (n, n)).clip(max=0.8) * np.where(
                rng.random(n) < 0.8, 1, -2
            )
        self.W = sizes * (rng.random((n, n)) < 2.4 / cells) * ~np.eye(n, dtype=bool)
        self.W[:, cells:] *= np.where(
            rng.random(n - cells) < 0.5, 1, -1
        )  # or the cells would seize
        self.wiring = self.W[:cells, :cells] != 0
        self.decay, self.gain = rng.uniform(0.8, 0.93, cells), rng.lognormal(0, 0.3, cells)
        self.opsin, self.loadings = rng.uniform(1.3, 1.9, cells), rng.uniform(0.3, 1.7, n)
        self.voltage, self.spikes, self.state = np.zeros(n), np.zeros(n, bool), rng.normal()
        self.calcium, self.bound = np.zeros(cells), np.zeros(cells)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        rng, v, cells = self.rng, self.voltage, len(self.wiring)
        self.state = 0.95 * self.state + (1 - 0.95**2) ** 0.5 * rng.normal()
        rest = 0.3 + 0.08 * self.loadings * self.state * ("shared state" in self.troubles)
        drive = 0.2 * rest + 0.11 * rng.normal(
            size=(25, len(v))
        )  # steps of 2 ms, in a membrane of 10 ms
        drive[:10, :cells] += 0.2 * self.opsin * u
        count = np.zeros(len(v))
        for current in drive:
            v = np.where(self.spikes, 0, 0.8 * v + current + self.W @ self.spikes)
            self.spikes = v > 1
            count += self.spikes
        self.voltage, self.calcium = v, self.decay * self.calcium + count[:cells]
        self.bound = 0.3 * self.bound + 0.7 * self.calcium / (1 + self.calcium / 30)
        return self.gain * self.bound + self.noise * rng.normal(size=cells)
