"""From the options of a question to the quantity that each row has, as `predict` defines it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, choose, listing, warn
from bayesgam.families.base import Values
from bayesgam.families.links import Link
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.exclusions import read_exclusions
from bayesgam.results.evaluation.headings import response_name, truncation_caveat
from bayesgam.results.evaluation.means import Expected, Mean
from bayesgam.results.evaluation.populations import Population, is_random
from bayesgam.results.predict import outcomes
from bayesgam.results.predict.predictions import (
    Request,
    expectation,
    modelling_predictor,
    parameter_link,
)
from bayesgam.results.survival import curves
from bayesgam.results.survival.means import CoxSurvival, PathSurvival, parametric_survival
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Numeric

GROUPS = {
    "fitted": "fitted groups",
    "typical": "typical group",
    "population": "population of groups",
}


@dataclass(frozen=True)
class Estimand:
    """What is asked of each row."""

    groups: str = "fitted"
    scale: str = "response"
    parameter: str | None = None
    times: Any = None
    request: Request = Request()
    id: Any = None

    def __post_init__(self) -> None:
        choose("groups", self.groups, GROUPS)
        choose("scale", self.scale, ("response", "link"))
        if not isinstance(self.parameter, str | None):
            raise ModelError(f"parameter must be one name, such as 'mu', not {self.parameter!r}.")


@dataclass(frozen=True)
class _Target:
    """A `function` of the parameters that some `predictors` model, or one's inverse `link`."""

    label: str
    predictors: Sequence[str]
    function: Callable[[Values], Array] | None = None
    link: Link = Link("identity")
    categories: Sequence[object] = ()
    dimension: str = "category"
    also: Sequence[str] = ()
    caveat: str | None = None
    is_cox_survival: bool = False
    times: Array | None = None


def read_estimand(
    fitted: Fitted, asked: Estimand, kept: Sequence[Placed] = (), is_default: bool = False
) -> tuple[Expected, str | None]:
    """The quantity, and which groups it is of, if the model has any that matter.

    The random terms that are `kept` have their fitted groups in any case. A choice of groups that
    `is_default` may have no effect.
    """
    structure = fitted.structure
    target = _target(fitted, asked)
    excluded, keeps_offsets = read_exclusions(structure, asked.request.exclude, target.predictors)
    if not target.is_cox_survival:
        excluded += structure.baseline
    terms = [p for p in structure.placed if p.predictor in target.predictors and p not in excluded]
    random = [placed for placed in terms if is_random(placed) and placed not in kept]
    if not is_default:
        _warn_of_groups(asked, terms, random)
    population = None
    if asked.groups != "fitted":
        terms = [placed for placed in terms if placed not in random]
    if asked.groups == "population" and random:
        _require_mean_over_groups(fitted, asked, random)
        population = Population(structure, random, asked.request.belief(fitted))
    build: Callable[..., Expected] = partial(Mean, function=target.function, link=target.link)
    if asked.id is not None and target.times is not None:
        build = partial(PathSurvival, times=target.times)
    elif asked.id is not None and target.is_cox_survival:
        raise ModelError("With id, survival needs times=. Give those, or pass scale='link'.")
    elif target.is_cox_survival:
        build = partial(CoxSurvival, times=target.times)
    expected = build(
        fitted=fitted,
        label=target.label,
        terms=terms,
        predictors=target.predictors,
        request=asked.request,
        keeps_offsets=keeps_offsets,
        population=population,
        also=target.also,
        caveat=target.caveat,
        categories=target.categories,
        dimension=target.dimension,
        id=asked.id,
    )
    return expected, asked.groups if random else None


def _warn_of_groups(asked: Estimand, terms: Sequence[Placed], random: Sequence[Placed]) -> None:
    if asked.groups == "fitted":
        return
    if asked.request.new_groups != "error":
        warn(f"new_groups has no effect with groups={asked.groups!r}, which has no row's group.")
    tensors = [
        placed.label
        for placed in terms
        if not is_random(placed)
        and not placed.term.label.startswith("s(")
        and any(margin.domain.kind == "levels" for margin in placed.term.margins)
    ]
    if tensors:
        warn(
            f"groups={asked.groups!r} does not reach {listing(tensors)}, where each row keeps its "
            'fitted level. Exclude that term, or write it with bs="fs".'
        )
    elif not random:
        warn(f"groups={asked.groups!r} has no effect, since no random effect enters this quantity.")


def _require_mean_over_groups(fitted: Fitted, asked: Estimand, random: Sequence[Placed]) -> None:
    for placed in random if asked.scale == "response" else ():
        link = parameter_link(fitted, placed.predictor)
        if link.power is not None and (link.power < 0 or (1 / link.power) % 1):
            raise ModelError(
                f"Under the {link.name} link some groups of a normal population have no mean, so "
                'neither has the population. Use groups="fitted", or fit with link="log".'
            )


def _target(fitted: Fitted, asked: Estimand) -> _Target:
    structure, family = fitted.structure, fitted.structure.family
    is_response = asked.scale == "response" and asked.parameter in (None, "mu")
    if asked.times is not None and not is_response:
        raise ModelError("times asks for the probability of survival. Remove scale and parameter.")
    if asked.times is not None or (is_response and family.partial_likelihood):
        return _survival(fitted, asked.times)
    if family.outcomes and (target := _of_outcomes(structure, asked)):
        return target
    parameter = asked.parameter or "mu"
    if family.outcomes:
        parameter = family.outcomes.parameter_named(parameter, (parameter,))
    every = list(structure.named)
    name, caveat = response_name(structure), truncation_caveat(structure)
    if is_response and family.categorical:
        return _Target("probability", every, family.probabilities, categories=family.categories)
    if is_response and family.predicts_expectation and (family.members or not asked.parameter):
        member = structure.response.member if structure.response else None
        target = _Target(
            name,
            every,
            partial(expectation, family),
            also=[member] if member else [],
            caveat=caveat,
        )
        if family.prediction_name == "mean":
            return target
        return replace(target, caveat=f"the {family.prediction_name} of {name}, and not its mean")
    link = parameter_link(fitted, parameter)
    own = [modelling_predictor(structure, parameter)]
    label = "hazard ratio" if structure.timeline else asked.parameter or name
    caveat = caveat if is_response else None
    if asked.parameter is None and not (family.mu_is_mean or structure.timeline):
        label = "mu"
        caveat = f"mu, which is not the mean of {name}" if is_response else None
    if asked.scale == "link" and link.name != "identity":
        return _Target(f"{link.name} {label}", own)
    return _Target(label, own, link=link, caveat=caveat)


def _of_outcomes(structure: Structure, asked: Estimand) -> _Target | None:
    """Probabilities, log odds or means. None, for another of the family's parameters."""
    family, layout = structure.family, structure.family.outcomes
    assert layout is not None
    as_probability = family.categorical and asked.scale == "response"
    names = outcomes.named(structure, asked.parameter, with_reference=as_probability)
    if not names:
        return None

    def values(at: Values) -> Array:
        if as_probability:
            return family.probabilities(at)[..., [family.categories.index(n) for n in names]]
        return np.stack([layout.eta(layout.names.index(name), at) for name in names], axis=-1)

    label = f"log odds against {layout.reference}" if family.categorical else "response"
    target = _Target(
        "probability" if as_probability else label,
        list(structure.named),
        values,
        categories=names,
        dimension="category" if family.categorical else "response",
    )
    if asked.parameter is None:
        return target
    label = f"{target.label}: {asked.parameter}" if family.categorical else asked.parameter
    return replace(target, label=label, function=lambda at: values(at)[..., 0], categories=())


def _survival(fitted: Fitted, times: Any) -> _Target:
    structure, timeline = fitted.structure, fitted.structure.timeline
    clock = curves.clock_of(structure, "times=")
    target = _Target("survival", list(structure.named), dimension="time")
    if times is not None:
        values = curves.read_times(fitted, times, clock)
        target = replace(target, times=values, categories=list(Numeric(values, clock).display()))
    if timeline is None:
        return replace(target, function=parametric_survival(structure.family.latent, values))
    also = [timeline.strata] if timeline.strata else []
    also += [timeline.time] if times is None else []
    return replace(target, also=also, is_cox_survival=True)
