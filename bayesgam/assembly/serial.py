"""The Gaussian likelihood with AR(1) errors."""

from typing import Any

import numpy as np

from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.structure import Structure
from bayesgam.families.base import Observations
from bayesgam.families.jets import Jet, NumericOps
from bayesgam.families.serial import Series
from bayesgam.state import Array
from bayesgam.terms.matrix import ModelMatrix


class SerialLikelihood(GaussianLikelihood):
    """θ ends with ρ on the scale of its link.

    A pair of neighbours has the correlation a = ρ^gap. With u and v their rows of (X, residual),
    it adds (a²(uuᵀ + vvᵀ) − a(uvᵀ + vuᵀ))/(1 − a²) to the cross products M. Where the gaps take
    few values, those squares and crossings are summed once for each.
    """

    def __init__(
        self,
        structure: Structure,
        series: Series,
        data: Observations,
        matrix: ModelMatrix,
        offset: Array,
    ) -> None:
        super().__init__(structure, data, matrix, offset)
        self.series = series
        self.matrix = matrix
        self.root = np.sqrt(data.weights)
        self.link = structure.scalars[-1].transform
        self.later = np.flatnonzero(series.steps > 0)
        self.gaps, self.gap_of_pair, self.counts = np.unique(
            series.steps[self.later], return_inverse=True, return_counts=True
        )
        self.summed = len(self.gaps) <= max(2, len(data) / matrix.size / 4)
        if self.summed:
            pairs = [self.later[self.gap_of_pair == gap] for gap in range(len(self.gaps))]
            self.squares = np.array([self._squares(rows, 1.0) for rows in pairs])
            self.crossings = np.array([self._crossings(rows, 1.0) for rows in pairs])
        self._latest: tuple[float, Any] = (np.nan, None)

    def _products(self, first: Array, second: Array, factors: Any) -> Array:
        """Σ factor·uvᵀ, with u from the first rows and v from the second."""
        weights = factors * self.root[first] * self.root[second]
        left, right = self.matrix.take(first), self.matrix.take(second)
        a, b = self.residuals[first], weights * self.residuals[second]
        top = [left.gram(weights, right), left.transpose_dot(b)[:, None]]
        return np.block([top, [right.transpose_dot(weights * a), a @ b]])

    def _squares(self, later: Array, factors: Any) -> Array:
        earlier = self.series.previous[later]
        return self._products(later, later, factors) + self._products(earlier, earlier, factors)

    def _crossings(self, later: Array, factors: Any) -> Array:
        products = self._products(later, self.series.previous[later], factors)
        return products + products.T

    def _shares(self, linked_rho: Any, ops: Any) -> tuple[Any, Any, Any]:
        """For each gap, the factors on its squares and crossings, and log(1 − a²)."""
        carry = self.link.inverse(linked_rho, ops) ** self.gaps
        return carry**2 / (1 - carry**2), carry / (1 - carry**2), ops.log1p(-(carry**2))

    def _combine(self, on_squares: Any, on_crossings: Any, volumes: Any) -> tuple[Any, Any]:
        """What the pairs add to M and to the log determinant."""
        if self.summed:
            squares = (on_squares[:, None, None] * self.squares).sum(axis=0)
            crossings = (on_crossings[:, None, None] * self.crossings).sum(axis=0)
        else:
            squares = self._squares(self.later, on_squares[self.gap_of_pair])
            crossings = self._crossings(self.later, on_crossings[self.gap_of_pair])
        return squares - crossings, (volumes * self.counts).sum()

    def correlated(self, theta: Any, ops: Any = NumericOps) -> tuple[Any, Any]:
        if self.summed:
            change, volume = self._combine(*self._shares(theta[-1], ops))
        else:  # the search for β asks again and again at one ρ
            if self._latest[0] != theta[-1]:
                self._latest = theta[-1], self._combine(*self._shares(theta[-1], ops))
            change, volume = self._latest[1]
        return self.products + change, volume

    def _slopes(self, theta: Array, scaled: Array) -> list[tuple[Array, float]]:
        shares = self._shares(Jet.variable(theta[-1], 0, 1), NumericOps)
        change, volume = self._combine(*(share.derivative(0) for share in shares))
        return [
            *super()._slopes(theta, scaled),
            (change * np.exp(-2 * self.log_sigma(theta)), volume),
        ]

    def leverage(self, beta: Array, theta: Array, covariance: Array) -> Array:
        """Each innovation's share of tr(covariance·information)."""
        previous, carry = self.series.previous, self.series.carry(self.link.inverse(theta[-1]))
        own = self.root**2 * self.matrix.quadratic(covariance)
        shared = self.matrix.quadratic(covariance, self.matrix.take(previous))
        total = own + carry * (carry * own[previous] - 2 * self.root * self.root[previous] * shared)
        return total / (1 - carry**2) * np.exp(-2 * self.log_sigma(theta))
