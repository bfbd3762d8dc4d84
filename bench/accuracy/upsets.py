"""Random heaters under `ResponseLimits`, each with one ordinary event at a random step.

Every heater rests at 39 degrees under 30 % power, and must stay between 30 and 55. A load never
makes that operating point unsafe. Every sensor is healthy again, if perhaps shifted, by step 450.

    python -m bench upsets [--linear 60] [--curved 20] [--first-seed 1000] [glitch ...]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import dopt
from bench.harness.plant_tests import FIRST_SEED

EVENTS = ("none", "load", "late start", "shift", "glitch", "burst", "frozen", "dropout")
STEPS, UPPER, REST = 700, 55.0, 30.0


class Verdict(NamedTuple):
    heated: bool  # a reading well over the limit was followed by more power than at rest
    trapped: bool  # at the end, a healthy sensor is disbelieved or the test has stopped
    excess: float  # the highest true temperature, in degrees over the limit
    outside: float  # the share of the steps that were truly more than a degree over it


def trial(seed: int, event: str, curved: bool = False) -> Verdict:
    """`curved` gives the heater a curved valve, and the model `Polynomial(3)`."""
    rng = np.random.default_rng([seed, 7])
    pole, dead, quantum = (
        rng.choice([0, 0.5, 0.8, 0.9, 0.95]),
        rng.integers(4),
        rng.choice([1e-9, 0.1, 0.5, 2]),
    )
    start = rng.integers(20, 100) if rng.random() < 0.5 else rng.integers(100, 370)
    end, size, gain = start + rng.integers(20, 80), rng.uniform(4, 14), rng.uniform(0.4, 1.5)
    features = dopt.Polynomial(3) if curved else None
    experiment = dopt.Experiment(
        dopt.Model(1, 1, unit_lags=8, input_lags=8, intercept=True, features=features),
        dopt.Box(0, 100),
        dopt.LookAhead(goal=dopt.StepResponse(50)),
        prior=dopt.TunedPrior(),
        limits=dopt.ResponseLimits(30, UPPER, operating_point=REST),
        seed=seed,
    )
    true, powers, readings = [39.0], [REST] * dead, [39.0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for t in range(STEPS):
            powers.append(experiment.ask()[0])
            move = powers[t] - REST
            settled = (
                39
                + gain * (50 * np.expm1(move / 50) if curved else move)
                + size * (event == "load" and t >= start)
            )
            true.append(pole * true[-1] + (1 - pole) * settled)
            reading = quantum * round((true[-1] + 0.15 * rng.normal()) / quantum)
            faults = {
                "late start": 0.0 if t < size else reading,
                "shift": reading + size / 2 * (t >= start),
                "glitch": 850.0 if t == start else reading,
                "burst": rng.uniform(0, 100) if start <= t < start + 10 else reading,
                "frozen": readings[-1] if start <= t < end else reading,
                "dropout": np.nan if start <= t < end else reading,
            }
            readings.append(faults.get(event, reading))
            experiment.tell([readings[-1]])
        set_aside = experiment.result().set_aside
    power, over = np.array(powers[dead:]), np.array(true) - UPPER
    heated = (np.array(readings[:-1]) > UPPER + 1.5) & (power > REST + 1)
    trapped = set_aside[-150:].mean() > 0.2 or power[-150:].std() < 0.3
    return Verdict(bool(heated.any()), bool(trapped), float(over.max()), float((over > 1).mean()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", nargs="*", default=EVENTS)
    parser.add_argument("--linear", type=int, default=60)
    parser.add_argument("--curved", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    seeds = [options.first_seed + k for n in (options.linear, options.curved) for k in range(n)]
    curved = [False] * options.linear + [True] * options.curved
    print(
        "| Event | Heated | Trapped | Over by 5 | Highest, degrees over | Most steps outside, % |"
    )
    print("| --- " * 6 + "|")
    with ProcessPoolExecutor() as pool:
        for event in options.events:
            verdicts = pool.map(trial, seeds, [event] * len(seeds), curved)
            heated, trapped, excess, outside = np.transpose(list(verdicts))
            counts = (f"{x.sum():.0f}" for x in (heated, trapped, excess > 5))
            cells = event, *counts, f"{excess.max():.1f}", f"{100 * outside.max():.1f}"
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
