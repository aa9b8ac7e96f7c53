"""The rows that a question averages over, with their weights, sorted by the levels of `by`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, listing, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.averages.counted_rows import (
    Rows,
    counted_rows,
    warn_of_averaged_spans,
    warn_of_total_of_rates,
)
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.inputs import as_source
from bayesgam.results.evaluation.populations import is_random
from bayesgam.results.unknowns.gaps import Gaps, gaps_in, refuse_gaps
from bayesgam.results.unknowns.summed_rows import numbered
from bayesgam.state import Array
from bayesgam.tables.labels import shown_values
from bayesgam.tables.row_values import number_levels, read_factors, read_row_values
from bayesgam.tables.table import Source, Table


@dataclass(frozen=True)
class Over:
    """The user's choice of rows."""

    data: Any = None
    by: Any = None
    weights: Any = None
    total: bool = False
    is_relative: bool = False  # whether the answer is one that hardly depends on the rows' weights


@dataclass(frozen=True)
class AveragedRows:
    table: Table
    weights: Array  # which sum to one in each level, unless they are for a total
    numbers: Array  # of each row's level, among those that have rows
    levels: pd.DataFrame  # a row for each level, and a column for each variable of `by`
    has_rows: Array  # for each of the `levels`
    gaps: Gaps | None  # if some of the rows have unknown covariates

    def span(self, first: int, stop: int) -> slice:
        """The rows of some levels."""
        return slice(*np.searchsorted(self.numbers, [first, stop]))


def read_rows(evaluator: Evaluator, over: Over, replaced: Collection[str]) -> AveragedRows:
    """The columns that are `replaced` in every row need not be in the data."""
    fitted = evaluator.fitted
    source = as_source(fitted.structure, fitted.whole().table if over.data is None else over.data)
    if over.data is None:
        _require_saved_columns(over, source)
    needed = [name for name in evaluator.columns if name not in replaced]
    unread = set(fitted.table.columns) - set(needed)
    gaps = gaps_in(
        fitted, None if over.data is None else source, evaluator.request, unread, over.by is None
    )
    if evaluator.id is not None:
        refuse_gaps(gaps, "id")
    given, source = source, gaps.source if gaps else source
    _require_groups(evaluator, [name for name in needed if name not in source])
    table = numbered(source.table(needed)) if gaps else source.table(needed)
    _refuse_unknown_columns(fitted, over, given)
    factors = read_factors("by", [] if over.by is None else over.by, given)
    weights = _read_weights(over.weights, given)
    table, factors, weights = counted_rows(
        evaluator, source, Rows(table, factors, weights), is_training=over.data is None
    )
    if evaluator.id is None and not over.is_relative:
        warn_of_averaged_spans(fitted.structure, None if over.data is None else source)
    if over.total and over.weights is None:
        warn_of_total_of_rates(fitted.structure)
    counts = {
        name: int(column.missing.sum())
        for name, column in (table.columns | factors.columns).items()
    }
    counts["weights"] = int(np.isnan(weights).sum())
    is_complete = ~(table.missing | factors.missing | np.isnan(weights))
    _report_missing(is_complete, counts, over.total)

    placed = np.flatnonzero(~factors.missing)
    numbers, first = number_levels(factors.take(placed))
    shown = factors.take(placed[first])
    levels = {name: shown_values(column) for name, column in shown.columns.items()}
    counted = is_complete[placed] & (weights[placed] > 0)
    if not counted.any():
        raise DataError("The weights are zero in every complete row.")
    masses = np.bincount(numbers[counted], weights[placed][counted], len(first))
    order = np.flatnonzero(counted)[np.argsort(numbers[counted], kind="stable")]
    rows, numbers = placed[order], numbers[order]
    return AveragedRows(
        table=table.take(rows),
        weights=weights[rows] if over.total else weights[rows] / masses[numbers],
        numbers=(np.cumsum(masses > 0) - 1)[numbers],
        levels=pd.DataFrame(levels, pd.RangeIndex(len(first))),
        has_rows=masses > 0,
        gaps=gaps,
    )


def _require_saved_columns(over: Over, source: Source) -> None:
    is_list = isinstance(over.by, list | tuple) and len(over.by) != len(source.index)
    for name in [*(over.by if is_list else [over.by]), over.weights]:
        if isinstance(name, str) and name not in source:
            raise DataError(
                f"A fit holds only the columns that its formulas name, and '{name}' is not among "
                "them. Pass the data as well."
            )


def _refuse_unknown_columns(fitted: Fitted, over: Over, source: Source) -> None:
    """The training rows hold one draw of each unknown value, by which they must not be divided."""
    if over.data is not None or fitted.completion is None:
        return
    is_list = isinstance(over.by, list | tuple) and len(over.by) != len(source.index)
    named = [
        each
        for each in (*(over.by if is_list else [over.by]), over.weights)
        if isinstance(each, str)
    ]
    for record in fitted.completion.records:
        if record.name in named and record.is_unknown.any():
            raise DataError(
                f"{record.name} is unknown in some rows, so it cannot divide or weight them. Set "
                "it with at=, or pass the rows in which it is known."
            )


def _require_groups(evaluator: Evaluator, absent: list[str]) -> None:
    for placed in filter(is_random, evaluator.terms):
        columns = evaluator.fitted.structure.inputs_of(placed.group_variables)
        if lost := [name for name in columns if name in absent]:
            raise DataError(
                f"The data have no column '{lost[0]}', which {placed.label} needs. Add it, or pass "
                'groups="population" or groups="typical".'
            )


def _read_weights(given: Any, source: Source) -> Array:
    if given is None or isinstance(given, float | int | np.number):
        weights = np.full(len(source.index), 1.0 if given is None else float(given))
    else:
        column = read_row_values("weights", given, source)
        weights = as_numbers("weights", column, source.table([]))
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise DataError(
            f"The weights are negative or infinite in {source.table([]).name_rows(bad)}. Make "
            "them zero or more."
        )
    return weights


def _report_missing(is_complete: Array, counts: dict[str, int], total: bool) -> None:
    where = listing(f"{name}: {count}" for name, count in counts.items() if count)
    if not is_complete.any():
        raise DataError(f"The data have no complete row{f' (missing in {where})' * bool(where)}.")
    if not is_complete.all():
        warn(
            f"Left out {np.sum(~is_complete)} of {len(is_complete)} rows with missing values "
            f"({where}){', so the total is too low' * total}."
        )
