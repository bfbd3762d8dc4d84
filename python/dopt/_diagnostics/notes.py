"""Wording that the summary shares with the warnings of a fit or an experiment."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base.alerts import warn
from dopt._base.typing import Array
from dopt._intake.labels import Channels
from dopt._model.estimates import Estimate, support_of
from dopt._model.log import Status
from dopt._model.model import Model, regressor_labels, regressor_sources

MOST_LISTED = 12  # names, which fit on two lines
DEAD_AFTER = 20  # missing responses in a row


def overdue_prior_notes(
    model: Model, estimate: Estimate, channels: Channels, counts: Sequence[int]
) -> list[str]:
    """Where the prior outweighs the data, once there are enough steps that it should not."""
    if counts[Status.USED] <= 2 * model.n_regressors:
        return []
    support = support_of(estimate)
    found = weight_notes(model, support.weights_left_to_prior(), channels)
    return found + noise_notes(channels.of_units(model), support.noise_left_to_prior())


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


def missing_notes(
    responses: Array, trial: NDArray[np.intp], units: Sequence[str], takes_gaps: bool = False
) -> list[str]:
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
    found = [dead_note(units, dead, takes_gaps)] if dead.any() else []
    judged = missing[~missing.all(axis=1)] if len(units) > 1 and not missing.all() else missing
    if (scarce := (judged.sum(axis=0) > len(judged) / 2) & ~dead).any():
        cost = "" if takes_gaps else ", and a step with a missing response teaches nothing"
        found.append(
            f"Most or all responses of {listed(units, scarce)} are missing{cost}. Mend the "
            "channel, or leave it out of the model."
        )
    return found


def weight_notes(model: Model, left_to_prior: NDArray[np.bool_], channels: Channels) -> list[str]:
    if not left_to_prior.any():
        return []
    return [
        "Not determined by the data, which the prior outweighs: the weights from "
        f"{listed_weights(model, channels, left_to_prior)}. Such a channel is silent, "
        "constant, collinear with others, or far smaller than the prior's scale for it."
    ]


def noise_notes(units: Sequence[str], left_to_prior: NDArray[np.bool_]) -> list[str]:
    if not left_to_prior.any():
        return []
    return [
        f"The prior outweighs the data in the noise of {listed(units, left_to_prior)}"
        ": the true noise may be smaller, and the intervals narrower."
    ]


def listed_weights(model: Model, channels: Channels, chosen: NDArray[np.bool_]) -> str:
    """Many are listed by channel, or the lags of one would crowd out the others."""
    if chosen.sum() <= MOST_LISTED:
        return listed(regressor_labels(model, channels), chosen)
    sources = list(compress(regressor_sources(model, channels), chosen))
    groups = [
        list(dict.fromkeys(source for kind, source, _ in sources if kind == matrix))
        for matrix in dict.fromkeys(kind for kind, _, _ in sources)
    ]
    return ", ".join(listed(group, np.ones(len(group))) for group in groups if group)


def listed(labels: Sequence[object], chosen: ArrayLike) -> str:
    picked = [str(labels[k]) for k in np.flatnonzero(chosen).tolist()]
    more = f" and {len(picked) - MOST_LISTED} more" if len(picked) > MOST_LISTED else ""
    return ", ".join(picked[:MOST_LISTED]) + more


def listed_stretches(numbers: range, chosen: NDArray[np.bool_]) -> str:
    """Such as "3, 10-19", with both ends included."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    spans = [f"{numbers[a]}" + f"-{numbers[b - 1]}" * bool(b - a > 1) for a, b in edges]
    return listed(spans, np.ones(len(spans)))
