"""The box's maximum against brute force and published optima, and its minimum against SciPy."""

import numpy as np
import pytest
import reference
from helpers import BOX, assert_inside, positive_definite
from hypothesis import given
from hypothesis import strategies as st

import dopt


@st.composite
def problems(draw, most=10):
    """Any rank, with ties, pinned channels, one-sided boxes and very different scales."""
    rng, c = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, most))
    root = rng.normal(size=(c, draw(st.integers(0, c + 2))))
    b = rng.normal(size=c) * draw(st.sampled_from([0, 0.1, 1, 10]))
    lower = draw(st.sampled_from([-np.ones(c), np.zeros(c), rng.normal(size=c)]))
    upper = lower + draw(st.sampled_from([2, 5, rng.random(c), rng.integers(0, 2, c)]))
    if draw(st.booleans()):
        root, b = root.round(), b.round()
    scale = draw(st.sampled_from([1e-30, 1, 1e30]))
    return scale * root @ root.T, scale * b, lower, upper


def check(solution, H, b, lower, upper, expected, tolerance=1e-11):
    size = np.abs(H).sum() * max(1, *np.abs(lower), *np.abs(upper)) ** 2 + np.abs(b).sum()
    assert solution.optimal
    assert_inside(dopt.Box(lower, upper), solution.u[None])
    assert solution.value == pytest.approx(reference.value(H, b, solution.u), abs=1e-13 * size)
    assert solution.value == pytest.approx(expected, abs=tolerance * size, rel=0)
    assert solution.bound == solution.value


@given(problems(most=13))
def test_maximum_equals_brute_force(problem):
    H, b, lower, upper = problem
    solution = dopt.maximize_quadratic(H, b, dopt.Box(lower, upper))
    check(solution, *problem, reference.box_maximum(*problem))


@given(problems(most=18), st.sampled_from([0, 1, 7, 60, 500]), st.booleans())
def test_a_bound_is_never_below_the_maximum(problem, budget, certify):
    H, b, lower, upper = problem
    box = dopt.Box(lower, upper)
    solution = dopt.maximize_quadratic(H, b, box, budget=budget, certify=certify)
    best = reference.box_maximum(*problem)
    rounding = 1e-11 * (np.abs(H).sum() + np.abs(b).sum())
    assert solution.value - rounding <= best <= solution.bound + rounding
    assert solution.optimal == (solution.bound == solution.value)
    assert_inside(box, solution.u[None])


@pytest.mark.parametrize("c", range(1, 21))
def test_maximum_at_every_size_around_the_switch_overs(c):
    rng = np.random.default_rng(c)
    known = np.linalg.qr(rng.normal(size=(c, c // 2 + 1)))[0]
    for H, b in [
        (positive_definite(rng, c), rng.normal(size=c)),
        (np.eye(c) - 0.999 * known @ known.T, np.zeros(c)),  # as in the first steps: near ties
    ]:
        problem = H, b, -np.ones(c), np.ones(c)
        check(dopt.maximize_quadratic(H, b, BOX), *problem, reference.box_maximum(*problem))


@pytest.mark.parametrize("c", [24, 40, 64, 65, 128, 129, 300])
def test_a_large_bound_holds_where_the_maximum_is_known(c):
    """Independent blocks, shuffled, so that brute force can solve each."""
    rng = np.random.default_rng(c)
    H, b, best = np.zeros((c, c)), rng.normal(size=c), 0
    for block in np.array_split(rng.permutation(c), c // 8):
        H[np.ix_(block, block)] = part = positive_definite(rng, len(block))
        best += reference.box_maximum(part, b[block], -1, 1)
    for certify in (None, True):
        solution = dopt.maximize_quadratic(H, b, BOX, certify=certify)
        assert 0.95 * best < solution.value <= best * (1 + 1e-12)
        assert solution.bound >= best * (1 - 1e-12)
    assert solution.bound < 1.12 * best


def test_ties_are_proved_at_any_size():
    solution = dopt.maximize_quadratic(np.eye(500), np.zeros(500), BOX)
    assert solution.optimal
    assert solution.value == 500


@pytest.mark.parametrize("c", [3, 40])
@pytest.mark.parametrize("size", [0, 1e-320])
def test_a_vanishing_quadratic_has_a_valid_bound(c, size):
    for domain in (dopt.Box(-1e3, 10), dopt.Box(-10, 10), dopt.Ball(10), dopt.Sparse(10, 2)):
        for solve in (dopt.maximize_quadratic, dopt.minimize_quadratic):
            solution = solve(size * np.eye(c), np.zeros(c), domain)
            assert solution.optimal
            assert 0 <= solution.value == solution.bound < 1e-300
            assert_inside(domain, solution.u[None])


def test_limits_on_work():
    rng = np.random.default_rng(0)
    H, b = positive_definite(rng, 120), rng.normal(size=120)
    first, again = (dopt.maximize_quadratic(H, b, BOX, budget=5000) for _ in range(2))
    assert (first.u == again.u).all()
    for deadline in (1e-9, 1e-4, 0.02):  # without it this budget would never end
        late = dopt.maximize_quadratic(H, b, BOX, budget=10**18, deadline=deadline)
        assert not late.optimal
        assert 0.8 * first.value < late.value < first.bound
        assert late.bound > first.value


def test_all_of_bqp50_is_proved(data):
    for line in (data / "biqmac/optima.txt").read_text().splitlines():
        name, optimum = line.split()
        i, j, q = np.loadtxt(data / f"biqmac/{name}.sparse", skiprows=1, dtype=int).T
        Q = np.zeros((50, 50))
        Q[i - 1, j - 1] = Q[j - 1, i - 1] = q
        s = np.linalg.eigvalsh(Q)[-1]
        solution = dopt.maximize_quadratic(s * np.eye(50) - Q, np.full(50, -s / 2), dopt.Box(0, 1))
        assert solution.optimal
        assert solution.u @ Q @ solution.u == int(optimum)


@pytest.mark.parametrize(("d", "c"), [(2, 40), (10, 32), (10, 40), (40, 40)])
def test_late_steps_of_closed_loops_are_proved(d, c):
    model = dopt.Model(d, c, nonlinearity="tanh")
    network = dopt.Network.random(model, seed=d)
    early = dopt.Experiment(model, BOX, dopt.Infomax(budget=20_000)).run(network, 5 * c)
    late = dopt.Experiment(model, BOX, prior=early.posterior).run(network, 100)
    assert (late.gap == 0).all()


def test_the_gap_at_100_inputs_is_recorded_and_small():
    model = dopt.Model(10, 100, nonlinearity="tanh")
    result = dopt.Experiment(model, BOX).run(dopt.Network.random(model, seed=0), 500)
    assert 0 < np.median(result.gap) < 0.05


@given(problems(), st.booleans())
def test_minimum_equals_scipy(problem, warm):
    H, b, lower, upper = problem
    start = np.random.default_rng(0).normal(size=len(b)) * 3 if warm else None
    solution = dopt.minimize_quadratic(H, b, dopt.Box(lower, upper), start=start)
    expected = reference.box_minimum(*problem)
    check(solution, *problem, min(expected, solution.value))
    check(solution, *problem, expected, tolerance=1e-7)


@pytest.mark.parametrize("c", [2, 3, 7, 8, 9, 31, 32, 33, 40, 41, 128])
@pytest.mark.parametrize("condition", [1e2, 1e8, 1e16, np.inf])
def test_minimum_is_certified_by_convexity_however_ill_conditioned(c, condition):
    rng = np.random.default_rng(c)
    axes = np.linalg.qr(rng.normal(size=(c, c)))[0]
    spectrum = np.arange(c) < c / 2 if condition == np.inf else np.geomspace(1, 1 / condition, c)
    H = axes * spectrum @ axes.T
    for b in (H @ rng.normal(size=c), 1e-3 * rng.normal(size=c)):
        solution = dopt.minimize_quadratic(H, b, BOX)
        gradient = H @ solution.u + b
        assert solution.optimal
        assert (gradient * solution.u + np.abs(gradient)).sum() < 1e-12 * c


def test_flat_channels_stay_nearest_to_zero():
    for c in (1, 2, 5):
        solution = dopt.minimize_quadratic(np.zeros((c, c)), np.zeros(c), dopt.Box(-1, 2))
        assert not solution.u.any()


def test_a_slew_limit_is_measured_from_the_previous_point():
    box = dopt.Box(-1, 1, max_step=0.25)
    assert dopt.maximize_quadratic(np.eye(2), [0, 1], box, previous=[-0.5, 0.9]).u.tolist() == [
        -0.75,
        1,
    ]
    assert dopt.minimize_quadratic(np.eye(2), [0, 0], box, previous=[0.5, 7]).u.tolist() == [
        0.25,
        1,
    ]
