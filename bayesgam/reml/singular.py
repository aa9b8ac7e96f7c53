"""Find random effects whose estimated covariance is singular.

With L a root of that covariance, and I the information about one group's effects, summed over the
groups, each eigenvalue of LᵀIL is nearly the edf of one combination of the effects, if it is small.
So the measure is free of the covariates' units and origins.
"""

from collections.abc import Iterator

import numpy as np

from bayesgam.linalg.arrow import Square
from bayesgam.predictors.placed import Placed
from bayesgam.reml.findings import Finding
from bayesgam.reml.newton import Point, Search
from bayesgam.state import Array

_CHECK = "Random effects"
_NO_EDF = 0.02


def singular_findings(search: Search, point: Point, information: Square) -> Iterator[Finding]:
    structure, space = search.criterion.problem.structure, search.space
    is_bound = np.logical_or(*space.at_bounds(point.x))
    correlations_at_bounds = space.places[space.smoothing :][is_bound[space.smoothing :]]
    seen = set()
    for placed in structure.penalized:
        term = placed.term
        is_plain = term.grouping and not term.curve_margins
        if not is_plain or tuple(placed.hyper) in seen or placed.hyper[0] not in space.places:
            continue
        assert term.population is not None
        seen.add(tuple(placed.hyper))
        sharing = [p for p in structure.penalized if np.array_equal(p.hyper, placed.hyper)]
        total = sum(_summed_over_groups(information, p.places, term.width) for p in sharing)
        root = term.population.population_root(point.at.hyper[None, placed.hyper])[0]
        rank = int(np.sum(np.abs(np.linalg.eigvalsh(root.T @ total @ root)) > _NO_EDF))
        if np.isin(placed.hyper, correlations_at_bounds).any():
            rank = min(rank, term.width - 1)
        if rank < term.width:
            yield _finding(placed, rank, term.width)


def _summed_over_groups(information: Square, places: Array, width: int) -> Array:
    groups = places.reshape(-1, width)
    return information[groups[:, :, None], groups[:, None, :]].sum(axis=0)


def _finding(placed: Placed, rank: int, width: int) -> Finding:
    """A variance of zero is an ordinary answer, so it is no problem unless it leaves others."""
    if not rank:
        message = (
            f"The fit is singular: {placed.label} has an estimated variance of 0, so the other "
            "terms are as they would be without it. sample() allows for the variance that the data "
            "leave possible."
        )
        return Finding(_CHECK, True, message)
    message = (
        f"The covariance of {placed.label} is singular: its {width} effects vary in only {rank} "
        f"direction{'s' * (rank > 1)}, as when an sd is 0 or a correlation is ±1. The intervals of "
        "its sds and correlations do not hold. Give it fewer effects, or use sample(), whose "
        "priors keep it regular."
    )
    return Finding(_CHECK, False, message)
