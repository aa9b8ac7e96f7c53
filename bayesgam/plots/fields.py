"""Maps of the mean and the sd of a latent field, with one of each for every time."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from bayesgam.plots.maps import region_shapes
from bayesgam.plots.style import Sheet, name_axes, plain
from bayesgam.plots.tables import colour_scale
from bayesgam.predictors.placed import Placed
from bayesgam.tables.columns import level_name
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term
from bayesgam.terms.margins import Margin

_MOST_MAPS = 100  # of one term; of more times, evenly spaced ones are shown
_MOST_LEVELS = 12  # that get panels of their own
_PIXELS = 60_000  # of all the maps of one term
_SHEET_WIDTH = 11.0  # inches
_LARGEST_MAP = 3.2


def drawn_together(terms: Sequence[Placed]) -> list[list[Placed]]:
    """The terms in lists that are drawn as one: many levels of a latent term, or else one term."""
    counts = Counter(map(without_level, terms))
    groups: dict[str | int, list[Placed]] = {}
    for place, placed in enumerate(terms):
        stem = without_level(placed)
        is_joined = stem != placed.label and counts[stem] > _MOST_LEVELS
        groups.setdefault(stem if is_joined else place, []).append(placed)
    return list(groups.values())


def without_level(placed: Placed) -> str:
    """The label that the levels of a series or field share, or else the term's whole label."""
    term = placed.term
    if term.role is not Role.LATENT or term.margins[1:] or not term.by:
        return placed.label
    return placed.label.replace(term.by.suffix, f":{term.by.variable}", 1)


def resolution(term: Term, training: Table, levels: int) -> int:
    """The pixels along each side of a map, which are fewer where the maps are many."""
    times = [m.points(training) for m in term.margins if m.domain.kind != "mesh"]
    count = levels * math.prod(len(np.unique(points)) for points in times)
    return int(np.clip(math.sqrt(_PIXELS / count), 16, 140))


def mapped_margin(term: Term) -> Margin | None:
    """The margin of a latent term that can be drawn as a map."""
    for margin in term.margins:
        if margin.domain.kind == "mesh" or margin.domain.outlines:
            return margin
    return None


class FieldMaps:
    """Draws a table of a term's effect on its grid. `observed` has the rows to mark, if any."""

    def __init__(self, margin: Margin, table: pd.DataFrame, observed: pd.DataFrame | None) -> None:
        self.domain = margin.domain
        self.regions = margin.levels
        self.table = table
        self.observed = observed
        self.label = table.attrs["label"]
        covariates = table.attrs["covariates"]
        self.names = [name if name in covariates else f"{name}_" for name in margin.variables]
        self.across = [name for name in covariates if name not in self.names]
        self.scales = {
            "mean": colour_scale(table),
            "sd": {"cmap": "viridis", "norm": Normalize(table["sd"].min(), table["sd"].max())},
        }
        for scale in self.scales.values():  # in steps, which can be read off the colour bar
            scale["cmap"] = colormaps[scale["cmap"]].resampled(17)

    def panels(self) -> list[Callable[[Any], None] | Sheet]:
        if not self.across:
            return [functools.partial(self._panel, column) for column in self.scales]
        slices = list(self.table.groupby(self.across, sort=False, observed=True))
        shown = slices[:: math.ceil(len(slices) / _MOST_MAPS)]
        title = f"{self.label}, by {' and '.join(self.across)}"
        if len(shown) < len(slices):
            title += f" ({len(shown)} of {len(slices)})"
        shape = self._shape()
        columns = min(len(shown), max(4, round(math.sqrt(1.4 * shape * len(shown)))))
        rows = math.ceil(len(shown) / columns)
        width = min(_SHEET_WIDTH / columns, _LARGEST_MAP / max(shape, 1))
        size = (columns * width + 1.2, rows * (width * shape + 0.25) + 0.5)
        titles = {"mean": title, "sd": f"sd of {title}"}
        return [
            Sheet(size, functools.partial(self._sheet, column, shown, columns, titles[column]))
            for column in self.scales
        ]

    def _shape(self) -> float:
        """A map's height over its width, within reason."""
        if self.domain.outlines:
            points = np.vstack(self.domain.outlines)
        else:
            points = self.table[self.names].to_numpy()
        width, height = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
        return float(np.clip(height / width, 0.3, 2.5))

    def _panel(self, column: str, ax: Any) -> None:
        colours = self._draw(ax, self.table, column, self.observed)
        ax.figure.colorbar(colours, ax=ax, shrink=0.9)
        name_axes(ax, title=self.label if column == "mean" else f"sd of {self.label}")
        if self.domain.kind == "mesh":
            name_axes(ax, *self.names)
            ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        else:
            ax.set_axis_off()

    def _sheet(
        self, column: str, slices: list[tuple[Any, Any]], columns: int, title: str, figure: Any
    ) -> None:
        """Draw one column of the table as a grid of maps with one colour bar."""
        grid = figure.add_gridspec(math.ceil(len(slices) / columns), columns, wspace=0.02)
        axes = [figure.add_subplot(grid[place]) for place in range(len(slices))]
        names = _slice_names([key for key, _ in slices])
        for ax, name, (key, part) in zip(axes, names, slices, strict=True):
            colours = self._draw(ax, part, column, self._observed_at(key))
            ax.set_axis_off()
            ax.set_title(plain(name), fontsize="small" if columns < 9 else "x-small", pad=2, y=1)
        figure.colorbar(colours, ax=axes, shrink=0.8, fraction=0.04, pad=0.02, aspect=25)
        figure.suptitle(plain(title, 90), fontsize="medium")

    def _observed_at(self, key: tuple[Any, ...]) -> pd.DataFrame | None:
        """The observed rows that belong to one map of a sheet."""
        rows = self.observed
        for name, value in zip(self.across, key, strict=True):
            if rows is not None and name in rows:
                rows = rows[rows[name] == value]
        return rows

    def _draw(self, ax: Any, table: pd.DataFrame, column: str, rows: pd.DataFrame | None) -> Any:
        """Draw one map, and return what its colour bar needs."""
        if self.domain.outlines:
            # On the response's scale, the table has only the regions with data.
            named = table[column].set_axis([level_name(name) for name in table[self.names[0]]])
            values = named.reindex(self.regions).to_numpy()
            return region_shapes(ax, values, self.domain.outlines, self.scales[column])
        east, north = self.names
        image = table.pivot(index=north, columns=east, values=column)
        colours = ax.pcolormesh(
            image.columns, image.index, image.to_numpy(), rasterized=True, **self.scales[column]
        )
        for loop in self.domain.loops:
            ax.plot(*loop.T, color="black", linewidth=0.6 if self.across else 1.2, clip_on=False)
        if rows is not None:
            places = rows[self.names].drop_duplicates().to_numpy()
            size = 1.5 if len(places) > (300 if self.across else 1000) else 2.5
            ax.plot(*places.T, ".", color="0.1", markersize=size, markeredgewidth=0, alpha=0.6)
        ax.set_aspect("equal")
        return colours


def _slice_names(keys: list[tuple[Any, ...]]) -> list[str]:
    """A title for each map. Dates have a time of day only if one of them needs it."""
    columns = [pd.Series(values) for values in zip(*keys, strict=True)]
    spelt = [c.map("{:.8g}".format) if c.dtype.kind == "f" else c.astype(str) for c in columns]
    return [", ".join(parts) for parts in zip(*spelt, strict=True)]
