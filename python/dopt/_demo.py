"""The two jobs that ``python -m dopt`` opens with, each against what is usually done."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import dopt
from dopt._base.parallel import local_cores
from dopt._base.report import Report
from dopt._base.typing import Array

_MOST_RUNS = 8  # of the circuit, which keeps the demonstration short
_CELLS = 40


def _plant_error(designed: bool, steps: int, seed: int) -> float:
    """Johansson's quadruple tank, read every 5 s by noisy sensors: its step response's error."""
    flow = np.diag(-1 / np.array([63, 91, 39, 56])) + np.diag([1 / 39, 1 / 56], k=2)
    pumps = np.array([[0.048, 0], [0, 0.035], [0, 0.078], [0.056, 0]])
    rng, levels = np.random.default_rng(seed), np.zeros(4)

    second = np.block([[np.eye(4) + flow, pumps], [np.zeros((2, 4)), np.eye(2)]])
    kept, pumped = np.hsplit(np.linalg.matrix_power(second, 5)[:4], [4])

    def rig(u: Array) -> Array:
        levels[:] = kept @ levels + pumped @ u
        return np.asarray(12 + levels[:2] + 0.15 * rng.normal(size=2))

    model = dopt.Model(2, 2, unit_lags=20, input_lags=20, intercept=True)
    strategy = dopt.LookAhead(goal=dopt.StepResponse(90)) if designed else dopt.RandomSwitching(25)
    experiment = dopt.Experiment(
        model, dopt.Box(-1, 1), strategy, prior=dopt.TunedPrior(), seed=seed
    )
    estimate = experiment.run(rig, steps, progress=False).step_response(90).mean
    states = [np.zeros((4, 2))]
    for _ in estimate:
        states.append(kept @ states[-1] + pumped)
    truth = np.array(states)[1:, :2]
    return float(np.sum((estimate - truth) ** 2) / np.sum(truth**2))


def _circuit_error(designed: bool, steps: int, seed: int) -> float:
    """Sparsely wired cells with a light each, of which four may be on: the error of F."""
    rng = np.random.default_rng(seed)
    wiring = (rng.random((_CELLS, _CELLS)) < 0.06) * rng.choice([0.15, 0.15, -0.3], _CELLS)
    np.fill_diagonal(wiring, 0)
    model, own_light = dopt.Model(_CELLS, _CELLS), np.eye(_CELLS)
    network = dopt.Network(model, wiring + 0.3 * own_light, own_light, 0.3**2, seed=seed)
    experiment = dopt.Experiment(
        model,
        dopt.Sparse(1, 4),
        dopt.LookAhead() if designed else dopt.RandomVertex(),
        prior=dopt.SparsePrior(B=own_light) if designed else dopt.TunedPrior(),
        seed=seed,
    )
    estimate = experiment.run(network, steps, progress=False).F
    return float(np.sum((estimate - network.F) ** 2) / np.sum(wiring**2))


def jobs_report(steps: int, runs: int, seed: int) -> Report:
    seeds = np.random.default_rng(seed).integers(2**32, size=min(runs, _MOST_RUNS)).tolist()
    jobs: Sequence[tuple[str, str, Callable[[bool, int, int], float]]] = (
        ("a plant's step response", "random switching", _plant_error),
        ("a circuit's wiring", "random lights, ridge", _circuit_error),
    )
    rows = []
    with ThreadPoolExecutor(local_cores()) as pool:
        for job, usual, error in jobs:
            theirs, ours = (
                np.mean(list(pool.map(partial(error, designed, steps), seeds)))
                for designed in (False, True)
            )
            rows.append((job, usual, f"{theirs:.2e}", f"{ours:.2e}", f"{ours / theirs:.2f}"))
    return Report(
        f"Four coupled tanks, and a circuit of {_CELLS} cells: {len(seeds)} runs of {steps} steps",
        ["Squared errors, relative to the truth."],
        ("job", "the usual way", "its error", "dopt's", "ratio"),
        rows,
        n_labels=2,
    )
