"""Public recordings, certified regressions, and a plant from another package."""

import control
import numpy as np
import pytest
import reference
import statsmodels.api as sm
from helpers import assert_close

import dopt
from bench.systems.recordings import RECORDINGS, load


@pytest.mark.parametrize("name", RECORDINGS)
def test_fit_agrees_with_least_squares(data, name):
    u, r = load(data, name)
    model = dopt.Model(
        r.shape[1], u.shape[1], unit_lags=2, input_lags=3, input_delay=1, intercept=True
    )
    half = len(r) * 2 // 3
    result = dopt.fit(model, u[:half], r[:half])
    X, Y, _ = reference.design(model, u[:half], r[:half])
    held_out, _, complete = reference.design(model, u[half:], r[half:])
    predicted = result.predict(u[half:], r[half:])
    assert np.isnan(predicted[~complete]).all()
    for unit in range(model.n_units):
        peer = sm.OLS(Y[:, unit], X).fit()
        assert_close(result.posterior.mean[unit], peer.params, 1e-7)
        assert_close(predicted[complete, unit], peer.predict(held_out), 1e-7)
        # Least squares divides the residuals' scatter by T - m, and this posterior by T + 1.
        rescaled = peer.bse * np.sqrt(peer.df_resid / (len(X) + 1))
        np.testing.assert_allclose(result.posterior.standard_errors[unit], rescaled, rtol=1e-6)


@pytest.mark.parametrize("name", ["Longley", "Norris"])
@pytest.mark.parametrize("blocked", [False, True])
def test_nist_s_certified_digits(data, name, blocked):
    path = data / f"nist/{name}.dat"
    header = [line.split() for line in path.read_text().splitlines()[:60]]
    certified = [float(words[1]) for words in header if len(words) == 3 and words[0][1:].isdigit()]
    table = np.loadtxt(path, skiprows=60)
    X, y = sm.add_constant(table[:, 1:]), table[:, 0]
    posterior = dopt.Posterior(np.zeros(X.shape[1]), 1e-20, 1e-20, 3)
    if blocked:
        posterior.update_batch(X, y)
    else:
        for row, response in zip(X, y, strict=True):
            posterior.update(row, response)
    np.testing.assert_allclose(posterior.mean[0], certified, rtol=1e-9)


@pytest.mark.parametrize(("name", "delays"), [("dryer.dat", (2, 3)), ("gas-furnace.csv", (3,))])
def test_select_order_finds_the_dead_time(data, name, delays):
    selection = dopt.select_order(*load(data, name))
    assert selection.model.input_delay in delays


def test_a_closed_loop_identifies_a_plant_simulated_by_python_control():
    plant = control.ss(control.c2d(control.tf([2], [1, 0.6, 4]), 0.3))
    rng, state = np.random.default_rng(0), np.zeros(2)

    def rig(u):
        nonlocal state
        output = plant.output(0, state, u)
        state = plant.dynamics(0, state, u + 0.003 * rng.normal())
        return output

    model = dopt.Model(1, 1, unit_lags=2, input_lags=2, input_delay=1)
    found = dopt.Experiment(model, dopt.Box(-1, 1), dopt.LookAhead(), seed=0).run(rig, 400)
    circle = np.exp(1j * np.linspace(0, 3, 30))
    assert_close(np.abs(found.to_control(0.3)(circle)), np.abs(plant(circle)), 0.01)
    assert_close(np.sort(np.roots([1, *-found.F.ravel()])), np.sort(plant.poles()), 1e-3)


def test_a_polynomial_follows_the_cascaded_tanks(data):
    table = np.genfromtxt(data / "recordings/cascaded-tanks.csv", delimiter=",", skip_header=1)
    model = dopt.Model(
        1, 1, unit_lags=10, input_lags=10, intercept=True, features=dopt.Polynomial(3)
    )
    result = dopt.fit(model, table[:, 0], table[:, 2], prior=dopt.TunedPrior())
    run = result.simulate(table[50:, 1], history=(table[:50, 1], table[:50, 3]))
    assert np.sqrt(np.mean((run[:, 0] - table[50:, 3]) ** 2)) < 0.44  # a linear model leaves 0.68 V
