"""Identify an inverted pendulum while its controller holds it up, and keep it near upright.

The rig adds the controller's output to each stimulus and tells the sum. The result is the unstable
plant itself.
"""

import matplotlib.pyplot as pyplot
import numpy as np
from scipy.linalg import expm

import dopt

PERIOD, LARGEST_ANGLE = 0.02, 0.03
ONE_STEP = expm(PERIOD * np.array([[0, 1, 0], [9.81, 0, 9.81], [0, 0, 0]]))[:2]
rng, state, angles = np.random.default_rng(0), np.zeros(2), [0.0, 0.0]


def rig(asked):
    delivered = asked - 3 * angles[-1] - 0.6 * (angles[-1] - angles[-2]) / PERIOD
    state[:] = ONE_STEP @ [*state, *delivered]
    angles.append(state[0] + 0.002 * rng.normal())
    return angles[-1:], delivered


band = np.array([1, 30]) * PERIOD / (2 * np.pi)  # from radians a second to cycles a step
experiment = dopt.Experiment(
    dopt.Model(1, 1, unit_lags=20, input_lags=20, intercept=True),
    dopt.Box(-0.2, 0.2),  # bounds what is asked, not the sum
    dopt.LookAhead(goal=dopt.FrequencyBand(*band)),
    prior=dopt.TunedPrior(),
    limits=dopt.ResponseLimits(-LARGEST_ANGLE, LARGEST_ANGLE),
    feedback=True,
    seed=0,
    unit_names=["angle"],
    input_names=["torque"],
)
result = experiment.run(rig, 1500)

outside = np.mean(abs(result.responses) > LARGEST_ANGLE)
system = result.to_control(PERIOD, order=2, read_after=True)
pole = np.log(system.poles().real.max()) / PERIOD
print(f"Outside the limits: {outside:.1%} of the steps. Changed: {result.changed.mean():.0%}.")
print(f"The unstable pole is at {pole:.2f} per second; the true one is at {9.81**0.5:.2f}.")
assert outside <= 0.01
assert abs(pole - 9.81**0.5) < 0.2

figure, axes = pyplot.subplot_mosaic(
    "ac;bc", figsize=(11, 4), width_ratios=(2, 1), layout="constrained"
)
dopt.plots.traces(result, ax=[axes["a"], axes["b"]])
frequencies = np.geomspace(*band)
dopt.plots.frequency_response(result, frequencies, dt=PERIOD, ax=axes["c"])
hertz = frequencies / PERIOD
axes["c"].plot(hertz, 9.81 / ((2 * np.pi * hertz) ** 2 + 9.81), "k--", linewidth=0.8, label="truth")
axes["c"].legend(frameon=False)
figure.savefig("live-plant.png", dpi=90)
