"""What `edges()` and `print` cost: python -m bench edge_cost [cells] [bins] [workers]

Times are of the CPU, on one thread, but for `workers`, which needs two idle cores. Each job checks
its calls against the true wiring.
"""

import copy
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

import dopt
from bench.harness.timing import mebibytes, print_header, print_row, race, seconds
from bench.systems.circuits import rate_circuit, spikes


def mapped(cells, steps):
    circuit, prior = rate_circuit(0, cells), dopt.SparsePrior(B=np.eye(cells))
    experiment = dopt.Experiment(circuit.model, circuit.lights, prior=prior, seed=0)
    experiment.run(circuit.rig(0), steps)
    return circuit, experiment


def check(calls, circuit):
    assert calls.sum() > len(calls) / 10
    assert np.mean(circuit.F[calls] == 0) < 0.1


def cells():
    """A pass is one in-place multiplication over as many numbers as the exact posterior has."""
    print_header("1,000 cells, 200 steps", "Seconds", "Passes")
    circuit, experiment = mapped(1000, 200)
    one_pass, result = partial(np.ones(4_500_000).__imul__, 1.0), experiment.result()
    for name, work in (
        ("`result().edges()`", lambda: experiment.result().edges()),
        (
            "`edges()` alone",
            lambda: copy.copy(result).edges(),
        ),
    ):
        taken, passes = race([work, lambda: [one_pass() for _ in range(50)]], 2, time.process_time)
        print_row(name, f"{taken:.2f}", f"{50 * taken / passes:.0f}")
    check(result.edges().F, circuit)


def fit_and_print(bins):
    """Call it in a fresh process (Linux)."""
    model, _, counts = spikes(10, 0, bins, 3)
    with threadpool_limits(1):
        str(dopt.fit(model, None, counts[:3000]))  # which imports what it needs
        before, start = mebibytes("VmHWM"), time.process_time()
        result = dopt.fit(model, None, counts)
        times = [time.process_time() - start]
        times += [seconds(work, time.process_time) for work in (result.edges, result.summary)]
    peak = (mebibytes("VmHWM") - before) * 2**20 / 1e6
    print_row(f"{bins:,}", *(f"{value:.2f}" for value in times), f"{peak:.0f}")
    truth = np.random.default_rng(0).random((10, 10)) < 0.24  # as `spikes` draws it
    assert np.array_equal(result.edges(0.01).F, truth & ~np.eye(10, dtype=bool))


def bins():
    print_header("Bins of 10 cells, 3 lags", "`fit`, s", "`edges()`", "then `print`", "Peak, MB")
    for count in 300_000, 3_000_000:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            fresh.submit(fit_and_print, count).result()


def workers():
    print_header("Job", "One worker, s", "Two threads over one", "Two processes over one")
    circuit, experiment = mapped(400, 600)
    result, answers = experiment.result(), []

    def edges(executor):
        answers.append(copy.copy(result).edges(executor=executor).F)

    with (
        ThreadPoolExecutor(2) as threads,
        ProcessPoolExecutor(2, get_context("spawn"), threadpool_limits, (1,)) as processes,
    ):
        list(processes.map(rate_circuit, [0, 1]))  # which starts them
        one, *two = race([partial(edges, e) for e in (None, threads, processes)], 1)
    check(answers[0], circuit)
    assert all(np.array_equal(answer, answers[0]) for answer in answers)
    print_row("400 cells, 600 steps", f"{one:.2f}", *(f"{taken / one:.2f}" for taken in two))


if __name__ == "__main__":
    for table in cells, bins, workers:
        if len(sys.argv) == 1 or table.__name__ in sys.argv:
            table()
