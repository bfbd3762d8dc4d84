"""A plant that is not of the model's form: the two simulated heaters of the tclab package.

Its sensors are noisy and quantised, and its heaters' own temperatures are hidden. There are no
true weights, so each model is judged by its free-run error on inputs that it has not seen. A slow
random square wave, the control engineer's usual choice, competes too.
"""

import contextlib
import io
import itertools
import random

import numpy as np
import tclab

import dopt

SECONDS_PER_STEP, STEPS, SEEDS = 20, 120, 12
MODEL = dopt.Model(2, 2, unit_lags=2, input_lags=2, intercept=True)
PRIOR = MODEL.prior(response_scale=30, input_scale=50)


def heaters(seed):
    random.seed(seed)  # tclab draws its noise from this generator
    with contextlib.redirect_stdout(io.StringIO()):
        lab = tclab.TCLabModel(synced=False)
    lab.tlast = 0
    clock = itertools.count(SECONDS_PER_STEP, SECONDS_PER_STEP)

    def plant(power):
        lab.Q1(power[0])
        lab.Q2(power[1])
        lab.update(next(clock))
        return lab.T1, lab.T2

    return plant


class SquareWave:
    """A new random corner every ten steps."""

    def choose(self, context):
        return context.previous if context.step % 10 else context.rng.choice([0, 100], 2)


test_inputs = np.repeat(np.random.default_rng(0).uniform(0, 100, (15, 2)), 15, axis=0)
test_responses = np.array(list(map(heaters(-1), test_inputs)))


def free_run_error(strategy, seed):
    experiment = dopt.Experiment(MODEL, dopt.Box(0, 100), strategy, prior=PRIOR, seed=seed)
    result = experiment.run(heaters(seed), STEPS)
    simulated = result.simulate(test_inputs[2:], history=(test_inputs[:2], test_responses[:2]))
    return np.sqrt(np.mean((simulated - test_responses[2:]) ** 2))


print(f"Free-run error in °C after {STEPS} steps: median and quartiles of {SEEDS} runs")
medians = {}
for strategy in dopt.Uniform(), dopt.RandomVertex(), dopt.Infomax(), dopt.LookAhead(), SquareWave():
    errors = [free_run_error(strategy, seed) for seed in range(SEEDS)]
    name = type(strategy).__name__
    low, medians[name], high = np.percentile(errors, [25, 50, 75])
    print(f"{name:<13} {medians[name]:.2f}  ({low:.2f} to {high:.2f})")
assert medians["LookAhead"] < medians["Uniform"]
