"""A vector that records the arithmetic done on it, and how to carry a gradient back through that.

A gradient is carried back by more of the same arithmetic, so the interpreter only runs forwards.
What depends on data alone stays in NumPy, and so is computed once. A vector whose elements are all
equal is stored as one number, so that work on unit weights and a constant scale is done once too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.autodiff.ops import Value
from bayesgam.state import Array
from bayesgam.tape import graph
from bayesgam.tape.graph import Constant, Node, Point, Scatter, Slice, Step
from bayesgam.tape.kernels import arithmetic, special
from bayesgam.tape.kernels.registry import Kernel


class Untraceable(TypeError):
    """A formula does something that the tape cannot record."""


@dataclass(frozen=True, eq=False)
class Source:
    """A vector that another was computed from.

    `pull` takes the gradient in the other to that in this one, or in its elements at `places`.
    A gradient has one element for each that is stored, and a scalar stands for as many equal ones.
    """

    value: "Traced"
    pull: Callable[[Value], Value]
    places: Array | None = None


class Traced:
    """A scalar or a vector. It is stored as its `node`, which may be one element for all."""

    __array_ufunc__ = None  # so that array * traced comes here
    __hash__ = object.__hash__

    def __init__(self, node: Node, shape: tuple[int, ...], sources: Sequence[Source] = ()) -> None:
        self.node = node
        self.shape = shape
        self.sources = sources

    @classmethod
    def point(cls, size: int) -> "Traced":
        return cls(Point(size), (size,))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __bool__(self) -> bool:
        raise Untraceable("it branches on a parameter with `if`, where it needs ops.where")

    def __array__(self, *arguments: Any, **options: Any) -> Array:
        raise Untraceable("it passes a parameter to NumPy or SciPy, where it needs one of ops")

    def __getitem__(self, key: Any) -> Value:
        return take(self, np.arange(self.size).reshape(self.shape)[key])

    def __add__(self, other: Value) -> Value:
        return _add(self, other)

    def __mul__(self, other: Value) -> Value:
        return _multiply(self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Value) -> Value:
        return _subtract(self, other)

    def __rsub__(self, other: Value) -> Value:
        return _subtract(other, self)

    def __truediv__(self, other: Value) -> Value:
        return _divide(self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return _divide(other, self)

    def __pow__(self, exponent: Value) -> Value:
        return _power(self, exponent)

    def __rpow__(self, base: Value) -> Value:
        return exp(self * np.log(base))

    def __abs__(self) -> Value:
        return elementwise(arithmetic.absolute, {"x": self}, x=lambda _: 1 - 2 * (self < 0))

    def __lt__(self, other: Value) -> Value:
        return elementwise(arithmetic.less, {"a": self, "b": other})

    def __gt__(self, other: Value) -> Value:
        return elementwise(arithmetic.less, {"a": other, "b": self})

    def __eq__(self, other: Value) -> Value:
        return elementwise(arithmetic.equal, {"a": self, "b": other})

    def __ne__(self, other: Value) -> Value:
        return ~(self == other)

    def __le__(self, other: Value) -> Value:
        return (self < other) + (self == other)

    def __ge__(self, other: Value) -> Value:
        return (self > other) + (self == other)

    def __invert__(self) -> Value:
        return 1 - self

    def __and__(self, other: Value) -> Value:
        return self * other

    def __or__(self, other: Value) -> Value:
        return self + other - self * other

    __rand__ = __and__
    __ror__ = __or__


def node_of(value: Value) -> Node:
    """How a value is stored: as one element if all are equal."""
    if isinstance(value, Traced):
        return value.node
    values = np.asarray(value, dtype=float).ravel()
    return Constant(values[:1] if (values == values[0]).all() else values)


def stored(value: Value, size: int) -> Node:
    """A value with each of its `size` elements in memory."""
    node = node_of(value)
    if node.size == size:
        return node
    if isinstance(node, Constant):
        return Constant(np.repeat(node.values, size))
    return Step(size, arithmetic.fill, {"count": size, "value": node})


def number(value: Value) -> float | None:
    """The one number that a constant holds, if it holds only one."""
    if isinstance(value, Traced) or not np.size(value):
        return None
    return graph.number_in(node_of(value))


def source(value: Value, size: int, pull: Callable[[Value], Value]) -> list[Source]:
    """The source for an argument that is read as `size` elements, if it is not constant."""
    if not isinstance(value, Traced):
        return []
    if value.node.size == size:
        return [Source(value, pull)]
    return [Source(value, lambda gradient: total(pull(gradient), size))]


def total(value: Value, size: int) -> Value:
    """The sum of `size` elements."""
    if not isinstance(value, Traced):
        return float(np.broadcast_to(value, size).sum())
    node = value.node
    if node.size == 1:
        return reshaped(value, ()) * size
    if isinstance(node, Step) and node.kernel is arithmetic.multiply:
        step = Step(1, arithmetic.inner, node.arguments)
    else:
        step = Step(1, arithmetic.total, {"count": size, "x": node})
    return Traced(step, (), [Source(value, _unchanged)])


def _unchanged(gradient: Value) -> Value:
    return gradient


def reshaped(value: Traced, shape: tuple[int, ...]) -> Traced:
    """The same stored elements, under another shape."""
    if shape == value.shape:
        return value
    return Traced(value.node, shape, [Source(value, _unchanged)])


def take(value: Traced, places: Array) -> Value:
    shape = _checked(np.shape(places))
    places = np.ravel(places)
    if not len(places):
        return np.empty(0)
    if value.node.size == 1:
        return reshaped(value, shape)
    if (places == places[0]).all():
        places = places[:1]
    node: Node
    if not graph.is_run(places):
        arguments = {"count": len(places), "x": value.node, "places": Constant(places)}
        node = Step(len(places), arithmetic.take, arguments)
    elif len(places) < value.size:
        node = Slice(len(places), value.node, int(places[0]))
    else:
        return value
    return Traced(node, shape, [Source(value, _unchanged, places)])


def scatter(size: int, parts: Sequence[tuple[Array, Value]]) -> Value:
    """The sum of the parts, each put at its places in a vector of zeros."""
    parts = [(places, value) for places, value in parts if len(places)]
    if not any(isinstance(value, Traced) for _, value in parts):
        result = np.zeros(size)
        for places, value in parts:
            np.add.at(result, places, value)
        return result
    if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(size)):
        return reshaped(parts[0][1], (size,))

    def pull_from(places: Array) -> Callable[[Value], Value]:
        return lambda gradient: gradient[places] if np.size(gradient) > 1 else gradient

    node = Scatter(size, tuple((places, stored(value, len(places))) for places, value in parts))
    sources = [source(value, len(places), pull_from(places)) for places, value in parts]
    return Traced(node, (size,), [each for found in sources for each in found])


def split(step: Step, sizes: list[int]) -> list[Traced]:
    """The results of a kernel that writes several, one after another."""
    starts = np.cumsum([0, *sizes[:-1]])
    return [
        Traced(Slice(size, step, int(start)), (size,))
        for size, start in zip(sizes, starts, strict=True)
    ]


def _checked(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) > 1:
        raise Untraceable("it works on a matrix of parameters, and not on one number for each row")
    return shape


def _shape_of(*values: Value) -> tuple[int, ...]:
    return _checked(np.broadcast_shapes(*map(np.shape, values)))


def elementwise(
    kernel: Kernel, operands: dict[str, Value], **slopes: Callable[[Traced], Value]
) -> Value:
    """A kernel on each element. `slopes` give its partial derivatives from its result."""
    if _shape_of(*operands.values()) == (0,):
        return np.empty(0)
    size = max(node_of(value).size for value in operands.values())
    arguments = {name: stored(value, size) for name, value in operands.items()}
    node = Step(size, kernel, {"count": size, **arguments})
    return with_slopes(node, operands, slopes)


def with_slopes(
    node: Node, operands: dict[str, Value], slopes: dict[str, Callable[[Traced], Value]]
) -> Traced:
    """The result of an elementwise function, given its value."""
    shape = _shape_of(*operands.values())
    result = Traced(node, shape)

    def pull_by(slope: Callable[[Traced], Value]) -> Callable[[Value], Value]:
        return lambda gradient: _chain(gradient, slope(result))

    sources = [source(operands[name], node.size, pull_by(slope)) for name, slope in slopes.items()]
    return Traced(node, shape, [each for found in sources for each in found])


def _chain(gradient: Value, slope: Value) -> Value:
    """Their product. A branch that `where` did not choose adds nothing, even if it is NaN."""
    if not isinstance(gradient, Traced) and not isinstance(slope, Traced):
        return np.where(gradient == 0, 0.0, gradient * slope)
    may_be_zero = isinstance(gradient, Traced) or not np.all(gradient)
    is_finite = not isinstance(slope, Traced) and np.isfinite(slope).all()
    if may_be_zero and not is_finite and node_of(gradient).size == node_of(slope).size:
        return elementwise(arithmetic.chain, {"a": gradient, "b": slope})
    return gradient * slope


def _scalar_last(a: Value, b: Value) -> tuple[Node, Node]:
    """The nodes of two operands that commute. Of two scalars, a constant goes last."""
    first, last = node_of(a), node_of(b)
    if first.size < last.size or (first.size == last.size and isinstance(first, Constant)):
        return last, first
    return first, last


def _add(a: Value, b: Value) -> Value:
    if _shape_of(a, b) == (0,):
        return np.empty(0)
    first, last = _scalar_last(a, b)
    if last.size == 1:
        node = graph.affine(first, graph.scalar(1), last)
    else:
        node = Step(first.size, arithmetic.add, {"count": first.size, "a": first, "b": last})
    return with_slopes(node, {"a": a, "b": b}, {"a": lambda _: 1.0, "b": lambda _: 1.0})


def _multiply(a: Value, b: Value) -> Value:
    if _shape_of(a, b) == (0,):
        return np.empty(0)
    first, last = _scalar_last(a, b)
    if last.size == 1:
        node = graph.affine(first, last, graph.scalar(0))
    else:
        node = Step(first.size, arithmetic.multiply, {"count": first.size, "a": first, "b": last})
    if a is b:
        return with_slopes(node, {"a": a}, {"a": lambda _: 2 * a})
    return with_slopes(node, {"a": a, "b": b}, {"a": lambda _: b, "b": lambda _: a})


def _subtract(a: Value, b: Value) -> Value:
    if (
        isinstance(b, Traced)
        and np.size(a)
        and node_of(a).size == b.node.size
        and number(a) is None
    ):
        return elementwise(arithmetic.subtract, {"a": a, "b": b}, a=lambda _: 1.0, b=lambda _: -1.0)
    return a + b * -1.0


def _divide(a: Value, b: Value) -> Value:
    if not isinstance(b, Traced):
        return a * (1 / np.asarray(b, dtype=float))
    if number(a) != 1 or np.ndim(a):
        return a * (1.0 / b)  # the gradient needs the reciprocal too
    return elementwise(arithmetic.divide, {"a": a, "b": b}, b=lambda result: -(result * result))


def _power(base: Traced, exponent: Value) -> Value:
    if isinstance(exponent, Traced):
        return exp(exponent * log(base))
    power = number(exponent)
    if power is None or 2 * power % 1 or not 0 < abs(power) <= 8:
        with np.errstate(invalid="ignore"):
            sign = where(base < 0, np.power(-1.0, exponent), 1.0)
        return where(np.equal(exponent, 0), 1.0, sign * exp(exponent * log(abs(base))))
    base = reshaped(base, _shape_of(base, exponent))
    if power < 0:
        return 1 / base**-power
    if power == 0.5:
        return elementwise(arithmetic.sqrt, {"x": base}, x=lambda result: 0.5 / result)
    return base if power == 1 else base * base ** (power - 1)


def exp(x: Traced) -> Value:
    return elementwise(special.exp, {"x": x}, x=lambda result: result)


def log(x: Traced) -> Value:
    if isinstance(x.node, Step) and x.node.kernel is special.exp and len(x.sources) == 1:
        argument = x.sources[0].value
        if argument.node is x.node.arguments["x"]:  # the log of a parameter that has the log link
            return reshaped(argument, x.shape)
    return elementwise(special.log, {"x": x}, x=lambda _: 1 / x)


def where(condition: Value, a: Value, b: Value) -> Value:
    operands = {"condition": condition, "a": a, "b": b}
    if not any(isinstance(value, Traced) for value in operands.values()):
        return np.where(condition, a, b)
    if not isinstance(condition, Traced):
        operands["condition"] = condition = np.asarray(condition, dtype=bool) * 1.0
        if number(condition) is not None:
            return (a if condition.all() else b) + np.zeros(_shape_of(condition, a, b))
    return elementwise(
        arithmetic.select, operands, a=lambda _: condition, b=lambda _: 1 - condition
    )
