"""The planner, blocks of stimuli, and the stopping rule."""

import itertools

import numpy as np
import pytest
import reference
from helpers import BOX, DOMAINS, assert_inside, simulated, state_of

import dopt


def resonant(seed, nonlinearity="identity"):
    rng = np.random.default_rng(seed)
    F = 0.95 * np.linalg.qr(rng.normal(size=(6, 6)))[0]
    model = dopt.Model(6, 2, nonlinearity=nonlinearity)
    return dopt.Network(model, F, 0.1 * rng.normal(size=(6, 2)), 0.02**2, seed=seed)


def variances(make, strategy, domain=BOX, steps=200, seeds=4):
    """diag P after a run, for each seed."""
    runs = []
    for network in map(make, range(seeds)):
        result = dopt.Experiment(network.model, domain, strategy, seed=0).run(network, steps)
        runs.append(np.diag(result.posterior.inverse_precision))
    return np.array(runs)


def gain_over(baseline, make, strategy, **options):
    ours, theirs = (variances(make, s, **options).sum(axis=1) for s in (strategy, baseline))
    return np.exp(np.log(ours / theirs).mean())


@pytest.mark.parametrize("criterion", ["A", "D"])
def test_it_saves_most_trials_on_resonant_networks(criterion):
    for baseline in (dopt.RandomVertex(), dopt.Infomax()):
        assert gain_over(baseline, resonant, dopt.LookAhead(criterion=criterion)) < 0.5


@pytest.mark.parametrize("curve", reference.CURVES)
def test_it_helps_with_lags_delay_an_intercept_and_each_nonlinearity(curve):
    structure = {"unit_lags": 2, "input_lags": 2, "input_delay": 2, "intercept": True}
    model = dopt.Model(3, 2, nonlinearity=curve, **structure)
    seeds, most = (20, 0.95) if curve == "identity" else (8, 0.9)  # the line gains least: 0.86
    options = {"make": lambda s: dopt.Network.random(model, seed=s), "seeds": seeds}
    assert gain_over(dopt.RandomVertex(), strategy=dopt.LookAhead(), **options) < most


@pytest.mark.parametrize("domain", ["slew", "ball", "sparse", "candidates"])
def test_it_helps_in_every_domain(domain):
    model = dopt.Model(5, 3, nonlinearity="tanh")
    options = {"make": lambda s: dopt.Network.random(model, seed=s), "domain": DOMAINS[domain]}
    assert gain_over(dopt.RandomVertex(), strategy=dopt.LookAhead(), **options) < 0.9


def test_it_finds_the_one_candidate_that_reaches_a_channel():
    rows = np.random.default_rng(0).uniform(-1, 1, (5000, 3)) * [1, 1, 0]
    rows[1234] = [0, 0, 0.3]
    model = dopt.Model(2, 3)
    experiment = dopt.Experiment(model, dopt.Candidates(rows), dopt.LookAhead(), seed=0)
    assert experiment.run(dopt.Network.random(model, seed=0), 60).inputs[:, 2].any()


def test_it_works_with_an_own_nonlinearity():
    own = dopt.Nonlinearity(np.tanh, np.arctanh)
    strategy, options = dopt.LookAhead(12, budget=100), {"steps": 100, "seeds": 2}
    ours = variances(lambda s: resonant(s, own), strategy, **options).sum()
    assert ours == pytest.approx(
        variances(lambda s: resonant(s, "tanh"), strategy, **options).sum(), rel=0.15
    )


@pytest.mark.parametrize("domain", DOMAINS)
def test_horizon_one_with_d_is_infomax(domain):
    model = dopt.Model(3, 3, input_delay=1, nonlinearity="tanh")
    first, second = (
        dopt.Experiment(model, DOMAINS[domain], s).run(dopt.Network.random(model, seed=0), 40)
        for s in (dopt.LookAhead(1, criterion="D"), dopt.Infomax())
    )
    assert (first.inputs == second.inputs).all()


def test_a_short_plan_is_close_to_the_best_of_all_sequences():
    model, ranks = dopt.Model(3, 2), []
    for seed in range(40):
        _, u, r = simulated(model, 40, seed)
        experiment = dopt.Experiment(model, BOX, dopt.LookAhead(4, budget=400), seed=0)
        experiment.tell_block(r, u)
        posterior = experiment.posterior

        def gain(plan, posterior=posterior, state=r[-1]):
            K = posterior.precision
            for stimulus in np.reshape(plan, (4, 2)):
                x = np.concatenate([state, stimulus])
                K, state = K + np.outer(x, x), posterior.mean @ x
            return np.trace(posterior.inverse_precision - np.linalg.inv(K))

        gains = np.reshape([gain(p) for p in itertools.product((-1, 1), repeat=8)], (2, 2, -1)).max(
            axis=2
        )
        ranks.append(gains[tuple((experiment.ask() > 0).astype(int))] / gains.max())
    assert np.mean(ranks) > 0.96


@pytest.mark.parametrize("criterion", ["A", "D"])
def test_weights_steer_the_effort(criterion):
    weights = np.eye(8)[0]
    focused = variances(resonant, dopt.LookAhead(criterion=criterion, weights=weights), seeds=10)
    even = variances(resonant, dopt.LookAhead(criterion=criterion), seeds=10)
    assert focused[:, 0].sum() < 0.85 * even[:, 0].sum()


def test_it_keeps_units_out_of_saturation():
    model = dopt.Model(4, 3, nonlinearity="tanh")
    gentle = dopt.Network.random(model, seed=0)
    network = dopt.Network(model, gentle.F, 8 * gentle.B, 0.01, seed=0)
    experiment = dopt.Experiment(model, BOX, dopt.LookAhead(), seed=0)
    result = experiment.run(network, 300)
    assert np.mean(np.abs(result.responses[50:]) > 0.999) < 0.03
    assert np.mean(np.abs(np.tanh(np.sign(result.inputs) @ network.B[0].T)) > 0.999) > 0.15


@pytest.mark.parametrize("curve", ["identity", "exp", "softplus", "leaky_relu", "tanh"])
@pytest.mark.parametrize("mean", [0, 3, 1e40])
@pytest.mark.parametrize("budget", [None, 0])
def test_it_stays_finite_and_inside_whatever_the_estimate(curve, mean, budget):
    model = dopt.Model(3, 3, unit_lags=2, input_delay=3, nonlinearity=curve)
    for domain in DOMAINS.values():
        prior = model.prior(mean=mean, precision=1e-14)
        experiment = dopt.Experiment(
            model, domain, dopt.LookAhead(budget=budget), prior=prior, seed=0
        )
        assert_inside(domain, experiment.plan(40))


@pytest.mark.filterwarnings("ignore:.*edge")
@pytest.mark.parametrize(
    "domain", [dopt.Box(-20, 20), dopt.Box(-300, 300), dopt.Box(0, 40)], ids=repr
)
def test_it_finds_its_way_out_of_a_domain_that_is_far_too_strong(domain):
    model = dopt.Model(10, 4, nonlinearity="tanh")
    for seed in range(5):
        network = dopt.Network.random(model, seed=seed)
        result = dopt.Experiment(model, domain, dopt.LookAhead(), seed=0).run(network, 300)
        assert result.used[100:].mean() > 0.95
        assert np.mean(np.abs(result.responses[100:]) > 0.9999) < 0.05
        assert np.abs(result.B - network.B).max() < 0.1


@pytest.mark.filterwarnings("ignore:.*edge")
def test_blocks_find_their_way_out_too():
    model = dopt.Model(4, 2, nonlinearity="tanh")
    for seed in range(5):
        network = dopt.Network.random(model, seed=seed)
        experiment = dopt.Experiment(model, dopt.Box(-1000, 1000), dopt.LookAhead(), seed=0)
        for _ in range(6):
            block = experiment.plan(50)
            experiment.tell_block([network(u) for u in block], block)
        assert experiment.result().used[200:].mean() > 0.8


@pytest.mark.filterwarnings("ignore:.*edge")
def test_it_learns_where_a_weak_drive_leaves_the_rates_at_zero():
    model = dopt.Model(3, 2, intercept=True, nonlinearity="softplus")
    for seed in range(3):
        network = dopt.Network(
            model, np.eye(3) / 10, [[2, 1], [1, 2], [2, 2]], 0.01, bias=-3, seed=seed
        )

        def rig(u, network=network):
            rates = network(u)
            return np.where(rates < 0.2, 0, rates)

        result = dopt.Experiment(model, dopt.Box(0, 2), dopt.LookAhead(), seed=seed).run(rig, 300)
        assert result.used.mean() > 0.4
        assert np.abs(result.B - network.B).max() < 0.15


@pytest.mark.filterwarnings("ignore:.*edge")
def test_edges_that_it_did_not_cause_do_not_silence_it():
    network, rng = resonant(0, "tanh"), np.random.default_rng(0)
    experiment = dopt.Experiment(network.model, BOX, dopt.LookAhead(), seed=0)
    result = experiment.run(lambda u: np.maximum(network(u), -1 + 2 * (rng.random() < 0.3)), 500)
    assert np.mean(result.inputs**2) > 0.6


def test_a_deadline_ends_planning():
    def first(**limits):
        experiment = dopt.Experiment(resonant(0).model, BOX, dopt.LookAhead(12, **limits), seed=0)
        return experiment.run(resonant(0), 20).inputs

    assert (first(budget=10**15, deadline=1e-12) == first(budget=0)).all()


def test_a_plan_changes_nothing_and_starts_with_what_ask_would_give():
    network = resonant(0)
    for strategy in (dopt.LookAhead(), dopt.RandomVertex(), dopt.Infomax()):
        experiment = dopt.Experiment(network.model, BOX, strategy, seed=0)
        experiment.run(network, 30)
        before, block = state_of(experiment), experiment.plan(20)
        assert state_of(experiment) == before
        assert (block[0] == experiment.ask()).all()
        experiment.tell_block([network(u) for u in block], block)
        assert (experiment.plan(20) != block).any()


@pytest.mark.parametrize("domain", [BOX, dopt.Box(0, 1), dopt.Ball(1)], ids=repr)
def test_a_block_planned_before_anything_is_known_excites_the_dynamics(domain):
    model = dopt.Model(5, 2, intercept=True)

    def trace(strategy, seed):
        network = dopt.Network.random(model, seed=seed)
        experiment = dopt.Experiment(model, domain, strategy, seed=seed)
        block = experiment.plan(200)
        experiment.tell_block([network(u) for u in block], block)
        return np.trace(experiment.posterior.inverse_precision)

    ratios = [trace(dopt.Infomax(), seed) / trace(dopt.RandomVertex(), seed) for seed in range(40)]
    assert np.mean(ratios) < 1.25


@pytest.mark.parametrize(("length", "delay"), [(5, 0), (10, 2)])
def test_it_plans_for_trials_as_long_as_the_last(length, delay):
    model = dopt.Model(5, 2, input_delay=delay)

    def trace(strategy, seed):
        network = dopt.Network.random(model, seed=seed)
        experiment = dopt.Experiment(model, BOX, strategy, seed=seed)
        for _ in range(300 // length):
            experiment.run(network, length)
            experiment.new_trial()
            network.reset()
        return np.trace(experiment.posterior.inverse_precision)

    ratios = [
        trace(dopt.LookAhead(), seed) / trace(dopt.RandomVertex(), seed) for seed in range(10)
    ]
    assert np.mean(ratios) < 0.85


def test_a_block_with_a_bad_row_is_refused_whole():
    network, u, r = simulated(dopt.Model(2, 1, nonlinearity="tanh"), 10)
    experiment = dopt.Experiment(network.model, BOX)
    before, r[8, 1] = state_of(experiment), 2
    with pytest.raises(ValueError, match=r"row 8 .*unit 1"):
        experiment.tell_block(r, u)
    assert state_of(experiment) == before


def test_blocks_of_fifty_from_a_pilot_keep_most_of_the_gain():
    traces = []
    for seed, (strategy, size) in itertools.product(
        range(4), [(dopt.RandomVertex(), 50), (dopt.LookAhead(), 50), (dopt.LookAhead(), 1)]
    ):
        network, u = resonant(seed), np.random.default_rng(0).choice([-1.0, 1.0], (40, 2))
        pilot = dopt.fit(network.model, u, [network(row) for row in u])
        experiment = dopt.Experiment(network.model, BOX, strategy, prior=pilot.posterior, seed=0)
        for _ in range(300 // size):
            block = experiment.plan(size)
            experiment.tell_block([network(row) for row in block], block)
        traces.append(np.trace(experiment.posterior.inverse_precision))
    random, blocks, stepwise = np.log(traces).reshape(4, 3).mean(axis=0)
    assert blocks - random < 0.85 * (stepwise - random) < 0


@pytest.mark.parametrize("compiled", [True, False])
def test_a_run_stops_at_the_first_step_under_the_tolerance(compiled):
    def run(seed, steps, **options):
        network = resonant(seed)
        experiment = dopt.Experiment(network.model, BOX, dopt.LookAhead(), seed=0)
        return experiment.run(network if compiled else lambda u: network(u), steps, **options)

    errors = []
    for seed in range(10):
        result = run(seed, 10**9, tolerance=1e-4)
        earlier = run(seed, len(result.used) - 1)
        assert (
            result.posterior.expected_squared_error
            < 1e-4
            <= earlier.posterior.expected_squared_error
        )
        truth = resonant(seed)
        errors.append(((result.F - truth.F) ** 2).sum() + ((result.B - truth.B) ** 2).sum())
    assert np.mean(errors) == pytest.approx(1e-4, rel=0.35)
    assert run(0, 1000, tolerance=1e9).used.sum() == 18
