"""Holographic stimulation of 100 neurons, at most 10 at a time: who connects to whom?"""

import numpy as np

import dopt

N, STEPS = 100, 300
rng = np.random.default_rng(0)
connected = (rng.random((N, N)) < 0.025) & ~np.eye(N, dtype=bool)
excitatory = rng.random(N) < 0.8
F = 0.3 * np.eye(N) + connected * np.where(excitatory, 0.15, -0.3)

model = dopt.Model(N, N)
lights = dopt.Sparse(upper=1.0, max_active=10)
prior = dopt.SparsePrior(B=np.eye(N))  # few connections, and each light reaches one cell

errors = {}
for name, strategy, belief in [
    ("random stimuli, ridge prior", dopt.RandomVertex(), model.prior(precision=10)),
    ("random stimuli, sparse prior", dopt.RandomVertex(), prior),
    ("designed stimuli, sparse prior", dopt.LookAhead(), prior),
]:
    circuit = dopt.Network(model, F, np.eye(N), 0.3**2, seed=0)
    result = dopt.Experiment(model, lights, strategy, prior=belief, seed=0).run(circuit, STEPS)
    found = result.edges(fdr=0.05).F
    errors[name] = ((result.F - F) ** 2).sum()
    print(
        f"{name}: squared error {errors[name]:.2f}; found {(found & connected).sum()} of "
        f"{connected.sum()} connections, and {(found & ~connected).sum()} false ones"
    )

ridge, sparse, designed = errors.values()
assert designed < sparse < ridge
