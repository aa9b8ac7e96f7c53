"""Matrices over very many groups or regions, which are never dense.

The information is block diagonal or banded in the `cells`, with a dense border for all other
coefficients: an arrow. Its inverse is that of the cells, plus low rank. The functions here take
plain arrays too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from bayesgam.state import Array
from bayesgam.terms.cells import Blocks, Cells


@dataclass(frozen=True)
class Arrow:
    matrix: sparse.csr_array
    cells: Cells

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
        return Blocks(self.matrix).entries(rows.ravel(), columns.ravel()).reshape(rows.shape)

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @property
    def border(self) -> Array:
        return np.delete(np.arange(len(self)), self.cells.flat)


@dataclass(frozen=True)
class LowRank:
    """The symmetric matrix left·rightᵀ, plus `own` among the cells' `places`."""

    own: Any  # from `Cells.invert`, or a sandwich of that
    places: Array
    left: Array
    right: Array

    @cached_property
    def local(self) -> Array:
        """Each coefficient's index among `places`, or −1."""
        local = np.full(len(self.left), -1)
        local[self.places] = np.arange(len(self.places))
        return local

    def __getitem__(self, key: tuple[Array, Array]) -> Array:
        values = np.einsum("...k,...k->...", self.left[key[0]], self.right[key[1]])
        rows, columns = np.broadcast_arrays(self.local[key[0]], self.local[key[1]])
        inside = (rows >= 0) & (columns >= 0)
        values[inside] += self.own.entries(rows[inside], columns[inside])
        return values

    def diagonal(self) -> Array:
        return self[np.arange(len(self.left)), np.arange(len(self.left))]


Square: TypeAlias = Any  # an array; or with cells an arrow, its inverse, or a sparse matrix


def among(matrix: Square, places: Array) -> sparse.csr_array:
    """The part of an arrow or a sparse matrix that lies in some rows and columns."""
    return sparse.csr_array(getattr(matrix, "matrix", matrix))[places][:, places]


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
    cells = replace(matrix.cells, places=np.searchsorted(places, matrix.cells.places))
    return Arrow(among(matrix, places), cells)


def embedded(inverse: Square, places: Array, size: int) -> Square:
    """The opposite of `restricted`, with zeros elsewhere."""
    if isinstance(inverse, LowRank):
        lift = sparse.eye_array(size, format="csr")[:, places]
        sides = lift @ inverse.left, lift @ inverse.right
        return LowRank(inverse.own, places[inverse.places], *sides)
    whole = np.zeros((size, size))
    whole[np.ix_(places, places)] = inverse
    return whole


def trace_of_product(inverse: Square, matrix: Square) -> float:
    if not isinstance(inverse, LowRank):
        return float(np.sum(inverse * matrix))
    inner = among(matrix, inverse.places).tocoo()
    own = inner.data @ inverse.own.entries(inner.row, inner.col)
    return float(own + np.sum(inverse.left * (matrix @ inverse.right)))


def sandwich(inverse: Square, penalty: Square) -> Square:
    """V·P·V, for a P that links no cell to the border."""
    if not isinstance(inverse, LowRank):
        return inverse @ (penalty @ inverse)
    own, places, left, right = inverse.own, inverse.places, inverse.left, inverse.right
    pulled, near = penalty @ left, np.zeros(left.shape)
    near[places] = own @ pulled[places]
    sides = np.hstack([near + left @ (right.T @ pulled), right]), np.hstack([right, near])
    inner = among(penalty, places)
    return LowRank(own.sandwich(inner) if inner.data.any() else Blocks(inner), places, *sides)
