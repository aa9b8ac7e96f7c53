"""The Cholesky factor of a general sparse matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayesgam.linalg.band import BandInverse
from bayesgam.state import Array


@dataclass(frozen=True)
class SparseInverse:
    """V = A⁻¹ = RRᵀ. With A[order][:, order] = LLᵀ, R·v puts L⁻ᵀv at the places `order`."""

    order: Array
    band: BandInverse

    @classmethod
    def of(cls, matrix: sparse.csr_array, like: "SparseInverse | None" = None) -> "SparseInverse":
        """Raises `LinAlgError` unless positive definite. `like` lends its order and analysis."""
        order = like.order if like else reverse_cuthill_mckee(sparse.csr_matrix(matrix), True)
        return cls(order, BandInverse.of(matrix[order][:, order]))

    def __len__(self) -> int:
        return len(self.order)

    @cached_property
    def _rank(self) -> Array:
        return np.argsort(self.order)

    @property
    def log_determinant(self) -> float:
        return self.band.log_determinant

    @cached_property
    def lower(self) -> sparse.csc_array:
        """L."""
        offsets = -np.arange(len(self.band.factor))
        return sparse.dia_array((self.band.factor, offsets), (len(self), len(self))).tocsc()

    def root_times(self, values: Array, transposed: bool = False) -> Array:
        if transposed:
            return self.band.root_times(values[self.order], True)
        return self.band.root_times(values)[self._rank]

    def __matmul__(self, values: Array) -> Array:
        return self.root_times(self.root_times(values, transposed=True))

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.band.entries(self._rank[rows], self._rank[columns])

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self.band.quadratic(rows[:, self.order])

    def whitened_diagonal(self, change: sparse.csr_array) -> Array:
        """The diagonal of RᵀPR."""
        return self.band.whitened_diagonal(change[self.order][:, self.order])

    def sandwich(self, change: sparse.csr_array) -> "_Moved":
        return _Moved(self, self.band.sandwich(change[self.order][:, self.order]))


@dataclass(frozen=True)
class _Moved:
    inverse: SparseInverse
    strip: object

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.strip.entries(self.inverse._rank[rows], self.inverse._rank[columns])

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self.strip.quadratic(rows[:, self.inverse.order])
