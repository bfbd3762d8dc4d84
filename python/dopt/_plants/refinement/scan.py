"""Starts for one path: the simple shapes on a grid of poles, each at every dead time."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from dopt._base.typing import Array
from dopt._plants.refinement.fit import Fit
from dopt._plants.refinement.paths import Path, path_with
from dopt._plants.refinement.record import Record
from dopt._plants.refinement.structure import lateness

_RATES = 10  # on the grid, from a third of a trial to a third of a step
_DAMPINGS = (0.15, 0.6, 1.4)  # ringing, up to two distinct lags
_BLOCKS = 16  # of a trial, between which a column's energy is interpolated
_EARLY = 50  # steps before a move, which an unstable pole reaches as it is run backward

Guess = tuple[Path, Array]


class Scan:
    def __init__(self, record: Record, unstable: float | None, source: int) -> None:
        slowest = min(3 / record.steps, 0.1)
        grid: list[list[complex]] = [[-rate] for rate in np.geomspace(slowest, 3, _RATES)]
        for omega in np.geomspace(3 * slowest, 2 / record.spacing, _RATES):
            grid += [list(np.roots([1, 2 * zeta * omega, omega**2])) for zeta in _DAMPINGS]
        if unstable is not None:
            grid.append([unstable])
            grid += [[unstable, -unstable * times] for times in (0.3, 1, 3, 10)]
        self._atoms = [path_with(source, poles, len(poles) - 1, 0) for poles in grid]
        self._filters = [path.compiled(theta) for path, theta in self._atoms]
        self._moves = record.moves(source, record.least_delay)
        self._columns = self._responses(self._moves)
        self._entries = [(atom, zeros) for atom in self._atoms for zeros in range(atom[0].order)]
        self._seconds = np.flatnonzero([zeros for _, zeros in self._entries])
        longest = record.skipped if record.noise is not None else 2 * record.steps // 3
        self._longest = max(longest, 1)

    def guesses(self, fit: Fit, left: Array, longest: int | None) -> list[Guess]:
        """For each shape, the poles and the dead time that explain most of these innovations."""
        output, record, seconds = fit.outputs[0], fit.record, self._seconds
        delays = np.arange(min(longest or self._longest, self._longest))
        white = output.cleaned(self._columns)
        level = output.columns[fit.n_weights] if record.has_offset else 0 * left
        level = level / (np.linalg.norm(level) + 1e-9)
        left = left - left @ level * level
        # A filter commutes with a correlation, so one correlation with the moves serves all atoms.
        pull = output.whitener.transposed(left).reshape(self._moves.shape)
        by_delay = fftconvolve(pull, self._moves[:, ::-1], axes=1).sum(axis=0)
        backward = by_delay[max(record.steps - 1 - _EARLY, 0) :][::-1]
        crossed = self._responses(backward[None])[:, record.steps - 1 - delays]

        levels = self._overlaps(white, level[None], record.steps, delays)
        energies = self._overlaps(white, white, record.steps, delays)
        energies += 1e-3 * energies[:, :1] - np.minimum(levels**2, energies) + 1e-100
        across = self._overlaps(white[seconds], white[seconds - 1], record.steps, delays)
        slopes = (across - levels[seconds] * levels[seconds - 1]) / energies[seconds - 1]
        crossed[seconds] -= slopes * crossed[seconds - 1]
        energies[seconds] = np.maximum(
            energies[seconds] - slopes**2 * energies[seconds - 1], 1e-3 * energies[seconds]
        )
        gains = crossed**2 / energies
        gains[seconds] += gains[seconds - 1]
        gains -= output.variance * lateness(delays)

        found: dict[Path, Array] = {}
        for k in np.argsort(-gains.max(axis=1)):
            (path, theta), zeros = self._entries[k]
            if (shape := path._replace(zeros=zeros)) not in found:
                late = record.least_delay + gains[k].argmax() + 0.01  # off the kink at a whole step
                found[shape] = np.concatenate([[late], theta[1:]])
        return list(found.items())

    def _responses(self, signals: Array) -> Array:
        return np.concatenate([path.respond(signals, signals.shape[1]) for path in self._filters])

    def _overlaps(self, a: Array, b: Array, steps: int, delays: NDArray[np.intp]) -> Array:
        """Of each pair of rows, without the last steps of each trial, which a delay pushes out."""
        size = max(steps // _BLOCKS, 1)
        count = steps // size
        a, b = (x.reshape(len(x), -1, steps)[..., steps - count * size :] for x in (a, b))
        a, b = (x.reshape(*x.shape[:2], count, size) for x in (a, b))
        sums = np.einsum("...rbt,...rbt->...b", a, b).cumsum(axis=1)[:, ::-1]
        block, share = np.divmod(delays / size, 1)
        block = np.minimum(block.astype(int), count - 1)
        falls = np.diff(sums, append=0)
        return np.asarray(sums[:, block] + share * falls[:, block])
