"""What the work after an experiment costs: python -m bench analyses [word in a name ...]

Each job is timed beside a simpler one on the same recording, in one thread's CPU, and checks its
answer.
"""

import copy
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import dopt
from bench.harness.peers import design
from bench.harness.plant_tests import case
from bench.harness.timing import print_header, print_row, race
from bench.systems.circuits import spikes
from bench.systems.logs import random_log
from bench.systems.patch_rigs import PatchRig, round_robin
from bench.systems.random_plants import random_plant
from bench.systems.troubled_circuits import Rig


class Analysis(NamedTuple):
    work: Callable[[], object]
    check: Callable[[object], bool]  # of what the work returned
    simpler: Callable[[], object] | None = None


def polynomial():
    """A valve whose flow grows exponentially with its opening."""
    rng = np.random.default_rng(0)
    u, flow = rng.uniform(-1, 1, 200).repeat(10), np.ones(2000)
    for t in range(1, len(u)):
        flow[t] = 0.8 * flow[t - 1] + 0.2 * np.exp(u[t])
    y = flow + 0.02 * rng.normal(size=len(u))

    def fit(features):
        model = dopt.Model(1, 1, unit_lags=20, input_lags=20, intercept=True, features=features)
        return dopt.fit(model, u, y, prior=dopt.TunedPrior())

    def check(result):
        gain = result.step_response(40, operating_point=0.5).mean[-1].item()
        return abs(gain / np.exp(0.5) - 1) < 0.05

    return Analysis(partial(fit, dopt.Polynomial(3)), check, partial(fit, None))


def refinement(seed):
    plant, result = case(seed, "drift")

    def check(refined):
        return plant.step_error(refined.step_response(plant.settle).mean) < 0.1

    fit = partial(dopt.fit, result.model, result.inputs, result.responses, prior=dopt.TunedPrior())
    return Analysis(partial(result.refine, progress=False), check, fit)


def table_of(size, trial=3000, **options):
    """`refine().to_frame()` on 3,000 rows with drift, whole or in trials."""
    plant, rng = random_plant(0, size), np.random.default_rng(0)
    u, noise = plant.switching(0, 3000), rng.normal(size=(2, 3000, size))
    y = plant.clean(u) + 0.05 * noise[0] + lfilter([0.04], [1, -0.99], noise[1], axis=0)
    model = dopt.Model(size, size, unit_lags=20, input_lags=20, intercept=True)
    trials = zip(np.split(u, 3000 // trial), np.split(y, 3000 // trial), strict=True)
    result = dopt.fit_trials(model, trials, prior=dopt.TunedPrior())

    def check(table):
        misses = table.gain - plant.impulse.sum(axis=0).ravel()
        return np.median(abs(misses / table.gain)) < 0.3

    return Analysis(lambda: result.refine(progress=False, **options).to_frame(), check)


def log_fit():
    log = random_log(1)

    def check(plant):
        return abs(plant.gain.mean.item() / log.numbers[0].item() - 1) < 0.1

    return Analysis(partial(dopt.fit_plant, log.inputs, log.responses, progress=False), check)


def map_fit():
    rig, powers = PatchRig(0), round_robin(500, 20, 1000, 0)
    model = dopt.Model(1, 500, unit_lags=0, intercept=True, likelihood="synaptic")
    fit = partial(dopt.fit, model, powers, [rig(u) for u in powers], prior=dopt.SparsePrior())
    return Analysis(lambda: fit().edges(0.1).B, lambda calls: calls[rig.wiring].mean() > 0.5)


def edges():
    rig, prior = Rig(0, "bleaching", "shared state"), dopt.SparsePrior(B=np.eye(40))
    u = 1.0 * (np.random.default_rng(0).random((1000, 40)) < 0.1)
    model = dopt.Model(40, 40, intercept=True)
    fit = partial(dopt.fit, model, u, np.array([rig(row) for row in u]), prior=prior)
    result = fit()

    def check(calls):
        return calls[rig.wiring].mean() > 0.5 and rig.wiring[calls].mean() > 0.85

    return Analysis(lambda: copy.copy(result).edges(progress=False).F, check, fit)


def count_fit(*recording, **options):
    """At the greatest likelihood, the residuals are orthogonal to the regressors."""
    model, u, counts = spikes(*recording, **options)
    X, Y = design(model, np.empty((len(counts), 0)) if u is None else u, counts)

    def check(result):
        weights = result.posterior.mean
        scores = X.T @ (Y - np.exp(weights[:, 0] + X @ weights[:, 1:].T))
        return np.abs(scores.T * result.posterior.standard_errors[:, 1:]).max() < 0.01

    return Analysis(partial(dopt.fit, model, u, counts), check)


# name: (the simpler job, a function that builds the analysis)
ANALYSES = {
    "`fit` of counts, 10 cells, 300,000 bins": ("", partial(count_fit, 10, 0, 300_000, 3)),
    "`fit` of counts, 8 cells, dense stimuli, 15 lags": (
        "",
        partial(count_fit, 8, 8, 10_000, 15, dense=True),
    ),
    "`fit` with `Polynomial(3)`, 20 lags, 2,000 steps": ("a linear `fit`", polynomial),
    "`refine()`, 1 × 1, 1,000 steps with drift": ("`fit`", partial(refinement, 0)),
    "`refine()`, 2 × 2, likewise": ("`fit`", partial(refinement, 2)),
    "`edges()`, 40 cells that bleach and share a state, 1,000 steps": ("`fit`", edges),
    "`refine().to_frame()`, 2 × 2, 3,000 steps": ("", partial(table_of, 2)),
    "`refine().to_frame()`, the same in trials of 25": ("", partial(table_of, 2, 25)),
    "`refine().to_frame()`, 5 × 5": ("", partial(table_of, 5)),
}
if hasattr(dopt, "fit_plant"):  # compare_commits.py also runs earlier releases
    ANALYSES["`fit_plant`, 1 × 1, 1,500 rows"] = "", log_fit
    ANALYSES["`fit` and `edges()` of a map, 500 candidates, 1,000 trials"] = "", map_fit


def two_threads():
    """By the wall clock, so it needs two idle cores."""
    with ThreadPoolExecutor(2) as threads:
        jobs = table_of(5, executor=threads), table_of(5)
        assert all(job.check(job.work()) for job in jobs), "the table is wrong"
        times = (f"{1e3 * taken:,.0f}" for taken in race([job.work for job in jobs], 3))
        print_row("`refine().to_frame()`, 5 × 5, two threads", next(times), "one", next(times))


def main():
    print_header("job", "ms", "against", "its ms")
    for name, (simpler, build) in ANALYSES.items():
        if len(sys.argv) == 1 or any(word in name for word in sys.argv[1:]):
            job = build()
            assert job.check(job.work()), f"{name} is wrong"
            times = 1e3 * race(list(filter(None, [job.work, job.simpler])), 3, time.process_time)
            print_row(name, f"{times[0]:,.0f}", simpler, f"{times[1]:,.1f}" if simpler else "")
    if len(sys.argv) == 1 or "threads" in sys.argv:
        two_threads()


if __name__ == "__main__":
    main()
