"""The update, row by row and in blocks, against the batch formulas and high precision."""

import mpmath
import numpy as np
import pytest
import reference
from helpers import METHODS, assert_close, assert_same_posterior, random_prior
from hypothesis import given
from hypothesis import strategies as st

import dopt

AROUND_VECTOR_WIDTHS = (1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 65)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("m", AROUND_VECTOR_WIDTHS)
def test_every_route_matches_the_batch_formulas(m, method):
    rng = np.random.default_rng(m)
    for d in (1, 3, 4, 5, 8, 9, 17):
        for rows in (0, 1, m + d, m + d + 1, 96, 97):
            prior = random_prior(rng, d, m, method)
            X, Y = rng.normal(size=(rows, m)), rng.normal(size=(rows, d))
            one_by_one, blocked = prior.copy(), prior.copy()
            for x, y in zip(X, Y, strict=True):
                one_by_one.update(x, y)
            blocked.update_batch(X, Y)
            expected = reference.batch(prior, X, Y)
            assert_same_posterior(one_by_one, expected, 1e-11)
            assert_same_posterior(blocked, expected, 1e-11)
            assert_close(blocked.inverse_precision, np.linalg.inv(expected.precision), 1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_the_constructor_keeps_what_it_was_given(method):
    given = reference.State(np.ones((2, 3)), np.eye(3) + 0.5, np.array([[2.0, 1], [1, 3]]), 4.5)
    assert_same_posterior(dopt.Posterior(*given, method=method), given, 1e-14)
    diagonal = dopt.Posterior(given.mean, [1, 2, 3], 5, 4, method=method)
    assert_close(diagonal.precision, np.diag([1.0, 2, 3]))
    assert_close(diagonal.scatter, 5 * np.eye(2))
    assert diagonal.method == method


def test_a_large_update_which_releases_the_gil():
    rng = np.random.default_rng(0)
    posterior = dopt.Posterior(np.zeros((3, 600)), 1, 1, 5)
    X, Y = rng.normal(size=(5, 600)), rng.normal(size=(5, 3))
    expected = reference.batch(posterior, X, Y)
    for x, y in zip(X, Y, strict=True):
        posterior.update(x, y)
    assert_same_posterior(posterior, expected)


@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 5), st.integers(0, 60))
def test_the_order_and_grouping_of_rows_do_not_matter(seed, m, d, split):
    rng = np.random.default_rng(seed)
    whole = random_prior(rng, d, m)
    parts = whole.copy()
    X, Y = rng.normal(size=(60, m)), rng.normal(size=(60, d))
    whole.update_batch(X, Y)
    for rows in np.split(rng.permutation(60), [split]):
        parts.update_batch(X[rows], Y[rows])
    assert_same_posterior(parts, whole)
    assert parts.log_evidence == pytest.approx(whole.log_evidence, rel=1e-10)


def polynomial_rows():
    X = np.vander(np.linspace(10, 20, 40), 6)
    return X, X @ np.arange(1.0, 7) + np.sin(np.arange(40))


@pytest.mark.parametrize("blocked", [False, True])
def test_ill_conditioned_rows_keep_their_digits(blocked):
    X, y = polynomial_rows()
    posterior = dopt.Posterior(np.zeros(6), 1e-12, 1, 3)
    for rows in np.split(np.arange(40), 1 if blocked else 40):
        posterior.update_batch(X[rows], y[rows])
    with mpmath.workdps(60):
        exact = mpmath.matrix(X.tolist())
        normal = exact.T * exact + mpmath.eye(6) * mpmath.mpf(1e-12)
        mean = mpmath.lu_solve(normal, exact.T * mpmath.matrix(y.tolist()))
    assert_close(posterior.mean[0], np.array(mean, dtype=float).ravel(), 1e-7)


def test_the_plain_form_says_when_it_has_lost_definiteness_and_changes_nothing():
    posterior = dopt.Posterior(np.zeros(6), 1e-12, 1, 3, method="sherman-morrison")
    errors = []
    for x, y in zip(*polynomial_rows(), strict=True):
        before = posterior.copy()
        try:
            posterior.update(x, y)
        except ValueError as error:
            errors.append(str(error))
            assert (posterior.inverse_precision == before.inverse_precision).all()
            assert (posterior.mean == before.mean).all()
            assert posterior.dof == before.dof
    assert "no longer positive definite" in errors[0]


def test_the_largest_accepted_values_overflow_nothing():
    rng = np.random.default_rng(0)
    posterior = dopt.Posterior(np.full((2, 3), 1e50), 1e-100, 1e-100, 4)
    for _ in range(50):
        x, y = rng.choice([-1e100, 0, 1e-100, 1, 1e100], 3), rng.choice([0, 1e100], 2)
        posterior.update(x, y)
    assert np.isfinite(posterior.mean).all()
    assert np.isfinite(posterior.scatter).all()


def test_a_long_closed_loop_does_not_drift():
    model = dopt.Model(3, 2)
    prior = model.prior(precision=1, scatter=1)
    experiment = dopt.Experiment(model, dopt.Box(-1, 1), prior=prior)
    result = experiment.run(dopt.Network.random(model, seed=0), 300_000)
    X = np.hstack([result.responses[:-1], result.inputs[1:]])
    assert_same_posterior(result.posterior, reference.batch(prior, X, result.responses[1:]), 1e-10)
