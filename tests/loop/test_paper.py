"""The claims of Póczos and Lőrincz."""

import numpy as np
import pytest
from helpers import BOX

import dopt


@pytest.fixture(scope="module")
def study():
    model = dopt.Model(8, 8, nonlinearity="tanh")
    strategies = {
        "infomax": dopt.Infomax(),
        "noise": dopt.NoiseInfomax(),
        "tau-infomax": dopt.TauInfomax(100),
        "tau-zero": dopt.TauZero(100),
        "zero": dopt.Zero(),
        "uniform": dopt.Uniform(),
        "vertex": dopt.RandomVertex(),
    }
    study = dopt.compare(lambda s: dopt.Network.random(model, seed=s), BOX, strategies, 400, seed=0)
    weight = {name: errors[:, -1].mean() for name, errors in study.weight_error.items()}
    return weight, {name: errors[:, 300:].mean() for name, errors in study.noise_error.items()}


def test_infomax_beats_uniform_stimuli_for_the_weights(study):
    assert study[0]["infomax"] < 0.7 * study[0]["uniform"]


def test_the_tau_strategies_are_best_for_the_noise_and_close_to_each_other(study):
    noise = dict(study[1])
    tau = noise.pop("tau-infomax"), noise.pop("tau-zero")
    assert max(tau) < 0.5 * min(noise.values())
    assert tau[0] == pytest.approx(tau[1], rel=0.2)


def test_each_greedy_rule_is_poor_at_the_other_s_task(study):
    weight, noise = study
    assert weight["noise"] > 10 * weight["infomax"]
    assert noise["infomax"] > 1.5 * noise["noise"]


@pytest.mark.parametrize(("d", "c"), [(40, 10), (10, 40)])
def test_uniform_stimuli_leave_about_twice_the_error_in_the_journal_s_setting(d, c):
    def network(seed):
        rng = np.random.default_rng(seed)
        F = 0.9 * np.linalg.qr(rng.normal(size=(d, d)))[0]
        return dopt.Network(dopt.Model(d, c), F, rng.normal(size=(d, c)), rng.uniform(0, 1, d))

    strategies = {"infomax": dopt.Infomax(budget=20_000), "uniform": dopt.Uniform()}
    study = dopt.compare(network, dopt.Box(-50, 50), strategies, 250, runs=10, seed=0)
    squared_ratio = study.band("uniform")[1][-1] / study.band("infomax")[1][-1]
    assert 1.6 < np.sqrt(squared_ratio) < 2.5
