"""Maps of a patched cell's inputs, under likelihood="synaptic"."""

import pickle

import numpy as np
import pytest

import dopt
from bench.systems.patch_rigs import FailingRig, PatchRig, round_robin

LIBRARY, POWERS = round_robin(24, 4, 60, 0), np.arange(24) % 3


def model_of(cells, targets=1, **options):
    options = {"unit_lags": 0, "intercept": True, "likelihood": "synaptic"} | options
    return dopt.Model(targets, cells, **options)


def mapping(cells, targets=1, domain=None, strategy=None, **options):
    return dopt.Experiment(
        model_of(cells, targets),
        domain or dopt.Sparse(1, 10),
        strategy or dopt.Infomax(),
        **{"prior": dopt.SparsePrior(), "seed": 0} | options,
    )


def recorded(rig, trials, seed=0, size=10):
    powers = round_robin(rig.wiring.shape[1], size, trials, seed)
    return powers, np.array([rig(u) for u in powers])


def fitted(powers, charges, prior=None, **options):
    model = model_of(powers.shape[1], charges.shape[1], **options)
    return dopt.fit(model, powers, charges, prior=prior or dopt.SparsePrior())


def said(result):
    return " ".join(result.summary().split())


def test_design_finds_more_than_round_robin_and_both_keep_the_rate():
    found, calls, inputs = np.zeros(2), np.zeros(2), 0
    for seed in range(12):
        rig = PatchRig(seed, candidates=300)
        results = mapping(300, seed=seed).run(rig, 400), fitted(*recorded(rig, 400, seed))
        called = np.array([result.edges(0.1).B for result in results])
        found += (called & rig.wiring).sum(axis=(1, 2))
        calls += called.sum(axis=(1, 2))
        inputs += rig.wiring.sum()
    assert found[0] > 0.7 * inputs
    assert found[0] > 1.1 * found[1]
    assert (found > 0.83 * calls).all()


def test_intervals_cover_the_mean_effects_and_predictions_the_charges():
    covered, inside = [], []
    for seed in range(8):
        rig = FailingRig(seed, candidates=200)
        result = fitted(*recorded(rig, 600, seed))
        low, high = (end.B[0] for end in result.interval(0.95))
        true = -rig.weights * rig.firing
        covered += list(((low <= true) & (true <= high))[rig.wiring])
        assert (high <= 0).all()
        assert (low[rig.wiring] < 0).all()
        powers, charges = recorded(rig, 200, seed + 1)
        low, high = result.posterior.predict(np.c_[np.ones(200), powers]).interval(0.9)
        inside.append(np.mean((low <= charges) & (charges <= high)))
    assert np.mean(covered) > 0.8
    assert 0.85 < np.mean(inside) < 0.98


def test_a_cell_without_inputs_gets_hardly_any_calls():
    results = [
        mapping(200, seed=k).run(PatchRig(k, candidates=200, density=0), 300) for k in range(8)
    ]
    assert sum(result.edges(0.05).B.sum() for result in results) <= 3


def test_few_trials_are_called_underpowered_and_many_are_not():
    rig = FailingRig(1, candidates=200)
    powers, charges = recorded(rig, 1500)
    early = said(fitted(powers[:15], charges[:15]))
    assert "underpowered" in early
    assert "never lit" in early
    assert "underpowered" not in said(fitted(powers, charges))


@pytest.mark.parametrize(("power", "charge"), [(64, 1), (1, -(2.0**-40)), (2.0**-10, 1024)])
def test_units_and_sign_convention_do_not_matter(power, charge):
    rigs = PatchRig(3, candidates=60, density=0.1), PatchRig(3, candidates=60, density=0.1)
    powers, charges = recorded(rigs[0], 200)
    plain, scaled = fitted(powers, charges), fitted(power * powers, charge * charges)
    np.testing.assert_allclose(scaled.edge_probability.B, plain.edge_probability.B, atol=1e-6)
    np.testing.assert_allclose(scaled.B * power / charge, plain.B, atol=1e-6)
    loop = mapping(60, domain=dopt.Sparse(power, 10))
    result = loop.run(lambda u: charge * rigs[1](u / power), 200)
    assert set(np.unique(result.inputs)) == {0, power}
    assert result.edges(0.1).B[rigs[1].wiring].mean() > 0.5


def test_the_loop_a_fit_and_a_continued_fit_give_one_posterior():
    result = mapping(40, 3).run(PatchRig(0, candidates=40, targets=3), 90)
    powers, charges = result.inputs, result.responses
    pilot = fitted(powers[:40], charges[:40]).posterior
    for other in fitted(powers, charges), fitted(powers[40:], charges[40:], pilot):
        np.testing.assert_array_equal(other.edge_probability.B, result.edge_probability.B)


@pytest.mark.parametrize("intercept", [True, False])
def test_graded_powers_missing_trials_and_targets_of_either_sign(intercept):
    rng, B = np.random.default_rng(0), np.zeros((2, 30))
    B[0, [3, 8]], B[1, [8, 20]] = (2, 3), (-4, -1.5)
    rig = dopt.Network(model_of(30, 2, intercept=intercept), None, B, 0.2**2, seed=0)
    powers = round_robin(30, 5, 900, 0) * rng.uniform(0.3, 1, (900, 30))
    charges = np.array([rig(u) for u in powers])
    charges[rng.random(charges.shape) < 0.2] = np.nan
    result = fitted(powers, charges, intercept=intercept)
    np.testing.assert_array_equal(result.edge_probability.B > 0.9, B != 0)
    np.testing.assert_allclose(result.B[0], B, rtol=0.25, atol=0.05)
    assert result.used.sum() == np.isfinite(charges).any(axis=1).sum()


def test_what_the_prior_states_is_kept_and_not_tested():
    stated = np.full((1, 40), np.nan)
    stated[0, :10], stated[0, 10] = 0, 1
    result = mapping(40, prior=dopt.SparsePrior(B=stated)).run(PatchRig(0, candidates=40), 60)
    np.testing.assert_array_equal(result.edge_probability.B[0, :11], stated[0, :11])
    assert not result.inputs[:, :10].any()


def test_every_cell_is_lit_once_first_and_not_by_index():
    first = mapping(100).run(PatchRig(0, candidates=100), 10).inputs
    np.testing.assert_array_equal(first.sum(axis=0), 1)
    assert np.ptp(np.flatnonzero(first[0])) > 20


@pytest.mark.parametrize("steps", [0, 1, 37])
def test_a_saved_map_goes_on_exactly(steps, tmp_path):
    experiment = mapping(40, 2, dopt.Sparse(1, 5, rest=2))
    rig = PatchRig(0, candidates=40, targets=2)
    for _ in range(steps):
        experiment.tell(rig(experiment.ask()))
    experiment.save(tmp_path / "map.npz")
    copies = dopt.Experiment.load(tmp_path / "map.npz"), pickle.loads(pickle.dumps(experiment))
    for _ in range(30):
        charges = rig(powers := experiment.ask())
        for each in (*copies, experiment):
            np.testing.assert_array_equal(each.ask(), powers)
            each.tell(charges)
    (result := experiment.result()).save(tmp_path / "result.npz")
    for copy in dopt.Result.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
        assert copy.summary() == result.summary()


@pytest.mark.parametrize("charge", [0.0, 7.0, 1e90, 1e-90])
def test_responses_that_never_move_give_no_calls(charge):
    result = mapping(20).run(lambda u: [charge], 50)
    assert not result.edges().B.any()
    assert np.isfinite(result.B).all()
    assert "Silent" in said(result)


@pytest.mark.parametrize(
    ("domain", "holds"),
    [
        (dopt.Box(0, 2), lambda u: np.isin(u, (0, 2)).all()),
        (dopt.Candidates(LIBRARY), lambda u: (u == LIBRARY).all(axis=1).any()),
        (dopt.Sparse(POWERS, 4), lambda u: ((u == 0) | (u == POWERS)).all() and sum(u > 0) <= 4),
    ],
)
def test_other_domains_are_kept_to(domain, holds):
    model = model_of(24)
    rig = dopt.Network(model, None, 2 * np.eye(1, 24, 5), 0.1**2, seed=0)
    result = mapping(24, domain=domain).run(rig, 150)
    assert np.flatnonzero(result.edge_probability.B > 0.9).tolist() == [5]
    assert all(map(holds, result.inputs))


def test_one_strong_input_that_fails_is_taken_neither_for_events_nor_for_noise():
    found = 0
    for seed in range(20):
        rig = dopt.Network(model_of(60), None, 4 * np.eye(1, 60), 0.1**2, seed=seed)
        found += mapping(60, seed=seed).run(rig, 190).edge_probability.B[0, 0] > 0.9
    assert found >= 16


def test_the_rest_of_the_library_takes_a_map():
    model = model_of(60)
    rig = dopt.Network.random(model, seed=1)
    strategies = {"designed": dopt.LookAhead(), "random": dopt.RandomVertex()}
    options = {"prior": dopt.SparsePrior(), "runs": 2, "steps": 60}
    assert "designed" in str(dopt.compare(rig, dopt.Sparse(1, 6), strategies, **options))
    experiment = mapping(60)
    block = experiment.plan(12)
    assert block.any(axis=0).all()
    experiment.tell_block([rig(u) for u in block], block)
    result = experiment.run(rig, 200)
    assert set(result.edge_list().source) <= {f"u{j}" for j in range(60)}
    assert len(result.to_frame()) == 61
    assert result.predict(result.inputs, result.responses).shape == (212, 1)
    assert result.to_network()(block[0]).shape == (1,)
    assert result.posterior.sample(3, seed=0)[0].shape == (3, 1, 61)
    assert result.whiteness.shape == (1,)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: model_of(5, unit_lags=1), "needs unit_lags=0, got unit_lags=1"),
        (lambda: model_of(5, input_lags=2), "needs input_lags=1"),
        (lambda: model_of(5, nonlinearity="tanh"), "needs nonlinearity"),
        (lambda: model_of(0), "n_inputs"),
        (lambda: mapping(5, prior=None), "prior must be dopt.SparsePrior"),
        (lambda: mapping(5, prior=dopt.TunedPrior()), "prior must be dopt.SparsePrior"),
        (lambda: dopt.fit(model_of(2), np.eye(2), [1, 2]), "prior must be dopt.SparsePrior"),
        (lambda: mapping(5, forgetting=0.9), "forgetting must be 1"),
        (lambda: mapping(5, limits=dopt.ResponseLimits(-1, 1)), "limits need"),
        (lambda: dopt.Sparse(1, 2, rest=-1), "rest"),
    ],
)
def test_what_a_map_cannot_do_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_negative_power_is_refused_and_changes_nothing():
    experiment = mapping(8)
    asked = experiment.ask()
    with pytest.raises(ValueError, match="stimulus must be zero or more"):
        experiment.tell([1.0], np.r_[np.ones(7), -1])
    assert experiment.steps == 0
    np.testing.assert_array_equal(experiment.ask(), asked)


def test_the_normal_likelihood_names_the_cure_only_where_it_is_needed():
    def warns(powers, charges):
        return "likelihood='synaptic'" in said(fitted(powers, charges, likelihood="gaussian"))

    rng = np.random.default_rng(0)
    for seed in range(4):
        rig = FailingRig(seed, candidates=100)
        assert warns(*recorded(rig, 60, seed))
        assert warns(*recorded(rig, 600, seed, size=1))
        powers = round_robin(100, 10, 400, seed)
        assert not warns(powers, powers @ rig.weights.T + rng.normal(size=(400, 1)))


@pytest.mark.parametrize("likelihood", ["gaussian", "synaptic"])
@pytest.mark.parametrize(
    "strategy",
    [
        dopt.Infomax(),
        dopt.LookAhead(),
        dopt.LookAhead(goal=dopt.StepResponse(3)),
        dopt.NoiseInfomax(),
        dopt.Uniform(),
        dopt.RandomVertex(),
        dopt.RandomSwitching(3),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("cells", "active", "rest"), [(2, 2, 3), (12, 3, 2), (120, 10, 4)])
def test_a_light_rests_under_every_strategy(likelihood, strategy, cells, active, rest):
    is_map = likelihood == "synaptic"
    model = model_of(cells, 2, likelihood=likelihood, unit_lags=0 if is_map else 1)
    domain, prior = dopt.Sparse(1, active, rest=rest), dopt.SparsePrior() if is_map else None
    experiment = dopt.Experiment(model, domain, strategy, prior=prior, seed=0)
    told = experiment.run(dopt.Network.random(model, seed=0), 30).inputs
    lit = np.vstack([told, experiment.plan(10)]) > 0
    assert lit.sum(axis=1).max() <= active
    assert not any((lit[k:] & lit[:-k]).any() for k in range(1, rest + 1))
    assert lit[10:].any() or isinstance(strategy, dopt.NoiseInfomax)
