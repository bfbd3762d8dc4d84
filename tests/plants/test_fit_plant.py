"""From a log to a plant: the forms that logs come in, and the causes that a summary names."""

import pickle

import control
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from scipy import signal

import dopt
from bench.systems.logs import random_log

SEEDS = pytest.mark.parametrize("seed", range(3))


def lag(u, gain=2.0, tau=20.0, dead=6):
    """A row is one instant, and the plant starts settled."""
    a = np.exp(-1 / tau)
    return signal.lfilter([0] * (dead + 1) + [gain * (1 - a)], [1, -a], u - u[0])


def logged(seed, rows=1000, noise=0.05, **plant):
    rng = np.random.default_rng(seed)
    u = 40 + np.where(rng.random(rows) < 1 / 40, -1.0, 1.0).cumprod()
    return u, 70 + lag(u, **plant) + noise * rng.normal(size=rows), rng


def said(plant):
    return " ".join(plant.summary().split())


def assert_is_lag(plant, gain=2.0, tau=20.0, dead=6.0, within=0.05):
    row = plant.to_frame().iloc[0]
    assert row.gain == pytest.approx(gain, rel=within)
    assert row.time_constant == pytest.approx(tau, rel=3 * within)
    assert row.dead_time == pytest.approx(dead, abs=3 * within * tau)
    assert row.grade != "poor"


def by_exception(y, band):
    stored, last = np.full(len(y), np.nan), 0
    for t, value in enumerate(y):
        if t == 0 or abs(value - y[last]) > band or t - last >= 40:
            stored[t], last = value, t
    return pd.Series(stored)


ROWS = np.arange(1000)
FORMS = {
    "gaps": (lambda y, rng: np.where(rng.random(1000) < 0.4, np.nan, y), ""),
    "analyser": (lambda y, _: np.where(ROWS % 10, np.nan, y), ""),
    "held": (lambda y, _: y[ROWS // 7 * 7], "were held"),
    "held and coarse": (lambda y, _: y[ROWS // 5 * 5].round(1), "were held"),
    "interpolated": (lambda y, _: np.interp(ROWS, ROWS[::9], y[::9]).round(4), "were interpolated"),
    "by exception": (lambda y, _: by_exception(y, 0.2).ffill(), "stored by exception"),
    "compressed": (lambda y, _: by_exception(y, 0.2).interpolate(), "were interpolated"),
    "wild ends": (lambda y, _: np.r_[1e9, y[1:-1], 10], "spikes in r0: steps 0, 999."),
}


@SEEDS
@pytest.mark.parametrize("form", FORMS)
def test_readings_are_taken_as_they_come(form, seed):
    (u, y, rng), (stored, words) = logged(seed), FORMS[form]
    assert_is_lag(plant := dopt.fit_plant(u, stored(y, rng)))
    assert words in said(plant)


@pytest.mark.parametrize("step", [0, 0.02, 0.1, 0.5])
@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_healthy_sensor_is_accused_of_nothing(step, noise):
    u, y, _ = logged(1, noise=noise)
    text = said(dopt.fit_plant(u, np.round(y / step) * step if step else y))
    for words in "held", "interpolated", "exception", "wrap", "frozen", "controller", "sines":
        assert words not in text


@SEEDS
def test_one_step_with_a_dead_time_of_hundreds_of_rows(seed):
    rng = np.random.default_rng(seed)
    dead, u = int(rng.integers(150, 600)), np.where(np.arange(1400) >= 100, 10.0, 5.0)
    y = lag(u, 30, 100, dead) + rng.normal(size=1400)
    assert_is_lag(dopt.fit_plant(u, y), 30, 100, dead)


def test_a_long_log_is_used_whole():
    u = np.where(np.arange(45_000) >= 1000, 10.0, 5.0)
    plant = dopt.fit_plant(u, lag(u, 30, 300, 90) + np.random.default_rng(0).normal(size=len(u)))
    assert_is_lag(plant, 30, 300, 90, within=0.01)
    assert "45000 of 45000" in said(plant)


def test_a_long_log_of_a_quick_plant_is_not_averaged():
    u = np.r_[np.random.default_rng(0).normal(size=3000), np.zeros(22_000)]
    y = lag(u, tau=1.5, dead=2) + 0.05 * np.random.default_rng(1).normal(size=len(u))
    assert_is_lag(dopt.fit_plant(u, y), tau=1.5, dead=2, within=0.01)


def test_the_oversampled_extruder(data):
    log = pd.read_csv(data / "recordings" / "oversampled-step.csv", index_col="Timestamp")
    plant = dopt.fit_plant(log["entrada"], log["Data"], order=1)
    assert_close(
        plant.to_frame()[["gain", "time_constant", "dead_time"]].values[0] / [32.1, 172, 151],
        np.ones(3),
        0.03,
    )


def test_many_short_trials():
    u, y, _ = logged(0, 3000, tau=8, dead=2)
    assert_is_lag(dopt.fit_plant(np.split(u, 50), np.split(y, 50)), tau=8, dead=2)


def test_a_missing_input_is_held_unless_it_moved_in_a_long_gap():
    u, y, _ = logged(0)
    move = np.flatnonzero(np.diff(u))[10]
    u[[0, 70]] = u[move - 12 : move + 1 + 3] = np.nan
    assert_is_lag(plant := dopt.fit_plant(u, y), within=0.02)
    assert "keeps its last value" in said(plant)


def test_the_time_of_a_step_comes_from_the_index_and_is_remembered(tmp_path):
    u, y, _ = logged(0)
    log = pd.DataFrame(
        {"valve": u, "heat": y}, pd.date_range("2025-03-01", periods=1000, freq="5s")
    )
    plant = dopt.fit_plant(log[["valve"]], log[["heat"]].drop(log.index[300:303]))
    plant.save(tmp_path / "plant")
    for one in plant, dopt.Refined.load(tmp_path / "plant"), pickle.loads(pickle.dumps(plant)):
        assert one.dt == one.to_control().dt == 5
        assert_is_lag(one, tau=100, dead=30)
    assert plant.to_frame(dt=1).dead_time[0] == pytest.approx(6, abs=0.3)
    assert dopt.plots.step_response(plant, 9)[0, 0].lines[-1].get_xdata()[-1] == 40
    assert plant.score(log[["valve"]], log[["heat"]])[0] > 90
    assert dopt.fit_plant(log.valve.reset_index(drop=True), y).dt is None
    assert_is_lag(dopt.fit_plant(u, y, dt=np.timedelta64(1, "m")), tau=1200, dead=360)


def test_the_export_is_the_plant_of_python_control():
    truth = control.c2d(control.tf(3, [4, 1.2, 1]), 0.5)
    u = np.random.default_rng(0).normal(size=400)
    y = control.forced_response(truth, U=u).outputs + np.random.default_rng(1).normal(0, 0.01, 400)
    plant = dopt.fit_plant(u, y, dt=0.5)
    points = np.exp(1j * np.array([0.01, 0.25, 1]))
    assert_close(plant.to_control()[0, 0](points), truth(points), 0.01)
    row = plant.to_frame().iloc[0]
    assert row.damping_low < row.damping == pytest.approx(0.3, rel=0.02)
    assert row.frequency == pytest.approx(0.5 * 0.91**0.5 / (2 * np.pi), rel=0.02)


@SEEDS
def test_each_tag_may_have_its_own_irregular_stamps(seed):
    rng = np.random.default_rng(seed)
    moves, reads = np.r_[0, rng.uniform(0, 3000, 25)], rng.uniform(0, 3000, 500)
    u = pd.Series(rng.uniform(30, 50, 26), moves).sort_index()
    ages = np.maximum(reads[:, None] - u.index.values[1:] - 17, 0)
    y = pd.Series(-np.expm1(-ages / 60) @ np.diff(u) * 2 + rng.normal(0, 0.2, 500), reads)
    assert_is_lag(dopt.fit_plant(u, y.sort_index()), tau=60, dead=17, within=0.02)


def test_a_logger_that_was_off_starts_a_new_trial():
    u, y, _ = logged(0, 2000)
    log = pd.DataFrame({"u": u, "y": y}, np.arange(2000.0)).drop(np.arange(700.0, 1200))
    assert_is_lag(dopt.fit_plant(log.u, log.y), within=0.02)
    assert_is_lag(dopt.fit_plant(log.u[::-1], log.y[::-1]), within=0.02)


@SEEDS
def test_an_outage_of_a_jittery_logger_hides_no_move(seed):
    rng = np.random.default_rng(seed)
    u = 40 + rng.choice([-4.0, 0, 4], 25).repeat(800)
    u[4800:5600], u[5600:6400] = 36, 44
    y = 70 + lag(u, tau=140, dead=47) + 0.05 * rng.normal(size=len(u))
    stamps = np.arange(0, 19_990, 10) + rng.integers(0, 5, 1999)
    stamps = stamps[(stamps < 5400) | (stamps > 6000 + 100 * seed)]
    log = pd.DataFrame({"u": u[stamps], "y": y[stamps]}, stamps.astype(float))
    plant = dopt.fit_plant(log.u, log.y)
    assert_is_lag(plant, tau=140, dead=45, within=0.01)
    assert len(plant.spikes) * plant.dt < 19_990 - 500  # the outage is no part of the record


def test_stamps_that_cannot_be_read_are_not_passed_over_in_silence():
    u, y, _ = logged(0)
    index = pd.date_range("2026-03-04", periods=1000, freq="10s").strftime("%d/%m/%Y %H:%M:%S")
    with pytest.warns(UserWarning, match="looks like time but could not be read"):
        dopt.fit_plant(pd.Series(u, index), pd.Series(y, index))


@pytest.mark.parametrize("rows", [897, 997])
def test_the_glass_furnace_gets_no_unstable_mode_that_foresees_its_inputs(data, rows):
    table = np.loadtxt(data / "recordings" / "glassfurnace.dat")[:rows]
    plant = dopt.fit_plant(table[:, 1:4], table[:, 4:])
    assert np.abs(plant.to_control().poles()).max() < 1.02


@pytest.mark.parametrize("order", [1, 2])
def test_a_low_order_keeps_each_dead_time(order):
    u, v = logged(0)[0], logged(1)[0]
    y = lag(lag(u, 1, 4, 0), 2, 30, 11) + lag(v, -1, 15, 25) + logged(2, gain=0)[1]
    table = dopt.fit_plant(np.c_[u, v], y, order=order).to_frame()
    assert table.gain.tolist() == pytest.approx([2, -1], rel=0.05)
    assert table.dead_time.tolist() == pytest.approx([15.5 if order == 1 else 11.5, 25], abs=1.5)
    assert ("time_constant_2" in table) == (order == 2)


def test_refine_stands_on_the_record_too():
    u, y, _ = logged(0, tau=50, dead=30)
    model = dopt.Model(1, 1, unit_lags=20, input_lags=20, input_delay=1, intercept=True)
    with pytest.warns(UserWarning, match="long model has learned nothing"):
        result = dopt.fit(model, u, np.where(ROWS % 10, np.nan, y), prior=dopt.TunedPrior())
    assert_is_lag(result.refine(order=1), tau=50, dead=30)


def under_control(seed, set_point):
    rng, level, rows = np.random.default_rng(seed), 0.0, []
    for target in set_point * rng.normal(size=15).repeat(100):
        y = level + 0.05 * rng.normal()
        u = 1.5 * (target - y) + 0.002 * rng.normal()
        level += 0.2 * (2 * u - level) + 0.05 * rng.normal()
        rows.append((u, y))
    return np.transpose(rows)


@SEEDS
def test_a_controller_within_the_row_is_named_unless_its_set_point_moved(seed):
    model = dopt.Model(1, 1, unit_lags=10, input_lags=10, intercept=True)
    inverse = dopt.fit(model, *under_control(seed, 0), prior=dopt.TunedPrior()).refine()
    assert "the controller's inverse" in said(inverse)
    untested = dopt.fit_plant(*under_control(seed, 0))
    assert "hardly any test signal" in said(untested)
    assert "longer test" not in said(untested)
    assert untested.to_frame().grade[0] == "poor"
    assert_is_lag(plant := dopt.fit_plant(*under_control(seed, 1)), tau=4.48, dead=0)
    assert "controller" not in said(plant)


@pytest.mark.parametrize("frequencies", [[0.5], [0.05], [0.1, 0.7]])
def test_one_or_two_sines_fix_no_gain(frequencies, tmp_path):
    u = np.sin(np.outer(np.arange(1500), frequencies)).sum(axis=1)
    y = lag(u) + np.random.default_rng(0).normal(0, 0.02, 1500)
    dopt.fit_plant(u[300:], y[300:]).save(tmp_path / "plant")
    plant = dopt.Refined.load(tmp_path / "plant")
    assert plant.to_frame().grade[0] == "poor"
    assert "Too few frequencies" in said(plant)


def with_play(u, play):
    moved = u.copy()
    for t in range(1, len(u)):
        moved[t] = np.clip(moved[t - 1], u[t] - play / 2, u[t] + play / 2)
    return moved


@SEEDS
def test_a_sticking_valve_and_a_curve_are_told_apart(seed):
    binary, _, rng = logged(seed)
    u, noise = rng.uniform(-2, 2, 25).repeat(40), rng.normal(0, 0.05, 1000)
    assert "Linearity was not tested" in said(
        dopt.fit_plant(binary, lag(with_play(binary, 1)) + noise)
    )
    for moved, words in (
        (with_play(u, 0.6), "sticking valve"),
        (u + 0.1 * u**2, "curvature"),
        (u, ""),
    ):
        plant = dopt.fit_plant(u, lag(moved) + noise)
        named = [one for one in ("sticking valve", "curvature") if one in said(plant)]
        assert "".join(named) == words
        assert (plant.to_frame().grade[0] == "good") == (not words)


@pytest.mark.parametrize("turn", [360, 2 * np.pi, 4096])
def test_a_wrapped_angle_is_unwrapped(turn):
    rng = np.random.default_rng(0)
    u = rng.choice([-3.0, 0, 3, 6], 30).repeat(25)
    angle = (lag(u, 1, 8, 1) + u[0]).cumsum() + rng.normal(0, 0.05, 750)
    plant = dopt.fit_plant(u, angle * turn / 360 % turn)
    assert plant.to_frame().slope[0] == pytest.approx(turn / 360, rel=0.02)
    assert "wrap around" in said(plant)


@SEEDS
def test_pulse_widths_give_the_lag_and_the_dead_time(seed):
    rng = np.random.default_rng(seed)
    on = 1.0 * (np.arange(2000) % 10 < rng.uniform(1, 7, 10).repeat(200))
    assert_is_lag(dopt.fit_plant(on, lag(on, 80, 300, 12) + rng.normal(0, 0.1, 2000)), 80, 300, 12)


def test_a_gain_s_interval_narrows_with_data_and_not_with_cutting():
    def width(rows, size):
        u, y, _ = logged(0, rows, tau=10, dead=0)
        gain = dopt.fit_plant(np.split(u, rows // size), np.split(y, rows // size)).gain
        return (gain.high - gain.low).item()

    assert width(16_000, 16_000) < width(500, 500) / 3
    assert 0.4 < width(2000, 2000) / width(2000, 100) < 2


def test_random_logs_get_honest_grades_and_bands():
    wrong, covered = [], []
    for log in map(random_log, range(24)):
        plant = dopt.fit_plant(log.inputs, log.responses)
        mean, low, high = plant.step_response(len(log.steps))
        errors = np.linalg.norm(mean - log.steps, axis=0) / np.linalg.norm(log.steps, axis=0)
        wrong += list(errors.ravel()[plant.to_frame().grade == "good"] > 0.1)
        covered.append(np.mean((low <= log.steps + 1e-12) & (log.steps - 1e-12 <= high)))
    assert len(wrong) > 20
    assert sum(wrong) <= 1
    assert np.mean(covered) > 0.82


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u, y: (u[:-1], y), "same number of rows"),
        (lambda u, y: (0 * u, y), "an input that moved"),
        (lambda u, y: (u, np.where(ROWS < 5, y, np.nan)), "at least 10 readings"),
        (lambda u, y: (pd.DataFrame({"a": u, "b": np.inf}), y), "row 0, column 'b'"),
        (lambda u, y: (pd.DataFrame({"a": u, "b": np.nan}), y), "a value in each column"),
        (lambda u, y: ([u, u], [y]), "as many trials"),
        (lambda u, y: ([], []), "must have shape"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dopt.fit_plant(*change(*logged(0)[:2]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_two_resonances_can_be_cut_down_to_one(seed):
    """The poles of a pair are conjugates only up to rounding."""
    rng = np.random.default_rng(seed)
    u = rng.choice([-1.0, 1.0], 200).repeat(4)
    poles = [0.9, 0.89] * np.exp(1j * rng.uniform([0.1, 0.4], [0.2, 0.6]))
    bottom = np.poly([*poles, *poles.conj()]).real
    y = signal.lfilter([0, bottom.sum()], bottom, u) + 0.002 * rng.normal(size=len(u))
    row = dopt.fit_plant(u, y, order=2).to_frame().iloc[0]
    slow, quick = 2 * np.pi / np.angle(poles)
    assert quick < row.period < slow
    assert "time_constant_2" not in row
