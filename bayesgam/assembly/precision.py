"""The prior precision of all coefficients, as a function of all hyperparameters."""

import numpy as np
from scipy import sparse

from bayesgam.assembly.structure import Placed, Structure
from bayesgam.state import Array
from bayesgam.terms.arrow import Square
from bayesgam.terms.penalty import DiagonalPenalty, SparsePenalty


class Precision:
    """The penalties' entries, at `rows` and `columns` among all coefficients."""

    def __init__(self, structure: Structure) -> None:
        self.size, self.count = structure.size, len(structure.hyper_names)
        self.wide = structure.cells is not None
        self.parts, rows, columns, start = [], [np.arange(0)], [np.arange(0)], 0
        for placed in structure.penalized:
            penalty = placed.term.penalty
            assert penalty is not None
            rows.append(placed.penalized[penalty.entries[0]])
            columns.append(placed.penalized[penalty.entries[1]])
            self.parts.append((penalty, placed.hyper, slice(start, start := start + len(rows[-1]))))
        self.rows, self.columns = np.concatenate(rows), np.concatenate(columns)
        # Whether the log determinant is that of the diagonal, up to a constant.
        self.simple = all(
            isinstance(part[0], DiagonalPenalty | SparsePenalty) for part in self.parts
        )

    def values(self, hyper: Array) -> Array:
        """The entries, for hyperparameters along the last axis."""
        values = [penalty.values(hyper[..., own]) for penalty, own, _ in self.parts]
        return np.concatenate([np.empty((*hyper.shape[:-1], 0)), *values], axis=-1)

    def matrix(self, hyper: Array) -> Square:
        if self.wide:
            return self.with_entries(self.values(hyper))
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.columns] = self.values(hyper)
        return matrix

    def with_entries(self, values: Array) -> sparse.csr_array:
        return sparse.csr_array((values, (self.rows, self.columns)), (self.size, self.size))

    def unit_penalty(self, placed: Placed) -> sparse.csr_array:
        """One term's part of the matrix, where all its τ are 1."""
        own = np.isin(self.rows, placed.places)
        matrix = self.with_entries(self.values(np.zeros(self.count)) * own)
        matrix.eliminate_zeros()
        return matrix

    def jacobian(self, hyper: Array) -> Array:
        """Hyperparameters by entries."""
        jacobian = np.zeros((self.count, len(self.rows)))
        for penalty, own, entries in self.parts:
            jacobian[own, entries] = penalty.jacobian(hyper[own])
        return jacobian

    def times(self, values: Array, vector: Array) -> Array:
        """The matrix with these entries, times a vector."""
        return np.bincount(self.rows, values * vector[self.columns], self.size).astype(float)

    def log_determinant(self, hyper: Array) -> tuple[float, Array]:
        """log|precision|₊ and its gradient."""
        total, gradient = 0.0, np.zeros(self.count)
        for penalty, own, _ in self.parts:
            value, slope = penalty.log_determinant(hyper[own])
            total += value
            gradient[own] += slope
        return total, gradient
