"""The prior precision of all coefficients, as a function of all hyperparameters."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.arrow import Square
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.structure import Structure


class Precision:
    """The penalties' entries that may be non-zero, at `rows` and `columns` of the whole matrix."""

    def __init__(self, structure: Structure) -> None:
        self.size = structure.size
        self.count = len(structure.hyper_names)
        self.wide = structure.cells is not None
        self.parts = []  # each penalty, with the places of its hyperparameters and of its entries
        rows = [np.arange(0)]
        columns = [np.arange(0)]
        start = 0
        for placed in structure.penalized:
            penalty = placed.term.penalty
            assert penalty is not None
            rows.append(placed.penalized[penalty.entries[0]])
            columns.append(placed.penalized[penalty.entries[1]])
            self.parts.append((penalty, placed.hyper, slice(start, start + len(rows[-1]))))
            start += len(rows[-1])
        self.rows = np.concatenate(rows)
        self.columns = np.concatenate(columns)
        # Whether the log determinant is that of the diagonal, up to a constant.
        self.simple = all(penalty.determinant_is_diagonal for penalty, _, _ in self.parts)

    def features(self, ops: VectorOps, hyper: Value) -> Value:
        """The functions of the hyperparameters in which all entries are linear."""
        parts = [penalty.features(ops, hyper[places]) for penalty, places, _ in self.parts]
        return ops.concatenate(parts)

    def numeric_features(self, hyper: Array) -> Array:
        """The `features`, for one NumPy vector of hyperparameters."""
        parts = [penalty.features(NumericOps, hyper[places]) for penalty, places, _ in self.parts]
        return np.concatenate([np.empty(0), *parts])

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """The matrix that takes the features to the entries."""
        blocks = [sparse.csr_array(penalty.loadings) for penalty, _, _ in self.parts]
        return sparse.block_diag([sparse.csr_array((0, 0)), *blocks], format="csr")

    def values(self, hyper: Array) -> Array:
        """The entries, for hyperparameters along the last axis."""
        values = [penalty.values(hyper[..., places]) for penalty, places, _ in self.parts]
        return np.concatenate([np.empty((*hyper.shape[:-1], 0)), *values], axis=-1)

    def matrix(self, hyper: Array) -> Square:
        """The precision matrix, which is sparse if the model has cells."""
        if self.wide:
            return self.with_entries(self.values(hyper))
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.columns] = self.values(hyper)
        return matrix

    def with_entries(self, values: Array) -> sparse.csr_array:
        """The sparse matrix that has these entries."""
        return sparse.csr_array((values, (self.rows, self.columns)), (self.size, self.size))

    def unit_penalty(self, placed: Placed) -> sparse.csr_array:
        """One term's part of the matrix, where all its τ are 1."""
        is_its = np.isin(self.rows, placed.places)
        matrix = self.with_entries(self.values(np.zeros(self.count)) * is_its)
        matrix.eliminate_zeros()
        return matrix

    def jacobian(self, hyper: Array) -> Array:
        """The derivatives of the entries, as hyperparameters by entries."""
        jacobian = np.zeros((self.count, len(self.rows)))
        for penalty, places, entries in self.parts:
            jacobian[places, entries] = penalty.jacobian(hyper[places])
        return jacobian

    def times(self, values: Array, vector: Array) -> Array:
        """The matrix with these entries, times a vector."""
        return np.bincount(self.rows, values * vector[self.columns], self.size).astype(float)

    def log_determinant(self, hyper: Array) -> tuple[float, Array]:
        """The log of the product of the precision's positive eigenvalues, and its gradient."""
        total, gradient = 0.0, np.zeros(self.count)
        for penalty, places, _ in self.parts:
            value, slope = penalty.log_determinant(hyper[places])
            total += value
            gradient[places] += slope
        return total, gradient
