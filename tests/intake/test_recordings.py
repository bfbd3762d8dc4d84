"""Data as it really comes: trials, gaps, edges, tables, odd units and silent channels."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import reference
from helpers import BOX, assert_close, assert_same_posterior, record, simulated
from hypothesis import given
from hypothesis import strategies as st

import dopt

MODEL = dopt.Model(2, 2)
NETWORK, U, R = simulated(MODEL, 400)


def test_fifty_short_decays_give_a_half_only_as_trials():
    rng, model = np.random.default_rng(0), dopt.Model(1, 0)
    decays = np.full((50, 5), 5.0)
    for t in range(1, 5):
        decays[:, t] = 0.5 * decays[:, t - 1] + 0.05 * rng.normal(size=50)
    result = dopt.fit_trials(model, [(None, decay) for decay in decays])
    assert result.F.item() == pytest.approx(0.5, abs=0.005)
    assert result.trial.tolist() == np.repeat(range(50), 5).tolist()
    assert dopt.fit(model, None, decays.ravel()).F.item() > 0.53


@given(st.integers(0, 2**32), st.integers(0, 3), st.integers(1, 3), st.integers(0, 2))
def test_online_equals_batch_with_trials_gaps_and_edges(seed, unit_lags, input_lags, delay):
    rng = np.random.default_rng(seed)
    model = dopt.Model(
        2, 1, unit_lags=unit_lags, input_lags=input_lags, input_delay=delay, nonlinearity="tanh"
    )
    prior, trials = model.prior(precision=1, scatter=1), []
    experiment = dopt.Experiment(model, BOX, prior=prior)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for length in (1, 40, 7, 25):
            u, r = rng.normal(size=(length, 1)), rng.uniform(-1, 1, (length, 2))
            r = np.choose(rng.choice(3, r.shape, p=[0.94, 0.03, 0.03]), [r, np.nan, np.sign(r)])
            trials.append((u, r))
            experiment.new_trial()
            for stimulus, response in zip(u, np.ma.masked_invalid(r), strict=True):
                assert np.isfinite(experiment.ask()).all()
                experiment.tell(response, stimulus)
        fitted = dopt.fit_trials(model, trials, prior=prior)
    designs = [reference.design(model, *trial, "tanh") for trial in trials]
    X, Y, used = map(np.concatenate, zip(*designs, strict=True))
    for result in (fitted, experiment.result()):
        assert (result.used == used).all()
        assert_same_posterior(result.posterior, reference.batch(prior, X, Y))
    assert (fitted.trial == experiment.result().trial).all()
    assert_close(fitted.noise, experiment.result().noise)


def test_a_mask_hides_whatever_is_under_it():
    gappy, hidden = R.copy(), np.ma.array(R.copy())
    gappy[7, 1], hidden[7, 1] = np.nan, np.ma.masked
    hidden.data[7, 1] = 1e300
    expected = dopt.fit(MODEL, U, gappy)
    assert np.flatnonzero(~expected.used).tolist() == [0, 7, 8]
    for responses in (hidden, list(hidden)):
        assert (dopt.fit(MODEL, U, responses).F == expected.F).all()


@pytest.mark.parametrize("route", ["tell", "run", "block", "fit"])
def test_an_edge_is_warned_of_once_and_counted(route):
    model = dopt.Model(2, 2, nonlinearity="tanh")
    plant = dopt.Network(model, np.eye(2) / 2, 15 * np.ones((2, 2)), 0.01, seed=0)
    experiment = dopt.Experiment(model, BOX, dopt.Uniform(), seed=0)
    u, r = record(plant, 200)
    routes = {
        "tell": lambda: experiment.run(lambda u: plant(u), 100),
        "run": lambda: experiment.run(plant, 100),
        "block": lambda: experiment.tell_block(r, u) or experiment.result(),
        "fit": lambda: dopt.fit(model, u, r),
    }
    with pytest.warns(RuntimeWarning, match="edge") as caught:
        result = [routes[route]() for _ in range(1 if route == "fit" else 2)][-1]
    assert sum("edge" in str(warning.message) for warning in caught) == 1
    on_edge = (np.abs(result.responses) == 1).any(axis=1)
    assert not result.used[on_edge].any()
    assert f"{on_edge.sum()} on the edge" in result.summary()


def test_tables_go_in_as_they_are_and_their_names_reach_the_summary():
    u = pd.DataFrame({"pump": U[:, 0], "valve": pd.array(U[:, 1] > 0, dtype="boolean")})
    r = pd.DataFrame(
        {
            "level": pd.array(R[:, 0], dtype="Float64"),
            "flow": pd.array((R[:, 1] * 100).round(), dtype="Int64"),
        }
    )
    r.loc[9, "flow"] = pd.NA
    result = dopt.fit(MODEL, u, r)
    plain = u.to_numpy(float), r.to_numpy(float, na_value=np.nan)
    assert (result.B == dopt.fit(MODEL, *plain).B).all()
    assert "valve[t]" in result.summary()
    assert_close(
        result.predict(u[["valve", "pump"]], r[["flow", "level"]]), result.predict(*plain), 0
    )
    shuffled = dopt.fit_trials(MODEL, [(u, r), (u[["valve", "pump"]], r[["flow", "level"]])])
    assert_close(shuffled.B, result.B)

    single = dopt.fit(dopt.Model(1, 1), u["pump"], r["flow"])
    assert (single.unit_names, single.input_names) == (("flow",), ("pump",))
    experiment = dopt.Experiment(MODEL, BOX, unit_names=r.columns)
    experiment.tell(r.iloc[3][["flow", "level"]], u.iloc[3])
    experiment.tell(r.iloc[9], u.iloc[9])
    assert_close(experiment.result().responses, plain[1][[3, 9]], 0)


BAD_RECORDINGS = {
    "responses.*transposed": (U, R.T),
    "inputs.*transposed": (U.T, R),
    "lengths 399 and 400": (U[1:], R),
    "column 'note' of inputs.*text": (pd.DataFrame({"u": U[:, 0], "note": "on"}), R),
    "column 'when' of responses.*time stamps": (
        U,
        pd.DataFrame(R).assign(when=pd.date_range("2020", periods=400, tz="UTC")),
    ),
    "same index in two orders": (pd.DataFrame(U).sort_values(0), pd.DataFrame(R)),
    "a time or an index": (U, np.column_stack([np.arange(400), R])),
    "too few rows.*at least 4 usable.*got 2 of 3": (U[:3], R[:3]),
    "too few rows.*400 are missing": (U, R * np.nan),
    "too few rows.*0 of 0": ([], []),
    "row 5 .*stimulus must be finite": (np.where(np.arange(400)[:, None] == 5, np.nan, U), R),
}


@pytest.mark.parametrize("message", BAD_RECORDINGS)
def test_a_bad_recording_gets_its_cause_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        dopt.fit(MODEL, *BAD_RECORDINGS[message])


def test_a_bad_trial_is_numbered():
    with pytest.raises(ValueError, match=r"trial 1: row 0 .*response must be finite"):
        dopt.fit_trials(MODEL, [(U, R), (U, R + np.inf)])
    with pytest.raises(TypeError, match=r"trials\[0\] must be a pair"):
        dopt.fit_trials(MODEL, (U, R))


def test_units_do_not_matter_to_fit_or_to_a_prior_with_stated_scales():
    model = dopt.Model(3, 3, intercept=True)
    _, u, r = simulated(model, 300)
    ur, ui = np.array([1e8, 1, 1e-12]), np.array([1e-12, 1e8, 1])
    stated = model.prior(response_scale=ur, input_scale=ui)
    for prior, scaled_prior in (None, None), (model.prior(), stated):
        plain, scaled = (
            dopt.fit(model, u, r, prior=prior),
            dopt.fit(model, u * ui, r * ur, prior=scaled_prior),
        )
        assert_close(scaled.F * ur / ur[:, None], plain.F)
        assert_close(scaled.B * ui / ur[:, None], plain.B)
        assert_close(scaled.noise_covariance / np.outer(ur, ur), plain.noise_covariance)
        assert "outweighs" not in scaled.summary()


@pytest.mark.parametrize(
    ("ur", "ui", "message"),
    [(1, [1, 1e-9], r"weights from u1\[t\]"), ([1e-9, 1], 1, "noise of r0")],
)
def test_online_the_user_is_warned_when_the_prior_outweighs_the_data(ur, ui, message):
    def told(prior):
        experiment = dopt.Experiment(MODEL, BOX, prior=prior)
        experiment.tell_block(R * ur, U * ui)
        return experiment

    with pytest.warns(UserWarning, match=message):
        told(None).result()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        told(MODEL.prior(response_scale=ur, input_scale=ui)).result()


def test_the_summary_names_exactly_the_weights_that_the_data_left_open():
    model = dopt.Model(3, 6, intercept=True)
    free = np.random.default_rng(0).normal(size=400)
    u = np.column_stack([U, U[:, 0] + 0.01 * U[:, 1], np.full(400, 3), np.zeros(400), free])
    result = dopt.fit(model, u, np.column_stack([R, np.zeros(400)]))
    assert "from bias, r2[t-1], u0[t], u1[t], u2[t], u3[t], u4[t]. " in result.summary()
    assert np.isfinite([*result.posterior.interval()]).all()
    assert np.isfinite(result.noise[1:]).all()
    assert np.abs(result.F[0, :2, :2] - NETWORK.F[0]).max() < 0.05
    assert np.abs(result.B).max() < 2


@pytest.mark.parametrize("offset", [1e4, 1e8])
def test_an_intercept_absorbs_any_offset(offset):
    model = dopt.Model(2, 2, intercept=True)
    plain, shifted = dopt.fit(model, U, R), dopt.fit(model, U - offset, R + offset)
    for name in ("F", "B", "noise_covariance"):
        assert_close(getattr(shifted, name), getattr(plain, name), 1e-5)


@pytest.mark.parametrize("stored", [np.float32, lambda r: r.round(4)], ids=["float32", "rounded"])
def test_channels_that_are_collinear_up_to_their_rounding_are_named(stored):
    model = dopt.Model(4, 2, intercept=True)
    _, u, r = simulated(model, 1000)
    assert "Not determined" not in dopt.fit(model, u, stored(r + 100)).summary()
    r[:, :3] -= r[:, :3].mean(axis=1, keepdims=True)  # a common-average reference
    summary = dopt.fit(model, u, stored(r)).summary()
    assert "the weights from r0[t-1], r1[t-1], r2[t-1]." in summary


@pytest.mark.parametrize("edge", [0.1, 0.8])
def test_an_edge_that_single_precision_has_rounded_is_still_an_edge(edge):
    model = dopt.Model(2, 2, nonlinearity=dopt.Logistic(lower=0.1, upper=0.8))
    _, u, r = simulated(model, 50)
    r[20, 1] = edge
    with pytest.warns(RuntimeWarning, match="edge"):
        result = dopt.fit(model, u, r.astype(np.float32))
    assert np.flatnonzero(~result.used).tolist() == [0, 20]


def test_swapped_series_are_refused_but_renamed_ones_are_not():
    model = dopt.Model(1, 1)
    u, r = pd.Series(U[:, 0], name="heater"), pd.Series(R[:, 0], name="outlet")
    result = dopt.fit_trials(model, [(u, r), (u.rename("day 2"), r.rename("day 2"))])
    with pytest.raises(ValueError, match="look swapped"):
        result.predict(r, u)
    with pytest.raises(ValueError, match=r"trial 1: .*look swapped"):
        dopt.fit_trials(model, [(u, r), (r, u)])


@pytest.mark.parametrize("offset", [1e3, 1e7])
def test_online_a_stated_offset_gives_the_noise_that_fit_finds(offset):
    model = dopt.Model(1, 1, intercept=True)
    plant = dopt.Network(model, 0.5, 1, 1e-4, bias=offset / 2, seed=0)
    record(plant, 100)
    prior = model.prior(response_offset=offset)
    result = dopt.Experiment(model, BOX, prior=prior).run(plant, 1000)
    fitted = dopt.fit(model, result.inputs, result.responses)
    assert_close(result.noise_covariance, fitted.noise_covariance, 1e-3)
    assert "outweighs" not in result.summary()


def test_the_summary_points_to_a_step_that_was_never_told():
    u, r = np.delete(U, 200, axis=0), np.delete(R, 200, axis=0)
    assert "from their prediction: steps 200." in dopt.fit(MODEL, u, r).summary()
    experiment = dopt.Experiment(MODEL, BOX, record=300)
    experiment.tell_block(r, u)
    assert "from their prediction: steps 200." in experiment.result().summary()
    r[200] = np.nan
    assert "from their prediction" not in dopt.fit(MODEL, u, r).summary()
    for seed in range(30):
        summary = dopt.fit(MODEL, *simulated(MODEL, 40 + 30 * seed, seed)[1:]).summary()
        assert "from their prediction" not in summary


@pytest.mark.parametrize("row", [3, 4095, 4096, 4999])
def test_the_summary_finds_a_glitch_wherever_it_is(row):
    model = dopt.Model(20, 4, input_delay=2)
    _, u, r = simulated(model, 5000)
    r[row, 7] += 2
    assert f"from their prediction: steps {row}" in dopt.fit(model, u, r).summary()
    r[row] = np.nan
    assert "from their prediction" not in dopt.fit(model, u, r).summary()


def test_an_experiment_takes_names_from_the_first_table_it_is_told():
    frame = pd.DataFrame(R, columns=[1, 0])
    experiment = dopt.Experiment(MODEL, BOX)
    experiment.tell_block(frame[:9], U[:9])
    experiment.tell_block(frame[9:20][[0, 1]], U[9:20])
    experiment.tell(R[20], pd.Series(U[20], index=["a", "b"]))
    result = experiment.result()
    assert (result.unit_names, result.input_names) == (("1", "0"), ("a", "b"))
    assert (result.responses == R[:21]).all()


def test_changing_a_result_s_arrays_changes_nothing_else_in_it():
    result = dopt.fit(MODEL, U, R)
    result.responses[:] = 0
    assert_close(result.noise, dopt.fit(MODEL, U, R).noise, 0)


def test_a_duplicated_unit_can_be_sampled():
    r = np.random.default_rng(0).normal(size=(100_000, 1)) * [1, 1]
    A, V = dopt.fit(dopt.Model(2, 0), None, r).posterior.sample(3, seed=0)
    assert np.isfinite(A).all()
    assert_close(V, np.ones((3, 2, 2)), 0.03)


def test_an_offset_without_an_intercept_draws_a_hint():
    assert "intercept=True" in dopt.fit(MODEL, U, R + 100).summary()
    assert "Hint" not in dopt.fit(MODEL, U, R).summary()
    assert "Hint" not in dopt.fit(dopt.Model(2, 2, intercept=True), U, R + 100).summary()


def test_whiteness_flags_a_wrong_model_and_rarely_a_right_one():
    hidden = dopt.Network(MODEL, [[0.5, 0.6], [-0.6, 0.5]], np.eye(2), 0.01, seed=0)
    u, r = record(hidden, 400)
    noisy = r + 0.3 * np.random.default_rng(1).normal(size=r.shape)
    assert "not white" in dopt.fit(MODEL, u, noisy).summary()
    assert "not white" in dopt.fit(dopt.Model(1, 2), u, r[:, 0]).summary()
    p_values = [dopt.fit(MODEL, *simulated(MODEL, 200, seed)[1:]).whiteness for seed in range(300)]
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize("order", [(1, 1, 0), (2, 2, 3), (3, 1, 1), (0, 3, 2)])
@pytest.mark.parametrize("noise", [1e-4, 0.3])
def test_select_order_finds_the_true_order_in_any_units(order, noise):
    lags = dict(zip(("unit_lags", "input_lags", "input_delay"), order, strict=True))
    model = dopt.Model(2, 2, intercept=True, **lags)
    u, r = record(dopt.Network.random(model, seed=0, noise=noise), 600)
    selection = dopt.select_order(u, r)
    assert selection.model == model
    assert selection.n_rows == 600 - 11
    assert selection.probability.sum() == pytest.approx(1)
    rescaled = dopt.select_order(u * [1e8, 1e-12], r * 1e-6 + 1e-4)
    assert rescaled.models[:3] == selection.models[:3]


def test_select_order_says_when_the_best_is_the_largest_tried():
    _, u, r = simulated(dopt.Model(2, 1, input_delay=2), 500)
    assert "largest tried" not in repr(dopt.select_order(u, r, input_lags=1))
    assert "input_delay is the largest" in repr(dopt.select_order(u, r, input_delay=range(3)))


def test_select_order_without_inputs_or_an_intercept():
    model = dopt.Model(2, 0, unit_lags=2)
    r = simulated(model, 500)[2]
    assert dopt.select_order(None, r, intercept=False).model == model
    noise = np.random.default_rng(0).normal(size=500)
    assert dopt.select_order(None, noise).model.unit_lags == 0
    with pytest.raises(ValueError, match="too few rows"):
        dopt.select_order(U[:20], R[:20])


@pytest.mark.parametrize("prior", [None, MODEL.prior(mean=1, precision=50, scatter=3)])
def test_an_executor_counts_the_prior_once(prior):
    trials = list(zip(np.split(U, 100), np.split(R, 100), strict=True))
    serial = dopt.fit_trials(MODEL, trials, prior=prior)
    with ThreadPoolExecutor(2) as pool:
        spread = dopt.fit_trials(MODEL, trials, prior=prior, executor=pool)
    assert_same_posterior(spread.posterior, serial.posterior, 1e-12)
    assert spread.posterior.log_evidence == pytest.approx(serial.posterior.log_evidence)
    assert (spread.used == serial.used).all()


def test_warnings_stand_above_a_long_table_and_name_every_silent_channel():
    model = dopt.Model(3, 3, unit_lags=20, input_lags=20)
    u, r = (np.column_stack([x, np.zeros(400)]) for x in (U, R))
    result = dopt.fit(model, u, r)
    assert "the weights from r2, u2. " in "".join(result.summary().splitlines()[:12])
    assert "r2, u2" in result._repr_html_().partition("<table>")[0]
    assert "Glitches were not looked for" in dopt.fit(model, u[:200], r[:200]).summary()
