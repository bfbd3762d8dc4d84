"""How many trials design saves: python -m bench design [--seeds N] [table ...]

The networks are those of families.py and networks.py. Figures are
the squared weight error relative to RandomVertex after 100 / 400 steps: the geometric mean over
seeds, ± one standard error. Seeds start at 10,000; the planner was tuned on seeds below 1,000.
"""

import argparse
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np

import dopt
from bench.harness.spectrum import Spectra
from bench.harness.timing import print_header, print_row
from bench.systems.families import FAMILIES, make_network
from bench.systems.networks import BOX, KINDS

CHECKPOINTS = (100, 400)


def log_errors(network, domain, strategy, seed, block=None):
    model, truth = network.model, network.model.stack(network.F, network.B, network.bias)
    plant = dopt.Network(
        model, network.F, network.B, network.noise_covariance, bias=network.bias, seed=seed
    )
    experiment = dopt.Experiment(
        model, domain, strategy, prior=model.prior(precision=0.01), seed=seed
    )
    errors = []
    for checkpoint in CHECKPOINTS:
        while block and experiment.steps < checkpoint:
            stimuli = experiment.plan(block)
            experiment.tell_block([plant(u) for u in stimuli], stimuli)
        result = experiment.run(plant, checkpoint - experiment.steps)
        assert np.isfinite(result.inputs).all()
        errors.append(((result.posterior.mean - truth) ** 2).sum())
    return np.log(errors)


@cache
def over_seeds(make, domain, strategy, seeds, block=None):
    with ThreadPoolExecutor(2) as pool:
        return np.array(
            list(pool.map(lambda s: log_errors(make(s), domain, strategy, s, block), seeds))
        )


def log_ratios(make, domain, strategy, seeds, block=None):
    baseline = over_seeds(make, domain, dopt.RandomVertex(), seeds)
    return over_seeds(make, domain, strategy, seeds, block) - baseline


def cell(logs, digits=2):
    means = np.exp(logs.mean(axis=0))
    errors = means * logs.std(axis=0, ddof=1) / np.sqrt(len(logs))
    return " / ".join(
        f"{mean:.{digits}f} ± {error:.{digits}f}" if mean >= 0.01 else f"{mean:.0e}"
        for mean, error in zip(means, errors, strict=True)
    )


def family_table(makers, seeds, columns):
    print_header("family", *columns)
    table = []
    for family, make in makers.items():
        table.append([log_ratios(make, BOX, s, seeds, block) for s, block in columns.values()])
        print_row(family, *map(cell, table[-1]))
    print_row("**all**", *(cell(logs, 3) for logs in np.mean(table, axis=0)))


def families(makers, seeds):
    columns = {
        "`Infomax()`": (dopt.Infomax(), None),
        "`LookAhead()`": (dopt.LookAhead(), None),
        "in blocks of 50": (dopt.LookAhead(), 50),
    }
    family_table(makers, seeds, columns)


def effort(makers, seeds):
    columns = {
        "`LookAhead()`": (dopt.LookAhead(), None),
        "`budget=5000`": (dopt.LookAhead(budget=5000), None),
        '`criterion="D"`': (dopt.LookAhead(criterion="D"), None),
    }
    family_table(makers, seeds, columns)


def others(_, seeds):
    print_header("network", "`Infomax()`", "`LookAhead()`")
    for kind, (make, domain) in KINDS.items():
        strategies = dopt.Infomax(), dopt.LookAhead()
        print_row(kind, *(cell(log_ratios(make, domain, s, seeds[:100])) for s in strategies))


def bound(makers, seeds, steps=4000):
    """Both as steps × tr P relative to random vertices, which is free of the noise's own luck."""
    print_header("family", "least possible", f"`LookAhead()` after {steps:,} steps", "excess")
    for family, make in makers.items():
        logs = []
        for seed in seeds[:20]:
            network = make(seed)
            if network.model.nonlinearity == dopt.Identity():
                spectra = Spectra(network.F[0], network.B[0], network.noise_covariance[0, 0] ** 0.5)
                result = dopt.Experiment(network.model, BOX, dopt.LookAhead(), seed=seed).run(
                    network, steps
                )
                reached = steps * np.trace(result.posterior.inverse_precision)
                logs.append(
                    np.log(np.array([spectra.least_cost(), reached]) / spectra.white_cost())
                )
        if logs:
            least, reached = np.exp(np.mean(logs, axis=0))
            print_row(family, f"{least:.3f}", f"{reached:.3f}", f"{reached / least - 1:.0%}")


def main():
    tables = {table.__name__: table for table in (families, others, bound, effort)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {list(tables)}; by default all but effort")
    parser.add_argument("--seeds", type=int, default=300)
    options = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")  # the baselines saturate some networks, and that is the point
    makers = {family: partial(make_network, family) for family in FAMILIES}
    for name in options.tables or ("families", "others", "bound"):
        tables[name](makers, range(10_000, 10_000 + options.seeds))


if __name__ == "__main__":
    main()
