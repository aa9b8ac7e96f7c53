"""The Gaussian likelihood with AR(1) errors."""

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.linalg.arrow import Square, Symmetric, bordered, stored, total
from bayesgam.observations.gaussian_likelihood import GaussianLikelihood, cross_products
from bayesgam.observations.likelihood import JointLikelihood
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.observations.serial.series import Series
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array


class SerialLikelihood(GaussianLikelihood, JointLikelihood):
    """θ ends with ρ on the scale of its link, unless ρ is fixed.

    A pair of neighbours has the correlation a = ρ^gap. With u and v their rows of (X, residual),
    it adds (a²(uuᵀ + vvᵀ) − a(uvᵀ + vuᵀ))/(1 − a²) to the cross products M. Where the gaps take
    few values, those squares and crossings are summed once for each. If X has cells, each series
    lies within one of them, so M is still an arrow.
    """

    def __init__(self, predictors: Predictors, rows: RowLikelihood, series: Series) -> None:
        family, data, matrix = rows.family, rows.data, rows.mu_matrix
        sums, self.residuals = cross_products(predictors, data, matrix, rows.mu_offset)
        super().__init__(sums, family.fixed.get("sigma"))
        self.series = series
        self.matrix = matrix
        self.root_weights = np.sqrt(data.weights)
        self.link = family.parameters[-1].transform
        self.fixed_rho = family.fixed.get("rho")
        if self.fixed_rho is None:  # at 0, gaps of several steps give ρ no gradient to follow
            self.last_scalar_trials = (-4.5, -3.0, -1.5, 1.5, 3.0, 5.0)
        self.later = np.flatnonzero(series.steps > 0)
        self.gaps, self.gap_of_pair, self.counts = np.unique(
            series.steps[self.later], return_inverse=True, return_counts=True
        )
        self.summed = len(self.gaps) <= max(2, len(data) / matrix.size / 4)
        if self.summed:
            pairs = [self.later[self.gap_of_pair == gap] for gap in range(len(self.gaps))]
            self.squares = [self._squares(later, 1.0) for later in pairs]
            self.crossings = [self._crossings(later, 1.0) for later in pairs]
        self._latest: tuple[float, Square, float] | None = None

    def _outer_products(self, rows: Array, factors: Array | float) -> Square:
        """Σ factor·uuᵀ over these rows."""
        weights = factors * self.root_weights[rows] ** 2
        matrix = self.matrix.take(rows)
        weighted = weights * self.residuals[rows]
        return bordered(
            matrix.gram(weights), matrix.transpose_dot(weighted), weighted @ self.residuals[rows]
        )

    def _squares(self, later: Array, factors: Array | float) -> Square:
        """Σ factor·(uuᵀ + vvᵀ) over the pairs that end in these rows."""
        earlier = self.series.previous[later]
        return self._outer_products(later, factors) + self._outer_products(earlier, factors)

    def _crossings(self, later: Array, factors: Array | float) -> Square:
        """Σ factor·(uvᵀ + vuᵀ) over the pairs that end in these rows."""
        earlier = self.series.previous[later]
        weights = factors * self.root_weights[later] * self.root_weights[earlier]
        left, right = self.matrix.take(later), self.matrix.take(earlier)
        gram = left.gram(weights, right)
        weighted = weights * self.residuals[earlier]
        cross = left.transpose_dot(weighted) + right.transpose_dot(weights * self.residuals[later])
        return bordered(gram + gram.T, cross, 2 * float(weighted @ self.residuals[later]))

    def _rho(self, theta: Value, ops: Value = NumericOps) -> Value:
        return self.link.inverse(theta[-1], ops) if self.fixed_rho is None else self.fixed_rho

    def _shares(self, rho: Value, ops: Value) -> tuple[Value, Value, Value]:
        """For each gap, the factors on its squares and crossings, and log(1 − a²)."""
        carry = rho**self.gaps
        return carry**2 / (1 - carry**2), carry / (1 - carry**2), ops.log1p(-(carry**2))

    def _combine(self, on_squares: Array, on_crossings: Array, logs: Array) -> tuple[Square, float]:
        """What the pairs add to M and to the log determinant, given the `_shares`."""
        if not len(self.gaps):
            return self.products * 0.0, 0.0
        if self.summed:
            squares = total(m * a for m, a in zip(self.squares, on_squares, strict=True))
            crossings = total(m * a for m, a in zip(self.crossings, on_crossings, strict=True))
        else:
            squares = self._squares(self.later, on_squares[self.gap_of_pair])
            crossings = self._crossings(self.later, on_crossings[self.gap_of_pair])
        return squares - crossings, float(np.sum(logs * self.counts))

    def _correlated(self, theta: Array) -> tuple[Square, float]:
        latest = self._latest  # the search for β asks again and again at one ρ
        rho = self._rho(theta)
        if latest is None or latest[0] != rho:
            change, log_determinant = self._combine(*self._shares(rho, NumericOps))
            latest = self._latest = rho, self.products + change, log_determinant
        return latest[1:]

    def _sum_of_squares(self, ops: VectorOps, vector: Value, theta: Value) -> tuple[Value, Value]:
        on_squares, on_crossings, logs = self._shares(self._rho(theta, ops), ops)
        result = super()._sum_of_squares(ops, vector, theta)[0]
        for gap in range(len(self.gaps)):
            squares = ops.quadratic_form(stored(self.squares[gap]), vector)
            crossings = ops.quadratic_form(stored(self.crossings[gap]), vector)
            result = result + on_squares[gap] * squares - on_crossings[gap] * crossings
        return result, ops.sum(logs * self.counts)

    def _slopes(self, theta: Array, scaled: Square) -> list[tuple[Square, float]]:
        if self.fixed_rho is not None:
            return super()._slopes(theta, scaled)
        shares = self._shares(self.link.inverse(Jet.variable(theta[-1], 0, 1)), NumericOps)
        change, by_log = self._combine(*(share.derivative(0) for share in shares))
        return [
            *super()._slopes(theta, scaled),
            (change * np.exp(-2 * self.log_sigma(theta)), by_log),
        ]

    def leverage(self, beta: Array, theta: Array, covariance: Symmetric) -> Array:
        """Each innovation's share of tr(covariance·information)."""
        previous = self.series.previous
        carry = self.series.carry(self._rho(theta))
        variances = self.root_weights**2 * self.matrix.quadratic(covariance)
        lagged = self.matrix.quadratic(covariance, self.matrix.take(previous))
        lagged *= self.root_weights * self.root_weights[previous]
        innovations = variances + carry * (carry * variances[previous] - 2 * lagged)
        return innovations / (1 - carry**2) * np.exp(-2 * self.log_sigma(theta))
