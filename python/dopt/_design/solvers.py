"""The best point of a domain for a convex quadratic."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._design.domains import Domain, build_domain, checked_domain
from dopt._intake import arrays
from dopt._intake.axes import Axis
from dopt._intake.durations import seconds
from dopt._intake.labels import ASSUMED, GIVEN
from dopt._intake.parameters import aligned
from dopt._intake.reading import is_bare


class Solution(NamedTuple):
    """The answer of `maximize_quadratic` or `minimize_quadratic`.

    Attributes
    ----------
    u : ndarray, shape (c,)
        The best point found; always in the domain.
    value : float
        uᵀHu + 2bᵀu there.
    bound : float
        No point of the domain is better than this.
    optimal : bool
        Whether `u` is proved to be the best, up to rounding.
    """

    u: Array
    value: float
    bound: float
    optimal: bool


def effort_fields(budget: Any, deadline: Any, certify: Any = None) -> tuple[Any, Any, Any]:
    """Check the limits on a solver's work."""
    return (
        None if budget is None else checks.count("budget", budget),
        None if deadline is None else seconds("deadline", deadline),
        None if certify is None else checks.flag("certify", certify),
    )


def maximize_quadratic(
    H: ArrayLike,
    b: ArrayLike,
    domain: Domain,
    *,
    previous: ArrayLike | None = None,
    budget: int | None = None,
    deadline: float | None = None,
    certify: bool | None = None,
) -> Solution:
    """Maximise uᵀHu + 2bᵀu over a domain.

    Parameters
    ----------
    H : array_like, shape (c, c)
        Symmetric and positive semidefinite.
    b : array_like, shape (c,)
    domain : Box, Ball, Sparse or Candidates
    previous : array_like, shape (c,), optional
        The point that a box's `max_step` is measured from; zero by default.
    budget : int, optional
        The most work to spend on a proof, in search nodes. The answer does not depend on timing.
    deadline : float, optional
        Seconds after which to return the best point so far.
    certify : bool, optional
        Whether to compute a box's tight bound, at a cost of c³, and search from it. By default
        that is done for up to 128 free channels.

    Returns
    -------
    Solution

    Examples
    --------
    >>> best = dopt.maximize_quadratic([[2, -1], [-1, 2]], [1, 0], dopt.Box(-1, 1))
    >>> best.u, best.value, best.optimal
    (array([ 1., -1.]), 8.0, True)
    """
    effort = None
    if budget is not None or deadline is not None or certify is not None:
        effort = core.Effort(*effort_fields(budget, deadline, certify))
    return _solve(core.Solver.maximize, H, b, domain, previous, None, effort)


def minimize_quadratic(
    H: ArrayLike,
    b: ArrayLike,
    domain: Domain,
    *,
    previous: ArrayLike | None = None,
    start: ArrayLike | None = None,
    budget: int | None = None,
    deadline: float | None = None,
) -> Solution:
    """Minimise uᵀHu + 2bᵀu over a domain.

    Parameters
    ----------
    H : array_like, shape (c, c)
        Symmetric and positive semidefinite.
    b : array_like, shape (c,)
    domain : Box, Ball, Sparse or Candidates
    previous : array_like, shape (c,), optional
        The point that a box's `max_step` is measured from; zero by default.
    start : array_like, shape (c,), optional
        A guess for a box, such as the answer to a similar problem.
    budget, deadline : optional
        As for `maximize_quadratic`. Only `Sparse` needs a search.

    Returns
    -------
    Solution

    Examples
    --------
    >>> dopt.minimize_quadratic(np.eye(2), [-0.5, 3], dopt.Box(-1, 1)).u
    array([ 0.5, -1. ])
    """
    effort = None
    if budget is not None or deadline is not None:
        effort = core.Effort(*effort_fields(budget, deadline))
    return _solve(core.Solver.minimize, H, b, domain, previous, start, effort)


def _solve(
    method: Callable[..., Any],
    H: Any,
    b: Any,
    domain: Domain,
    previous: ArrayLike | None,
    start: ArrayLike | None,
    effort: core.Effort | None,
) -> Solution:
    # A repeated call with plain arrays finds its solver waiting, and converts nothing.
    try:
        solver = domain._idle_solvers.pop(size := len(H))
    except (AttributeError, KeyError, TypeError):
        pass
    else:
        answer = method(solver, H, b, previous, start, effort)
        domain._idle_solvers[size] = solver
        if answer is not NotImplemented:
            return tuple.__new__(Solution, answer)
    H, (b, previous, start), domain = _converted(H, domain, b=b, previous=previous, start=start)
    idle = domain._idle_solvers.pop(len(H), None)
    solver = idle or core.Solver(build_domain(domain, len(H)))
    answer = method(solver, H, b, previous, start, effort)
    domain._idle_solvers[len(H)] = solver
    return tuple.__new__(Solution, answer)


def _converted(H: Any, domain: Domain, **vectors: Any) -> tuple[Array, list[Any], Domain]:
    """All in the order of the first that has labels."""
    matrix = _square(H)
    axis = Axis(len(matrix))
    if not is_bare(H):
        matrix = _square(axis.coefficients("H", H, axis))
    b = arrays.vector("b", axis.coefficients("b", vectors.pop("b")), axis.size)
    domain, labels = aligned("domain", checked_domain(domain), axis.labels)
    axis.labels = replace(labels, standing=GIVEN) if labels.standing == ASSUMED else labels
    points = [None if u is None else axis.step(name, u) for name, u in vectors.items()]
    return matrix, [b, *points], domain


def _square(H: Any) -> Array:
    if isinstance(H, np.ndarray) and H.ndim == 2:
        checks.affordable(f"H of shape {H.shape}", 5 * H.size)
    matrix = np.atleast_2d(arrays.floats("H", H))
    if matrix.shape != (len(matrix), len(matrix)):
        raise ValueError(f"H must be a square matrix, got shape {np.shape(H)}")
    return matrix
