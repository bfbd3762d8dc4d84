import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dopt

INFO = dopt.build_info()


def python_with(isa, *arguments):
    environment = {**os.environ, "DOPT_ISA": isa}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("isa", [isa for isa in INFO["available"] if isa != INFO["isa"]])
def test_the_other_builds_pass_the_numerical_tests(isa):
    done = python_with(
        isa,
        "-m",
        "pytest",
        "-q",
        "-x",
        "-p",
        "no:cacheprovider",
        Path(__file__).parents[1] / "numerics",
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("isa", INFO["available"])
def test_each_build_has_its_own_instructions_and_opens_the_others_files(isa, tmp_path):
    model = dopt.Model(5, 3, nonlinearity="tanh")
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), dopt.LookAhead(), seed=0)
    experiment.run(dopt.Network.random(model, seed=0), 40)
    experiment.save(tmp_path / "saved.npz")
    script = (
        "import sys, dopt; e = dopt.Experiment.load(sys.argv[1]); print(e.posterior.mean.tolist());"
        "e.run(dopt.Network.random(e.model), 5); print(dopt.build_info()['vector_instructions'])"
    )
    mean, instructions = python_with(isa, "-c", script, tmp_path / "saved.npz").stdout.splitlines()
    assert mean == str(experiment.posterior.mean.tolist())
    assert ("AVX" in instructions) == (isa != "baseline")
    assert ("AVX512" in instructions) == (isa == "avx512")


def test_an_unknown_instruction_set_is_refused():
    assert "DOPT_ISA must be one of" in python_with("mmx", "-c", "import dopt").stderr


def test_a_build_for_other_processors_says_so(tmp_path):
    package = Path(dopt.__file__).parent
    shutil.copytree(package, tmp_path / "dopt", ignore=shutil.ignore_patterns("_core_*"))
    command = [sys.executable, "-c", "import dopt"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "that this processor lacks" in done.stderr


def test_importing_loads_no_heavy_package():
    script = "import sys, dopt; print({'scipy', 'matplotlib', 'pandas', 'tqdm'} & set(sys.modules))"
    assert python_with(INFO["isa"], "-c", script).stdout.strip() == "set()"
