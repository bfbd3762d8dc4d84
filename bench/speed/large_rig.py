"""Real time at 500 cells: python -m bench large_rig [--released PYTHON] [job ...]

The rig has a light for each cell, of which 10 may be on. Times are of one thread's CPU, but
for `second_core`, which reads the wall clock. Steps are compared with Infomax steps of the
interpreter PYTHON, which should have dopt 0.1.0; by default with this version's, which are faster.
Each run checks that the loop learned its network.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import dopt
from bench.harness.timing import print_header, print_row, race

CELLS = 500
LIGHTS = dopt.Sparse(1, 10)
BOX = dopt.Box(-1, 1)


def circuit(lags, cells=CELLS):
    """Sparse wiring, in which only the latest lag matters."""
    rng = np.random.default_rng(0)
    F, B = np.zeros((2, lags, cells, cells))
    signs = np.where(rng.random(cells) < 0.8, 0.15, -0.3)
    F[0] = (rng.random((cells, cells)) < 2.4 / cells) * signs
    np.fill_diagonal(F[0], 0.3)
    np.fill_diagonal(B[0], rng.uniform(0.7, 1.3, cells))
    model = dopt.Model(cells, cells, unit_lags=lags, input_lags=lags)
    return dopt.Network(model, F, B, 0.3**2, seed=0)


def step_seconds(network, domain, strategy, steps, clock=time.thread_time, **options):
    """Of ask and of tell, shape (steps, 2), after the steps that only fill the lags."""
    filling = network.model.unit_lags + 1
    experiment = dopt.Experiment(network.model, domain, strategy, seed=0, **options)
    times = np.empty((filling + steps, 2))
    for t in range(len(times)):
        start = clock()
        u = experiment.ask()
        asked = clock()
        r = network(u)
        answered = clock()
        experiment.tell(r)
        times[t] = asked - start, clock() - answered
    result = experiment.result()
    drives = np.tensordot(result.inputs[-1], result.B[0] - network.B[0], (0, 1))
    unlearned = np.tensordot(result.inputs[-1], network.B[0], (0, 1))
    assert drives @ drives < unlearned @ unlearned, "the last stimulus' effect was not learned"
    return times[filling:]


def typical(times):
    return float(np.median(times.sum(axis=1)))


def wide(inputs):
    return dopt.Network.random(dopt.Model(10, inputs), seed=0)


def short_memory(inputs=10):
    return dopt.Network.random(dopt.Model(10, inputs, nonlinearity="tanh"), seed=0)


def oscillating():
    """The network of the demonstration: weakly driven, with lasting oscillations."""
    rng = np.random.default_rng(0)
    F = 0.9 * np.linalg.qr(rng.normal(size=(10, 10)))[0]
    model = dopt.Model(10, 4, nonlinearity="tanh")
    return dopt.Network(model, F, 0.15 * rng.normal(size=(10, 4)), 0.05**2, seed=rng)


def small_step(strategy, steps, build=short_memory):
    """Through `run`, since a call from Python would take as long as a greedy step."""
    network = build()
    experiment = dopt.Experiment(network.model, BOX, strategy, seed=0)
    start = time.thread_time()
    result = experiment.run(network, steps)
    seconds = time.thread_time() - start
    assert np.abs(result.F - network.F).max() < 0.1
    return seconds / steps


YARDSTICKS = {
    "1 lag": lambda: typical(step_seconds(circuit(1), LIGHTS, dopt.Infomax(), 60)),
    "4 lags": lambda: typical(step_seconds(circuit(4), LIGHTS, dopt.Infomax(), 30)),
    "20 on, ask": lambda: np.median(
        step_seconds(wide(CELLS), dopt.Sparse(1, 20), dopt.Infomax(), 1000)[:, 0]
    ),
    "20 on": lambda: typical(step_seconds(circuit(1), dopt.Sparse(1, 20), dopt.Infomax(), 60)),
    "small": lambda: small_step(dopt.Infomax(), 20_000),
    "wall, 1 lag": lambda: planning(1, clock=time.perf_counter),
    "wall, 4 lags": lambda: planning(4, clock=time.perf_counter),
}


def planning(lags, **options):
    return typical(step_seconds(circuit(lags), LIGHTS, dopt.LookAhead(), 30, **options))


def lag1(infomax):
    yield "`LookAhead()` step, 1 lag", planning(1), infomax("1 lag"), 10


def lag4(infomax):
    yield "the same, 4 lags", planning(4), infomax("4 lags"), 4


def sparse_prior(infomax):
    seconds = planning(1, prior=dopt.SparsePrior(B=np.eye(CELLS)))
    yield "the same, 1 lag, `SparsePrior`", seconds, infomax("1 lag"), 20


def thousand_cells(_):
    """A pass is one in-place multiplication over as many numbers as the exact posterior has."""
    one_pass, passes = partial(np.ones(4_500_000).__imul__, 1.0), []

    def steps(strategy, **options):
        times = step_seconds(circuit(1, 1000), LIGHTS, strategy, 150, **options)[50:]
        passes.append(race([one_pass], 15, time.thread_time)[0])
        return times

    prior = dopt.SparsePrior(B=np.eye(1000))
    planned = typical(steps(dopt.LookAhead(), prior=prior))
    yield "`LookAhead()` step, `SparsePrior`, 1,000 cells, against a pass", planned, passes[0], 4
    asks = (np.median(steps(dopt.Infomax(), prior=given)[:, 0]) for given in (prior, None))
    yield "`Infomax` ask there, against the exact posterior's", *asks, 2


def deadlines(_):
    for lags, deadline in [(4, 0.01), (4, 0.02), (4, 0.04), (1, 0.002), (1, 0.005), (1, 0.01)]:
        asks = step_seconds(circuit(lags), LIGHTS, dopt.LookAhead(deadline=deadline), 60)[:, 0]
        yield f"worst ask, `LookAhead(deadline={deadline})`, {lags} lags", asks.max(), deadline, 1.2


def greedy_deadline(_):
    steps = 10_000  # every column of H is renewed within 8,000
    asks = step_seconds(wide(CELLS), BOX, dopt.Infomax(deadline=0.001), steps)[:, 0]
    yield "worst ask, `Infomax(deadline=0.001)`, 500 inputs", asks.max(), 0.001, 1.2


def forgetting(_):
    with_it, without = (
        typical(step_seconds(wide(CELLS), BOX, dopt.Infomax(), 200, forgetting=keep))
        for keep in (0.999, 1)
    )
    yield "`Infomax` step under forgetting, 500 inputs", with_it, without, 2


def many_lights(infomax):
    for job, name, target in [
        ("ask, 10 units", "20 on, ask", 0.25),
        ("step, 500 units", "20 on", ""),
    ]:
        yield f"`Infomax` {job}, 20 of 500 on", YARDSTICKS[name](), infomax(name), target


def small(infomax):
    seconds = small_step(dopt.LookAhead(), 3000)
    yield "`LookAhead()` step, 10 units and 10 inputs", seconds, infomax("small"), 25
    sides = (dopt.LookAhead(), 1500), (dopt.Infomax(), 60_000)
    for name, build in (
        ("4 inputs", partial(short_memory, 4)),
        ("lasting oscillations", oscillating),
    ):
        rounds = [[small_step(*side, build) for side in sides] for _ in range(5)]
        yield f"the same with {name}, against this version's", *np.min(rounds, axis=0), 40


def measured_apart(python, name, threads="1"):
    isolated = [] if python == sys.executable else ["-E"]  # without our PYTHONPATH
    command = [python, *isolated, "-m", "bench", "large_rig", "--yardstick", name]
    settings = {"DOPT_THREADS": threads, "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def second_core(_):
    def both(name):
        rounds = [[measured_apart(sys.executable, name, n) for n in "21"] for _ in range(3)]
        return np.median(rounds, axis=0)

    for lags in "1 lag", "4 lags":
        yield f"`LookAhead()` step with a second core, {lags}", *both(f"wall, {lags}"), ""
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        try:
            yield "the same, 1 lag, while another program is busy", *both("wall, 1 lag"), ""
        finally:
            rival.kill()


def main():
    jobs = [lag1, lag4, sparse_prior, deadlines, greedy_deadline, forgetting, many_lights, small]
    jobs = {job.__name__: job for job in [*jobs, thousand_cells, second_core]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of {list(jobs)}; by default all")
    parser.add_argument("--released", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--yardstick", choices=YARDSTICKS, help="print only that step's seconds")
    options = parser.parse_args()
    if options.yardstick:
        print(json.dumps(YARDSTICKS[options.yardstick]()))
        return

    def infomax(name):
        if options.released == sys.executable:
            return YARDSTICKS[name]()
        return measured_apart(options.released, name)

    print_header("job", "ms", "against, ms", "ratio", "target")
    with threadpool_limits(1):
        for name in options.jobs or jobs:
            for job, seconds, against, target in jobs[name](infomax):
                times = (f"{1e3 * value:.3g}" for value in (seconds, against))
                print_row(job, *times, f"{seconds / against:.2f}", target)


if __name__ == "__main__":
    main()
