"""Fit many rows of an exponential family, by smoothing each working model in turn (Gu 1992).

That ignores how the weights move with the smoothing parameters, which matters where coefficients
rest on few rows or events, as in small groups. There the search goes on with the exact likelihood.
"""

from collections.abc import Callable

import numpy as np

from bayesgam.problem.problem import Problem
from bayesgam.problem.working import GaussianProblem, WorkingProblem
from bayesgam.progress import counted
from bayesgam.reml.criteria import Criterion, Laplace
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.search import finish, optimize
from bayesgam.reml.start import begin, guarded_precision

MOST_PASSES = 50
_TOLERANCE = 0.01  # of the squared step, in posterior standard deviations
_STEADY = 0.05  # the most that the weights' variance may move a log τ, in its standard deviations


def optimize_in_passes(
    problem: WorkingProblem, criterion_of: Callable[[Problem], Criterion]
) -> tuple[Search, Point]:
    """The criterion's minimum for all rows, by the working model where that is as good."""
    expanded, settled = settle(problem, criterion_of)
    search, point = optimize(criterion_of(expanded))
    with np.errstate(all="ignore"):
        if problem.exact or (settled and _weights_are_steady(problem, point)):
            return search, point
        exact = Search(criterion_of(problem), search.space)
        start = exact.evaluate(point.x, [point.at.inner.beta, expanded.working.reference])
        if start is None:
            return optimize(exact.criterion)
        if settled and _squared_step(search.hessian(point), exact.unfinished(start)) < _TOLERANCE:
            return search, point
        return exact, finish(exact, start)


def _weights_are_steady(problem: WorkingProblem, point: Point) -> bool:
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


def settle(
    problem: WorkingProblem, criterion_of: Callable[[Problem], Criterion]
) -> tuple[GaussianProblem, bool]:
    """The working model at its own optimum, and whether that was reached."""
    with np.errstate(all="ignore"):
        at = begin(Laplace(problem.subsample, guarded_precision(problem.subsample)))[1].at
        beta = at.inner.beta
        expanded = problem.expanded(beta, at.hyper)
        if problem.exact:
            return expanded, True
        # The subsample's fit may take other rows past the range of the link.
        if not np.isfinite(expanded.working.sums.score).all():
            beta = begin(Laplace(problem.subsample, 1e6 * ~_is_level(problem)))[1].at.inner.beta
            expanded = problem.expanded(beta, at.hyper)
        for _ in counted(range(MOST_PASSES), "pass"):
            criterion = criterion_of(expanded)
            at = optimize(criterion)[1].at
            step, prior = at.inner.beta - beta, criterion.prior(at.hyper)
            log_sigma = problem.structure.log_sigma(at.hyper)
            distance = step @ (at.inner.expansion.information + prior.precision) @ step
            scale = float(np.exp(2 * log_sigma))
            scale_step = log_sigma - expanded.working.log_sigma
            distance += abs(expanded.working.scale_curvature) * scale_step**2
            if distance < _TOLERANCE:
                return expanded, True

            def loss(trial: GaussianProblem, point: np.ndarray) -> float:
                deviance = trial.working.sums.deviance
                return deviance / (2 * scale) + prior.cost(point)  # noqa: B023

            for share in 0.5 ** np.arange(20):
                trial = problem.expanded(beta + share * step, at.hyper)
                if loss(trial, beta + share * step) < loss(expanded, beta) + 1e-3:
                    break
            else:
                break
            beta, expanded = beta + share * step, trial
    return expanded, False


def _is_level(problem: Problem) -> np.ndarray:
    """Which coefficient is the intercept."""
    placed = problem.structure.placed
    return np.repeat([not p.term.variables for p in placed], [p.term.size for p in placed])
