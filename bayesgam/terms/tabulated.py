"""A smooth of one covariate as cubic pieces, in which form `ops` can evaluate it anywhere."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.autodiff.ops import Value
from bayesgam.state import Array

_TOLERANCE = 1e-9  # of each function's size
_MOST_PIECES = 3000
_NODES = np.linspace(0, 1, 4)  # of a piece, at which its cubic is exact
_CHECKS = np.array([0.08, 0.2, 0.5, 0.8, 0.92])
_FAR = 10  # how many ranges of the data beyond them the outer pieces are checked


@dataclass(frozen=True)
class Pieces:
    """Functions as cubic pieces. The outer pieces go on without end, unless they are cyclic."""

    edges: Array
    coefficients: Array  # pieces by powers by functions, in the share of the way along a piece
    is_cyclic: bool

    def _located(self, ops: Any, x: Value) -> tuple[Value, Value]:
        """The piece that each x lies in, and its share of the way along that."""
        edges = self.edges
        if self.is_cyclic:
            period = edges[-1] - edges[0]
            x = x - period * ops.constant(ops.floor((ops.constant(x) - edges[0]) / period))
        piece = ops.searchsorted(edges[1:-1], ops.constant(x))
        return piece, (x - ops.gather(edges, piece)) * ops.gather(1 / np.diff(edges), piece)

    def times(self, ops: Any, x: Value, column_weights: Value) -> Value:
        """The sum of the functions times their column weights."""
        piece, share = self._located(ops, x)
        total = 0.0
        for power in (3, 2, 1, 0):
            table = ops.dot(self.coefficients[:, power].copy(), column_weights)
            total = total * share + ops.gather(table, piece)
        return total

    def columns(self, x: Array) -> Jet:
        """The functions as rows by functions, with their derivatives in x."""
        piece, share = self._located(NumericOps, Jet.variable(x, 0, 1))
        share = share.map(lambda term: term[:, None])
        total = share * self.coefficients[piece, 3]
        for power in (2, 1):
            total = (total + self.coefficients[piece, power]) * share
        return total + self.coefficients[piece, 0]


def tabulate(
    evaluate: Callable[[Array], Array], low: float, high: float, is_cyclic: bool
) -> Pieces | None:
    """Cubic pieces for some functions, halved until they match. None if they never do."""
    width = high - low
    edges = np.linspace(low, high, 17)
    sizes = np.abs(evaluate(np.linspace(low, high, 200))).max(axis=0)
    if not is_cyclic:
        edges = np.array([low - 2 * width, low - width, *edges, high + width, high + 2 * width])

    def values(starts: Array, lengths: Array, shares: Array) -> Array:
        points = starts[:, None] + lengths[:, None] * shares
        return evaluate(points.ravel()).reshape(*points.shape, -1)

    def errors(starts: Array, lengths: Array, cubics: Array, shares: Array) -> Array:
        exact = values(starts, lengths, shares)
        gaps = np.vander(shares, 4, increasing=True) @ cubics - exact
        return np.max(np.abs(gaps) / np.maximum(sizes, np.abs(exact)), axis=(1, 2))

    to_cubic = np.linalg.inv(np.vander(_NODES, increasing=True))
    while len(edges) <= _MOST_PIECES:
        starts, lengths = edges[:-1], np.diff(edges)
        cubics = to_cubic @ values(starts, lengths, _NODES)
        is_rough = ~(errors(starts, lengths, cubics, _CHECKS) <= _TOLERANCE)
        if is_rough.any():
            if lengths[is_rough].min() < 1e-9 * width:  # a jump
                return None
            edges = np.sort([*edges, *(starts + lengths / 2)[is_rough]])
            continue
        for end, side in () if is_cyclic else (([0], -1), ([-1], 1)):
            far = side * _FAR * width / lengths[end]
            if not errors(starts[end], lengths[end], cubics[end], far)[0] <= 1e3 * _TOLERANCE:
                return None
        return Pieces(edges, cubics, is_cyclic)
    return None
