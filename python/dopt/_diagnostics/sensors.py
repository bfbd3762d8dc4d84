"""Readings that a sensor did not measure: stretches that are frozen, and ends that are clipped.

Equal readings prove nothing, since a coarse sensor repeats its value while the plant rests. They
are a fault only if the noise, or the inputs, should have moved the reading by more than its
resolution. Each function takes one unit's column, with NaN where there is no reading.
"""

import numpy as np
from numpy.typing import NDArray

from dopt._base.statistics import resolution, robust_deviation
from dopt._base.typing import Array
from dopt._diagnostics.channels import constant, ends

Mask = NDArray[np.bool_]

_SHORTEST = 6  # readings in a frozen stretch; fewer do no harm
_SIGNIFICANCE = 14.0  # -ln of the probability that a healthy sensor is accused
_MOST_STRETCHES = 200  # the longest are judged
_NEARBY = 20  # readings from which the noise beside a stretch is taken
_FLICKER = 0.15  # of the visits to a level
_MOTION = 3.0  # steps of the resolution that a healthy sensor cannot miss
_FEWEST_LEVELS = 8  # a signal with fewer is a switch or a count, and its ends are no limits
_ROUNDING = 1e-6  # of the range: a smaller noise is that of a simulation
_PAUSE = 0.05  # of the recording: a healthy cell may fall silent for so long
_CAPPED = 0.02  # of the counts; a cap on fewer does little harm


def runs(values: Array, trial: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row and the length of each run of equal readings."""
    changes = (values[1:] != values[:-1]) | (trial[1:] != trial[:-1])
    edges = np.flatnonzero(np.concatenate([[True], changes, [len(values) > 0]]))
    read = ~np.isnan(values[edges[:-1]])
    return edges[:-1][read], np.diff(edges)[read]


def repeating(responses: Array) -> list[int]:
    """The columns that could be frozen or clipped; a healthy fine sensor is not among them."""
    repeats = [(responses[1:] == responses[:-1]), *(responses == end for end in ends(responses))]
    most = np.max([np.count_nonzero(equal, axis=0) for equal in repeats], axis=0)
    return [int(k) for k in np.flatnonzero((most >= _SHORTEST - 1) & ~constant(responses))]


def held(
    values: Array, trial: NDArray[np.intp], inputs: Array, residuals: Array, own_weights: Array
) -> tuple[Mask, Mask, Mask]:
    """The rows that are `frozen`, `clipped` at the top, and clipped at the bottom."""
    values = np.where(at_rest(values, trial, inputs), np.nan, values)
    top, bottom = clipped(values, residuals), clipped(-values, residuals)
    values[top | bottom] = np.nan
    return (
        frozen(values, trial, np.where(np.isnan(values), np.nan, residuals), own_weights),
        top,
        bottom,
    )


def at_rest(values: Array, trial: NDArray[np.intp], inputs: Array) -> Mask:
    """The equal readings with which a trial starts before its inputs move, as a simulation does."""
    starts, lengths = runs(values, trial)
    first = (starts == 0) | (trial[starts] != trial[starts - 1])
    found = np.zeros(len(values), bool)
    for start, length in zip(starts[first], lengths[first], strict=True):
        held = inputs[start : start + length // 2 + 1]
        found[start : start + length] = length == 1 or (held.size and (held == held[0]).all())
    return found


def long_runs(values: Array, trial: NDArray[np.intp]) -> list[slice]:
    """The runs that are far too long for the rate at which the sensor usually repeats itself."""
    read = np.flatnonzero(~np.isnan(values))  # a gap does not end a run
    starts, lengths = runs(values[read], trial[read])
    if len(starts) < _FEWEST_LEVELS or lengths.max() < _SHORTEST:
        return []
    usual = np.minimum(lengths, np.quantile(lengths, 0.9, method="lower"))
    repeat = 1 - len(usual) / (usual.sum() + 1)
    rare = -(lengths - 1) * np.log(repeat) > _SIGNIFICANCE + np.log(len(starts))
    chosen = np.flatnonzero(rare & (lengths >= _SHORTEST))
    chosen = chosen[np.argsort(-lengths[chosen])[:_MOST_STRETCHES]]
    return [slice(read[starts[k]], read[starts[k] + lengths[k] - 1] + 1) for k in chosen]


def frozen(values: Array, trial: NDArray[np.intp], residuals: Array, own_weights: Array) -> Mask:
    """The rows in which the reading is held although it should have moved.

    `residuals` are the readings less their predictions, and `own_weights` are those from the unit's
    own past, newest first.
    """
    found, held = np.zeros((2, len(values)), bool)
    if not (stretches := long_runs(values, trial)):
        return found
    for rows in stretches:
        held[rows] = True
    step, noise = resolution(values), _noise(values, residuals[~held])
    step = max(step, _ROUNDING * _range(values))
    least = _least_noise(values, step)
    jitter = _jitter(np.where(held, np.nan, values))
    for rows in stretches:
        sides = jitter[max(rows.start - _NEARBY, 0) : rows.start], jitter[rows.stop :][:_NEARBY]
        local = min(noise, *(robust_deviation(side, 0.5, default=noise) for side in sides))
        # A reading repeats with a probability of at most step / (√(2π) noise).
        chance = step / (2.5 * local) if local > least else 1
        repeats = np.count_nonzero(values[rows] == values[rows.start]) - 1
        noisy = -repeats * np.log(chance) > _SIGNIFICANCE + np.log(len(values))
        found[rows] = noisy or _expected_motion(residuals[rows], own_weights) > _MOTION * step
    return found


def clipped(values: Array, residuals: Array) -> Mask:
    """The rows in which the reading is cut off at the top of its range."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    none = np.zeros(len(values), bool)
    if len(levels) < _FEWEST_LEVELS:
        return none
    beside, gap = counts[-4:-1].max(), levels[-1] - levels[-2]
    if counts[-1] < 3 * beside + 4 * np.sqrt(beside) + 3:
        return none
    if gap > (levels[-2] - levels[0]) / 4:  # the code of a fault, which the signal never nears
        return none
    at_top = values == levels[-1]
    if (noise := _noise(values, residuals[~at_top])) == 0 or gap < _ROUNDING**2 * _range(values):
        return none
    arriving = np.convolve(at_top, np.ones(_NEARBY // 2))[_NEARBY // 2 - 1 :] > 0
    jitter = _jitter(np.where(at_top, np.nan, values))[arriving]
    step = resolution(values)
    noisy = min(noise, robust_deviation(jitter, 0.5, default=noise)) > _least_noise(values, step)
    return np.asarray(at_top & (noisy or _arrives_at_speed((levels[-1] - values) / step)))


def _arrives_at_speed(distances: Array) -> bool:
    """A coarse sensor also piles up where the plant settles, but a plant slows down to settle.

    It then spends at least as long in the last two levels as in the six before them. At a steady
    speed it spends a third as long, and anything less means that it paused on the way.
    """
    outside = np.flatnonzero(~((distances > 0.5) & (distances < 8.5)))
    arrivals = np.flatnonzero((distances[outside[:-1]] > 1) & (distances[outside[1:]] == 0))
    starts, stops = outside[arrivals], outside[arrivals + 1]
    close = np.cumsum(distances < 2.5)
    near: NDArray[np.intp] = close[stops - 1] - close[starts]
    far = np.minimum(stops - starts - 1 - near, 3 * near + 2)
    return len(arrivals) > 1 and bool(near.sum() <= far.sum() / 2)


def frozen_counts(counts: Array, rates: Array) -> Mask:
    """The rows in which a count repeats itself, or a cell is lost, against all odds."""
    from scipy.special import gammaln

    found = np.zeros(len(counts), bool)
    for rows in long_runs(counts, np.zeros(len(counts), np.intp)):
        k, rate = counts[rows.start], rates[rows]
        improbability = np.nansum(rate - k * np.log(rate) + gammaln(k + 1))
        lasting = k > 0 or len(rate) > _PAUSE * len(counts)
        found[rows] = lasting and improbability > 2 * _SIGNIFICANCE + np.log(len(counts))
    return found


def clipped_counts(counts: Array, rates: Array) -> Mask:
    """The rows at the highest count, if many of them should have gone beyond it."""
    from scipy.special import pdtrc

    at_top = counts == (top := np.nanmax(counts, initial=0))
    least = max(_CAPPED * len(counts), 2 * _SIGNIFICANCE)
    beyond = np.nansum(pdtrc(top, rates)) if top > 0 and at_top.sum() > least else 0
    return np.asarray(at_top & (beyond > least))


def _least_noise(values: Array, step: float) -> float:
    """The deviation that shows real noise, and not the rounding of a moving signal.

    Less will do if the reading flickers, which is to go back where it came from, at most levels.
    """
    read = values[~np.isnan(values)]
    visits = read[np.diff(read, prepend=np.nan) != 0]
    level = np.unique(visits[1:-1], return_inverse=True)[1]
    returns = np.bincount(level, visits[2:] == visits[:-2]) / np.bincount(level)
    return step / 2 if len(returns) and np.median(returns) > _FLICKER else step


def _range(values: Array) -> float:
    return float(np.nanmax(values) - np.nanmin(values))


def _noise(values: Array, residuals: Array) -> float:
    noise = robust_deviation(residuals, 0.5, default=_range(values))
    return noise if noise > _ROUNDING * _range(values) else 0.0


def _jitter(values: Array) -> Array:
    """Second differences, scaled to the size of a white noise. No model is needed for these."""
    return np.pad(np.diff(values, 2) / np.sqrt(6), 1, constant_values=np.nan)


def _expected_motion(residuals: Array, own_weights: Array) -> float:
    """How far the model would have moved the unit during a stretch, in a free run.

    The end is left out, where a dead time may be holding the response back. So is the start,
    until the unit's lags are all equal: from then on only other channels change the residuals.
    """
    from scipy.signal import lfilter

    pushes = residuals[min(len(own_weights), len(residuals) // 3) : 2 * len(residuals) // 3]
    if len(pushes := pushes[~np.isnan(pushes)]) < 2:
        return 0.0
    poles = np.concatenate([[1], -own_weights / max(own_weights.sum(), 1)])
    return float(np.ptp(lfilter([1], poles, pushes - np.median(pushes))))
