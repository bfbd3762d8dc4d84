"""Textbook plants with noisy sensors, which are not of dopt's model form.

Inputs lie in [-1, 1]. Row t of the responses is read one period after row t of the inputs was
applied. Each output has unit spread under the plant's tuned switching signal, and an offset of 2.
"""

import contextlib
import io
import itertools
import random
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm
from scipy.signal import fftconvolve, lfilter

OFFSET = 2.0


@dataclass(frozen=True, eq=False)
class Plant:
    impulse: np.ndarray  # (steps, outputs, inputs)
    settle: int  # the steps over which the step response is judged
    hold: int  # mean steps between switches, as chosen by an engineer who knows the plant
    noise: float = 0.05  # the deviation of the sensors' white noise
    drift: float = 0.0  # and that of a disturbance with a time constant of 100 steps

    @property
    def steps(self):
        return len(self.impulse)

    @property
    def step_response(self):
        return self.impulse[: self.settle].cumsum(0)

    def clean(self, inputs):
        return fftconvolve(inputs[:, None, :], self.impulse, axes=0)[: len(inputs)].sum(2)

    def rig(self, seed):
        """A function from stimulus to response, good for `steps` calls."""
        white, slow = np.random.default_rng([seed, 1]).normal(size=(2, *self.impulse.shape[:2]))
        slow = lfilter([(1 - 0.99**2) ** 0.5], [1, -0.99], slow, axis=0)
        responses = OFFSET + self.noise * white + self.drift * slow
        clock = iter(range(self.steps))

        def step(u):
            t = next(clock)
            responses[t:] += self.impulse[: self.steps - t] @ u
            return responses[t].copy()

        return step

    def switching(self, seed, steps=None):
        """The classical test signal, generalised binary noise (Tulleken 1990)."""
        rng, c = np.random.default_rng(seed), self.impulse.shape[2]
        first = rng.choice([-1.0, 1.0], c)
        flips = rng.random((steps or self.steps, c)) < 1 / self.hold
        return first * np.where(flips, -1, 1).cumprod(0)

    def step_error(self, estimate):
        """Relative root-mean-square error of a step response, shape (settle, outputs, inputs)."""
        truth = self.step_response
        return np.sqrt(np.mean(((estimate - truth) ** 2).sum((0, 2)) / (truth**2).sum((0, 2))))


def scaled(step_response, settle, hold):
    raw = Plant(np.diff(step_response, axis=0, prepend=0), settle, hold)
    return replace(raw, impulse=raw.impulse / raw.clean(raw.switching(0, 40_000)).std(0)[:, None])


def lags_with_dead_time(gains, lags, dead_times, settle, hold, speed):
    time = np.arange(1, 1000 * speed + 1)[:, None, None] / speed
    response = np.array(gains) * -np.expm1(-np.maximum(time - dead_times, 0) / lags)
    return scaled(response, settle * speed, hold * speed)


def _state_space_steps(A, B, C, period, steps):
    n, c = np.shape(B)
    one_step = expm(period * np.block([[np.array(A), np.array(B)], [np.zeros((c, n + c))]]))
    powers = itertools.accumulate([one_step] * steps, np.matmul)
    return np.array([C @ power[:n, n:] for power in powers])


def state_space(A, B, C, period, settle, hold, speed):
    response = _state_space_steps(A, B, C, period / speed, 1000 * speed)
    return scaled(response, settle * speed, hold * speed)


def wood_berry(speed=1):
    """A distillation column (Wood and Berry 1973), sampled every minute."""
    gains, lags = [[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]]
    return lags_with_dead_time(gains, lags, [[1, 3], [7, 3]], 90, 25, speed)


def quadruple_tank(speed=1):
    """Johansson 2000, linearised at the non-minimum-phase point, sampled every 5 s."""
    A = np.diag(-1 / np.array([63, 91, 39, 56])) + np.diag([1 / 39, 1 / 56], k=2)
    B = [[0.43 * 3.14 / 28, 0], [0, 0.34 * 3.29 / 32], [0, 0.66 * 3.29 / 28], [0.57 * 3.14 / 32, 0]]
    return state_space(A, B, np.eye(2, 4), 5, 90, 25, speed)


def mass_chain(speed=1):
    """Three masses on springs with 2 % damping; the first is pushed, the first and last seen."""
    stiffness = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    squares, modes = np.linalg.eigh(stiffness)
    damping = modes * (0.04 * np.sqrt(squares)) @ modes.T
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-stiffness, -damping]])
    return state_space(A, np.eye(6)[:, [3]], np.eye(6)[[0, 2]], 0.3, 400, 6, speed)


def integrator(speed=1):
    """The level of a tank behind a valve with a lag of 8 steps."""
    return state_space([[-1 / 8, 0], [1, 0]], [[1], [0]], np.eye(2)[1:], 1, 100, 35, speed)


def ill_conditioned(speed=1):
    """Skogestad's high-purity column, of condition number 142, sampled every 4 minutes."""
    return lags_with_dead_time([[87.8, -86.4], [108.2, -109.6]], 75 / 4, 0, 90, 25, speed)


def six_by_six(speed=1):
    """Six zones in a row, each with a heater that also reaches the others, later and less."""
    distance = abs(np.subtract.outer(range(6), range(6)))
    return lags_with_dead_time(0.5**distance, 10 + 3 * distance, 1 + distance, 80, 20, speed)


class Heaters(Plant):
    """The simulator of the tclab package, read every 5 s, with -1 and 1 for 0 and 100 % power."""

    def rig(self, seed):
        import tclab

        random.seed(seed)  # tclab draws its noise from this generator
        with contextlib.redirect_stdout(io.StringIO()):
            lab = tclab.TCLabModel(synced=False)
        lab.tlast = 0
        clock = itertools.count(5, 5)

        def step(u):
            lab.Q1(50 + 50 * u[0])
            lab.Q2(50 + 50 * u[1])
            lab.update(next(clock))
            return np.array([lab.T1, lab.T2])

        return step


def heaters():
    """The truth is that of the simulator's equations: two heaters, each with a slow sensor."""
    exchange = np.array([[-1 / 20 - 1 / 100, 1 / 100], [1 / 100, -1 / 20 - 1 / 100]])
    A = np.block([[exchange, np.zeros((2, 2))], [np.eye(2) / 140, -np.eye(2) / 140]])
    B = 50 * np.eye(4, 2) * [200 / 5720, 100 / 5720]
    response = _state_space_steps(A, B, np.eye(4)[2:], 5, 720)
    return Heaters(np.diff(response, axis=0, prepend=0), 120, 35)


TEXTBOOK = (wood_berry, quadruple_tank, mass_chain)
FURTHER = (integrator, ill_conditioned, six_by_six)
