"""Seven families of benchmark networks for comparing stimulus strategies.

Every plant is r[t] = g(F r[t-1] + B u[t] + e[t]) with e ~ N(0, noise**2 I),
starts at rest and takes stimuli in the box [-1, 1].
"""

import numpy as np

import dopt

FAMILIES = ("dense", "few_inputs", "wide", "resonant", "resonant_tanh", "slow", "chain")


def make_network(family: str, seed: int) -> dopt.Network:
    rng = np.random.default_rng(seed)

    def network(F: np.ndarray, B: np.ndarray, noise: float, curve: str) -> dopt.Network:
        return dopt.Network(dopt.Model(*B.shape, nonlinearity=curve), F, B, noise**2, seed=seed)

    def rotation(d: int) -> np.ndarray:
        return np.linalg.qr(rng.normal(size=(d, d)))[0]

    def dense(d: int) -> np.ndarray:
        F = rng.normal(size=(d, d))
        return 0.9 * F / abs(np.linalg.eigvals(F)).max()

    match family:
        case "dense":
            return network(dense(10), rng.normal(size=(10, 10)) / 10**0.5, 0.1, "tanh")
        case "few_inputs":
            return network(dense(10), 0.5 * rng.normal(size=(10, 3)) / 3**0.5, 0.1, "tanh")
        case "wide":
            return network(dense(5), rng.normal(size=(5, 30)) / 30**0.5, 0.1, "tanh")
        case "resonant":
            return network(0.95 * rotation(8), 0.1 * rng.normal(size=(8, 2)), 0.02, "identity")
        case "resonant_tanh":
            return network(0.95 * rotation(12), 0.1 * rng.normal(size=(12, 3)), 0.02, "tanh")
        case "slow":
            R = rotation(6)
            F = R @ np.diag(np.linspace(0.7, 0.98, 6)) @ R.T
            return network(F, 0.05 * rng.normal(size=(6, 2)), 0.02, "identity")
        case "chain":
            F = 0.7 * np.eye(6) + 0.25 * np.eye(6, k=-1)
            return network(F, 0.3 * np.eye(6, 1), 0.02, "identity")
    raise ValueError(f"unknown family {family!r}; choose from {FAMILIES}")
