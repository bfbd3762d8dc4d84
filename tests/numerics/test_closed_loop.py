"""Whole loops against the reference: what they learn, and each stimulus they choose."""

import numpy as np
import pytest
import reference
from helpers import (
    BOX,
    DOMAINS,
    METHODS,
    STRATEGIES,
    Shaken,
    assert_close,
    assert_inside,
    assert_same_posterior,
    random_prior,
)

import dopt

STRUCTURES = [
    {},
    {"unit_lags": 2, "input_lags": 3, "intercept": True},
    {"unit_lags": 3, "input_lags": 2, "input_delay": 2, "intercept": True},
    {"unit_lags": 0, "input_delay": 1},
    {"unit_lags": 0},
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
@pytest.mark.parametrize("curve", reference.CURVES)
def test_posterior_and_every_stimulus_match_the_reference(curve, structure, method):
    model = dopt.Model(3, 4, nonlinearity=curve, **structure)
    prior = random_prior(np.random.default_rng(0), 3, model.n_regressors, method)
    lower, upper = np.array([-1, 0, -0.5, 0.25]), np.array([1, 1, 0.2, 0.25])
    experiment = dopt.Experiment(model, dopt.Box(lower, upper), dopt.TauInfomax(24), prior=prior)
    result = experiment.run(dopt.Network.random(model, seed=1), 32)
    u, r = result.inputs, result.responses
    X, Y, used = reference.design(model, u, r, curve)
    assert (result.used == used).all()
    assert_same_posterior(result.posterior, reference.batch(prior, X, Y))
    for t in range(32):
        n = used[:t].sum()
        state = reference.batch(prior, X[:n], Y[:n])
        H, b = reference.design_problem(model, state, u[:t], r[:t], curve)
        best = (reference.box_maximum if t < 24 else reference.box_minimum)(H, b, lower, upper)
        assert reference.value(H, b, u[t]) == pytest.approx(best, rel=1e-8, abs=1e-11)
        if used[t]:
            after = reference.batch(prior, X[: n + 1], Y[: n + 1])
            assert_close(result.noise[t], Y[n] - after.mean @ X[n], 1e-7)
            gain = dopt.Posterior(*state).information_gain(X[n])
            assert result.information_gain[t] == pytest.approx(gain)
    assert np.isnan(result.noise[~used]).all()
    assert not result.information_gain[~used].any()

    fitted = dopt.fit(model, u, r, prior=prior)
    assert_same_posterior(fitted.posterior, result.posterior)
    assert_close(fitted.noise, result.noise)
    assert_close(fitted.information_gain, result.information_gain)


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
@pytest.mark.parametrize("curve", reference.CURVES)
def test_a_network_follows_its_equation(curve, structure):
    model = dopt.Model(9, 2, nonlinearity=curve, **structure)
    network = dopt.Network.random(model, seed=0)
    u = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    r = np.array([network(row) for row in u])
    for t in range(20):
        y = network.bias + network.noise[t]
        y += sum(F @ r[t - 1 - i] for i, F in enumerate(network.F) if t > i)
        delayed = t - model.input_delay
        y += sum(B @ u[delayed - j] for j, B in enumerate(network.B) if delayed >= j)
        assert_close(r[t], reference.CURVES[curve][0](y), 1e-13)


def test_a_network_s_noise_has_the_covariance_asked_for():
    scales = np.array([1e-9, 1, 1e9])
    correlations = np.array([[1, 0.6, 0.6], [0.6, 1, 1], [0.6, 1, 1]])
    V = correlations * np.outer(scales, scales)
    network = dopt.Network(dopt.Model(3, 1), np.zeros((3, 3)), np.zeros((3, 1)), V, seed=0)
    draws = np.array([network(0) for _ in range(50_000)]) / scales
    assert_close(np.cov(draws.T), correlations, 0.02)
    assert np.mean(draws**4) == pytest.approx(3, abs=0.15)
    assert np.abs(np.corrcoef(draws[1:, 0], draws[:-1, 0])[0, 1]) < 0.02


@pytest.mark.parametrize("strategy", [*STRATEGIES, Shaken()], ids=lambda s: type(s).__name__)
@pytest.mark.parametrize("domain", DOMAINS)
def test_every_strategy_stays_in_every_domain_by_either_route(domain, strategy):
    model = dopt.Model(2, 3, input_lags=2, input_delay=1, intercept=True, nonlinearity="tanh")
    compiled, stepped = (dopt.Experiment(model, DOMAINS[domain], strategy, seed=0) for _ in "ab")
    result = compiled.run(dopt.Network.random(model, seed=0), 60)
    network = dopt.Network.random(model, seed=0)
    assert (stepped.run(lambda u: network(u), 60).inputs == result.inputs).all()
    assert_inside(DOMAINS[domain], result.inputs)
    assert_inside(DOMAINS[domain], np.vstack([result.inputs, compiled.plan(20)]))


@pytest.mark.parametrize("forgetting", [1, 0.98])
def test_the_quadratic_that_follows_the_updates_stays_exact(forgetting):
    model = dopt.Model(3, 6)
    network = dopt.Network.random(model, seed=0)

    class Checking:
        def choose(self, context):
            assert_close(context.H, context.posterior.inverse_precision[3:, 3:], 1e-11)
            return context.rng.uniform(-1, 1, 6)

    assert dopt.Experiment(model, BOX, Checking(), forgetting=forgetting).run(network, 800).used[-1]


@pytest.mark.parametrize("curve", reference.CURVES)
def test_nonlinearities_are_accurate_over_their_range(curve):
    g = dopt.Model(1, 1, nonlinearity=curve).nonlinearity
    y = np.outer([-1, 1], np.geomspace(1e-12, 30, 501))
    np.testing.assert_allclose(g.forward(y), reference.CURVES[curve][0](y), rtol=1e-14)
    y = np.linspace(-5, 5, 41)
    assert_close(g.inverse(reference.CURVES[curve][0](y)), y, 1e-12)
    assert np.isnan(g.forward(np.nan))


def test_gain_and_range_for_each_unit():
    y, gain, lower, upper = np.array([[0.3, -1.2]]), np.array([2, 0.5]), np.array([0, -3]), 80
    for g, expected in [
        (
            dopt.Logistic(gain=gain, lower=lower, upper=80),
            lower + (upper - lower) / (1 + np.exp(-gain * y)),
        ),
        (
            dopt.Tanh(gain=gain, lower=lower, upper=80),
            lower + (upper - lower) * (1 + np.tanh(gain * y)) / 2,
        ),
        (dopt.Softplus(gain=gain, lower=lower), lower + np.log1p(np.exp(gain * y))),
        (dopt.Exp(gain=gain, lower=lower), lower + np.exp(gain * y)),
        (dopt.LeakyReLU(gain=gain, slope=0.2), gain * y * [1, 0.2]),
    ]:
        assert_close(g.forward(y), expected, 1e-14)
        assert_close(g.inverse(expected), y, 1e-13)


@pytest.mark.parametrize("kind", [dopt.Tanh, dopt.Logistic])
def test_saturation_lands_exactly_on_the_edge(kind):
    g = kind(lower=0.1, upper=0.7)
    assert g.forward([-1e300, -1e3, 1e3, 1e300]).tolist() == [0.1, 0.1, 0.7, 0.7]
    assert g.inverse([0.1, 0.7]).tolist() == [-np.inf, np.inf]
    assert np.isnan(g.inverse([0.09, 0.71])).all()
