"""Where the search starts, and the space that it moves in."""

from functools import cache

import numpy as np

from bayesgam.errors import DataError, ModelError
from bayesgam.linalg.arrow import Square, plus_diagonal
from bayesgam.linalg.factor import Factorization, damped
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Criterion
from bayesgam.reml.newton import Point, Search, Space
from bayesgam.state import Array
from bayesgam.terms.parametric import INTERCEPT

GUARD_SD = 10.0  # per unit of a column's size
_REACH = 10.0  # in log τ, beyond the values at which a penalty matches the data's information


def guarded_precision(problem: Problem) -> Array:
    """The precision of the unpenalized coefficients' priors, with a weak one under separation."""
    return problem.priors.precision + bool(problem.separated) * problem.flat * GUARD_SD**-2


def check_rows(problem: Problem) -> None:
    """Refuse a model with more unpenalized coefficients than its rows can determine."""
    for each in problem.responses:
        if each.count < each.flat.sum() + (each.structure.sigma_place is not None):
            raise DataError(
                f"The model has {each.flat.sum()} unpenalized coefficients, but only "
                f"{each.count} rows, which leaves nothing to estimate the scale from. Remove "
                "terms, or shrink them with priors={'parametric': 'ridge'} or select=True."
            )


def begin(criterion: Criterion, near: tuple[Array, Array] | None = None) -> tuple[Search, Point]:
    """A search of the criterion, and its first point.

    `near` has hyperparameters and coefficients that are known to lie near the optimum.
    """
    problem = criterion.problem
    structure, family, near = problem.structure, problem.structure.family, near or problem.near
    first = structure.observation_model.first_values(problem.data)
    hyper = np.zeros(len(structure.hyper_names))
    for place, extra in structure.reported.items():
        hyper[place] = extra.start
    theta = hyper[structure.first_scalar :] = [
        first[parameter.name] for parameter in structure.scalars
    ]
    by_response = [_coefficients(each) for each in problem.responses]
    starts = [
        problem.from_responses([own[min(k, len(own) - 1)] for own in by_response], np.array(theta))
        for k in range(max(map(len, by_response)))
    ]
    finite = [
        beta for beta in starts if np.isfinite(problem.likelihood.value(beta, np.array(theta)))
    ]
    if finite:
        expansion = problem.likelihood.expand(finite[0], np.array(theta), expected=True)
        space, x = _space(criterion, hyper, _separate_information(problem, expansion.information))
        search = Search(criterion, space)
        if near and (point := search.evaluate(space.nearest(near[0]), [near[1]])):
            return search, point
        for shift in range(10):  # GCV is infinite where the fit has too many degrees of freedom
            moved = x - shift * (np.arange(len(x)) < space.smoothing)
            if point := search.evaluate(moved, finite):
                point = _match_signs(search, _match_scale(search, point))
                return search, _match_last_scalar(search, point)
    raise ModelError(
        f"Found no starting point at which the {family.name} likelihood with the {family.link} "
        "link is finite. Try the family's default link, or a simpler model."
    )


def _coefficients(problem: Problem) -> list[Array]:
    """Starts to try: smooth fits to each of the observation model's `first_predictors`."""
    if problem.known_start is not None:
        return [problem.known_start]
    data, structure = problem.data, problem.structure
    pinned = np.zeros(structure.size)
    pinned[problem.design.pinned] = problem.priors.mean[problem.design.pinned]

    @cache
    def ridged(name: str) -> Factorization:
        gram = problem.matrices[name].gram(data.mass)
        ridge = gram.diagonal() * np.where(problem.unpenalized, 1e-10, 1) + 1e-300
        is_held = np.ones(structure.size, dtype=bool)
        for placed in structure.terms_of(name):
            is_held[placed.places] = bool(placed.warp)
        is_held[problem.design.pinned] = True
        ridge[is_held] *= 1e20
        return damped(plus_diagonal(gram, ridge))

    def fit(name: str, values: Array) -> Array:
        change = ridged(name).solve(problem.matrices[name].transpose_dot(data.mass * values))
        change[problem.design.pinned] = 0
        return change

    def start_from(predictors: dict[str, Array]) -> Array:
        beta = pinned.copy()
        for name, values in predictors.items():
            beta += fit(name, values - problem.offsets[name] - problem.matrices[name].dot(pinned))
        later = problem.rows.later_starts(structure.column_weights(beta))
        return sum((fit(*each) for each in later), beta)

    return list(map(start_from, structure.observation_model.first_predictors(data)))


def _separate_information(problem: Problem, information: Square) -> Array:
    """Each coefficient's information. A nearly constant column has what the intercept leaves.

    An exposure far from zero makes such columns in s(lag, by=exposure). Their whole information
    would start τ so low that the criterion is flat, and the curve would stay straight.
    """
    diagonal = np.abs(information.diagonal())
    if problem.structure.coefficient_names[:1] != (INTERCEPT,) or not diagonal[0]:
        return diagonal
    left = diagonal - (information @ np.eye(1, len(diagonal))[0]) ** 2 / diagonal[0]
    return np.where((left < 1e-2 * diagonal) & (left > 1e-13 * diagonal), left, diagonal)


def _space(criterion: Criterion, hyper: Array, information: Array) -> tuple[Space, Array]:
    """The space of the search, and a first point in it.

    Its coordinates are each free log(τ/σ), so that λ stays put when σ moves, and then the other
    hyperparameters.
    """
    problem, structure = criterion.problem, criterion.problem.structure
    count, size, precision = len(structure.penalty_names), len(hyper), problem.precision
    log_sigma = float(structure.log_sigma(hyper))
    on_diagonal = precision.rows == precision.columns
    weights = -precision.jacobian(hyper)[:count, on_diagonal] / 2  # where every τ is 1
    information = information[precision.rows[on_diagonal]]
    lower, upper, x = hyper - 15, hyper + 15, hyper.copy()
    for place, row in enumerate(weights):
        seen = (row > 1e-9 * row.max()) & (information > 0)
        matches = (
            np.log(row[seen] / information[seen]) / 2 - log_sigma if seen.any() else np.zeros(1)
        )
        lower[place], x[place], upper[place] = (
            matches.min() - _REACH,
            np.median(matches),
            matches.max() + _REACH,
        )
    lower[count : structure.first_scalar], upper[count : structure.first_scalar] = -10, 10
    for place, extra in structure.reported.items():
        lower[place], upper[place] = extra.least, extra.most
    fixed = structure.per_penalty("fixed")
    free = np.concatenate([np.isnan(fixed), np.ones(size - count, dtype=bool)])
    x[:count] = np.where(
        free[:count], x[:count], np.log(structure.per_penalty("units") / fixed) / 2
    )
    for placed in structure.penalized:
        penalty = placed.term.penalty
        if penalty and penalty.local:  # a ridge, unless local_scales.py adapts it
            free[placed.hyper[int(not penalty.local.adapts) :]] = False
    if not criterion.is_likelihood:
        free[structure.first_scalar :] = False
    units = np.append(np.ones(structure.first_scalar), structure.scalar_units)
    x /= units
    lower, upper = lower + (hyper / units - hyper), upper + (hyper / units - hyper)
    matrix, offset = np.diag(units), np.zeros(size)
    if structure.sigma_place is None:
        offset[:count] = log_sigma
    else:
        matrix[:count, structure.sigma_place] = 1
    offset += matrix[:, ~free] @ x[~free]
    return Space(matrix[:, free], offset, lower[free], upper[free], int(free[:count].sum())), x[
        free
    ]


def _match_scale(search: Search, point: Point) -> Point:
    """Move σ to the size of the residuals, which leaves the coefficients' mode where it is."""
    problem = search.criterion.problem
    structure = problem.structure
    if (
        structure.sigma_place is None
        or not (direction := search.space.matrix[structure.sigma_place]).any()
    ):
        return point
    deviance = problem.deviance(point.at.inner.beta, point.at.hyper[structure.first_scalar :])
    phi = np.exp(2 * structure.log_sigma(point.at.hyper))
    change = np.log(deviance / problem.count / phi + 1e-20) / 2
    x = np.clip(point.x + change * direction, search.space.lower, search.space.upper)
    moved = search.evaluate(x, [point.at.inner.beta])
    return moved if moved and moved.at.value < point.at.value else point


def _match_signs(search: Search, point: Point) -> Point:
    """Try each latent series with a negative ρ, which the search could not reach through noise."""
    for place, extra in search.criterion.problem.structure.reported.items():
        if extra.lower < 0:
            mirrored = np.where(search.space.matrix[place] != 0, -point.x, point.x)
            trial = search.evaluate(mirrored, [point.at.inner.beta])
            point = trial if trial and trial.at.value < point.at.value else point
    return point


def _match_last_scalar(search: Search, point: Point) -> Point:
    """Try any other starts that the likelihood names for its last scalar, such as a serial ρ."""
    trials = (
        search.evaluate(np.append(point.x[:-1], linked), [point.at.inner.beta])
        for linked in search.criterion.problem.linear.last_scalar_trials
    )
    return min([point, *filter(None, trials)], key=lambda trial: trial.at.value)
