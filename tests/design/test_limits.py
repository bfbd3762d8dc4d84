"""The guard that keeps responses within limits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, DOMAINS, Shaken, assert_inside, assert_resumes_exactly, tuned
from matplotlib import pyplot
from scipy.signal import lfilter

import dopt
from bench.systems.lags import LONG, Lag

LIMITS = dopt.ResponseLimits(1.4, 2.6)
DESIGNED = dopt.LookAhead(goal=dopt.StepResponse(40))


class Flat:
    """A user's own strategy that asks for the same all the time."""

    def __init__(self, level):
        self.level = level

    def choose(self, context):
        return [self.level]


@pytest.mark.parametrize("gain", [2, 200])
@pytest.mark.parametrize(
    "strategy",
    [DESIGNED, dopt.Infomax(), dopt.RandomSwitching(15), Shaken()],
    ids=lambda s: type(s).__name__,
)
def test_every_strategy_is_kept_inside_and_still_learns(strategy, gain):
    plant = Lag(gain=gain, dead=5)
    result = tuned(strategy, limits=LIMITS).run(plant, 600)
    assert np.mean(abs(result.responses - 2) > 0.6) <= 0.01
    assert 0.2 < np.max(np.abs(plant.clean)) < 0.72
    assert result.step_response(40).mean[-1, 0, 0] == pytest.approx(gain, rel=0.25)


def test_a_diffuse_prior_is_guarded_too():
    plant = Lag(gain=100, dead=5)
    dopt.Experiment(LONG, BOX, dopt.RandomSwitching(15), limits=LIMITS, seed=0).run(plant, 500)
    assert 0.3 < np.max(np.abs(plant.clean)) < 0.72


@pytest.mark.parametrize("risk", [0.2, 0.02])
def test_the_margin_is_what_the_risk_needs_and_not_much_more(risk):
    model = dopt.Model(1, 1)
    network = dopt.Network(model, [[0.5]], [[2.0]], 0.1**2, seed=0)
    limits = dopt.ResponseLimits(upper=1, risk=risk)
    result = dopt.Experiment(model, BOX, Flat(1), limits=limits).run(network, 4000)
    assert risk / 8 < np.mean(result.responses > 1) <= risk
    assert result.changed.all()
    assert not result.unsafe.any()


def test_a_safe_stimulus_is_left_alone():
    limits = dopt.ResponseLimits(-10, None, start=1)
    free, guarded = (
        tuned(dopt.RandomSwitching(6), limits=one).run(Lag(), 200) for one in (None, limits)
    )
    np.testing.assert_array_equal(guarded.inputs[60:], free.inputs[60:])
    assert not free.changed.any()
    np.testing.assert_array_equal(guarded.changed, (guarded.inputs != free.inputs)[:, 0])


def test_only_the_channel_that_matters_is_changed():
    model = dopt.Model(1, 2)
    network = dopt.Network(model, [[0.5]], [[2.0, 0.0]], 0.02**2, seed=0)
    guarded, free = (
        dopt.Experiment(model, BOX, dopt.RandomVertex(), limits=limits, seed=0).run(network, 400)
        for limits in (dopt.ResponseLimits(-1, 1, start=0.1), None)
    )
    changes = abs(guarded.inputs - free.inputs)[200:].mean(axis=0)
    assert changes[1] < 0.01 < 0.2 < changes[0]


def test_the_first_stimuli_are_gentle_and_near_the_middle_of_a_range_without_zero():
    experiment = tuned(dopt.Infomax(), domain=dopt.Box(295, 305), limits=LIMITS)
    assert abs(experiment.plan(100) - 300).max() == pytest.approx(0.005)


def test_a_disturbance_is_fought_with_all_there_is_and_reported():
    plant, experiment = Lag(dead=0), tuned(dopt.RandomSwitching(6), limits=LIMITS)
    experiment.run(plant, 400)
    plant.clean[-1] += 6
    with pytest.warns(UserWarning, match="No stimulus was safe: r0"):
        result = experiment.run(plant, 30)
    assert result.unsafe[400:].any()
    assert not result.unsafe[:400].any()
    assert result.inputs[402:406].max() < -0.9
    assert abs(result.responses[-5:] - 2).max() < 0.65
    assert "No stimulus was safe" in result.summary()


def test_a_plant_that_starts_outside_is_named_and_brought_in():
    experiment = tuned(
        DESIGNED, domain=dopt.Box(0, 1), limits=dopt.ResponseLimits(3, 4), unit_names=["tank"]
    )
    with pytest.warns(
        UserWarning, match="starts outside its limits, in tank|No stimulus was safe"
    ) as caught:
        result = experiment.run(Lag(gain=3), 500)
    assert "starts outside" in str(caught[0].message)
    assert np.mean(abs(result.responses[250:] - 3.5) > 0.5) <= 0.01


def test_limits_tighter_than_the_noise_are_named():
    with pytest.warns(UserWarning, match="tighter than its noise|No stimulus was safe") as caught:
        tuned(DESIGNED, limits=dopt.ResponseLimits(1.92, 2.08)).run(Lag(), 150)
    assert any("r0 are tighter" in str(one.message) for one in caught)


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_guarded_stimulus_leaves_its_domain(domain):
    model = dopt.Model(2, 3, unit_lags=2, input_delay=1, nonlinearity="tanh")
    for strategy in dopt.LookAhead(), dopt.Uniform():
        limits = dopt.ResponseLimits([-np.inf, -0.5], [0.5, 7], start=0.1)
        experiment = tuned(strategy, model=model, domain=domain, limits=limits)
        result = experiment.run(dopt.Network.random(model, seed=0), 120)
        assert_inside(domain, result.inputs)
        assert result.changed.any()


def test_limits_align_by_name_and_work_in_a_study():
    limits = dopt.ResponseLimits(upper=pd.Series({"b": 50.0, "a": 1.0}))
    model = dopt.Model(2, 1)
    network = dopt.Network(model, np.zeros((2, 2)), [[3.0], [3.0]], 1e-4, seed=0)
    experiment = dopt.Experiment(
        model, BOX, dopt.RandomVertex(), limits=limits, unit_names=["a", "b"], seed=0
    )
    assert 0.9 < experiment.run(network, 300).responses.max() < 1.02
    free, held = (
        dopt.compare(network, BOX, {"random": dopt.Uniform()}, 30, runs=3, limits=one, seed=0).band(
            "random"
        )[1]
        for one in (None, dopt.ResponseLimits(-1, 1))
    )
    assert free[-1] < held[-1]


def test_files_keep_the_guard_and_its_record(tmp_path):
    experiment, plant = tuned(DESIGNED, limits=LIMITS, record=100), Lag()
    experiment.run(plant, 150)
    assert_resumes_exactly(experiment, plant, 12, tmp_path / "run.npz")
    experiment.save(tmp_path / "run.npz")
    result = dopt.Experiment.load(tmp_path / "run.npz").result()
    result.save(tmp_path / "result.npz")
    loaded = dopt.Result.load(tmp_path / "result.npz")
    np.testing.assert_array_equal(loaded.changed, experiment.result().changed)
    assert "Limits: of 100 recorded steps" in loaded.summary()
    levels = {line.get_ydata()[0] for line in dopt.plots.traces(loaded)[1].lines}
    assert {1.4, 2.6} <= levels
    pyplot.close("all")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dopt.ResponseLimits(2, 1), "lower must be below upper"),
        (lambda: dopt.ResponseLimits(np.nan, 1), "lower must be"),
        (lambda: dopt.ResponseLimits(), "no limit at all"),
        (lambda: dopt.ResponseLimits(0, 1, risk=0), "risk must be"),
        (lambda: dopt.ResponseLimits(0, 1, start=2), "start must be"),
        (lambda: tuned(DESIGNED, limits=(0, 1)), "limits must be"),
        (lambda: tuned(DESIGNED, limits=dopt.ResponseLimits([0, 0], 1)), "the limits' lower"),
        (
            lambda: tuned(DESIGNED, model=dopt.Model(1, 1, nonlinearity="tanh"), limits=LIMITS),
            "leave room",
        ),
    ],
)
def test_bad_limits_are_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("upset", ["dropouts", "pauses", "trials from rest"])
def test_gaps_and_new_trials_do_not_blind_the_guard(upset):
    plant, experiment = Lag(gain=6), tuned(dopt.RandomSwitching(15), limits=LIMITS)
    for step in range(700):
        response = plant(experiment.ask())
        experiment.tell(response * np.nan if upset == "dropouts" and step % 37 == 36 else response)
        if upset != "dropouts" and step % 50 == 49:
            experiment.new_trial()
            if upset == "trials from rest":
                plant.clean.append(0.0)
                plant.inputs += [0.0] * 2
    assert 0.3 < np.max(np.abs(plant.clean)) < 0.66


def test_the_stimuli_fade_while_a_limited_sensor_is_dead():
    plant, experiment = Lag(gain=6), tuned(DESIGNED, limits=LIMITS)
    experiment.run(plant, 30)
    with pytest.warns(UserWarning, match="cannot be watched|No response") as caught:
        result = experiment.run(lambda u: plant(u) * np.nan, 300)
    assert any("r0 cannot be watched" in str(one.message) for one in caught)
    assert abs(result.inputs).max() < 0.01


def test_a_dead_time_is_guarded_however_long_if_the_lags_reach_it():
    plant, model = Lag(pole=0.5, dead=55, gain=5), dopt.Model(1, 1, unit_lags=2, input_lags=60)
    plant.offset = 0
    tuned(dopt.RandomSwitching(10), model=model, limits=dopt.ResponseLimits(-0.6, 0.6)).run(
        plant, 1200
    )
    assert 0.3 < np.max(np.abs(plant.clean)) < 0.72


def test_a_slew_limit_starts_from_the_middle_of_a_range_without_zero():
    experiment = tuned(dopt.Infomax(), domain=dopt.Box(295, 305, max_step=0.5), limits=LIMITS)
    assert abs(experiment.plan(20) - 300).max() < 0.01


def test_a_plant_that_rests_within_its_noise_of_a_limit_is_steered_away():
    experiment = tuned(DESIGNED, limits=dopt.ResponseLimits(upper=2.2))
    with pytest.warns(UserWarning, match="tighter than its noise|No stimulus was safe"):
        result = experiment.run(Lag(noise=0.2), 800)
    assert np.mean(result.responses[300:] > 2.2) <= 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("deviations", [0.5, 1, 3])
def test_a_sensor_that_is_noisy_from_the_start_is_believed(deviations):
    """Its first reading may lie so near the limit that all others seem to leap."""
    limits, set_aside = dopt.ResponseLimits(upper=2 + 0.2 * deviations), []
    for seed in range(30):
        result = tuned(DESIGNED, seed, limits=limits).run(Lag(seed, noise=0.2), 80)
        set_aside.append(np.count_nonzero(result.set_aside[25:]))
    assert max(set_aside) <= 8
    assert np.mean(set_aside) < 1


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "told"])
@pytest.mark.parametrize("strategy", [DESIGNED, dopt.RandomSwitching(15)], ids=["designed", "gbn"])
def test_a_running_plant_is_started_from_its_operating_point_and_falls_back_to_it(strategy, stated):
    plant, limits = (
        Lag(gain=0.1),
        dopt.ResponseLimits(1.4, 2.6, operating_point=30 * stated or None),
    )
    experiment = tuned(strategy, domain=dopt.Box(20, 80, max_step=10), limits=limits)
    for _ in range(0 if stated else 200):  # long enough to open a ramp that counted these steps
        experiment.tell(plant([0.0]), stimulus=[30.0])
    inputs = experiment.run(lambda u: plant(u - 30), 300).inputs[-300:]
    assert abs(inputs[:10] - 30).max() < 0.15
    assert 0.3 < np.max(np.abs(plant.clean)) < 0.72
    with pytest.warns(UserWarning, match="cannot be watched|No response"):
        result = experiment.run(lambda u: [np.nan], 120)
    assert abs(result.inputs[-1] - 30) < 0.1


def test_the_operating_point_is_the_last_stimulus_before_the_first_ask_and_is_saved(tmp_path):
    experiment = tuned(dopt.RandomVertex(), domain=dopt.Box(20, 80), limits=LIMITS)
    experiment.tell_block([[2.0], [2.1], [1.9]], [[60.0], [95.0], [40.0]])
    experiment.save(tmp_path / "run.npz")
    for one in experiment, dopt.Experiment.load(tmp_path / "run.npz"):
        assert one.plan(3) == pytest.approx(40, abs=0.1)
        one.tell([2.05], stimulus=[95.0])
        assert one.ask() == pytest.approx(80, abs=0.1)
        one.tell([2.0], stimulus=[25.0])
        assert one.ask() == pytest.approx(80, abs=0.1)


def test_the_operating_point_is_aligned_with_the_inputs_and_the_limits_with_the_units(tmp_path):
    limits = dopt.ResponseLimits(
        upper=pd.Series({"b": 2.0, "a": 1.0}),
        operating_point=pd.Series({"steam": 0.5, "feed": -0.2, "air": 0.1}),
    )
    names = {"unit_names": ["a", "b"], "input_names": ["air", "steam", "feed"]}
    dopt.Experiment(dopt.Model(2, 3), BOX, limits=limits, **names).save(tmp_path / "run.npz")
    experiment = dopt.Experiment.load(tmp_path / "run.npz")
    assert experiment.ask() == pytest.approx([0.1, 0.5, -0.2], abs=0.002)
    experiment.tell([0.0, 1.5])
    assert "1 recorded steps, 0 were outside" in experiment.result().summary()
    assert pickle.loads(pickle.dumps(limits)) == limits


def test_an_operating_point_that_does_not_fit_is_refused():
    pq = pytest.importorskip("quantities")
    for point, domain, message in [
        (2, BOX, "operating_point must be in the domain, got 2"),
        ([0, 0], BOX, "operating_point must"),
        (np.nan, BOX, "operating_point must be finite"),
        (5 * pq.mV, dopt.Box(0 * pq.V, 10 * pq.V), "operating_point must be in V"),
    ]:
        with pytest.raises(ValueError, match=message):
            tuned(DESIGNED, domain=domain, limits=dopt.ResponseLimits(0, 1, operating_point=point))


def test_the_margin_covers_the_noise_of_a_long_dead_time():
    """The plant is known, and the noise of 61 steps has a deviation that the margin must match."""
    model, pole, noise = dopt.Model(1, 1, input_delay=60), 0.998, 0.08
    network = dopt.Network(model, [[pole]], [[0.1]], noise**2, seed=0)
    inputs = np.random.default_rng(0).normal(size=(5000, 1))
    pilot = dopt.fit(model, inputs, np.array([network(u) for u in inputs])).posterior
    limits = dopt.ResponseLimits(lower=-5, risk=0.002, start=0.1)
    experiment = dopt.Experiment(model, BOX, Flat(-1), prior=pilot, limits=limits)
    network = dopt.Network(model, [[pole]], [[0.1]], noise**2, seed=1)
    responses = experiment.run(network, 2500).responses[800:]
    deviation = noise * np.sqrt(np.sum(pole ** (2 * np.arange(61))))
    assert 2.9 < (responses.mean() + 5) / deviation < 5


@pytest.mark.parametrize("told", ["whole", "in parts", "from a file", "rounded"])
@pytest.mark.filterwarnings("ignore:No stimulus was safe")
def test_a_block_keeps_the_verdicts_that_ask_and_tell_would(told, tmp_path):
    """Without noise to speak of, a twin that is asked step by step does as the plan foresaw."""
    model = dopt.Model(1, 1)
    plant = dopt.Network(model, [[0.97]], [[0.05]], 1e-4**2, seed=0)
    limits = dopt.ResponseLimits(-1, 1, start=0.1)
    experiment = tuned(dopt.RandomSwitching(6), model=model, limits=limits)
    experiment.run(plant, 300)
    while (response := plant([1.0])) < 1.14:  # the operator overrides the guard
        experiment.tell(response, stimulus=[1.0])
    experiment.tell(response, stimulus=[1.0])
    first = experiment.steps
    twin, block = pickle.loads(pickle.dumps(experiment)), experiment.plan(60)
    expected = twin.run(plant, 60)
    np.testing.assert_allclose(expected.inputs[first:], block, atol=0.01)
    if told == "from a file":
        experiment.save(tmp_path / "run.npz")
        experiment = dopt.Experiment.load(tmp_path / "run.npz")
    for rows in np.array_split(np.arange(60), 3 if told == "in parts" else 1):
        played = block[rows].round(2) if told == "rounded" else block[rows]
        experiment.tell_block(expected.responses[first + rows], played)
    result = experiment.result()
    np.testing.assert_array_equal(result.changed, expected.changed)
    np.testing.assert_array_equal(result.unsafe, expected.unsafe)
    assert 0 < result.unsafe[first:].sum() < result.changed[first:].sum() < 60
    assert "No stimulus was safe" in result.summary()


def test_a_plan_that_is_not_played_leaves_no_verdicts():
    plant, experiment = Lag(), tuned(dopt.RandomVertex(), limits=LIMITS)
    experiment.run(plant, 20)
    experiment.plan(5)
    other = np.full((5, 1), 0.2)
    experiment.tell_block([plant(u) for u in other], other)
    assert not experiment.result().changed[20:].any()


@pytest.mark.filterwarnings("ignore:No stimulus was safe")
def test_a_plant_with_an_inverse_response_is_not_turned_so_hard_that_it_leaves():
    """Noise takes it to its limit, and every cut of the stimulus first lifts it further."""
    model = dopt.Model(1, 1, input_lags=2)
    state, last, seen = 0.0, 0.0, []
    rng = np.random.default_rng(0)

    def plant(u):
        nonlocal state, last
        state, last = 0.97 * state - 0.1 * u[0] + 0.16 * last + 0.02 * rng.normal(), u[0]
        seen.append(state)
        return [state]

    inputs = rng.normal(size=(500, 1))
    pilot = dopt.fit(model, inputs, np.array([plant(u) for u in inputs])).posterior
    state = last = 0.0
    limits = dopt.ResponseLimits(upper=1, start=0.1)
    dopt.Experiment(model, BOX, Flat(1), prior=pilot, limits=limits).run(plant, 1500)
    assert 0.9 < max(seen[500:]) < 1.05


@pytest.mark.filterwarnings("ignore:No stimulus was safe")
def test_the_gentle_start_does_not_hide_behind_the_zero_of_an_inverse_response():
    """This plant gives no response to a stimulus that doubles smoothly every 16 steps."""
    numerator = np.array([0, -1, 2 ** (1 / 16)])
    denominator = np.poly([0.95, 0.8])
    numerator *= 2 * denominator.sum() / numerator.sum()
    peaks = []
    for seed in range(5):
        rng, inputs = np.random.default_rng(seed), []

        def plant(u, rng=rng, inputs=inputs):
            inputs.append(u[0])
            return 2 + lfilter(numerator, denominator, inputs)[-1:] + 0.03 * rng.normal()

        tuned(DESIGNED, seed, limits=LIMITS).run(plant, 400)
        peaks.append(abs(lfilter(numerator, denominator, inputs)).max())
    assert 0.3 < np.median(peaks) < 0.72


@pytest.mark.filterwarnings("ignore:No stimulus was safe")
def test_a_distant_violation_that_cannot_be_avoided_is_not_eased_by_one_now():
    """The second unit grows whatever comes, and takes the first outside after some 55 steps. Full
    power would slow that a little, but takes the first outside at once."""
    F, B = np.array([[0.5, 1], [0, 1.05]]), np.array([1, -0.002])
    model, rng = dopt.Model(2, 1, input_lags=24), np.random.default_rng(0)

    def plant_from(state):
        def step(u):
            state[:] = F @ state + B * u[0] + 1e-4 * rng.normal(size=2)
            return state.copy()

        return step

    trials = [rng.normal(size=(60, 1)) for _ in range(20)]
    responses = [np.array([*map(plant_from(rng.normal(size=2)), u)]) for u in trials]
    pilot = dopt.fit_trials(model, zip(trials, responses, strict=True)).posterior
    limits = dopt.ResponseLimits(upper=[1, np.inf], start=1)
    experiment = dopt.Experiment(model, BOX, Flat(1), prior=pilot, limits=limits)
    plant = plant_from(np.array([0, 0.03]))
    for _ in range(25):
        experiment.tell(plant([0.0]), stimulus=[0.0])
    assert 0.5 < experiment.run(plant, 25).responses[:, 0].max() < 1.01


def test_noise_does_not_hold_back_the_start_of_a_network_that_shows_its_whole_state():
    network = dopt.Network(dopt.Model(10, 10), 0.3 * np.eye(10), np.eye(10), 0.3**2, seed=0)
    limits = dopt.ResponseLimits(-3, 3)
    experiment = dopt.Experiment(network.model, dopt.Box(0, 3), limits=limits, seed=0)
    assert experiment.run(network, 200).inputs.max() > 0.8
