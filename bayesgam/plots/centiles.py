"""A growth chart: centile curves over the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose, listing
from bayesgam.families.observed import SEEN
from bayesgam.fitted.fitted import Fitted
from bayesgam.plots.style import COLOURS, GREY, name_axes, panels, positions
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.grids import shown_columns, typical
from bayesgam.results.evaluation.request import Request
from bayesgam.results.predict import centiles
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric, as_factor

_POINTS = 100
_MOST_PANELS = 12
_MOST_DOTS = 20_000


def plot_centiles(fitted: Fitted, along: str | None, probabilities: Any, interval: Interval) -> Any:
    centiles.check_continuous(fitted)
    shares = centiles.read_probabilities(probabilities)
    structure, table = fitted.structure, fitted.table.take(fitted.used)
    assert structure.response is not None
    numeric, factors = _covariates(fitted)
    along = _choose_axis(along, numeric)
    at_typical = [name for name in numeric if name != along]
    grouped = [placed for placed in structure.placed if placed.term.grouping]
    request = Request(exclude=[placed.label for placed in grouped] or None)
    weights = 1.0 if structure.family.underlying.weights_divide_variance else None

    parts = []
    for rows in _panel_rows(fitted, factors):
        of_panel = table.take(rows)
        column = of_panel[along]
        assert isinstance(column, Numeric)
        axis = np.linspace(column.values.min(), column.values.max(), _POINTS)
        grid = typical(of_panel, _POINTS, {along: replace(column, values=axis)})
        new = pd.DataFrame({name: grid[name].display() for name in [*numeric, *factors]})
        curves = centiles.centiles(fitted, new, shares, weights, request).table(interval)
        parts.append((rows, new, curves))

    figure, axes = panels(len(parts))
    for ax, (rows, new, curves) in zip(axes, parts, strict=True):
        if ax is not axes[0]:
            ax.sharey(axes[0])
        _draw_data(ax, fitted, along, rows)
        _draw_curves(ax, positions(new[along], ax.xaxis), curves)
        where = [f"{name} = {_short(new[name].iloc[0])}" for name in [*factors, *at_typical]]
        where += ["weight 1"] * bool(weights and structure.response.weights)
        where += ["random effects at 0"] * bool(grouped)
        name_axes(ax, along, structure.response.variable, ", ".join(where) or None)
    return figure


def _covariates(fitted: Fitted) -> tuple[list[str], list[str]]:
    """The data's columns that the curves depend on: the numeric ones, and those with levels."""
    structure = fitted.structure
    terms = [placed.term for placed in structure.placed if not placed.term.grouping]
    variables = [name for term in terms for name in term.variables]
    variables += [name for predictor in structure.predictors for name in predictor.offsets]
    measured = [name for name in variables if not isinstance(fitted.frame[name], Factor)]
    in_numbers = shown_columns(fitted, measured, raw=True)
    numeric: list[str] = []
    factors: list[str] = []
    for name in shown_columns(fitted, variables, raw=True):
        column = fitted.table[name]
        if isinstance(column, Numeric) and column.values.ndim > 1:
            raise ModelError(f"A chart cannot hold the matrix {name} still. Use centiles().")
        count = len(np.unique(column.values)) if isinstance(column, Numeric) else 0
        is_numeric = count > (2 if name in in_numbers else _MOST_PANELS)
        (numeric if is_numeric else factors).append(name)
    return numeric, factors


def _choose_axis(along: str | None, numeric: list[str]) -> str:
    if not numeric:
        raise ModelError("A chart needs a numeric covariate, such as age. Use centiles().")
    if along is None and numeric[1:]:
        raise ModelError(f"Say which covariate the chart is along, with x=, of {listing(numeric)}.")
    along = numeric[0] if along is None else along
    choose("numeric covariate", along, numeric)
    return along


def _panel_rows(fitted: Fitted, factors: list[str]) -> Iterator[Array]:
    """The rows with weight in each combination of levels that occurs."""
    codes = [as_factor(fitted.table[name]).codes[fitted.used] for name in factors]
    combinations, panel = np.unique(
        codes or [np.zeros(len(fitted.data))], axis=1, return_inverse=True
    )
    count = combinations.shape[1]
    if count > _MOST_PANELS:
        raise ModelError(
            f"A chart by {listing(factors)} would have {count} panels, and the limit is "
            f"{_MOST_PANELS}. Use centiles() at the levels that you want."
        )
    return (np.flatnonzero(panel.ravel() == k) for k in range(count))


def _draw_data(ax: Any, fitted: Fitted, along: str, rows: Array) -> None:
    """A censored value is a cross at its bound."""
    if len(rows) > _MOST_DOTS:
        rows = np.random.default_rng(0).choice(rows, _MOST_DOTS, replace=False)
    x = positions(fitted.table[along].take(fitted.used).take(rows).display())
    data = fitted.data.take(rows)
    is_seen = np.broadcast_to(data.side == SEEN, len(rows))
    alpha = float(np.clip(12 / np.sqrt(len(rows)), 0.1, 0.6))
    ax.scatter(x[is_seen], data.y[is_seen], s=7, color=GREY, alpha=alpha, linewidths=0)
    if not is_seen.all():
        ax.scatter(x[~is_seen], data.y[~is_seen], s=14, color=GREY, marker="+", linewidths=0.6)


def _draw_curves(ax: Any, x: Array, curves: pd.DataFrame) -> None:
    for share, curve in curves.groupby("probability"):
        colour = COLOURS[share == 0.5]
        ax.fill_between(x, curve["lower"], curve["upper"], color=colour, alpha=0.15, linewidth=0)
        ax.plot(x, curve["mean"], color=colour, linewidth=1.8 if share == 0.5 else 1.1)
        ax.annotate(
            f"{100 * share:g}%",
            (x[-1], curve["mean"].iloc[-1]),
            xytext=(3, 0),
            textcoords="offset points",
            color=colour,
            fontsize="x-small",
            va="center",
        )


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
