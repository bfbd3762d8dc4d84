"""One round of the edges' fit for a block of units, which needs nothing from the other blocks.

Each unit is regressed on its probable sources and on the nuisance. That gives each connection,
probable or not, a normal likelihood given all the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._circuits.nuisance import Nuisance
from dopt._circuits.outputs import Single
from dopt._circuits.traces import Kind
from dopt._model.model import build_model

Indices = NDArray[np.intp]


class Likelihoods(NamedTuple):
    """exp(hᵀw - wᵀΛw / 2), over the lags of each connection."""

    precision: Array  # Λ
    shift: Array  # h


class Choice(NamedTuple):
    """For one kind of source."""

    sources: Indices  # the channels that may act on some unit of the block
    chosen: Indices  # (units, slots): each unit's working set, as places in `sources`
    probability: Array  # of those so far


class Task(NamedTuple):
    units: slice
    choices: list[Choice]
    drives: Single
    noise: Array
    inflation: list[float]  # by kind
    wiring: dict[str, Array]
    tests_older: bool  # whether to look for signs of unrecorded cells


class Outcome(NamedTuple):
    likelihoods: list[Likelihoods]  # by kind, of shape (units, sources, ...)
    older: Likelihoods  # of the weight on each source's older past, outside the working set
    nuisance_means: Array
    nuisance_variances: Array
    drives: Single
    residuals: Single  # standardized, with the shared factors left in
    noise: Array
    kurtosis: Array


@dataclass(frozen=True)
class _Part:
    """The columns that one kind of source has in the table of all regressors."""

    kind: Kind
    choice: Choice
    start: int
    first: int  # of its columns in a working set
    has_older: bool  # the table has each source's older past
    fits_older: bool  # and so has the working set

    @property
    def slot_width(self) -> int:
        return len(self.kind.ages) + self.fits_older

    @property
    def width(self) -> int:
        return len(self.kind.ages) + self.has_older

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.width * len(self.choice.sources))

    @property
    def places(self) -> Indices:
        """Where each of its slots starts in a working set."""
        return self.first + self.slot_width * np.arange(self.choice.chosen.shape[1])

    def slots(self, inflation: float) -> Array:
        """For each unit, as the core takes them."""
        sources, chosen, probability = self.choice
        return np.stack(
            np.broadcast_arrays(self.places, sources[chosen], probability, inflation), -1
        )

    def columns(self) -> Indices:
        """Of each unit's working set, with a source's lags side by side."""
        by_lag = self.start + len(self.choice.sources) * np.arange(self.slot_width)
        return (self.choice.chosen[:, :, None] + by_lag).reshape(len(self.choice.chosen), -1)

    @property
    def band(self) -> tuple[int, int, int]:
        """Its place in the table, as the core takes it."""
        return self.start, len(self.choice.sources), self.width


class _Moments(NamedTuple):
    """Weighted products of each unit's regressors and then its target."""

    cross: Array  # with the table
    places: Indices  # each unit's rows of that
    inner: Array  # with each other
    among_lags: list[Array]  # of each source, by kind, of shape (units, lags, lags, sources)


class _Design:
    """A unit's regressors are some columns of a table that the block shares, and then its own."""

    def __init__(self, nuisance: Nuisance, task: Task) -> None:
        self.nuisance, self.traces, self.task = nuisance, nuisance.traces, task
        self.parts: list[_Part] = []
        end = first = 0
        for kind, choice in zip(self.traces.kinds, task.choices, strict=True):
            fits = kind.first == 0 and nuisance.older_variance > 0
            has = fits or (kind.first == 0 and task.tests_older)
            self.parts.append(part := _Part(kind, choice, end, first, has, fits))
            end, first = part.span.stop, first + part.slot_width * len(part.places)
        self.terms, self.n_units = nuisance.terms, len(task.noise)
        common = np.tile(end + np.arange(self.terms.factors_past.stop), (self.n_units, 1))
        self.columns = np.hstack([*(part.columns() for part in self.parts), common])
        self.width = end + common.shape[1]
        self.first_term = self.columns.shape[1] - common.shape[1]
        self.size = self.first_term + self.terms.curvature.stop
        self._last: tuple[slice, Array, Array] | None = None

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """The rows, the table, and the units' own regressors with room for their target."""
        for rows in self.traces.blocks(self.width + self.n_units * self.size):
            if self._last is None or self._last[0] != rows:  # a short record is built only once
                own = self.nuisance.own(self.task.units, rows)
                room = np.zeros((self.n_units, rows.stop - rows.start))
                self._last = rows, self._table(rows), np.stack([*own, room], axis=1)
            yield self._last

    def _table(self, rows: slice) -> Array:
        columns: list[Array | Single] = []
        for part in self.parts:
            sources = part.choice.sources
            columns += [self.traces.regressors(sources, age, rows) for age in part.kind.ages]
            if part.has_older:
                columns.append(self.nuisance.older(sources, rows))
        table = np.vstack([*columns, self.nuisance.common(rows)], dtype=float)
        table[:, ~self.traces.used[rows]] = 0
        return table

    def moments(self) -> _Moments:
        units, shared = self.task.units, self.columns.shape[1]
        if equally := self.traces.outputs.weigh_equally(units):  # units share a column's products
            distinct, places = np.unique(self.columns, return_inverse=True)
        else:
            distinct, places = self.columns.ravel(), np.arange(self.columns.size)
        sums: list[Array] = []
        for rows, table, own in self.blocks():
            weights, own[:, -1] = self.traces.outputs.expansion(
                units, rows, self.task.drives[:, rows]
            )
            left = np.vstack([table[distinct], own.reshape(-1, table.shape[1])])
            weighted = left[len(distinct) :].reshape(own.shape)
            weighted *= weights[:, None]
            if equally:
                weights = weights[:1]
            else:
                left[: len(distinct)].reshape(self.n_units, shared, -1)[:] *= weights[:, None]
            found = [
                left @ table.T,
                weighted @ own.swapaxes(1, 2),
                *(_among_lags(table[part.span], part.width, weights) for part in self.parts),
            ]
            sums = (
                [np.add(a, b, out=a) for a, b in zip(sums, found, strict=True)] if sums else found
            )
        cross, among_own, *among_lags = sums
        of_own = np.arange(len(distinct), len(cross)).reshape(self.n_units, -1)
        places = np.hstack([places.reshape(self.n_units, -1), of_own])
        inner = np.empty((self.n_units, self.size + 1, self.size + 1))
        inner[:, :, :shared] = cross[places[:, :, None], self.columns[:, None]]
        inner[:, :shared, shared:] = inner[:, shared:, :shared].swapaxes(1, 2)
        inner[:, shared:, shared:] = among_own
        return _Moments(cross, places, inner, among_lags)

    def residuals(self, means: Array) -> tuple[Single, Single, Array, Array]:
        """The drives, the residuals with the shared factors left in, and of those without them
        the variance over the model's, and the kurtosis."""
        shared, terms = self.columns.shape[1], self.terms
        both = np.zeros((2, *means.shape))  # all weights, and those on the factors
        factors = self.first_term + np.arange(terms.factors_past.start, terms.factors_now.stop)
        both[0], both[1][:, factors] = means, means[:, factors]
        distinct, places = np.unique(self.columns, return_inverse=True)
        on_table = np.zeros((2, self.n_units, len(distinct)))
        np.put_along_axis(on_table, places.reshape(1, -1, shared), both[..., :shared], axis=2)
        drives, residuals = np.empty_like(self.task.drives), np.empty_like(self.task.drives)
        total, squares, fourths = np.zeros((3, self.n_units))
        for rows, table, own in self.blocks():
            by_own = (both[:, :, None, shared:] @ own[:, :-1])[:, :, 0]
            drive, common = on_table @ table[distinct] + by_own
            weights, targets = self.traces.outputs.expansion(self.task.units, rows, drive)
            errors = weights * (targets - drive)
            drives[:, rows], residuals[:, rows] = drive, errors + weights * common
            errors *= errors
            total += weights.sum(axis=1)
            squares += errors.sum(axis=1)
            fourths += np.einsum("it,it->i", errors, errors)
        total, squares = np.maximum(total, 1e-30), np.maximum(squares, 1e-30)
        residuals /= np.sqrt(np.maximum(np.mean(residuals**2, axis=1, keepdims=True), 1e-10))
        return drives, residuals, squares / total, fourths * total / squares**2


def _among_lags(columns: Array, lags: int, weights: Array) -> Array:
    x = columns.reshape(lags, -1, columns.shape[1])
    if len(weights) == 1:
        by_source = x.swapaxes(0, 1)
        return np.asarray(
            ((by_source * weights) @ by_source.swapaxes(1, 2)).transpose(1, 2, 0)[None]
        )
    found = np.empty((len(weights), lags, *x.shape[:2]))
    for a in range(lags):
        products = weights @ (x[a] * x[a:]).reshape(-1, x.shape[2]).T
        found[:, a, a:] = found[:, a:, a] = products.reshape(len(weights), lags - a, -1)
    return found


def refit(nuisance: Nuisance, task: Task, wiring: core.Wiring | None = None) -> Outcome:
    """A worker builds its own `wiring` from the task."""
    design, traces = _Design(nuisance, task), nuisance.traces
    cross, places, inner, among_lags = design.moments()
    units = range(task.units.start, task.units.stop)
    older_precision = 1 / max(nuisance.older_variance, 1e-20)
    ridge = np.concatenate([np.full(design.first_term, older_precision), 1 / nuisance.variances])
    slots = [
        part.slots(inflation) for part, inflation in zip(design.parts, task.inflation, strict=True)
    ]
    wiring = wiring or core.Wiring(build_model(traces.model), task.wiring)
    given = (
        np.concatenate(slots, axis=1),
        inner,
        places,
        task.noise,
        traces.outputs.noise_rows(task.units),
    )
    bands = np.array([part.band for part in design.parts], float).reshape(-1, 3)
    fits = (
        wiring.regress(unit, own, among, cross, place, bands, ridge, noise, rows)
        for unit, own, among, place, noise, rows in zip(units, *given, strict=True)
    )
    means, variances, noise, cavities, cavity_shifts, explained, shifts = map(
        np.array, zip(*fits, strict=True)
    )

    found, older = [], Likelihoods(np.zeros(0), np.zeros(0))
    for part, squares in zip(design.parts, among_lags, strict=True):
        taken, explained = np.split(explained, [squares[0].size], axis=1)
        taken = taken.reshape(len(units), *squares.shape[1:])
        shift = shifts[:, part.span].reshape(len(units), part.width, -1)
        precision = squares / noise[:, None, None, None] - taken
        if part.has_older:
            older, precision, shift = _without_older(precision, shift, older_precision)
            np.put_along_axis(older.precision, part.choice.chosen, 0, axis=1)
        outside = Likelihoods(precision.transpose(0, 3, 1, 2).copy(), shift.swapaxes(1, 2).copy())
        lags = len(part.kind.ages)
        inside = part.places[:, None] + np.arange(lags)
        where = np.arange(len(units))[:, None], part.choice.chosen
        outside.precision[where], outside.shift[where] = (
            cavities[:, inside, :lags],
            cavity_shifts[:, inside],
        )
        found.append(outside)

    drives, residuals, dispersion, kurtosis = design.residuals(means)
    noise = traces.outputs.noise(noise, dispersion)
    terms = slice(design.first_term, None)
    return Outcome(
        found, older, means[:, terms], variances[:, terms], drives, residuals, noise, kurtosis
    )


def _without_older(
    precision: Array, shift: Array, prior: float
) -> tuple[Likelihoods, Array, Array]:
    """The likelihood of the last column's weight, whatever that of the lag before it; and the
    lags' own likelihood, with that weight integrated out under its normal prior."""
    own, between = np.maximum(precision[:, -1, -1], 0), precision[:, -1, :-1]
    slope = between[:, -1] / np.maximum(precision[:, -2, -2], 1e-3)
    older = Likelihoods(own - slope * between[:, -1], shift[:, -1] - slope * shift[:, -2])
    gain = between / (own + prior)[:, None]
    rest = precision[:, :-1, :-1] - gain[:, :, None] * between[:, None]
    return older, rest, shift[:, :-1] - gain * shift[:, -1:]
