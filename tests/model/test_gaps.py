"""Missing and saturated values under a belief for each unit."""

import numpy as np
import pytest
from helpers import assert_close, record

import dopt
from bench.systems.small_circuits import circuit, error, lit, own_lights


def with_gaps(r, share, seed=0):
    return np.where(np.random.default_rng(seed).random(r.shape) < share, np.nan, r)


def test_without_lags_each_unit_has_the_least_squares_of_its_own_rows():
    model = dopt.Model(3, 4, unit_lags=0, intercept=True)
    u, r = record(dopt.Network.random(model, seed=0, noise=0.01), 200)
    r = with_gaps(r, 0.4)
    result = dopt.fit(model, u, r, prior=dopt.SparsePrior(B=1))
    for unit, y in enumerate(r.T):
        x = np.column_stack([np.ones(200), u])[~np.isnan(y)]
        weights, (squares,), *_ = np.linalg.lstsq(x, y[~np.isnan(y)], rcond=None)
        assert_close(result.posterior.mean[unit], weights, 1e-4)
        assert result.noise_covariance[unit, unit] == pytest.approx(
            squares / (len(x) - 5), rel=1e-3
        )
    assert np.array_equal(np.isnan(result.noise), np.isnan(r))


def test_a_few_gaps_cost_little():
    ratios = []
    for network in map(circuit, range(3)):
        u, r = lit(network, 500)
        whole, gappy = (
            dopt.fit(network.model, u, y, prior=own_lights()) for y in (r, with_gaps(r, 0.05))
        )
        ratios.append(error(gappy, network) / error(whole, network))
    assert np.mean(ratios) < 1.35
    assert gappy.used[1:].all()
    assert "% of the values in the used steps are missing" in gappy.summary()
    assert np.isfinite(gappy.predict(u, with_gaps(r, 0.05))[1:]).all()


def test_a_cell_that_dies_does_not_stop_the_experiment_or_draw_the_lights():
    network = circuit(0)
    experiment = dopt.Experiment(
        network.model, dopt.Sparse(1, 3), dopt.LookAhead(), prior=own_lights(), seed=0
    )
    experiment.run(network, 20)
    with pytest.warns(UserWarning, match="No response from r4.*other units are still learned"):
        result = experiment.run(lambda u: np.where(np.arange(30) == 4, np.nan, network(u)), 400)
    assert result.used[1:].all()
    assert result.inputs[100:, 4].mean() < 0.15
    alive = np.ix_(*[np.arange(30) != 4] * 2)
    assert ((result.F[0] - network.F[0])[alive] ** 2).sum() < 0.15
    assert "No response from r4" in result.summary()


def test_a_cell_with_an_offset_may_come_late():
    network = circuit(1, cells=10, intercept=True)
    u, r = lit(network, 1500)
    source = np.abs(network.F[0] - 0.3 * np.eye(10)).sum(axis=0).argmax()
    r += 1000
    r[:40, source] = np.nan
    result = dopt.fit(network.model, u, r, prior=own_lights(10))
    assert np.abs(result.F - network.F)[0, :, source].max() < 0.08


def test_a_saturated_value_costs_its_own_unit_alone():
    model = dopt.Model(3, 2, nonlinearity="tanh")
    u, r = record(network := dopt.Network.random(model, seed=0), 300)
    stuck = np.column_stack([r, np.ones(300)])
    wider = dopt.Model(4, 2, nonlinearity="tanh")
    result = dopt.fit(wider, u, stuck, prior=dopt.SparsePrior())
    assert result.used[1:].all()
    assert_close(result.B[:, :3], network.B, 0.05)
    assert "(saturated): 299 values of r3" in result.summary()


def test_a_step_with_no_response_at_all_costs_only_itself():
    network = circuit(2, cells=10)
    u, r = lit(network, 50)
    r[20] = np.nan
    result = dopt.fit(network.model, u, r, prior=own_lights(10))
    assert np.flatnonzero(~result.used).tolist() == [0, 20]
