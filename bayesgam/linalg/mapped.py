"""The covariance of linear functions of the coefficients, without a dense matrix of the cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.linalg.arrow import LowRank, Symmetric
from bayesgam.linalg.band import padded
from bayesgam.linalg.cell_matrix import CellInverse, CellMatrix
from bayesgam.state import Array


@dataclass(frozen=True)
class MappedMatrix(CellMatrix):
    """M·base·Mᵀ, for a `matrix` M with a few entries in each row."""

    base: CellMatrix
    matrix: sparse.csr_array

    def entries(self, rows: Array, columns: Array) -> Array:
        values, places = padded(self.matrix)
        total = np.zeros(len(rows))
        for a in range(values.shape[1]):
            for b in range(values.shape[1]):
                of_base = self.base.entries(places[rows, a], places[columns, b])
                total += values[rows, a] * values[columns, b] * of_base
        return total

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self.base.quadratic(sparse.csr_array(rows @ self.matrix))

    def trace_with(self, matrix: sparse.csr_array) -> float:
        return self.base.trace_with(sparse.csr_array(self.matrix.T @ matrix @ self.matrix))


@dataclass(frozen=True)
class MappedInverse(MappedMatrix, CellInverse):
    """The same of an inverse. Its root has as many columns as the base has rows."""

    base: CellInverse

    @property
    def log_determinant(self) -> float:
        return self.base.log_determinant

    def __matmul__(self, values: Array) -> Array:
        return self.matrix @ (self.base @ (self.matrix.T @ values))

    def root_times(self, values: Array) -> Array:
        return self.matrix @ self.base.root_times(values)

    def sandwich(self, change: sparse.csr_array) -> CellMatrix:
        inner = sparse.csr_array(self.matrix.T @ change @ self.matrix)
        return MappedMatrix(self.base.sandwich(inner), self.matrix)


def rows_on_cells(matrix: sparse.csr_array, cells: Array) -> tuple[Array, sparse.csr_array]:
    """The rows of a matrix that have entries in the columns at `cells`, and their block there."""
    block = matrix[:, cells]
    rows = np.flatnonzero(np.diff(block.indptr))
    return rows, block[rows]


def mapped(covariance: Symmetric, matrix: sparse.csr_array, as_dense: bool) -> Symmetric:
    """M·V·Mᵀ. Where V has cells, it must be an inverse for the result to be `as_dense`."""
    if not isinstance(covariance, LowRank):
        return matrix @ (matrix @ covariance).T
    rows, block = rows_on_cells(matrix, covariance.places)
    left = matrix @ covariance.left
    right = left if covariance.right is covariance.left else matrix @ covariance.right
    if not as_dense:
        return LowRank(MappedMatrix(covariance.cell_part, block), rows, left, right)
    whole = left @ right.T
    if len(rows):
        whole[np.ix_(rows, rows)] += block @ (covariance.cell_part @ block.T.toarray())  # type: ignore[operator]
    return whole


def product_entries(left: sparse.csr_array, right: Symmetric, rows: Array, columns: Array) -> Array:
    """(left·right)[rows, columns], for which `right` is read only where `left` has entries."""
    if not isinstance(right, LowRank):
        return (left @ right)[rows, columns]
    found = np.einsum("ek,ek->e", (left @ right.left)[rows], right.right[columns])
    inside = np.flatnonzero(right.local[columns] >= 0)
    linked = left[:, right.places][rows[inside]].tocoo()
    entries = right.cell_part.entries(linked.col, right.local[columns[inside]][linked.row])
    found[inside] += np.bincount(linked.row, linked.data * entries, len(inside))
    return found
