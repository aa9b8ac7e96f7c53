"""The difference between two smooths, or between the smooths of two levels of a factor."""

from typing import Any

import numpy as np

from bayesgam.assembly.structure import Placed
from bayesgam.errors import ModelError, listing, suggest, warn
from bayesgam.results.answer import Answer
from bayesgam.results.effects import Located, View, find_terms
from bayesgam.results.fitted import Fitted
from bayesgam.results.grids import shown_variables, typical
from bayesgam.results.linear import Linear
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, as_factor, level_name
from bayesgam.tables.table import Table
from bayesgam.terms.base import dense
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.matrix import ModelMatrix
from bayesgam.terms.smooth import Smooth


def _curves(placed: Placed) -> tuple[str, tuple[str, ...]] | None:
    """For a smooth that differs by level: the factor, and the other covariates."""
    term, factor = placed.term, None
    if isinstance(term, Smooth):
        factors = [margin.variables[0] for margin in term.margins if margin.levels]
        factor = (
            term.by.variable if term.by and term.by.level is not None else next(iter(factors), None)
        )
    elif isinstance(term, Grouped) and isinstance(term.effects[0], Smooth):
        factor = term.grouping.variables[0]
    rest = tuple(name for name in shown_variables([placed]) if name != factor)
    return (factor, rest) if factor and rest else None


def difference(fitted: Fitted, a: Any, b: Any, view: View, means: bool, term: str | None) -> Answer:
    """`a` and `b` are two terms' labels, or two levels."""
    structure, levels = fitted.structure, [level_name(a), level_name(b)]
    k = structure.predictor_of(view.parameter or "mu")
    pool = [p for p in structure.placed if p.predictor == k]
    candidates = pool if term is None else find_terms(fitted, term, view.parameter)[0]
    families = {c for p in candidates if (c := _curves(p))}
    found = [c for c in families if set(levels) <= set(as_factor(fitted.frame[c[0]]).levels)]
    if not found and families and not all("(" in level for level in levels):
        known = [
            level for factor, _ in families for level in as_factor(fitted.frame[factor]).levels
        ]
        odd = next((level for level in levels if level not in known), levels[1])
        raise ModelError(f"No smooth has the level '{odd}'. {suggest(odd, dict.fromkeys(known))}")
    if len(found) > 1:
        raise ModelError(
            f"Several smooths have the levels {listing(levels)}. Choose one with term=."
        )
    if not found:
        sides = [find_terms(fitted, name, view.parameter) for name in (a, b)]
        bys = [
            getattr(terms[0].term, "by", None) if len(terms) == 1 else None for terms, _ in sides
        ]
        keys = {_curves(terms[0]) for terms, _ in sides}
        if None in keys or len(keys) > 1 or not all(by and by.level is not None for by in bys):
            return _between_terms(fitted, sides, view, means)
        found, levels = [key for key in keys if key], [by.level for by in bys if by]
        pool = [p for p in structure.placed if p.predictor == sides[0][0][0].predictor]
    return _between_levels(fitted, pool, *found[0], levels, view, means)


def _between_terms(
    fitted: Fitted, sides: list[tuple[list[Placed], str]], view: View, means: bool
) -> Answer:
    if means:
        raise ModelError("means=True is for the smooths of two levels of one factor.")
    (first, a), (second, b) = sides
    located = Located(
        fitted,
        first + second,
        view,
        names=list(dict.fromkeys(shown_variables(first) + shown_variables(second))),
    )

    def build(rows: slice) -> Linear:
        frame = located.inputs.frame.take(rows)
        blocks = [
            (p.term.block(frame) * ((p in first) - (p in second)), p.places)
            for p in dict.fromkeys(first + second)
        ]
        return Linear(ModelMatrix(blocks, len(frame), fitted.structure.size))

    return located.linear_answer(f"{a} − {b}", build, signed=True)


def _between_levels(
    fitted: Fitted,
    pool: list[Placed],
    factor: str,
    covariates: tuple[str, ...],
    levels: list[str],
    view: View,
    means: bool,
) -> Answer:
    curves = [placed for placed in pool if _curves(placed) == (factor, covariates)]
    located = Located(fitted, curves, view, names=covariates)
    terms = [
        p for p in pool if p in curves or (means and factor in p.term.variables and not _curves(p))
    ]
    # A by smooth is centred, and leaves its level's mean to other terms; fs and sz hold their own.
    uncentred = [p for p in curves if not getattr(p.term, "by", None)]
    if means and terms == curves and not uncentred:
        warn(
            f"The model has no term for the means of {factor}, so they are equal. Add + {factor} "
            "to the formula."
        )

    def contrast(placed: Placed, frame: Table) -> Array:
        whole = typical(fitted.frame, len(frame), frame.columns)
        sides = [
            whole.with_columns({factor: Factor(np.zeros(len(frame), int), (level,))})
            for level in levels
        ]
        return dense(placed.term.block(sides[0]) - placed.term.block(sides[1]))

    sample = fitted.frame.take(slice(None, None, max(1, len(fitted.frame) // 5000)))
    centres = {placed: contrast(placed, sample).mean(axis=0) for placed in uncentred if not means}

    def build(rows: slice) -> Linear:
        frame = located.inputs.frame.take(rows)
        blocks = [
            (contrast(placed, frame) - centres.get(placed, 0), placed.places) for placed in terms
        ]
        return Linear(ModelMatrix(blocks, len(frame), fitted.structure.size))

    label = f"{factor}: {levels[0]} − {levels[1]} ({'with' if means else 'without'} group means)"
    return located.linear_answer(label, build, signed=True)
