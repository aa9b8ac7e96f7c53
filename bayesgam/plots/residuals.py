"""Residuals against something, with their trend."""

from typing import Any

from bayesgam.plots.style import COLOURS, GREY
from bayesgam.results.local_polynomial import trend
from bayesgam.state import Array


def draw_residuals(ax: Any, x: Array, values: Array, level: float | None = 0.0) -> None:
    ax.plot(x, values, ".", color=COLOURS[0], markersize=4, alpha=0.5)
    if level is not None:
        ax.axhline(level, color=GREY, linewidth=0.8)
    if line := trend(x, values):
        ax.plot(*line, color=COLOURS[1], linewidth=1.6)
