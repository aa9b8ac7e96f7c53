"""Fit many rows of an exponential family, by smoothing each working model in turn (Gu 1992).

That ignores how the weights move with the smoothing parameters, which matters where coefficients
rest on few rows or events, as in small groups. There the search goes on with the exact likelihood.
"""

import numpy as np

from bayesgam.assembly.plan import working_model_is_exact
from bayesgam.problem.gaussian_model import GaussianModel
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Evaluation, Laplace
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.passes import TOLERANCE, Passes, Settled, Step
from bayesgam.reml.search import finish, optimize
from bayesgam.reml.start import begin, guarded_precision
from bayesgam.state import Array

_STEADY = 0.05  # the most that the weights' variance may move a log τ, in its standard deviations


class GaussianPasses(Passes[GaussianModel]):
    """Penalized IRLS, with the smoothing parameters chosen anew for each working model."""

    most_passes = 50

    def optimize(self) -> tuple[Search, Point]:
        problem, settled = self.problem, self.settle()
        search, point = optimize(self.criterion_of(settled.model))
        with np.errstate(all="ignore"):
            if working_model_is_exact(problem.structure):
                return search, point
            if settled.converged and _weights_are_steady(problem, point):
                return search, point
            exact = Search(self.criterion_of(problem), search.space)
            start = exact.evaluate(point.x, [point.at.inner.beta, settled.model.source.reference])
            if start is None:
                return optimize(exact.criterion)
            if (
                settled.converged
                and _squared_step(search.hessian(point), exact.unfinished(start)) < TOLERANCE
            ):
                return search, point
            return exact, finish(exact, start)

    def settle(self) -> Settled[GaussianModel]:
        with np.errstate(all="ignore"):
            if working_model_is_exact(self.problem.structure):
                return Settled(self.start()[0], None, converged=True)
            return super().settle()

    def start(self) -> tuple[GaussianModel, Evaluation]:
        problem, subsample = self.problem, self.problem.subsample
        at = begin(Laplace(subsample, guarded_precision(subsample)))[1].at
        model = GaussianModel(problem, at.inner.beta, at.hyper)
        if working_model_is_exact(problem.structure) or np.isfinite(model.source.sums.score).all():
            return model, at
        # The subsample's fit took other rows past the range of the link, so start from a constant.
        constant = begin(Laplace(subsample, 1e6 * ~_is_intercept(problem)))[1].at
        return GaussianModel(problem, constant.inner.beta, at.hyper), at

    def step_from(self, model: GaussianModel, near: Evaluation) -> Step[GaussianModel]:
        search, point = optimize(self.criterion_of(model))
        at, rows = point.at, model.source
        move = at.inner.beta - model.beta
        precision = at.inner.expansion.information + search.criterion.prior(at.hyper).precision
        scale_move = model.structure.log_sigma(at.hyper) - rows.log_sigma
        length = float(move @ precision @ move + abs(rows.scale_curvature) * scale_move**2)
        return Step(model, search, point, length, is_negligible=length < TOLERANCE)

    def shares(self, step: Step[GaussianModel]) -> Array:
        return 0.5 ** np.arange(20)

    def try_share(self, step: Step[GaussianModel], share: float) -> GaussianModel | None:
        at, beta = step.point.at, step.model.beta
        prior = step.search.criterion.prior(at.hyper)
        scale = float(np.exp(2 * self.problem.structure.log_sigma(at.hyper)))

        def loss(model: GaussianModel) -> float:
            return model.source.sums.deviance / (2 * scale) + prior.cost(model.beta)

        trial = GaussianModel(self.problem, beta + share * (at.inner.beta - beta), at.hyper)
        return trial if loss(trial) < loss(step.model) + 1e-3 else None


def _weights_are_steady(problem: Problem, point: Point) -> bool:
    """Whether the working model is surely close enough, which spares the passes to measure it.

    It biases a variance by about the weights' relative variance, and the variance's own relative
    error is at least 1/√(number of coefficients).
    """
    structure, at = problem.structure, point.at
    if any(placed.warp for placed in structure.placed):
        return False
    variances = problem.subsample.rows.weight_variances(
        at.inner.beta, at.hyper[structure.first_scalar :], at.covariance
    )
    return bool(variances.max() * np.sqrt(structure.size) < _STEADY)


def _squared_step(hessian: np.ndarray, gradient: np.ndarray) -> float:
    """The length of Newton's step, squared, in standard deviations. Plateaus count for little."""
    values, vectors = np.linalg.eigh(hessian)
    return float(np.sum((gradient @ vectors) ** 2 / np.maximum(values, 0.01)))


def _is_intercept(problem: Problem) -> np.ndarray:
    """A mask of the intercept among the coefficients."""
    placed = problem.structure.placed
    return np.repeat([not p.term.variables for p in placed], [p.term.size for p in placed])
