"""Columns whose gaps are filled, for `missing="effect"`.

A filled column has a companion, named by `gap_name`, which is 1 in the rows that had a gap. So the
tables of a model are complete, and no term or answer needs to know of missing values.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError, warn
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, as_levels, row_shape
from bayesgam.tables.rounding import rare_values
from bayesgam.tables.table import Source

MISSING_GROUP = "(missing)"
_MIDDLE = (0.45, 0.55)  # the quantiles between which a number counts as typical


def gap_name(name: str) -> str:
    """The name of the column that marks the gaps of another."""
    return f"is.na({name})"


def is_group_fill(fill: Column) -> bool:
    """Whether the rows with a gap form a group of their own, and so need no companion."""
    return isinstance(fill, Factor) and fill.levels[fill.codes[0]] == MISSING_GROUP


def group_fill() -> Factor:
    return Factor(np.zeros(1, dtype=np.int64), (MISSING_GROUP,))


def typical_fill(column: Column) -> Column:
    """One row with the commonest level, or with the median."""
    seen = column.take(~column.missing)
    if isinstance(seen, Factor):
        return replace(seen, codes=np.bincount(seen.codes).argmax(keepdims=True))
    median = np.quantile(seen.values, 0.5, method="lower")
    # A value that several rows share may be a level or a step in time, and so stays as it is. Any
    # other is rounded, so that a fit does not keep the value of one row.
    if median in rare_values(seen.values) and np.isfinite(seen.values).all():
        low, high = np.quantile(seen.values, _MIDDLE)
        median = _roundest_between(low, high, median)
    return replace(seen, values=np.array([median]))


def _roundest_between(low: float, high: float, near: float) -> float:
    rounded = (float(f"{near:.{digits}g}") for digits in range(1, 17))
    return next((value for value in rounded if low <= value <= high), near)


def filled(column: Column, fill: Column) -> Column:
    """The column with the one value of `fill` in its gaps."""
    is_gap = column.missing
    if row_shape(column) or not is_gap.any():
        return column
    if is_gap.all():  # such a column has no type of its own
        return fill.take(np.zeros(len(column), dtype=int))
    if isinstance(fill, Numeric) and isinstance(column, Numeric):
        return replace(column, values=np.where(is_gap, fill.values[0], column.values))
    # Numbers or dates that come as text are filled as text, and are converted later.
    factor, (level,) = as_levels(column), as_levels(fill).display()
    factor = factor.recode(list(dict.fromkeys([*factor.levels, level])))
    return replace(factor, codes=np.where(is_gap, factor.levels.index(level), factor.codes))


def without_gaps(values: Mapping[str, Column], columns: Collection[str]) -> dict[str, Column]:
    """Some columns' new values, with zeros for those of their companions that are in `columns`."""
    closed = {
        gap_name(name): Numeric(np.zeros(len(column)))
        for name, column in values.items()
        if gap_name(name) in columns
    }
    return {**closed, **values}


def gaps_of(source: Source, name: str, column: Column) -> Array:
    """Which rows of a source lack a column, or did before it was filled."""
    if not source.has_exactly(gap_name(name)):
        return column.missing
    marks = source.table([gap_name(name)])[gap_name(name)]
    if not isinstance(marks, Numeric):
        raise DataError(f"The column '{gap_name(name)}' must hold 0 or 1. Rename or remove it.")
    return column.missing | (marks.values == 1)


class FilledSource(Source):
    """Data in which some columns have no gaps, and have their companions.

    `fills` has a row for each such column. `modelled` names the companions that have an effect.
    """

    def __init__(self, whole: Source, fills: Mapping[str, Column], modelled: Collection[str]):
        vars(self).update(vars(whole))
        self._unfilled, self._fills, self._modelled = whole, fills, modelled
        self._filled_by = {gap_name(name): name for name in fills}

    def __contains__(self, name: str) -> bool:
        return name in self._unfilled or name in self._filled_by

    def with_columns(self, columns: Mapping[str, Column]) -> Source:
        return FilledSource(self._unfilled.with_columns(columns), self._fills, self._modelled)

    def take(self, rows: Array) -> Source:
        return FilledSource(self._unfilled.take(rows), self._fills, self._modelled)

    def _column(self, name: str, context: Mapping[str, Any]) -> Column:
        if name in self._filled_by:
            return Numeric(self._gaps(self._filled_by[name], context).astype(float))
        column = self._unfilled._column(name, context)
        if name not in self._fills:
            return column
        has_effect = gap_name(name) in self._modelled or is_group_fill(self._fills[name])
        if not has_effect and column.missing.any() and gap_name(name) not in self._announced:
            self._announced.add(gap_name(name))
            warn(
                f"'{name}' is missing in {column.missing.sum()} of {len(column)} rows, but in no "
                "row of the fit. So a gap has no effect of its own, and gets the typical value "
                f"{self._fills[name].display()[0]}."
            )
        return filled(column, self._fills[name])

    def _gaps(self, name: str, context: Mapping[str, Any]) -> Array:
        """A column that the data lack has no gaps, since a question is about to set it."""
        is_given = name in self._unfilled or name in context
        column = Numeric(np.zeros(len(self.index)))
        return gaps_of(
            self._unfilled, name, self._unfilled._column(name, context) if is_given else column
        )
