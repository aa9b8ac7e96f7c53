"""Tables of the coefficients, group effects and variance components."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesgam.errors import ModelError
from bayesgam.families.links import Link
from bayesgam.fitted.belief import population_root
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.labels import numbered
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.state import Array
from bayesgam.structure.priors.matching import hyper_link
from bayesgam.structure.structure import Structure
from bayesgam.terms.factor_penalty import correlations_between


def wald_df(fitted: Fitted) -> float:
    """The degrees of freedom of Wald's tests and intervals: the residuals', or the clusters'."""
    if fitted.sandwich and fitted.sandwich.clusters:
        return fitted.sandwich.clusters - 1.0
    return fitted.residual_df


def coefficient_table(
    fitted: Fitted, places: Array, interval: Interval, df: float = np.inf
) -> pd.DataFrame:
    """A row for each coefficient at `places`.

    A term whose columns `paraPen` has mixed is shown by the coefficients of its original columns.
    """
    names = [fitted.structure.coefficient_names[place] for place in places]
    table = combination_table(fitted, places, None, names, interval, df)
    for placed in fitted.structure.placed[::-1]:
        coded, rows = placed.term.coded_columns, np.flatnonzero(np.isin(places, placed.places))
        if coded and coded.are_mixed and len(rows):
            matrix = coded.from_coefficients
            tag = fitted.structure.tag(placed.predictor)
            names = [numbered(name, tag) for name in coded.names]
            of_term = combination_table(fitted, placed.places, matrix, names, interval, df)
            table = pd.concat([table.iloc[: rows[0]], of_term, table.iloc[rows[-1] + 1 :]])
    return table


def combination_table(
    fitted: Fitted,
    places: Array,
    matrix: Array | None,
    names: Sequence[str],
    interval: Interval,
    df: float = np.inf,
) -> pd.DataFrame:
    """A row for each coefficient at `places`, or for each row of `matrix` times those."""
    belief, names = fitted.belief(), list(names)
    if belief.root is None:
        draws = (
            belief.column_weights[places]
            if matrix is None
            else matrix @ belief.column_weights[places]
        )
        return pd.DataFrame(describe(draws, interval), names, COLUMNS)
    if matrix is None:
        mean, sd = belief.centre[places], np.sqrt(belief.covariance.diagonal()[places])
    else:
        mean, sd = (
            matrix @ belief.centre[places],
            np.linalg.norm(matrix @ belief.root[places], axis=1),
        )
    half = sd * scipy.stats.t.ppf(0.5 + interval.prob / 2, df)
    return pd.DataFrame(np.column_stack([mean, sd, mean - half, mean + half]), names, COLUMNS)


def parametric_places(structure: Structure) -> Array:
    """The places of the parametric terms' coefficients."""
    return np.array(
        [place for p in structure.placed if p.is_parametric for place in p.places], dtype=int
    )


def group_effects(
    fitted: Fitted, name: str, interval: Interval, parameter: str | None
) -> pd.DataFrame:
    """A row for each group and effect of the random terms that `name` stands for."""
    tables = []
    found = fitted.structure.find(name, parameter)
    several = len({placed.predictor for placed in found}) > 1  # categories or responses
    for placed in found:
        term = placed.term
        if (population := term.population) is None:
            raise ModelError(f"{placed.label} is not a random effect. Use effect().")
        groups, effects = population.group_names, population.effect_names
        names = np.repeat(groups, len(effects)).tolist()
        table = combination_table(fitted, placed.places, population.to_effects, names, interval)
        table = table.reset_index(names="group")
        suffix = term.by.suffix if term.by else ""
        table.insert(1, "effect", [name + suffix for name in effects] * len(groups))
        if several:
            table["effect"] = f"[{fitted.structure.titles[placed.predictor]}] " + table["effect"]
        tables.append(table)
    result = pd.concat(tables, ignore_index=True)
    result.attrs = {
        "label": name if tables[1:] else placed.label,
        "covariates": ["group", "effect"],
        "sorted": True,
    }
    return result


def components(structure: Structure, hyper: Array) -> dict[str, Array]:
    """Standard deviations, correlations and the family's scalars, for rows of hyperparameters."""
    sds = structure.sds(hyper)
    found = {f"sd {name}": sds[..., place] for place, name in enumerate(structure.penalty_names)}
    pairs = np.moveaxis(structure.correlations(hyper), -1, 0)
    found |= {
        f"cor {name}": values for name, values in zip(structure.pair_names, pairs, strict=True)
    }
    found |= tied_correlations(
        [(structure.titles[p.predictor], p, hyper) for p in structure.placed]
    )
    return found | reported_extras(structure, hyper) | scalars(structure, hyper)


def tied_correlations(terms: Sequence[tuple[str, Placed, Array]]) -> dict[str, Array]:
    """The correlations between the effects of (1 | p | g) in different formulas.

    Each term comes with its formula's title, and with the hyperparameters of its response.
    """
    tied = []
    for title, placed, hyper in terms:
        penalty, population = placed.term.penalty, placed.term.population
        if penalty and penalty.tied_by and population:
            names = [f"[{title}] {name}" for name in population.effect_names]
            tied.append((penalty.tied_by, names, population_root(placed, hyper)))
    found = {}
    for (tie, names, root), (other, later, later_root) in itertools.combinations(tied, 2):
        if tie == other:
            values = correlations_between(root, later_root)
            for (i, a), (j, b) in itertools.product(enumerate(names), enumerate(later)):
                found[f"cor {tie} {a}, {b}"] = values[..., i, j]
    return found


def reported_extras(structure: Structure, hyper: Array) -> dict[str, Array]:
    """The correlations in time, ranges and shares of the terms."""
    return {
        structure.hyper_names[place]: hyper_link(structure, place).inverse(hyper[..., place])
        for place in structure.reported
    }


def scalars(structure: Structure, hyper: Array) -> dict[str, Array]:
    """Any loadings, and the family's parameters that have no formula, as users see them."""
    loadings = {
        name: hyper[..., structure.hyper_names.index(name)] for name in structure.loading_names
    }
    places = range(structure.first_scalar, len(structure.hyper_names))
    at = {
        structure.hyper_names[place]: hyper_link(structure, place).inverse(hyper[..., place])
        for place in places
    }
    return loadings | (structure.family.reported(at) if at else {})


def variance_components(fitted: Fitted, interval: Interval) -> pd.DataFrame:
    """A row for each of the `components`, from draws or by the delta method at a mode."""
    structure, result = fitted.structure, fitted.result
    if not isinstance(result, Estimate):
        return table_of_draws(components(structure, fitted.belief().hyper), interval)
    function, links = partial(components, structure), component_links(structure)
    return delta_table(function, result.hyper, result.hyper_covariance, links, interval)


def component_links(structure: Structure) -> dict[str, Link]:
    """The scales on which components are near normal, where their names do not tell."""
    links = {p.name: p.transform for p in structure.scalars}
    links |= {structure.hyper_names[k]: hyper_link(structure, k) for k in structure.reported}
    return links | dict.fromkeys(_reduced_pairs(structure), _Angle("identity"))


def link_of(name: str, links: Mapping[str, Link]) -> Link:
    link = Link("logit", -1, 1) if name[:4] == "cor " else Link("identity")
    return links.get(name, Link("log") if name[:3] == "sd " else link)


class _Angle(Link):
    """A correlation as the angle between two rows of loadings, which stays normal near ±1."""

    def __call__(self, value: Any, ops: Any = None) -> Any:
        return -np.arccos(value)

    def inverse(self, eta: Any, ops: Any = None) -> Any:
        return np.cos(np.clip(eta, -np.pi, 0))

    def slope(self, eta: Any) -> Any:
        return -np.sin(eta)


def _reduced_pairs(structure: Structure) -> list[str]:
    """The correlations of rr() terms. With one factor, those are ±1 and have no interval."""
    penalties = [(placed.predictor, placed.term.penalty) for placed in structure.penalized]
    return [
        f"cor {numbered(pair, structure.prior_tag(predictor))}"
        for predictor, penalty in penalties
        if penalty and penalty.correlated and penalty.reduced_rank > 1
        for pair in penalty.correlated.pairs
    ]


def table_of_draws(draws: Mapping[str, Array], interval: Interval) -> pd.DataFrame:
    values = describe(np.array(list(draws.values())), interval) if draws else None
    return _as_components(pd.DataFrame(values, list(draws), COLUMNS, dtype=float))


def _as_components(table: pd.DataFrame) -> pd.DataFrame:
    table.attrs = {"label": "Variance components", "covariates": []}
    return table


def delta_table(
    function: Callable[[Array], Mapping[str, Array]],
    centre: Array,
    covariance: Array | None,
    links: Mapping[str, Link],
    interval: Interval,
) -> pd.DataFrame:
    """Named functions of normal variables, with intervals that are symmetric on a link's scale."""
    steps = 1e-4 * np.eye(len(centre))
    up, down = function(centre + steps), function(centre - steps)
    rows = {}
    for name, value in function(centre).items():
        link = link_of(name, links)
        rows[name] = [float(value), np.nan, np.nan, np.nan]
        if covariance is not None:
            with np.errstate(all="ignore"):
                slopes = (link(up[name]) - link(down[name])) / 2e-4
                rows[name][1:] = _limits(
                    value, np.sqrt(slopes @ covariance @ slopes), link, interval
                )
    return _as_components(pd.DataFrame(list(rows.values()), list(rows), COLUMNS, dtype=float))


def _limits(value: Array, linked_sd: float, link: Link, interval: Interval) -> list[float]:
    """The sd and the two limits."""
    centre, half = link(value), scipy.stats.norm.ppf(0.5 + interval.prob / 2) * linked_sd
    if not half < 12 and link.name != "identity":  # on a plateau, the curvature tells nothing
        return [np.nan, float(link.inverse(-np.inf)), np.nan]
    limits = link.inverse(centre + np.array([-half, half]))
    return [float(linked_sd * link.slope(centre)), *map(float, limits)]
