"""The parts of a date, on its local clock, numbered as in R's lubridate."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.formula.syntax import Call, Name, Node, walk
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, to_column
from bayesgam.tables.dates import parse_dates
from bayesgam.tables.table import Source

PARTS: dict[str, Callable[[pd.DatetimeIndex], Any]] = {
    "month": lambda dates: dates.month,  # from 1 to 12
    "yday": lambda dates: dates.day_of_year,  # from 1 to 366
    "wday": lambda dates: (dates.day_of_week + 1) % 7 + 1,  # from 1 on Sunday to 7 on Saturday
    "hour": lambda dates: dates.hour,  # from 0 to 23
}


def part_of_date(name: str, column: Any) -> Array:
    if not (isinstance(column, Numeric) and column.clock and column.clock.kind == "date"):
        raise ValueError("it takes a column of dates, as pandas.to_datetime makes")
    dates = column.clock.restore(column.values.ravel())
    return np.asarray(PARTS[name](dates), dtype=float).reshape(column.values.shape)


def text_as_dates(name: str, column: Factor) -> Column | None:
    """The dates that a column spells as in ISO 8601, or None if any of its text is no such date."""
    try:
        dates = parse_dates(pd.Series(column.display()), "ISO8601")
    except ValueError:
        return None
    return None if (dates.isna() & ~column.missing).any() else to_column(name, dates)


def dated(name: str, column: Column) -> Column:
    """The column as dates, if it is text such as 2024-03-01, and otherwise as it is."""
    if not (isinstance(column, Factor) and column.origin == "text" and column.codes.ndim == 1):
        return column
    if not all(re.match(r"\d{4}-\d\d-\d\d", level) for level in column.levels):
        return column
    return text_as_dates(name, column) or column


def with_dates(source: Source, nodes: Iterable[Node]) -> Source:
    """The data with dates in the place of text, where a calendar function or clamp() reads it."""
    calls = [part for node in nodes for part in walk(node) if isinstance(part, Call)]
    arguments = [call.arguments[:1] for call in calls if call.function in (*PARTS, "clamp")]
    names = [node.name for first in arguments for node in first if isinstance(node, Name)]
    given = source.table(name for name in names if source.has_exactly(name)).columns
    changed = {name: dated(name, column) for name, column in given.items()}
    return source.with_columns(changed) if changed else source
