"""A graph as a list of Python closures, which score one row far sooner than arrays would."""

import bisect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesgam.bases.forms import Kernel
from bayesgam.export.graph import Input, Step, Value, in_steps
from bayesgam.state import Array

Values: TypeAlias = list[Any]  # of all steps, by their places
Closure: TypeAlias = Callable[[Values], Any]

_UNARY: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "log1p", "expm1")},
    "arcsinh": math.asinh,
    "arctan": math.atan,
    "gammaln": math.lgamma,
    "log_ndtr": lambda x: float(special.log_ndtr(x)),
    "abs": abs,
    "negate": operator.neg,
    "floor": lambda x: x // 1,
}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "multiply": operator.mul,
    "divide": operator.truediv,
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
}
_NATIVE = (*_UNARY, "clip", "search", "coordinate")


class Program:
    """Computes some values of a graph from one row's inputs. A missing text is None."""

    def __init__(self, outputs: Sequence[Value]) -> None:
        steps, self._outputs = in_steps(outputs, _NATIVE)
        self._start: Values = [None] * len(steps)
        self._closures: list[tuple[int, Closure]] = []
        self._input_places: list[int] = []
        self.inputs: list[Input] = []
        for place, step in enumerate(steps):
            if step.operation == "constant":
                self._start[place] = step.settings[0]
            elif step.operation in ("number", "text"):
                self._input_places.append(place)
                self.inputs.append(step.settings[0])
            else:
                self._closures.append((place, _closure(step)))

    def __call__(self, row: Sequence[Any]) -> list[Any]:
        """As in `math`, an undefined step may raise a ValueError or an ArithmeticError."""
        values = self._start.copy()
        for place, value in zip(self._input_places, row, strict=True):
            values[place] = value
        for place, closure in self._closures:
            values[place] = closure(values)
        return [values[place] for place in self._outputs]


def _closure(step: Step) -> Closure:
    a, b, c = (*step.arguments, 0, 0)[:3]
    settings = step.settings
    if unary := _UNARY.get(step.operation):
        return lambda v: unary(v[a])
    if binary := _BINARY.get(step.operation):
        return lambda v: binary(v[a], v[b])
    match step.operation:
        case "add" | "any":
            parts = operator.itemgetter(*step.arguments)
            combine: Any = sum if step.operation == "add" else any
            return lambda v: combine(parts(v))
        case "match":
            places, other = {level: k for k, level in enumerate(settings[0])}, len(settings[0])
            return lambda v: places.get(v[a], other)
        case "is_missing":
            return lambda v: v[a] is None or v[a] != v[a]
        case "where":
            return lambda v: v[b] if v[a] else v[c]
        case "outside":
            low, high = settings
            return lambda v: not low <= v[a] <= high
        case "clip":
            low, high = settings
            return lambda v: low if v[a] < low else high if v[a] > high else v[a]
        case "search":
            edges = settings[0].tolist()
            return lambda v: bisect.bisect_right(edges, v[a])
        case "coordinate":
            starts, scale = settings[0].tolist(), settings[1]
            return lambda v: (v[a] - starts[int(v[b])]) * scale
        case "scaled":
            return lambda v: v[a] * settings[0]
        case "patch":
            return _patch(settings[0], a, step.arguments[1:])
    kernel, knots, weights = settings
    return _radial(kernel, knots, weights, step.arguments)


def _patch(table: Array, cell: int, coordinates: tuple[int, ...]) -> Closure:
    """Cubics in one or two coordinates are written out, since nearly all smooths are those."""
    if not coordinates:
        numbers = table.tolist()
        return lambda v: numbers[int(v[cell])]
    table, first, last = np.ascontiguousarray(table), coordinates[0], coordinates[-1]

    def cubic(v: Values) -> Any:
        x, (c0, c1, c2, c3) = v[first], table[int(v[cell])].tolist()
        return ((c3 * x + c2) * x + c1) * x + c0

    def bicubic(v: Values) -> Any:
        x, z, value = v[first], v[last], 0.0
        for c0, c1, c2, c3 in reversed(table[int(v[cell])].tolist()):
            value = value * x + ((c3 * z + c2) * z + c1) * z + c0
        return value

    def general(v: Values) -> Any:
        return _horner(table[int(v[cell])].tolist(), [v[place] for place in coordinates])

    written_out: dict[tuple[int, ...], Closure] = {(4,): cubic, (4, 4): bicubic}
    return written_out.get(table.shape[1:], general)


def _horner(coefficients: list[Any], point: list[float]) -> float:
    value, (x, *rest) = 0.0, point
    for part in reversed(coefficients):
        value = value * x + (_horner(part, rest) if rest else part)
    return value


def _radial(kernel: Kernel, knots: Array, weights: Array, places: tuple[int, ...]) -> Closure:
    columns = np.ascontiguousarray(knots.T)

    @np.errstate(all="ignore")
    def radial(v: Values) -> float:
        squares = sum(
            (column - v[place]) ** 2 for column, place in zip(columns, places, strict=True)
        )
        r = np.sqrt(squares + 1e-200) / kernel.reach
        r = np.minimum(r, kernel.cap) if kernel.cap else r
        values: Any = kernel.polynomial[-1]
        for factor in kernel.polynomial[-2::-1]:
            values = values * r + factor
        if kernel.decay:
            values = values * np.exp(-(r**kernel.decay))
        return float((values * np.log(r) if kernel.has_log else values) @ weights)

    return radial
