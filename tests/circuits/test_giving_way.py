"""Where the plain sparse prior cannot design, or cannot keep its rate."""

import numpy as np
import pytest

import dopt
from bench.systems.patch_rigs import PatchRig, round_robin
from bench.systems.troubled_circuits import Rig


def said(result):
    return " ".join(result.summary().split())


def static(cells, domain, strategy, seed=0):
    model = dopt.Model(1, cells, unit_lags=0, intercept=True)
    return dopt.Experiment(model, domain, strategy, prior=dopt.SparsePrior(), seed=seed)


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead()])
def test_a_static_map_gets_a_shuffled_round_robin(strategy):
    lit = static(200, dopt.Sparse(1, 10), strategy).run(PatchRig(0, candidates=200), 201).inputs
    assert set(lit.sum(axis=0)) <= {9, 10}
    assert len(np.unique(lit.T, axis=0)) == 200
    other = static(200, dopt.Sparse(1, 10), strategy, seed=1).ask()
    assert (other != lit[0]).any()


def test_a_round_robin_rests_and_skips_dead_channels():
    upper = np.arange(30) % 3
    lit = (
        static(30, dopt.Sparse(upper, 4, rest=2), dopt.Infomax()).run(lambda u: [u[1]], 100).inputs
    )
    assert ((lit == 0) | (lit == upper)).all()
    assert not (lit[1:] * lit[:-1]).any()
    assert not (lit[2:] * lit[:-2]).any()
    assert (lit.astype(bool).sum(axis=0)[upper > 0] > 12).all()


def test_under_a_shared_state_each_light_is_held_and_a_saved_run_goes_on_alike(tmp_path):
    rig = Rig(0, "shared state")
    model, prior = dopt.Model(40, 40, intercept=True), dopt.SparsePrior(B=np.eye(40))
    experiment = dopt.Experiment(model, rig.lights, dopt.LookAhead(), prior=prior, seed=0)
    lit = experiment.run(rig, 400).inputs[-164:]
    assert (lit.reshape(-1, 4, 40) == lit[::4, None]).all()
    assert np.ptp(lit.sum(axis=0)) <= 8
    experiment.save(tmp_path / "run")
    assert (dopt.Experiment.load(tmp_path / "run").plan(9) == experiment.plan(9)).all()


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead()])
def test_the_unit_of_power_changes_little(strategy):
    errors = np.zeros(3)
    for seed in range(4):
        for k, top in enumerate((1, 64, 1 / 64)):
            rng, model = np.random.default_rng(seed), dopt.Model(20, 20)
            F = 0.3 * np.eye(20) + 0.2 * (rng.random((20, 20)) < 0.08)
            rig = dopt.Network(model, F, np.eye(20) / top, 0.09, seed=seed)
            prior = dopt.SparsePrior(B=np.where(np.eye(20), 1, np.nan))
            experiment = dopt.Experiment(
                model, dopt.Sparse(top, 3), strategy, prior=prior, seed=seed
            )
            errors[k] += np.sum((experiment.run(rig, 300).F - F) ** 2)
    assert errors.max() < 1.6 * errors.min()


def test_few_trials_rule_out_no_input_and_many_rule_out_most():
    rng = np.random.default_rng(0)
    weights = np.r_[rng.uniform(2, 6, 9), np.zeros(90)]
    model, empty = dopt.Model(1, 99, unit_lags=0, intercept=True), []
    for trials in 30, 3000:
        lit = round_robin(99, 8, trials, 0)
        charges = 2 + lit @ weights + rng.normal(0, 1.5, trials)
        low, high = dopt.fit(model, lit, charges, prior=dopt.SparsePrior()).interval()
        empty.append((low.B == high.B).ravel())
        assert trials == 30 or np.max((high.B - low.B)[..., 9:]) < 1
    assert not np.any(empty, axis=0)[:9].any()


@pytest.mark.parametrize("seed", range(6))
def test_a_shared_rhythm_is_named_and_makes_no_edges(seed):
    rng, F, x = np.random.default_rng(seed), 0.4 * np.eye(6), np.zeros((1000, 6))
    F[[1, 3, 5], [0, 2, 4]] = 0.35
    for t in range(1, 1000):
        x[t] = F @ x[t - 1] + rng.normal(size=6)
    model, period = dopt.Model(6, 0, intercept=True), rng.uniform(3, 50)
    assert "rhythm" not in said(dopt.fit(model, None, x, prior=dopt.SparsePrior()))
    phases = 2 * np.pi * np.arange(1000)[:, None] / period + rng.uniform(0, 6.28, 6)
    result = dopt.fit(
        model, None, x + rng.uniform(1, 3, 6) * np.sin(phases), prior=dopt.SparsePrior()
    )
    calls = result.edges().F
    assert calls[[1, 3, 5], [0, 2, 4]].all()
    assert calls.sum() <= 5
    named = float(said(result).split("rhythm with a period of ")[1].split()[0])
    assert named == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize(("rate", "is_warned"), [(0.01, True), (0.5, False)])
def test_spike_trains_in_fine_bins_are_not_trusted(rate, is_warned):
    counts = np.random.default_rng(0).poisson(rate, (4000, 4))
    model = dopt.Model(4, 0, intercept=True, nonlinearity="exp", likelihood="poisson")
    result = dopt.fit(model, None, counts, prior=dopt.SparsePrior())
    assert ("cross-correlograms" in said(result)) == is_warned
