"""The guard on plants that are not linear, under models with features."""

import numpy as np
import pytest
from helpers import BOX, DOMAINS, assert_inside, assert_resumes_exactly, tuned

import dopt
from bench.systems.lags import Lag

pytestmark = pytest.mark.filterwarnings("ignore:No stimulus was safe")

SWITCHING = dopt.RandomSwitching(15)
CURVES = {
    "valve": lambda u: 0.45 * (np.exp(1.2 * u) - 1),
    "dead zone": lambda u: 2 * (u - np.clip(u, -0.2, 0.2)),
}
UPPER = dopt.ResponseLimits(upper=2.6)


class Curved(Lag):
    def __init__(self, curve, seed=0):
        super().__init__(seed, gain=1, pole=0.9, noise=0.02)
        self.curve = curve

    def __call__(self, u):
        return super().__call__(self.curve(u))


def lagged(lags, features=None, d=1, c=1):
    features = features or dopt.Polynomial(3)
    return dopt.Model(d, c, unit_lags=lags, input_lags=lags, intercept=True, features=features)


@pytest.mark.parametrize("prior", [dopt.TunedPrior(), None], ids=["tuned", "diffuse"])
@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_a_long_polynomial_keeps_a_curved_plant_inside_and_uses_the_room(curve, prior):
    plants = [Curved(curve, seed) for seed in range(3)]
    responses = [
        dopt.Experiment(lagged(20), BOX, SWITCHING, prior=prior, limits=UPPER, seed=seed)
        .run(plant, 600)
        .responses
        for seed, plant in enumerate(plants)
    ]
    assert np.mean(np.array(responses) > 2.6) <= 0.01
    assert 0.4 < max(max(plant.clean) for plant in plants) < 0.75


def test_own_features_and_a_design_keep_a_valve_inside_and_learn_it():
    opening = dopt.Features(lambda r, u: np.exp(1.2 * u[..., 0]), ["a", "b", "c"])
    strategy = dopt.LookAhead(8, goal=dopt.StepResponse(30), budget=16)
    limits, plant = dopt.ResponseLimits(upper=2.6, start=0.1), Curved(CURVES["valve"])
    result = tuned(strategy, model=lagged(3, opening), limits=limits).run(plant, 250)
    assert np.mean(result.responses > 2.6) <= 0.02
    assert 0.3 < max(plant.clean) < 0.7
    assert result.feature_weights[0, 2] == pytest.approx(0.045, abs=0.03)


def test_the_prior_follows_signals_that_grow_faster_than_it_can_be_searched():
    """In the scales of the first rows it leaves the powers free, and every row seems new."""
    plant, experiment = Curved(CURVES["valve"]), tuned(SWITCHING, model=lagged(20))
    levels = np.random.default_rng(0).uniform(-1, 1, 60).repeat(5)
    for u in levels * np.minimum(1e-3 * 2 ** (np.arange(300) / 20), 1):
        experiment.tell(plant([u] * np.ones(1)), stimulus=[u])
    assert np.median(experiment.result().information_gain[200:]) < 2.5


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_features_that_run_away_or_are_not_defined_never_give_a_bad_stimulus(domain):
    """The root is defined for every reading, but not wherever a forecast may lead."""
    root = dopt.Features(lambda r, u: np.sqrt(r[..., 0, :] + 1.2), ["a", "b"])
    rng = np.random.default_rng(0)
    for features in dopt.Polynomial(5, product_lags=0), root:
        limits = dopt.ResponseLimits([-np.inf, -0.9], [0.5, 0.9], start=0.3)
        model = lagged(2, features, 2, 3)
        experiment = dopt.Experiment(model, domain, dopt.LookAhead(4, budget=8), limits=limits)
        result = experiment.run(lambda u: np.tanh(u[:2] ** 3 + 0.2 * rng.normal(size=2)), 80)
        assert_inside(domain, result.inputs)


def test_a_plant_that_nears_its_limit_without_a_forecast_gets_its_operating_point():
    limits = dopt.ResponseLimits(upper=1, start=1, operating_point=-0.25)
    for reading, rests in (0.4, False), (0.8, True):
        experiment = tuned(dopt.RandomVertex(), model=lagged(20), limits=limits)
        for response in [*np.linspace(0, 0.01, 8), *np.linspace(0.02, reading, 8)]:
            experiment.ask()
            experiment.tell([response])
        assert (experiment.ask()[0] == -0.25) == rests


def test_files_go_on_exactly_while_the_prior_is_rescaled(tmp_path):
    plant = Curved(CURVES["valve"])
    experiment = tuned(SWITCHING, model=lagged(14), limits=UPPER)
    experiment.run(plant, 100)
    phases = set()
    for _ in range(20):
        experiment.run(plant, 1)
        assert_resumes_exactly(experiment, plant, 1, tmp_path / "run.npz")
        with np.load(tmp_path / "run.npz") as saved:
            phases.add(any("tuning.rescaling" in name for name in saved))
    assert phases == {False, True}
