"""The whole search for a criterion's minimum."""

import itertools

import numpy as np

from bayesgam.assembly.plan import has_few_events
from bayesgam.reml.bounds import past_bounds
from bayesgam.reml.covariance_roots import descend_with_covariances
from bayesgam.reml.criteria import Criterion
from bayesgam.reml.local_scales import adapt_local_scales
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.start import begin
from bayesgam.state import Array

_NEAR_ZERO = 6  # above the lower bound of a log τ, which is 10 below where the data first see it
_HEIGHTS = (7.0, 8.5)  # above that bound, at which a vanished process is tried again
_SHIFTS = (-3.0, -1.5, 0.0, 2.0)  # from the start of a correlation's logit, or of a log range
_STRIDE = 0.75  # of a scan, on the log scale
_RIDGE = 12.0  # above the best value, at which a scan gives up


def optimize(criterion: Criterion, near: tuple[Array, Array] | None = None) -> tuple[Search, Point]:
    """The criterion's minimum. `near` has hyperparameters and coefficients to start from."""
    with np.errstate(all="ignore"):
        search, point = begin(criterion, near)
        return search, finish(search, point)


def finish(search: Search, point: Point) -> Point:
    """The minimum, from a given point."""
    point = descend_with_covariances(search, adapt_local_scales(search, point))
    point = _revive_processes(search, _leave_plateaus(search, point))
    for place in _may_have_rivals(search):
        point = _best_along(search, point, place)
    return past_bounds(search, point)


def _may_have_rivals(search: Search) -> range:
    """The free parameters along which the criterion is known often to have several minima.

    With known errors, a few precise rows can favour no further variance, and the rest a large one.
    With few events, a curve can either follow those in a covariate's tail, or pass them by.
    """
    problem = search.criterion.problem
    if np.any(problem.data.error):
        return range(len(search.space.lower))
    is_rough = not problem.linear.quadratic and has_few_events(problem)
    return range(search.space.smoothing if is_rough and search.criterion.is_likelihood else 0)


def _best_along(search: Search, point: Point, place: int) -> Point:
    """Scan one parameter both ways, and descend from beyond any ridge that it crosses."""
    best, space = point, search.space
    for way in (-1, 1):
        last, has_risen = point, False
        while space.lower[place] <= last.x[place] + way * _STRIDE <= space.upper[place]:
            trial = search.move(last, last.x + way * _STRIDE * (np.arange(len(last.x)) == place))
            if trial is None or trial.at.value > best.at.value + _RIDGE:
                break
            rise = way * trial.gradient[place]
            if rise < -1e-2 or trial.at.value < best.at.value - 1e-3:
                other = Search(search.criterion, space)
                found = other.descend(trial)
                search.steps += other.steps
                if other.has_converged(found) and found.at.value < best.at.value - 1e-3:
                    best, search.ran_out = found, False
                break
            if has_risen and rise < 1e-2 and way < 0:  # the plateau of a variance near zero
                break
            last, has_risen = trial, has_risen or rise > 0.1
    return best


def _revive_processes(search: Search, point: Point) -> Point:
    """Try other correlations or ranges for each process whose sd has fallen to zero."""
    structure, space = search.criterion.problem.structure, search.space
    pairs = {
        (p.hyper[0], k) for p in structure.penalized for k in p.hyper if k in structure.reported
    }
    for log_tau, place in sorted(pairs):
        is_tau = (space.matrix[log_tau] != 0) & (np.arange(len(point.x)) < space.smoothing)
        is_extra = space.matrix[place] != 0
        if not is_tau.any() or point.x[is_tau] > space.lower[is_tau] + _NEAR_ZERO:
            continue
        trials = []
        for shift, height in itertools.product(_SHIFTS, _HEIGHTS):
            x = np.where(is_extra, structure.reported[place].start + shift, point.x)
            x = np.clip(np.where(is_tau, space.lower + height, x), space.lower, space.upper)
            trials.append(search.move(point, x))
        best = min([point, *filter(None, trials)], key=lambda trial: trial.at.value)
        if best.at.value < point.at.value - 1e-3 and best.at.inner.converged:
            point = search.descend(best)
    return point


def _leave_plateaus(search: Search, point: Point) -> Point:
    """Try larger values of each τ near zero, where no gradient would show a better optimum."""
    space = search.space
    for place in range(space.smoothing):
        if abs(point.gradient[place]) > 1e-3 or point.x[place] > space.lower[place] + 8:
            continue
        for inland in np.arange(space.lower[place] + 10, space.upper[place] - 5, 1.0):
            trial = search.move(point, np.where(np.arange(len(point.x)) == place, inland, point.x))
            if trial is None or trial.at.value > point.at.value + 2:
                break
            if trial.at.value < point.at.value - 1e-3 and trial.at.inner.converged:
                point = search.descend(trial)
                break
    return point
