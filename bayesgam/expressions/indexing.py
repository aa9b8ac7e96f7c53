"""R's `[` and `[[`, which count from 1 and leave out the places that are negative."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import FormulaError, suggest
from bayesgam.formula.syntax import Call, label
from bayesgam.state import Array
from bayesgam.tables.columns import level_name

ALL = slice(None)  # the value of an index that is left empty, as in x[, 2]


def subset(node: Call, value: Any, indices: Sequence[Any]) -> Any:
    """The value of `node`, from those of its object and its indices."""
    is_table = isinstance(value, pd.DataFrame) or getattr(value, "ndim", 1) == 2
    if len(indices) > 1 + is_table:
        hint = " For several entries, write c(1, 2) as the index."
        raise FormulaError(f"{label(node)} has too many indices.{hint * (not is_table)}")
    if len(indices) == 2:
        return _cells(node, value, *indices)
    names, items = entries(value)
    chosen = places(node, indices[0], len(items), names)
    if node.function == "[[":
        return items[chosen[0]]
    if isinstance(value, pd.DataFrame):
        return value.iloc[:, chosen]
    if isinstance(value, Mapping):
        return {key: value[key] for key in map(list(value).__getitem__, chosen)}
    found = [items[place] for place in chosen]
    return found[0] if len(found) == 1 and np.isscalar(found[0]) else found


def places(node: Call, index: Any, size: int, names: Sequence[Any] | None = None) -> Array:
    """The places, counted from 0, that an index picks among `size` entries."""
    where = label(node)
    items = [] if index is ALL else np.ravel(np.asarray(index, dtype=object)).tolist()
    if index is ALL:
        chosen = np.arange(size)
    elif all(isinstance(item, str) for item in items):
        chosen = _by_name(where, items, names)
    elif all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) not in (1, size):
            raise FormulaError(f"{where} needs TRUE or FALSE for each of {size} entries.")
        chosen = np.flatnonzero(np.broadcast_to(items, size))
    else:
        chosen = _by_number(where, items, size)
    if not len(chosen):
        raise FormulaError(f"{where} picks nothing. As in R, a negative index leaves an entry out.")
    if node.function == "[[" and len(chosen) > 1:
        raise FormulaError(f"{where} must pick one entry, counted from 1. For several, use [ ].")
    return chosen


def _by_name(where: str, wanted: list[str], names: Sequence[Any] | None) -> Array:
    if names is None:
        raise FormulaError(f"{where}: its entries have no names here. Give a number, from 1.")
    known = [level_name(name) for name in names]
    for name in wanted:
        if name not in known:
            raise FormulaError(f"{where}: there is no entry '{name}'. {suggest(name, known)}")
    return np.array([known.index(name) for name in wanted], dtype=int)


def _by_number(where: str, items: list[Any], size: int) -> Array:
    if not all(isinstance(item, numbers.Real) and float(item).is_integer() for item in items):
        raise FormulaError(f"{where}: an index must be whole numbers, names, or TRUE and FALSE.")
    index = np.array(items, dtype=float)
    if not index.all() or np.abs(index).max() > size:
        raise FormulaError(f"{where} is out of range. As in R, count from 1, here to {size}.")
    if index.min() < 0 < index.max():
        raise FormulaError(f"{where} mixes positive and negative indices. Use one kind.")
    chosen = np.abs(index).astype(int) - 1
    return chosen if index.min() > 0 else np.setdiff1d(np.arange(size), chosen)


def entries(value: Any) -> tuple[list[Any] | None, Sequence[Any]]:
    """Any names, and the entries. A table's are its columns, and a matrix's go by column."""
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        pairs = list(value.items())
        return [name for name, _ in pairs], [entry for _, entry in pairs]
    if isinstance(value, list | tuple | range):
        return None, value
    array = np.asarray(value)
    return None, list(array) if array.ndim > 2 else array.ravel(order="F").tolist()


def _cells(node: Call, table: Any, rows: Any, columns: Any) -> Any:
    """As in R, a single row or column becomes a vector."""
    named = isinstance(table, pd.DataFrame)
    down = places(node, rows, table.shape[0], list(table.index) if named else None)
    across = places(node, columns, table.shape[1], list(table.columns) if named else None)
    part = table.iloc[down, across] if named else table[np.ix_(down, across)]
    return part if min(part.shape) > 1 else np.asarray(part).squeeze().tolist()
