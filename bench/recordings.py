"""TunedPrior and the refined model against their peers, on real recordings.

    python bench/recordings.py DATA [industrial worms families] [--seeds 30]

DATA is the folder of public data sets that docs/contributing.md lists.
"""

import argparse
import contextlib
import io
import warnings
from pathlib import Path

import numpy as np
from families import FAMILIES, make_network

import dopt

# file: (how to read it, input columns, output columns)
INDUSTRIAL = {
    "dryer.dat": ({}, slice(0, 1), slice(1, 2)),
    "dryer2.dat": ({}, slice(1, 4), slice(4, 7)),
    "glassfurnace.dat": ({}, slice(1, 4), slice(4, 10)),
    "gas-furnace.csv": ({"delimiter": ","}, slice(0, 1), slice(1, 2)),
    "tclab_mimo_1s.txt": ({"delimiter": ",", "skiprows": 1}, slice(1, 3), slice(3, 5)),
}


def free_run_fit(A, B, C, D, u, y):
    """In per cent, with the first state fitted to the same rows, as MATLAB's compare does."""
    states = np.column_stack([np.zeros(len(A)), np.eye(len(A))])  # forced, then each free run
    runs = np.empty((len(y), len(C), len(A) + 1))
    for t, now in enumerate(u):
        runs[t], states = C @ states, A @ states
        runs[t, :, 0] += D @ now
        states[:, 0] += B @ now
    misses = y - runs[..., 0]
    misses -= (
        runs[..., 1:] @ np.linalg.lstsq(np.vstack(runs[..., 1:]), misses.ravel(), rcond=1e-8)[0]
    )
    return 100 * np.mean(1 - np.linalg.norm(misses, axis=0) / np.linalg.norm(y - y.mean(0), axis=0))


def n4sid_fit(u, y, split, **order):
    from sippy_unipi import system_identification

    u, y = u - u[:split].mean(0), y - y[:split].mean(0)
    with contextlib.redirect_stdout(io.StringIO()):
        peer = system_identification(y[:split].T, u[:split].T, "N4SID", **order)
    return free_run_fit(peer.A, peer.B, peer.C, peer.D, u[split:], y[split:])


def industrial(options):
    """Free-run fit on the last third, in per cent."""
    for name, (how, inputs, outputs) in INDUSTRIAL.items():
        table = np.loadtxt(options.data / "recordings" / name, **how)
        u, y, split = table[:, inputs], table[:, outputs], len(table) * 2 // 3
        lags = {"unit_lags": 20, "input_lags": 20, "input_delay": 1}
        model = dopt.Model(y.shape[1], u.shape[1], **lags, intercept=True)
        result = dopt.fit(model, u[:split], y[:split], prior=dopt.TunedPrior())
        system = result.to_control(order="auto")
        with_bias = np.column_stack([u, np.ones(len(u))])
        refined = free_run_fit(system.A, system.B, system.C, system.D, with_bias[split:], y[split:])
        peers = [n4sid_fit(u, y, split, SS_fixed_order=order) for order in range(1, 11)]
        print(
            f"  {name:<18} refined {refined:.1f} ({system.nstates} states), long model "
            f"{result.score(u[split - 20 :], y[split - 20 :]).mean():.1f}, N4SID "
            f"{n4sid_fit(u, y, split, IC='BIC'):.1f} by BIC and {max(peers):.1f} at its best order",
            flush=True,
        )


def lasso_predictions(r, lags, split):
    """One lasso for each neuron, its penalty cross-validated on blocks of time."""
    from sklearn.linear_model import LassoCV

    X = np.hstack([r[k : len(r) - lags + k] for k in range(lags)])
    peer = LassoCV(alphas=12, eps=3e-3, cv=5, tol=1e-3)
    rows = split - lags
    return np.transpose([peer.fit(X[:rows], y).predict(X[rows:]) for y in r[lags:split].T])


def worms(options):
    """R² of one-step predictions, from 600 rows for the other 200."""
    for path in sorted(options.data.glob("recordings/worm-*.npy")):
        r = np.load(path).astype(float)

        def explained(predicted, r=r):
            return 1 - np.mean((r[600:] - predicted) ** 2) / r[600:].var(0).mean()

        for lags in 1, 3:
            model = dopt.Model(r.shape[1], 0, unit_lags=lags, intercept=True)
            result = dopt.fit(model, None, r[:600], prior=dopt.TunedPrior())
            ours = explained(result.predict(None, r)[600:])
            print(
                f"  {path.stem}, {lags} lags: TunedPrior {ours:.3f}"
                f", no change {explained(r[599:-1]):.3f}"
                f", lasso {explained(lasso_predictions(r, lags, 600)):.3f}",
                flush=True,
            )


def families(options):
    """The weight error after 100 steps, over that of each family's best fixed precision."""
    precisions = np.geomspace(1e-4, 10, 11)
    for strategy in dopt.RandomVertex(), dopt.LookAhead():
        ratios = {}
        for family in FAMILIES:
            logs = []
            for seed in range(10_000, 10_000 + options.seeds):
                network = make_network(family, seed)
                model, truth = network.model, network.model.stack(network.F, network.B)
                experiment = dopt.Experiment(
                    model, dopt.Box(-1, 1), strategy, prior=dopt.TunedPrior(), seed=seed
                )
                results = [experiment.run(network, 100)]
                data = results[0].inputs, results[0].responses
                results += [
                    dopt.fit(model, *data, prior=model.prior(precision=p)) for p in precisions
                ]
                logs.append([np.log(np.sum((one.posterior.mean - truth) ** 2)) for one in results])
            tuned, *fixed = np.mean(logs, axis=0)
            ratios[family] = np.exp(tuned - min(fixed))
        print(f"  {strategy}: " + ", ".join(f"{k} {v:.2f}" for k, v in ratios.items()), flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (industrial, worms, families)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--seeds", type=int, default=30)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # of the peers' convergence
    for name in options.studies:
        print(f"{name}: {studies[name].__doc__}")
        studies[name](options)
