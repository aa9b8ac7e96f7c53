"""The functions of formulas, links and families, from the few operations that all formats have.

They are found by their names in NumPy and SciPy, so that `np.tanh(node)` is a node.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesgam.export.graph import (
    EXPANSIONS,
    FUNCTIONS,
    Node,
    NotExportable,
    Value,
    any_of,
    equal,
    is_missing,
    patch,
    search,
    where,
)
from bayesgam.export.pieces import Pieces, coordinate_in
from bayesgam.state import Array

SHORT_SEARCH = 32  # edges, which are compared one by one
_NORMAL_REACH = 38.0  # beyond which the normal distribution's tail is below the least float


def _operation(name: str) -> Callable[..., Node]:
    return lambda *arguments: Node(name, *arguments)


def clip(x: Value, low: float, high: float) -> Value:
    return Node("clip", x, settings=(float(low), float(high)))


def _snapped(x: Value) -> Value:
    """A whole number where only rounding hides one, so that floor(log10(1000)) is 3."""
    whole = np.floor(x + 0.5)
    return where(np.abs(x - whole) <= 4e-15 * np.abs(whole), whole, x)


def _power(x: Value, exponent: Value) -> Value:
    if not isinstance(exponent, Node):
        if exponent == 0.5:
            return np.sqrt(x)
        if abs(exponent) <= 64 and exponent == round(exponent):
            return _whole_power(x, round(exponent))
    size = _snapped(np.exp(exponent * np.log(np.abs(x))))
    parity = np.mod(exponent, 2)
    sign = where(equal(parity, 0), 1, where(equal(parity, 1), -1, np.nan))
    return where(any_of([equal(exponent, 0), equal(x, 1)]), 1, where(x < 0, sign * size, size))


def _whole_power(x: Value, exponent: int) -> Value:
    if exponent < 0:
        return 1 / _whole_power(x, -exponent)
    if exponent < 2:
        return x if exponent else 1.0
    root = _whole_power(x, exponent // 2)
    return root * root * x if exponent % 2 else root * root


def _remainder(x: Value, divisor: Value) -> Value:
    if isinstance(divisor, Node) or divisor * 1024 % 1:
        # The rounded quotient of 1 by 0.1 is whole, though the exact one is not.
        raise NotExportable("its divisor is neither a whole number nor a binary fraction")
    return x - divisor * np.floor(x / divisor)


def _rint(x: Value) -> Value:
    """The nearest whole number, and of two the even one."""
    below = np.floor(x)
    return below + where(equal(x - below, 0.5), np.mod(below, 2), x - below > 0.5)


def rounded(x: Value, digits: float = 0) -> Value:
    factor = 10.0 ** abs(int(digits))
    return _rint(x * factor) / factor if digits >= 0 else _rint(x / factor) * factor


def _log1p(x: Value) -> Value:
    return where(np.abs(x) < 1e-4, x * (1 + x * (x / 3 - 0.5)), np.log(1 + x))


def _expm1(x: Value) -> Value:
    return where(np.abs(x) < 1e-4, x * (1 + x * (x / 6 + 0.5)), np.exp(x) - 1)


def _odd(of_size: Callable[[Value], Value]) -> Callable[[Value], Value]:
    """The odd function that is `of_size` at and above 0."""
    return lambda x: where(x < 0, -1, 1) * of_size(np.abs(x))


def _asinh(x: Value) -> Value:
    return where(x > 1e8, np.log(x) + math.log(2), np.log1p(x + x * x / (1 + np.sqrt(1 + x * x))))


def _tanh(x: Value) -> Value:
    change = np.expm1(-2 * x)
    return -change / (2 + change)


def _tabulated(function: Callable[[Array], Array], high: float, x: Value) -> Value:
    """A smooth function from 0 to `high`, as polynomial pieces of degree 7."""
    pieces = Pieces.through(lambda at: function(at)[:, None], np.linspace(0, high, 129), 7, False)
    piece, coordinate = coordinate_in(pieces, x)
    return patch(pieces.coefficients[..., 0], piece, coordinate)


def _arctan(x: Value) -> Value:
    small = where(x > 1, 1 / x, x)
    angle = small * _tabulated(lambda at: np.arctan(at) / at, 1, small)
    return where(x > 1, np.pi / 2 - angle, angle)


def _log_normal_tail(x: Value) -> Value:
    """log P(N > |x|), for a standard normal N."""
    size = np.abs(x)
    near = _tabulated(lambda at: special.log_ndtr(-at), _NORMAL_REACH, clip(size, 0, _NORMAL_REACH))
    inverse = 1 / (size * size)
    series = np.log(1 - inverse * (1 - inverse * (3 - 15 * inverse)))
    far = series - size * size / 2 - np.log(size * math.sqrt(2 * math.pi))
    return where(size > _NORMAL_REACH, far, near)


def _log_ndtr(x: Value) -> Value:
    tail = _log_normal_tail(x)
    return where(x < 0, tail, np.log1p(-np.exp(tail)))


def _gammaln(x: Value) -> Value:
    """Stirling's series at x + 8, with Euler's reflection below 0."""
    positive = where(x < 0, 1 - x, x)
    moved = positive + 8
    inverse = 1 / (moved * moved)
    series = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / moved
    value = (moved - 0.5) * np.log(moved) - moved + math.log(2 * math.pi) / 2 + series
    value = value - np.log(functools.reduce(np.multiply, [positive + k for k in range(8)]))
    reflected = math.log(math.pi) - np.log(np.abs(np.sin(np.pi * np.mod(x, 1)))) - value
    return where(x < 0, reflected, value)


def _extreme(is_beyond: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    return lambda a, b: where(any_of([is_beyond(a, b), is_missing(a)]), a, b)


def _search_in_halves(x: Value, edges: Array) -> Value:
    """A comparison with a few of the edges, and then a halving of the interval at each step."""
    step = 1
    while len(edges) // step > SHORT_SEARCH:
        step *= 2
    place = Node("short_search", x, settings=(edges[step - 1 :: step],))
    padded = np.append(edges, np.full(2 * step, np.finfo(float).max))
    halvings = step
    while (step := step // 2) >= 1:
        place = place + place + (patch(padded[step - 1 :: 2 * step], place) <= x)
    return clip(place, 0, len(edges)) if halvings > 1 else place


def place_among(x: Value, values: Array, tolerances: Any = 0.0) -> Value:
    """The place of a number among some distinct values, or their count if it is none of them."""
    if not len(values):
        return 0.0
    order = np.argsort(values)
    ordered = np.asarray(values, dtype=float)[order]
    nearest = search(x, ordered[:-1] / 2 + ordered[1:] / 2)
    gap = np.abs(x - patch(ordered, nearest))
    allowed = patch(tolerances[order], nearest) if np.ndim(tolerances) else tolerances
    return where(gap <= allowed, patch(order, nearest), len(values))


FUNCTIONS |= {name: _operation(name) for name in ("exp", "log", "sqrt", "floor", "sin")}
FUNCTIONS |= {
    "absolute": _operation("abs"),
    "power": _power,
    "square": lambda x: x * x,
    "remainder": _remainder,
    "floor_divide": lambda x, divisor: _rint((x - _remainder(x, divisor)) / divisor),
    "ceil": lambda x: -np.floor(-x),
    "trunc": _odd(np.floor),
    "sign": lambda x: where(x < 0, -1, where(x > 0, 1, x)),
    "log2": lambda x: _snapped(np.log(x) / math.log(2)),
    "log10": lambda x: _snapped(np.log(x) / math.log(10)),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b))),
    "cos": lambda x: np.sin(x + np.pi / 2),
    "sinc": lambda x: where(equal(x, 0), 1, np.sin(np.pi * x) / (np.pi * x)),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arcsin": lambda x: np.arctan(x / np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: 2 * np.arctan(np.sqrt((1 - x) / (1 + x))),
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": _odd(_tanh),
    "arctanh": lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "logit": lambda x: np.log(x / (1 - x)),
    "ndtr": lambda x: np.exp(special.log_ndtr(x)),
    "gamma": lambda x: where(x > 0, np.exp(special.gammaln(x)), np.nan),
    "inv_boxcox": lambda x, power: np.exp(where(equal(power, 0), x, np.log1p(power * x) / power)),
}
_COMPOSED: dict[str, Callable[..., Value]] = {
    "gammaln": _gammaln,
    "log_ndtr": _log_ndtr,
    "arctan": _odd(_arctan),
    "expm1": _expm1,
    "log1p": _log1p,
    "arcsinh": _odd(_asinh),
    "minimum": _extreme(np.less),
    "maximum": _extreme(np.greater),
}
FUNCTIONS |= {name: _operation(name) for name in _COMPOSED}
EXPANSIONS |= _COMPOSED | {
    "clip": lambda x, low, high: where(x < low, low, where(x > high, high, x)),
    "search": _search_in_halves,
}
