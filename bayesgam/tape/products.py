"""Record the product with a constant matrix, in the pieces that make it cheapest."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Matrix, Value
from bayesgam.linalg.matrix import dense
from bayesgam.linalg.rounding import fits_single_precision
from bayesgam.state import Array
from bayesgam.tape.graph import Constant, Node, Step
from bayesgam.tape.kernels import products
from bayesgam.tape.kernels.registry import Kernel
from bayesgam.tape.traced import Traced, scatter, source, stored

_SPARSE_COST = 6  # of an entry of a sparse matrix, in entries of a dense one
_PIECE_COST = 300  # likewise, of the instructions that one more piece needs
_MOST_PICKS = 4
_LEAST_GROUP = 4  # columns with the same zeros, from which they are a dense piece of their own


@dataclass(frozen=True)
class Piece:
    """The entries of a matrix in some rows and columns."""

    rows: Array
    columns: Array
    entries: Matrix


@dataclass(frozen=True)
class LinearMap:
    """Two kernels that are each other's transpose, with the constants that both take."""

    forward: Kernel
    backward: Kernel
    rows: int
    columns: int
    constants: dict[str, Node | int]

    @property
    def transposed(self) -> "LinearMap":
        return LinearMap(self.backward, self.forward, self.columns, self.rows, self.constants)

    def __call__(self, x: Value) -> Traced:
        step = Step(self.rows, self.forward, {**self.constants, "x": stored(x, self.columns)})
        return Traced(step, (self.rows,), source(x, self.columns, self.transposed))


def times(matrix: Matrix, x: Traced) -> Value:
    rows = matrix.shape[0]
    whole: Value = 0.0
    parts = []
    for piece in pieces_of(matrix):
        product = _product(piece.entries, x[piece.columns])
        if len(piece.rows) == rows:
            whole = whole + product
        else:
            parts.append((piece.rows, product))
    return whole + scatter(rows, parts)


def _product(matrix: Matrix, x: Traced) -> Value:
    rows, width = matrix.shape
    if isinstance(matrix, np.ndarray):
        if width == 1:
            return matrix[:, 0] * x
        if rows < width:  # the kernels' inner loops run down the columns
            return _dense_map(matrix.T).transposed(x)
        return _dense_map(matrix)(x)
    if _is_indicators(matrix):
        picks = matrix.indices.reshape(rows, -1).T
        return sum(_picking_map(columns, width)(x) for columns in picks)
    constants: dict[str, Node | int] = {
        "count": rows,
        "width": width,
        "starts": Constant(matrix.indptr),
        "columns": Constant(matrix.indices),
        "entries": Constant(matrix.data),
    }
    return LinearMap(products.sparse, products.sparse_transposed, rows, width, constants)(x)


def _dense_map(matrix: Array) -> LinearMap:
    rows, width = matrix.shape
    constants: dict[str, Node | int] = {"count": rows, "width": width, "matrix": Constant(matrix)}
    if fits_single_precision(matrix):
        return LinearMap(products.single, products.single_transposed, rows, width, constants)
    return LinearMap(products.dense, products.dense_transposed, rows, width, constants)


def _is_indicators(matrix: sparse.csr_array) -> bool:
    """Whether all rows have the same few entries, each of them 1, as groups' intercepts do."""
    filled = np.diff(matrix.indptr)
    return bool(0 < filled[0] <= _MOST_PICKS and not np.ptp(filled) and (matrix.data == 1).all())


def _picking_map(columns: Array, width: int) -> LinearMap:
    rows = len(columns)
    constants: dict[str, Node | int] = {"count": rows, "width": width, "columns": Constant(columns)}
    return LinearMap(products.pick, products.pick_transposed, rows, width, constants)


def pieces_of(matrix: Matrix) -> list[Piece]:
    """Pieces that sum to the matrix: dense columns, dense blocks, and a sparse remainder.

    The blocks are columns that are zero in the same rows, as are those of one level of a `by`
    factor, and rows that are full, as are those in the border of an arrow.
    """
    rows = np.arange(matrix.shape[0])
    filled = np.asarray((matrix != 0).sum(axis=0)).ravel()
    used = np.flatnonzero(filled)
    if not len(used):
        return []
    if len(rows) * len(used) <= filled.sum() + 4 * _PIECE_COST:
        return [Piece(rows, used, dense(_columns(matrix, used)))]
    full = np.flatnonzero(filled > 0.6 * len(rows))
    others = np.setdiff1d(used, full)
    pieces, left = _blocks(sparse.csc_array(matrix[:, others]), others)
    fairly_full = left[filled[left] * _SPARSE_COST > len(rows)]
    if len(as_dense := np.union1d(full, fairly_full)):
        pieces.append(Piece(rows, as_dense, dense(_columns(matrix, as_dense))))
    if len(thin := np.setdiff1d(left, fairly_full)):
        pieces += _remainder(sparse.csr_array(matrix[:, thin]), thin)
    return pieces


def _blocks(matrix: sparse.csc_array, columns: Array) -> tuple[list[Piece], Array]:
    """The groups of columns that have the same zeros, and the columns that are in no group."""
    matrix.eliminate_zeros()
    matrix.sort_indices()
    groups: dict[bytes, list[int]] = {}
    for k in range(len(columns)):
        pattern = matrix.indices[matrix.indptr[k] : matrix.indptr[k + 1]]
        groups.setdefault(pattern.tobytes(), []).append(k)
    pieces = []
    is_left = np.ones(len(columns), dtype=bool)
    for key, group in groups.items():
        rows = np.frombuffer(key, matrix.indices.dtype).astype(int)
        if len(group) >= _LEAST_GROUP and len(rows) * len(group) >= _PIECE_COST:
            pieces.append(Piece(rows, columns[group], matrix[:, group][rows].toarray()))
            is_left[group] = False
    return pieces, columns[is_left]


def _remainder(matrix: sparse.csr_array, columns: Array) -> list[Piece]:
    rows = np.arange(matrix.shape[0])
    filled = np.diff(matrix.indptr)
    is_full = (filled > 0.6 * len(columns)) & (filled > _PIECE_COST)
    pieces = []
    if is_full.any():
        pieces.append(Piece(rows[is_full], columns, matrix[is_full].toarray()))
        matrix = sparse.csr_array(sparse.diags_array(1.0 * ~is_full) @ matrix)
        matrix.eliminate_zeros()
    return [*pieces, Piece(rows, columns, matrix)]


def _columns(matrix: Matrix, columns: Array) -> Matrix:
    """Without a copy if they are all, since the matrix may be large."""
    return matrix if len(columns) == matrix.shape[1] else matrix[:, columns]
