"""Find coefficients with flat priors that the likelihood does not bound.

A likelihood can level off as a parameter runs to the end of its range: the negative binomial tends
to the Poisson as θ grows, and Student's t to the normal. Where a direction of the coefficients
takes some rows there at little cost, the posterior is improper. Separation is the case that the
response alone reveals, and `Problem.separated` finds that before any fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import listing
from bayesgam.families.links import Link
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Evaluation
from bayesgam.state import Array
from bayesgam.structure.priors.advice import advised_priors
from bayesgam.tables.chunks import Sums
from bayesgam.tables.columns import as_factor
from bayesgam.terms.base import Role

# How far the log likelihood must fall on the way to infinity.
INTERVAL_DROP = 1.92  # for a 95% interval to have an end
SAMPLER_DROP = 7.0  # for a few thousand draws not to get there

_NEAR, _FAR = 12.0, 15.0  # from a typical value, on the link's scale; further out, rounding rules
_PINNED = 0.15  # a standard error at which the likelihood falls by far more than those drops


@dataclass(frozen=True)
class Unbounded:
    parameter: str
    places: Array  # of all its predictor's coefficients that have flat priors
    names: list[str]  # of those that can run off
    advice: str  # an argument that gives them priors
    is_chance: bool = False  # whether the sampler has a default prior for them

    @property
    def message(self) -> str:
        if self.is_chance:
            return (
                f"Separation: the data do not bound {listing(self.names)}, since some rows fit "
                f"about as well with {self.parameter} at 0 or 1, and their intervals are far too "
                "wide. Use sample(), whose default priors allow for this, or simplify the formula "
                f"for {self.parameter}, or give a prior, as in {self.advice}."
            )
        return (
            f"Improper posterior: the data do not bound {listing(self.names)}, since some rows fit "
            f"about as well with {self.parameter} at the very end of its range. Under a flat prior "
            "such a coefficient runs to infinity, as under separation. Give it a prior, as in "
            f"{self.advice}, use select=True for a smooth, or merge or remove the levels."
        )


def separation_message(problem: Problem) -> str:
    return (
        f"Separation: the unpenalized part of {listing(problem.separated)} predicts some responses "
        "perfectly, so under flat priors its coefficients run to infinity. Give them a prior, as "
        f"in {advised_priors(problem.design, problem.separated)}, use select=True for a smooth, or "
        "merge or remove the levels."
    )


def vanishing_spread(problem: Problem) -> str | None:
    """A message, if rows with one response have a spread of their own, which can fall to zero."""
    return next(filter(None, map(_vanishing_spread, problem.responses)), None)


def _vanishing_spread(problem: Problem) -> str | None:
    structure, y = problem.structure, problem.data.y
    for name in structure.parameters.linked:
        places = problem.flat_places(name)
        if structure.family.discrete or name not in ("sigma", "theta"):
            continue
        columns = problem.matrices[name].toarray(places)
        for rows in _levels(problem, name):
            if np.ptp(y[rows]) > 0:
                continue
            direction = np.zeros(structure.size)
            direction[places] = np.linalg.lstsq(columns, 1.0 * rows)[0]
            is_alone = np.allclose(columns @ direction[places], rows, atol=1e-6)
            if is_alone and not _varies(problem, name, direction, y[rows][0]):
                return (
                    "Improper posterior: the data do not bound "
                    f"{listing(problem.names_along(direction, name))}, since the response does not "
                    f"vary in {problem.frame.name_rows(rows)}, whose {name} is "
                    "their own. Merge or remove that level, or make the factor a random effect."
                )
    return None


def _varies(problem: Problem, name: str, direction: Array, value: float) -> bool:
    """Whether any row that a direction moves, held or not, has another response than this."""

    def summary(block: RowLikelihood) -> Sums:
        return (np.count_nonzero(block.data.y[block.matrices[name].dot(direction) > 0.5] != value),)

    return bool(problem.source.sum(summary)[0])


def _levels(problem: Problem, name: str) -> Iterator[Array]:
    """The rows of each combination of the factors in each of a predictor's parametric terms."""
    for term in problem.structure.named[name].terms:
        factors = term.factors if term.role is Role.PARAMETRIC else {}
        codes = [as_factor(problem.frame[factor]).codes for factor in factors]
        if codes:
            combinations = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
            yield from (combinations == k for k in range(combinations.max() + 1))


def vanishing_chances(problem: Problem, at: Evaluation) -> Iterator[str]:
    """A message for each chance without a formula that could as well be 0 or 1."""
    structure = problem.structure
    theta = at.hyper[structure.first_scalar :]
    for place, parameter in enumerate(structure.scalars):
        for end, linked in ((0, -2 * _FAR), (1, 2 * _FAR)) if parameter.is_chance else ():
            moved = np.where(np.arange(len(theta)) == place, linked, theta)
            with np.errstate(all="ignore"):
                drop = at.inner.expansion.value - problem.likelihood.value(at.inner.beta, moved)
            if drop < INTERVAL_DROP:
                yield (
                    f"The data fit about as well with {parameter.name} = {end}, so this fit's "
                    f"interval for {parameter.name} is unreliable. Use a family without that "
                    "point mass, or sample()."
                )


def unbounded_coefficients(problem: Problem, at: Evaluation, drop: float) -> list[Unbounded]:
    """For each predictor that has any, from the mode `at`."""
    found = []
    for each in problem.at_responses(at.inner.beta, at.hyper[problem.structure.first_scalar :]):
        own = at
        if each.problem is not problem:
            expansion = each.problem.likelihood.expand(each.beta, each.theta)
            hyper = np.append(np.zeros(each.problem.structure.first_scalar), each.theta)
            inner = replace(at.inner, beta=each.beta, expansion=expansion)
            own = replace(at, hyper=hyper, inner=inner)
        for unbounded in _of_response(each.problem, own, drop):
            found.append(replace(unbounded, places=each.places[unbounded.places]))
    return found


def _of_response(problem: Problem, at: Evaluation, drop: float) -> list[Unbounded]:
    structure, found = problem.structure, []
    for name in structure.parameters.linked:
        places = problem.flat_places(name)
        typical = _typical_value(problem, name)
        if typical is None or not len(places):
            continue
        names: list[str] = []
        for direction in _uncertain_directions(problem, at, name, places):
            with np.errstate(all="ignore"):
                if _levels_off(problem, at, name, direction, typical, drop):
                    names += problem.names_along(direction, name)
        if names:
            names = list(dict.fromkeys(names))
            chances = [p.name for p in structure.family.parameters if p.is_chance]
            is_chance = name in chances
            advice = advised_priors(problem.design, names)
            found.append(Unbounded(name, places, names, advice, is_chance))
    return found


def _typical_value(problem: Problem, name: str) -> float | None:
    """Of a linear predictor, or None if it is not one to search."""
    family, data = problem.structure.family, problem.data
    if name == problem.structure.parameters.mu:
        undecided = family.link == "log" and family.escapes(data) is None
        return float(np.log(np.abs(data.y).mean())) if undecided else None
    parameter = next(parameter for parameter in family.parameters if parameter.name == name)
    if name == "sigma":
        return float(Link(parameter.link)(family.typical_sigma(data)))
    return None if parameter.link == "identity" else parameter.prior_mean


def _uncertain_directions(
    problem: Problem, at: Evaluation, name: str, places: Array
) -> Iterator[Array]:
    """Directions of the working coefficients, which move a held row by 1 at most.

    They are each coefficient alone, and the principal axes of the information per row, which find
    a level however its factor is coded.
    """
    columns = problem.matrices[name].toarray(places)
    information = at.inner.expansion.information[np.ix_(places, places)]
    alone = np.zeros((problem.structure.size, len(places)))
    alone[places, np.arange(len(places))] = 1
    axes = linalg.eigh(information, columns.T @ columns)[1]
    for direction in np.hstack([problem.to_standardized(alone)[places], axes]).T:
        reach = np.abs(columns @ direction).max()
        if direction @ information @ direction < (reach / _PINNED) ** 2 or not at.inner.converged:
            yield alone @ direction / reach


def _levels_off(
    problem: Problem, at: Evaluation, name: str, direction: Array, typical: float, drop: float
) -> bool:
    """Whether the rows that move lose less than `drop` at infinity, one way or the other."""
    weights = problem.structure.column_weights(at.inner.beta)
    theta = at.hyper[problem.structure.first_scalar :]

    def summary(block: RowLikelihood) -> Sums:
        moves = block.matrices[name].dot(direction)
        if not (moved := np.abs(moves) > 1e-5).any():
            return ()
        data = block.data.take(moved)
        etas = {other: eta[moved] for other, eta in block.predictors(weights).items()}

        def log_likelihood(eta: Array) -> float:
            values = block.parameters.at(etas | {name: eta}, theta)
            return float(np.sum(block.family.log_density(NumericOps, data, values)))

        near = log_likelihood(np.clip(etas[name], typical - _NEAR, typical + _NEAR))
        ends = (typical + way * _FAR * np.sign(moves[moved]) for way in (1, -1))
        return tuple(log_likelihood(end) - near for end in ends)

    return any(abs(change) < drop for change in problem.source.sum(summary))
