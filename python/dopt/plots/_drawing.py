"""What the plots share: axes, labels that stay text, and lines that scale to many channels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dopt._base import checks
from dopt._base.optional import optional_import
from dopt._base.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LINES = 6  # that the eye can tell apart
# Names are the user's text: neither mathtext nor TeX may read them.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_grid(
    ax: Any, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> list[Axes]:
    """The caller's axes in a list, or those of a new figure with panels of this size."""
    if ax is None:
        pyplot = optional_import("matplotlib.pyplot", "plot")
        figsize = (size[0] * columns, size[1] * rows)
        ax = pyplot.subplots(rows, columns, figsize=figsize, layout="constrained", **options)[1]
    axes = list(np.ravel(ax))
    if len(axes) != rows * columns or not all(hasattr(one, "imshow") for one in axes):
        raise ValueError(f"ax must be {rows * columns} matplotlib axes, got {ax!r}")
    return axes


def returned(axes: list[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    # Labels are set afterwards, since matplotlib would drop one that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(labels), fontsize="small", frameon=False, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


def side_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))


def name_ticks(axis: Any, names: Sequence[str], most: int = 20, **options: Any) -> None:
    from dopt.plots._ticks import PlainNames

    shown = {k: names[k] for k in range(0, len(names), -(-len(names) // most))}
    axis.set_ticks(list(shown))
    axis.set_major_formatter(PlainNames(shown, PLAIN))
    axis.set_tick_params(labelsize="small", **options)


def whole_steps(ax: Axes, label: str) -> None:
    ax.set_xlabel(label)
    ax.locator_params(axis="x", integer=True)


def channels_over_time(
    ax: Axes, first: int, values: Array, names: Sequence[str], **line: Any
) -> None:
    """A line for each of a few channels, and an image for many."""
    if len(names) <= MOST_LINES:
        side_legend(ax, ax.plot(first + np.arange(len(values)), values, linewidth=1, **line), names)
        return
    extent = (first - 0.5, first + len(values) - 0.5, len(names) - 0.5, -0.5)
    image = ax.imshow(
        values.T, extent=extent, aspect="auto", interpolation="nearest", cmap="viridis"
    )
    name_ticks(ax.yaxis, names, most=10)
    ax.figure.colorbar(image, ax=ax, pad=0.01)


def channel_index(argument: str, channel: object, names: Sequence[str]) -> int:
    if not isinstance(channel, str):
        return checks.count(argument, channel, 0, len(names) - 1)
    if channel not in names:
        raise ValueError(f"{argument} must be an index or one of {list(names)}, got {channel!r}")
    return names.index(channel)


def chosen_units(
    units: Sequence[int | str] | int | str, names: Sequence[str], argument: str = "units"
) -> list[int]:
    given = [units] if np.ndim(units) == 0 else list(np.asarray(units, dtype=object))
    if not given:
        raise ValueError(
            f"{argument} must name at least one {argument.removesuffix('s')}, got none"
        )
    return [channel_index(argument, unit, names) for unit in given]
