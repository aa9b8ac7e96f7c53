"""The default priors that keep a posterior proper where flat ones would not.

The likelihood levels off as a chance of excess zeros falls to 0, or as a rate in an expression
grows. These priors are normal in standardized coordinates, and so ignore the units and origins of
the covariates.
"""

import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayesgam.problem.problem import Problem
from bayesgam.terms.origins import origin_of

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def with_weak_priors(problem: AnyProblem, for_mode: bool = False) -> AnyProblem:
    """The problem to sample, or `for_mode` that to fit. Each term's flat part gets a prior size.

    That size is the root mean square, over the rows, of what it adds to the terms before it.
    """
    return problem.with_responses([_of_response(each, for_mode) for each in problem.responses])


def _of_response(problem: Problem, for_mode: bool) -> Problem:
    structure = problem.structure
    chances = [p for p in structure.family.parameters if p.is_chance or p.flat_in_mode]
    of_expression = structure.observation_model.weak_priors(for_mode)
    sds = {p.name: p.prior_sd for p in chances if not for_mode}
    sds |= {name: sd for name, (_, sd) in of_expression.items()}
    mean, precision = np.zeros((2, structure.size))
    for placed in structure.placed:
        name = placed.predictor
        places = placed.places[problem.flat[placed.places]]
        if name in sds and len(places):
            columns = problem.matrices[name].toarray(places)
            precision[places] = len(places) * np.mean(columns**2, axis=0) / sds[name] ** 2
            if placed.is_parametric and name not in of_expression:
                # Its columns are orthonormal, and cancel a far offset.
                offset = structure.named[name].written_offset(problem.frame)
                mean[places] = -origin_of(offset) * columns.mean(axis=0)
    for name, (centre, _) in of_expression.items():
        places = np.intersect1d(problem.flat_places(name), problem.design.parametric)
        matrix = problem.matrices[name]
        left = centre - problem.offsets[name].mean() - matrix.dot(problem.priors.mean)
        mean[places] = np.linalg.lstsq(matrix.toarray(places), left)[0]
    if not precision.any():
        return problem
    rows = copy.copy(problem.in_memory)
    rows.design = design = copy.copy(problem.design)
    priors = problem.priors
    design.priors = replace(priors, mean=priors.mean + mean, precision=priors.precision + precision)
    design.flat = problem.flat & (precision == 0)
    return problem.with_rows(rows)
