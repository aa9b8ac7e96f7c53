"""Prepare a joint model with mi(): read what was recorded, and put placeholders in the gaps.

The responses are then built as if nothing were unknown. The placeholders give the bases their knots
and the priors their scales, and play no part in the likelihood.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.joint import unknown_checks as checks
from bayesgam.errors import DataError
from bayesgam.expressions.variables import bind
from bayesgam.families.base import Family
from bayesgam.formula import unknowns as formulas
from bayesgam.formula.joint import sides
from bayesgam.formula.syntax import Name, Node, names_in, spell
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Source
from bayesgam.unknowns.placeholders import content_order, placeholders
from bayesgam.unknowns.reading import Recording, read_record, read_repeats
from bayesgam.unknowns.records import Record, blanked, with_numbers


@dataclass(frozen=True)
class Unknowns:
    """The unknown covariates of responses that are fitted together. A unit is a row of the data."""

    recordings: tuple[Recording, ...]  # each after those that its model reads
    records: tuple[Record, ...]
    units: dict[str, Array]  # by response, that of each row of its table
    index: pd.Index  # the label of each unit
    places: Array  # and its place in the data

    @property
    def covariate_responses(self) -> list[str]:
        """The models of the covariates in order, each followed by any repeated measurements."""
        names = [name for each in self.recordings for name in (each.name, each.repeats_name)]
        return [name for name in names if name in self.units]

    def is_guessed(self, response: str, columns: Collection[str]) -> Array:
        """Which of a response's rows read a value of which nothing at all was recorded."""
        found = np.zeros(len(self.index), dtype=bool)
        for recording, record in zip(self.recordings, self.records, strict=True):
            if record.name in columns:
                repeated = self.units.get(recording.repeats_name, np.arange(0))
                found |= record.is_missing & ~np.isin(np.arange(len(found)), repeated)
        return found[self.units[response]]

    def of_rows(self, places: Mapping[str, Array]) -> "Unknowns":
        """For some rows of each response, which must be whole units."""
        units = {name: each[places[name]] for name, each in self.units.items()}
        records = tuple(each.only_in(units[each.name]) for each in self.records)
        return replace(self, records=records, units=units)


@dataclass(frozen=True)
class CovariateModel:
    """The formulas of a covariate, as they were written."""

    left: Node
    texts: Sequence[str]
    family: Family
    weights: Any


class Placeholders:
    """The user's data, with a placeholder for each unknown value that its model can reach."""

    def __init__(
        self,
        models: Mapping[str, CovariateModel],
        source: Source,
        texts: Sequence[str],
        context: Mapping[str, Any],
    ) -> None:
        """`texts` has the formulas of the whole model."""
        rights = {name: [sides(text)[1] for text in each.texts] for name, each in models.items()}
        parents = {
            k: [n for r in each for n in formulas.unknowns_in(r)] for k, each in rights.items()
        }
        written = [
            name for text in texts for side in sides(text) if side for name in names_in(side)
        ]
        known = [name for name in written if name in source and name not in models]
        self.order = content_order(source.table([*known, *filter(source.__contains__, models)]))
        self.source = source
        self.recordings: dict[str, Recording] = {}
        self.records: dict[str, Record] = {}
        self.repeats: dict[str, Array] = {}  # by covariate, as rows by repeats
        for name in formulas.in_order_of_dependence(parents):
            model = models[name]
            read = [name for right in rights[name] for name in names_in(right)]
            read += [model.weights] if isinstance(model.weights, str) else []
            self._add(name, model, [each for each in read if each in self.source], context)

    def _add(
        self, name: str, model: CovariateModel, read: Sequence[str], context: Mapping[str, Any]
    ) -> None:
        source = self.source
        recording = Recording.of(model.left, lambda node: bind(node, source, context))
        repeats = read_repeats(recording, source, context)
        column = source.table([name])[name] if name in source or repeats is None else None
        column = column or Numeric(np.full(len(source.index), np.nan))
        record = read_record(recording, column, source, context)
        record = replace(record, levels=checks.levels_of(name, model.family, column))
        checks.check_record(record, repeats)
        values = placeholders(record, repeats, model.family, self.order)
        is_lost = record.is_unknown & source.table(read).missing
        blank = blanked(column, record.is_unknown)
        self.source = source.with_columns(
            {name: with_numbers(blank, np.where(is_lost, np.nan, values))}
        )
        self.recordings[name], self.records[name] = recording, record
        if repeats is not None:
            self.repeats[name] = repeats

    def repeats_table(self, name: str, counts: Array | None) -> tuple[Source, Array]:
        """A row for each repeated measurement of a covariate, and each one's row of the data."""
        values = self.repeats[name]
        table = self.source.table([name])
        rows, numbers = np.nonzero(~np.isnan(values) & ~table.missing[:, None])
        columns = {self.recordings[name].repeats_name: Numeric(values[rows, numbers])}
        columns |= {} if counts is None else {"frequencies": Numeric(counts[rows])}
        return Source(table.take(rows).with_columns(columns)), rows

    def unknowns(self, built: Mapping[str, Assembly], rows: Mapping[str, Array]) -> Unknowns | None:
        """For responses that are fitted together. `rows` takes their tables' rows to the data's."""
        if not (names := [name for name in self.records if name in built]):
            return None
        keys = {}
        for name, assembly in built.items():
            assert assembly.origin is not None
            own = assembly.origin.rows
            copies = pd.Series(own).groupby(own).cumcount().to_numpy()  # which frequencies make
            ranks = np.argsort(self.order)[rows[name][own]] if name in rows else -1 - own
            keys[name] = np.array([ranks, copies])
        distinct, numbers = np.unique(np.hstack(list(keys.values())), axis=1, return_inverse=True)
        ends = np.cumsum([each.shape[1] for each in keys.values()])
        units = dict(zip(keys, np.split(numbers.ravel(), ends[:-1]), strict=True))
        places = self.order[np.maximum(distinct[0], 0)]
        used = {name: units[name][each.has_weight] for name, each in built.items()}
        records = []
        for name in names:
            record = self.records[name].take(places)
            has_model = np.isin(np.arange(len(places)), used[name])
            for reader, assembly in built.items():
                is_unmodelled = (record.is_unknown & ~has_model)[units[reader]]
                if name in assembly.table.columns and is_unmodelled.any():
                    raise DataError(
                        f"{reader} reads {name} in rows that the model of {name} leaves out, "
                        "where it is unknown. Give both the same frequencies, and no weights of 0."
                    )
            records.append(record.only_in(used[name]))
            for reader, assembly in built.items():
                if name in assembly.table.columns:
                    checks.warn_of_group_covariate(assembly, records[-1].take(units[reader]))
        recordings = tuple(self.recordings[name] for name in names)
        return Unknowns(recordings, tuple(records), units, self.source.index[places], places)


def repeats_formula(recording: Recording) -> str:
    return f"{spell(Name(recording.repeats_name))} ~ 0 + offset(mi({spell(Name(recording.name))}))"
