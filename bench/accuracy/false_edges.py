"""Edges on troubled rigs: python -m bench false_edges [--seeds N] [table ...]

The rigs are those of troubled_circuits.py. Shares are of the calls of `edges(0.05)` between cells,
pooled over seeds, which start at 20,000; the method was tuned on seeds below 100. The script also
runs under dopt 0.2.0, but for `ablation`. `worms` needs DOPT_TEST_DATA.
"""

import argparse
import os
import warnings
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import dopt
from bench.harness.timing import print_header, print_row
from bench.systems.calcium import CalciumRig
from bench.systems.troubled_circuits import TROUBLES, Rig, SpikingRig

STRATEGIES = {"`LookAhead()`": dopt.LookAhead(), "random": dopt.RandomVertex()}
WARNING = "not to be trusted"
RUNS = []  # every run that was judged, for the count of warnings


class Run(NamedTuple):
    calls: int
    false: int
    edges: int
    warned: bool = False


def tallied(result, wiring):
    calls = result.edges(0.05).F
    return Run(calls.sum(), (calls & ~wiring).sum(), wiring.sum())


def judged(result, wiring):
    return tallied(result, wiring)._replace(warned=WARNING in " ".join(result.summary().split()))


def shares(runs):
    calls, false, edges, _ = np.sum(runs, axis=0)
    return f"{100 * false / max(calls, 1):.1f} / {100 * (calls - false) / edges:.0f}"


def model_of(rig, inputs):
    counts = {"nonlinearity": "exp", "likelihood": "poisson"} if isinstance(rig, SpikingRig) else {}
    return dopt.Model(rig.cells, inputs, intercept=True, **counts)


def own_lights(rig):
    return dopt.SparsePrior(B=np.where(np.eye(rig.cells), 1, np.nan))


def stimulated(rig, strategy, steps, seed):
    model = model_of(rig, rig.cells)
    experiment = dopt.Experiment(model, rig.lights, strategy, prior=own_lights(rig), seed=seed)
    return experiment.run(rig, steps)


def print_runs(name, columns):
    RUNS.extend(run for runs in columns for run in runs)
    warned = sum(run.warned for runs in columns for run in runs)
    print_row(name, *map(shares, columns), f"{warned} of {sum(map(len, columns))}")


def table(title, seeds, cases, kind=Rig, steps=800, **options):
    print_header(title, *(f"{name}: false / found, %" for name in STRATEGIES), "Warned")
    for troubles in cases:
        columns = [[] for _ in STRATEGIES]
        for runs, strategy in zip(columns, STRATEGIES.values(), strict=True):
            for seed in seeds:
                rig = kind(seed, *troubles, **options)
                runs.append(judged(stimulated(rig, strategy, steps, seed), rig.wiring))
        print_runs(", ".join(troubles), columns)


def alone(troubles):
    return [(trouble,) for trouble in ("none", *troubles)]


def single(seeds):
    table("40 cells, 800 steps", seeds, alone(TROUBLES))
    table("Three states", seeds, [("shared state",)], states=3)


def pairs(seeds):
    table("Two troubles", seeds, combinations(TROUBLES, 2))


def triples(seeds):
    table("Three troubles, and all", seeds, [*combinations(TROUBLES, 3), TROUBLES])


def motion(seeds):
    table("Not built for", seeds, [("motion",)])


def spiking(seeds):
    cases = [*alone(TROUBLES), TROUBLES[:3]]
    table("30 spiking cells, 2,000 steps", seeds, cases, SpikingRig, 2000)


def large(seeds):
    table("200 cells, 800 steps", seeds, [*alone(TROUBLES), TROUBLES[:3]], cells=200)


def unlit(seeds):
    print_header("40 cells, 3,000 frames, no stimuli", "False / found, %", "Warned")
    for troubles in [*alone([*TROUBLES[:3], "sensor noise"]), TROUBLES[:3]]:
        runs = []
        for seed in seeds:
            rig = Rig(seed, *troubles)
            traces = np.array([rig(np.zeros(rig.cells)) for _ in range(3000)])
            result = dopt.fit(model_of(rig, 0), None, traces, prior=dopt.SparsePrior())
            runs.append(judged(result, rig.wiring))
        print_runs(", ".join(troubles), [runs])


def direct(seeds):
    print_header("Calcium, 2,000 frames", "All: false / found, %", "Direct", "Warned")
    model = dopt.Model(40, 40, unit_lags=2, input_lags=2, intercept=True)
    prior, others = dopt.SparsePrior(B=np.where(np.eye(40), 1, np.nan)), ~np.eye(40, dtype=bool)
    for troubles in alone(["shared state", "uneven weights", "hidden cells"]):
        columns = [], []
        for seed in seeds:
            rig = CalciumRig(seed, *troubles)
            experiment = dopt.Experiment(
                model, dopt.Sparse(1, 4), dopt.LookAhead(), prior=prior, seed=seed
            )
            result = experiment.run(rig, 2000)
            for runs, is_direct in zip(columns, (False, True), strict=True):
                with warnings.catch_warnings(record=True) as said:
                    warnings.simplefilter("always")
                    calls = result.edges(0.05, direct=is_direct).B & others
                runs.append(
                    Run(calls.sum(), (calls & ~rig.wiring).sum(), rig.wiring.sum(), bool(said))
                )
        warned = f"{sum(run.warned for run in runs)} of {len(runs)}"
        print_row(*troubles, *map(shares, columns), warned)


def omissions():
    """Each part of the method, and a kind of fit that goes without it."""
    from dopt._circuits.fit import WiringFit
    from dopt._circuits.nuisance import Nuisance

    def without(term):
        class Muted(Nuisance):
            @property
            def variances(self):
                found = super().variances
                found[getattr(self.terms, term)] = 1e-12
                return found

        class Fit(WiringFit):
            def __init__(self, *arguments):
                super().__init__(*arguments)
                whole = self.nuisance
                self.nuisance = Muted(whole.traces, whole.rhythms, whole.factors, whole.lights, 0)

        return Fit

    def with_other(**members):
        return type("Fit", (WiringFit,), members)

    return {
        "nothing": WiringFit,
        "drift": without("drift"),
        "the factors now": without("factors_now"),
        "the factors' past": without("factors_past"),
        "a cell's own older past": without("own_past"),
        "its curvature": without("curvature"),
        "other cells' older past": with_other(older_margin=0),
        "the empirical null": with_other(null_variance=lambda *_: 1.0),
        "the final discount": with_other(margin=1, partial_margin=1, most_for_tails=1),
    }


def tallied_by(kind, result, wiring):
    from dopt._circuits.inference import stated_wiring
    from dopt._circuits.traces import read
    from dopt._results.result import steps_of

    model, posterior = result.model, result.posterior
    fit = kind(*read(model, posterior.mean, steps_of(result), 0), *stated_wiring(model, posterior))
    calls = fit.run(None, lambda _: None).calls(0.05).F
    return Run(calls.sum(), (calls & ~wiring).sum(), wiring.sum())


def ablation(seeds):
    cases = [*alone([*TROUBLES[:4], "sensor noise", "curvature"]), TROUBLES[:3]]
    rigs = [[Rig(seed, *troubles) for seed in seeds] for troubles in cases]
    results = [
        [stimulated(rig, dopt.LookAhead(), 800, seed) for rig, seed in zip(row, seeds, strict=True)]
        for row in rigs
    ]
    print_header("Left out: false / found, %", *map(", ".join, cases))
    for name, kind in omissions().items():
        runs = [
            [tallied_by(kind, result, rig.wiring) for result, rig in zip(*pair, strict=True)]
            for pair in zip(results, rigs, strict=True)
        ]
        print_row(name, *map(shares, runs))


def worms(_):
    """Chance is the share that would recur if the other half's calls were placed at random."""
    print_header("Recording", "Calls", "In each half", "In both", "Recur", "By chance", "Warned")
    for path in sorted(Path(os.environ["DOPT_TEST_DATA"]).glob("recordings/worm-*.npy")):
        traces = np.load(path).reshape(800, -1)
        model, cells = dopt.Model(traces.shape[1], 0, intercept=True), traces.shape[1]
        parts = traces, *np.split(traces, 2)
        results = [dopt.fit(model, None, part, prior=dopt.SparsePrior()) for part in parts]
        whole, first, second = (result.edges(0.05).F for result in results)
        a, b, both = first.sum(), second.sum(), (first & second).sum()
        recur, chance = 2 * np.array([both, a * b / cells / (cells - 1)]) / max(a + b, 1)
        warned = "yes" if judged(results[0], whole).warned else "no"
        print_row(
            path.stem, whole.sum(), f"{a}, {b}", both, f"{recur:.0%}", f"{chance:.1%}", warned
        )


def print_warnings():
    print_header("Runs above", "Count", "Warned")
    for name, chosen in [
        ("over 25 % false", lambda run: run.false > 0.25 * run.calls),
        ("the same, of 20 calls or more", lambda run: run.false > 0.25 * run.calls >= 5),
        ("at most 10 % false", lambda run: run.false <= 0.1 * run.calls),
    ]:
        runs = list(filter(chosen, RUNS))
        print_row(name, len(runs), sum(run.warned for run in runs))


def main():
    tables = [single, pairs, triples, motion, spiking, large, unlit, direct, worms, ablation]
    tables = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=20_000, help="the first seed")
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # of priors that outweigh a few hundred steps
    with threadpool_limits(1):
        for name in arguments.tables or tables:
            tables[name](range(arguments.first, arguments.first + arguments.seeds))
    print_warnings()


if __name__ == "__main__":
    main()
