"""The circuits of circuits.py, on rigs with the troubles that real ones have.

Each recorded cell has its own light. Call a rig with a stimulus to get the next response.
`wiring[a, b]` says whether the recorded cell b connects to a.
"""

import numpy as np

from bench.systems.circuits import rate_circuit, spiking_circuit

TROUBLES = ("hidden cells", "shared state", "bleaching", "artefact", "stray light", "sensor noise")
_SOURCES = 2.4  # recorded cells that connect to each cell; there are three hidden ones for each


class _TroubledRig:
    def __init__(self, circuit, seed, troubles, states):
        assert set(troubles) <= {"none", "motion", "curvature", *TROUBLES}, troubles
        self.troubles, self.rng = troubles, np.random.default_rng([seed, 4])
        rng, cells = self.rng, len(circuit.F)
        self.F, self.B, self.cells, self.lights = circuit.F, circuit.B, cells, circuit.lights
        if "hidden cells" in troubles:
            self.F = self._larger_circuit(4 * cells, _SOURCES / cells)
        if "stray light" in troubles:
            places, width = rng.random((cells, 2)), 0.05 * (40 / cells) ** 0.5
            spread = 0.5 * np.exp(-((places[:, None] - places) ** 2).sum(2) / (2 * width**2))
            self.B = self.B @ np.where(np.eye(cells), 1, spread * (spread > 0.02))
        self.wiring = (self.F[:cells, :cells] != 0) & ~np.eye(cells, dtype=bool)
        common = rng.uniform(0.3, 1.7, cells)
        self.loadings = np.column_stack([common, rng.normal(size=(cells, states - 1))])
        self.baseline, self.fading = rng.uniform(1, 3, cells), rng.uniform(800, 2400, cells)
        self.activity, self.state, self.step = np.zeros(len(self.F)), rng.normal(size=states), 0

    def _advance(self):
        self.step += 1
        shocks = self.rng.normal(size=len(self.state))
        self.state = 0.95 * self.state + (1 - 0.95**2) ** 0.5 * shocks


class Rig(_TroubledRig):
    """The rate circuit, seen as traces."""

    def __init__(self, seed, *troubles, states=1, cells=40):
        super().__init__(rate_circuit(seed, cells), seed, troubles, states)
        self.focus, self.shift = np.random.default_rng([seed, 5]).normal(0, 0.5, cells), 0.0

    def _larger_circuit(self, n, density):
        rng = self.rng
        signs = np.where(rng.random(n) < 0.8, 1, -2.0)
        F = (rng.random((n, n)) < density) * signs * rng.lognormal(np.log(0.15), 0.4, (n, n))
        np.fill_diagonal(F, 0.3)
        return F * min(1, 0.9 / abs(np.linalg.eigvals(F)).max())

    def __call__(self, u):
        rng, cells = self.rng, self.cells
        self._advance()
        drive = self.B @ u
        if "curvature" in self.troubles:  # a light's effect grows with its cell's activity
            drive *= 1 + 2 * np.tanh(self.activity[:cells])
        self.activity = self.F @ self.activity + 0.3 * rng.normal(size=len(self.F))
        self.activity[:cells] += drive
        if "shared state" in self.troubles:
            self.activity[:cells] += 0.15 * self.loadings @ self.state
        seen = self.activity[:cells].copy()
        if "bleaching" in self.troubles:
            seen = (seen + self.baseline) * np.exp(-self.step / self.fading)
        if "artefact" in self.troubles:  # the lights leak into every trace
            seen += 0.1 * self.loadings[:, 0] * u.sum() * (1 + 0.3 * rng.normal())
        if "motion" in self.troubles:
            seen = self._moved(seen + self.baseline)
        if "sensor noise" in self.troubles:
            seen += 0.3 * rng.normal(size=cells)
        return seen

    def _moved(self, brightness):
        """A jolt every 30 steps or so blurs cells, and mixes them with their neighbours."""
        self.shift = 0.8 * self.shift + (self.rng.random() < 1 / 30) * self.rng.normal()
        overlap = min(abs(self.shift) / 2, 0.5)
        neighbours = np.roll(brightness, 1 if self.shift > 0 else -1)
        sharpness = np.exp(-((self.shift - self.focus) ** 2) / 2)
        return sharpness * ((1 - overlap) * brightness + overlap * neighbours)


class SpikingRig(_TroubledRig):
    """The spiking circuit. Its rates run down where traces would bleach, the lights add false
    spikes, and a noisy sensor misses a fifth of the spikes and adds some."""

    def __init__(self, seed, *troubles, states=1, cells=30):
        super().__init__(circuit := spiking_circuit(seed, cells), seed, troubles, states)
        self.bias = np.resize(circuit.bias, len(self.F))

    def _larger_circuit(self, n, density):
        rng = self.rng
        sizes = np.where(rng.random(n) < 0.8, 0.12, -0.3) * rng.uniform(0.6, 1.4, (n, n))
        F = (rng.random((n, n)) < density) * sizes
        np.fill_diagonal(F, -0.2)
        return F

    def __call__(self, u):
        rng, cells = self.rng, self.cells
        self._advance()
        drive = self.bias + self.F @ self.activity
        drive[:cells] += self.B @ u
        if "shared state" in self.troubles:
            drive[:cells] += 0.3 * self.loadings @ self.state
        if "bleaching" in self.troubles:
            drive[:cells] += 0.5 - self.step / self.fading
        self.activity = rng.poisson(np.minimum(np.exp(np.minimum(drive, 3)), 12))
        seen = self.activity[:cells].copy()
        if "sensor noise" in self.troubles:
            seen = rng.binomial(seen, 0.8) + rng.poisson(0.05, cells)
        if "artefact" in self.troubles:
            seen += rng.poisson(0.05 * self.loadings[:, 0] * u.sum() * rng.gamma(2, 0.5))
        return seen.astype(float)
