"""The contracts of the inverse of a large sparse matrix, and of matrices that are made from one."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from bayesgam.state import Array

CHUNK = 1 << 21  # entries of a temporary array


class CellMatrix(Protocol):
    """A symmetric matrix M over the cells' flat places, known at least where they are linked."""

    def entries(self, rows: Array, columns: Array) -> Array:
        """M[rows, columns], for two vectors of indices."""

    def quadratic(self, rows: sparse.csr_array) -> Array:
        """xᵀMx for each row x."""

    def trace_with(self, matrix: sparse.csr_array) -> float:
        """tr(M·matrix), for a matrix that links only cells that are linked."""
        linked = matrix.tocoo()
        return float(linked.data @ self.entries(linked.row, linked.col))


class CellInverse(CellMatrix, Protocol):
    """The inverse V = RRᵀ of a positive definite matrix over the cells' flat places."""

    @property
    def log_determinant(self) -> float:
        """Of the matrix that this inverts."""

    def __matmul__(self, values: Array) -> Array: ...

    def root_times(self, values: Array) -> Array:
        """R·values."""

    def sandwich(self, change: sparse.csr_array) -> CellMatrix:
        """VPV, for a P with the pattern of the matrix that this inverts."""


def quadratic_by_pairs(
    rows: sparse.csr_array,
    entries: Callable[[Array, Array], Array],
    by_solves: Callable[[sparse.csr_array], Array],
    most_pairs: int,
) -> Array:
    """xᵀMx for each row x, from M at the pairs of its entries, or `by_solves` if those are many."""
    counts = np.diff(rows.indptr)
    total = np.zeros(len(counts))
    for count in np.flatnonzero(np.bincount(counts)[1:]) + 1:
        alike = np.flatnonzero(counts == count)
        by_pairs = count**2 <= most_pairs
        size = len(alike) * (count**2 if by_pairs else rows.shape[1])
        for chunk in np.array_split(alike, min(len(alike), 1 + size // CHUNK)):
            if by_pairs:
                first, second = (rows.indptr[chunk, None] + k for k in np.triu_indices(count))
                found = entries(rows.indices[first].ravel(), rows.indices[second].ravel())
                products = rows.data[first] * rows.data[second] * found.reshape(first.shape)
                total[chunk] = products @ np.where(first[0] == second[0], 1.0, 2.0)
            else:
                total[chunk] = by_solves(rows[chunk])
    return total


class Difference(CellMatrix):
    """(before − after)/(2·step), for the inverses a step before and after some matrix."""

    def __init__(self, before: CellMatrix, after: CellMatrix, step: float) -> None:
        self.before = before
        self.after = after
        self.step = step

    def entries(self, rows: Array, columns: Array) -> Array:
        change = self.before.entries(rows, columns) - self.after.entries(rows, columns)
        return change / (2 * self.step)

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return (self.before.quadratic(rows) - self.after.quadratic(rows)) / (2 * self.step)

    def trace_with(self, matrix: sparse.csr_array) -> float:
        return (self.before.trace_with(matrix) - self.after.trace_with(matrix)) / (2 * self.step)
