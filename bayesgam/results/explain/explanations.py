"""Each term's part in the prediction of each row, measured from the average training row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.linear import total_offset
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import from_rows
from bayesgam.results.evaluation.evaluator import Evaluator, RowValues
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.evaluation.term_sums import Linear
from bayesgam.results.explain.parts import parts_of, sum_evaluator, training_centring
from bayesgam.results.predict.predictions import Prediction
from bayesgam.results.unknowns.gaps import Gaps, gaps_in
from bayesgam.results.unknowns.summed_rows import numbered, with_drawn_values
from bayesgam.state import Array
from bayesgam.tables.chunks import slices, spans
from bayesgam.tables.table import Table
from bayesgam.terms.coding import INTERCEPT

_BLOCK = 2_000_000  # values of draws in memory at once


@dataclass(frozen=True)
class Piece:
    """A column of an explanation: the intercept, a term or an offset."""

    label: str
    columns: tuple[str, ...]  # those of the data that it reads
    outcome: str  # the category or response, or nothing if only one is explained

    @property
    def is_offset(self) -> bool:
        return self.label.startswith("offset(")


class _Sums:
    """The pieces of each sum of predictors that an evaluator's target has."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.belief = evaluator, evaluator.belief
        self.centring = training_centring(evaluator.fitted)
        parts, target = parts_of(evaluator, self.centring.slopes), evaluator.target
        self.sums = [
            (
                [part for part in parts if part.placed.predictor in names],
                evaluator.offsets_of(*names),
            )
            for names in target.sums or [target.predictors]
        ]

    def pieces(self) -> list[Piece]:
        """The intercept, the terms and the offsets of each sum, in the order of the values."""
        structure, pieces = self.evaluator.fitted.structure, []
        outcomes = [str(label) for label in self.evaluator.target.value_labels]
        for outcome, (parts, offsets) in zip(outcomes or [""], self.sums, strict=True):
            terms = [part.placed for part in parts if not part.placed.is_intercept]
            named = [(INTERCEPT, ()), *((placed.label, placed.term.variables) for placed in terms)]
            named += [(f"offset({name})", (name,)) for name in offsets]
            for label, variables in named:
                pieces.append(Piece(label, tuple(structure.inputs_of(variables)), outcome))
        return pieces

    def means(self, frame: Table) -> Array:
        """Rows by pieces: a mode's values at its estimate, or a posterior's means."""
        belief = self.belief
        return self._values(frame, belief.centre[:, None], partial(_mean_of, belief))[:, 0]

    def at_frame(self, frame: Table, centre: bool) -> Array:
        """Rows by draws by pieces. At the `centre` of the belief, there is one draw."""
        belief = self.belief
        weights = belief.centre[:, None] if centre else belief.column_weights
        return self._values(frame, weights, lambda linear: linear.values(belief, centre))

    def at_table(self, table: Table) -> RowValues:
        """`at_frame`, for the rows of a table of the data's columns."""
        frame = self.evaluator.frame(table)
        return lambda rows, centre: self.at_frame(frame.take(rows), centre)

    def _values(self, frame: Table, weights: Array, of_linear: Callable[[Linear], Array]) -> Array:
        found: list[Array] = []
        for parts, offsets in self.sums:
            averages = [part.average(self.centring, weights) for part in parts]
            found.append(sum(averages, np.full(1, self.evaluator.target.level)))
            found += [
                of_linear(part.linear(self.evaluator, frame)) - average
                for part, average in zip(parts, averages, strict=True)
                if not part.placed.is_intercept
            ]
            found += [total_offset((name,), frame)[:, None] for name in offsets]
        shape = len(frame), weights.shape[1]
        return np.stack([np.broadcast_to(values, shape) for values in found], axis=-1)


def _mean_of(belief: Belief, linear: Linear) -> Array:
    """What `predict` gives as a sum's mean, as one column. Only new groups and times need draws."""
    if belief.root is not None:
        return linear.centre(belief)[:, None]
    means = linear.matrix.dot(belief.centre) + linear.offset
    for novelty in linear.novelties:
        means[novelty.rows] += novelty.draws(belief).mean(axis=1)
    return means[:, None]


def explanation(fitted: Fitted, new: Any, asked: Estimand) -> Answer:
    """An answer with a value for each `Piece`, whose means need no draws."""
    evaluator = sum_evaluator(fitted, asked, "explain")
    gaps = gaps_in(fitted, new, asked.request)
    prediction = Prediction(evaluator, gaps.source if gaps and new is not None else new)
    sums, frame, belief = _Sums(evaluator), prediction.inputs.frame, evaluator.belief
    pieces = sums.pieces()
    means = np.empty((len(frame), len(pieces)))
    for rows in slices(len(frame), fitted.structure.dense_size):
        means[rows] = sums.means(frame.take(rows))

    def values(rows: slice, centre: bool) -> Array:
        return sums.at_frame(frame.take(rows), centre)

    of_rows: RowValues = values
    if gaps and len(frame):
        of_rows = _over_gaps(sums, gaps, prediction.inputs.present, means)
    quantity = from_rows(len(frame), len(pieces), of_rows, belief)
    quantity = replace(quantity, centre=means.ravel().__getitem__)
    labels = [piece.label for piece in pieces]
    answer = prediction.answer(evaluator.target.label, quantity, labels)
    return replace(answer, notes={"pieces": tuple(pieces)})


def _over_gaps(sums: _Sums, gaps: Gaps, present: Array, means: Array) -> RowValues:
    """The values with unknown covariates drawn. It also puts those rows' `means` right."""
    evaluator, is_mode = sums.evaluator, sums.belief.root is not None
    # The rule of `predict`, whose fineness depends on how many values that gives.
    gaps = replace(gaps, width=max(len(means) * evaluator.target.width // len(present), 1))
    table = numbered(gaps.source.table(evaluator.columns)).take(present)
    is_open = np.flatnonzero(gaps.runs[present] >= 0)
    if len(is_open):
        of_open_rows = with_drawn_values(gaps, table.take(is_open), sums.at_table, ())
        draws = 1 if is_mode else len(sums.belief.hyper)
        for rows in spans(len(is_open), _BLOCK // draws // means.shape[1]):
            means[is_open[rows]] = of_open_rows(rows, is_mode).mean(axis=1)
    return with_drawn_values(gaps, table, sums.at_table, ())


def explanation_table(answer: Answer) -> pd.DataFrame:
    """The means of an `explanation`, as rows by pieces."""
    pieces, quantity = answer.notes["pieces"], answer.quantity
    assert quantity.centre is not None
    values = np.full((len(answer.index), len(pieces)), np.nan)
    values[answer.present] = quantity.centre(slice(0, quantity.size)).reshape(-1, len(pieces))
    columns = pd.Index(answer.value_labels)
    if any(piece.outcome for piece in pieces):
        outcomes = [piece.outcome for piece in pieces]
        columns = pd.MultiIndex.from_arrays([outcomes, columns], names=[answer.dimension, None])
    return pd.DataFrame(values, answer.index, columns)
