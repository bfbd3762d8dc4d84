"""The regression suite's work after an experiment: long fits, refinement and edges."""

import pytest

from bench.speed.analyses import ANALYSES


@pytest.mark.parametrize("name", ANALYSES)
def test_ours_after_an_experiment(benchmark, name):
    job = ANALYSES[name][1]()
    assert job.check(benchmark.pedantic(job.work, rounds=3))
