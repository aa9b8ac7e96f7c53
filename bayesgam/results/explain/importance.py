"""The importance of a term: the standard deviation of its part over some rows.

That is a length ‖f‖, so errors can only add to it on average, and the draws of a useless term never
reach zero. The upper limit is that of the draws f̂ + e. The lower limit asks instead how short a
true part could be, and still look as long as f̂ once the error e is added.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam.errors import DataError, ModelError, choose
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import Block
from bayesgam.predictors.centring import interaction_slopes
from bayesgam.predictors.placed import Placed
from bayesgam.results.averages.averaged_rows import Over, read_rows
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import COLUMNS, Interval, Quantity
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.inputs import as_source
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.explain.parts import (
    Part,
    effect_terms,
    parts_of,
    sum_evaluator,
    training_centring,
)
from bayesgam.results.explain.row_weights import weights_as_fitted
from bayesgam.results.predict.predictions import Prediction
from bayesgam.results.unknowns.gaps import refuse_gaps
from bayesgam.state import Array
from bayesgam.tables.chunks import slices, spans
from bayesgam.tables.table import Table

_BLOCK = 4_000_000  # coefficients times draws, in memory at once


@dataclass(frozen=True)
class _Spread:
    """The covariance over the rows of a part's columns, of which the last is its known part."""

    places: Array  # of the other columns' coefficients
    squares: Block  # the mean products, about a point near the mean or, if sparse, about zero
    means: Array  # about the same point

    def times(self, vectors: Array) -> Array:
        return self.squares @ vectors - np.outer(self.means, self.means @ vectors)


def importance(fitted: Fitted, new: Any, weights: Any, asked: Estimand) -> Answer:
    """For each term, the draws of its importance and then those behind its lower limit."""
    choose("new_groups", asked.request.new_groups, ("error", "zero"))
    evaluator = sum_evaluator(fitted, asked, "importance")
    if all(placed.is_intercept for placed in evaluator.terms):
        raise ModelError("The formula has no terms to rank, beside any intercept and offsets.")
    frame, shares = _rows(evaluator, new, weights)
    if new is None:  # which saves a pass over the rows
        slopes = interaction_slopes(effect_terms(fitted), fitted.used_frame, fitted.data.mass)
    else:
        slopes = training_centring(fitted).slopes
    parts = [part for part in parts_of(evaluator, slopes) if not part.placed.is_intercept]
    sizes, draws = [], []
    for part in parts:
        size, *of_part = _lengths(_spread(evaluator, part, frame, shares), evaluator, part.placed)
        sizes += [size, size]
        draws += of_part
    quantity = Quantity(len(sizes), np.array(draws).__getitem__, np.array(sizes).__getitem__)
    index = pd.Index([part.placed.label for part in parts], name="term")
    label = f"sd of the term's part in {evaluator.target.label}"
    present = np.ones(len(parts), dtype=bool)
    return Answer(
        label, quantity, evaluator.belief, index, present, value_labels=("draws", "least")
    )


def importance_table(answer: Answer, interval: Interval) -> pd.DataFrame:
    """The terms of `importance`, from the most important down."""
    quantity, tail = answer.quantity, (1 - interval.prob) / 2
    assert quantity.centre is not None
    means, both = quantity.centre(slice(0, quantity.size))[::2], quantity.all_draws(answer.belief)
    draws, least = both[::2], both[1::2]
    lower = np.clip(np.quantile(least, tail, axis=1), 0, means)
    upper = np.maximum(np.quantile(draws, 1 - tail, axis=1), means)
    values = np.column_stack([means, draws.std(axis=1, ddof=1), lower, upper])
    table = pd.DataFrame(values, answer.index, COLUMNS)
    table = table.sort_values("mean", ascending=False, kind="stable")
    table.attrs = {"label": answer.label, "covariates": [], "prob": interval.prob, "ranked": True}
    return table


def _rows(evaluator: Evaluator, new: Any, weights: Any) -> tuple[Table, Array]:
    """The variables at the rows that count, and each one's share of the whole weight."""
    fitted = evaluator.fitted
    if new is None and weights is None:
        mass = fitted.whole().data.mass
        return fitted.used_frame, mass / mass.sum()
    source = None if new is None else as_source(fitted.structure, new)
    if source is not None and weights is None:
        weights = weights_as_fitted(fitted.structure, source)
    rows = read_rows(evaluator, Over(source, weights=weights, is_relative=True), ())
    if source is not None:
        refuse_gaps(rows.gaps, "new")
        Prediction(evaluator, rows.table)  # which warns of extrapolation and of unseen levels
    if len(rows.table) < 2:
        raise DataError("importance needs several rows to vary over. For one row, call explain().")
    return evaluator.frame(rows.table), rows.weights


def _spread(evaluator: Evaluator, part: Part, frame: Table, shares: Array) -> _Spread:
    """One pass over the rows. Dense columns are first moved near zero, lest digits cancel."""
    width = 1 if part.placed.term.is_sparse else sum(p.term.size for p in part.sources)
    squares: Any = 0
    means: Any = 0
    origin = None
    for rows in slices(len(frame), width):
        linear = part.linear(evaluator, frame.take(rows))
        if linear.novelties:
            raise DataError(
                f"{part.placed.label} has no coefficients for some of these rows' times. Pass "
                f"rows at the fitted times, or exclude={part.placed.label!r}."
            )
        matrix = linear.matrix
        columns: Any = np.column_stack([matrix.dense, np.broadcast_to(linear.offset, matrix.rows)])
        origin = columns.mean(axis=0) if origin is None else origin
        columns -= origin
        if len(matrix.sparse_places):
            columns = sparse.hstack([matrix.sparse, columns], "csr")
        squares = squares + columns.T @ (columns * shares[rows, None])
        means = means + columns.T @ shares[rows]
    return _Spread(np.append(matrix.sparse_places, matrix.dense_places), squares, means)


def _lengths(spread: _Spread, evaluator: Evaluator, placed: Placed) -> tuple[float, Array, Array]:
    """The estimate, the draws of ‖f̂ + e‖, and for each the s at which ‖s·f̂/‖f̂‖ + e‖ = ‖f̂‖.

    The estimate is ‖f̂‖. Without a penalty, it loses the noise that lies across f̂, which would rank
    a useless factor of many levels high.

    A random effect or the like is shrunk as a whole, by about the reliability r = ‖f̂‖²/E‖f̂ + e‖².
    Only the share r of e's variance is then noise that lengthens f̂. A mode also takes r as known,
    which leaves ‖f̂ + e‖² with only r times its spread.
    """
    belief, term = evaluator.belief, placed.term
    square, along, squares = _products(spread, belief)
    drawn = square + 2 * along + squares
    if square == 0:
        return 0.0, np.sqrt(np.maximum(drawn, 0)), np.zeros(len(drawn))
    across = 0.0 if term.penalty else np.mean(squares - along**2 / square)
    reliability = 1.0
    if not term.free:  # The edf count rare levels as much as common ones, so they give a floor.
        reliability = square / max(drawn.mean(), square)
        reliability = min(max(reliability, evaluator.fitted.edf[placed] / term.size), 1.0)
    if belief.root is not None:
        drawn = drawn.mean() + (drawn - drawn.mean()) / reliability
    along, room = along * np.sqrt(reliability / square), square - reliability * squares
    least = np.where(room > 0, np.sqrt(along**2 + np.maximum(room, 0)) - along, 0.0)
    return float(np.sqrt(max(square - across, 0))), np.sqrt(np.maximum(drawn, 0)), least


def _products(spread: _Spread, belief: Belief) -> tuple[float, Array, Array]:
    """‖f̂‖², and the draws of ⟨f̂, e⟩ and of ‖e‖²."""
    centre = np.append(belief.centre[spread.places], 1.0)[:, None]
    image = spread.times(centre)[:, 0]
    along, squares = np.empty((2, len(belief.hyper)))
    for draws in spans(len(squares), _BLOCK // len(centre)):
        errors = np.pad(belief.column_weights[spread.places, draws] - centre[:-1], [(0, 1), (0, 0)])
        along[draws], squares[draws] = image @ errors, np.sum(errors * spread.times(errors), axis=0)
    return max(float(image @ centre[:, 0]), 0.0), along, squares
