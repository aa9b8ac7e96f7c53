"""Symmetric matrices over all coefficients, which are dense or else have cells.

With very many groups or regions, the information is block diagonal or banded in the `cells`, and
has a dense border for all other coefficients: an `Arrow`. Its inverse is that of the cells' part,
plus a matrix of the border's rank: a `LowRank`. Each function here takes the dense kind too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from bayesgam.linalg.cell_matrix import CellInverse, CellMatrix
from bayesgam.linalg.cells import Blocks, Cells
from bayesgam.state import Array

Block: TypeAlias = Array | sparse.csr_array
Part = TypeVar("Part", bound=CellMatrix, covariant=True)


@dataclass(frozen=True)
class Arrow:
    """A sparse square matrix that links no two of its cells, or none beyond their band."""

    matrix: sparse.csr_array
    cells: Cells

    __array_ufunc__ = None  # so that NumPy leaves `array @ arrow` to `__rmatmul__`

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __add__(self, other: "Arrow | Block") -> "Arrow":
        return replace(self, matrix=self.matrix + stored(other))

    def __radd__(self, other: Block) -> "Arrow":
        return self + other

    def __sub__(self, other: "Arrow | Block") -> "Arrow":
        return replace(self, matrix=self.matrix - stored(other))

    def __rsub__(self, other: Block) -> "Arrow":
        return replace(self, matrix=other - self.matrix)

    def __mul__(self, factor: float) -> "Arrow":
        return replace(self, matrix=self.matrix * factor)

    def __matmul__(self, other: Array) -> Array:
        return self.matrix @ other

    def __rmatmul__(self, other: Array) -> Array:
        """For a symmetric matrix."""
        return (self.matrix @ other.T).T

    def __getitem__(self, key: tuple[Array, ...]) -> Array:
        """The entries at arrays of rows and columns, which broadcast as NumPy's do."""
        rows, columns = key
        if rows.ndim == 2 and rows.shape[1] == columns.shape[0] == 1:
            return self.matrix[rows[:, 0]][:, columns[0]].toarray()
        rows, columns = np.broadcast_arrays(rows, columns)
        return Blocks(self.matrix).entries(rows.ravel(), columns.ravel()).reshape(rows.shape)

    @property
    def T(self) -> "Arrow":
        return replace(self, matrix=self.matrix.T.tocsr())

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @property
    def border(self) -> Array:
        """The places that are in no cell."""
        return np.delete(np.arange(len(self)), self.cells.flat)


@dataclass(frozen=True)
class LowRank(Generic[Part]):
    """The symmetric matrix left·rightᵀ, plus `cell_part` in the rows and columns at `places`."""

    cell_part: Part
    places: Array
    left: Array
    right: Array

    @cached_property
    def local(self) -> Array:
        """Each coefficient's index among `places`, or −1."""
        local = np.full(len(self.left), -1)
        local[self.places] = np.arange(len(self.places))
        return local

    def __getitem__(self, key: tuple[Array, ...]) -> Array:
        """The entries at arrays of rows and columns, which broadcast as NumPy's do."""
        values = np.einsum("...k,...k->...", self.left[key[0]], self.right[key[1]])
        rows, columns = np.broadcast_arrays(self.local[key[0]], self.local[key[1]])
        inside = (rows >= 0) & (columns >= 0)
        values[inside] += self.cell_part.entries(rows[inside], columns[inside])
        return values

    def diagonal(self) -> Array:
        return self[np.arange(len(self.left)), np.arange(len(self.left))]


Square: TypeAlias = Array | Arrow  # an information or a precision
Covariance: TypeAlias = Array | LowRank[CellInverse]  # the inverse V of one
Symmetric: TypeAlias = Array | LowRank[CellMatrix]  # V, or a sandwich VPV


def stored(matrix: Square | Block) -> Block:
    """The array, dense or sparse, that holds a matrix's entries."""
    return matrix.matrix if isinstance(matrix, Arrow) else matrix


def total(matrices: Iterable[Square]) -> Square:
    """The sum of one matrix or more."""
    rest = iter(matrices)
    return sum(rest, next(rest))


def among(matrix: Square | Block, places: Array) -> sparse.csr_array:
    """The rows and columns at `places`, as a sparse matrix."""
    return sparse.csr_array(stored(matrix))[places][:, places]


def blocks_of(matrix: Square, cells: Array) -> Array:
    """The diagonal blocks, count by width by width, at places that are count by width."""
    return matrix[cells[:, :, None], cells[:, None, :]]


def border_rows(matrix: Square | Symmetric, places: Array) -> Array:
    """The whole rows at places that are in no cell."""
    if isinstance(matrix, LowRank):
        return matrix.left[places] @ matrix.right.T
    return matrix.matrix[places].toarray() if isinstance(matrix, Arrow) else matrix[places]


def plus_diagonal(matrix: Square | Block, values: Array) -> Square | Block:
    return matrix + (np.diag if isinstance(matrix, np.ndarray) else sparse.diags_array)(values)


def spread_block(block: Array, places: Array, size: int) -> sparse.csr_array:
    """The sparse square matrix with `block` in the rows and columns at `places`."""
    rows, columns = np.nonzero(block)
    return sparse.csr_array((block[rows, columns], (places[rows], places[columns])), (size, size))


def border_block(block: Array, places: Array, like: Square) -> Square:
    """A matrix of the size and kind of `like`, with `block` at places that are in no cell."""
    if isinstance(like, Arrow):
        return Arrow(spread_block(block, places, len(like)), like.cells)
    whole = np.zeros(like.shape)
    whole[np.ix_(places, places)] = block
    return whole


def bordered(matrix: Square, vector: Array, corner: float) -> Square:
    """[[matrix, vector], [vectorᵀ, corner]]."""
    if not isinstance(matrix, Arrow):
        return np.block([[matrix, vector[:, None]], [vector, corner]])
    parts = [[matrix.matrix, vector[:, None]], [vector[None], np.array([[corner]])]]
    return replace(matrix, matrix=sparse.block_array(parts, format="csr"))


def unbordered(matrix: Square) -> Square:
    """Without the last row and column."""
    if isinstance(matrix, Arrow):
        return replace(matrix, matrix=matrix.matrix[:-1, :-1])
    return matrix[:-1, :-1]


def restricted(matrix: Square, places: Array) -> Square:
    """The rows and columns at sorted `places`, which include all cells."""
    if not isinstance(matrix, Arrow):
        return matrix[np.ix_(places, places)]
    cells = replace(matrix.cells, places=np.searchsorted(places, matrix.cells.places))
    return Arrow(among(matrix, places), cells)


def embedded(inverse: Covariance, places: Array, size: int) -> Covariance:
    """The inverse of a `restricted` matrix at its `places` again, with zeros elsewhere."""
    if isinstance(inverse, LowRank):
        lift = sparse.eye_array(size, format="csr")[:, places]
        return LowRank(
            inverse.cell_part, places[inverse.places], lift @ inverse.left, lift @ inverse.right
        )
    whole = np.zeros((size, size))
    whole[np.ix_(places, places)] = inverse
    return whole


def trace_of_product(weight: Symmetric, matrix: Square | Block) -> float:
    """tr(weight·matrix)."""
    if not isinstance(weight, LowRank):
        return float((stored(matrix) * weight).sum())
    in_cells = weight.cell_part.trace_with(among(matrix, weight.places))
    return float(in_cells + np.sum(weight.left * (matrix @ weight.right)))


def sandwich(inverse: Covariance, penalty: Square | Block) -> Symmetric:
    """V·P·V, for a P that links no cell to the border.

    With V = C + LRᵀ, where C is the cells' part, this is CPC + (CPL + LRᵀPL)Rᵀ + R(CPL)ᵀ.
    """
    if not isinstance(inverse, LowRank):
        return inverse @ (penalty @ inverse)
    places, left, right = inverse.places, inverse.left, inverse.right
    penalized = penalty @ left
    through_cells = np.zeros(left.shape)
    through_cells[places] = inverse.cell_part @ penalized[places]
    inner = among(penalty, places)
    return LowRank(
        cell_part=inverse.cell_part.sandwich(inner) if inner.data.any() else Blocks(inner),
        places=places,
        left=np.hstack([through_cells + left @ (right.T @ penalized), right]),
        right=np.hstack([right, through_cells]),
    )
