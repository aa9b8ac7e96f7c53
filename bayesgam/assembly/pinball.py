"""A quantile's likelihood, as the optimizer sees it."""

import numpy as np
from scipy.special import expit

from bayesgam.assembly.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Observations
from bayesgam.families.quantile import Quantile
from bayesgam.linalg.arrow import Symmetric
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.state import Array

_LEAST_CURVATURE = 1e-4  # of the expected one, which bounds a step where no row is in its corner


class PinballLikelihood(Likelihood):
    """Its information is the expected one, which is free of β.

    The observed curvature comes from the few rows in their corners, and jumps as they pass. It
    serves Newton's steps, but would make the Laplace approximation rough.
    """

    def __init__(
        self, family: Quantile, data: Observations, matrix: ModelMatrix, offset: Array
    ) -> None:
        self.data = data
        self.matrix = matrix
        self.target = data.y - offset
        self.above: Array | float = family.tuned.above
        self.mass = data.weights * family.power(data)
        self.expected = family.information(NumericOps, data, {})
        self.information = matrix.gram(self.expected)
        at_zero = family.log_density(NumericOps, data, {"mu": data.y})
        self.constant = float(np.sum(at_zero + self.mass * np.log(2)))

    def _distances(self, beta: Array) -> Array:
        """The residuals, in corners."""
        return (self.target - self.matrix.dot(beta)) / self.data.corner

    def _value(self, distances: Array) -> float:
        losses = NumericOps.softplus(distances) - self.above * distances
        return self.constant - float(self.mass @ losses)

    def value(self, beta: Array, theta: Array) -> float:
        return self._value(self._distances(beta))

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        distances, corner = self._distances(beta), self.data.corner
        above = expit(distances)
        score = self.matrix.transpose_dot(self.mass / corner * (above - self.above))
        observed = self.mass / corner**2 * above * (1 - above)
        curvature = self.matrix.gram(observed + _LEAST_CURVATURE * self.expected)
        bend = curvature - self.information
        return Expansion(self._value(distances), score, self.information, bend)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        return Sensitivity(
            trace_by_beta=np.zeros(len(beta)),
            trace_by_theta=np.empty(0),
            value_by_theta=np.empty(0),
            score_by_theta=np.empty((0, len(beta))),
        )
