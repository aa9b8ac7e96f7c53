"""Rows that are given one by one, as an API or a database cursor has them, turned into columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError


def are_records(data: Any) -> bool:
    """Whether the data are a list of records, or a single row that is no dict."""
    return isinstance(data, list | tuple | pd.Series)


def from_records(data: Sequence[Any] | pd.Series) -> tuple[list[tuple[Any, Any]], pd.Index]:
    """Each column's name and values, and the rows' labels. A key that a record lacks is missing.

    The values stay plain lists, so that each column's type is found from its own entries.
    """
    rows = [data] if isinstance(data, pd.Series) or hasattr(data, "_asdict") else list(data)
    if not rows:
        raise DataError("The list of records is empty. Pass at least one row.")
    records = [_as_mapping(row, place) for place, row in enumerate(rows)]
    names = dict.fromkeys(name for record in records for name in record)
    columns = [(name, _evened([record.get(name) for record in records])) for name in names]
    labels = [row.name for row in rows if isinstance(row, pd.Series) and row.name is not None]
    return columns, pd.Index(labels) if len(labels) == len(rows) else pd.RangeIndex(len(rows))


def _as_mapping(row: Any, place: int) -> Mapping[Any, Any]:
    if isinstance(row, Mapping):
        return row
    if isinstance(row, pd.Series):
        if row.index.has_duplicates or not any(isinstance(name, str) for name in row.index):
            raise DataError(
                "A Series is read as one row, so its index must name each column once. If it is "
                "a column, pass series.to_frame()."
            )
        return dict(row.items())
    if hasattr(row, "_asdict"):
        return dict(row._asdict())
    raise DataError(
        f"The data must be a table or a list of records, but item {place} is of type "
        f"{type(row).__name__}, which does not name its values. Give each row as a dict, such as "
        "{'x': 1.5}, or pass a DataFrame."
    )


def _evened(values: list[Any]) -> list[Any]:
    """The values with None for every kind of gap, or with a row of gaps if they form a matrix."""
    first = next((value for value in values if isinstance(value, list | tuple | np.ndarray)), ())
    gap = [None] * len(first) if np.iterable(first) and len(first) else None
    return [gap if pd.isna(value) is True else value for value in values]
