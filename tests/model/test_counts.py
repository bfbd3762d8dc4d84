"""likelihood="poisson", against statsmodels and SciPy."""

import pickle
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import assert_close, record, state_of
from scipy import optimize, stats

import dopt


def counts(d=3, c=2, nonlinearity="exp", **structure):
    return dopt.Model(
        d, c, intercept=True, nonlinearity=nonlinearity, likelihood="poisson", **structure
    )


def regressors(u, r):
    return np.column_stack([np.ones(len(u) - 1), r[:-1], u[1:]])


def glm(u, r, unit):
    seen = ~np.isnan(r[1:, unit])
    return sm.GLM(r[1:, unit][seen], regressors(u, r)[seen], sm.families.Poisson()).fit(tol=1e-12)


@pytest.mark.parametrize("scale", [1, 1e6])
def test_fit_is_a_poisson_glm(scale):
    u, r = record(dopt.Network.random(counts(), seed=0), 800)
    result = dopt.fit(counts(), scale * u, r)
    for unit in range(3):
        expected = glm(scale * u, r, unit)
        np.testing.assert_allclose(result.posterior.mean[unit], expected.params, rtol=1e-6)
        np.testing.assert_allclose(result.posterior.standard_errors[unit], expected.bse, rtol=1e-6)
        assert_close(result.predict(scale * u, r)[1:, unit], expected.fittedvalues, 1e-7)


def flashes(model, bins, on, seed=0):
    """Sparse spikes under lights that are on in this share of the bins."""
    rng = np.random.default_rng(seed)
    u = rng.random((bins, model.n_inputs)) * (rng.random((bins, model.n_inputs)) < on)
    drives = u @ np.eye(model.n_inputs, model.n_units) + rng.uniform(-2.5, -1, model.n_units)
    return u, rng.poisson(np.exp(drives)).astype(float)


@pytest.mark.parametrize(
    ("d", "c", "lags", "on"), [(19, 2, 1, 0.1), (3, 4, 4, 1), (5, 10, 9, 1), (1, 1, 1, 0.5)]
)
def test_a_long_fit_is_a_poisson_glm_however_sparse_its_rows(d, c, lags, on):
    model = counts(d, c, unit_lags=lags, input_lags=lags)
    u, r = flashes(model, 2500, on)
    r[100, 0] = 300 if d == 1 else r[100, 0]  # more than a byte holds
    posterior, n = dopt.fit(model, u, r).posterior, len(r) - lags
    lagged = [r[k : k + n] for k in range(lags)] + [u[k + 1 : k + 1 + n] for k in range(lags)]
    x = sm.add_constant(np.hstack(lagged))
    for unit in {0, d - 1}:
        expected = sm.GLM(r[lags:, unit], x, sm.families.Poisson()).fit(tol=1e-13)
        np.testing.assert_allclose(posterior.standard_errors[unit], expected.bse, rtol=1e-5)
        assert (np.abs(posterior.mean[unit] - expected.params) < 1e-5 * expected.bse).all()


def test_a_long_fit_still_has_the_noise_of_each_step():
    u, r = flashes(counts(), 2100, 0.3)
    prior = counts().prior(precision=1)
    long, short = (dopt.fit(counts(), u[:n], r[:n], prior=prior) for n in (2100, 500))
    prior.update(np.ones(6), np.ones(3))
    assert np.array_equal(pickle.loads(pickle.dumps(long)).noise[1:500], short.noise[1:])


class ThroughPickles(Executor):
    """As a worker in another process sees its tasks."""

    tasks = 0

    def submit(self, *task):
        self.tasks += 1
        function, *arguments = pickle.loads(pickle.dumps(task))
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("bins", [200, 1200])
@pytest.mark.parametrize(
    ("model", "prior"),
    [
        (counts(5), None),
        (counts(5), dopt.TunedPrior()),
        (counts(5), dopt.SparsePrior()),
        (dopt.Model(5, 2, intercept=True), dopt.SparsePrior()),
    ],
)
def test_an_executor_shares_out_the_units_and_changes_nothing(model, prior, bins, capsys):
    trials = [flashes(model, bins, 0.3, seed) for seed in range(2)]
    expected, apart = dopt.fit_trials(model, trials, prior=prior).posterior, ThroughPickles()
    with ThreadPoolExecutor(2) as threads:
        for executor in threads, apart:
            found = dopt.fit_trials(model, trials, prior=prior, executor=executor, progress=True)
            assert_close(found.posterior.mean, expected.mean, 1e-6)
            assert_close(found.posterior.standard_errors, expected.standard_errors, 1e-6)
    assert apart.tasks >= 2
    assert "refit" in capsys.readouterr().err


@pytest.mark.parametrize("forgetting", [1, 0.99])
@pytest.mark.parametrize("model", [counts(), dopt.Model(3, 2, intercept=True)])
def test_a_copy_resumes_in_the_middle_of_a_refit(model, forgetting):
    u, r = flashes(model, 2530, 0.5)
    r[np.random.default_rng(0).random(r.shape) < 0.2] = np.nan
    options = {"prior": dopt.SparsePrior(), "forgetting": forgetting, "seed": 0}
    loops = [dopt.Experiment(model, dopt.Box(0, 1), **options)]
    for t in range(len(u)):
        if t in (2500, 2501, 2502):
            loops.append(pickle.loads(pickle.dumps(loops[0])))
        for loop in loops:
            loop.tell(r[t], u[t])
    for loop in loops[1:]:
        assert state_of(loop) == state_of(loops[0])


def test_softplus_with_a_gain_reaches_the_greatest_likelihood():
    model = counts(nonlinearity=dopt.Softplus(gain=3))
    u, r = record(dopt.Network.random(model, seed=1), 800)

    def cost(weights):
        return -stats.poisson.logpmf(
            r[1:, 0], np.logaddexp(0, 3 * regressors(u, r) @ weights)
        ).sum()

    assert_close(
        dopt.fit(model, u, r).posterior.mean[0], optimize.minimize(cost, np.zeros(6)).x, 1e-4
    )


def test_the_running_estimate_stays_near_the_glm():
    class Watching:
        def choose(self, context):
            self.mean = context.posterior.mean
            return context.rng.uniform(-1, 1, 2)

    watching = Watching()
    experiment = dopt.Experiment(counts(), dopt.Box(-1, 1), watching, seed=0)
    result = experiment.run(dopt.Network.random(counts(), seed=2), 1500)
    experiment.ask()
    for unit in range(3):
        expected = glm(result.inputs, result.responses, unit)
        assert (np.abs(watching.mean[unit] - expected.params) < 0.25 * expected.bse).all()
        assert (np.abs(result.posterior.mean[unit] - expected.params) < 1e-3 * expected.bse).all()


def test_a_stated_prior_is_a_penalty():
    u, r = record(dopt.Network.random(counts(), seed=3), 60)
    mean = dopt.fit(counts(), u, r, prior=counts().prior(mean=0.2, precision=5)).posterior.mean
    x = regressors(u, r)
    assert_close((r[1:] - np.exp(x @ mean.T)).T @ x, 5 * (mean - 0.2), 1e-6)


def test_a_missing_count_costs_its_own_unit_alone():
    model = counts(unit_lags=0)
    u, r = record(dopt.Network.random(model, seed=4), 300)
    r[np.random.default_rng(0).random(r.shape) < 0.3] = np.nan
    for weights, y in zip(dopt.fit(model, u, r).posterior.mean, r.T, strict=True):
        expected = sm.GLM(y, sm.add_constant(u), sm.families.Poisson(), missing="drop").fit()
        assert_close(weights, expected.params, 1e-6)


@pytest.mark.parametrize("rate", [0.02, 3.5, 29.9, 30.2, 1e5])
def test_a_network_draws_poisson_counts(rate):
    network = dopt.Network(
        counts(50, 1, unit_lags=0), None, np.zeros(50), bias=np.log(rate), seed=0
    )
    r = record(network, 2000)[1].ravel()
    assert_close(network.noise.ravel(), r - rate)
    values = np.unique(r)
    below = np.searchsorted(np.sort(r), values, side="right") / len(r)
    assert np.abs(below - stats.poisson.cdf(values, rate)).max() < 2 / np.sqrt(len(r))


def test_predictions_simulations_and_diagnostics_suit_counts():
    network = dopt.Network(counts(2, 1), -0.02 * np.eye(2), [1.0, 0.5], bias=[2, 3], seed=0)
    result = dopt.fit(network.model, *record(network, 1000))
    u, r = record(network, 2000, seed=1)
    low, high = (end[1:] for end in result.predict_interval(u, r, 0.9))
    assert np.array_equal(low, low.round())
    assert ((low < r[1:]) & (r[1:] < high)).mean() < 0.9 < ((low <= r[1:]) & (r[1:] <= high)).mean()
    assert_close(result.simulate(u).mean(axis=0), r.mean(axis=0), 0.03)
    assert (result.to_network(seed=0)([0.0]) % 1 == 0).all()
    assert "Residuals look white" in result.summary()
    assert "overdispersed" not in result.summary()
    assert "overdispersed" in dopt.fit(network.model, u, 3 * r).summary()
    quantiles, scores = dopt.plots.residuals(result)[1].lines[0].get_data()
    assert np.abs(scores - quantiles)[50:-50].max() < 0.2


def test_a_refractory_period_and_a_silent_cell_are_named():
    rng = np.random.default_rng(0)
    r = np.zeros((2000, 2))
    for t in range(1, len(r)):
        r[t, 0] = r[t - 1, 0] == 0 and rng.random() < 0.2
    result = dopt.fit(counts(2, 0), None, r)
    assert result.F[0, 0, 0] < -10
    assert np.exp(result.bias[0]) == pytest.approx(r[1:, 0][r[:-1, 0] == 0].mean())
    assert "no spike ever follows" in result.summary()


@pytest.mark.parametrize("prior", [None, dopt.SparsePrior()])
@pytest.mark.parametrize("strategy", [dopt.LookAhead(), dopt.Infomax()])
def test_an_estimate_that_would_run_away_does_not_break_design(prior, strategy):
    rng, r = np.random.default_rng(0), np.zeros(3)

    def explosive(u):
        r[:] = rng.poisson(np.minimum(np.exp(-2 + 0.6 * np.roll(r, 1) + 3 * u), 40))
        return r

    model = counts(3, 3, input_delay=1)
    experiment = dopt.Experiment(model, dopt.Box(0, 1), strategy, prior=prior, seed=0)
    result = experiment.run(explosive, 200)
    assert np.isfinite(result.posterior.mean).all()
    assert result.inputs[100:].std(axis=0).min() > 0.1
    plan = experiment.plan(50)
    assert ((plan >= 0) & (plan <= 1)).all()


@pytest.mark.parametrize("wrong", [-1, 0.5, np.inf])
def test_what_is_no_count_is_refused_and_changes_nothing(wrong):
    experiment = dopt.Experiment(counts(), dopt.Box(-1, 1), seed=0)
    experiment.run(dopt.Network.random(counts(), seed=0), 5)
    experiment.ask()
    before = state_of(experiment)
    with pytest.raises(ValueError, match=f"must be a count .* got {wrong} at unit 1"):
        experiment.tell([0, wrong, 2])
    assert state_of(experiment) == before


def test_what_makes_no_sense_for_counts_is_refused():
    for curve in "identity", "tanh", dopt.Exp(lower=1):
        with pytest.raises(ValueError, match="needs nonlinearity='exp' or 'softplus'"):
            counts(nonlinearity=curve)
    with pytest.raises(ValueError, match="limits need likelihood='gaussian'"):
        dopt.Experiment(counts(), dopt.Box(0, 1), limits=dopt.ResponseLimits(0, 9))
    with pytest.raises(ValueError, match="likelihood must be"):
        dopt.Model(1, 1, likelihood="binomial")
    with pytest.raises(ValueError, match="noise_covariance must be left out"):
        dopt.Network(counts(1, 1), 0, 1, 0.1)
    with pytest.raises(TypeError, match="noise_covariance must be given"):
        dopt.Network(dopt.Model(1, 1), 0, 1)
