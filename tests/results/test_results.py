"""Predictions, exports and tables."""

import itertools
from html.parser import HTMLParser

import control
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, assert_close, record, simulated

import dopt


@pytest.mark.parametrize(
    ("unit_lags", "input_lags", "delay", "intercept"),
    list(itertools.product((0, 1, 3), (1, 2), (0, 2), (False, True))),
)
def test_the_state_space_system_responds_as_simulate(unit_lags, input_lags, delay, intercept):
    model = dopt.Model(
        3, 2, unit_lags=unit_lags, input_lags=input_lags, input_delay=delay, intercept=intercept
    )
    _, u, r = simulated(model, 80)
    result = dopt.fit(model, u, r)
    system = result.to_control(0.01)
    inputs = np.column_stack([u, np.ones(80)]) if intercept else u
    assert system.dt == 0.01
    assert_close(control.forced_response(system, U=inputs.T).outputs.T, result.simulate(u))


def test_to_control_refuses_a_nonlinear_model():
    model = dopt.Model(1, 1, nonlinearity="tanh")
    with pytest.raises(ValueError, match="needs a linear model"):
        dopt.fit(model, *simulated(model, 20)[1:]).to_control(1)


def test_predict_and_simulate_reproduce_a_network_without_noise():
    model = dopt.Model(2, 2, unit_lags=2, input_delay=1, intercept=True, nonlinearity="softplus")
    u, r = record(dopt.Network.random(model, seed=0, noise=0), 120)
    result = dopt.fit(model, u[:80], r[:80])
    assert_close(result.simulate(u), r, 1e-7)
    assert_close(result.simulate(u[80:], history=(u[:80], r[:80])), r[80:], 1e-7)
    gappy = r.copy()
    gappy[50, 0] = np.nan
    predicted = result.predict(u, gappy)
    unknown = np.isnan(predicted[:, 0])
    assert np.flatnonzero(unknown).tolist() == [0, 1, 51, 52]
    assert_close(predicted[~unknown], r[~unknown], 1e-7)
    with pytest.raises(ValueError, match="history must be finite"):
        result.simulate(u, history=(u[:52], gappy[:52]))


def test_the_frame_has_each_weight_under_its_own_name():
    model = dopt.Model(2, 1, unit_lags=2, input_lags=2, input_delay=3, intercept=True)
    _, u, r = simulated(model, 100)
    result = dopt.fit(
        model, pd.Series(u[:, 0], name="light"), pd.DataFrame(r, columns=["a", "b.1"])
    )
    frame = result.to_frame(0.9).set_index(["matrix", "target", "source", "lag"])
    low, high = result.interval(0.9)
    assert len(frame) == 14
    for key, index in [
        (("F", "a", "b.1", 2), (1, 0, 1)),
        (("B", "b.1", "light", 3), (0, 1, 0)),
        (("bias", "b.1", "bias", 0), 1),
    ]:
        expected = [
            getattr(part, key[0])[index] for part in (result, result.standard_errors, low, high)
        ]
        assert frame.loc[key].tolist() == expected
    assert result.to_control().output_labels == ["a", "b_1"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_every_view():
    name, model = "<script>alert(1)</script> & $x", dopt.Model(1, 1)
    network = dopt.Network.random(model, seed=0)
    experiment = dopt.Experiment(
        model, BOX, dopt.Zero(), unit_names=[name], input_names=["\x1b[2J\n"]
    )
    result = experiment.run(network, 30)
    for view in (result, dopt.compare(network, BOX, {name: dopt.Zero()}, 9, runs=2)):
        page = Page(view._repr_html_())
        assert "table" in page.tags
        assert "script" not in page.tags
        assert name in page.text
    assert r"\x1b[2J\n" in result.summary()


@pytest.mark.parametrize("steps", [0, 1, 3, 200])
def test_a_summary_is_short_at_any_stage(steps):
    model = dopt.Model(30, 4)
    text = str(dopt.Experiment(model, BOX).run(dopt.Network.random(model, seed=0), steps))
    assert f"{steps} steps" in text
    assert "nan" not in text
    assert len(text.splitlines()) < 60
