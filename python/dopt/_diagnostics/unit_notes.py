"""Reasons to doubt a belief for each unit, in words."""

import numpy as np

from dopt._base.backend import core
from dopt._diagnostics import notes as diagnostics
from dopt._diagnostics.notes import DEAD_AFTER, listed
from dopt._diagnostics.residuals import Residuals
from dopt._diagnostics.residuals import residuals as residuals_of
from dopt._intake.labels import Channels
from dopt._model.log import Status
from dopt._model.model import Model, likelihood_of, regressor_labels
from dopt._model.nonlinearities import build_curve
from dopt._model.unit_posterior import UnitPosterior, belief_of
from dopt._record.steps import Steps

_UNBOUNDED = 10  # the doubt that one weight puts into the drive of a count, in widths of g's bend


def notes(model: Model, posterior: UnitPosterior, steps: Steps, channels: Channels) -> list[str]:
    units = channels.of_units(model)
    found = [*steps.remarks, *_gap_notes(model, steps, units)]
    found.append(diagnostics.whiteness_note(diagnostics.whiteness(steps), units))
    found += diagnostics.still_input_notes(model, steps, channels)
    found += _curvature_notes(belief_of(posterior).lack_of_fit())
    residuals = residuals_of(model, belief_of(posterior), steps)
    if not likelihood_of(model).is_conjugate:
        found += _count_notes(model, posterior, residuals, channels)
        return found + ["Hint: counts need intercept=True for their resting rate."] * (
            not model.intercept
        )
    outliers = np.zeros(len(steps.status), bool)
    outliers[residuals.steps] = (np.abs(residuals.standardized) > diagnostics.OUTLIER).any(axis=1)
    if outliers.any():
        found.append(diagnostics.outlier_note(steps, outliers))
    return found + diagnostics.offset_notes(model, steps, channels)


def _curvature_notes(lack_of_fit: float) -> list[str]:
    if (share := core.hedged_share(lack_of_fit)) == 0:
        return []
    return [
        f"The responses are not linear in their drives: curvature explains {lack_of_fit:.1%} of "
        "what is taken for noise. Design would turn that into false edges, so Infomax and "
        f"LookAhead without a goal now leave {share:.0%} of the stimuli to chance. Weaker stimuli "
        "or a nonlinearity may fit better."
    ]


def _gap_notes(model: Model, steps: Steps, units: tuple[str, ...]) -> list[str]:
    responses, found = steps.responses[steps.status == Status.USED], []
    missing = np.isnan(responses)
    if missing.any():
        found.append(
            f"{missing.mean():.2%} of the values in the used steps are missing. Each costs its own "
            "unit a row, and is filled in where it is a regressor."
        )
    if len(missing) >= DEAD_AFTER and (dead := missing[-DEAD_AFTER:].all(axis=0)).any():
        found.append(f"No response from {listed(units, dead)} in the last {DEAD_AFTER} steps.")
    if likelihood_of(model).is_conjugate:
        saturated = np.isinf(build_curve(model.nonlinearity, model.n_units).inverse(responses))
        if saturated.any():
            found.append(
                f"Skipped on the edge of the nonlinearity's range (saturated): {saturated.sum()} "
                f"values of {listed(units, saturated.any(axis=0))}. Many such values bias the fit."
            )
    return found


def _count_notes(
    model: Model, posterior: UnitPosterior, residuals: Residuals, channels: Channels
) -> list[str]:
    if len(residuals.x) < 30:
        return []
    found, units = [], channels.of_units(model)
    # Under Poisson's law (y - rate)² - y has the mean 0 and the variance 2 rate².
    y, rate = residuals.observed, np.where(np.isnan(residuals.observed), 0, residuals.expected)
    excess = np.nansum((y - rate) ** 2 - y, axis=0)
    clear = excess > 5 * np.sqrt(2 * (rate**2).sum(axis=0))
    if (over := clear & (excess > 0.2 * rate.sum(axis=0))).any():
        ratio = 1 + excess[over].sum() / rate[:, over].sum()
        found.append(
            f"The counts of {listed(units, over)} are overdispersed: their variance is {ratio:.2g} "
            "times the Poisson one, so intervals are too narrow. Look for bursts or a shared drive."
        )
    gain = np.reshape(getattr(model.nonlinearity, "gain", 1.0), (-1, 1))
    doubt = gain * posterior.standard_errors * np.abs(residuals.x).max(axis=0)
    if (loose := (doubt > _UNBOUNDED * np.sqrt(1 + np.nanmax(y, initial=0))).any(axis=0)).any():
        found.append(
            "Not determined by the data: the weights from "
            f"{listed(regressor_labels(model, channels), loose)}. They are collinear, or no spike "
            "ever follows them, as in a refractory period."
        )
    return found
