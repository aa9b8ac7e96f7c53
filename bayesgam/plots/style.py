"""Colours, labels and panel layout."""

import datetime as dt
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bayesgam.errors import ModelError

# Okabe and Ito's palette, which is safe for the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "0.35"
PANEL = (6.4, 4.2)  # the size in inches of a figure with one panel
_MORE_COLOURS = ("#000000", "#882255", "#999933", "#888888")


def palette(count: int) -> list[Any]:
    """Colours that can be told apart, or else, for very many, a ramp."""
    if count <= len(COLOURS + _MORE_COLOURS):
        return list(COLOURS + _MORE_COLOURS)[:count]
    return list(plt.get_cmap("viridis")(np.linspace(0, 0.9, count)))


def spell(value: object) -> str:
    """A value, for a legend or a title."""
    if isinstance(value, float | np.floating):
        return f"{value:.4g}" if abs(float(value)) < 1e4 else f"{value:.0f}"
    return str(value).removesuffix(" 00:00:00")


def plain(text: object, width: int = 45) -> str:
    """Users' text as matplotlib will show it literally, and not as mathematics."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def shortened(text: str, width: int) -> str:
    """Text without its middle, if it is too long. Both ends tend to tell levels apart."""
    return text if len(text) <= width else f"{text[: width // 2]}…{text[-(width // 2 - 1) :]}"


@dataclass(frozen=True)
class Sheet:
    """Many small plots, which `draw` lays out in a part of the figure that is their own."""

    size: tuple[float, float]  # in inches
    draw: Callable[[Any], None]


def panels(count: int, columns: int | None = None) -> tuple[Any, list[Any]]:
    rows, columns = _arrangement(count, columns)
    size = PANEL if count == 1 else (4.3 * columns, 3.4 * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return figure, _add_axes(figure, count, columns)


def one_panel(ax: Any, size: tuple[float, float]) -> tuple[Any, Any]:
    """The user's axes and their figure, or else a new figure of this size in inches."""
    if ax is None:
        figure = plt.figure(figsize=size, layout="constrained")
        return figure, _add_axes(figure, 1, 1)[0]
    if not isinstance(ax, Axes):
        raise ModelError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax.figure, ax


def panels_and_sheets(count: int, sheets: Sequence[Sheet]) -> tuple[Any, list[Any]]:
    """Empty panels, and below them the sheets, drawn."""
    if not sheets:
        return panels(count)
    rows, columns = _arrangement(count, None) if count else (0, 0)
    width = max(4.3 * columns, 6.4, *(sheet.size[0] for sheet in sheets))
    heights = [3.4 * rows] * bool(count) + [sheet.size[1] for sheet in sheets]
    figure = plt.figure(figsize=(width, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    axes = _add_axes(parts[0], count, columns) if count else []
    for part, sheet in zip(parts[-len(sheets) :], sheets, strict=True):
        sheet.draw(part)
    return figure, axes


def _arrangement(count: int, columns: int | None) -> tuple[int, int]:
    """Rows and columns."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 12 else 4)
    return math.ceil(count / columns), columns


def _add_axes(figure: Any, count: int, columns: int) -> list[Any]:
    grid = figure.subplots(*_arrangement(count, columns), squeeze=False)
    for ax in grid.flat[count:]:
        ax.remove()
    for ax in grid.flat[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return list(grid.flat[:count])


def name_axes(ax: Any, x: object = None, y: object = None, title: object = None) -> None:
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y)):
        if text is not None:
            setter(plain(text))
    if title is not None:
        ax.set_title(plain(title), fontsize="medium")


def legend(
    ax: Any,
    entries: list[tuple[Any, Any]],
    title: object = None,
    beside: bool = False,
    above: bool = False,
) -> None:
    """Add a legend in a panel, `beside` or `above` it, or beside all the panels of a figure."""
    labels = [
        "\u200b" * str(text).startswith("_") + plain(text) for _, text in entries
    ]  # or it is hidden
    ax.legend(
        [handle for handle, _ in entries],
        labels,
        title=title and plain(title),
        frameon=False,
        fontsize="small",
        **({"loc": "outside right center"} if isinstance(ax, Figure) else {}),
        **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}),
        **({"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3} if above else {}),
    )


def ratio_axis(ax: Any, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, so that 2 and ½ lie equally far from 1."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def is_continuous(column: pd.Series) -> bool:
    return column.dtype.kind in "fiMm" or (len(column) > 0 and isinstance(column.iloc[0], dt.time))


def positions(values: Any, axis: Any = None) -> Any:
    """Values as numbers to plot, with the axis's ticks set to show them as they were given."""
    column = pd.Series(values)
    if column.dtype.kind == "M":
        if axis is not None:
            locator = mdates.AutoDateLocator(column.dt.tz, minticks=3, maxticks=7)
            axis.set_major_locator(locator)
            axis.set_major_formatter(mdates.ConciseDateFormatter(locator, column.dt.tz))
        return mdates.date2num((column.dt.tz_convert(None) if column.dt.tz else column).to_numpy())
    if column.dtype.kind == "m":
        numbers, spell = (column / pd.Timedelta(days=1)).to_numpy(), _duration
    elif column.dtype.kind == "O":
        numbers, spell = np.array([t.hour + t.minute / 60 + t.second / 3600 for t in column]), _time
    else:
        return column.to_numpy(float)
    if axis is not None:
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: spell(value, np.abs(numbers).max()))
        )
    return numbers


def _duration(days: float, longest: float, /) -> str:
    per_day, unit = next(
        ((n, u) for n, u in ((1, "d"), (24, "h"), (1440, "min")) if longest * n >= 3), (86400, "s")
    )
    return f"{days * per_day:.4g} {unit}"


def _time(hours: float, _: float, /) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(hours * 60), 60))
