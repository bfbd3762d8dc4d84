"""The fastest fair ways found to do dopt's jobs with other tools."""

import itertools

import daqp
import numpy as np
import pyscipopt
from scipy import sparse
from scipy.linalg import blas


class BlasPosterior:
    """Sherman-Morrison by in-place BLAS calls, on the upper triangles of P and Q."""

    def __init__(self, d, m, precision):
        self.P = np.asfortranarray(np.eye(m) / precision)
        self.mean = np.zeros((d, m), order="F")
        self.Q = np.asfortranarray(np.eye(d))

    def update(self, x, y):
        k = blas.dsymv(1.0, self.P, x)
        shrink = 1.0 / (1.0 + blas.ddot(x, k))
        error = blas.dgemv(-1.0, self.mean, x, 1.0, y)
        # Positional arguments, because f2py parses keywords slowly. The last is overwrite_a.
        blas.dsyr(-shrink, k, 0, 1, 0, len(k), self.P, 1)
        blas.dger(shrink, error, k, 1, 1, self.mean, 1, 1, 1)
        blas.dsyr(shrink, error, 0, 1, 0, len(error), self.Q, 1)


class NumpyLoop:
    """Infomax on a tanh network, scoring a precomputed table of all the vertices."""

    def __init__(self, d, c, precision):
        self.d = d
        self.vertices = np.array(list(itertools.product((-1.0, 1.0), repeat=c)))
        self.products = np.empty_like(self.vertices)
        self.P = np.eye(d + c) / precision
        self.mean = np.zeros((d, d + c))
        self.Q = np.eye(d)
        self.x = np.zeros(d + c)

    def ask(self):
        d, vertices = self.d, self.vertices
        np.dot(vertices, self.P[d:, d:], out=self.products)
        scores = np.einsum("ij,ij->i", self.products, vertices)
        scores += vertices @ (2 * (self.P[d:, :d] @ self.x[:d]))
        self.x[d:] = u = vertices[scores.argmax()]
        return u

    def tell(self, r):
        x = self.x
        k = self.P @ x
        s = 1 + x @ k
        error = np.arctanh(r) - self.mean @ x
        gain = k / s
        self.P -= k[:, None] * gain
        self.mean += error[:, None] * gain
        self.Q += error[:, None] * (error / s)
        x[: self.d] = r


def daqp_minima(problems, width):
    """The minimiser of each (H, b) over [-width, width]ᶜ."""
    c = len(problems[0][1])
    no_rows, upper, lower = np.empty((0, c)), np.full(c, width), np.full(c, -width)
    return [daqp.solve(H, b, no_rows, upper, lower)[0] for H, b in problems]


def scip_maximum(H, b):
    """The maximum of uᵀHu + 2bᵀu over u in {-1, 1}ᶜ, as a binary program with u = 2z - 1."""
    scale = np.abs(H - np.diag(np.diag(H))).max()  # SCIP's tolerances expect numbers near 1
    linear = 4 * (np.diag(H) - H.sum(axis=1) + b) / scale
    model = pyscipopt.Model()
    model.hideOutput()
    z = [model.addVar(vtype="B") for _ in b]
    top = model.addVar(lb=None)
    pairs = itertools.combinations(range(len(b)), 2)
    model.addCons(
        top
        <= pyscipopt.quicksum(8 * H[i, j] / scale * z[i] * z[j] for i, j in pairs)
        + pyscipopt.quicksum(weight * bit for weight, bit in zip(linear, z, strict=True))
    )
    model.setObjective(top, "maximize")
    model.optimize()
    u = np.array([2.0 * round(model.getVal(bit)) - 1 for bit in z])
    return u @ H @ u + 2 * b @ u


def sparse_newton(X, Y):
    """Poisson regressions of all columns of Y, from the products of X's nonzero entries."""
    X = sparse.csc_matrix(np.column_stack([np.ones(len(X)), X]))
    m = X.shape[1]
    pairs = sparse.hstack([X[:, j:].multiply(X[:, [j]]) for j in range(m)]).T.tocsr()
    weights, hessians = np.zeros((m, Y.shape[1])), np.zeros((Y.shape[1], m, m))
    weights[0], (rows, columns) = np.log(Y.mean(axis=0)), np.triu_indices(m)
    while True:
        rates = np.exp(X @ weights)
        hessians[:, rows, columns] = hessians[:, columns, rows] = (pairs @ rates).T
        steps = np.linalg.solve(hessians, (X.T @ (Y - rates)).T[..., None])[..., 0].T
        weights += steps / np.maximum(np.abs(steps).max(axis=0) / 2, 1)
        if np.abs(steps).max() < 1e-6:
            return weights.T


def design(model, u, counts):
    """The regressors but the constant, in dopt's order, and the counts that they predict."""
    lags, n = model.unit_lags, len(counts)
    past = [counts[k : n - lags + k] for k in range(lags)]
    shown = [u[k + 1 : n - lags + k + 1] for k in range(lags)]
    return np.hstack(past + shown), counts[lags:].astype(float)
