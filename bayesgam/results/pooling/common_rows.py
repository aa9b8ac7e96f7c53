"""Fits that hold the rows of all tables, so that they choose the same grids and typical values."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric
from bayesgam.tables.table import Table

_SAMPLE_ROWS = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class AmongOthers(Fitted):
    """A fit whose table has the rows of all tables, of which only its own have weight."""

    own: Fitted
    start: int  # of its own rows

    @cached_property
    def used(self) -> Array:
        used = np.zeros(len(self.table), dtype=bool)
        used[self.start : self.start + len(self.own.table)] = self.own.used
        return used

    def belief(self, unconditional: bool = False, seed: Any = 0) -> Belief:
        return self.own.belief(unconditional, seed)

    @cached_property
    def sample(self) -> Table:
        """The variables at some of the rows, which are the same rows for every fit."""
        rows = np.random.default_rng(0).permutation(len(self.table))[:_SAMPLE_ROWS]
        return self.frame.take(rows)


def among_others(fits: Sequence[Fitted]) -> list[AmongOthers]:
    tables = [fitted.table for fitted in fits]
    columns = {name: _stacked([table[name] for table in tables]) for name in tables[0].columns}
    whole = Table(columns, tables[0].index.append([table.index for table in tables[1:]]))
    starts = np.cumsum([0, *map(len, tables[:-1])])

    def beside_others(own: Fitted, start: int) -> AmongOthers:
        given: dict[str, Any] = {field.name: getattr(own, field.name) for field in fields(Fitted)}
        given["table"] = whole
        return AmongOthers(**given, own=own, start=start)

    return list(map(beside_others, fits, starts.tolist()))


def _stacked(columns: Sequence[Any]) -> Column:
    if isinstance(first := columns[0], Numeric):
        return replace(first, values=np.concatenate([column.values for column in columns]))
    assert isinstance(first, Factor)
    levels = tuple(dict.fromkeys(level for column in columns for level in column.levels))
    codes = np.concatenate([column.recode(levels).codes for column in columns])
    return replace(first, codes=codes, levels=levels)
