"""Checks of whether a result can be trusted, in words."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base.alerts import warn
from dopt._base.typing import Array
from dopt._intake.labels import Channels
from dopt._model.log import Status
from dopt._model.model import Model, regressor_labels, regressor_sources
from dopt._model.nonlinearities import build_curve
from dopt._model.posterior import Posterior, compiled, weight_scales
from dopt._record.steps import Steps

_WHITENESS_LAGS = 10
_WHITENESS_ALARM = 0.01
OUTLIER = 7  # standard deviations
_MOST_LISTED = 12
DEAD_AFTER = 20  # missing responses in a row


def autocorrelations(steps: Steps, lags: int) -> tuple[Array, Array]:
    """The innovations' correlation at lags 1..lags, and its standard error if they are white.

    Both have shape (lags, n_units). Pairs are taken within trials and between used steps only.
    """
    innovations = np.nan_to_num(steps.innovations())
    used = steps.status == Status.USED
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(innovations / np.sqrt((innovations**2).sum(0) / used.sum()))
    correlations, errors = np.zeros((2, lags, innovations.shape[1]))
    for lag in range(1, min(lags + 1, len(used))):
        paired = used[lag:] & used[:-lag] & (steps.trial[lag:] == steps.trial[:-lag])
        if paired.any():
            products = (scaled[lag:] * scaled[:-lag])[paired]
            correlations[lag - 1] = products.mean(0)
            errors[lag - 1] = np.sqrt((products**2).sum(0)) / len(products)
    if steps.forgets and used.any():
        # An estimate that follows the latest noise leaves correlations that grow with its leverage.
        leverage = np.median(steps.log["leverage"][used])
        errors = np.hypot(errors, (errors > 0) * leverage / (1 + leverage) / 4)
    return correlations, errors


def whiteness(steps: Steps) -> Array:
    """Each unit's p-value in a portmanteau test; NaN with too few recorded steps."""
    from scipy.special import chdtrc

    lags = min(_WHITENESS_LAGS, int(np.count_nonzero(steps.status == Status.USED)) // 5)
    correlations, errors = autocorrelations(steps, lags)
    scores = np.divide(correlations, errors, out=np.zeros_like(errors), where=errors > 0)
    dof = np.count_nonzero(errors, axis=0)
    return np.where(dof > 0, chdtrc(np.maximum(dof, 1), (scores**2).sum(0)), np.nan)


def overdue_prior_notes(
    model: Model, posterior: Posterior, channels: Channels, counts: Sequence[int]
) -> list[str]:
    """Where the prior outweighs the data, once there are enough steps that it should not."""
    if counts[Status.USED] <= 2 * model.n_regressors:
        return []
    weights = compiled(posterior).weights_left_to_prior()
    return _weight_notes(model, weights, channels) + _noise_notes(model, posterior, channels)


def warn_of_prior(found: Sequence[str]) -> None:
    for note in found:
        warn(f"{note} State each channel's scale, and any offset, in model.prior().")


def dead_note(units: Sequence[str], dead: ArrayLike, takes_gaps: bool = False) -> str:
    cost = (
        ". The other units are still learned, but what they get from it is now guessed."
        if takes_gaps
        else ", and a step with a missing response teaches nothing. Mend the channel, leave it out "
        "of the model, or use SparsePrior."
    )
    return (
        f"No response from {listed(units, dead)} for {DEAD_AFTER} steps in a row or more: it is "
        f"NaN or masked{cost}"
    )


def missing_notes(responses: Array, trial: NDArray[np.intp], units: Sequence[str]) -> list[str]:
    """Which units are mostly missing, or die before the end of a trial.

    Rows without any response say nothing of one unit among several: trials are often so padded.
    """
    missing = np.isnan(responses)
    if not missing.any():
        return []
    dead = np.zeros(len(units), bool)
    for rows in np.split(missing, np.flatnonzero(np.diff(trial)) + 1):
        last = rows[~rows.all(axis=1)][-DEAD_AFTER:]
        dead |= last.all(axis=0) & (len(last) == DEAD_AFTER)
    found = [dead_note(units, dead)] if dead.any() else []
    judged = missing[~missing.all(axis=1)] if len(units) > 1 and not missing.all() else missing
    if (scarce := (judged.sum(axis=0) > len(judged) / 2) & ~dead).any():
        found.append(
            f"Most or all responses of {listed(units, scarce)} are missing, and a step with a "
            "missing response teaches nothing. Mend the channel, or leave it out of the model."
        )
    return found


def notes(model: Model, posterior: Posterior, steps: Steps, channels: Channels) -> list[str]:
    units = channels.of_units(model)
    found = [*steps.remarks, *missing_notes(steps.responses, steps.trial, units)]
    found.append(whiteness_note(whiteness(steps), units))
    if (outliers := _outliers(model, posterior, steps)) is None:
        found.append("Glitches were not looked for: too few steps are recorded for the regressors.")
    elif outliers.any():
        found.append(outlier_note(steps, outliers))
    if steps.provenance.learned is None:
        found += _stated_prior_notes(model, posterior, steps, channels)
    else:
        found += still_input_notes(model, steps, channels)
    if on_edge := steps.counts[Status.ON_EDGE]:
        found.append(
            f"Skipped on the edge of the nonlinearity's range (saturated): {on_edge} steps. "
            "Many such steps bias the fit."
        )
    return found + offset_notes(model, steps, channels)


def outlier_note(steps: Steps, outliers: ArrayLike) -> str:
    return (
        f"Over {OUTLIER} standard deviations from their prediction: steps "
        f"{listed(steps.numbers, outliers)}. A glitch, or a step that the plant took untold, "
        "inflates the noise and the errors. If so, fit again with NaN there."
    )


def still_input_notes(model: Model, steps: Steps, channels: Channels) -> list[str]:
    if not (len(steps.inputs) and (still := np.ptp(steps.inputs, axis=0) == 0).any()):
        return []
    names = listed(channels.of_inputs(model), still)
    return [f"Not determined by the data: the weights from {names}, which never moved."]


def offset_notes(model: Model, steps: Steps, channels: Channels) -> list[str]:
    if model.intercept or not (offset := _has_offset(model, steps)).any():
        return []
    return [
        f"Hint: the mean of {listed(channels.of_units(model), offset)} is far from zero, but "
        "the model has no intercept. Try intercept=True."
    ]


def _stated_prior_notes(
    model: Model, posterior: Posterior, steps: Steps, channels: Channels
) -> list[str]:
    """Where a prior that was not learned from the data has too much say, or too little."""
    weights = compiled(posterior).weights_left_to_prior()
    found = _weight_notes(model, weights, channels)
    if (collinear := _nearly_collinear(model, posterior) & ~weights).any():
        found.append(
            "Not determined by the data, in which they are nearly collinear: the weights from "
            f"{_listed_weights(model, channels, collinear)}."
        )
    found += _noise_notes(model, posterior, channels)
    rows, m = round(compiled(posterior).effective_rows()), model.n_regressors
    if steps.forgets and rows < 5 * m:
        found.append(f"With {rows} steps in memory for {m} regressors, the noise is understated.")
    elif m < rows < 5 * m:
        found.append(
            f"With {rows} steps in memory for {m} regressors, a diffuse prior understates the "
            f"noise: intervals can be {1 - np.sqrt(1 - m / rows):.0%} too narrow."
        )
    elif rows <= m:
        found.append(
            f"With {rows} steps in memory for {m} regressors, the noise level is the prior's."
        )
    return found


def _weight_notes(model: Model, left_to_prior: NDArray[np.bool_], channels: Channels) -> list[str]:
    if not left_to_prior.any():
        return []
    return [
        "Not determined by the data, which the prior outweighs: the weights from "
        f"{_listed_weights(model, channels, left_to_prior)}. Such a channel is silent, "
        "constant, collinear with others, or far smaller than the prior's scale for it."
    ]


def _noise_notes(model: Model, posterior: Posterior, channels: Channels) -> list[str]:
    if not (noise := compiled(posterior).noise_left_to_prior()).any():
        return []
    return [
        f"The prior outweighs the data in the noise of {listed(channels.of_units(model), noise)}"
        ": the true noise may be smaller, and the intervals narrower."
    ]


def whiteness_note(p_values: Array, units: Sequence[str]) -> str:
    tested = np.count_nonzero(~np.isnan(p_values))
    if not tested:
        return "Residual whiteness was not checked: too few steps are recorded."
    adjusted = np.minimum(p_values * tested, 1)  # Bonferroni
    if not (failed := adjusted < _WHITENESS_ALARM).any():
        return f"Residuals look white (p = {np.nanmin(adjusted):.2g})."
    return (
        f"Residuals are not white (p = {np.nanmin(adjusted):.2g}) in {listed(units, failed)}, so "
        "weights may be biased and intervals too narrow. Look for missing lags, an unobserved "
        "unit, or noise added after the nonlinearity."
    )


def _outliers(model: Model, posterior: Posterior, steps: Steps) -> NDArray[np.bool_] | None:
    """Which rows stand out from a noise level that a few cannot inflate; None if it is unknown."""
    if steps.forgets:  # the final weights say nothing of old rows, so each is judged as it came
        sizes = np.where(steps.log["leverage"][:, None] < 1, np.abs(steps.innovations()), np.nan)
    else:
        sizes = np.abs(steps.residuals(model, posterior))
    judged = ~np.isnan(sizes[:, 0])
    if judged.sum() < 30 + 2 * model.n_regressors:
        return None
    noise = np.quantile(sizes[judged], 0.9, axis=0) / 1.645
    noise[compiled(posterior).noise_left_to_prior()] = (
        np.inf
    )  # then the misses are the prior's pull
    return np.asarray((sizes > OUTLIER * noise).any(axis=1))


def _nearly_collinear(model: Model, posterior: Posterior) -> NDArray[np.bool_]:
    """The regressors for which one standard error of a weight would explain y twice over."""
    from scipy.linalg import solve_triangular

    root = compiled(posterior).covariance_root()
    # RᵀR = K, so R stands for the rows of X; without its first row, for the centred ones.
    rows = solve_triangular(root, np.eye(len(root)))[int(model.intercept) :]
    y_sizes = np.sqrt(np.diag(posterior.scatter) + ((rows @ posterior.mean.T) ** 2).sum(axis=0))
    effects = weight_scales(posterior) / y_sizes[:, None] * np.linalg.norm(rows, axis=0)
    return np.asarray(effects.max(axis=0) > 2)


def _has_offset(model: Model, steps: Steps) -> Array:
    """Which units' y = g⁻¹(r) keeps more than three of its standard deviations from zero."""
    responses = steps.responses[steps.status == Status.USED]
    if len(responses) < 10:
        return np.zeros(model.n_units)
    drives = build_curve(model.nonlinearity, model.n_units).inverse(responses)
    seen = np.ma.masked_invalid(drives)
    return np.asarray(np.ma.filled(np.abs(seen.mean(0)) > 3 * seen.std(0), False))


def _listed_weights(model: Model, channels: Channels, chosen: NDArray[np.bool_]) -> str:
    """Many are listed by channel, or the lags of one would crowd out the others."""
    if chosen.sum() <= _MOST_LISTED:
        return listed(regressor_labels(model, channels), chosen)
    sources = list(compress(regressor_sources(model, channels), chosen))
    groups = [
        list(dict.fromkeys(source for kind, source, _ in sources if kind == matrix))
        for matrix in ("bias", "F", "B")
    ]
    return ", ".join(listed(group, np.ones(len(group))) for group in groups if group)


def listed(labels: Sequence[object], chosen: ArrayLike) -> str:
    picked = [str(labels[k]) for k in np.flatnonzero(chosen).tolist()]
    more = f" and {len(picked) - _MOST_LISTED} more" if len(picked) > _MOST_LISTED else ""
    return ", ".join(picked[:_MOST_LISTED]) + more
