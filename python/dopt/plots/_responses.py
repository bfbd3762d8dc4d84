"""Pictures of how the estimated network responds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._plants import responses
from dopt._plants.linearization import operating_state, steady_curve
from dopt._plants.responses import band, checked_frequencies
from dopt._results.identified import (
    Identified,
    channels_of,
    checked_result,
    is_read_after,
    step_time,
    system_of,
)
from dopt._results.result import Result, posterior_of, steps_of
from dopt.plots import _drawing as drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dopt._base.checks import Seed


def impulse_response(
    result: Identified,
    channel: int | str = 0,
    *,
    steps: int = 30,
    amplitude: float = 1.0,
    units: Sequence[int | str] | int | str | None = None,
    level: float = 0.95,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw how the responses change after one pulse, with bands from 200 posterior samples.

    Steps are counted in rows, from that of the pulse.

    Parameters
    ----------
    result : Result or Refined
    channel : int or str
        The input that gets the pulse, with the network at rest.
    steps : int
    amplitude : float
        The pulse's size; it changes the shape of a nonlinear network's response.
    units : indices or names, optional
        By default the four that respond most.
    level : float
    seed : int or numpy.random.Generator, optional
    ax : Axes, optional
    """
    _require_inputs(result)
    model = result.model
    channel = drawing.channel_index("channel", channel, result.input_names)
    tail, rng = checks.upper_tail(level), checks.generator(seed)
    steps = checks.count("steps", steps, 1)
    checks.affordable(f"steps={steps}", 200 * steps * model.n_units)
    pulse = np.zeros((steps, model.n_inputs))
    pulse[0, channel] = checks.real("amplitude", amplitude)
    mean, draws = system_of(result).pulse_draws(pulse, rng)
    strongest = np.sort(np.argsort(-np.abs(mean).max(axis=0))[:4]).tolist()
    shown = drawing.chosen_units(strongest if units is None else units, result.unit_names)
    low, high = band(mean[:, shown], draws[..., shown], tail)

    (ax,) = drawing.axes_grid(ax, 1, 1, (6.4, 3.6))
    ax.axhline(0, color="0.7", linewidth=0.6)
    lines = ax.plot(mean[:, shown], marker=".")
    for k, line in enumerate(lines):
        ax.fill_between(
            range(steps), low[:, k], high[:, k], color=line.get_color(), alpha=0.2, lw=0
        )
    drawing.side_legend(ax, lines, [result.unit_names[unit] for unit in shown])
    ax.set_title(f"a pulse of {amplitude:g} on {result.input_names[channel]}", **drawing.PLAIN)
    drawing.whole_steps(ax, "steps after the pulse")
    ax.set_ylabel("change in response")
    return ax


def step_response(
    result: Identified,
    steps: int,
    *,
    dt: float | None = None,
    level: float = 0.95,
    units: Sequence[int | str] | int | str | None = None,
    inputs: Sequence[int | str] | int | str | None = None,
    operating_point: Any = None,
    ax: Any = None,
) -> Any:
    """Draw each unit's response to a step on each input, with its credible band.

    The step comes at time zero. As in the table of a `Refined`, a response is a step later than its
    row's input if the data came from an `Experiment` or have ``input_delay=0``.

    Parameters
    ----------
    result : Result or Refined
    steps : int
    dt : float, optional
        The time of one step, to draw against time. A time span or a quantity gives seconds.
    level : float
    units, inputs : indices or names, optional
        By default the first six of each.
    operating_point : optional
        As for `Result.step_response`.
    ax : Axes of shape (units, inputs), optional
    """
    rows, columns = _grid_channels(result, units, inputs)
    period = (dt := step_time(result, dt)) or 1
    mean, low, high = responses.step_response(system_of(result, operating_point), steps, level)
    times = period * (np.arange(len(mean), dtype=float) + is_read_after(result))
    grid = _grid(ax, result, rows, columns, ("",), "steps" if dt is None else "time")
    for (row, column), panel in np.ndenumerate(grid):
        path = np.s_[:, rows[row], columns[column]]
        panel.axhline(0, color="0.7", linewidth=0.6)
        _line_with_band(panel, times, mean[path], low[path], high[path])
    return grid


def frequency_response(
    result: Identified,
    frequencies: ArrayLike | None = None,
    *,
    dt: float | None = None,
    level: float = 0.95,
    phase: bool = False,
    units: Sequence[int | str] | int | str | None = None,
    inputs: Sequence[int | str] | int | str | None = None,
    operating_point: Any = None,
    ax: Any = None,
) -> Any:
    """Draw a Bode plot from each input to each unit, with credible bands.

    Parameters
    ----------
    result : Result or Refined
    frequencies : array_like, shape (n,), optional
        In cycles a step; by default from 0.001 to 0.5.
    dt : float, optional
        The seconds in one step, to draw against hertz.
    level : float
    phase : bool
        Whether each unit gets a second row, for the phase. Its clock is that of `step_response`.
    units, inputs : indices or names, optional
        By default the first six of each.
    operating_point : optional
        As for `Result.step_response`.
    ax : Axes of shape (units, inputs), or with `phase` (2 × units, inputs), optional
    """
    rows, columns = _grid_channels(result, units, inputs)
    period, tail = (dt := step_time(result, dt)) or 1, checks.upper_tail(level)
    given = np.geomspace(1e-3, 0.5, 200) if frequencies is None else frequencies
    points = np.sort(np.ravel(arrays.pure_numbers("frequencies", given, "cycles a step")))
    system = system_of(result, operating_point)
    mean, draws = system.frequency_draws(checked_frequencies(points))
    angle = np.degrees(responses.phase(system, points))
    angle -= 360 * is_read_after(result) * points[:, None, None]
    curves = [
        (np.abs(mean), *band(np.abs(mean), np.abs(draws), tail)),
        (angle, *band(angle, angle + np.angle(draws * mean.conj(), deg=True), tail)),
    ]
    kinds = (", gain", ", phase (°)")[: 1 + checks.flag("phase", phase)]
    grid = _grid(ax, result, rows, columns, kinds, "cycles a step" if dt is None else "Hz")
    for (row, column), panel in np.ndenumerate(grid):
        unit, kind = divmod(row, len(kinds))
        path = np.s_[:, rows[unit], columns[column]]
        _line_with_band(panel, points / period, *(curve[path] for curve in curves[kind]))
        panel.set(xscale="log", yscale="linear" if kind else "log")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
    return grid


def steady_state(
    result: Result,
    *,
    level: float = 0.95,
    units: Sequence[int | str] | int | str | None = None,
    inputs: Sequence[int | str] | int | str | None = None,
    operating_point: Any = None,
    ax: Any = None,
) -> Any:
    """Draw where each unit settles against each input, over its recorded range, with a band.

    The curve has a gap where the model has no steady state. Under `Polynomial`, the band fills the
    panel where the curve leaves the range of the recorded responses.

    Parameters
    ----------
    result : Result
    level : float
    units, inputs : indices or names, optional
        By default the first six of each.
    operating_point : float or array_like, shape (n_inputs,), optional
        Where the other inputs are held; by default at their recorded means.
    ax : Axes of shape (units, inputs), optional
    """
    rows, columns = _grid_channels(checks.instance("result", result, Result), units, inputs)
    model, steps, tail = result.model, steps_of(result), checks.upper_tail(level)
    if not len(steps.inputs):
        raise ValueError("result must have recorded steps, got none: pass record=True")
    held = steps.inputs.mean(axis=0)
    if operating_point is not None:
        held = operating_state(model, channels_of(result), None, operating_point)[0]
    curves = [steady_curve(model, posterior_of(result), steps, held, k, tail) for k in columns]
    grid = _grid(ax, result, rows, columns, ("",), "stimulus", sharex="col")
    for (row, column), panel in np.ndenumerate(grid):
        levels, curve = curves[column]
        line, *ends = (part[:, rows[row]] for part in curve)
        # An unbounded band fills the panel, since a missing one would look like certainty.
        shown = np.ma.masked_invalid([line, *ends]).compressed()
        bounds = (shown.min(), shown.max()) if shown.size else (0, 0)
        _line_with_band(panel, levels, line, *np.clip(ends, *bounds))
    return grid


def _grid_channels(result: Identified, units: Any, inputs: Any) -> tuple[list[int], list[int]]:
    _require_inputs(result)
    rows, columns = (
        drawing.chosen_units(range(len(names))[:6] if given is None else given, names, argument)
        for argument, given, names in (
            ("units", units, result.unit_names),
            ("inputs", inputs, result.input_names),
        )
    )
    return rows, columns


def _grid(
    ax: Any,
    result: Identified,
    rows: list[int],
    columns: list[int],
    kinds: Sequence[str],
    along: str,
    sharex: bool | str = True,
) -> Any:
    """Labelled axes, with a row for each kind of each unit."""
    labels = [result.unit_names[unit] + kind for unit in rows for kind in kinds]
    size = (max(6.4 / len(columns), 2.4), max(4 / len(labels), 1.6))
    axes = drawing.axes_grid(ax, len(labels), len(columns), size, sharex=sharex)
    grid = np.array(axes, dtype=object).reshape(len(labels), len(columns))
    for panel, label in zip(grid[:, 0], labels, strict=True):
        panel.set_ylabel(label, **drawing.PLAIN)
    for top, bottom, channel in zip(grid[0], grid[-1], columns, strict=True):
        top.set_title(f"from {result.input_names[channel]}", **drawing.PLAIN)
        bottom.set_xlabel(along)
    return grid


def _line_with_band(panel: Axes, along: Array, line: Array, low: Array, high: Array) -> None:
    (drawn,) = panel.plot(along, line, linewidth=1.2)
    panel.fill_between(along, low, high, color=drawn.get_color(), alpha=0.25, linewidth=0)


def _require_inputs(result: Identified) -> None:
    if not checked_result(result).model.n_inputs:
        raise ValueError("result must be of a model with inputs, got n_inputs=0")
