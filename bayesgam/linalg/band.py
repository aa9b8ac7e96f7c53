"""The inverse of a positive definite band matrix, of which only the band is ever computed.

Cut into square blocks as wide as its band, the matrix is block tridiagonal. The same blocks of its
inverse follow from the last one backwards (Takahashi, Fagan and Chen 1973).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from bayesgam.linalg.cell_matrix import CellInverse, CellMatrix
from bayesgam.state import Array

_MOST_ENTRIES = 16  # in a row whose quadratic form is summed pair by pair
_LEAST_WIDTH = 16  # or the blocks would be too many to loop over
_CHUNK = 1 << 21


def padded(block: sparse.csr_array) -> tuple[Array, Array]:
    """The entries of each row and their columns, padded to one length with zeros.

    These repeat the row's first column.
    """
    counts = np.diff(block.indptr)
    present = np.arange(counts.max(initial=0)) < counts[:, None]
    values, columns = np.zeros(present.shape), np.zeros(present.shape, dtype=np.int64)
    values[present], columns[present] = block.data, block.indices
    return values, np.where(present, columns, columns[:, :1])


@dataclass(frozen=True)
class Strip(CellMatrix):
    """The entries near the diagonal of a symmetric matrix: each diagonal block, then the next."""

    blocks: Array  # count by width by twice the width

    @classmethod
    def of(cls, rows: Array, columns: Array, values: Array, size: int, width: int) -> "Strip":
        blocks, start = np.zeros((-(-size // width), width, 2 * width)), rows // width * width
        kept = columns >= start
        blocks.reshape(-1, 2 * width)[rows[kept], (columns - start)[kept]] = values[kept]
        return cls(blocks)

    @property
    def width(self) -> int:
        return self.blocks.shape[1]

    def entries(self, rows: Array, columns: Array) -> Array:
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        return self.blocks.reshape(-1, 2 * self.width)[low, high - low // self.width * self.width]

    def quadratic(self, rows: sparse.csr_array) -> Array:
        """xᵀMx for each row x, whose entries must lie within one width."""
        values, columns = padded(rows)
        total = np.zeros(len(values))
        for k in range(values.shape[1]):
            pairs = values[:, k:] * self.entries(columns[:, k, None], columns[:, k:])
            total += values[:, k] * (2 * pairs.sum(axis=1) - pairs[:, 0])
        return total


@dataclass(frozen=True)
class BandInverse(CellInverse):
    """V = (LLᵀ)⁻¹. `factor[d, j]` is L[j + d, j], as LAPACK keeps it."""

    factor: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array, width: int | None = None) -> "BandInverse":
        """Raises `LinAlgError` unless the matrix is positive definite."""
        lower = sparse.tril(matrix, format="coo")
        gaps = lower.row - lower.col
        band = np.zeros(((width or gaps.max(initial=_LEAST_WIDTH)) + 1, matrix.shape[0]), order="F")
        band[gaps, lower.col] = lower.data
        factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        if failed or not np.isfinite(factor[0]).all():
            raise np.linalg.LinAlgError("not positive definite")
        return cls(factor)

    def __len__(self) -> int:
        return self.factor.shape[1]

    @property
    def width(self) -> int:
        return len(self.factor) - 1

    @property
    def log_determinant(self) -> float:
        """Of the matrix that this inverts."""
        return 2 * float(np.log(self.factor[0]).sum())

    @property
    def pivots(self) -> Array:
        """The diagonal of L."""
        return self.factor[0]

    @property
    def lower(self) -> sparse.csc_array:
        """L."""
        diagonals = self.factor, -np.arange(len(self.factor))
        return sparse.dia_array(diagonals, (len(self), len(self))).tocsc()

    def root_times(self, values: Array, transposed: bool = False) -> Array:
        """With the root L⁻ᵀ, or with its transpose."""
        if not values.size:
            return values
        return lapack.dtbtrs(self.factor, values, uplo="L", trans="N" if transposed else "T")[0]

    def __matmul__(self, values: Array) -> Array:
        return self.root_times(self.root_times(values, transposed=True))

    @cached_property
    def recursion(self) -> tuple[Array, Array]:
        """R and G, with which u = L⁻ᵀz has the blocks u[k] = R[k]·z[k] − G[k]·u[k + 1]."""
        size, width = len(self), self.width
        upper = np.zeros((-(-size // width) * width, 2 * width))
        rows = np.arange(len(upper))[:, None]
        upper[rows, rows % width] = 1  # past the last row, L is the identity
        inside = rows[:size] + np.arange(width + 1) < size
        upper[rows[:size], rows[:size] % width + np.arange(width + 1)] = self.factor.T * inside
        diagonal, beside = np.split(upper.reshape(-1, width, 2 * width), 2, axis=2)
        roots = np.array([lapack.dtrtri(block)[0] for block in diagonal])
        return roots, roots @ beside

    @cached_property
    def strip(self) -> Strip:
        (roots, links), width = self.recursion, self.width
        blocks, later = np.empty((len(roots), width, 2 * width)), np.zeros((width, width))
        for k in reversed(range(len(roots))):
            blocks[k, :, width:] = beside = -links[k] @ later
            blocks[k, :, :width] = later = roots[k] @ roots[k].T - beside @ links[k].T
        return Strip(blocks)

    def entries(self, rows: Array, columns: Array) -> Array:
        """Within the band."""
        return self.strip.entries(rows, columns)

    def known_entries(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Entries, and which of them lie within the band, and so are right."""
        is_inside = np.abs(rows - columns) <= self.width
        return self.entries(rows * is_inside, columns * is_inside), is_inside

    def quadratic(self, rows: sparse.csr_array) -> Array:
        """xᵀVx for each row x."""
        plain = np.diff(rows.indptr) <= _MOST_ENTRIES
        if (columns := padded(rows[plain])[1]).size:
            plain[plain] = np.ptp(columns, axis=1) <= self.width
        total, others = np.empty(len(plain)), np.flatnonzero(~plain)
        total[plain] = self.strip.quadratic(rows[plain])
        for chunk in np.array_split(others, 1 + len(others) * len(self) // _CHUNK):
            total[chunk] = np.sum(self.root_times(rows[chunk].toarray().T, True) ** 2, axis=0)
        return total

    def _moved(self, change: sparse.csr_array) -> tuple[Array, Array]:
        """How the pivot blocks, and their products with G, follow a change in the matrix."""
        thin, links = change.tocoo(), self.recursion[1]
        blocks = Strip.of(thin.row, thin.col, thin.data, len(self), self.width).blocks
        pivots, pulls = np.split(blocks, 2, axis=2)
        for k, link in enumerate(links[:-1]):
            pivots[k + 1] -= pulls[k].T @ link
            pulls[k] -= pivots[k] @ link
            pivots[k + 1] -= link.T @ pulls[k]
        return pivots, pulls

    def whitened_diagonal(self, change: sparse.csr_array) -> Array:
        """The diagonal of L⁻¹PL⁻ᵀ."""
        roots = self.recursion[0]
        return np.sum(roots * (self._moved(change)[0] @ roots), axis=1).ravel()[: len(self)]

    def sandwich(self, change: sparse.csr_array) -> Strip:
        """The band of VPV, which is minus the derivative of V's as the matrix moves along P."""
        (roots, links), width = self.recursion, self.width
        inverse, (pivots, pulls) = self.strip.blocks, self._moved(change)
        blocks, later = np.zeros_like(inverse), np.zeros((width, width))
        for k in reversed(range(len(roots))):
            pivot_inverse = roots[k] @ roots[k].T
            turn = pivot_inverse @ pulls[k]
            following = inverse[k + 1, :, :width] if k + 1 < len(roots) else later
            blocks[k, :, width:] = beside = turn @ following - links[k] @ later
            later = pivot_inverse @ pivots[k] @ pivot_inverse - beside @ links[k].T
            later += inverse[k, :, width:] @ turn.T
            blocks[k, :, :width] = later
        return Strip(blocks)
