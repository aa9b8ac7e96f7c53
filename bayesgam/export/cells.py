"""Read a few rows cell by cell, which is far quicker than making a table of them."""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.export.graph import Input
from bayesgam.tables.columns import level_name
from bayesgam.tables.containers import LONG

MOST_ROWS = 8  # that are read cell by cell
_NUMBERS = frozenset(
    (float, int, np.float64, np.float32, np.int64, np.int32, np.int16, np.int8)
) | {
    np.uint8,
    np.uint16,
    np.uint32,
}
_GAPS = frozenset(map(type, (None, pd.NA, pd.NaT)))
_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_EPOCH = dt.datetime(1970, 1, 1)


class OddCell(ValueError):
    """A value that only `predict` knows how to read, or how to refuse."""


def records_of(rows: Any, names: Sequence[Any] | None) -> list[Mapping[Any, Any]] | None:
    """A few rows as mappings, or None if they are many or come in another form.

    `names` are the columns of an array. A DataFrame must have just those, in that order.
    """
    if isinstance(rows, pd.DataFrame):
        if not 0 < len(rows) <= MOST_ROWS:
            return None
        columns = rows.columns.tolist()
        if len(set(columns)) < len(columns) or (names is not None and columns != list(names)):
            return None
        return [dict(zip(columns, cells, strict=True)) for cells in _cells_of(rows)]
    if isinstance(rows, np.ndarray):
        if type(rows) is not np.ndarray or rows.dtype.kind not in "fiuO" or names is None:
            return None
        if rows.shape[1:] != (len(names),) or not 0 < len(rows) <= MOST_ROWS:
            return None
        return [dict(zip(names, cells, strict=True)) for cells in rows.tolist()]
    records = [rows] if isinstance(rows, dict) else rows
    if not isinstance(records, list | tuple) or not 0 < len(records) <= MOST_ROWS:
        return None
    is_plain = all(isinstance(record, dict) for record in records)
    if not is_plain or any(name not in records[0] for name in (() if names is None else names)):
        return None
    return list(records)


def _cells_of(frame: pd.DataFrame) -> list[list[Any]]:
    """A frame's rows. Its blocks are private to pandas, but several times quicker to read."""
    try:
        blocks = [(block.mgr_locs.as_array.tolist(), block.values) for block in frame._mgr.blocks]
    except AttributeError:
        return list(frame.to_numpy(dtype=object).tolist())
    rows = [[None] * frame.shape[1] for _ in range(len(frame))]
    for row, cells in enumerate(rows):
        for places, values in blocks:
            if len(places) == 1:
                cells[places[0]] = values[row] if values.ndim == 1 else values[0, row]
            else:
                for place, value in zip(places, values[:, row].tolist(), strict=True):
                    cells[place] = value
    return rows


def reader_of(source: Input) -> Callable[[Any], Any]:
    """The function that takes a cell of a column to an input of a graph."""
    if source.kind == "date":
        return lambda value: _date(value, source.zone is not None)
    return {"number": _number, "logical": _logical, "text": _text}[source.kind]


def _is_gap(value: Any) -> bool:
    return type(value) in _GAPS or (type(value) in _NUMBERS and value != value)


def _number(value: Any) -> float:
    if type(value) in _NUMBERS and not abs(value) >= LONG:
        return float(value)
    if type(value) in _GAPS:
        return math.nan
    raise OddCell


def _logical(value: Any) -> float:
    return float(value) if isinstance(value, bool | np.bool_) else _number(value)


def _text(value: Any) -> str | None:
    if isinstance(value, str) or type(value) in (int, np.int64):
        return str(value)
    return None if _is_gap(value) else level_name(_number(value))


def _date(value: Any, has_zone: bool) -> float:
    if _is_gap(value):
        return math.nan
    if isinstance(value, str) and _PLAIN_DATE.fullmatch(value):
        value = dt.datetime.fromisoformat(value)
    elif type(value) is dt.date:
        value = dt.datetime(value.year, value.month, value.day)
    if not isinstance(value, dt.datetime) or (value.tzinfo is not None) != has_zone:
        raise OddCell
    if isinstance(value, pd.Timestamp) or has_zone:
        return value.timestamp() / 86_400
    return (value - _EPOCH).total_seconds() / 86_400
