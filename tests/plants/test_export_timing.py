"""Exports, tables and plots against loops that are simulated sample by sample."""

import pickle
import warnings

import control
import numpy as np
import pytest
from helpers import BOX, assert_close, tuned
from matplotlib import pyplot
from scipy.signal import fftconvolve

import dopt
from bench.systems.lags import Lag

DT, STEPS = 2.0, 1000
SECONDS = DT * np.arange(1, STEPS + 1)[:, None, None]  # at which the rows are read
GAINS, LAGS, DEAD_TIMES = np.array([[[2, 1], [0.5, 1.5]], [[20, 30], [24, 16]], [[7, 3], [11, 5]]])
PULSES = np.diff(GAINS * -np.expm1(-np.maximum(SECONDS - DEAD_TIMES, 0) / LAGS), axis=0, prepend=0)
PATHS = [(0, 0), (0, 1), (1, 0), (1, 1)]


@pytest.fixture(scope="module")
def result():
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], (STEPS // 10, 2)).repeat(10, axis=0)
    y = fftconvolve(u[:, None], PULSES, axes=0)[:STEPS].sum(2) + rng.normal(0, 0.01, (STEPS, 2))
    model = dopt.Model(2, 2, unit_lags=20, input_lags=20, intercept=True)
    return dopt.fit(model, u, y, prior=dopt.TunedPrior())


@pytest.fixture(scope="module")
def plant(result):
    return result.refine()


def margins(loop):
    """As the manual finds them."""
    omega = np.geomspace(1e-4, 1.01 * np.pi / DT, 2000)
    return control.stability_margins(control.frd(loop, omega))


def diverges(pulse, gain, delay=0.0):
    """Apply, wait a step, read: the quickest loop that can exist, and `delay` steps more."""
    pulse = np.diff(
        np.interp(np.arange(400) - delay, np.arange(-1, 400), [0, *pulse[:400].cumsum()]), prepend=0
    )
    u, y = np.zeros(3000), 0.0
    for t in range(len(u)):
        u[t] = np.clip(gain * (1 - y), -1e9, 1e9)
        y = pulse[: t + 1] @ u[t::-1][:400]
    return np.ptp(u[-500:]) > np.ptp(u[500:1000]) + 1e-9 or np.ptp(u[-500:]) > 1e8


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("form", ["plant", "result"])
@pytest.mark.filterwarnings("ignore:.*Nyquist")
def test_the_margins_of_an_exported_path_are_those_of_the_real_loop(form, path, request):
    system = request.getfixturevalue(form).to_control(DT, read_after=True)[path]
    pulse = PULSES[:, path[0], path[1]]
    gain_margin = margins(system)[0]
    assert not diverges(pulse, 0.9 * gain_margin)
    assert diverges(pulse, 1.1 * gain_margin)

    gain = gain_margin / 2
    _, phase_margin, _, _, crossover, _ = margins(gain * system)
    delay = np.radians(phase_margin) / crossover / DT
    assert not diverges(pulse, gain, 0.8 * delay)
    assert diverges(pulse, gain, 1.25 * delay)


@pytest.mark.parametrize("order", [None, 1])
def test_the_loop_of_an_experiment_s_export_has_the_pole_of_the_real_one(order):
    """r = 0.9 r + 0.2 u under u = -20 r has a pole at -3.1."""
    rig = dopt.Network(dopt.Model(1, 1), 0.9, 0.2, 1e-6, seed=0)
    result = dopt.Experiment(dopt.Model(1, 1), BOX, seed=0).run(rig, 200)
    poles = control.feedback(20 * result.to_control(1, order, read_after=True), 1).poles()
    assert poles.real.min() == pytest.approx(-3.1, abs=0.02)


def test_the_later_export_is_the_released_one_a_step_later(result, plant):
    u = np.random.default_rng(1).normal(size=(3, 30))
    for source in result, plant:
        now, later = (source.to_control(DT, read_after=after) for after in (False, True))
        assert (later.input_labels, later.output_labels) == (now.input_labels, now.output_labels)
        expected, actual = (control.forced_response(one, U=u).outputs for one in (now, later))
        assert_close(actual, np.pad(expected[:, :-1], ((0, 0), (1, 0))))


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("is_live", [False, True])
def test_unstated_timing_is_warned_of_where_it_is_likely_wrong(delay, is_live, tmp_path):
    model = dopt.Model(1, 1, unit_lags=4, input_lags=4, input_delay=delay, intercept=True)
    result = tuned(dopt.RandomSwitching(8), model=model).run(Lag(dead=3, noise=0.005), 400)
    if not is_live:
        result = dopt.fit(model, result.inputs, result.responses, prior=dopt.TunedPrior())
    plant, read_after = result.refine(), is_live or delay == 0
    assert plant.to_frame().dead_time[0] == pytest.approx(3 if read_after else 2, abs=0.2)
    for source in result, plant:
        source.save(tmp_path / "saved.npz")
        for one in (
            source,
            type(source).load(tmp_path / "saved.npz"),
            pickle.loads(pickle.dumps(source)),
        ):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                stated = one.to_control(read_after=False)
                assert not caught
                assert_close(one.to_control().D, stated.D)
            assert ["read_after" in str(w.message) for w in caught] == [True] * read_after
    with pytest.raises(TypeError, match="read_after"):
        plant.to_control(read_after="yes")


def test_plots_keep_the_clock_of_the_table(result, plant):
    assert plant.to_frame(dt=DT).dead_time.values == pytest.approx(DEAD_TIMES.ravel(), abs=0.5)
    for source in result, plant:
        times, values = dopt.plots.step_response(source, 30, dt=DT)[0, 0].lines[-1].get_data()
        assert values == pytest.approx(2 * -np.expm1(-np.maximum(times - 7, 0) / 20), abs=0.03)

        hertz, degrees = (
            dopt.plots.frequency_response(source, [0.01, 0.05], dt=DT, phase=True)[1, 0]
            .lines[-1]
            .get_data()
        )
        omega = 2 * np.pi * hertz  # the hold adds half a step
        assert degrees == pytest.approx(
            -np.degrees(omega * (7 + DT / 2) + np.arctan(20 * omega)), abs=3
        )
    pyplot.close("all")


@pytest.mark.parametrize("frequencies", [None, [0.5], [0.013, 0.37]])
@pytest.mark.parametrize(("delay", "lags"), [(50, 1), (1, 60), (300, 3)])
def test_the_phase_follows_a_long_dead_time(delay, lags, frequencies):
    rng, dead = np.random.default_rng(0), delay + lags - 1
    u = rng.normal(size=900)
    model = dopt.Model(1, 1, unit_lags=0, input_delay=delay, input_lags=lags)
    result = dopt.fit(model, u, np.roll(u, dead) + 0.001 * rng.normal(size=900))
    grid = dopt.plots.frequency_response(result, frequencies, phase=True)
    cycles, degrees = grid[1, 0].lines[-1].get_data()
    assert degrees == pytest.approx(-360 * dead * cycles, abs=1)
    pyplot.close("all")
