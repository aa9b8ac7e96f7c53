"""The response over the data: against chosen columns, or for each group of a hierarchical fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesgam.assembly.structure import Placed
from bayesgam.errors import ModelError, listing
from bayesgam.plots.response_axis import ResponseAxis, response_axis
from bayesgam.plots.style import COLOURS, GREY, legend, name_axes, palette, plain, positions, spell
from bayesgam.plots.tables import band
from bayesgam.results import scenarios
from bayesgam.results.bands import COLUMNS, Interval
from bayesgam.results.conditions import Conditions, at_conditions, conditions
from bayesgam.results.estimands import GROUPS, Estimand, read_estimand
from bayesgam.results.fitted import Fitted
from bayesgam.results.means import Expected
from bayesgam.results.populations import is_random
from bayesgam.tables.columns import Numeric, row_shape

_MOST_POINTS = 5000
_MOST_PANELS = 60
_MOST_BANDS = 10
_MOST_CURVES = 200


class _Picture:
    """Curves with the columns x, then colour and panel, and the data beside them."""

    def __init__(
        self, expected: Expected, found: Conditions, asked: Estimand, axis: str | None
    ) -> None:
        self.found = found
        self.label = expected.label
        self.x = str(found.grid.columns[0])
        self.data = found.observed.iloc[:0].assign(_y=0.0, _censored=False)
        self.axis = ResponseAxis()
        fitted = expected.fitted
        family, response = fitted.structure.family, fitted.structure.response
        is_of_data = asked.scale == "response" and asked.parameter is None
        is_plain = not (family.categorical or family.outcomes or family.models_hazard)
        if response and is_of_data and is_plain:
            y = fitted.data.y
            data = found.observed.assign(_y=y, _censored=fitted.data.side != 0)
            self.data = data.sample(min(len(data), _MOST_POINTS), random_state=0)
            self.axis = response_axis(y, axis)
            if family.has_trials:
                self.label = f"share of successes, {self.label}"
        elif axis is not None:
            raise ModelError("axis is for a plot of the response over its data. Remove it.")

    def _places(self, values: pd.Series, ax: Any) -> Any:
        if self.found.is_continuous:
            return positions(values, ax.xaxis)
        levels = pd.Index(self.found.grid[self.x].unique())
        labels = [plain(spell(level), 24) for level in levels]
        slant = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 30 else {}
        ax.set_xticks(range(len(levels)), labels, **slant)
        ax.set_xlim(-0.6, len(levels) - 0.4)
        return levels.get_indexer(values)

    def points(self, ax: Any, data: pd.DataFrame, colour: Any, shift: float = 0.0) -> None:
        """A censored value is hollow."""
        x = self._places(data[self.x], ax)
        if not self.found.is_continuous:
            x = x + shift + np.random.default_rng(0).uniform(-0.07, 0.07, len(x))
        alpha = 0.55 if len(self.data) < 1000 else 0.25
        for is_censored, face in ((False, colour), (True, "none")):
            rows = (data["_censored"] == is_censored).to_numpy()
            style = {"color": colour, "markerfacecolor": face, "markeredgewidth": 0.7 * is_censored}
            ax.plot(x[rows], data["_y"][rows], "o", markersize=3, alpha=alpha, zorder=1, **style)

    def curve(self, ax: Any, table: pd.DataFrame, colour: Any, shift: float = 0.0) -> Any:
        if self.found.is_continuous and len(table) > 1:
            return band(ax, table, self.x, colour)
        x = self._places(table[self.x], ax) + shift
        ax.vlines(x, table["lower"], table["upper"], color=colour, linewidth=2.2)
        return ax.plot(x, table["mean"], "o", color=colour, markeredgecolor="white", ms=7)[0]

    def line(self, ax: Any, table: pd.DataFrame, **style: Any) -> Any:
        marker = "" if self.found.is_continuous and len(table) > 1 else "_"
        return ax.plot(self._places(table[self.x], ax), table["mean"], marker=marker, **style)[0]

    def finish(self, figure: Any, axes: Sequence[Any], note: str) -> Any:
        if self.axis.scale != "linear":
            axes[0].set_ylim(*self.axis.limits(self.data["_y"].to_numpy()))
            self.axis.apply(axes[0], "y")
        if axes[1:]:
            figure.supxlabel(plain(self.x), fontsize="medium")
            figure.supylabel(plain(self.axis.name(self.label)), fontsize="medium")
        else:
            name_axes(axes[0], self.x, self.axis.name(self.label))
        if note:
            figure.suptitle(plain(note, 90), fontsize="small", color=GREY)
        return figure


def _grid_of_panels(count: int) -> tuple[Any, list[Any]]:
    """With shared axes."""
    if count > _MOST_PANELS:
        raise ModelError(f"That would be {count:,} panels. Choose some levels with at=.")
    columns = count if count <= 3 else math.ceil(math.sqrt(1.5 * count))
    rows = math.ceil(count / columns)
    width = 6.4 if count == 1 else max(11 / columns, 1.7) if count > 2 else 4.3
    height = 4.2 if count == 1 else min(3.4, 0.85 * width)
    size = (width * columns, height * rows + 0.5 * (count > 1))
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for place, ax in enumerate(grid.flat):
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelbottom=place + columns >= count, labelsize="small")
        if place >= count:
            ax.remove()
    return figure, list(grid.flat[:count])


def _parts(table: pd.DataFrame, names: Sequence[str]) -> dict[tuple[Any, ...], pd.DataFrame]:
    return dict(list(table.groupby(list(names), sort=False))) if names else {(): table}


def _note(expected: Expected, found: Conditions, groups: str | None) -> str:
    """What is held, for a line above the plot."""
    held = []
    for name in [name for name in expected.columns if name not in found.grid]:
        column = found.table[name]
        if not row_shape(column) and len(set(values := list(column.display()))) == 1:
            held.append(f"{name} = {spell(values[0])}")
    return "; ".join([*([f"at {listing(held, 6)}"] if held else []), *filter(None, [groups])])


def plot_conditional(
    fitted: Fitted,
    names: tuple[str, str | None, str | None],
    at: Any,
    asked: Estimand,
    interval: Interval,
    axis: str | None,
) -> Any:
    """`names` are the columns for x, the colours and the panels."""
    x, colour, panel = names
    whole = read_estimand(fitted.whole(), replace(asked, groups="fitted"))[0]
    shown = [scenarios.model_column(whole, name, "A plot") for name in names if name is not None]
    found = conditions(whole, x, shown[1:], at)
    expected, groups = _beside(fitted, asked, [*shown, *(at or ())])
    table = _table(expected, found, interval)
    if expected.categories:
        if colour and panel:
            raise ModelError(
                f"Each {expected.dimension} needs a colour or a panel. Use parameter=."
            )
        colour, panel = (colour, expected.dimension) if colour else (expected.dimension, panel)
    picture = _Picture(expected, found, asked, axis)
    levels = list(_parts(table, [colour] if colour else []))
    colours = dict(zip(levels, palette(len(levels)), strict=True))
    by_panel = _parts(table, [panel] if panel else [])
    figure, axes = _grid_of_panels(len(by_panel))
    handles = {}
    for ax, (key, part) in zip(axes, by_panel.items(), strict=True):
        data = _matching(picture.data, [panel] if panel else [], key)
        for level, curve in _parts(part, [colour] if colour else []).items():
            shift = 0.7 * (levels.index(level) - (len(levels) - 1) / 2) / len(levels)
            rows = _matching(data, [colour] if colour else [], level)
            picture.points(ax, rows, colours[level] if colour else GREY, shift)
            if len(levels) > _MOST_BANDS:
                picture.line(ax, curve, color=colours[level], linewidth=0.9)
            else:
                handles[level] = picture.curve(ax, curve, colours[level], shift)
        if panel:
            name_axes(ax, title=f"{panel} = {spell(key[0])}")
    if colour and handles:
        legend(figure, [(handles[level], spell(level[0])) for level in levels], colour)
    return picture.finish(figure, axes, _note(expected, found, groups))


def _matching(data: pd.DataFrame, names: Sequence[str], key: tuple[Any, ...]) -> pd.DataFrame:
    for name, value in zip(names, key, strict=True):
        data = data[data[name] == value] if name in data else data
    return data


def _beside(fitted: Fitted, asked: Estimand, known: Sequence[str]) -> tuple[Expected, str | None]:
    """The quantity with the effects of the groups that some columns name, and the rest's name."""
    if asked.groups == "fitted":
        raise ModelError('A curve has no rows, so groups must be "typical" or "population".')
    structure = fitted.structure
    random = list(filter(is_random, structure.placed))
    kept = [p for p in random if set(structure.inputs_of(p.group_variables)) <= set(known)]
    expected, groups = read_estimand(fitted, asked, kept, is_default=asked.groups == "typical")
    return expected, groups and GROUPS[groups]


def plot_groups(
    fitted: Fitted,
    x: str | None,
    group: str | Sequence[str] | None,
    together: bool | None,
    at: Any,
    asked: Estimand,
    interval: Interval,
    axis: str | None,
) -> Any:
    whole = read_estimand(fitted.whole(), replace(asked, groups="fitted"))[0]
    if whole.categories:
        raise ModelError(f"Choose one {whole.dimension} with parameter=.")
    factors = _group_columns(whole, group)
    own_terms = [p for p in whole.terms if _belongs_to(fitted, p, factors)]
    x = _along(whole, own_terms, factors) if x is None else x
    found = conditions(whole, scenarios.model_column(whole, x, "A plot"), factors, at)
    each = _beside(fitted, asked, factors)[0]
    curves = _parts(_table(each, found, interval), factors)
    overall, name = read_estimand(fitted, asked, is_default=asked.groups == "typical")
    overall = replace(overall, terms=[p for p in overall.terms if p not in own_terms])
    name = GROUPS[name] if name else "shared terms"
    picture, title = _Picture(each, found, asked, axis), ":".join(factors)

    if together or (together is None and len(curves) > _MOST_PANELS):
        figure, (ax,) = _grid_of_panels(1)
        picture.points(ax, picture.data, "0.6")
        for curve in list(curves.values())[:: -(-len(curves) // _MOST_CURVES)]:
            line = picture.line(ax, curve, color=COLOURS[0], alpha=0.5, linewidth=0.8)
        found = conditions(whole, x, [], at)
        handle = picture.curve(ax, _table(overall, found, interval), COLOURS[1])
        count = f" ({_MOST_CURVES} at most)" * (len(curves) > _MOST_CURVES)
        legend(ax, [(line, f"each {title}{count}"), (handle, name)])
        return picture.finish(figure, [ax], _note(overall, found, None))

    figure, axes = _grid_of_panels(len(curves))
    shared = _parts(_table(overall, found, interval), factors)
    for ax, (key, curve) in zip(axes, curves.items(), strict=True):
        picture.points(ax, _matching(picture.data, factors, key), GREY)
        handle = picture.curve(ax, curve, COLOURS[0])
        line = picture.line(ax, shared[key], color=COLOURS[1], linestyle="--", linewidth=1.3)
        ax.set_title(plain(":".join(map(spell, key)), 24), fontsize="small")
    legend(figure, [(handle, title), (line, name)])
    return picture.finish(figure, axes, _note(each, found, None))


def _table(expected: Expected, found: Conditions, interval: Interval) -> pd.DataFrame:
    if taken := [name for name in found.grid if name in (*COLUMNS, "_y", "_censored")]:
        raise ModelError(f"A column named '{taken[0]}' cannot be drawn here. Rename it.")
    return at_conditions(expected, found).table(interval)


def _group_columns(expected: Expected, group: str | Sequence[str] | None) -> list[str]:
    """Those that are named, or else those of the random term that has the most coefficients."""
    if group is not None:
        names = group if isinstance(group, list | tuple) else [group]
        return [scenarios.model_column(expected, name, "group") for name in names]
    if not (random := [placed for placed in expected.terms if placed.group_variables]):
        raise ModelError("The model has no random effect. Name a factor as group=.")
    largest = max(random, key=lambda placed: placed.term.size)
    return expected.fitted.structure.inputs_of(largest.group_variables)


def _belongs_to(fitted: Fitted, placed: Placed, factors: Sequence[str]) -> bool:
    """Whether a term is the groups' own: their effects, or a smooth for one of them."""
    by = getattr(placed.term, "by", None)
    names = [*placed.group_variables, *([by.variable] if by and by.level is not None else [])]
    return bool(names) and set(fitted.structure.inputs_of(names)) <= set(factors)


def _along(expected: Expected, own_terms: Sequence[Placed], factors: Sequence[str]) -> str:
    """The one numeric column of the groups' own terms, or else of the smooths, or of the model."""
    structure, table = expected.fitted.structure, expected.fitted.table
    smooths = [placed for placed in expected.terms if not placed.is_parametric]
    for terms in (own_terms, smooths, expected.terms):
        columns = structure.inputs_of(name for placed in terms for name in placed.term.variables)
        numeric = [n for n in columns if n not in factors and isinstance(table[n], Numeric)]
        numeric = [name for name in numeric if not scenarios.is_discrete(expected, name)]
        if len(numeric) == 1:
            return numeric[0]
        if numeric:
            break
    others = [name for name in expected.columns if name not in factors]
    raise ModelError(f"Name the column to draw along, as x=. Choose from: {listing(others)}.")
