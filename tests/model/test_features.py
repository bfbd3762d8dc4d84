"""Polynomial and the user's own features, against regressors that are written out here."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, DOMAINS, STRATEGIES, assert_close, assert_inside, record, state_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import dopt

TUNED = dopt.TunedPrior()
CUBIC = dopt.Polynomial(3)


def sine_of(responses, inputs):
    return np.stack([np.sin(responses[..., 0, 0]), responses[..., -1, 0] * inputs[..., 0, 0]], -1)


OWN = dopt.Features(sine_of, ["sine", "bilinear"])


def lagged(features=CUBIC, lags=2, c=1, **options):
    options = {"unit_lags": lags, "input_lags": lags, "intercept": True} | options
    return dopt.Model(1, c, features=features, **options)


def valve(seed=0, noise=0.01):
    """y settles at exp(1.5 u), with a pole of 0.7."""
    rng, state = np.random.default_rng(seed), np.ones(1)

    def step(u):
        state[:] = 0.7 * state + 0.3 * np.exp(1.5 * u[0])
        return state + noise * rng.normal(size=1)

    return step


def levels(steps=400, seed=0, hold=8):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, (steps // hold, 1)), hold, axis=0)


def played(plant, u):
    return u, np.array([plant(row) for row in u])


def by_name(name, u, r, t):
    """The value of a regressor such as "r0[t-1]^2*u0[t]"."""
    value = 1.0
    for factor in name.split("*") if name != "bias" else []:
        base, _, power = factor.partition("^")
        source, lag = {"r": r, "u": u}[base[0]], int(base[base.index("[") + 2 : -1] or 0)
        value *= source[t + lag, int(base[1])] ** int(power or 1)
    return value


@given(
    st.integers(1, 2), st.integers(1, 2), st.integers(0, 3), st.integers(1, 3), st.integers(0, 2),
    st.integers(1, 3), st.integers(0, 2), st.booleans(),
)  # fmt: skip
def test_the_posterior_is_that_of_the_named_terms(d, c, i, j, delay, degree, products, intercept):
    features = dopt.Polynomial(degree, product_lags=products)
    model = dopt.Model(
        d, c, unit_lags=i, input_lags=j, input_delay=delay, intercept=intercept, features=features
    )
    rng = np.random.default_rng(0)
    u, r = rng.normal(size=(12, c)), rng.normal(size=(12, d))
    result = dopt.fit(model, u, r, prior=model.prior(precision=1, scatter=1))
    rows = result.to_frame().query("target == 'r0'")
    names = [
        f"{source}[t{-lag:+d}]" if matrix in "FB" else source
        for matrix, source, lag in zip(rows.matrix, rows.source, rows.lag, strict=True)
    ]
    assert len(set(names)) == model.n_regressors
    assert tuple(names[len(names) - len(model.feature_names) :]) == model.feature_names
    used = np.flatnonzero(result.used)
    X = np.array([[by_name(name, u, r, t) for name in names] for t in used])
    expected = np.linalg.solve(X.T @ X + np.eye(len(names)), X.T @ r[used]).T
    assert_close(
        model.stack(result.F, result.B, result.bias, result.feature_weights), expected, 1e-7
    )


def test_a_polynomial_has_every_product_of_recent_lags_and_every_power():
    names = lagged(dopt.Polynomial(3, product_lags=1)).feature_names
    recent = ("r0[t-1]*u0[t]", "r0[t-1]^2*u0[t]", "r0[t-1]*u0[t]^2")
    powers = itertools.product(("r0[t-2]", "r0[t-1]", "u0[t-1]", "u0[t]"), (2, 3))
    assert set(names) == {*recent, *(f"{base}^{power}" for base, power in powers)}


def test_own_features_see_the_newest_lag_first_and_come_in_batches():
    calls = []

    def function(responses, inputs):
        calls.append(len(responses))
        return sine_of(responses, inputs)

    u, r = np.random.default_rng(0).normal(size=(2, 500, 1))
    for t in range(2, 500):
        r[t] = 0.8 * np.sin(r[t - 1]) + 0.3 * r[t - 2] * u[t] + u[t - 1] + 1e-3 * r[t]
    result = dopt.fit(lagged(dopt.Features(function, ["a", "b"])), u, r)
    assert_close(result.feature_weights, [[0.8, 0.3]], 1e-3)
    assert calls == [500]


@pytest.mark.parametrize("prior", [None, TUNED])
def test_units_and_offsets_do_not_matter_to_a_fit(prior):
    u, r = played(valve(), levels(hold=2))
    plain = dopt.fit(lagged(), u, r, prior=prior).predict(u, r)
    moved = 4e4 + 300 * u, 0.35 + 1e-3 * r
    predicted = dopt.fit(lagged(), *moved, prior=prior).predict(*moved)
    assert_close((predicted[2:] - 0.35) / 1e-3, plain[2:], 1e-3)


@pytest.mark.parametrize(("center", "width", "offset"), [(0, 1, 0), (5e3, 40, 300)])
def test_design_learns_a_curved_plant_from_inside_the_domain(center, width, offset):
    def run(seed, features):
        plant, box = valve(seed), dopt.Box(center - width, center + width)
        strategy = dopt.LookAhead(goal=dopt.StepResponse(20))
        experiment = dopt.Experiment(lagged(features, 3), box, strategy, prior=TUNED, seed=seed)
        result = experiment.run(lambda u: offset + plant((u - center) / width), 200)
        u, r = played(valve(noise=0), levels(seed=9, hold=20))
        inside = np.mean(np.abs(result.inputs - center) < 0.9 * width)
        return result.score(center + width * u, offset + r)[0], inside

    scores, inside = np.transpose([run(seed, CUBIC) for seed in range(3)])
    assert np.median(scores) > 96
    assert np.median(inside) > 0.25
    assert run(0, None)[0] < 80


@pytest.mark.parametrize("features", [dopt.Polynomial(2), OWN])
@pytest.mark.parametrize("kind", ["steps", "simulation"])
def test_a_goal_s_expected_error_is_the_spread_of_the_posterior_s_free_runs(features, kind):
    model, u = lagged(features, input_delay=1), levels(60, seed=3, hold=10)
    weights = 0.1 * np.cos(np.arange(len(model.feature_names)))
    network = dopt.Network(model, [0.4, 0.1], [0.4, 0.2], 1e-4, feature_weights=weights, seed=0)
    goal = dopt.Simulation(u) if kind == "simulation" else dopt.StepResponse(15)
    experiment = dopt.Experiment(model, BOX, dopt.LookAhead(goal=goal))
    stimuli, responses = record(network, 400)
    experiment.tell_block(responses, stimuli)
    if kind == "steps":  # the mean over twelve even levels, whose order hardly matters
        u = np.repeat(np.random.default_rng(0).permutation(np.linspace(-1, 1, 12)), 15)[:, None]

    def free_run(A):
        drawn = dopt.Network(model, *model.split(A)[:2], 0, bias=A[:, 0], feature_weights=A[:, 5:])
        return [drawn(row) for row in np.vstack([np.repeat(u[:1], 30, 0), u])][30:]

    runs = [free_run(A) for A in experiment.posterior.sample(400, seed=0)[0]]
    spread = np.var(runs, axis=0).sum() / (12 if kind == "steps" else 1)
    assert experiment.expected_error == pytest.approx(spread, rel=0.3)


def leverages(experiment, stimuli):
    """xᵀPx of the next step, with features that are written out."""
    (older, newer), (before,) = (
        experiment.result().responses[-2:, 0],
        experiment.result().inputs[-1:],
    )
    if experiment.model.features == OWN:
        rows = [[1, older, newer, *before, *u, np.sin(newer), older * u[0]] for u in stimuli]
    else:
        rows = [[1, older, newer, *before, *u, np.cos(3 * u[0])] for u in stimuli]
    return np.einsum("ij,jk,ik->i", rows, experiment.posterior.inverse_precision, rows)


def test_infomax_proves_its_choice_where_features_are_affine_in_the_stimulus():
    model = lagged(OWN, c=3)
    network = dopt.Network.random(model, seed=0)
    experiment = dopt.Experiment(model, BOX, prior=model.prior(precision=1, scatter=1))
    experiment.run(network, 20)
    for _ in range(10):
        best = leverages(experiment, list(itertools.product((-1, 1), repeat=3))).max()
        assert leverages(experiment, [experiment.ask()])[0] == pytest.approx(best)
        experiment.run(network, 1)
    assert (experiment.result().gap == 0).all()


@pytest.mark.parametrize(("strategy", "sign"), [(dopt.Infomax(), 1), (dopt.NoiseInfomax(), -1)])
def test_elsewhere_it_searches_and_claims_no_proof(strategy, sign):
    model = lagged(dopt.Features(lambda r, u: np.cos(3 * u[..., 0, :]), ["wave"]))
    network = dopt.Network.random(model, seed=0)
    experiment = dopt.Experiment(model, BOX, strategy, prior=model.prior(precision=1), seed=0)
    experiment.run(network, 5)
    ratios = []
    for _ in range(20):
        best = sign * (sign * leverages(experiment, np.linspace(-1, 1, 401)[:, None])).max()
        ratios.append(leverages(experiment, [experiment.ask()])[0] / best)
        experiment.run(network, 1)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
    assert np.isnan(experiment.result().gap).all()


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
def test_a_polynomial_that_runs_away_never_takes_a_stimulus_out_of_its_domain(domain):
    model = dopt.Model(1, 3, input_delay=3, intercept=True, features=dopt.Polynomial(4))
    wild = model.prior(mean=30, precision=1e4)
    for strategy in [*STRATEGIES, dopt.LookAhead(goal=dopt.StepResponse(14))]:
        experiment = dopt.Experiment(model, domain, strategy, prior=wild, seed=0)
        block = experiment.plan(12)
        assert_inside(domain, block)
        assert_inside(domain, experiment.run(valve(), 15).inputs)


def test_limits_hold_on_a_curved_plant():
    limit, outside = np.exp(1.5) - (np.exp(1.5) - np.exp(-1.5)) / 3, []
    for seed in range(3):
        strategy, limits = (
            dopt.LookAhead(goal=dopt.StepResponse(20)),
            dopt.ResponseLimits(upper=limit),
        )
        experiment = dopt.Experiment(lagged(), BOX, strategy, prior=TUNED, limits=limits, seed=seed)
        responses = experiment.run(valve(seed), 300).responses
        outside.append(np.mean(responses > limit))
        assert responses.max() > 0.7 * limit
    assert np.mean(outside) <= 0.01


def test_a_simulation_that_diverges_says_so():
    model = lagged(dopt.Polynomial(2), 1)
    network = dopt.Network(model, 0.2, 0.3, 1e-4, feature_weights=[0.3, 0, 0], seed=0)
    result = dopt.fit(model, *record(network, 200))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.simulate(np.ones(100))
    with pytest.warns(UserWarning, match="diverges at step"):
        assert np.isfinite(result.simulate(np.full(100, 9.0))).all()


def test_the_summary_says_when_a_model_cannot_be_run_freely():
    """r = 0.9 r + 0.1 r² + 0.1 u has no steady state above u = 0.25, which quick stimuli hide."""

    def summary(square):
        weights = [square, 0, 0]
        network = dopt.Network(
            lagged(dopt.Polynomial(2), 1), 0.9, 0.1, 1e-6, feature_weights=weights, seed=0
        )
        return dopt.fit(network.model, *played(network, levels(300, hold=1))).summary()

    assert "runs away" in summary(0.1)
    assert "ree run" not in (sound := summary(0.01))
    assert "runs away" not in sound
    u = levels(40, hold=1)
    noise = np.random.default_rng(1).normal(size=u.shape)
    assert "Free runs of r0 are doubtful" in dopt.fit(lagged(unit_lags=0), u, u + noise).summary()


@pytest.mark.parametrize("point", [-0.5, 0.6])
def test_responses_are_those_of_the_tangent_at_the_operating_point(point):
    u, r = played(valve(noise=1e-3), levels(hold=2))
    result = dopt.fit(lagged(dopt.Polynomial(5, product_lags=0), 1), u, 200 + r, prior=TUNED)
    gain = 1.5 * np.exp(1.5 * point)
    mean, low, high = result.step_response(30, operating_point=point)
    assert_close(mean[:, 0, 0], gain * (1 - 0.7 ** np.arange(1, 31)), 0.02)
    assert 0 < (high - low)[-1, 0, 0] < 0.05 * gain
    assert_close(result.frequency_response([0], operating_point=point).mean, [[[gain]]], 0.02)
    steady = result.simulate([[point]], history="steady")[0]
    assert_close(steady - 200, [np.exp(1.5 * point)], 0.01)
    assert_close(result.to_control(operating_point=point).dcgain() @ [point, 1], steady)
    assert_close(result.to_network(seed=0)([0]), [201], 0.005)
    local = result.to_control(order=1, operating_point=point)
    assert_close(local.poles().real, [0.7], 0.02)
    assert_close(local.dcgain()[0, 0], gain, 0.03)
    assert_close(local.dcgain() @ [point, 1] - 200, steady - 200, 0.01)


def test_a_level_that_was_played_too_briefly_to_settle_is_called_an_extrapolation():
    network = dopt.Network(lagged(None, 1), 0.95, 0.05, 1e-6, seed=0)
    result = dopt.fit(lagged(CUBIC, 1), *played(network, levels(hold=3)), prior=TUNED)
    assert abs(result.responses).max() < 0.7
    with pytest.warns(UserWarning, match="beyond the recorded range"):
        result.step_response(5, operating_point=0.8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.step_response(5, operating_point=0.1)
    u, r = dopt.plots.steady_state(result)[0, 0].collections[0].get_paths()[0].vertices.T
    assert np.ptp(r[u == u.max()]) > 1 > 10 * np.ptp(r[abs(u) == abs(u).min()])


def test_an_unstable_state_can_be_given():
    model = lagged(dopt.Features(lambda r, u: np.sin(r[..., 0, :]), ["sine"]), 1)
    network = dopt.Network(model, 1, 0.3, 1e-8, feature_weights=-0.4, seed=0)
    result = dopt.fit(model, *record(network, 100))
    poles = [result.to_control(operating_point=([0], [r])).poles() for r in (0, np.pi)]
    assert_close(np.real(poles), [[0.6], [1.4]], 0.05)


def test_the_steady_state_plot_shows_the_curve():
    result = dopt.fit(lagged(dopt.Polynomial(4), 1), *played(valve(), levels()), prior=TUNED)
    u, r = dopt.plots.steady_state(result)[0, 0].lines[0].get_data()
    assert_close(r, np.exp(1.5 * u), 0.02)


@pytest.mark.parametrize("features", [CUBIC, OWN])
def test_a_saved_experiment_goes_on_exactly(features, tmp_path):
    strategy = dopt.LookAhead(goal=dopt.StepResponse(20))
    experiment = dopt.Experiment(lagged(features), BOX, strategy, prior=TUNED, seed=0)
    result = experiment.run(valve(), 41)
    own = {"features": OWN} if features is OWN else {}
    experiment.save(tmp_path / "a.npz")
    result.save(tmp_path / "b.npz")
    copies = dopt.Experiment.load(tmp_path / "a.npz", **own), pickle.loads(pickle.dumps(experiment))
    for one in (experiment, *copies):
        one.run(valve(1), 20)
        assert state_of(one) == state_of(experiment)
    assert dopt.Result.load(tmp_path / "b.npz", **own).summary() == result.summary()
    if own:
        with pytest.raises(ValueError, match=r"features=\.\.\."):
            dopt.Result.load(tmp_path / "b.npz")


def test_terms_take_the_channels_names_and_a_prior_follows_their_order():
    model = dopt.Model(1, 2, unit_lags=0, features=dopt.Polynomial(2))
    u = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 2)), columns=["a", "<b>"])
    prior = model.prior(input_scale=pd.Series({"<b>": 1e3, "a": 1e2}), scatter=1)
    result = dopt.fit(model, u, u["a"] ** 2, prior=prior)
    assert result.feature_names == ("a[t]^2", "a[t]*<b>[t]", "<b>[t]^2")
    assert "a[t]*&lt;b&gt;[t]" in result._repr_html_()
    by_place = dopt.fit(
        model, u.values, u["a"] ** 2, prior=model.prior(input_scale=[1e2, 1e3], scatter=1)
    )
    assert_close(result.feature_weights, by_place.feature_weights)


def test_counts_with_features_match_statsmodels():
    import statsmodels.api as sm

    options = {"unit_lags": 0, "nonlinearity": "exp", "likelihood": "poisson"}
    model = lagged(dopt.Polynomial(2), 1, **options)
    network = dopt.Network(model, None, 0.5, bias=1, feature_weights=-1, seed=0)
    result = dopt.Experiment(model, BOX, dopt.LookAhead(), seed=0).run(network, 300)
    expected = sm.GLM(result.responses, result.inputs ** [0, 1, 2], sm.families.Poisson()).fit()
    assert_close(pickle.loads(pickle.dumps(result)).posterior.mean[0], expected.params, 1e-3)
    assert np.mean(np.abs(result.inputs) < 0.8) > 0.1


def test_compare_runs_a_network_with_features():
    model = lagged(dopt.Polynomial(2), 1)
    network = dopt.Network(model, 0.5, 0.5, 1e-3, feature_weights=[0, 0, 0.5])
    strategies = {"design": dopt.LookAhead(goal=dopt.StepResponse(10)), "ends": dopt.RandomVertex()}
    errors = dopt.compare(network, BOX, strategies, 80, runs=4, seed=0, prior=TUNED).goal_error
    assert np.median(errors["design"][:, -1]) < 0.1 * np.median(errors["ends"][:, -1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dopt.Model(500, 500, features=CUBIC), "got 167,667,500"),
        (lambda: dopt.Polynomial(0), "degree must be at least 1"),
        (lambda: lagged(3), "features must be"),
        (lambda: dopt.Features(np.sin, "ab"), "names must be a list"),
        (lambda: dopt.Features(np.sin, ["a", "a"]), "names must all differ"),
        (lambda: dopt.Experiment(lagged(), BOX, prior=dopt.SparsePrior()), "SparsePrior selects"),
        (lambda: dopt.fit(lagged(), *played(valve(), levels())).edges(), "an edge is"),
        (lambda: dopt.fit(lagged(), *played(valve(), levels())).refine(), "needs a linear model"),
    ],
)
def test_what_makes_no_sense_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda r, u: np.log(u[..., 0, :]), "features must be finite"), (lambda r, u: r, "shape")],
)
def test_a_feature_that_fails_leaves_the_experiment_as_it_was(function, message):
    experiment = dopt.Experiment(lagged(dopt.Features(function, ["f"]), 1), BOX, dopt.Uniform())
    experiment.tell([1], [1])
    before = state_of(experiment)
    with pytest.raises(ValueError, match=message):
        experiment.tell([1], [-1])
    assert state_of(experiment) == before


@pytest.mark.parametrize("point", [np.float32(10_000.5), np.array(10_000.5), 10_000.5])
def test_an_input_far_from_zero_has_a_steady_state(point):
    rng = np.random.default_rng(1)
    u = rng.uniform(0, 1, 100).repeat(10)
    r = lfilter([0.2], [1, -0.8], np.exp(2 * u)) + 0.05 * rng.normal(size=1000)
    model = dopt.Model(1, 2, unit_lags=2, intercept=True, features=dopt.Polynomial(3))
    result = dopt.fit(model, 1e4 + np.c_[u, rng.random(1000)], r, prior=dopt.TunedPrior())
    gain = result.step_response(40, operating_point=point).mean[-1, 0, 0]
    assert gain == pytest.approx(2 * np.e, rel=0.05)


def test_hundreds_of_terms_get_as_good_a_prior_as_fewer():
    """The evidence of so many is worked out in blocks of rows."""
    rng = np.random.default_rng(0)
    u = rng.uniform(0, 1, 150).repeat(6)
    r = lfilter([0.2], [1, -0.8], np.exp(2 * u)) + 0.05 * rng.normal(size=900)
    fits = [
        dopt.fit(
            dopt.Model(
                1, 1, unit_lags=n, input_lags=n, intercept=True, features=dopt.Polynomial(3)
            ),
            u,
            r,
            prior=dopt.TunedPrior(),
        )
        for n in (30, 50)
    ]
    assert fits[0].model.n_regressors < 300 < fits[1].model.n_regressors
    short, long = (fit.predict(u, r)[50:, 0] for fit in fits)
    assert np.std(short - long) < 0.01
