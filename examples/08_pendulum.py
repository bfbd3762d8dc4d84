"""Measure the pull of gravity on a pendulum, with sin θ as a feature.

The motor has a fifth of the torque that would hold the pendulum level, so only a stimulus that
pumps the swing reaches the angles at which sin θ differs from θ. The planner finds that by itself.
"""

import numpy as np

import dopt

PERIOD, GRAVITY, FRICTION, MOTOR = 0.05, 15.0, 0.15, 3.0  # the last three as accelerations


def pendulum(seed):
    rng, state = np.random.default_rng(seed), np.zeros(2)

    def step(torque):
        angle, speed = state
        pull = MOTOR * torque[0] - GRAVITY * np.sin(angle) - FRICTION * speed
        speed += PERIOD * pull + 0.01 * rng.normal()
        state[:] = angle + PERIOD * speed + 0.001 * rng.normal(), speed
        return state.copy()

    return step


def sine(responses, inputs):
    return np.sin(responses[..., 0, :1])  # of the newest lag's first unit


def identify(strategy):
    model = dopt.Model(2, 1, features=dopt.Features(sine, ["sin(angle)"]))
    names = {"unit_names": ["angle", "speed"], "input_names": ["torque"]}
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), strategy, seed=0, **names)
    result = experiment.run(pendulum(seed=0), 500)
    weights = result.to_frame().query("target == 'speed'").set_index("source")
    gravity, error = weights.loc["sin(angle)", ["weight", "standard_error"]] / PERIOD
    swing = np.degrees(np.abs(result.responses[:, 0]).max())
    print(f"{strategy!r:16} reaches {swing:.0f}°, and finds gravity {-gravity:.2f} ± {error:.2f}")
    assert abs(-gravity - GRAVITY) < 4 * error
    return result, error


_, random_error = identify(dopt.RandomVertex())
result, designed_error = identify(dopt.LookAhead())
assert designed_error < random_error / 3

print(result)
for name, angle in ("hanging", 0), ("upright", np.pi):
    poles = result.to_control(PERIOD, read_after=True, operating_point=([0], [angle, 0])).poles()
    print(f"Poles when {name}, per second: {np.round(np.log(poles) / PERIOD, 2)}")
