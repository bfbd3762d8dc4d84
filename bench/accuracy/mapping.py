"""Trials that map the inputs of patched cells, by design and by what labs do now.

python -m bench mapping [--seeds 30] [--first-seed 1000] [trials rates] [--rigs 0 1] [--methods ...]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

import dopt
from bench.harness.plant_tests import FIRST_SEED
from bench.harness.timing import print_header, print_row
from bench.systems.patch_rigs import FailingRig, NoisyRig, PatchRig, round_robin

ENSEMBLE, FDR = 20, 0.1
STAGES = np.rint(200 * 1.2 ** np.arange(16)).astype(int)  # to 3,081 trials
TROUBLES = "rundown", "shared state", "saturation"
RIGS = {
    "one target, 500 candidates": PatchRig,
    "with rundown, shared state and saturation": lambda seed: PatchRig(seed, *TROUBLES),
    "eight targets, 300 candidates": lambda seed: PatchRig(seed, candidates=300, targets=8),
    "a quarter of them responsive": lambda seed: PatchRig(
        seed, "few responsive", candidates=300, targets=8
    ),
}
OTHER_LAWS = {"spikes that fail": FailingRig, "heavy tails and a random walk": NoisyRig}


def experiment_on(rig, seed):
    model = dopt.Model(*rig.wiring.shape, unit_lags=0, intercept=True, likelihood="synaptic")
    return dopt.Experiment(model, dopt.Sparse(1, ENSEMBLE), prior=dopt.SparsePrior(), seed=seed)


def designed(rig, seed, stages):
    experiment = experiment_on(rig, seed)
    for trials in stages:
        yield experiment.run(rig, trials - experiment.steps, progress=False)


def played(rig, seed, stages, size=ENSEMBLE):
    experiment = experiment_on(rig, seed)
    stimuli = round_robin(rig.wiring.shape[1], size, stages[-1], seed)
    for trials in stages:
        block = stimuli[experiment.steps : trials]
        experiment.tell_block([rig(u) for u in block], block)
        yield experiment.result()


def by_probability(play, **options):
    return lambda rig, seed: (r.edge_probability.B for r in play(rig, seed, STAGES, **options))


def by_lasso(rig, seed):
    stimuli = round_robin(rig.wiring.shape[1], ENSEMBLE, STAGES[-1], seed)
    responses = np.array([rig(u) for u in stimuli])
    lasso = LassoCV(positive=True, cv=5, alphas=20, eps=0.02)
    for n in STAGES:
        yield np.array([lasso.fit(stimuli[:n], y).coef_ for y in responses[:n].T])


METHODS = {
    "Designed": by_probability(designed),
    "Round robin": by_probability(played),
    "Round robin, lasso": by_lasso,
    "One cell at a time": by_probability(played, size=1),
}


def share_found(scores, wiring):
    """At the best threshold, chosen with hindsight, that leaves at most a tenth false."""
    order = np.argsort(-scores, axis=None)[: np.count_nonzero(scores)]
    true = np.cumsum(wiring.flat[order])
    return true[true >= (1 - FDR) * np.arange(1, len(true) + 1)].max(initial=0) / wiring.sum()


def trials_needed(name, method, seed):
    """To find 80 % and 90 %. A run that never does counts as the last stage."""
    rig, found = RIGS[name](seed), []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for scores in METHODS[method](rig, seed):
            found.append(share_found(scores, rig.wiring))
            if found[-1] >= 0.9:
                break
    return [STAGES[np.argmax(np.r_[np.array(found[:-1]) >= share, True])] for share in (0.8, 0.9)]


def trials(pool, seeds, options):
    methods = options.methods
    print_header("Trials for 80 % / 90 %", *methods)
    for name in (list(RIGS)[k] for k in options.rigs):
        runs = (list(pool.map(partial(trials_needed, name, method), seeds)) for method in methods)
        print_row(name, *("{:.0f} / {:.0f}".format(*np.mean(each, axis=0)) for each in runs))


def tally(name, play, stages, seed):
    """By stage: the calls, the false ones, the inputs, and the unfound ones that were expected."""
    rig, rows = (RIGS | OTHER_LAWS)[name](seed), []
    for result in play(rig, seed, stages):
        calls = result.edges(FDR).B
        unfound = result.edge_probability.B[~calls].sum()
        rows.append([calls.sum(), (calls & ~rig.wiring).sum(), rig.wiring.sum(), unfound])
    return rows


def rates(pool, seeds, _):
    stages = 100, 200, 500, 1000
    print_header(
        "False / found, %", *(f"{n} trials" for n in stages), "Unfound at 200: said / true"
    )
    for name in [*list(RIGS)[:2], *OTHER_LAWS]:
        for play in designed, played:
            sums = np.sum(list(pool.map(partial(tally, name, play, stages), seeds)), axis=0)
            calls, false, inputs, said = sums.T
            shares = zip(false / np.maximum(calls, 1), (calls - false) / inputs, strict=True)
            print_row(
                f"{name}, {'designed' if play is designed else 'round robin'}",
                *(f"{100 * wrong:.0f} / {100 * found:.0f}" for wrong, found in shares),
                f"{said[1] / len(seeds):.0f} / {(inputs - calls + false)[1] / len(seeds):.0f}",
            )


def main():
    tables = {"trials": trials, "rates": rates}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--rigs", nargs="+", type=int, default=range(len(RIGS)), help="from 0")
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with ProcessPoolExecutor() as pool:
        for name in options.tables or tables:
            tables[name](pool, seeds, options)


if __name__ == "__main__":
    main()
