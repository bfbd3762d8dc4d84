"""Which of a log's values were measured, and which a logger or a faulty sensor made up.

Each function takes one output's column, with NaN where there is no reading.
"""

import numpy as np
from numpy.typing import NDArray

from dopt._base.statistics import resolution, robust_deviation
from dopt._base.typing import Array

Mask = NDArray[np.bool_]

_FILLED = 0.3  # the share of filled values from which a fill is told from chance
_FEWEST_STRETCHES = 8
_ABRUPT = 4  # times what rounding could do
_DEAD_BAND = 0.45  # a small jump over a typical one; normal noise has 0.19
_TURNS = (360.0, 2 * np.pi, *(2.0**bits for bits in (8, 10, 12, 14, 16, 20, 24, 32)))
_NEAR = 0.05  # of a turn: how close a wrapped angle comes to both ends
_WILD = 10  # spreads of the signal itself
_WINDOW = 9  # readings whose median a wild one is compared with


def filled(values: Array, degree: int) -> Mask:
    """The values that were held (degree 1) or interpolated (2) between stored ones.

    Their differences of that degree vanish. So do those of a coarse sensor on a plant that settles,
    but there they fade out, where a fill starts abruptly or keeps to a clock.
    """
    found, read = np.zeros(len(values), bool), np.flatnonzero(~np.isnan(values))
    bends = np.abs(np.diff(values[read], degree))
    if not bends.any():
        return found
    step = max(
        min(resolution(values), _last_digit(values[read])), 1e-9 * np.abs(values[read]).max()
    )
    is_flat = bends <= (degree - 0.9) * 2 * step
    stored = np.flatnonzero(~is_flat)
    starts = np.flatnonzero(~is_flat[:-1] & is_flat[1:])
    if is_flat.mean() > _FILLED and len(starts) >= max(_FEWEST_STRETCHES, len(stored) / 10):
        is_abrupt = np.median(bends[starts]) > _ABRUPT * degree * max(
            step, resolution(values) * (degree == 1)
        )
        if is_abrupt or (degree == 1 and np.gcd.reduce(np.diff(read[stored + 1])) > 1):
            found[read[1 : 1 + len(bends)]] = is_flat
    knots = read[~found[read]]
    misses = np.abs(np.interp(read, knots, values[knots]) - values[read])
    return found & (degree == 1 or np.quantile(misses, 0.9) <= 2 * step)  # or it is a smooth curve


def _last_digit(values: Array) -> float:
    """The decimal place to which the values were rounded; that of single precision at least."""
    least = 1e-7 * float(np.abs(values).max())
    for place in 10.0 ** np.arange(3, -9, -1):
        if place > least and np.abs(values - np.round(values / place) * place).max() < place / 100:
            return float(place)
    return least if (values == values.astype(np.float32)).all() else 0.0


def is_by_exception(values: Array) -> bool:
    """Whether a reading was stored once it had left a dead band, or else after a longest wait."""
    rows = np.flatnonzero(~np.isnan(values))
    waits, jumps = np.diff(rows), np.abs(np.diff(values[rows]))
    jumps = jumps[waits < 0.9 * np.quantile(waits, 0.95, method="lower")]
    if len(jumps) < max(2 * _FEWEST_STRETCHES, len(rows) / 10) or np.mean(waits == 1) > 0.7:
        return False
    return bool(np.quantile(jumps, 0.1) > _DEAD_BAND * np.median(jumps))


def turn(values: Array) -> float:
    """The value at which an angle or a counter wraps, or 0 if it does not."""
    read = values[~np.isnan(values)]
    for size in _TURNS if len(read) > 2 else ():
        ends = np.array([read.min(), read.max()]) / size
        if any(
            -1e-9 <= ends[0] - low < _NEAR and -1e-9 <= low + 1 - ends[1] < _NEAR
            for low in (0, -0.5)
        ):
            jumps = np.abs(np.diff(read)) / size
            return size * bool(jumps.max() > 0.8 and np.sum(np.abs(jumps - 0.5) < 0.25) == 0)
    return 0.0


def wild(values: Array) -> Mask:
    """Readings so far from their neighbours that no fit could start with them."""
    from scipy.ndimage import median_filter

    found, read = np.zeros(len(values), bool), ~np.isnan(values)
    smooth = median_filter(values[read], _WINDOW, mode="mirror")
    misses = values[read] - smooth
    spread = max(float(smooth.std()) / 3, robust_deviation(misses, 0.9))
    found[read] = (np.abs(misses) > _WILD * spread) & (spread > 0)
    return found
