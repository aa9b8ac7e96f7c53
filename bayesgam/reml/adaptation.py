"""Alternate between the nodes of the unknown covariates and the optimum that they give."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bayesgam.errors import ModelError
from bayesgam.linalg.factor import factorize, normal_draws
from bayesgam.problem.joint.integrated import IntegratedProblem
from bayesgam.problem.problem import Problem
from bayesgam.progress import counted
from bayesgam.reml.criteria import Criterion, Laplace
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.start import begin, check_rows, guarded_precision
from bayesgam.state import Array
from bayesgam.unknowns.parts import Probes

CriterionOf: TypeAlias = Callable[[Problem], Criterion]

_MOST_ROUNDS = 8
_MOST_PASSES = 20
_PAIRS = 4  # of opposite probes
_ROUGH = 0.05  # a gradient at which a round's search ends
_CLOSE = 0.1  # the error of a quadratic at its optimum, with which the passes end
_SETTLED = 0.5  # the squared length of a last step, in standard deviations
_SCALAR_STEP = 0.1  # which counts as one of those, in a scalar's units
_MOST_SD = 0.5  # of a probe's scalar, in its units


@np.errstate(all="ignore")
def adapted(
    problem: IntegratedProblem, criterion_of: CriterionOf, tolerance: float, reach: float = 1.0
) -> IntegratedProblem:
    """The problem with nodes that suit its optimum, out to `reach` times its uncertainty."""
    if not problem.integrals.is_open.any():
        return problem
    check_rows(problem)
    search, point = _descend(Laplace(problem, guarded_precision(problem), hyperpriors=True))
    for number in counted(range(_MOST_ROUNDS), "round"):
        probes = _probes(search, point, reach)
        problem = problem.adapted(probes, tolerance if number else np.inf).from_point(
            point.at.hyper, point.at.inner.beta
        )
        search, moved = _by_passes(problem, criterion_of) or _descend(criterion_of(problem))
        is_settled, point = _squared_length(search, point, moved) < _SETTLED, moved
        if is_settled and number:
            break
    return problem.from_point(point.at.hyper, point.at.inner.beta)


def _descend(criterion: Criterion) -> tuple[Search, Point]:
    search, point = begin(criterion)
    return search, search.descend(point, tolerance=_ROUGH)


def _by_passes(
    problem: IntegratedProblem, criterion_of: CriterionOf
) -> tuple[Search, Point] | None:
    """Newton's steps to the optima of quadratics, which ignore how log|H| moves.

    The result is the latest optimum that the nodes bore out, if there was one.
    """
    found = None
    for _ in range(_MOST_PASSES):
        for is_cautious in (False, True):
            if step := _step(problem, criterion_of, is_cautious):
                break
        else:
            break
        search, point, near, is_close = step
        if near[1] is point.at.inner.beta:
            found = search, point
        if is_close and not is_cautious:
            break
        problem = problem.from_point(*near)
    return found


def _step(
    problem: IntegratedProblem, criterion_of: CriterionOf, is_cautious: bool
) -> tuple[Search, Point, tuple[Array, Array], bool] | None:
    """A quadratic's optimum, how far towards it the nodes bear it out, and whether that ends it."""
    assert problem.near is not None
    (hyper, beta), scalars = problem.near, slice(problem.structure.first_scalar, None)
    try:
        quadratic = criterion_of(problem.quadratic(is_cautious))
        if not _has_peak(quadratic, hyper):
            return None
        search, point = _descend(quadratic)
    except (ModelError, np.linalg.LinAlgError):
        return None
    at = point.at
    longest = max(np.abs(at.hyper - hyper)[scalars].max(initial=0), 1)
    for share in 0.5 ** np.arange(5 * at.inner.converged) / longest:
        near = at.hyper, at.inner.beta
        if share < 1:
            near = hyper + share * (at.hyper - hyper), beta + share * (at.inner.beta - beta)
        promised = quadratic.likelihood.value(near[1], near[0][scalars])
        shortfall = promised - problem.likelihood.value(near[1], near[0][scalars])
        gain = abs(promised - quadratic.likelihood.value(beta, hyper[scalars]))
        if shortfall < gain / 2 + _CLOSE:
            return (
                search,
                point,
                near,
                share == 1 and abs(shortfall) < _CLOSE and gain < 100 * _CLOSE,
            )
    return None


def _has_peak(quadratic: Criterion, hyper: Array) -> bool:
    """Whether it has one in the coefficients and the scalars together, even under a weak prior."""
    assert isinstance(quadratic.problem, IntegratedProblem) and quadratic.problem.series
    taylor = quadratic.problem.series.taylor
    factor = factorize(taylor.information + quadratic.prior(hyper).precision * 1e-6)
    left = taylor.scalar_information - taylor.mixed @ factor.solve(taylor.mixed.T)
    return bool((np.linalg.eigvalsh(left) > 0).all())


def _squared_length(search: Search, before: Point, after: Point) -> float:
    """Of a step, in the coefficients that the rows inform, and in the family's scalars."""
    move, structure = after.at.inner.beta - before.at.inner.beta, search.criterion.problem.structure
    in_scalars = (after.at.hyper - before.at.hyper)[
        structure.first_scalar :
    ] / structure.scalar_units
    in_beta = abs(move @ (after.at.inner.expansion.information @ move))
    return float(in_beta + np.sum((in_scalars / _SCALAR_STEP) ** 2))


def _probes(search: Search, point: Point, reach: float) -> dict[str, Probes]:
    """The optimum, and then draws from its normal approximation."""
    problem, at = search.criterion.problem, point.at
    assert isinstance(problem, IntegratedProblem)
    generator, scalars = np.random.default_rng(0), search.criterion.scalars
    values, vectors = np.linalg.eigh(search.hessian(point))
    root = search.space.matrix @ vectors / np.sqrt(np.maximum(values, 1.0))
    steps = np.zeros((len(at.hyper), _PAIRS))
    steps[scalars] = root[scalars] @ generator.standard_normal((len(values), _PAIRS))
    sds = np.linalg.norm(root[scalars], axis=1) / problem.structure.scalar_units
    steps[scalars] *= _MOST_SD / np.maximum(sds, _MOST_SD)[:, None]
    moves = normal_draws(at.inner.curvature, generator, _PAIRS)
    moves += at.inner.curvature.solve(at.drift.T @ steps)

    def about(centre: Array, gaps: Array) -> Array:
        return centre + reach * np.vstack([0 * centre, gaps.T, -gaps.T])

    weights = problem.structure.column_weights(about(at.inner.beta, moves))
    return problem.probes(weights, about(at.hyper[scalars], steps[scalars]))
