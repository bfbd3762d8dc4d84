"""The two jobs that ``python -m dopt`` opens with, each against what is usually done."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

import dopt
from dopt._base.parallel import local_cores
from dopt._base.report import Report
from dopt._base.typing import Array

_MOST_RUNS = 6  # which keeps the demonstration short
_STEPS, _SETTLED, _HOLD = 800, 80, 60  # of the column; that hold has the least error bound
_CELLS, _LIT, _TRIALS = 500, 20, 300


class Job(NamedTuple):
    title: str
    measure: str
    usual: str
    scores: Array  # a row for each run: the usual way's, and dopt's


def _column_errors(seed: int) -> list[float]:
    """Two flows move both purities almost alike, and each purity must stay within ±0.6."""
    rng = np.random.default_rng(seed)
    gains = np.array([[1.0, -0.9], [1.1, -1.2]]) * rng.uniform(0.97, 1.03, (2, 2))
    kept, state = np.exp(-1 / rng.uniform(10, 14, (2, 2))), np.zeros((2, 2))

    def column(flows: Array, noise: float = 0.03) -> Array:
        state[:] = kept * state + (1 - kept) * gains * flows
        return np.asarray(state.sum(axis=1) + rng.normal(0, noise, 2))

    def played(signal: Array, noise: float) -> Array:
        state[:] = 0
        return np.array([column(flows, noise) for flows in signal])

    model = dopt.Model(2, 2, unit_lags=20, input_lags=20, intercept=True)
    strategy = dopt.LookAhead(goal=dopt.SetPointResponse(_SETTLED))
    limits, prior = dopt.ResponseLimits(-0.6, 0.6), dopt.TunedPrior()
    test = dopt.Experiment(model, dopt.Box(-1, 1), strategy, prior=prior, limits=limits, seed=seed)
    designed = test.run(column, _STEPS, progress=False)

    signal = np.where(rng.random((_STEPS, 2)) < 1 / _HOLD, -1.0, 1.0).cumprod(axis=0)
    signal *= 0.6 / np.abs(played(signal, 0)).max()  # with hindsight, to touch the limits
    switched = dopt.fit(model, signal, played(signal, 0.03), prior=prior, progress=False)

    moves = np.linalg.inv(gains)  # that step one purity at a time
    truth = gains * (1 - kept ** np.arange(1, _SETTLED + 1)[:, None, None]) @ moves
    found = [
        result.refine(progress=False).step_response(_SETTLED).mean @ moves
        for result in (switched, designed)
    ]
    return [100 * float(np.linalg.norm(one - truth) / np.linalg.norm(truth)) for one in found]


def _inputs_missed(seed: int) -> list[float]:
    """One candidate in twenty reaches the patched cell."""
    rng = np.random.default_rng(seed)
    charges = rng.permutation(np.arange(_CELLS) % 20 == 0) * rng.lognormal(0, 0.5, (1, _CELLS))
    model = dopt.Model(1, _CELLS, unit_lags=0, intercept=True, likelihood="synaptic")
    cell, prior = dopt.Network(model, None, charges, 0.5**2, seed=seed), dopt.SparsePrior()

    order = np.concatenate([rng.permutation(_CELLS) for _ in range(_TRIALS * _LIT // _CELLS)])
    powers = np.zeros((_TRIALS, _CELLS))
    np.put_along_axis(powers, order.reshape(_TRIALS, _LIT), 1, axis=1)
    shuffled = dopt.fit(model, powers, [cell(u) for u in powers], prior=prior, progress=False)
    mapping = dopt.Experiment(model, dopt.Sparse(1, _LIT), prior=prior, seed=seed)
    chosen = mapping.run(cell, _TRIALS, progress=False)
    return [100 * np.mean(~one.edges(0.1).B[charges > 0]) for one in (shuffled, chosen)]


def run_jobs(runs: int, seed: int) -> list[Job]:
    seeds = np.random.default_rng(seed).integers(2**32, size=min(runs, _MOST_RUNS)).tolist()
    with ThreadPoolExecutor(local_cores()) as pool:
        errors, missed = (np.array([*pool.map(f, seeds)]) for f in (_column_errors, _inputs_missed))
    column, cell = f"A column's step test, {_STEPS} steps", f"A cell's synapses, {_TRIALS} trials"
    return [
        Job(column, "model error for a controller, %", "tuned switching", errors),
        Job(cell, "inputs missed, %", "round robin", missed),
    ]


def jobs_report(jobs: list[Job]) -> Report:
    rows = [
        (job.title, job.measure, job.usual, *(f"{score:.1f}" for score in job.scores.mean(axis=0)))
        for job in jobs
    ]
    return Report(
        f"Two jobs where choosing the stimuli pays: means of {len(jobs[0].scores)} simulated rigs",
        ["The usual way gets the same limits, the same length and the same fit."],
        ("job", "measure", "the usual way", "its result", "dopt's"),
        rows,
        n_labels=3,
    )
