"""log|sC + G| and (sC + G)⁻¹ for every shift s, from a mesh's mass C and stiffness G."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, SuperLU, eigsh, splu

from bayesgam.state import Array

_MOST_DENSE = 600  # nodes, for an eigendecomposition
_GRID_STEP = 0.5  # between the logs of the eigenvalues that stand in for the true ones
_SHIFT_BIN = 0.04  # the width, in log s, of the shifts that are solved with one factor


class Spectrum:
    """Of the symmetric matrix A = C^(-1/2)·G·C^(-1/2), whose eigenvalues λ are those of C⁻¹G."""

    def __init__(self, mass: Array, stiffness: sparse.csr_array) -> None:
        scaling = sparse.diags_array(mass**-0.5)
        self.matrix = sparse.csc_array(scaling @ stiffness @ scaling)
        self.size = len(mass)
        self.zeros = int(connected_components(stiffness != 0)[0])  # one for each piece of the mesh

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Points λⱼ and weights wⱼ with which Σ wⱼ·log(s + λⱼ) is log|sI + A|, for every s > 0.

        log(s + λ) is so smooth in log λ that a few dozen points serve for any number of nodes.
        Their weights are fitted to exact determinants, and sum to the number of nodes.
        """
        low, high = np.log(self._extremes())
        points = np.exp(np.arange(low - 3 * _GRID_STEP, high + 3 * _GRID_STEP, _GRID_STEP))
        inner = np.arange(low - 2, high + 2, 0.8 * _GRID_STEP)
        shifts = np.exp(np.r_[low - np.array([8, 5, 3.5, 2.6]), inner, high + np.array([3, 4, 6])])
        exact = np.array([self._log_determinant(shift) for shift in shifts])
        # Each column is a difference from the last point, whose weight makes up the total.
        count = self.size - self.zeros
        columns = np.log((shifts[:, None] + points[:-1]) / (shifts[:, None] + points[-1]))
        target = exact - self.zeros * np.log(shifts) - count * np.log(shifts + points[-1])
        weights = linalg.lstsq(columns, target, cond=1e-14)[0]
        return np.r_[0.0, points], np.r_[self.zeros, weights, count - weights.sum()]

    def solve(self, shifts: Array, targets: Array) -> Array:
        """(sI + A)⁻¹·target, for a shift s and a row of `targets` at a time."""
        if self.size <= _MOST_DENSE:
            values, vectors = self._eigen
            return (targets @ vectors / (shifts[:, None] + values)) @ vectors.T
        solved = np.empty(targets.shape)
        bins = np.round(np.log(shifts) / _SHIFT_BIN)
        for number in np.unique(bins):
            rows = np.flatnonzero(bins == number)
            middle = (shifts[rows].min() + shifts[rows].max()) / 2
            factor = self._factor(middle)
            # Neumann's series in s − middle, whose terms shrink by at least a factor of 50.
            term = total = factor.solve(targets[rows].T)
            for _ in range(2 if np.ptp(shifts[rows]) else 0):
                term = factor.solve(term) * (middle - shifts[rows])
                total = total + term
            solved[rows] = total.T
        return solved

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        values, vectors = linalg.eigh(self.matrix.toarray(), driver="evd")
        values[: self.zeros] = 0
        return values, vectors

    def _extremes(self) -> tuple[float, float]:
        """The least eigenvalue above zero, and Gershgorin's bound on the greatest."""
        greatest = float(abs(self.matrix).sum(axis=0).max())
        if self.size <= _MOST_DENSE:
            return self._eigen[0][self.zeros], greatest
        shift = 1e-10 * greatest
        inverse = LinearOperator(self.matrix.shape, self._factor(shift).solve, dtype=float)
        start = np.random.default_rng(0).normal(size=self.size)
        lowest = eigsh(self.matrix, self.zeros + 1, sigma=-shift, OPinv=inverse, v0=start)[0]
        return lowest.max(), greatest

    def _factor(self, shift: float) -> SuperLU:
        return symmetric_factor(self.matrix + shift * sparse.eye_array(self.size, format="csc"))

    def _log_determinant(self, shift: float) -> float:
        if self.size <= _MOST_DENSE:
            return float(np.log(shift + self._eigen[0]).sum())
        return float(np.log(self._factor(shift).U.diagonal()).sum())


def symmetric_factor(matrix: sparse.sparray) -> SuperLU:
    """LU without pivoting, of a positive definite matrix. U's diagonal gives the determinant."""
    return splu(
        sparse.csc_matrix(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
