"""The Gaussian likelihood from cross products, so that evaluating it does not depend on n."""

from typing import Any

import numpy as np
from scipy import linalg

from bayesgam import limits
from bayesgam.assembly.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.assembly.structure import Structure
from bayesgam.families.base import Observations
from bayesgam.families.exponential import LOG_2PI
from bayesgam.families.jets import Jet, NumericOps
from bayesgam.families.serial import Series
from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow, bordered, trace_of_product
from bayesgam.terms.matrix import ModelMatrix


class GaussianLikelihood(Likelihood):
    """The weighted residual sum of squares is vᵀMv, with v = (reference − β, 1).

    M holds the cross products of X and the residuals of a reference fit. Those of y itself would
    lose the residuals to rounding when y is far from zero. θ is log σ, unless σ is known.
    """

    quadratic = True

    def __init__(
        self, structure: Structure, data: Observations, matrix: ModelMatrix, offset: Array
    ) -> None:
        self.rows, self.known = len(data), structure.family.fixed.get("sigma")
        self.constant = float(np.log(data.weights).sum() - len(data) * LOG_2PI) / 2
        gram = matrix.gram(data.weights)
        self.reference, self.residuals = np.zeros(matrix.size), data.y - offset
        # The unpenalized columns go first, lest group effects take a share of a large intercept.
        free = np.concatenate([placed.places[: placed.term.free] for placed in structure.placed])
        rest = gram.border if isinstance(gram, Arrow) else np.arange(matrix.size)
        for places in filter(len, (free, rest)):
            own = gram[np.ix_(places, places)]
            ridge = linalg.cho_factor(own + np.diag(1e-7 * np.diag(own) + 1e-300))
            for _ in range(2):
                pull = matrix.transpose_dot(data.weights * self.residuals)
                self.reference[places] += linalg.cho_solve(ridge, pull[places])
                self.residuals = data.y - offset - matrix.dot(self.reference)
        weighted = data.weights * self.residuals
        cross = matrix.transpose_dot(weighted)
        self.products = bordered(gram, cross, weighted @ self.residuals)

    def log_sigma(self, theta: Any) -> Any:
        return theta[0] if self.known is None else np.log(self.known)

    def correlated(self, theta: Any, ops: Any = NumericOps) -> tuple[Any, Any]:
        """M, and the log determinant of the errors' correlation matrix."""
        return self.products, 0.0

    def _parts(self, beta: Array, theta: Array) -> tuple[float, Array, Array]:
        """The log likelihood, v and M/σ²."""
        log_sigma, (products, volume) = self.log_sigma(theta), self.correlated(theta)
        vector, scaled = np.append(self.reference - beta, 1), products * np.exp(-2 * log_sigma)
        value = self.constant - self.rows * log_sigma - (volume + vector @ scaled @ vector) / 2
        return value, vector, scaled

    def value(self, beta: Array, theta: Array) -> float:
        return self._parts(beta, theta)[0]

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        value, vector, scaled = self._parts(beta, theta)
        return Expansion(value, (scaled @ vector)[:-1], scaled[:-1, :-1])

    def _slopes(self, theta: Array, scaled: Array) -> list[tuple[Array, float]]:
        """For each of θ, the derivatives of M/σ² and of the log determinant of the covariance."""
        return [(-2 * scaled, 2.0 * self.rows)] if self.known is None else []

    def sensitivity(
        self, beta: Array, theta: Array, weight: Array, expected: bool = False
    ) -> Sensitivity:
        _, vector, scaled = self._parts(beta, theta)
        slopes = self._slopes(theta, scaled)
        return Sensitivity(
            np.zeros(len(beta)),
            np.array([trace_of_product(weight, change[:-1, :-1]) for change, _ in slopes]),
            np.array([-(volume + vector @ change @ vector) / 2 for change, volume in slopes]),
            np.reshape([(change @ vector)[:-1] for change, _ in slopes], (len(theta), len(beta))),
        )


class SerialLikelihood(GaussianLikelihood):
    """With AR(1) errors. For the pairs of neighbours a gap apart, with correlation a = ρ^gap, M
    gains (a²·squares − a·crossings)/(1 − a²). θ ends with ρ on the scale of its link."""

    def __init__(
        self,
        structure: Structure,
        series: Series,
        data: Observations,
        matrix: ModelMatrix,
        offset: Array,
    ) -> None:
        super().__init__(structure, data, matrix, offset)
        self.series, self.matrix, self.root = series, matrix, np.sqrt(data.weights)
        self.link = structure.scalars[-1].transform
        self.gaps, self.counts = np.unique(series.steps[series.steps > 0], return_counts=True)
        limits.check_size(
            "ar1() with so many different gaps", matrix.size, 8 * matrix.size * len(self.gaps)
        )
        squares, crossings = [], []
        for gap in self.gaps:
            rows = np.flatnonzero(series.steps == gap)
            before = series.previous[rows]
            squares.append(self._products(rows, rows) + self._products(before, before))
            crossings.append((cross := self._products(rows, before)) + cross.T)
        self.squares, self.crossings = np.array(squares), np.array(crossings)

    def _products(self, first: Array, second: Array) -> Array:
        weights = self.root[first] * self.root[second]
        left, right = self.matrix.take(first), self.matrix.take(second)
        a, b = self.residuals[first], weights * self.residuals[second]
        top = [left.gram(weights, right), left.transpose_dot(b)[:, None]]
        return np.block([top, [right.transpose_dot(weights * a), a @ b]])

    def _shares(self, theta: Any, ops: Any) -> tuple[Any, Any, Any]:
        carry = self.link.inverse(theta[-1], ops) ** self.gaps
        return carry**2 / (1 - carry**2), carry / (1 - carry**2), ops.log1p(-(carry**2))

    def _combine(self, a: Any, b: Any, volumes: Any) -> tuple[Any, Any]:
        change = a[:, None, None] * self.squares - b[:, None, None] * self.crossings
        return change.sum(axis=0), (volumes * self.counts).sum()

    def correlated(self, theta: Any, ops: Any = NumericOps) -> tuple[Any, Any]:
        change, volume = self._combine(*self._shares(theta, ops))
        return self.products + change, volume

    def _slopes(self, theta: Array, scaled: Array) -> list[tuple[Array, float]]:
        shares = self._shares([Jet.variable(theta[-1], 0, 1)], NumericOps)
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
