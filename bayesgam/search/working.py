"""A family's log likelihood about a linear predictor, as a weighted normal model."""

from dataclasses import dataclass

import numpy as np
import scipy

from bayesgam.observations.row_likelihood import RowDerivatives, RowLikelihood
from bayesgam.state import Array

_LEAST_WEIGHT = 1e-6  # beside the mean weight


@dataclass(frozen=True)
class Quadratic:
    """The working residuals and weights of IRLS."""

    residuals: Array
    weights: Array


class Working:
    """The rows of a model that has only an intercept and offsets, to which terms are added.

    A predictor here is the sum of the terms and the intercept, without the offsets.
    """

    def __init__(self, rows: RowLikelihood, beta: Array, theta: Array) -> None:
        self.rows, self.theta, self.family = rows, theta, rows.family
        self._beta = np.zeros(len(beta))
        self.start = rows.mu_matrix.dot(beta)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def is_exact(self) -> bool:
        """Whether the weights and the working response are the same at every predictor."""
        return self.family.linear_normal

    def _at(self, eta: Array) -> RowLikelihood:
        return self.rows.with_mu(self.rows.mu_matrix, self.rows.mu_offset + eta)

    def _derivatives(self, eta: Array, theta: Array, in_scalars: bool) -> RowDerivatives:
        with np.errstate(all="ignore"):
            return self._at(eta).row_derivatives(self._beta, theta, in_scalars)

    def value(self, eta: Array) -> float:
        with np.errstate(all="ignore"):
            value = self._at(eta).value(self._beta, self.theta)
        return value if np.isfinite(value) else -np.inf

    def quadratic(self, eta: Array) -> Quadratic:
        found = self._derivatives(eta, self.theta, in_scalars=False)
        scores, weights = np.nan_to_num(found.scores[:, 0]), np.nan_to_num(found.assumed[:, 0, 0])
        if (weights < 0).any():  # as under heavy tails, where the mean curvature is the safer
            mass = self.rows.data.mass
            weights = mass * max(weights.sum(), np.sum(scores**2 / mass)) / mass.sum()
        weights = np.maximum(weights, _LEAST_WEIGHT * weights.mean() + 1e-300)
        return Quadratic(scores / weights, weights)

    def scale(self, squares: float, edf: float) -> float:
        """φ, from the weighted sum of squared residuals. Overdispersed counts get one too."""
        pearson = max(squares / max(len(self) - edf, 1), 1e-8)
        if self.family.dispersed and self.family.exponential:
            return pearson
        # Responses that are nearly all 0 or 1 tell little of φ, and a few of them inflate it.
        is_binary = np.isin(self.rows.data.y, (0, 1)).mean() > 0.9
        return max(pearson, 1.0) if self.family.exponential and not is_binary else 1.0

    def update_scalars(self, eta: Array) -> None:
        """Estimate the family's other parameters, unless they only scale the weights."""
        if self.family.exponential or not len(self.theta):
            return

        def objective(theta: Array) -> tuple[float, Array]:
            found = self._derivatives(eta, theta, in_scalars=True)
            value = np.nan_to_num(-found.values.mean(), nan=np.inf)
            return float(value), -np.nan_to_num(found.scores[:, 1:]).mean(axis=0)

        bounds = scipy.optimize.Bounds(self.theta - 2, self.theta + 2)
        options = {"maxfun": 8}
        self.theta = scipy.optimize.minimize(
            objective, self.theta, jac=True, bounds=bounds, options=options
        ).x
