"""The arithmetic that scores one row, as a graph which each format writes out in its own way.

Numbers follow IEEE 754, so NaN stands for what is missing or undefined. Every format knows these
operations, and `functions.py` builds the others from them:

    number, text          read a column, whose `Input` is the setting
    match                 a text's place among some levels, or their count if it is none of them
    add, negate, multiply, divide, exp, log, sqrt, abs, floor, sin
    less, at_most, equal, is_missing, any, outside      conditions; the first three are false of NaN
    where                 one of two numbers, by a condition
    search                how many of some sorted edges are at most a number
    scaled                a coordinate times a constant, kept where its powers cannot overflow
    patch                 a polynomial in some coordinates, with coefficients from a table's cell
    radial                a weighted sum of a kernel of the distances to some knots
"""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from bayesgam.errors import ModelError

CONDITIONS = ("less", "at_most", "equal", "is_missing", "any", "outside")
# By their names in NumPy and SciPy, the functions that a formula may apply to a node.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
# For an operation that a format may lack, the same from simpler ones.
EXPANSIONS: dict[str, Callable[..., Any]] = {}


class NotExportable(ModelError):
    """Some part of a model has no form outside Python."""


@dataclass(frozen=True)
class Input:
    """A column of the data. A date is read as days since 1970 in UTC, and a logical as 0 or 1."""

    name: str
    kind: Literal["number", "logical", "date", "text"]
    zone: str | None = None
    levels: tuple[str, ...] = ()  # of a text, in the fit


class Node:
    """An operation on some values. NumPy's functions and Python's operators make further nodes."""

    def __init__(self, operation: str, *arguments: Any, settings: tuple[Any, ...] = ()) -> None:
        self.operation, self.settings = operation, settings
        self.arguments = tuple(a if isinstance(a, Node) else constant(a) for a in arguments)

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in FUNCTIONS:
            raise NotExportable(f"it needs the function {ufunc.__name__}")
        return FUNCTIONS[ufunc.__name__](*map(as_number, arguments))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if options or function.__name__ not in FUNCTIONS:
            raise NotExportable(f"it needs the function {function.__name__}")
        return FUNCTIONS[function.__name__](*arguments)

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        raise NotExportable("it needs a special function")

    def __bool__(self) -> bool:
        raise NotExportable("its formula depends on the values of all rows")

    def __add__(self, other: Any) -> Any:
        return total([self, other])

    def __sub__(self, other: Any) -> Any:
        return total([self, -as_number(other)])

    def __rsub__(self, other: Any) -> Any:
        return total([other, -self])

    def __neg__(self) -> Any:
        return Node("negate", as_number(self))

    def __mul__(self, other: Any) -> Any:
        first, second = as_number(self), as_number(other)
        return first if second == 1 else Node("multiply", first, second)

    def __truediv__(self, other: Any) -> Any:
        first, second = as_number(self), as_number(other)
        return first if second == 1 else Node("divide", first, second)

    def __rtruediv__(self, other: Any) -> Any:
        return Node("divide", as_number(other), as_number(self))

    def __pow__(self, other: Any) -> Any:
        return np.power(self, other)

    def __rpow__(self, other: Any) -> Any:
        return np.power(other, self)

    def __lt__(self, other: Any) -> Any:
        return Node("less", as_number(self), as_number(other))

    def __gt__(self, other: Any) -> Any:
        return Node("less", as_number(other), as_number(self))

    def __le__(self, other: Any) -> Any:
        return Node("at_most", as_number(self), as_number(other))

    def __ge__(self, other: Any) -> Any:
        return Node("at_most", as_number(other), as_number(self))

    __radd__, __rmul__ = __add__, __mul__


Value: TypeAlias = Any  # a node, or a constant


def constant(value: Any) -> float:
    """A number, or an array of one, as a float."""
    if np.size(value) != 1:
        raise NotExportable("it has a vector where one number is needed")
    return float(np.ravel(value)[0])


def as_number(value: Any) -> Value:
    """A value for arithmetic, in which a condition counts as 0 or 1."""
    if not isinstance(value, Node):
        return constant(value)
    return Node("where", value, 1.0, 0.0) if value.operation in CONDITIONS else value


def total(values: Sequence[Value]) -> Value:
    numbers = list(map(as_number, values))
    parts: list[Value] = [value for value in numbers if isinstance(value, Node)]
    level = sum((value for value in numbers if not isinstance(value, Node)), 0.0)
    if level or not parts:
        parts.append(level)
    return parts[0] if len(parts) == 1 else Node("add", *parts)


def where(condition: Value, yes: Value, no: Value) -> Value:
    if not isinstance(condition, Node):
        return as_number(yes if constant(condition) else no)
    return Node("where", condition, as_number(yes), as_number(no))


def equal(first: Value, second: Value) -> Value:
    if isinstance(first, Node) or isinstance(second, Node):
        return Node("equal", as_number(first), as_number(second))
    return first == second


def is_missing(value: Value) -> Value:
    return Node("is_missing", value) if isinstance(value, Node) else math.isnan(value)


def outside(value: Value, low: float, high: float) -> Value:
    """The condition that a number is NaN, or lies beyond two bounds."""
    if isinstance(value, Node):
        return Node("outside", value, settings=(float(low), float(high)))
    return not low <= value <= high


def any_of(conditions: Sequence[Value]) -> Value:
    nodes = [condition for condition in conditions if isinstance(condition, Node)]
    if any(condition for condition in conditions if not isinstance(condition, Node)):
        return True
    return Node("any", *nodes) if len(nodes) > 1 else nodes[0] if nodes else False


def search(value: Value, edges: Any) -> Value:
    """How many of the sorted edges are at most the value. For NaN it is any such count."""
    edges = np.asarray(edges, dtype=float)
    return Node("search", value, settings=(edges,)) if len(edges) else 0.0


def patch(table: Any, cell: Value, *coordinates: Value) -> Value:
    """A polynomial. The table has an axis for the cells, and one for each coordinate's powers."""
    table = np.asarray(table, dtype=float)
    if not isinstance(cell, Node) and not coordinates:
        return float(table[int(cell)])
    return Node("patch", cell, *coordinates, settings=(table,))


@dataclass(frozen=True)
class Step:
    """A node in a list, whose arguments are the places of earlier steps."""

    operation: str
    arguments: tuple[int, ...]
    settings: tuple[Any, ...]


def in_steps(
    outputs: Sequence[Value], native: Collection[str] = ()
) -> tuple[list[Step], list[int]]:
    """The steps that compute some values, with none repeated, and the places of those values.

    An operation that has an expansion is replaced by it, unless it is `native`. A constant is a
    step too.
    """
    steps: list[Step] = []
    by_content: dict[Any, int] = {}
    by_node: dict[Node, int] = {}

    def place_of_step(step: Step) -> int:
        settings = tuple(map(_content, step.settings))
        place = by_content.setdefault((step.operation, step.arguments, settings), len(steps))
        if place == len(steps):
            steps.append(step)
        return place

    def place_of(value: Value) -> int:
        if not isinstance(value, Node):
            return place_of_step(Step("constant", (), (float(value),)))
        if value not in by_node:
            name, settings = value.operation, value.settings
            if name in EXPANSIONS and name not in native:
                by_node[value] = place_of(EXPANSIONS[name](*value.arguments, *settings))
            else:
                arguments = tuple(map(place_of, value.arguments))
                by_node[value] = place_of_step(Step(name, arguments, settings))
        return by_node[value]

    return steps, list(map(place_of, outputs))


def _content(setting: Any) -> Any:
    return (setting.shape, setting.tobytes()) if isinstance(setting, np.ndarray) else setting


FUNCTIONS |= {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "less": operator.lt,
    "greater": operator.gt,
    "less_equal": operator.le,
    "greater_equal": operator.ge,
    "equal": equal,
    "where": where,
}
