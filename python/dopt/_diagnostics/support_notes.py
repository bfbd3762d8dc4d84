"""What the data are too few, or too uniform, to determine."""

from collections.abc import Iterator

import numpy as np

from dopt._diagnostics import channels
from dopt._diagnostics.examination import FEWEST_ROWS, Examination
from dopt._diagnostics.notes import listed, listed_weights, noise_notes, weight_notes
from dopt._model.model import layout_of

_UNBOUNDED = (
    10  # the uncertainty that one weight puts into the drive of a count, in widths of g's bend
)
_FEWEST_SPIKES = 20  # from which a loose weight is not for want of them


def undetermined(case: Examination) -> Iterator[str]:
    model, support = case.model, case.support
    still = channels.constant(case.steps.inputs)
    if case.steps.provenance.learned is None:  # a learned prior is meant to have a say
        left = support.weights_left_to_prior()
        yield from weight_notes(model, left, case.channels)
        if (collinear := support.nearly_collinear(model.intercept) & ~left).any():
            yield (
                "Not determined by the data, in which they are nearly collinear: the weights from "
                f"{listed_weights(model, case.channels, collinear)}."
            )
        yield from noise_notes(case.units, support.noise_left_to_prior())
        still &= ~(left | collinear)[layout_of(model).inputs].any(axis=0)
    if still.any():
        names = listed(case.inputs, still)
        yield f"Not determined by the data: the weights from {names}, which never moved."


def blanked(case: Examination) -> Iterator[str]:
    steps, delay = case.steps, case.model.input_delay
    is_seen = np.asarray(~np.isnan(steps.responses[delay:]).all(axis=1))
    if is_seen.all() or is_seen.sum() < FEWEST_ROWS:
        return
    acting = steps.inputs[: len(is_seen)]
    if (unseen := channels.constant(acting[is_seen]) & ~channels.constant(acting)).any():
        yield (
            f"Not determined by the data: the first effects of {listed(case.inputs, unseen)}, "
            "which moved only in steps without a response, as when lit frames are blanked. Leave "
            "those rows out, and put each stimulus in the row of the next frame."
        )


def unbounded(case: Examination) -> Iterator[str]:
    """A cell that hardly fires leaves every weight into it open, and is named for that itself."""
    if case.used.sum() < FEWEST_ROWS:
        return
    counts = case.steps.responses
    gain = np.reshape(getattr(case.model.nonlinearity, "gain", 1.0), (-1, 1))
    deviations = gain * case.estimate.standard_errors * case.residuals.sizes
    loose = deviations > _UNBOUNDED * np.sqrt(1 + np.nanmax(counts, initial=0))
    loose[case.silent | np.isnan(counts).all(axis=0)] = False
    if (scarce := loose.any(axis=1) & ((counts > 0).sum(axis=0) < _FEWEST_SPIKES)).any():
        yield (
            f"Not determined by the data: the weights into {listed(case.units, scarce)}, which "
            f"fired in fewer than {_FEWEST_SPIKES} steps. Record more, or leave such a cell out."
        )
    loose[scarce] = False
    if loose.any():
        yield (
            "Not determined by the data: some weights from "
            f"{listed_weights(case.model, case.channels, loose.any(axis=0))} into "
            f"{listed(case.units, loose.any(axis=1))}. They are collinear, or no spike ever "
            "follows them, as in a refractory period."
        )


def few_rows(case: Examination) -> Iterator[str]:
    rows, m = case.support.rows_in_memory(), case.support.free_weights()
    if case.steps.provenance.learned is not None or rows >= 5 * m:
        return
    if case.steps.forgets:
        verdict = "the noise is understated"
    elif rows > m:
        narrow = 1 - np.sqrt(1 - m / rows)
        verdict = f"a diffuse prior understates the noise: intervals can be {narrow:.0%} too narrow"
    else:
        verdict = "the noise level is the prior's"
    yield f"With {rows} steps in memory for {m} regressors, {verdict}."


def two_levels(case: Examination) -> Iterator[str]:
    if case.used.sum() >= FEWEST_ROWS and (found := channels.two_levels(case.steps.inputs)).any():
        yield (
            f"Linearity was not tested: {listed(case.inputs, found)} took only two levels, or "
            "nearly so, and a straight line fits any two. If you will use levels between them, "
            "record some"
        ) + ("." if case.support.selects() else ", and try features=dopt.Polynomial(3).")
