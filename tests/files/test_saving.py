"""Saved files, pickles and copies."""

import copy
import io
import json
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BOX,
    DOMAINS,
    METHODS,
    STRATEGIES,
    Shaken,
    assert_close,
    assert_same_posterior,
    state_of,
)

import dopt

SAMPLES = Path(__file__).parents[1] / "samples"
MODEL = dopt.Model(2, 3, input_lags=2, input_delay=1, nonlinearity=dopt.Logistic(upper=[80, 40]))


def started(model=MODEL, domain=BOX, strategy=STRATEGIES[0], **options):
    network = dopt.Network.random(model, seed=0)
    experiment = dopt.Experiment(model, domain, strategy, seed=0, **options)
    experiment.run(network, 5)
    experiment.new_trial()
    experiment.run(network, 45)
    return experiment, network


def assert_continue_alike(first, second, network):
    for experiment in (first, second):
        experiment.run(copy.deepcopy(network), 30)
    assert state_of(first) == state_of(second)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "experiment.npz"


@pytest.mark.parametrize("pending", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES, ids=repr)
@pytest.mark.parametrize("domain", DOMAINS)
def test_a_loaded_experiment_continues_bit_for_bit(domain, strategy, pending, path):
    experiment, network = started(domain=DOMAINS[domain], strategy=strategy)
    if pending:
        experiment.ask()
    experiment.save(path)
    loaded = dopt.Experiment.load(path)
    assert (loaded.model, loaded.domain, loaded.strategy) == (MODEL, DOMAINS[domain], strategy)
    assert_continue_alike(experiment, loaded, network)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("record", [False, 7])
def test_every_option_is_saved(method, record, path):
    options = {"prior": MODEL.prior(precision=0.1, method=method), "forgetting": 0.97}
    experiment, network = started(**options, record=record, unit_names=["α", '"<b>\0'])
    experiment.tell([np.nan, 3], [0, 0, 0])
    experiment.save(path)
    loaded = dopt.Experiment.load(path)
    assert loaded.result().summary() == experiment.result().summary()
    assert_continue_alike(experiment, loaded, network)


@pytest.mark.parametrize("strategy", [dopt.Infomax(budget=3000), dopt.NoiseInfomax()])
def test_large_solvers_carry_nothing_that_is_not_saved(strategy, path):
    experiment, network = started(dopt.Model(3, 37), dopt.Box(0.1, 1), strategy)
    experiment.save(path)
    assert_continue_alike(experiment, dopt.Experiment.load(path), network)


SIZES = {
    "small": {"n_units": 2, "unit_lags": 2},
    "many units": {"n_units": 520, "unit_lags": 0},
    "many lags": {"n_units": 2, "unit_lags": 70},
}
PRIORS = {"default": None, "tuned": dopt.TunedPrior(), "sparse": dopt.SparsePrior()}
LIKELIHOODS = {"gaussian": {}, "poisson": {"likelihood": "poisson", "nonlinearity": "exp"}}


@pytest.mark.filterwarnings("ignore:.*outweighs")
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_and_likelihood_loads_again_at_any_size(prior, likelihood, size, path):
    model = dopt.Model(n_inputs=2, intercept=True, **SIZES[size], **LIKELIHOODS[likelihood])
    experiment = dopt.Experiment(model, BOX, prior=PRIORS[prior], seed=0)
    rng, steps = np.random.default_rng(0), model.unit_lags + 8
    experiment.tell_block(rng.poisson(2, (steps, model.n_units)), rng.uniform(-1, 1, (steps, 2)))
    experiment.save(path)
    assert state_of(dopt.Experiment.load(path)) == state_of(experiment)
    result = experiment.result()
    result.save(path)
    loaded = dopt.Result.load(path)
    for name in "F", "B", "bias", "responses":
        assert_close(getattr(loaded, name), getattr(result, name), 0)


def test_a_circuit_of_500_cells_goes_on_after_loading(path):
    experiment = dopt.Experiment(dopt.Model(500, 10), dopt.Sparse(1, 4), prior=dopt.SparsePrior())
    rng = np.random.default_rng(0)
    experiment.tell_block(rng.normal(size=(3, 500)), np.eye(3, 10))
    experiment.save(path)
    assert (dopt.Experiment.load(path).ask() == experiment.ask()).all()


def test_own_parts_are_passed_again(path):
    own = {"nonlinearity": dopt.Nonlinearity(np.tanh, np.arctanh), "strategy": Shaken()}
    experiment, network = started(dopt.Model(2, 3, nonlinearity=own["nonlinearity"]), BOX, Shaken())
    experiment.save(path)
    for left_out in own:
        with pytest.raises(ValueError, match=f"your own {left_out}"):
            dopt.Experiment.load(path, **{**own, left_out: None})
    assert_continue_alike(experiment, dopt.Experiment.load(path, **own), network)
    started()[0].save(path)
    with pytest.raises(ValueError, match="built-in strategy"):
        dopt.Experiment.load(path, strategy=Shaken())


class Constant(NamedTuple):
    level: float

    def choose(self, _):
        return [self.level] * 3


class Overriding(dopt.Infomax):
    def choose(self, _):
        return [0.5] * 3


class RigLimits(dopt.Box):
    pass


@pytest.mark.parametrize("strategy", [Constant(0.5), Overriding()])
def test_the_user_s_subclasses_can_be_loaded(strategy, path):
    started(domain=RigLimits(0, 1), strategy=strategy)[0].save(path)
    loaded = dopt.Experiment.load(path, strategy=strategy)
    assert loaded.domain == dopt.Box(0, 1)
    assert loaded.ask().tolist() == [0.5] * 3


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.npz")), ids=lambda path: path.stem)
def test_a_sample_of_each_format_version_opens_whole(sample):
    expected = json.loads(sample.with_suffix(".json").read_text())
    if kind := {"result": dopt.Result, "refined": dopt.Refined}.get(sample.stem.split("-")[-1]):
        result = kind.load(sample)
        assert repr(result) == expected.pop("repr")
    else:
        experiment = dopt.Experiment.load(sample)
        result = experiment.result()
        assert repr(experiment) == expected.pop("repr")
        assert experiment.ask().tolist() == expected.pop("asked")
        network = dopt.Network.random(experiment.model, seed=0)
        plant = (lambda u: (network(u), u)) if "live" in sample.stem else network
        assert experiment.run(plant, 10).used[-1]
    assert result.unit_names == tuple(expected.pop("unit_names"))
    assert result.input_names == tuple(expected.pop("input_names", ("u0", "u1")))
    for name, values in expected.items():
        refitted = "sparse" in sample.stem and name in ("F", "B", "bias")  # until it hardly moves
        actual = np.array(attrgetter(name)(result), float)
        wanted = np.array(values, float) if values else np.empty((0, *actual.shape[1:]))
        is_band = "refined" in sample.stem and name in ("gain.low", "gain.high")
        assert_close(actual, wanted, 0.02 if refitted else 1e-9 if is_band else 1e-12)


def assert_same_result(actual, expected):
    assert actual.summary() == expected.summary()
    assert_same_posterior(actual.posterior, expected.posterior, 0)
    for name in ("inputs", "responses", "noise", "information_gain", "gap", "used", "trial"):
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name))


@pytest.mark.parametrize("source", ["experiment", "forgetting", "no record", "fit", "no inputs"])
def test_a_result_is_saved_whole(source, path):
    options = {"forgetting": {"forgetting": 0.9, "record": 7}, "no record": {"record": False}}
    result = started(unit_names=["α", "b"], **options.get(source, {}))[0].result()
    u, r = result.inputs, pd.DataFrame(result.responses, columns=["α", "b"])
    if source == "fit":
        result = dopt.fit_trials(MODEL, [(u[:0], r[:0]), (u[:-1], r.drop(index=20))])
    elif source == "no inputs":
        result = dopt.fit(dopt.Model(2, 0), None, r)
    result.save(path)
    assert_same_result(dopt.Result.load(path), result)
    with pytest.raises(ValueError, match=r"open it with dopt\.Result\.load"):
        dopt.Experiment.load(path)


def test_a_result_s_own_nonlinearity_is_passed_again_and_its_damage_is_named(path):
    own = dopt.Nonlinearity(np.tanh, np.arctanh)
    result = started(dopt.Model(2, 3, nonlinearity=own))[0].result()
    result.save(path)
    assert_same_result(dopt.Result.load(path, nonlinearity=own), result)
    with pytest.raises(ValueError, match=r"Result\.load\(path, nonlinearity="):
        dopt.Result.load(path)
    rewritten(path, **{"state.record": np.zeros((3, 2))})
    with pytest.raises(ValueError, match="record must have shape"):
        dopt.Result.load(path, nonlinearity=own)


def test_a_path_may_start_at_home_and_have_a_long_name(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    name = "実" * 79 + ".npz"
    started()[0].save(f"~/{name}")
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert dopt.Experiment.load(f"~/{name}").steps == 50


def refuse(*_, **__):
    raise PermissionError(13, "Access is denied")


def test_saving_works_where_modes_cannot_be_set(path, monkeypatch):
    path.touch(mode=0o600)
    mode = path.stat().st_mode
    monkeypatch.setattr("os.chmod", refuse)
    started()[0].save(path)
    assert (dopt.Experiment.load(path).steps, path.stat().st_mode) == (50, mode)


def test_a_file_that_another_program_holds_is_tried_again_and_the_data_are_kept(path, monkeypatch):
    experiment, tries = started()[0], iter([refuse, refuse, os.replace])
    monkeypatch.setattr("time.sleep", lambda _: None)
    monkeypatch.setattr("os.replace", lambda *names: next(tries, refuse)(*names))
    experiment.save(path)
    experiment.tell([1, 1], [0, 0, 0])
    with pytest.raises(PermissionError, match=r"Access is denied.*another program") as caught:
        experiment.save(path)
    (kept,) = set(path.parent.iterdir()) - {path}
    assert kept.name in str(caught.value)
    assert [dopt.Experiment.load(one).steps for one in (path, kept)] == [50, 51]


@pytest.mark.parametrize("version", [(2, 0), (3, 0)])
def test_later_npy_versions_are_valid_entries(version, path):
    experiment = started()[0]
    experiment.save(path)
    with np.load(path) as file:
        arrays = dict(file)
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as stream:
                np.lib.format.write_array(stream, array, version)
    assert state_of(dopt.Experiment.load(path)) == state_of(experiment)


def rewritten(path, **changes):
    with np.load(path, allow_pickle=False) as file:
        arrays = {**file, **changes}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


def huge_header(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    )
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("state.extra.npy", header.getvalue())


def huge_model(path):
    with np.load(path) as file:
        settings = str(file["settings"]).replace('"input_lags": 2', '"input_lags": 6000')
    rewritten(path, settings=settings)


DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-200]),
    "not an .npz": lambda path: path.write_text("time,value\n"),
    "not a file saved by dopt": lambda path: np.savez(path, x=np.zeros(3)),
    "version 99.*newer": lambda path: rewritten(path, version=99),
    "numbers or text": lambda path: rewritten(path, settings=np.array([{}])),
    "claims the shape": huge_header,
    "posterior.M must have shape": huge_model,
    "lacks random": lambda path: rewritten(path, **{"state.random": None}),
    "posterior.D must be positive": lambda path: rewritten(
        path, **{"state.posterior.D": -np.ones((8, 1))}
    ),
    "previous must be finite": lambda path: rewritten(
        path, **{"state.previous": np.full((3, 1), np.nan)}
    ),
    "in the domain": lambda path: rewritten(path, **{"state.asked.stimulus": np.full((3, 1), 9.0)}),
    "damaged": lambda path: rewritten(path, settings="[]"),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_file_gets_a_clear_error(message, path):
    started()[0].save(path)
    DAMAGE[message](path)
    with pytest.raises(ValueError, match=f"cannot load .*{message}"):
        dopt.Experiment.load(path)


def test_a_flipped_byte_is_noticed_or_harmless(path):
    experiment, rng = started(record=3)[0], np.random.default_rng(0)
    experiment.ask()
    experiment.save(path)
    whole, refused = path.read_bytes(), 0
    for position in rng.choice(len(whole), 500):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert state_of(dopt.Experiment.load(path)) == state_of(experiment)
        except ValueError:
            refused += 1
    assert refused > 300


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize("killed", [False, True])
def test_a_full_disk_or_a_kill_while_saving_leaves_the_earlier_file(killed, path):
    started()[0].save(path)
    earlier = path.read_bytes()
    script = f"""
import resource, signal, sys, dopt
experiment = dopt.Experiment.load(sys.argv[1])
experiment.run(dopt.Network.random(experiment.model), 100)
signal.signal(signal.SIGXFSZ, signal.{"SIG_DFL" if killed else "SIG_IGN"})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
experiment.save(sys.argv[1])
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=False)
    assert path.read_bytes() == earlier
    if killed:
        assert done.returncode == -signal.SIGXFSZ
    else:
        assert b"OSError" in done.stderr
        assert list(path.parent.iterdir()) == [path]


def test_saving_uses_the_exact_path_and_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "day.one", tmp_path / "latest"
    target.touch(mode=0o600)
    link.symlink_to(target)
    started()[0].save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert dopt.Experiment.load(str(target)).steps == 50
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        started()[0].save(tmp_path / "absent" / "x.npz")


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_every_public_object_pickles_and_copies(clone):
    experiment, network = started(strategy=dopt.LookAhead())
    result = experiment.result()
    fitted = dopt.fit(MODEL, result.inputs, result.responses)
    solution = dopt.maximize_quadratic(np.eye(3), [1, 1, 1], DOMAINS["ball"])
    curves = [dopt.Identity(), dopt.Exp(gain=[1, 2]), dopt.Nonlinearity(np.tanh, np.arctanh)]
    for setting in (MODEL, *DOMAINS.values(), *STRATEGIES, *curves):
        assert clone(setting) == setting
    for thing, view in [
        (result, str),
        (fitted, str),
        (result.posterior, lambda p: (p.log_evidence, p.precision.tolist())),
        (result.posterior.predict(np.ones(8)), lambda p: p.shape.tolist()),
        (network, lambda n: (n(np.ones(3)).tolist(), n.noise.tolist())),
        (solution, repr),
        (result.interval()[0], repr),
        (experiment._context(), lambda c: (c.rng.random(), c.H.tolist())),
        (dopt.compare(network, BOX, {"a": dopt.Zero()}, 5, runs=2), repr),
        (dopt.select_order(result.inputs, result.responses, input_lags=1), repr),
    ]:
        assert view(clone(thing)) == view(thing)
    assert_continue_alike(experiment, clone(experiment), network)
    assert b"_core_" not in pickle.dumps([experiment, network, fitted, DOMAINS])
