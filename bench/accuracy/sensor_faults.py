"""The guard on random plants whose sensor fails, and on healthy ones that may look as if it did.

Each seed has its own plant, kept within 2 ± 0.6. Even seeds design the test, and odd ones switch at
random. A fault comes between steps 250 and 350 of 650.

    python -m bench sensor_faults [--seeds 30] [--first-seed 1000] [words of a row ...]
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import dopt
from bench.harness.plant_tests import FIRST_SEED, model_for
from bench.systems.random_plants import random_plant

STEPS, NOISE = 650, 0.02


def replaced(values):
    """Each sensor is a function of the readings so far, and of the steps since its fault came."""
    return lambda y, since, rng: values[since] if 0 <= since < len(values) else y[-1]


def frozen(steps, quantum=1e-12):
    def sensor(y, since, rng):
        return round(y[-1 - since * (0 < since < steps)] / quantum) * quantum

    return sensor


HEALTHY = {
    "a healthy sensor": replaced([]),
    "rounded to 0.02": frozen(0, 0.02),
    "rounded to 0.1": frozen(0, 0.1),
    "rounded to 0.2": frozen(0, 0.2),
    "sampled every third step": lambda y, since, rng: y[(len(y) - 1) // 3 * 3],
    "heavy-tailed noise": lambda y, since, rng: y[-1] + NOISE * rng.standard_t(4),
}
FAULTY = {
    "one reading of 850": (replaced([850.0]), "implausible"),
    "five readings of -999": (replaced([-999.0] * 5), "implausible"),
    "one reading 0.5 too low": (lambda y, since, rng: y[-1] - 0.5 * (since == 0), "implausible"),
    "ten random readings": (
        lambda y, since, rng: rng.uniform(-10, 10) if 0 <= since < 10 else y[-1],
        "implausible",
    ),
    "frozen for 100 steps": (frozen(100), "frozen"),
    "rounded to 0.1, and frozen for 100 steps": (frozen(100, 0.1), "frozen"),
    "missing for 100 steps": (replaced([np.nan] * 100), "cannot be watched"),
}


def run(sensor, seed):
    """The noise-free responses over the limit's distance, the step error, and the warnings."""
    plant, rng = random_plant(seed), np.random.default_rng([seed, 4])
    fails, rig, readings = rng.integers(250, 350), replace(plant, noise=NOISE).rig(seed), []

    def faulty(u):
        readings.append(rig(u)[0])
        return [sensor(readings, len(readings) - 1 - fails, rng)]

    designed = dopt.LookAhead(goal=dopt.StepResponse(plant.settle))
    experiment = dopt.Experiment(
        model_for(plant),
        dopt.Box(-1, 1),
        dopt.RandomSwitching(plant.hold) if seed % 2 else designed,
        prior=dopt.TunedPrior(),
        limits=dopt.ResponseLimits(1.4, 2.6),
        seed=seed,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = experiment.run(faulty, STEPS, progress=False)
    error = plant.step_error(result.step_response(plant.settle).mean)
    said = " ".join(str(one.message) for one in caught)
    return abs(plant.clean(result.inputs)[:, 0]) / 0.6, error, said


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print("| Sensor | Right alarm | Wrong alarm | Outside, % | Peak | Test goes on | Error, % |")
    print("| --- " * 7 + "|")
    for name, (sensor, right) in ({k: (v, None) for k, v in HEALTHY.items()} | FAULTY).items():
        if not any(word in name for word in options.words):
            continue
        sizes, errors, said = map(np.array, zip(*(run(sensor, s) for s in seeds), strict=True))
        wrong = {"implausible", "frozen"} - {right}
        cells = (
            name,
            sum(right in text for text in said) if right else "",
            sum(any(word in text for word in wrong) for text in said),
            f"{100 * np.mean(sizes > 1):.2f}",
            f"{sizes.max():.2f}",
            np.count_nonzero(sizes[:, -100:].max(axis=1) > 0.3),
            f"{100 * np.median(errors):.1f}",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
