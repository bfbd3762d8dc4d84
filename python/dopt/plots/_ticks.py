"""Tick labels that stay text. This module needs matplotlib."""

from typing import Any

from matplotlib.ticker import Formatter


class PlainNames(Formatter):
    """Matplotlib rebuilds ticks at will, with default styles, so they are restyled at each use."""

    def __init__(self, names: dict[int, str], style: dict[str, Any]) -> None:
        self.names, self.style = names, style

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.names.get(round(x), "")

    def format_ticks(self, values: list[float]) -> list[str]:
        axis: Any = self.axis
        for tick in axis.get_major_ticks(len(values)):
            tick.label1.set(**self.style)
            tick.label2.set(**self.style)
        return [self(value) for value in values]
