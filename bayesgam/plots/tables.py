"""Draw a tidy table as a band, several curves, a surface, or points with intervals."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from bayesgam.errors import ModelError, listing
from bayesgam.plots.explanations import draw_observed, draw_ranking, figure_size
from bayesgam.plots.style import (
    COLOURS,
    GREY,
    is_continuous,
    legend,
    name_axes,
    one_panel,
    palette,
    panels,
    plain,
    positions,
    ratio_axis,
    shortened,
    spell,
)
from bayesgam.plots.survival import by_cause, draw_curves

_MOST_SLICES = 12
MOST_BANDS = 10


def plot_table(table: pd.DataFrame, ax: Any = None) -> Any:
    if not isinstance(table, pd.DataFrame) or "label" not in table.attrs:
        raise ModelError(
            "plot takes a table from a fit, such as fit.derivative('s(x)'). For a fit, call "
            "fit.plot()."
        )
    if "direction" not in table and not len(table):
        raise ModelError("The table has no rows to draw.")
    needed = list(table.attrs.get("covariates", []))
    needed += ["mean", "lower", "upper"] if "prob" in table.attrs else []
    needed += ["observed", "exposure"] if "exposure" in table.attrs else []
    if absent := [name for name in needed if name not in table]:
        raise ModelError(f"The table has lost the column {listing(absent)}, which its plot needs.")
    parts = split(_with_index_as_columns(table))
    if ax is not None and len(parts) > 1:
        raise ModelError(f"This table needs {len(parts)} panels. Leave out ax, or select rows.")
    if len(parts) > 1:
        figure, axes = panels(len(parts))
    else:
        figure, *axes = one_panel(ax, figure_size(table))
    for panel, part in zip(axes, parts, strict=True):
        draw(panel, part)
    return figure


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """An average's table as one on a grid, whose longest numeric level is the only curve's axis."""
    if not table.attrs.get("indexed") or table.index.names == [None]:
        return _with_scope(table)
    names = [f"{name}_" if name in table else name for name in table.index.names]
    result = table.rename_axis(index=names).reset_index()
    result.attrs = table.attrs | {"covariates": names}
    continuous = sorted(axes_of(result)[0], key=lambda name: result[name].nunique())
    result.attrs["discrete"] = continuous[:-1]
    return _with_scope(result.sort_values(continuous[-1:], kind="stable"))


def _with_scope(table: pd.DataFrame) -> pd.DataFrame:
    if not (table.attrs.get("indexed") and "scope" in table.attrs):
        return table
    result = table.copy()
    result.attrs["label"] += f" ({table.attrs['scope']})"
    return result


def axes_of(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The continuous covariates, and the others."""
    names = table.attrs.get("covariates", [])
    discrete = names if table.attrs.get("points") else table.attrs.get("discrete", [])
    continuous = [
        n for n in names if is_continuous(table[n]) and table[n].nunique() > 2 and n not in discrete
    ]
    return continuous, [name for name in names if name not in continuous]


def split(table: pd.DataFrame) -> list[pd.DataFrame]:
    """One table per panel: a surface per slice, and a sorted plot per effect."""
    if "observed" in table.attrs and "cause" in table:
        return by_cause(table)
    continuous, others = axes_of(table)
    across = (
        ["effect"]
        if table.attrs.get("sorted")
        else continuous[2:] + others
        if continuous[1:]
        else []
    )
    if not across:
        return [table]
    parts, groups = [], list(table.groupby(across, sort=False))
    for key, part in groups[:: -(-len(groups) // _MOST_SLICES)]:
        where = ", ".join(
            f"{n} = {v:.3g}" if isinstance(v, float) else f"{n} = {v}"
            for n, v in zip(across, key, strict=True)
        )
        part.attrs = {
            **table.attrs,
            "label": table.attrs["label"]
            + (f": {key[0]}" if table.attrs.get("sorted") else f" at {where}") * (len(groups) > 1),
            "covariates": [name for name in table.attrs["covariates"] if name not in across],
            "range": (table["mean"].min(), table["mean"].max()),
        }
        parts.append(part)
    return parts


def draw(ax: Any, table: pd.DataFrame) -> None:
    if "observed" in table.attrs:
        return draw_curves(ax, table)
    continuous, others = axes_of(table)
    if "exposure" in table.attrs:
        draw_observed(ax, table)
    elif "ranked" in table.attrs:
        draw_ranking(ax, table)
    elif "direction" in table:
        _stretches(ax, table)
    elif "level" in table.attrs:
        _profile(ax, table)
    elif "increasing" in table:
        _bars(ax, table, others)
    elif gaps := [name for name in ("elpd_diff", "aic_diff", "loss_diff") if name in table]:
        gap, se = table[gaps[0]], table.get("diff_se", 0)
        points(ax, pd.DataFrame({"mean": gap, "lower": gap - 2 * se, "upper": gap + 2 * se}), [])
        name_axes(ax, table.attrs["label"])
    elif len(continuous) == 2:
        surface(ax, table, *continuous)
    elif continuous:
        if scatter := table.attrs.get("scatter"):
            ax.plot(*scatter, ".", color=GREY, markersize=4, alpha=0.5)
        curves(ax, table, continuous[0], others)
        if "ratio" in table.attrs:
            ratio_axis(ax, "y")
    else:
        points(ax, table.sort_values("mean") if table.attrs.get("sorted") else table, others)
        if "ratio" in table.attrs:
            ratio_axis(ax, "x")


def band(ax: Any, table: pd.DataFrame, along: str, colour: str, outline: bool = False) -> Any:
    """A curve and its band, which is dashed rather than filled if it lies over another."""
    x = positions(table[along], ax.xaxis)
    width = 0.6 if len(x) > 400 else 1.2 if outline else 1.8  # a long series would hide its band
    (line,) = ax.plot(x, table["mean"], color=colour, linewidth=width)
    if outline:
        return ax.plot(x, table[["lower", "upper"]], color=colour, linewidth=1, linestyle="--")[0]
    return ax.fill_between(
        x, table["lower"], table["upper"], color=colour, alpha=0.22, linewidth=0
    ), line


def curves(ax: Any, table: pd.DataFrame, along: str, groups: list[str]) -> None:
    parts = list(table.groupby(groups, sort=False)) if groups else [((), table)]
    if len(parts) > MOST_BANDS:
        for _, part in parts:
            ax.plot(
                positions(part[along], ax.xaxis),
                part["mean"],
                color=COLOURS[0],
                alpha=0.45,
                linewidth=0.8,
            )
    else:
        entries = [
            (band(ax, part, along, colour), ", ".join(map(spell, key)))
            for (key, part), colour in zip(parts, palette(len(parts)), strict=True)
        ]
        if groups:
            legend(ax, entries, ", ".join(groups), beside=len(entries) > len(COLOURS))
    if table.attrs.get("signed") or table.attrs.get("null") is not None:
        ax.axhline(table.attrs.get("null") or 0, color=GREY, linewidth=0.8)
    if table.attrs.get("signed") and not groups:
        clear = table["mean"].where((table["lower"] > 0) | (table["upper"] < 0))
        if clear.notna().any():
            legend(
                ax,
                [
                    (
                        ax.plot(positions(table[along]), clear, color=COLOURS[1], linewidth=3)[0],
                        "band excludes 0",
                    )
                ],
            )
    name_axes(ax, along, table.attrs["label"])


def colour_scale(table: pd.DataFrame) -> dict[str, Any]:
    """Diverging about no effect, where there is some on both sides of that."""
    low, high = table.attrs.get("range", (table["mean"].min(), table["mean"].max()))
    null = table.attrs.get("null") or 0
    if 0 < low < null < high and "ratio" in table.attrs:
        reach = max(high, 1 / low)
        return {"cmap": "RdBu_r", "norm": LogNorm(1 / reach, reach)}
    if low < null < high:
        return {"cmap": "RdBu_r", "norm": CenteredNorm(null, max(null - low, high - null))}
    return {"cmap": "viridis", "norm": Normalize(low, high)}


def contours(ax: Any, x: Any, y: Any, table: pd.DataFrame, mean: Any, sd: Any) -> None:
    """The mean in colour, with dashed lines of equal standard deviation."""
    low, high = table.attrs.get("range", (table["mean"].min(), table["mean"].max()))
    if np.isfinite(mean).any() and high > low:
        filled = ax.contourf(
            x, y, mean, MaxNLocator(16).tick_values(low, high), **colour_scale(table)
        )
        digits = "{x:g}" if "ratio" in table.attrs else None
        ax.figure.colorbar(filled, ax=ax, shrink=0.9, ticks=MaxNLocator(6), format=digits)
        lines = ax.contour(x, y, sd, 3, colors="0.15", linewidths=0.6, linestyles="dashed")
        ax.clabel(lines, fmt=lambda value: f"sd {value:.3g}", fontsize="x-small")


def surface(ax: Any, table: pd.DataFrame, first: str, second: str) -> None:
    x, y = positions(table[first], ax.xaxis), positions(table[second], ax.yaxis)
    mean, sd = (
        table.assign(_x=x, _y=y).pivot(index="_y", columns="_x", values=name)
        for name in ("mean", "sd")
    )
    contours(ax, mean.columns, mean.index, table, mean.to_numpy(), sd.to_numpy())
    name_axes(ax, first, second, table.attrs["label"])


def _row_names(table: pd.DataFrame, names: list[str]) -> list[str]:
    return (
        [", ".join(map(spell, row)) for row in table[names].to_numpy(object)]
        if names
        else list(map(str, table.index))
    )


def _name_rows(ax: Any, labels: list[str], title: str) -> None:
    shown = len(labels) <= 30
    if len(labels) > 12:  # which leaves no room for a second line
        labels = [shortened(text, 30) for text in labels]
    ax.set_yticks(
        range(len(labels) * shown),
        [plain(text, 30) for text in labels[: len(labels) * shown]],
        fontsize="x-small" if len(labels) > 12 else None,
    )
    ax.set_ylim(len(labels) - 0.4, -0.6)
    name_axes(ax, y=title if shown else f"{title} ({len(labels)})")


def points(ax: Any, table: pd.DataFrame, names: list[str], overlay: bool = False) -> Any:
    """A point and an interval for each row."""
    mean, lower, upper = (positions(table[name], ax.xaxis) for name in ("mean", "lower", "upper"))
    rows, colour, many = np.arange(len(table)) + 0.2 * overlay, COLOURS[overlay], len(table) > 40
    ax.hlines(
        rows, lower, upper, color=colour, linewidth=0.6 if many else 1.5, alpha=0.6 if many else 1
    )
    (marks,) = ax.plot(
        mean, rows, "s" if overlay else "o", color=colour, markersize=2 if many else 4.5
    )
    if not overlay:
        timed = isinstance(table["mean"].iloc[0], dt.date | dt.time | dt.timedelta)
        if (null := table.attrs.get("null")) is not None:
            ax.axvline(null, color=GREY, linewidth=0.8, zorder=0)
        elif not timed and np.nanmin([*lower, *mean]) <= 0 <= np.nanmax([*upper, *mean]):
            ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
        _name_rows(
            ax,
            _row_names(table, names) if names or not table.attrs.get("points") else [""],
            ", ".join(names),
        )
        name_axes(ax, table.attrs.get("label"))
    return marks


def _profile(ax: Any, table: pd.DataFrame) -> None:
    (name,) = table.attrs["covariates"]
    ax.plot(table[name], table["log_likelihood"], color=COLOURS[0], linewidth=1.8)
    ax.axhline(table.attrs["level"], color=GREY, linestyle="--", linewidth=0.8)
    for end in filter(np.isfinite, table.attrs["interval"]):
        ax.axvline(end, color=GREY, linestyle="--", linewidth=0.8)
    name_axes(ax, name, table.attrs["label"], f"{100 * table.attrs['share']:g}% interval")


def _bars(ax: Any, table: pd.DataFrame, names: list[str]) -> None:
    rows = np.arange(len(table))
    bars = [
        (ax.barh(rows + shift, table[name], 0.3, color=colour), name)
        for name, shift, colour in zip(
            ("increasing", "decreasing"), (-0.16, 0.16), COLOURS, strict=False
        )
    ]
    _name_rows(ax, _row_names(table, names) if names else [""], ", ".join(names))
    legend(ax, bars)
    ax.set_xlim(0, 1)
    name_axes(ax, table.attrs["label"])


def _stretches(ax: Any, table: pd.DataFrame) -> None:
    names = [name for name in table if name not in ("start", "end")]
    rows, labels = pd.factorize(pd.Series(_row_names(table, names)))
    if len(table):
        colours = [COLOURS[direction in ("falling", "concave")] for direction in table["direction"]]
        ax.hlines(
            rows,
            positions(table["start"], ax.xaxis),
            positions(table["end"]),
            colors=colours,
            linewidth=8,
            capstyle="projecting",
        )
        _name_rows(ax, list(labels), "")
    name_axes(ax, table.attrs["along"], title=f"Where {table.attrs['label']} is credibly not 0")
