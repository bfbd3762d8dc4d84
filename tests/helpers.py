"""What several test files need."""

import numpy as np

import dopt
from bench.systems.lags import LONG

BOX = dopt.Box(-1, 1)
METHODS = ("factored", "sherman-morrison")
DOMAINS = {  # of three channels
    "box": dopt.Box([0.5, -1, 2], [1, 1, 2]),
    "slew": dopt.Box(-1, 1, max_step=[0.3, 0.1, np.inf]),
    "ball": dopt.Ball(0.7, [0.1, 0, -1]),
    "sparse": dopt.Sparse([1, 2, 0.5], 2),
    "candidates": dopt.Candidates(np.random.default_rng(0).normal(size=(700, 3)) / 2),
}
STRATEGIES = [
    *(dopt.Infomax(), dopt.NoiseInfomax(), dopt.TauInfomax(9), dopt.TauZero(9)),
    *(dopt.LookAhead(), dopt.LookAhead(5, criterion="D")),
    *(dopt.Zero(), dopt.Uniform(), dopt.RandomVertex()),
]


class Shaken:
    """A user's own strategy: the best point of a randomly tilted problem."""

    def choose(self, context):
        b = context.b + context.rng.normal(size=len(context.b)) * context.H.max()
        return dopt.maximize_quadratic(context.H, b, context.domain, previous=context.previous).u


def assert_close(actual, expected, tolerance=1e-9):
    """Relative to the largest expected entry."""
    assert np.shape(actual) == np.shape(expected)
    scale = np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)


def assert_same_posterior(actual, expected, tolerance=1e-9):
    for name in ("mean", "precision", "scatter", "dof"):
        assert_close(getattr(actual, name), getattr(expected, name), tolerance)


def assert_inside(domain, stimuli):
    """Without any tolerance."""
    if isinstance(domain, dopt.Box):
        assert ((domain.lower <= stimuli) & (stimuli <= domain.upper)).all()
        if domain.max_step is not None:
            assert (np.abs(np.diff(stimuli, axis=0, prepend=0)) <= domain.max_step).all()
    elif isinstance(domain, dopt.Ball):
        assert (np.linalg.norm(stimuli - domain.center, axis=1) <= domain.radius).all()
    elif isinstance(domain, dopt.Sparse):
        assert ((stimuli >= 0) & (stimuli <= domain.upper)).all()
        assert (np.count_nonzero(stimuli, axis=1) <= domain.max_active).all()
    else:
        assert (stimuli[:, None] == domain.rows).all(axis=2).any(axis=1).all()


def positive_definite(rng, size, rank=None):
    root = rng.normal(size=(size, size + 2 if rank is None else rank))
    return root @ root.T


def random_prior(rng, d, m, method="factored"):
    K, Q = positive_definite(rng, m) / m + 0.1 * np.eye(m), positive_definite(rng, d)
    return dopt.Posterior(rng.normal(size=(d, m)) / m, K, Q, d + 2.5, method=method)


def record(network, steps, seed=0):
    """Uniform stimuli and the network's responses."""
    u = np.random.default_rng(seed).uniform(-1, 1, (steps, network.model.n_inputs))
    return u, np.array([network(row) for row in u])


def simulated(model, steps, seed=0):
    network = dopt.Network.random(model, seed=seed)
    return network, *record(network, steps, seed)


def state_of(experiment):
    """Everything that an experiment holds, in a form that can be compared."""
    return {name: array.tobytes() for name, array in experiment.__getstate__()[1].items()}


def tuned(strategy, seed=0, model=LONG, domain=None, **options):
    domain = domain or dopt.Box(-1, 1)
    return dopt.Experiment(model, domain, strategy, prior=dopt.TunedPrior(), seed=seed, **options)


def assert_resumes_exactly(experiment, plant, steps, path):
    """From a file written before or after `ask`, at every one of these steps."""
    for step in range(steps):
        if step % 2:
            experiment.ask()
        experiment.save(path)
        loaded = dopt.Experiment.load(path)
        np.testing.assert_array_equal(loaded.ask(), experiment.ask())
        answer = plant(experiment.ask())
        for one in experiment, loaded:
            one.tell(*answer if isinstance(answer, tuple) else [answer])
        assert state_of(loaded) == state_of(experiment)
