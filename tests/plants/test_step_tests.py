"""Tests for a controller: its goal, measured disturbances, slow analysers, and stopping in time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close

import dopt
from bench.systems.demanding_plants import OFFSET, Plant, demanding_plant

LIMITS = dopt.ResponseLimits(OFFSET - 0.6, OFFSET + 0.6)


def said(result):
    return " ".join(result.summary().split())


def lags(gains, tau=8.0, steps=700):
    return Plant(
        np.stack(np.broadcast_arrays(np.array(gains, float), 1.0, tau, 0.0, 0.0), -1), steps, 50
    )


def designing(outputs, inputs, goal=None, domain=None, lags=10, **options):
    model = dopt.Model(outputs, inputs, unit_lags=lags, input_lags=lags, intercept=True)
    strategy = dopt.LookAhead(goal=goal or dopt.SetPointResponse(50))
    options = {"prior": dopt.TunedPrior(), "seed": 0} | options
    return dopt.Experiment(model, domain or dopt.Box(-1, 1), strategy, **options)


def test_on_columns_it_halves_the_error_for_control_within_the_limits():
    ratios = []
    for seed in range(4):
        plant = demanding_plant(seed, "column")
        new, old = (
            designing(2, 2, goal(100), lags=20, limits=LIMITS).run(plant.rig(seed), 1000).inputs
            for goal in (dopt.SetPointResponse, dopt.StepResponse)
        )
        assert np.abs(plant.clean(new)).max() < 1.1 * plant.limit
        ratios.append(plant.judge("control")(new) / plant.judge("control")(old))
    assert np.exp(np.mean(np.log(ratios))) < 0.7


def test_its_error_is_that_of_the_moves_that_step_each_output():
    model, B = dopt.Model(2, 2), np.array([[0.5, 0.4], [0.3, 0.5]])
    rig, moves = dopt.Network(model, 0.5 * np.eye(2), B, 0.05**2, seed=0), np.linalg.inv(2 * B)
    strategy = dopt.LookAhead(goal=dopt.SetPointResponse(30))
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), strategy, seed=0)
    result = experiment.run(rig, 500)

    def steps(weights):
        F, B, _ = model.split(weights)
        return (
            np.cumsum([np.linalg.matrix_power(F[0], k) @ B[0] for k in range(30)], axis=0) @ moves
        )

    draws = result.posterior.sample(600, 0)[0]
    drawn = np.mean([np.sum((steps(A) - steps(result.posterior.mean)) ** 2) for A in draws])
    assert experiment.expected_error == pytest.approx(drawn, rel=0.15)


@pytest.mark.parametrize(
    "plant",
    [
        lags([[1, 1], [2, 2]]),
        lags([[1, 0.5, -1], [0.5, 1, 1]]),
        lags([[1, 0.5], [0.5, 1], [1, -1]]),
        lags([[300, 100], [100, -200]], tau=5000),
    ],
    ids=["singular", "wide", "tall", "integrating"],
)
def test_it_learns_a_plant_that_has_no_inverse(plant):
    result = designing(*plant.paths.shape[:2]).run(plant.rig(0), 700)
    assert plant.error(result.refine().step_response(50).mean) < 0.02


def test_it_lets_go_of_a_direction_that_the_plant_does_not_have():
    model = dopt.Model(2, 2)
    rig = dopt.Network(model, 0.5 * np.eye(2), [[1, 1], [2, 2]], 0.001**2, seed=0)
    strategy = dopt.LookAhead(goal=dopt.SetPointResponse(20))
    inputs = dopt.Experiment(model, dopt.Ball(1), strategy, seed=0).run(rig, 400).inputs[200:]
    assert np.mean(inputs.sum(axis=1) ** 2) > 3 * np.mean(np.diff(inputs) ** 2)


def test_it_goes_with_slew_limits_blocks_saving_and_compare(tmp_path):
    plant = lags([[1, 0.9], [1, 1.1]])
    experiment, rig = (
        designing(2, 2, domain=dopt.Box(-1, 1, max_step=0.3), limits=LIMITS),
        plant.rig(0),
    )
    for _ in range(12):
        block = experiment.plan(15)
        experiment.tell_block([rig(u) for u in block], block)
        experiment.save(tmp_path / "test")
        assert_close(dopt.Experiment.load(tmp_path / "test").plan(9), experiment.plan(9), 0)
    assert np.abs(np.diff(experiment.result().inputs, axis=0)).max() <= 0.3 + 1e-12
    network = dopt.Network(dopt.Model(2, 2), 0.8 * np.eye(2), [[1, 0.9], [1, 1.1]], 0.01)
    strategies = {"design": experiment.strategy, "random": dopt.Uniform()}
    errors = dopt.compare(
        network, dopt.Box(-1, 1), strategies, steps=150, runs=8, seed=0
    ).goal_error
    assert np.median(errors["design"][:, -1]) < np.median(errors["random"][:, -1]) / 2


def test_the_summary_has_the_relative_gains_and_doubts_a_weak_direction():
    gains, rng = np.array([[1, 0.95], [1, 1.05]]), np.random.default_rng(0)
    plant, signal = lags(gains), rng.choice([-1.0, 1.0], (35, 2)).repeat(20, axis=0)
    known, weak = (
        said(dopt.fit_plant(u[1:], np.array(list(map(plant.rig(0), u)))[:-1]))
        for u in (signal, 0.06 * signal)
    )
    for start, truth in ("condition number", np.linalg.cond(gains)), ("array, r0: u0", 10.5):
        low, high = known.split(start)[1].split("(")[1].split(")")[0].split(" to ")
        assert 0.8 * truth < float(low) < 1.03 * truth
        assert 0.97 * truth < float(high) < 1.3 * truth
    assert "too uncertain to control" in weak
    assert "too uncertain to control" not in known


class Fed:
    """The middle input is a feed near 50."""

    def __init__(self, feedback=False):
        self.rig, self.feedback = lags([[1, 0.3, -0.5], [0.5, -0.2, 1]]).rig(0), feedback
        self.feed, self.y = (
            iter(np.random.default_rng(0).uniform(-1, 1, 14).repeat(50)),
            np.full(2, OFFSET),
        )

    def __call__(self, u):
        feed, u = next(self.feed), u - 0.2 * self.feedback * (self.y - OFFSET)
        self.y = self.rig(np.array([u[0], feed, u[1]]))
        return self.y, *[u] * self.feedback, 50 + feed


NAMES = {"input_names": ["steam", "feed", "reflux"], "disturbances": ["feed"]}


@pytest.mark.parametrize("feedback", [False, True])
def test_a_measured_feed_is_learned_and_listed_and_the_limits_hold(feedback, tmp_path):
    box = dopt.Box(pd.Series({"reflux": -0.5, "steam": -1}), 1)
    limits = dopt.ResponseLimits(OFFSET - 0.6, OFFSET + 0.6, start=0.02, operating_point=[0, 0])
    experiment = designing(2, 3, domain=box, limits=limits, feedback=feedback, **NAMES)
    result = experiment.run(Fed(feedback), 690)
    assert np.mean(np.abs(result.responses - OFFSET) > 0.6) < 0.02
    assert feedback or result.inputs[:, 2].min() == -0.5
    result.save(tmp_path / "result")
    plant = dopt.Result.load(tmp_path / "result").refine()
    assert_close(plant.gain.mean, [[1, 0.3, -0.5], [0.5, -0.2, 1]], 0.05)
    assert "Measured and not chosen: feed" in said(plant)
    assert "array, r0: steam" in said(pickle.loads(pickle.dumps(plant)))
    assert_close(pickle.loads(pickle.dumps(experiment)).plan(5), experiment.plan(5), 0)
    assert experiment.plan(5).shape == (5, 2)


def test_the_guard_answers_a_feed_before_the_output_shows_it():
    model = dopt.Model(1, 2, input_lags=3)
    rig = dopt.Network(model, 0.5, [[[1, 0]], [[0, 0]], [[0, 1]]], 0.01**2, seed=0)
    limits, rng = dopt.ResponseLimits(-1, 1, start=0.1), np.random.default_rng(0)
    experiment = dopt.Experiment(model, dopt.Box(-3, 3), limits=limits, disturbances=[1], seed=0)
    for feed in np.r_[rng.uniform(-0.1, 0.1, 300), np.full(30, 2.0)]:
        experiment.tell(rig(np.append(experiment.ask(), feed)), disturbances=feed)
    assert np.abs(experiment.result().responses[300:]).max() < 1.1


@pytest.mark.parametrize("domain", [dopt.Ball(1), dopt.Sparse(1, 1), dopt.Candidates(np.eye(2))])
@pytest.mark.parametrize(
    "goal",
    [dopt.StepResponse(20), dopt.FrequencyBand(0, 0.1), dopt.Simulation(np.ones((9, 2))), None],
)
def test_every_domain_and_goal_spans_the_chosen_inputs_alone(domain, goal):
    rig = dopt.Network(model := dopt.Model(1, 3), 0.5, [[1, 1, -1]], 0.01**2, seed=0)
    strategy = dopt.LookAhead(goal=goal) if goal else dopt.Infomax()
    experiment = dopt.Experiment(model, domain, strategy, disturbances=[0], seed=0)
    for _ in range(8):
        block = experiment.plan(10)
        assert np.linalg.norm(block, axis=1).max() <= 1 + 1e-9
        experiment.tell_block([rig([0, *u]) for u in block], block, disturbances=np.zeros(10))
    assert experiment.expected_error < 0.02 or goal is None  # though the feed never moved
    assert_close(experiment.result().B[0, 0, 1:], [1, -1], 0.03)


def test_a_strategy_of_one_s_own_sees_the_chosen_inputs():
    class Own:
        def choose(self, context):
            assert context.H.shape == (2, 2)
            return context.previous + 0.25

    experiment = dopt.Experiment(dopt.Model(1, 3), dopt.Box(-1, 1), Own(), disturbances=[1])
    assert experiment.run(lambda u: ([0.0], 7), 2).inputs.tolist() == [
        [0.25, 7, 0.25],
        [0.5, 7, 0.5],
    ]


def test_bad_disturbances_are_refused_and_change_nothing():
    for given in ["steam", 0], [3], ["fed"], [0, 1, 2], "feed", [0.5]:
        with pytest.raises((TypeError, ValueError), match="disturbances"):
            designing(2, 3, **NAMES | {"disturbances": given})
    experiment = designing(2, 3, **NAMES)
    experiment.ask()
    for given in None, np.nan, [1, 2]:
        with pytest.raises(ValueError, match="disturbances"):
            experiment.tell([0, 0], disturbances=given)
    with pytest.raises(TypeError, match=r"\(response, disturbances\)"):
        experiment.run(lambda u: [0, 0], 1)
    with pytest.raises(ValueError, match="disturbances"):
        designing(2, 2).tell([0, 0], [0, 0], disturbances=1)
    assert experiment.steps == 0


@pytest.mark.parametrize("limits", [None, LIMITS])
@pytest.mark.parametrize("outputs", [1, 2])
def test_a_slow_analyser_stops_neither_learning_nor_design(outputs, limits, tmp_path):
    plant = lags([[1, 0.5], [-0.5, 1]][:outputs], tau=15, steps=900)
    experiment, rig = designing(outputs, 2, lags=20, limits=limits), plant.rig(0)
    for t in range(900):
        experiment.tell(
            np.where((np.arange(outputs) == 0) & (t % 10 > 0), np.nan, rig(experiment.ask()))
        )
    result = experiment.result()
    assert result.used.mean() > 0.85
    assert np.isnan(result.responses[:, 0]).sum() >= 810
    assert "Read only now and then: r0" in said(result)
    assert "is filled in where it is a regressor" not in said(result)
    assert "Mend the channel" not in said(result)
    assert plant.error(result.refine().step_response(50).mean) < 0.12
    assert limits is None or 0.3 < np.abs(plant.clean(result.inputs)).max() < 0.7
    experiment.save(tmp_path / "test")
    for one in (resumed := dopt.Experiment.load(tmp_path / "test")), experiment:
        one.tell(np.full(outputs, np.nan), one.ask())
    assert_close(resumed.ask(), experiment.ask(), 0)


@pytest.mark.filterwarnings("ignore:No stimulus was safe")
def test_a_healthy_slow_analyser_is_not_set_aside():
    plant, set_aside = lags([[1, 0.5]], tau=15, steps=600), 0
    for seed in range(6):
        experiment, rig = designing(1, 2, lags=20, limits=LIMITS), plant.rig(seed)
        for t in range(600):
            experiment.tell(np.where(t % 10 > 0, np.nan, rig(experiment.ask())))
        set_aside += np.count_nonzero(experiment.result().set_aside)
    assert set_aside <= 3


def test_a_test_stops_once_its_plant_is_good(capsys):
    lengths = []
    for until in "fair", "good":
        plant = lags([[1, 0.5], [-0.5, 1]], steps=2000)
        experiment = designing(2, 2, dopt.StepResponse(50), dopt.Box(-0.2, 0.2))
        refined = experiment.run(plant.rig(0), 2000, until=until, progress=True).refine()
        assert set(refined.to_frame().grade) <= {"good", until}
        lengths.append(experiment.steps)
    assert 50 <= lengths[0] < lengths[1] < 2000
    assert plant.error(refined.step_response(50).mean) < 0.05
    assert "worst grade: " in capsys.readouterr().err
    assert len(experiment.run(plant.rig(1), 100, until="good").inputs) == lengths[1]


def test_until_ignores_a_feed_that_never_moves_and_ends_with_the_steps():
    plant = lags([[1]])
    rig = plant.rig(0)
    result = designing(1, 2, disturbances=[1]).run(lambda u: (rig(u), 3.0), 700, until="good")
    assert len(result.inputs) < 300
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="ended before it earned the grade"):
        result = designing(1, 1).run(lambda u: rng.normal(size=1), 130, until="good")
    assert len(result.inputs) == 130
    with pytest.raises(ValueError, match="until must be one of"):
        designing(1, 1).run(rig, 10, until="perfect")
