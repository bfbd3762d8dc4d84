"""Spike counts against other tools: python -m bench counts [peers] [memory] [stalls] [workers]

The peers are glum, scikit-learn and nemos; those that are not installed are left out. Each gets
its design matrix ready made, in the form that suits it best, and must reach dopt's weights to a
tenth of a standard error. Times are of the CPU, on one thread.
"""

import importlib.util
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from scipy import sparse

import dopt
from bench.harness.peers import design
from bench.harness.timing import mebibytes, print_header, print_row, race
from bench.systems.circuits import rate_circuit, spikes, spiking_circuit


def cell_by_cell(regression, X, Y):
    fits = (regression.fit(X, y) for y in Y.T)
    return np.array([np.r_[fit.intercept_, fit.coef_] for fit in fits])


def glum(X, Y):
    import tabmat
    from glum import GeneralizedLinearRegressor

    regression = GeneralizedLinearRegressor(family="poisson", alpha=0, solver="irls-ls")
    return partial(cell_by_cell, regression, tabmat.from_csc(sparse.csc_matrix(X)), Y)


def scikit_learn(X, Y):
    from sklearn.linear_model import PoissonRegressor

    if np.mean(X != 0) < 0.2:
        X, options = sparse.csr_matrix(X), {"solver": "newton-cholesky", "tol": 1e-6}
    else:
        options = {"solver": "lbfgs", "tol": 1e-6, "max_iter": 1000}
    return partial(cell_by_cell, PoissonRegressor(alpha=0, **options), X, Y)


def nemos(X, Y):
    import jax
    from nemos.glm import PopulationGLM

    jax.config.update("jax_enable_x64", True)

    def fit():
        options = {"tol": 1e-4, "maxiter": 1000}
        found = PopulationGLM(solver_name="LBFGS", solver_kwargs=options).fit(X, Y)
        return np.column_stack([found.intercept_, found.coef_.T])

    return fit


PEERS = {"glum": glum, "sklearn": scikit_learn, "nemos": nemos}
RECORDINGS = {
    "flashes, 1 lag": partial(spikes, 16, 16, 40_000),
    "flashes, 3 lags": partial(spikes, 16, 16, 40_000, 3),
    "dense stimuli, 15 lags": partial(spikes, 16, 16, 40_000, 15, dense=True),
}


def against_peers(names=()):
    print_header("16 cells, 16 lights, 40,000 bins", "dopt, s", "peer", "peer, s", "ratio")
    for name, build in RECORDINGS.items():
        if names and not any(word in name for word in names):
            continue
        model, u, counts = build()
        X, Y = design(model, u, counts)
        installed = [peer for peer in PEERS if importlib.util.find_spec(peer)]
        sides = {"dopt": partial(dopt.fit, model, u, counts)}
        sides |= {peer: PEERS[peer](X, Y) for peer in installed}
        answers = {}
        runs = [partial(keep, answers, side, fit) for side, fit in sides.items()]
        times = race(runs, 1, time.process_time)
        quick = np.flatnonzero(times < 3)  # where imports and first calls would show
        times[quick] = race([runs[k] for k in quick], 3, time.process_time)
        ours, *theirs = times
        posterior = answers["dopt"].posterior
        for peer, seconds in zip(installed, theirs, strict=True):
            miss = np.abs((answers[peer] - posterior.mean) / posterior.standard_errors).max()
            assert miss < 0.1, f"{peer} is {miss:.2f} standard errors away"
            print_row(name, f"{ours:.3g}", peer, f"{seconds:.3g}", f"{ours / seconds:.2f}")


def keep(answers, side, fit):
    answers[side] = fit()


def peak_of_fit(bins):
    """Call it in a fresh process (Linux)."""
    model, _, stretch = spikes(10, 0, 30_000, 3)
    counts = np.tile(stretch, (bins // len(stretch), 1))
    once = dopt.fit(model, None, stretch[:3000])
    before, start = mebibytes("VmHWM"), time.process_time()
    result = dopt.fit(model, None, counts)
    seconds, peak = time.process_time() - start, mebibytes("VmHWM") - before
    assert np.median(np.abs(result.F - once.F) / once.standard_errors.F) < 1
    print_row(f"{bins:,}", f"{seconds:.2f}", f"{peak * 2**20 / 1e6:.0f}")


def memory():
    print_header("bins of 10 cells, 3 lags", "fit, s", "peak memory added, MB")
    for bins in 300_000, 3_000_000:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            fresh.submit(peak_of_fit, bins).result()


def step_seconds(steps, cells=16):
    """Of ask + tell under `SparsePrior` and `Infomax`."""
    circuit = spiking_circuit(0, cells)
    rig, prior = circuit.rig(0), dopt.SparsePrior(B=np.eye(cells))
    experiment = dopt.Experiment(circuit.model, circuit.lights, prior=prior, seed=0)
    clock, times = time.thread_time, np.empty(steps)
    for t in range(steps):
        start = clock()
        u = experiment.ask()
        asked = clock()
        r = rig(u)
        answered = clock()
        experiment.tell(r)
        times[t] = asked - start + clock() - answered
    assert circuit.error(experiment.result().F[0]) < 0.2, "the loop did not learn its circuit"
    return times


def stalls():
    """Each step keeps its least time of two runs, which leaves out the machine's own stalls."""
    print_header("steps, 16 cells", "mean, µs", "99.9th percentile", "ratio")
    times = np.minimum(step_seconds(30_000), step_seconds(30_000)) * 1e6
    for first, end in (1000, 5000), (5000, 15_000), (15_000, 30_000):
        mean, worst = times[first:end].mean(), np.percentile(times[first:end], 99.9)
        print_row(f"{first:,} to {end:,}", f"{mean:.0f}", f"{worst:.0f}", f"{worst / mean:.1f}")


def traces(cells, steps):
    circuit = rate_circuit(0, cells)
    rig, u = circuit.rig(0), 1.0 * (np.random.default_rng(0).random((steps, cells)) < 10 / cells)
    return circuit.model, u, np.array([rig(row) for row in u])


def workers():
    """By the wall clock, so it needs two idle cores."""
    print_header("job", "one worker, s", "two threads over one", "two processes over one")
    for name, (model, u, r), prior in [
        ("counts, 32 cells, 5 lags", spikes(32, 32, 40_000, 5), None),
        ("counts, 32 cells, `SparsePrior`", spikes(32, 32, 40_000, 3), dopt.SparsePrior()),
        ("traces, 300 cells, `SparsePrior`", traces(300, 2500), dopt.SparsePrior()),
    ]:
        answers, fit = {}, partial(dopt.fit_trials, model, [(u, r)], prior=prior)
        with (
            ThreadPoolExecutor(2) as threads,
            ProcessPoolExecutor(2, get_context("spawn")) as processes,
        ):
            list(processes.map(spikes, [2, 2], [2, 2], [9, 9]))  # which starts them
            sides = enumerate([None, threads, processes])
            one, *two = race(
                [partial(keep, answers, k, partial(fit, executor=e)) for k, e in sides], 1
            )
        for k in 1, 2:
            np.testing.assert_allclose(answers[k].F, answers[0].F, atol=1e-6)
        print_row(name, f"{one:.2f}", *(f"{seconds / one:.2f}" for seconds in two))


if __name__ == "__main__":
    tables = {"memory": memory, "stalls": stalls, "workers": workers}
    words = [word for word in sys.argv[1:] if word not in ("peers", *tables)]
    for title, table in {"peers": partial(against_peers, words), **tables}.items():
        if len(sys.argv) == 1 or title in sys.argv:
            table()
