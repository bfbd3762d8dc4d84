"""The prior that is learned from the data."""

import pickle

import numpy as np
import pytest
import reference
from helpers import (
    BOX,
    DOMAINS,
    STRATEGIES,
    assert_close,
    assert_inside,
    assert_resumes_exactly,
    simulated,
    tuned,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import dopt
from bench.systems.lags import LONG, Lag

TUNED = dopt.TunedPrior()
LAGGED = dopt.Model(3, 2, unit_lags=4, input_lags=3, intercept=True)


class Spy:
    """Random stimuli, and a look at the posterior that the loop itself works with."""

    def choose(self, context):
        self.posterior = context.posterior
        return context.rng.uniform(-1, 1, context.model.n_inputs)


def assert_is_exact(posterior, model, u, r):
    """Less the rows, K leaves a prior precision, and that with some mean explains the rest."""
    X, Y, _ = reference.design(model, u, r)
    assert posterior.dof == model.n_units + 2 + len(X)
    prior_precision = posterior.precision - X.T @ X
    assert np.linalg.eigvalsh(prior_precision[1:, 1:]).min() > 0
    weights = np.linalg.solve(
        prior_precision[1:, 1:], (posterior.mean @ posterior.precision - Y.T @ X)[:, 1:].T
    )
    F, B, _ = model.split(np.column_stack([np.zeros(model.n_units), weights.T]))
    between = F * (1 - np.eye(model.n_units))
    assert max(abs(between).max(), abs(B).max()) < 1e-4 < abs(F).max()  # only a unit's own past


def test_the_posterior_is_the_exact_one_of_some_prior_online_and_in_fit():
    network, spy = dopt.Network.random(LAGGED, seed=1), Spy()
    experiment = tuned(spy, model=LAGGED)
    for steps in 9, 31, 110:
        result = experiment.run(network, steps)
        experiment.ask()
        for posterior in spy.posterior, result.posterior:
            assert_is_exact(posterior, LAGGED, result.inputs, result.responses)
        fitted = dopt.fit(LAGGED, result.inputs, result.responses, prior=TUNED)
        assert_close(result.posterior.mean, fitted.posterior.mean, 1e-7)
        assert_close(experiment.posterior.scatter, fitted.posterior.scatter, 1e-7)
    assert_close(spy.posterior.mean, result.posterior.mean, 0.1)  # the loop's own keeps up


@settings(max_examples=15)
@given(st.lists(st.floats(-6, 6), min_size=5, max_size=5), st.floats(-1e4, 1e4))
def test_units_and_offsets_do_not_matter(powers, offset):
    _, u, r = simulated(LAGGED, 120)
    of_u, of_r = np.split(10.0 ** np.array(powers), [2])
    plain = dopt.fit(LAGGED, u, r, prior=TUNED).predict(u, r)
    u, r = (u + offset) * of_u, (r - offset) * of_r
    assert_close(dopt.fit(LAGGED, u, r, prior=TUNED).predict(u, r) / of_r + offset, plain, 1e-5)


def test_generous_lags_cost_little_even_with_fewer_rows_than_regressors():
    errors = []
    for seed in range(24):
        network, u, r = simulated(dopt.Model(3, 2), 90, seed)
        for lags in 1, 20:
            model = dopt.Model(3, 2, unit_lags=lags, input_lags=lags)
            result = dopt.fit(model, u[20 - lags :], r[20 - lags :], prior=TUNED)
            result.F[0] -= network.F[0]
            errors.append(np.sum(result.F**2))
    right, generous = np.reshape(errors, (-1, 2)).mean(axis=0)
    assert generous < 3 * right


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("lags", [(0, 1), (1, 1), (3, 2)])
def test_degenerate_data_give_finite_and_right_answers(intercept, lags):
    model = dopt.Model(3, 3, unit_lags=lags[0], input_lags=lags[1], intercept=intercept)
    u = np.random.default_rng(0).normal(size=(150, 3)) * [1, 0, 0] + [0, 0, 5]
    r = np.column_stack([3 * u[:, 0], np.zeros(150), 3 * u[:, 0]])  # no noise, silent, a copy
    result = dopt.fit(model, u, r, prior=TUNED)
    assert_close(result.predict(u, r)[3:], r[3:], 1e-6)
    assert np.isfinite(result.posterior.standard_errors).all()
    assert "u1, u2, which never moved" in result.summary()
    assert np.isfinite(dopt.fit(model, u[:4], r[:4], prior=TUNED).posterior.mean).all()


def test_drift_that_units_share_by_chance_is_not_taken_for_wiring():
    rng = np.random.default_rng(0)
    r = rng.normal(size=(500, 40)).cumsum(axis=0) + 2 * rng.normal(size=(500, 40))
    result = dopt.fit(dopt.Model(40, 0, intercept=True), None, r[:350], prior=TUNED)
    error = np.mean((result.predict(None, r)[350:] - r[350:]) ** 2)
    assert error < 1.15 * np.mean(np.diff(r, axis=0)[349:] ** 2)


def test_it_predicts_worms_better_than_no_change(data):
    for path in data.glob("recordings/worm-*.npy"):
        r = np.load(path)[:, :60]
        model = dopt.Model(60, 0, unit_lags=3, intercept=True)
        predicted = dopt.fit(model, None, r[:600], prior=TUNED).predict(None, r)
        assert np.mean((predicted - r)[600:] ** 2) < np.mean(np.diff(r, axis=0)[599:] ** 2)


def test_forgetting_follows_a_plant_that_changes():
    experiment = tuned(dopt.RandomSwitching(5), forgetting=0.98)
    experiment.run(Lag(gain=2), 300)
    result = experiment.run(Lag(gain=-1), 400)
    assert result.step_response(40).mean[-1, 0, 0] == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize("forgetting", [1, 0.97])
def test_a_file_resumes_exactly_at_any_stage_of_tuning(forgetting, tmp_path):
    model = dopt.Model(1, 1, unit_lags=30, input_lags=30, intercept=True)
    experiment, plant, stages = (
        tuned(dopt.Infomax(), model=model, forgetting=forgetting),
        Lag(),
        set(),
    )
    experiment.run(plant, 140)
    for _ in range(45):
        assert_resumes_exactly(experiment, plant, 1, tmp_path / "run.npz")
        stages |= set(experiment.__getstate__()[1])
    assert {"tuning.searched.all"} <= stages


@pytest.mark.parametrize("strategy", STRATEGIES, ids=repr)
def test_it_works_with_every_strategy_and_domain(strategy):
    model = dopt.Model(2, 3, input_delay=1, nonlinearity="leaky_relu")
    for domain in DOMAINS.values():
        experiment = tuned(strategy, model=model, domain=domain)
        assert_inside(domain, experiment.plan(6))
        assert_inside(domain, experiment.run(dopt.Network.random(model, seed=0), 25).inputs)


def test_it_works_in_trials_studies_and_saved_results(tmp_path):
    network, u, r = simulated(LONG, 200)
    result = dopt.fit_trials(LONG, [(u[:90], r[:90]), (u[90:], r[90:])], prior=TUNED)
    assert result.posterior.dof == 3 + 200 - 2 * 8
    result.save(tmp_path / "result.npz")
    for copy in dopt.Result.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
        assert copy.summary() == result.summary()
    assert "outweighs" not in result.summary()
    study = dopt.compare(network, BOX, {"random": dopt.Uniform()}, 150, runs=2, prior=TUNED, seed=0)
    errors = study.band("random")[1]
    assert errors[-1] < errors[12] / 2


def test_the_class_itself_is_refused():
    with pytest.raises(TypeError, match="prior must be"):
        dopt.Experiment(LONG, BOX, prior=dopt.TunedPrior)


def test_an_effect_that_shows_late_and_after_a_dead_time_is_found_by_the_loop_itself():
    for seed in range(8):
        spy, plant = Spy(), Lag(seed, dead=6)
        experiment = tuned(spy, seed)
        for u in (
            np.random.default_rng(seed).choice([-1, 1], (260, 1))
            * np.geomspace(1e-4, 1, 260)[:, None]
        ):
            experiment.tell(plant(u), u)
        experiment.run(plant, 40)
        assert LONG.split(spy.posterior.mean).B[6] == pytest.approx(0.3, abs=0.05)
