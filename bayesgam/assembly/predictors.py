"""Give each formula its parameter, and build its linear predictor."""

import functools
from dataclasses import replace

from bayesgam.errors import FormulaError, listing, suggest
from bayesgam.families.base import Family
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import label
from bayesgam.observations.outcomes import formulas
from bayesgam.predictors.labels import numbered
from bayesgam.predictors.linear import LinearPredictor, build_predictor
from bayesgam.state import Array
from bayesgam.structure.priors.matching import PriorRequest
from bayesgam.terms.builder import Setting


def assign_parameters(specs: list[FormulaSpec], family: Family) -> tuple[list[str], Family]:
    """The parameter of each formula, and the family, which may depend on the formulas.

    As in mgcv, a formula without a left side takes the next parameter.
    """
    if family.outcomes:
        return formulas.assign_outcomes(specs, family)
    names, free = ["mu"], [p.name for p in family.parameters if p.name not in family.fixed]
    for spec in specs[1:]:
        if formulas.is_sum_of_numbers(spec.response):
            raise FormulaError(
                "Only the categorical and multivariate normal families can share terms between "
                f"predictors. Give each parameter of {family.name} its own formula."
            )
        name = label(spec.response) if spec.response else free[0] if free else "~"
        if name not in free:
            raise FormulaError(
                f"A later formula must model a parameter of {family.name} that is still free, "
                f"which '{name}' is not. {suggest(name, free)}"
            )
        names.append(name)
        free.remove(name)
    return names, family.for_formulas(tuple(names))


def build_predictors(
    specs: list[FormulaSpec],
    parameters: list[str],
    family: Family,
    setting: Setting,
    informative: Array,
    request: PriorRequest,
) -> tuple[LinearPredictor, ...]:
    """One for each formula, or for each category where they share a formula."""
    layout, spreads = family.outcomes, family.predictor_spreads()
    predictors, labels = [], []
    for k, (spec, parameter) in enumerate(zip(specs, parameters, strict=True)):
        tag = layout.prior_tag(parameter, k) if layout else k
        own = replace(setting, spread=spreads.get(parameter, setting.spread))
        shrinkage = request.shrinkage([":".join(map(label, p)) for p in spec.parametric], tag)
        proper = functools.partial(request.is_proper, predictor=tag)
        predictors.append(build_predictor(parameter, spec, own, informative, shrinkage, proper))
        labels += [numbered(term.label, tag) for term in predictors[-1].terms]
    if not any(predictor.size for predictor in predictors):
        raise FormulaError("The model has no terms. Add one, or at least the intercept 1.")
    if twice := [name for name in dict.fromkeys(labels) if labels.count(name) > 1]:
        raise FormulaError(f"The model has the term {listing(twice)} twice. Remove one.")
    if layout and layout.symmetric:
        return tuple(replace(predictors[0], parameter=name) for name in layout.parameters)
    return tuple(predictors)
