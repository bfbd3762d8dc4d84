"""The guard on a rig whose sensors fail, or whose plant is upset."""

import pickle
import warnings

import numpy as np
import pytest
from helpers import BOX, assert_resumes_exactly, state_of, tuned

import dopt
from bench.systems.lags import LONG, Lag

SWITCHING = dopt.RandomSwitching(15)
DESIGNED = dopt.LookAhead(goal=dopt.StepResponse(40))
BOTH = dopt.ResponseLimits(1.4, 2.6, start=0.02)
UPPER = dopt.ResponseLimits(upper=2.6, start=0.02)
HEATER = dopt.Box(0, 1)
FAILS = 200  # the step at which a sensor does


class Faulty(Lag):
    """A plant whose sensor passes each reading through `fault(step, readings so far)`."""

    def __init__(self, fault, **options):
        super().__init__(**{"noise": 0.01, "dead": 1} | options)
        self.fault, self.readings = fault, []

    def __call__(self, u):
        self.readings.append(super().__call__(u)[0])
        return np.array([self.fault(len(self.readings) - 1, self.readings)])

    @property
    def peak(self):
        """Over the distance to a limit."""
        return np.max(np.abs(self.clean)) / 0.6


def reads(values, first=FAILS):
    return lambda step, y: values[step - first] if 0 <= step - first < len(values) else y[-1]


def coarse(quantum):
    return lambda step, y: round(y[-1] / quantum) * quantum


def freezes(first=FAILS, last=np.inf, quantum=1e-12):
    return lambda step, y: round(y[first if first < step < last else -1] / quantum) * quantum


def heard(experiment, plant, steps):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = experiment.run(plant, steps)
    return result, " ".join(str(one.message) for one in caught)


def gain_of(result):
    return result.step_response(60).mean[-1, 0, 0]


GLITCHES = {
    "full scale": [850.0],
    "error code": [-999.0] * 4,
    "noisy zero": [0.01, -0.01, 0.0, 0.02, -0.02],
    "garbage": [7.0, -3.0, 5.5, 9.0, -6.0, -4.0],
}


@pytest.mark.parametrize("values", GLITCHES.values(), ids=GLITCHES)
@pytest.mark.parametrize(
    ("strategy", "domain", "limits", "prior"),
    [
        (DESIGNED, HEATER, UPPER, dopt.TunedPrior()),
        (SWITCHING, BOX, BOTH, None),
        (dopt.RandomVertex(), HEATER, UPPER, dopt.SparsePrior()),
    ],
    ids=["designed", "two limits", "sparse"],
)
def test_a_glitch_is_neither_learned_nor_obeyed(values, strategy, domain, limits, prior):
    plant = Faulty(reads(values))
    experiment = dopt.Experiment(LONG, domain, strategy, prior=prior, limits=limits, seed=0)
    result, said = heard(experiment, plant, 320)
    glitch = FAILS + np.arange(len(values))
    assert plant.peak < 1.1
    assert np.max(np.abs(plant.clean[-80:])) > 0.3
    assert gain_of(result) == pytest.approx(2, rel=0.1)
    np.testing.assert_array_equal(np.flatnonzero(result.set_aside), glitch)
    np.testing.assert_array_equal(result.responses[glitch, 0], values)
    assert "r0 was implausible" in said
    assert f"r0 was implausible at step{'s' * (len(values) > 1)} {FAILS}" in result.summary()


def test_a_reading_that_is_set_aside_leaves_the_posterior_of_a_missing_one():
    experiment = dopt.Experiment(LONG, BOX, SWITCHING, limits=BOTH, seed=0)
    result, _ = heard(experiment, Faulty(reads([850.0])), 260)
    expected = dopt.fit(
        LONG,
        result.inputs,
        np.where(result.responses > 100, np.nan, result.responses),
        prior=LONG.prior(),
    )
    np.testing.assert_allclose(result.posterior.mean, expected.posterior.mean, atol=1e-6)


@pytest.mark.parametrize("first", [0, 3, 25])
def test_a_glitch_before_anything_is_known_does_no_harm(first):
    plant = Faulty(reads([-999.0], first))
    result, _ = heard(tuned(SWITCHING, limits=dopt.ResponseLimits(1.4, 2.6)), plant, 330)
    assert 0.7 < plant.peak < 1.15
    assert gain_of(result) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_a_high_reading_cuts_the_power_at_once_in_case_it_is_true(seed):
    plant = Faulty(reads([5.0]), seed=seed)
    full = type("Full", (), {"choose": lambda self, context: [1.0]})()
    result, _ = heard(tuned(full, domain=HEATER, limits=UPPER), plant, FAILS + 2)
    assert result.inputs[FAILS - 10 : FAILS].mean() > 0.2
    assert result.inputs[FAILS + 1] == 0


@pytest.mark.parametrize(("kick", "load"), [(1.5, 0), (-1.5, 0), (0, 0.15)])
def test_a_real_upset_is_obeyed_and_learning_goes_on(kick, load):
    plant, experiment = Faulty(reads([]), dead=0), tuned(SWITCHING, limits=BOTH)
    experiment.run(plant, FAILS)
    plant.clean[-1] += kick

    def loaded(u):
        plant.clean[-1] += load
        return plant(u)

    result, said = heard(experiment, loaded, 150)
    assert np.max(np.abs(plant.clean[FAILS + 8 :])) < (0.9 if load else 0.63)
    assert np.max(np.abs(plant.clean[FAILS + 40 :])) < (0.8 if load else 0.63)
    assert result.used[FAILS + 40 :].all()
    assert "implausible" not in said


@pytest.mark.parametrize(("first", "quantum"), [(FAILS, 1e-12), (20, 1e-12), (FAILS, 0.05)])
@pytest.mark.parametrize("strategy", [DESIGNED, SWITCHING], ids=["designed", "switching"])
def test_a_frozen_sensor_is_named_and_the_stimuli_fade(strategy, first, quantum):
    plant = Faulty(freezes(first, quantum=quantum))
    result, said = heard(tuned(strategy, limits=BOTH), plant, first + 130)
    assert plant.peak < 1.15
    assert abs(result.inputs[-10:]).max() < 0.02
    assert "r0 seems frozen" in said
    assert "r0 was frozen at steps" in result.summary()
    assert not result.set_aside[: first - 10].any()


def test_a_sensor_that_never_moves_stops_the_ramp():
    limits = dopt.ResponseLimits(upper=2.6)
    result, said = heard(tuned(SWITCHING, limits=limits), Faulty(freezes(0)), 300)
    assert abs(result.inputs).max() < 0.35
    assert "seems frozen" in said


@pytest.mark.parametrize("quantum", [0.01, 0.05, 0.15])
@pytest.mark.parametrize("strategy", [DESIGNED, SWITCHING], ids=["designed", "switching"])
def test_a_coarse_sensor_that_repeats_is_not_frozen(strategy, quantum):
    plant, limits = Faulty(coarse(quantum)), dopt.ResponseLimits(1.4, 2.6)
    result, said = heard(tuned(strategy, limits=limits), plant, 400)
    assert np.mean(np.diff(result.responses[:, 0]) == 0) > 0.05
    assert "frozen" not in said + result.summary().lower()
    assert result.set_aside.mean() < 0.02
    assert gain_of(result) == pytest.approx(2, rel=0.2)


STRATEGIES = [DESIGNED, dopt.LookAhead(), dopt.Infomax(), SWITCHING, dopt.Uniform()]


@pytest.mark.parametrize(
    ("strategy", "fault"),
    [(one, reads([np.nan] * 120)) for one in STRATEGIES]
    + [(DESIGNED, freezes(last=FAILS + 120)), (DESIGNED, reads([-999.0] * 120))],
)
def test_the_test_resumes_when_the_sensor_is_back(strategy, fault):
    plant = Faulty(fault)
    result, _ = heard(tuned(strategy, domain=HEATER, limits=UPPER), plant, FAILS + 260)
    assert result.inputs[FAILS + 110 : FAILS + 120].max() < 0.01
    assert np.max(plant.clean[FAILS + 120 :]) > 0.4
    assert plant.peak < 1.1
    assert result.used[-100:].all()


def test_only_the_sensor_that_failed_is_named():
    model = dopt.Model(3, 2)
    network = dopt.Network(model, 0.7 * np.eye(3), [[1, 0], [0, 1], [1, 1]], 0.02**2, seed=0)
    limits = dopt.ResponseLimits([-1, -1, -np.inf], [1, 1, np.inf], start=0.05)
    experiment = dopt.Experiment(
        model, BOX, SWITCHING, limits=limits, unit_names=["a", "b", "c"], record=150, seed=0
    )
    states = []

    def rig(u):
        states.append(network(u))
        reading, step = states[-1].copy(), len(states) - 1
        reading[2] = 500 if step == 210 else reading[2]
        reading[1] = states[230][1] if 230 < step < 245 else reading[1]
        return reading

    result, said = heard(experiment, rig, 300)
    assert np.abs(states)[:, :2].max() < 1.1
    assert "of c was implausible" in said
    assert "of b seems frozen" in said
    assert "c was implausible at step 210" in result.summary()
    assert result.set_aside.any(axis=0).tolist() == [False, True, True]


def test_a_glitch_is_caught_through_a_nonlinearity_and_at_the_start_of_a_trial():
    model = dopt.Model(1, 1, nonlinearity="exp", intercept=True)
    network = dopt.Network(model, [[0.2]], [[1.0]], 0.02**2, bias=[0.0], seed=0)
    experiment = tuned(SWITCHING, model=model, limits=dopt.ResponseLimits(upper=2, start=0.05))
    for starts_trial in False, True:
        heard(experiment, network, 100)
        if starts_trial:
            experiment.new_trial()
        network(experiment.ask())
        experiment.tell([900.0])
    result, _ = heard(experiment, network, 20)
    assert np.flatnonzero(result.set_aside).tolist() == [100, 201]


@pytest.mark.parametrize("fault", [reads([850.0] * 3, 62), freezes(61, 70), coarse(0.1)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_files_and_pickles_go_on_exactly_in_the_middle_of_a_fault(fault, tmp_path):
    plant, experiment = Faulty(fault), tuned(SWITCHING, limits=BOTH)
    experiment.run(plant, 60)
    assert_resumes_exactly(experiment, plant, 12, tmp_path / "run.npz")
    result = experiment.result()
    result.save(tmp_path / "result.npz")
    for copy in dopt.Result.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
        np.testing.assert_array_equal(copy.set_aside, result.set_aside)
        np.testing.assert_array_equal(copy.responses, result.responses)
        assert copy.summary() == result.summary()


@pytest.mark.parametrize("response", [[np.inf], [1e200], [1.0, 2.0]])
def test_a_response_that_is_refused_is_not_taken_for_a_glitch(response):
    experiment = tuned(SWITCHING, limits=BOTH)
    experiment.run(Lag(), 50)
    experiment.ask()
    before = state_of(experiment)
    with pytest.raises(ValueError, match="response"):
        experiment.tell(response)
    assert state_of(experiment) == before


def test_a_plant_that_first_answers_a_bold_start_is_believed():
    plant = Faulty(reads([]), pole=0, dead=6, gain=0.5, noise=0.001)
    result, said = heard(
        tuned(SWITCHING, limits=dopt.ResponseLimits(1.4, 2.6, start=1)), plant, 120
    )
    assert "implausible" not in said
    assert gain_of(result) == pytest.approx(0.5, rel=0.05)


def test_a_flow_that_is_exactly_zero_while_its_pump_is_off_does_not_stop_the_test():
    rng, limits = np.random.default_rng(0), dopt.ResponseLimits(upper=0.6, start=0.02)
    experiment = tuned(dopt.RandomSwitching(30), domain=HEATER, limits=limits)
    result, _ = heard(experiment, lambda u: u * (1 + 0.02 * rng.normal()), 600)
    assert result.responses[-200:].max() > 0.4
    assert result.responses.max() < 0.7
