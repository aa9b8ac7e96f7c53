"""The inverse of any sparse positive definite matrix, through its Cholesky factor.

One that some order makes a narrow band goes to LAPACK as that. Any other is factorized by
supernodes. Either way its pattern is ordered and analysed once.
"""

import threading
import weakref
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.cell_matrix import CHUNK, CellInverse, Difference, quadratic_by_pairs
from bayesgam.linalg.supernodal import Supernodal
from bayesgam.linalg.symbolic import Analysis
from bayesgam.state import Array

NARROW = 40  # the widest band that is factorized as one
_DEAR = 4e6  # entries of a factor
_ROUNDING = 1e-14  # of an entry, within which one matrix is a multiple of another
_STEP = 2e-4  # of a central difference, relative to the matrix


def band_order(matrix: sparse.csr_array) -> Array:
    """One in which a symmetric matrix has its entries near the diagonal."""
    return np.asarray(reverse_cuthill_mckee(sparse.csr_matrix(matrix), symmetric_mode=True))


class Plan:
    """How to factorize matrices of one pattern. It widens that pattern if one goes beyond it."""

    def __init__(self) -> None:
        self._pattern: sparse.csr_array | None = None
        self._order = np.arange(0)
        self._analysis: Analysis | None = None
        self._latest: tuple[sparse.csr_array, Array, Array] | None = None
        self._made: list[weakref.ref[SparseInverse]] = []
        self._lock = threading.Lock()  # on the pattern, so that threads may factorize at once

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, such as one for another process, starts afresh."""
        return Plan, ()

    @property
    def is_dear(self) -> bool:
        """Whether a factorization takes as long as dozens of solves."""
        return bool(self._analysis and self._analysis.factor_length > _DEAR)

    def invert(self, matrix: sparse.csr_array) -> "SparseInverse":
        """Raises `LinAlgError` unless the matrix is positive definite."""
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
        in_use = [inverse for made in self._made if (inverse := made()) is not None]
        inverse = _rescaled(in_use, matrix) or self._factorize(matrix)
        self._made = [weakref.ref(each) for each in (*in_use, inverse) if each.order is self._order]
        return inverse

    def _factorize(self, matrix: sparse.csr_array) -> "SparseInverse":
        with self._lock:
            if self._pattern is None or (located := self._locate(matrix)) is None:
                self._analyse(matrix)
                located = self._locate(matrix)
            analysis, order = self._analysis, self._order
        assert located is not None
        kept, slots = located
        factor: Supernodal | BandInverse
        if analysis:
            factor = Supernodal(analysis, slots, matrix.data[kept])
        else:
            gaps, columns = np.divmod(slots, matrix.shape[0])
            lower = sparse.coo_array((matrix.data[kept], (columns + gaps, columns)), matrix.shape)
            factor = BandInverse.of(lower)
        return SparseInverse(matrix, order, factor, self)

    def _analyse(self, matrix: sparse.csr_array) -> None:
        ones = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        pattern = ones + ones.T if self._pattern is None else ones + ones.T + self._pattern
        order = band_order(pattern)
        rank, entries = np.argsort(order), pattern.tocoo()
        is_narrow = np.abs(rank[entries.row] - rank[entries.col]).max(initial=0) <= NARROW
        self._analysis = None if is_narrow else Analysis(pattern)
        self._order = self._analysis.order if self._analysis else order
        self._pattern = pattern
        self._latest = None

    def _locate(self, matrix: sparse.csr_array) -> tuple[Array, Array] | None:
        """Which entries are in the ordered lower triangle, and their slots, if all have one."""
        if self._latest:
            earlier, kept, slots = self._latest
            if _are_alike(earlier, matrix):
                return kept, slots
        rank, entries = np.argsort(self._order), matrix.tocoo()
        rows, columns = rank[entries.row], rank[entries.col]
        kept = np.flatnonzero(rows >= columns)
        rows, columns = rows[kept], columns[kept]
        if self._analysis:
            slots, is_stored = self._analysis.slots(rows, columns)
        else:
            slots, is_stored = (rows - columns) * len(rank) + columns, rows - columns <= NARROW
        if not is_stored.all():
            return None
        self._latest = matrix, kept, slots
        return kept, slots


def _are_alike(a: sparse.csr_array, b: sparse.csr_array) -> bool:
    """Whether they have the same pattern."""
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)


def _rescaled(known: list["SparseInverse"], matrix: sparse.csr_array) -> "SparseInverse | None":
    """The inverse of a multiple of a known matrix, as when only a Gaussian's σ has moved."""
    for inverse in known:
        if ratio := ratio_of(matrix, inverse.matrix):
            return replace(inverse, matrix=matrix, scale=inverse.scale * ratio)
    return None


def ratio_of(a: sparse.csr_array, b: sparse.csr_array) -> float | None:
    """The positive number c with a = c·b, if there is one."""
    if not b.nnz or not _are_alike(a, b):
        return None
    largest = np.argmax(b.data)
    ratio = float(a.data[largest] / b.data[largest])
    is_multiple = (np.abs(a.data - ratio * b.data) <= _ROUNDING * np.abs(a.data)).all()
    return ratio if is_multiple and 0 < ratio < np.inf else None


@dataclass(frozen=True, eq=False)
class SparseInverse(CellInverse):
    """V = A⁻¹ = RRᵀ. With A[order][:, order] = LLᵀ, R·v puts L⁻ᵀv at the places `order`.

    The `factor` is that of A/scale.
    """

    matrix: sparse.csr_array
    order: Array
    factor: Supernodal | BandInverse
    plan: Plan
    scale: float = 1.0

    @classmethod
    def of(cls, matrix: sparse.csr_array, like: "SparseInverse | None" = None) -> "SparseInverse":
        """Raises `LinAlgError` unless positive definite. `like` lends its order and analysis."""
        return (like.plan if like else Plan()).invert(matrix)

    def __len__(self) -> int:
        return len(self.order)

    @cached_property
    def _rank(self) -> Array:
        return np.argsort(self.order)

    @property
    def pivots(self) -> Array:
        """The diagonal of L."""
        return self.factor.pivots * self.scale**0.5

    @property
    def log_determinant(self) -> float:
        """Of the matrix that this inverts."""
        return 2 * float(np.log(self.pivots).sum())

    @cached_property
    def lower(self) -> sparse.csc_array:
        """L."""
        return self.factor.lower * self.scale**0.5

    def root_times(self, values: Array, transposed: bool = False) -> Array:
        """R·values, or Rᵀ·values."""
        if transposed:
            return self.factor.root_times(values[self.order], True) / self.scale**0.5
        return self.factor.root_times(values)[self._rank] / self.scale**0.5

    def __matmul__(self, values: Array) -> Array:
        return self.root_times(self.root_times(values, transposed=True))

    def entries(self, rows: Array, columns: Array) -> Array:
        """Those on the factor's pattern are cheap. Any others take a solve for each column."""
        values, is_known = self.factor.known_entries(self._rank[rows], self._rank[columns])
        values = values / self.scale
        if not is_known.all():
            values[~is_known] = self._solved_entries(rows[~is_known], columns[~is_known])
        return values

    def _solved_entries(self, rows: Array, columns: Array) -> Array:
        """By the columns that come later in the order, of which there are usually fewer."""
        is_later = self._rank[rows] > self._rank[columns]
        rows, columns = np.where(is_later, columns, rows), np.where(is_later, rows, columns)
        distinct, which = np.unique(columns, return_inverse=True)
        values = np.empty(len(rows))
        step = max(1, CHUNK // len(self))
        for start in range(0, len(distinct), step):
            units = 1.0 * (np.arange(len(self))[:, None] == distinct[start : start + step])
            asked = np.flatnonzero((start <= which) & (which < start + step))
            values[asked] = (self @ units)[rows[asked], which[asked] - start]
        return values

    def quadratic(self, rows: sparse.csr_array) -> Array:
        def by_solves(some: sparse.csr_array) -> Array:
            return np.sum(self.root_times(some.toarray().T, True) ** 2, axis=0)

        return quadratic_by_pairs(rows, self.entries, by_solves, 2 * len(self) + 100)

    def _either_side(
        self, change: sparse.csr_array
    ) -> tuple["SparseInverse", "SparseInverse", float]:
        """The inverses a step before and after this one along a change, and that short step."""
        vector = np.random.default_rng(0).standard_normal(len(self))
        size = 1.0
        for _ in range(4):
            vector = self.root_times(change @ self.root_times(vector), transposed=True)
            size = float(np.linalg.norm(vector))
            vector /= size or 1
        step = _STEP / (size or 1)
        before, after = (self.plan.invert(self.matrix + sign * step * change) for sign in (-1, 1))
        return before, after, step

    def whitened_diagonal(self, change: sparse.csr_array) -> Array:
        """The diagonal of RᵀPR, which is the derivative along P of the logs of the pivots."""
        before, after, step = self._either_side(change)
        assert before.order is self.order and after.order is self.order
        return np.log(after.pivots / before.pivots) / step

    def unit_factor_slope(self, change: sparse.csr_array) -> sparse.csc_array:
        """The derivative of L along P, less the part that only rescales its columns."""
        *sides, step = self._either_side(change)
        before, after = (
            side.lower @ sparse.diags_array(self.pivots / side.pivots) for side in sides
        )
        return sparse.csc_array(sparse.tril(after - before, -1, "csc")) / (2 * step)

    def sandwich(self, change: sparse.csr_array) -> Difference:
        """VPV, which is minus the derivative of V along P."""
        return Difference(*self._either_side(change))
