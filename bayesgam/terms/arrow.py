"""Matrices over very many groups, which are never dense.

No row of the data is in two groups, so the information is block diagonal in the groups' `cells`
(groups by coefficients per group), with a dense border for all other coefficients: an arrow. Its
inverse is block diagonal plus low rank. The functions here take plain arrays too.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from bayesgam.state import Array


@dataclass(frozen=True)
class Arrow:
    matrix: sparse.csr_array
    cells: Array

    __array_ufunc__ = None

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __add__(self, other: Any) -> "Arrow":
        return replace(self, matrix=self.matrix + getattr(other, "matrix", other))

    def __mul__(self, factor: float) -> "Arrow":
        return replace(self, matrix=self.matrix * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Array) -> Array:
        return self.matrix @ other

    def __rmatmul__(self, other: Array) -> Array:
        return (self.matrix @ other.T).T

    def __getitem__(self, key: Any) -> Any:
        """Slices that keep all cells give an arrow, and other indices an array."""
        if isinstance(key[0], slice):
            return replace(self, matrix=self.matrix[key])
        rows, columns = key
        if rows.ndim == 2 and rows.shape[1] == columns.shape[0] == 1:
            return self.matrix[rows[:, 0]][:, columns[0]].toarray()
        rows, columns = np.broadcast_arrays(rows, columns)
        return _entries(self.matrix, rows.ravel(), columns.ravel()).reshape(rows.shape)

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @property
    def border(self) -> Array:
        return np.setdiff1d(np.arange(len(self)), self.cells)


@dataclass(frozen=True)
class LowRank:
    """The symmetric matrix own + left·rightᵀ."""

    own: sparse.csr_array
    left: Array
    right: Array

    def __getitem__(self, key: tuple[Array, Array]) -> Array:
        rows, columns = np.broadcast_arrays(*key)
        own = _entries(self.own, rows.ravel(), columns.ravel()).reshape(rows.shape)
        return own + np.einsum("...k,...k->...", self.left[key[0]], self.right[key[1]])

    def diagonal(self) -> Array:
        return self.own.diagonal() + np.einsum("ik,ik->i", self.left, self.right)


Square: TypeAlias = Any  # an array; or with many groups an arrow, its inverse, or a sparse matrix


def _entries(matrix: sparse.csr_array, rows: Array, columns: Array) -> Array:
    return np.ravel(matrix[rows, columns]) if len(rows) else np.empty(0)


def in_cells(blocks: Array, cells: Array, size: int) -> sparse.csr_array:
    """The block diagonal matrix with one block per cell."""
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))


def blocks_of(matrix: Square, cells: Array) -> Array:
    return matrix[cells[:, :, None], cells[:, None, :]]


def plus_diagonal(matrix: Square, values: Array) -> Square:
    return matrix + (np.diag if isinstance(matrix, np.ndarray) else sparse.diags_array)(values)


def bordered(matrix: Square, vector: Array, corner: float) -> Square:
    """With one more row and column."""
    if not isinstance(matrix, Arrow):
        return np.block([[matrix, vector[:, None]], [vector, corner]])
    parts = [[matrix.matrix, vector[:, None]], [vector[None], np.array([[corner]])]]
    return replace(matrix, matrix=sparse.block_array(parts, format="csr"))


def restricted(matrix: Square, places: Array) -> Square:
    """To some rows and columns, in order, which include all cells."""
    if not isinstance(matrix, Arrow):
        return matrix[np.ix_(places, places)]
    return Arrow(matrix.matrix[places][:, places], np.searchsorted(places, matrix.cells))


def embedded(inverse: Square, places: Array, size: int) -> Square:
    """The opposite of `restricted`, with zeros elsewhere."""
    if isinstance(inverse, LowRank):
        lift = sparse.eye_array(size, format="csr")[:, places]
        return LowRank(lift @ inverse.own @ lift.T, lift @ inverse.left, lift @ inverse.right)
    whole = np.zeros((size, size))
    whole[np.ix_(places, places)] = inverse
    return whole


def trace_of_product(inverse: Square, matrix: Square) -> float:
    if not isinstance(inverse, LowRank):
        return float(np.sum(inverse * matrix))
    matrix = getattr(matrix, "matrix", matrix)
    return float((inverse.own * matrix).sum() + np.sum(inverse.left * (matrix @ inverse.right)))


def sandwich(inverse: Square, penalty: Square) -> Square:
    """V·P·V, for a P that links no cell to anything else."""
    if not isinstance(inverse, LowRank):
        return inverse @ (penalty @ inverse)
    own, left, right = inverse.own, inverse.left, inverse.right
    near = own @ (penalty @ left)
    far = near + left @ (right.T @ (penalty @ left))
    return LowRank(own @ penalty @ own, np.hstack([far, right]), np.hstack([right, near]))
