"""A row's waterfall, the ranking of the terms, and observed against predicted."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayesgam.plots.style import (
    COLOURS,
    GREY,
    PANEL,
    legend,
    name_axes,
    one_panel,
    plain,
    shortened,
    spell,
)
from bayesgam.results.explain.one_row import Step, Waterfall

_MOST_RANKED = 30
_MOST_LEVELS = 40
_LINE = 44  # characters of a label


def plot_waterfall(steps: Waterfall, name: str, prediction: pd.DataFrame, ax: Any) -> Any:
    """`prediction` is the row's table on the scale of the response, which has this `name`."""
    table, count = steps.table, len(steps.table)
    figure, ax = one_panel(ax, (8.0, 1.3 + 0.36 * count))
    means, rows = table["mean"].to_numpy(), np.arange(count)
    ends = np.append(np.cumsum(means[:-1]), means[-1])
    colours = [COLOURS[0] if mean < 0 else COLOURS[1] for mean in means[1:-1]]
    ax.use_sticky_edges = False
    ax.barh(rows[1:-1], means[1:-1], 0.62, left=ends[:-2], color=colours, alpha=0.8)
    ax.vlines(ends[:-1], rows[:-1], rows[1:], color="0.6", linewidth=0.7, zorder=0)
    starts = ends - means
    ax.hlines(rows, starts + table["lower"], starts + table["upper"], color="0.1", linewidth=1)
    ax.plot(ends[[0, -1]], rows[[0, -1]], "o", color="0.1", markersize=5)
    average = "average training row" + ",\nwithout its offset" * steps.has_offset
    labels = [average, *map(_step_label, steps.steps), "this row"]
    ax.set_yticks(rows, labels, fontsize="small")
    ax.set_ylim(count - 0.5, -0.5)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    digits = _decimals(np.abs(means[1:-1]).max(initial=0) or abs(means[0]))
    for row, mean in zip(rows, means, strict=True):
        sign = "+" if 0 < row < count - 1 else ""
        text = f"{mean:{sign},.{digits}f}".replace("-", "−")
        place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
        ax.annotate(text, (1, row), (4, 0), va="center", fontsize="small", **place)
    name_axes(ax, steps.scale, title=_prediction_title(name, prediction))
    return figure


def _decimals(size: float) -> int:
    """How many decimals give a number of this size three digits."""
    return max(0, 2 - int(np.floor(np.log10(size)))) if size > 0 else 0


def _step_label(step: Step) -> str:
    """The row's values in the term's columns, and the term's label where those do not tell it."""
    values = [
        f"{shortened(name, 30)} = {'missing' if value is None else shortened(spell(value), 30)}"
        for name, value in step.values.items()
    ]
    lines = [", ".join(values)] if len(", ".join(values)) <= _LINE else values
    if len(lines) > 2:
        lines = textwrap.wrap(", ".join(values), _LINE, max_lines=2, placeholder=" …")
    if not values or (step.needs_label and len(lines) == 1):
        lines = [*filter(None, lines), shortened(step.label, _LINE)]
    return "\n".join(plain(line, 200) for line in lines)


def _prediction_title(name: str, table: pd.DataFrame) -> str:
    """Of several categories, it names the likeliest."""
    row = table.iloc[0]
    if table.columns.nlevels > 1:
        likeliest = row["mean"].idxmax()
        name, row = f"{name} of {likeliest}", row.xs(likeliest, level=1)
    width = row["upper"] - row["lower"]
    digits = max(_decimals(width) - 1, 0) if np.isfinite(width) else 0
    mean, lower, upper = (f"{row[key]:,.{digits}f}" for key in ("mean", "lower", "upper"))
    return f"{name}: {mean} ({lower} to {upper})"


def figure_size(table: pd.DataFrame) -> tuple[float, float]:
    """The size in inches of a table's figure, which grows with the number of terms or of bins."""
    if "ranked" in table.attrs:
        return 7.0, 1.3 + 0.24 * min(len(table), _MOST_RANKED)
    if "exposure" in table.attrs:
        return 7.0 + 0.1 * min(len(table), _MOST_LEVELS), 5.0
    return PANEL


def draw_ranking(ax: Any, table: pd.DataFrame) -> None:
    """A bar and an interval for each of the first terms."""
    shown = table.iloc[:_MOST_RANKED]
    rows = np.arange(len(shown))
    ax.barh(rows, shown["mean"], 0.65, color=COLOURS[0], alpha=0.55)
    ax.hlines(rows, shown["lower"], shown["upper"], color="0.1", linewidth=1)
    ax.set_yticks(
        rows, [plain(shortened(str(label), _LINE), 200) for label in shown.index], fontsize="small"
    )
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    title = f"The first {len(shown)} of {len(table)} terms" if len(shown) < len(table) else None
    name_axes(ax, table.attrs["label"], title=title)


def draw_observed(ax: Any, table: pd.DataFrame) -> None:
    """Observed and predicted rates by bin, above bars of the exposures on an axis of their own."""
    name, is_ordered = table.index.name, "start" in table
    if not is_ordered and len(table) > _MOST_LEVELS:
        name = f"{name} (the largest {_MOST_LEVELS} of {len(table)} levels)"
        table = table[table["exposure"].rank(method="first", ascending=False) <= _MOST_LEVELS]
    places = np.arange(len(table))
    bars = _exposure_bars(ax, table)
    width = 0.5 if len(table) <= 20 else 0.7
    chance = ax.bar(
        places, table["upper"] - table["lower"], width, table["lower"], color=COLOURS[0], alpha=0.25
    )
    ax.hlines(table["mean"], places - width / 2, places + width / 2, color=COLOURS[0], linewidth=2)
    (predicted,) = ax.plot([], [], color=COLOURS[0], linewidth=2)
    is_far = ~table["observed"].between(table["lower"], table["upper"]).to_numpy()
    size = 5 if len(table) <= 20 else 3.5
    (near,) = ax.plot(places[~is_far], table["observed"][~is_far], "o", color="0.1", ms=size)
    (far,) = ax.plot(places[is_far], table["observed"][is_far], "D", color=COLOURS[1], ms=size)
    entries = [(near, "observed"), *[(far, "observed, outside the range")] * bool(is_far.any())]
    entries += [
        (predicted, "predicted"),
        (chance, f"{100 * table.attrs['prob']:g}% range of chance"),
    ]
    legend(ax, [*entries, (bars, table.attrs["exposure"])], above=True)

    low, high = (f(table[["observed", "lower", "upper"]].to_numpy()) for f in (np.min, np.max))
    span = (high - low) or abs(high) or 1.0
    ax.set_ylim(low - 0.36 * span, high + 0.05 * span)  # which leaves room for the bars
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, low + span)
    ax.set_yticks(ticks[(ticks >= low - 0.05 * span) & (ticks <= high + 0.05 * span)])
    step = -(-len(table) // _MOST_LEVELS)
    labels = [plain(shortened(str(label), 26), 200) for label in table.index[::step]]
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    is_crowded = max(map(len, labels)) * len(labels) > 60
    fontsize = "x-small" if len(labels) > 20 else "small"
    ax.set_xticks(places[::step], labels, fontsize=fontsize, **(slant if is_crowded else {}))
    name_axes(ax, name, table.attrs["label"])


def _exposure_bars(ax: Any, table: pd.DataFrame) -> Any:
    """They take the lowest fifth of the panel, and have their scale on its right."""
    twin, largest = ax.twinx(), table["exposure"].max()
    bars = twin.bar(np.arange(len(table)), table["exposure"], 0.8, color="0.82")
    twin.set_ylim(0, 5 * largest)
    ticks = MaxNLocator(2).tick_values(0, largest)
    twin.set_yticks(ticks[ticks <= 1.2 * largest])
    twin.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    twin.tick_params(axis="y", colors=GREY, labelsize="small")
    twin.spines[["top", "right"]].set_visible(False)
    return bars
