"""``python -m dopt``: test a column, map a cell's inputs, and try each strategy on a network."""

import argparse
import time
from collections.abc import Sequence

import numpy as np

import dopt
from dopt._base import checks
from dopt._base.optional import optional_import
from dopt._base.report import Report
from dopt._demo import Job, jobs_report, run_jobs
from dopt._design.strategies import BuiltIn
from dopt._loop.comparison import late_noise_error

_MODEL = dopt.Model(n_units=10, n_inputs=4, nonlinearity="tanh")
_DOMAIN = dopt.Box(-1, 1)
_BASELINE = "RandomVertex"


def _network(seed: int) -> dopt.Network:
    """Weakly driven, with lasting oscillations."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(10, 10)))[0]
    return dopt.Network(_MODEL, 0.9 * rotation, 0.15 * rng.normal(size=(10, 4)), 0.05**2, seed=rng)


def _strategies(steps: int) -> dict[str, BuiltIn]:
    strategies = [
        *(dopt.LookAhead(), dopt.Infomax(), dopt.RandomVertex(), dopt.Uniform()),
        *(dopt.TauInfomax(steps // 4), dopt.TauZero(steps // 4), dopt.NoiseInfomax(), dopt.Zero()),
    ]
    return {type(strategy).__name__: strategy for strategy in strategies}


def _microseconds_per_step(strategy: BuiltIn, steps: int) -> float:
    network, experiment = _network(0), dopt.Experiment(_MODEL, _DOMAIN, strategy, seed=0)
    start = time.perf_counter()
    for _ in range(steps):
        experiment.tell(network(experiment.ask()))
    return (time.perf_counter() - start) / steps * 1e6


def _report(study: dopt.Comparison, strategies: dict[str, BuiltIn]) -> Report:
    runs, steps = study.weight_error[_BASELINE].shape
    weight = {name: study.band(name)[1][-1] for name in strategies}
    noise = {name: late_noise_error(study, name) for name in strategies}
    needed = study.trials_needed(weight[_BASELINE])
    rows = [
        (
            name,
            f"{weight[name]:.4f}",
            f"{needed[name] or '-'}",
            f"{noise[name]:.2e}",
            f"{_microseconds_per_step(strategy, steps):.1f}",
        )
        for name, strategy in strategies.items()
    ]
    return Report(
        f"10 tanh units and 4 inputs in [-1, 1]: {runs} networks, {steps} steps each",
        [f"Squared errors; 'steps needed' is to reach the final weight error of {_BASELINE}."],
        ("strategy", "weight error", "steps needed", "noise error", "us per step"),
        rows,
        [
            f"Best for the weights: {min(weight, key=weight.__getitem__)}. "
            f"Best for each step's noise: {min(noise, key=noise.__getitem__)}.",
            f"Times include the simulated network, on the {dopt.build_info()['isa']} core.",
        ],
    )


def _draw(jobs: list[Job], study: dopt.Comparison, steps: int, path: str) -> None:
    figure = optional_import("matplotlib.figure", "plot").Figure((12, 3.8), layout="constrained")
    *panels, curves = figure.subplots(1, 3, width_ratios=(1, 1, 1.3))
    for panel, job in zip(panels, jobs, strict=True):
        bars = panel.bar((job.usual, "dopt"), job.scores.mean(axis=0), 0.6, color=("0.7", "C0"))
        panel.bar_label(bars, fmt="%.1f %%", label_type="center")
        panel.plot((0.22, 1.22), job.scores.T, "k.")
        panel.set(title=job.title, ylabel=job.measure, xlabel="each dot is one simulated rig")
    kinds = zip(study.weight_error, ("chosen", "chosen", "random", "random"), strict=False)
    errors = {f"{kind} stimuli: {name}": study.weight_error[name] for name, kind in kinds}
    shown = dopt.Comparison(errors, study.noise_error)
    dopt.plots.learning_curves(shown, ax=curves)
    first = min(2 * _MODEL.n_regressors, steps // 2)
    curves.set(xlim=(first, steps), title="A network's weights")
    curves.set_ylim(top=2 * max(shown.band(name)[1][first] for name in errors))
    figure.savefig(path, dpi=100)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m dopt",
        description="Test a column, map a cell's inputs, and try each strategy on a network.",
    )
    parser.add_argument("--steps", type=int, default=400, help="steps on each network (400)")
    parser.add_argument("--runs", type=int, default=40, help="networks to average over (40)")
    parser.add_argument("--seed", type=int, default=0, help="for networks and noise (0)")
    parser.add_argument("--plot", metavar="FILE", help="also draw a figure (needs matplotlib)")
    options = parser.parse_args(arguments)
    try:
        if options.plot:
            optional_import("matplotlib", "plot")
        steps = checks.count("--steps", options.steps, 1)
        runs, seed = checks.count("--runs", options.runs, 1), checks.count("--seed", options.seed)
        jobs = run_jobs(runs, seed)
        print(jobs_report(jobs).text(), end="\n\n", flush=True)
        strategies = _strategies(steps)
        study = dopt.compare(_network, _DOMAIN, strategies, steps, runs=runs, seed=seed)
        print(_report(study, strategies).text())
        if options.plot:
            _draw(jobs, study, steps, options.plot)
    except (ImportError, OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
