"""The mean response as some terms' covariates vary, and what the other columns are meanwhile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.targets import truncation_caveat
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import Located, View
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity, from_rows
from bayesgam.results.evaluation.data_support import is_determined, level_column, member_rows
from bayesgam.results.evaluation.evaluator import Evaluator, RowValues
from bayesgam.results.evaluation.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.evaluation.grids import shown_columns, typical
from bayesgam.results.evaluation.inputs import as_source, available, read_inputs
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Column, Numeric, as_factor, row_shape
from bayesgam.tables.table import Source, Table

_AVERAGED_ROWS = 500


def _evaluator(
    fitted: Fitted, terms: Sequence[Placed], view: View, with_groups: bool
) -> tuple[Evaluator, list[Placed]]:
    """What the effect of some terms shows, and the random terms that it leaves out."""
    target = fitted.observation_model.effect_target(terms, view.parameter)
    asked = Estimand(request=Request(unconditional=view.unconditional))
    whole = Evaluator.of(fitted, target, asked)
    others = [placed for placed in whole.terms if placed not in terms]
    left_out = [placed for placed in others if placed.term.population and not with_groups]
    return replace(whole, terms=[p for p in whole.terms if p not in left_out]), left_out


@dataclass(frozen=True)
class ResponseRows:
    """The mean at some rows, each with the values of its other columns.

    Where the others are averaged over the rows of a `sample`, `table` has only the covariates.
    """

    located: Located
    evaluator: Evaluator
    table: Table
    sample: Table | None = None
    offsets: str = ""  # their values, in words

    @property
    def label(self) -> str:
        return self.evaluator.target.axis_label or self.evaluator.target.label

    def quantity(self, find: Callable[[Table], RowValues]) -> Quantity:
        """What `find` gives at a table, which is the evaluator's values or its derivatives."""

        def values(rows: slice, centre: bool) -> Array:
            if self.sample is None:
                return find(self.table.take(rows))(slice(None), centre)
            means = []
            for row in range(len(self.table))[rows]:
                repeated = self.table.take(np.full(len(self.sample), row))
                of_rows = find(self.sample.with_columns(repeated.columns))
                means.append(of_rows(slice(None), centre).mean(axis=0))
            return np.array(means)

        width = max(len(self.evaluator.target.value_labels), 1)
        return from_rows(len(self.table), width, values, self.located.belief)

    def answer(self, label: str, quantity: Quantity, **notes: Any) -> Answer:
        """The answer, with a heading that says at what exposure it is."""
        response = self.evaluator.fitted.structure.response
        caveat = truncation_caveat(response) if self.evaluator.target.is_of_response else None
        if scope := "; ".join(filter(None, [caveat, self.offsets])):
            notes["scope"] = scope
        label += f" ({self.offsets})" * bool(self.offsets)
        answer = self.located.answer(label, quantity, **notes)
        return replace(answer, value_labels=tuple(map(str, self.evaluator.target.value_labels)))


def response_effect(fitted: Fitted, terms: Sequence[Placed], view: View, others: str) -> Answer:
    rows = response_rows(fitted, terms, view, others)
    evaluator, table = rows.evaluator, rows.table
    if rows.sample is not None:
        return rows.answer(rows.label, rows.quantity(evaluator.values))
    quantity = evaluator.quantity(len(table), lambda some: evaluator.frame(table.take(some)))
    return rows.answer(rows.label, quantity)


def response_rows(fitted: Fitted, terms: Sequence[Placed], view: View, others: str) -> ResponseRows:
    """Every term follows the covariates. The others are typical, averaged over, or as given."""
    evaluator, left_out = _evaluator(fitted, terms, view, with_groups=others != "typical")
    if others == "given":
        return _at_given(fitted, terms, view, evaluator)
    located = Located(fitted, terms, view, raw=True)
    located.warn_of_extrapolation()
    columns = dict(located.columns.columns)
    columns |= _level_columns(fitted, terms, set(columns), located.inputs.frame)
    if others == "average":
        _warn_of_ignored_columns(located, evaluator, left_out, None)
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(fitted.used))
        sample = fitted.table.take(chosen[:_AVERAGED_ROWS])
        return ResponseRows(
            located,
            evaluator,
            Table(columns, located.columns.index),
            sample,
            "offset averaged" * bool(evaluator.offsets),
        )
    table = typical(fitted.table, len(located.columns), columns)
    _warn_of_ignored_columns(located, evaluator, left_out, table)
    offsets = _offsets_in_words(fitted.structure, evaluator.offsets, table, list(columns))
    return ResponseRows(located, evaluator, table, offsets=offsets)


def _at_given(
    fitted: Fitted, terms: Sequence[Placed], view: View, evaluator: Evaluator
) -> ResponseRows:
    """What `predict` gives. The term of one level needs no column for its factor."""
    if view.data is None:
        raise ModelError('others="given" takes the other columns from the rows. Pass new=.')
    source = as_source(fitted.structure, view.data)
    needed = evaluator.columns
    given = {name for name in needed if name in source}
    implied: dict[str, Column] = {}
    by = terms[0].term.by
    if by and not terms[1:] and not available(fitted.structure, source, by.variable):
        implied = _level_columns(fitted, terms, given, Table({}, source.index))
    if absent := [name for name in needed if name not in given and name not in implied]:
        raise DataError(
            f'The data have no column {listing(map(repr, absent))}, which others="given" needs. '
            'Add it, or use others="typical".'
        )
    table = source.table(needed, implied)
    located = Located(fitted, terms, replace(view, data=table), raw=True)
    located.keep(~table.missing[located.inputs.present])
    table = table.take(located.inputs.present)
    frame = read_inputs(fitted.structure, table, evaluator.variables).frame
    warn_of_extrapolation(outside_fit(fitted, evaluator.terms, frame))
    return ResponseRows(located, evaluator, table)


def _level_columns(
    fitted: Fitted, terms: Sequence[Placed], known: set[str], frame: Table
) -> dict[str, Column]:
    """The columns, other than those `known`, that go with each row's level of a `by` factor.

    That level is in the frame of variables, or else is that of the term.
    """
    columns: dict[str, Column] = {}
    multipliers = [placed.term.by for placed in terms]
    levels = {by.variable: by.level for by in multipliers if by and by.level is not None}
    for name, level in levels.items():
        factor = as_factor(fitted.frame[name])
        asked = frame.columns.get(name, level_column(level, len(frame)))
        rows = member_rows(factor)[as_factor(asked).recode(factor.levels).codes]
        inputs = fitted.structure.variables[name].inputs
        columns |= {
            key: column.take(rows)
            for key, column in fitted.table.columns.items()
            if key not in known and (key in inputs or is_determined(column, factor))
        }
    return columns


def _warn_of_ignored_columns(
    located: Located, evaluator: Evaluator, left_out: Sequence[Placed], typical_rows: Table | None
) -> None:
    """Warn of the model's columns in the user's data, unless they have their typical values."""
    fitted, source = located.fitted, located.source
    if source is None or not len(located.columns):
        return
    groups = [name for placed in left_out for name in placed.term.variables]
    used = evaluator.columns
    ignored = [
        name
        for name in shown_columns(fitted, [*evaluator.variables, *groups], raw=True)
        if name in source
        and name not in located.columns.columns
        and (
            typical_rows is None
            or name not in used
            or not _is_typical(name, source, typical_rows, located)
        )
    ]
    if ignored:
        instead = (
            "averages over the training rows" if typical_rows is None else "takes typical values"
        )
        warn(
            f"This effect ignores {listing(ignored)} in the data, and {instead} instead. Pass "
            'others="given" to use them, or leave them out.'
        )


def _is_typical(name: str, source: Source, typical_rows: Table, located: Located) -> bool:
    """Whether a given column is typical in every row. Any median counts as the median."""
    value, data = typical_rows[name], located.fitted.table[name]
    try:
        given = source.table([name])[name].take(located.inputs.present)
        if not (isinstance(value, Numeric) and isinstance(data, Numeric)):
            return bool((as_factor(given).display() == value.display()).all())
    except DataError:
        return False
    if not isinstance(given, Numeric) or given.values.shape != value.values.shape:
        return False
    low, high = (np.quantile(data.values, 0.5, axis=0, method=way) for way in ("lower", "higher"))
    median = (value.values == low) & (given.values == given.values[0])
    median &= (low <= given.values) & (given.values <= high)
    return bool((median | (given.values == value.values)).all())


def _offsets_in_words(
    structure: Structure, offsets: list[str], typical_rows: Table, free: list[str]
) -> str:
    """The values that an effect gives the columns of its offsets, other than the `free`."""
    values = []
    for name in structure.inputs_of(offsets):
        if name not in free and len(typical_rows) and not row_shape(column := typical_rows[name]):
            value = column.display()[0]
            is_number = isinstance(column, Numeric) and not column.clock
            values.append(f"{name} = {value:.4g}" if is_number else f"{name} = {value}")
    return f"offset at {listing(values)}" if values else ""
