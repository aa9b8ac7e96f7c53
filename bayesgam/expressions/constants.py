"""Compute an expression that does not depend on the rows, such as c(5, 6) or sizes[1]."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgam import limits
from bayesgam.errors import FormulaError
from bayesgam.expressions import indexing
from bayesgam.expressions.evaluation import sequence
from bayesgam.expressions.functions import ELEMENTWISE
from bayesgam.formula.syntax import EMPTY, INDEXING, Literal, Name, Node, label

CONSTANTS = {"pi": math.pi, "T": True, "F": False}


def _diag(x: Any) -> Any:
    """As in R: the identity of some size, a diagonal matrix, or a matrix's diagonal."""
    if np.ndim(x) == 2:
        return np.diag(x)
    limits.check_size("diag()", np.size(x) if np.ndim(x) else x)
    return np.diag(x) if np.ndim(x) else np.eye(int(x))


_OF_OBJECTS: dict[str, Any] = {
    "diag": _diag,
    "length": lambda x: len(indexing.entries(x)[1]),
    "nrow": lambda x: np.shape(x)[0],
    "ncol": lambda x: np.shape(x)[1],
    "min": lambda *values: min(item for value in values for item in as_list(value)),
    "max": lambda *values: max(item for value in values for item in as_list(value)),
}


def constant(node: Node, context: Mapping[str, Any]) -> Any:
    """The value of an expression that does not depend on the rows."""
    if isinstance(node, Literal):
        return node.value
    if isinstance(node, Name):
        if node.name in context or node.name in CONSTANTS:
            return context.get(node.name, CONSTANTS.get(node.name))
        raise FormulaError(
            f"The formula names '{node.name}', which is not in context. Pass "
            f"context={{'{node.name}': ...}}, or put it in quotes if it is text."
        )
    if node == EMPTY:
        return indexing.ALL
    if node.function == "$":
        return constant(node.arguments[0], context)[label(node.arguments[1])]
    values = [constant(argument, context) for argument in node.arguments]
    named = {key: constant(value, context) for key, value in node.keywords}
    if node.function in INDEXING:
        return indexing.subset(node, values[0], values[1:])
    if node.function in ("list", "dict"):
        return named if named and not values else [*values, *named.values()]
    if node.function == "c":
        return [item for value in (*values, *named.values()) for item in as_list(value)]
    if node.function == "(":
        return values[0]
    if node.function == ":":
        return sequence(*values).tolist()
    if node.function == "rep":
        (times,) = (*values[1:], *([named["times"]] if named else []))
        return as_list(values[0]) * len(sequence(1, times))
    if node.function in _OF_OBJECTS:
        return _OF_OBJECTS[node.function](*values, **named)
    if node.function in ELEMENTWISE:
        with np.errstate(all="ignore"):
            arrays = [np.asarray(value, dtype=float) for value in values]
            return ELEMENTWISE[node.function](*arrays, **named).tolist()
    raise FormulaError(f"Cannot compute {label(node)} in an option. Pass its value in context.")


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
