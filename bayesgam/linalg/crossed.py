"""The inverse of the precision of large crossed groupings, without a factorization.

Their Cholesky factor is dense in all but the largest grouping, so its cost grows as the cube of
their size. Here solves are by conjugate gradients, to nine digits. Entries and the determinant come
from random probes, of which more are taken until their own spread shows that the errors are
small. If it never does, the exact factor takes over.
"""

import contextlib
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.linalg.cell_matrix import CellInverse, CellMatrix, Difference
from bayesgam.linalg.crossed_system import CrossedSystem
from bayesgam.linalg.krylov import SlowConvergence
from bayesgam.linalg.probed import Probed
from bayesgam.linalg.sparse_factor import Plan, SparseInverse, ratio_of
from bayesgam.state import Array

EFFORTS = ((4, 12), (24, 72), (72, 288))  # exact directions and random probes, tried in turn
MOST_VARIANCE_ERROR = 0.01  # relative, and so half as much in an sd
MOST_DETERMINANT_ERROR = 0.2  # and so half as much in a log likelihood
_LEAST_PARTNERS = 2  # of a group of the largest grouping; with fewer, the exact factor is sparse
_STEP = 2e-3  # of a central difference, relative to the matrix


class Crossing:
    """How to invert the matrices of some groupings. Each is groups by effects, the largest first.

    It keeps to the greatest effort that any matrix has needed, so that a search sees one smooth
    function of the hyperparameters.
    """

    def __init__(self, groupings: Sequence[Array]) -> None:
        self.groupings = tuple(groupings)
        self.exact = Plan()
        self.effort = 0  # a place among `EFFORTS`, or beyond them for the exact factor
        self._in_use: weakref.WeakSet[CrossedInverse] = weakref.WeakSet()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, such as one for another process, starts afresh."""
        return Crossing, (self.groupings,)

    @property
    def is_dear(self) -> bool:
        return self.exact.is_dear

    def invert(self, matrix: sparse.csr_array) -> CellInverse:
        """Raises `LinAlgError` if the matrix is not positive definite, though maybe only in use."""
        if self.effort < len(EFFORTS):
            for known in self._in_use:
                if ratio := ratio_of(matrix, known.matrix):  # as when only a Gaussian's σ has moved
                    return _Rescaled(known, ratio)
            system = CrossedSystem(matrix, self.groupings)
            least_width = min(places.shape[1] for places in self.groupings[1:])
            if system.cross.nnz >= _LEAST_PARTNERS * least_width * self.groupings[0].size:
                self._in_use.add(inverse := CrossedInverse(matrix, system, self))
                return inverse
        return self.exact.invert(matrix)


class CrossedInverse(CellInverse):
    """V = A⁻¹, by iterations."""

    def __init__(self, matrix: sparse.csr_array, system: CrossedSystem, plan: Crossing) -> None:
        self.matrix = matrix
        self._system = system
        self._plan = plan

    @cached_property
    def _exact(self) -> SparseInverse:
        self._plan.effort = len(EFFORTS)
        return self._plan.exact.invert(self.matrix)

    @cached_property
    def estimates(self) -> Probed | SparseInverse:
        """The source of entries and of the determinant."""
        plan = self._plan
        with contextlib.suppress(SlowConvergence):
            while plan.effort < len(EFFORTS):
                probed = Probed(self._system, *EFFORTS[plan.effort])
                is_close = probed.determinant_error <= MOST_DETERMINANT_ERROR
                if is_close and probed.variance_error <= MOST_VARIANCE_ERROR:
                    return probed
                plan.effort += 1
        return self._exact

    @property
    def log_determinant(self) -> float:
        return self.estimates.log_determinant

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.estimates.entries(rows, columns)

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self.estimates.quadratic(rows)

    def trace_with(self, matrix: sparse.csr_array) -> float:
        return self.estimates.trace_with(matrix)

    def __matmul__(self, values: Array) -> Array:
        found = _iterated(self._system.solve, values)
        return self._exact @ values if found is None else found

    def root_times(self, values: Array) -> Array:
        found = _iterated(self._system.root_times, values)
        return self._exact.root_times(values) if found is None else found

    def sandwich(self, change: sparse.csr_array) -> CellMatrix:
        """VPV, which is minus the derivative of V along P. Both sides have the same probes."""
        if not isinstance(self.estimates, Probed):
            return self._exact.sandwich(change)
        vector, size = np.random.default_rng(0).standard_normal(change.shape[0]), 1.0
        for _ in range(3):  # for the largest eigenvalue of VP
            vector = self @ (change @ (vector / np.linalg.norm(vector)))
            size = float(np.linalg.norm(vector))
        step, plan = _STEP / size, self._plan
        sides = (self.matrix + sign * step * change for sign in (-1, 1))
        before, after = (
            Probed(CrossedSystem(m, plan.groupings), *self.estimates.effort) for m in sides
        )
        return Difference(before, after, step)


@dataclass(frozen=True)
class _Rescaled(CellInverse):
    """The inverse of `ratio` times a matrix whose inverse is `known`."""

    known: CrossedInverse
    ratio: float

    @property
    def log_determinant(self) -> float:
        return self.known.log_determinant + self.known.matrix.shape[0] * float(np.log(self.ratio))

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.known.entries(rows, columns) / self.ratio

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self.known.quadratic(rows) / self.ratio

    def trace_with(self, matrix: sparse.csr_array) -> float:
        return self.known.trace_with(matrix) / self.ratio

    def __matmul__(self, values: Array) -> Array:
        return self.known @ values / self.ratio

    def root_times(self, values: Array) -> Array:
        return self.known.root_times(values) / self.ratio**0.5

    def sandwich(self, change: sparse.csr_array) -> CellMatrix:
        return self.known.sandwich(change / self.ratio**2)


def _iterated(method: Callable[[Array], Array], values: Array) -> Array | None:
    """A method of columns, applied to a vector or to columns. None if it does not converge."""
    try:
        return method(values.reshape(len(values), values[:1].size)).reshape(values.shape)
    except SlowConvergence:
        return None
