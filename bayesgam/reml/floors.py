"""A warning where mgcv's floor under σ, which is in the response's units, decides the fit."""

import numpy as np

from bayesgam.errors import warn
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Evaluation
from bayesgam.state import Array

_NEAR = 1.25  # times the floor
_MOST_NEAR = 0.05  # of the rows


def warn_of_floor(problem: Problem, at: Evaluation) -> None:
    for each in problem.at_responses(at.inner.beta, at.hyper[problem.structure.first_scalar :]):
        _warn_of_response(each.problem, each.beta)


def _warn_of_response(problem: Problem, beta: Array) -> None:
    structure, family = problem.structure, problem.structure.family
    floored = [p for p in family.parameters if p.name == "sigma" and p.lower]
    if not floored or "sigma" not in [p.parameter for p in structure.predictors]:
        return
    link, k = floored[0].transform, structure.predictor_of("sigma")
    eta = problem.matrices[k].dot(structure.column_weights(beta)) + problem.offsets[k]
    floor = link.inverse(-np.inf)
    share = np.mean(link.inverse(eta) < _NEAR * floor)
    if share > _MOST_NEAR:
        warn(
            f"In {share:.0%} of the rows, sigma is held up by the floor of {floor:.2g} that mgcv's "
            f"link gives it, so the noise is overstated. Lower b in {family.name}(b=...)."
        )
