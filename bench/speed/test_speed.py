"""The regression suite, with each peer beside dopt in one group: pytest bench"""

import numpy as np
import pytest

import dopt
from bench.harness.cases import CASES


@pytest.fixture(scope="module", params=CASES)
def job(request):
    """A case, and the answers of both sides so far."""
    return request.param, CASES[request.param][2](), {}


@pytest.mark.parametrize("side", ["peer", "ours"])
def test_side_by_side(benchmark, job, side):
    benchmark.group, case, answers = job
    answers[side] = benchmark.pedantic(getattr(case, side), rounds=case.rounds)
    for other in {"ours", "peer"} - set(answers):
        answers[other] = getattr(case, other)()
    case.check(answers["ours"], answers["peer"])


@pytest.mark.parametrize(
    ("c", "domain", "strategy", "steps"),
    [
        pytest.param(10, dopt.Box(-1, 1), dopt.Infomax(), 5000, id="infomax"),
        pytest.param(10, dopt.Box(-1, 1), dopt.LookAhead(), 200, id="look-ahead"),
        pytest.param(4, dopt.Box(-1, 1), dopt.LookAhead(), 200, id="look-ahead-few-inputs"),
        pytest.param(10, dopt.Ball(2), dopt.Infomax(), 1000, id="ball"),
        pytest.param(50, dopt.Sparse(2, 5), dopt.Infomax(budget=1000), 300, id="sparse"),
        pytest.param(100, dopt.Box(-1, 1), dopt.Infomax(), 250, id="certificate"),
        pytest.param(500, dopt.Sparse(2, 20), dopt.Infomax(), 1200, id="many-lights"),
    ],
)
def test_ours_in_a_loop(benchmark, c, domain, strategy, steps):
    model = dopt.Model(10, c, nonlinearity="tanh")

    def error():
        network = dopt.Network.random(model, seed=0)
        result = dopt.Experiment(model, domain, strategy, seed=0).run(network, steps)
        return np.abs(result.B - network.B).max()

    assert benchmark.pedantic(error, rounds=7) < 0.15
