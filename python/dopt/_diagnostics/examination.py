"""A result under examination: what several checks need, worked out once."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dopt._base.statistics import robust_deviation
from dopt._base.typing import Array
from dopt._diagnostics import whiteness
from dopt._diagnostics.channels import constant
from dopt._diagnostics.dead_time import Delay, missed_delays
from dopt._diagnostics.regression import Regression, Series, regress
from dopt._intake.labels import Channels
from dopt._model.estimates import Estimate, regressors, support_of
from dopt._model.log import Status
from dopt._model.model import Model, likelihood_of, link_of, memory
from dopt._model.support import Support
from dopt._record.steps import Steps

FEWEST_ROWS = 30  # with fewer, no check has power, and the summary stays silent
_BLOCK = 2**20  # values of the regressors in memory at once
# Innovations take a pass step by step. Past so many values, and with so many rows for each weight,
# the final residuals are as good.
_LONG, _AMPLE = 500_000, 20


class Residuals(NamedTuple):
    values: Array  # (steps, units): outputs less their final fit; NaN where not learned from
    leverage: Array  # (steps,)
    sizes: Array  # (regressors,): the largest magnitude of each


@dataclass(frozen=True, eq=False)
class Examination:
    model: Model
    estimate: Estimate
    steps: Steps
    channels: Channels
    # Units with their frozen or clipped rows, which the first checks find and the later ones skip.
    faulty: dict[int, NDArray[np.bool_]] = field(default_factory=dict)

    @cached_property
    def units(self) -> tuple[str, ...]:
        return self.channels.of_units(self.model)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return self.channels.of_inputs(self.model)

    @cached_property
    def support(self) -> Support:
        return support_of(self.estimate)

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        return np.asarray(self.steps.status == Status.USED)

    @cached_property
    def silent(self) -> NDArray[np.bool_]:
        return constant(self.steps.responses)

    @cached_property
    def remembered(self) -> slice:
        """The recorded steps that the final weights describe."""
        rows, kept = np.flatnonzero(self.used), max(self.support.rows_in_memory(), 1)
        return slice(rows[-kept] if self.steps.forgets and len(rows) > kept else 0, len(self.used))

    def outputs(self, rows: slice | NDArray[np.intp] = slice(None)) -> Array:
        """g⁻¹ of the responses, or the counts."""
        return likelihood_of(self.model).outputs(link_of(self.model), self.steps.responses[rows])

    def blocks(self) -> list[slice]:
        """The remembered steps, in pieces whose regressors fit in memory."""
        size = max(_BLOCK // (self.model.n_regressors + self.model.n_units), memory(self.model), 64)
        starts = range(self.remembered.start, self.remembered.stop, size)
        return [slice(first, min(first + size, self.remembered.stop)) for first in starts]

    @cached_property
    def residuals(self) -> Residuals:
        model, steps, g = self.model, self.steps, link_of(self.model)
        residuals = np.full(steps.responses.shape, np.nan, order="F")  # most checks go unit by unit
        leverage, sizes = np.zeros(len(residuals)), np.zeros(model.n_regressors)
        for block in self.blocks():
            read = slice(max(block.start - memory(model), 0), block.stop)
            data = steps.inputs[read], steps.responses[read], steps.trial[read]
            x = regressors(model, self.estimate, *data)[block.start - read.start :]
            complete = self.used[block] & ~np.isnan(x[:, 0])
            x, rows = x[complete], block.start + np.flatnonzero(complete)
            drives, leverage[rows] = self.support.fitted(x)
            residuals[rows] = self.outputs(rows) - likelihood_of(model).mean(g, drives)
            sizes = np.maximum(sizes, np.abs(x).max(axis=0, initial=0))
        return Residuals(residuals, leverage, sizes)

    def noise(self, unit: int) -> Array:
        """A unit's normal noise in each step, at its full size; NaN where it is not known."""
        if self.steps.forgets:  # the final weights say nothing of old rows: each as it came
            leverage, noise = self.steps.log["leverage"], self.steps.log.noise[:, unit]
            return np.where(leverage < 1, noise * np.sqrt(1 + leverage), np.nan)
        residuals, leverage, _ = self.residuals
        return np.asarray(residuals[:, unit] / np.sqrt(np.maximum(1 - leverage, 1e-3)))

    def noise_scores(self, unit: int) -> Array:
        """The size of that noise in deviations which spikes cannot inflate; NaN where the sensor is
        faulty, and throughout if the prior sets the noise."""
        noise = self.noise(unit)
        noise[self.faulty.get(unit, slice(0))] = np.nan
        deviation = robust_deviation(noise, 0.9)
        if self.silent[unit] or self.support.noise_left_to_prior()[unit] or deviation == 0:
            return np.full(len(noise), np.nan)
        return np.abs(noise) / deviation

    def counts(self, unit: int) -> tuple[Array, Array]:
        """A unit's counts, and their fitted rates; both NaN where it was not learned from."""
        residuals = self.residuals.values[:, unit]
        counts = np.where(np.isnan(residuals), np.nan, self.steps.responses[:, unit])
        return counts, np.maximum(counts - residuals, 1e-12)

    def regression(self, widen: bool) -> Regression | None:
        """Of the sound rows, with more lags than the model has."""
        model, steps, rows = self.model, self.steps, self.remembered
        responses = steps.responses.copy() if self.faulty else steps.responses
        for unit, held in self.faulty.items():
            responses[held, unit] = np.nan
        series = Series(steps.inputs[rows], responses[rows], steps.trial[rows])
        return regress(model, series, widen)

    @cached_property
    def missed_delays(self) -> list[Delay]:
        return missed_delays(self.regression(widen=False)) if self.model.n_inputs else []

    def whiteness(self) -> Array:
        """Each unit's p-value; NaN if it is silent, or the steps are too few."""
        found = whiteness.p_values(*self.autocorrelations(whiteness.lags_for(self.used.sum())))
        return np.where(self.silent, np.nan, found)

    def autocorrelations(self, lags: int) -> tuple[Array, Array]:
        """Of what should be white noise, with their standard errors; each (lags, units)."""
        steps, used = self.steps, self.used
        if not likelihood_of(self.model).is_conjugate:
            # The running estimate of a rate is only approximate, and its errors have a memory.
            used = used & (np.arange(len(used)) >= self.remembered.start)
            residuals = self.residuals.values
            return whiteness.autocorrelations(residuals, used, steps.trial, lags, steps.responses)
        long = steps.responses.size > _LONG and used.sum() > _AMPLE * self.support.free_weights()
        residuals = self.residuals.values if long and not steps.forgets else steps.innovations()
        found, errors = whiteness.autocorrelations(residuals, used, steps.trial, lags)
        if steps.forgets and self.used.any():
            # An estimate that follows the latest noise leaves correlations that grow with leverage.
            leverage = np.median(steps.log["leverage"][self.used])
            errors = np.hypot(errors, (errors > 0) * leverage / (1 + leverage) / 4)
        return found, errors

    def normal_scores(self) -> Array:
        """The residuals, made standard normal under the model; shape (rows, units)."""
        residuals, leverage, _ = self.residuals
        rows = np.flatnonzero(~np.isnan(residuals).all(axis=1))
        residuals, kept = residuals[rows], np.maximum(1 - leverage[rows, None], 1e-3)
        noise = np.nansum(residuals**2 / kept, axis=0) / np.maximum(
            (~np.isnan(residuals)).sum(axis=0), 1
        )
        likelihood, outputs = likelihood_of(self.model), self.outputs(rows)
        variance = likelihood.variance(outputs - residuals, np.where(noise > 0, noise, 1) * kept)
        return likelihood.normal_scores(outputs, outputs - residuals, variance)
