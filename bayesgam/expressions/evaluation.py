"""Compute an expression, such as log(x) or poly(x, 2), on the rows of a table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesgam import limits
from bayesgam.errors import BayesGAMError, DataError, FormulaError, listing, suggest
from bayesgam.expressions import calendar, components, functions, indexing
from bayesgam.formula.curves import CURVES, written_out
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
from bayesgam.tables.columns import (
    Column,
    Factor,
    Numeric,
    level_name,
    logical,
    matrix_columns,
    row_shape,
    side_by_side,
    to_column,
)
from bayesgam.tables.table import Table, refuse_disguised_numbers

_SPECIAL = ("I", "mi", "(", "c", ":", "!", "ifelse", "as.numeric", "as.integer", "as.Date", "pcr")
_INSTEAD = {
    "is.na": 'Pass missing="effect", which adds that term where a column has gaps.',
    "cluster": "Use fit().robust(cluster=...), or give the groups a frailty, by (1 | g).",
    "frailty": "Write (1 | g).",
    "pspline": "Write s(x).",
    "tt": 'Write s(time, by=x) or x:log(time), with family="cox".',
}
_KNOWN = (
    *functions.ELEMENTWISE,
    *functions.COMPARISONS,
    *functions.SUMMARIES,
    *functions.LEARNED,
    *functions.FACTORS,
    *calendar.PARTS,
    *_SPECIAL,
)


class Evaluator:
    """Evaluates expressions, keeping in `memory` whatever they learn from the training data."""

    def __init__(self, table: Table, memory: dict[str, Any]) -> None:
        self.table, self.memory = table, memory

    def column(self, node: Node) -> Column:
        value = self.value(node)
        if isinstance(value, Numeric | Factor) and len(value) == len(self.table):
            return value
        if is_call(node, "cbind") and not names_in(node) and len(value) == 1:
            value = np.repeat(value, len(self.table), axis=0)  # the same in each row, as by= needs
        if not isinstance(value, np.ndarray) or value.shape[:1] != (len(self.table),):
            raise FormulaError(f"{label(node)} is not a column. It must give one value per row.")
        return to_column(label(node), value)

    def value(self, node: Node) -> Any:
        if isinstance(node, Literal):
            return node.value
        if isinstance(node, Name):
            return self.table[node.name]
        if node.function == "$":
            raise FormulaError(f"Write the column's name alone, not {label(node)}.")
        if node.function in INDEXING:
            return self._indexed(node)
        if node.function in CURVES:
            return self.value(written_out(node))
        if node.function in _INSTEAD:
            raise FormulaError(f"A formula cannot call {label(node)}. {_INSTEAD[node.function]}")
        if node.function not in _KNOWN:
            usable = [name for name in _KNOWN if name[0].isalpha()]
            raise FormulaError(
                f"A formula cannot call {node.function}(). "
                f"{suggest(node.function, [*usable, *CURVES, 's', 'te', 'ti', 't2', 'offset'])} "
                "Or compute the column beforehand."
            )
        try:
            with np.errstate(all="ignore"):
                return self._call(node)
        except BayesGAMError:
            raise
        except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError) as error:
            reason = "its arguments do not fit" if isinstance(error, TypeError) else error
            raise FormulaError(f"Cannot compute {label(node)}: {reason}.") from error

    def numbers(self, node: Node, value: Any = None) -> Any:
        value = self.value(node) if value is None else value
        if isinstance(value, Factor) and value.origin == "integer":
            return value.numbers()
        if isinstance(value, Factor):
            return as_numbers(label(node), value, self.table)
        if isinstance(value, str) or value is None:
            raise FormulaError(f"{label(node)} stands where a number is needed.")
        return value.values if isinstance(value, Numeric) else np.asarray(value, dtype=float)

    def _indexed(self, node: Call) -> Any:
        """Columns of a matrix, or entries of a constant."""
        target, *rest = node.arguments
        value = self.value(target)
        indices = [indexing.ALL if index == EMPTY else self.value(index) for index in rest]
        if not any(map(names_in, node.arguments)):
            return np.asarray(indexing.subset(node, value, indices))[()]
        if len(rest) != 2 or rest[0] != EMPTY or names_in(rest[1]) or not names_in(target):
            raise FormulaError(
                f"{label(node)}: a formula can pick the columns of a matrix, as in X[, 2], but not "
                "rows. Select those in the data."
            )
        column = to_column(label(target), value)
        if not row_shape(column):
            raise FormulaError(f"{label(node)}: {label(target)} is a single column, not a matrix.")
        chosen = indexing.places(node, indices[1], row_shape(column)[0])
        return matrix_columns(column, chosen if len(chosen) > 1 else chosen[0])

    def _call(self, node: Call) -> Any:
        name, arguments = node.function, node.arguments
        keywords = {key.replace(".", "_"): self.value(value) for key, value in node.keywords}

        def remember(compute: Callable[[], Any]) -> Any:
            if spell(node) not in self.memory:
                self.memory[spell(node)] = compute()
            return self.memory[spell(node)]

        if name == "cbind":
            arguments, keywords = (*arguments, *(value for _, value in node.keywords)), {}
            parts = [self.value(argument) for argument in arguments]
            if parts and all(_has_levels(part) for part in parts):
                for argument, part in zip(arguments, parts, strict=True):
                    refuse_disguised_numbers(label(argument), part, self.table)
                return side_by_side(parts)
        if name in functions.ELEMENTWISE:
            values = [self.numbers(argument) for argument in arguments]
            if name != "cbind" and any(value.ndim == 2 for value in values):
                values = [value[:, None] if value.ndim == 1 else value for value in values]
            return functions.ELEMENTWISE[name](*values, **keywords)
        if name in functions.COMPARISONS:
            return self._compare(name, *arguments)
        if name in functions.SUMMARIES:
            if len(arguments) != 1:
                raise ValueError("it takes one column; to compare row by row, use pmin or pmax")
            return remember(
                lambda: functions.summarize(name, self.numbers(arguments[0]), **keywords)
            )
        if name in functions.LEARNED:
            x = self.numbers(arguments[0], given := self.value(arguments[0]))
            if x.ndim != 1:
                raise ValueError("it takes a single column")
            found = functions.LEARNED[name](
                remember, x, *map(self.value, arguments[1:]), **keywords
            )
            clock = getattr(given, "clock", None) if name == "clamp" else None
            return Numeric(found, clock) if clock else found
        if name in calendar.PARTS:
            return calendar.part_of_date(name, *map(self.value, arguments), **keywords)
        if name == "pcr":
            if (
                not arguments
                or not all(map(names_in, arguments))
                or keywords.keys() - {"ncomp", "scale"}
            ):
                raise FormulaError(f"{label(node)}: write pcr(x1, x2, x3, ncomp=2, scale=TRUE).")
            parts = [(label(argument), self.numbers(argument)) for argument in arguments]
            return components.principal_scores(remember, label(node), parts, **keywords)
        if name in functions.FACTORS:
            first = self.numbers(arguments[0]) if name == "cut" else self.column(arguments[0])
            return functions.FACTORS[name](first, *map(self.value, arguments[1:]), **keywords)
        if keywords:
            raise TypeError(name)
        return self._special(node, remember)

    def _special(self, node: Call, remember: functions.Remember) -> Any:
        name, arguments = node.function, node.arguments
        if name == "c":
            return np.concatenate([np.atleast_1d(self.value(argument)) for argument in arguments])
        if name == ":":
            return sequence(*(float(self.numbers(argument)) for argument in arguments))
        if name == "ifelse":
            test, yes, no = arguments
            choices = [self.value(yes), self.value(no)]
            if any(isinstance(choice, str) or _has_levels(choice) for choice in choices):
                return np.where(self.numbers(test), *map(_spelt, choices))
            return np.where(self.numbers(test), self.numbers(yes), self.numbers(no))
        (argument,) = arguments
        value = self.value(argument)
        if name == "!":
            return logical(self.numbers(argument, value) == 0)
        if name == "as.Date" and isinstance(value, str):
            return days_of_text(value, None)
        if name in ("I", "mi", "(", "as.Date"):
            return value
        if _has_levels(value):
            if value.origin in ("text", "integer") or label(argument).startswith("as.character"):
                return value.numbers()
            codes = value.recode(remember(lambda: value.levels)).codes  # as in R: 1, 2, ...
            return np.where(codes < 0, np.nan, codes + 1.0)
        numbers = self.numbers(argument, value)
        return np.trunc(numbers) if name == "as.integer" else numbers

    def _compare(self, name: str, *nodes: Node) -> Factor:
        left, right = values = [self.value(node) for node in nodes]
        for place, (value, other) in enumerate(((left, right), (right, left))):
            if isinstance(value, str) and isinstance(other, Numeric) and other.clock:
                values[place] = days_of_text(value, other.clock.zone)
        if any(isinstance(value, str) or _has_levels(value) for value in values):
            if name not in ("==", "!="):
                raise ValueError("levels can be compared only with == and !=")
            return logical(functions.COMPARISONS[name](*map(_spelt, values)))
        a, b = (self.numbers(node, value) for node, value in zip(nodes, values, strict=True))
        is_unknown = np.isnan(a) | np.isnan(b)
        if name[0] == "&":  # as in R, one side settles it, though the other be undefined
            is_unknown &= (a != 0) & (b != 0)
        elif name[0] == "|":
            is_unknown &= ~(np.abs(a) > 0) & ~(np.abs(b) > 0)
        return logical(np.where(is_unknown, np.nan, functions.COMPARISONS[name](a, b)))


def as_numbers(name: str, column: Column, table: Table) -> Any:
    """The values of a numeric or logical column."""
    if isinstance(column, Numeric):
        return column.values
    if column.origin == "logical":
        return np.array([*(level == "TRUE" for level in column.levels), np.nan])[column.codes]
    if column.origin == "integer":
        raise DataError(
            f"'{name}' must be numeric here, but its integers are so long that they were read as "
            f"ids. Write as.numeric({name}) if they are quantities."
        )
    refuse_disguised_numbers(name, column, table)
    raise DataError(
        f"'{name}' must be numeric here, but it has the levels {listing(column.levels, 4)}. "
        "Convert "
        f'it to numbers, or use it as a factor: {name}, by={name} or s({name}, bs="re").'
    )


def sequence(first: float, last: float) -> Any:
    """R's first:last."""
    limits.check_size(f"The sequence {first:g}:{last:g}", abs(last - first))
    return first + np.sign(last - first) * np.arange(int(abs(last - first)) + 1)


def _has_levels(value: Any) -> bool:
    return isinstance(value, Factor) and value.origin != "logical"


def _spelt(value: Any) -> Any:
    if isinstance(value, Numeric | Factor | np.ndarray):
        return functions.factor(value).display()
    return np.array(level_name(value), dtype=object)


def days_of_text(text: str, zone: str | None) -> float:
    """A date that a formula spells, as days since 1970."""
    return pd.Timestamp(text, tz=zone).timestamp() / 86_400
