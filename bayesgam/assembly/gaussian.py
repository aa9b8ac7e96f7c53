"""The Gaussian likelihood from cross products, so that evaluating it does not depend on n."""

from typing import Any

import numpy as np
from scipy import linalg

from bayesgam.assembly.likelihood import Expansion, Likelihood, Sensitivity
from bayesgam.assembly.structure import Structure
from bayesgam.families.base import Observations
from bayesgam.families.exponential import LOG_2PI
from bayesgam.families.jets import NumericOps
from bayesgam.state import Array
from bayesgam.terms.arrow import Arrow, bordered, trace_of_product
from bayesgam.terms.matrix import ModelMatrix


class GaussianLikelihood(Likelihood):
    """The weighted residual sum of squares is vᵀMv, with v = (reference − β, 1).

    M holds the cross products of X and the residuals of a reference fit. Those of y itself would
    lose the residuals to rounding when y is far from zero. θ is log σ, unless σ is known.
    """

    quadratic = True
    summed = True  # whether M follows from θ without reading the rows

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
