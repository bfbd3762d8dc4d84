"""Whether an input acts at a lag that the model does not have."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._diagnostics.regression import Regression

_LONGEST = 2000  # steps; and at most a third of the recording
_SIGNIFICANCE = 11.0  # -ln of the probability of a false alarm, if the residuals were normal
_DOMINANCE = 2.0  # over all the input's lags in the model; else it is the tail of a slow response
_DOMINANCE_OF_NEXT_LAG = 20.0  # which otherwise only shows that the lags are few
_MOST_WORK = 2e7  # values that are Fourier transformed
_MOST_DESCRIBED = 4  # paths, to keep the note readable
_ROUNDING = 1e-8  # of the output's variance


class Delay(NamedTuple):
    unit: int
    input: int
    steps: int


def missed_delays(fit: Regression | None) -> list[Delay]:
    """The pairs whose strongest effect comes at a lag outside the regression's, strongest first."""
    if fit is None:
        return []
    d = fit.residuals.shape[1]
    steps, c = len(fit.channels), fit.channels.shape[1] - d
    lags = np.setdiff1d(np.arange(1, min(steps // 3, _LONGEST) + 1), fit.lag[fit.source >= d])
    if not (c and len(lags)) or c * (fit.basis.shape[1] + d) * steps > _MOST_WORK:
        return []
    bar, found = 2 * (_SIGNIFICANCE + np.log(len(lags) * d * c)), []
    variances = (fit.residuals**2).sum(axis=0) / (len(fit.rows) - fit.basis.shape[1])
    for source, gains in enumerate(_gains(fit, lags), d):
        best = gains.max(axis=0)
        clear = best > np.maximum(bar * variances, _ROUNDING * len(fit.rows))
        for unit in np.flatnonzero(clear).tolist():
            lag = int(lags[gains[:, unit].argmax()])
            adjacent = (np.abs(fit.lag[fit.source == source] - lag) == 1).any()
            factor = _DOMINANCE_OF_NEXT_LAG if adjacent else _DOMINANCE
            dominates = best[unit] > factor * _gain_within(fit, unit, source)
            if dominates and _wald(fit, unit, source, lag) > bar:
                found.append((best[unit] / variances[unit], Delay(unit, source - d, lag)))
    return [delay for _, delay in sorted(found, reverse=True)]


def described(delays: Sequence[Delay], units: Sequence[str], inputs: Sequence[str]) -> str:
    first, *others = delays[:_MOST_DESCRIBED]
    more = "".join(f", {inputs[j]} on {units[i]} after {steps}" for i, j, steps in others)
    return (
        f"{inputs[first.input]} acts on {units[first.unit]} most strongly after about "
        f"{first.steps} steps{more}"
    )


def _gains(fit: Regression, lags: NDArray[np.intp]) -> Iterator[Array]:
    """For each input, the sum of squares that each further lag would explain, (lags, units).

    That is (eᵀv)² / (vᵀv - ‖Qᵀv‖²) for the lagged input v. One transform gives it for all lags.
    """
    from scipy.fft import irfft, next_fast_len, rfft

    (n, d), size = fit.residuals.shape, next_fast_len(len(fit.channels) + int(lags[-1]), real=True)
    placed = np.zeros((d + 1 + fit.basis.shape[1], size))
    placed[:, fit.rows] = np.vstack([fit.residuals.T, np.full(n, n**-0.5), fit.basis.T])
    spectra = rfft(placed)
    for values in fit.channels.T[d:]:
        products = irfft(spectra * rfft(values, size).conj(), size)[:, lags]
        squares = irfft(spectra[d] * rfft(values**2, size).conj(), size)[lags] * np.sqrt(n)
        left = squares - (products[d:] ** 2).sum(axis=0)
        yield (products[:d] ** 2 / np.where(left > 1e-6 * n, left, np.inf)).T


def _gain_within(fit: Regression, unit: int, source: int) -> float:
    """The sum of squares that the input explains at the lags which the regression has."""
    fitted, others = fit.x @ fit.weights[:, unit], fit.x[:, fit.source != source]
    weights = np.linalg.lstsq(others.T @ others, others.T @ fitted, rcond=1e-11)[0]
    return float(np.sum((fitted - others @ weights) ** 2))


def _wald(fit: Regression, unit: int, source: int, lag: int) -> float:
    """With White's variance, so that a glitch which happens to follow a step proves nothing."""
    delayed = np.pad(fit.channels[:, source], (lag, 0))[fit.rows]
    v, residuals = fit.unexplained(delayed[:, None])[:, 0], fit.residuals[:, unit]
    left = residuals - v * (v @ residuals) / (v @ v)
    return float(v @ residuals) ** 2 / max(float(v**2 @ left**2), 1e-300)
