"""The time of ask + tell from Python, step by step, and how it grows: python -m bench latency"""

import subprocess
import sys
import time

import numpy as np

import dopt
from bench.harness.timing import print_header, print_row, race

BOX = dopt.Box(-1, 1)


def step_times(d, c, strategy, steps, domain=BOX, warm_up=0):
    """Microseconds of ask and of tell, shape (steps, 2), after random steps to warm up."""
    model = dopt.Model(d, c, nonlinearity="tanh")
    network = dopt.Network.random(model, seed=0, record=False)
    pilot = dopt.Experiment(model, domain, dopt.RandomVertex(), seed=0, record=False)
    prior = pilot.run(network, warm_up).posterior
    experiment = dopt.Experiment(model, domain, strategy, prior=prior, seed=0)
    clock, times = time.perf_counter_ns, np.empty((steps, 2))
    for t in range(steps):
        start = clock()
        u = experiment.ask()
        asked = clock()
        r = network(u)
        answered = clock()
        experiment.tell(r)
        times[t] = asked - start, clock() - answered
    result = experiment.result()
    errors = (result.F - network.F) / result.standard_errors.F
    assert result.used[1:].all()
    assert np.median(np.abs(errors)) < 2, "the loop did not identify the network"
    return times / 1000


def whole_step():
    print_header("units, inputs", "strategy", "steps", "median, µs", "99th percentile", "worst")
    for d, c, strategy, steps in [
        (16, 8, dopt.Infomax(), 20_000),
        (16, 16, dopt.Infomax(), 20_000),
        (16, 32, dopt.Infomax(), 5000),
        (16, 32, dopt.Infomax(deadline=500e-6), 5000),
        (10, 10, dopt.LookAhead(), 5000),
    ]:
        totals = step_times(d, c, strategy, steps).sum(axis=1)
        for label, part in [
            (f"first {2 * (d + c)}", totals[: 2 * (d + c)]),
            ("later", totals[2 * (d + c) :]),
        ]:
            figures = (f"{value:,.1f}" for value in np.percentile(part, [50, 99, 100]))
            print_row(f"{d}, {c}", f"`{strategy}`", label, *figures)


def medians(d, c, strategy, domain=BOX, steps=41):
    return np.median(step_times(d, c, strategy, steps, domain, warm_up=3 * (d + c) + 300), axis=0)


def against_units():
    print_header(
        "units (10 inputs)",
        "tell, µs",
        "`Infomax` ask",
        "`LookAhead(12)` ask",
        "`LookAhead()` step over `Infomax` step",
    )
    for d in (10, 30, 100, 300, 1000):
        steps = 2001 if d <= 30 else 21
        greedy = medians(d, 10, dopt.Infomax(), steps=steps)
        fixed, default = (medians(d, 10, dopt.LookAhead(h), steps=steps) for h in (12, None))
        figures = (f"{value:,.1f}" for value in (greedy[1], greedy[0], fixed[0]))
        print_row(d, *figures, f"{default.sum() / greedy.sum():.0f}")


def against_inputs():
    print_header("inputs (10 units)", "ask, µs", "ask with `certify=False`", "with `certify=True`")
    for c in (100, 200, 400, 700, 1000):
        asks = (medians(10, c, dopt.Infomax(certify=k), steps=11)[0] for k in (None, False, True))
        print_row(c, *(f"{ask:,.0f}" for ask in asks))


def other_domains():
    library = dopt.Candidates(np.random.default_rng(0).uniform(-1, 1, (100_000, 10)))
    print_header("domain (10 units)", "`Infomax` ask, µs", "`NoiseInfomax`", "`LookAhead`")
    for label, c, domain in [
        ("`Ball`, 10 inputs", 10, dopt.Ball(2)),
        ("`Sparse`, 20 of 500 on", 500, dopt.Sparse(1, 20)),
        ("`Candidates`, 100,000 rows of 10", 10, library),
    ]:
        strategies = dopt.Infomax(), dopt.NoiseInfomax(), dopt.LookAhead()
        print_row(label, *(f"{medians(10, c, s, domain, steps=11)[0]:,.0f}" for s in strategies))


def overheads():
    def importing(module):
        return lambda: subprocess.run([sys.executable, "-c", f"import {module}"], check=True)

    model = dopt.Model(10, 4, nonlinearity="tanh")
    network = dopt.Network.random(model, seed=0, record=False)
    experiment = dopt.Experiment(model, BOX, record=False)
    ours, numpy, bare = race([importing("dopt"), importing("numpy"), importing("sys")], 31)
    shown, hidden = race(
        [lambda p=p: experiment.run(network, 300_000, progress=p) for p in (True, False)], 7
    )
    print(f"\nImporting dopt over importing NumPy: {(ours - bare) / (numpy - bare):.2f}")
    print(f"A run with the progress bar over one without: {shown / hidden:.3f}")


if __name__ == "__main__":
    for table in (whole_step, against_units, against_inputs, other_domains, overheads):
        if len(sys.argv) == 1 or table.__name__ in sys.argv:
            table()
