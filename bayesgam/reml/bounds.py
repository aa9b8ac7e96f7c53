"""The bounds of the search: move those that are in the way, and report those that hold a parameter.

Most ends of a range are proper answers, as when θ grows without limit for Poisson counts. The
criterion is level there. A bound distorts the fit only where the criterion still falls towards it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesgam.families.parameter import Parameter
from bayesgam.problem.problem import Problem
from bayesgam.reml.findings import Finding
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.pirls import penalized_irls
from bayesgam.reml.unbounded import INTERVAL_DROP
from bayesgam.state import Array
from bayesgam.structure.structure import Structure

_CHECK = "Bounds"
_PRESSING = 0.1  # a gradient against a bound, in units of log likelihood
_FURTHER = 12.0  # by which a bound is moved, on a log or logit scale
_FURTHER_IF_LINEAR = 200.0
_AT_END = 0.005  # the distance from an end of a parameter's own range that counts as none
_PLAIN_GAIN = 5.0  # in log likelihood, beyond such an end, which chance seldom gives
_LEAST_EDF = 2.0  # a term with less is all but absent, and its range means nothing
_VANISHED = -12.0  # a log θ at which the likelihood has reached its limit
_PINNED = 0.2  # a standard error of log θ at which that limit is far worse than the estimate


def pressing(search: Search, point: Point) -> Array:
    """Marks the free parameters that are at a bound, and would go well beyond it."""
    return np.abs(point.gradient - search.unfinished(point)) > _PRESSING


def past_bounds(search: Search, point: Point) -> Point:
    """The optimum beyond the bounds that hold this point, if there is one."""
    space, structure = search.space, search.criterion.problem.structure
    room = np.full(len(structure.hyper_names), _FURTHER)
    room[list(structure.reported)] = 0  # a process cannot be computed beyond its own bounds
    for place, parameter in enumerate(structure.scalars, structure.first_scalar):
        if parameter.link == "identity":
            room[place] = _FURTHER_IF_LINEAR
    room = room[space.places]
    is_moved = pressing(search, point) & (room > 0)
    if not (is_moved.any() and search.criterion.is_likelihood and search.has_converged(point)):
        return point
    # Whatever presses may push others to their bounds, as a σ that falls does each τ/σ.
    is_tau = np.arange(len(room)) < space.smoothing
    lower, upper = space.lower - room * is_moved, space.upper + room * (is_moved | is_tau)
    wider = Search(search.criterion, replace(space, lower=lower, upper=upper))
    beyond = wider.descend(point)
    if not wider.has_converged(beyond) or np.any(room * pressing(wider, beyond)):
        return point
    search.space, search.steps = wider.space, search.steps + wider.steps
    return beyond


def bound_findings(problem: Problem, search: Search, point: Point, edf: Array) -> Iterator[Finding]:
    """`problem` has the exact likelihood, for which that of the search may stand in."""
    structure, space, hyper = problem.structure, search.space, point.at.hyper
    on_bounds = space.places[pressing(search, point)]
    is_low, is_high = space.at_bounds(point.x)
    on_bound = space.places[is_low | is_high]
    for placed in structure.penalized:
        for place in placed.hyper:
            if place in on_bound and edf[placed.penalized].sum() > _LEAST_EDF:
                yield from _process_at_bound(structure, placed.label, place, hyper[place])
    for place, parameter in enumerate(structure.scalars, structure.first_scalar):
        if place in on_bounds:
            yield _scalar_on_bound(parameter, hyper[place], place in space.places[is_low])
        else:
            yield from _at_end_of_range(problem, point, place, parameter)


def _process_at_bound(structure: Structure, label: str, place: int, x: float) -> Iterator[Finding]:
    """A share of 0 or 1 and a correlation of 0 are proper answers, so they are not reported."""
    if (extra := structure.reported.get(place)) is None:
        return
    is_top = x > (extra.least + extra.most) / 2
    if extra.kind == "range":
        end, mend = ("longest", "Use sample()") if is_top else ("shortest", "Raise k")
        message = (
            f"The range of {label} ended on the bound {np.exp(x):.4g}, the {end} that the search "
            f"allows. So neither it nor the sd is an estimate. {mend}."
        )
        yield Finding(_CHECK, False, message)
    elif extra.kind == "rho" and (is_top or extra.lower < 0):
        mend = 'The series does not return to a level: use bs="rw1".'
        message = (
            f"The rho of {label} ended on the bound of the search, next to {1 if is_top else -1}. "
            f"So neither it nor the sd is an estimate. "
            + (mend if is_top else "The series only alternates: use a factor for the odd times.")
        )
        yield Finding(_CHECK, False, message)


def _scalar_on_bound(parameter: Parameter, linked: float, is_low: bool) -> Finding:
    """A σ that vanishes is a proper answer for exact data, and so gets no warning."""
    vanishes = parameter.name == "sigma" and is_low
    message = (
        f"{parameter.name} ended on the bound {parameter.transform.inverse(linked):.4g} of the "
        "search, and the likelihood still rises beyond it. So that is no estimate, and the "
        "intervals are unreliable. Look for a covariate that gives the response away exactly"
        + ("." if vanishes else ", divide the response by its typical size, or try another family.")
    )
    return Finding(_CHECK, False, message, warns=not vanishes)


def _at_end_of_range(
    problem: Problem, point: Point, place: int, parameter: Parameter
) -> Iterator[Finding]:
    """For an end that the family imposes, though its distribution goes on: ν = 3, say.

    That gets no warning, since the mean of a robust fit is as good there as anywhere.
    """
    link, first = parameter.transform, problem.structure.first_scalar
    value = float(link.inverse(point.at.hyper[place]))
    for end in map(float, link.inverse(np.array([-50.0, 50.0]))):
        is_natural = abs(end) < 1e-9 or abs(abs(end) - 1) < 1e-9 or parameter.link == "identity"
        if is_natural or abs(value - end) > _AT_END:
            continue
        step = np.sign(float(link.inverse(0.0)) - end) * 4 * _AT_END
        heights = []
        for inside in value + step * np.arange(3):
            hyper = point.at.hyper.copy()
            hyper[place] = link(inside) if inside != value else hyper[place]
            heights.append(problem.likelihood.value(point.at.inner.beta, hyper[first:]))
        # The gain beyond the end, were the log likelihood a parabola.
        curvature = max(-np.diff(heights, 2)[0], 1e-12)
        gain = max(heights[0] - heights[1] - curvature / 2, 0) ** 2 / (2 * curvature)
        message = (
            f"{parameter.name} ended on the bound {end:.4g} that {problem.structure.family.name} "
            "sets for it, so its interval means nothing."
        )
        is_floor = parameter.link == "log"  # the ends of a logit stop just short of natural limits
        is_distorted = bool(is_floor and gain > _PLAIN_GAIN)
        if is_distorted:
            message += (
                " The data favour a lower value, so the scale and the prediction intervals are "
                "distorted. Lower that bound, by min_df in student_t, or try another family."
            )
        yield Finding(_CHECK, not is_distorted, message)


def vanishing_counts(
    problem: Problem, search: Search, point: Point, covariance: Array | None
) -> Iterator[Finding]:
    """Counts without their zeros may fit as well in the limit where θ and μ both vanish.

    That limit is the logarithmic series distribution, which depends only on μ/θ. `covariance` is
    that of the hyperparameters.
    """
    structure, at = problem.structure, point.at
    family, names = structure.family, [parameter.name for parameter in structure.scalars]
    lacks_zeros = family.two_part or np.any(np.asarray(problem.data.lowest) > 0)
    if not (family.discrete and lacks_zeros and "theta" in names) or family.has_trials:
        return
    place = structure.first_scalar + names.index("theta")
    if covariance is None or covariance[place, place] < _PINNED**2:
        return
    if at.hyper[place] > _VANISHED:
        limit = np.where(np.arange(len(at.hyper)) == place, _VANISHED, at.hyper)
        start = at.inner.beta + (_VANISHED - min(at.hyper[place], 0)) * _level(problem)
        prior, scalars = search.criterion.prior(at.hyper), limit[structure.first_scalar :]
        try:
            inner = penalized_irls(problem.likelihood, prior, scalars, start)
        except np.linalg.LinAlgError:
            return
        if inner.objective > at.inner.objective + INTERVAL_DROP:
            return
    message = (
        "The counts above zero fit about as well with theta and mu running to 0 together, so the "
        "data tell only their ratio. The intercept, theta and the mean without truncation are not "
        "estimated, and their intervals are wrong. Ratios of means, and the distribution of the "
        "counts above zero, still hold. Use sample(), whose prior bounds theta, or fix theta."
    )
    yield Finding(_CHECK, False, message, warns=True)


def _level(problem: Problem) -> Array:
    """The coefficients that come nearest to adding 1 to the linear predictor of μ."""
    level, places = (
        np.zeros(problem.structure.size),
        problem.flat_places(problem.structure.parameters.mu),
    )
    columns = problem.mu_matrix.toarray(places)
    level[places] = np.linalg.lstsq(columns, np.ones(len(columns)))[0]
    return level
