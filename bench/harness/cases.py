"""Jobs on which dopt and a peer are timed side by side. Each checks that both are right."""

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import dopt
from bench.harness import peers
from bench.systems.circuits import spikes


class Case(NamedTuple):
    ours: Callable[[], object]
    peer: Callable[[], object]
    check: Callable[[object, object], None]  # of what the two last returned
    calls: int  # that one run of either side makes
    rounds: int = 31
    overhead: Callable[[], object] = lambda: None  # what ours does besides the job


def close(ours, theirs, tolerance=1e-6):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance * np.abs(theirs).max())


def same_minima(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5)  # daqp's own tolerance is 1e-6


def closed_loop_problems(c, first, count, seed=0):
    """(H, b) of `count` steps from step `first` on, in an Infomax loop on 10 tanh units."""
    problems = []

    class Listening:
        def choose(self, context):
            problems.append((context.H, context.b))
            return dopt.maximize_quadratic(context.H, context.b, context.domain, budget=20_000).u

    model = dopt.Model(10, c, nonlinearity="tanh")
    experiment = dopt.Experiment(
        model, dopt.Box(-1, 1), Listening(), prior=model.prior(precision=0.01)
    )
    experiment.run(dopt.Network.random(model, seed=seed), first + count)
    return problems[first:]


def update(d, m):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, m))
    rows = list(zip(X, X @ rng.normal(size=(m, d)), strict=True))

    def learn(posterior):
        update = posterior.update
        for x, y in rows:
            update(x, y)
        return posterior

    def check(*posteriors):
        for posterior in posteriors:
            close(posterior.mean @ rows[0][0], rows[0][1], 1e-3)

    ours, peer = dopt.Posterior(np.zeros((d, m)), 1e-4, 1, d + 2), peers.BlasPosterior(d, m, 1e-4)
    return Case(partial(learn, ours), partial(learn, peer), check, len(rows))


def recording(method, m, rows=100_000):
    rng = np.random.default_rng(0)
    model = dopt.Model(m // 2, m // 2)
    network = dopt.Network.random(model, seed=0, record=False)
    u = rng.normal(size=(rows + 1, m // 2))
    r = np.array([network(row) for row in u])
    X, Y = np.hstack([r[:-1], u[1:]]), r[1:]

    def update_batch():
        posterior = model.prior()
        posterior.update_batch(X, Y)
        return posterior.mean

    ours = (
        update_batch if method == "update_batch" else lambda: dopt.fit(model, u, r).posterior.mean
    )
    return Case(ours, lambda: np.linalg.lstsq(X, Y, rcond=None)[0].T, close, 1, rounds=5)


def spike_counts(lags):
    model, u, r = spikes(16, 16, 40_000, lags)
    peer = partial(peers.sparse_newton, *peers.design(model, u, r))
    return Case(lambda: dopt.fit(model, u, r).posterior.mean, peer, close, 1, rounds=5)


def maximum(c):
    problems = closed_loop_problems(c, 5 * c, 3)

    def ours():  # a new Box each time, so that all set-up is counted
        solutions = [dopt.maximize_quadratic(H, b, dopt.Box(-1, 1)) for H, b in problems]
        assert all(solution.optimal for solution in solutions)
        return [solution.value for solution in solutions]

    return Case(ours, lambda: [peers.scip_maximum(*p) for p in problems], close, 3, rounds=1)


def minimum(c, active, warm=False):
    """A drifting problem, as in a loop, with about this share of its bounds active."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2 * c, c))
    target, problems = rng.normal(size=c), []
    for t in range(100):
        X[t % len(X)] = rng.normal(size=c)
        target += 0.05 * rng.normal(size=c)
        H = X.T @ X / len(X)
        problems.append((H, -H @ target))
    width = {"few": 1.7, "most": 0.2}[active]
    box = dopt.Box(-width, width)

    def cold():
        return [dopt.minimize_quadratic(H, b, box).u for H, b in problems]

    def warmed():
        u = None
        return [u := dopt.minimize_quadratic(H, b, box, start=u).u for H, b in problems]

    peer = partial(peers.daqp_minima, problems, width)
    return Case(warmed if warm else cold, peer, same_minima, len(problems))


def minimum_in_loop(c, active):
    """NoiseInfomax's ask, which also has to form H and b, against the peer's solve alone."""
    model = dopt.Model(10, c, nonlinearity="tanh")
    width = {"few": 0.4, "most": 0.02}[active]
    network = dopt.Network.random(model, seed=0)
    pilot = dopt.Experiment(model, dopt.Box(-1, 1), dopt.Uniform(), seed=0).run(network, 2 * c + 20)
    box = dopt.Box(-width, width)
    experiment = dopt.Experiment(model, box, dopt.NoiseInfomax(), prior=pilot.posterior)
    experiment.run(network, 5)
    copies = [copy.deepcopy(experiment) for _ in range(2 * 15)]
    problems, steps = [], []
    for _ in range(100):
        context = experiment._context()
        problems.append((context.H, context.b))
        steps.append((network(experiment.ask()), experiment.ask()))
        experiment.tell(*steps[-1])

    def replay(asking):
        loop = copies.pop()
        return [(asking and loop.ask(), loop.tell(r, u))[0] for r, u in steps]

    peer = partial(peers.daqp_minima, problems, width)
    return Case(partial(replay, True), peer, same_minima, 100, 15, partial(replay, False))


def step(d, c):
    """Both sides get the same recorded responses, so the plant's own time is not counted."""
    model = dopt.Model(d, c, nonlinearity="tanh")
    responses = list(np.tanh(np.random.default_rng(0).normal(size=(200 if c <= 8 else 50, d))))
    ours = dopt.Experiment(model, dopt.Box(-1, 1), prior=model.prior(precision=0.01))
    peer = peers.NumpyLoop(d, c, 0.01)

    def loop(experiment):
        for r in responses:
            experiment.ask()
            experiment.tell(r)

    def check(*_):
        for P, u in (ours.posterior.inverse_precision, ours.ask()), (peer.P, peer.ask()):
            X = np.hstack([np.tile(responses[-1], (2**c + 1, 1)), np.vstack([u, peer.vertices])])
            scores = np.einsum("ij,ij->i", X @ P, X)
            close(scores[0], scores.max(), 1e-9)

    return Case(partial(loop, ours), partial(loop, peer), check, len(responses))


# name: (the peer, how many times faster dopt is meant to be, a function that builds the case)
CASES = {
    **{
        f"update d={d} m={2 * d}": ("BLAS", target, partial(update, d, 2 * d))
        for d, target in [(4, 8), (16, 6), (64, 2), (256, 1.5)]
    },
    **{
        f"{method} m={m}": ("lstsq", 1, partial(recording, method, m))
        for method in ("update_batch", "fit")
        for m in (32, 128)
    },
    **{
        f"counts lags={lags}": ("SciPy", 1, partial(spike_counts, lags))
        for lags in (1, 3)
        if hasattr(dopt, "SparsePrior")  # compare_commits.py also runs releases without counts
    },
    **{f"maximum c={c}": ("SCIP", 1000, partial(maximum, c)) for c in (20, 24, 28, 32)},
    **{
        f"minimum c={c} {active} active{' warm' * warm}": (
            "daqp",
            3 if warm else 1,
            partial(minimum, c, active, warm),
        )
        for warm in (False, True)
        for c in (8, 32, 128)
        for active in ("few", "most")
    },
    **{
        f"noise loop c={c} {active} active": ("daqp", 3, partial(minimum_in_loop, c, active))
        for c in (8, 32, 128)
        for active in ("few", "most")
    },
    **{
        f"step d=16 c={c}": ("NumPy", target, partial(step, 16, c))
        for c, target in [(8, 10), (16, 30)]
    },
}
