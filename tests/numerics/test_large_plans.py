"""The planner on models that are too large for a copy of P."""

import numpy as np
import pytest

import dopt

MODEL = dopt.Model(70, 70, input_delay=1)
LIGHTS = dopt.Sparse(1, 7)


def circuit():
    return dopt.Network(MODEL, 0.3 * np.eye(70), np.eye(70), 0.3**2, seed=0)


@pytest.mark.parametrize("budget", [8, 72])
def test_a_saved_experiment_continues_exactly(budget, tmp_path):
    network = circuit()
    experiment = dopt.Experiment(MODEL, LIGHTS, dopt.LookAhead(budget=budget), seed=0)
    experiment.run(network, 13)
    experiment.save(tmp_path / "half.npz")
    loaded = dopt.Experiment.load(tmp_path / "half.npz")
    for _ in range(12):
        u = experiment.ask()
        assert (loaded.ask() == u).all()
        r = network(u)
        experiment.tell(r)
        loaded.tell(r)


def test_one_pass_a_step_beats_random_lights():
    def doubt(strategy):
        result = dopt.Experiment(MODEL, LIGHTS, strategy, seed=0).run(circuit(), 400)
        return np.trace(result.posterior.inverse_precision)

    assert doubt(dopt.LookAhead(budget=8)) < 0.9 * doubt(dopt.RandomVertex())
