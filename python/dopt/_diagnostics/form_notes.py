"""Where the system is not of the model's form."""

from collections.abc import Iterator

import numpy as np

from dopt._diagnostics.channels import constant
from dopt._diagnostics.curvature import curved_shares
from dopt._diagnostics.dead_time import described
from dopt._diagnostics.examination import FEWEST_ROWS, Examination
from dopt._diagnostics.notes import listed
from dopt._model.model import layout_of

_WHITENESS_ALARM = 0.01  # the chance of a false alarm, over all units
_FINE_BINS = 0.05  # spikes in a bin
_HEAVY_TAILS = 4.5  # a kurtosis; that of normal noise is 3


def _cure_for_curvature(case: Examination) -> str:
    """Edges are linear, so a prior that selects them takes no features."""
    under = " with TunedPrior() in place of this prior" if case.support.selects() else ""
    return f"weaker stimuli, or features=dopt.Polynomial(3){under}"


def whiteness(case: Examination) -> Iterator[str]:
    p_values = case.whiteness()
    if not (tested := np.count_nonzero(~np.isnan(p_values))):
        yield "Residual whiteness was not checked: too few steps are recorded, or none differ."
        return
    adjusted = np.minimum(p_values * tested, 1)  # Bonferroni
    if not (failed := adjusted < _WHITENESS_ALARM).any():
        yield f"Residuals look white (p = {np.nanmin(adjusted):.2g})."
        return
    yield (
        f"Residuals are not white (p = {np.nanmin(adjusted):.2g}) in {listed(case.units, failed)}, "
        "so weights may be biased and intervals too narrow. Look for missing lags, an unobserved "
        "unit, or noise added after the nonlinearity."
    )


def static_map(case: Examination) -> Iterator[str]:
    """With few trials for each input, one large error passes for a connection."""
    model, rows = case.model, case.support.rows_in_memory()
    if model.unit_lags or not case.support.selects() or case.used.sum() < FEWEST_ROWS:
        return
    if rows < model.n_inputs:
        reason = f"There are only {rows} trials for {model.n_inputs} inputs"
    elif np.nanmean(case.normal_scores() ** 4) > _HEAVY_TAILS:
        reason = "The noise is heavy-tailed, as from spontaneous events or synapses that fail"
    else:
        return
    yield (
        f"{reason}, so the false discovery rate of the edges is not to be trusted. If the "
        "responses are synaptic, use likelihood='synaptic'."
    )


def spike_trains(case: Examination) -> Iterator[str]:
    """Without stimuli, nothing tells a synapse from input that two cells have in common."""
    model, steps = case.model, case.steps
    if model.n_units < 2 or not model.unit_lags or case.used.sum() < FEWEST_ROWS:
        return
    if constant(steps.inputs).all() and np.nanmean(steps.responses) < _FINE_BINS:
        yield (
            "These are spike trains in fine bins, without stimuli. Input that cells have in common "
            "passes for edges there, so their false discovery rate is not to be trusted. Stimulate "
            "the sources, or use a method built on cross-correlograms."
        )


def dead_time(case: Examination) -> Iterator[str]:
    if delays := case.missed_delays:
        yield (
            f"Dead time: {described(delays, case.units, case.inputs)}, a lag that the model does "
            "not have, so its gains are wrong. Choose input_delay and input_lags to cover it."
        ) + " It may also act through a unit that is not recorded." * (case.model.n_units > 1)


def curvature(case: Examination) -> Iterator[str]:
    layout = layout_of(case.model)
    if layout.size > layout.constant.size + layout.responses.size + layout.inputs.size:
        return  # the model has features
    if (fit := case.regression(widen=True)) is None:
        return
    shares = curved_shares(fit)
    # What an input does beyond even these lags would pass for curvature.
    shares[[delay.unit for delay in case.missed_delays if delay.steps > fit.lag.max()]] = 0
    if shares.any():
        yield (
            f"The data show curvature in {listed(case.units, shares)}: squares and cubes explain "
            f"{'up to ' * bool(np.count_nonzero(shares) > 1)}{shares.max():.0%} of what the model "
            "takes for noise. A linear fit is only an average over the range that was visited. "
            f"Try {_cure_for_curvature(case)}."
        )


def curved_drives(case: Examination) -> Iterator[str]:
    if lack_of_fit := case.support.lack_of_fit():
        yield (
            f"The responses are not linear in their drives: curvature explains {lack_of_fit:.1%} "
            "of what is taken for noise. Design would turn that into false edges, so Infomax and "
            "LookAhead without a goal now leave 100% of the stimuli to chance. Try "
            f"a nonlinearity, {_cure_for_curvature(case)}."
        )


def shared_noise(case: Examination) -> Iterator[str]:
    if case.support.is_confounded():
        yield (
            "The cells share part of their noise, as under a brain state, with bleaching or with "
            "unrecorded cells. The edges allow for that, but design would chase false ones. So in "
            "an experiment, Infomax and LookAhead without a goal leave 100% of the stimuli "
            "to chance."
        )


def overdispersion(case: Examination) -> Iterator[str]:
    if case.used.sum() < FEWEST_ROWS:
        return
    # Under Poisson's law (y - rate)² - y has the mean 0 and the variance 2 rate².
    excess, total, squares = np.transpose(
        [
            [np.nansum(terms) for terms in ((y - rate) ** 2 - y, rate, rate**2)]
            for y, rate in map(case.counts, range(case.model.n_units))
        ]
    )
    if (over := (excess > 5 * np.sqrt(2 * squares)) & (excess > 0.2 * total)).any():
        ratio = 1 + excess[over].sum() / total[over].sum()
        yield (
            f"The counts of {listed(case.units, over)} are overdispersed: their variance is "
            f"{ratio:.2g} times the Poisson one, so intervals are too narrow. Look for bursts or a "
            "shared drive."
        )


def offset(case: Examination) -> Iterator[str]:
    """Which units' y = g⁻¹(r) keeps more than three of its standard deviations from zero."""
    if case.model.intercept or case.used.sum() < 10:
        return
    rows = np.flatnonzero(case.used)
    y = np.ma.masked_invalid(case.outputs(rows[:: max(len(rows) // 2000, 1)]))
    if (far := np.ma.filled(np.abs(y.mean(0)) > 3 * y.std(0), False)).any():
        yield (
            f"Hint: the mean of {listed(case.units, far)} is far from zero, but the model has no "
            "intercept. Try intercept=True."
        )


def resting_rate(case: Examination) -> Iterator[str]:
    if not case.model.intercept:
        yield "Hint: counts need intercept=True for their resting rate."
