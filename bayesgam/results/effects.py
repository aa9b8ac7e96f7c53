"""The effect of a term, and its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgam.assembly.structure import Placed, known_parts
from bayesgam.bases.tent import Tent
from bayesgam.errors import ModelError, choose, listing, suggest, warn
from bayesgam.linalg.matrix import Block, ModelMatrix
from bayesgam.processes.base import Process
from bayesgam.processes.series import Series
from bayesgam.processes.walks import Walk
from bayesgam.results.answer import Answer
from bayesgam.results.fitted import Fitted
from bayesgam.results.grids import shown_variables
from bayesgam.results.linear import Linear, linear_quantity, term_blocks
from bayesgam.results.location import Located, View
from bayesgam.results.response_effects import response_effect
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.smooth import Smooth


def find_terms(
    fitted: Fitted, names: str | Sequence[str], parameter: str | None
) -> tuple[list[Placed], str]:
    """The terms that one or several labels name, and a label for their sum."""
    listed = list(names) if isinstance(names, list | tuple) and names else [names]
    found = [fitted.structure.find(name, parameter) for name in listed]  # type: ignore[arg-type]
    terms = list(dict.fromkeys(placed for matches in found for placed in matches))
    if len({placed.predictor for placed in terms}) > 1:
        raise ModelError(
            f"{listing(p.label for p in terms)} model different parameters. Ask for one at a time."
        )
    return terms, " + ".join(
        matches[0].label if len(matches) == 1 else str(n)
        for n, matches in zip(listed, found, strict=True)
    )


def effect(
    fitted: Fitted, names: str | Sequence[str], view: View, scale: str, others: str, intercept: bool
) -> Answer:
    choose("scale", scale, ("link", "response"))
    choose("others", others, ("typical", "average", "given"))
    terms, label = find_terms(fitted, names, view.parameter)
    if scale == "response":
        check_response_options(others, intercept)
        return response_effect(fitted, terms, view, others)
    if others != "typical":
        warn(
            f"others={others!r} has no effect on the link scale, where a term stands alone. Add "
            'scale="response".'
        )
    if intercept and is_multiplied(terms):
        warn(f"intercept has no effect on {label}, which a numeric by multiplies.")
    located = Located(fitted, terms, view)
    located.warn_of_extrapolation()
    build = _sum_at(fitted, terms, located.inputs.frame, view, intercept)
    return located.linear_answer(f"effect of {label}" if terms[0].is_parametric else label, build)


def check_response_options(others: str, intercept: bool) -> None:
    choose("others", others, ("typical", "average", "given"))
    if intercept:
        warn("intercept has no effect on the response scale, whose band always includes it.")


def is_multiplied(terms: Sequence[Placed]) -> bool:
    """Whether a term has a numeric `by`, so that the overall mean is no part of its band."""
    multipliers = [getattr(placed.term, "by", None) for placed in terms]
    return any(by and by.level is None for by in multipliers)


def _sum_at(
    fitted: Fitted, terms: Sequence[Placed], frame: Table, view: View, intercept: bool
) -> Callable[[slice], Linear]:
    """A function from rows of the frame to the sum of the terms there."""
    structure, centre = fitted.structure, fitted.belief(view.unconditional).centre
    rest = [p for p in structure.placed if p.predictor == terms[0].predictor and p not in terms]
    means = []
    if intercept and not is_multiplied(terms):
        means = [(_column_means(placed, fitted.frame), placed.places) for placed in rest]

    def build(rows: slice) -> Linear:
        part = frame.take(rows)
        blocks, novelties = term_blocks(terms, part, view.new_groups)
        # The other terms' mean lends its uncertainty, but not its value (Marra and Wood 2012).
        blocks += [(np.tile(mean, (len(part), 1)), places) for mean, places in means]
        level = sum(float(mean @ centre[places]) for mean, places in means)
        offset = known_parts(terms, part) - level
        return Linear(ModelMatrix(blocks, len(part), structure.size), offset, novelties)

    return build


def effect_at_points(
    fitted: Fitted, placed: Placed, points: Array, view: View, intercept: bool
) -> Answer:
    """A smooth at values of its covariates, given as rows by covariates."""
    assert isinstance(placed.term, Smooth)
    frame = Table(
        dict(zip(placed.term.covariates, map(Numeric, points.T), strict=True)),
        pd.RangeIndex(len(points)),
    )
    belief = fitted.belief(view.unconditional)
    build = _sum_at(fitted, [placed], frame, view, intercept)
    quantity = linear_quantity(len(frame), build, belief)
    return Answer(placed.label, quantity, belief, frame.index, np.ones(len(frame), dtype=bool))


def _column_means(placed: Placed, frame: Table) -> Array:
    return np.asarray(placed.term.block(frame).mean(axis=0))


def derivative(
    fitted: Fitted, names: str | Sequence[str], view: View, order: int, covariate: str | None
) -> Answer:
    """By central differences of the basis, which are exact to about six digits."""
    if order not in (1, 2):
        raise ModelError(f"order must be 1 or 2, not {order!r}.")
    order = int(order)
    terms, label = find_terms(fitted, names, view.parameter)
    located = Located(fitted, terms, view)
    covariate = numeric_covariate(located, label, covariate)
    located.warn_of_extrapolation()
    margins = [
        m
        for p in terms
        for t in getattr(p.term, "effects", [p.term])
        for m in getattr(t, "margins", ())
    ]
    bases = [margin.basis for margin in margins if covariate in margin.variables]
    if order == 2 and any(isinstance(basis, Tent) for basis in bases):
        raise ModelError(f'{label} is piecewise linear, with no second derivative. Use bs="cr".')
    for basis in bases:
        is_rough = isinstance(basis, Series) and not (isinstance(basis, Walk) and basis.order == 2)
        if is_rough or (order == 2 and isinstance(basis, Process)):
            raise ModelError(
                f"{label} is too rough in {covariate} to have this derivative. Use a spline."
            )
    width = float(np.ptp((fitted.table if located.raw else fitted.frame)[covariate].values))  # type: ignore[union-attr]
    # A basis that is interpolated from a grid needs a step that spans its cells.
    step = max(
        [width * (1e-5, 5e-4)[order - 1], *(order * getattr(basis, "step", 0) for basis in bases)]
    )
    stencil = (
        {-1: -0.5 / step, 1: 0.5 / step}
        if order == 1
        else {-1: step**-2, 0: -2 * step**-2, 1: step**-2}
    )

    def shifted(columns: Table, shift: int) -> Table:
        column = columns[covariate]
        assert isinstance(column, Numeric)
        return located.variables_at(
            columns.with_columns({covariate: replace(column, values=column.values + shift * step)})
        )

    def block(placed: Placed, columns: Table, shift: int) -> Block:
        frame = shifted(columns, shift)
        return (
            placed.term.unchecked_block(frame)
            if isinstance(placed.term, Smooth) and shift
            else placed.term.block(frame)
        )

    def build(rows: slice) -> Linear:
        columns = located.columns.take(rows)
        blocks = [
            (
                sum(
                    (block(p, columns, s) * w for s, w in stencil.items()), 0 * block(p, columns, 0)
                ),
                p.places,
            )
            for p in terms
        ]
        known = sum(known_parts(terms, shifted(columns, s)) * w for s, w in stencil.items())
        return Linear(ModelMatrix(blocks, len(columns), fitted.structure.size), known)

    name = f"d {label} / d {covariate}" if order == 1 else f"d² {label} / d {covariate}²"
    return located.linear_answer(name, build, signed=True, along=covariate)


def numeric_covariate(located: Located, label: str, chosen: str | None) -> str:
    """The covariate along which a curve runs."""
    fitted, terms = located.fitted, located.terms
    factors = {
        name for p in terms for name in getattr(getattr(p.term, "grouping", None), "variables", ())
    }
    factors |= {m.variables[0] for p in terms for m in getattr(p.term, "margins", ()) if m.levels}
    names = [
        name
        for name in shown_variables(terms)
        if name not in factors and isinstance(fitted.frame[name], Numeric)
    ]
    if located.raw:
        names = list(
            dict.fromkeys(key for name in names for key in fitted.structure.variables[name].inputs)
        )
        names = [name for name in names if isinstance(fitted.table[name], Numeric)]
    if not names:
        raise ModelError(f"{label} has no numeric covariate to follow.")
    if chosen is None and len(names) > 1:
        raise ModelError(f"{label} has the covariates {listing(names)}. Choose one with along=.")
    if chosen is not None and chosen not in names:
        raise ModelError(f"{label} has no numeric covariate '{chosen}'. {suggest(chosen, names)}")
    return chosen or names[0]
