"""Smooths of something unknown, which are evaluated anew wherever the parameters put them."""

import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.autodiff.jets import Jet
from bayesgam.autodiff.ops import Value
from bayesgam.errors import FormulaError
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term
from bayesgam.terms.multipliers import multiplier_at
from bayesgam.terms.tabulated import Pieces, tabulate

_PIECES: weakref.WeakKeyDictionary[Term, Pieces] = weakref.WeakKeyDictionary()


def pieces_of(predictors: Predictors, term: Term) -> Pieces:
    """A smooth's columns as cubic pieces. It refuses a term that cannot be written so."""
    if term in _PIECES:
        return _PIECES[term]
    pieces = None
    if term.role is Role.SMOOTH and not (term.factors or term.is_sparse):
        (name,), cycle = term.covariates, term.margins[0].basis.cycle
        extent = predictors.variables[name].extent
        assert isinstance(extent, Numeric)

        def columns(x: Array) -> Array:
            return np.asarray(term.block(Table({name: Numeric(x)}, pd.RangeIndex(len(x)))))

        low, high = cycle or extent.values
        pieces = tabulate(columns, low, high, cycle is not None)
    if pieces is None:
        raise FormulaError(
            f"{term.label}: a smooth of something unknown must be a spline that goes on beyond the "
            'data. Use bs="tp", "cr", "ps" or a cyclic one.'
        )
    return _PIECES.setdefault(term, pieces)


def weights_at(weights: Value, places: Array) -> Value:
    return weights.map(lambda term: term[places]) if isinstance(weights, Jet) else weights[places]


@dataclass(frozen=True)
class MovingSmooth:
    """The terms of one s() at some rows: for each its pieces, its places and its multiplier."""

    parts: tuple[tuple[Pieces, Array, Array], ...]

    @classmethod
    def of(cls, predictors: Predictors, terms: Iterable[Placed], frame: Table) -> "MovingSmooth":
        """Any intercept among the `terms` is left out."""
        smooths = [placed for placed in terms if not placed.is_parametric]
        parts = [
            (pieces_of(predictors, p.term), p.places, multiplier_at(p.term.by, frame))
            for p in smooths
        ]
        return cls(tuple(parts))

    @property
    def places(self) -> Array:
        return np.concatenate([np.arange(0), *(places for _, places, _ in self.parts)])

    def take(self, rows: Array) -> "MovingSmooth":
        return MovingSmooth(tuple((pieces, places, by[rows]) for pieces, places, by in self.parts))

    def value(self, ops: Any, x: Value, weights: Value, by_draws: bool = False) -> Value:
        """With `by_draws`, x is rows by draws, and the column weights are columns by draws."""
        total: Value = 0.0
        for pieces, places, by in self.parts:
            of_term = weights_at(weights, places)
            total = total + pieces.times(ops, x, of_term) * (by[:, None] if by_draws else by)
        return total

    def columns(self, x: Array) -> tuple[Array, Array]:
        """The columns at x, and their derivatives in it."""
        jets: list[Jet] = [pieces.columns(x) * by[:, None] for pieces, _, by in self.parts]
        return np.hstack([j.value for j in jets]), np.hstack([j.derivative(0) for j in jets])
