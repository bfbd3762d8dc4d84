"""The experiments of Póczos and Lőrincz: which stimuli teach the weights, and which the noise."""

from functools import partial

import numpy as np

import dopt

model = dopt.Model(n_units=8, n_inputs=8, nonlinearity="tanh")
strategies = {
    "infomax": dopt.Infomax(),
    "uniform": dopt.Uniform(),
    "noise infomax": dopt.NoiseInfomax(),
    "tau-infomax": dopt.TauInfomax(100),
    "tau-zero": dopt.TauZero(100),
}


def networks(seed):
    return dopt.Network.random(model, seed=seed)


print(dopt.compare(networks, dopt.Box(-1, 1), strategies, steps=400, runs=20, seed=0))


def journal_network(d, c, seed):
    """The setting of the journal version (JMLR 10, 2009)."""
    rng = np.random.default_rng(seed)
    F = 0.9 * np.linalg.qr(rng.normal(size=(d, d)))[0]
    return dopt.Network(
        dopt.Model(d, c), F, rng.normal(size=(d, c)), rng.uniform(0, 1, d), seed=seed
    )


print()
rivals = {"infomax": dopt.Infomax(budget=20_000), "uniform": dopt.Uniform()}
for d, c in (40, 10), (10, 40):
    study = dopt.compare(partial(journal_network, d, c), dopt.Box(-50, 50), rivals, 250, seed=0)
    ratio = np.sqrt(study.band("uniform")[1][-1] / study.band("infomax")[1][-1])
    print(f"{d} units, {c} inputs: uniform stimuli leave {ratio:.1f} times infomax's error")
    assert ratio > 1.5
