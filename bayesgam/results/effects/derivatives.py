"""The derivative of a term, or of the mean response as that term's covariate varies."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from bayesgam.errors import ModelError, choose, listing, suggest
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import Located, View
from bayesgam.results.effects.response_effects import response_rows
from bayesgam.results.effects.term_effects import find_terms, warn_of_idle_others
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.grids import shown_columns, shown_variables
from bayesgam.results.evaluation.stencils import Stencil, level_variables
from bayesgam.results.evaluation.term_sums import Linear, sum_near
from bayesgam.tables.columns import Numeric


@dataclass(frozen=True)
class Derivative:
    """Which derivative is asked for: its order, its covariate and its scale."""

    order: int = 1
    along: str | None = None
    scale: str = "link"
    others: str = "typical"

    def __post_init__(self) -> None:
        if not isinstance(self.order, numbers.Real) or self.order not in (1, 2):
            raise ModelError(f"order must be 1 or 2, not {self.order!r}.")
        choose("scale", self.scale, ("link", "response"))
        choose("others", self.others, ("typical", "average", "given"))

    def label(self, of: str, covariate: str) -> str:
        return f"d {of} / d {covariate}" if self.order == 1 else f"d² {of} / d {covariate}²"


def derivative(fitted: Fitted, names: str | Sequence[str], view: View, asked: Derivative) -> Answer:
    """The derivative of some terms, by central differences that are exact to about six digits."""
    terms, label = find_terms(fitted, names, view.parameter)
    if asked.scale == "response":
        return response_derivative(fitted, terms, view, asked)
    warn_of_idle_others(asked.others)
    located = locate_along(fitted, terms, view, asked.along)
    covariate = numeric_covariate(located, label, asked.along)
    located.warn_of_extrapolation()
    stencil = Stencil(fitted, terms, (), covariate, int(asked.order), located.raw)
    stencil.warn_of_steps()

    def build(rows: slice) -> Linear:
        columns = located.columns.take(rows)
        frame = located.variables_at(columns)
        of_dense, of_sparse, known = np.zeros(()), 0, np.zeros(())
        for point in stencil.points(columns, located.variables_at):
            near = sum_near(fitted.structure, stencil.moving, frame, point.frame)
            of_dense = of_dense + point.weights[:, None] * near.matrix.dense
            of_sparse = of_sparse + sparse.diags_array(point.weights) @ near.matrix.sparse
            known = known + point.weights * near.offset
        blocks = [(of_dense, near.matrix.dense_places), (of_sparse, near.matrix.sparse_places)]
        return Linear(ModelMatrix(blocks, len(columns), fitted.structure.size), known)

    return located.linear_answer(asked.label(label, covariate), build, signed=True, along=covariate)


def response_derivative(
    fitted: Fitted, terms: Sequence[Placed], view: View, asked: Derivative
) -> Answer:
    """The slope of `effect(scale="response")`, in a column as it is in the data."""
    rows = response_rows(fitted, terms, view, asked.others)
    labels = " + ".join(placed.label for placed in terms)
    covariate = numeric_covariate(rows.located, labels, asked.along)
    stencil = rows.evaluator.stencil(covariate, int(asked.order))
    stencil.warn_of_steps()
    quantity = rows.quantity(partial(rows.evaluator.derivatives, stencil=stencil))
    label = asked.label(rows.label, covariate)
    return rows.answer(label, quantity, signed=True, along=covariate)


def locate_along(fitted: Fitted, terms: Sequence[Placed], view: View, along: str | None) -> Located:
    """The rows for a derivative: on the data's columns if `along` is one, as x in s(log(x))."""
    _check_along(along)
    written = shown_variables(terms)
    is_column = along not in written and along in shown_columns(fitted, written, raw=True)
    return Located(fitted, terms, view, raw=is_column)


def _check_along(along: object) -> None:
    if not isinstance(along, str | None):
        raise ModelError(f"along must be the name of one covariate, not {along!r}.")


def numeric_covariate(located: Located, label: str, chosen: str | None) -> str:
    """The covariate along which a curve runs: the `chosen` one, or else its only one."""
    _check_along(chosen)
    fitted, terms = located.fitted, located.terms
    factors = {name for placed in terms for name in level_variables(placed)}
    names = [
        name
        for name in shown_variables(terms)
        if name not in factors and isinstance(fitted.frame[name], Numeric)
    ]
    columns = [
        n for n in shown_columns(fitted, names, True) if isinstance(fitted.table[n], Numeric)
    ]
    if located.raw:
        names = columns
    if not names:
        raise ModelError(f"{label} has no numeric covariate to follow.")
    if chosen is None and len(names) > 1:
        raise ModelError(f"{label} has the covariates {listing(names)}. Choose one with along=.")
    if chosen is not None and chosen not in names:
        known = dict.fromkeys([*names, *columns])
        raise ModelError(f"{label} has no numeric covariate '{chosen}'. {suggest(chosen, known)}")
    return chosen or names[0]
