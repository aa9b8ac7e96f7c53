"""The Cholesky factorization behind every solve, determinant and covariance."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from bayesgam.linalg.arrow import Arrow, Covariance, LowRank, Square, among, plus_diagonal
from bayesgam.state import Array


class Factorization(Protocol):
    """Of a positive definite matrix A. Making one of any other matrix raises `LinAlgError`."""

    def solve(self, right: Array) -> Array:
        """A⁻¹·right, for a vector or for columns."""

    @property
    def log_determinant(self) -> float: ...

    @property
    def root(self) -> Array:
        """R with A⁻¹ = RRᵀ, plus the inverse of the cells' part if A has cells."""

    @property
    def inverse(self) -> Covariance: ...


class Factor:
    """The `Factorization` of a dense matrix."""

    def __init__(self, matrix: Array) -> None:
        self.lower: Array
        self.lower, failed = (
            lapack.dpotrf(matrix, lower=True, clean=True) if len(matrix) else (matrix, 0)
        )
        if failed or not np.isfinite(np.diag(self.lower)).all():
            raise np.linalg.LinAlgError("not positive definite")

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self.lower, right, lower=True)[0] if right.size else right

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.diag(self.lower)).sum())

    @cached_property
    def root(self) -> Array:
        """R with RRᵀ the inverse."""
        return lapack.dtrtri(self.lower, lower=True)[0].T if len(self.lower) else self.lower

    @cached_property
    def inverse(self) -> Array:
        return self.root @ self.root.T


class ArrowFactor:
    """The `Factorization` of an arrow, which eliminates the cells first.

    With C the cells' part, B their columns of the border and D the corner, `reduced` is the Schur
    complement D − BᵀC⁻¹B. If its inverse is SSᵀ, `root` is −C⁻¹BS in the cells and S in the border.
    """

    def __init__(self, arrow: Arrow) -> None:
        self.places = arrow.cells.flat
        self.cell_inverse = arrow.cells.invert(among(arrow, self.places))
        border = arrow.border
        columns = arrow.matrix[border].toarray().T
        solved = self.cell_inverse @ columns[self.places]
        self.reduced = columns[border] - columns[self.places].T @ solved
        corner = Factor(self.reduced)
        self.root = np.empty(columns.shape)
        self.root[self.places] = -solved @ corner.root
        self.root[border] = corner.root
        self.inverse = LowRank(self.cell_inverse, self.places, self.root, self.root)
        self._corner = corner

    @property
    def log_determinant(self) -> float:
        return self._corner.log_determinant + self.cell_inverse.log_determinant

    def solve(self, right: Array) -> Array:
        solved = self.root @ (self.root.T @ right)
        solved[self.places] += self.cell_inverse @ right[self.places]
        return solved


def factorize(matrix: Square) -> Factorization:
    return ArrowFactor(matrix) if isinstance(matrix, Arrow) else Factor(matrix)


def normal_draws(factor: Factorization, generator: np.random.Generator, count: int) -> Array:
    """Columns of normal draws with mean 0, whose precision is the factorized matrix."""
    draws = factor.root @ generator.standard_normal((factor.root.shape[1], count))
    if isinstance(factor, ArrowFactor):
        normals = generator.standard_normal((len(factor.places), count))
        draws[factor.places] += factor.cell_inverse.root_times(normals)
    return draws


def damped(matrix: Square) -> Factorization:
    """The factor of a matrix whose diagonal has been raised until it is positive definite."""
    sizes = np.abs(matrix.diagonal()) + 1e-300
    for share in (0, *10.0 ** np.arange(-12, 8)):
        try:
            return factorize(plus_diagonal(matrix, share * sizes))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("not finite")
