"""The explanation of one row, as the steps that lead from the average row to its prediction."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, ModelError, listing
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.inputs import as_source
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.explain.explanations import Piece
from bayesgam.results.predict import predictions
from bayesgam.results.unknowns.by_row import over_gaps
from bayesgam.tables.columns import row_shape
from bayesgam.tables.labels import shown_values
from bayesgam.tables.table import Source


@dataclass(frozen=True)
class Step:
    """A term or an offset, with the row's values of its columns. A gap's value is None."""

    label: str
    values: dict[str, Any]
    needs_label: bool = False  # whether it is an offset, or another step has the same columns


@dataclass(frozen=True)
class Waterfall:
    """`table` has a row for the intercept, for each of the `steps`, and for their total."""

    steps: list[Step]
    table: pd.DataFrame
    scale: str  # what the linear predictor is called
    has_offset: bool


def read_row(fitted: Fitted, row: Any) -> Source:
    """One row as the user gave it, with its gaps, and any columns is.na(x) that mark those."""
    if row is None or isinstance(row, Integral):
        raise DataError(f"row must hold the row's values, as data.iloc[[0]] does, not be {row}.")
    structure = fitted.structure
    source = Source(row, structure.inputs_of(structure.variables))
    if len(source.index) != 1:
        raise DataError(
            f"plot_explanation draws one row, and was given {len(source.index)}. Select one, as in "
            "data.iloc[[0]], or call explain()."
        )
    marks = as_source(structure, source).table(structure.gap_variables)
    return source.with_columns(marks.columns)


def response_of(fitted: Fitted, row: Source, asked: Estimand) -> Answer:
    """The row's prediction on the scale of the response. A Cox model's is its hazard ratio."""
    target = fitted.observation_model.target("response", asked.parameter)

    def ask(fitted: Fitted, rows: Any, _: Any) -> Answer:
        return predictions.predict(Evaluator.of(fitted, target, asked), rows)

    answer = over_gaps(ask, row, asked.request)(fitted)
    label, response = target.axis_label or target.label, fitted.structure.response
    if response and response.levels and label == response.variable:
        label = f"probability of {label} = {response.levels[-1]}"
    return replace(answer, label=label)


def waterfall(answer: Answer, row: Source, most: Any, interval: Interval) -> Waterfall:
    """The `most` largest pieces of a row's explanation, with all others as one step."""
    if isinstance(most, bool) or not isinstance(most, Integral) or most < 1:
        raise ModelError(f"most must be a number of terms, such as 10, not {most!r}.")
    pieces: Sequence[Piece] = answer.notes["pieces"]
    if any(piece.outcome for piece in pieces):
        outcomes = dict.fromkeys(piece.outcome for piece in pieces)
        raise ModelError(f"Choose the {answer.dimension} with parameter=: {listing(outcomes)}.")
    values = _values_in(row, [name for piece in pieces for name in piece.columns])
    if not answer.present.all():
        absent = listing(name for name, value in values.items() if value is None)
        raise DataError(f"The row has no prediction, since it lacks {absent}. Fill that in.")
    assert answer.quantity.centre is not None
    means = answer.quantity.centre(slice(0, len(pieces)))
    draws = answer.quantity.all_draws(answer.belief)

    order = 1 + np.argsort(-np.abs(means[1:]), kind="stable")
    shown, rest = np.split(order, [len(order) if len(order) <= int(most) + 1 else int(most)])
    uses = Counter(frozenset(piece.columns) for piece in pieces)
    steps = [
        Step(
            piece.label,
            {name: values[name] for name in piece.columns if name in values},
            piece.is_offset or uses[frozenset(piece.columns)] > 1,
        )
        for piece in (pieces[place] for place in shown)
    ]
    sets = [[0], *([place] for place in shown)]
    if len(rest):
        steps.append(Step(f"{len(rest)} other terms", {}))
        sets.append(list(rest))
    sets.append(list(range(len(pieces))))
    summed = np.array([draws[places].sum(axis=0) for places in sets])
    table = pd.DataFrame(describe(summed, interval), columns=COLUMNS)
    table["mean"] = [means[places].sum() for places in sets]
    return Waterfall(steps, table, answer.label, any(piece.is_offset for piece in pieces))


def _values_in(row: Source, names: Sequence[str]) -> dict[str, Any]:
    """The row's value in each of these columns that it has, unless the column is a matrix."""
    columns = row.table(name for name in names if name in row).columns
    return {
        name: None if column.missing[0] else shown_values(column)[0]
        for name, column in columns.items()
        if column.missing[0] or not row_shape(column)
    }
