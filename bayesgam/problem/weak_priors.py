"""The default priors that keep a posterior proper where a formula models a point mass's chance.

The likelihood levels off as a chance of excess zeros falls to 0, so flat priors will not do. These
are normal in standardized coordinates, and so ignore the units and origins of the covariates.
"""

import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayesgam.problem.problem import Problem
from bayesgam.terms.origins import origin_of

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def with_weak_priors(problem: AnyProblem) -> AnyProblem:
    """The problem to sample. Each term's flat part gets the parameter's prior sd as its size.

    That size is the root mean square, over the rows, of what it adds to the terms before it.
    """
    structure = problem.structure
    sds = {p.name: p.prior_sd for p in structure.family.parameters if p.is_chance or p.flat_in_mode}
    mean, precision = np.zeros((2, structure.size))
    for placed in structure.placed:
        sd = sds.get(placed.predictor)
        places = placed.places[problem.flat[placed.places]]
        if sd and len(places):
            columns = problem.matrices[placed.predictor].toarray(places)
            precision[places] = len(places) * np.mean(columns**2, axis=0) / sd**2
            if placed.is_parametric:  # whose columns are orthonormal, and cancel a far offset
                offset = structure.named[placed.predictor].written_offset(problem.frame)
                mean[places] = -origin_of(offset) * columns.mean(axis=0)
    if not precision.any():
        return problem
    rows = copy.copy(problem.in_memory)
    rows.design = design = copy.copy(problem.design)
    priors = problem.priors
    design.priors = replace(priors, mean=priors.mean + mean, precision=priors.precision + precision)
    design.flat = problem.flat & (precision == 0)
    return problem.with_rows(rows)
