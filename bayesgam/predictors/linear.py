"""A linear predictor: its terms and offsets, built once from the training data."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesgam import limits
from bayesgam.errors import FormulaError
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import label as label_of
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table
from bayesgam.terms.aliasing import drop_aliased
from bayesgam.terms.base import Term
from bayesgam.terms.builder import Setting, smooth_terms
from bayesgam.terms.given_penalties import ParametricPenalty
from bayesgam.terms.grouped import random_effect
from bayesgam.terms.parametric import Parametric, parametric_terms
from bayesgam.terms.penalty import DiagonalPenalty, LocalPenalty, Penalty

Shrinkage = tuple[str, str] | ParametricPenalty  # a prior's name and kind, or given matrices


@frozen("linear predictor")
class LinearPredictor:
    parameter: str  # the parameter of the family that it models
    terms: tuple[Term, ...]
    offsets: tuple[str, ...]
    spread: float  # the typical size of an effect, which scales the default priors
    aliased: tuple[Term, ...] = ()  # the columns that were dropped, since the others span them

    @property
    def name(self) -> str:
        """What tells it from the model's other predictors."""
        return self.parameter

    @cached_property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    def offset(self, frame: Table) -> Array:
        """All that the model matrix leaves out: the offsets, and any known parts of terms."""
        return self.written_offset(frame) + sum(term.known_part(frame) for term in self.terms)

    def written_offset(self, frame: Table) -> Array:
        """The sum of the formula's offset() terms."""
        return total_offset(self.offsets, frame)


def total_offset(offsets: tuple[str, ...], frame: Table) -> Array:
    total = np.zeros(len(frame))
    for name in offsets:
        values = as_numbers(name, frame[name], frame)
        if values.ndim > 1:
            raise FormulaError(f"The offset {name} must be a single column.")
        total += values
    return total


def build_predictor(
    parameter: str,
    spec: FormulaSpec,
    setting: Setting,
    informative: Array,
    shrinkage: Mapping[str, Shrinkage],
    has_prior: Callable[[Term, str], bool],
) -> LinearPredictor:
    """`informative` marks the rows with weight; `shrinkage` penalizes parametric terms."""
    frame = setting.frame
    products = [tuple(map(label_of, product)) for product in spec.parametric]
    terms: list[Term] = [
        _shrink(term, shrinkage[term.label], frame) if term.label in shrinkage else term
        for term in parametric_terms(products, spec.intercept, frame)
    ]
    terms += smooth_terms(spec.smooths, setting)
    terms += [random_effect(effect, frame) for effect in spec.random]

    dense_size = sum(term.size for term in terms if not term.is_sparse)
    limits.check_size("The model", dense_size, len(frame))
    terms, aliased = drop_aliased(terms, frame.take(informative), has_prior)
    offsets = tuple(map(label_of, spec.offsets))
    return LinearPredictor(parameter, tuple(terms), offsets, setting.spread, tuple(aliased))


def _shrink(term: Parametric, shrinkage: Shrinkage, frame: Table) -> Term:
    """The user's penalties, or a common prior on coefficients per sd of their columns."""
    if isinstance(shrinkage, ParametricPenalty):
        return shrinkage.apply(term, frame)
    name, kind = shrinkage
    variances = term.block(frame).var(axis=0)
    if not variances.all():
        raise FormulaError(f"{term.label} has a constant column, which cannot take a {kind} prior.")
    common = ((name,), np.ones(1), np.full(1, np.nan), np.ones(1))
    penalty: Penalty = DiagonalPenalty(*common, variances[None])
    if kind != "ridge":
        penalty = LocalPenalty(*common, variances, kind, term.coefficient_names)
    return replace(term, penalty=penalty)
