"""The loop's contract: ask and tell, the user's own parts, interruption and threads."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import reference
from helpers import BOX, DOMAINS, assert_close, assert_same_posterior, positive_definite, state_of
from scipy import stats

import dopt

MODEL = dopt.Model(3, 3, nonlinearity="tanh")


def network(seed=0):
    return dopt.Network.random(MODEL, seed=seed)


def assert_consistent(experiment, prior):
    result = experiment.result()
    X, Y, _ = reference.design(MODEL, result.inputs, result.responses, "tanh")
    assert_same_posterior(result.posterior, reference.batch(prior, X, Y), 1e-8)


def test_what_a_call_returns_is_the_caller_s():
    prior, plant = MODEL.prior(), network()
    experiment = dopt.Experiment(MODEL, BOX, dopt.Uniform(), prior=prior, seed=0)
    result, posterior, u = experiment.run(plant, 20), experiment.posterior, experiment.ask()
    kept = [array.copy() for array in (result.F, result.inputs, posterior.mean, u)]
    experiment.ask()[:] = 9
    experiment.posterior.update(np.ones(6), np.ones(3))
    assert (experiment.ask() == u).all()
    experiment.run(plant, 20)
    for now, then in zip((result.F, result.inputs, posterior.mean, u), kept, strict=True):
        assert (now == then).all()
    assert prior.dof == 5
    assert_consistent(experiment, prior)


def test_it_learns_from_what_was_delivered():
    plant, experiment = network(), dopt.Experiment(MODEL, dopt.Box(-1, 1, max_step=0.5))
    experiment.tell(plant([0.2, 0.2, 0.2]), [0.2, 0.2, 0.2])
    delivered = np.full(3, 0.2)
    for _ in range(400):
        asked = experiment.ask()
        assert np.abs(asked - delivered).max() <= 0.5
        delivered = asked.clip(-0.4, 0.4)
        experiment.tell(plant(delivered), stimulus=delivered)
    result = experiment.result()
    assert np.abs(result.inputs).max() == 0.4
    assert (np.abs(result.B - plant.B) < 4 * result.standard_errors.B).all()
    assert np.isnan(result.gap[0])


@pytest.mark.parametrize(
    ("domain", "nearest"),
    [
        (dopt.Box([1, -3, -1], [2, -2, 1]), [1, -2, 0]),
        (dopt.Ball(1, [0, 3, 4]), [0, 2.4, 3.2]),
        (dopt.Candidates([[3, 0, 0], [1, 1, 1], [0, -2, 0]]), [1, 1, 1]),
        (dopt.Sparse(1, 2), [0, 0, 0]),
    ],
)
def test_zero_means_the_nearest_point(domain, nearest):
    assert dopt.Experiment(MODEL, domain, dopt.Zero()).ask() == pytest.approx(nearest)


def test_the_random_baselines_have_their_distributions():
    def draws(domain, strategy):
        return dopt.Experiment(MODEL, domain, strategy, seed=0).plan(10_000)

    assert (
        stats.kstest(draws(dopt.Box(2, 5), dopt.Uniform()).ravel(), "uniform", (2, 3)).pvalue > 1e-4
    )
    radii = np.linalg.norm(draws(dopt.Ball(2), dopt.Uniform()), axis=1)
    assert stats.kstest((radii / 2) ** 3, "uniform").pvalue > 1e-4
    for domain, n_vertices in (BOX, 8), (DOMAINS["sparse"], 7), (dopt.Candidates(np.eye(3)), 3):
        counts = np.unique(draws(domain, dopt.RandomVertex()), axis=0, return_counts=True)[1]
        assert len(counts) == n_vertices
        assert stats.chisquare(counts).pvalue > 1e-4


def test_the_same_seed_does_not_tie_stimuli_to_noise():
    model = dopt.Model(1, 1)
    plant = dopt.Network(model, 0, 0, 1, seed=0)
    result = dopt.Experiment(model, BOX, dopt.Uniform(), seed=0).run(plant, 5000)
    assert abs(np.corrcoef(result.inputs[:, 0], plant.noise[:, 0])[0, 1]) < 0.05


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.RandomVertex()])
def test_own_nonlinearity_equals_the_built_in_one(strategy):
    def run(nonlinearity):
        model = dopt.Model(3, 2, input_delay=1, nonlinearity=nonlinearity)
        experiment = dopt.Experiment(
            model, dopt.Box([-1, 0], [2, 1]), strategy, prior=model.prior(precision=1), seed=0
        )
        return experiment.run(dopt.Network.random(model, seed=0), 50).posterior

    assert_same_posterior(run(dopt.Nonlinearity(np.tanh, np.arctanh)), run("tanh"))


@pytest.mark.parametrize(
    ("inverse", "error", "message"),
    [
        (lambda r: r[:1], ValueError, "nonlinearity's inverse must have shape"),
        (lambda r: 1 // 0, ZeroDivisionError, "zero"),
        (np.log, ValueError, "got -1 at unit 0, whose inverse is NaN"),
    ],
)
def test_a_faulty_nonlinearity_changes_nothing(inverse, error, message):
    model = dopt.Model(2, 1, nonlinearity=dopt.Nonlinearity(np.exp, inverse))
    experiment = dopt.Experiment(model, BOX)
    before = state_of(experiment)
    with pytest.raises(error, match=message):
        experiment.tell([-1, 1], 0)
    assert state_of(experiment) == before


@pytest.mark.parametrize("stimulus", [[0, 0, 1.01], [0, np.nan, 0], [0, 0]])
def test_own_strategy_cannot_leave_the_domain(stimulus):
    experiment = dopt.Experiment(MODEL, BOX, SimpleNamespace(choose=lambda _: stimulus))
    for _ in range(2):
        with pytest.raises(ValueError, match="the strategy's stimulus must"):
            experiment.ask()


def test_a_subclass_of_network_is_called():
    class Muted(dopt.Network):
        def __call__(self, u):
            return 0.5 * super().__call__(u)

    result = dopt.Experiment(MODEL, BOX).run(Muted.random(MODEL, seed=0), 50)
    assert np.abs(result.responses).max() < 0.5


def test_a_compiled_run_makes_no_python_call_per_step():
    experiment, plant, calls = dopt.Experiment(MODEL, BOX), network(), []
    sys.setprofile(lambda *_: calls.append(None))
    try:
        experiment.run(plant, 50_000)
    finally:
        sys.setprofile(None)
    assert len(calls) < 5000


@contextlib.contextmanager
def ctrl_c_soon():
    def press():  # it can run only if the work releases the GIL
        pause = 0.15
        while not stopped.wait(pause):
            os.kill(os.getpid(), signal.SIGINT)
            pause = 20  # Python drops an interrupt that lands in a finaliser

    stopped = threading.Event()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        stopped.set()
        signal.signal(signal.SIGINT, previous)


def test_ctrl_c_stops_a_run_and_leaves_it_usable():
    prior, plant = MODEL.prior(precision=1), network()
    experiment = dopt.Experiment(MODEL, BOX, dopt.LookAhead(), prior=prior)
    with ctrl_c_soon():
        experiment.run(plant, 10**12)
    experiment.run(plant, 5)
    assert experiment.steps == len(plant.noise) > 5
    assert_consistent(experiment, prior)


def test_ctrl_c_stops_an_endless_search():
    H = positive_definite(np.random.default_rng(0), 120)
    with ctrl_c_soon():
        dopt.maximize_quadratic(H, np.zeros(120), BOX, budget=10**18)
    experiment = dopt.Experiment(MODEL, BOX, dopt.LookAhead(budget=10**18))
    experiment.tell([0.1, 0.2, 0.3], [1, 1, 1])
    with ctrl_c_soon():
        experiment.ask()
    experiment.tell([0.1, 0.2, 0.3], [1, 1, 1])
    assert experiment.steps == 2


def test_ctrl_c_stops_a_long_block_and_none_of_it_is_learned():
    experiment = dopt.Experiment(dopt.Model(200, 200, unit_lags=5), BOX)
    before, rows = state_of(experiment), np.random.default_rng(0).normal(size=(30_000, 200))
    with ctrl_c_soon():
        experiment.tell_block(rows, rows[::-1])
    assert state_of(experiment) == before


@pytest.mark.parametrize("rows", [50, 70_000])
def test_a_block_of_any_length_is_its_steps_or_nothing(rows):
    u, r = np.random.default_rng(0).uniform(-1, 1, (2, rows, 3))
    whole, in_parts = (dopt.Experiment(MODEL, BOX, seed=0, record=rows + 3) for _ in range(2))
    for experiment in whole, in_parts:
        experiment.run(network(), 5)
    with pytest.raises(ValueError, match=f"row {rows} "):
        whole.tell_block(np.vstack([r, [2, 0, 0]]), np.vstack([u, u[0]]))
    whole.tell_block(r, u)
    for part in np.array_split(np.arange(rows), 5):
        in_parts.tell_block(r[part], u[part])
    assert state_of(whole) == state_of(in_parts)


@pytest.mark.parametrize("table", ["list", "pandas.Series", "polars.Series", "pyarrow.array"])
def test_nothing_is_imported_between_two_steps(table, tmp_path):
    script = f"""
import sys, time, dopt, {table.partition(".")[0].replace("list", "os")}
sys.stderr.isatty = lambda: True
experiment, seen = dopt.Experiment(dopt.Model(2, 1), dopt.Box(-1, 1)), []
responses = [{table}([0.1, 0.2]), {table}([None, 0.2])]
def plant(u):
    seen.append(set(sys.modules))
    time.sleep(0.4)
    if len(seen) == 2:
        experiment.save("checkpoint.npz"), experiment.result(), experiment.plan(2)
    return responses[len(seen) % 2]
experiment.run(plant, 5)
assert seen[0] == seen[-1], seen[-1] - seen[0]
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert b"/5 [" in done.stderr


def test_a_plant_that_raises_loses_nothing():
    plant, prior = network(), MODEL.prior(precision=1)
    experiment = dopt.Experiment(MODEL, BOX, prior=prior)

    def failing(u):
        if experiment.steps == 30:
            raise OSError("the cable is out")
        return plant(u)

    with pytest.raises(OSError, match="cable") as caught:
        experiment.run(failing, 100)
    assert sys.version_info < (3, 11) or "call new_trial()" in caught.value.__notes__[0]
    resumed = experiment.run(plant, 20)
    assert (
        resumed.inputs == dopt.Experiment(MODEL, BOX, prior=prior).run(network(), 50).inputs
    ).all()


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead(), dopt.NoiseInfomax()])
@pytest.mark.parametrize("growth", [1.02, 1.5])
def test_an_unstable_plant_is_reported_before_it_ruins_the_estimate(growth, strategy):
    model = dopt.Model(2, 1)
    plant = dopt.Network(model, [[growth, 0], [0.1, 0.5]], [1, -1], 0.01, seed=0)
    experiment = dopt.Experiment(model, dopt.Box(0.5, 2), strategy, seed=0)
    with pytest.raises(ValueError, match="unstable"):
        experiment.run(plant, 100_000)
    result = experiment.result()
    assert np.abs(result.B - plant.B).max() < 0.3
    assert np.abs(result.F - plant.F).max() < 0.3
    assert np.diag(result.noise_covariance).max() < 0.03


@pytest.mark.parametrize("curve", ["softplus", dopt.LeakyReLU(), dopt.LeakyReLU(slope=3)], ids=repr)
def test_random_networks_are_stable_whichever_units_are_on(curve):
    for seed in range(150):
        model = dopt.Model(4, 3, unit_lags=1 + seed % 3, nonlinearity=curve)
        experiment = dopt.Experiment(model, BOX, dopt.Uniform(), seed=0)
        result = experiment.run(dopt.Network.random(model, seed=seed), 500)
        assert np.abs(result.responses).max() < 100


def test_a_network_that_overflows_says_so():
    plant = dopt.Network(dopt.Model(1, 1, nonlinearity="exp"), 5, 1, 0)
    plant(1)
    plant(1)
    with pytest.raises(ValueError, match="overflowed"):
        plant(1)


@pytest.mark.parametrize(("record", "kept"), [(False, 0), (1, 1), (700, 700), (True, 3000)])
def test_the_record_can_be_bounded(record, kept):
    whole = dopt.Experiment(MODEL, BOX).run(network(), 3000)
    plant = dopt.Network.random(MODEL, seed=0, record=record)
    result = dopt.Experiment(MODEL, BOX, record=record).run(plant, 3000)
    assert len(result.used) == len(plant.noise) == kept
    assert_close(result.responses, whole.responses[3000 - kept :], 0)
    assert (result.F == whole.F).all()
    assert "3000 steps: 2999 used" in result.summary()


def test_two_threads_on_one_experiment_never_corrupt_it():
    prior = MODEL.prior(precision=1)
    experiment = dopt.Experiment(MODEL, BOX, dopt.LookAhead(), prior=prior)

    def hammer(seed):
        plant, told = network(seed), 0
        for k in range(300):
            with contextlib.suppress(RuntimeError):
                u = experiment.ask()
                experiment.tell(plant(u), u)
                told += 1
            if k % 50 == 0:
                with contextlib.suppress(RuntimeError):
                    experiment.result()
        return told

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(hammer, range(3))) == experiment.steps > 0
    assert_consistent(experiment, prior)


def test_another_thread_can_watch_a_run_but_not_step_into_it():
    experiment, plant = dopt.Experiment(MODEL, BOX), network()

    def watched(u):
        assert pool.submit(lambda: experiment.posterior).result().dof >= 5
        for call in (experiment.ask, experiment.new_trial, lambda: experiment.run(plant, 1)):
            assert isinstance(pool.submit(call).exception(), RuntimeError)
        return plant(u)

    with ThreadPoolExecutor(1) as pool:
        assert len(experiment.run(watched, 3).used) == 3


def test_experiments_in_parallel_share_their_settings_safely():
    strategy, rng = dopt.LookAhead(), np.random.default_rng(0)
    H = positive_definite(rng, 30)

    def job(seed):
        result = dopt.Experiment(MODEL, BOX, strategy, seed=seed).run(network(seed), 200)
        return result.F.tolist(), dopt.maximize_quadratic(H, H[seed], BOX).value

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(8))) == list(map(job, range(8)))


@pytest.mark.parametrize(
    ("curve", "strategy"),
    [
        ("'tanh'", "LookAhead()"),
        ("'tanh'", "LookAhead(budget=10**18)"),
        ("Nonlinearity(np.tanh, np.arctanh)", "LookAhead()"),
    ],
)
def test_python_exits_cleanly_while_a_daemon_thread_is_inside(curve, strategy):
    script = f"""
import threading, time, numpy as np
from dopt import *
class SlowExit:
    def __del__(self, sleep=time.sleep): sleep(0.3)
lingering, model = SlowExit(), Model(3, 3, nonlinearity={curve})
run = Experiment(model, Box(-1, 1), {strategy}, record=False).run
threading.Thread(target=run, args=(Network.random(model, seed=0), 10**12), daemon=True).start()
time.sleep(0.2)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_progress_bar_shows_only_where_wanted(capsys):
    dopt.Experiment(MODEL, BOX).run(network(), 1000)
    assert not capsys.readouterr().err
    dopt.Experiment(MODEL, BOX).run(network(), 1000, progress=True)
    assert "/1000" in capsys.readouterr().err
