"""The matrices of a distributed lag model, from series in time."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesgam.errors import DataError, ModelError
from bayesgam.state import Array
from bayesgam.tables import time_steps
from bayesgam.tables.columns import Factor, Numeric, row_shape
from bayesgam.tables.names import read_names
from bayesgam.tables.reader import read_table
from bayesgam.tables.row_values import number_levels, read_factors
from bayesgam.tables.table import Source, Table, refuse_disguised_numbers

_MOST_ENTRIES = 250_000_000


def lagged(
    data: Any, columns: str | Sequence[str], lags: int, *, time: str, by: Any = None
) -> dict[str, Any]:
    """The data with each exposure's recent history, for a distributed lag model.

    The rows keep their order. Those at the start of a series lack some lags, and a model leaves
    them out with a warning. A gap in a series is an error.

    Args:
        data: a DataFrame, a dict of columns, or the path of a table.
        columns: the name of the exposure's column, or a list of names.
        lags: the longest lag, in steps of `time`.
        time: the column of numbers or dates. A step is the shortest gap between its values.
        by: what tells several series apart: a column's name, a list of names, or a value for each
            row.

    Returns:
        The data as a dict. It gains the matrix `x_lagged` for each exposure x, and the matrix
        `lag`. Each has a column for each lag from 0 to `lags`. They go into a term such as
        `te(x_lagged, lag)` or `s(lag, by=x_lagged)`.

    Example:
        >>> months = bg.datasets.load("nottem").assign(step=range(240))
        >>> data = bg.lagged(months, "temp", 2, time="step")
        >>> data["temp_lagged"][:3].tolist()
        [[40.6, nan, nan], [40.8, 40.6, nan], [44.4, 40.8, 40.6]]
    """
    if not isinstance(lags, int | np.integer) or lags < 1:
        raise ModelError(f"lags must be the longest lag, a whole number above 0, not {lags!r}.")
    if not isinstance(time, str):
        raise ModelError(f"time must be the name of a column, as text, not {type(time).__name__}.")
    names, lags = read_names("columns", columns), int(lags)
    source = Source(read_table(data) if isinstance(data, str | os.PathLike) else data)
    result = source.as_given()
    for new in ["lag", *(f"{name}_lagged" for name in names)]:
        if new in result:
            raise DataError(f"The data already have a column '{new}'. Rename it.")
    if len(source.index) * (lags + 1) * (len(names) + 1) > _MOST_ENTRIES:
        raise ModelError(f"{lags:,} lags of these rows would not fit in memory. Ask for fewer.")
    earlier = _earlier_rows(source, lags, time, by)
    table = source.table(names)
    for name in names:
        result[f"{name}_lagged"] = np.where(earlier >= 0, _exposure(name, table)[earlier], np.nan)
    return result | {"lag": np.tile(np.arange(lags + 1.0), (len(earlier), 1))}


def _exposure(name: str, table: Table) -> Array:
    """An exposure's values. True and False, as for the days of a heat wave, count as 1 and 0."""
    column = table[name]
    if isinstance(column, Factor) and column.origin == "logical":
        return np.where(column.missing, np.nan, column.codes)
    if isinstance(column, Factor):
        refuse_disguised_numbers(name, column, table)
    if isinstance(column, Factor) or column.clock or row_shape(column):
        raise DataError(f"'{name}' must be a single column of numbers, to be lagged.")
    return column.values


def _earlier_rows(source: Source, lags: int, time: str, by: Any) -> Array:
    """Rows by lags: the place of the row so many steps earlier in the same series, or −1."""
    times = source.table([time])[time]
    factors = read_factors("by", [] if by is None else by, source)
    if not isinstance(times, Numeric) or row_shape(times):
        raise DataError(f"The time '{time}' must hold numbers or dates. Try pandas.to_datetime.")
    for name, column in {time: times, **factors.columns}.items():
        is_infinite = isinstance(column, Numeric) and np.isinf(column.values)
        if (absent := column.missing | is_infinite).any():
            raise DataError(
                f"'{name}' is missing in {factors.name_rows(absent)}, which so has no place in a "
                "series. Fill that in, or remove it."
            )
    series = number_levels(factors)[0]
    order = np.lexsort([times.values, series])
    follows = np.diff(series[order]) == 0
    _refuse_gaps(Table({time: times}, source.index), order[:-1][follows], order[1:][follows])
    rank = np.argsort(order)
    places = rank[:, None] - np.arange(lags + 1)
    is_inside = places >= np.searchsorted(series[order], series)[:, None]
    if not is_inside[:, -1].any():
        raise DataError(
            f"No series has more than {lags} rows, so none has all lags. Ask for fewer."
        )
    return np.where(is_inside, order[np.maximum(places, 0)], -1)


def _refuse_gaps(table: Table, earlier: Array, later: Array) -> None:
    """Refuse repeated times and gaps between neighbouring rows. `table` has only the time."""
    ((name, times),) = table.columns.items()
    assert isinstance(times, Numeric)
    if not len(later):
        return
    first, second = times.take(earlier), times.take(later)
    if (repeats := later[first.values == second.values]).size:
        raise DataError(
            f"'{name}' repeats within a series, in "
            f"{table.name_rows(np.isin(np.arange(len(table)), repeats))}. Name the column that "
            "tells the series apart, with by=."
        )
    calendar = time_steps.choose_calendar(first, second)
    gaps = time_steps.gaps_between(first, second, calendar)
    if (long := np.flatnonzero(gaps > gaps.min() * (1 + 1e-3))).size:
        start, end = times.take(np.array([earlier[long[0]], later[long[0]]])).display()
        raise DataError(
            f"'{name}' has {len(long)} gap{'s' * (len(long) > 1)}: it goes from {start} to {end}, "
            f"where a step is {time_steps.name_step(gaps.min(), calendar, times.clock)}. Add rows "
            "for the absent times, with missing values, or let by= start a new series there."
        )
