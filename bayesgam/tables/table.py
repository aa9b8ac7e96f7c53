"""A table of typed columns, copied from whatever the user passed."""

import copy
import os
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesgam.errors import DataError, listing, suggest, warn
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Column, Factor, to_column
from bayesgam.tables.containers import arrow_frame, is_dask, with_known_levels
from bayesgam.tables.names import loose_matches
from bayesgam.tables.reader import Doubt, parse_file
from bayesgam.tables.records import are_records, from_records


@frozen("table")
class Table:
    """Columns by name, and the index by which messages and results name the rows."""

    columns: dict[str, Column]
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def take(self, rows: Array | slice) -> "Table":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Table(columns, self.index[rows])

    def where(self, mask: Array) -> "Table":
        """The rows that a mask marks, without a copy if that is all of them."""
        return self if mask.all() else self.take(mask)

    def with_columns(self, columns: Mapping[str, Column]) -> "Table":
        return Table({**self.columns, **columns}, self.index)

    @property
    def missing(self) -> Array:
        """Which rows lack a value in any column."""
        absent = np.zeros(len(self), dtype=bool)
        for column in self.columns.values():
            absent |= column.missing
        return absent

    def name_rows(self, mask: Array) -> str:
        """The rows of a mask as a message names them: "rows 3, 8", or "line 5" in a file."""
        labels = self.index[mask if mask.ndim == 1 else mask.any(axis=1)]
        word = "line" if self.index.name == "line" else "row"
        rest = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
        return f"{word}{'s' * (len(labels) > 1)} {listing(labels[:5])}{rest}"

    def to_frame(self) -> pd.DataFrame:
        shown = {name: column.display() for name, column in self.columns.items()}
        return pd.DataFrame({k: v for k, v in shown.items() if np.ndim(v) == 1}, index=self.index)


class Source:
    """The user's data, of which only the columns that a model names are ever converted.

    `expected` holds all the model's names, and `optional` those that these data need not have.
    """

    def __init__(
        self,
        data: Any,
        expected: Iterable[str] = (),
        doubts: Mapping[str, Doubt] | None = None,
        optional: Iterable[str] = (),
    ) -> None:
        self._doubts = dict(doubts or {})
        self._expected = set(expected)
        self._announced: set[str] = set()  # the names whose loose match has had its warning
        if isinstance(data, str | os.PathLike):
            data, self._doubts = parse_file(data, expected=self._expected, optional=set(optional))
        if hasattr(data, "collect_schema") and hasattr(data, "collect"):
            data = data.collect()
        if is_dask(data):
            data = with_known_levels(data).compute()
        if isinstance(data, pa.Table):
            data = arrow_frame(data)
        if isinstance(data, Table):
            pairs, self.index = list(data.columns.items()), data.index
        elif isinstance(data, pd.DataFrame):
            pairs, self.index = list(data.items()), data.index
        elif isinstance(data, Mapping):
            pairs, self.index = _from_mapping(data)
        elif are_records(data):
            pairs, self.index = from_records(data)
        elif hasattr(data, "get_columns"):  # polars
            pairs = [(series.name, series) for series in data.get_columns()]
            self.index = pd.RangeIndex(len(data))
        else:
            raise DataError(
                "The data must be a pandas, polars or Dask DataFrame, an Arrow table, a dict of "
                f"arrays, a list of records, or the path of a table, not {type(data).__name__}."
            )
        self._values: dict[str, list[Any]] = {}
        for name, values in pairs:
            self._values.setdefault(str(name), []).append(values)

    def __contains__(self, name: str) -> bool:
        return self.has_exactly(name) or bool(loose_matches(name, self._values, self._expected))

    def as_given(self) -> dict[str, Any]:
        """All columns, unconverted."""
        if repeated := [name for name, values in self._values.items() if values[1:]]:
            raise DataError(
                f"The data have several columns named '{repeated[0]}'. Rename all but one."
            )
        return {name: values[0] for name, values in self._values.items()}

    def with_columns(self, columns: Mapping[str, Column]) -> "Source":
        """A copy with further columns, or with others in the places of some."""
        changed = copy.copy(self)
        changed._values = self._values | {name: [column] for name, column in columns.items()}
        changed._doubts = {k: doubt for k, doubt in self._doubts.items() if k not in columns}
        return changed

    def take(self, rows: Array) -> "Source":
        """Some rows, each of which may come several times."""
        return _SomeRows(self, rows)

    def has_exactly(self, name: str) -> bool:
        return name in self._values

    def heading(self, name: str) -> str:
        """The data's own name for a column, which may differ in case or surrounding space."""
        if self.has_exactly(name):
            return name
        matches = loose_matches(name, self._values, self._expected)
        if not matches:
            raise DataError(f"The data have no column '{name}'. {suggest(name, self._values)}")
        if len(matches) > 1:
            raise DataError(
                f"The data have no column '{name}', and {listing(map(repr, matches))} all differ "
                "from it only in case or spacing. Rename the one that you mean."
            )
        if name not in self._announced:
            self._announced.add(name)
            warn(f"The data have no column '{name}', so {matches[0]!r} was used.")
        return matches[0]

    def table(self, names: Iterable[str], context: Mapping[str, Any] | None = None) -> Table:
        """The named columns, from the data or else from `context`."""
        columns = {name: self._column(name, context or {}) for name in dict.fromkeys(names)}
        for name, column in columns.items():
            if len(column) != len(self.index):
                raise DataError(
                    f"'{name}' has {len(column)} rows, but the data have {len(self.index)}. Give "
                    "it one per row of the data."
                )
        return Table(columns, self.index.copy())

    def _column(self, name: str, context: Mapping[str, Any]) -> Column:
        if name in context and not self.has_exactly(name):
            return to_column(name, context[name])
        heading = self.heading(name)
        if len(self._values[heading]) > 1:
            raise DataError(f"The data have several columns named '{heading}'. Rename all but one.")
        if doubt := self._doubts.get(heading):
            if doubt.fatal:
                raise DataError(doubt.message)
            warn(doubt.message)
        return to_column(heading, self._values[heading][0])


class _SomeRows(Source):
    """Its columns are still converted only when they are asked for."""

    def __init__(self, whole: Source, rows: Array) -> None:
        vars(self).update(vars(whole), index=whole.index[rows])
        self._whole, self._rows, self._own = whole, rows, dict[str, Column]()

    def with_columns(self, columns: Mapping[str, Column]) -> Source:
        changed = super().with_columns(columns)
        vars(changed)["_own"] = self._own | dict(columns)
        return changed

    def _column(self, name: str, context: Mapping[str, Any]) -> Column:
        if name in self._own:
            return self._own[name]
        return self._whole._column(name, context).take(self._rows)


def _from_mapping(data: Mapping[Any, Any]) -> tuple[list[tuple[Any, Any]], pd.Index]:
    sized = [v for v in data.values() if hasattr(v, "__len__") and not isinstance(v, str)]
    sized = [v for v in sized if getattr(v, "ndim", 1)]
    indexed = [v.index for v in sized if isinstance(v, pd.Series)]
    if any(not index.equals(indexed[0]) for index in indexed):
        raise DataError("The Series in the data have different indexes. Join them in a DataFrame.")
    index = indexed[0] if indexed else pd.RangeIndex(len(sized[0]) if sized else 1)
    return [
        (k, v if any(v is s for s in sized) else [v] * len(index)) for k, v in data.items()
    ], index


def warn_of_twin_levels(table: Table) -> None:
    """Warn of levels that differ only in case, spacing or a full stop, which is mostly a slip."""
    for name, column in table.columns.items():
        if not isinstance(column, Factor) or column.origin != "text":
            continue
        first: dict[str, str] = {}
        for level in column.levels:
            key = " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
            if first.setdefault(key, level) != level:
                warn(
                    f"'{name}' has both {first[key]!r} and {level!r}, which were kept as two "
                    f"levels. Spell them alike, or write factor({name}) if they do differ."
                )
                break


def refuse_disguised_numbers(name: str, column: Factor, table: Table) -> None:
    """Refuse text that is really numbers, lest a stray word turn a covariate into a factor."""
    if column.origin != "text":
        return
    column = column.observed()
    levels = pd.Series(column.levels, dtype=str)
    plain = pd.to_numeric(levels, errors="coerce").notna().to_numpy()
    dressed = levels.str.fullmatch(r"[-+(]?[$€£¥]?\s?[-+]?\d[\d.,' ]*\s?[-%$€£)]?").to_numpy(bool)
    numbers, words = int((plain | dressed).sum()), ~(plain | dressed)
    if words.any():
        disguised = numbers > 1 and words[column.codes].mean() <= (0.5 if numbers > 10 else 0.1)
    else:
        disguised = numbers > 20 or (numbers > 5 and not levels.str.isdigit().all())
    if not disguised:
        return
    levels_instead = f"If its values are levels, write factor({name})."
    if plain.all():
        raise DataError(
            f"Column '{name}' holds numbers stored as text. Convert it with pandas.to_numeric. "
            + levels_instead
        )
    odd = words if words.any() else ~plain
    raise DataError(
        f"Column '{name}' looks numeric, but holds {listing(map(repr, levels[odd]), 3)} in "
        f"{table.name_rows(odd[column.codes])}. Write a plain number there, or leave the cell "
        f"empty. {levels_instead}"
    )
