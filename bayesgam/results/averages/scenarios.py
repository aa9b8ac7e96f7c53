"""Columns that are set to one value in every row: those of `at=`, and a contrast's variable."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, ModelError, listing, suggest, warn
from bayesgam.expressions.variables import conform
from bayesgam.results.evaluation.data_support import is_determined, member_rows
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.stencils import level_variables
from bayesgam.state import Array
from bayesgam.tables.columns import (
    Column,
    Factor,
    Numeric,
    as_factor,
    as_levels,
    row_shape,
    to_column,
    unrolled,
)
from bayesgam.tables.gaps import without_gaps
from bayesgam.tables.labels import shown_values
from bayesgam.tables.table import Table

AS_IS = "as is"
_FEWEST_VALUES = 10  # from which a column that is ranked as another is taken for a function of it


@dataclass(frozen=True)
class Setting:
    """The values that one of the data's columns is set to, in turn."""

    name: str
    columns: dict[str, Column]  # itself and those that follow it, with a row for each value
    labels: pd.Index
    is_listed: bool = True  # whether it was given as a list, and so has a level in the index
    as_is: int | None = None  # the place of a label for which the rows stay as they are

    def at(self, place: int) -> dict[str, Column]:
        """The columns of one row that a label stands for."""
        if place == self.as_is:
            return {}
        row = place - (self.as_is is not None and place > self.as_is)
        return {name: column.take(np.array([row])) for name, column in self.columns.items()}

    def __len__(self) -> int:
        return len(self.labels)


def model_column(evaluator: Evaluator, name: Any, argument: str) -> str:
    """Refuse a name that is not one of the data's columns which the quantity reads."""
    columns = evaluator.columns
    if isinstance(name, str) and name in columns:
        return name
    variable = evaluator.fitted.structure.variables.get(name) if isinstance(name, str) else None
    if variable and name not in variable.inputs:
        raise ModelError(
            f"{argument} takes a column as it is in the data. Write "
            f"{listing(map(repr, variable.inputs))}, and not {name!r}."
        )
    raise ModelError(
        f"{argument} names {name!r}, on which this {evaluator.target.label} does not depend. "
        f"{suggest(name, columns)}"
    )


def read_settings(evaluator: Evaluator, at: Any, taken: Sequence[str] = ()) -> list[Setting]:
    """The columns that `at=` sets, with their values. Those that are `taken` are set elsewhere."""
    if not isinstance(at, Mapping | None):
        raise ModelError("at must be a dict from columns to values, such as {'x': [0, 1]}.")
    at = at or {}
    names = [model_column(evaluator, name, "at") for name in at]
    return [read_setting(evaluator, name, at[name], [*names, *taken]) for name in names]


def read_setting(evaluator: Evaluator, name: str, values: Any, taken: Sequence[str]) -> Setting:
    training = evaluator.fitted.table[name]
    is_listed = isinstance(values, Column) or (np.iterable(values) and not isinstance(values, str))
    column = to_column(name, values if is_listed else [values])
    if not len(column) or column.missing.any() or row_shape(column):
        raise DataError(f"Give '{name}' a value, or a list of values, with none missing.")
    column = conform(name, Table({name: column}, pd.RangeIndex(len(column))), training)
    labels = shown_values(column).rename(name)
    if labels.has_duplicates:
        raise DataError(f"The values for '{name}' repeat {labels[labels.duplicated()][0]}.")
    columns = {name: _in_every_cell(column, row_shape(training))}
    columns |= _followers(evaluator, name, column, taken)
    return Setting(name, columns, labels, is_listed)


def read_compared(
    evaluator: Evaluator, names: Sequence[str], values: Any, taken: Sequence[str]
) -> Setting:
    """The values of a contrast, which all the named columns take. None leaves them as they are."""
    values = observed_levels(evaluator, names[0]) if values is None else values
    is_list = isinstance(values, list | tuple)
    unset = [place for place, value in enumerate(values) if value is None] if is_list else []
    if len(unset) == 1:
        values = [value for value in values if value is not None]
    first, *others = (read_setting(evaluator, name, values, [*taken, *names]) for name in names)
    columns = {key: column for each in (first, *others) for key, column in each.columns.items()}
    labels = first.labels.astype(object).insert(unset[0], AS_IS) if unset else first.labels
    return Setting(first.name, columns, labels, first.is_listed, next(iter(unset), None))


def _in_every_cell(column: Column, shape: tuple[int, ...]) -> Column:
    """A value fills its whole row of a matrix."""
    if not shape:
        return column
    if isinstance(column, Factor):
        return replace(column, codes=np.tile(column.codes[:, None], shape))
    return replace(column, values=np.tile(column.values[:, None], shape))


def is_discrete(evaluator: Evaluator, name: str) -> bool:
    """Whether the model knows a column only by its levels, or it has just two values."""
    fitted = evaluator.fitted
    column = fitted.table[name]
    if isinstance(column, Factor):
        return True
    distinct = len(np.unique(column.values))
    readers = [v for v in evaluator.variables if name in fitted.structure.variables[v].inputs]
    levels = {variable for placed in evaluator.terms for variable in level_variables(placed)}
    if distinct == 2:
        return True
    return bool(readers) and all(
        variable in levels and len(as_levels(fitted.frame[variable]).levels) == distinct
        for variable in readers
    )


def observed_levels(evaluator: Evaluator, name: str) -> Column:
    """The values that a contrast compares by default."""
    column = unrolled(evaluator.fitted.table[name])
    if is_discrete(evaluator, name):
        factor = as_factor(column).observed()
        return column.take(member_rows(factor))
    assert isinstance(column, Numeric)
    low, high = replace(column, values=np.quantile(column.values, [0.25, 0.75])).display()
    example = f"['{low}', '{high}']" if column.clock else f"[{low:.3g}, {high:.3g}]"
    raise ModelError(
        f"'{name}' is numeric, so say which values to compare, such as its quartiles: "
        f"contrast('{name}', {example}). Or use slope()."
    )


def _followers(
    evaluator: Evaluator, name: str, values: Column, taken: Sequence[str]
) -> dict[str, Column]:
    """The columns that are constant within each level of a factor take that level's value.

    An ordered copy for by= is one, and a property of the levels is another.
    """
    table = evaluator.fitted.table
    others = [other for other in evaluator.columns if other != name and other not in taken]
    if row_shape(table[name]) or not is_discrete(evaluator, name):
        warn_of_functions(evaluator, name, others)
        return {}
    factor = as_factor(table[name]).observed()
    constant = Factor(np.zeros(len(table), dtype=int), ("",))
    tied = [n for n in others if is_determined(table[n], factor)]
    tied = [n for n in tied if not is_determined(table[n], constant)]
    _warn_of_finer_factors(evaluator, name, factor, [n for n in others if n not in tied])
    codes = as_factor(values).recode(factor.levels).codes
    if tied and (codes < 0).any():
        raise DataError(
            f"{listing(tied)} goes with the level of {name}, and the fit does not know the level "
            f"{as_factor(values).display()[codes < 0][0]!r}. Choose another, or set that with at=."
        )
    return {other: table[other].take(member_rows(factor)[codes]) for other in tied}


def _warn_of_finer_factors(
    evaluator: Evaluator, name: str, factor: Factor, others: Sequence[str]
) -> None:
    """Warn of a fixed factor that implies the level which is set, and will not follow it."""
    fitted = evaluator.fitted
    fixed = [level_variables(p) - set(p.group_variables) for p in evaluator.terms]
    columns = fitted.structure.inputs_of(name for names in fixed for name in names)
    finer = [
        other
        for other in others
        if other in columns
        and isinstance(column := fitted.table[other], Factor)
        and not row_shape(column)
        and is_determined(factor, column)
    ]
    if finer and len(factor.levels) > 1:
        warn(
            f"In the training data {listing(finer)} implies the level of {name}, but here it stays "
            f"as it is while {name} changes. Compute it in the formula, or contrast its own levels."
        )


def warn_of_functions(evaluator: Evaluator, name: str, others: Sequence[str]) -> None:
    """Warn of columns that seem computed from a numeric one, as x² is, and will not follow it."""
    table = evaluator.fitted.table
    column = table[name]
    if not isinstance(column, Numeric) or row_shape(column):
        return
    order = np.argsort(column.values)
    is_tie = np.diff(column.values[order]) == 0
    if np.sum(~is_tie) < _FEWEST_VALUES:
        return

    def is_monotone(other: Column) -> bool:
        if not isinstance(other, Numeric) or row_shape(other):
            return False
        steps: Array = np.diff(other.values[order])
        is_one_way = (steps >= 0).all() or (steps <= 0).all()
        return bool(is_one_way and np.array_equal(steps == 0, is_tie))

    if found := [other for other in others if is_monotone(table[other])]:
        warn(
            f"In the training data {listing(found)} is a function of {name}, but here it stays as "
            f"it is while {name} changes. If it should follow, compute it in the formula."
        )


def combinations(settings: Sequence[Setting]) -> list[dict[str, Column]]:
    """For each combination of the values, with the last varying fastest: columns of one row."""
    found = []
    for places in itertools.product(*(range(len(setting)) for setting in settings)):
        columns: dict[str, Column] = {}
        for setting, place in zip(settings, places, strict=True):
            columns |= setting.at(place)
        found.append(columns)
    return found


def with_values(table: Table, values: Mapping[str, Column]) -> Table:
    """The table with some columns of one row, which are repeated in all its rows."""
    first = np.zeros(len(table), dtype=int)
    columns = {name: column.take(first) for name, column in values.items()}
    return table.with_columns(without_gaps(columns, table.columns))
