"""The whole search for a criterion's minimum."""

import numpy as np

from bayesgam.reml.criteria import Criterion
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.start import begin


def optimize(criterion: Criterion) -> tuple[Search, Point]:
    with np.errstate(all="ignore"):
        search, point = begin(criterion)
        return search, finish(search, point)


def finish(search: Search, point: Point) -> Point:
    """The minimum, from a given point."""
    return _leave_plateaus(search, search.descend(point))


def _leave_plateaus(search: Search, point: Point) -> Point:
    """A τ near zero has no gradient, even where a better optimum lies inland: look there."""
    space = search.space
    for place in range(space.smoothing):
        if abs(point.gradient[place]) > 1e-3 or point.x[place] > space.lower[place] + 8:
            continue
        for inland in np.arange(space.lower[place] + 10, space.upper[place] - 10, 1.0)[:6]:
            trial = search.move(point, np.where(np.arange(len(point.x)) == place, inland, point.x))
            if trial is None or trial.at.value > point.at.value + 2:
                break
            if trial.at.value < point.at.value - 1e-3 and trial.at.inner.converged:
                point = search.descend(trial)
                break
    return point
