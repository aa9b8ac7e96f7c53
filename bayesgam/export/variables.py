"""A model's variables, such as log(x) or poly(x, 2), as nodes that read the data's columns.

This follows `expressions/evaluation.py`, to which it leaves all that does not depend on the row.
"""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.export import factors, levels
from bayesgam.export.dates import part_of_date
from bayesgam.export.factors import Logical, Moment, as_categories, as_value
from bayesgam.export.functions import clip, rounded
from bayesgam.export.graph import (
    Input,
    Node,
    NotExportable,
    Value,
    equal,
    is_missing,
    outside,
    patch,
    where,
)
from bayesgam.export.levels import Categories
from bayesgam.export.pieces import Pieces, coordinate_in
from bayesgam.expressions import calendar, functions
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.expressions.variables import Variable
from bayesgam.formula import syntax
from bayesgam.formula.curves import CURVES, written_out
from bayesgam.formula.parser import parse
from bayesgam.tables.columns import Column, Factor, Numeric, as_levels, row_shape
from bayesgam.tables.gaps import MISSING_GROUP, gap_name, is_group_fill
from bayesgam.tables.table import Table

_LARGEST = sys.float_info.max


class Variables:
    """The nodes of a model's variables, and the conditions under which a row is exceptional.

    `predict` gives no number for a row that meets one of the `faults`. For one that meets any of
    the `doubts`, it gives a number with a warning or only on request.
    """

    def __init__(self, variables: Mapping[str, Variable], fills: Mapping[str, Column]) -> None:
        self.variables, self.fills = variables, fills
        self.inputs: dict[str, Input] = {}
        self.faults: list[Value] = []
        self.doubts: list[Value] = []
        self._values: dict[str, Any] = {}
        self._likes = {name: like for v in variables.values() for name, like in v.inputs.items()}

    def numbers(self, label: str) -> list[Value]:
        """The columns of a numeric or logical variable."""
        value = self._value(label)
        return value if isinstance(value, list) else [as_value(value)]

    def categories(self, label: str) -> Categories:
        return as_categories(self._value(label))

    def extent(self, label: str) -> tuple[float, float]:
        """The least and the greatest value of a numeric variable in the fit."""
        extent = self.variables[label].extent
        low, high = extent.values if isinstance(extent, Numeric) else (0.0, 1.0)
        return float(low), float(high)

    def _value(self, label: str) -> Any:
        if label not in self._values:
            variable = self.variables[label]
            try:
                value = _Expression(self, variable.memory).value(parse(variable.text))
            except NotExportable as reason:
                within = "" if label in variable.inputs else f"in {label}, "
                raise NotExportable(f"{within}{reason}") from None
            if not isinstance(value, Categories):
                columns = value if isinstance(value, list) else [as_value(value)]
                self.faults += [outside(column, -_LARGEST, _LARGEST) for column in columns]
            self._values[label] = value
        return self._values[label]

    def column(self, name: str) -> Any:
        """A column of the data with its gaps filled, or the mark of another column's gaps."""
        for filled in self.fills:
            if name == gap_name(filled):
                return where(is_missing(self._read(filled)), 1, 0)
        node, fill = self._read(name), self.fills.get(name)
        source, like = self.inputs[name], self._likes[name]
        if fill is None:
            self.faults.append(is_missing(node))
        elif gap_name(name) not in self.variables and not is_group_fill(fill):
            self.doubts.append(is_missing(node))
        if isinstance(like, Numeric):
            if isinstance(fill, Factor):  # numbers that name groups, so a gap is a new group
                return levels.from_numbers(node, like.clock)
            if fill is not None:
                node = where(is_missing(node), fill.values[0], node)
            return Moment(node, like.clock) if like.clock else node
        level = None if fill is None else as_levels(fill).display()[0]
        if source.kind == "text":
            return levels.from_text(node, level, like.origin)
        state = where(equal(node, 0), 0, where(equal(node, 1), 1, 2))
        self.faults.append(where(is_missing(node), 0, state) > 1)
        if like.origin != "logical" or level == MISSING_GROUP:
            return levels.from_states(state, ["FALSE", "TRUE", level])
        return Logical(node if level is None else where(is_missing(node), level == "TRUE", node))

    def _read(self, name: str) -> Node:
        if name not in self.inputs:
            self.inputs[name] = _input(name, self._likes.get(name, self.fills.get(name)))
        source = self.inputs[name]
        return Node("text" if source.kind == "text" else "number", settings=(source,))


def _input(name: str, like: Any) -> Input:
    if row_shape(like):
        raise NotExportable(f"'{name}' is a matrix")
    if isinstance(like, Factor):
        names = set(like.levels) - {MISSING_GROUP}
        if like.origin == "logical" or (like.origin != "text" and names <= {"FALSE", "TRUE"}):
            return Input(name, "logical")
        return Input(name, "text", levels=like.levels)
    if like.clock and like.clock.kind != "date":
        raise NotExportable(f"'{name}' is a {like.clock.kind}, and not a number or a date")
    return Input(name, "date", like.clock.zone) if like.clock else Input(name, "number")


@dataclass
class _Expression:
    """Translates one variable. A value is a node, a list of them, or of a class in `factors`."""

    variables: Variables
    memory: dict[str, Any]

    def value(self, node: syntax.Node) -> Any:
        if isinstance(node, syntax.Name):
            return self.variables.column(node.name)
        if isinstance(node, syntax.Literal) or not syntax.names_in(node):
            return Evaluator(Table({}, pd.RangeIndex(0)), dict(self.memory)).value(node)
        name = node.function
        if name in CURVES:
            return self.value(written_out(node))
        if name in functions.SUMMARIES:
            return self.memory[syntax.spell(node)]
        if name in ("cbind", "adstock", "pcr", "c", ":", *syntax.INDEXING):
            raise NotExportable("a matrix is read or made")
        values = [self.value(argument) for argument in node.arguments]
        options = {key.replace(".", "_"): self.value(value) for key, value in node.keywords}

        def recall(compute: Callable[[], Any]) -> Any:
            return self.memory[syntax.spell(node)]

        if name in functions.ELEMENTWISE:
            function = rounded if name == "round" else functions.ELEMENTWISE[name]
            return function(*map(as_value, values), **{k: as_value(v) for k, v in options.items()})
        if name in functions.COMPARISONS:
            return factors.compare(name, *values)
        if name in functions.LEARNED:
            return _learned(name, recall, *values, **options)
        if name in functions.FACTORS:
            return factors.make_factor(name, values, options, self.variables.faults)
        if name in calendar.PARTS:
            return part_of_date(name, values[0].days, values[0].clock.zone)
        if name == "ifelse":
            return factors.choose(*values)
        (value,) = values
        if name == "!":
            return Logical(where(equal(as_value(value), 0), 1, 0))
        if name in ("I", "(", "as.Date"):
            return value
        if name not in ("as.numeric", "as.integer"):
            raise NotExportable(f"{name}() has no form outside Python")
        if not isinstance(value, Categories):
            return np.trunc(as_value(value)) if name == "as.integer" else as_value(value)
        if (known := self.memory.get(syntax.spell(node))) is None:
            raise NotExportable("text is read as a number")
        return patch([*range(1, len(known) + 1), math.nan], value.locate(tuple(known)))


def _learned(name: str, recall: functions.Remember, first: Any, *rest: Any, **options: Any) -> Any:
    """A function that keeps something of the training data: one column, or a list of them."""
    x = as_value(first)
    if name == "clamp":
        held = clip(x, *recall(tuple))
        return Moment(held, first.clock) if isinstance(first, Moment) else held
    if name == "scale":
        return functions.scale(recall, x)
    if name == "poly":
        return _polynomials(recall, x, *rest, **options)
    knots = recall(tuple)
    given = dict(zip(("df", "knots", "degree"), rest, strict=False)) | options
    degree = int(given.get("degree", 3)) if name == "bs" else 3
    pieces = Pieces.through(
        lambda at: functions.LEARNED[name](recall, at, *rest, **options), knots, degree
    )
    place = coordinate_in(pieces, x)
    return [patch(table, *place) for table in np.moveaxis(pieces.coefficients, -1, 0)]


def _polynomials(recall: functions.Remember, x: Value, degree: float = 1, raw: float = 0) -> Any:
    if raw:
        return [x**power for power in range(1, int(degree) + 1)]
    steps = recall(tuple)
    columns = [0.0, steps[0, 3]]
    for centre, last, norm, _ in steps:
        columns.append(((x - centre) * columns[-1] - last * columns[-2]) / norm)
    return columns[2:]
