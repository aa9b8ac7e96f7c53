"""The Cholesky factorization behind every solve, determinant and covariance."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayesgam.state import Array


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
    def inverse(self) -> Array:
        return self.root @ self.root.T


def damped(matrix: Array) -> Factor:
    """The factor of a matrix whose diagonal has been raised until it is positive definite."""
    sizes = np.diag(np.abs(np.diag(matrix)) + 1e-300)
    for share in (0, *10.0 ** np.arange(-12, 8)):
        try:
            return Factor(matrix + share * sizes)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("not finite")
