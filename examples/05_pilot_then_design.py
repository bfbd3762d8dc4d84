"""Fit a pilot recording, size the real experiment on it, then run that in blocks."""

import numpy as np

import dopt

TARGET = 0.002  # the squared error of all the weights together
box = dopt.Box(-1, 1)
rng = np.random.default_rng(0)
F, B = 0.9 * np.linalg.qr(rng.normal(size=(6, 6)))[0], 0.15 * rng.normal(size=(6, 2))
rig = dopt.Network(dopt.Model(6, 2, nonlinearity="tanh"), F, B, 0.05**2, seed=0)

# 1. A pilot with random stimuli tells the order, and roughly the network.
u = rng.uniform(-1, 1, (150, 2))
r = np.array([rig(row) for row in u])
lags = {"unit_lags": (1, 2), "input_lags": (1, 2), "input_delay": (0, 1)}
model = dopt.select_order(u, r, **lags, intercept=False, nonlinearity="tanh").model
pilot = dopt.fit(model, u, r)
print(model)

# 2. How many steps would each strategy need on a network like that?
strategies = {"random": dopt.RandomVertex(), "look-ahead": dopt.LookAhead()}
study = dopt.compare(pilot.to_network(), box, strategies, 800, runs=20, seed=0)
print("steps needed from scratch:", study.trials_needed(TARGET))

# 3. The real experiment, on a rig that plays 50 stimuli at a time.
experiment = dopt.Experiment(model, box, dopt.LookAhead(), prior=pilot.posterior, seed=0)
while experiment.posterior.expected_squared_error > TARGET:
    stimuli = experiment.plan(50)
    experiment.tell_block([rig(row) for row in stimuli], stimuli)

result = experiment.result()
error = ((result.F - F) ** 2).sum() + ((result.B - B) ** 2).sum()
print(f"stopped after {experiment.steps} steps, with a true squared error of {error:.4f}")
assert error < 2 * TARGET
