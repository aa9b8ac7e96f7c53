"""Search the pooled problem from many starts, for its distinct optima."""

from dataclasses import dataclass

import numpy as np
import scipy

from bayesgam.errors import ModelError, listing
from bayesgam.problem.problem import Problem
from bayesgam.reml.nonlinear.candidates import Candidates
from bayesgam.reml.nonlinear.pooled import Pooled
from bayesgam.state import Array

_SCREENED_ROWS, _POLISHED_ROWS = 300, 2000
_FIRST_POINTS = 500
_ROUNDS, _PARENTS, _CHILDREN = 3, 20, 200  # in which the best points get some new values
_STARTS = 12  # of descents
_STEPS, _STEPS_FROM_GIVEN = 60, 500
_MOST_OPTIMA = 4
_WORSE = 10.0  # in log likelihood, from which an optimum is given up
_RIDGE = 0.05  # the rise halfway between two points, from which they are distinct optima
_LEVEL = 1e-3  # the change, as a parameter moves by a third, below which it has run off


@dataclass(frozen=True)
class Optimum:
    typical: dict[str, float]  # each predictor's mean, on the scale of its link
    is_from_start: bool = False  # whether the user's start leads to it
    has_run_off: bool = False  # if so, `typical` is a moderate point that fits about as well


def pooled_optima(problem: Problem) -> list[Optimum]:
    """The few best. That of the user's start comes first, unless it is far worse."""
    pooled = Pooled(problem, _POLISHED_ROWS)
    _check_start(problem)
    if not pooled.searched:
        return [Optimum(_typical(problem, pooled, np.empty(0)))]
    candidates = Candidates(Pooled(problem, _SCREENED_ROWS), np.random.default_rng(0))
    points, losses = _screened(candidates, {})
    order = np.argsort(losses)[:_STARTS]
    ends = [_descend(pooled, point, _STEPS) for point in points[order[losses[order] < np.inf]]]
    ends.sort(key=lambda end: pooled.losses(end[None])[0])
    ends[:1] = [_descend(pooled, end, _STEPS_FROM_GIVEN) for end in ends[:1]]
    ends += _from_spread_starts(pooled, points, losses)
    ends.sort(key=lambda end: pooled.losses(end[None])[0])
    if (given := _given_point(problem, candidates)) is not None:
        ends.insert(0, _descend(pooled, given, _STEPS_FROM_GIVEN))
    if not ends:
        _typical(problem, pooled, points[0])  # which names the rows
    return _distinct(problem, Candidates(pooled, candidates.generator), ends, given, points)


def _screened(candidates: Candidates, fixed: dict[int, float]) -> tuple[Array, Array]:
    """Random points with their losses. Those at the places `fixed` keep those values."""
    pooled, generator = candidates.pooled, candidates.generator

    def scored(points: Array) -> tuple[Array, Array]:
        points[:, list(fixed)] = list(fixed.values())
        is_usual = bool(fixed) | candidates.are_usual(_with_ones(pooled, points))
        return points, np.where(is_usual, pooled.losses(points), np.inf)

    points, losses = scored(candidates.points(_FIRST_POINTS))
    for _ in range(_ROUNDS if points.shape[1] > 1 else 0):
        parents = points[generator.choice(np.argsort(losses)[:_PARENTS], _CHILDREN)]
        is_new = generator.random(parents.shape) < 1 / points.shape[1]
        is_new[np.arange(_CHILDREN), generator.integers(points.shape[1], size=_CHILDREN)] = True
        children, of_children = scored(np.where(is_new, candidates.points(_CHILDREN), parents))
        points, losses = np.vstack([points, children]), np.append(losses, of_children)
    return points, losses


def _with_ones(pooled: Pooled, points: Array) -> dict[str, Array]:
    """The points by name, with the linear predictors at a value that no convention turns on."""
    ones = dict.fromkeys(pooled.linear, np.ones(len(points)))
    return ones | dict(zip(pooled.searched, points.T, strict=True))


def _from_spread_starts(pooled: Pooled, points: Array, losses: Array) -> list[Array]:
    """Descents from good points of the first round, since the later ones share their parents."""
    order = np.argsort(losses[:_FIRST_POINTS])[: 5 * _STARTS : 10]
    return [_descend(pooled, point, _STEPS) for point in points[order[losses[order] < np.inf]]]


def _given_point(problem: Problem, candidates: Candidates) -> Array | None:
    """The user's start or prior means, with the best values for the parameters that lack both."""
    pooled, mean = candidates.pooled, candidates.pooled.mean
    given = _prior_means(problem) | {k: float(mean.link(k)(v)) for k, v in mean.start.items()}
    fixed = {place: given[name] for place, name in enumerate(pooled.searched) if name in given}
    if not fixed:
        return None
    if len(fixed) == len(pooled.searched):
        return np.array(list(fixed.values()))
    points, losses = _screened(candidates, fixed)
    point = points[np.argmin(losses)]
    if mean.start:
        _require_finite(problem, dict(zip(pooled.searched, point, strict=True)), "the start")
    return point


def _prior_means(problem: Problem) -> dict[str, float]:
    """Of the predictors whose only parametric term is an intercept with a prior."""
    found = {}
    for name in problem.structure.named:
        terms = [placed for placed in problem.structure.terms_of(name) if placed.is_parametric]
        if len(terms) == 1 and terms[0].is_intercept:
            (place,) = terms[0].places
            if not (problem.flat[place] or place in problem.design.pinned):
                found[name] = float(problem.priors.mean[place])
    return found


def _descend(pooled: Pooled, point: Array, steps: int) -> Array:
    """By Levenberg and Marquardt's method, with central differences."""
    far = 1e3 * np.abs(pooled.response).max() + 1
    is_linked = np.array([pooled.mean.link(name).name != "identity" for name in pooled.searched])

    def residuals(points: Array) -> Array:
        return np.clip(np.nan_to_num(pooled.solve(points)[0], nan=far), -1e100, 1e100)

    def jacobian(x: Array) -> Array:
        sizes = 1e-7 * np.where(is_linked | (x == 0), 1.0, np.abs(x))
        up, down = np.split(residuals(x + np.vstack([np.diag(sizes), -np.diag(sizes)])), 2)
        return (up - down).T / (2 * sizes)

    found = scipy.optimize.least_squares(
        lambda x: residuals(x[None])[0],
        point,
        jacobian,
        method="lm",
        x_scale="jac",
        max_nfev=steps,
        **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14 if steps > _STEPS else 1e-7),
    )
    return np.asarray(found.x)


def _distinct(
    problem: Problem, candidates: Candidates, ends: list[Array], given: Array | None, points: Array
) -> list[Optimum]:
    """The ends of descents that are good, and that a ridge parts from those before them."""
    pooled, table = candidates.pooled, np.array(ends)
    losses = pooled.losses(table)
    is_usual = candidates.are_usual(pooled.solve(table)[1])
    is_kept = losses < losses.min() + _WORSE
    if (is_usual & (losses < losses.min() + _RIDGE)).any():
        is_kept &= is_usual | ((np.arange(len(ends)) == 0) & (given is not None))
    kept: list[int] = []
    for k in np.flatnonzero(is_kept).tolist():
        halfway = pooled.losses((table[kept] + table[k]) / 2) if kept else np.empty(0)
        if (halfway > np.maximum(losses[kept], losses[k]) + _RIDGE).all():
            kept.append(k)
        elif losses[k] < losses[kept[np.argmin(halfway)]] - _RIDGE:
            table[kept[np.argmin(halfway)]] = table[k]  # the earlier descent stopped short
    if not kept:
        _typical(problem, pooled, table[0])
    optima: list[Optimum] = []
    for k in kept[:_MOST_OPTIMA]:
        has_run_off = _has_run_off(pooled, table[k])
        if has_run_off and any(optimum.has_run_off for optimum in optima):
            continue
        point = _moderate(pooled, points, given, losses[k]) if has_run_off else table[k]
        is_from_start = bool(k == 0 and given is not None)
        optima.append(Optimum(_typical(problem, pooled, point), is_from_start, has_run_off))
    return optima


def _has_run_off(pooled: Pooled, point: Array) -> bool:
    is_linked = np.array([pooled.mean.link(name).name != "identity" for name in pooled.searched])
    moves = np.diag(np.where(is_linked, 1.0, np.abs(point)) / 3)
    with np.errstate(invalid="ignore"):
        changes = pooled.losses(point + np.vstack([moves, -moves])) - pooled.losses(point[None])
    return bool((np.abs(changes).reshape(2, -1).max(axis=0) < _LEVEL).any())


def _moderate(pooled: Pooled, points: Array, given: Array | None, loss: float) -> Array:
    """The user's start or else the least extreme point, among those that fit about as well."""
    if given is not None and pooled.losses(given[None])[0] < loss + 1:
        return given
    parts = np.array_split(points, len(points) // 50)
    losses = np.concatenate([pooled.losses(part) for part in parts])
    ranks = np.argsort(np.argsort(np.abs(points), axis=0), axis=0) / len(points)
    extremes = np.abs(ranks - 0.5).sum(axis=1)
    return points[np.argmin(np.where(losses <= max(loss + 1, losses.min()), extremes, np.inf))]


def _typical(problem: Problem, pooled: Pooled, point: Array) -> dict[str, float]:
    typical = {name: float(values[0]) for name, values in pooled.solve(point[None])[1].items()}
    if not np.isfinite(pooled.losses(point[None])[0]):
        searched = dict(zip(pooled.searched, point, strict=True))
        _require_finite(problem, searched, "any start that was tried")
        outside = listing(name for name, value in typical.items() if not np.isfinite(value))
        raise ModelError(
            f"At every start, the data would have {outside} outside the range of its link. Remove "
            "that link, or change the sign in the expression."
        )
    return typical


def _check_start(problem: Problem) -> None:
    """Refuse a start that is given for all the searched parameters, if it is not finite."""
    pooled = Pooled(problem, _SCREENED_ROWS)
    mean = pooled.mean
    if mean.start and set(pooled.searched) <= set(mean.start):
        linked = {name: float(mean.link(name)(value)) for name, value in mean.start.items()}
        _require_finite(problem, linked, "the start")


def _require_finite(problem: Problem, typical: dict[str, float], where: str) -> None:
    pooled = Pooled(problem, len(problem.data))
    eta = pooled.evaluate(pooled.values_at(dict.fromkeys(pooled.linear, 0.5) | typical))
    if (bad := ~np.isfinite(np.broadcast_to(eta, len(problem.data)))).any():
        links = {name: pooled.mean.link(name) for name in typical}
        values = listing(f"{name} = {links[name].inverse(v):.4g}" for name, v in typical.items())
        raise ModelError(
            f"The expression is not finite at {where} ({values}), in "
            f"{problem.frame.name_rows(bad)}. Give another start=, or change the expression."
        )
