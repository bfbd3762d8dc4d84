"""Finds readings that are far from what those before and after them imply."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dopt._base.statistics import robust_deviation
from dopt._plants.refinement.fit import Fit, descended
from dopt._plants.refinement.noise import Whitener
from dopt._plants.refinement.readings import wild

_THRESHOLD = 4.5  # standard deviations, which normal noise passes once in 150,000 readings
_LEAK = 0.05  # of a spike's score, which readings far from it may get through the drift
_MOST = 0.12  # of the readings. More than that are how the sensor is, and no spikes
_LONGEST_BURST = 12  # readings; each round takes one


def screened(fit: Fit, longest: int = _LONGEST_BURST) -> Fit:
    """The fit without its spikes. Every reading is judged afresh, so one can also come back."""
    for _ in range(min(longest, 4) if fit.record.noise is None else 0):
        spikes = np.array([_spikes(fit, i, longest) for i in range(len(fit.outputs))])
        if (fit.record.read & ~spikes == fit.record.kept).all():
            break
        fit = descended(fit.with_record(replace(fit.record, spikes=spikes)), 10, noise=True)
    return fit


def _spikes(fit: Fit, i: int, longest: int) -> NDArray[np.bool_]:
    """With Σ the noise's covariance, Σ⁻¹v over its diagonal is each reading's residual given the
    others. A spike raises its neighbours' too, so only the local peaks go in each round."""
    from scipy.ndimage import maximum_filter1d

    record, noise = fit.record, fit.residuals(i)
    judged = record.read[i] & (record.time >= record.skipped)
    pulse = np.zeros(judged.size)
    pulse[np.flatnonzero(judged)[judged.sum() // 2]] = 1
    resolution = record.resolutions[i] + 1e-6  # a quiet sensor still misses by that now and then
    spikes, least = judged & ~record.kept[i] & (longest < _LONGEST_BURST), None
    for _ in range(longest):
        whitener = Whitener(fit.noises[i], judged & ~spikes)
        white = whitener(np.array([noise, pulse.reshape(judged.shape)]))
        least = least or resolution * np.sum(white[1] ** 2) / 2
        scores = np.abs(whitener.transposed(white[0].ravel())).reshape(judged.shape)
        spread = max(robust_deviation(scores[judged & ~spikes], 0.75), least)
        peaks = (scores > max(_THRESHOLD * spread, _LEAK * scores.max())) & (
            scores == maximum_filter1d(scores, 7)
        )
        if not peaks.any():
            break
        spikes |= peaks
        if spikes.sum() > _MOST * judged.sum():
            return np.asarray(
                wild(np.where(record.read[i], record.outputs[i], np.nan).ravel()).reshape(
                    judged.shape
                )
            )
    return np.asarray(spikes | (record.read[i] & ~record.kept[i] & ~judged))
