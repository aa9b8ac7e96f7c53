"""The mean of a response over the normal population that its groups come from.

All random effects of a linear predictor add up, in each row, to one normal variable. So the
integral has a dimension for each predictor that has groups, however many effects those have.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesgam.errors import ModelError, listing, warn
from bayesgam.fitted.belief import Belief, population_root
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role

_STEP = 0.8  # of the trapezoid rule, on the scale of the link
_REACH = 5.0  # in sds, before an exponential has moved the integrand's bulk
_LARGEST_SD = 8.0  # that a rule is refined for
_SOBOL_POINTS = 512


def is_random(placed: Placed) -> bool:
    """Whether a term gives each group of a population its own effects."""
    grouping = placed.term.grouping  # which has no factors in a ridge, such as s(x, bs="re")
    return placed.term.role is Role.RANDOM and (grouping is None or bool(grouping.variables))


class Node(NamedTuple):
    """A point of a quadrature rule over the population."""

    weight: float
    shifts: dict[str, float]  # of each linear predictor, in its groups' standard deviations


class Spread(NamedTuple):
    """The groups' part of each linear predictor, as rows by draws."""

    sds: dict[str, Array]
    root: Array | None = None  # of those parts' correlations, on two more axes, if they are tied

    def moves(self, point: Mapping[str, Any]) -> dict[str, Array]:
        """The parts, where the standard normal variable of each predictor has a value."""
        if self.root is None:
            return {name: sd * point[name] for name, sd in self.sds.items()}
        return {
            name: sd * sum(self.root[..., k, j] * point[other] for j, other in enumerate(self.sds))
            for k, (name, sd) in enumerate(self.sds.items())
        }


class Population:
    """The random terms that are integrated out."""

    def __init__(self, structure: Structure, terms: Sequence[Placed], belief: Belief) -> None:
        self._populations = {p: found for p in terms if (found := p.term.population)}
        for placed, population in self._populations.items():
            if population.related:
                raise ModelError(
                    f"The groups of {placed.label} are related by S, so there is no population of "
                    'new ones to average over. Use groups="fitted" or "typical".'
                )
        self.terms = terms
        self._belief = belief
        self.predictors = list(dict.fromkeys(placed.predictor for placed in terms))
        self._units = {k: structure.observation_model.unit_of(k) for k in self.predictors}
        self._correlation_root = structure.observation_model.prior_correlation_root
        self._at_draws = {
            placed: population.covariance_entries(belief.population_roots(placed))
            for placed, population in self._populations.items()
        }
        self._at_centre = {
            placed: population.covariance_entries(
                population_root(placed, belief.hyper_centre[None])
            )
            for placed, population in self._populations.items()
        }

    @property
    def variables(self) -> list[str]:
        """The variables that the groups' spread depends on."""
        return [name for each in self._populations.values() for name in each.variance_variables]

    @property
    def covariance_draws(self) -> Array:
        """The entries of all terms' covariances, by draws."""
        return np.vstack(list(self._at_draws.values()))

    def variance_loadings(self, frame: Table) -> Array:
        """The matrix that takes the `covariance_draws` to the summed variance in each row."""
        return np.hstack([each.variance_loadings(frame) for each in self._populations.values()])

    def spread(self, frame: Table, centre: bool) -> Spread:
        variances: dict[str, Array] = {}
        for placed, covariance in (self._at_centre if centre else self._at_draws).items():
            of_term = self._populations[placed].variance_loadings(frame) @ covariance
            variances[placed.predictor] = variances.get(placed.predictor, 0) + of_term
        sds = {k: np.sqrt(np.maximum(variance, 0)) for k, variance in variances.items()}
        return Spread(sds, self._root_of_ties(frame, centre, sds))

    def _root_of_ties(self, frame: Table, centre: bool, sds: dict[str, Array]) -> Array | None:
        """Terms of one source, as with (1 | p | g), correlate the parts of their predictors."""
        sources = {placed: population.source for placed, population in self._populations.items()}
        pairs = itertools.combinations(sources, 2)
        if not (tied := [(a, b) for a, b in pairs if sources[a] and sources[a] == sources[b]]):
            return None

        def on_source(placed: Placed) -> Array:
            roots = self._belief.population_roots(placed)
            if centre:
                roots = population_root(placed, self._belief.hyper_centre[None])
            values = np.einsum("re,def->rdf", self._populations[placed].columns(frame), roots)
            return values / (sds[placed.predictor][..., None] + 1e-300)

        names = list(sds)
        matrix = np.tile((1 + 1e-9) * np.eye(len(names)), (*sds[names[0]].shape, 1, 1))
        for a, b in tied:
            rows = [names.index(a.predictor), names.index(b.predictor)]
            matrix[..., rows, rows[::-1]] += np.sum(on_source(a) * on_source(b), -1)[..., None]
        return np.linalg.cholesky(matrix)

    def draws(self, frame: Table, generator: np.random.Generator) -> dict[str, Array]:
        """The groups' part of each linear predictor as rows by draws, with a group for each row."""
        spread = self.spread(frame, False)
        noise = generator.standard_normal((*spread.sds[self.predictors[0]].shape, len(spread.sds)))
        if self._correlation_root is not None:
            noise = noise @ self._correlation_root.T
        return spread.moves({name: noise[..., k] for k, name in enumerate(self.predictors)})

    def nodes(self, spread: Spread) -> list[Node]:
        """A quadrature rule for a spread: trapezoids in one or two dimensions, else Sobol's."""
        if len(self.predictors) > 2:
            points = sobol_points(len(self.predictors))
            weights = np.ones(len(points))
        else:
            largest = {k: np.quantile(sd.max(axis=0), 0.99) for k, sd in spread.sds.items()}
            sizes = [largest[k] / self._units[k] for k in self.predictors]
            axes = [_even_grid(size if spread.root is None else max(sizes)) for size in sizes]
            points = np.array(list(itertools.product(*axes)))
            reaches = [axis[-1] for axis in axes]
            points = points[np.sum((points / reaches) ** 2, axis=1) <= 1]
            weights = np.exp(-np.sum(points**2, axis=1) / 2)
        if self._correlation_root is not None:
            points = points @ self._correlation_root.T
        return [
            Node(weight, dict(zip(self.predictors, point, strict=True)))
            for weight, point in zip(weights / weights.sum(), points, strict=True)
        ]


def _even_grid(sd: float) -> Array:
    """The points, in sds, of a trapezoid rule for a normal effect with this sd.

    The rule converges exponentially for a smooth function of a normal variable.
    """
    sd = min(sd, _LARGEST_SD)
    step = _STEP / max(sd, _STEP)
    count = int(np.ceil((_REACH + sd) / step))
    return step * np.arange(-count, count + 1)


@functools.cache
def sobol_points(dimension: int) -> Array:
    """Points whose mean and covariance are exactly those of the standard normal."""
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(dimension, seed=0).random(_SOBOL_POINTS // 2))
    root = np.linalg.cholesky(half.T @ half / len(half))
    half = np.linalg.solve(root, half.T).T
    return np.vstack([half, -half])


def warn_of_groups(
    groups: str, new_groups: str, terms: Sequence[Placed], random: Sequence[Placed]
) -> None:
    """Say where a choice of `groups` does not reach some terms, or makes an option idle."""
    if groups == "fitted":
        return
    if new_groups != "error":
        warn(f"new_groups has no effect with groups={groups!r}, which has no row's group.")
    tensors = [
        placed.label
        for placed in terms
        if not is_random(placed)
        and not placed.term.label.startswith("s(")
        and any(margin.domain.kind == "levels" for margin in placed.term.margins)
    ]
    if tensors:
        warn(
            f"groups={groups!r} does not reach {listing(tensors)}, where each row keeps its "
            'fitted level. Exclude that term, or write it with bs="fs".'
        )
    elif not random:
        warn(f"groups={groups!r} has no effect, since no random effect enters this quantity.")


def require_mean_over_groups(structure: Structure, random: Sequence[Placed]) -> None:
    """Refuse a population on the scale of the response, if a link leaves it without a mean."""
    for placed in random:
        link = structure.parameters.link_of(placed.predictor)
        if link.power is not None and (link.power < 0 or (1 / link.power) % 1):
            raise ModelError(
                f"Under the {link.name} link some groups of a normal population have no mean, so "
                'neither has the population. Use groups="fitted", or fit with link="log".'
            )
