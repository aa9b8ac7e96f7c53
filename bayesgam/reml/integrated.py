"""The mode of a model with unknown covariates, and whether Laplace's method holds there."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import ModelError, collected_warnings, listing, warn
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

_MOST_SKEW = 1.5  # standard deviations


def integrated_estimate(
    start: IntegratedProblem, method: Method
) -> tuple[Estimate, IntegratedProblem]:
    """The estimate, and the problem with the nodes that gave it.

    Where the exact criterion has no minimum, that of a concave quadratic serves, with a warning.
    """

    def criterion_of(problem: Problem) -> Criterion:
        problem = with_weak_priors(problem, for_mode=True)
        return method.criterion(problem, fixed=guarded_precision(problem))

    problem = adapted(start, criterion_of, 3 * TOLERANCE)
    if not problem.integrated:
        return estimate(problem, method), problem
    found = _exact_estimate(problem, method)
    findings = problem.rule.findings
    if found is None or _skew(criterion_of(problem), found) > _MOST_SKEW:
        names = listing(record.name for record in problem.integrals.records)
        message = (
            f"With the unknown values of {names} integrated out, the likelihood is far from "
            "normal, as it can be under a wiggly smooth or with large errors. So Laplace's method "
            "is poor, and this fit's intervals are rough. Use sample()."
        )
        findings += ((CHECK, False, message),)
    found = found or estimate(problem.quadratic(), method)
    for _, _, message in findings:
        warn(message)
    return replace(found, findings=(*found.findings, *findings)), problem


def _exact_estimate(problem: Problem, method: Method) -> Estimate | None:
    """None, and no warning, unless the search converges."""
    with collected_warnings() as said:
        try:
            found = estimate(problem, method)
        except ModelError:
            return None
    if not found.converged:
        return None
    for message, category in said:
        warn(message, category)
    return found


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
