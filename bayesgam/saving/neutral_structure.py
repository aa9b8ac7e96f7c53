"""A fit's structure without the values of training rows that its terms and variables keep."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, listing, warn
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.expressions.variables import Variable
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, is_call
from bayesgam.linalg.matrix import dense
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.stencils import level_variables
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Factor, Numeric, as_levels
from bayesgam.tables.rounding import rare_values, rounded_outwards
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.neutral import NeutralTerms

_CHECKED_ROWS = 5000
_SILENT_ERROR = 2e-6  # of a term's size
_MOST_ERROR = 1e-2
_OWN_KNOTS = "fit it with xt=list(centres=300) or knots= of your own, or as te() or with bs='cr'."
# The functions that remember some of their argument's values, and what to write instead.
_INSTEAD = {
    **dict.fromkeys(("min", "max", "median"), "Write a round number in its place."),
    **dict.fromkeys(("ns", "bs"), "Give it round knots= and Boundary.knots=, or use s()."),
}


def neutral_structure(fitted: Fitted, terms: NeutralTerms) -> tuple[Structure, list[str]]:
    """The structure, and a message for each term that is no longer quite the same."""
    old = fitted.structure
    for variable in old.variables.values():
        _check_memory(variable, fitted.table)
    predictors = tuple(
        replace(p, terms=tuple(map(terms.of, p.terms)), aliased=tuple(map(terms.of, p.aliased)))
        for p in old.predictors
    )
    variables = {name: _with_round_extent(variable) for name, variable in old.variables.items()}
    # The origins of priors and the panels of time serve only to fit, or to integrate over rows.
    new = replace(old, predictors=predictors, variables=variables, origins={})
    if timeline := old.timeline:
        edges = np.array(rounded_outwards(timeline.first, timeline.last))
        new = replace(new, timeline=replace(timeline, edges=edges, shift=1.0, resolution=0.0))
    _warn_of_single_rows(fitted)
    pairs = zip(old.placed, new.placed, strict=True)
    return new, [note for a, b in pairs if (note := _inaccuracy(fitted, a, b.term))]


def _with_round_extent(variable: Variable) -> Variable:
    if not isinstance(extent := variable.extent, Numeric):
        return variable
    ends = np.array(rounded_outwards(*extent.values))
    return replace(variable, extent=replace(extent, values=ends))


def _check_memory(variable: Variable, table: Table) -> None:
    """Refuse an expression that is computed from a row's value, unless the formula states that."""
    for text, learned in variable.memory.items():
        if not (isinstance(call := parse(text), Call) and is_call(call, *_INSTEAD)):
            continue
        values: Any = Evaluator(table, dict(variable.memory)).numbers(call.arguments[0])
        stated = [float(word) for word in re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?", text)]
        kept = np.intersect1d(learned, rare_values(values))
        if not np.isin(np.abs(kept), stated).all():
            raise ModelError(
                f"{variable.label} cannot be saved with data=False: {text} keeps the value of a "
                f"training row. {_INSTEAD[call.function]}"
            )


def _warn_of_single_rows(fitted: Fitted) -> None:
    """Levels must stay, and one that a single row has, such as an id, is a value of that row."""
    frame = fitted.frame
    columns = {k: c for k, c in fitted.table.columns.items() if isinstance(c, Factor)}
    for placed in fitted.structure.placed:
        for name in level_variables(placed):
            if not set(fitted.structure.variables[name].inputs) <= set(columns):
                columns[name] = as_levels(frame[name])
    found = []
    for name, column in sorted(columns.items()):
        if count := np.sum(np.bincount(column.codes.ravel()) == 1):
            found.append(f"{name} ({count:,} of {len(column.levels):,})")
    if found:
        warn(
            f"The file keeps the names and effects of all levels, and some belong to a single row: "
            f"{listing(found)}. If those identify anyone, merge or rename them before the fit."
        )


def _inaccuracy(fitted: Fitted, placed: Placed, term: Term) -> str | None:
    """Compare a restated term's values and sds with the original's, at some training rows."""
    if term is placed.term:
        return None
    frame = fitted.frame.take(slice(None, None, len(fitted.table) // _CHECKED_ROWS + 1))
    belief = fitted.belief()
    centre = belief.centre[placed.places]
    if belief.root is None:
        some = belief.column_weights[placed.places, :: len(belief.hyper) // 200 + 1]
        root = (some - centre[:, None]) / np.sqrt(some.shape[1])
    else:
        root = belief.root[placed.places]
    weights = np.column_stack([centre, root])
    old, new = (dense(each.block(frame) @ weights) for each in (placed.term, term))
    old_sds, new_sds = (np.linalg.norm(each[:, 1:], axis=1) for each in (old, new))
    size = max(np.ptp(old[:, 0]), np.abs(old[:, 0]).max(), old_sds.max(), 1e-300)
    error = np.abs([new[:, 0] - old[:, 0], new_sds - old_sds]).max() / size
    if not error <= _MOST_ERROR:
        raise ModelError(
            f"{placed.label} cannot be saved with data=False: without the data's points as knots, "
            f"it would be off by {error:.0%} of its size. Instead, {_OWN_KNOTS}"
        )
    if error <= _SILENT_ERROR:
        return None
    note = (
        f"Without the data's points as knots, {placed.label} differs from the original fit's by up "
        f"to about {error:.0e} of its size."
    )
    warn(f"{note} For a closer copy, {_OWN_KNOTS}")
    return note
