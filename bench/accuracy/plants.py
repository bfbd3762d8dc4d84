"""Designed tests against the engineer's switching signal, on plants that are not of dopt's form.

Every plant gets the same model, prior and goal. Errors are those of the step response, relative
root mean square in per cent, and then the root mean square over the seeds. Under `random` each seed
has a plant of its own, a third of them 2 × 2, and the mean is geometric.

    python -m bench plants [--seeds 30] [--refine] [random textbook quiet drifting fast further ...]
"""

import argparse
from dataclasses import replace

import numpy as np

from bench.harness.plant_tests import FIRST_SEED, designed, played
from bench.systems import process_plants as plants
from bench.systems.random_plants import random_plant


def each(makers, speed=1, **changes):
    return {make.__name__: replace(make(speed), **changes) for make in makers}


GROUPS = {
    "textbook": lambda: each(plants.TEXTBOOK) | {"heaters": plants.heaters()},
    "quiet": lambda: each(plants.TEXTBOOK, noise=0.01),
    "drifting": lambda: each(plants.TEXTBOOK, drift=0.1),
    "fast": lambda: each(plants.TEXTBOOK, speed=3),
    "further": lambda: each(plants.FURTHER),
}


def multisine(plant, seed):
    """Equal sines of random phase, up to one cycle in each `hold` steps."""
    cycles = np.arange(1, plant.steps // plant.hold)
    phases = np.random.default_rng(seed).random((plant.impulse.shape[2], len(cycles)))
    turns = cycles * np.arange(plant.steps)[:, None, None] / plant.steps + phases
    signal = np.cos(2 * np.pi * turns).sum(2)
    return signal / abs(signal).max(0)


def refined_error(plant, result):
    return plant.step_error(result.refine(progress=False).step_response(plant.settle).mean)


def judged(plant, results, refine):
    """The error, the share of the truth inside the 95 % band, and the refined model's error."""
    found = []
    for result in results:
        assert abs(result.inputs).max() <= 1
        mean, low, high = result.step_response(plant.settle)
        covered = np.mean((low <= plant.step_response) & (plant.step_response <= high))
        found.append(
            (plant.step_error(mean), covered, refined_error(plant, result) if refine else 0)
        )
    errors, covered, refined = np.transpose(found)
    return 100 * np.sqrt([np.mean(errors**2), np.mean(covered) ** 2, np.mean(refined**2)])


def over_random_plants(seeds):
    logs = []
    for seed in seeds:
        plant = random_plant(seed, 2 if seed % 3 == 2 else 1)
        results = designed(plant, seed), played(plant, plant.switching(seed), seed)
        long = [plant.step_error(result.step_response(plant.settle).mean) for result in results]
        logs.append(np.log([long, [refined_error(plant, result) for result in results]]))
    for name, pairs in zip(("long", "refined"), np.swapaxes(logs, 0, 1), strict=True):
        ours, theirs = 100 * np.exp(pairs.mean(0))
        doubt = ours / theirs * np.std(pairs[:, 0] - pairs[:, 1]) / np.sqrt(len(pairs))
        print(f"  {name:<8} {ours:.3f} / {theirs:.3f} = {ours / theirs:.2f} ± {doubt:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=["random", *GROUPS, "multisine"])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--refine", action="store_true", help="also judge the refined model")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for group in options.groups:
        if group == "random":
            print("random: error, designed / switching, and the ratio's standard error")
            over_random_plants(seeds)
            continue
        print(
            f"{group}: error and coverage"
            + ("" if group == "multisine" else ", designed / switching")
        )
        ratios = []
        for name, plant in GROUPS.get(group, GROUPS["textbook"])().items():
            if group == "multisine":
                error, covered, _ = judged(
                    plant, (played(plant, multisine(plant, s), s) for s in seeds), False
                )
                print(f"  {name:<16} {error:.2f}, {covered:.0f} %", flush=True)
                continue
            ours = judged(plant, (designed(plant, s) for s in seeds), options.refine)
            theirs = judged(
                plant, (played(plant, plant.switching(s), s) for s in seeds), options.refine
            )
            ratios.append(ours[0] / theirs[0])
            line = f"{ours[0]:.3f} / {theirs[0]:.3f} = {ratios[-1]:.2f}"
            line += f", {ours[1]:.0f} / {theirs[1]:.0f} %"
            line += f", refined {ours[2]:.3f} / {theirs[2]:.3f}" * options.refine
            print(f"  {name:<16} {line}", flush=True)
        if ratios:
            print(f"  geometric mean   {np.exp(np.mean(np.log(ratios))):.2f}")


if __name__ == "__main__":
    main()
