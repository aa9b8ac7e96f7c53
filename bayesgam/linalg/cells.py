"""The coefficients that are too many for dense matrices, and the inverse of their information."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.cell_matrix import CellInverse, CellMatrix
from bayesgam.linalg.crossed import Crossing
from bayesgam.linalg.sparse_factor import Plan
from bayesgam.state import Array


@dataclass(frozen=True)
class Cells:
    """The coefficients whose information is sparse, in one of three ways.

    - In blocks: `places` has a row for each group, and no row of the data or penalty links two.
    - In a `band`: each cell has one place, and is linked to no cell further off than that.
    - In general: each cell has one place, and the `plan` deals with whatever links they have.
    """

    places: Array
    band: int = 0
    plan: Plan | Crossing | None = None

    @property
    def general(self) -> bool:
        return self.plan is not None

    @property
    def crossed_groupings(self) -> tuple[Array, ...] | None:
        """Each as groups by effects among the `flat` places, if they are solved by iterations."""
        return self.plan.groupings if isinstance(self.plan, Crossing) else None

    @property
    def flat(self) -> Array:
        return self.places.ravel()

    def invert(self, matrix: sparse.csr_array) -> CellInverse:
        """The inverse of a matrix over the `flat` places."""
        if self.plan:
            return self.plan.invert(matrix)
        if self.band:
            return BandInverse.of(matrix, self.band)
        entries = matrix.tocoo()
        width = self.places.shape[1]
        blocks = np.zeros((self.places.size, width))
        blocks[entries.row, entries.col % width] = entries.data
        lower = np.linalg.cholesky(blocks.reshape(-1, width, width))
        if not np.isfinite(lower).all():
            raise np.linalg.LinAlgError("not finite")
        return BlockInverse(1 / lower if width == 1 else np.linalg.inv(lower).mT)


@dataclass(frozen=True)
class Blocks(CellMatrix):
    """A block diagonal matrix."""

    matrix: sparse.csr_array

    def entries(self, rows: Array, columns: Array) -> Array:
        return np.ravel(self.matrix[rows, columns]) if len(rows) else np.empty(0)

    def quadratic(self, rows: sparse.csr_array) -> Array:
        """xᵀMx for each row x."""
        return (rows @ self.matrix * rows).sum(axis=1)


@dataclass(frozen=True)
class BlockInverse(CellInverse):
    """V = RRᵀ, with one triangular block of R for each cell."""

    roots: Array

    @cached_property
    def _root(self) -> sparse.csr_array:
        count = len(self.roots)
        return sparse.bsr_array((self.roots, np.arange(count), np.arange(count + 1))).tocsr()

    @cached_property
    def _whole(self) -> Blocks:
        return Blocks(self._root @ self._root.T)

    @property
    def log_determinant(self) -> float:
        """Of the matrix that this inverts."""
        return -2 * float(np.log(np.einsum("cii->ci", self.roots)).sum())

    def root_times(self, values: Array) -> Array:
        return self._root @ values

    def __matmul__(self, values: Array) -> Array:
        return self._whole.matrix @ values

    def entries(self, rows: Array, columns: Array) -> Array:
        return self._whole.entries(rows, columns)

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self._whole.quadratic(rows)

    def sandwich(self, change: sparse.csr_array) -> Blocks:
        """VPV."""
        return Blocks(self._whole.matrix @ change @ self._whole.matrix)
