"""Which of 400 cells reach the patched one? Chosen ensembles against a shuffled round robin."""

import numpy as np

import dopt

CELLS, ENSEMBLE, TRIALS = 400, 20, 400
rng = np.random.default_rng(0)
charges = (rng.random((1, CELLS)) < 0.06) * -rng.lognormal(0, 0.5, CELLS)  # inward, in pC
model = dopt.Model(1, CELLS, unit_lags=0, intercept=True, likelihood="synaptic")
patched = dopt.Network(model, None, charges, noise_covariance=0.5**2, seed=0)

# What labs do now: shuffle the cells, cut them into ensembles, and repeat.
order = np.concatenate([rng.permutation(CELLS) for _ in range(TRIALS * ENSEMBLE // CELLS)])
powers = np.eye(CELLS)[order.reshape(TRIALS, ENSEMBLE)].sum(axis=1)
shuffled = dopt.fit(model, powers, [patched(u) for u in powers], prior=dopt.SparsePrior())

lights = dopt.Sparse(upper=1.0, max_active=ENSEMBLE, rest=2)
chosen = dopt.Experiment(model, lights, prior=dopt.SparsePrior(), seed=0).run(patched, TRIALS)

for name, result in ("round robin", shuffled), ("chosen", chosen):
    calls = result.edges(fdr=0.1).B
    found = np.count_nonzero(charges[calls])
    print(f"{name}: {found} of {np.count_nonzero(charges)} inputs, in {calls.sum()} calls")
print(chosen.edge_list(fdr=0.1)[["source", "weight", "low", "high", "probability"]].round(2))

assert found > 0.6 * np.count_nonzero(charges)
assert found > 0.7 * calls.sum()
