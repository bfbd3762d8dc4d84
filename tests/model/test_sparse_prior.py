"""SparsePrior: what it is told, what it learns, and that it works with everything else."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DOMAINS, STRATEGIES, Shaken, assert_close, assert_inside, record, state_of
from hypothesis import given, settings
from hypothesis import strategies as st

import dopt
from bench.systems.small_circuits import between, circuit, error, lit, own_lights

SMALL = dopt.Model(4, 3, unit_lags=2, input_lags=2, input_delay=1, intercept=True)
COUNTS = dopt.Model(4, 3, intercept=True, nonlinearity="softplus", likelihood="poisson")
FORMS = {
    "sparse": (SMALL, dopt.SparsePrior(signs=[1, 0, -1, 0])),
    "counts": (COUNTS, None),
    "sparse counts": (COUNTS, dopt.SparsePrior()),
    "tuned counts": (COUNTS, dopt.TunedPrior()),
}


def test_design_beats_random_stimuli_and_both_beat_the_best_ridge():
    def mean_error(strategy, prior):
        errors = []
        for seed in range(4):
            network = circuit(seed)
            lights = dopt.Sparse(1, 3)
            experiment = dopt.Experiment(network.model, lights, strategy, prior=prior, seed=seed)
            errors.append(error(experiment.run(network, 300), network))
        return np.mean(errors)

    ridge = mean_error(dopt.RandomVertex(), circuit(0).model.prior(precision=3))
    random = mean_error(dopt.RandomVertex(), own_lights())
    assert random < 0.3 * ridge
    assert mean_error(dopt.LookAhead(), own_lights()) < 0.8 * random
    assert mean_error(dopt.Infomax(), own_lights()) < 0.9 * random


def test_what_is_known_holds_exactly():
    network = circuit(1)
    F = np.where(np.random.default_rng(0).random((30, 30)) < 0.3, network.F[0] != 0, np.nan)
    F[0, 0] = 0
    result = dopt.fit(network.model, *lit(network, 300), prior=dopt.SparsePrior(F, np.eye(30)))
    assert not result.F[0][F == 0].any()
    assert not result.standard_errors.F[0][F == 0].any()
    assert not between(result.B[0]).any()
    known = ~np.isnan(F)
    assert np.array_equal(result.edge_probability.F[known], F[known])
    assert np.array_equal(between(result.edges().F)[between(known)], between(F)[between(known)])
    assert np.array_equal(result.edges().B, np.eye(30))
    assert (np.diag(result.edge_probability.F)[1:] == 1).all()


def test_a_stated_probability_multiplies_the_odds():
    network = circuit(2)
    u, r = lit(network, 300)
    a, b = np.argwhere(network.F[0] == 0)[0]
    odds = []
    for stated in 0.2, 0.8:
        F = np.full((30, 30), np.nan)
        F[a, b] = stated
        p = dopt.fit(network.model, u, r, prior=dopt.SparsePrior(F, np.eye(30))).edge_probability.F
        odds.append(p[a, b] / (1 - p[a, b]))
    assert odds[1] / odds[0] == pytest.approx(16, rel=0.05)


def test_signs_hold_and_help():
    ratios = []
    for seed in range(8):
        network = circuit(seed)
        signs = np.sign((network.F[0] - np.diag(np.diag(network.F[0]))).sum(axis=0))
        u, r = lit(network, 200)
        signed = dopt.fit(network.model, u, r, prior=dopt.SparsePrior(B=np.eye(30), signs=signs))
        assert between(signed.F[0] * signs).min() >= -1e-4
        plain = dopt.fit(network.model, u, r, prior=own_lights())
        ratios.append(error(signed, network) / error(plain, network))
    assert np.mean(ratios) < 0.95


def test_the_noise_and_the_doubt_are_honest():
    results = [
        (n, dopt.fit(n.model, *lit(n, 500), prior=own_lights())) for n in map(circuit, range(5))
    ]
    noise = [np.diag(result.noise_covariance) for _, result in results]
    assert np.mean(noise) == pytest.approx(0.09, rel=0.03)
    actual = sum(((r.F - n.F) ** 2).sum() + ((r.B - n.B) ** 2).sum() for n, r in results)
    assert 0.6 < actual / sum(r.posterior.expected_squared_error for _, r in results) < 1.3
    covered = []
    for network, result in results:
        low, high = result.interval(0.95)
        covered.append(((low.F <= network.F) & (network.F <= high.F))[network.F != 0].mean())
    assert np.mean(covered) > 0.85

    network, result = results[0]
    u, r = lit(network, 1000, seed=1)
    low, high = result.predict_interval(u, r, 0.9)
    assert ((low <= r) & (r <= high))[1:].mean() == pytest.approx(0.9, abs=0.015)
    draws, _ = result.posterior.sample(2000, seed=0)
    assert_close(draws.mean(axis=0), result.posterior.mean, 0.01)
    np.testing.assert_allclose(draws.std(axis=0), result.posterior.standard_errors, rtol=0.1)


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.integers(1, 3))
def test_units_of_measure_change_nothing(seed, lags):
    rng = np.random.default_rng(seed)
    model = dopt.Model(5, 2, unit_lags=lags, intercept=True)
    u, r = record(dopt.Network.random(model, seed=seed, noise=0.5), 150)
    a, b = 10 ** rng.uniform(-9, 9, 2), 10 ** rng.uniform(-9, 9, 5)
    plain = dopt.fit(model, u, r, prior=dopt.SparsePrior())
    scaled = dopt.fit(model, a * u, b * (r + 1000), prior=dopt.SparsePrior())
    assert_close(scaled.F / b[:, None] * b, plain.F, 0.02)
    assert_close(scaled.edge_probability.F, plain.edge_probability.F, 0.02)


def test_with_much_data_on_a_dense_network_it_is_least_squares():
    u, r = record(dopt.Network.random(SMALL, seed=0, noise=0.01), 2000)
    sparse, exact = (dopt.fit(SMALL, u, r, prior=prior) for prior in (dopt.SparsePrior(), None))
    assert (np.abs(sparse.B - exact.B) < exact.standard_errors.B).all()
    np.testing.assert_allclose(sparse.standard_errors.B, exact.standard_errors.B, rtol=0.3)


def test_lags_of_smooth_signals_do_not_upset_it():
    rng = np.random.default_rng(0)
    r = rng.normal(size=(600, 25)).cumsum(axis=0) + rng.normal(size=(600, 25))
    model = dopt.Model(25, 0, unit_lags=3, intercept=True)
    result = dopt.fit(model, None, r, prior=dopt.SparsePrior())
    assert np.abs(result.F).max() < 1
    assert result.edges().F.sum() < 12


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
def test_every_strategy_stays_in_every_domain(form, domain):
    model, prior = FORMS[form]
    for strategy in *STRATEGIES, Shaken():
        experiment = dopt.Experiment(model, domain, strategy, prior=prior, seed=0)
        result = experiment.run(dopt.Network.random(model, seed=1), 25)
        assert_inside(domain, result.inputs)
        assert np.isfinite(result.posterior.mean).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("forgetting", [1, 0.7])
def test_a_saved_experiment_goes_on_exactly(form, forgetting, tmp_path):
    model, prior = FORMS[form]
    network, rng = dopt.Network.random(model, seed=1), np.random.default_rng(0)
    experiment = dopt.Experiment(
        model, dopt.Box(-1, 1), dopt.LookAhead(), prior=prior, forgetting=forgetting, seed=0
    )

    def gappy(u):
        return np.where(rng.random(4) < 0.1, np.nan, network(u))

    result = experiment.run(gappy, 70)
    experiment.save(tmp_path / "experiment.npz")
    copies = (
        dopt.Experiment.load(tmp_path / "experiment.npz"),
        pickle.loads(pickle.dumps(experiment)),
    )
    assert np.array_equal(experiment.plan(5), copies[0].plan(5))
    for _ in range(20):
        r = gappy(u := experiment.ask())
        for each in experiment, *copies:
            assert np.array_equal(each.ask(), u)
            each.tell(r)
    assert state_of(copies[0]) == state_of(copies[1]) == state_of(experiment)

    result.save(tmp_path / "result.npz")
    for copy in dopt.Result.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
        assert copy.summary() == result.summary()
        assert np.array_equal(copy.edge_probability.F, result.edge_probability.F)


def test_a_damaged_file_is_refused(tmp_path):
    experiment = dopt.Experiment(SMALL, dopt.Box(-1, 1), prior=dopt.SparsePrior())
    experiment.run(dopt.Network.random(SMALL, seed=0), 20)
    experiment.save(path := tmp_path / "experiment.npz")
    arrays = dict(np.load(path))
    for name in (name for name in arrays if name.startswith(("state.unit", "state.wiring"))):
        np.savez(path, **arrays | {name: np.ones((7, 50))})
        with pytest.raises(ValueError, match="cannot load"):
            dopt.Experiment.load(path)
    np.savez(path, **arrays | {"state.unit.0.set": arrays["state.unit.0.set"] + 100})
    with pytest.raises(ValueError, match="whole connections"):
        dopt.Experiment.load(path)


def test_online_fit_trials_and_a_pilot_agree():
    network = circuit(3)
    model, (u, r) = network.model, lit(network, 400)
    whole = dopt.fit_trials(model, [(u[:150], r[:150]), (u[150:], r[150:])], prior=own_lights())
    pilot = dopt.fit(model, u[:150], r[:150], prior=own_lights())
    before = pilot.posterior.mean
    experiment = dopt.Experiment(model, dopt.Sparse(1, 3), prior=pilot.posterior)
    experiment.tell_block(r[150:], u[150:])
    for later in experiment.result(), dopt.fit(model, u[150:], r[150:], prior=pilot.posterior):
        assert np.abs(later.F - whole.F).max() < 0.005
    assert np.array_equal(pilot.posterior.mean, before)
    with pytest.raises(ValueError, match="prior must be of the same model"):
        dopt.fit(dopt.Model(30, 30, intercept=True), u, r, prior=pilot.posterior)


def test_forgetting_follows_a_change_of_wiring():
    first, second = circuit(0), circuit(1)
    errors = []
    for forgetting in 1, 0.995:
        experiment = dopt.Experiment(
            first.model, dopt.Sparse(1, 3), prior=own_lights(), forgetting=forgetting, seed=0
        )
        experiment.run(first, 700)
        errors.append(error(experiment.run(second, 700), second))
    assert errors[1] < 0.2 * errors[0]


def test_it_works_in_studies_and_with_goals_and_limits():
    network = circuit(0, cells=10)
    strategies = {"random": dopt.RandomVertex(), "planned": dopt.LookAhead()}
    study = dopt.compare(network, dopt.Sparse(1, 2), strategies, 150, runs=2, prior=own_lights(10))
    assert study.weight_error["planned"][:, -1].max() < 0.3
    experiment = dopt.Experiment(
        network.model,
        dopt.Box(0, 3),
        dopt.LookAhead(goal=dopt.StepResponse(8)),
        prior=own_lights(10),
        limits=dopt.ResponseLimits(-3, 3),
        seed=0,
    )
    result = experiment.run(network, 200)
    assert (np.abs(result.responses) > 3).any(axis=1).mean() < 0.05
    mean, low, high = result.step_response(3)
    assert_close(mean[0], network.B[0], 0.22)
    assert (np.diag(high[0] - low[0]) > 0).all()


def test_a_labelled_connectome_is_matched_by_name():
    network, names = circuit(0, cells=10), list("abcdefghij")
    u, r = (pd.DataFrame(values, columns=names) for values in lit(network, 100))
    F = pd.DataFrame(network.F[0] != 0, names, names).iloc[::-1, np.roll(range(10), 3)]
    B = pd.DataFrame(np.eye(10), names, names).iloc[:, ::-1]
    prior = pickle.loads(pickle.dumps(dopt.SparsePrior(F, B)))
    result = dopt.fit(network.model, u, r, prior=prior)
    assert result.unit_names == tuple(names)
    assert np.array_equal(result.F != 0, network.F != 0)
    assert np.array_equal(result.B != 0, network.B != 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"F": np.full((4, 4), 2)}, "F must hold probabilities from 0 to 1, or NaN, got 2"),
        ({"B": -np.eye(4, 3)}, "B must hold probabilities"),
        ({"F": np.ones((4, 3))}, "F must be a number or a square matrix"),
        ({"B": np.ones((2, 4, 3))}, "over all lags"),
        ({"F": np.ones((3, 3))}, r"F must have shape \(4, 4\), got \(3, 3\)"),
        ({"signs": [1, 0.5, 1, 1]}, "signs must hold -1, 1, and 0 or NaN if unknown, got 0.5"),
        ({"signs": [1, 1]}, r"signs must have shape \(4,\)"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        dopt.Experiment(SMALL, dopt.Box(-1, 1), prior=dopt.SparsePrior(**arguments))


@pytest.mark.parametrize(
    "kind", ["silent", "constant", "twins", "exact", "huge", "tiny", "one row"]
)
def test_degenerate_data_give_finite_answers(kind):
    model = dopt.Model(4, 3, intercept=True)
    network = dopt.Network.random(model, seed=0, noise=0 if kind == "exact" else 0.1)
    u, r = record(network, 2 if kind == "one row" else 120)
    r[:, 0] = {"silent": 0, "constant": 7, "twins": r[:, 1]}.get(kind, r[:, 0])
    r *= {"huge": 1e40, "tiny": 1e-40}.get(kind, 1)
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), dopt.LookAhead(), prior=dopt.SparsePrior())
    for step in zip(r, u, strict=True):
        experiment.ask()
        experiment.tell(*step)
    result = experiment.result()
    assert np.isfinite([result.posterior.mean, *result.posterior.interval()]).all()
    assert np.isfinite(result.edge_probability.F).all()
    if kind == "exact":
        assert_close(result.F, network.F, 1e-6)
    elif kind != "one row":
        misses = (result.predict(u, r) - r)[1:, 1:]
        assert misses.std() < 0.7 * r[:, 1:].std()


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead()])
@pytest.mark.parametrize(
    ("cells", "prior"), [(12, None), (12, dopt.SparsePrior(1, 1)), (45, dopt.SparsePrior(1, 1))]
)
def test_design_finds_blank_trials(strategy, cells, prior):
    """With three lights on in every trial, their sum could not be told from the intercept."""
    network = circuit(0, cells, intercept=True)
    experiment = dopt.Experiment(network.model, dopt.Sparse(1, 3), strategy, prior=prior, seed=0)
    result = experiment.run(network, 6 * cells + 100)
    assert prior is not None or (np.count_nonzero(result.inputs, axis=1) < 3).sum() >= 3
    assert np.abs(result.bias).mean() < 0.2
    assert result.standard_errors.bias.mean() < 0.2


def test_design_tries_all_of_many_weak_inputs_at_full_strength():
    model, rng = dopt.Model(5, 30), np.random.default_rng(0)
    network = dopt.Network(model, 0.3 * np.eye(5), rng.normal(size=(5, 30)) / 30**0.5, 0.01, seed=0)
    prior = dopt.SparsePrior()
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), dopt.LookAhead(), prior=prior, seed=0)
    assert np.abs(experiment.run(network, 35).inputs).mean() > 0.92


@pytest.mark.parametrize("scale", [1, 1e40, 1e90])
def test_held_readings_without_noise_leave_a_state_that_opens(scale):
    model = dopt.Model(3, 1, unit_lags=2, intercept=True)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        responses = scale * (1.0 + rng.poisson(0.02, (400, 3)))
        experiment = dopt.Experiment(model, dopt.Box(-1, 1), prior=dopt.SparsePrior())
        experiment.tell_block(responses, np.zeros((400, 1)))
        opened = pickle.loads(pickle.dumps(experiment))
        assert np.array_equal(opened.posterior.mean, experiment.posterior.mean)
