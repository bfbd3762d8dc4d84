"""The summary names what is wrong with a recording, and stays quiet on a good one."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import dopt
from bench.systems.recordings import RECORDINGS, load
from dopt._diagnostics import channels, whiteness
from dopt._diagnostics.dead_time import missed_delays
from dopt._diagnostics.regression import Series, regress

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Most or all")
FAULTS = ("Frozen", "Clipped", "Silent", "Duplicated", "Collinear", "Dead time", "The data show")
PLANT = dopt.Model(1, 1, unit_lags=8, input_lags=8, intercept=True)
priors = pytest.mark.parametrize("prior", [None, dopt.TunedPrior(), dopt.SparsePrior()], ids=repr)


def faults(result):
    return [fault for fault in FAULTS if f"\n{fault}" in str(result)]


def counts(d, c=0):
    return dopt.Model(d, c, intercept=True, nonlinearity="exp", likelihood="poisson")


def logged(seed=0, hold=12, delay=1, noise=0.05, switching=False, curve=lambda u: u):
    """A lag of gain 2 about 80 degrees."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-2, 2, 1001)[np.cumsum(rng.random(1000) < 1 / hold)]
    u = 2 * np.sign(u) if switching else u
    clean = lfilter([0] * delay + [0.2], [1, -0.9], curve(u))
    return u, 80 + clean + noise * rng.normal(size=1000)


def gain(result):
    return result.step_response(100).mean[-1].item()


@priors
@pytest.mark.parametrize("step", [1e-9, 0.25])
@pytest.mark.parametrize("end", [700, 1000])
def test_a_frozen_stretch_is_named_with_its_rows_and_the_cure_works(prior, step, end):
    u, r = logged()
    r = step * np.round(r / step)
    r[400:end] = r[399]
    result = dopt.fit(PLANT, u, r, prior=prior)
    assert faults(result) == ["Frozen"]
    first, last = map(int, re.search(r"steps \((\d+)-(\d+)\)", str(result)).groups())
    assert (first, last) == pytest.approx((399, end - 1), abs=0 if step < 0.1 else 8)
    r[first : last + 1] = np.nan
    assert gain(dopt.fit(PLANT, u, r)) == pytest.approx(2, abs=0.1)


def test_gaps_do_not_hide_a_frozen_stretch():
    u, r = logged()
    r[400:700], r[::5] = r[399], np.nan
    assert "(399-699)" in str(dopt.fit(dopt.Model(1, 1, input_delay=1, intercept=True), u, r))


def test_a_stretch_at_a_fault_code_is_frozen_and_numbered_as_the_experiment_counts():
    u, r = logged()
    r[800:830] = -999
    experiment = dopt.Experiment(PLANT, dopt.Box(-2, 2), record=500, forgetting=0.99)
    experiment.tell_block(r, u)
    assert "Frozen: r0 keeps the same value in 30 steps (800-829)" in str(experiment.result())


@priors
@pytest.mark.parametrize("step", [1e-9, 0.1])
@pytest.mark.parametrize(("low", "high", "end"), [(0, 81, "highest"), (79, 99, "lowest")])
def test_a_clipped_sensor_is_named_and_the_cure_works(prior, step, low, high, end):
    u, r = logged(switching=True)
    r = np.clip(step * np.round(r / step), low, high)
    result, at_end = dopt.fit(PLANT, u, r, prior=prior), (r == low) | (r == high)
    assert faults(result) == ["Clipped"]
    assert f"its {end} value, {r[at_end][0]:g}, in {at_end.sum()} steps" in str(result)
    assert gain(dopt.fit(PLANT, u, np.where(at_end, np.nan, r))) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("step", [0.02, 0.2, 1])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_coarse_sensor_is_neither_frozen_nor_clipped(step, noise):
    for seed in range(4):
        u, r = logged(seed, hold=100, noise=noise, switching=seed % 2)
        assert faults(dopt.fit(PLANT, u, step * np.round(r / step))) == []


def test_a_simulation_that_starts_at_rest_and_settles_exactly_is_healthy():
    u = np.repeat([0.0, 1, 0.3, 1, 0, 0.6], 150)
    r = lfilter([0, 0.1], np.poly([0.6, 0.5]), u)
    assert not {"Frozen", "Clipped"} & {*faults(dopt.fit(dopt.Model(1, 1), u, r))}


@pytest.mark.parametrize("prior", [None, dopt.SparsePrior()], ids=repr)
def test_counts_that_are_lost_stuck_or_capped_are_named(prior):
    rng = np.random.default_rng(0)
    r = rng.poisson([0.3, 2, 3], (2000, 3))
    assert faults(dopt.fit(counts(3), None, r, prior=prior)) == []
    r[1200:, 0], r[299:401, 1], r[:, 2] = 0, [0, *[3] * 100, 0], np.minimum(r[:, 2], 4)
    text = str(dopt.fit(counts(3), None, r, prior=prior))
    assert re.search(r"Frozen: r0 .*\(11\d\d-1999\); r1 .*\(300-399\)|\(1200-1999\).*300-399", text)
    assert "Clipped: r2 sits at its highest value, 4," in text


@priors
@pytest.mark.parametrize(
    "model", [dopt.Model(8, 0, intercept=True), counts(8)], ids=["y", "counts"]
)
def test_copied_and_silent_cells_are_named_and_no_others(prior, model):
    rng = np.random.default_rng(0)
    r = rng.poisson(0.5, (1000, 8))
    assert faults(dopt.fit(model, None, r, prior=prior)) == []
    r[:, 5], r[:, 7] = rng.binomial(r[:, 1], 0.97), 0
    result = dopt.fit(model, None, r, prior=prior)
    assert faults(result) == ["Silent", "Duplicated"]
    assert "Silent: r7 had" in str(result)
    assert "Duplicated: r5 with r1." in str(result)
    assert not re.search(r"Not determined.*r[02346]", str(result))
    assert np.flatnonzero(np.isnan(result.whiteness)).tolist() == [7]


def test_a_cell_that_hardly_fires_takes_the_blame_itself():
    r = np.random.default_rng(0).poisson([0.5, 0.5, 0], (2000, 3))
    r[np.flatnonzero(r[:-1].sum(axis=1) == 0)[:2] + 1, 2] = 1
    text = str(dopt.fit(counts(3), None, r))
    assert "the weights into r2, which fired in fewer" in text
    assert not re.search(r"Not determined.*from r[01]", text)


@priors
def test_dependent_units_and_copied_inputs_are_named_but_not_sensors_that_agree(prior):
    rng, model = np.random.default_rng(0), dopt.Model(4, 2, intercept=True)
    u = rng.normal(size=(500, 2))
    r = 1000 * u[:, :1] + rng.normal(size=(500, 4))
    assert faults(dopt.fit(model, u, r, prior=prior)) == []
    r, u[:, 1] = rng.normal(size=(500, 4)), 3 - 2 * u[:, 0]
    r[:, :3] -= r[:, :3].mean(axis=1, keepdims=True)
    text = str(dopt.fit(model, u, r, prior=prior))
    assert "Collinear: each of r0, r1, r2 is" in text
    assert "Duplicated: u1 with u0." in text


@given(st.integers(0, 2**31), st.floats(0, 0.3), st.sampled_from([1e-80, 1, 1e80]))
@settings(max_examples=20)
def test_correlations_are_those_of_pandas(seed, missing, scale):
    import pandas as pd

    rng = np.random.default_rng(seed)
    values = 1e4 + rng.normal(size=(200, 4)) @ rng.normal(size=(4, 4))
    values[rng.random(values.shape) < missing] = np.nan
    expected = pd.DataFrame(values).corr()
    np.testing.assert_allclose(channels.correlations(scale * values), expected, atol=1e-8)


@pytest.mark.parametrize("delay", [13, 35, 200])
def test_select_order_gives_a_dead_time_beyond_its_search_and_a_range_that_finds_it(delay):
    u, r = logged(delay=delay, noise=0.02)
    few = {"unit_lags": [1, 6], "input_lags": [1, 6]}
    with pytest.warns(UserWarning, match=f"after about {delay} steps") as caught:
        assert "Dead time" in repr(dopt.select_order(u, r, input_delay=[0, 6], **few))
    ends = re.search(r"range\((\d+), (\d+)\)", str(caught[0].message)).groups()
    found = dopt.select_order(u, r, input_delay=range(*map(int, ends)), **few)
    assert found.model.input_delay == delay
    assert "Dead time" not in repr(found)
    assert faults(dopt.fit(PLANT, u, r)) == ["Dead time"]


def test_the_delay_is_the_one_that_least_squares_prefers_for_the_one_input_that_has_it():
    (u, r), (v, late) = logged(0), logged(1, delay=30, noise=0.2)
    series = Series(np.column_stack([u, v]), (r + late)[:, None], np.zeros(1000, int))
    fit = regress(dopt.Model(1, 2, input_lags=4), series, widen=False)

    def left(lag):
        x = np.column_stack([fit.x, fit.rows**0, np.pad(v - v.mean(), (lag, 0))[fit.rows]])
        return np.linalg.lstsq(x, series.responses[fit.rows, 0], rcond=None)[1][0]

    assert missed_delays(fit) == [(0, 1, min(range(4, 60), key=left))]


def test_a_late_response_of_counts_is_a_dead_time():
    rng = np.random.default_rng(0)
    light = (rng.random(3000) < 0.05).astype(float)
    r = rng.poisson(0.1 + np.roll(light, 7))
    assert "most strongly after about 7 steps" in str(dopt.fit(counts(1, 1), light, r))


@pytest.mark.parametrize("rate", [0.001, 0.005, 0.05, 1])
def test_whiteness_holds_its_level_on_sparse_counts(rate):
    rng = np.random.default_rng(0)
    r = rng.poisson(rate, (10_000, 4 * 40))
    p = np.concatenate(
        [
            dopt.fit(
                dopt.Model(
                    40, 0, unit_lags=0, intercept=True, nonlinearity="exp", likelihood="poisson"
                ),
                None,
                r[:, :40],
            ).whiteness,
            dopt.fit(dopt.Model(120, 0, unit_lags=0, intercept=True), None, r[:, 40:]).whiteness,
        ]
    )
    assert np.mean(p < 0.05) < 0.1
    assert p.min() > 1e-5


def test_whiteness_still_finds_the_memory_of_sparse_counts():
    rng = np.random.default_rng(0)
    r = rng.poisson(0.005, (20_000, 2))
    r[3:, 1] += rng.binomial(r[:-3, 1], 0.5)
    assert re.search(r"not white \(.*\) in r1,", str(dopt.fit(counts(2), None, r)))


def test_autocorrelations_are_the_same_in_blocks_and_stop_at_trials():
    rng = np.random.default_rng(0)
    z, trial, used = rng.normal(size=(3000, 50)), np.arange(3000) // 70, rng.random(3000) < 0.9
    z[~used] = np.nan
    found, errors = whiteness.autocorrelations(z, used, trial, 3)
    products = (z[3:] * z[:-3])[trial[3:] == trial[:-3]] / np.nanmean(z**2, axis=0)
    np.testing.assert_allclose(found[2], np.nanmean(products, axis=0))
    pairs = np.isfinite(products).sum(axis=0)
    np.testing.assert_allclose(errors[2], np.nansum(products**2, axis=0) ** 0.5 / pairs)


@priors
@pytest.mark.parametrize("curve", [np.exp, np.square, np.tanh], ids=lambda f: f.__name__)
def test_a_curved_plant_is_named_with_its_cure(prior, curve):
    text = str(dopt.fit(PLANT, *logged(curve=curve, noise=0.02), prior=prior))
    assert re.search(r"The data show curvature in r0.*Polynomial", text)
    assert "Linearity was not tested" not in text


@pytest.mark.parametrize("lags", [1, 8])
def test_too_few_lags_drift_and_glitches_are_not_taken_for_curvature(lags):
    model, alarms = dopt.Model(1, 1, unit_lags=lags, input_lags=2, intercept=True), 0
    for seed in range(12):
        (u, r), rng = logged(seed, switching=seed % 2), np.random.default_rng([seed, 1])
        r += lfilter([0.05], [1, -0.99], rng.normal(size=1000)) * (seed % 3 == 0)
        r += (rng.random(1000) < 0.01) * rng.normal(0, 5, 1000) * (seed % 3 == 1)
        alarms += bool(faults(dopt.fit(model, u, r)))
    assert alarms <= 1


@priors
def test_only_an_input_with_two_levels_leaves_linearity_untested(prior):
    rng = np.random.default_rng(0)
    u = rng.choice([10.0, 90.0], (400, 4))
    u[:, 1] += 0.1 * rng.normal(size=400)  # as measured
    u[:, 2], u[:, 3] = rng.choice([10, 50, 90], 400), (rng.random(400) < 0.05) * rng.random(400)
    result = dopt.fit(dopt.Model(1, 4, intercept=True), u, rng.normal(size=400), prior=prior)
    assert "Linearity was not tested: u0, u1 took only two levels" in str(result)


@pytest.mark.parametrize("name", RECORDINGS)
@priors
def test_real_recordings_draw_no_alarm(data, name, prior):
    u, r = load(data, name)
    model = dopt.Model(r.shape[1], u.shape[1], unit_lags=3, input_lags=4, intercept=True)
    assert faults(dopt.fit(model, u, r, prior=prior)) == []


def test_the_real_tank_that_overflows_is_clipped(data):
    table = np.genfromtxt(data / "recordings/cascaded-tanks.csv", delimiter=",", skip_header=1)
    text = str(dopt.fit(PLANT, table[:, 0], table[:, 2]))
    assert "Clipped: r0 sits at its highest value, 10, in 47 steps (150-176, 892-911)" in text


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.data())
@settings(max_examples=60)
def test_any_record_can_be_printed(data):
    def one_of(*options):
        return data.draw(st.sampled_from(options))

    rng = np.random.default_rng(data.draw(st.integers(0, 2**31)))
    d, c, n = one_of(1, 3), one_of(1, 2), one_of(0, 1, 2, 35, 80, 400)
    form = one_of(
        {}, {"nonlinearity": "leaky_relu"}, {"nonlinearity": "exp", "likelihood": "poisson"}
    )
    model = dopt.Model(d, c, unit_lags=one_of(0, 2), intercept=one_of(True, False), **form)
    u = rng.normal(size=(n, c)).repeat(one_of(1, 30), axis=0)[:n] * one_of(0, 1, 1)
    r = rng.poisson(one_of(0, 0.02, 5, 100), (n, d)).repeat(one_of(1, 1, 9), axis=0)[:n]
    r = np.minimum(r, one_of(1, 105, np.inf)) * (1.0 if "likelihood" in form else one_of(1.0, 1e40))
    r[n // 2 :, 0] = one_of(r[n // 2 :, 0], 0, 3, np.nan)
    r[rng.random((n, d)) < one_of(0, 0.1)] = np.nan
    experiment = dopt.Experiment(
        model,
        dopt.Box(-9, 9),
        prior=one_of(None, dopt.SparsePrior()),
        record=one_of(True, True, False, 50),
        forgetting=one_of(1, 0.97),
    )
    for rows in np.array_split(np.arange(n), one_of(1, 8)):
        experiment.new_trial()
        try:
            experiment.tell_block(r[rows], u[rows])
        except ValueError as error:  # a leap from 0 to 1e40 is refused, and the rest still prints
            if "overflows the precision" not in str(error):
                raise
    assert "nan" not in str(experiment.result()).split("\n\n")[1]


def test_the_manual_lists_each_fault():
    page = (Path(__file__).parents[2] / "docs/trust.md").read_text(encoding="utf-8")
    assert [fault for fault in FAULTS if f"| {fault}" not in page] == []
