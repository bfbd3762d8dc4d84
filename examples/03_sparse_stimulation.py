"""Holographic stimulation of 200 neurons, at most 10 at a time: who connects to whom?"""

import numpy as np

import dopt

N, STEPS = 200, 1500
rng = np.random.default_rng(0)
connected = rng.random((N, N)) < 0.03
F = connected * rng.choice([-0.25, 0.25], (N, N))
model = dopt.Model(N, N, nonlinearity="tanh")
light = dopt.Sparse(upper=1.0, max_active=10)
# With so few steps for 400 regressors the prior matters. Its precision should be the noise
# variance over the mean squared weight, zeros included; a weaker one finds false connections.
PRECISION = 0.3**2 / 0.0035

errors = {}
for strategy in dopt.RandomVertex(), dopt.Infomax():
    network = dopt.Network(model, F, np.eye(N), 0.3**2, seed=0)
    experiment = dopt.Experiment(
        model, light, strategy, prior=model.prior(precision=PRECISION), seed=0
    )
    result = experiment.run(network, STEPS)
    low, high = result.interval(0.9999)
    found = (low.F[0] > 0) | (high.F[0] < 0)
    errors[strategy] = ((result.F - network.F) ** 2).sum() + ((result.B - network.B) ** 2).sum()
    print(
        f"{strategy}: squared weight error {errors[strategy]:.1f}; found "
        f"{(found & connected).sum()} of {connected.sum()} connections, and "
        f"{(found & ~connected).sum()} false ones"
    )
    assert np.count_nonzero(result.inputs, axis=1).max() == 10

assert errors[dopt.Infomax()] < errors[dopt.RandomVertex()]
