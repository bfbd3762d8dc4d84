"""Identifying a plant while a controller holds it."""

import numpy as np
import pytest
from helpers import BOX, assert_close, assert_inside, assert_resumes_exactly, state_of, tuned

import dopt

BAND = dopt.LookAhead(goal=dopt.FrequencyBand(0.005, 0.1))
MODEL = dopt.Model(1, 1, unit_lags=3, input_lags=3)


class Held:
    """r[t] = 1.1 r[t-1] + 0.5 u[t - delay] + noise, under a PI controller."""

    def __init__(self, seed=0, delay=0, noise=0.02):
        self.rng, self.delay, self.noise = np.random.default_rng(seed), delay, noise
        self.u, self.r, self.asked = [0.0], [0.0], []

    def respond(self):
        self.r.append(1.1 * self.r[-1] + 0.5 * self.u[-1] + self.noise * self.rng.normal())

    def __call__(self, asked):
        self.asked.append(asked)
        if self.delay:
            self.respond()
        self.u.append(asked[0] - 1.2 * self.r[-1] - 0.15 * sum(self.r))
        if not self.delay:
            self.respond()
        return self.r[-1:], self.u[-1:]


def model_with(delay):
    return dopt.Model(1, 1, unit_lags=3, input_lags=3, input_delay=delay)


@pytest.mark.parametrize(
    "strategy",
    [BAND, dopt.LookAhead(goal=dopt.StepResponse(20)), dopt.Infomax()],
    ids=["band", "step", "infomax"],
)
def test_the_result_is_the_unstable_open_loop_plant(strategy):
    result = tuned(strategy, model=MODEL, feedback=True).run(Held(), 400)
    truth = 0.5 * np.cumsum(1.1 ** np.arange(10))
    assert_close(result.step_response(10).mean[:, 0, 0], truth, 0.06)
    assert result.to_control(order=1).poles()[0] == pytest.approx(1.1, abs=0.01)


@pytest.mark.parametrize("delay", [0, 1])
def test_the_planner_foresees_the_controller_exactly(delay):
    """Without noise, the stimuli of a planned block are then those that the loop goes on to ask."""
    plant, model = Held(delay=delay, noise=1e-9), model_with(delay)
    experiment = dopt.Experiment(
        model, BOX, dopt.Infomax(), feedback=True, seed=0, prior=model.prior(precision=1e-6)
    )
    with pytest.warns(UserWarning, match="outweighs"):
        experiment.run(plant, 80)
    planned = experiment.plan(12)
    for _ in planned:
        experiment.tell(*plant(experiment.ask()))
    assert_close(np.array(plant.asked[80:]), planned)


def test_the_domain_bounds_the_excitation_and_not_the_sum():
    plant, domain = Held(), dopt.Box(-0.01, 0.01, max_step=0.004)
    result = tuned(BAND, model=MODEL, domain=domain, feedback=True).run(plant, 100)
    assert_inside(domain, np.array(plant.asked))
    assert abs(result.inputs).max() > 0.03


def test_planning_through_the_controller_beats_ignoring_it():
    def error(feedback):
        errors = []
        for seed in range(4):
            experiment, plant = tuned(BAND, seed, MODEL, feedback=feedback), Held(seed)
            for _ in range(300):
                experiment.tell(*plant(experiment.ask()))
            errors.append(experiment.expected_error)
        return np.mean(errors)

    assert error(True) < 0.8 * error(False)


def test_limits_hold_in_closed_loop():
    limits = dopt.ResponseLimits(-0.3, 0.3)
    result = tuned(BAND, model=MODEL, feedback=True, limits=limits).run(Held(), 500)
    assert np.mean(abs(result.responses) > 0.3) <= 0.01
    assert abs(result.responses).max() > 0.2


def test_a_file_resumes_exactly(tmp_path):
    experiment, plant = tuned(BAND, model=model_with(1), feedback=True), Held(delay=1)
    experiment.run(plant, 8)
    assert_resumes_exactly(experiment, plant, 14, tmp_path / "run.npz")


def test_the_delivered_stimulus_is_required():
    experiment = tuned(BAND, model=MODEL, feedback=True)
    experiment.ask()
    before = state_of(experiment)
    with pytest.raises(ValueError, match="stimulus must be passed"):
        experiment.tell([0.0])
    with pytest.raises(TypeError, match="must return the tuple"):
        experiment.run(lambda u: u, 1)
    with pytest.raises(ValueError, match="stimulus"):
        experiment.tell([0.0], [np.nan])
    assert state_of(experiment) == before


def test_an_input_that_the_controller_leaves_alone_does_not_look_saturated():
    plant = Held()

    def rig(asked):
        response, delivered = plant(asked)
        return response, [*delivered, asked[1]]

    model = dopt.Model(1, 2, unit_lags=3, input_lags=3)
    experiment = tuned(dopt.RandomVertex(), model=model, feedback=True)
    experiment.run(rig, 100)
    assert experiment.__getstate__()[1]["controller.posterior.rows"] == 97


def test_blocks_keep_the_slew_limit_and_teach_the_controller():
    plant, domain = Held(), dopt.Box(-1, 1, max_step=0.1)
    experiment = tuned(BAND, model=MODEL, domain=domain, feedback=True)
    for _ in range(6):
        responses, delivered = zip(*map(plant, experiment.plan(15)), strict=True)
        experiment.tell_block(responses, delivered)
    assert_inside(domain, np.array(plant.asked))
    assert experiment.__getstate__()[1]["controller.posterior.rows"] == 87
