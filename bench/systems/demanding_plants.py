"""Random plants on which the choice of inputs matters, with the classical test and error measures.

There are as many plants as seeds, so nothing can be tuned to them. Inputs lie in [-1, 1], the plant
starts at rest, and row t of the responses is read one period after row t of the inputs was applied.
Each output has unit spread under full-size switching with a hold of 20, an offset of 2, and white
sensor noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter

OFFSET, NOISE, DRIFT_POLE = 2.0, 0.05, 0.99
HOLDS = (2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135)
CASES = ("plain", "short", "drift", "limits", "unequal", "column", "spread")


def step_response(paths: np.ndarray, steps: int) -> np.ndarray:
    """Of K exp(-Ls) (1 + zs) / (1 + a s + b s²), from rows K, L, a, b, z to (steps, ...)."""
    gain, dead, a, b, zero = np.moveaxis(paths, -1, 0)
    t = np.maximum(np.arange(1, steps + 1).reshape(-1, *[1] * gain.ndim) - dead, 0)
    slow = (a + np.sqrt(a * a - 4 * b + 1e-12j)) / 2
    quick = (b + 1e-12) / slow
    left = (slow - zero) * np.exp(-t / slow) - (quick - zero) * np.exp(-t / quick)
    return gain * (1 - (left / (slow - quick)).real)


def whitening(drift: float) -> tuple[np.ndarray, np.ndarray]:
    """The filter that whitens a white noise of size 1 plus a drift of this size."""
    a = DRIFT_POLE
    half = (1 + a * a + drift**2 * (1 - a * a)) / (2 * a)
    c = half - np.sqrt(half**2 - 1)
    return np.array([1, -a]) * np.sqrt(c / a), np.array([1, -c])


def _switching(seed: int, steps: int, size: int, hold: float) -> np.ndarray:
    rng = np.random.default_rng([seed, 4])
    return rng.choice([-1.0, 1.0], size) * np.where(
        rng.random((steps, size)) < 1 / hold, -1, 1
    ).cumprod(0)


class Plant(NamedTuple):
    paths: np.ndarray  # (outputs, inputs, 5), as for `step_response`
    steps: int = 1000  # the length of the test
    settle: int = 100  # the steps over which responses are judged
    drift: float = 0.0  # the size of an unmeasured load, over that of the noise
    limit: float = np.inf  # on each output's distance from rest, without its noise

    @property
    def impulse(self) -> np.ndarray:
        return np.diff(step_response(self.paths, self.steps), axis=0, prepend=0)

    def clean(self, inputs: np.ndarray) -> np.ndarray:
        return fftconvolve(inputs[:, None, :], self.impulse, axes=0)[: len(inputs)].sum(2)

    def rig(self, seed: int) -> Callable[[np.ndarray], np.ndarray]:
        """A function from stimulus to response, good for `steps` calls. A seed fixes the noise."""
        white, kicks = np.random.default_rng([seed, 1]).normal(
            size=(2, self.steps, len(self.paths))
        )
        kicks[1:] *= np.sqrt(1 - DRIFT_POLE**2)
        responses = OFFSET + NOISE * (
            white + self.drift * lfilter([1], [1, -DRIFT_POLE], kicks, axis=0)
        )
        clock, impulse = iter(range(self.steps)), self.impulse

        def step(u: np.ndarray) -> np.ndarray:
            t = next(clock)
            responses[t:] += impulse[: self.steps - t] @ u
            return responses[t].copy()

        return step

    def switching(self, seed: int, hold: float) -> np.ndarray:
        """Generalised binary noise. Under a limit, inputs get equal effects that just touch it."""
        signs, impulse = _switching(seed, self.steps, self.paths.shape[1], hold), self.impulse
        parts = fftconvolve(signs[:, None, :], impulse, axes=0)[: self.steps]
        if abs(parts.sum(2)).max() <= self.limit:
            return signs
        effects = abs(impulse).sum(0).max(0)
        low, high = 0.0, effects.max()
        for _ in range(14):
            middle = (low + high) / 2
            inside = abs(parts @ np.minimum(middle / effects, 1)).max() <= self.limit
            low, high = (middle, high) if inside else (low, middle)
        return signs * np.minimum(low / effects, 1)

    def moves(self, goal: str) -> np.ndarray:
        """The steps that are judged: "step" moves one input at a time, "control" one output."""
        return {"step": np.eye(self.paths.shape[1]), "control": np.linalg.pinv(self.paths[..., 0])}[
            goal
        ]

    def error(self, estimate: np.ndarray, goal: str = "step") -> float:
        """Relative root-mean-square error of a step response, (settle, outputs, inputs)."""
        truth, moves = step_response(self.paths, self.settle), self.moves(goal)
        misses, sizes = (((x @ moves) ** 2).sum((0, 2)) for x in (estimate - truth, truth))
        return float(np.sqrt(np.mean(misses / sizes)))

    def judge(self, goal: str = "step") -> Callable[[np.ndarray], float]:
        """A function from inputs to the Cramér-Rao bound on `error`, given the true structure."""
        (d, c, _), moves, (top, bottom) = self.paths.shape, self.moves(goal), whitening(self.drift)
        shifted = step_response(self.paths[:, :, None] * (1 + 1e-5 * np.eye(6, 5)), self.steps)
        slopes = (shifted[..., :5] - shifted[..., 5:]) / 1e-5  # zero where a path lacks that number
        judged, sizes = (
            slopes[: self.settle],
            ((shifted[: self.settle, ..., 5] @ moves) ** 2).sum((0, 2)),
        )
        W = np.einsum("toip,tojq,ij->oipjq", judged, judged, moves @ moves.T).reshape(d, 5 * c, -1)
        kernels = np.fft.rfft(
            lfilter(top, bottom, np.diff(slopes, axis=0, prepend=0), 0), 2 * self.steps, 0
        )
        start = (-bottom[1]) ** np.arange(self.steps) * (self.drift > 0)
        nuisance = np.c_[lfilter(top, bottom, np.ones(self.steps)), start]
        remover = np.linalg.pinv(nuisance)

        def bound(inputs: np.ndarray) -> float:
            X = np.fft.irfft(
                kernels * np.fft.rfft(inputs, 2 * self.steps, 0)[:, None, :, None], axis=0
            )
            X = X[: self.steps].reshape(self.steps, d, -1).swapaxes(0, 1) / NOISE
            X = X - nuisance @ (remover @ X)
            variances = np.linalg.solve(X.swapaxes(1, 2) @ X + 0.1 * np.eye(5 * c), W).trace(
                axis1=1, axis2=2
            )
            return float(np.sqrt(np.mean(variances / sizes)))

        return bound

    def best_hold(self, goal: str = "step", tries: int = 6) -> int:
        """The hold that an engineer who knew the plant would choose."""
        bound = self.judge(goal)
        return min(
            HOLDS,
            key=lambda hold: sum(np.log(bound(self.switching(k, hold))) for k in range(tries)),
        )


def _path(rng: np.random.Generator) -> list[float]:
    """One or two lags, an inverse response or a resonance, after a dead time."""
    slow = rng.uniform(6, 20)
    quick = slow * rng.uniform(0.15, 0.5)
    square = 1 / (slow**-2 + quick**-2)
    shapes = (
        (slow, 0, 0),
        (slow + quick, slow * quick, 0),
        (slow + quick, slow * quick, -slow * rng.uniform(0.2, 0.7)),
        (2 * square / slow, square, 0),
    )
    shape = shapes[rng.choice(4, p=[0.4, 0.3, 0.15, 0.15])]
    return [rng.choice([-1, 1]) * rng.uniform(0.5, 2), rng.uniform(0, 10), *shape]


def _column(rng: np.random.Generator, size: int) -> np.ndarray:
    """Similar lags after short dead times, and gains whose condition number is 10 to 50."""
    left, _, right = np.linalg.svd(rng.uniform(0.7, 1.3, (size, size)) * rng.choice([-1, 1], size))
    gains = left * np.geomspace(1, 0.1 * 0.2 ** rng.random(), size) @ right
    lags = rng.uniform(8, 20) * rng.uniform(0.85, 1.15, gains.shape)
    return np.stack([gains, rng.uniform(0, 4, gains.shape), lags, 0 * lags, 0 * lags], -1)


def demanding_plant(seed: int, case: str, size: int = 2) -> Plant:
    """A plant of size × size for one of CASES."""
    rng = np.random.default_rng([seed, 2])
    paths = np.array([[_path(rng) for _ in range(size)] for _ in range(size)])
    if case == "column":
        paths = _column(rng, size)
    if case == "unequal":  # the last input is a tenth as strong as the first
        paths[..., 0] *= np.geomspace(1, 0.1, size)
    if case == "spread":  # the last output is ten times as slow as the first
        paths *= np.geomspace(0.3, 3, size)[:, None, None] ** np.array([0, 1, 1, 2, 1])
    paths[..., 0] /= Plant(paths).clean(_switching(0, 20_000, size, 20)).std(0)[:, None]
    changes = {
        "plain": {},
        "short": {"steps": 200},
        "drift": {"drift": 6.0},
        "spread": {"settle": 300},
    }
    limits = {name: {"limit": 0.6} for name in ("limits", "unequal", "column")}
    return Plant(paths, **(changes | limits)[case])


def published_column() -> Plant:
    """The high-purity column of Skogestad, Morari and Doyle (1988), read every five minutes."""
    gains = np.array([[87.8, -86.4], [108.2, -109.6]])
    paths = np.stack(np.broadcast_arrays(gains, 0.2, 15.0, 0.0, 0.0), -1)
    paths[..., 0] /= Plant(paths).clean(_switching(0, 20_000, 2, 20)).std(0)[:, None]
    return Plant(paths, limit=0.6)
