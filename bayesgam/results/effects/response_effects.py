"""The mean response as some terms' covariates vary, and what the other columns are meanwhile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.families.base import Values
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.effects.effect_rows import Located, View
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Quantity, from_rows
from bayesgam.results.evaluation.data_support import is_determined, level_column, member_rows
from bayesgam.results.evaluation.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.evaluation.grids import shown_columns, typical
from bayesgam.results.evaluation.headings import offsets_held, response_name, truncation_caveat
from bayesgam.results.evaluation.inputs import as_source, available, read_inputs
from bayesgam.results.evaluation.means import Mean, RowValues
from bayesgam.results.evaluation.term_sums import Linear, linear_quantity
from bayesgam.results.predict.predictions import Request, expectation, parameter_link
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Column, Numeric, as_factor
from bayesgam.tables.table import Source, Table

_AVERAGED_ROWS = 500


def _mean_of(
    fitted: Fitted, asked: Sequence[Placed], view: View, with_groups: bool
) -> tuple[Mean, list[Placed]]:
    """The predictor that some terms belong to, or all if the mean needs it; and what it omits."""
    structure, family = fitted.structure, fitted.structure.family
    k, parameter = asked[0].predictor, view.parameter
    outcomes = family.outcomes
    label = k
    link = parameter_link(fitted, label)
    function: Callable[[Values], Array] | None = None
    if k == "mu" and (family.members or (family.predicts_expectation and parameter is None)):
        function = partial(expectation, family)
    if structure.response and k == "mu" and (function or not family.predicts_expectation):
        label = response_name(structure)
        if function and family.prediction_name != "mean":
            label = f"{family.prediction_name} of {label}"
        elif not (function or family.mu_is_mean):
            label = f"mu of {label}, not its mean"
    categories: tuple[str, ...] = ()
    if k == "mu" and family.categorical and not outcomes:
        function, label, categories = family.probabilities, "probability", family.categories
    if outcomes and parameter and parameter in (outcomes.reference, *outcomes.names):
        function = partial(family.outcome_mean, parameter)
        label = "probability of " * family.categorical + parameter
    predictors = list(structure.named) if function else [k]
    peers = [placed for placed in structure.placed if placed.predictor in predictors]
    level = 0.0
    if structure.timeline:
        peers, label, level = _of_cox_model(structure, asked)
    left_out = [
        placed
        for placed in peers
        if placed.term.population and not with_groups and placed not in asked
    ]
    mean = Mean(
        fitted=fitted,
        label=label,
        terms=[placed for placed in peers if placed not in left_out],
        predictors=predictors,
        request=Request(unconditional=view.unconditional),
        function=function,
        link=link,
        level=level,
        categories=categories,
        caveat=truncation_caveat(structure) if k == "mu" else None,
    )
    return mean, left_out


def _of_cox_model(structure: Structure, asked: Sequence[Placed]) -> tuple[list[Placed], str, float]:
    """The terms, name and constant of a hazard ratio or, along the baseline, of the hazard."""
    assert structure.timeline is not None
    if structure.family.partial_likelihood:
        raise ModelError(
            "The response of cox.ph is a survival curve. Use survival(), or scale='link' for the "
            "log hazard ratio."
        )
    if any(placed in structure.baseline for placed in asked):
        return list(structure.placed), "hazard", structure.timeline.log_rate
    return [p for p in structure.placed if p not in structure.baseline], "hazard ratio", 0.0


@dataclass(frozen=True)
class Held:
    """The mean at some rows, each with the values that its other columns are held at.

    Where the others are averaged over the rows of a `sample`, `table` has only the covariates.
    """

    located: Located
    mean: Mean
    table: Table
    sample: Table | None = None
    offsets: str = ""  # where they are held, in words

    def quantity(self, find: Callable[[Table], RowValues]) -> Quantity:
        """Of the mean's `values`, or of its derivatives."""

        def values(rows: slice, centre: bool) -> Array:
            if self.sample is None:
                return find(self.table.take(rows))(slice(None), centre)
            means = []
            for row in range(len(self.table))[rows]:
                held = self.table.take(np.full(len(self.sample), row))
                of_rows = find(self.sample.with_columns(held.columns))
                means.append(of_rows(slice(None), centre).mean(axis=0))
            return np.array(means)

        width = max(len(self.mean.categories), 1)
        return from_rows(len(self.table), width, values, self.located.belief)

    def answer(self, label: str, quantity: Quantity, **notes: Any) -> Answer:
        """With a heading that says at what exposure it is."""
        if scope := "; ".join(filter(None, [self.mean.caveat, self.offsets])):
            notes["scope"] = scope
        label += f" ({self.offsets})" * bool(self.offsets)
        answer = self.located.answer(label, quantity, **notes)
        return replace(answer, categories=tuple(map(str, self.mean.categories)))


def response_effect(fitted: Fitted, terms: Sequence[Placed], view: View, others: str) -> Answer:
    held = hold_others(fitted, terms, view, others)
    located, mean = held.located, held.mean
    if mean.function or held.sample is not None:
        return held.answer(mean.label, held.quantity(mean.values))

    def linear(rows: slice) -> Linear:
        return mean.linear(mean.frame(held.table.take(rows)))[mean.predictors[0]]

    quantity = linear_quantity(len(held.table), linear, located.belief, mean.link)
    return held.answer(mean.label, quantity)


def hold_others(fitted: Fitted, terms: Sequence[Placed], view: View, others: str) -> Held:
    """Every term follows the covariates. The others are typical, averaged over, or as given."""
    mean, left_out = _mean_of(fitted, terms, view, with_groups=others != "typical")
    if others == "given":
        return _at_given(fitted, terms, view, mean)
    located = Located(fitted, terms, view, raw=True)
    located.warn_of_extrapolation()
    columns = dict(located.columns.columns)
    columns |= _level_columns(fitted, terms, set(columns), located.inputs.frame)
    if others == "average":
        _warn_of_ignored_columns(located, mean, left_out, None)
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(fitted.used))
        sample = fitted.table.take(chosen[:_AVERAGED_ROWS])
        return Held(
            located,
            mean,
            Table(columns, located.columns.index),
            sample,
            "offset averaged" * bool(mean.offsets),
        )
    table = typical(fitted.table, len(located.columns), columns)
    _warn_of_ignored_columns(located, mean, left_out, table)
    offsets = offsets_held(fitted.structure, mean.offsets, table, list(columns))
    return Held(located, mean, table, offsets=offsets)


def _at_given(fitted: Fitted, terms: Sequence[Placed], view: View, mean: Mean) -> Held:
    """What `predict` gives. The term of one level needs no column for its factor."""
    if view.data is None:
        raise ModelError('others="given" takes the other columns from data. Pass data=.')
    source = as_source(fitted.structure, view.data)
    needed = mean.columns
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
    frame = read_inputs(fitted.structure, table, mean.variables).frame
    warn_of_extrapolation(outside_fit(fitted, mean.terms, frame))
    return Held(located, mean, table)


def _level_columns(
    fitted: Fitted, terms: Sequence[Placed], known: set[str], frame: Table
) -> dict[str, Column]:
    """The columns, other than those `known`, that go with each row's level of a `by` factor.

    That level is in the frame of variables, or else is the term's own.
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
    located: Located, mean: Mean, left_out: Sequence[Placed], held: Table | None
) -> None:
    """Of the model's columns in the user's data, other than any at the values that are `held`."""
    fitted, source = located.fitted, located.source
    if source is None or not len(located.columns):
        return
    groups = [name for placed in left_out for name in placed.term.variables]
    used = mean.columns
    ignored = [
        name
        for name in shown_columns(fitted, [*mean.variables, *groups], raw=True)
        if name in source
        and name not in located.columns.columns
        and (held is None or name not in used or not _is_held(name, source, held, located))
    ]
    if ignored:
        instead = "averages over the training rows" if held is None else "takes typical values"
        warn(
            f"This effect ignores {listing(ignored)} in the data, and {instead} instead. Pass "
            'others="given" to use them, or leave them out.'
        )


def _is_held(name: str, source: Source, held: Table, located: Located) -> bool:
    """Whether a given column has the held value in every row. Any median counts as the median."""
    own, data = held[name], located.fitted.table[name]
    try:
        given = source.table([name])[name].take(located.inputs.present)
        if not (isinstance(own, Numeric) and isinstance(data, Numeric)):
            return bool((as_factor(given).display() == own.display()).all())
    except DataError:
        return False
    if not isinstance(given, Numeric) or given.values.shape != own.values.shape:
        return False
    low, high = (np.quantile(data.values, 0.5, axis=0, method=way) for way in ("lower", "higher"))
    median = (own.values == low) & (given.values == given.values[0])
    median &= (low <= given.values) & (given.values <= high)
    return bool((median | (given.values == own.values)).all())
