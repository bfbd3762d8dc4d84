import numpy as np
import pytest
import reference
from helpers import BOX, METHODS, assert_close, simulated

import dopt


@pytest.mark.parametrize("method", METHODS)
def test_with_enough_excitation_it_is_exponentially_weighted_least_squares(method):
    model = dopt.Model(3, 2)
    _, u, r = simulated(model, 800)
    prior = model.prior(method=method)
    experiment = dopt.Experiment(model, BOX, prior=prior, forgetting=0.95)
    experiment.tell_block(r, u)
    X, Y, _ = reference.design(model, u, r)
    weights = 0.95 ** (np.arange(len(X))[::-1, None] / 2)
    expected = reference.batch(model.prior(precision=1e-20), weights * X, weights * Y)
    for name in ("mean", "precision", "scatter"):
        assert_close(getattr(experiment.posterior, name), getattr(expected, name), 1e-8)
    assert experiment.posterior.dof == pytest.approx(prior.dof + 20)
    with pytest.raises(ValueError, match="forgetting"):
        _ = experiment.posterior.log_evidence


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead()])
def test_it_tracks_a_weight_that_jumps(strategy):
    model = dopt.Model(1, 2, intercept=True)
    pinned = dopt.Box([-1, 1], [1, 1])  # collinear with the intercept, for ever

    def final_weight(forgetting):
        experiment = dopt.Experiment(model, pinned, strategy, forgetting=forgetting, seed=0)
        experiment.run(dopt.Network(model, 0.5, [1, 0], 1e-4, seed=0), 2000)
        experiment.new_trial()
        return experiment.run(dopt.Network(model, 0.5, [-1, 0], 1e-4, seed=1), 200).B[0, 0, 0]

    assert final_weight(0.95) == pytest.approx(-1, abs=0.02)
    assert final_weight(1) > 0.5


@pytest.mark.parametrize("direction", [(0, 0, 0), (1, 1, 1), (1, -2, 1e-3), (1e-3, 0, 5)])
def test_a_million_uninformative_rows_do_not_wind_it_up(direction):
    model, rng = dopt.Model(2, 3, unit_lags=0), np.random.default_rng(0)
    experiment = dopt.Experiment(model, BOX, forgetting=0.9, record=False)
    plant = dopt.Network.random(model, seed=0, noise=0.01)
    experiment.run(plant, 50)
    u = rng.normal(size=(10**6, 1)) * direction
    experiment.tell_block(u @ plant.B[0].T + 0.01 * rng.normal(size=(10**6, 2)), u)
    variances = np.linalg.eigvalsh(experiment.posterior.inverse_precision)
    assert 0 < variances[0] <= variances[-1] <= 6e6  # three, of at most twice the prior's 1e6
    assert np.abs(experiment.posterior.mean).max() < 100

    changed = dopt.Network.random(model, seed=1, noise=0.01)
    assert np.abs(experiment.run(changed, 100).B - changed.B).max() < 0.02


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(10))
def test_a_jump_is_tracked_while_channels_of_unequal_size_are_collinear(seed, method):
    rng, model = np.random.default_rng(seed), dopt.Model(1, 8, unit_lags=0)
    mixing = rng.normal(size=(1 + seed % 4, 8)) * 10.0 ** rng.integers(-3, 1, 8)
    prior = model.prior(precision=1e-4, method=method)
    experiment = dopt.Experiment(model, BOX, prior=prior, forgetting=0.9)
    for weight, steps in (1, 2000), (-1, 300):
        u = rng.normal(size=(steps, len(mixing))) @ mixing
        experiment.tell_block(weight * u.sum(axis=1) + 0.01 * rng.normal(size=steps), u)
    mean = experiment.posterior.mean[0]
    assert np.std(u @ (mean + 1)) < 0.02
    assert np.abs(mean).max() < 20


def test_many_silent_channels_slow_the_forgetting_but_do_not_stop_it():
    model = dopt.Model(1, 200, unit_lags=0)
    domain = dopt.Box(0, np.eye(200)[7])
    experiment = dopt.Experiment(model, domain, dopt.Uniform(), forgetting=0.5, seed=0)
    experiment.run(lambda u: u[7], 1000)
    result = experiment.run(lambda u: -u[7], 500)
    assert result.B[0, 0, 7] == pytest.approx(-1, abs=0.02)
    assert np.diag(result.posterior.inverse_precision).max() <= 2.000001e6


def test_the_summary_says_that_a_short_memory_understates_the_noise():
    model = dopt.Model(10, 4)
    result = dopt.Experiment(model, BOX, forgetting=0.95).run(
        dopt.Network.random(model, seed=0), 500
    )
    assert "With 20 steps in memory for 14 regressors" in result.summary()


def test_a_pilot_s_certainty_can_be_forgotten():
    model = dopt.Model(1, 1)
    pilot = dopt.fit(model, *simulated(model, 5000)[1:]).posterior
    changed = dopt.Network(model, 0.2, 3, 1e-4, seed=0)
    result = dopt.Experiment(model, BOX, prior=pilot, forgetting=0.9).run(changed, 200)
    assert result.B.item() == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("forgetting", [0.9, 0.98])
def test_whiteness_blames_a_wrong_model_and_not_the_forgetting(forgetting):
    model = dopt.Model(3, 2)

    def p_value(plant):
        experiment = dopt.Experiment(model, BOX, dopt.Uniform(), forgetting=forgetting, seed=0)
        return experiment.run(plant, 10_000).whiteness.min()

    assert min(p_value(dopt.Network.random(model, seed=seed)) for seed in range(10)) > 0.003
    two_lags = dopt.Model(3, 2, unit_lags=2)
    F = [np.zeros((3, 3)), -0.9 * np.eye(3)]
    assert p_value(dopt.Network(two_lags, F, np.ones((3, 2)), 1, seed=0)) < 1e-4
