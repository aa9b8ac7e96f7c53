"""Build the linear predictor of each formula."""

import functools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from bayesgam.errors import FormulaError, listing
from bayesgam.formula.syntax import label
from bayesgam.formula.unknowns import unknowns_in
from bayesgam.observations.builder import Builder
from bayesgam.predictors.labels import Tag, numbered
from bayesgam.predictors.linear import LinearPredictor, build_predictor
from bayesgam.state import Array
from bayesgam.structure.claims import name_pattern
from bayesgam.structure.priors.matching import PriorRequest
from bayesgam.tables.gaps import gap_name
from bayesgam.terms.base import Term
from bayesgam.terms.builder import Setting


def build_predictors(
    builder: Builder,
    parameters: list[str],
    setting: Setting,
    has_weight: Array,
    request: PriorRequest,
    constraints: Sequence[str],
    filled: Collection[str],
) -> tuple[LinearPredictor, ...]:
    """A linear predictor for each of the builder's formulas, which model these parameters.

    `filled` names the columns whose gaps have effects.
    """
    gaps = set(map(gap_name, filled))
    spreads = builder.spreads()
    predictors, labels = [], []
    for place, (spec, parameter) in enumerate(zip(builder.specs, parameters, strict=True)):
        tag = builder.prior_tag(parameter, place)
        scaled = replace(setting, spread=spreads.get(parameter, setting.spread))
        shrinkage = request.shrinkage([":".join(map(label, p)) for p in spec.parametric], tag)
        proper = functools.partial(_may_be_aliased, request, constraints, gaps, tag)
        predictor = build_predictor(parameter, spec, scaled, has_weight, shrinkage, proper)
        if filled:  # a level that is new is then no worse than one that is missing
            predictor = replace(predictor, terms=tuple(t.admitting_new() for t in predictor.terms))
        predictors.append(predictor)
        labels += [numbered(term.label, tag) for term in predictors[-1].terms]
    is_part = any(spec.shared or any(map(unknowns_in, spec.offsets)) for spec in builder.specs)
    if not (is_part or any(p.size for p in predictors)):
        raise FormulaError("The model has no terms. Add one, or at least the intercept 1.")
    if twice := [name for name in dict.fromkeys(labels) if labels.count(name) > 1]:
        raise FormulaError(f"The model has the term {listing(twice)} twice. Remove one.")
    return tuple(predictors)


def _may_be_aliased(
    request: PriorRequest,
    constraints: Sequence[str],
    gaps: set[str],
    tag: Tag,
    term: Term,
    coefficient: str,
) -> bool:
    """Whether a prior or a constraint may tell a coefficient from those that span its column."""
    pattern = name_pattern([numbered(coefficient, tag)])
    is_constrained = any(re.search(pattern, text) for text in constraints)
    return is_constrained or term.label in gaps or request.is_proper(term, coefficient, tag)
