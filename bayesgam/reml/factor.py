"""The Cholesky factorization behind every solve, determinant and covariance."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow, LowRank, Square, among, plus_diagonal


class Factor:
    """Of a positive definite matrix; `LinAlgError` for any other."""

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
    def inverse(self) -> Square:
        return self.root @ self.root.T


class ArrowFactor(Factor):
    """The inverse is root·rootᵀ, plus `own` in the cells."""

    def __init__(self, arrow: Arrow) -> None:
        self.cells, wide, border = arrow.cells, arrow.cells.flat, arrow.border
        self.own = arrow.cells.invert(among(arrow, wide))
        cross = arrow.matrix[border].toarray().T
        carried = self.own @ cross[wide]
        self.reduced = cross[border] - cross[wide].T @ carried  # the Schur complement
        rest = Factor(self.reduced)
        self.root = np.empty(cross.shape)
        self.root[wide], self.root[border] = -carried @ rest.root, rest.root
        self.inverse = LowRank(self.own, wide, self.root, self.root)
        self._volume = rest.log_determinant + self.own.log_determinant

    def solve(self, right: Array) -> Array:
        solved = self.root @ (self.root.T @ right)
        solved[self.cells.flat] += self.own @ right[self.cells.flat]
        return solved

    @property
    def log_determinant(self) -> float:
        return float(self._volume)


def factorize(matrix: Square) -> Factor:
    return ArrowFactor(matrix) if isinstance(matrix, Arrow) else Factor(matrix)


def damped(matrix: Square) -> Factor:
    """The factor of a matrix whose diagonal has been raised until it is positive definite."""
    sizes = np.abs(matrix.diagonal()) + 1e-300
    for share in (0, *10.0 ** np.arange(-12, 8)):
        try:
            return factorize(plus_diagonal(matrix, share * sizes))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("not finite")
