"""TunedPrior and the refined model against their peers, on real recordings.

    python -m bench recordings DATA [industrial worms families] [--seeds 30]

DATA is the folder of public data sets that docs/contributing.md lists. `industrial` needs SIPPY
(pip install sippy_unipi).
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import dopt
from bench.harness.sippy_models import box_jenkins, n4sid
from bench.systems.families import FAMILIES, make_network
from bench.systems.recordings import RECORDINGS


def free_run_fits(matrices, u, y, split):
    """In per cent, on the rows from `split` on. In the first, the run starts at the recording's
    first row, and its state is fitted to the rows before `split`. In the second it starts at
    `split`, and its state is fitted to the scored rows themselves, as MATLAB's compare does."""
    u, spread = np.column_stack([u, np.ones(len(u))]), y[split:].std(0)
    errors = misses(*matrices, u, y, split)[split:], misses(*matrices, u[split:], y[split:], None)
    return np.array([100 * np.mean(1 - np.sqrt(np.mean(e**2, 0)) / spread) for e in errors])


def misses(A, B, C, D, u, y, known):
    """Of a free run, whose first state is fitted to so many rows."""
    states = np.column_stack([np.zeros(len(A)), np.eye(len(A))])  # forced, then each free run
    runs = np.empty((len(y), len(C), len(A) + 1))
    for t, now in enumerate(u):
        runs[t], states = C @ states, A @ states
        runs[t, :, 0] += D @ now
        states[:, 0] += B @ now
    if not np.abs(runs).max() < 1e100:  # the model diverges
        return np.full_like(y, np.inf)
    left, free = y - runs[..., 0], runs[..., 1:]
    return left - free @ np.linalg.lstsq(np.vstack(free[:known]), left[:known].ravel(), 1e-8)[0]


def industrial(options):
    """Free-run fit on the last third in per cent, as a forecast / with the state fitted there."""
    for name, (how, inputs, outputs) in RECORDINGS.items():
        table = np.loadtxt(options.data / "recordings" / name, **how)
        u, y, split = table[:, inputs], table[:, outputs], len(table) * 2 // 3
        lags = {"unit_lags": 20, "input_lags": 20, "input_delay": 1}
        model, known = (
            dopt.Model(y.shape[1], u.shape[1], **lags, intercept=True),
            (u[:split], y[:split]),
        )
        system = dopt.fit(model, *known, prior=dopt.TunedPrior()).to_control(
            order="auto", read_after=False
        )
        none = np.zeros((y.shape[1], u.shape[1]), int)
        families = {
            "refined": [(system.A, system.B, system.C, system.D)],
            "N4SID by BIC": [n4sid(*known, IC="BIC")],
            "N4SID at its best": [n4sid(*known, SS_fixed_order=n) for n in range(1, 11)],
            "Box-Jenkins at its best": [
                box_jenkins(*known, [n] * len(none), 2, none) for n in (2, 3)
            ],
        }
        print(f"  {name}: the refined model's largest pole is {abs(system.poles()).max():.4f}")
        for family, models in families.items():
            fits = np.nanmax([free_run_fits(one, u, y, split) for one in models], axis=0)
            print(f"    {family:<24} {fits[0]:.1f} / {fits[1]:.1f}", flush=True)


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
