"""Compute a parsed expression in `ops`, so that it can be differentiated."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayesgam.autodiff.ops import Value
from bayesgam.errors import FormulaError, suggest
from bayesgam.formula.curves import CURVES, curve_arguments
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Name, Node, label, names_in

_HUGE = 1e100  # stands for 0 to a negative power, whose derivatives would otherwise be undefined


def _plogis(ops: Any, x: Value) -> Value:
    return ops.exp(-ops.softplus(-x))


def _power(ops: Any, base: Value, exponent: Value) -> Value:
    """A base of 0, as a control's dose is, has derivatives of 0 and not undefined ones."""
    if isinstance(exponent, float) and exponent.is_integer():
        return base**exponent
    if isinstance(base, np.ndarray | float) and np.all(base > 0):
        return ops.exp(exponent * np.log(base))
    level = ops.constant(base)
    at_zero = ops.where(ops.constant(exponent) > 0, 0.0, _HUGE)
    edge = ops.where(level >= 0, at_zero, np.nan)
    return ops.where(level > 0, ops.exp(exponent * ops.log(ops.where(level > 0, base, 1.0))), edge)


def _comparison(compare: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    return lambda ops, a, b: 1.0 * compare(ops.constant(a), ops.constant(b))


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **dict.fromkeys(("(", "I", "offset"), lambda ops, x: x),
    "+": lambda ops, *parts: reduce(operator.add, parts),
    "-": lambda ops, a, b=None: -a if b is None else a - b,
    "*": lambda ops, a, b: a * b,
    "/": lambda ops, a, b: a / b,
    "^": _power,
    "<": _comparison(operator.lt),
    ">": _comparison(operator.gt),
    "<=": _comparison(operator.le),
    ">=": _comparison(operator.ge),
    "==": _comparison(lambda a, b: (a <= b) * (a >= b)),
    "ifelse": lambda ops, test, yes, no: ops.where(ops.constant(test) > 0, yes, no),
    "exp": lambda ops, x: ops.exp(x),
    "expm1": lambda ops, x: ops.expm1(x),
    "log": lambda ops, x, base=np.e: ops.log(x) / ops.log(base),
    "log2": lambda ops, x: ops.log(x) / np.log(2),
    "log10": lambda ops, x: ops.log(x) / np.log(10),
    "log1p": lambda ops, x: ops.log1p(x),
    "sqrt": lambda ops, x: _power(ops, x, 0.5),
    "sin": lambda ops, x: ops.sin(x),
    "cos": lambda ops, x: ops.sin(x + np.pi / 2),
    "tan": lambda ops, x: ops.sin(x) / ops.sin(x + np.pi / 2),
    "atan": lambda ops, x: ops.arctan(x),
    "sinh": lambda ops, x: (ops.expm1(x) - ops.expm1(-x)) / 2,
    "cosh": lambda ops, x: (ops.exp(x) + ops.exp(-x)) / 2,
    "tanh": lambda ops, x: 2 * _plogis(ops, 2 * x) - 1,
    "plogis": _plogis,
    "qlogis": lambda ops, x: ops.log(x) - ops.log1p(-x),
    "pnorm": lambda ops, x: ops.exp(ops.log_ndtr(x)),
    "lgamma": lambda ops, x: ops.gammaln(x),
}
_WITH_CORNERS = ("abs", "pmax", "pmin")
FUNCTION_NAMES = (*_FUNCTIONS, *_WITH_CORNERS, *CURVES, "adstock")


class Calculator:
    """One evaluation of expressions. The value of a matrix is the tuple of its columns.

    Newton's method stalls where an optimum lies on a corner of abs, pmax or pmin. So the corners
    are rounded over the widths `rounding`, in the order in which they are met. `gaps` notes the
    distance from each. `functions` has any further ones, which take their unevaluated call.
    """

    def __init__(
        self,
        ops: Any,
        rounding: Sequence[float] = (),
        functions: Mapping[str, Callable[[Call, Mapping[str, Value]], Value]] | None = None,
    ) -> None:
        self.ops = ops
        self.rounding = rounding
        self.functions = functions or {}
        self.gaps: list[Value] = []

    def value(self, node: Node, values: Mapping[str, Value]) -> Value:
        if isinstance(node, Literal):
            if not isinstance(node.value, float | bool):
                raise FormulaError(f"{label(node)} stands where a number is needed.")
            return np.float64(node.value)
        if isinstance(node, Name):
            if isinstance(values[node.name], tuple):
                raise FormulaError(
                    f"'{node.name}' is a matrix, which an expression can take only inside "
                    f"adstock(). Or pick one column, as in {node.name}[, 1]."
                )
            return values[node.name]
        if node.function in self.functions:
            return self.functions[node.function](node, values)
        if node.function in CURVES:
            given = {key: self.value(part, values) for key, part in curve_arguments(node).items()}
            return self.value(parse(CURVES[node.function].definition), given)
        if node.function == "adstock":
            return self._adstock(node, values)
        return self._call(node, values)

    def _call(self, node: Call, values: Mapping[str, Value]) -> Value:
        if node.function not in FUNCTION_NAMES:
            usable = [name for name in FUNCTION_NAMES if name[0].isalpha()]
            raise FormulaError(
                f"{label(node)}: {node.function} cannot be applied to a parameter. "
                f"{suggest(node.function, usable)}"
            )
        arguments = [self.value(argument, values) for argument in node.arguments]
        keywords = {key: self.value(part, values) for key, part in node.keywords}
        try:
            if node.function in _WITH_CORNERS:
                return getattr(self, f"_{node.function}")(*arguments, **keywords)
            return _FUNCTIONS[node.function](self.ops, *arguments, **keywords)
        except TypeError as error:
            raise FormulaError(
                f"Cannot compute {label(node)}: its arguments do not fit."
            ) from error

    def _abs(self, x: Value) -> Value:
        place = len(self.gaps)
        self.gaps.append(x)
        if place < len(self.rounding):
            return (x * x + self.rounding[place] ** 2) ** 0.5
        return self.ops.where(self.ops.constant(x) < 0, -x, x)

    def _pmax(self, *parts: Value) -> Value:
        return reduce(lambda a, b: (a + b + self._abs(a - b)) / 2, parts)

    def _pmin(self, *parts: Value) -> Value:
        return reduce(lambda a, b: (a + b - self._abs(a - b)) / 2, parts)

    def _adstock(self, node: Call, values: Mapping[str, Value]) -> Value:
        """Σ decayˡ·xₗ over the columns of a matrix, by Horner's rule."""
        keywords = dict(node.keywords)
        normalize = keywords.pop("normalize", Literal(False))
        parts = [*node.arguments, *([keywords.pop("decay")] if "decay" in keywords else [])]
        matrices = {n: values[n] for n in names_in(parts[0] if parts else node)}
        matrices = {name: value for name, value in matrices.items() if isinstance(value, tuple)}
        lags = set(map(len, matrices.values()))
        if len(parts) != 2 or keywords or len(lags) != 1 or not isinstance(normalize, Literal):
            raise FormulaError(
                f"{label(node)}: write adstock(x_lagged, decay), with a matrix from "
                "bayesgam.lagged, and perhaps normalize=TRUE."
            )
        decay = self.value(parts[1], values)
        total: Value = 0.0
        weight: Value = 0.0
        for lag in reversed(range(lags.pop())):
            columns = {name: matrix[lag] for name, matrix in matrices.items()}
            total = total * decay + self.value(parts[0], {**values, **columns})
            weight = weight * decay + 1.0 if normalize.value else 1.0
        return total / weight
