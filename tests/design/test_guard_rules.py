"""The guard's two rules, over random plants, events and times."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
from helpers import BOX, assert_inside, state_of, tuned
from hypothesis import given, settings
from hypothesis import strategies as st

import dopt
from bench.systems.lags import Lag

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EVENTS = ("load", "late start", "shift", "glitch", "burst", "frozen", "dropout")
STEPS, LEVEL, LOWER, UPPER, REST = 600, 40.0, 30.0, 55.0, 30.0
HEALTHY_FROM = 330  # at the latest


class Run(NamedTuple):
    gains: np.ndarray
    true: np.ndarray
    readings: np.ndarray
    result: dopt.Result


def upset_run(seed, event, d, c):
    """Lags with dead times and gains of either sign. The event strikes the first output."""
    rng = np.random.default_rng([seed, 11])
    gains = rng.uniform(0.4, 1.2, (d, c)) * rng.choice([-1, 1], (d, c)) / c
    poles, dead = rng.choice([0, 0.5, 0.8, 0.9], d), rng.integers(3, size=c)
    quantum, size = rng.choice([1e-9, 0.1, 0.5, 1]), rng.uniform(4, 12)
    start = rng.integers(20, HEALTHY_FROM - 60)
    end = start + rng.integers(20, 60)
    designed = dopt.LookAhead(goal=dopt.StepResponse(40), budget=32)
    experiment = dopt.Experiment(
        dopt.Model(d, c, unit_lags=5, input_lags=5, intercept=True),
        dopt.Box(0, 100),
        designed if seed % 2 else dopt.RandomSwitching(8),
        prior=dopt.TunedPrior(),
        limits=dopt.ResponseLimits(LOWER, UPPER, operating_point=REST),
        seed=seed,
    )
    moves, true, readings = [np.zeros(c)] * 2, [np.full(d, LEVEL)], [np.full(d, LEVEL)]
    for t in range(STEPS):
        moves.append(experiment.ask() - REST)
        settled = LEVEL + gains @ [moves[-1 - dead[j]][j] for j in range(c)]
        settled[0] += size * (event == "load" and t >= start)
        true.append(poles * true[-1] + (1 - poles) * settled)
        reading = quantum * np.round((true[-1] + 0.15 * rng.normal(size=d)) / quantum)
        reading[0] = {
            "late start": 0 if t < size else reading[0],
            "shift": reading[0] + size / 2 * (t >= start),
            "glitch": rng.choice([850, -999]) if t == start else reading[0],
            "burst": rng.uniform(0, 100) if start <= t < start + 10 else reading[0],
            "frozen": readings[-1][0] if start <= t < end else reading[0],
            "dropout": np.nan if start <= t < end else reading[0],
        }.get(event, reading[0])
        readings.append(reading)
        experiment.tell(reading)
    true = np.array(true[1:])
    true[start:, 0] += size / 2 * (event == "shift")  # nothing can tell that from a load
    return Run(gains, true, np.array(readings[1:]), experiment.result())


def outward_pushes(run):
    """In degrees, of the stimulus after each reading that was beyond a limit."""
    sides = (run.readings > UPPER).astype(int) - (run.readings < LOWER)
    return sides[:-1] * ((run.result.inputs[1:] - REST) @ run.gains.T)


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize(("d", "c"), [(1, 1), (2, 1), (1, 2), (2, 2)])
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_a_reading_outside_is_obeyed_and_no_state_is_a_trap(seed, event, d, c):
    run = upset_run(seed, event, d, c)
    assert outward_pushes(run).max() < 1
    assert np.mean((run.true > UPPER + 1) | (run.true < LOWER - 1)) < 0.06
    assert run.result.set_aside[-120:].mean() < 0.2
    assert run.result.inputs[-120:].std(axis=0).max() > 0.3


def heater(seed, steps, load, read=lambda t, r: r, pole=0.9):
    """It rests at 39 degrees under 30 % power. Returns its temperatures and the result."""
    plant, rng = Lag(gain=0.7, pole=pole, dead=0, noise=0, offset=39), np.random.default_rng(seed)
    limits = dopt.ResponseLimits(LOWER, UPPER, operating_point=REST)
    strategy = dopt.LookAhead(goal=dopt.StepResponse(50))
    experiment = tuned(strategy, seed, domain=dopt.Box(0, 100), limits=limits)
    for t in range(steps):
        reading = plant(experiment.ask() - REST + load(t) / 0.7) + 0.1 * rng.normal()
        experiment.tell([read(t, reading[0])])
    return 39 + np.array(plant.clean[1:]), experiment.result()


@pytest.mark.parametrize("value", [56.0, 850.0, 29.0, -999.0])
def test_while_a_sensor_sticks_outside_nothing_pushes_on_and_unsafe_says_so(value):
    true, result = heater(0, 500, lambda t: 0, lambda t, r: value if 300 <= t < 360 else r)
    moves = np.sign(value - LEVEL) * (result.inputs[:, 0] - REST)
    assert moves[301:361].max() <= 0
    assert result.unsafe[303:361].all()
    assert LOWER - 2 < true.min() < true.max() < UPPER + 2
    assert not result.set_aside[-100:].any()
    assert np.ptp(true[-100:]) > 10


def heats_a_curved_plant_that_is_too_hot(seed):
    """It is thrown over its limit every 30 steps, to where the model has no data."""
    rng, gain = np.random.default_rng(seed), (25, 50, 70)[seed % 3]
    model = dopt.Model(1, 1, unit_lags=8, input_lags=8, intercept=True, features=dopt.Polynomial(3))
    limits = dopt.ResponseLimits(LOWER, UPPER, operating_point=REST)
    strategy = dopt.LookAhead(goal=dopt.StepResponse(50))
    experiment = tuned(strategy, seed, model, dopt.Box(0, 100), limits=limits)
    true, reading, powers = 39.0, 39.0, [REST] * 3
    for t in range(520):
        powers.append(experiment.ask()[0])
        if reading > UPPER and powers[-1] > REST + 1e-3:
            return True
        true += 0.05 * (39 + gain * np.expm1((powers[t] - REST) / 50) - true)
        if t >= 250 and t % 30 == 0:
            true = max(true, rng.uniform(58, 64))
        experiment.tell([reading := true + 0.15 * rng.normal()])
    return False


def test_a_curve_that_turns_beyond_its_data_is_no_way_back():
    """One run in thirty learns the wrong direction from the throws themselves. By the forecast
    alone, one in four would heat."""
    assert sum(map(heats_a_curved_plant_that_is_too_hot, range(30))) <= 4


@pytest.mark.parametrize(("pole", "start"), [(0, 40), (0.8, 40), (0.5, 100), (0.9, -1)])
@pytest.mark.parametrize("seed", range(2))
def test_a_load_that_takes_the_operating_point_outside_is_steered_against(pole, start, seed):
    true, result = heater(seed, start + 400, lambda t: 18 * (t > start), pole=pole)
    assert np.mean(true[-150:] > UPPER + 0.5) < 0.05
    assert true.max() < 66
    assert result.unsafe[start + 1 :].any()


def test_a_chance_effect_does_not_end_the_search_of_an_input_that_cannot_turn():
    """A cold tank whose heater is off. In one start of thirty, heat seems at first to cool it."""
    limits, strategy = dopt.ResponseLimits(3, 4), dopt.LookAhead(goal=dopt.StepResponse(40))
    runs = [tuned(strategy, seed, domain=dopt.Box(0, 1), limits=limits) for seed in range(150)]
    ends = [run.run(Lag(seed, gain=3), 350).responses[-20:] for seed, run in enumerate(runs)]
    assert np.sum(np.mean(ends, axis=(1, 2)) < 3) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_an_input_that_can_only_push_further_out_comes_to_rest(seed):
    limits, plant = dopt.ResponseLimits(3, 4), Lag(seed, gain=-3)
    result = tuned(dopt.RandomSwitching(5), seed, domain=dopt.Box(0, 1), limits=limits).run(
        plant, 400
    )
    assert min(plant.clean) > -0.6
    assert not result.inputs[-100:].any()


@pytest.mark.parametrize("quantum", [1, 2, 4])
def test_a_coarse_sensor_that_has_not_moved_yet_is_not_frozen(quantum):
    true, result = heater(0, 450, lambda t: 1, lambda t, r: quantum * round(r / quantum))
    assert "frozen" not in result.summary()
    assert np.ptp(true[-150:]) > 5
    assert true.max() < UPPER + quantum


def test_a_noisy_reading_at_a_new_level_is_believed_within_thirty_steps():
    for start in 5, 60, 300:
        _, result = heater(0, start + 120, lambda t: 0, lambda t, r, s=start: r + 7 * (t >= s))
        assert not result.set_aside[start + 30 :].any()


@pytest.mark.parametrize("seed", range(12))
def test_a_guarded_stimulus_is_a_row_of_its_library_to_the_last_bit(seed):
    rng = np.random.default_rng(0)
    domain = dopt.Candidates(rng.normal(size=(700, 3)) / 2)
    experiment = dopt.Experiment(
        dopt.Model(2, 3, unit_lags=2, input_lags=2, intercept=True),
        domain,
        dopt.LookAhead(4, budget=8),
        limits=dopt.ResponseLimits([-np.inf, -0.9], [0.5, 0.9], start=0.3),
        seed=seed,
    )
    result = experiment.run(lambda u: np.tanh(u[:2] ** 3 + 0.2 * rng.normal(size=2)), 80)
    assert (result.inputs[:, None] == domain.rows).all(2).any(1).all()
    assert_inside(domain, result.inputs)


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("limits", [None, dopt.ResponseLimits(-9, 9)])
def test_a_reading_without_features_costs_its_rows_and_refuses_no_later_one(lag, limits):
    root = dopt.Features(lambda r, u: np.sqrt(r[..., lag, :1]), ["root"])
    model = dopt.Model(1, 1, unit_lags=2, features=root)
    experiment = dopt.Experiment(model, dopt.Box(0, 1), limits=limits, seed=0)
    with np.errstate(invalid="ignore"):
        for level in 1, 2, 1.5, 1.2, -0.01, 1, 1.1, 1.3, 1:
            experiment.ask()
            experiment.tell([level])
    assert np.flatnonzero(~experiment.result().used).tolist() == [0, 1, 5 + lag]


def test_a_block_that_is_planned_under_feedback_outlives_a_file(tmp_path):
    model = dopt.Model(1, 1, unit_lags=4, input_lags=4)
    first = tuned(dopt.LookAhead(goal=dopt.FrequencyBand(0.005, 0.1)), model=model, feedback=True)
    asked, plant, responses, delivered = first.plan(40), Lag(offset=0), [np.zeros(1)], []
    first.save(tmp_path / "run.npz")
    second = dopt.Experiment.load(tmp_path / "run.npz")
    for u in asked:
        delivered.append(u - 0.5 * responses[-1])
        responses.append(plant(delivered[-1]))
    for experiment in first, second:
        experiment.tell_block(responses[1:], delivered)
    assert state_of(first) == state_of(second)
    np.testing.assert_array_equal(first.plan(40), second.plan(40))


@pytest.mark.parametrize(
    "start", [lambda e: e.ask(), lambda e: e.plan(2), lambda e: e.run(lambda u: [0.0], 2)]
)
def test_a_first_move_that_may_break_the_slew_limit_is_warned_of(start):
    far = dopt.Box([40, -1], [60, 1], max_step=1)
    with pytest.warns(UserWarning, match="first move of u0 may exceed max_step"):
        start(dopt.Experiment(dopt.Model(1, 2), far))
    told = dopt.Experiment(dopt.Model(1, 2), far)
    told.tell([0], [50, 0])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*max_step")
        assert abs(told.ask() - [50, 0]).max() <= 1
        start(dopt.Experiment(dopt.Model(1, 2), BOX))
        start(dopt.Experiment(dopt.Model(1, 2), dopt.Box([0.5, 7], [2, 7], max_step=1)))
