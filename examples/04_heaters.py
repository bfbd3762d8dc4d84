"""Identify a plant from nothing but its rough settling time: tclab's two simulated heaters.

Its sensors are noisy and quantised, and its heaters' own temperatures are hidden. An hour of
designed test is held against an hour of the engineer's usual random switching, and ends in a Bode
plot and a small python-control model.
"""

import contextlib
import io
import itertools
import random

import numpy as np
import tclab

import dopt

SECONDS_PER_STEP, STEPS, SETTLES_IN, SEEDS = 5, 720, 120, 4
MODEL = dopt.Model(2, 2, unit_lags=20, input_lags=20, intercept=True)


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


def identified(strategy, seed):
    names = {"unit_names": ["T1", "T2"], "input_names": ["Q1", "Q2"]}
    experiment = dopt.Experiment(
        MODEL, dopt.Box(0, 100), strategy, prior=dopt.TunedPrior(), seed=seed, **names
    )
    return experiment.run(heaters(seed), STEPS)


def band_width(result):
    """Half the 95 % band of the response to full power, in °C."""
    _, low, high = result.step_response(SETTLES_IN)
    return 100 * np.sqrt(np.mean((high - low) ** 2)) / 2


widths = {}
for strategy in dopt.RandomSwitching(35), dopt.LookAhead(goal=dopt.StepResponse(SETTLES_IN)):
    results = [identified(strategy, seed) for seed in range(SEEDS)]
    widths[type(strategy).__name__] = np.mean(list(map(band_width, results)))
for name, width in widths.items():
    print(f"{name:<16} knows the step response to ± {width:.2f} °C")
assert widths["LookAhead"] < widths["RandomSwitching"]

result = results[0]
other_inputs = np.repeat(np.random.default_rng(0).uniform(0, 100, (10, 2)), 60, axis=0)
other_responses = list(map(heaters(-1), other_inputs))
print("Free-run fit on other data, in per cent:", result.score(other_inputs, other_responses))

system = result.to_control(SECONDS_PER_STEP, order="auto", read_after=True)
slowest = -SECONDS_PER_STEP / np.log(abs(system.poles()).max())
print(
    f"The refined model has {system.nstates} states, and a slowest time constant of {slowest:.0f} s"
)
assert 120 < slowest < 160  # the simulator's sensors have 140 s

axes = dopt.plots.frequency_response(
    result, np.geomspace(2e-4, 0.05), dt=SECONDS_PER_STEP, phase=True
)
axes[0, 0].figure.savefig("heaters.png")
