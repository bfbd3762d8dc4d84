"""Studies, locally and on a Dask cluster."""

import asyncio
import os
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import distributed
import numpy as np
import pytest
from distributed.cfexecutor import _cascade_future
from helpers import BOX, Shaken, assert_close, assert_same_posterior, record, simulated
from scipy import stats

import dopt

MODEL = dopt.Model(3, 2, nonlinearity="tanh")
STRATEGIES = {"ahead": dopt.LookAhead(), "random": dopt.RandomVertex(), "own": Shaken()}


def make(seed):
    return dopt.Network.random(MODEL, seed=seed)


def assert_same_numbers(first, second):
    for name in first.weight_error:
        assert (first.weight_error[name] == second.weight_error[name]).all()
        assert (first.noise_error[name] == second.noise_error[name]).all()


def test_strategies_meet_the_same_networks_and_noise():
    twins = {"infomax": dopt.Infomax(), "twin": dopt.TauZero(1000)}
    network = make(0)
    for networks in (make, network):
        study = dopt.compare(networks, BOX, twins, 50, runs=4, seed=0)
        assert study.weight_error["twin"].shape == study.noise_error["twin"].shape == (4, 50)
        assert (study.noise_error["infomax"] == study.noise_error["twin"]).all()
        assert len(set(study.weight_error["twin"][:, -1])) == 4
    assert len(network.noise) == 0


def test_the_errors_are_those_of_an_experiment():
    exact = dopt.Network(MODEL, make(0).F, make(0).B, 0)  # without noise, no seed matters
    prior = MODEL.prior(precision=1)
    study = dopt.compare(exact, BOX, {"a": dopt.Infomax()}, 30, runs=1, prior=prior)
    result = dopt.Experiment(MODEL, BOX, prior=prior).run(exact, 30)
    error = ((result.F - exact.F) ** 2).sum() + ((result.B - exact.B) ** 2).sum()
    assert study.weight_error["a"][0, -1] == pytest.approx(error)
    assert_close(study.noise_error["a"][0], np.nansum(result.noise**2, axis=1))


def test_bands_and_trials_needed():
    errors = np.array([[8, 0.5, 4, 1, 0.5], [2, 0.5, 4, 1, 2], [4, 0.5, 4, 1, 0.125]])
    study = dopt.Comparison({"a": errors, "b": 100 * errors}, {"a": errors, "b": errors})
    low, typical, high = study.band("a", 0.9)
    assert_close(typical, stats.gmean(errors))
    expected = stats.ttest_1samp(np.log(errors[:, 0]), 0).confidence_interval(0.9)
    assert_close([low[0], high[0]], np.exp(expected))
    assert study.trials_needed(1.5) == {"a": 4, "b": None}
    assert study.trials_needed(10, of="noise") == {"a": 1, "b": 1}


def test_a_pilot_recording_sizes_the_real_experiment():
    truth, u, r = simulated(MODEL, 1000)
    pilot = dopt.fit(MODEL, u, r).to_network()
    needed = [
        dopt.compare(network, BOX, {"a": dopt.Infomax()}, 600, runs=400, seed=0).trials_needed(
            0.002
        )
        for network in (pilot, truth)
    ]
    assert needed[0]["a"] == pytest.approx(needed[1]["a"], rel=0.15)


def test_a_study_gets_no_free_information_from_the_climb_to_an_offset():
    model = dopt.Model(1, 1, intercept=True)
    plant = dopt.Network(model, 0.9, 1, 0.01, bias=3, seed=0)
    random = {"random": dopt.RandomVertex()}
    settled, climbing = (
        dopt.compare(plant, BOX, random, 100, runs=400, seed=0, **options).band("random")[1][-1]
        for options in ({}, {"settle": False})
    )
    record(plant, 300)
    errors = []
    for seed in range(400):
        result = dopt.Experiment(model, BOX, dopt.RandomVertex(), seed=seed).run(plant, 100)
        errors.append(((result.posterior.mean - [3, 0.9, 1]) ** 2).sum())
    assert abs(np.log(settled / stats.gmean(errors))) < 0.6  # its standard error is about 0.16
    assert climbing < settled / 3


@pytest.mark.parametrize(
    ("curve", "F", "bias", "start"),
    [
        ("identity", 0.9999, 0.03, 400),
        ("identity", 1.05, 0.01, -0.4),
        ("identity", 1, 0.01, 0),
        ("leaky_relu", 0.9, 0.03, 0.4),
    ],
)
def test_runs_start_from_the_steady_state_if_there_is_one(curve, F, bias, start):
    model = dopt.Model(1, 1, intercept=True, nonlinearity=curve)
    network = dopt.Network(model, [F], [0.01], 0, bias=bias)
    network._settle(np.ones(1))
    assert network(1) == pytest.approx(F * start + bias + 0.01)


def test_a_study_warns_when_the_prior_outweighs_every_strategy_s_data():
    model = dopt.Model(3, 2)
    strategies = {"random": dopt.RandomVertex(), "zero": dopt.Zero()}
    tiny = dopt.Network.random(model, seed=0, noise=1e-6), dopt.Box(-1e-5, 1e-5), strategies, 100
    with pytest.warns(UserWarning, match="outweighs"):
        dopt.compare(*tiny, runs=2, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        prior = model.prior(response_scale=1e-5, input_scale=1e-5)
        dopt.compare(*tiny, runs=2, seed=0, prior=prior)


def test_a_failing_run_ends_the_study():
    unstable = dopt.Network(dopt.Model(1, 1), 2, 1, 1)
    with pytest.raises(ValueError, match=r"run 0 of 'a'.*unstable"):
        dopt.compare(unstable, BOX, {"a": dopt.Zero()}, 1000, runs=50)


class Drawing:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def choose(self, context):
        return self.rng.uniform(-1, 1, context.model.n_inputs)


def test_each_run_gets_its_own_copy_of_a_strategy():
    shared = Drawing()
    together = dopt.compare(make, BOX, {"a": shared, "b": shared}, 20, runs=3, seed=0)
    assert (together.weight_error["a"] == together.weight_error["b"]).all()
    assert shared.rng.random() == Drawing().rng.random()


def test_no_wait_for_a_run_is_without_a_timeout():
    class Slow(Future):
        def exception(self, timeout=None):
            assert self.done() or timeout <= 1
            if not self.done():
                self.set_result(self.work())
                Future().exception(0)  # raises the timeout

        def result(self, timeout=None):
            assert self.done()
            return super().result()

    def submit(function, *task):
        future = Slow()
        future.work = lambda: function(*task)
        return future

    def study(executor):
        return dopt.compare(make, BOX, STRATEGIES, 20, runs=2, seed=0, executor=executor)

    assert_same_numbers(study(SimpleNamespace(submit=submit)), study(None))


class DropsEachResultOnce(ThreadPoolExecutor):
    """Fails as Dask does when a worker dies just as its result is fetched."""

    def __init__(self):
        super().__init__(1)
        self.seeds = set()

    def submit(self, function, *task):
        if (seed := task[-2]) in self.seeds:
            return super().submit(function, *task)
        self.seeds.add(seed)

        async def fetch(raiseit):
            return function(*task)

        async def cascade():
            await _cascade_future(SimpleNamespace(_result=fetch, status="lost"), future)

        future = Future()
        asyncio.run(cascade())
        return future


def test_a_result_that_dask_drops_is_computed_again():
    def study(executor):
        return dopt.compare(make, BOX, STRATEGIES, 20, runs=3, seed=0, executor=executor)

    with DropsEachResultOnce() as executor:
        assert_same_numbers(study(executor), study(None))


@dataclass
class Fatal:
    """Kills the worker that first reaches step 20, and chooses as Shaken does."""

    marker: Path
    parent: int

    def choose(self, context):
        if context.step == 20 and os.getpid() != self.parent and not self.marker.exists():
            self.marker.touch()
            os._exit(1)
        return Shaken().choose(context)


def test_a_dask_cluster_gives_the_serial_numbers_even_when_a_worker_dies(tmp_path):
    strategies = {**STRATEGIES, "fatal": Fatal(tmp_path / "died", os.getpid())}
    trials = [simulated(MODEL, 50)[1:]] * 5

    def study(executor):
        return dopt.compare(make, BOX, strategies, 40, runs=4, seed=0, executor=executor)

    with ThreadPoolExecutor(1) as one_thread:
        serial = study(one_thread)
    assert_same_numbers(study(None), serial)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_numbers(study(client.get_executor()), serial)
        spread = dopt.fit_trials(MODEL, trials, executor=client.get_executor())
    assert (tmp_path / "died").exists()
    assert_same_posterior(spread.posterior, dopt.fit_trials(MODEL, trials).posterior)
