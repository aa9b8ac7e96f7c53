"""The rounded ranges that stand in for a fit's rows, in grids and in warnings of extrapolation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgam.fitted.fitted import Fitted
from bayesgam.results.evaluation.data_support import Curves, Split, curves_at, split_of
from bayesgam.results.evaluation.extrapolation import forgiven_share
from bayesgam.results.evaluation.stencils import level_variables
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, as_factor, row_shape
from bayesgam.tables.rounding import rare_values, rounded_inwards, rounded_outwards
from bayesgam.tables.table import Table
from bayesgam.tables.withheld import withheld
from bayesgam.terms.base import Role

_POINTS = 101  # that stand for a continuous column


def grid_sources(fitted: Fitted) -> tuple[Table, Table]:
    """What `Fitted.grid_source` gives: the data's columns, and the variables.

    Each has its levels or else an even grid. Those that no term or offset reads stay withheld.
    """
    structure = fitted.structure
    names = [name for placed in structure.placed for name in placed.term.variables]
    names += [name for predictor in structure.predictors for name in predictor.offsets]
    names += fitted.observation_model.expression_variables
    stepped = {name for placed in structure.placed for name in level_variables(placed)}
    for term in (placed.term for placed in structure.placed if placed.term.role is Role.LATENT):
        times = [m.variables[0] for m in term.margins if not m.levels and m.domain.kind != "mesh"]
        stepped.update(times)
        if term.by:  # each of whose levels has the times of its own rows
            names = [name for name in names if name not in times]
    frame = {name: _outline(fitted.frame[name], np.inf if name in stepped else 0) for name in names}
    levels = dict.fromkeys(structure.inputs_of(frame), 0)
    for name, column in frame.items():
        if name in stepped or isinstance(column, Factor):
            for key in structure.variables[name].inputs:
                levels[key] = max(levels[key], len(column))
    table = {key: _outline(fitted.table[key], count) for key, count in levels.items()}
    return withheld(fitted.table).with_columns(table), withheld(fitted.frame).with_columns(frame)


def _outline(column: Column, levels: float) -> Column:
    """A column's distinct values if they name its `levels` or a switch, or else an even grid."""
    entries = column.codes if isinstance(column, Factor) else column.values
    values = np.unique(entries)
    is_free = isinstance(column, Numeric) and len(values) > levels
    if is_free and (len(values) > 2 or len(rare_values(entries))):
        finite = values[np.isfinite(values)]  # as clamp() admits others
        values = np.linspace(*rounded_inwards(finite[0], finite[-1]), _POINTS)
        values = values if (finite % 1).any() else np.round(values)  # whole numbers stay so
    if shape := row_shape(column):
        values = np.tile(values[:, None], shape)
    if isinstance(column, Factor):
        return replace(column, codes=values)
    return replace(column, values=values)


def curve_rows(fitted: Fitted) -> Table:
    """Made-up rows of the variables: two for the whole data, and two for each level's curve.

    They lie at the rounded ends of that curve's rows. A row of one term's curve is on no curve of
    another, unless the rows that it stands for all were.
    """
    frame, terms = fitted.frame, fitted.structure.placed
    splits = [split for placed in terms if (split := split_of(placed.term, frame))]
    # The first rows are those of a single curve, on which all the data lie.
    whole = Curves(Split((), None, (), (), False), np.zeros(len(frame), int), np.zeros(0, int))
    found = [whole, *curves_at(frame, terms, frame, every_level=True)]
    bounded = {name for curves in found for name in curves.split.bounded}
    factors = {name for split in splits for name in split.factors}
    multipliers = {split.multiplier for split in splits}
    columns: dict[str, Column] = {}
    for name in dict.fromkeys(name for placed in terms for name in placed.term.variables):
        column = frame[name]
        if name in factors:
            factor = as_factor(column)
            codes = [_levels(curves, factor, name) for curves in found]
            columns[name] = replace(factor, codes=np.concatenate(codes))
        elif isinstance(column, Numeric) and name in bounded:
            ends = [_ends(curves, column.values) for curves in found]
            columns[name] = replace(column, values=np.concatenate(ends))
        else:  # of which only the shape is asked, and whether a multiplier is zero
            is_on = [name not in multipliers or c.split.multiplier == name for c in found]
            values = np.repeat(is_on, [2 * len(_first_rows(curves)) for curves in found]) * 1.0
            columns[name] = Numeric(values[:, None] if row_shape(column) else values)
    return Table(columns, pd.RangeIndex(2 * sum(len(_first_rows(curves)) for curves in found)))


def _first_rows(curves: Curves) -> Array:
    """A training row on each curve."""
    numbers, rows = np.unique(curves.trained, return_index=True)
    return rows[numbers >= 0]


def _levels(curves: Curves, factor: Factor, name: str) -> Array:
    """Each curve's level of a factor, twice. It is missing if the curves do not go by that."""
    rows = _first_rows(curves)
    return np.repeat(factor.codes[rows] if name in curves.split.factors else [-1] * len(rows), 2)


def _ends(curves: Curves, values: Array) -> Array:
    """The two ends of each curve's range, with the margin that a fit with rows would forgive."""
    ranges = replace(curves, asked=curves.trained[_first_rows(curves)]).ranges(values)
    width = float(np.ptp(values))
    margins = width * forgiven_share(ranges, width)
    lows = np.maximum(ranges["min"].to_numpy() - margins, values.min())
    highs = np.minimum(ranges["max"].to_numpy() + margins, values.max())
    return np.ravel([rounded_outwards(*pair, width) for pair in zip(lows, highs, strict=True)])
