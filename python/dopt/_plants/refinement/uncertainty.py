"""What the data leave open: the numbers of each structure, the structure, and what it misses.

To each path is added a discrepancy, an impulse response that is constant over each of some boxes
of growing width. The model is linearised about the fit, so that all is normal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from dopt._base.typing import Array
from dopt._plants.refinement.fit import Fit, correlations, joint_cost, solved
from dopt._plants.refinement.modes import Modes
from dopt._plants.refinement.record import Record
from dopt._plants.refinement.search import Choice
from dopt._plants.refinement.settling import PLAUSIBLE_EXCESS
from dopt._plants.refinement.structure import Growth, Structure

_SIZES = np.geomspace(1e-6, 0.3, 45)  # of a box, over the output's spread; all equally likely
_WIDENING = 1.5  # of each box over the one before
_UNSEEN = 0.5  # the height of a box along a direction that was never excited
_NUDGE = 1e-6  # for slopes by finite differences
_SPAN = 4  # slowest time constants, after which a plant's own response is over
_TAIL = 0.3  # the height of the boxes after a slow tail, relative to the tail's
_TAIL_SHARE = 0.85  # of the gain, above which the slowest mode is the main lag and no tail
# A reading that is stored by exception was selected by its noise, which leaves a bias that more of
# them do not reduce. So they count as at most so many.
_SELECTED = 30
_LOOSE = 0.5  # a prior precision of θ and the noise's numbers, which keeps the linearisation sane


def box_edges(record: Record) -> list[int]:
    count = int(np.log(max(record.steps / 2, 2)) / np.log(_WIDENING))
    return sorted({record.least_delay + int(_WIDENING**k) - 1 for k in range(count + 2)})


@dataclass(frozen=True, eq=False)
class Candidate:
    """A structure for one output. The truth is taken to differ from its θ, its weights and no
    discrepancy by shift + root @ z, for a standard normal z."""

    structure: Structure
    theta: Array
    weights: Array
    shift: Array
    root: Array
    probability: float

    def errors(self, count: int, rng: np.random.Generator, places: Any = slice(None)) -> Array:
        root = self.root[places]
        if len(root) < root.shape[1]:
            root = np.linalg.qr(root.T)[1].T
        return np.asarray(self.shift[places] + rng.standard_normal((count, len(root))) @ root.T)

    def linearised(self, respond: Callable[[Modes], Any], n_inputs: int) -> tuple[Any, Any]:
        """The response, shape (points, inputs), and its slope in each number."""
        fitted = respond(self.structure.modes(self.theta, self.weights[None], n_inputs))[:, 0]
        slopes = np.zeros((len(self.theta) + len(self.weights), *fitted.shape), fitted.dtype)
        for structure, theta, weights, places in self.structure.pieces(self.theta, self.weights):
            numbers, q = np.concatenate([theta, weights]), len(theta)
            *nudged, here = (
                respond(structure.modes(tried[:q], tried[None, q:], n_inputs))[:, 0]
                for tried in numbers + _NUDGE * np.eye(len(numbers) + 1, len(numbers))
            )
            slopes[places] = (np.array(nudged) - here) / _NUDGE
        return fitted, slopes


def uncertainty_of(choice: Choice) -> Uncertainty:
    record = choice.estimate[0].record
    edges = box_edges(record)
    boxes = cache(lambda start: _boxes(replace(record, start=start), edges))

    def linearised(fit: Fit, share: float) -> list[Candidate]:
        return list(_linearised(fit, edges, boxes(fit.record.start), share)) if share else []

    costs = [joint_cost([fits[0] for fits in choice.paths])]
    of_paths, *of_shared = _probabilities(costs + [fit.cost for fit in choice.shared])
    found: list[list[Candidate]] = [[] for fit in choice.estimate for _ in fit.outputs]
    for own, fits in zip(found, choice.paths if of_paths else [], strict=False):
        for fit, share in zip(fits, _probabilities([fit.cost for fit in fits]), strict=True):
            own += linearised(fit, of_paths * share)
    for fit, share in zip(choice.shared, of_shared, strict=True):
        for own, candidate in zip(found, linearised(fit, share), strict=False):
            own.append(candidate)
    estimates = [one for fit in choice.estimate for one in linearised(fit, 1.0)]
    return Uncertainty(estimates, found, edges, len(record.inputs))


def _probabilities(costs: list[float]) -> list[float]:
    excess = np.array(costs) - min(costs)
    weights = np.exp(-excess / 2) * (excess < PLAUSIBLE_EXCESS)
    return list(weights / weights.sum())


def _linearised(
    fit: Fit, edges: list[int], boxes: Array, probability: float
) -> Iterator[Candidate]:
    record, q = fit.record, len(fit.theta)
    grams, scores = [], []
    for i, output in enumerate(fit.outputs):
        slopes = fit.jacobian(i, with_noise=record.noise is None)
        rows = np.concatenate(
            [
                slopes[:q],
                output.columns[: fit.n_weights],
                fit.cleaned(i, boxes),
                slopes[q:],
                output.columns[fit.n_weights :],
            ]
        )
        kept = q + fit.n_weights + len(boxes)
        freedom = max(1 - (len(rows) - len(boxes)) / output.whitener.count(), 0.1)
        if record.by_exception[i]:
            freedom *= min(_SELECTED / output.freedom, 1)
        gram = rows @ rows.T * freedom / output.variance
        noises = np.arange(kept, kept + len(slopes) - q)
        gram[noises, noises] += _LOOSE
        score = rows @ output.innovations * freedom / output.variance
        pull = solved(gram[kept:, kept:], gram[kept:, :kept])
        grams.append(gram[:kept, :kept] - gram[:kept, kept:] @ pull)
        scores.append(score[:kept] - score[kept:] @ pull)

    # What each output tells the others of θ. Outputs with the same noise tell less.
    p, copies = q + fit.n_weights, np.linalg.eigvalsh(correlations([fit]))[-1]
    told = [g[:q, :q] - g[:q, q:p] @ solved(g[q:p, q:p], g[q:p, :q]) for g in grams]
    for output, gram, score, own in zip(fit.outputs, grams, scores, told, strict=True):
        gram[:q, :q] += (sum(told) - own) * max(len(told) / copies - 1, 0) / max(len(told) - 1, 1)
        gram[:q, :q] += _LOOSE * np.eye(q)
        pull = solved(gram[:p, :p], gram[:p, p:])
        information = gram[p:, p:] - gram[p:, :p] @ pull
        weights = output.weights[: fit.n_weights]
        modes = fit.structure.modes(fit.theta, weights[None], len(record.inputs))
        shift, root = _discrepancy(
            information, score[p:] - score[:p] @ pull, _shape(modes, edges), _tails(modes, edges)
        )
        inner = _inverse_root(gram[:p, :p])
        whole = np.block([[inner, -pull @ root], [np.zeros((len(root), p)), root]])
        shift = np.concatenate([-pull @ shift, shift])
        yield Candidate(fit.structure, fit.theta, weights, shift, whole, probability)


def _tails(modes: Modes, edges: list[int]) -> Array:
    """The boxes' heights to allow for. A path that ends in a slow tail has lags on several scales
    of time, and so may well have a still slower one, which a drift can hide."""
    found = np.zeros((modes.entries.shape[2], len(edges) - 1))
    gains, totals = modes.frequency_response(np.zeros(1))[0, 0].real, modes.entries.sum(axis=0)
    for heights, gain, total in zip(found, gains, totals.T, strict=True):
        if not total.any():
            continue
        k = np.argmax(np.abs(modes.poles) * (total != 0))
        if not (pole := modes.poles[k]).imag and 0 < pole.real < 1:
            tail = (modes.exits[k, 0] * total[k] / (1 - pole)).real
            if 0 < tail * gain < _TAIL_SHARE * gain**2:
                heights[np.array(edges[1:]) > -2 / np.log(pole.real)] = _TAIL * abs(tail)
    return found.ravel()


def _discrepancy(
    information: Array, score: Array, shape: Array, tails: Array
) -> tuple[Array, Array]:
    """The boxes' posterior mean and root. Their prior has this shape, and a learned size."""
    values, vectors = np.linalg.eigh(shape[:, None] * information * shape)
    values, along = np.maximum(values, 0), (shape * score) @ vectors
    precisions = values + _SIZES[:, None] ** -2
    evidence = (along**2 / precisions - np.log(precisions * _SIZES[:, None] ** 2)).sum(axis=1) / 2
    weights = np.exp(evidence - evidence.max())
    size = weights @ _SIZES / weights.sum()
    root = _inverse_root(information + np.diag(1 / ((size * shape) ** 2 + tails**2 + 1e-30)))
    return root @ (root.T @ score), root


def _shape(modes: Modes, edges: list[int]) -> Array:
    """The boxes' relative heights, which fall as 1 / age once the plant's own response is over."""
    rates = -np.log(np.abs(modes.poles) + 1e-100)
    span = len(modes.entries) + _SPAN / rates[rates > 0].min(
        initial=1 if (rates > 0).any() else 1e-9
    )
    return np.tile(1 / np.hypot(1, np.divide(edges[:-1], span)), modes.entries.shape[2])


def _inverse_root(precision: Array) -> Array:
    scales = 1 / np.sqrt(np.abs(precision.diagonal()) + 1e-12)
    values, vectors = np.linalg.eigh(scales[:, None] * precision * scales)
    return np.asarray(scales[:, None] * vectors / np.sqrt(np.maximum(values, 1e-12)))


def _boxes(record: Record, edges: list[int]) -> Array:
    """Each input's mean over each box of ages, shape (inputs × boxes, trials, steps)."""
    found = []
    for j in range(len(record.inputs)):
        sums = np.array([record.moves(j, edge).cumsum(axis=1) for edge in edges])
        found.append(-np.diff(sums, axis=0) / np.diff(edges)[:, None, None] + record.before[j])
    return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """On the record's scales."""

    estimates: list[Candidate]  # for each output
    candidates: list[list[Candidate]]  # for each output
    edges: list[int]  # of the boxes, as ages
    n_inputs: int

    def draws(self, respond: Callable[[Modes], Any], count: int, unexcited: Array) -> Any:
        """Of a response that is linear in the system: (count, points, outputs, inputs).

        Along an unexcited direction the response is as large as along the others, with any shape.
        """
        rng, c = np.random.default_rng(0), self.n_inputs
        boxes = respond(self._boxes)[..., 0]
        found = np.empty((count, len(boxes), len(self.candidates), c), boxes.dtype)
        for i, own in enumerate(self.candidates):
            shares = np.cumsum([0, *(candidate.probability for candidate in own)])
            ends = pairwise(np.round(count * shares / shares[-1]).astype(int))
            for candidate, (first, last) in zip(own, ends, strict=True):
                if first == last:
                    continue
                fitted, slopes = candidate.linearised(respond, c)
                errors, heights = np.split(candidate.errors(last - first, rng), [len(slopes)], 1)
                missed = boxes @ heights.reshape(last - first, c, -1).swapaxes(1, 2)
                found[first:last, :, i] = fitted + np.tensordot(errors, slopes, 1) + missed
        for direction in unexcited:
            heights = _UNSEEN * rng.standard_normal((count, boxes.shape[1], len(self.candidates)))
            found += (boxes @ heights - found @ direction)[..., None] * direction
        return found

    @property
    def may_integrate(self) -> bool:
        return any(
            Growth.INTEGRATOR in one.structure.growths
            for own in [self.estimates, *self.candidates]
            for one in own
        )

    @cached_property
    def _boxes(self) -> Modes:
        """A system with an output for each box."""
        ages, edges = np.arange(self.edges[-1])[:, None], np.array(self.edges)
        taps = ((edges[:-1] <= ages) & (ages < edges[1:])) / np.diff(edges)
        none = np.zeros((0, len(edges) - 1), complex)
        return Modes(none[:, 0], np.zeros((len(ages), 0, 1), complex), none, taps[..., None])
