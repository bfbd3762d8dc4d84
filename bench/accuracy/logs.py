"""`fit_plant` on logs as they come: python -m bench logs [--seeds 300] [--show]

The logs are those of bench/systems/logs.py. A path is wrong if its step response has over 10 %
error, or if its table has a gain that is 15 % off, a slowest time constant that is off by a factor
of 1.5, or a dead time that is off by more than a third of the time constant and one row.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import dopt
from bench.harness.timing import print_header, print_row
from bench.systems.logs import CLOCKS, READINGS, TESTS, TROUBLES, random_log
from bench.systems.random_plants import chain_path, spread_path, textbook_path

FIRST_SEED = 5000  # nothing was tuned from here on


def judged(path, seed):
    """A row for each path of the plant."""
    log, began = random_log(seed, path), time.process_time()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plant = dopt.fit_plant(log.inputs, log.responses, progress=False)
        table, seconds = plant.to_frame(), time.process_time() - began
    stride = (plant.dt or 1) / log.dt
    truth = log.steps[:: round(stride)]
    mean, low, high = plant.step_response(len(truth))

    def size(values):
        return np.sqrt(np.mean(values**2, axis=0)).ravel()

    gain, lag, dead_time = log.numbers
    is_near = (
        (abs(table.gain / gain - 1) < 0.15)
        & (abs(np.log(abs(table.time_constant / lag))) < np.log(1.5))
        & (abs(table.dead_time - dead_time) < lag / 3 + log.dt)
    )
    error = size(mean - truth) / size(truth)
    return table[["grade", "gain", "time_constant", "dead_time"]].assign(
        seed=seed,
        forms=[log.forms] * len(table),
        truth=log.numbers.T.round(1).tolist(),
        error=error,
        wrong=(error > 0.1) | (~is_near & (path is textbook_path)),
        covered=np.mean((low - 1e-12 <= truth) & (truth <= high + 1e-12), axis=0).ravel(),
        width=size(high - low) / 2 / size(mean - truth),
        seconds=seconds / len(table),
    )


def print_paths(name, paths):
    good = paths[paths.grade == "good"]
    accurate = paths[paths.error < 0.015]
    print_row(
        name,
        len(paths),
        f"{100 * paths.error.median():.1f}",
        f"{good.wrong.sum()} of {len(good)}",
        f"{(accurate.grade != 'good').sum()} of {len(accurate)}",
        f"{paths.covered.mean():.0%}",
        f"{paths.width.median():.1f}",
        f"{paths.seconds.mean():.2f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--show", action="store_true", help="each form, and the worst paths")
    options = parser.parse_args()
    columns = "Paths", "Error, %", "Good but wrong", "Within 1.5 % but not good", "Covered"
    print_header("Plants", *columns, "Half-width / error", "Seconds a path")
    kinds = {
        "in the family": textbook_path,
        "a chain of lags": chain_path,
        "spread lags": spread_path,
    }
    with ProcessPoolExecutor() as pool:
        for name, path in kinds.items():
            count = options.seeds if path is textbook_path else options.seeds // 6
            seeds = range(options.first_seed, options.first_seed + count)
            print_paths(name, paths := pd.concat(pool.map(partial(judged, path), seeds)))
            if options.show and path is textbook_path:
                for form in dict.fromkeys((*TESTS, *CLOCKS, *READINGS, *TROUBLES)):
                    print_paths(f"… {form}", paths[[form in forms for forms in paths.forms]])
                bad = (paths.wrong & (paths.grade == "good")) | (paths.covered < 0.5)
                print(paths[bad | (paths.error > 0.3)].round(2).to_string(index=False))


if __name__ == "__main__":
    main()
