"""A distillation column, from its operating point to a decoupling controller.

Reflux and steam move both purities almost alike. A controller must move them against each other,
so the test has to find the small difference, without taking a purity outside its limits.
"""

import numpy as np

import dopt

MINUTES = 2.0  # of one step
FLOWS, PURITIES, FEED = np.array([50.0, 60.0]), np.array([95.0, 4.0]), 100.0  # at rest
GAINS = np.array([[0.20, -0.18, 0.04], [0.22, -0.24, 0.06]])  # from reflux, steam and feed
KEPT = np.exp(-MINUTES / np.array([[24, 28, 30], [26, 22, 20]]))
rng, paths, feed = np.random.default_rng(0), np.zeros((2, 3)), FEED


def column(flows):
    """Hold the flows for one step. Return the purities, and the feed that was measured."""
    global feed
    feed = FEED + rng.uniform(-2, 2) if rng.random() < 0.02 else feed
    paths[:] = KEPT * paths + (1 - KEPT) * GAINS * np.append(flows - FLOWS, feed - FEED)
    return PURITIES + paths.sum(axis=1) + rng.normal(0, 0.02, 2), feed


test = dopt.Experiment(
    dopt.Model(2, 3, unit_lags=20, input_lags=20, intercept=True),
    dopt.Box(FLOWS - 5, FLOWS + 5),
    dopt.LookAhead(goal=dopt.SetPointResponse(60)),
    prior=dopt.TunedPrior(),
    limits=dopt.ResponseLimits(PURITIES - 0.6, PURITIES + 0.6, operating_point=FLOWS),
    disturbances=["feed"],
    unit_names=["top", "bottom"],
    input_names=["reflux", "steam", "feed"],
    seed=0,
)
result = test.run(column, 3000, until="good")
plant = result.refine()
print(plant.summary(dt=MINUTES))

# The inverse of the gains decouples the purities. Each gets a PI controller, by Skogestad's rule.
decoupler = np.linalg.inv(plant.gain.mean[:, :2])
lag = plant.to_frame(dt=MINUTES).query("source != 'feed'")["time_constant"].median()
closed_loop = 20.0  # minutes
set_point, readings, integral, seen = PURITIES + np.array([0.1, 0]), PURITIES, np.zeros(2), []
for _ in range(300):
    error = set_point - readings
    integral += error * MINUTES / closed_loop
    readings, _ = column(FLOWS + decoupler @ (lag / closed_loop * error + integral))
    seen.append(readings)
print("Under control, the purities settle at", np.mean(seen[100:], axis=0).round(2))

assert len(result.inputs) < 3000
assert np.mean(np.abs(result.responses - PURITIES) > 0.6) < 0.01
assert np.allclose(GAINS[:, :2] @ decoupler, np.eye(2), atol=0.25)
assert np.allclose(np.mean(seen[100:], axis=0), set_point, atol=0.03)
