"""Logs of random plants as they come: in many forms, mixed at random, and with troubles.

A row is one instant, so an input first shows in the next row.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

from bench.systems.random_plants import textbook_numbers, textbook_path

TESTS = "switching", "levels", "one step", "pulse widths", "controller", "short trials"
CLOCKS = "usual", "usual", "usual", "long dead time", "oversampled"
READINGS = "all", "gaps", "analyser", "held", "interpolated", "by exception", "coarse"
TROUBLES = "drift", "spikes", "wild last row", "missing input", "time index"


class Log(NamedTuple):
    inputs: Any
    responses: Any
    forms: tuple[str, ...]
    steps: np.ndarray  # the true response from a step's own row on, (rows, outputs, inputs)
    numbers: np.ndarray  # the gain, the slowest time constant and the dead time, (3, paths)
    dt: float


def random_log(seed, path=textbook_path):
    rng = np.random.default_rng([seed, 29])
    test, clock, kind = (str(rng.choice(options)) for options in (TESTS, CLOCKS, READINGS))
    if test in ("controller", "short trials"):
        clock = "usual"
    size = 2 if seed % 4 == 3 and clock == "usual" else 1
    troubles = [trouble for trouble in TROUBLES if rng.random() < 0.3]
    speed = int(rng.integers(10, 30)) if clock == "oversampled" else 1
    late = int(rng.integers(100, 300)) if clock == "long dead time" else 0
    rows = 1500 * speed
    time = np.maximum(np.arange(rows) - late, 0) / speed
    seeds = rng.integers(2**32, size=size**2)
    paths = [path(np.random.default_rng(one), time) for one in seeds]
    steps = np.reshape(paths, (size, size, rows)).transpose(2, 0, 1)
    dead, slow, _, gain, _ = np.transpose(
        [textbook_numbers(np.random.default_rng(k)) for k in seeds]
    )

    noise = 0.05 * rng.normal(size=(rows, size))
    if "drift" in troubles:
        pole = 0.99 ** (1 / speed)
        noise += lfilter([0.1 * (1 - pole**2) ** 0.5], [1, -pole], rng.normal(size=noise.shape), 0)
    u, y = _tested(rng, test, np.diff(steps, axis=0, prepend=0), noise, speed)
    y = _stored(rng, kind, y)
    if "spikes" in troubles and kind in ("all", "gaps", "analyser", "coarse"):
        y += (rng.random(y.shape) < 0.01) * rng.normal(0, 5, y.shape)
    if "wild last row" in troubles:
        y[-1] = -900
    if "missing input" in troubles:
        u[rng.integers(1, rows, 3), rng.integers(size)] = np.nan
    dt, tables = 1.0, [pd.DataFrame(values) for values in (40 + u, 70 + y)]
    if "time index" in troubles or kind == "by exception":
        dt = 2.0
        for table in tables:
            table.index = pd.date_range("2025-01-01", periods=rows, freq="2s")
    if test == "short trials":
        tables = [[table[first : first + 75] for first in range(0, rows, 100)] for table in tables]
    elif kind == "by exception":
        changed = (tables[0].diff() != 0).any(axis=1)
        tables = [tables[0][changed], tables[1].dropna(how="all")]
    numbers = np.array([gain, slow * speed * dt, (dead * speed + late) * dt])
    return Log(*tables, (test, clock, kind, *troubles), steps[: 100 * speed + late], numbers, dt)


def _tested(rng, test, impulse, noise, speed):
    rows, size = noise.shape
    u = np.where(rng.random(noise.shape) < 1 / (30 * speed), -1.0, 1.0).cumprod(axis=0)
    if test in ("levels", "pulse widths"):
        u = rng.uniform(-1.5, 1.5, (25, size)).repeat(rows // 25, axis=0)
    if test == "pulse widths":
        u = np.where(np.arange(rows)[:, None] % 6 < 3 + 2 * u, 1.5, -1.5)
    if test == "one step":
        u = 2.0 * (np.arange(rows)[:, None] > rows * (0.1 + 0.4 * np.arange(size)))
    if test != "controller":  # it was settled under its first input
        return u, fftconvolve((u - u[0])[:, None], impulse, axes=0)[:rows].sum(axis=2) + noise
    inverse, y, total = np.linalg.pinv(impulse.sum(0), 0.3), noise.copy(), np.zeros(size)
    for t in range(rows):  # a cautious PI controller, which acts on the reading in its own row
        error = 2 * u[t] - y[t]
        total += error / 80
        u[t] = inverse @ (0.3 * error + total)
        y[t:] += impulse[: rows - t] @ u[t]
    return u, y


def _stored(rng, kind, y):
    rows = np.arange(len(y))
    if kind == "gaps":
        return np.where(rng.random(y.shape) < 0.25, np.nan, y)
    if kind == "analyser":
        return np.where(rows[:, None] % 10, np.nan, y)
    if kind == "held":
        return y[rows // 5 * 5]
    if kind == "interpolated":
        return np.transpose([np.interp(rows, rows[::8], own[::8]) for own in y.T]).round(4)
    if kind == "coarse":
        return np.round(y / 0.1) * 0.1
    if kind == "by exception":
        for own in y.T:
            last = 0
            for t in rows[1:]:
                if abs(own[t] - own[last]) > 0.15 or t - last >= 30:
                    last = t
                else:
                    own[t] = np.nan
    return y
