"""The likelihood of a tuned loss, as the optimizer sees it."""

import numpy as np
from scipy.special import expit

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations
from bayesgam.families.quantile import Quantile
from bayesgam.linalg.arrow import Symmetric
from bayesgam.linalg.matrix import RowOperator
from bayesgam.observations.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.state import Array

_LEAST_CURVATURE = 1e-4  # of the expected one, which bounds a step where the loss is straight


class LossLikelihood(Likelihood):
    """The likelihood of a loss, whose information is the expected one and so free of β.

    The observed curvature jumps as rows pass the corners of the loss. It serves Newton's steps, but
    would make the Laplace approximation rough.
    """

    def __init__(
        self, family: Family, data: Observations, matrix: RowOperator, offset: Array
    ) -> None:
        self.family = family
        self.data = data
        self.matrix = matrix
        self.offset = offset
        self.expected = family.information(NumericOps, data, {})
        self.information = matrix.gram(self.expected)

    def _value(self, mu: Array) -> float:
        return float(np.sum(self.family.log_density(NumericOps, self.data, {"mu": mu})))

    def _slopes(self, mu: Array) -> tuple[Array, Array]:
        """Each row's score and curvature."""
        density = self.family.log_density(NumericOps, self.data, {"mu": Jet.variable(mu, 0, 2)})
        return density.derivative(0), -density.derivative(0, 0)

    def value(self, beta: Array, theta: Array) -> float:
        return self._value(self.matrix.dot(beta) + self.offset)

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        mu = self.matrix.dot(beta) + self.offset
        scores, observed = self._slopes(mu)
        curvature = self.matrix.gram(observed + _LEAST_CURVATURE * self.expected)
        bend = curvature - self.information
        return Expansion(self._value(mu), self.matrix.transpose_dot(scores), self.information, bend)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        return Sensitivity(
            trace_by_beta=np.zeros(len(beta)),
            trace_by_theta=np.empty(0),
            value_by_theta=np.empty(0),
            score_by_theta=np.empty((0, len(beta))),
        )


class PinballLikelihood(LossLikelihood):
    """A quantile's, in closed form. The share `above` may be changed, and may differ by row."""

    def __init__(
        self, family: Quantile, data: Observations, matrix: RowOperator, offset: Array
    ) -> None:
        super().__init__(family, data, matrix, offset)
        self.above: Array | float = family.tuned.above
        self.mass = data.weights * family.power(data)
        at_zero = family.log_density(NumericOps, data, {"mu": data.y})
        self.constant = float(np.sum(at_zero + self.mass * np.log(2)))

    def _value(self, mu: Array) -> float:
        distances = (self.data.y - mu) / self.data.corner
        losses = NumericOps.softplus(distances) - self.above * distances
        return self.constant - float(self.mass @ losses)

    def _slopes(self, mu: Array) -> tuple[Array, Array]:
        corner = self.data.corner
        above = expit((self.data.y - mu) / corner)
        scores = self.mass / corner * (above - self.above)
        return scores, self.mass / corner**2 * above * (1 - above)
