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
from bayesgam.errors import DataError, FormulaError, ModelError, listing, warn
from bayesgam.expressions.variables import bind
from bayesgam.families.base import Family
from bayesgam.formula import unknowns as formulas
from bayesgam.formula.joint import sides
from bayesgam.formula.syntax import Name, Node, names_in, spell
from bayesgam.observations.model import Use
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric
from bayesgam.tables.row_values import number_levels
from bayesgam.tables.table import Source, Table
from bayesgam.unknowns.placeholders import content_order, placeholders
from bayesgam.unknowns.reading import Recording, read_record, read_repeats
from bayesgam.unknowns.records import Record, blanked, numbers_of, with_numbers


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
        record = replace(record, levels=_levels(name, model.family, column))
        _check_record(record, repeats)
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
        """A row for each repeated measurement of a covariate, and the row of the data that it is of."""
        values = self.repeats[name]
        table = self.source.table([name])
        rows, numbers = np.nonzero(~np.isnan(values) & ~table.missing[:, None])
        columns = {self.recordings[name].repeats_name: Numeric(values[rows, numbers])}
        columns |= {} if counts is None else {"frequencies": Numeric(counts[rows])}
        return Source(table.take(rows).with_columns(columns)), rows

    def unknowns(self, built: Mapping[str, Assembly], rows: Mapping[str, Array]) -> Unknowns | None:
        """For responses that are fitted together. `rows` has the data's row for each of their tables'."""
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
                        f"{reader} reads {name} in rows that the model of {name} leaves out, where it is "
                        "unknown. Give the two the same frequencies, and no weights of 0."
                    )
            records.append(record.only_in(used[name]))
        recordings = tuple(self.recordings[name] for name in names)
        return Unknowns(recordings, tuple(records), units, self.source.index[places], places)


def covariate_models(lefts: Mapping[str, Node], rights: Sequence[Node]) -> list[str]:
    """The responses that are covariates too, once the formulas are seen to agree about those."""
    wanted = [name for right in rights for name in formulas.unknowns_in(right)]
    found = {k: formulas.modelled_covariate(left, wanted) for k, left in lefts.items()}
    if twice := [name for key, name in found.items() if name and key != name]:
        raise FormulaError(f"{twice[0]} is the response of two formulas. Remove one.")
    names = [name for name in found.values() if name]
    for name in wanted:
        if name not in names:
            mend = (
                "Write the left side of its formula"
                if name in lefts
                else "Add a formula and a family"
            )
            raise FormulaError(
                f"mi({name}) needs a model of {name}. {mend} as in '{name} | mi() ~ 1', with any "
                "columns that foretell it on the right."
            )
    for name in names:
        if any(name in formulas.names_outside_mi(right) for right in rights):
            raise FormulaError(
                f"{name} has a model of its unknown values, which a formula can read only as "
                f"mi({name}). Write that wherever {name} stands on the right."
            )
    return names


def true_formula(text: str) -> str:
    """A covariate's formula, for its true values."""
    left, right = sides(text)
    assert left is not None
    return f"{spell(formulas.true_left_side(left))} ~ {spell(right)}"


def repeats_formula(recording: Recording) -> str:
    return f"{spell(Name(recording.repeats_name))} ~ 0 + offset(mi({spell(Name(recording.name))}))"


def check_response(assembly: Assembly, covariates: Collection[str]) -> None:
    """Refuse a response whose rows are not independent, and warn of a covariate of its groups."""
    structure, model = assembly.structure, assembly.structure.observation_model
    if not (read := [name for name in covariates if name in assembly.table.columns]):
        return
    if not model.has_true_likelihood:
        raise ModelError(
            f"mi({read[0]}) needs a likelihood, which {structure.family.name} does not have. Use "
            "another family, or impute beforehand and use bayesgam.pool."
        )
    if model.linking_factors is not None or not model.allows(Use.ROW_LIKELIHOODS):
        mend = 'Use family="cox".' if structure.family.event_times else 'Write s(t, bs="ar1").'
        raise ModelError(
            f"mi({read[0]}) needs rows that are independent given the parameters, unlike those of "
            f"cox.ph or ar1(). {mend} Or impute beforehand, and use bayesgam.pool."
        )


def warn_of_group_covariates(built: Mapping[str, Assembly], unknowns: Unknowns) -> None:
    """Warn of a covariate that belongs to whole groups, but gets a value of its own in each row."""
    for record in unknowns.records:
        for name, assembly in built.items():
            if record.name not in assembly.table.columns:
                continue
            units, frame = unknowns.units[name], assembly.frame
            for factors in {p.group_variables for p in assembly.structure.placed} - {()}:
                groups = number_levels(Table({k: frame[k] for k in factors}, frame.index))[0]
                rows = pd.DataFrame({"group": groups, "value": record.low[units]})
                seen = rows[~record.is_missing[units]].groupby("group")["value"]
                if (
                    (seen.size() > 1).sum() >= 3
                    and seen.nunique().max() == 1
                    and record.is_unknown[units].any()
                ):
                    warn(
                        f"{record.name} is the same in all rows of each {listing(factors)}, but mi() gives "
                        "each row an unknown value of its own, so its effect and its interval will be "
                        f"wrong. Impute {record.name} for whole groups beforehand, and use bayesgam.pool."
                    )
                    return


def _levels(name: str, family: Family, column: Column) -> Array | None:
    """The values that a covariate can take, unless it is continuous."""
    numbers = numbers_of(column)
    seen = np.unique(numbers[~np.isnan(numbers)])
    if family.categorical or (
        family.has_trials and (isinstance(column, Factor) or set(seen) <= {0, 1})
    ):
        return seen
    if isinstance(column, Factor):
        raise ModelError(
            f"{name} has levels, so its model needs the family binomial, ordinal or categorical, "
            f"and not {family.name}."
        )
    has_mass = (
        family.two_part or family.allows(np.array([0.0]))[0] > family.allows(np.array([-1e-9]))[0]
    )
    if family.discrete or has_mass or not (family.generative and family.has_likelihood):
        raise ModelError(
            f"The model of {name} needs a continuous family, such as gaussian, student_t, lognormal, "
            f"gamma or beta, and not {family.name}. For a few distinct values, use ordinal."
        )
    return None


def _check_record(record: Record, repeats: Array | None) -> None:
    name = record.name
    if record.is_missing.all() and (repeats is None or np.isnan(repeats).all()):
        raise DataError(
            f"{name} is never observed, so nothing fixes its scale. Check its column, or for a "
            "latent variable use shared()."
        )
    is_unbounded = np.isneginf(record.low).all() or np.isposinf(record.high).all()
    if is_unbounded and repeats is None:
        raise DataError(f"{name} is censored on one side in every row. Check cens().")
    if record.levels is not None and (
        repeats is not None or (record.is_unknown & ~record.is_missing).any()
    ):
        raise ModelError(
            f"{name} has levels, which can be missing, but not censored or measured with error. "
            f"Write '{name} | mi()'."
        )
    if repeats is not None:
        counts = np.sum(~np.isnan(repeats), axis=1) + ~record.is_unknown
        if counts.max() < 2:
            raise DataError(
                f"No row has two measurements of {name}, so their error cannot be estimated. If it "
                f"is known, write '{name} | mi(error)'."
            )
        seen = np.column_stack([repeats, np.where(record.is_unknown, np.nan, record.low)])[
            counts > 1
        ]
        if np.array_equal(np.nanmin(seen, axis=1), np.nanmax(seen, axis=1)):
            raise DataError(
                f"The repeats of {name} agree exactly, so it has no error. Write '{name} | mi()'."
            )
