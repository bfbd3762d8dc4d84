"""select_order under feedback, on dependent channels, and on trials."""

import numpy as np
import pytest
from helpers import simulated

import dopt

pytestmark = pytest.mark.filterwarnings("error")
FEW = {"unit_lags": range(4), "input_lags": range(1, 4), "input_delay": range(3)}


def test_a_controller_is_not_taken_for_the_plant_in_silence():
    rng, (u, y) = np.random.default_rng(0), np.zeros((2, 2000))
    for t in range(1, 2000):
        y[t] = 0.9 * y[t - 1] + 0.5 * u[t - 1] + 0.1 * rng.normal()
        u[t] = -0.8 * y[t] + 0.1 * rng.normal()
    with pytest.warns(UserWarning, match=r"feedback.*input_delay=range\(1, 7\)"):
        assert "feedback" in repr(dopt.select_order(u, y))
    result = dopt.fit(dopt.select_order(u, y, input_delay=range(1, 7)).model, u, y)
    assert (result.F.item(), result.B.item()) == pytest.approx((0.9, 0.5), abs=0.07)


@pytest.mark.parametrize("signal", ["white", "held", "periodic", "steps"])
def test_open_loop_inputs_draw_no_warning_of_feedback(signal):
    model = dopt.Model(2, 1, intercept=True)
    for seed in range(8):
        rng, network = np.random.default_rng(seed), dopt.Network.random(model, seed=seed)
        u = {
            "white": rng.normal(size=600),
            "held": rng.choice([-1, 1], 200).repeat(3),
            "periodic": np.tile(rng.choice([-1, 1], 15), 40),
            "steps": rng.normal(size=30).repeat(20),
        }[signal]
        assert dopt.select_order(u, [network(x) for x in u], **FEW).model.input_delay == 0


@pytest.mark.parametrize("stored", [np.float64, np.float32])
@pytest.mark.parametrize("kind", ["common average", "duplicate", "constant"])
def test_a_dependent_channel_gives_the_order_that_dropping_it_gives(kind, stored):
    _, u, r = simulated(dopt.Model(3, 1, unit_lags=2, input_delay=1, intercept=True), 800)
    if kind == "common average":
        r -= r.mean(axis=1, keepdims=True)
    else:
        r[:, 2] = r[:, 0] if kind == "duplicate" else 7
    whole, dropped = (dopt.select_order(u, stored(x + 5), **FEW) for x in (r, r[:, :2]))
    orders = [
        [(m.unit_lags, m.input_lags, m.input_delay) for m in selection.models[:5]]
        for selection in (whole, dropped)
    ]
    assert orders[0] == orders[1]
    assert whole.probability == pytest.approx(dropped.probability, abs=1e-6)
    assert whole.model.n_units == 3
    assert "determined by others: r2" in repr(whole)


def test_it_takes_trials():
    model = dopt.Model(2, 1, unit_lags=2, input_delay=1, intercept=True)
    _, u, r = simulated(model, 1200)
    trials = list(zip(u.reshape(60, 20, 1)[::-1], r.reshape(60, 20, 2)[::-1], strict=True))
    selection = dopt.select_order(trials=trials, **FEW)
    assert (selection.model, selection.n_rows) == (model, 60 * 16)
    with pytest.raises(TypeError, match="trials="):
        dopt.select_order(trials)
