"""Choose the order in which coefficients are whitened, and which are factorized together.

Each stage is exact in its own τ, conditional on earlier stages and marginal over later ones at
their pilot τ. So the terms whose τ is least certain come first, and a term that is confounded with
a later, uncertain one shares its stage.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from bayesgam.assembly.problem import Problem
from bayesgam.assembly.structure import Placed
from bayesgam.reml.factor import Factor, factorize
from bayesgam.sampling.pilot import Pilot
from bayesgam.state import Array
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.penalty import DensePenalty, DiagonalPenalty

_MERGE_LIMIT = 130  # coefficients in a Cholesky factorization that is a matter of choice
_CELL_LIMIT = 400  # and in one that a term's several penalties call for
_ROTATION_LIMIT = 1000
_COUPLING = 0.2  # canonical correlation times the sd of log τ, above which terms share a stage


@dataclass(frozen=True)
class Stage:
    """Coefficients in cells of equal size, each factorized at every step.

    A rotated stage is turned to the eigenvectors of its information, and has cells of one.
    """

    places: Array
    cell: int
    rotated: bool = False


def given_places(problem: Problem) -> Array:
    """The coefficients with bounded priors, which are sampled as they are, before all stages."""
    return np.concatenate([np.arange(0), *(p.places for p in problem.priors.others if p.bounded)])


def choose_stages(problem: Problem, pilot: Pilot) -> list[Stage]:
    def doubt(placed: Placed) -> float:
        return float(pilot.hyper_sd[placed.hyper].max())

    terms = sorted(problem.structure.penalized, key=doubt, reverse=True)
    # After all else, groups are exactly independent. Their τ is well known if they are many.
    last = cells.places if (cells := problem.structure.cells) else _many_groups(terms)
    terms = [placed for placed in terms if placed.places[-1] not in last]
    covariance = factorize(pilot.information + pilot.penalty).inverse
    clusters = [[placed] for placed in terms]
    pairs = [
        (_canonical_correlation(covariance, a.penalized, b.penalized) * min(doubt(b), 1), a, b)
        for a, b in itertools.combinations(terms, 2)
        if len(a.penalized) + len(b.penalized) <= _MERGE_LIMIT
    ]
    for coupling, a, b in sorted(pairs, key=lambda pair: -pair[0]):
        first, second = sorted(next(i for i, c in enumerate(clusters) if p in c) for p in (a, b))
        size = sum(len(placed.penalized) for placed in clusters[first] + clusters[second])
        if coupling > _COUPLING and first != second and size <= _MERGE_LIMIT:
            clusters[first] += clusters.pop(second)
    stages = [_stage(cluster) for cluster in clusters]
    unpenalized = np.setdiff1d(np.flatnonzero(problem.unpenalized), given_places(problem))
    stages += [Stage(unpenalized, 1, rotated=True)] if len(unpenalized) else []
    return stages + ([Stage(last.ravel(), last.shape[1])] if last.size else [])


def _many_groups(terms: list[Placed]) -> Array:
    """The cells of the largest grouped term, if that is too large to treat as a smooth."""
    many = [
        placed.places.reshape(-1, placed.term.width)
        for placed in terms
        if isinstance(placed.term, Grouped) and placed.term.size > _size_limit(placed)
    ]
    cells = max(many, key=np.size, default=np.empty((0, 0)))
    return cells if len(cells) >= 15 or cells.size > _CELL_LIMIT else cells[:0]


def is_isotropic(placed: Placed) -> bool:
    penalty = placed.term.penalty
    if not isinstance(penalty, DiagonalPenalty):
        return False
    return bool((np.ptp(penalty.weights, axis=1) <= 1e-12 * penalty.weights.max(axis=1)).all())


def _size_limit(placed: Placed) -> int:
    return 200 if is_isotropic(placed) else 60


def _stage(cluster: list[Placed]) -> Stage:
    places, term = np.concatenate([placed.penalized for placed in cluster]), cluster[0].term
    if len(cluster) == 1 and is_isotropic(cluster[0]):
        return Stage(
            places, 1, rotated=len(places) <= _ROTATION_LIMIT or not isinstance(term, Grouped)
        )
    if len(places) <= _MERGE_LIMIT or isinstance(term.penalty, DensePenalty):
        return Stage(places, len(places))
    if isinstance(term, Grouped) and (
        len(term.grouping.members) >= 15 or len(places) > _CELL_LIMIT
    ):
        return Stage(places, term.width)
    return Stage(places, len(places) if len(places) <= _CELL_LIMIT else 1)


def _canonical_correlation(covariance: Array, a: Array, b: Array) -> float:
    left, right = (Factor(covariance[np.ix_(places, places)]).root for places in (a, b))
    return float(np.linalg.norm(left.T @ covariance[np.ix_(a, b)] @ right, 2))
