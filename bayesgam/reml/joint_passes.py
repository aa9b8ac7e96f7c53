"""Fit many rows in any family in a few passes, by Newton's steps in β and the scalars together.

Each pass gives a `JointModel`, whose criterion has the exact gradient at the point where it was
made. So the passes end at the optimum of the exact criterion.
"""

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.linalg.arrow import Square, plus_diagonal
from bayesgam.linalg.factor import factorize
from bayesgam.problem.joint_model import JointModel
from bayesgam.reml.criteria import Evaluation, Laplace
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.passes import TOLERANCE, Passes, Settled, Step
from bayesgam.reml.search import optimize
from bayesgam.reml.start import begin, guarded_precision
from bayesgam.state import Array

# The posterior variance of log|H| is large where coefficients rest on few events. H then moves with
# the shortest step.
_STEADY = 0.1  # of that variance, above which the tolerance shrinks, by up to 100 times
_UNSTEADY = 0.5  # above which the exact search finishes, if the rows are in memory
_ROUGH = 0.05  # a gradient, or a step on the scale of a link, that is small enough to ignore


class JointPasses(Passes[JointModel]):
    """Newton's method, with the smoothing parameters chosen anew for each quadratic."""

    fewest_passes = 2  # the first model has only a rough gradient of log|H|, or none
    most_passes = 25

    def optimize(self) -> tuple[Search, Point]:
        exact = self.criterion_of(self.problem)
        if not exact.is_likelihood or (step := (settled := self.settle()).step) is None:
            return optimize(exact)
        at = step.point.at
        is_unsteady = _determinant_variance(step.model, at) > _UNSTEADY
        if settled.converged and (self.problem.in_chunks or not is_unsteady):
            return step.search, step.point
        return optimize(exact, (at.hyper, at.inner.beta))

    def settle(self) -> Settled[JointModel]:
        with np.errstate(all="ignore"):
            return super().settle()

    def start(self) -> tuple[JointModel, Evaluation]:
        problem = self.problem
        if problem.in_chunks:
            # The hyperpriors keep the fit off any plateau that so few rows might reach.
            subsample = problem.subsample
            search, point = begin(
                Laplace(subsample, guarded_precision(subsample), hyperpriors=True)
            )
            at = search.descend(point, tolerance=_ROUGH).at
            covariance = None  # a subsample's is not that of all rows
        else:
            at = begin(self.criterion_of(problem))[1].at
            covariance = at.covariance
        theta = at.hyper[problem.structure.first_scalar :]
        return JointModel(problem, at.inner.beta, theta, covariance), at

    def step_from(self, model: JointModel, near: Evaluation) -> Step[JointModel] | None:
        criterion, taylor = self.criterion_of(model), model.linear.taylor
        if not self.problem.in_chunks and not _has_peak(taylor.information):
            return None  # the search would go far away, and take longer than the exact one
        try:
            search, point = optimize(criterion, (near.hyper, model.beta))
        except (ModelError, np.linalg.LinAlgError):  # as where some rows leave the support
            return None
        at = point.at
        if not at.inner.converged:
            return None
        move, scalar_move = _moves(model, at)
        of_prior = move @ (criterion.prior(at.hyper).precision @ move)
        length = abs(of_prior + 2 * float(taylor.fall(move, scalar_move)))
        tolerance = TOLERANCE / np.clip(_determinant_variance(model, at) / _STEADY, 1, 100)
        is_trusted = model.linear.is_concave or np.abs(scalar_move).max(initial=0) < _ROUGH
        return Step(model, search, point, length, bool(length < tolerance and is_trusted))

    def shares(self, step: Step[JointModel]) -> Array:
        """No scalar moves by more than 1 on the scale of its link."""
        scalar_move = _moves(step.model, step.point.at)[1]
        return 0.5 ** np.arange(10) / max(np.abs(scalar_move).max(initial=0), 1)

    def try_share(self, step: Step[JointModel], share: float) -> JointModel | None:
        model, at = step.model, step.point.at
        move, scalar_move = _moves(model, at)
        beta, theta = model.beta + share * move, model.theta + share * scalar_move
        trial = JointModel(self.problem, beta, theta, at.covariance)
        shortfall = model.linear.value(beta, theta) - trial.linear.value(beta, theta)
        promised_gain = step.squared_length * share * (1 - share / 2)
        return trial if shortfall < promised_gain + TOLERANCE else None


def _moves(model: JointModel, at: Evaluation) -> tuple[Array, Array]:
    """How far the coefficients and the scalars of a fit lie from where the model was made."""
    return at.inner.beta - model.beta, at.hyper[model.structure.first_scalar :] - model.theta


@np.errstate(all="ignore")
def _determinant_variance(model: JointModel, at: Evaluation) -> float:
    """The posterior variance of log|H|, to first order in the coefficients."""
    slopes = model.linear.slopes[: len(model.beta)]
    return float(slopes @ at.inner.curvature.solve(slopes))


def _has_peak(information: Square) -> bool:
    """Whether a quadratic with this information has a maximum."""
    try:
        factorize(plus_diagonal(information, 1e-8 * np.abs(information.diagonal()) + 1e-300))
    except np.linalg.LinAlgError:
        return False
    return True
