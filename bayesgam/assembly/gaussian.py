"""The Gaussian likelihood from cross products, so that evaluating it does not depend on n."""

from typing import Any

import numpy as np
from scipy import linalg

from bayesgam.assembly.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.families.base import Observations
from bayesgam.families.exponential import LOG_2PI
from bayesgam.state import Array
from bayesgam.terms.matrix import ModelMatrix


class GaussianLikelihood(Likelihood):
    """The weighted residual sum of squares is vᵀMv, with v = (reference − β, 1).

    M holds the cross products of X and the residuals of a reference fit. Those of y itself would
    lose the residuals to rounding when y is far from zero. θ is log σ, unless σ is known.
    """

    quadratic = True

    def __init__(
        self, data: Observations, matrix: ModelMatrix, offset: Array, sigma: float | None
    ) -> None:
        self.rows, self.known = len(data), sigma
        self.constant = float(np.log(data.weights).sum() - len(data) * LOG_2PI) / 2
        gram = matrix.gram(data.weights)
        ridge = linalg.cho_factor(gram + np.diag(1e-7 * np.diag(gram) + 1e-300))
        self.reference, residuals = np.zeros(matrix.size), data.y - offset
        for _ in range(3):
            self.reference += linalg.cho_solve(
                ridge, matrix.transpose_dot(data.weights * residuals)
            )
            residuals = data.y - offset - matrix.dot(self.reference)
        cross = matrix.transpose_dot(data.weights * residuals)
        self.products = np.block([[gram, cross[:, None]], [cross, data.weights @ residuals**2]])

    def _parts(self, beta: Array, theta: Array) -> tuple[Any, Array, Array]:
        """log σ, v and Mv/σ²."""
        log_sigma = theta[0] if self.known is None else np.log(self.known)
        vector = np.append(self.reference - beta, 1)
        return log_sigma, vector, self.products @ vector * np.exp(-2 * log_sigma)

    def value(self, beta: Array, theta: Array) -> float:
        log_sigma, vector, image = self._parts(beta, theta)
        return self.constant - self.rows * log_sigma - vector @ image / 2

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        log_sigma, _, image = self._parts(beta, theta)
        information = self.products[:-1, :-1] * np.exp(-2 * log_sigma)
        return Expansion(self.value(beta, theta), image[:-1], information)

    def sensitivity(
        self, beta: Array, theta: Array, weight: Array, expected: bool = False
    ) -> Sensitivity:
        log_sigma, vector, image = self._parts(beta, theta)
        trace = np.sum(weight * self.products[:-1, :-1]) * np.exp(-2 * log_sigma)
        free = slice(len(theta))
        return Sensitivity(
            np.zeros(len(beta)),
            np.array([-2 * trace])[free],
            np.array([vector @ image - self.rows])[free],
            -2 * image[None, :-1][free],
        )
