"""The linear map M(λ) from a joint model's coefficients to those of one response."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.state import Array
from bayesgam.structure.joint.borrowing import CONSTANT, Borrowing, Entries


class CoefficientMap:
    """A constant matrix, plus the `varying` entries, each of which has a loading as a factor."""

    def __init__(self, borrowings: Sequence[Borrowing], shape: tuple[int, int], count: int) -> None:
        """`count` is the number of the joint model's loadings."""
        self.shape, self.count = shape, count
        none = Entries(np.arange(0), np.arange(0), np.empty(0), np.arange(0))
        parts = [none, *(each.entries() for each in borrowings)]
        self.entries = Entries(*map(np.concatenate, zip(*parts, strict=True)))
        varies = self.entries.loadings != CONSTANT
        self.varying = Entries(*(part[varies] for part in self.entries))
        rows, columns, values, _ = (part[~varies] for part in self.entries)
        self._constant = sparse.csr_array((values, (rows, columns)), shape)
        places = self.varying.rows, np.arange(varies.sum())
        self._sums = sparse.csr_array((self.varying.values, places), (shape[0], varies.sum()))

    def matrix(self, loadings: Array) -> sparse.csr_array:
        rows, columns, values, numbers = self.entries
        factors = np.append(loadings, 1.0)[numbers]
        return sparse.csr_array((values * factors, (rows, columns)), self.shape)

    def formula(self, ops: VectorOps, beta: Value, loadings: Value) -> Value:
        """M(λ)·β."""
        mapped = ops.dot(self._constant, beta)
        if not len(self.varying.rows):
            return mapped
        products = loadings[self.varying.loadings] * beta[self.varying.columns]
        return mapped + ops.dot(self._sums, products)

    def at_draws(self, betas: Array, loadings: Array) -> Array:
        """M(λ)·β, with the draws in columns."""
        mapped = self._constant @ betas
        for number in np.unique(self.varying.loadings):
            mapped += self.slope(number) @ betas * loadings[number]
        return mapped

    def slope(self, number: int) -> sparse.csr_array:
        """The derivative of M in one loading."""
        rows, columns, values, _ = (part[self.varying.loadings == number] for part in self.varying)
        return sparse.csr_array((values, (rows, columns)), self.shape)

    def moves(self, beta: Array) -> sparse.csr_array:
        """The derivatives of M(λ)·β, with a column for each loading."""
        rows, columns, values, numbers = self.varying
        shape = self.shape[0], self.count
        return sparse.csr_array((values * beta[columns], (rows, numbers)), shape)

    def transposed_moves(self, vector: Array) -> Array:
        """The derivatives of M(λ)ᵀ·vector, with a row for each loading."""
        rows, columns, values, numbers = self.varying
        shape = self.count, self.shape[1]
        return sparse.csr_array((values * vector[rows], (numbers, columns)), shape).toarray()
