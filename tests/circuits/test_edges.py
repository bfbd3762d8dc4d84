"""Edge probabilities and calls, under every prior."""

import numpy as np
import pytest

import dopt
from bench.systems.small_circuits import between, circuit, lit, own_lights

PRIORS = {
    "diffuse": None,
    "ridge": circuit(0).model.prior(precision=3),
    "tuned": dopt.TunedPrior(),
    "sparse": dopt.SparsePrior(),
    "masked": own_lights(),
}


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_calls_keep_their_rate_and_find_most_edges(prior):
    calls, truth = [], []
    for network in map(circuit, range(5)):
        result = dopt.fit(network.model, *lit(network, 800), prior=prior)
        F, B = result.edges(0.05)
        assert not F.diagonal().any()
        assert B.diagonal().all()
        assert between(B).sum() <= 6  # of 870, where chance gives about one
        assert (1 - result.edge_probability.F[F]).mean() <= 0.05
        assert (result.edges(0.001).F <= F).all()
        assert F.sum() < result.edges(0.3).F.sum()
        calls.append(between(F))
        truth.append(between(network.F[0]) != 0)
    calls, truth = np.concatenate(calls), np.concatenate(truth)
    assert 1 - truth[calls].mean() < 0.07
    assert calls[truth].mean() > 0.8
    assert "not to be trusted" not in result.summary()


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_hardly_any_call_without_edges(prior):
    networks = [circuit(seed, sources=0) for seed in range(4)]
    assert sum(dopt.fit(n.model, *lit(n, 300), prior=prior).edges().F.sum() for n in networks) <= 1


def test_counts_have_edges_under_the_default_prior():
    model = dopt.Model(8, 8, intercept=True, nonlinearity="exp", likelihood="poisson")
    F = -0.3 * np.eye(8, k=1) - 0.2 * np.eye(8)
    u, r = lit(dopt.Network(model, F, 1.5 * np.eye(8), bias=0, seed=0), 1500)
    for prior in None, dopt.TunedPrior():
        assert np.array_equal(dopt.fit(model, u, r, prior=prior).edges(0.01).F, np.eye(8, k=1))


@pytest.mark.parametrize("prior", [None, dopt.SparsePrior()])
def test_drift_makes_the_calls_cautious_and_the_summary_says_so(prior):
    rng = np.random.default_rng(0)
    r = 0.15 * rng.normal(size=(800, 30)).cumsum(axis=0) + rng.standard_t(5, (800, 30))
    result = dopt.fit(dopt.Model(30, 0, intercept=True), None, r, prior=prior)
    assert "false discovery rate is not to be trusted" in result.summary()
    assert result.edges().F.mean() < 0.02


@pytest.mark.parametrize("prior", [None, dopt.SparsePrior()])
def test_worm_neurons_shifted_apart_in_time_are_not_connected(data, prior):
    rng = np.random.default_rng(1)
    traces = np.load(data / "recordings/worm-2022-07-26-31.npy").reshape(800, -1)
    shifted = np.column_stack([np.roll(trace, rng.integers(800)) for trace in traces.T])
    result = dopt.fit(dopt.Model(146, 0, intercept=True), None, shifted, prior=prior)
    assert between(result.edges().F).mean() < 0.002


def test_the_summary_and_the_plot_show_edges_between_cells():
    network = circuit(0)
    result = dopt.fit(network.model, *lit(network, 800), prior=dopt.SparsePrior())
    calls, summary = result.edges().F, result.summary()
    false = (1 - result.edge_probability.F[calls]).sum()
    assert f"{calls.sum()} of 870 pairs of different units (about {false:.1f} by chance)" in summary
    rows = [line.split() for line in summary.splitlines() if line.endswith("*")]
    assert len(rows) == 40
    for target, source, *_ in rows:
        assert calls[int(target[1:]), int(source.removeprefix("r").removesuffix("[t-1]"))]
    ax = dopt.plots.weights(result)
    assert np.array_equal(ax.images[0].get_alpha() == 1, calls)
    assert f"{calls.sum()} edges" in ax.get_title()


def test_edges_without_a_record_or_without_data():
    network = circuit(0, cells=10)
    experiment = dopt.Experiment(network.model, dopt.Sparse(1, 2), record=False, seed=0)
    assert not any(calls.any() for calls in experiment.result().edges())
    result = experiment.run(network, 1500)
    assert between(result.edges().F)[between(network.F[0]) != 0].mean() > 0.8
    assert "edges were not checked against residuals" in result.summary()
    for fdr in 0, 1, 5, np.nan:
        with pytest.raises(ValueError, match="fdr must be"):
            result.edges(fdr)


@pytest.mark.parametrize("level", [0.1, 1e20 / 3, 1e40 / 3])
def test_a_constant_cell_has_no_edges_whatever_its_level(level):
    network = circuit(0, cells=10)
    inputs, responses = lit(network, 1500)
    responses = np.column_stack([responses, np.full(len(responses), level)])
    calls = dopt.fit(dopt.Model(11, 10, intercept=True), inputs, responses).edges().F
    assert not calls[10].any()
    assert not calls[:, 10].any()
    assert between(calls[:10, :10])[between(network.F[0]) != 0].mean() > 0.8


@pytest.mark.parametrize("scale", [1, 1e9, 1e11])
def test_a_copied_cell_spoils_no_other_edge_without_a_record(scale):
    for network in (circuit(seed, cells=10) for seed in range(3)):
        inputs, responses = lit(network, 1500)
        model = dopt.Model(11, 10, intercept=True)
        experiment = dopt.Experiment(model, dopt.Box(0, 1), record=False)
        experiment.tell_block(scale * np.column_stack([responses, responses[:, 0]]), inputs)
        calls = between(experiment.result().edges().F[1:10, 1:10])
        assert np.count_nonzero(calls != (between(network.F[0][1:, 1:]) != 0)) <= 3
