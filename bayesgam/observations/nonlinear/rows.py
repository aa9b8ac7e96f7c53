"""Rows with a non-linear mean, and their likelihood."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.families.observed import Values
from bayesgam.linalg.arrow import Symmetric, total
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.likelihood import Expansion, JointLikelihood, Sensitivity
from bayesgam.observations.nonlinear.surface import Surface, Tangent
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.state import Array

_MOST_DRAWS = 200  # over which η is averaged


def _independently(rows: RowLikelihood) -> RowLikelihood:
    return rows


class NonlinearRows(RowLikelihood):
    """The `plain` rows of the same response, whose predictor of μ gives way to a `surface`.

    As a likelihood, its information is that of the linearized model, as in Gauss and Newton's
    method. `likelihood_of` gives the likelihood of plain rows jointly.
    """

    def __init__(
        self,
        plain: RowLikelihood,
        surface: Surface,
        likelihood_of: Callable[[RowLikelihood], JointLikelihood],
    ) -> None:
        super().__init__(plain.parameters, plain.data, plain.matrices, plain.offsets)
        self.plain, self.family = plain, plain.family
        self.surface = surface
        self.likelihood_of = likelihood_of
        self.time_order = plain.time_order
        self.last_scalar_trials = likelihood_of(plain).last_scalar_trials

    def take(self, rows: Array) -> "NonlinearRows":
        return NonlinearRows(self.plain.take(rows), self.surface.take(rows), _independently)

    def powered(self, powers: Array) -> "NonlinearRows":
        return NonlinearRows(self.plain.powered(powers), self.surface, _independently)

    # The family's parameters, and what the plain rows make of them

    def predictors(self, beta: Array) -> dict[str, Array]:
        return super().predictors(beta) | {"mu": self.surface.values(beta)}

    def predictors_at_draws(self, betas: Array) -> dict[str, Array]:
        return super().predictors_at_draws(betas) | {"mu": self.surface.at_draws(betas).T}

    def linked(self, ops: VectorOps, column_weights: Value) -> dict[str, Value]:
        eta = self.surface.formula(ops, column_weights)
        return super().linked(ops, column_weights) | {"mu": eta}

    def log_densities(self, ops: Any, at: Values) -> Any:
        return self.plain.log_densities(ops, at)

    def log_densities_given_others(self, at: Values) -> Array:
        return self.plain.log_densities_given_others(at)

    def random(self, generator: np.random.Generator, at: Values) -> Array:
        return self.plain.random(generator, at)

    def decorrelated(self, residuals: Array, at: Values) -> Array:
        return self.plain.decorrelated(residuals, at)

    # The likelihood

    def linearized(self, beta: Array, draws: Array | None = None) -> RowLikelihood:
        tangent = self.surface.tangent(beta, order=1)
        eta = tangent.eta.value
        if draws is not None:  # whose mean may lie far off a curved ridge
            eta = self.surface.at_draws(draws[:, :: draws.shape[1] // _MOST_DRAWS + 1]).mean(axis=1)
        return self.plain.with_mu(tangent.jacobian, eta - tangent.jacobian.dot(beta))

    @np.errstate(all="ignore")
    def later_starts(self, beta: Array) -> list[tuple[str, Array]]:
        """The terms of the expression share the residuals, since a level smooth hides a shift."""
        mean, eta = self.surface.mean, self.surface.tangent(beta, order=1).eta
        residuals = self.family.transform(self.family.start(self.data)) - eta.value
        slopes = {name: eta.derivative(mean.predictors.index(name)) for name in mean.terms}
        changes = {name: residuals * slope / np.mean(slope**2) for name, slope in slopes.items()}
        return [(name, change) for name, change in changes.items() if np.isfinite(change).all()]

    def _about_zero(self, tangent: Tangent, beta: Array) -> RowLikelihood:
        """The linearized rows as a function of the change in β, so that no digits cancel."""
        rows = self.plain.with_mu(tangent.jacobian, tangent.eta.value)
        rows.offsets = self.plain.predictors(beta) | {"mu": tangent.eta.value}
        return rows

    @np.errstate(all="ignore")
    def value(self, beta: Array, theta: Array) -> float:
        return float(np.sum(self.log_densities(NumericOps, self.at(beta, theta))))

    def expand(self, beta: Array, theta: Array, expected: bool = False) -> Expansion:
        tangent = self.surface.tangent(beta, order=1 if expected else 2)
        if not tangent.is_finite:
            raise np.linalg.LinAlgError("the expression or its derivatives are not finite")
        rows, zero = self._about_zero(tangent, beta), np.zeros(len(beta))
        expansion = self.likelihood_of(rows).expand(zero, theta, expected)
        if not tangent.bends:
            return expansion
        scores = rows.mu_scores(zero, theta)
        return replace(expansion, bend=total(x.gram(-scores, h) for x, h in tangent.bends))

    def sensitivity(
        self, beta: Array, theta: Array, weight: Symmetric, expected: bool = False
    ) -> Sensitivity:
        """t = tr(V·JᵀWJ) moves with W, and with each row j of J by twice its ∂j·V·(WJ)ᵀ."""
        tangent = self.surface.tangent(beta)
        rows, zero = self._about_zero(tangent, beta), np.zeros(len(beta))
        found = self.likelihood_of(rows).sensitivity(zero, theta, weight, expected)
        weighted = rows.mu_information(zero, theta, expected)
        changes = (2 * h.transpose_dot(x.quadratic(weight, weighted)) for x, h in tangent.bends)
        return found._replace(trace_by_beta=sum(changes, found.trace_by_beta))

    def row_scores(self, beta: Array, theta: Array) -> tuple[ModelMatrix, Array]:
        return self.linearized(beta).row_scores(beta, theta)

    def curvature_along(
        self, beta: Array, theta: Array, along: Callable[[ModelMatrix], Array]
    ) -> tuple[Array, Array]:
        tangent = self.surface.tangent(beta)
        rows, zero = self._about_zero(tangent, beta), np.zeros(len(beta))
        in_beta, in_theta = rows.curvature_along(zero, theta, along)
        scores = rows.mu_scores(zero, theta)
        return in_beta - sum(x.transpose_dot(scores * along(h)) for x, h in tangent.bends), in_theta

    def leverage(self, beta: Array, theta: Array, covariance: Symmetric) -> Array:
        return self.likelihood_of(self.linearized(beta)).leverage(beta, theta, covariance)
