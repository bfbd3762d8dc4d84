"""A slow, plain NumPy twin of the mathematics. It shares no code with the package."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

# name: (g, its inverse)
CURVES = {
    "identity": (lambda y: y, lambda r: r),
    "tanh": (np.tanh, np.arctanh),
    "logistic": (special.expit, special.logit),
    "softplus": (lambda y: np.logaddexp(0, y), lambda r: np.log(np.expm1(r))),
    "exp": (np.exp, np.log),
    "leaky_relu": (lambda y: np.where(y < 0, y / 100, y), lambda r: np.where(r < 0, 100 * r, r)),
}


class State(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray
    scatter: np.ndarray
    dof: float


def batch(prior, X, Y):
    M0, K0 = prior.mean, prior.precision
    K = K0 + X.T @ X
    M = np.linalg.solve(K, K0 @ M0.T + X.T @ Y).T
    residuals = Y - X @ M.T
    Q = prior.scatter + residuals.T @ residuals + (M - M0) @ K0 @ (M - M0).T
    return State(M, K, Q, prior.dof + len(X))


def regressor(model, u, r, t, unknown=np.nan):
    def row(values, k):
        return values[k] if k >= 0 else np.full(values.shape[1], unknown)

    units = [row(r, t - lag) for lag in range(model.unit_lags, 0, -1)]
    inputs = [row(u, t - model.input_delay - lag) for lag in reversed(range(model.input_lags))]
    return np.concatenate([np.ones(int(model.intercept)), *units, *inputs])


def design(model, u, r, curve="identity"):
    """The usable rows X and Y of one trial, and which steps they are."""
    X = np.array([regressor(model, u, r, t) for t in range(len(r))])
    with np.errstate(all="ignore"):
        Y = CURVES[curve][1](r)
    used = np.isfinite(X).all(axis=1) & np.isfinite(Y).all(axis=1)
    return X[used], Y[used], used


def design_problem(model, state, u, r, curve):
    """H and b for the stimulus after rows u and r, with the responses in between predicted."""
    t, c = len(r), model.n_inputs
    u = np.vstack([u, np.zeros((model.input_delay + 1, c))])
    for k in range(t, t + model.input_delay):
        r = np.vstack([r, CURVES[curve][0](state.mean @ regressor(model, u, r, k, 0.0))])
    x = regressor(model, u, r, t + model.input_delay, 0.0)
    P = np.linalg.inv(state.precision)
    return P[-c:, -c:], P[-c:] @ x


def value(H, b, u):
    return np.einsum("...i,...i", u @ H + 2 * b, u)


def box_maximum(H, b, lower, upper):
    bits = (np.arange(2 ** len(b))[:, None] >> np.arange(len(b))) & 1
    return value(H, b, np.where(bits, upper, lower)).max()


def box_minimum(H, b, lower, upper):
    bounds = np.broadcast_arrays(lower, upper, b)[:2]
    scale = max(np.abs(H).max(), np.abs(b).max(), 1e-300)
    u = np.mean(bounds, axis=0)
    for _ in range(4):  # it can stall on a singular H, and a restart clears its memory
        u = optimize.minimize(
            lambda u: (value(H, b, u) / scale, 2 * (H @ u + b) / scale),
            u,
            jac=True,
            bounds=list(zip(*bounds, strict=True)),
            method="L-BFGS-B",
            options={"ftol": 0, "gtol": 1e-13, "maxiter": 20_000, "maxcor": 30},
        ).x
    return value(H, b, u)


def over_supports(solve, H, b, upper, max_active):
    """A box's optimum for every set of channels that may be on."""
    supports = map(list, itertools.combinations(range(len(b)), min(max_active, len(b))))
    return [solve(H[np.ix_(on, on)], b[on], 0.0, upper[on]) for on in supports]


def ball_minimum(H, b, radius, center):
    """By strong duality, which holds for any symmetric H."""
    curvatures, axes = np.linalg.eigh(H)
    slopes = axes.T @ (H @ center + b)
    least = max(0, -curvatures[0])

    def dual(log_excess):
        excess = np.exp(log_excess)
        shifted = np.maximum(curvatures + least, 0) + excess
        return -(slopes**2 / shifted).sum() - (least + excess) * radius**2

    grid = np.linspace(-60, 60, 530)
    k = int(np.argmax([dual(point) for point in grid]))
    bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(lambda e: -dual(e), bounds=bounds, options={"xatol": 1e-10})
    return value(H, b, center) - found.fun
