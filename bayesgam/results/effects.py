"""The effect of a term, and its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.structure import Placed
from bayesgam.bases.tent import Tent
from bayesgam.errors import ModelError, choose, listing, suggest
from bayesgam.families.ordinal import Ordinal
from bayesgam.results.answer import Answer
from bayesgam.results.bands import Quantity
from bayesgam.results.fitted import Fitted
from bayesgam.results.grids import shown_variables, term_grid, typical
from bayesgam.results.inputs import Inputs, as_source, available, read_inputs
from bayesgam.results.linear import Linear, linear_quantity, sum_of, term_blocks
from bayesgam.results.predictions import parameter_link
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.base import Block
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.matrix import ModelMatrix
from bayesgam.terms.smooth import Smooth
from bayesgam.terms.variables import evaluate_all

_AVERAGED_ROWS = 500


@dataclass(frozen=True)
class View:
    """Where terms are looked at: at the rows of `data`, or else on a grid."""

    data: Any = None
    points: int | None = None
    too_far: float | None = None
    parameter: str | None = None
    unconditional: bool = False
    new_groups: str = "error"


class Located:
    """Terms, and the rows at which they are asked for.

    With `raw`, or for a parametric term such as poly(x, 2), `columns` holds the data's own columns.
    """

    def __init__(
        self,
        fitted: Fitted,
        terms: Sequence[Placed],
        view: View,
        raw: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        self.fitted, self.terms, self.view = fitted, terms, view
        self.belief, structure = fitted.belief(view.unconditional), fitted.structure
        self.names = shown_variables(terms) if names is None else list(names)
        self.grid: pd.DataFrame | None = None
        if view.data is None:
            grid = term_grid(fitted, terms, view.points, view.too_far, raw, self.names)
            self.inputs = Inputs(grid.frame(fitted, self.names), grid.shown.index, grid.keep)
            self.grid, self.columns, self.raw = (
                grid.shown.to_frame(),
                grid.shown.take(grid.keep),
                grid.raw,
            )
            return
        source = as_source(structure, view.data)
        optional = [
            v
            for p in terms
            for v in p.term.variables
            if names is None and available(structure, source, v)
        ]
        self.names = list(dict.fromkeys(self.names + optional))
        self.inputs = read_inputs(
            structure,
            source,
            self.names,
            [p for p in terms if names is None or not isinstance(p.term, Grouped)],
        )
        self.raw = raw or all(placed.is_parametric for placed in terms)
        wanted = [key for name in self.names for key in structure.variables[name].inputs]
        self.columns = (
            source.table(wanted).take(self.inputs.present) if self.raw else self.inputs.frame
        )

    def answer(self, label: str, quantity: Quantity, **notes: Any) -> Answer:
        return Answer(
            label,
            quantity,
            self.belief,
            self.inputs.index,
            self.inputs.present,
            self.grid,
            notes=notes,
        )

    def linear_answer(self, label: str, build: Callable[[slice], Linear], **notes: Any) -> Answer:
        return self.answer(
            label, linear_quantity(len(self.inputs.frame), build, self.belief), **notes
        )

    def variables_at(self, columns: Table) -> Table:
        if not self.raw:
            return columns
        variables = self.fitted.structure.variables
        return evaluate_all((variables[name] for name in self.names), columns)


def find_terms(
    fitted: Fitted, names: str | Sequence[str], parameter: str | None
) -> tuple[list[Placed], str]:
    """The terms that one or several labels name, and a label for their sum."""
    listed = list(names) if isinstance(names, list | tuple) and names else [names]
    found = [fitted.structure.find(name, parameter) for name in listed]  # type: ignore[arg-type]
    terms = list(dict.fromkeys(placed for own in found for placed in own))
    if len({placed.predictor for placed in terms}) > 1:
        raise ModelError(
            f"{listing(p.label for p in terms)} model different parameters. Ask for one at a time."
        )
    return terms, " + ".join(
        own[0].label if len(own) == 1 else str(n) for n, own in zip(listed, found, strict=True)
    )


def effect(
    fitted: Fitted, names: str | Sequence[str], view: View, scale: str, others: str, intercept: bool
) -> Answer:
    choose("scale", scale, ("link", "response"))
    choose("others", others, ("typical", "average"))
    terms, label = find_terms(fitted, names, view.parameter)
    if scale == "response":
        return _response_effect(Located(fitted, terms, view, raw=True), others)
    located, structure = Located(fitted, terms, view), fitted.structure
    rest = [p for p in structure.placed if p.predictor == terms[0].predictor and p not in terms]
    multiplied = any(getattr(p.term, "by", None) and p.term.by.level is None for p in terms)  # type: ignore[attr-defined]
    means = [
        (_column_means(p, fitted.frame), p.places) for p in rest if intercept and not multiplied
    ]

    def build(rows: slice) -> Linear:
        frame = located.inputs.frame.take(rows)
        blocks, novelties = term_blocks(terms, frame, view.new_groups)
        # The other terms' mean lends its uncertainty, but not its value (Marra and Wood 2012).
        blocks += [(np.tile(mean, (len(frame), 1)), places) for mean, places in means]
        offset = -sum(float(mean @ located.belief.centre[places]) for mean, places in means)
        return Linear(ModelMatrix(blocks, len(frame), structure.size), offset, novelties)

    return located.linear_answer(f"effect of {label}" if terms[0].is_parametric else label, build)


def effect_at_points(fitted: Fitted, placed: Placed, points: Array, unconditional: bool) -> Answer:
    """A smooth at values of its covariates, given as rows by covariates."""
    assert isinstance(placed.term, Smooth)
    frame = Table(
        dict(zip(placed.term.covariates, map(Numeric, points.T), strict=True)),
        pd.RangeIndex(len(points)),
    )
    belief = fitted.belief(unconditional)
    quantity = linear_quantity(
        len(frame), lambda rows: sum_of(fitted.structure, [placed], frame.take(rows)), belief
    )
    return Answer(placed.label, quantity, belief, frame.index, np.ones(len(frame), dtype=bool))


def _column_means(placed: Placed, frame: Table) -> Array:
    return np.asarray(placed.term.block(frame).mean(axis=0))


def _response_effect(located: Located, others: str) -> Answer:
    """Every term follows the covariates. Others are typical (no group effect) or observed."""
    fitted, belief, structure = located.fitted, located.belief, located.fitted.structure
    k, columns = located.terms[0].predictor, dict(located.columns.columns)
    predictor, size = structure.predictors[k], len(located.columns)
    if k == 0 and isinstance(structure.family, Ordinal):
        raise ModelError("An ordinal response has a probability per category. Use predict().")
    for placed in located.terms:
        by = getattr(placed.term, "by", None)
        if (
            by
            and by.level is not None
            and not set(structure.variables[by.variable].inputs) <= set(columns)
        ):
            member = fitted.table.take(np.full(size, np.argmax(by.values(fitted.frame))))
            columns |= {name: member[name] for name in structure.variables[by.variable].inputs}
    terms = [p for p in structure.placed if p.predictor == k]
    if others == "typical":
        terms = [p for p in terms if p in located.terms or not isinstance(p.term, Grouped)]
    needed = {*predictor.offsets, *(name for placed in terms for name in placed.term.variables)}
    link = parameter_link(fitted, predictor.parameter)

    def linear(table: Table) -> Linear:
        frame = evaluate_all((structure.variables[name] for name in needed), table)
        return sum_of(structure, terms, frame, predictor.offset(frame), located.view.new_groups)

    label = structure.response.variable if structure.response and k == 0 else predictor.parameter
    if others == "typical":
        table = typical(fitted.table, size, columns)
        return located.answer(
            label, linear_quantity(size, lambda rows: linear(table.take(rows)), belief, link)
        )
    chosen = np.flatnonzero(fitted.used)
    population = fitted.table.take(np.random.default_rng(0).permutation(chosen)[:_AVERAGED_ROWS])

    def average(rows: slice, values: Callable[[Linear], Array]) -> Array:
        tables = (
            population.with_columns(
                {name: c.take(np.full(len(population), row)) for name, c in columns.items()}
            )
            for row in range(size)[rows]
        )
        return np.array([link.inverse(values(linear(table))).mean(axis=0) for table in tables])

    centre = (
        None
        if belief.root is None
        else lambda rows: average(rows, lambda sums: sums.centre(belief))
    )
    return located.answer(
        label, Quantity(size, lambda rows: average(rows, lambda sums: sums.draws(belief)), centre)
    )


def derivative(
    fitted: Fitted, names: str | Sequence[str], view: View, order: int, covariate: str | None
) -> Answer:
    """By central differences of the basis, which are exact to about six digits."""
    if order not in (1, 2):
        raise ModelError(f"order must be 1 or 2, not {order!r}.")
    terms, label = find_terms(fitted, names, view.parameter)
    located = Located(fitted, terms, view)
    covariate = numeric_covariate(located, label, covariate)
    margins = [
        m
        for p in terms
        for t in getattr(p.term, "effects", [p.term])
        for m in getattr(t, "margins", ())
    ]
    bases = [margin.basis for margin in margins if covariate in margin.variables]
    if order == 2 and any(isinstance(basis, Tent) for basis in bases):
        raise ModelError(f'{label} is piecewise linear, with no second derivative. Use bs="cr".')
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

    def block(placed: Placed, columns: Table, shift: int) -> Block:
        column = columns[covariate]
        assert isinstance(column, Numeric)
        frame = located.variables_at(
            columns.with_columns({covariate: replace(column, values=column.values + shift * step)})
        )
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
        return Linear(ModelMatrix(blocks, len(columns), fitted.structure.size))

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
