"""What new rows record of the unknown covariates, and the models that say what those may be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError, listing
from bayesgam.expressions.variables import conform
from bayesgam.fitted.completion import Completion
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Numeric
from bayesgam.tables.table import Source, Table
from bayesgam.unknowns.integrals import Integrals
from bayesgam.unknowns.parts import Part
from bayesgam.unknowns.reading import Recording, read_record, read_repeats
from bayesgam.unknowns.records import Record, blanked, numbers_of, with_numbers


def integrals_of_new_rows(
    completion: Completion, source: Source, wanted: Sequence[str]
) -> tuple[Integrals, Source]:
    """The integrals of the rows in which a `wanted` covariate is unknown, and the filled rows.

    A later covariate tells of an earlier one too, if the rows have all that its model reads.
    A row that lacks what the model of a missing value reads keeps its gap.
    """
    trained = completion.integrals.parts
    found = {
        recording.name: recorded
        for recording in completion.recordings
        if recording.name != completion.response
        and (recorded := _recorded(recording, trained[recording.name], source))
    }
    is_asked = np.zeros(len(source.index), dtype=bool)
    for name in found.keys() & set(wanted):
        is_asked |= found[name][1].is_unknown
    needed = set(wanted)
    for name in reversed(completion.covariates):
        needed |= set(trained[name].covariates) if name in needed else set()

    records, parts = [], {}
    for recording, like in zip(completion.recordings, completion.records, strict=True):
        if (name := recording.name) not in found or not is_asked.any():
            continue
        column, record, repeats = found[name]
        model = trained[name]
        others = [each for each in model.table.columns if each != name]
        lacking = [each for each in others if each not in source or each == completion.response]
        if lacking and name in needed and (record.is_unknown & is_asked).any():
            raise DataError(
                f"{name} is unknown in {source.table([]).name_rows(record.is_unknown & is_asked)}, "
                f"and its model reads {listing(lacking)}, which the data lack. Add that."
            )
        is_modelled = is_asked & (not lacking and ~source.table(others).missing)
        source = source.with_columns({name: _with_placeholders(column, record, is_modelled, model)})
        if not len(units := np.flatnonzero(is_modelled)):
            continue
        parts[name] = _part(name, model, source.table([name, *others]), units)
        records.append(replace(record.only_in(units), levels=like.levels))
        if repeats is not None:
            rows, numbers = np.nonzero(~np.isnan(repeats) & is_modelled[:, None])
            title = recording.repeats_name
            table = (
                source.table([name])
                .take(rows)
                .with_columns({title: Numeric(repeats[rows, numbers])})
            )
            parts[title] = Part(trained[title].structure, table, rows)
    return Integrals(records, parts), source


def _recorded(
    recording: Recording, model: Part, source: Source
) -> tuple[Column, Record, Array | None] | None:
    """A covariate's column, record and repeated measurements, if the rows have either of those."""
    name, recording = recording.name, recording.as_far_as_in(source)
    repeats = read_repeats(recording, source)
    if name in source:
        column = conform(name, source.table([name]), model.table[name])
    elif repeats is not None:
        column = Numeric(np.full(len(source.index), np.nan))
    else:
        return None
    return column, read_record(recording, column, source, {}), repeats


def _with_placeholders(column: Column, record: Record, is_modelled: Array, model: Part) -> Column:
    """A typical value wherever the model will give one, and a gap in any other unknown row."""
    seen = np.sort(numbers_of(model.table[record.name]))
    typical = np.where(record.is_unknown & is_modelled, seen[len(seen) // 2], np.nan)
    return with_numbers(blanked(column, record.is_unknown), typical)


def _part(name: str, model: Part, table: Table, units: Array) -> Part:
    part = Part(model.structure, table.take(units), units)
    try:
        part.rows(np.arange(len(units)), {})
    except DataError as error:
        raise DataError(
            f"Some rows lack a covariate, and the model of {name} is needed to integrate over it, "
            f"but cannot be evaluated there. Give those rows their values. {error}"
        ) from error
    return part
