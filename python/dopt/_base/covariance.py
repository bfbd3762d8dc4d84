"""The root of a covariance matrix that may be singular."""

import numpy as np

from dopt._base.typing import Array


def square_root(name: str, covariance: Array) -> Array:
    """The symmetric root of the correlations, scaled back, so that units of any size are exact."""
    variances = np.diag(covariance)
    if variances.min() < 0:
        raise ValueError(
            f"{name} must be positive semidefinite, got a variance of {variances.min()}"
        )
    scales = np.sqrt(variances)
    if np.count_nonzero(covariance) == np.count_nonzero(variances):
        return np.diag(scales)
    divisors = np.where(scales > 0, scales, scales.max() or 1)
    correlations = covariance / np.outer(divisors, divisors)
    if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-6):
        raise ValueError(f"{name} must be symmetric")
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < -1e-9:
        raise ValueError(
            f"{name} must be positive semidefinite, got correlations with an "
            f"eigenvalue of {values[0]:.3g}"
        )
    return np.asarray(scales[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T)
