"""The response along one column, at chosen values of a few more, and typical values of the rest."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, listing
from bayesgam.results.averages import scenarios
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import from_rows
from bayesgam.results.evaluation.data_support import is_determined
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.extrapolation import outside_data, warn_of_extrapolation
from bayesgam.results.evaluation.grids import typical
from bayesgam.results.evaluation.latent_grids import nearest_times, stepwise_times, with_gaps_filled
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, row_shape
from bayesgam.tables.labels import shown_values
from bayesgam.tables.row_values import number_levels
from bayesgam.tables.table import Table

MOST_COMBINATIONS = 200
_POINTS = 80
_FEW_VALUES = 6  # up to which each value of a number gets its own curve or panel
_QUANTILES = [0.1, 0.5, 0.9]


@dataclass(frozen=True)
class Conditions:
    """A grid, and the training rows beside it. Both frames have the shown columns, x first."""

    table: Table  # all the model's columns
    grid: pd.DataFrame
    observed: pd.DataFrame  # a number other than x is rounded to the nearest in the grid
    is_continuous: bool  # whether x is shown along a line
    combinations: int  # of levels in the data, of which the grid has at most `MOST_COMBINATIONS`


def conditions(evaluator: Evaluator, x: str, others: Sequence[str], at: Any) -> Conditions:
    """The grid along `x` at which the response is shown, for values of the `others`.

    Each combination of levels that occurs has a curve over the range of its rows. A column that is
    constant within each combination takes that value.
    """
    training = evaluator.fitted.table.take(evaluator.fitted.used)
    shown = [x, *others]
    if len(set(shown)) < len(shown):
        raise ModelError(f"Name each column once, unlike {listing(shown)}.")
    if matrices := [name for name in shown if row_shape(training[name])]:
        raise ModelError(f"'{matrices[0]}' is a matrix. Draw its lag_effect() instead.")
    settings = {s.name: s for s in scenarios.read_settings(evaluator, at, shown)}
    if listed := [name for name, s in settings.items() if len(s) > 1 and name not in shown]:
        raise ModelError(f"at has several values of '{listed[0]}'. Give it the colours or panels.")
    factors = [n for n in shown if n not in settings and _has_levels(evaluator, n, is_x=n == x)]
    times = evaluator.fitted.structure.inputs_of(stepwise_times(evaluator.terms))
    is_continuous = x not in factors and isinstance(training[x], Numeric)
    for name in [name for name in others if name not in factors and name not in settings]:
        chosen = _quantiles(training[name])
        if name in times:
            chosen = nearest_times(chosen, training[name])
        settings[name] = scenarios.read_setting(evaluator, name, chosen, shown)

    combinations, first = number_levels(Table({n: training[n] for n in factors}, training.index))
    combined = Factor(combinations, tuple(map(str, range(len(first)))))
    tied = [n for n, c in training.columns.items() if factors and is_determined(c, combined)]
    middle = typical(training, 1, {})
    parts = []
    kept = np.linspace(0, len(first) - 1, min(len(first), MOST_COMBINATIONS)).round().astype(int)
    for combination, values in itertools.product(
        kept, scenarios.combinations(list(settings.values()))
    ):
        columns = {name: training[name].take(first[[combination]]) for name in tied}
        along = {}
        if x not in factors and x not in settings:
            along[x] = _span(training[x], combinations == combination, is_stepwise=x in times)
        size = len(along[x]) if along else 1
        part = scenarios.with_values(middle.take(np.zeros(size, dtype=int)), columns | values)
        parts.append(part.with_columns(along))
    table = _stacked(parts)
    structure = evaluator.fitted.structure
    warn_of_extrapolation(
        outside_data(structure, evaluator.terms, evaluator.frame(table)) if at else ()
    )
    grid = pd.DataFrame({name: shown_values(table[name]) for name in shown})
    observed = {x: shown_values(training[x])}
    for name in others:
        column = training[name]
        if not _has_levels(evaluator, name, is_x=False):
            column = _nearest(column, table[name])
        observed[name] = shown_values(column)
    return Conditions(table, grid, pd.DataFrame(observed), is_continuous, len(first))


def _has_levels(evaluator: Evaluator, name: str, is_x: bool) -> bool:
    """Whether a column is shown by its distinct values, and not along a line or at quantiles."""
    column = evaluator.fitted.table[name]
    if isinstance(column, Factor) or scenarios.is_discrete(evaluator, name):
        return True
    groups = [variable for placed in evaluator.terms for variable in placed.group_variables]
    return not is_x and (name in groups or len(np.unique(column.values)) <= _FEW_VALUES)


def _quantiles(column: Column) -> Numeric:
    """A low, a middle and a high value, rounded for a legend and inside the data's range."""
    assert isinstance(column, Numeric)
    values = np.quantile(column.values, _QUANTILES, method="nearest")
    unit = 10 ** np.floor(np.log10(np.ptp(values) or np.ptp(column.values) or 1) - 1)
    rounded = np.array([float(f"{value:.12g}") for value in np.round(values / unit) * unit])
    is_inside = (column.values.min() <= rounded) & (rounded <= column.values.max())
    return replace(column, values=np.unique(np.where(is_inside, rounded, values)))


def _span(column: Column, rows: Array, is_stepwise: bool) -> Column:
    """The values of x for one curve, over the range of its rows."""
    assert isinstance(column, Numeric)
    values = column.values[rows]
    if is_stepwise:
        return replace(column, values=with_gaps_filled(np.unique(values)))
    return replace(column, values=np.unique(np.linspace(values.min(), values.max(), _POINTS)))


def _nearest(column: Column, chosen: Column) -> Column:
    """A numeric column, rounded to the nearest of the `chosen` values."""
    if not (isinstance(column, Numeric) and isinstance(chosen, Numeric)):
        return column
    values = np.unique(chosen.values)
    places = np.searchsorted((values[1:] + values[:-1]) / 2, column.values)
    return replace(column, values=values[places])


def _stacked(parts: Sequence[Table]) -> Table:
    """The rows of several tables, whose factors must have the same levels."""
    columns: dict[str, Column] = {}
    for name, first in parts[0].columns.items():
        field = "codes" if isinstance(first, Factor) else "values"
        joined: Any = np.concatenate([getattr(part[name], field) for part in parts])
        columns[name] = replace(first, **{field: joined})
    return Table(columns, pd.RangeIndex(sum(map(len, parts))))


def at_conditions(evaluator: Evaluator, found: Conditions) -> Answer:
    """The expected response at each row of the grid."""
    of_rows, size = evaluator.values(found.table), len(found.table)
    width = max(len(evaluator.target.value_labels), 1)
    evaluator.warn_of_biased_population(size, lambda which: which.values(found.table))
    return Answer(
        evaluator.target.label,
        from_rows(size, width, of_rows, evaluator.belief),
        evaluator.belief,
        found.grid.index,
        np.ones(size, dtype=bool),
        found.grid,
        value_labels=tuple(map(str, evaluator.target.value_labels)),
        dimension=evaluator.target.dimension,
    )
