"""Constant linear maps, each of which runs on arrays, on the tape and on tensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from bayesgam.autodiff.ops import Matrix, Value
from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.state import Array


class ArrayOps:
    """As much of `VectorOps` as the maps need, for a vector or for columns."""

    @staticmethod
    def dot(matrix: Matrix, x: Array) -> Array:
        return matrix @ x


class Map(Protocol):
    """A square matrix M."""

    @property
    def log_determinant(self) -> float:
        """log|det M|."""

    def times(self, ops: Any, x: Value, transposed: bool = False) -> Value: ...


@dataclass(frozen=True)
class Update:
    """I + left·rightᵀ."""

    left: Array
    right: Array

    @classmethod
    def rotation(cls, directions: Array) -> "Update":
        """The rotation whose first columns span some directions.

        It is the product of their QR factorization's reflections (Schreiber and Van Loan 1989).
        """
        packed = linalg.qr(directions, mode="raw")[0][0]
        reflectors = np.tril(packed, -1) + np.eye(*packed.shape)
        products = reflectors.T @ reflectors
        triangle = np.triu(products) - np.diag(np.diag(products)) / 2
        return cls(-reflectors @ np.linalg.inv(triangle), reflectors)

    @property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(np.eye(self.left.shape[1]) + self.right.T @ self.left)[1])

    def times(self, ops: Any, x: Value, transposed: bool = False) -> Value:
        left, right = (self.right, self.left) if transposed else (self.left, self.right)
        return x + ops.dot(left, ops.dot(right.T, x))


@dataclass(frozen=True)
class Root:
    """The triangular R with RRᵀ the inverse of a sparse matrix."""

    inverse: BandInverse | SparseInverse

    @property
    def log_determinant(self) -> float:
        return -self.inverse.log_determinant / 2

    def times(self, ops: Any, x: Value, transposed: bool = False) -> Value:
        inverse = self.inverse
        if isinstance(x, np.ndarray):
            return inverse.root_times(x, transposed)
        if isinstance(inverse, BandInverse):
            return ops.band_solve(inverse.factor, x, not transposed)
        if transposed:
            return ops.triangular_solve(inverse.lower, x[inverse.order])
        return ops.triangular_solve(inverse.lower, x, True)[np.argsort(inverse.order)]


@dataclass(frozen=True)
class Turn:
    """A sparse matrix whose determinant is ±1."""

    matrix: sparse.csr_array
    log_determinant = 0.0

    def times(self, ops: Any, x: Value, transposed: bool = False) -> Value:
        return ops.dot(sparse.csr_array(self.matrix.T) if transposed else self.matrix, x)


@dataclass(frozen=True)
class Shuffle:
    """Puts the elements of a vector at the places `order`."""

    order: Array
    log_determinant = 0.0

    def times(self, ops: Any, x: Value, transposed: bool = False) -> Value:
        return x[self.order if transposed else np.argsort(self.order)]


def apply_maps(ops: Any, maps: Sequence[Map], x: Value, transposed: bool = False) -> Value:
    """The product of the maps, or its transpose, times x."""
    for each in maps if transposed else maps[::-1]:
        x = each.times(ops, x, transposed)
    return x
