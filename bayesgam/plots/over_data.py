"""What the plots of a response over its data have in common."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, listing
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.response_axis import ResponseAxis, response_axis
from bayesgam.plots.style import GREY, name_axes, plain, positions, spell
from bayesgam.plots.tables import band
from bayesgam.results.effects.conditions import MOST_COMBINATIONS, Conditions, at_conditions
from bayesgam.results.evaluation.bands import COLUMNS, Interval
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.populations import is_random
from bayesgam.results.evaluation.request import GROUPS, Estimand
from bayesgam.results.kinds import answerer_of
from bayesgam.tables.columns import row_shape

_MOST_POINTS = 5000
MOST_PANELS = 60


class Picture:
    """Curves with the columns x, then colour and panel, and the data beside them."""

    def __init__(
        self, evaluator: Evaluator, found: Conditions, asked: Estimand, axis: str | None
    ) -> None:
        self.found = found
        self.label = evaluator.target.label
        self.x = str(found.grid.columns[0])
        self.data = found.observed.iloc[:0].assign(_y=0.0, _censored=False)
        self.axis = ResponseAxis()
        fitted = evaluator.fitted
        family, response = fitted.structure.family, fitted.structure.response
        is_of_data = asked.scale == "response" and asked.parameter is None
        is_plain = evaluator.target.is_of_response and not evaluator.target.value_labels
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


def grid_of_panels(count: int) -> tuple[Any, list[Any]]:
    """A figure with `count` panels that share their axes."""
    if count > MOST_PANELS:
        raise ModelError(f"That is over {MOST_PANELS} panels. Choose some levels with at=.")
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


def parts_of(table: pd.DataFrame, names: Sequence[str]) -> dict[tuple[Any, ...], pd.DataFrame]:
    return dict(list(table.groupby(list(names), sort=False))) if names else {(): table}


def typical_note(evaluator: Evaluator, found: Conditions, groups: str | None) -> str:
    """A line above the plot, with the values at which the other columns are fixed."""
    fixed = []
    for name in [name for name in evaluator.columns if name not in found.grid]:
        column = found.table[name]
        if not row_shape(column) and len(set(values := list(column.display()))) == 1:
            fixed.append(f"{name} = {spell(values[0])}")
    parts = [
        f"at {listing(fixed, 6)}" if fixed else "",
        evaluator.target.caveat,
        groups,
        part_shown(found),
    ]
    return "; ".join(filter(None, parts))


def part_shown(found: Conditions) -> str:
    """Empty, where all levels are shown."""
    is_cut = found.combinations > MOST_COMBINATIONS
    return f"{MOST_COMBINATIONS} of {found.combinations:,} levels" * is_cut


def matching(data: pd.DataFrame, names: Sequence[str], key: tuple[Any, ...]) -> pd.DataFrame:
    for name, value in zip(names, key, strict=True):
        data = data[data[name] == value] if name in data else data
    return data


def with_groups_of(
    fitted: Fitted, asked: Estimand, known: Sequence[str]
) -> tuple[Evaluator, str | None]:
    """The quantity with the effects of the groups that some columns name, and the rest's name."""
    if asked.groups == "fitted":
        raise ModelError('A curve has no rows, so groups must be "typical" or "population".')
    structure = fitted.structure
    random = list(filter(is_random, structure.placed))
    kept = [p for p in random if set(structure.inputs_of(p.group_variables)) <= set(known)]
    evaluator = answerer_of(fitted).evaluator(asked, kept, is_default=asked.groups == "typical")
    groups = evaluator.groups
    return evaluator, groups and GROUPS[groups]


def curve_table(evaluator: Evaluator, found: Conditions, interval: Interval) -> pd.DataFrame:
    if taken := [name for name in found.grid if name in (*COLUMNS, "_y", "_censored")]:
        raise ModelError(f"A column named '{taken[0]}' cannot be drawn here. Rename it.")
    return at_conditions(evaluator, found).table(interval)
