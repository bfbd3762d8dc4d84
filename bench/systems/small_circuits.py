"""Sparse circuits with a light for each cell."""

import numpy as np

import dopt


def circuit(seed, cells=30, sources=2.4, **structure):
    rng = np.random.default_rng(seed)
    signs = np.where(rng.random(cells) < 0.8, 1, -1.5)
    F = (
        (rng.random((cells, cells)) < sources / cells)
        * signs
        * rng.uniform(0.1, 0.22, (cells, cells))
    )
    np.fill_diagonal(F, 0.3)
    B = np.diag(rng.uniform(0.7, 1.3, cells))
    return dopt.Network(dopt.Model(cells, cells, **structure), F, B, 0.3**2, seed=seed)


def own_lights(cells=30):
    return dopt.SparsePrior(B=np.eye(cells))


def lit(network, steps, seed=0):
    """A recording in which each light is on for a tenth of the steps."""
    u = (np.random.default_rng(seed).random((steps, network.model.n_inputs)) < 0.1).astype(float)
    return u, np.array([network(row) for row in u])


def between(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def error(result, network):
    return ((result.F - network.F) ** 2).sum() / (between(network.F[0]) ** 2).sum()
