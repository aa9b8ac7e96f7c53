"""The variables of a model: expressions, frozen with what they learned from the training data."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError, FormulaError, listing
from bayesgam.expressions.calendar import text_as_dates
from bayesgam.expressions.constants import CONSTANTS, constant
from bayesgam.expressions.evaluation import Evaluator, as_numbers
from bayesgam.expressions.functions import CONTRASTS
from bayesgam.expressions.pitfalls import check_calls
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import (
    EMPTY,
    INDEXING,
    Call,
    Literal,
    Name,
    Node,
    is_call,
    label,
    names_in,
    spell,
)
from bayesgam.state import frozen
from bayesgam.tables.columns import (
    Column,
    Factor,
    Numeric,
    as_levels,
    matrix_columns,
    row_shape,
    to_column,
)
from bayesgam.tables.gaps import MISSING_GROUP
from bayesgam.tables.table import Source, Table


@frozen("variable")
class Variable:
    """An expression, and the extremes or levels that it took in the training data."""

    label: str
    text: str
    memory: dict[str, Any]
    inputs: dict[str, Column]  # the columns that it reads, without rows
    extent: Column  # the least and greatest value, or each level once
    is_bound: bool = False  # whether it may be a constant, infinite or missing, as a bound may

    @classmethod
    def train(
        cls, name: str, node: Node, table: Table, is_bound: bool = False
    ) -> tuple["Variable", Column]:
        memory: dict[str, Any] = {}
        column = _compute(name, node, table, memory, is_bound)
        if isinstance(column, Factor):
            column = column.observed()
            extent: Column = replace(column, codes=np.arange(len(column.levels)))
        else:
            extent = replace(column, values=np.array([column.values.min(), column.values.max()]))
        inputs = {key: table[key].take(np.arange(0)) for key in names_in(node)}
        return cls(name, spell(node), memory, inputs, extent, is_bound), column

    def evaluate(self, table: Table) -> Column:
        """Its values on complete rows of new data."""
        columns = {name: conform(name, table, like) for name, like in self.inputs.items()}
        conformed = Table(columns, table.index)
        return _compute(self.label, parse(self.text), conformed, dict(self.memory), self.is_bound)


def bind(node: Node, source: Source, context: Mapping[str, Any], nested: bool = False) -> Node:
    """Write the values of constants into an expression, so that later changes cannot reach it."""
    if isinstance(node, Call):
        if _is_entry_of_constant(node, source, context):
            return _entry(node, context, len(source.index))
        if node.function == "$":
            Evaluator(source.table([]), {}).value(node)
        if node.function == "C":
            node = _with_quoted_contrasts(node)
        arguments = tuple(bind(argument, source, context, True) for argument in node.arguments)
        keywords = tuple((key, bind(value, source, context, True)) for key, value in node.keywords)
        return replace(node, arguments=arguments, keywords=keywords)
    if isinstance(node, Literal) or source.has_exactly(node.name):
        return node
    value = context.get(node.name, CONSTANTS.get(node.name))
    if isinstance(value, int | float | str | np.number):
        return _literal(value)
    short = (
        isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value) <= 100
    )
    if nested and short and len(value) != len(source.index) and np.ndim(value) == 1:
        return Call("c", tuple(map(_literal, value)))
    return node


def _with_quoted_contrasts(call: Call) -> Call:
    """In C(f, sum), the second word is no column."""

    def quoted(node: Node) -> Node:
        is_contrast = isinstance(node, Name) and node.name in CONTRASTS
        return Literal(label(node)) if is_contrast else node

    arguments = (*call.arguments[:1], *map(quoted, call.arguments[1:]))
    keywords = tuple((key, quoted(value)) for key, value in call.keywords)
    return replace(call, arguments=arguments, keywords=keywords)


def _is_entry_of_constant(node: Call, source: Source, context: Mapping[str, Any]) -> bool:
    """Such as degrees[2], but not X[, 2] for a matrix with a row for each row of the data."""
    root: Node = node
    while isinstance(root, Call) and is_call(root, "$", *INDEXING):
        root = root.arguments[0]
    if root is node or not isinstance(root, Name):
        return False
    if root.name not in context or source.has_exactly(root.name):
        return False
    by_rows = getattr(context[root.name], "shape", ())[:1] == (len(source.index),)
    return not (node.arguments[1] == EMPTY and (by_rows or not len(source.index)))


def _entry(node: Call, context: Mapping[str, Any], rows: int) -> Node:
    try:
        value = constant(node, context)
    except (TypeError, LookupError) as error:
        raise FormulaError(f"Cannot compute {label(node)} from context.") from error
    if np.isscalar(value):
        return _literal(value)
    if np.ndim(value) != 1 or len(value) > 100 or len(value) == rows:
        raise FormulaError(f"Write the column's name alone, not {label(node)}.")
    return Call("c", tuple(map(_literal, value)))


def _literal(value: Any) -> Node:
    if isinstance(value, str | bool):
        return Literal(value)
    if value < 0:
        return Call("(", (Call("-", (Literal(-float(value)),), operator=True),), operator=True)
    return Literal(float(value))


def _compute(name: str, node: Node, table: Table, memory: dict[str, Any], is_bound: bool) -> Column:
    evaluator = Evaluator(table, memory)
    if is_bound and not names_in(node) and np.ndim(constant := evaluator.value(node)) == 0:
        return to_column(name, np.full(len(table), constant))
    column = evaluator.column(node)
    if row_shape(column) == (1,):
        column = matrix_columns(column, 0)
    bad = column.missing if isinstance(column, Factor) else ~np.isfinite(column.values)
    if is_bound or not bad.any():
        return column
    if isinstance(node, Name):
        raise DataError(
            f"Column '{name}' is infinite in {table.name_rows(bad)}. Correct those values, or "
            "remove the rows."
        )
    raise DataError(
        f"{name} is infinite or undefined in {table.name_rows(bad)}. Check "
        f"{listing(names_in(node))} there: change the expression, or remove the rows."
    )


def conform(name: str, table: Table, like: Column) -> Column:
    """A new column as the kind that the model was trained on."""
    column = table[name]
    if row_shape(column) and not row_shape(like):
        raise DataError(f"'{name}' was a single column in the fit, but is a matrix here.")
    if isinstance(like, Factor):
        column = as_levels(column)
        if like.origin == "logical":
            spelt = {"0": "FALSE", "1": "TRUE", MISSING_GROUP: MISSING_GROUP}
            levels = tuple(spelt.get(level, level.upper()) for level in column.levels)
            if not set(levels) <= {*like.levels, MISSING_GROUP}:
                raise DataError(f"Column '{name}' must hold True or False, as in the fit.")
            column = replace(column, levels=levels)
        column = column.recode(list(dict.fromkeys(like.levels + column.levels)))
        return replace(column, ordered=like.ordered, origin=like.origin)
    if isinstance(column, Factor) and MISSING_GROUP in column.levels:
        return column  # numbers that name groups, whose gaps have become one more group
    kind = like.clock.kind if like.clock else "number"
    if isinstance(column, Factor) and kind == "date":
        if (dates := text_as_dates(name, column)) is None:
            raise DataError(f"Column '{name}' must hold dates, as in the fit.")
        column = dates
    if isinstance(column, Factor):
        long = column.origin == "integer"
        column = Numeric(column.numbers() if long else as_numbers(name, column, table))
    if kind != (column.clock.kind if column.clock else "number"):
        raise DataError(f"Column '{name}' held a {kind} in the fit. Give it the same type here.")
    if like.clock and column.clock and bool(like.clock.zone) != bool(column.clock.zone):
        had = f"the time zone {like.clock.zone}" if like.clock.zone else "no time zone"
        raise DataError(f"Column '{name}' had {had} in the fit. Match that with tz_localize.")
    return column


def evaluate_all(variables: Iterable[Variable], table: Table) -> Table:
    """The frame of their values, by label."""
    return Table({variable.label: variable.evaluate(table) for variable in variables}, table.index)


def train_variables(
    nodes: Mapping[Node, Node], table: Table, bounds: Collection[Node] = ()
) -> tuple[dict[str, Variable], Table]:
    """Variables for written and bound expressions, and the frame of their values by label."""
    trained = {
        label(node): Variable.train(label(node), bound, table, node in bounds)
        for node, bound in nodes.items()
    }
    for node, bound in nodes.items():
        check_calls(bound, Evaluator(table, dict(trained[label(node)][0].memory)))
    frame = Table({name: column for name, (_, column) in trained.items()}, table.index)
    return {name: variable for name, (variable, _) in trained.items()}, frame
