"""Functions of one number as polynomial pieces, which are found by evaluating the functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesgam.export.graph import EXPANSIONS, Node, Value, patch, search
from bayesgam.state import Array

_STRAIGHT = 1e-9  # how far a tail may stray from a line, as a share of its size, and count as one


@dataclass(frozen=True)
class Pieces:
    """Polynomials in (x − start) · scale. The first and the last go on without end."""

    edges: Array  # between the pieces
    starts: Array
    scale: float
    coefficients: Array  # pieces by rising powers by functions

    @classmethod
    def through(
        cls, evaluate: Callable[[Array], Array], breaks: Array, degree: int, has_tails: bool = True
    ) -> "Pieces":
        """The pieces of functions that have this degree between the breaks, and in any tails."""
        breaks = np.unique(breaks)
        width = float(np.ptp(breaks))
        coefficients = _interpolate(evaluate, breaks[:-1], np.diff(breaks), degree, width)
        if not has_tails:
            return cls(breaks[1:-1], breaks[:-1], 1 / width, coefficients)
        before = _tail(evaluate, breaks[0], -width, degree)
        after = _tail(evaluate, breaks[-1], width, degree)
        starts = np.append(breaks[0], breaks)
        return cls(breaks, starts, 1 / width, np.concatenate([before, coefficients, after]))


def _interpolate(
    evaluate: Callable[[Array], Array], starts: Array, lengths: Array, degree: int, width: float
) -> Array:
    """The polynomials in (x − start) / width through the functions at each piece's nodes."""
    nodes = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2  # Chebyshev's
    points = starts[:, None] + lengths[:, None] * nodes
    values = evaluate(points.ravel()).reshape(*points.shape, -1)
    in_shares = np.linalg.solve(np.vander(nodes, increasing=True), values)
    return in_shares * np.vander(width / lengths, degree + 1, increasing=True)[..., None]


def _tail(evaluate: Callable[[Array], Array], end: float, length: float, degree: int) -> Array:
    """The piece beyond an end, which is a line if it can be, as higher powers magnify rounding."""
    arguments = evaluate, np.array([end]), np.array([length])
    line = _interpolate(*arguments, min(degree, 1), abs(length))
    line = np.pad(line, [(0, 0), (0, degree + 1 - line.shape[1]), (0, 0)])
    shares = np.array([1e-3, 0.5, 2.0])
    exact = evaluate(end + length * shares)
    found = np.vander(np.sign(length) * shares, degree + 1, increasing=True) @ line[0]
    if np.abs(found - exact).max() <= _STRAIGHT * np.abs(exact).max():
        return line
    return _interpolate(*arguments, degree, abs(length))


def coordinate_in(pieces: Pieces, x: Value) -> tuple[Value, Value]:
    """The piece in which a number lies, and the coordinate of which that is a polynomial."""
    piece = search(x, pieces.edges)
    return piece, Node("coordinate", x, piece, settings=(pieces.starts, pieces.scale))


def scaled(x: Value, scale: float = 1.0) -> Value:
    return Node("scaled", x, settings=(scale,))


EXPANSIONS["coordinate"] = lambda x, piece, starts, scale: scaled(x + patch(-starts, piece), scale)
