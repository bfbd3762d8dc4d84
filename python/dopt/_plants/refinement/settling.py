"""The choices that every structure shares: how the trials start, and how coloured the noise is."""

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.fit import Fit, descended, solved
from dopt._plants.refinement.noise import Whitener
from dopt._plants.refinement.record import Start

PLAUSIBLE_EXCESS = 12  # a fit that costs this much more than the best has no weight to speak of
_STEPS_PER_COLOUR = 30  # of a trial, or the colours would hide the noise in its initial state
_MOST_COLOURS = 8  # of the noise's autoregression


def settled(fit: Fit, colours: bool = True) -> Fit:
    """The best of the starts and the noise models for this structure."""
    fit = descended(fit, 20, noise=True)
    if fit.record.noise is not None:
        return fit
    dead_time = fit.structure.dead_time(fit.theta)
    for start in [Start.FREE] if fit.structure.growths else Start:
        record = fit.record.starting(start, dead_time)
        if (record.start, record.skipped) != (fit.record.start, fit.record.skipped):
            tried = descended(fit.with_record(record), 10, noise=True, rival=fit.cost)
            fit = tried if tried.cost < fit.cost else fit
    for i in range(len(fit.outputs) * colours):
        for noise in _other_noises(fit, i):
            noises = [*fit.noises[:i], noise, *fit.noises[i + 1 :]]
            tried = Fit.of(fit.structure, fit.theta, fit.record, noises)
            tried = descended(tried, 10, noise=True, rival=fit.cost)
            fit = tried if tried.cost < fit.cost else fit
    return fit


def _other_noises(fit: Fit, i: int) -> list[Array]:
    """With a longer autoregression if the innovations ask for one, and with a shorter one."""
    noise, output = fit.noises[i], fit.outputs[i]
    found, order = [noise[:-1], noise[:2]][: len(noise) - 2], len(noise) - 2
    padded = np.pad(output.innovations, (_MOST_COLOURS, 0))
    lagged = np.array(
        [padded[_MOST_COLOURS - k : len(padded) - k] for k in range(_MOST_COLOURS + 1)]
    )
    gram = lagged @ lagged.T
    weights = [solved(gram[1:k, 1:k], gram[1:k, 0]) for k in range(2, _MOST_COLOURS + 2 - order)]
    gains = [
        w @ gram[1 : len(w) + 1, 0] / output.variance - fit.price * len(w) / 2 for w in weights
    ]
    if max(gains, default=0) > 0:
        product = np.convolve([1, *-noise[2:]], [1, *-weights[int(np.argmax(gains))]])
        found.append(np.concatenate([noise[:2], -product[1:]]))
    used, most = fit.record.used[i], np.median(fit.record.lengths) / _STEPS_PER_COLOUR
    found = [noise for noise in found if len(noise) - 2 <= most]
    return [n for n in found if Whitener(n, used).count() > used.sum() / 2]
