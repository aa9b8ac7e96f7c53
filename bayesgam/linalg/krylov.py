"""Conjugate gradients for several columns at once, and the Lanczos process that comes with them.

The residuals of conjugate gradients are Lanczos's vectors Q, and its coefficients give the
tridiagonal T = QᵀAQ. So one run also yields f(A)b ≈ |b|·Q·f(T)·e₁, for any smooth function f.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesgam.state import Array

_TOLERANCE = 1e-9  # of a residual, relative to its right-hand side
_MOST_STEPS = 300


class SlowConvergence(ArithmeticError):
    """The matrix is too badly conditioned for iterations to pay."""


@dataclass(frozen=True)
class Krylov:
    """A run of conjugate gradients on A·x = b, for each column b."""

    solution: Array
    norms: Array  # of each b
    tridiagonals: Array  # columns by steps by steps
    vectors: list[Array]  # each step's Lanczos vector for all columns, if they were kept

    @classmethod
    def run(cls, times: Callable[[Array], Array], right: Array, keep: bool = False) -> "Krylov":
        """Raises `LinAlgError` on meeting a direction in which A is not positive."""
        solution, residual, direction = np.zeros(right.shape), right.copy(), right.copy()
        squares = first_squares = _inner(right, right)
        lengths: list[Array] = []
        ratios, vectors = [], []
        while (is_live := squares > _TOLERANCE**2 * first_squares).any():
            if len(lengths) == _MOST_STEPS:
                raise SlowConvergence
            if keep:
                vectors.append(residual / np.sqrt(np.where(is_live, squares, np.inf)))
            image = times(direction)
            curvature = np.where(is_live, _inner(direction, image), 1.0)
            if not (curvature > 0).all():
                raise np.linalg.LinAlgError("not positive definite")
            length = is_live * squares / curvature
            solution += length * direction
            residual -= length * image
            before, squares = squares, _inner(residual, residual)
            goes_on = squares > _TOLERANCE**2 * first_squares
            ratios.append(goes_on * squares / np.where(is_live, before, 1.0))
            lengths.append(np.where(is_live, length, 1.0))
            direction = residual + ratios[-1] * direction
        if not np.isfinite(squares).all():
            raise np.linalg.LinAlgError("not finite")
        shape = len(lengths), right.shape[1]
        tridiagonals = _tridiagonals(np.reshape(lengths, shape).T, np.reshape(ratios, shape).T)
        return cls(solution, np.sqrt(first_squares), tridiagonals, vectors)

    def _coordinates(self, function: Callable[[Array], Array]) -> Array:
        """|b|·f(T)·e₁, as columns by steps."""
        values, axes = np.linalg.eigh(self.tridiagonals)
        along = function(values) * axes[:, :1].sum(axis=1)
        return self.norms[:, None] * np.einsum("cij,cj->ci", axes, along)

    def quadratic(self, function: Callable[[Array], Array]) -> Array:
        """bᵀf(A)b for each column."""
        return self.norms * self._coordinates(function)[:, :1].sum(axis=1)

    def times(self, function: Callable[[Array], Array]) -> Array:
        """f(A)b, if the vectors were kept."""
        pairs = zip(self.vectors, self._coordinates(function).T, strict=True)
        return sum((vector * weights for vector, weights in pairs), np.zeros(self.solution.shape))


def _inner(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _tridiagonals(lengths: Array, ratios: Array) -> Array:
    """T for each column, from its steps' lengths and the ratios of successive squared residuals."""
    columns, steps = lengths.shape
    matrices, places = np.zeros((columns, steps, steps)), np.arange(steps)
    matrices[:, places, places] = 1 / lengths
    matrices[:, places[1:], places[1:]] += (ratios / lengths)[:, :-1]
    beside = -(np.sqrt(ratios) / lengths)[:, :-1]
    matrices[:, places[1:], places[:-1]] = matrices[:, places[:-1], places[1:]] = beside
    return matrices
