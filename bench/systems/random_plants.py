"""Random plants, and recordings of them with the troubles that real ones have.

There are as many plants as seeds, so nothing can be tuned to them. Conventions are those of
process_plants.py.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import gammainc

from bench.systems.process_plants import OFFSET, scaled

STEPS = 1000
TROUBLES = ("none", "drift", "spikes", "controller", "fast")


def textbook_numbers(rng):
    """The dead time, the slow and the quick time constant, the gain and the kind of a path."""
    dead_time, slow = rng.uniform(0, 10), rng.uniform(6, 20)
    quick, gain = slow * rng.uniform(0.15, 0.5), rng.choice([-1, 1]) * rng.uniform(0.5, 2)
    return dead_time, slow, quick, gain, rng.choice(4, p=[0.4, 0.3, 0.15, 0.15])


def textbook_path(rng, time):
    """A step response: one or two lags, an inverse response or a resonance, after a dead time."""
    dead_time, slow, quick, gain, kind = textbook_numbers(rng)
    t = np.maximum(time - dead_time, 0)
    shapes = (
        1 - np.exp(-t / slow),
        1 - (slow * np.exp(-t / slow) - quick * np.exp(-t / quick)) / (slow - quick),
        1 - 2 * np.exp(-t / slow) + np.exp(-t / quick),
        1 - np.exp(-t / slow) * (np.cos(t / quick) + quick / slow * np.sin(t / quick)),
    )
    return gain * shapes[kind]


def true_times(seed, trouble, size):
    """The dead time and the slowest time constant of each textbook path, in steps, row by row."""
    rng = np.random.default_rng([seed, 2])
    return np.array([textbook_numbers(rng)[:2] for _ in range(size**2)]) * _speed(trouble)


def _speed(trouble):
    return 3 if trouble == "fast" else 1


def chain_path(rng, time):
    """Four to eight equal lags in a row."""
    lags, total = rng.integers(4, 9), rng.uniform(12, 35)
    return rng.choice([-1, 1]) * rng.uniform(0.5, 2) * gammainc(lags, time * lags / total)


def spread_path(rng, time):
    """Four lags side by side, each three to five times as slow as the last, after a dead time."""
    lags = rng.uniform(1, 2) * rng.uniform(3, 5) ** np.arange(4)
    t, shares = np.maximum(time - rng.uniform(0, 5), 0), rng.dirichlet([3, 3, 3, 3])
    return rng.choice([-1, 1]) * rng.uniform(0.5, 2) * -np.expm1(-t[:, None] / lags) @ shares


def random_plant(seed, size=1, speed=1, path=textbook_path):
    """A plant of size × size, sampled `speed` times as fast as is usual."""
    rng, time = np.random.default_rng([seed, 2]), np.arange(1, STEPS + 1) / speed
    paths = [[path(rng, time) for _ in range(size)] for _ in range(size)]
    return scaled(np.moveaxis(np.array(paths), 2, 0), 100 * speed, 20 * speed)


def recording(seed, trouble, size=1, path=textbook_path):
    """The plant, its inputs and its responses, with 5 % sensor noise and one of TROUBLES."""
    plant = random_plant(seed, size, _speed(trouble), path)
    rng, inputs = np.random.default_rng([seed, 3]), plant.switching(seed)
    extra = 0.05 * rng.normal(size=(STEPS, size))
    if trouble in ("drift", "controller"):  # an unmeasured load of six times the noise
        load = rng.normal(size=extra.shape)
        extra += lfilter([0.3 * (1 - 0.99**2) ** 0.5], [1, -0.99], load, axis=0)
    if trouble == "spikes":  # one reading in a hundred
        extra += (rng.random(extra.shape) < 0.01) * rng.normal(0, 5, extra.shape)
    if trouble != "controller":
        return plant, inputs, OFFSET + plant.clean(inputs) + extra
    # A cautious PI controller follows the switching signal as its set point.
    inverse, responses, total = np.linalg.pinv(plant.impulse.sum(0), 0.3), extra, np.zeros(size)
    for t in range(STEPS):
        error = inputs[t] - (responses[t - 1] if t else 0)
        total += error / 80
        inputs[t] = inverse @ (0.3 * error + total)
        responses[t:] += plant.impulse[: STEPS - t] @ inputs[t]
    return plant, inputs, OFFSET + responses
