"""What is wrong with the recording itself: its gaps, its sensors and its channels."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dopt._base.typing import Array
from dopt._diagnostics import channels, sensors
from dopt._diagnostics.examination import FEWEST_ROWS, Examination
from dopt._diagnostics.notes import listed, listed_stretches, missing_notes
from dopt._model.log import Status
from dopt._model.model import layout_of, link_of

Held = list[tuple[int, NDArray[np.bool_]]]  # units, each with its rows

_OUTLIER = 7  # standard deviations
_MOST_DETAILED = 3  # units whose rows are given
_COPY = 0.9999  # correlation; neighbouring sensors on a plant can reach 0.999
_ALIKE = 0.9  # in a circuit, as of two spike clusters or two regions of an image from one cell
_CIRCUIT = 7  # units


def remarks(case: Examination) -> tuple[str, ...]:
    return case.steps.remarks


def gaps(case: Examination) -> Iterator[str]:
    responses = case.steps.responses
    missing = np.isnan(responses)[case.used]
    if missing.any() and not case.support.fills_gaps:
        yield (
            f"Read only now and then: {listed(case.units, missing.any(axis=0))}. The long model "
            "learned from held readings, so it lags behind the plant. refine() uses the readings "
            "themselves."
        )
        return
    if missing.any():
        yield (
            f"{missing.mean():.2%} of the values in the used steps are missing. Each costs its own "
            "unit a row, and is filled in where it is a regressor."
        )
    yield from missing_notes(responses, case.steps.trial, case.units, case.support.fills_gaps)


def silent_units(case: Examination) -> Iterator[str]:
    if case.silent.any() and case.used.sum() >= FEWEST_ROWS:
        yield (
            f"Silent: {listed(case.units, case.silent)} had the same value in every step, as a "
            "dead cell or a frozen sensor has. The data say nothing of the weights into or out of "
            "such a unit: leave it out of the model."
        )


def held_readings(case: Examination) -> Iterator[str]:
    steps, frozen, tops, bottoms = case.steps, Held(), Held(), Held()
    if case.used.sum() < FEWEST_ROWS or not (suspects := sensors.repeating(steps.responses)):
        return
    own_weights = case.estimate.mean[np.arange(case.model.n_units), layout_of(case.model).responses]
    outputs = case.outputs()
    fitted = outputs - np.column_stack([case.noise(unit) for unit in range(len(case.units))])
    unknown = np.isnan(fitted)
    residuals = steps.responses - link_of(case.model).forward(np.where(unknown, 0, fitted))
    residuals[unknown] = np.nan
    for unit in suspects:
        values = np.where(np.isnan(outputs[:, unit]), np.nan, steps.responses[:, unit])
        faults = sensors.held(
            values, steps.trial, steps.inputs, residuals[:, unit], own_weights[:, unit]
        )
        for found, rows in zip((frozen, tops, bottoms), faults, strict=True):
            found.append((unit, rows))
    yield from _held_notes(case, frozen, tops, bottoms)


def held_counts(case: Examination) -> Iterator[str]:
    frozen, tops = Held(), Held()
    for unit in np.flatnonzero(~case.silent).tolist():
        counts, rates = case.counts(unit)
        if (rows := sensors.frozen_counts(counts, rates)).any():
            frozen.append((unit, rows))
        elif (rows := sensors.clipped_counts(counts, rates)).any():
            tops.append((unit, rows))
    yield from _held_notes(case, frozen, tops, [])


def _held_notes(case: Examination, frozen: Held, tops: Held, bottoms: Held) -> Iterator[str]:
    """It also marks the rows, which the tests of the model's form then leave out."""
    for unit, rows in frozen + tops + bottoms:
        if rows.any():
            case.faulty[unit] = rows | case.faulty.get(unit, False)
    if found := _where(case, frozen, "keeps the same value"):
        yield (
            f"Frozen: {found}, although it should have moved. The sensor is stuck or lost there, "
            "which shrinks the gains. Fit again with NaN in those steps."
        )
    for held, end in (tops, "highest"), (bottoms, "lowest"):
        if found := _where(case, held, f"sits at its {end} value, {{:g}},"):
            yield (
                f"Clipped: {found}. The sensor or the plant saturates there, which shrinks the "
                "gains and makes their intervals wrong. Record again with a wider range or weaker "
                "stimuli, or fit again with NaN at that value."
            )


def _where(case: Examination, held: Held, does: str) -> str:
    held = [(unit, rows) for unit, rows in held if rows.any()]
    parts = [
        f"{case.units[unit]} {does.format(case.steps.responses[rows.argmax(), unit])} in "
        f"{rows.sum()} steps ({listed_stretches(case.steps.numbers, rows)})"
        for unit, rows in held[:_MOST_DETAILED]
    ]
    if others := [case.units[unit] for unit, _ in held[_MOST_DETAILED:]]:
        parts.append(f"likewise {listed(others, np.ones(len(others)))}")
    return "; ".join(parts)


def duplicates(case: Examination) -> Iterator[str]:
    steps, d = case.steps, case.model.n_units
    if (rows := case.used.sum()) < FEWEST_ROWS:
        return
    correlation = channels.correlations(steps.responses)
    alike = np.abs(correlation) > (_ALIKE if d >= _CIRCUIT else _COPY)
    # Units that follow a shared drive are alike too, but each has a noise of its own.
    if len(pairs := np.flatnonzero(alike.sum(axis=1) > 1)):
        noise = channels.correlations(case.residuals.values[:, pairs])
        alike[np.ix_(pairs, pairs)] &= np.abs(noise) > _ALIKE
    units = channels.copies(alike)
    inputs = channels.copies(np.abs(channels.correlations(steps.inputs)) > _COPY)
    if groups := _groups(case.units, units) + _groups(case.inputs, inputs):
        yield (
            f"Duplicated: {listed(groups, np.ones(len(groups)))}. Copies are collinear, so the "
            "data cannot say which has an effect, and their edges are split or lost. Keep one of "
            "each group."
        )
    if d > 2 and rows >= 2 * d:
        yield from _dependence(case, correlation, [k for group in units for k in group[1:]])


def _groups(names: Sequence[str], groups: list[list[int]]) -> list[str]:
    return [
        f"{listed([names[k] for k in group[1:]], np.ones(len(group) - 1))} with {names[group[0]]}"
        for group in groups
    ]


def _dependence(case: Examination, correlation: Array, copies: list[int]) -> Iterator[str]:
    correlation[copies], correlation[:, copies] = 0, 0
    if (dependent := channels.dependent(correlation)).any():
        yield (
            f"Collinear: each of {listed(case.units, dependent)} is a weighted sum of the others, "
            "as under a common-average reference. Collinear units cannot be told apart as sources. "
            "Leave one of them out."
        )


def glitches(case: Examination) -> Iterator[str]:
    """The rows that stand out from a noise level which a few cannot inflate."""
    found, judged = np.zeros(len(case.used), bool), False
    for unit in range(case.model.n_units):
        known = np.count_nonzero(~np.isnan(case.noise(unit)))
        if known >= FEWEST_ROWS + 2 * case.support.free_weights():
            found, judged = found | (case.noise_scores(unit) > _OUTLIER), True
    if not judged:
        yield "Glitches were not looked for: too few steps are recorded for the regressors."
    elif found.any():
        yield (
            f"Over {_OUTLIER} standard deviations from their prediction: steps "
            f"{listed(case.steps.numbers, found)}. A glitch, or a step that the plant took untold, "
            "inflates the noise and the errors. If so, fit again with NaN there."
        )


def saturation(case: Examination) -> Iterator[str]:
    skipped = "Skipped on the edge of the nonlinearity's range (saturated)"
    if whole := case.steps.counts[Status.ON_EDGE]:
        yield f"{skipped}: {whole} steps. Many such steps bias the fit."
    values = np.zeros(case.model.n_units, int)
    for rows in case.blocks():
        lost = np.isnan(case.outputs(rows)) & ~np.isnan(case.steps.responses[rows])
        values += lost[case.used[rows]].sum(axis=0)
    if values.any():
        yield (
            f"{skipped}: {values.sum()} values of {listed(case.units, values)}. Many such values "
            "bias the fit."
        )
