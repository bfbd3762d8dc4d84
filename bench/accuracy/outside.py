"""Edges on simulators by others: python -m bench outside [--seeds N] [lit] [driven] [calcium]

Neither is of the model's form. Scores are the average precision with which pairs of different cells
are ranked. The lasso is scikit-learn's, cross-validated for each cell on the same standardized
regressors, and ranks a pair by the sum of its absolute weights.
"""

import argparse
import warnings

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.metrics import average_precision_score

import dopt
from bench.harness.timing import print_header, print_row
from bench.systems.simulators import CELLS, CalciumImaging, WilsonCowan

PAIRS = ~np.eye(CELLS, dtype=bool)
LIGHTS = dopt.Sparse(1, 4)
COLUMNS = "dopt", "Lasso", "Edges found", "False among calls", "Warned"
STRATEGIES = {
    "random": dopt.RandomVertex(),
    "`LookAhead()`": dopt.LookAhead(),
}


def lasso(result):
    """Its weights, as dopt lays them out."""
    model, u, r = result.model, result.inputs, result.responses
    lagged = [np.roll(r, k, 0) for k in range(model.unit_lags, 0, -1)]
    lagged += [np.roll(u, k, 0) for k in reversed(range(model.input_lags))]
    x = np.hstack(lagged)[result.used]
    scales = np.maximum(x.std(axis=0), 1e-12)
    rows = [
        LassoCV(cv=5, alphas=25, precompute=True).fit(x / scales, y).coef_ / scales
        for y in r[result.used].T
    ]
    return model.split(np.column_stack([np.zeros(CELLS), rows]))


def scores(result, theirs, wiring, matrix, direct=False):
    rankings = getattr(result.edge_probability, matrix), abs(getattr(theirs, matrix)).sum(0)
    calls = getattr(result.edges(0.05, direct=direct), matrix)[PAIRS]
    precisions = [average_precision_score(wiring[PAIRS], rank[PAIRS]) for rank in rankings]
    warned = "not to be trusted" in " ".join(result.summary().split())
    return *precisions, calls.sum(), (calls & ~wiring[PAIRS]).sum(), wiring.sum(), warned


def print_scores(name, runs):
    ours, theirs, calls, false, edges, warned = np.mean(runs, axis=0)
    found, share = f"{(calls - false) / edges:.0%}", f"{false / max(calls, 1):.0%}"
    error = np.std([run[0] for run in runs]) / max(len(runs) - 1, 1) ** 0.5
    print_row(name, f"{ours:.3f} ± {error:.3f}", f"{theirs:.3f}", found, share, f"{warned:.0%}")


def brain(seeds, title, domain, **settings):
    print_header(f"Wilson-Cowan, {title}", *COLUMNS)
    model = dopt.Model(CELLS, CELLS, unit_lags=3, input_lags=3, intercept=True)
    prior = dopt.SparsePrior(B=np.eye(CELLS))
    for name, strategy in STRATEGIES.items():
        runs = []
        for seed in seeds:
            rig = WilsonCowan(seed, **settings)
            result = dopt.Experiment(model, domain, strategy, prior=prior, seed=seed).run(rig, 3000)
            runs.append(scores(result, lasso(result), rig.wiring, "F"))
        print_scores(name, runs)


def lit(seeds):
    brain(seeds, "noisy, 4 lights on", LIGHTS, resting=0.3, noise=0.05)


def driven(seeds):
    brain(seeds, "quiet, all driven", dopt.Box(-1, 1), resting=0.5, noise=0.01)


def calcium(seeds):
    print_header("GCaMP6f, 2,000 frames", *COLUMNS)
    model = dopt.Model(CELLS, CELLS, unit_lags=2, input_lags=2, intercept=True)
    prior = dopt.SparsePrior(B=np.where(np.eye(CELLS), 1, np.nan))
    for name, strategy in STRATEGIES.items():
        runs = {"B": [], "F": [], "direct": []}
        for seed in seeds:
            experiment = dopt.Experiment(model, LIGHTS, strategy, prior=prior, seed=seed)
            (rig := CalciumImaging(seed)).play(experiment, 2000)
            theirs = lasso(result := experiment.result())
            for matrix, found in runs.items():
                direct = matrix == "direct"
                found.append(scores(result, theirs, rig.wiring, "B" if direct else matrix, direct))
        for matrix, found in runs.items():
            print_scores(f"{name}, read from {matrix}", found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    tables = {table.__name__: table for table in (lit, driven, calcium)}
    parser.add_argument("tables", nargs="*", default=tables)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the lasso's, of slow convergence
    for name in arguments.tables:
        tables[name](range(10_000, 10_000 + arguments.seeds))


if __name__ == "__main__":
    main()
