"""Pictures of results and comparisons. They need matplotlib, the ``plot`` extra.

Each function draws on the axes passed as `ax`, or on a new figure, and returns those axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.typing import Array
from dopt._loop.comparison import Comparison
from dopt._model.network import Network, without_noise
from dopt._model.posterior import excludes_zero
from dopt._model.regressors import at_lag
from dopt._results import diagnostics, drawing
from dopt._results.result import Result, posterior_of, recording_for, steps_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dopt._base.checks import Seed

__all__ = ["impulse_response", "learning_curves", "predictions", "residuals", "traces", "weights"]


def learning_curves(
    comparison: Comparison, *, of: str = "weight", level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw each strategy's typical error against the steps, with its confidence band.

    Parameters
    ----------
    comparison : Comparison
    of : {"weight", "noise"}
    level : float
    ax : Axes, optional
    """
    names = list(checks.instance("comparison", comparison, Comparison).weight_error)
    bands = [comparison.band(name, level, of=of) for name in names]
    (ax,) = drawing.axes_grid(ax, 1, 1, (6.4, 4))
    lines = []
    for low, typical, high in bands:
        steps = np.arange(1, len(typical) + 1)
        lines += ax.semilogy(steps, typical)
        ax.fill_between(steps, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    drawing.legend(ax, lines, [str(name) for name in names])
    drawing.whole_steps(ax, "steps")
    ax.set_ylabel(f"squared {of} error")
    return ax


def weights(
    result: Result,
    matrix: str = "F",
    *,
    truth: Network | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Draw F or B as a heat map, with its lags side by side.

    Weights that are not credibly non-zero are faded and, in a small map, crossed.

    Parameters
    ----------
    result : Result
    matrix : {"F", "B"}
    truth : Network, optional
        It is drawn on a second axes, in the same colours.
    level : float
    ax : Axes, or two with `truth`, optional
    """
    model = checks.instance("result", result, Result).model
    recurrent = checks.one_of("matrix", matrix, ("F", "B")) == "F"
    estimate, low, high = (getattr(part, matrix) for part in (result, *result.interval(level)))
    if estimate.size == 0:
        raise ValueError(f"matrix must be one that the model has, got {matrix!r}")
    credible = excludes_zero(low, high)
    panels = [(f"{matrix}, faded where zero is credible", estimate, np.where(credible, 1, 0.15))]
    if truth is not None:
        true = getattr(checks.instance("truth", truth, Network), matrix)
        if true.shape != estimate.shape:
            raise ValueError(
                f"truth must have {matrix} of shape {estimate.shape}, got {true.shape}"
            )
        panels.append((f"true {matrix}", true, np.ones(true.shape)))

    sources = result.unit_names if recurrent else result.input_names
    lags = [at_lag((1 if recurrent else model.input_delay) + k) for k in range(len(estimate))]
    labels = [f"{name}[{lag}]" if len(lags) > 1 else name for lag in lags for name in sources]
    # Undetermined weights can be huge, and must not set the colours.
    trusted = [estimate[credible] if credible.any() else estimate, *(p[1] for p in panels[1:])]
    limit = max(np.abs(values).max() for values in trusted) or 1
    axes = drawing.axes_grid(ax, 1, len(panels), (5, 4.2))
    for panel, (title, values, opacity) in zip(axes, panels, strict=True):
        style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "aspect": "auto"}
        cells, alpha = np.hstack(list(values)), np.hstack(list(opacity)).astype(float)
        image = panel.imshow(cells, alpha=alpha, interpolation="nearest", **style)
        if cells.size <= 400:
            rows, columns = np.nonzero(alpha < 1)
            panel.scatter(columns, rows, marker="x", s=14, color="0.5", linewidths=0.8)
        for k in range(1, len(lags)):
            panel.axvline(k * len(sources) - 0.5, color="black", linewidth=0.8)
        drawing.name_ticks(panel.xaxis, labels, labelrotation=90)
        drawing.name_ticks(panel.yaxis, result.unit_names)
        panel.set(title=title, xlabel="from", ylabel="to")
    axes[-1].figure.colorbar(image, ax=axes, label="weight")
    return drawing.returned(axes)


def traces(result: Result, *, ax: Any = None) -> Any:
    """Draw the stimuli and the responses over time: lines for a few channels, else an image.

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
    drawing.whole_steps(axes[-1], "step")
    return drawing.returned(axes)


def predictions(
    result: Result,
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
    result : Result
    inputs, responses : array_like, shape (steps, n_inputs) and (steps, n_units)
    units : indices or names, optional
        By default the first three.
    level : float
    use_index : bool
        As for `fit`.
    ax : one Axes for each unit, optional
    """
    names = checks.instance("result", result, Result).unit_names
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


def impulse_response(
    result: Result,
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

    Parameters
    ----------
    result : Result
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
    model = checks.instance("result", result, Result).model
    if not model.n_inputs:
        raise ValueError("result must be of a model with inputs, got n_inputs=0")
    channel = drawing.channel_index("channel", channel, result.input_names)
    tail, rng = checks.upper_tail(level), checks.generator(seed)
    steps = checks.count("steps", steps, 1)
    checks.affordable(f"steps={steps}", 200 * steps * model.n_units)
    pulse = np.zeros((steps, model.n_inputs))
    pulse[0, channel] = checks.real("amplitude", amplitude)

    def effect(weights: Array) -> Array:
        pulsed, quiet = (without_noise(model, weights).respond(u) for u in (pulse, 0 * pulse))
        return pulsed - quiet

    mean = effect(posterior_of(result).mean)
    strongest = np.sort(np.argsort(-np.abs(mean).max(axis=0))[:4]).tolist()
    shown = drawing.chosen_units(strongest if units is None else units, result.unit_names)
    samples = [
        effect(A)[:, shown] for _ in range(20) for A in posterior_of(result).sample(10, rng)[0]
    ]
    low, high = np.quantile(samples, [tail, 1 - tail], axis=0)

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
    correlations, errors = diagnostics.autocorrelations(steps_of(result), lags)
    # Under a diffuse prior the first m steps are fitted exactly, and say nothing of the noise.
    innovations = steps_of(result).innovations()[result.used]
    innovations = innovations[min(result.model.n_regressors, len(innovations) // 2) :]
    scales = np.sqrt((innovations**2).sum(axis=0) / max(len(innovations), 1))
    ordered = np.sort(innovations / np.where(scales > 0, scales, 1), axis=0)
    expected = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))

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
