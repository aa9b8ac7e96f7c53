"""Alternate between the nodes of the unknown covariates and the optimum that they give."""

from collections.abc import Callable

import numpy as np

from bayesgam.linalg.factor import normal_draws
from bayesgam.problem.joint.integrated import IntegratedProblem
from bayesgam.problem.problem import Problem
from bayesgam.progress import counted
from bayesgam.reml.criteria import Criterion, Laplace
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.start import begin, check_rows, guarded_precision
from bayesgam.state import Array
from bayesgam.unknowns.parts import Probes

_MOST_ROUNDS = 8
_PAIRS = 4  # of opposite probes
_ROUGH = 0.05  # a gradient at which a round's search ends
_SETTLED = 1.0  # the squared length of a round's step, in standard deviations
_MOST_SD = 0.5  # of a probe's scalar, in its units


def adapted(
    problem: IntegratedProblem, criterion_of: Callable[[Problem], Criterion], reach: float = 1.0
) -> IntegratedProblem:
    """The problem with nodes that suit its optimum, out to `reach` times its uncertainty."""
    if not problem.integrals.is_open.any():
        return problem
    check_rows(problem)
    with np.errstate(all="ignore"):
        search, point = _descend(Laplace(problem, guarded_precision(problem), hyperpriors=True))
        length = np.inf
        for _ in counted(range(_MOST_ROUNDS), "round"):
            at = point.at
            problem = problem.adapted(probes_about(search, point, reach), (at.hyper, at.inner.beta))
            if length < _SETTLED:
                break
            search, moved = _descend(criterion_of(problem))
            length, point = _squared_length(search, point, moved), moved
    return problem


def _descend(criterion: Criterion) -> tuple[Search, Point]:
    search, point = begin(criterion)
    return search, search.descend(point, tolerance=_ROUGH)


def _squared_length(search: Search, before: Point, after: Point) -> float:
    """Of a step, in the coefficients that the rows inform, and in the family's scalars."""
    move, scalars = after.at.inner.beta - before.at.inner.beta, search.criterion.scalars
    in_scalars = (after.at.hyper - before.at.hyper)[
        scalars
    ] / search.criterion.problem.structure.scalar_units
    return float(
        abs(move @ (after.at.inner.expansion.information @ move)) + np.sum((in_scalars / 0.1) ** 2)
    )


def probes_about(search: Search, point: Point, reach: float) -> dict[str, Probes]:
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
    moves = normal_draws(at.inner.curvature, generator, _PAIRS) + at.inner.curvature.solve(
        at.drift.T @ steps
    )

    def about(centre: Array, gaps: Array) -> Array:
        return centre + reach * np.vstack([0 * centre, gaps.T, -gaps.T])

    return problem.probes(about(at.inner.beta, moves), about(at.hyper[scalars], steps[scalars]))
