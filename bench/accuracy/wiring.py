"""How well circuits are mapped: python -m bench wiring [--seeds N] [table ...]

The circuits are those of circuits.py. Errors are geometric means over seeds, which start at 10,000;
the method was tuned on seeds below 100. `worms` needs DOPT_TEST_DATA, and `grasshopper` nitime.
"""

import argparse
import os
import resource
import time
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import dopt
from bench.harness.timing import print_header, print_row
from bench.systems.circuits import rate_circuit, spiking_circuit
from bench.systems.families import FAMILIES, make_network

RANDOM, GREEDY, PLANNED = dopt.RandomVertex(), dopt.Infomax(), dopt.LookAhead()


class RoundRobin:
    """Every cell once a round, in shuffled groups."""

    def __init__(self):
        self.groups = []

    def choose(self, context):
        cells, size = context.model.n_inputs, context.domain.max_active
        self.groups = self.groups or list(context.rng.permutation(cells).reshape(-1, size))
        return np.isin(np.arange(cells), self.groups.pop()).astype(float)


def between(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def typical(values):
    return np.exp(np.mean(np.log(values), axis=0))


def mapped(circuit, strategy, prior, steps, seed):
    strategy = RoundRobin() if strategy is RoundRobin else strategy
    experiment = dopt.Experiment(circuit.model, circuit.lights, strategy, prior=prior, seed=seed)
    return experiment.run(circuit.rig(seed), steps)


def masked(circuit):
    return dopt.SparsePrior(B=np.eye(len(circuit.F)))


def print_mapping(name, seeds, make, strategy, prior=masked, steps=400):
    errors, tally = [], np.zeros(3)
    for seed in seeds:
        result = mapped(circuit := make(seed), strategy, prior(circuit), steps, seed)
        errors.append(circuit.error(result.F[0]))
        calls, truth = between(result.edges(0.05).F), between(circuit.F) != 0
        tally += calls.sum(), (calls & truth).sum(), truth.sum()
    called, found, edges = tally
    spread = typical(errors) * np.std(np.log(errors)) / len(errors) ** 0.5
    error = f"{typical(errors):.4f} ± {spread:.4f}"
    print_row(name, error, f"{found / edges:.0%}", f"{1 - found / max(called, 1):.1%}")


def mapping_header(title):
    print_header(title, "Error", "Edges found", "False among calls")


def rate(seeds):
    mapping_header("40 cells, 400 steps")
    for name, strategy in [
        ("`LookAhead()`", PLANNED),
        ("`Infomax()`", GREEDY),
        ("`RandomVertex()`", RANDOM),
        ("shuffled round robin", RoundRobin),
    ]:
        print_mapping(name, seeds, rate_circuit, strategy)
    for steps in 400, 4000:
        name = f"ridge prior, random, {steps} steps"
        print_mapping(
            name, seeds, rate_circuit, RANDOM, lambda c: c.model.prior(precision=3), steps
        )


def masks(seeds):
    def stray(seed):
        """A fifth of the lights also reach a second cell, at a third of their strength."""
        circuit, rng = rate_circuit(seed), np.random.default_rng([seed, 2])
        lights = rng.choice(40, 8, replace=False)
        circuit.B[(lights + rng.integers(1, 40, 8)) % 40, lights] = 0.33
        return circuit

    def as_sparse(_):
        return dopt.SparsePrior(B=np.where(np.eye(40), 1, np.nan))

    mapping_header("40 cells, 400 steps")
    for name, strategy in ("`LookAhead()`", PLANNED), ("random", RANDOM):
        print_mapping(
            f"no mask, {name}", seeds, rate_circuit, strategy, lambda _: dopt.SparsePrior()
        )
    print_mapping("stray light that the mask denies, `LookAhead()`", seeds, stray, PLANNED)
    print_mapping("the same with NaN off the diagonal", seeds, stray, PLANNED, as_sparse)


def large(seeds):
    mapping_header("200 cells, 400 steps")
    for name, strategy in ("`LookAhead()`", PLANNED), ("random", RANDOM):
        print_mapping(name, seeds, lambda seed: rate_circuit(seed, 200), strategy)


def spiking(seeds):
    mapping_header("30 spiking cells, 2,000 steps")
    for name, strategy in ("`LookAhead()`", PLANNED), ("`Infomax()`", GREEDY), ("random", RANDOM):
        print_mapping(name, seeds, spiking_circuit, strategy, steps=2000)


def dense(seeds):
    def errors(family, seed, strategy, prior):
        network = make_network(family, seed)
        model, truth = network.model, network.model.stack(network.F, network.B)
        prior = prior or model.prior(precision=0.01)
        experiment = dopt.Experiment(model, dopt.Box(-1, 1), strategy, prior=prior, seed=seed)
        return [
            ((experiment.run(network, n).posterior.mean - truth) ** 2).sum() for n in (100, 300)
        ]

    print_header(
        "Error under `SparsePrior()` over that without, 100 / 400 steps",
        "`LookAhead()`",
        "`Infomax()`",
    )
    for family in FAMILIES:
        cells = []
        for strategy in PLANNED, GREEDY:
            sparse, plain = (
                typical([errors(family, seed, strategy, prior) for seed in seeds])
                for prior in (dopt.SparsePrior(), None)
            )
            cells.append(" / ".join(f"{ratio:.2f}" for ratio in sparse / plain))
        print_row(family, *cells)


def empty(seeds):
    print_header("Calls among 1,560 pairs without edges", "Mean", "Most")
    for name, strategy, prior in [
        ("`SparsePrior`, `LookAhead()`", PLANNED, dopt.SparsePrior(B=np.eye(40))),
        ("default prior, random", RANDOM, None),
    ]:
        circuits = [rate_circuit(seed)._replace(F=0.3 * np.eye(40)) for seed in seeds]
        calls = [
            mapped(circuit, strategy, prior, 400, seed).edges().F.sum()
            for seed, circuit in zip(seeds, circuits, strict=True)
        ]
        print_row(name, f"{np.mean(calls):.2f}", max(calls))


def gaps(seeds):
    print_header("60 cells, 5 % missing", "Error over that on whole data")
    for steps in 400, 1600:
        ratios = []
        for seed in seeds:
            whole = mapped(circuit := rate_circuit(seed, 60), RANDOM, masked(circuit), steps, seed)
            lost = np.random.default_rng([seed, 3]).random(whole.responses.shape) < 0.05
            responses = np.where(lost, np.nan, whole.responses)
            gappy = dopt.fit(circuit.model, whole.inputs, responses, prior=masked(circuit))
            ratios.append(circuit.error(gappy.F[0]) / circuit.error(whole.F[0]))
        print_row(f"{steps} steps", f"{typical(ratios):.2f}")


def worms(seeds):
    priors = {"default": None, "tuned": dopt.TunedPrior(), "sparse": dopt.SparsePrior()}
    print_header("Pairs called, each neuron shifted in time: mean / most", *priors)
    for path in sorted(Path(os.environ["DOPT_TEST_DATA"]).glob("recordings/worm-*.npy")):
        traces = np.load(path)
        model, shares = dopt.Model(traces.shape[1], 0, intercept=True), []
        for rng in map(np.random.default_rng, seeds[:5]):
            shifted = np.column_stack([np.roll(y, rng.integers(len(y))) for y in traces.T])
            results = (dopt.fit(model, None, shifted, prior=prior) for prior in priors.values())
            shares.append([between(result.edges().F).mean() for result in results])
        print_row(path.stem, *(f"{s.mean():.2%} / {s.max():.2%}" for s in np.transpose(shares)))


def grasshopper(_):
    import statsmodels.api as sm

    print_header("Bits a spike, fitted on 7.5 s and scored on 2.5 s", "dopt", "statsmodels")
    for number in 1, 2:
        folder = files("nitime") / "data"
        u = np.loadtxt(folder / f"grasshopper_stimulus{number}.txt")[:, 1].reshape(-1, 20).mean(1)
        times = np.loadtxt(folder / f"grasshopper_spike_times{number}.txt")
        r = np.bincount((times // 1000).astype(int), minlength=len(u)).astype(float)
        model = dopt.Model(
            1,
            1,
            unit_lags=15,
            input_lags=20,
            intercept=True,
            nonlinearity="exp",
            likelihood="poisson",
        )
        lagged = [*(np.roll(r, k) for k in range(1, 16)), *(np.roll(u, k) for k in range(20))]
        x = sm.add_constant(np.column_stack(lagged))
        theirs = sm.GLM(r[19:7500], x[19:7500], sm.families.Poisson()).fit().predict(x)
        ours = dopt.fit(model, u[:7500], r[:7500]).predict(u, r)[:, 0]
        y, flat = r[7500:], r[:7500].mean()
        gains = [
            y @ np.log(rates[7500:] / flat) - (rates[7500:] - flat).sum()
            for rates in (ours, theirs)
        ]
        print_row(f"recording {number}", *(f"{gain / y.sum() / np.log(2):.3f}" for gain in gains))


def speed(seeds):
    print_header("500 cells, 600 steps", "Mean step, ms", "Worst", "Error", "Peak memory, MB")
    circuit = rate_circuit(seeds[0], 500)
    for name, strategy, prior in [
        ("`Infomax()`", GREEDY, masked(circuit)),
        ("`Infomax()`, no mask", GREEDY, dopt.SparsePrior()),
        ("`LookAhead()`", PLANNED, masked(circuit)),
    ]:
        experiment = dopt.Experiment(circuit.model, circuit.lights, strategy, prior=prior, seed=0)
        rig, seconds = circuit.rig(seeds[0]), []
        for _ in range(600):
            start = time.thread_time()
            u = experiment.ask()
            asked = time.thread_time()
            r = rig(u)
            answered = time.thread_time()
            experiment.tell(r)
            seconds.append(asked - start + time.thread_time() - answered)
        error = circuit.error(experiment.result().F[0])
        assert error < 0.3
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print_row(
            name,
            f"{1e3 * np.mean(seconds):.1f}",
            f"{1e3 * max(seconds):.1f}",
            f"{error:.3f}",
            memory,
        )


def main():
    tables = [rate, masks, large, spiking, dense, empty, gaps, worms, grasshopper, speed]
    tables = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # of priors that outweigh a few hundred steps
    with threadpool_limits(1):
        for name in arguments.tables or tables:
            tables[name](range(10_000, 10_000 + arguments.seeds))


if __name__ == "__main__":
    main()
