"""The mode of a model with unknown covariates, and whether Laplace's method holds there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesgam.errors import ModelError, Said, collected_warnings, listing, warn
from bayesgam.fitted.estimate import Estimate
from bayesgam.linalg.factor import damped
from bayesgam.problem.joint.integrated import IntegratedProblem
from bayesgam.problem.joint.integrated_likelihood import determinant_variance
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.adaptation import adapted
from bayesgam.reml.criteria import Criterion
from bayesgam.reml.estimate import estimate
from bayesgam.reml.methods import Method
from bayesgam.reml.start import guarded_precision
from bayesgam.unknowns.rules import CHECK, TOLERANCE

# In standard deviations: the skew up to which the exact criterion is kept, and that of a warning.
_STEADY_SKEW, _MOST_SKEW = 0.75, 1.5


def integrated_estimate(
    start: IntegratedProblem, method: Method
) -> tuple[Estimate, IntegratedProblem]:
    """The estimate, and the problem with the nodes that gave it.

    The exact criterion is drawn to any point at which the information is nearly singular. Where it
    may have been, that of a concave quadratic is tried too, which holds the information still.
    """

    def criterion_of(problem: Problem) -> Criterion:
        problem = with_weak_priors(problem, for_mode=True)
        return method.criterion(problem, fixed=guarded_precision(problem))

    problem = adapted(start, criterion_of, 3 * TOLERANCE)
    if not problem.integrated:
        return estimate(problem, method), problem
    criterion = criterion_of(problem)
    found = _attempt(problem, method, criterion)
    if found is None or found.skew > _STEADY_SKEW:
        rough = _attempt(problem.quadratic(), method, criterion)
        found = min(filter(None, [rough, found]), key=lambda each: each.skew, default=None)
    if found is None:  # and so there is an error to raise
        return estimate(problem, method), problem
    findings = problem.rule.findings
    if found.skew > _MOST_SKEW:
        names = listing(record.name for record in problem.integrals.records)
        message = (
            f"With the unknown values of {names} integrated out, the likelihood is far from "
            "normal, as it can be under a wiggly smooth or with large errors. So Laplace's method "
            "is poor, and this fit's intervals are rough. Use sample()."
        )
        findings += ((CHECK, False, message),)
    for message, category in found.warnings:
        warn(message, category)
    for _, _, message in findings:
        warn(message)
    return replace(found.estimate, findings=(*found.estimate.findings, *findings)), problem


class _Attempt(NamedTuple):
    estimate: Estimate
    skew: float  # which is infinite where the search did not converge
    warnings: list[Said]


def _attempt(problem: Problem, method: Method, exact: Criterion) -> _Attempt | None:
    with collected_warnings() as said:
        try:
            found = estimate(problem, method)
        except ModelError:
            return None
    return _Attempt(found, _skew(exact, found) if found.converged else np.inf, said)


@np.errstate(all="ignore")
def _skew(criterion: Criterion, found: Estimate) -> float:
    """How many standard deviations the posterior's mean lies from the mode, to first order."""
    beta, theta = found.coefficients, found.hyper[criterion.scalars]
    information = criterion.likelihood.expand(beta, theta).information
    covariance = damped(information + criterion.prior(found.hyper).precision).inverse
    try:
        slopes = criterion.likelihood.sensitivity(beta, theta, covariance).trace_by_beta
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.sqrt(determinant_variance(slopes, covariance))) / 2
