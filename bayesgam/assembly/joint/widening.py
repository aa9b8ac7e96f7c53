"""Give a response the terms of its shared predictors, and all groups of its correlated effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.errors import FormulaError
from bayesgam.expressions.variables import Variable, evaluate_all
from bayesgam.formula.specs import SharedSpec
from bayesgam.predictors.placed import Placed
from bayesgam.structure.joint.priors import carry_hyperpriors, carry_priors, flat_priors
from bayesgam.structure.structure import Structure
from bayesgam.terms.base import Role, Term
from bayesgam.terms.grouping import Grouping


@dataclass(frozen=True)
class Use:
    """One shared() in one formula, with the terms that it has added there."""

    spec: SharedSpec
    predictor: str
    terms: list[Placed]


def widened(
    built: Assembly, groupings: Mapping[Term, Grouping], shared: Mapping[str, Assembly]
) -> tuple[Assembly, list[Placed], list[Use]]:
    """The wider assembly, where its former terms now are, and its uses of shared predictors.

    `groupings` has the groups that some of its terms are to have.
    """
    old, data = built.structure, built.data
    assert data is not None
    variables, predictors, counts = dict(old.variables), [], []
    for name, predictor in old.named.items():
        terms = [t.for_groups(groupings[t]) if t in groupings else t for t in predictor.terms]
        for spec in built.specs[name].shared if name in built.specs else ():
            lent = shared[spec.name].structure
            variables |= _shared_variables(spec.name, lent, old)
            terms += [_as_borrowed(placed.term, spec.name, terms) for placed in lent.placed]
            counts.append((spec, name, len(terms), len(lent.placed)))
        predictors.append(replace(predictor, terms=tuple(terms)))
    structure = replace(old, variables=variables, predictors=tuple(predictors))
    former = [
        placed
        for name, predictor in old.named.items()
        for placed in structure.terms_of(name)[: len(predictor.terms)]
    ]
    uses = [
        Use(spec, name, structure.terms_of(name)[stop - count : stop])
        for spec, name, stop, count in counts
    ]
    _refuse_twice(uses)

    borrowed = [placed for use in uses for placed in use.terms]
    changed = [v for name, v in variables.items() if old.variables.get(name) is not v]
    frame = built.frame.with_columns(evaluate_all(changed, built.table).columns)
    if borrowed:
        has_weight = data.mass > 0
        rows = built.table.where(has_weight), data.take(has_weight)
        model = structure.observation_model.with_shared(structure, borrowed, *rows)
        structure = structure.observed_by(model)

    priors = flat_priors(structure)
    carry_priors(built.priors, priors, zip(old.placed, former, strict=True))
    scalars = [(old.first_scalar + k, structure.first_scalar + k) for k in range(len(old.scalars))]
    carry_hyperpriors(built.priors, priors, scalars)
    for placed in borrowed:  # whose prior is the joint model's, so that they do not count as flat
        priors.precision[placed.places[: placed.term.free]] = 1
    wider = replace(built, structure=structure, priors=priors, frame=frame, recipe=None)
    return wider, former, uses


def _shared_variables(name: str, lent: Structure, own: Structure) -> dict[str, Variable]:
    """Those of a shared predictor's variables that the response does not need in its own form."""
    read = {variable for placed in own.placed for variable in placed.term.variables}
    read |= {own.response.variable} if own.response else set()
    for label in read & set(lent.variables):
        if repr(lent.variables[label].memory) != repr(own.variables[label].memory):
            raise FormulaError(
                f"{label} stands both in the shared predictor {name} and beside it, and its values "
                "depend on the rows. Make it a column of the data."
            )
    return {label: variable for label, variable in lent.variables.items() if label not in read}


def _as_borrowed(term: Term, name: str, beside: list[Term]) -> Term:
    """Its coefficients are the column weights, so it has no shape. A label in use gets a mark."""
    if term.warp:
        term = replace(term, warp=None)  # type: ignore[call-arg]
    if term.label in [other.label for other in beside]:
        term = term.prefixed(f"[{name}] ")
    if (penalty := term.penalty) is None:
        return term
    taken = {key for other in beside if other.penalty for key in other.penalty.names}
    if taken & set(penalty.names):
        penalty = replace(penalty, names=tuple(f"[{name}] {key}" for key in penalty.names))
        if correlated := penalty.correlated:
            penalty = replace(correlated, pairs=tuple(f"[{name}] {p}" for p in correlated.pairs))
    return replace(term, penalty=replace(penalty, fixed=penalty.fixed * np.nan))


def _refuse_twice(uses: list[Use]) -> None:
    for number, use in enumerate(uses):
        earlier = [other for other in uses[:number] if other.spec.name == use.spec.name]
        if any(other.predictor == use.predictor for other in earlier):
            raise FormulaError(f"A formula has shared({use.spec.name}) twice. Remove one.")
        if earlier and any(placed.term.role is Role.LATENT for placed in use.terms):
            raise FormulaError(
                f"The shared predictor {use.spec.name} has a latent series or field, so only one "
                "formula of each response can read it."
            )
