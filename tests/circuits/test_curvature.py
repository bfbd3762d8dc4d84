"""Circuits that are not linear: design gives way to chance, and edges allow for it."""

import pickle
import re

import numpy as np
import pytest

import dopt
from bench.systems.small_circuits import between, circuit, lit, own_lights

CELLS = 20
BOX = dopt.Box(-1, 1)
MODEL = dopt.Model(CELLS, CELLS, intercept=True)


class Gated:
    """A light's effect grows with its cell's own activity, by the factor `gate`."""

    def __init__(self, gate, seed=0, noise=0.3, offset=0):
        self.F, self.r = circuit(seed, CELLS).F[0], np.zeros(CELLS)
        self.gate, self.noise, self.offset = gate, noise, offset
        self.rng = np.random.default_rng(seed)

    def __call__(self, u):
        drive = self.F @ self.r + u * (1 + self.gate * np.tanh(self.r))
        self.r = drive + self.noise * self.rng.normal(size=CELLS)
        return self.r + self.offset


def experiment_with(strategy, domain=BOX):
    return dopt.Experiment(MODEL, domain, strategy, prior=own_lights(CELLS), seed=0)


def corners(rig, steps):
    u = np.random.default_rng(1).choice([-1.0, 1.0], (steps, CELLS))
    return u, np.array([rig(row) for row in u])


def share_held(inputs):
    return np.mean(inputs[1:] * inputs[:-1] > 0)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_the_summary_gives_the_share_that_least_squares_finds(offset):
    u, r = corners(Gated(0.2, offset=offset), 2000)
    result = dopt.fit(MODEL, u, r, prior=own_lights(CELLS))
    shares = []
    for a, b, y in zip(((r[:-1] - offset) @ result.F[0].T).T, u[1:].T, r[1:].T, strict=True):
        x = np.column_stack([np.ones_like(a), a, b, a * a, a * b])
        linear, curved = (np.linalg.lstsq(x[:, :n], y, rcond=None)[1][0] for n in (3, 5))
        shares.append(1 - curved / linear)
    said = re.search(r"curvature\s+explains\s+([\d.]+)%", result.summary())
    assert float(said[1]) / 100 == pytest.approx(np.mean(shares), abs=0.03)
    assert np.mean(shares) > 0.1


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead()])
def test_design_gives_way_to_chance_only_where_the_circuit_is_curved(strategy):
    straight, curved = (experiment_with(strategy).run(Gated(gate), 400) for gate in (0, 0.6))
    assert share_held(straight.inputs[200:]) > 0.55
    assert "curvature" not in straight.summary()
    assert share_held(curved.inputs[200:]) == pytest.approx(0.5, abs=0.03)
    assert re.search(r"100%\s+of\s+the\s+stimuli", curved.summary())


def test_a_goal_is_pursued_all_the_same():
    result = experiment_with(dopt.LookAhead(goal=dopt.StepResponse(10))).run(Gated(0.6), 200)
    assert share_held(result.inputs[150:]) > 0.6


def test_a_long_block_stays_random_though_imagined_steps_fit():
    (experiment := experiment_with(dopt.Infomax())).run(Gated(0.4), 200)
    assert share_held(experiment.plan(2000)[-300:]) == pytest.approx(0.5, abs=0.03)


def test_the_random_stimuli_keep_to_the_domain_and_resume_exactly():
    experiment, rig = experiment_with(dopt.LookAhead(), dopt.Box(-1, 1, max_step=1.5)), Gated(0.6)
    assert "curvature" in experiment.run(rig, 200).summary()
    resumed = pickle.loads(pickle.dumps((experiment, rig)))
    ours, theirs = (loop.run(plant, 30).inputs for loop, plant in ((experiment, rig), resumed))
    assert np.array_equal(ours, theirs)
    assert np.abs(np.diff(ours, axis=0)).max() <= 1.5


def test_artefacts_are_not_taken_for_curvature():
    u, r = lit(network := circuit(0), 600)
    r[[300, 450]] += 8 * np.random.default_rng(0).normal(size=(2, 30))
    assert "curvature" not in dopt.fit(network.model, u, r, prior=own_lights()).summary()


@pytest.mark.parametrize(
    ("prior", "missing"), [(None, 0), (own_lights(CELLS), 0), (own_lights(CELLS), 0.02)]
)
def test_a_cell_s_own_curvature_hides_no_edges(prior, missing):
    u, r = corners(rig := Gated(0.9, noise=0.05), 200)
    r[np.random.default_rng(2).random(r.shape) < missing] = np.nan
    calls = between(dopt.fit(MODEL, u, r, prior=prior).edges().F)
    truth = between(rig.F) != 0
    assert calls[truth].mean() > 0.95
    assert truth[calls].mean() > 0.9


@pytest.mark.parametrize("prior", [None, own_lights(CELLS)])
def test_without_an_intercept_the_curvature_s_mean_makes_no_edges(prior):
    rig = Gated(0.6, noise=0.1)
    rig.F = 0.4 * np.eye(CELLS)
    u = np.random.default_rng(0).choice([0.0, 1.0], (600, CELLS))
    r = np.array([rig(row) for row in u])
    assert dopt.fit(dopt.Model(CELLS, CELLS), u, r, prior=prior).edges().F.mean() < 0.03


@pytest.mark.parametrize(("bias", "gain"), [(-3, 1), (-4, 3), (-5, 5)])
def test_rare_spikes_are_not_taken_for_curvature(bias, gain):
    model = dopt.Model(10, 10, intercept=True, nonlinearity="exp", likelihood="poisson")
    network = dopt.Network(model, np.zeros((10, 10)), gain * np.eye(10), bias=bias, seed=0)
    experiment = dopt.Experiment(model, BOX, seed=0)
    for _ in range(5):
        assert "curvature" not in experiment.run(network, 100).summary()


def test_counts_that_level_off_are_curved():
    model = dopt.Model(10, 10, intercept=True, nonlinearity="exp", likelihood="poisson")
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, (500, 10))
    counts = rng.poisson(np.minimum(np.exp(1 + 3 * u), 5))
    assert "curvature" in dopt.fit(model, u, counts, prior=own_lights(10)).summary()
