"""The model matrix of a predictor as an operator, so that group indicators are never dense."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.state import Array
from bayesgam.tables.chunks import slices
from bayesgam.tables.table import Table
from bayesgam.terms.arrow import Arrow, LowRank, Square
from bayesgam.terms.band import padded
from bayesgam.terms.base import Block, dense
from bayesgam.terms.cells import Cells

_CHUNK = 1 << 21  # cells of a temporary matrix


class ModelMatrix:
    """Dense and sparse blocks, each with its places in a vector of `size` coefficients.

    Fitting touches the data only through these methods, each a sum or a map over rows.
    """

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
        self.dense = np.hstack([np.empty((rows, 0)), *(block for block, _ in full)])
        self.sparse = sparse.hstack([sparse.csr_array((rows, 0)), *(b for b, _ in thin)], "csr")
        self.dense_places, self.sparse_places = (
            np.concatenate([np.arange(0), *(places for _, places in part)]) for part in (full, thin)
        )
        parts = [(self.dense, self.dense_places), (self.sparse, self.sparse_places)]
        self._parts = [(block, places) for block, places in parts if len(places)]

    def take(self, rows: Array) -> "ModelMatrix":
        return ModelMatrix(
            [(b[rows], places) for b, places in self._parts], len(rows), self.size, self.cells
        )

    def dot(self, coefficients: Array) -> Array:
        """Xβ, for a vector or for columns of coefficients."""
        products = [block @ coefficients[places] for block, places in self._parts]
        return (
            sum(products[1:], products[0])
            if products
            else np.zeros((self.rows, *coefficients.shape[1:]))
        )

    def transpose_dot(self, values: Array) -> Array:
        """Xᵀv."""
        result = np.zeros((self.size, *values.shape[1:]))
        for block, places in self._parts:
            result[places] = block.T @ values
        return result

    def gram(self, weights: Array, other: "ModelMatrix | None" = None) -> Square:
        """Xᵀ diag(w) Z, where Z is X unless given. With `cells`, it is X, and this an arrow."""
        if self.cells is not None:
            return self._arrow(weights, self.cells)
        result = np.zeros((self.size, self.size))
        for left, rows in self._parts:
            for right, columns in (other or self)._parts:
                result[np.ix_(rows, columns)] = _weighted_product(left, weights, right)
        return result

    def _arrow(self, weights: Array, cells: Cells) -> Arrow:
        weighted = sparse.diags_array(weights) @ self.sparse
        cross = sparse.csr_array(weighted.T @ self.dense)
        corner = sparse.csr_array(_weighted_product(self.dense, weights, self.dense))
        parts = [[corner, cross.T], [cross, weighted.T @ self.sparse]]
        whole = sparse.block_array(parts, format="coo")
        places = np.append(self.dense_places, self.sparse_places)
        entries = (whole.data, (places[whole.row], places[whole.col]))
        return Arrow(sparse.csr_array(entries, (self.size, self.size)), cells)

    def _low_rank_rows(self, matrix: LowRank) -> Array:
        linked = matrix.local[self.dense_places] >= 0
        thin = sparse.hstack([self.sparse, sparse.csr_array(self.dense[:, linked])], "csr")
        places = np.append(self.sparse_places, self.dense_places[linked])
        to_cells = sparse.eye_array(self.size, format="csr")[places][:, matrix.places]
        left = self.dot(matrix.left)
        right = left if matrix.right is matrix.left else self.dot(matrix.right)
        return matrix.own.quadratic(thin @ to_cells) + np.einsum("ij,ij->i", left, right)

    def quadratic(self, matrix: Square, other: "ModelMatrix | None" = None) -> Array:
        """The diagonal of X V Zᵀ, where Z is X unless given."""
        if isinstance(matrix, LowRank):
            return self._low_rank_rows(matrix)
        result = np.zeros(self.rows)
        for left, rows in self._parts:
            for right, columns in (other or self)._parts:
                result += _row_products(left, matrix[np.ix_(rows, columns)], right)
        return result

    def toarray(self, places: Array | None = None) -> Array:
        """Some columns, or all, as a dense matrix."""
        return self.dot(np.eye(self.size) if places is None else _selector(self.size, places))


class ChunkedMatrix(ModelMatrix):
    """One that is never held, but built again, chunk by chunk, for each product."""

    def __init__(self, build: Callable[[Table], ModelMatrix], frame: Table, size: int) -> None:
        self.build, self.frame, self.rows, self.size = build, frame, len(frame), size

    def _pairs(self, other: Any = None) -> Iterator[tuple[slice, ModelMatrix, ModelMatrix]]:
        for rows in slices(self.rows, self.size):
            own = self.build(self.frame.take(rows))
            yield rows, own, own if other in (None, self) else other.build(other.frame.take(rows))

    def take(self, rows: Array) -> ModelMatrix:
        return ChunkedMatrix(self.build, self.frame.take(rows), self.size)

    def dot(self, coefficients: Array) -> Array:
        return np.concatenate([own.dot(coefficients) for _, own, _ in self._pairs()])

    def transpose_dot(self, values: Array) -> Array:
        return np.asarray(sum(own.transpose_dot(values[rows]) for rows, own, _ in self._pairs()))

    def gram(self, weights: Array, other: ModelMatrix | None = None) -> Square:
        return sum(a.gram(weights[rows], b) for rows, a, b in self._pairs(other))

    def quadratic(self, matrix: Array, other: ModelMatrix | None = None) -> Array:
        return np.concatenate([a.quadratic(matrix, b) for _, a, b in self._pairs(other)])


def _selector(size: int, places: Array) -> Array:
    selector = np.zeros((size, len(places)))
    selector[places, np.arange(len(places))] = 1
    return selector


def _chunks(block: Block) -> list[slice]:
    step = max(1, _CHUNK // max(block.shape[1], 1))
    return [slice(start, start + step) for start in range(0, block.shape[0], step)]


def _weighted_product(left: Block, weights: Array, right: Block) -> Array:
    if sparse.issparse(left):
        return dense((sparse.diags_array(weights) @ left).T @ right)
    if sparse.issparse(right):
        return _weighted_product(right, weights, left).T
    if left is right and (weights >= 0).all():  # BLAS then computes one triangle
        roots = (np.sqrt(weights[c, None]) * left[c] for c in _chunks(left))
        return sum((root.T @ root for root in roots), np.zeros((left.shape[1],) * 2))
    return np.sum([left[c].T @ (weights[c, None] * right[c]) for c in _chunks(right)], axis=0)


def _row_products(left: Block, matrix: Array, right: Block) -> Array:
    if not sparse.issparse(right):
        return np.concatenate(
            [np.einsum("ij,ij->i", left[c] @ matrix, right[c]) for c in _chunks(right)]
        )
    if not sparse.issparse(left):
        return _row_products(right, matrix.T, left)
    (a, first), (b, second) = padded(left), padded(right)
    return sum(
        a[:, k] * (matrix[first[:, k, None], second] * b).sum(axis=1) for k in range(a.shape[1])
    ) + np.zeros(len(a))
