"""The terms of a model's formulas as wholes, and the model that has only some of them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgam.assembly.build import Assembly, model_nodes, read_formulas
from bayesgam.errors import ModelError, suggest
from bayesgam.formula.algebra import Product
from bayesgam.formula.specs import read_formula, spell_product, split_formula, with_products
from bayesgam.formula.syntax import is_call, label
from bayesgam.linalg.matrix import dense
from bayesgam.predictors.labels import numbered, spellings, squeeze
from bayesgam.predictors.placed import Placed
from bayesgam.structure.priors.matching import Priors
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.terms.aliasing import dependent_columns
from bayesgam.terms.base import Role, Term
from bayesgam.terms.parametric import parametric_terms


@dataclass(frozen=True, eq=False)
class WholeTerm:
    """One term of a formula, with its copies for the levels of a `by` and for categories."""

    label: str
    formula: int
    product: Product
    placed: tuple[Placed, ...]  # none, if it was aliased and so is not in the model

    @property
    def term(self) -> Term:
        return self.placed[0].term


def is_random(placed: Placed) -> bool:
    """Whether a term is a random effect, or a latent series or field."""
    return bool(placed.group_variables) or placed.term.role is Role.LATENT


def whole_terms(structure: Structure) -> list[WholeTerm]:
    """The terms that may be left out, in R's order.

    Intercepts, offsets, random effects, series, fields and a Cox model's baseline always stay.
    """
    return [whole for whole in _written_terms(structure) if whole.placed]


def _written_terms(structure: Structure) -> list[WholeTerm]:
    """The `whole_terms`, with any that the formulas name but aliasing has removed."""
    formulas = structure.linear_formulas
    is_shared = len(formulas) < len(structure.predictors)  # one formula for all
    found = []
    for k, text in enumerate(formulas):
        predictor = structure.predictors[k].name
        candidates = structure.placed if is_shared else structure.terms_of(predictor)
        twins: Counter[tuple[str, str | None]] = Counter()
        for product in split_formula(text)[1].products:
            spec = read_formula(spell_product(product))
            if spec.smooths:
                (smooth,) = spec.smooths
                stem, by = smooth.label, label(smooth.by) if smooth.by else None
                twins[stem, by] += 1
                stem += f"_{twins[stem, by]}" * (twins[stem, by] > 1)
                name = f"{stem}:{by}" if by else stem
                placed = [
                    p for p in candidates if not p.is_parametric and _stem(p.term) == (stem, by)
                ]
            elif spec.parametric and not any(is_call(node, "strata") for node in product):
                name = ":".join(map(label, product))
                placed = [p for p in candidates if p.is_parametric and p.term.label == name]
            else:
                continue
            if not any(is_random(p) or p in structure.baseline for p in placed):
                found.append(
                    WholeTerm(
                        numbered(name, structure.prior_tag(predictor)), k, product, tuple(placed)
                    )
                )
    return found


def _stem(term: Term) -> tuple[str, str | None]:
    """A term's label without the level of its `by`, and the variable of that `by`."""
    by = term.by
    return (term.label.removesuffix(by.suffix), by.variable) if by else (term.label, None)


def named_terms(terms: Sequence[WholeTerm], names: Sequence[str]) -> list[WholeTerm]:
    """The terms that a user's names stand for."""
    found = []
    for name in names:
        wanted = spellings(name) if isinstance(name, str) else set()
        if not (matching := [whole for whole in terms if squeeze(whole.label) in wanted]):
            known = [whole.label for whole in terms]
            raise ModelError(f"{name!r} is no term that could be left out. {suggest(name, known)}")
        found += matching
    return found


def margins(whole: WholeTerm, terms: Sequence[WholeTerm]) -> set[WholeTerm]:
    """The terms without which `whole` may not stand, such as x and f for x:f or s(x, by=f).

    A smooth also needs the earlier ones that share a covariate, since it has left their part out.
    """
    found = set()
    for other in terms:
        if other is whole or other.formula != whole.formula:
            continue
        inner, outer = set(other.term.variables), set(whole.term.variables)
        is_earlier = (len(inner), terms.index(other)) < (len(outer), terms.index(whole))
        are_smooths = not (other.placed[0].is_parametric or whole.placed[0].is_parametric)
        by = _stem(whole.term)[1]
        overlap = are_smooths and _stem(other.term)[1] == by and bool(inner & outer - {by})
        if is_earlier and (inner <= outer or (overlap and not whole.term.label.startswith("ti("))):
            found.add(other)
    return found


def removable(kept: Collection[WholeTerm], terms: Sequence[WholeTerm]) -> list[WholeTerm]:
    """The kept terms that no other kept term needs."""
    needed = {margin for whole in kept for margin in margins(whole, terms)}
    return [whole for whole in terms if whole in kept and whole not in needed]


def addable(kept: Collection[WholeTerm], terms: Sequence[WholeTerm]) -> list[WholeTerm]:
    """The terms that are not kept, but whose `margins` all are."""
    return [whole for whole in terms if whole not in kept and margins(whole, terms) <= set(kept)]


def submodel(assembly: Assembly, kept: Collection[WholeTerm]) -> Assembly:
    """The model with only the `kept` terms, whose rows, columns and priors stay as they are."""
    structure = assembly.structure
    written = {(whole.formula, whole.product) for whole in kept}
    gone = [w for w in _written_terms(structure) if (w.formula, w.product) not in written]
    formulas = []
    for k, text in enumerate(structure.linear_formulas):
        lost = [whole.product for whole in gone if whole.formula == k]
        products = [product for product in split_formula(text)[1].products if product not in lost]
        formulas.append(with_products(text, products) if lost else text)
    formulas = structure.observation_model.with_linear_formulas(structure.formulas, formulas)
    staying = [p for p in structure.placed if not any(p in whole.placed for whole in gone)]
    labels = {placed.term.label for whole in gone for placed in whole.placed}
    predictors = tuple(
        replace(
            predictor,
            terms=tuple(p.term for p in staying if p.predictor == name),
            aliased=tuple(term for term in predictor.aliased if term.label not in labels),
        )
        for name, predictor in structure.named.items()
    )
    smaller = replace(structure, formulas=tuple(formulas), predictors=predictors)
    smaller = _without_idle_variables(smaller, gone)
    return replace(
        assembly,
        structure=smaller,
        priors=_priors(assembly, smaller, staying),
        table=_columns(assembly.table, smaller.inputs_of(smaller.variables)),
        frame=_columns(assembly.frame, list(smaller.variables)),
    )


def _columns(table: Table, names: list[str]) -> Table:
    return Table({name: table[name] for name in names}, table.index)


def _without_idle_variables(structure: Structure, gone: Sequence[WholeTerm]) -> Structure:
    """The structure less the variables that only the terms that are `gone` read."""
    assert structure.response is not None
    specs = read_formulas(structure.linear_formulas)[1]
    needed = set(map(label, model_nodes(specs[0].response, specs, None, structure.family)))
    needed |= {name for placed in structure.placed for name in placed.term.variables}
    needed |= {structure.response.weights or "", *structure.observation_model.row_variables}
    idle = {name for whole in gone for p in whole.placed for name in p.term.variables} - needed
    variables = {name: value for name, value in structure.variables.items() if name not in idle}
    model = structure.observation_model.for_submodel(structure.size, idle)
    return replace(structure.observed_by(model), variables=variables)


def _priors(assembly: Assembly, smaller: Structure, staying: Sequence[Placed]) -> Priors:
    """The assembly's priors of the terms that stay, at their places in the smaller structure."""
    structure, priors = assembly.structure, assembly.priors
    places = np.concatenate([np.arange(0), *(placed.places for placed in staying)])
    hyper = np.arange(len(smaller.hyper_names)) + structure.first_scalar - smaller.first_scalar
    for old, new in zip(staying, smaller.placed, strict=True):
        hyper[new.hyper] = old.hyper
    others = []
    for prior in priors.others:
        kept = np.flatnonzero(np.isin(places, prior.places))
        if 0 < len(kept) < len(prior.places) and prior.distribution.ndim:
            raise ModelError(
                f"The prior for '{prior.key}' is a vector over several terms, so one of them "
                "cannot be left out. Give each term a prior of its own."
            )
        others += [replace(prior, places=kept)] * bool(len(kept))
    return Priors(
        hyper=[priors.hyper[place] for place in hyper],
        mean=priors.mean[places],
        precision=priors.precision[places],
        custom={
            new: priors.custom[old]
            for new, old in enumerate(hyper.tolist())
            if old in priors.custom
        },
        others=others,
    )


def is_as_written(assembly: Assembly) -> bool:
    """Whether a submodel has all the columns that its formula would give it if built anew.

    It has not if a term that is gone stood in for the intercept, or for some aliased columns.
    """
    structure, frame = assembly.structure, assembly.frame
    for name, text in zip(structure.named, structure.linear_formulas, strict=False):
        terms = [p.term for p in structure.terms_of(name) if not p.warp]
        present = [t for t in terms if t.role is Role.PARAMETRIC and t.variables]
        has_intercept = read_formula(text).intercept or structure.observation_model.absorbs_constant
        anew = parametric_terms([term.variables for term in present], has_intercept, frame)
        anew = [term for term in anew if term.variables]
        if [term.size for term in anew] == [term.size for term in present]:
            continue
        others = [dense(t.block(frame)[:, : t.free]) for t in terms if t not in present]
        columns = [
            np.hstack([*others, *(t.block(frame) for t in each)]) for each in (present, anew)
        ]
        ranks = [each.shape[1] - len(dependent_columns(each)) for each in columns]
        if ranks[0] < ranks[1]:
            return False
    return True
