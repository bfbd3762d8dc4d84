"""What each feature adds to a step: python -m bench features [word in a name ...]

Times are of ask + tell, in one thread's CPU. A run is repeated and each step keeps its least time,
so that the worst step is the algorithm's and not the machine's. Each run checks what it learned.
"""

import sys
import time
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import dopt
from bench.harness.timing import print_header, print_row


def plant():
    """Two coupled lags, in a model with 20 lags of each kind."""
    F, B = np.zeros((2, 20, 2, 2))
    F[0], B[0] = [[0.9, 0.03], [0.05, 0.8]], [[0.2, 0.05], [-0.1, 0.3]]
    return dopt.Network(dopt.Model(2, 2, unit_lags=20, input_lags=20), F, B, 0.02**2, seed=0)


def lag(features):
    """A linear plant, in a model with 8 lags of each kind that may allow for more."""
    model = dopt.Model(1, 1, unit_lags=8, input_lags=8, intercept=True, features=features)
    F, B = np.zeros((2, 8, 1, 1))
    F[0], B[0] = 0.8, 0.2
    return dopt.Network(model, F, B, 0.02**2, seed=0)


def dense():
    return dopt.Network.random(dopt.Model(10, 10), seed=0, noise=0.05)


def circuit(cells=40):
    rng = np.random.default_rng(0)
    F = (rng.random((cells, cells)) < 2 / cells) * rng.choice([0.1, -0.2], cells)
    np.fill_diagonal(F, 0.2)
    return dopt.Network(dopt.Model(cells, cells), F, np.eye(cells), 0.2**2, seed=0)


@dataclass(frozen=True)
class Loop:
    network: object  # a function that builds it
    strategy: object
    domain: object = field(default_factory=lambda: dopt.Box(-1, 1))
    options: dict = field(default_factory=dict)
    steps: int = 600

    def with_options(self, **options):
        return replace(self, options=self.options | options)

    def step_seconds(self):
        network = self.network()
        experiment = dopt.Experiment(
            network.model, self.domain, self.strategy, seed=0, **self.options
        )
        clock, times = time.thread_time, np.empty(self.steps)
        for t in range(self.steps):
            start = clock()
            u = experiment.ask()
            asked = clock()
            r = network(u)
            answered = clock()
            experiment.tell(r)
            times[t] = asked - start + clock() - answered
        result = experiment.result()
        error = np.linalg.norm(result.B[0] - network.B[0]) / np.linalg.norm(network.B[0])
        assert error < 0.5, "the loop did not learn its network"
        if "limits" in self.options:
            usage = np.abs(result.responses).max(axis=1) / LIMITS.upper
            assert usage.max() > 0.7, "the limits were never in the way"
            assert np.mean(usage > 1) < 0.02, "the limits were not kept"
        return times


LIMITS = dopt.ResponseLimits(-0.5, 0.5)
GREEDY, PLANNED = dopt.Infomax(), dopt.LookAhead()
SETTLING = dopt.StepResponse(30)
SIZES = {"2 × 2, 20 lags": plant, "10 × 10": dense}
GOALS = {
    "`StepResponse(90)`": dopt.StepResponse(90),
    "`FrequencyBand`": dopt.FrequencyBand(0.01, 0.1),
}
if hasattr(dopt, "SetPointResponse"):
    GOALS["`SetPointResponse(90)`"] = dopt.SetPointResponse(90)


def cell(likelihood):
    """Twenty strong inputs among 1,000 candidates."""
    model = dopt.Model(1, 1000, unit_lags=0, intercept=True, likelihood=likelihood)
    return dopt.Network(model, None, 1.0 * (np.arange(1000) % 50 == 0)[None], 0.1**2, seed=0)


def jobs():
    """Each as its name, the loop with the feature and without, and the ratio aimed at."""
    for size, network in SIZES.items():
        plain = Loop(network, GREEDY)
        yield (
            f"`TunedPrior`, `Infomax`, {size}",
            plain.with_options(prior=dopt.TunedPrior()),
            plain,
            "",
        )
    for name, goal in GOALS.items():
        plain = Loop(plant, PLANNED)
        yield (
            f"{name}, 2 × 2, 20 lags",
            replace(plain, strategy=dopt.LookAhead(goal=goal)),
            plain,
            3,
        )
    for size, network in SIZES.items():
        for strategy in PLANNED, GREEDY:
            plain = Loop(network, strategy)
            name = f"`ResponseLimits`, `{type(strategy).__name__}`, {size}"
            yield name, plain.with_options(limits=LIMITS), plain, 2 if strategy is PLANNED else ""
    for strategy in PLANNED, GREEDY:
        plain = Loop(circuit, strategy, dopt.Sparse(1, 4), steps=400)
        name = f"`SparsePrior`, `{type(strategy).__name__}`, 40 cells"
        yield name, plain.with_options(prior=dopt.SparsePrior(B=np.eye(40))), plain, ""
    if hasattr(dopt, "fit_plant"):
        plain = Loop(
            partial(cell, "gaussian"), GREEDY, dopt.Sparse(1, 20), {"prior": dopt.SparsePrior()}
        )
        yield (
            "a synaptic map, 1,000 candidates",
            replace(plain, network=partial(cell, "synaptic")),
            plain,
            "",
        )
    if hasattr(dopt, "Polynomial"):  # compare_commits.py also runs releases without features
        for strategy, name in (GREEDY, "`Infomax`"), (dopt.LookAhead(goal=SETTLING), "a goal"):
            plain = Loop(partial(lag, None), strategy, options={"prior": dopt.TunedPrior()})
            curved = replace(plain, network=partial(lag, dopt.Polynomial(3)))
            yield f"`Polynomial(3)`, {name}, 1 × 1, 8 lags", curved, plain, ""


def main():
    print_header("job", "mean step, µs", "worst", "mean without", "ratio", "target")
    for name, *loops, target in jobs():
        if len(sys.argv) > 1 and not any(word in name for word in sys.argv[1:]):
            continue
        with threadpool_limits(1):
            rounds = [[loop.step_seconds() for loop in loops] for _ in range(3)]
        with_it, without = np.min(rounds, axis=0) * 1e6
        times = (f"{value:,.1f}" for value in (with_it.mean(), with_it.max(), without.mean()))
        print_row(name, *times, f"{with_it.mean() / without.mean():.2f}", target)


if __name__ == "__main__":
    main()
