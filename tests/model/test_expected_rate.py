"""A simulation of counts gives their expected rate."""

import numpy as np
import pytest
from scipy.stats import poisson

import dopt

pytestmark = pytest.mark.filterwarnings("error")
MODEL = dopt.Model(1, 1, intercept=True, nonlinearity="exp", likelihood="poisson")


def known(own, bias, model=MODEL):
    """A result whose weights are those given."""
    prior = model.prior(mean=model.stack(own, 1.0, bias), precision=1e12)
    return dopt.fit(model, np.zeros(9), np.zeros(9), prior=prior)


def exact_rates(own, bias, inputs, count=0):
    """With one lag, the count is a Markov chain."""
    counts, rates = np.arange(40), []
    chances = (counts == count).astype(float)
    for u in inputs:
        given = np.exp(bias + u + own * counts)
        rates.append(chances @ given)
        chances = chances @ poisson.pmf(counts, given[:, None])
    return np.array(rates)


@pytest.mark.parametrize(("own", "bias"), [(-30, -2.5), (-5, 0), (-0.5, 1)])
def test_the_rate_is_that_of_the_markov_chain(own, bias):
    u, result = np.sin(np.arange(60) / 3), known(own, bias)
    rates = result.simulate(u)[:, 0]
    np.testing.assert_allclose(rates, exact_rates(own, bias, u), rtol=0.2)
    assert rates.mean() == pytest.approx(exact_rates(own, bias, u).mean(), rel=0.01)
    assert np.array_equal(rates, result.simulate(u)[:, 0])
    after_two = result.simulate(u, history=([0, 0, 0], [0, 0, 2]))[:2, 0]
    np.testing.assert_allclose(after_two, exact_rates(own, bias, u[:2], 2), rtol=0.1, atol=1e-9)
    steady = result.simulate([0.5], history="steady").item()
    assert steady == pytest.approx(exact_rates(own, bias, np.full(200, 0.5))[-1], rel=0.2)
    assert result.simulate(u[:0], history="steady").shape == (0, 1)


def test_the_score_is_that_of_the_expected_rate():
    cell, u = dopt.Network(MODEL, -5, 1, bias=0, seed=0), np.sin(np.arange(500) / 3)
    r = np.array([cell([value])[0] for value in u])
    misses = r[1:] - exact_rates(-5, 0, u[1:], r[0])
    expected = 100 * (1 - np.linalg.norm(misses) / np.linalg.norm(r[1:] - r[1:].mean()))
    assert known(-5, 0).score(u, r).item() == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("steps", "given"), [(30, "mean of the others"), (20_000, "feeds rates")])
def test_runs_that_overflow_are_owned_up_to(steps, given):
    with pytest.warns(UserWarning, match=f"without bound.*{given}"):
        assert np.isfinite(known(1.0, -1.5).simulate(np.zeros(steps))).all()
    with pytest.raises(ValueError, match="unstable"):
        known(1.0, 2).simulate(np.zeros(30))
