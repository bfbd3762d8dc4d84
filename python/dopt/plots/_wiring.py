"""Pictures of the weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from dopt._base import checks
from dopt._circuits.edges import is_circuit
from dopt._model.layout import at_lag
from dopt._model.network import Network
from dopt._model.posterior import excludes_zero
from dopt._model.unit_posterior import UnitPosterior
from dopt._results.result import Result, edge_inference_of, posterior_of
from dopt.plots import _drawing as drawing


def weights(
    result: Result,
    matrix: str = "F",
    *,
    truth: Network | None = None,
    level: float = 0.95,
    fdr: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw F or B as a heat map, with its lags side by side.

    Weights that are not credibly non-zero are faded and, in a small map, crossed. With seven units
    or more, F has the weights of `Result.edge_list`, and is faded wherever there is no edge, as on
    its diagonal. So is B under `SparsePrior` and for counts.

    Parameters
    ----------
    result : Result
    matrix : {"F", "B"}
    truth : Network, optional
        It is drawn on a second axes, in the same colours.
    level, fdr : float
        For the intervals, and for the edges.
    ax : Axes, or two with `truth`, optional
    """
    model = checks.instance("result", result, Result).model
    recurrent = checks.one_of("matrix", matrix, ("F", "B")) == "F"
    estimate, low, high = (getattr(part, matrix) for part in (result, *result.interval(level)))
    if estimate.size == 0:
        raise ValueError(f"matrix must be one that the model has, got {matrix!r}")
    credible, title = excludes_zero(low, high), f"{matrix}, faded where zero is credible"
    if is_circuit(model) and (recurrent or isinstance(posterior_of(result), UnitPosterior)):
        calls, found = getattr(result.edges(fdr), matrix), edge_inference_of(result)
        false = found.by_chance(fdr)[not recurrent]
        shares = np.where(calls, 1, getattr(result.edge_probability, matrix))
        estimate = shares * getattr(model.split(found.weights), matrix)
        credible = np.broadcast_to(calls, estimate.shape)
        title = f"{matrix}: {calls.sum()} edges, about {false:.1f} by chance"
    panels = [(title, estimate, np.where(credible, 1, 0.15))]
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
    if recurrent and is_circuit(model):  # nor must the units' own past
        trusted[1:] = [values[:, ~np.eye(model.n_units, dtype=bool)] for values in trusted[1:]]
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
