"""The mean response as some terms' covariates vary, and what the other columns are meanwhile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesgam.assembly.structure import Placed, Structure
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.results.answer import Answer
from bayesgam.results.bands import Quantity, from_values
from bayesgam.results.belief import Belief
from bayesgam.results.coverage import is_determined, level_column, member_rows
from bayesgam.results.extrapolation import outside_fit, warn_of_extrapolation
from bayesgam.results.fitted import Fitted
from bayesgam.results.grids import shown_columns, typical
from bayesgam.results.inputs import as_source, available, read_inputs
from bayesgam.results.linear import Linear, linear_quantity, sum_of
from bayesgam.results.location import Located, View
from bayesgam.results.predictions import expectation, parameter_link, parameters_at
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Numeric, as_factor
from bayesgam.tables.table import Source, Table
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.pooled import Pooled

_AVERAGED_ROWS = 500


class _Response:
    """The whole linear predictor that some terms belong to, or all of them if the mean needs it."""

    def __init__(
        self, fitted: Fitted, asked: Sequence[Placed], parameter: str | None, with_groups: bool
    ) -> None:
        structure, k = fitted.structure, asked[0].predictor
        outcomes = structure.family.outcomes
        is_outcome = outcomes and parameter in (outcomes.reference, *outcomes.names)
        self.outcome = parameter if is_outcome else None  # the category or response that is meant
        if k == 0 and structure.family.categorical and not outcomes:
            kind = "An ordinal" if structure.family.ordered_categories else "A categorical"
            raise ModelError(f"{kind} response has a probability per category. Use predict().")
        self.structure = structure
        self.is_mean = structure.family.predicts_expectation and k == 0 and parameter is None
        self.is_mean |= self.outcome is not None or (k == 0 and bool(structure.family.members))
        self.predictors = list(range(len(structure.predictors))) if self.is_mean else [k]
        self.label = structure.predictors[k].parameter
        self.link = parameter_link(fitted, self.label)
        if (
            structure.response
            and k == 0
            and (self.is_mean or not structure.family.predicts_expectation)
        ):
            self.label = structure.response.variable
        if self.outcome is not None:
            self.label = "probability of " * structure.family.categorical + self.outcome
        peers = [placed for placed in structure.placed if placed.predictor in self.predictors]
        self.level = 0.0
        if structure.timeline:
            peers, self.label, self.level = _of_cox_model(structure, asked)
        self.left_out = [
            p
            for p in peers
            if isinstance(p.term, Grouped | Pooled) and not with_groups and p not in asked
        ]
        self.terms = [placed for placed in peers if placed not in self.left_out]
        names = [name for placed in self.terms for name in placed.term.variables]
        names += [name for k in self.predictors for name in structure.predictors[k].offsets]
        self.variables = list(dict.fromkeys(names))

    def linear(self, table: Table) -> dict[int, Linear]:
        """Each predictor, at the rows of a table of the data's own columns."""
        structure = self.structure
        frame = evaluate_all((structure.variables[name] for name in self.variables), table)
        sums = {}
        for k in self.predictors:
            terms = [placed for placed in self.terms if placed.predictor == k]
            offset = structure.predictors[k].written_offset(frame) + self.level
            sums[k] = sum_of(structure, terms, frame, offset)
        return sums

    def values(self, table: Table, belief: Belief, centre: bool) -> Array:
        """On the response's scale, as rows by draws. At the centre, there is one draw."""
        sums = self.linear(table)
        if self.is_mean:
            at = parameters_at(self.structure, belief, sums, centre)
            if self.outcome is not None:
                return self.structure.family.outcome_mean(self.outcome, at)
            return expectation(self.structure.family, at)
        (linear,) = sums.values()
        return self.link.inverse(linear.centre(belief)[:, None] if centre else linear.draws(belief))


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


def response_effect(fitted: Fitted, terms: Sequence[Placed], view: View, others: str) -> Answer:
    """Every term follows the covariates. The others are typical, averaged over, or as given."""
    response = _Response(fitted, terms, view.parameter, with_groups=others != "typical")
    if others == "given":
        return _at_given(fitted, terms, view, response)
    located = Located(fitted, terms, view, raw=True)
    located.warn_of_extrapolation()
    size = len(located.columns)
    columns = dict(located.columns.columns)
    columns |= _level_columns(fitted, terms, set(columns), located.inputs.frame)
    if others == "average":
        _warn_of_ignored_columns(located, response, None)
        return located.answer(response.label, _average(located, response, columns))
    table = typical(fitted.table, size, columns)
    _warn_of_ignored_columns(located, response, table)
    return _at_rows(located, response, table)


def _at_rows(located: Located, response: _Response, table: Table) -> Answer:
    belief = located.belief

    def values(rows: slice, centre: bool) -> Array:
        return response.values(table.take(rows), belief, centre)

    def linear(rows: slice) -> Linear:
        return response.linear(table.take(rows))[response.predictors[0]]

    if response.is_mean:
        quantity = from_values(len(table), values, belief)
    else:
        quantity = linear_quantity(len(table), linear, belief, response.link)
    return located.answer(response.label, quantity)


def _at_given(fitted: Fitted, terms: Sequence[Placed], view: View, response: _Response) -> Answer:
    """What `predict` gives. The term of one level needs no column for its factor."""
    if view.data is None:
        raise ModelError('others="given" takes the other columns from data. Pass data=.')
    source = as_source(fitted.structure, view.data)
    needed = shown_columns(fitted, response.variables, raw=True)
    given = {name for name in needed if name in source}
    implied: dict[str, Column] = {}
    by = getattr(terms[0].term, "by", None)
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
    frame = read_inputs(fitted.structure, table, response.variables).frame
    warn_of_extrapolation(outside_fit(fitted, response.terms, frame))
    return _at_rows(located, response, table)


def _level_columns(
    fitted: Fitted, terms: Sequence[Placed], known: set[str], frame: Table
) -> dict[str, Column]:
    """The columns, other than those `known`, that go with each row's level of a `by` factor.

    That level is in the frame of variables, or else is the term's own.
    """
    columns: dict[str, Column] = {}
    multipliers = [getattr(placed.term, "by", None) for placed in terms]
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


def _average(located: Located, response: _Response, columns: dict[str, Column]) -> Quantity:
    """The mean over a seeded sample of the training rows, with `columns` set row by row."""
    fitted, belief, size = located.fitted, located.belief, len(located.columns)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(fitted.used))
    population = fitted.table.take(chosen[:_AVERAGED_ROWS])

    def average(rows: slice, centre: bool) -> Array:
        means = []
        for row in range(size)[rows]:
            held = {name: c.take(np.full(len(population), row)) for name, c in columns.items()}
            means.append(
                response.values(population.with_columns(held), belief, centre).mean(axis=0)
            )
        return np.array(means)

    return from_values(size, average, belief)


def _warn_of_ignored_columns(located: Located, response: _Response, held: Table | None) -> None:
    """Of the model's columns in the user's data, other than any at the values that are `held`."""
    fitted, source = located.fitted, located.source
    if source is None or not len(located.columns):
        return
    groups = [name for placed in response.left_out for name in placed.term.variables]
    used = shown_columns(fitted, response.variables, raw=True)
    ignored = [
        name
        for name in shown_columns(fitted, [*response.variables, *groups], raw=True)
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
