"""Designing for a response, and the switching signal that it is held against."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BOX,
    DOMAINS,
    assert_inside,
    assert_resumes_exactly,
    positive_definite,
    simulated,
    tuned,
)

import dopt
from bench.systems.lags import LONG, Lag

PROBE = np.random.default_rng(0).normal(size=(15, 3))
GOALS = [dopt.StepResponse(12), dopt.FrequencyBand(0.02, 0.3), dopt.Simulation(PROBE)]


def response(goal, model, A):
    """From the definitions alone. Its squared norm is in the goal's terms."""
    F, B, bias = model.split(A)
    if isinstance(goal, dopt.FrequencyBand):
        middles = goal.low + (goal.high - goal.low) * (np.arange(128) + 0.5) / 128
        back = np.exp(-2j * np.pi * middles)[:, None, None]
        loop = np.eye(model.n_units) - sum(f * back ** (1 + i) for i, f in enumerate(F))
        drive = sum(b * back ** (model.input_delay + j) for j, b in enumerate(B))
        return np.linalg.solve(loop, drive).ravel() / np.sqrt(128)

    def run(u):
        return np.array(list(map(dopt.Network(model, F, B, 1e-60, bias=bias, seed=0), u)))

    steps = (np.tile(row, (12, 1)) for row in np.eye(model.n_inputs))
    probes = steps if isinstance(goal, dopt.StepResponse) else [goal.inputs]
    return np.ravel([run(u) - run(0 * u) for u in probes])


@pytest.mark.parametrize("goal", GOALS, ids=lambda goal: type(goal).__name__)
@pytest.mark.parametrize("lags", [(0, 2, 0), (2, 1, 0), (3, 2, 2)])
def test_the_expected_error_is_that_of_the_linearised_response(goal, lags):
    model = dopt.Model(
        2, 3, unit_lags=lags[0], input_lags=lags[1], input_delay=lags[2], intercept=True
    )
    rng, m = np.random.default_rng(1), model.n_regressors
    mean = rng.normal(size=(2, m)) / 5
    prior = dopt.Posterior(mean, positive_definite(rng, m), positive_definite(rng, 2), 9)
    nudges = 1e-6 * np.eye(2 * m).reshape(-1, 2, m)
    J = (
        np.array(
            [response(goal, model, mean + e) - response(goal, model, mean - e) for e in nudges]
        )
        / 2e-6
    )
    covariance = np.kron(prior.noise_covariance, prior.inverse_precision)
    experiment = dopt.Experiment(model, BOX, dopt.LookAhead(goal=goal), prior=prior)
    assert experiment.expected_error == pytest.approx(
        np.trace(J.conj().T @ covariance @ J).real, 1e-6
    )


@pytest.mark.parametrize("goal", GOALS, ids=lambda goal: type(goal).__name__)
def test_a_study_measures_every_strategy_by_the_goal(goal):
    model = dopt.Model(2, 3, unit_lags=2)
    network, other = (dopt.Network.random(model, seed=seed) for seed in (0, 1))
    truth, believed = (model.stack(one.F, one.B) for one in (network, other))
    stubborn = dopt.Posterior(believed, 1e20, 1, 5)
    strategies = {"designed": dopt.LookAhead(goal=goal), "zero": dopt.Zero()}
    study = dopt.compare(network, BOX, strategies, 4, runs=2, prior=stubborn, seed=0)
    error = np.sum(abs(response(goal, model, believed) - response(goal, model, truth)) ** 2)
    for name in strategies:
        assert study.goal_error[name] == pytest.approx(error)
        assert study.band(name)[1] == pytest.approx(error)
    assert "goal error" in repr(study)
    assert dopt.plots.learning_curves(study).get_ylabel() == "squared goal error"


def test_two_goals_in_a_study_need_a_judge():
    network = dopt.Network.random(LONG, seed=0)
    strategies = {n: dopt.LookAhead(goal=dopt.StepResponse(n)) for n in (5, 9)}
    with pytest.raises(ValueError, match="goal must say"):
        dopt.compare(network, BOX, strategies, 3)
    assert dopt.compare(network, BOX, strategies, 3, runs=1, goal=GOALS[1]).goal_error
    with pytest.raises(ValueError, match="of must be one of"):
        dopt.compare(network, BOX, {"zero": dopt.Zero()}, 3, runs=1).band("zero", of="goal")


def step_error(strategy, block=None):
    errors = []
    for seed in range(30):
        experiment, plant = tuned(strategy, seed), Lag(seed)
        while block and experiment.steps < 300:
            stimuli = experiment.plan(block)
            experiment.tell_block([plant(u) for u in stimuli], stimuli)
        result = experiment.run(plant, 300 - experiment.steps)
        errors.append(np.mean((result.step_response(40).mean - plant.step_response(40)) ** 2))
    return np.mean(errors)


def test_a_goal_learns_its_response_sooner_than_the_weights_do_also_in_blocks():
    for_weights, for_steps = dopt.LookAhead(), dopt.LookAhead(goal=dopt.StepResponse(40))
    for_goal = max(step_error(for_steps), step_error(for_steps, block=50))
    # The ratio is about 0.25, but a few bad runs make up most of the error under the weights.
    assert for_goal < 2 / 3 * step_error(for_weights)


def test_a_band_draws_the_stimuli_into_it():
    for low, high in (0.02, 0.05), (0.2, 0.25):
        u = tuned(dopt.LookAhead(goal=dopt.FrequencyBand(low, high))).run(Lag(), 400).inputs[:, 0]
        power, frequencies = abs(np.fft.rfft(u)) ** 2, np.fft.rfftfreq(400)
        assert (
            power[(low - 0.02 < frequencies) & (frequencies < high + 0.02)].sum() > power.sum() / 2
        )


def test_a_run_stops_at_the_goal_s_tolerance():
    experiment = tuned(dopt.LookAhead(goal=dopt.StepResponse(40)))
    experiment.run(Lag(), 2000, tolerance=0.01)
    assert 50 < experiment.steps < 2000
    assert 0.005 < experiment.expected_error < 0.01


@pytest.mark.parametrize("goal", GOALS[::2], ids=lambda goal: type(goal).__name__)
def test_a_goal_works_in_every_domain_and_under_a_nonlinearity(goal):
    model = dopt.Model(2, 3, input_delay=1, nonlinearity="tanh")
    for domain in DOMAINS.values():
        experiment = tuned(dopt.LookAhead(goal=goal), model=model, domain=domain)
        assert_inside(domain, experiment.run(dopt.Network.random(model, seed=0), 30).inputs)
        assert 0 < experiment.expected_error < np.inf


@pytest.mark.parametrize(
    "strategy",
    [
        dopt.RandomSwitching(3),
        *(
            dopt.LookAhead(goal=goal)
            for goal in (dopt.StepResponse(700), GOALS[1], dopt.Simulation(PROBE[:, 0]))
        ),
    ],
    ids=["switching", "step", "band", "simulation"],
)
def test_a_file_resumes_exactly(strategy, tmp_path):
    experiment, plant = tuned(strategy), Lag()
    experiment.run(plant, 30)
    assert_resumes_exactly(experiment, plant, 10, tmp_path / "run.npz")
    assert dopt.Experiment.load(tmp_path / "run.npz").strategy == strategy


def test_a_simulation_s_columns_align_by_name():
    goal = dopt.Simulation(pd.DataFrame({"fan": [1.0, 1], "fuel": [0.0, 2]}))
    experiment = dopt.Experiment(
        dopt.Model(1, 2), BOX, dopt.LookAhead(goal=goal), input_names=["fuel", "fan"]
    )
    np.testing.assert_array_equal(experiment.strategy.goal.inputs, [[0, 1], [2, 1]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dopt.StepResponse(0), "steps must be"),
        (lambda: dopt.FrequencyBand(1, 30), "cycles a step"),
        (lambda: dopt.Simulation(np.zeros((4, 1))), "all zero"),
        (lambda: dopt.Simulation([[np.nan]]), "inputs must be"),
        (lambda: dopt.LookAhead(goal="step"), "goal must be"),
        (lambda: dopt.LookAhead(goal=GOALS[0], criterion="D"), "must be left out"),
        (lambda: dopt.RandomSwitching(0.5), "hold must be at least 1"),
        (lambda: tuned(dopt.LookAhead(goal=GOALS[2])), "the goal's inputs"),
        (
            lambda: tuned(
                dopt.LookAhead(goal=GOALS[1]), model=dopt.Model(1, 1, nonlinearity="tanh")
            ),
            "linear model",
        ),
        (
            lambda: tuned(dopt.LookAhead(goal=GOALS[0]), model=dopt.Model(1, 1, input_delay=12)),
            "input_delay",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_switching_holds_each_bound_for_its_mean_time():
    model, domain = dopt.Model(1, 2), dopt.Box([0, -3], [100, 5])
    network, _, _ = simulated(model, 1)
    u = dopt.Experiment(model, domain, dopt.RandomSwitching(8), seed=0).run(network, 20_000).inputs
    assert [set(channel) for channel in u.T] == [{0, 100}, {-3, 5}]
    switches = np.diff(u, axis=0) != 0
    assert switches.mean(axis=0) == pytest.approx(1 / 8, rel=0.08)
    assert switches.all(axis=1).mean() == pytest.approx(1 / 64, rel=0.2)


@pytest.mark.parametrize("domain", [*DOMAINS.values(), dopt.Sparse(1, 1)], ids=[*DOMAINS, "one"])
def test_switching_stays_inside_any_domain(domain):
    model = dopt.Model(1, 3)
    experiment = tuned(dopt.RandomSwitching(2), model=model, domain=domain)
    u = experiment.run(dopt.Network.random(model, seed=0), 3000).inputs
    assert_inside(domain, u)
    if domain == dopt.Sparse(1, 1):
        assert np.ptp(u.mean(axis=0)) < 0.06  # no channel is favoured


def test_switching_keeps_its_hold_across_short_blocks():
    experiment, plant = dopt.Experiment(LONG, BOX, dopt.RandomSwitching(50), seed=0), Lag()
    for _ in range(250):
        stimuli = experiment.plan(5)
        experiment.tell_block([plant(u) for u in stimuli], stimuli)
    assert 8 < np.count_nonzero(np.diff(experiment.result().inputs[:, 0])) < 47  # 25 ± 5
