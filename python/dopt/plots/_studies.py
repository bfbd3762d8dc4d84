"""Pictures of a simulated study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dopt._base import checks
from dopt._loop.comparison import Comparison, kind_of_error
from dopt.plots import _drawing as drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def learning_curves(
    comparison: Comparison, *, of: str | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw each strategy's typical error against the steps, with its confidence band.

    Parameters
    ----------
    comparison : Comparison
    of : {"weight", "noise", "goal"}, optional
        By default the goal if there is one, and else the weights.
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
    ax.set_ylabel(f"squared {kind_of_error(comparison, of)} error")
    return ax
