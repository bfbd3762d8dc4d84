"""Plants of low order with their uncertainty, against SciPy, python-control and dense formulas."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import control
import numpy as np
import pytest
from helpers import assert_close, tuned
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import signal, special

import dopt
from bench.systems.lags import Lag
from dopt._plants.refinement.fit import Fit
from dopt._plants.refinement.noise import Whitener
from dopt._plants.refinement.paths import Paths, path_with
from dopt._plants.refinement.record import Record, Start
from dopt._plants.refinement.shared import Shared

TIME = np.arange(1.0, 801)
TRUTH = 2 * -np.expm1(-np.maximum(TIME - 3.5, 0) / 10)  # a gain of 2, 3.5 steps late, a lag of 10


def switching(rng, steps=800, hold=15):
    return np.where(rng.random(steps) < 1 / hold, -1.0, 1.0).cumprod()


def response(u, step=TRUTH):
    return np.convolve(u, np.diff(step, prepend=0))[: len(u)]


def drift(rng, size, steps=800):
    return signal.lfilter([size * (1 - 0.99**2) ** 0.5], [1, -0.99], rng.normal(size=steps))


def fitted(u, y, lags=10, **options):
    d, c = (np.shape(values)[1] if np.ndim(values) > 1 else 1 for values in (y, u))
    model = dopt.Model(d, c, unit_lags=lags, input_lags=lags, intercept=True, **options)
    return dopt.fit(model, u, y, prior=dopt.TunedPrior())


def recording(seed, load=0.0):
    rng = np.random.default_rng(seed)
    u = switching(rng)
    return u, 5 + response(u) + 0.05 * rng.normal(size=800) + drift(rng, load)


def error(plant):
    return np.linalg.norm(plant.step_response(60).mean[:, 0, 0] - TRUTH[:60]) / np.linalg.norm(
        TRUTH[:60]
    )


@pytest.fixture(scope="module")
def plant():
    return fitted(*recording(0)).refine()


@pytest.fixture(scope="module")
def two_by_two():
    """With a resonant path, a missing path, and channels of very different sizes."""
    rng = np.random.default_rng(1)
    u = np.column_stack([switching(rng, 500), switching(rng, 500)])
    ringing = 1 - np.exp(-TIME / 12) * (np.cos(TIME / 4) + np.sin(TIME / 4) / 3)
    y = np.column_stack([response(u[:, 0]) - response(u[:, 1], ringing), response(u[:, 1])])
    u, y = u * [1, 100] + [0, 4000], (y + 0.05 * rng.normal(size=y.shape)) * [1e-3, 1] + 7
    return fitted(u, y).refine(), u, y


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(0.02, 2), min_size=1, max_size=3, unique_by=lambda x: round(np.log(x))),
    st.sampled_from([[], [-0.1 + 0.5j, -0.1 - 0.5j], [0], [0.05]]),
    st.integers(0, 16),
)
def test_a_path_is_sampled_exactly(rates, more, quarters):
    poles = [*(-rate for rate in rates), *more]
    path, theta = path_with(0, poles, len(poles) - 1, quarters / 4)
    poles, weights = path.poles(theta), np.linspace(1, -2, len(poles))
    below = np.poly(poles).real / np.prod(-poles[poles != 0]).real
    fine = signal.step((weights[::-1], below), T=np.arange(121) / 4)[1]
    expected = np.pad(fine, (quarters, 0))[4:121:4]
    modes = Paths([path]).modes(theta, weights[None], 1)
    assert_close(modes.step_response(30)[:, 0, 0], expected, 1e-6)
    assert_close(signal.dlsim((*modes.state_space(), 1), np.ones(30))[1][:, 0], expected, 1e-6)


def test_whitening_inverts_the_dense_covariance_across_gaps_and_trials():
    used, (a, q) = np.random.default_rng(0).random((2, 12)) < 0.7, (0.8, 0.5)
    trial, step = np.nonzero(used)
    slow = q / (1 - a**2) * a ** abs(step[:, None] - step) * (trial[:, None] == trial)
    whitener, pulses = Whitener(np.log([-np.log(a), q]), used), np.eye(24).reshape(24, 2, 12)
    W = whitener(pulses)[used.ravel()][:, used].T
    assert_close(W.T @ W * whitener.white_share(), np.linalg.inv(slow + np.eye(len(step))))
    assert np.linalg.det(W) == pytest.approx(1)
    coloured = Whitener(np.array([-1, 0, 0.5]), used)
    assert_close(
        [coloured.transposed(one) for one in np.eye(24)], coloured(pulses).reshape(24, 24).T
    )


@pytest.mark.parametrize("start", Start)
@pytest.mark.parametrize(
    "poles", [[-0.01], [-0.1 + 0.2j, -0.1 - 0.2j, -0.5], [0, -0.2], [0.1, -0.2, -0.4]]
)
def test_the_gradients_are_those_of_the_misfit(poles, start):
    rng = np.random.default_rng(0)
    u, y, lengths = rng.normal(size=(2, 2, 60)), rng.normal(size=(1, 2, 60)), np.array([60, 45])
    read = (rng.random(y.shape) < 0.95) & (np.arange(60) < lengths[:, None])
    record = Record(u, y, read, lengths, np.array([0.3, 1]), np.zeros(1), True, 0)
    path, theta = path_with(1, poles, len(poles) - 1, 2.3)
    modes = [(np.exp(complex(pole)), np.array([1, 0.3])) for pole in poles if pole.imag >= 0]
    for structure in (Paths([path]), theta), Shared((), (0, 1), (1, 0), True).with_modes(modes):
        fit = Fit.of(*structure, record.starting(start, 3), [np.array([-2, -1, 0.2])])
        here = np.concatenate([fit.theta, *fit.noises])
        slopes = [
            (fit.moved(here + nudge).misfit - fit.moved(here - nudge).misfit) / 2e-5
            for nudge in 1e-5 * np.eye(len(here))
        ]
        assert -2 * fit.compiled.downhill() == pytest.approx(slopes, abs=2e-3)


def test_the_table_has_the_gain_the_lag_and_a_dead_time_between_steps(plant):
    (row,) = plant.to_frame(0.999).to_dict("records")
    for name, truth in ("gain", 2), ("time_constant", 10), ("dead_time", 3.5):
        assert row[f"{name}_low"] < truth < row[f"{name}_high"] < row[f"{name}_low"] + 0.3 * truth
    assert (row["target"], row["source"], row["grade"]) == ("r0", "u0", "good")
    assert plant.gain.mean[0, 0] == row["gain"]
    timed = plant.to_frame(dt=np.timedelta64(2, "m")).iloc[0]
    assert timed["time_constant"] == pytest.approx(120 * row["time_constant"])
    assert "good" in str(plant)
    assert "poor" not in plant.summary()


def test_a_reading_taken_before_its_input_adds_no_dead_time():
    u, y = recording(0)
    row = fitted(u[1:], y[:-1], input_delay=1).refine().to_frame().iloc[0]
    assert row["dead_time"] == pytest.approx(3.5, abs=0.2)


def test_every_view_is_of_the_same_system(two_by_two):
    plant, u, _ = two_by_two
    system, frequencies = plant.to_control(1), np.array([0, 0.04, 0.5])
    assert system.input_labels == ["u0", "u1", "bias"]
    assert_close(plant.simulate(u), control.forced_response(system, U=[*u.T, np.ones(500)]).y.T)
    steps = control.step_response(system, T=np.arange(40)).y.transpose(2, 0, 1)[..., :2]
    assert_close(plant.step_response(40).mean, steps)
    gains = system(np.exp(2j * np.pi * frequencies)).transpose(2, 0, 1)[..., :2]
    assert_close(plant.frequency_response(frequencies).mean, gains)
    assert_close(plant.gain.mean, gains[0].real)
    assert_close(plant.gain.high, plant.step_response(1000).high[-1], 0.01)


def test_paths_are_found_in_any_units(two_by_two):
    plant, scales = two_by_two[0], np.outer([1e-3, 1], [1, 0.01])
    assert plant.gain.mean / scales == pytest.approx(np.array([[2, -1], [0, 2]]), abs=0.04)
    table = plant.to_frame().set_index(["target", "source"])
    assert table.loc[("r0", "u1"), "period"] == pytest.approx(8 * np.pi, rel=0.03)
    assert table.loc[("r0", "u1"), "time_constant"] == pytest.approx(12, rel=0.1)
    assert np.isnan(table.loc[("r1", "u0"), "dead_time"])
    assert set(table["grade"]) == {"good"}


def test_it_predicts_and_runs_on_from_a_history(two_by_two):
    plant, u, y = two_by_two
    low, high = plant.predict_interval(u, y, 0.9)
    assert np.isnan(low[:10]).all()
    assert np.mean((low < y)[10:] & (y < high)[10:]) == pytest.approx(0.9, abs=0.04)
    run = plant.simulate(u[10:], history=(u[:10], y[:10]))
    assert_close(run[0], plant.predict(u, y)[10])
    assert (y[10:] - run).std(axis=0) == pytest.approx([5e-5, 0.05], rel=0.3)
    spread = np.linalg.norm(y[10:] - y[10:].mean(axis=0), axis=0)
    assert_close(plant.score(u, y), 100 * (1 - np.linalg.norm(y[10:] - run, axis=0) / spread))
    steady = plant.simulate(np.tile([1, 4000], (5, 1)), history="steady")
    assert (steady - 7) / [1e-3, 1] == pytest.approx(np.tile([2, 0], (5, 1)), abs=0.05)


def test_under_drift_it_is_closer_than_the_long_model_which_says_so_and_its_bands_cover():
    ratios, covered, told = [], [], []
    for seed in range(24):
        result = fitted(*recording(seed, load=0.5))
        plant = result.refine()
        _, low, high = (values[:, 0, 0] for values in plant.step_response(60))
        assert high[-1] - low[-1] < 0.8
        ratios.append(error(plant) / error(result))
        covered.append((low <= TRUTH[:60]) & (TRUTH[:60] <= high))
        told.append("refine() gives the disturbance" in result.summary())
    assert np.mean(np.log(ratios)) < np.log(0.8)
    assert np.mean(covered) > 0.85
    assert np.mean(told) > 0.5
    assert "refine" not in fitted(*recording(0)).summary()


def under_control(seed):
    """A PI controller follows a set point against a drifting load."""
    rng, pulse = np.random.default_rng(seed), np.diff(TRUTH, prepend=0)
    y, u, total = 0.05 * rng.normal(size=800) + drift(rng, 0.5), np.zeros(800), 0.0
    for t, target in enumerate(2 * switching(rng)):
        miss = target - (y[t - 1] if t else 0)
        total += miss / 20
        u[t] = 0.5 * (miss + total)
        y[t:] += pulse[: 800 - t] * u[t]
    return u, y


def test_a_controller_that_fights_a_load_does_not_bias_the_gain():
    gains = np.array([fitted(*under_control(seed)).refine().gain for seed in range(6)])[..., 0, 0]
    mean, low, high = gains.T
    assert mean.mean() == pytest.approx(2, abs=0.12)
    assert np.sum((low < 2) & (high > 2)) >= 4
    assert np.median(high - low) < 0.6


def test_the_bands_cover_a_plant_that_no_candidate_describes():
    chain, covered = special.gammainc(8, TIME / 3), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        u = switching(rng)
        plant = fitted(u, response(u, chain) + 0.03 * rng.normal(size=800)).refine()
        _, low, high = (values[:, 0, 0] for values in plant.step_response(60))
        assert np.mean(high - low) < 0.03
        covered.append((low <= chain[:60]) & (chain[:60] <= high))
    assert np.mean(covered) > 0.7


def test_a_resonance_that_all_channels_share_gets_shared_states():
    rng, pole = np.random.default_rng(0), 0.95 * np.exp(0.4j)
    u = rng.choice([-1.0, 1.0], (400, 2))
    mode = signal.lfilter([1], [1, -pole], u @ [1, 0.5j])
    y = np.column_stack([mode.real, mode.real - mode.imag]) + 0.1 * rng.normal(size=(400, 2))
    plant = fitted(u, y).refine()
    assert "states that all paths share" in plant.summary()
    assert plant.to_control().poles().max() == pytest.approx(pole, abs=0.002)
    assert plant.to_frame()["period"].tolist() == pytest.approx([2 * np.pi / 0.4] * 4, rel=0.01)


def test_a_test_that_is_too_weak_is_graded_poor():
    rng = np.random.default_rng(0)
    u = 0.1 * switching(rng)
    plant = fitted(u, response(u) + 0.1 * rng.normal(size=800) + drift(rng, 0.5)).refine()
    assert plant.to_frame()["grade"][0] == "poor"
    assert "Too poor to rely on: u0 to r0" in plant.summary()


def test_spikes_are_listed_and_do_no_harm(plant):
    u, y = recording(0)
    places = [1, 100, 101, 102, 400, 799]
    y[places] += [3, -9999, -9999, -9999, 0.6, -2]
    y[200:230] = np.nan
    result = fitted(u, y)
    refined = result.refine()
    assert np.flatnonzero(refined.spikes).tolist() == places
    assert "spikes in r0: steps 1, 100, 101, 102, 400, 799." in refined.summary()
    assert_close(refined.gain.mean, plant.gain.mean, 0.003)
    assert "refine() leaves the spikes out" in result.summary()
    assert not plant.spikes.any()


def test_a_frozen_stretch_is_left_out():
    u, y = recording(0)
    y[300:550] = y[299]
    refined = fitted(u, y).refine()
    assert error(refined) < 0.01
    assert "frozen" in refined.summary()


def test_a_coarse_sensor_s_rounding_is_not_taken_for_dynamics():
    u = switching(np.random.default_rng(0), 600, hold=60)
    refined = fitted(u, np.round(4 * response(u)) / 4).refine()
    assert refined.to_control().nstates < 7
    assert error(refined) < 0.02


def test_trials_may_start_anywhere():
    rng = np.random.default_rng(0)
    inputs = [switching(rng, 30 + steps, hold=6) for steps in (40, 90, 60, 50)]
    trials = [(u[30:], response(u)[30:] + 0.03 * rng.normal(size=len(u) - 30)) for u in inputs]
    model = dopt.Model(1, 1, unit_lags=5, input_lags=5, intercept=True)
    assert error(dopt.fit_trials(model, trials, prior=dopt.TunedPrior()).refine()) < 0.02


def test_one_step_from_a_steady_state_is_enough():
    u = np.repeat([40.0, 50], [12, 90])
    y = 70 + response(u - 40) + 0.2 * np.random.default_rng(0).normal(size=102)
    assert error(fitted(u, y).refine()) < 0.02


def test_an_integrator_is_found_but_not_invented():
    rng = np.random.default_rng(0)
    u = 50 + switching(rng, 600)
    level = 5 + signal.lfilter([0, 0, 0.1], [1, -1], u - 50.2) + 0.1 * rng.normal(size=600)
    tank = fitted(u, level).refine()
    assert tank.gain.mean[0, 0] == np.inf
    assert tank.to_frame()["slope"][0] == pytest.approx(0.1, rel=0.01)
    assert (tank.simulate(u)[5:, 0] - level[5:]).std() < 0.15
    assert tank.score(u, level)[0] > 90
    with pytest.raises(ValueError, match="needs a plant that settles"):
        tank.simulate(u, history="steady")
    slow = response(u[:200] - 50, -np.expm1(-TIME / 150)) + drift(rng, 0.1, 200)
    assert abs(fitted(u[:200], slow).to_control(order="auto").poles()).max() < 0.999


def test_an_unstable_plant_is_found_under_feedback_through_a_noisy_sensor():
    rng, state, u, y = np.random.default_rng(0), 0.0, [0.0], [0.0]
    for push in switching(rng, 600):
        u.append(push - 1.5 * y[-1])
        state = 1.05 * state + 0.2 * u[-2]
        y.append(state + 0.05 * rng.normal())
    refined = fitted(u, y).refine()
    assert refined.to_control().poles().real.max() == pytest.approx(1.05, abs=0.003)
    assert "unstable in open loop" in refined.summary()
    assert np.nanstd(refined.predict(u, y)[:, 0] - y) < 0.06
    assert not np.isfinite(refined.step_response(16_000).high[-1, 0, 0])  # and no warning came


def test_inputs_that_moved_together_are_named_with_the_cure():
    u, y = recording(0)
    refined = fitted(np.column_stack([u, -2 * u]), y).refine()
    mean, low, high = refined.gain
    assert mean[0] @ [1, -2] == pytest.approx(2, abs=0.02)
    assert (low[0] < [2, 0]).all() & (high[0] > [2, 0]).all()
    assert "never excited" in refined.summary()
    assert "u0 by +0.5 and u1 by +1" in refined.summary()
    assert set(refined.to_frame()["grade"]) == {"poor"}


def test_nothing_is_claimed_of_an_input_that_never_moved():
    u, y = recording(0)
    with pytest.warns(UserWarning, match="never moved"):
        refined = fitted(np.column_stack([u, np.ones(800)]), y).refine()
    assert [values[0, 1] for values in refined.gain] == [0, -np.inf, np.inf]
    assert refined.to_frame()["grade"].tolist() == ["good", "poor"]


def test_an_order_that_is_too_low_is_graded_so():
    rng = np.random.default_rng(0)
    u, inverse = switching(rng), 1 - 3 * np.exp(-TIME / 10) + 2 * np.exp(-TIME / 3)
    result = fitted(u, response(u, inverse) + 0.02 * rng.normal(size=800))
    assert [result.refine(order).to_frame()["grade"][0] for order in (1, 2)] == ["poor", "good"]


def test_without_a_record_the_doubt_is_the_long_model_s():
    result = tuned(dopt.RandomSwitching(8), record=False, domain=dopt.Box(4, 6)).run(Lag(), 600)
    refined = result.refine()
    widths = [
        np.mean(one.step_response(40).high - one.step_response(40).low) for one in (refined, result)
    ]
    assert 0.3 < widths[0] / widths[1] < 2
    assert refined.simulate([5], history="steady")[0, 0] == pytest.approx(12, abs=0.02)
    assert "Fitted to the long model" in refined.summary()


def test_files_and_pickles_keep_everything(two_by_two, tmp_path):
    shared = fitted(*recording(0)).refine(2)
    for plant in two_by_two[0], shared:
        plant.save(tmp_path / "plant.npz")
        for other in dopt.Refined.load(tmp_path / "plant.npz"), pickle.loads(pickle.dumps(plant)):
            assert other.summary() == plant.summary()
            assert_close(np.array(other.step_response(30)), np.array(plant.step_response(30)))
            np.testing.assert_array_equal(other.spikes, plant.spikes)
    assert b"refinement" not in pickle.dumps(plant)
    with pytest.raises(ValueError, match=r"open it with dopt\.Refined\.load"):
        dopt.Result.load(tmp_path / "plant.npz")


def test_the_plots_take_it(two_by_two):
    plant, u, y = two_by_two
    drawn = dopt.plots.step_response(plant, 20)[0, 1].lines[-1].get_ydata()
    assert_close(drawn, plant.step_response(20).mean[:, 0, 1])
    pulse = dopt.plots.impulse_response(plant, 1, steps=20, units=0).lines[-1].get_ydata()
    assert_close(pulse.cumsum(), drawn)
    assert dopt.plots.frequency_response(plant, phase=True).shape == (4, 2)
    predicted = dopt.plots.predictions(plant, u, y)[1].lines[-1].get_ydata()
    assert_close(predicted[10:], plant.predict(u, y)[10:, 1])
    pyplot.close("all")


def test_progress_is_shown_on_request(capsys):
    fitted(*recording(0)).refine(progress=True)
    assert "model" in capsys.readouterr().err


def test_an_interrupted_search_leaves_the_result_as_it_was(plant, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    result, handling = fitted(*recording(0)), np.geterr()
    with monkeypatch.context() as patch:
        patch.setattr("tqdm.auto.tqdm.update", interrupt)
        with pytest.raises(KeyboardInterrupt):
            result.refine(progress=True)
    assert np.geterr() == handling
    assert result.refine().summary() == plant.summary()


def test_what_cannot_be_refined_is_refused():
    u, y = recording(0)
    with pytest.raises(ValueError, match="refine needs a linear model"):
        dopt.fit(dopt.Model(1, 1, nonlinearity="tanh"), u, np.tanh(y - 5)).refine()
    with pytest.raises(ValueError, match="1 to 20 inputs"):
        dopt.fit(dopt.Model(1, 0), None, y).refine()
    with pytest.raises(ValueError, match="order must be at most 40"):
        fitted(u, y).refine(41)


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=get_context("spawn"))]
)
def test_an_executor_gives_the_same_plant(pool):
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], (40, 2)).repeat(10, axis=0)
    y = signal.lfilter([0, 0, 0.2], [1, -0.8], u @ [[1, 0.5], [-0.7, 2]], axis=0)
    y[:, 1] = signal.lfilter([0.3], [1, -0.7], y[:, 1])
    y += 0.05 * rng.normal(size=y.shape)
    with pool(2) as executor:
        spread = dopt.fit_plant(u, y, executor=executor)
    assert_close(spread.gain, dopt.fit_plant(u, y).gain)
    assert_close(spread.gain.mean, [[1, -0.7], [0.5, 2]], 0.02)
    with pytest.raises(TypeError, match="executor must be"):
        fitted(u, y).refine(executor=2)
