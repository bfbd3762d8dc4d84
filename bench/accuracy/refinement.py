"""`Result.refine` on random plants with troubles, which it is not told of.

    python -m bench refinement [--seeds 60] [troubles outside peers timing]

Every third plant is 2 × 2. Errors are those of the step response, relative root mean square in per
cent, as geometric means over the plants. `peers` needs SIPPY (pip install sippy_unipi).
"""

import argparse
import time
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from bench.harness.plant_tests import case
from bench.harness.sippy_models import box_jenkins, n4sid
from bench.harness.timing import print_header, print_row
from bench.systems.random_plants import (
    TROUBLES,
    chain_path,
    spread_path,
    true_times,
)

FIRST_SEED = 9000  # nothing was tuned from here on
SUBSPACE_ORDERS = 1, 2, 3, 4, 6, 8, 12, 16
ALARMS = ("Too poor", "never excited", "No model of low order", "extrapolated")


class Outcome(NamedTuple):
    long_error: float
    error: float
    covered: float  # the share of the step response inside the 95 % band
    gain_covered: float
    width: float  # half the band, relative to the step response
    bound: float  # the largest of the paths' bounds on the error
    flagged: bool
    long_flagged: bool
    seconds: float
    dead_times_covered: float  # NaN if the truth has none, or none is given
    lags_covered: float  # likewise, of the slowest time constants


def share_inside(table, name, truth):
    low, high = table[f"{name}_low"], table[f"{name}_high"]
    return ((low <= truth) & (truth <= high))[low.notna() & ~np.isnan(truth)].mean()


def outcome(plant, result, times=(np.nan, np.nan)):
    began = time.process_time()
    refined = result.refine(progress=False)
    seconds = time.process_time() - began
    mean, low, high = refined.step_response(plant.settle)
    truth, gain, text = plant.step_response, plant.impulse.sum(0), refined.summary()
    table = refined.to_frame()
    return Outcome(
        plant.step_error(result.step_response(plant.settle).mean),
        plant.step_error(mean),
        np.mean((low <= truth) & (truth <= high)),
        np.mean((refined.gain.low <= gain) & (gain <= refined.gain.high)),
        plant.step_error(truth + (high - low) / 2),
        table["error"].max(),
        any(alarm in text for alarm in ALARMS),
        "refine" in result.summary(),
        seconds,
        share_inside(table, "dead_time", times[0]),
        share_inside(table, "time_constant", times[1]),
    )


def geometric(values):
    return np.exp(np.mean(np.log(values)))


def line(name, outcomes):
    each = Outcome(*np.transpose(outcomes))
    long, refined = 100 * geometric(each.long_error), 100 * geometric(each.error)
    print(
        f"  {name:<14} long {long:5.2f}, refined {refined:5.2f}, ratio {refined / long:.2f}; "
        f"the band is ±{100 * geometric(each.width):.2f} and covers {each.covered.mean():.1%}, "
        f"the gain's {each.gain_covered.mean():.1%}; {each.seconds.mean():.2f} s",
        flush=True,
    )


def alarms(outcomes):
    each = Outcome(*np.transpose(outcomes))
    for name, errors, flags in (
        ("refined, poor or warned of", each.error, each.flagged),
        ("long, told to refine", each.long_error, each.long_flagged),
    ):
        bad, good = flags[errors > 0.1], flags[errors < 0.02]
        print(
            f"  {name}: {bad.sum():.0f} of {len(bad)} answers with over 10 % error, "
            f"and {good.sum():.0f} of {len(good)} with under 2 %"
        )
    print(f"  the grade's bound holds in {np.mean(each.error <= each.bound):.1%}")


def troubles(seeds):
    """Plants of the kinds that the paths can describe."""
    found = []
    for trouble in TROUBLES:
        for seed in seeds:
            plant, result = case(seed, trouble)
            found.append(outcome(plant, result, true_times(seed, trouble, result.model.n_units).T))
        line(trouble, found[-len(seeds) :])
        dead_times, lags = np.nanmean(np.array(found[-len(seeds) :], float)[:, -2:], axis=0)
        print(f"  {'':<14} intervals cover {dead_times:.1%} of dead times and {lags:.1%} of lags")
    alarms(found)


def outside(seeds):
    """Plants that no candidate describes exactly."""
    found = []
    for path in chain_path, spread_path:
        for trouble in "none", "drift":
            found += [outcome(*case(seed, trouble, path)) for seed in seeds]
            line(f"{path.__name__[:-5]}, {trouble}", found[-len(seeds) :])
    alarms(found)


def step_error(plant, A, B, C, D, delay=1):
    """Of a model whose inputs act so many rows later than the plant's."""
    state, steps = np.zeros_like(B[:, :-1]), []
    for _ in range(delay + plant.settle):
        steps.append(C @ state + D[:, :-1])
        state = A @ state + B[:, :-1]
    return np.nan_to_num(plant.step_error(np.array(steps[delay:])), nan=np.inf)


def true_orders(plant):
    """Each output's poles: the ranks of its paths' Hankel matrices, past the longest dead time."""
    ages = 40 + np.add.outer(range(20), range(20))
    values = np.linalg.svd(plant.impulse[ages].transpose(2, 3, 0, 1), compute_uv=False)
    return (values > 1e-9 * values[..., :1]).sum(axis=(1, 2)).tolist()


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def peers(seeds):
    """Median errors and times. SIPPY is helped: N4SID gets its best order in hindsight, and
    Box-Jenkins the true orders and dead times."""
    warnings.simplefilter("ignore")
    print_header("Trouble", "Refined", "Box-Jenkins", "N4SID", "Plants on which refined is best")
    for trouble in TROUBLES:
        found = []
        for seed in seeds:
            plant, result = case(seed, trouble)
            u, y = result.inputs[1:], result.responses[:-1]
            dead_times = (plant.impulse != 0).argmax(axis=0)
            fits = [
                partial(box_jenkins, u, y, true_orders(plant), 1, dead_times),
                *(partial(n4sid, u, y, SS_fixed_order=n, SS_f=30) for n in SUBSPACE_ORDERS),
            ]
            refined, seconds = timed(partial(result.refine, progress=False))
            ours = plant.step_error(refined.step_response(plant.settle).mean), seconds
            theirs = [(step_error(plant, *model), took) for model, took in map(timed, fits)]
            found.append([ours, theirs[0], min(theirs[1:])])
        cells = (f"{100 * error:.2f}, {took:.2f} s" for error, took in np.median(found, axis=0))
        print_row(trouble, *cells, f"{np.sum(np.argmin(found, axis=1)[:, 0] == 0)}")


def timing(seeds):
    """CPU seconds of to_control(order="auto") at 2 × 2, a call that version 0.2.0 has too."""
    case(0, "none")[1].to_control(order=1)  # the imports are not timed
    for trouble in TROUBLES:
        seconds, errors = [], []
        for plant, result in (case(seed, trouble) for seed in seeds if seed % 3 == 2):
            began = time.process_time()
            system = result.to_control(order="auto")
            seconds.append(time.process_time() - began)
            errors.append(step_error(plant, system.A, system.B, system.C, system.D, delay=0))
        error = 100 * geometric(errors)
        print(f"  {trouble:<11} {np.mean(seconds):.2f} s, for an error of {error:.2f}", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (troubles, outside, peers, timing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["troubles", "outside"])
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    for name in options.studies:
        print(f"{name}: {studies[name].__doc__}")
        studies[name](range(options.first_seed, options.first_seed + options.seeds))
