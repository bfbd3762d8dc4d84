"""Small plants with noisy sensors, which are not of the model's form."""

import numpy as np
from scipy.signal import lfilter

import dopt

LONG = dopt.Model(1, 1, unit_lags=8, input_lags=8, intercept=True)


class Lag:
    """A first-order lag after a dead time, seen through noise and an offset."""

    def __init__(self, seed=0, gain=2.0, pole=0.85, dead=2, noise=0.05, offset=2.0):
        self.rng, self.noise, self.offset = np.random.default_rng(seed), noise, offset
        self.numerator, self.pole = [0] * dead + [gain * (1 - pole)], pole
        self.inputs, self.clean = [0.0] * dead, [0.0]

    def __call__(self, u):
        self.inputs.append(u[0])
        arrived = self.inputs[-len(self.numerator)]
        self.clean.append(self.pole * self.clean[-1] + self.numerator[-1] * arrived)
        return np.array([self.offset + self.clean[-1] + self.noise * self.rng.normal()])

    def step_response(self, steps):
        return lfilter(self.numerator, [1, -self.pole], np.ones(steps))[:, None, None]
