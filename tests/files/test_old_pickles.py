"""What a release pickled goes on loading, whole."""

import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close

import dopt

FOLDER = Path(__file__).parents[1] / "samples/pickles"
shown = runpy.run_path(str(FOLDER / "write.py"))["shown"]
samples = pytest.mark.parametrize("sample", sorted(FOLDER.glob("*.pickle")), ids=lambda p: p.stem)
needs_numpy_2 = pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 pickled the arrays")


@samples
@needs_numpy_2
@pytest.mark.parametrize("again", [False, True])
def test_every_pickled_object_shows_what_it_did(sample, again):
    for name, (thing, expected) in pickle.loads(sample.read_bytes()).items():
        actual = shown(pickle.loads(pickle.dumps(thing)) if again else thing)
        for key, value in expected.items():
            if key == "whiteness" and thing.model.likelihood == "poisson":
                continue  # release 0.2.0 rejected independent counts
            if isinstance(value, str):
                assert actual[key] == value, name
            else:
                assert_close(np.array(actual[key], float), np.array(value, float), 1e-6)
        if isinstance(thing, dopt.Experiment):
            network = dopt.Network.random(thing.model, seed=0)
            for _ in range(5):
                thing.tell(network(thing.ask()), thing.ask())
            thing = thing.result()
            assert thing.used[-1]
        if isinstance(thing, dopt.Result):
            assert "1 missing" in thing.summary()


@samples
@needs_numpy_2
def test_a_pickle_loads_before_dopt_is_imported(sample):
    script = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", script, sample], check=True)


@pytest.mark.parametrize("name", sorted({*dopt.__all__} - {"__version__", "plots"}))
def test_a_public_name_reports_and_pickles_under_its_public_path(name):
    assert getattr(dopt, name).__module__ == "dopt"
    assert b"dopt._" not in pickle.dumps(getattr(dopt, name))
