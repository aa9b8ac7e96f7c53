"""The effect of an exposure at each lag, and over all lags, against a reference value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, ModelError, suggest
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.links import Link
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.predictors.placed import Placed, known_parts
from bayesgam.results.effects.ratios import ratio_name
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.extrapolation import outside_data, warn_of_extrapolation
from bayesgam.results.evaluation.grids import shown_columns
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric, row_shape
from bayesgam.tables.table import Table

_POINTS = 40
_MOST_CURVES = 10  # values, up to which a plot has a curve for each, and not a surface
_BLOCK = 2000  # rows whose columns are in memory at once


@dataclass(frozen=True)
class LagQuestion:
    """The arguments of `lag_effect()`."""

    variable: str
    values: Any = None
    reference: float | None = None
    cumulative: bool = False
    ratio: bool = False
    parameter: str | None = None
    unconditional: bool = False


def lag_effect(fitted: Fitted, asked: LagQuestion) -> Answer:
    """The change in the linear predictor, averaged over the training rows' other columns."""
    exposure = _exposure(fitted, asked.variable)
    terms = _terms(fitted, asked)
    values = np.linspace(exposure.min(), exposure.max(), _POINTS)
    if asked.values is not None:
        values = _numbers("values", asked.values)
    reference = np.median(exposure, keepdims=True).ravel()
    if asked.reference is not None:
        reference = _numbers("reference", asked.reference)
    if len(reference) != 1:
        raise DataError("reference must be one number.")
    rows = _Histories(fitted, terms, asked.variable)
    count = exposure.shape[1]
    rows.warn_of_extrapolation(np.append(values, reference)[:, None] * np.ones(count))

    is_exposed = np.ones((1, count), dtype=bool) if asked.cumulative else np.eye(count, dtype=bool)
    histories = np.where(is_exposed, values[:, None, None], reference).reshape(-1, count)
    base_columns, base_known = rows.mean_columns(np.tile(reference, (1, count)))
    places = np.concatenate([placed.places for placed in terms])

    def build(wanted: slice) -> Linear:
        columns, known = rows.mean_columns(histories[wanted])
        matrix = ModelMatrix([(columns - base_columns, places)], len(known), fitted.structure.size)
        return Linear(matrix, known - base_known)

    grid = pd.DataFrame({asked.variable: values.repeat(len(is_exposed))})
    if not asked.cumulative:
        grid["lag"] = np.tile(rows.lags(count), len(values))
    belief = fitted.belief(asked.unconditional)
    quantity = linear_quantity(len(grid), build, belief, Link("log") if asked.ratio else None)
    name = ratio_name(fitted, terms[0]) if asked.ratio else "effect"
    label = (
        f"{'cumulative ' * asked.cumulative}{name} against {asked.variable} = {reference[0]:.4g}"
    )
    notes: dict[str, Any] = {"null": float(asked.ratio), "reference": float(reference[0])}
    if len(values) <= _MOST_CURVES and not asked.cumulative:
        notes["discrete"] = [asked.variable]
    return Answer(label, quantity, belief, grid.index, np.ones(len(grid), bool), grid, notes=notes)


def _exposure(fitted: Fitted, name: str) -> Array:
    """The named matrix of the training data, as rows by lags."""
    matrices = {
        key: column.values
        for key, column in fitted.whole().table.columns.items()
        if isinstance(column, Numeric) and row_shape(column)
    }
    if not isinstance(name, str) or name not in matrices:
        raise ModelError(
            f"{name!r} is not one of the model's matrices of lags, which bayesgam.lagged makes. "
            f"{suggest(name, matrices)}"
        )
    return matrices[name]


def _terms(fitted: Fitted, asked: LagQuestion) -> list[Placed]:
    """The terms that read the exposure, which must all belong to one linear predictor."""
    structure = fitted.structure
    terms = [
        placed
        for placed in structure.placed
        if asked.variable in shown_columns(fitted, placed.term.variables, raw=True)
    ]
    if asked.parameter is not None:
        terms = [p for p in terms if p.predictor == structure.predictor_of(asked.parameter)]
    if not terms:
        raise ModelError(f"No term of {asked.parameter or 'the model'} reads {asked.variable}.")
    if len({placed.predictor for placed in terms}) > 1:
        raise ModelError(f"Several formulas read {asked.variable}. Choose one with parameter=.")
    return terms


def _numbers(argument: str, given: Any) -> Array:
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise DataError(f"{argument} must be finite numbers, not {given!r}.")
    return values


class _Histories:
    """The terms' columns for an exposure's history, at the distinct rows of their other columns."""

    def __init__(self, fitted: Fitted, terms: Sequence[Placed], variable: str) -> None:
        self._structure = fitted.structure
        self._terms = terms
        self._variable = variable
        self._names = list(dict.fromkeys(name for p in terms for name in p.term.variables))
        others = [name for name in shown_columns(fitted, self._names, True) if name != variable]
        table = Table({name: fitted.table[name] for name in others}, fitted.table.index)
        numbers = [c.codes if isinstance(c, Factor) else c.values for c in table.columns.values()]
        whole = np.column_stack([np.zeros(len(table)), *numbers])
        _, first, counts = np.unique(whole, axis=0, return_index=True, return_counts=True)
        self._others = table.take(first)
        self._shares = counts / counts.sum()

    def lags(self, count: int) -> Array:
        """Each column's lag: from a matrix that is the same in every row, or else 0, 1, 2, ..."""
        for column in self._others.columns.values():
            if not isinstance(column, Numeric) or row_shape(column) != (count,):
                continue
            if not np.ptp(column.values, axis=0).any():
                return column.values[0]
        return np.arange(float(count))

    def _frame(self, histories: Array, others: Array) -> Table:
        table = self._others.take(others).with_columns({self._variable: Numeric(histories)})
        table = replace(table, index=pd.RangeIndex(len(others)))
        return evaluate_all((self._structure.variables[name] for name in self._names), table)

    def warn_of_extrapolation(self, histories: Array) -> None:
        frame = self._frame(histories, np.zeros(len(histories), dtype=int))
        warn_of_extrapolation(outside_data(self._structure, self._terms, frame))

    def mean_columns(self, histories: Array) -> tuple[Array, Array]:
        """Each history's columns and known part, averaged over the training rows."""
        columns = np.zeros((len(histories), sum(placed.term.size for placed in self._terms)))
        known = np.zeros(len(histories))
        pairs = len(histories) * len(self._others)
        for start in range(0, pairs, _BLOCK):
            history, others = np.divmod(
                np.arange(start, min(start + _BLOCK, pairs)), len(self._others)
            )
            frame = self._frame(histories[history], others)
            shares = (history == np.unique(history)[:, None]) * self._shares[others]
            span = slice(history[0], history[-1] + 1)
            columns[span] += np.hstack([shares @ p.term.block(frame) for p in self._terms])
            known[span] += shares @ (known_parts(self._terms, frame) + np.zeros(len(frame)))
        return columns, known
