"""Update the times to an event of new subjects by their other responses so far."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.observed import RIGHT, Observations
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.observations.model import Use
from bayesgam.observations.response.reading import check_support
from bayesgam.results.evaluation.inputs import as_source
from bayesgam.results.joint.incidence import SINCE
from bayesgam.results.joint.subjects import SubjectRows, Subjects, subject_terms
from bayesgam.results.survival.curves import clock_of, read_times
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Source, Table
from bayesgam.terms.grouping import Grouping


def given_history(
    joint: JointFitted, events: Mapping[str, Fitted], new: Any, history: Any, since: Any, seed: int
) -> tuple[dict[str, Fitted], Table]:
    """Fits of the `events` that know the subjects of `new`, and its table with the column SINCE."""
    if new is None:
        raise ModelError("history needs new, with a row for each subject to predict.")
    first = next(iter(events.values()))
    tied = next(names for names in joint.sets if next(iter(events)) in names)
    markers = {name: joint.responses[name] for name in tied if name not in events}
    factors = _subject_factors(first, markers)
    first.observation_model.require(Use.ROW_LIKELIHOODS)
    table = _covariates(first, as_source(first.structure, new))
    variables = [first.structure.variables[name] for name in factors]
    frame = evaluate_all(variables, table)
    grouping = Grouping.observe(factors, frame)
    if len(grouping.members) < len(table):
        raise DataError(f"With history, new needs one row for each {listing(factors)}.")
    subjects = grouping.locate(frame)[0]

    rows = _marker_rows(joint, markers, history, grouping)
    ends = _ends(first, rows, subjects, since)
    rows |= {name: _without_event(fit, table, ends, subjects) for name, fit in events.items()}
    found = Subjects(markers | dict(events), rows, grouping, seed)
    generator = first.belief(seed=seed).stream.generator("history")
    return found.fits(generator, events), table.with_columns({SINCE: Numeric(ends)})


def _subject_factors(event: Fitted, markers: Mapping[str, Fitted]) -> tuple[str, ...]:
    """The finest grouping whose effects the event has in common with another response."""
    sources = {
        placed.term.population.source
        for fitted in markers.values()
        for placed in fitted.structure.placed
        if placed.term.population
    }
    sizes = {
        placed.group_variables: placed.term.size // placed.term.width
        for placed in event.structure.placed
        if placed.term.population and placed.term.population.source in sources - {None}
    }
    if not sizes:
        raise ModelError(
            "history can tell nothing of the event, which has no group's effects in common with "
            "another response. Give them a shared predictor with (1 | id), or (1 | p | id)."
        )
    return max(sizes, key=lambda factors: sizes[factors])


def _read_variables(fitted: Fitted) -> list[str]:
    """The variables of the terms and offsets."""
    structure = fitted.structure
    names = [name for placed in structure.placed for name in placed.term.variables]
    names += [name for predictor in structure.predictors for name in predictor.offsets]
    return list(dict.fromkeys([*names, *fitted.observation_model.row_variables]))


def _covariates(event: Fitted, source: Source) -> Table:
    names = event.structure.inputs_of(_read_variables(event))
    table = source.table(n for n in names if n not in event.observation_model.time_variables)
    if table.missing.any() or not len(table):
        raise DataError(
            f"With history, new needs complete rows, unlike {table.name_rows(table.missing)}."
        )
    return table


def _marker_rows(
    joint: JointFitted, markers: Mapping[str, Fitted], history: Any, grouping: Grouping
) -> dict[str, SubjectRows]:
    """`history` is one table for all responses, or a dict of tables by response."""
    is_named = isinstance(history, Mapping) and any(
        hasattr(each, "columns") or isinstance(each, Mapping) for each in history.values()
    )
    tables = {joint.name_of(k): v for k, v in history.items()} if is_named else {}
    if idle := [name for name in tables if name not in markers]:
        raise ModelError(f"history has a table for {idle[0]}, but needs {listing(markers)}.")
    found, has_any = {}, False
    for name, fitted in markers.items():
        structure, response = fitted.structure, fitted.structure.response
        assert response is not None
        if not subject_terms(fitted, grouping.variables) or (is_named and name not in tables):
            continue
        source = as_source(structure, tables.get(name, history))
        measured = structure.inputs_of([response.variable])
        if not is_named and not all(column in source for column in measured):
            continue
        has_any = True
        whole = source.table(fitted.table.columns)
        is_measured = ~source.table(measured).missing
        if (lost := whole.missing & is_measured).any():
            warn(f"history: left out {whole.name_rows(lost)}, with missing values.")
        if not len(table := whole.take(~whole.missing)):
            continue
        frame = evaluate_all(structure.variables.values(), table)
        subjects, others = grouping.locate(frame)
        if others:
            raise DataError(
                f"history has rows of {listing(grouping.variables)} = "
                f"{listing((':'.join(each) for each in others), 3)}, which new lacks. Add a row "
                "there for each, or remove those rows."
            )
        check_support(response, structure.family, frame)
        found[name] = SubjectRows(table, frame, structure.observations(frame), subjects)
    if not has_any:
        raise DataError(f"history has none of the responses {listing(markers)}. Add one.")
    return found


def _ends(event: Fitted, rows: Mapping[str, SubjectRows], subjects: Array, since: Any) -> Array:
    """For each row of new: `since`, or else the time of the subject's last measurement."""
    assert event.structure.response is not None
    time = event.structure.response.variable
    if since is not None:
        ends = read_times(event, since, clock_of(event.structure, "since="))
        if len(ends) not in (1, len(subjects)):
            raise DataError("since must be one time, or a time for each row of new.")
        return np.broadcast_to(ends, len(subjects)).copy()
    latest = np.zeros(len(subjects))
    for name, given in rows.items():
        if time not in given.table.columns:
            raise ModelError(
                f"The formulas of {name} do not read {time}, so history does not say until when "
                "the subjects had no event. Give that time as since=."
            )
        np.maximum.at(latest, given.subjects, as_numbers(time, given.table[time], given.table))
    return latest[subjects]


def _without_event(event: Fitted, table: Table, ends: Array, subjects: Array) -> SubjectRows:
    """The subjects as rows that are censored at `ends`."""
    structure, ones = event.structure, np.ones(len(table))
    assert structure.response is not None
    time = structure.response.variable
    ends = np.maximum(ends, 1e-12 * event.data.y.max())
    if time in event.observation_model.time_variables:
        table = table.with_columns({time: replace(structure.variables[time].extent, values=ends)})  # type: ignore[call-arg]
    frame = evaluate_all((structure.variables[name] for name in _read_variables(event)), table)
    return SubjectRows(table, frame, Observations(ends, ones, ones, side=RIGHT * ones), subjects)
