"""Rough loadings for each rr(), from which the search of a joint model starts."""

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.joint.group_ties import random_terms
from bayesgam.predictors.placed import Placed
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.start import begin, check_rows, guarded_precision
from bayesgam.state import Array

_UNSHRINKING = 1.5  # about what undoes the shrinkage of effects whose τ matches their information


def first_loadings(assembly: Assembly) -> dict[Placed, Array]:
    """As effects by factors: the principal components of the effects, fitted as independent."""
    ranks = {placed: effect.rank for effect, placed in random_terms(assembly) if effect.rank}
    if not ranks:
        return {}
    problem = with_weak_priors(Problem(assembly))
    check_rows(problem)
    with np.errstate(all="ignore"):
        beta = begin(Laplace(problem, guarded_precision(problem)))[1].at.inner.beta
    found = {}
    for placed, rank in ranks.items():
        assert placed.term.penalty is not None and placed.term.penalty.diagonals is not None
        sizes = np.sqrt(placed.term.penalty.diagonals[0, : placed.term.width])
        effects = beta[placed.places].reshape(-1, placed.term.width) * sizes
        variances, axes = np.linalg.eigh(effects.T @ effects / len(effects))
        sds = np.sqrt(np.maximum(variances, 1e-4 * variances[-1]))
        found[placed] = _UNSHRINKING * (axes * sds)[:, ::-1][:, :rank] / sizes[:, None]
    return found
