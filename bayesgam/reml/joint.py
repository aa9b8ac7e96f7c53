"""Fit many rows in any family in a few passes, by Newton's steps in β and the scalars together.

Each pass gives a `QuadraticLikelihood`, whose criterion has the exact gradient at its reference. So
the passes end at the optimum of the exact criterion.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.linalg.arrow import Square, plus_diagonal
from bayesgam.linalg.factor import factorize
from bayesgam.problem.problem import Problem
from bayesgam.problem.quadratic import QuadraticLikelihood
from bayesgam.problem.working import ExpandedProblem, WorkingProblem, expanded_jointly
from bayesgam.progress import counted
from bayesgam.reml.criteria import Criterion, Evaluation, Laplace
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.search import optimize
from bayesgam.reml.start import begin, guarded_precision

_MOST_PASSES = 25
_TOLERANCE = 0.01  # of the last step, squared, in posterior standard deviations
# The posterior variance of log|H| is large where coefficients rest on few events. H then moves with
# the shortest step.
_STEADY = 0.1  # of that variance, above which the tolerance shrinks, by up to 100 times
_UNSTEADY = 0.5  # above which the exact search finishes, if the rows are held
_ROUGH = 0.05  # a gradient, or a step on the scale of a link, that is small enough to ignore


class Settled(NamedTuple):
    """The search of the last working model that had an optimum."""

    search: Search
    point: Point
    converged: bool
    determinant_variance: float

    @property
    def problem(self) -> ExpandedProblem:
        return cast(ExpandedProblem, self.search.criterion.problem)


def optimize_jointly(
    problem: Problem, criterion_of: Callable[[Problem], Criterion]
) -> tuple[Search, Point]:
    """The criterion's minimum. Where the passes do not settle, the exact search takes over."""
    exact = criterion_of(problem)
    found = settle_jointly(problem, criterion_of) if exact.is_likelihood else None
    if found is None:
        return optimize(exact)
    is_held = not isinstance(problem, WorkingProblem)
    if found.converged and not (is_held and found.determinant_variance > _UNSTEADY):
        return found.search, found.point
    return optimize(exact, (found.point.at.hyper, found.point.at.inner.beta))


@np.errstate(all="ignore")
def settle_jointly(
    problem: Problem, criterion_of: Callable[[Problem], Criterion]
) -> Settled | None:
    scalars = slice(problem.structure.first_scalar, None)
    at = _start(problem, criterion_of)
    is_held = not isinstance(problem, WorkingProblem)
    covariance = at.covariance if is_held else None  # a subsample's is not that of all rows
    expanded = expanded_jointly(problem, at.inner.beta, at.hyper[scalars], covariance)
    found = None
    for _ in counted(range(_MOST_PASSES), "pass"):
        model, criterion = cast(QuadraticLikelihood, expanded.linear), criterion_of(expanded)
        if is_held and not _has_peak(model.taylor.information):
            break
        try:
            search, point = optimize(criterion, (at.hyper, model.reference))
        except (ModelError, np.linalg.LinAlgError):  # as where some rows leave the support
            break
        at = point.at
        if not at.inner.converged:
            break
        step, scalar_step = at.inner.beta - model.reference, at.hyper[scalars] - model.scalars
        of_prior = step @ (criterion.prior(at.hyper).precision @ step)
        distance = abs(of_prior + 2 * float(model.taylor.fall(step, scalar_step)))
        reach = np.abs(scalar_step).max(initial=0)
        slopes = model.slopes[: len(step)]
        variance = float(slopes @ at.inner.curvature.solve(slopes))
        tolerance = _TOLERANCE / np.clip(variance / _STEADY, 1, 100)
        is_still = bool(distance < tolerance and (model.is_concave or reach < _ROUGH))
        found = Settled(search, point, is_still and found is not None, variance)
        if found.converged:
            break

        for share in 0.5 ** np.arange(10) / max(reach, 1):
            beta, theta = model.reference + share * step, model.scalars + share * scalar_step
            expanded = expanded_jointly(problem, beta, theta, at.covariance)
            shortfall = model.value(beta, theta) - expanded.linear.value(beta, theta)
            if shortfall < distance * share * (1 - share / 2) + _TOLERANCE:  # the promised gain
                break
        else:
            break
    return found


def _has_peak(information: Square) -> bool:
    """A quadratic without one sends a search far away, which takes longer than the exact search."""
    try:
        factorize(plus_diagonal(information, 1e-8 * np.abs(information.diagonal()) + 1e-300))
    except np.linalg.LinAlgError:
        return False
    return True


def _start(problem: Problem, criterion_of: Callable[[Problem], Criterion]) -> Evaluation:
    if not isinstance(problem, WorkingProblem):
        return begin(criterion_of(problem))[1].at
    # The hyperpriors keep it off any plateau that so few rows might reach.
    subsample = problem.subsample
    search, point = begin(Laplace(subsample, guarded_precision(subsample), hyperpriors=True))
    return search.descend(point, tolerance=_ROUGH).at
