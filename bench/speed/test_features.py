"""The regression suite's loops with a learned prior, a goal or limits."""

import numpy as np
import pytest

import dopt
from bench.speed import counts, large_rig
from bench.speed.features import jobs


@pytest.mark.parametrize("loop", [pytest.param(loop, id=name) for name, loop, *_ in jobs()])
def test_ours_with_a_feature(benchmark, loop):
    benchmark.pedantic(loop.step_seconds, rounds=5)  # which checks what was learned


def test_ours_with_counts(benchmark):
    benchmark.pedantic(counts.step_seconds, (4000,), rounds=3)


@pytest.mark.parametrize("strategy", [dopt.Infomax(), dopt.LookAhead()], ids=repr)
def test_ours_at_a_thousand_cells(benchmark, strategy):
    loop = large_rig.circuit(1, 1000), large_rig.LIGHTS, strategy, 20
    prior = dopt.SparsePrior(B=np.eye(1000))
    benchmark.pedantic(large_rig.step_seconds, loop, {"prior": prior}, rounds=1)
