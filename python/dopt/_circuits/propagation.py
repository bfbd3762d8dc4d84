"""Expectation propagation over each unit's working set, for a block of units at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array

_SWEEPS = 1  # the rounds of the fit supply the rest
_LEAST_SPREAD = 1e-5  # a tighter stand-in would cancel the digits of the likelihood
_LEAST_NOISE = 1e-9  # of the output's variance: the traces are kept in single precision
_SLACK = 1e-11  # on the diagonal, so that rounding leaves no matrix indefinite


class Likelihoods(NamedTuple):
    """exp(hᵀw - wᵀΛw / 2), over the lags of each connection."""

    precision: Array  # Λ
    shift: Array  # h


class Slot(NamedTuple):
    """One connection of each unit."""

    lags: slice  # among the regressors
    sources: NDArray[np.intp]
    probability: Array  # to start from
    inflation: float  # of the sampling variance


class Propagated(NamedTuple):
    likelihoods: list[Likelihoods]  # of each slot, given the stand-ins of all others
    means: Array
    root: Array  # R, where the covariance is noise × RᵀR
    noise: Array


def propagate(
    wiring: core.Wiring,
    units: NDArray[np.intp],
    slots: list[Slot],
    moments: Array,
    ridge: Array,
    noise: Array,
    rows: NDArray[np.intp] | None,
) -> Propagated:
    """`moments` are the products among each unit's regressors and, last, its target.

    Weights outside the slots have normal priors of precision `ridge`. The noise is learned if the
    number of `rows` is given.
    """
    sites = np.tile(np.diag(ridge), (len(units), 1, 1))
    site_shifts = np.zeros(sites.shape[:2])
    for lags, sources, probability, _ in slots:
        size = lags.stop - lags.start
        nothing = np.zeros((len(units), size * size)), np.zeros((len(units), size))
        slab = wiring.infer(units, sources, *nothing)[-1]
        tight = slab / np.maximum(probability, _LEAST_SPREAD)[:, None]
        sites[:, lags, lags] = tight[:, :, None] * np.eye(size)

    likelihoods: list[Likelihoods] = []
    root, means = _solve(moments, sites, site_shifts, noise)
    for sweep in range(_SWEEPS + 1):
        if rows is not None:
            noise = _noise(moments, root, means, rows)
        if rows is not None or sweep > 0:
            root, means = _solve(moments, sites, site_shifts, noise)
        covariance = root.swapaxes(1, 2) @ root * noise[:, None, None]
        likelihoods.clear()
        for lags, sources, _, inflation in slots:
            inverse = _inverse(covariance[:, lags, lags])
            inverse = (inverse + inverse.swapaxes(1, 2)) / 2
            shift = _times(inverse, means[:, lags]) - site_shifts[:, lags]
            likelihoods.append(cavity := Likelihoods(inverse - sites[:, lags, lags], shift))
            if sweep == _SWEEPS:
                continue
            site, site_shift = _stand_in(wiring, units, sources, cavity, inflation)
            # The other weights follow by regression on this connection (Woodbury's identity).
            change, pull = site - sites[:, lags, lags], site_shift - site_shifts[:, lags]
            reach = covariance[:, :, lags] @ inverse
            marginal = _inverse(inverse + change)
            means += _times(reach, _times(marginal, pull - _times(change, means[:, lags])))
            covariance += reach @ (marginal - covariance[:, lags, lags]) @ reach.swapaxes(1, 2)
            sites[:, lags, lags], site_shifts[:, lags] = site, site_shift
    return Propagated(likelihoods, means, root, noise)


def _stand_in(
    wiring: core.Wiring,
    units: NDArray[np.intp],
    sources: NDArray[np.intp],
    cavity: Likelihoods,
    inflation: float,
) -> Likelihoods:
    """The normal factor that gives a connection the moments that its own prior would."""
    values, vectors = np.linalg.eigh(cavity.precision / inflation)
    precision = vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
    shift = cavity.shift / inflation
    p, spread, mean, _, slab = wiring.infer(
        units, sources, precision.reshape(len(units), -1), shift
    )
    wanted = precision + slab[:, :, None] * np.eye(shift.shape[1])
    wanted /= np.clip(spread, _LEAST_SPREAD, 1)[:, None, None]
    return Likelihoods(wanted - precision, _times(wanted, p[:, None] * mean) - shift)


def _solve(moments: Array, sites: Array, site_shifts: Array, noise: Array) -> tuple[Array, Array]:
    precision = moments[:, :-1, :-1] + sites * noise[:, None, None]
    scales = 1 / np.sqrt(np.einsum("ijj->ij", precision))
    precision *= scales[:, :, None] * scales[:, None]
    root = np.linalg.inv(np.linalg.cholesky(precision + _SLACK * np.eye(scales.shape[1])))
    root *= scales[:, None]
    shift = moments[:, -1, :-1] + site_shifts * noise[:, None]
    return root, _times(root.swapaxes(1, 2), _times(root, shift))


def _noise(moments: Array, root: Array, means: Array, rows: NDArray[np.intp]) -> Array:
    """The residuals' squares over the rows to spare. With none, the output's spread stands in."""
    gram, shift = moments[:, :-1, :-1], moments[:, -1, :-1]
    squares = moments[:, -1, -1] + np.sum(means * (_times(gram, means) - 2 * shift), axis=1)
    spare = np.maximum(rows - np.einsum("ijk,ijk->i", root @ gram, root), 0)
    borrowed = 2 * np.exp(-spare / 2)
    return np.asarray(np.maximum((squares + borrowed) / (spare + borrowed), _LEAST_NOISE))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def _inverse(matrices: Array) -> Array:
    return np.asarray(1 / matrices if matrices.shape[1] == 1 else np.linalg.inv(matrices))
