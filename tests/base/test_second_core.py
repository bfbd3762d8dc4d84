"""DOPT_THREADS=2 changes the time that a large plan takes, and nothing else."""

import os
import subprocess
import sys

import pytest

PLANS = """
import hashlib, os, warnings
from concurrent.futures import ThreadPoolExecutor
import dopt

warnings.simplefilter("ignore")
model = dopt.Model(260, 250, nonlinearity="tanh")

def digest(_=None):
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), dopt.LookAhead(budget=36), seed=0)
    inputs = experiment.run(dopt.Network.random(model, seed=0), 15).inputs
    return hashlib.sha256(inputs.tobytes()).hexdigest()

print(digest(), flush=True)
with ThreadPoolExecutor(2) as pool:
    print(*pool.map(digest, range(2)), flush=True)
if hasattr(os, "fork"):
    if os.fork() == 0:
        print(digest(), flush=True)
        os._exit(0)
    os.wait()
"""


def python_with(threads, program):
    environment = {**os.environ, "DOPT_THREADS": threads, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def test_the_stimuli_are_the_same_to_the_bit_also_beside_other_threads_and_after_a_fork():
    one, two = (python_with(threads, PLANS) for threads in "12")
    assert two.returncode == 0, two.stderr
    assert len(two.stdout.split()) >= 3
    assert set(two.stdout.split()) == {one.stdout.split()[0]}


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
@pytest.mark.parametrize("threads", ["1", "2"])
def test_there_is_a_helper_only_if_asked_for(threads):
    program = "import os, dopt; print(len(os.listdir('/proc/self/task')))"
    assert python_with(threads, program).stdout.strip() == threads


def test_other_numbers_are_refused():
    assert "DOPT_THREADS must be 1 or 2, got '8'" in python_with("8", "import dopt").stderr
