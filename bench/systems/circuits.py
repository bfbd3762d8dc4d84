"""Sparsely wired circuits in which each cell has its own light, a few of which may be on at once.

The error of an estimate is Σ(F̂ - F)² over the sum of the true squared weights between different
cells.
"""

from typing import NamedTuple

import numpy as np

import dopt


class Circuit(NamedTuple):
    model: dopt.Model
    F: np.ndarray
    B: np.ndarray  # diagonal
    bias: np.ndarray
    lights: dopt.Sparse

    def error(self, estimate: np.ndarray) -> float:
        between = self.F - np.diag(np.diag(self.F))
        return float(((estimate - self.F) ** 2).sum() / (between**2).sum())

    def rig(self, seed: int):
        """A function from stimulus to response. Rates are capped, which the model does not know."""
        rng, r = np.random.default_rng([seed, 1]), np.zeros(len(self.F))

        def respond(u):
            drive = self.bias + self.F @ r + self.B @ u
            if self.model.likelihood == "poisson":
                r[:] = rng.poisson(np.minimum(np.exp(drive), 12))
            else:
                r[:] = drive + 0.3 * rng.normal(size=len(r))
            return r.copy()

        return respond


def rate_circuit(seed: int, cells: int = 40) -> Circuit:
    """r[t] = F r[t-1] + B u[t] + e[t], with noise of deviation 0.3."""
    rng = np.random.default_rng(seed)
    signs = np.where(rng.random(cells) < 0.8, 1, -2.0)
    connected = rng.random((cells, cells)) < 2.4 / cells
    F = connected * signs * rng.lognormal(np.log(0.15), 0.4, (cells, cells))
    np.fill_diagonal(F, 0.3)
    F *= min(1, 0.9 / abs(np.linalg.eigvals(F)).max())
    B, lights = np.diag(rng.uniform(0.7, 1.3, cells)), dopt.Sparse(1, min(cells // 10, 10))
    return Circuit(dopt.Model(cells, cells), F, B, np.zeros(cells), lights)


def spiking_circuit(seed: int, cells: int = 30) -> Circuit:
    """r[t] ~ Poisson(min(exp(bias + F r[t-1] + B u[t]), 12))."""
    rng = np.random.default_rng(seed)
    sizes = np.where(rng.random(cells) < 0.8, 0.12, -0.3) * rng.uniform(0.6, 1.4, (cells, cells))
    F = (rng.random((cells, cells)) < 2.4 / cells) * sizes
    np.fill_diagonal(F, -0.2)
    B, bias = np.diag(rng.uniform(1.5, 2.5, cells)), np.log(rng.uniform(0.15, 0.5, cells))
    model = dopt.Model(cells, cells, intercept=True, nonlinearity="exp", likelihood="poisson")
    return Circuit(model, F, B, bias, dopt.Sparse(1, cells // 10))


def spikes(cells, lights, bins, lags=1, dense=False, seed=0):
    """A model, and a recording of cells that fire in one bin of 20. Lights flash, or never rest."""
    rng = np.random.default_rng(seed)
    F = (rng.random((cells, cells)) < 2.4 / cells) * rng.choice([0.4, -0.8], (cells, cells))
    np.fill_diagonal(F, -1)
    u = 0.3 * rng.normal(size=(bins, lights)) if dense else rng.random((bins, lights)) < 0.03
    drives = np.log(0.05) + 2.0 * u @ np.eye(lights, cells)
    counts, trace = np.zeros((bins, cells), np.uint8), np.zeros(cells)
    for t, drive in enumerate(drives):
        counts[t] = rng.poisson(np.minimum(np.exp(drive + F @ trace), 5))
        trace = counts[t] + (0.5 * trace if lags > 1 else 0)
    structure = {"unit_lags": lags, "input_lags": lags if lights else 1, "intercept": True}
    model = dopt.Model(cells, lights, nonlinearity="exp", likelihood="poisson", **structure)
    return model, u.astype(float) if lights else None, counts
