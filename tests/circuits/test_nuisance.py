"""Edges on rigs with unrecorded cells, a shared state, bleaching or an artefact."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dopt
from bench.systems.small_circuits import between, circuit, lit, own_lights

CELLS = 30
MODEL = dopt.Model(CELLS, CELLS, intercept=True)
SPARSE = dopt.SparsePrior()
FINDINGS = {
    "hidden": "signs of unrecorded cells",
    "state": "shared by many cells",
    "bleaching": "slow drift",
    "artefact": "shared by many cells",
}


class Rig:
    def __init__(self, trouble, seed=0):
        size = 4 if trouble == "hidden" else 1
        self.whole = circuit(seed, size * CELLS, 2.4 * size).F[0]
        self.whole = self.whole * min(1, 0.9 / np.abs(np.linalg.eigvals(self.whole)).max())
        self.F, self.trouble = self.whole[:CELLS, :CELLS], trouble
        self.rng = np.random.default_rng([seed, 1])
        self.loadings = self.rng.uniform(0.3, 1.7, CELLS)
        self.r, self.state, self.step = np.zeros(size * CELLS), 0.0, 0

    def __call__(self, u):
        self.state, self.step = 0.95 * self.state + 0.3 * self.rng.normal(), self.step + 1
        self.r = self.whole @ self.r + 0.3 * self.rng.normal(size=len(self.r))
        self.r[:CELLS] += u + (self.trouble == "state") * 0.2 * self.loadings * self.state
        added = {
            "bleaching": 3 * np.exp(-self.step / 800),
            "artefact": 0.1 * u.sum() * self.rng.normal(1, 0.6),
        }
        return self.r[:CELLS] + self.loadings * added.get(self.trouble, 0)


def recorded(trouble, seed=0, steps=800):
    rig, u = Rig(trouble, seed), 1.0 * (np.random.default_rng(seed).random((steps, CELLS)) < 0.1)
    return rig.F, u, np.array([rig(row) for row in u])


def false_and_found(calls, weights):
    calls, truth = (np.concatenate([between(m) for m in each]) != 0 for each in (calls, weights))
    return 1 - truth[calls].mean(), calls[truth].mean()


def said(result):
    return " ".join(result.summary().split())


def least_squares(x, y):
    """The weights, and their standard errors."""
    x = np.column_stack([x, np.ones(len(x))])
    weights, squares, *_ = np.linalg.lstsq(x, y, rcond=None)
    variances = np.outer(np.diag(np.linalg.inv(x.T @ x)), squares / (len(x) - x.shape[1]))
    return weights, np.sqrt(variances).reshape(weights.shape)


def calls_of_least_squares(u, r):
    """With Benjamini and Hochberg's rule at 5 %."""
    weights, errors = least_squares(np.hstack([r[:-1], u[1:]]), r[1:])
    p = 2 * stats.norm.sf(np.abs(weights / errors)[:CELLS].T)
    ordered = np.sort(between(p))
    return p <= ordered[ordered <= 0.05 * np.arange(1, len(ordered) + 1) / len(ordered)].max()


@pytest.mark.parametrize("trouble", FINDINGS)
def test_a_trouble_is_named_and_makes_few_false_edges(trouble):
    runs = [recorded(trouble, seed) for seed in range(3)]
    priors, truth = (SPARSE, None, dopt.TunedPrior()), [F for F, _, _ in runs]
    results = [dopt.fit(MODEL, *run[1:], prior=p) for run, p in zip(runs, priors, strict=True)]
    false, found = false_and_found([result.edges().F for result in results], truth)
    naive, _ = false_and_found([calls_of_least_squares(u, r) for _, u, r in runs], truth)
    assert false < 0.12
    assert naive > 0.12 or trouble == "artefact"  # which has no memory, and so misleads it less
    assert found > (0.55 if trouble == "hidden" else 0.8)
    assert FINDINGS[trouble] in said(results[0])


def test_nothing_is_set_aside_on_a_clean_rig():
    for seed in range(3):
        summary = said(dopt.fit(MODEL, *recorded("none", seed)[1:], prior=SPARSE))
        assert not any(word in summary for word in ("set aside", "to be trusted", "share part"))


def test_edges_that_a_short_record_misses_are_not_taken_for_nuisance():
    network = circuit(0, 300)
    result = dopt.fit(network.model, *lit(network, 150), prior=own_lights(300))
    assert "set aside" not in said(result)


def test_a_shared_state_is_set_aside_with_gaps_trials_and_lags():
    F, u, r = recorded("state", steps=1500)
    r[np.random.default_rng(1).random(r.shape) < 0.03] = np.nan
    model = dopt.Model(CELLS, CELLS, unit_lags=2, input_lags=2, intercept=True)
    trials = list(zip(np.split(u, 5), np.split(r, 5), strict=True))
    result = dopt.fit_trials(model, trials[::-1], prior=own_lights())
    false, found = false_and_found([result.edges().F], [F])
    assert false < 0.15
    assert found > 0.8
    assert "shared by many cells" in said(result)


def test_counts_whose_rates_run_down_together_are_not_connected():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(1 - np.arange(3000)[:, None] / rng.uniform(800, 1500, 10)))
    counts[1:, 0] += rng.binomial(counts[:-1, 1], 0.3)
    model = dopt.Model(10, 0, intercept=True, nonlinearity="exp", likelihood="poisson")
    result = dopt.fit(model, None, counts)
    assert np.mean(between(result.interval()[0].F[0]) > 0) > 0.5
    assert result.edges().F[0, 1]
    assert result.edges().F.sum() <= 3
    assert "slow drift" in said(result)


def test_the_edge_list_is_least_squares_on_the_true_wiring():
    F, u, r = recorded("none", steps=3000)
    names = [f"r{i}" for i in range(CELLS)]
    result = dopt.fit(MODEL, u, r, prior=own_lights())
    table = result.edge_list(level=0.9)
    assert table.probability.is_monotonic_decreasing
    assert table.groupby("matrix").size().tolist() == [CELLS, result.edges().F.sum()]
    edges = table[table.matrix == "F"].set_index(["target", "source"])
    assert (edges.lag == 1).all()
    for target, row in enumerate(F):
        sources = np.flatnonzero(row)
        x = np.column_stack([r[:-1, sources], u[1:, target]])
        for source, weight, error in zip(sources, *least_squares(x, r[1:, target]), strict=False):
            if source != target:
                edge = edges.loc[names[target], names[source]]
                assert edge.weight == pytest.approx(weight, abs=1.5 * error)
                assert edge.high - edge.low == pytest.approx(2 * 1.645 * error, rel=0.2)


@pytest.mark.parametrize("trouble", ["bleaching", "state"])
def test_the_edge_list_s_intervals_hold_and_its_weights_are_free_of_bleaching(trouble):
    F, u, r = recorded(trouble, steps=3000)
    result = dopt.fit(MODEL, u, r)
    edges = result.edge_list().query("matrix == 'F'")
    where = tuple(edges[end].str[1:].astype(int).to_numpy() for end in ("target", "source"))
    real = F[where] != 0
    listed, fitted = (np.mean((w - F[where])[real]) for w in (edges.weight, result.F[0][where]))
    assert abs(listed) < (abs(fitted) / 2 if trouble == "bleaching" else 0.03)
    assert np.mean(((edges.low < F[where]) & (F[where] < edges.high))[real]) > 0.8


def test_an_executor_gives_the_same_edges_and_a_bad_one_spoils_nothing():
    result = dopt.fit(MODEL, *recorded("state")[1:])
    spread = copy.copy(result)
    with pytest.raises(TypeError, match="executor must be"):
        spread.edges(executor=2)
    with ThreadPoolExecutor(2) as pool:
        spread.edges(executor=pool)
    np.testing.assert_allclose(spread.edge_probability, result.edge_probability, atol=1e-9)


@settings(max_examples=4)
@given(st.permutations(range(CELLS)), st.floats(-6, 6), st.floats(-100, 100))
def test_edges_do_not_depend_on_the_cells_order_scale_or_baseline(order, exponent, baseline):
    _, u, r = recorded("bleaching", steps=400)
    scales = 10 ** np.linspace(0, exponent / 2, CELLS) * 10**exponent
    plain, changed = (
        dopt.fit(MODEL, u, each).edge_probability.F
        for each in (r, ((r + baseline) * scales)[:, order])
    )
    np.testing.assert_allclose(changed, plain[np.ix_(order, order)], atol=0.05)


@settings(max_examples=25)
@given(st.integers(2, 9), st.integers(3, 90), st.integers(1, 3), st.integers(0, 99), st.booleans())
def test_dead_lost_and_copied_cells_leave_proper_probabilities(cells, steps, lags, seed, intercept):
    rng = np.random.default_rng(seed)
    r = rng.normal(size=(steps + lags, cells))
    r[:, 0] = [r[:, 1], 3.0, 0.0, np.arange(len(r)), np.where(r[:, 0] > 1, np.nan, 1)][seed % 5]
    model = dopt.Model(cells, 0, unit_lags=lags, intercept=intercept)
    result = dopt.fit(model, None, r, prior=SPARSE)
    assert ((result.edge_probability.F >= 0) & (result.edge_probability.F <= 1)).all()
    assert np.isfinite(result.edge_list(0.2)[["weight", "low", "high"]]).all(axis=None)


@pytest.mark.parametrize(
    ("trouble", "note"),
    [("none", "steps that are not recorded, and so"), ("state", "recorded steps alone")],
)
def test_a_bounded_record_says_what_the_edges_rest_on(trouble, note):
    experiment = dopt.Experiment(MODEL, dopt.Sparse(1, 3), dopt.RandomVertex(), record=500, seed=0)
    assert note in said(experiment.run(Rig(trouble), 1000))


def designing(strategy):
    return dopt.Experiment(MODEL, dopt.Sparse(1, 3), strategy, prior=own_lights(), seed=0)


def share_held(inputs):
    return np.sum(inputs[1:] * inputs[:-1]) / np.sum(inputs[:-1])


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead()])
def test_design_gives_way_to_chance_only_where_cells_share_their_noise(strategy):
    clean, troubled = (designing(strategy).run(Rig(name), 500) for name in ("none", "state"))
    assert share_held(clean.inputs[300:]) > 0.2
    assert "share part of their noise" not in said(clean)
    assert share_held(troubled.inputs[300:]) == pytest.approx(0.75, abs=0.03)  # for four steps
    assert np.ptp(troubled.inputs[300:].sum(axis=0)) <= 8  # in turn
    assert "100% of the stimuli to chance" in said(troubled)


def test_a_run_that_has_given_way_resumes_exactly():
    (experiment := designing(dopt.Infomax())).run(rig := Rig("state"), 200)
    resumed = pickle.loads(pickle.dumps((experiment, rig)))
    ours, theirs = (loop.run(plant, 30).inputs for loop, plant in ((experiment, rig), resumed))
    assert np.array_equal(ours, theirs)


def test_the_summary_gives_no_advice_that_the_prior_refuses_and_no_edges_for_a_plant():
    _, u, r = recorded("none", steps=400)
    assert "Polynomial" in said(dopt.fit(MODEL, u, r))
    assert "Polynomial" not in said(dopt.fit(MODEL, u, r, prior=SPARSE))
    for lags, about_edges in (1, True), (10, False):
        plant = dopt.Model(2, 2, unit_lags=lags, input_lags=lags)
        assert ("Edges" in said(dopt.fit(plant, u[:, :2], r[:, :2]))) == about_edges
