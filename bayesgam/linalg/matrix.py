"""The model matrix of a predictor as an operator, so that group indicators are never dense."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayesgam.linalg.arrow import Arrow, Block, LowRank, Square, Symmetric, total
from bayesgam.linalg.band import padded
from bayesgam.linalg.cell_matrix import CellMatrix
from bayesgam.linalg.cells import Cells
from bayesgam.state import Array
from bayesgam.tables.chunks import slices, spans
from bayesgam.tables.table import Table

_CHUNK = 1 << 16  # entries of a temporary matrix, which stay in cache
_SMALL_PRODUCT = 3e7  # multiplications, which take as long as setting up sparse products does
_LEAST_ROWS = 1024  # at which a product with a wide matrix runs at full speed


def dense(block: Block) -> Array:
    return sparse.csr_array(block).toarray() if sparse.issparse(block) else block


def side_by_side(blocks: Sequence[Array], rows: int) -> Array:
    """Held column after column, so that work along the rows runs on vector instructions."""
    whole = np.empty((rows, sum(block.shape[1] for block in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=whole) if blocks else whole


def _sparse_side_by_side(blocks: Sequence[Block], rows: int) -> sparse.csr_array:
    if len(blocks) > 1:
        return sparse.hstack([sparse.csr_array((rows, 0)), *blocks], "csr")
    return sparse.csr_array(blocks[0] if blocks else (rows, 0), dtype=float)


class RowOperator(ABC):
    """A model matrix X of `rows` by `size`, however it is held.

    Fitting touches the covariates only through these methods, each a sum or a map over rows.
    """

    rows: int
    size: int

    @abstractmethod
    def take(self, rows: Array) -> Self:
        """The matrix of the rows with these indices."""

    @abstractmethod
    def in_memory(self) -> "ModelMatrix":
        """The matrix with all its rows built."""

    @abstractmethod
    def dot(self, coefficients: Array) -> Array:
        """Xβ, for a vector or for columns of coefficients."""

    @abstractmethod
    def transpose_dot(self, values: Array) -> Array:
        """Xᵀv."""

    @abstractmethod
    def gram(self, weights: Array, other: Self | None = None) -> Square:
        """Xᵀ diag(w) Z, where Z is X unless given. Where X has cells, this is an arrow.

        Each row of Z must then lie in the same cell as that row of X, if both lie in one.
        """

    @abstractmethod
    def quadratic(self, matrix: Symmetric, other: Self | None = None) -> Array:
        """The diagonal of X V Zᵀ, where Z is X unless given."""

    def toarray(self, places: Array | None = None) -> Array:
        """Some columns, or all, as a dense matrix."""
        return self.dot(_selector(self.size, np.arange(self.size) if places is None else places))


class ModelMatrix(RowOperator):
    """Dense and sparse blocks in memory, each with its places among `size` coefficients."""

    def __init__(
        self,
        blocks: Sequence[tuple[Block, Array]],
        rows: int,
        size: int,
        cells: Cells | None = None,
    ) -> None:
        self.rows, self.size, self.cells = rows, size, cells
        full = [(b, places) for b, places in blocks if not sparse.issparse(b)]
        thin = [(b, places) for b, places in blocks if sparse.issparse(b)]
        self.dense = side_by_side([block for block, _ in full], rows)
        self.dense_places = np.concatenate([np.arange(0), *(places for _, places in full)])
        self.sparse = _sparse_side_by_side([block for block, _ in thin], rows)
        self.sparse_places = np.concatenate([np.arange(0), *(places for _, places in thin)])
        parts = [(self.dense, self.dense_places), (self.sparse, self.sparse_places)]
        self._parts = [(block, places) for block, places in parts if len(places)]

    @cached_property
    def _product_parts(self) -> list[tuple[Block, Array]]:
        """The blocks for products of two matrices. A small one is quicker as one dense block."""
        places = np.append(self.dense_places, self.sparse_places)
        if not len(self.sparse_places) or self.rows * len(places) ** 2 > _SMALL_PRODUCT:
            return self._parts
        return [(side_by_side([self.dense, self.sparse.toarray()], self.rows), places)]

    def take(self, rows: Array) -> Self:
        blocks = [(block[rows], places) for block, places in self._parts]
        return type(self)(blocks, len(rows), self.size, self.cells)

    def in_memory(self) -> "ModelMatrix":
        return self

    def premultiplied(self, left: sparse.csr_array) -> "ModelMatrix":
        """left·X, whose rows are sums of X's."""
        blocks = [(left @ block, places) for block, places in self._parts]
        return ModelMatrix(blocks, left.shape[0], self.size, self.cells)

    def postmultiplied(self, right: sparse.csr_array, cells: Cells | None) -> "ModelMatrix":
        """X·right, for other coefficients that have these cells."""
        blocks: list[tuple[Block, Array]] = []
        for block, places in self._parts:
            reached = np.unique((part := right[places]).indices)
            change = part[:, reached]
            product = block @ change if sparse.issparse(block) else (change.toarray().T @ block.T).T
            blocks.append((product, reached))
        return ModelMatrix(blocks, self.rows, right.shape[1], cells)

    def dot(self, coefficients: Array) -> Array:
        products = [_product(block, places, coefficients) for block, places in self._parts]
        if not products:
            return np.zeros((self.rows, *coefficients.shape[1:]))
        return sum(products[1:], products[0])

    def transpose_dot(self, values: Array) -> Array:
        result = np.zeros((self.size, *values.shape[1:]))
        for block, places in self._parts:
            result[places] = block.T @ values
        return result

    def gram(self, weights: Array, other: Self | None = None) -> Square:
        if self.cells is not None:
            return Arrow(self._sparse_gram(weights, other or self), self.cells)
        result = np.zeros((self.size, self.size))
        for left, rows in self._product_parts:
            for right, columns in (other or self)._product_parts:
                result[np.ix_(rows, columns)] = _weighted_product(left, weights, right)
        return result

    def _sparse_gram(self, weights: Array, other: Self) -> sparse.csr_array:
        weighted = sparse.diags_array(weights) @ self.sparse
        corner = sparse.csr_array(_weighted_product(self.dense, weights, other.dense))
        below = sparse.csr_array(weighted.T @ other.dense)
        beside = below.T
        if other is not self:
            beside = sparse.csr_array(_weighted_product(self.dense, weights, other.sparse))
        parts = [[corner, beside], [below, weighted.T @ other.sparse]]
        whole = sparse.block_array(parts, format="coo")
        rows = np.append(self.dense_places, self.sparse_places)[whole.row]
        columns = np.append(other.dense_places, other.sparse_places)[whole.col]
        return sparse.csr_array((whole.data, (rows, columns)), (self.size, self.size))

    def quadratic(self, matrix: Symmetric, other: Self | None = None) -> Array:
        if isinstance(matrix, LowRank):
            return self._low_rank_quadratic(matrix, other or self)
        result = np.zeros(self.rows)
        for left, rows in self._product_parts:
            for right, columns in (other or self)._product_parts:
                result += _row_products(left, matrix[np.ix_(rows, columns)], right)
        return result

    def _low_rank_quadratic(self, matrix: LowRank[CellMatrix], other: Self) -> Array:
        columns = self._cell_columns(matrix)
        if other is self:
            in_cells = matrix.cell_part.quadratic(columns)
        else:
            in_cells = _cell_products(columns, matrix.cell_part, other._cell_columns(matrix))
        left = self.dot(matrix.left)
        right = left if other is self and matrix.right is matrix.left else other.dot(matrix.right)
        return in_cells + np.einsum("ij,ij->i", left, right)

    def _cell_columns(self, matrix: LowRank[CellMatrix]) -> sparse.csr_array:
        """The columns at the places of the matrix's cells, in their order."""
        inside = matrix.local[self.dense_places] >= 0
        columns = sparse.hstack([self.sparse, sparse.csr_array(self.dense[:, inside])], "csr")
        places = np.append(self.sparse_places, self.dense_places[inside])
        return columns @ sparse.eye_array(self.size, format="csr")[places][:, matrix.places]

    def toarray(self, places: Array | None = None) -> Array:
        if places is not None:
            return super().toarray(places)
        whole = np.zeros((self.rows, self.size), order="F")
        for block, columns in self._parts:
            whole[:, columns] = dense(block)
        return whole


class ChunkedMatrix(RowOperator):
    """A model matrix that is never held, but built again, chunk by chunk, for each product."""

    def __init__(self, build: Callable[[Table], ModelMatrix], frame: Table, size: int) -> None:
        self.build = build
        self.frame = frame
        self.rows = len(frame)
        self.size = size

    def _pairs(self, other: Self | None = None) -> Iterator[tuple[slice, ModelMatrix, ModelMatrix]]:
        """Each chunk's rows, with this matrix and the other one at those rows."""
        for rows in slices(self.rows, self.size):
            chunk = self.build(self.frame.take(rows))
            if other is None or other is self:
                yield rows, chunk, chunk
            else:
                yield rows, chunk, other.build(other.frame.take(rows))

    def take(self, rows: Array) -> Self:
        return type(self)(self.build, self.frame.take(rows), self.size)

    def in_memory(self) -> ModelMatrix:
        return self.build(self.frame)

    def dot(self, coefficients: Array) -> Array:
        return np.concatenate([chunk.dot(coefficients) for _, chunk, _ in self._pairs()])

    def transpose_dot(self, values: Array) -> Array:
        return np.asarray(sum(x.transpose_dot(values[rows]) for rows, x, _ in self._pairs()))

    def gram(self, weights: Array, other: Self | None = None) -> Square:
        return total(x.gram(weights[rows], z) for rows, x, z in self._pairs(other))

    def quadratic(self, matrix: Symmetric, other: Self | None = None) -> Array:
        return np.concatenate([x.quadratic(matrix, z) for _, x, z in self._pairs(other)])


def stacked(matrices: Sequence[ModelMatrix]) -> ModelMatrix:
    """The rows of some matrices of the same columns, in their order."""
    first = matrices[0]
    blocks = [
        (np.vstack([matrix.dense for matrix in matrices]), first.dense_places),
        (sparse.vstack([matrix.sparse for matrix in matrices], "csr"), first.sparse_places),
    ]
    return ModelMatrix(blocks, sum(matrix.rows for matrix in matrices), first.size, first.cells)


def scaled_sum(matrices: Sequence[ModelMatrix], factors: Sequence[Array | float]) -> ModelMatrix:
    """Σ diag(factor)·matrix, where each factor has a value for each row, or one for all."""
    first = matrices[0]
    dense_places = np.unique(np.concatenate([matrix.dense_places for matrix in matrices]))
    sparse_places = np.unique(np.concatenate([matrix.sparse_places for matrix in matrices]))
    full = np.zeros((first.rows, len(dense_places)), order="F")
    thin = []
    for matrix, factor in zip(matrices, factors, strict=True):
        if np.ndim(factor) == 0 and factor == 0:
            continue
        by_row = np.broadcast_to(factor, first.rows)
        columns = np.searchsorted(dense_places, matrix.dense_places)
        for column, values in zip(columns, matrix.dense.T, strict=True):  # which stay in cache
            full[:, column] += by_row * values
        if (part := matrix.sparse).nnz:
            entries = part.data * np.repeat(by_row, np.diff(part.indptr))
            columns = np.searchsorted(sparse_places, matrix.sparse_places)[part.indices]
            shape = first.rows, len(sparse_places)
            thin.append(sparse.csr_array((entries, columns, part.indptr), shape))
    blocks: list[tuple[Block, Array]] = [(full, dense_places)]
    blocks += [(sum(thin[1:], thin[0]), sparse_places)] if thin else []
    return ModelMatrix(blocks, first.rows, first.size, first.cells)


def _product(block: Block, places: Array, coefficients: Array) -> Array:
    """block·coefficients[places], without copying those that few sparse rows do not read."""
    if isinstance(block, sparse.csr_array) and block.nnz < len(places):
        used, columns = np.unique(block.indices, return_inverse=True)
        block = sparse.csr_array((block.data, columns, block.indptr), (block.shape[0], len(used)))
        places = places[used]
    return block @ coefficients[places]


def _selector(size: int, places: Array) -> Array:
    selector = np.zeros((size, len(places)))
    selector[places, np.arange(len(places))] = 1
    return selector


def _chunks(block: Block) -> list[slice]:
    return spans(block.shape[0], max(_LEAST_ROWS, _CHUNK // max(block.shape[1], 1)))


def _weighted_product(left: Block, weights: Array, right: Block) -> Array:
    """leftᵀ diag(weights) right."""
    if sparse.issparse(left):
        return dense((sparse.diags_array(weights) @ left).T @ right)
    if sparse.issparse(right):
        return _weighted_product(right, weights, left).T
    if left is right and (weights >= 0).all():  # BLAS then computes one triangle
        roots = (np.sqrt(weights[c, None]) * left[c] for c in _chunks(left))
        return sum((root.T @ root for root in roots), np.zeros((left.shape[1],) * 2))
    return np.sum([left[c].T @ (weights[c, None] * right[c]) for c in _chunks(right)], axis=0)


def _row_products(left: Block, matrix: Array, right: Block) -> Array:
    """The diagonal of left·matrix·rightᵀ."""
    if not sparse.issparse(right):
        return np.concatenate(
            [np.einsum("ji,ij->i", matrix.T @ left[c].T, right[c]) for c in _chunks(right)]
        )
    if not sparse.issparse(left):
        return _row_products(right, matrix.T, left)
    (a, first), (b, second) = padded(left), padded(right)
    return sum(
        a[:, k] * (matrix[first[:, k, None], second] * b).sum(axis=1) for k in range(a.shape[1])
    ) + np.zeros(len(a))


def _cell_products(left: sparse.csr_array, matrix: CellMatrix, right: sparse.csr_array) -> Array:
    """The diagonal of left·matrix·rightᵀ, from the pairs of entries in each row."""
    left_values, left_columns = padded(left)
    right_values, right_columns = padded(right)
    result = np.zeros(len(left_values))
    for values, columns in zip(left_values.T, left_columns.T, strict=True):
        entries = matrix.entries(np.repeat(columns, right_values.shape[1]), right_columns.ravel())
        result += values * np.sum(entries.reshape(right_values.shape) * right_values, axis=1)
    return result
