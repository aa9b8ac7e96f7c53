"""Fit many rows in a few passes, by smoothing each working model in turn (Gu 1992).

This ignores how the weights move with the smoothing parameters, which matters only where a
coefficient rests on few rows.
"""

from collections.abc import Callable

import numpy as np

from bayesgam.assembly.problem import Problem
from bayesgam.assembly.working import WorkingProblem
from bayesgam.reml.criteria import Criterion, Laplace
from bayesgam.reml.search import optimize
from bayesgam.reml.start import begin, guarded_precision

MOST_PASSES = 50
_TOLERANCE = 0.01  # of the squared step, in posterior standard deviations


def settle(
    problem: WorkingProblem, criterion_of: Callable[[Problem], Criterion]
) -> tuple[WorkingProblem, bool]:
    """The working model at its own optimum, and whether that was reached."""
    with np.errstate(all="ignore"):
        at = begin(Laplace(problem.subsample, guarded_precision(problem.subsample)))[1].at
        beta, working = at.inner.beta, problem.expanded(at.inner.beta, at.hyper)
        if problem.exact:
            return working, True
        if not np.isfinite(working.working.score).all():  # a link that other rows take too far
            beta = begin(Laplace(problem.subsample, 1e6 * ~_is_level(problem)))[1].at.inner.beta
            working = problem.expanded(beta, at.hyper)
        for _ in range(MOST_PASSES):
            criterion = criterion_of(working)
            at = optimize(criterion)[1].at
            step, prior = at.inner.beta - beta, criterion.prior(at.hyper)
            log_sigma = problem.structure.log_sigma(at.hyper)
            distance = step @ (at.inner.expansion.information + prior.precision) @ step
            distance += abs(working.working.bend) * (log_sigma - working.working.centre) ** 2
            if distance < _TOLERANCE:
                return working, True

            def loss(trial: WorkingProblem, point: np.ndarray) -> float:
                deviance = trial.working.reference_deviance
                return deviance * np.exp(-2 * log_sigma) / 2 + prior.cost(point)  # noqa: B023

            for share in 0.5 ** np.arange(20):
                trial = problem.expanded(beta + share * step, at.hyper)
                if loss(trial, beta + share * step) < loss(working, beta) + 1e-3:
                    break
            else:
                break
            beta, working = beta + share * step, trial
    return working, False


def _is_level(problem: Problem) -> np.ndarray:
    """Which coefficient is the intercept."""
    placed = problem.structure.placed
    return np.repeat([not p.term.variables for p in placed], [p.term.size for p in placed])
