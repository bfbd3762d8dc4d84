"""Pictures of steps: what happened, and how well it is explained."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.typing import Array
from dopt._design.limits import bounds_of
from dopt._results.identified import Identified, checked_result, recording_for
from dopt._results.result import Result, examination_of, steps_of
from dopt.plots import _drawing as drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def traces(result: Result, *, ax: Any = None) -> Any:
    """Draw the stimuli and the responses over time: lines for a few channels, else an image.

    Any limits are dashed lines, and a tick marks each stimulus that they changed.

    Parameters
    ----------
    result : Result
    ax : two Axes, or one for a model without inputs, optional
    """
    _require_steps(result)
    parts = [("stimulus", result.inputs, result.input_names, "steps-mid")] * bool(
        result.input_names
    )
    parts.append(("response", result.responses, result.unit_names, "default"))
    first = steps_of(result).numbers.start
    axes = drawing.axes_grid(ax, len(parts), 1, (8, 2.4), sharex=True)
    for panel, (label, values, names, style) in zip(axes, parts, strict=True):
        drawing.channels_over_time(panel, first, values, names, drawstyle=style)
        for start in np.flatnonzero(np.diff(result.trial)):
            panel.axvline(first + start + 0.5, color="0.6", linewidth=0.6)
        panel.set_ylabel(label)
    if (limits := steps_of(result).provenance.limits) is not None:
        _draw_limits(axes, result, first, np.array(bounds_of(limits, result.model.n_units)))
    drawing.whole_steps(axes[-1], "step")
    return drawing.returned(axes)


def _draw_limits(axes: list[Axes], result: Result, first: int, bounds: Array) -> None:
    stimuli, responses = axes
    for marked, color in (result.changed, "0.4"), (result.unsafe, "red"):
        steps = first + np.flatnonzero(marked)
        stimuli.vlines(
            steps, 0, 0.04, color, linewidth=0.6, transform=stimuli.get_xaxis_transform()
        )
    if responses.images:  # the limits go on the colour bar
        responses = responses.images[-1].colorbar.ax  # type: ignore[union-attr]
    shared = (bounds == bounds[:, :1]).all() or result.model.n_units > drawing.MOST_LINES
    for level, unit in {level: unit for (_, unit), level in np.ndenumerate(bounds)}.items():
        if np.isfinite(level):
            color = "black" if shared else f"C{unit}"
            responses.axhline(level, color=color, linestyle="--", linewidth=0.8)


def predictions(
    result: Identified,
    inputs: ArrayLike | None,
    responses: ArrayLike,
    *,
    units: Sequence[int | str] | int | str | None = None,
    level: float = 0.95,
    use_index: bool = True,
    ax: Any = None,
) -> Any:
    """Draw one-step predictions and their intervals against a held-out recording.

    Parameters
    ----------
    result : Result or Refined
    inputs, responses : array_like, shape (steps, n_inputs) and (steps, n_units)
    units : indices or names, optional
        By default the first three.
    level : float
    use_index : bool
        As for `fit`.
    ax : one Axes for each unit, optional
    """
    names = checked_result(result).unit_names
    shown = drawing.chosen_units(range(min(len(names), 3)) if units is None else units, names)
    recording = recording_for(result, inputs, responses, use_index)
    u, r = recording.inputs, recording.responses
    parts = [
        (result.predict(u[rows], r[rows]), *result.predict_interval(u[rows], r[rows], level))
        for rows in recording.trials()
    ]
    median, low, high = np.concatenate(parts, axis=1)
    axes = drawing.axes_grid(ax, len(shown), 1, (8, 2.4 if len(shown) == 1 else 1.8), sharex=True)
    for panel, unit in zip(axes, shown, strict=True):
        band = panel.fill_between(range(len(r)), low[:, unit], high[:, unit], alpha=0.3, lw=0)
        handles = [*panel.plot(r[:, unit], "k.", ms=3), *panel.plot(median[:, unit], lw=1), band]
        panel.set_ylabel(names[unit], **drawing.PLAIN)
        if panel is axes[0]:
            drawing.side_legend(
                panel, handles, ["observed", "predicted", f"{level * 100:g}% interval"]
            )
    drawing.whole_steps(axes[-1], "step")
    return drawing.returned(axes)


def residuals(result: Result, *, lags: int = 20, ax: Any = None) -> Any:
    """Draw two checks of the residuals: their autocorrelation, and their normal quantiles.

    Parameters
    ----------
    result : Result
    lags : int
    ax : two Axes, optional
    """
    from scipy.special import ndtri

    _require_steps(result)
    lags = checks.count("lags", lags, 1, checks.MOST_CHANNELS)
    case = examination_of(result)
    correlations, errors = case.autocorrelations(lags)
    ordered = np.sort(case.normal_scores(), axis=0)  # gaps come last
    ranks = np.arange(len(ordered))[:, None] + 0.5
    expected = ndtri(np.minimum(ranks / np.maximum(np.isfinite(ordered).sum(axis=0), 1), 1))

    left, right = axes = drawing.axes_grid(ax, 1, 2, (4.6, 3.4))
    few = result.model.n_units <= drawing.MOST_LINES
    style: dict[str, Any] = {} if few else {"color": "C0", "alpha": 0.3}
    width = 1.96 * errors.mean(axis=1)
    left.fill_between(range(1, lags + 1), -width, width, color="0.88", linewidth=0)
    lines = left.plot(range(1, lags + 1), correlations, ".", **style)
    left.set(title="white noise: 95% inside the band", ylabel="autocorrelation")
    drawing.whole_steps(left, "lag")
    right.plot(expected, ordered, ".", markersize=2, **style)
    right.axline((0, 0), slope=1, color="black", linewidth=0.8)
    right.set(title="normal noise follows the line", xlabel="normal quantile", ylabel="residual")
    if few:
        drawing.side_legend(right, lines, result.unit_names)
    return drawing.returned(axes)


def _require_steps(result: Result) -> None:
    if len(checks.instance("result", result, Result).used) == 0:
        raise ValueError("result must hold recorded steps, got none: see Experiment's record")
