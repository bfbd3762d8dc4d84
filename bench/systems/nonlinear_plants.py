"""Nonlinear plants with noisy sensors. Inputs lie in [-1, 1], and a test lasts STEPS steps.

Processes are judged by the free-run fit on steps between random levels. Machines show their whole
state, have motors too weak to reach much of it without resonance, and are judged from starts all
over it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

STEPS = 600


def multilevel(seed: int, hold: int, n_inputs: int = 1, steps: int = STEPS) -> np.ndarray:
    """The classical signal for a nonlinear plant: a new level every `hold` steps on average."""
    rng = np.random.default_rng([seed, 5])
    levels = rng.uniform(-1, 1, (steps + 1, n_inputs))
    return np.take_along_axis(levels, np.cumsum(rng.random((steps, n_inputs)) < 1 / hold, 0), 0)


def sweep(seed: int, first: float, last: float) -> np.ndarray:
    """A swept sine, from one frequency to another in radians a step."""
    phase = np.random.default_rng([seed, 6]).uniform(0, 2 * np.pi)
    return np.sin(phase + np.cumsum(np.linspace(first, last, STEPS)))[:, None]


class System(NamedTuple):
    start: np.ndarray
    advance: Callable  # state, input -> state
    read: Callable  # state -> responses
    noise: float
    n_inputs: int = 1
    corner: tuple = ()  # of a machine: its states are judged between -corner and corner

    def rig(self, seed: int, quiet: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        rng, state = np.random.default_rng([seed, 7]), self.start

        def step(u: np.ndarray) -> np.ndarray:
            nonlocal state
            state = self.advance(state, u)
            responses = self.read(state)
            return responses + (not quiet) * self.noise * rng.normal(size=len(responses))

        return step

    def error(self, result) -> float:
        """The root-mean-square error of `result.simulate`, over the true responses' spread."""
        if not self.corner:
            u = multilevel(999, 30, self.n_inputs, 1200)
            truth = np.array(list(map(self.rig(0, quiet=True), u)))
            misses = result.simulate(u[20:], history=(u[:20], truth[:20])) - truth[20:]
            return float(np.mean(np.sqrt((misses**2).mean(0)) / truth.std(0)))
        rng, truths, guesses = np.random.default_rng(999), [], []
        for start in rng.uniform(-1, 1, (200, len(self.corner))) * self.corner:
            u = rng.uniform(-1, 1, (10, self.n_inputs))
            truths += map(self._replace(start=start).rig(0, quiet=True), u)
            guesses += list(result.simulate(u, history=(0 * u[:1], self.read(start)[None])))
        misses = np.clip(np.nan_to_num(np.array(guesses) - truths, nan=4), -4, 4)
        return float(np.sqrt((misses**2).mean() / np.var(truths, axis=0).mean()))


def valve() -> System:
    """An equal-percentage valve, a dead time of 3 steps and a lag of 12."""

    def advance(x, u):
        return np.array([50 ** (0.3 * u[0] - 0.5), x[0], x[1], x[3] + 0.08 * (x[2] - x[3])])

    return System(np.full(4, 50**-0.5), advance, lambda x: 100 * x[3:], 0.45)


def neutralisation() -> System:
    """The pH of a stirred tank against its flow of base (Henson and Seborg 1994), every 8 s."""

    def advance(w, u):
        base = 15.6 + 3 * u[0]
        inflow = np.array([16.6 * 3e-3 - 0.55 * 3e-2 - base * 3.05e-3, 0.55 * 3e-2 + base * 5e-5])
        flow = 17.15 + base
        return w + -np.expm1(-8 * flow / 2900) * (inflow / flow - w)

    def charge(p, w):
        carbonate = (1 + 2 * 10 ** (p - 10.25)) / (1 + 10 ** (6.35 - p) + 10 ** (p - 10.25))
        return w[0] + 10 ** (p - 14) - 10**-p + w[1] * carbonate

    return System(
        np.array([-4.32e-4, 5.28e-4]), advance, lambda w: np.array([brentq(charge, 0, 14, w)]), 0.06
    )


def pendulum() -> System:
    """It starts hanging, and its motor has a fifth of the torque that would hold it level."""

    def advance(x, u):
        speed = x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0] - 0.15 * x[1])
        return np.array([x[0] + 0.05 * speed, speed])

    return System(
        np.array([np.pi, 0]),
        advance,
        lambda x: np.array([np.cos(x[0]), np.sin(x[0]), x[1] / 8]),
        0.01,
        1,
        (np.pi, 8),
    )


def hardening_spring() -> System:
    """Duffing's oscillator, whose resonance rises with its amplitude."""

    def advance(x, u):
        place, speed = x
        for _ in range(4):
            speed += 0.05 * (
                0.15 * u[0] - place - 0.5 * place**3 - (0.06 + 0.02 * abs(speed)) * speed
            )
            place += 0.05 * speed
        return np.array([place, speed])

    return System(np.zeros(2), advance, lambda x: x, 0.01, 1, (1.5, 1.5))


def reversing_gain() -> System:
    """A yield that peaks at an input of 0.2, behind a lag of 8 steps."""
    return System(np.zeros(1), lambda x, u: x + (1 - (u - 0.2) ** 2 - x) / 8, lambda x: x, 0.02)


def mixer() -> System:
    """The temperature of a tank that is fed by a hot and a cold flow."""

    def advance(x, u):
        hot, cold = 0.05 + 0.035 * u
        return x + hot * (80 - x) + cold * (15 - x)

    return System(np.array([47.5]), advance, lambda x: x, 0.4, 2)


def friction() -> System:
    """The speed of a motor that does not turn below a fifth of its full torque."""

    def advance(x, u):
        free = 0.9 * x + 0.1 * u
        return np.sign(free) * np.maximum(np.abs(free) - 0.02, 0)

    return System(np.zeros(1), advance, lambda x: x, 0.01)


FURTHER = reversing_gain, mixer, friction  # processes that nothing was tuned on
PROCESSES, MACHINES = (valve, neutralisation), (pendulum, hardening_spring)
RESONANCE = 0.2  # of both machines, in radians a step
