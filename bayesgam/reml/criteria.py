"""The criteria for choosing hyperparameters, each with its exact gradient.

The mode β̂ moves with the hyperparameters. One solve with the Hessian, the adjoint, accounts for
that in every component of the gradient at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.linalg import arrow
from bayesgam.linalg.arrow import Covariance, plus_diagonal, sandwich
from bayesgam.linalg.factor import Factorization, factorize
from bayesgam.linalg.sparse_factor import Plan
from bayesgam.problem.problem import Problem
from bayesgam.reml.pirls import GaussianPrior, InnerFit, approach_mode, penalized_irls
from bayesgam.state import Array
from bayesgam.structure.priors.hyperpriors import by_kind


@dataclass(frozen=True)
class Evaluation:
    """A criterion at some hyperparameters, with the coefficients' mode there."""

    hyper: Array
    value: float  # on the scale of minus a log likelihood
    gradient: Array
    score: float  # as mgcv reports it
    inner: InnerFit
    drift: Array  # ∂(penalized score)/∂hyper, by rows: solved with the Hessian, how β̂ moves
    covariance: Covariance


class Criterion:
    """A function of the hyperparameters that a search minimizes.

    `fixed` is the precision of the normal priors on unpenalized coefficients.
    """

    is_likelihood = True  # which estimates σ too, and says how uncertain the hyperparameters are

    def __init__(self, problem: Problem, fixed: Array, gamma: float = 1.0) -> None:
        self.problem, self.fixed, self.gamma = problem, fixed, gamma
        self.precision, self.likelihood = problem.precision, problem.likelihood
        self.scalars = slice(problem.structure.first_scalar, None)

    @property
    def is_costly(self) -> bool:
        """Whether each column of any Hessian costs as much as an evaluation."""
        cells = self.problem.structure.cells
        return bool(cells and cells.general)

    @property
    def has_dear_factor(self) -> bool:
        """Whether an evaluation would make several factorizations, each as slow as many solves."""
        cells = self.problem.structure.cells
        return bool(cells and cells.plan and cells.plan.is_dear and not self.likelihood.quadratic)

    def approach(self, hyper: Array, start: Array, near: Factorization) -> Array:
        """Coefficients close to the mode at these hyperparameters, through a `near` factor."""
        return approach_mode(self.likelihood, self.prior(hyper), hyper[self.scalars], start, near)

    def prior(self, hyper: Array) -> GaussianPrior:
        return GaussianPrior(
            plus_diagonal(self.precision.matrix(hyper), self.fixed), self.problem.priors.mean
        )

    def __call__(self, hyper: Array, start: Array) -> Evaluation:
        prior = self.prior(hyper)
        inner = penalized_irls(self.likelihood, prior, hyper[self.scalars], start)
        jacobian = self.precision.jacobian(hyper)
        drift = -np.reshape(
            [self.precision.times(row, inner.beta) for row in jacobian], (len(hyper), len(start))
        )
        return self._evaluate(hyper, prior, inner, jacobian, drift)

    def _evaluate(
        self, hyper: Array, prior: GaussianPrior, inner: InnerFit, jacobian: Array, drift: Array
    ) -> Evaluation:
        raise NotImplementedError

    def smoothing_hessian(self, at: Evaluation) -> Array | None:
        """A cheap Hessian among the log τ, if there is one."""
        return None

    def average_information(self, at: Evaluation) -> Array | None:
        """A rough Hessian among the penalties' hyperparameters, from solves alone."""
        return None


class Laplace(Criterion):
    """Minus the log marginal likelihood, by Laplace's method (Wood 2011).

    REML integrates out all coefficients, ML only the penalized ones. `gamma` tempers the
    likelihood, as if there were n/γ rows. `hyperpriors` adds those, to find a pilot for NUTS.
    """

    def __init__(
        self,
        problem: Problem,
        fixed: Array,
        gamma: float = 1.0,
        restricted: bool = True,
        hyperpriors: bool = False,
    ) -> None:
        super().__init__(problem, fixed, gamma)
        self.integrated = np.flatnonzero(~problem.unpenalized | restricted)
        priors = problem.priors.hyper if hyperpriors else []
        self.hyperpriors = by_kind(priors, range(len(priors)))
        self._prior_plan = Plan()
        self.constant = 0.0
        if restricted:
            # The flat prior is unit density in the coordinates that mgcv uses, whose score this is.
            scales = [placed.term.null_scale for placed in problem.structure.placed]
            volume = problem.design.log_jacobian + sum(
                np.log(s).sum() for s in scales if s is not None
            )
            flat = int((problem.unpenalized & (fixed == 0)).sum())
            self.constant = -flat * LOG_2PI / 2 - volume - np.log(fixed[fixed > 0]).sum() / 2

    def _hyperprior(self, hyper: Array) -> tuple[float, Array]:
        """The hyperparameters' log prior and its gradient."""
        total = 0.0
        gradient = np.zeros(len(hyper))
        for places, prior in self.hyperpriors:
            log_density = prior.log_density(NumericOps, Jet.variable(hyper[places], 0, 1))
            total += log_density.value.sum()
            gradient[places] = log_density.derivative(0)
        return total, gradient

    def _evaluate(
        self, hyper: Array, prior: GaussianPrior, inner: InnerFit, jacobian: Array, drift: Array
    ) -> Evaluation:
        beta, entries = inner.beta, (self.precision.rows, self.precision.columns)
        if len(self.integrated) == len(beta) and inner.expansion.bend is None:
            factor, covariance = inner.curvature, inner.curvature.inverse
        else:
            whole = inner.expansion.information + prior.precision
            factor = factorize(arrow.restricted(whole, self.integrated))
            covariance = arrow.embedded(factor.inverse, self.integrated, len(beta))
        change = self.likelihood.sensitivity(beta, hyper[self.scalars], covariance)
        drift[self.scalars] = change.score_by_theta
        log_prior, prior_slope = self.precision.log_determinant(hyper)
        log_determinant = factor.log_determinant + change.missed
        score = inner.objective / self.gamma + (log_determinant - log_prior) / 2 + self.constant
        squares = beta[entries[0]] * beta[entries[1]]
        gradient = (jacobian @ (squares / self.gamma + covariance[entries]) - prior_slope) / 2
        gradient[self.scalars] += change.trace_by_theta / 2 - change.value_by_theta / self.gamma
        gradient += drift @ inner.curvature.solve(change.trace_by_beta / 2)
        extra, extra_slope = self._hyperprior(hyper)
        return Evaluation(
            hyper=hyper,
            value=score - extra,
            gradient=gradient - extra_slope,
            score=score,
            inner=inner,
            drift=drift,
            covariance=covariance,
        )

    def _hyperprior_curvature(self, hyper: Array) -> Array:
        return (self._hyperprior(hyper + 1e-5)[1] - self._hyperprior(hyper - 1e-5)[1]) / 2e-5

    def average_information(self, at: Evaluation) -> Array | None:
        """½·aᵀ(P⁻¹ − V)·a, where a has the columns ∂P·β (Gilmour, Thompson and Cullis 1995).

        Where a τ is too large, the curvature that its log adds is included.
        """
        penalized = np.flatnonzero(~self.problem.unpenalized)
        pulls = at.drift.T.copy()
        pulls[:, self.scalars] = 0
        prior = self._prior_plan.invert(arrow.among(self.precision.matrix(at.hyper), penalized))
        spread = pulls[penalized].T @ (prior @ pulls[penalized])
        information = (spread - pulls.T @ at.inner.curvature.solve(pulls)) / (2 * self.gamma)
        is_tau = np.arange(len(at.hyper)) < len(self.problem.structure.penalty_names)
        of_logs = 2 * np.maximum(at.gradient, 0) * is_tau
        return information + np.diag(of_logs - self._hyperprior_curvature(at.hyper))

    def smoothing_hessian(self, at: Evaluation) -> Array | None:
        """The Hessian among the log τ: exact for a Gaussian response, and else at fixed weights."""
        precision, beta = self.precision, at.inner.beta
        if not precision.simple or self.is_costly or at.inner.expansion.bend is not None:
            return None
        rows, columns = entries = precision.rows, precision.columns
        jacobian, on_diagonal = precision.jacobian(at.hyper), rows == columns
        shares = jacobian[:, on_diagonal] / precision.values(at.hyper)[on_diagonal]
        squares = beta[rows] * beta[columns] / self.gamma + at.covariance[entries]
        explicit = jacobian @ squares - shares.sum(axis=1)
        spread = np.zeros(jacobian.shape)
        if precision.wide:
            for k in np.flatnonzero(jacobian.any(axis=1)):
                spread[k] = sandwich(at.covariance, precision.with_entries(jacobian[k]))[entries]
        else:
            spread = jacobian @ at.covariance[np.ix_(rows, rows)] ** 2
        traces = shares @ shares.T - spread @ jacobian.T
        bend = self._hyperprior_curvature(at.hyper)
        moved = at.drift @ at.inner.curvature.solve(at.drift.T) / self.gamma
        return traces / 2 - moved - np.diag(explicit + bend)


class _Error(NamedTuple):
    """A score, the value that is minimized for it, and that value's partial derivatives."""

    score: float
    value: float
    by_edf: float
    by_beta: Array


class PredictionError(Criterion):
    """GCV, n·D/(n − γ·edf)², or with a known scale UBRE, D/n + 2γφ·edf/n − φ."""

    is_likelihood = False

    def _evaluate(
        self, hyper: Array, prior: GaussianPrior, inner: InnerFit, jacobian: Array, drift: Array
    ) -> Evaluation:
        beta, theta = inner.beta, hyper[self.scalars]
        information = self.likelihood.expand(beta, theta, expected=True).information
        covariance = factorize(information + prior.precision).inverse
        edf = len(beta) - arrow.trace_of_product(covariance, prior.precision)
        weight = sandwich(covariance, prior.precision)
        error = self._error(hyper, inner, edf)
        edf_by_beta = self.likelihood.sensitivity(beta, theta, weight, expected=True).trace_by_beta
        by_beta = error.by_beta + error.by_edf * edf_by_beta
        entries = self.precision.rows, self.precision.columns
        if isinstance(covariance, np.ndarray):  # this loses less to rounding under a heavy penalty
            frequentist = (covariance @ information @ covariance)[entries]
        else:
            frequentist = covariance[entries] - weight[entries]
        gradient = drift @ inner.curvature.solve(by_beta) - error.by_edf * jacobian @ frequentist
        return Evaluation(
            hyper=hyper,
            value=error.value,
            gradient=gradient,
            score=error.score,
            inner=inner,
            drift=drift,
            covariance=covariance,
        )

    def _error(self, hyper: Array, inner: InnerFit, edf: float) -> _Error:
        structure, n = self.problem.structure, self.problem.count
        phi = float(np.exp(2 * structure.log_sigma(hyper)))
        deviance = self.problem.deviance(inner.beta, hyper[self.scalars])
        if structure.sigma_place is None:
            score = (deviance + 2 * self.gamma * phi * edf) / n - phi
            return _Error(score, n * score / (2 * phi), self.gamma, -inner.expansion.score)
        left = n - self.gamma * edf
        score = n * deviance / left**2 if left > 0 else np.inf
        return _Error(
            score=score,
            value=n * np.log(score) / 2,
            by_edf=n * self.gamma / left,
            by_beta=-n * phi / deviance * inner.expansion.score,
        )


class ApproximateCrossValidation(PredictionError):
    """GACV, D/n + 2γ·edf·P/(n(n − γ·edf)), with P the Pearson statistic.

    It is for an unknown scale, and rows in memory.
    """

    def _error(self, hyper: Array, inner: InnerFit, edf: float) -> _Error:
        problem, n = self.problem, self.problem.count
        beta, theta = inner.beta, hyper[self.scalars]
        phi = float(np.exp(2 * problem.structure.log_sigma(hyper)))
        at = problem.rows.at(beta, theta, order=1)
        information = problem.structure.family.information(NumericOps, problem.data, at)
        squares = (at["mu"] - problem.data.y) ** 2 * information * phi
        pearson = squares.value.sum()
        pearson_by_beta = problem.mu_matrix.transpose_dot(squares.derivative(0))

        left = n - self.gamma * edf
        share = 2 * self.gamma * edf / left
        score = (problem.deviance(beta, theta) + share * pearson) / n if left > 0 else np.inf
        return _Error(
            score=score,
            value=n * np.log(score) / 2,
            by_edf=self.gamma * n * pearson / (left**2 * score),
            by_beta=(share * pearson_by_beta / 2 - phi * inner.expansion.score) / score,
        )
