"""Kinds of network beyond the seven benchmark families, each with its domain."""

import numpy as np

import dopt

BOX = dopt.Box(-1, 1)


def random_of(d, c, **structure):
    return lambda seed: dopt.Network.random(dopt.Model(d, c, **structure), seed=seed)


def sparse_wiring(seed):
    rng = np.random.default_rng(seed)
    F = rng.normal(size=(16, 16)) * (rng.random((16, 16)) < 0.15) + 0.5 * np.eye(16)
    F *= 0.9 / np.abs(np.linalg.eigvals(F)).max()
    B = 0.5 * rng.normal(size=(16, 4)) * (rng.random((16, 4)) < 0.3)
    return dopt.Network(dopt.Model(16, 4, nonlinearity="tanh"), F, B, 0.05**2)


def overdriven(seed):
    network = random_of(6, 4, nonlinearity="tanh")(seed)
    return dopt.Network(network.model, network.F, 15 * network.B, 0.1**2)


def sluggish(seed):
    rng = np.random.default_rng(seed)
    F = np.diag(rng.uniform(0.985, 0.992, 2)) + 0.003 * np.eye(2)[::-1]
    return dopt.Network(dopt.Model(2, 2), F, np.diag(rng.uniform(0.005, 0.01, 2)), 0.01**2)


KINDS = {
    "3 unit lags, 2 input lags, delay 2": (
        random_of(4, 2, unit_lags=3, input_lags=2, input_delay=2, nonlinearity="tanh"),
        BOX,
    ),
    "logistic, intercept, box [0, 5]": (
        random_of(6, 3, intercept=True, nonlinearity="logistic"),
        dopt.Box(0, 5),
    ),
    "16 sparsely wired units": (sparse_wiring, BOX),
    "50 units, 10 inputs": (random_of(50, 10, nonlinearity="tanh"), BOX),
    "slew limit 0.4": (random_of(8, 3, nonlinearity="tanh"), dopt.Box(-1, 1, max_step=0.4)),
    "power limit, linear": (random_of(8, 4), dopt.Ball(1)),
    "3 of 24 channels on": (
        random_of(8, 24, intercept=True, nonlinearity="tanh"),
        dopt.Sparse(2, 3),
    ),
    "time constants near 100 steps": (sluggish, BOX),
    "inputs that saturate the units": (overdriven, BOX),
    "static map": (random_of(4, 6, unit_lags=0), BOX),
}
