"""What a rating table is looked up by: levels, or a number on a grid."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesgam.errors import BayesGAMError
from bayesgam.export.graph import NotExportable
from bayesgam.expressions import calendar
from bayesgam.expressions.functions import just_beyond
from bayesgam.expressions.variables import Variable
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, is_call, walk
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.columns import Clock, Column, Factor, Numeric, logical, to_column
from bayesgam.tables.rounding import beyond_rounded
from bayesgam.tables.table import Table
from bayesgam.terms.products import Levels, Numbers

# A variable made of these alone is continuous in its column, and so is tabulated by that column.
_CONTINUOUS = {
    *("(", "I", "c", "+", "-", "*", "/", "^", "log", "log2", "log10", "log1p", "sqrt", "exp"),
    *("abs", "asinh", "tanh", "sin", "cos", "pmin", "pmax", "clamp", "scale", "poly", "ns", "bs"),
    *("mean", "median", "sd", "min", "max"),
}
_WHOLE_PARTS = {"month": range(1, 13), "wday": range(1, 8), "hour": range(24)}
_MOST_WHOLE = 100  # whole numbers, each of which gets a row


@dataclass(frozen=True)
class LevelAxis:
    """Combinations of some variables' levels. `are_numbers` if the terms multiply by them."""

    names: tuple[str, ...]
    members: tuple[tuple[str, ...], ...]
    admits_new: bool = False
    are_numbers: bool = False

    def __len__(self) -> int:
        return len(self.members)

    def columns(self) -> dict[str, Column]:
        found: dict[str, Column] = {}
        for name, levels in zip(self.names, zip(*self.members, strict=True), strict=True):
            codes, distinct = pd.factorize(np.array(levels, dtype=object))
            found[name] = Factor(codes, tuple(distinct))
        return found

    def variables(self, fitted: Fitted) -> dict[str, Column]:
        if not self.are_numbers:
            return self.columns()
        if self.members[0] == ("FALSE",):
            return {self.names[0]: logical(np.arange(2))}
        return {self.names[0]: Numeric(np.array(self.members, dtype=float)[:, 0])}


@dataclass(frozen=True, eq=False)
class GridAxis:
    """Points of a column, from which some variables are `derived`, or else of a variable."""

    name: str
    points: Array
    clock: Clock | None
    derived: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.points)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def at(self, points: Array) -> "GridAxis":
        return replace(self, points=points)

    def columns(self) -> dict[str, Column]:
        return {self.name: Numeric(self.points, self.clock)}

    def variables(self, fitted: Fitted) -> dict[str, Column]:
        if not self.derived:
            return self.columns()
        table = Table(self.columns(), pd.RangeIndex(len(self)))
        return {name: fitted.structure.variables[name].evaluate(table) for name in self.derived}


TableAxis: TypeAlias = LevelAxis | GridAxis


def axes_of(fitted: Fitted, terms: Sequence[Placed]) -> list[TableAxis]:
    """The axes of a table that holds these terms: levels first, and then grids."""
    levels: list[Levels] = []
    numeric: list[str] = []
    cycles: dict[str, tuple[float, float]] = {}
    for placed in terms:
        for product in placed.term.products(np.zeros(placed.term.size)) or ():
            if (by := product.by) and by.level is not None:
                levels.append(Levels.of_factor(by.variable, by.levels))
            elif by:
                numeric.append(by.variable)
            for axis in product.axes:
                if isinstance(axis, Levels):
                    levels += [axis] if axis.variables else []
                elif isinstance(axis, Numbers):
                    numeric.append(axis.variable)
                else:
                    numeric += axis.variables
                    cycles |= {axis.variables[0]: axis.basis.cycle} if axis.basis.cycle else {}
    axes: list[TableAxis] = [
        LevelAxis(each.variables, each.members, each.admits_new) for each in dict.fromkeys(levels)
    ]
    by_column: dict[str, list[str]] = {}
    for name in dict.fromkeys(numeric):
        variable = fitted.structure.variables[name]
        if (column := _continuous_column(fitted, variable)) is not None:
            by_column.setdefault(column, []).append(name)
        else:
            axes.append(_variable_axis(fitted, variable, cycles.get(name)))
    axes += [_column_axis(fitted, c, tuple(names), cycles.get(c)) for c, names in by_column.items()]
    names = [name for axis in axes for name in axis.names]
    if len(set(names)) < len(names):
        raise NotExportable("it reads one variable in two ways")
    return sorted(axes, key=lambda axis: isinstance(axis, GridAxis))


def _continuous_column(fitted: Fitted, variable: Variable) -> str | None:
    """The one numeric column of which a variable is a continuous function, if there is one."""
    calls = {part.function for part in walk(parse(variable.text)) if isinstance(part, Call)}
    if len(variable.inputs) != 1 or variable.label in fitted.structure.gap_variables:
        return None
    ((name, like),) = variable.inputs.items()
    return name if isinstance(like, Numeric) and calls <= _CONTINUOUS else None


def _variable_axis(
    fitted: Fitted, variable: Variable, cycle: tuple[float, float] | None
) -> TableAxis:
    node, extent, names = parse(variable.text), variable.extent, (variable.label,)
    if isinstance(extent, Factor):
        return LevelAxis(names, (("FALSE",), ("TRUE",)), are_numbers=True)
    if variable.label in fitted.structure.gap_variables:
        return LevelAxis(names, (("0",), ("1",)), are_numbers=True)
    if is_call(node, "poly", "ns", "bs"):
        raise NotExportable(f"{variable.label} has several columns, and no single one gives them")
    if isinstance(node, Call) and node.function in _WHOLE_PARTS:
        members = tuple((str(number),) for number in _WHOLE_PARTS[node.function])
        return LevelAxis(names, members, are_numbers=True)
    ends = [1, 366] if is_call(node, *calendar.PARTS) else [*extent.values, *(cycle or ())]
    return GridAxis(variable.label, _round_points(*just_beyond(min(ends), max(ends))), extent.clock)


def _column_axis(
    fitted: Fitted, name: str, derived: tuple[str, ...], cycle: tuple[float, float] | None
) -> GridAxis:
    """A grid over the column's data, with round ends if the variables are defined there."""
    column = to_column(name, fitted.grid_source(raw=True)[name])
    assert isinstance(column, Numeric)
    values = np.append(column.values, cycle or ())
    if not fitted.has_points:
        values = np.append(values, _lost_ends(fitted, name, column, derived))
    low, high = values.min(), values.max()
    exact = GridAxis(name, _round_points(low, high), column.clock, derived)
    if high - low <= _MOST_WHOLE and not (values % 1).any():
        exact = exact.at(np.arange(low, high + 1))
        if not any("clamp(" in label for label in derived):
            return exact
        wider = exact.at(np.union1d(exact.points, just_beyond(low, high)))
    else:
        wider = exact.at(_round_points(*just_beyond(low, high)))
    try:
        wider.variables(fitted)
    except BayesGAMError:
        return exact
    return wider


def _lost_ends(fitted: Fitted, name: str, column: Numeric, derived: tuple[str, ...]) -> list[float]:
    """Round ends that enclose the rows which a fit was saved without, where those are defined."""
    own = fitted.structure.variables.get(name)
    if own and isinstance(own.extent, Numeric):
        ends = own.extent.values
    else:
        ends = np.array(beyond_rounded(column.values.min(), column.values.max()))
    if not (column.values % 1).any():
        ends = np.array([np.ceil(ends[0]), np.floor(ends[1])])
    found = []
    for end in ends:
        with contextlib.suppress(BayesGAMError):
            GridAxis(name, np.array([end]), column.clock, derived).variables(fitted)
            found.append(end)
    return found


def _round_points(low: float, high: float) -> Array:
    """The two ends, and about ten round numbers between them."""
    if not low < high:
        return np.array([low])
    digits = math.floor(math.log10((high - low) / 8))
    step = max(size for size in (1, 2, 5) if size * 10.0**digits <= 1.001 * (high - low) / 8)
    counts = np.arange(math.ceil(low / step / 10.0**digits), high / step / 10.0**digits)
    inner = np.array([float(f"{int(count) * step}e{digits}") for count in counts])
    return np.union1d(inner[(inner > low) & (inner < high)], [low, high])
