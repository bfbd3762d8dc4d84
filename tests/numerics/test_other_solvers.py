"""Ball, Sparse and Candidates against duality and brute force."""

import numpy as np
import pytest
import reference
from helpers import assert_inside, positive_definite
from hypothesis import given
from hypothesis import strategies as st

import dopt

SEEDS = st.integers(0, 2**32)


def check(solve, H, b, domain, expected, tolerance=1e-9):
    solution = solve(H, b, domain)
    assert solution.optimal
    assert_inside(domain, solution.u[None])
    assert solution.value == pytest.approx(reference.value(H, b, solution.u), abs=1e-10)
    assert solution.value == pytest.approx(expected, rel=tolerance, abs=tolerance)


def check_ball(H, b, radius, center):
    ball = dopt.Ball(radius, center)
    check(dopt.minimize_quadratic, H, b, ball, reference.ball_minimum(H, b, radius, center))
    check(dopt.maximize_quadratic, H, b, ball, -reference.ball_minimum(-H, -b, radius, center))


@given(SEEDS, st.integers(1, 10), st.integers(0, 12), st.sampled_from([0, 0.1, 1, 20]))
def test_ball(seed, c, rank, radius):
    rng = np.random.default_rng(seed)
    H = positive_definite(rng, c, rank)
    for b in (np.zeros(c), rng.normal(size=c), H @ rng.normal(size=c)):
        check_ball(H, b, radius, rng.normal(size=c) * rng.integers(2))


@pytest.mark.parametrize("leak", [0, 1e-200, 1e-30, 1e-16, 1e-12, 1e-6])
@pytest.mark.parametrize("spectrum", [(1, 2, 3, 4), (1, 2, 4, 4), (4, 4, 4, 4), (0, 0, 4, 4)])
@pytest.mark.parametrize("rotated", [False, True])
def test_ball_in_and_near_the_hard_case(spectrum, leak, rotated):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0] if rotated else np.eye(4)
    for size in (0, 0.1, 3, 30):
        check_ball(axes * spectrum @ axes.T, axes @ [size, 0, 0, leak], 1.5, np.zeros(4))


@given(SEEDS, st.integers(2, 8))
def test_ball_minimum_with_channels_of_very_unequal_size(seed, c):
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.integers(0, 9, c)
    H, inside = (
        positive_definite(rng, c) * np.outer(scales, scales),
        rng.uniform(-0.3, 0.3, c) / scales,
    )
    check(dopt.minimize_quadratic, H, -H @ inside, dopt.Ball(1), -inside @ H @ inside)


def test_a_large_ball():
    rng = np.random.default_rng(0)
    check_ball(positive_definite(rng, 70), rng.normal(size=70), 2, rng.normal(size=70))


def sparse_problem(seed, c, rank):
    rng = np.random.default_rng(seed)
    upper = rng.choice([0, 1, 1, 1, 2.5], c)
    return positive_definite(rng, c, rank), rng.normal(size=c) * rng.choice([0, 1, 5]), upper


@given(SEEDS, st.integers(1, 7), st.integers(0, 9), st.integers(1, 8))
def test_sparse_is_exact_when_small(seed, c, rank, k):
    H, b, upper = sparse_problem(seed, c, rank)
    maxima = reference.over_supports(reference.box_maximum, H, b, upper, k)
    minima = reference.over_supports(reference.box_minimum, H, b, upper, k)
    check(dopt.maximize_quadratic, H, b, dopt.Sparse(upper, k), max(maxima))
    check(dopt.minimize_quadratic, H, b, dopt.Sparse(upper, k), min(minima), 1e-7)


@given(SEEDS, st.sampled_from([0, 10, 100, 300]))
def test_sparse_bounds_are_honest_when_work_runs_out(seed, budget):
    H, b, upper = sparse_problem(seed, 14, 16)
    domain = dopt.Sparse(upper, 4)
    for solve, sign in (dopt.maximize_quadratic, 1), (dopt.minimize_quadratic, -1):
        exact, rough = solve(H, b, domain), solve(H, b, domain, budget=budget)
        assert exact.optimal
        assert sign * rough.value - 1e-9 <= sign * exact.value <= sign * rough.bound + 1e-9
        assert rough.optimal == (rough.bound == rough.value)


def test_500_channels_with_20_on():
    rng = np.random.default_rng(0)
    H, b, domain = positive_definite(rng, 500) / 500, rng.normal(size=500) / 10, dopt.Sparse(1, 20)
    random_values = reference.value(
        H, b, rng.permuted(np.tile(np.arange(500) < 20, (2000, 1)), axis=1) * 1.0
    )
    most, least = dopt.maximize_quadratic(H, b, domain), dopt.minimize_quadratic(H, b, domain)
    assert least.bound < least.value < 0 < random_values.max() < most.value < most.bound
    assert not most.optimal
    assert_inside(domain, np.array([most.u, least.u]))


@pytest.mark.parametrize(
    ("count", "c"), [(1, 1), (31, 2), (32, 3), (33, 9), (513, 4), (100_000, 5)]
)
def test_candidates(count, c):
    rng = np.random.default_rng(count)
    H, b, rows = positive_definite(rng, c), rng.normal(size=c), rng.normal(size=(count, c))
    values = reference.value(H, b, rows)
    check(dopt.maximize_quadratic, H, b, dopt.Candidates(rows), values.max())
    check(dopt.minimize_quadratic, H, b, dopt.Candidates(rows), values.min())
