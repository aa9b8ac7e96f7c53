"""Stretch the draws of a loss to the spread of its sandwich (Shaby 2014).

The loss has one weight for all rows, which calibrates it only where the noise is of average size.
"""

from dataclasses import replace

import numpy as np

from bayesgam.errors import warn
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import POOLED
from bayesgam.linalg.factor import factorize
from bayesgam.problem.problem import Problem
from bayesgam.reml.sandwich import Scores, sandwich_in_whitened, symmetric_root
from bayesgam.sampling.pilot import Pilot


def stretched(problem: Problem, pilot: Pilot, draws: Draws) -> Draws:
    """The draws, stretched about the pilot's mode by the map that moves them least."""
    structure = problem.structure
    if any(prior.bounded for prior in problem.priors.others):
        warn(
            "The draws keep within their priors' bounds, and so are not stretched to the sandwich. "
            "Their bands hold only if the noise is as large in all rows."
        )
        return draws
    factor = factorize(pilot.information + pilot.penalty)
    scores = Scores(structure, problem.rows, pilot.beta, np.empty(0), factor.root)
    sandwich, bread = sandwich_in_whitened(scores, problem.frame, POOLED, factor.inverse)
    # The draws have about the covariance `bread`, since they feel the observed curvature.
    root = symmetric_root(bread)
    inverse = np.linalg.inv(root)
    stretch = root @ symmetric_root(inverse @ sandwich @ inverse) @ inverse

    flat = draws.coefficients.reshape(-1, structure.size)
    gaps = problem.to_standardized(flat.T) - pilot.beta[:, None]
    border = np.setdiff1d(
        np.arange(structure.size), structure.cells.flat if structure.cells else []
    )
    whitened = np.linalg.solve(factor.root[border], gaps[border])
    moves = problem.to_model(factor.root @ (stretch @ whitened - whitened))
    return replace(draws, coefficients=(flat + moves.T).reshape(draws.coefficients.shape))
