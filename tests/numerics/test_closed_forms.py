"""Closed forms against scipy.stats, Monte Carlo and high precision."""

import mpmath
import numpy as np
import pytest
import reference
from helpers import METHODS, assert_close, random_prior
from scipy import stats

import dopt

D, M = 3, 4


@pytest.fixture(params=METHODS)
def posterior(request):
    rng = np.random.default_rng(0)
    posterior = random_prior(rng, D, M, request.param)
    posterior.update_batch(rng.normal(size=(9, M)), rng.normal(size=(9, D)))
    return posterior


def next_y(posterior, x):
    nu = posterior.dof - D + 1
    s = 1 + x @ np.linalg.solve(posterior.precision, x)
    return stats.multivariate_t(posterior.mean @ x, posterior.scatter * s / nu, nu)


def test_evidence_is_the_product_of_the_predictions():
    rng = np.random.default_rng(1)
    posterior, total = random_prior(rng, D, M), 0
    assert posterior.log_evidence == 0
    for x, y in zip(rng.normal(size=(30, M)), rng.normal(size=(30, D)), strict=True):
        expected, prediction = next_y(posterior, x), posterior.predict(x)
        assert_close(prediction.mean, expected.loc)
        assert_close(prediction.shape, expected.shape)
        assert prediction.dof == expected.df
        total += expected.logpdf(y)
        posterior.update(x, y)
    assert posterior.log_evidence == pytest.approx(total, rel=1e-12)


def test_entropy_is_that_of_v_plus_that_of_a_given_v(posterior):
    noise = stats.invwishart(posterior.dof, posterior.scatter)
    draws = noise.rvs(40_000, random_state=0)
    log_det = M * np.linalg.slogdet(draws)[1] - D * np.linalg.slogdet(posterior.precision)[1]
    surprise = (D * M * np.log(2 * np.pi * np.e) + log_det) / 2 - noise.logpdf(draws.T)
    assert posterior.entropy() == pytest.approx(surprise.mean(), abs=4 * stats.sem(surprise))


def test_information_gain_is_the_expected_drop_in_entropy(posterior):
    x, drops = np.array([1.0, -2, 0.5, 3]), []
    for y in next_y(posterior, x).rvs(4000, random_state=0):
        after = posterior.copy()
        after.update(x, y)
        drops.append(posterior.entropy() - after.entropy())
    gain = posterior.information_gain(x)
    assert gain == pytest.approx(np.mean(drops), abs=4 * stats.sem(drops))
    assert_close(posterior.information_gain([x, x]), [gain, gain])


@pytest.mark.parametrize("n", [2.01, 5, 31.5, 33, 1e3, 1e9])
def test_information_gain_keeps_its_digits_at_any_dof(n):
    with mpmath.workdps(50):
        a, b = (mpmath.mpf(n) - D + 1) / 2, (mpmath.mpf(n) + 1) / 2
        t_entropy = (
            mpmath.loggamma(a) - mpmath.loggamma(b) + b * (mpmath.psi(0, b) - mpmath.psi(0, a))
        )
        digammas = sum(mpmath.psi(0, (mpmath.mpf(n) - i) / 2) for i in range(D))
        exact = t_entropy + (digammas - D + D * mpmath.log1p(1 / mpmath.mpf(n))) / 2
    posterior = dopt.Posterior(np.zeros((D, 1)), n, 1, n)
    assert posterior.information_gain(1) == pytest.approx(float(exact), rel=1e-12, abs=0)


def test_samples_have_the_moments_and_quantiles_of_the_closed_forms(posterior):
    A, V = posterior.sample(100_000, seed=0)
    expected_v = posterior.scatter / (posterior.dof - D - 1)
    assert_close(posterior.noise_covariance, expected_v)
    assert_close(V.mean(axis=0), expected_v, 0.01)
    assert_close(
        np.cov(A.reshape(len(A), -1).T), np.kron(expected_v, posterior.inverse_precision), 0.02
    )
    assert_close(A.std(axis=0), posterior.standard_errors, 0.02)
    assert_close(np.quantile(A, [0.05, 0.95], axis=0), posterior.interval(0.9), 0.02)
    squared_error = ((A - posterior.mean) ** 2).sum(axis=(1, 2)).mean()
    assert posterior.expected_squared_error == pytest.approx(squared_error, rel=0.01)
    assert (posterior.sample(2, seed=5)[0] == posterior.sample(2, seed=5)[0]).all()


def test_a_prediction_s_covariance_is_noise_plus_weight_uncertainty(posterior):
    x = np.arange(4.0)
    expected = posterior.noise_covariance * (1 + x @ posterior.inverse_precision @ x)
    assert_close(posterior.predict(x).covariance, expected)


def test_moments_that_do_not_exist_are_not_invented():
    posterior = dopt.Posterior(np.zeros((2, 1)), 1, 1, 2.5)
    assert np.isinf(posterior.standard_errors).all()
    assert posterior.expected_squared_error == np.inf
    with pytest.raises(ValueError, match="dof above"):
        _ = posterior.noise_covariance


@pytest.mark.parametrize("noise", [0.01, 100])
def test_intervals_cover_95_percent_in_closed_loops_on_systems_from_the_prior(noise):
    model, rng = dopt.Model(2, 2), np.random.default_rng(0)
    state = reference.State(
        np.zeros((2, 4)), np.diag([30.0, 30, 1, 1]) * noise**2, 5 * noise**2 * np.eye(2), 8
    )
    weights, predictions = [], []
    for seed in range(1500):
        V = stats.invwishart(state.dof, state.scatter).rvs(random_state=rng)
        A = np.linalg.cholesky(V) @ rng.normal(size=(2, 4)) / np.sqrt(np.diag(state.precision))
        network = dopt.Network(model, *model.split(A)[:2], V, seed=seed)
        experiment = dopt.Experiment(model, dopt.Box(-noise, noise), prior=dopt.Posterior(*state))
        result = experiment.run(network, 8)
        low, high = result.posterior.interval(0.95)
        weights.append((low < A) & (high > A))
        u = experiment.ask()
        r = network(u)
        low, high = result.predict_interval([result.inputs[-1], u], [result.responses[-1], r])
        predictions.append((low[1] < r) & (r < high[1]))
    assert np.mean(weights) == pytest.approx(0.95, abs=0.01)
    assert np.mean(predictions) == pytest.approx(0.95, abs=0.013)
