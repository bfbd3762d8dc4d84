"""Step and frequency responses, free-run scores, and models of low order."""

import control
import numpy as np
import pytest
from helpers import assert_close, simulated, tuned
from matplotlib import pyplot
from scipy.signal import dlsim

import dopt
from bench.systems.lags import LONG, Lag
from bench.systems.recordings import load

MODEL = dopt.Model(3, 2, unit_lags=2, input_lags=2, input_delay=1, intercept=True)
FREQUENCIES = np.array([0, 0.01, 0.13, 0.5])


@pytest.fixture(scope="module")
def fitted():
    return dopt.fit(MODEL, *simulated(MODEL, 300)[1:])


def steps_of(system, steps, inputs):
    matrices = system.A, system.B, system.C, system.D, 1
    units = np.eye(system.ninputs)[:inputs]
    return np.stack([dlsim(matrices, np.tile(u, (steps, 1)))[1] for u in units], axis=2)


def test_the_responses_are_python_control_s(fitted):
    system = fitted.to_control(1)
    assert_close(fitted.step_response(25).mean, steps_of(system, 25, 2))
    gains = system(np.exp(2j * np.pi * FREQUENCIES)).transpose(2, 0, 1)[..., :2]
    mean, low, high = fitted.frequency_response(FREQUENCIES)
    assert_close(mean, gains)
    assert ((low <= abs(mean)) & (abs(mean) < high)).all()


def test_the_first_step_s_band_is_the_weights_interval(fitted):
    for level in 0.5, 0.95:
        _, low, high = fitted.step_response(2, level)
        exact = fitted.interval(level)
        assert (high - low)[1] == pytest.approx((exact[1].B - exact[0].B)[0], rel=0.1)


def test_a_nonlinear_step_response_is_a_difference_of_simulations():
    model = dopt.Model(2, 1, intercept=True, nonlinearity="tanh")
    result = dopt.fit(model, *simulated(model, 100)[1:])
    moved, idle = (result.simulate(np.full((9, 1), size)) for size in (1.0, 0.0))
    assert_close(result.step_response(9).mean[..., 0], moved - idle)
    with pytest.raises(ValueError, match="needs a linear model"):
        result.frequency_response([0.1])


def test_bands_cover_a_plant_that_is_not_of_the_model_s_form():
    covered = []
    for seed in range(10):
        _, low, high = tuned(dopt.RandomSwitching(8), seed).run(Lag(seed), 400).step_response(40)
        covered.append((low <= Lag().step_response(40)) & (Lag().step_response(40) <= high))
    assert np.mean(covered) > 0.9


def test_the_score_is_the_normalised_error_of_a_free_run(fitted):
    _, u, r = simulated(MODEL, 80)
    misses = r[2:] - fitted.simulate(u[2:], history=(u[:2], r[:2]))
    r[30, 1] = misses[28, 1] = np.nan
    spread = np.nansum((r[2:] - np.nanmean(r[2:], axis=0)) ** 2, axis=0)
    assert_close(fitted.score(u, r), 100 * (1 - np.sqrt(np.nansum(misses**2, axis=0) / spread)))
    with pytest.raises(ValueError, match="2 whole rows"):
        fitted.score(u[:3], r[:3])


def test_auto_finds_a_lag_and_its_dead_time_and_loses_nothing_to_the_long_model():
    errors = []
    for seed in range(6):
        plant = Lag(seed, dead=4)
        result = tuned(dopt.RandomSwitching(8), seed).run(plant, 500)
        system = result.to_control(0.5, order="auto")
        assert (system.nstates, system.dt, system.input_labels) == (4, 0.5, ["u0", "bias"])
        assert abs(system.poles()).max() == pytest.approx(0.85, abs=0.005)
        assert system.D[0, 1] == pytest.approx(2, abs=0.01)
        estimates = steps_of(system, 40, 1), result.step_response(40).mean
        errors.append([np.mean((one - plant.step_response(40)) ** 2) for one in estimates])
    reduced, long = np.mean(errors, axis=0)
    assert reduced < 1.5 * long  # half of it on average, but more in nearly half the runs


@pytest.mark.parametrize("delay", [0, 1])
def test_shared_states_are_found_from_trials_with_gaps_in_any_units(delay):
    A = np.array([[0.8, 0.4, 0], [-0.4, 0.8, 0], [0, 0, 0.6]])
    rng = np.random.default_rng(0)
    B, C = rng.normal(size=(3, 2)) * [1e-3, 1], rng.normal(size=(2, 3)) * [[1e4], [1]]
    truth = control.ss(A, B, C, 0, 1) if delay else control.ss(A, B, C @ A, C @ B, 1)
    trials = []
    for steps in 200, 120, 260:
        u = rng.normal(size=(steps, 2)) * [1e3, 1]
        r = dlsim((A, B, truth.C, truth.D, 1), u, x0=5 * rng.normal(size=3))[1]
        r += 7 + rng.normal(size=r.shape) * [500, 0.05]
        r[50] = np.nan
        trials.append((u, r))
    model = dopt.Model(2, 2, unit_lags=5, input_lags=5, input_delay=delay, intercept=True)
    result = dopt.fit_trials(model, trials, prior=dopt.TunedPrior())
    scales = np.outer([1e4, 1], [1e-3, 1])
    for order in 3, "auto":
        system = result.to_control(order=order)
        assert system.nstates == 3
        assert_close(steps_of(system, 30, 2) / scales, steps_of(truth, 30, 2) / scales, 0.01)
    assert [result.to_control(order=order).nstates for order in (1, 6)] == [1, 6]


def test_without_a_record_the_long_model_itself_is_reduced():
    plant = Lag(dead=0)
    result = tuned(dopt.RandomSwitching(8), record=False).run(plant, 600)
    system = result.to_control(order=1)
    assert_close(steps_of(system, 40, 1), plant.step_response(40), 0.02)
    assert system.D[0, 1] == pytest.approx(2, abs=0.03)


def test_the_refined_hair_dryer_follows_held_out_data(data):
    u, r = load(data, "dryer.dat")
    model = dopt.Model(1, 1, unit_lags=10, input_lags=10, input_delay=1, intercept=True)
    system = dopt.fit(model, u[:660], r[:660], prior=dopt.TunedPrior()).to_control(order="auto")
    simulation = control.forced_response(system, U=[u[:, 0], np.ones(len(u))]).outputs[0]
    assert system.nstates < 9
    assert np.linalg.norm(r[660:, 0] - simulation[660:]) < 0.17 * r[660:].std() * np.sqrt(340)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.step_response(0), "steps must be"),
        (lambda result: result.step_response(5, 95), "level must be"),
        (lambda result: result.frequency_response([3.0]), "cycles a step"),
        (lambda result: result.frequency_response([]), "must be a vector"),
        (lambda result: result.to_control(order="best"), "order must be"),
        (lambda result: result.to_control(order=0), "order must be"),
        (lambda result: result.to_control(order=2.5), "order must be"),
        (lambda result: dopt.plots.step_response(result, 5, inputs="fan"), "inputs must be"),
    ],
)
def test_bad_arguments_are_refused(fitted, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(fitted)


def test_the_plots_are_grids_of_the_same_numbers(fitted):
    grid = dopt.plots.step_response(fitted, 20, dt=5)
    assert grid.shape == (3, 2)
    times, values = grid[2, 1].lines[-1].get_data()
    assert_close(values, fitted.step_response(20).mean[:, 2, 1])
    assert times[-1] == 95
    grid = dopt.plots.frequency_response(fitted, FREQUENCIES[1:], phase=True, units="r1")
    gains = fitted.frequency_response(FREQUENCIES[1:]).mean[:, 1, 0]
    drawn = grid[0, 0].lines[0].get_ydata() * np.exp(
        1j * np.radians(grid[1, 0].lines[0].get_ydata())
    )
    assert_close(drawn, gains)
    pyplot.close("all")


def test_names_stay_text_in_the_grids():
    names = {"unit_names": [r"$\foo$"], "input_names": [r"$\bar{$"]}
    result = tuned(dopt.Uniform(), model=LONG, **names).run(Lag(), 60)
    for grid in dopt.plots.step_response(result, 9), dopt.plots.frequency_response(result):
        grid[0, 0].figure.canvas.draw()
        assert grid[0, 0].get_ylabel().startswith(r"$\foo$")
    pyplot.close("all")


def test_a_pilot_s_rows_count_in_the_refined_model():
    pilot = tuned(dopt.RandomSwitching(8)).run(Lag(dead=0, noise=0.2), 1000).posterior
    experiment = dopt.Experiment(LONG, dopt.Box(-1, 1), dopt.Uniform(), prior=pilot, seed=0)
    system = experiment.run(Lag(1, dead=0, noise=0.2), 12).to_control(order=1)
    assert system.dcgain()[0, 0] == pytest.approx(2, abs=0.1)


def test_an_input_that_never_moved_is_given_no_gain():
    plant, model = Lag(dead=0), dopt.Model(1, 2, unit_lags=3, input_lags=3, intercept=True)
    result = tuned(dopt.RandomSwitching(8), model=model, domain=dopt.Box([-1, 5], [1, 5])).run(
        plant, 200
    )
    with pytest.warns(UserWarning, match=r"Inputs \[1\] never moved"):
        assert result.to_control(order="auto").dcgain()[0] == pytest.approx([2, 0, 2], abs=0.05)
    with pytest.raises(ValueError, match="an input that moved"):
        tuned(dopt.Zero()).run(plant, 30).to_control(order=1)


def test_a_plant_prints_its_paths_unless_it_is_unstable():
    rng, model = np.random.default_rng(0), dopt.Model(1, 2, unit_lags=20, input_lags=20)
    u, printed = rng.normal(size=(400, 2)), []
    for pole in np.exp(-1 / 7.5), 1.01:
        plant = dopt.Network(dopt.Model(1, 2), [[pole]], [[2 * (1 - pole), pole - 1]], 1e-8, seed=0)
        printed.append(dopt.fit(model, u, [plant(row) for row in u], prior=dopt.TunedPrior()))
    rows = [line.split() for line in printed[0].summary().splitlines()[-2:]]
    assert [row[:2] + row[-1:] for row in rows] == [["r0", "u0", "8"], ["r0", "u1", "8"]]
    assert [float(row[2]) for row in rows] == pytest.approx([2, -1], abs=0.005)
    assert "weights are credibly non-zero" in printed[1].summary()
