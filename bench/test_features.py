"""The regression suite's loops with a learned prior, a goal or limits."""

import pytest
from features import jobs


@pytest.mark.parametrize("loop", [pytest.param(loop, id=name) for name, loop, *_ in jobs()])
def test_ours_with_a_feature(benchmark, loop):
    benchmark.pedantic(loop.step_seconds, rounds=5)  # which checks what was learned
