"""Grids of covariate values on which terms are shown, and typical values of the others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, listing
from bayesgam.expressions.variables import evaluate_all
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.data_support import curves_at
from bayesgam.results.evaluation.latent_grids import (
    latent_axes,
    nearest_times,
    series_by_level,
    stepwise_times,
)
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, as_factor, as_levels, row_shape
from bayesgam.tables.gaps import without_gaps
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role

_MOST_ROWS = 2_000_000


@dataclass(frozen=True)
class Grid:
    """The rows at which terms are shown, of which those that `keep` marks get an answer.

    `shown` has the data's columns if `raw`, and otherwise the terms' variables.
    """

    shown: Table
    raw: bool
    keep: Array

    def frame(self, fitted: Fitted, names: Sequence[str]) -> Table:
        """The kept rows of the named variables, as far as the grid determines them."""
        table = self.shown.take(self.keep)
        if not self.raw:
            return table
        variables = [fitted.structure.variables[name] for name in names]
        return evaluate_all((v for v in variables if set(v.inputs) <= set(table.columns)), table)


def shown_variables(terms: Sequence[Placed]) -> list[str]:
    """The variables that terms are shown against: not `by`, unless several levels are shown."""
    names: list[str] = []
    for placed in terms:
        by = placed.term.by
        hidden = by.variable if by and (by.level is None or len(terms) == 1) else None
        covariates = placed.term.covariates
        names += [name for name in placed.term.variables if name != hidden or name in covariates]
    return list(dict.fromkeys(names))


def term_grid(
    fitted: Fitted,
    terms: Sequence[Placed],
    points: int | None = None,
    raw: bool = False,
    names: Sequence[str] | None = None,
    level_ranges: bool = False,
) -> Grid:
    """A grid over the data's range or, with `level_ranges`, over that of each level's rows."""
    if points is not None and not (isinstance(points, int | np.integer) and points >= 2):
        raise ModelError(f"points must be a whole number of 2 or more, not {points!r}.")
    if points is not None and points > _MOST_ROWS:
        raise ModelError(f"points={points:,} is too many. A grid has at most {_MOST_ROWS:,} rows.")
    names = shown_variables(terms) if names is None else names
    levels = {name: known for placed in terms for name, known in placed.term.factors.items()}
    variables = fitted.structure.variables
    parametric = [
        term
        for placed in terms
        for term in (placed.term, *placed.term.effects)
        if term.role is Role.PARAMETRIC
    ]
    raw = raw or any(
        list(variables[name].inputs) != [name] for term in parametric for name in term.variables
    )
    source = fitted.grid_source(raw)
    if raw:
        levels = {
            key: ()
            for name in names
            for key in variables[name].inputs
            if name in levels
            and len(np.unique(as_levels(source[key]).codes))
            <= max(len(as_levels(fitted.grid_source(raw=False)[name]).levels), 2)
        }
        names = shown_columns(fitted, names, raw)
    columns = {name: source[name] for name in names}
    if (raw or parametric) and any(map(row_shape, columns.values())):
        raise ModelError(
            f"{listing(p.label for p in terms)} has no grid here, since it takes a matrix. Pass "
            "new=."
        )
    numeric = [
        name
        for name, column in columns.items()
        if isinstance(column, Numeric) and name not in levels
    ]
    if points is None and (by_level := series_by_level(terms, columns)):
        size = len(next(iter(by_level.values())))
        return Grid(Table(by_level, pd.RangeIndex(size)), raw, np.ones(size, dtype=bool))
    latent = latent_axes(terms, columns, points)
    axes: list[dict[str, Column]] = []
    for name, column in columns.items():
        if name in latent:
            axes.append({name: latent[name]})
        elif name in numeric and isinstance(column, Numeric):
            count = points or (_least_points(terms) if len(numeric) == 1 else None)
            place = numeric.index(name)
            axes.append({name: _numeric_axis(column, place, len(numeric), count, bool(parametric))})
        elif levels.get(name):
            axes.append({name: Factor(np.arange(len(levels[name])), levels[name])})
    groups = [name for name in columns if name not in numeric and not levels.get(name)]
    if groups[1:]:  # whose combinations only the rows themselves show
        columns |= {name: (fitted.table if raw else fitted.frame)[name] for name in groups}
    if groups:  # only the combinations that occur
        first = np.unique(
            [as_factor(columns[name]).codes for name in groups], axis=1, return_index=True
        )[1]
        axes.append(
            {
                name: (columns[name] if raw else as_factor(columns[name])).take(first)
                for name in groups
            }
        )
    axes.sort(key=lambda axis: set(axis) <= set(numeric))
    grid = Grid(_product(axes, list(columns)), raw, np.empty(0))
    grid = replace(grid, keep=np.ones(len(grid.shown), dtype=bool))
    if level_ranges:
        grid = _within_levels(fitted, terms, grid)
    for name in shown_columns(fitted, stepwise_times(terms), raw):
        if isinstance(times := grid.shown.columns.get(name), Numeric):
            on_steps = grid.shown.with_columns({name: nearest_times(times, source[name])})
            grid = replace(grid, shown=on_steps)
    frame = grid.frame(fitted, shown_variables(terms))
    keep = grid.keep.copy()
    for placed in terms:
        if set(placed.term.covariates) <= set(frame.columns):
            keep[grid.keep] &= placed.term.contains(frame)
    return replace(grid, keep=keep)


def shown_columns(fitted: Fitted, names: Sequence[str], raw: bool) -> list[str]:
    """The variables' names or, if `raw`, those of the data's columns that they read."""
    return fitted.structure.inputs_of(names) if raw else list(names)


def _within_levels(fitted: Fitted, terms: Sequence[Placed], grid: Grid) -> Grid:
    """Shrink each level's part of a grid to the range of that level's training rows."""
    source = fitted.table if grid.raw else fitted.frame
    found = list(curves_at(fitted.frame, terms, grid.frame(fitted, shown_variables(terms))))
    columns = dict(grid.shown.columns)
    keep = grid.keep.copy()
    for name, column in grid.shown.columns.items():
        data = source[name]
        ranges = [
            curves.ranges(data.values)
            for curves in found
            if isinstance(data, Numeric)
            and name in shown_columns(fitted, curves.split.bounded, grid.raw)
        ]
        if not ranges or not isinstance(column, Numeric):
            continue
        start, end = column.values.min(), column.values.max()
        low = np.max([span["min"].fillna(start) for span in ranges], axis=0)
        high = np.min([span["max"].fillna(end) for span in ranges], axis=0)
        shares = (column.values - start) / ((end - start) or 1)
        columns[name] = replace(column, values=low + shares * (high - low))
        keep &= low < high
    if not keep.any():
        raise ModelError(f"The data of {listing(p.label for p in terms)} span no common range.")
    return Grid(grid.shown.with_columns(columns), grid.raw, keep)


def _least_points(terms: Sequence[Placed]) -> int | None:
    """The number of points that shows every spike, if a basis has spikes, as wavelets do."""
    counts = [margin.domain.least_points for placed in terms for margin in placed.term.margins]
    return max(counts, default=0) or None


def _numeric_axis(
    column: Numeric, place: int, count: int, points: int | None, parametric: bool
) -> Numeric:
    """The values of the covariate at `place` among `count`. After two, each gives a few slices."""
    values = column.values.ravel()
    if parametric and len(distinct := np.unique(values)) <= 2:
        return replace(column, values=distinct)
    if place >= 2:
        return replace(
            column, values=np.unique(np.quantile(values, [0.1, 0.5, 0.9] if place < 4 else [0.5]))
        )
    return replace(
        column,
        values=np.linspace(values.min(), values.max(), points or (100, 40, 30)[min(count, 3) - 1]),
    )


def _product(axes: list[dict[str, Column]], order: list[str]) -> Table:
    """Every combination of the axes' values, with the columns in this `order`."""
    sizes = [len(next(iter(axis.values()))) for axis in axes]
    if np.prod(sizes, dtype=float) > _MOST_ROWS:
        raise ModelError(
            f"A grid over {listing(order)} would be too large. Pass new=, or fewer points."
        )
    table = crossed(axes, sizes)
    return Table({name: table[name] for name in order}, table.index)


def crossed(parts: Sequence[dict[str, Column]], sizes: Sequence[int]) -> Table:
    """Every combination of the rows of some axes' columns, with the last varying fastest."""
    places = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
    columns = {
        name: column.take(rows)
        for part, rows in zip(parts, places, strict=True)
        for name, column in part.items()
    }
    return Table(columns, pd.RangeIndex(math.prod(sizes)))


def typical(table: Table, size: int, given: Mapping[str, Column]) -> Table:
    """A table of `size` rows: the `given` columns, and the others at their median or mode."""

    def middle(column: Column) -> Column:
        if isinstance(column, Factor):
            commonest = np.bincount(column.codes.ravel()).argmax()
            return replace(column, codes=np.full((size, *row_shape(column)), commonest))
        # An observed value, which stays valid if the formula makes a factor of it.
        value = np.quantile(column.values, 0.5, axis=0, method="lower")
        return replace(column, values=np.broadcast_to(value, (size, *np.shape(value))))

    given = without_gaps(given, table.columns)
    columns = {name: middle(column) for name, column in table.columns.items() if name not in given}
    return Table({**columns, **given}, pd.RangeIndex(size))
