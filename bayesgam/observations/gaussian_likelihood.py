"""The Gaussian likelihood from cross products, so that evaluating it does not depend on n."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.families.observed import Observations
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.linalg.arrow import (
    Arrow,
    Square,
    Symmetric,
    bordered,
    stored,
    trace_of_product,
    unbordered,
)
from bayesgam.linalg.matrix import RowOperator
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array


@dataclass(frozen=True)
class CrossProducts:
    """The sufficient statistics of the log likelihood constant − rows·log σ − vᵀMv/(2σ²).

    Here v = (reference − β, 1), and M holds the weighted cross products of X and the residuals of
    a reference fit. Those of y itself would lose the residuals to rounding when y is far from zero.
    """

    reference: Array
    products: Square  # M
    rows: float
    constant: float


def cross_products(
    predictors: Predictors, data: Observations, matrix: RowOperator, offset: Array
) -> tuple[CrossProducts, Array]:
    """The statistics of independent rows, and the residuals of their reference fit."""
    gram = matrix.gram(data.weights)
    reference = np.zeros(matrix.size)
    residuals = data.y - offset
    # The unpenalized columns go first, lest group effects take a share of a large intercept.
    free = np.concatenate([np.arange(0), *(p.places[: p.term.free] for p in predictors.placed)])
    rest = gram.border if isinstance(gram, Arrow) else np.arange(matrix.size)
    for places in filter(len, (free, rest)):
        block = gram[np.ix_(places, places)]
        ridge = linalg.cho_factor(block + np.diag(1e-7 * np.diag(block) + 1e-300))
        for _ in range(2):
            score = matrix.transpose_dot(data.weights * residuals)
            reference[places] += linalg.cho_solve(ridge, score[places])
            residuals = data.y - offset - matrix.dot(reference)
    weighted = data.weights * residuals
    sums = CrossProducts(
        reference=reference,
        products=bordered(gram, matrix.transpose_dot(weighted), weighted @ residuals),
        rows=len(data),
        constant=float(np.log(data.weights).sum() - len(data) * LOG_2PI) / 2,
    )
    return sums, residuals


class GaussianLikelihood(Likelihood):
    """The log likelihood that `CrossProducts` gives. θ is log σ, unless σ is `known`."""

    quadratic = True
    summed = True  # whether M follows from θ without reading the rows

    def __init__(self, sums: CrossProducts, known: float | None) -> None:
        self.reference = sums.reference
        self.products = sums.products
        self.rows = sums.rows
        self.constant = sums.constant
        self.known = known

    def log_sigma(self, theta: Value) -> Value:
        return theta[0] if self.known is None else np.log(self.known)

    def _correlated(self, theta: Array) -> tuple[Square, float]:
        """M, and the log determinant of the errors' correlation matrix."""
        return self.products, 0.0

    def _parts(self, beta: Array, theta: Array) -> tuple[float, Array, Square]:
        """The log likelihood, v and M/σ²."""
        log_sigma = self.log_sigma(theta)
        products, log_determinant = self._correlated(theta)
        vector = np.append(self.reference - beta, 1)
        scaled = products * np.exp(-2 * log_sigma)
        squares = vector @ scaled @ vector
        value = self.constant - self.rows * log_sigma - (log_determinant + squares) / 2
        return value, vector, scaled

    def value(self, beta: Array, theta: Array) -> float:
        return self._parts(beta, theta)[0]

    def from_sums(self, ops: VectorOps, beta: Value, theta: Value) -> Value | None:
        if not self.summed:
            return None
        log_sigma = self.log_sigma(theta)
        vector = ops.concatenate([self.reference - beta, np.ones(1)])
        squares, log_determinant = self._sum_of_squares(ops, vector, theta)
        scaled = squares * ops.exp(-2 * log_sigma)
        return self.constant - self.rows * log_sigma - (log_determinant + scaled) / 2

    def _sum_of_squares(self, ops: VectorOps, vector: Value, theta: Value) -> tuple[Value, Value]:
        """vᵀMv, and the log determinant of the errors' correlation matrix."""
        return ops.quadratic_form(stored(self.products), vector), 0.0

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        value, vector, scaled = self._parts(beta, theta)
        return Expansion(value, (scaled @ vector)[:-1], unbordered(scaled))

    def _slopes(self, theta: Array, scaled: Square) -> list[tuple[Square, float]]:
        """For each of θ, the derivatives of M/σ² and of the log determinant of the covariance."""
        return [(scaled * -2.0, 2.0 * self.rows)] if self.known is None else []

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        _, vector, scaled = self._parts(beta, theta)
        slopes = self._slopes(theta, scaled)
        traces = [trace_of_product(weight, unbordered(change)) for change, _ in slopes]
        values = [-(by_log + vector @ change @ vector) / 2 for change, by_log in slopes]
        scores = [(change @ vector)[:-1] for change, _ in slopes]
        return Sensitivity(
            trace_by_beta=np.zeros(len(beta)),
            trace_by_theta=np.array(traces),
            value_by_theta=np.array(values),
            score_by_theta=np.reshape(scores, (len(theta), len(beta))),
        )
