"""Sort a table's columns into those that a model can use, and those that are set aside."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, listing
from bayesgam.expressions.calendar import dated
from bayesgam.state import Array
from bayesgam.tables.columns import Column, Factor, Numeric, row_shape
from bayesgam.tables.table import Source, Table, refuse_disguised_numbers

_ID_WORDS = {"id", "uuid", "guid", "key", "index", "row", "rownames", "unnamed", "serial"}
_CODE_WORDS = {"id", "zip", "zipcode", "postcode", "code", "fips"}
_AXIS_WORDS = {"x", "t", "time", "times", "year", "month", "week", "day", "days", "hour", "date"}
_AXIS_WORDS |= {"age", "period", "step", "trend", "depth", "dose", "distance"}
_FEWEST_ROWS_FOR_IDS = 20
_LONE_SHARE = 0.8  # of the rows, which a column of ids gives a level of their own


@dataclass
class Screened:
    """The usable columns at the model's rows, and why each of the others is not."""

    columns: dict[str, Column] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)


def screen(
    source: Source, names: Iterable[str], rows: Array, responses: Mapping[str, Column]
) -> Screened:
    """Look at the named columns in these rows, at which the response's own columns are given."""
    found, seen = Screened(), dict[bytes, str]()
    for name in names:
        try:
            column = dated(name, source.table([name])[name]).take(rows)
        except DataError as error:
            found.reasons[name] = f"unreadable: {error}".rstrip(".")
            continue
        reason = _flaw(name, column) or _copied_response(column, responses)
        if not reason and (first := seen.setdefault(_pattern(column), name)) != name:
            reason = f"a duplicate of {first}"
        if reason:
            found.reasons[name] = reason
        else:
            found.columns[name] = column
    return found


def words_of(name: str) -> list[str]:
    """The words of a name such as storeId or store_id, in lower case."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]


def is_code(name: str, column: Column) -> bool:
    """Whether whole numbers stand for categories, by a name such as store_id or zip."""
    return _is_whole(column) and bool(_CODE_WORDS.intersection(words_of(name)[-1:]))


def _is_whole(column: Column) -> bool:
    return isinstance(column, Numeric) and not column.clock and not (_values(column) % 1 > 0).any()


def _values(column: Column) -> Array:
    """A column's numbers or codes, with NaN where it is missing."""
    if isinstance(column, Numeric):
        return np.where(np.isinf(column.values), np.sign(column.values) * 1e300, column.values)
    return np.where(column.missing, np.nan, column.codes)


def _flaw(name: str, column: Column) -> str | None:
    """What makes a column useless or unsafe, taken alone."""
    if row_shape(column):
        return "a matrix"
    if column.missing.all():
        return "empty"
    values = _values(column)
    if len(pd.unique(values)) == 1:
        return "constant"
    if isinstance(column, Factor) and _holds_numbers(name, column):
        odd = [text for text in column.levels if np.isnan(pd.to_numeric(text, errors="coerce"))]
        among = f", among them {listing(map(repr, odd), 3)}" * bool(odd)
        return f"numbers stored as text{among}; convert them by pandas.to_numeric"
    if _is_id(name, column, values[~column.missing]):
        return "an id"
    return None


def _holds_numbers(name: str, column: Factor) -> bool:
    """Whether text is really numbers. Digits of one length, as in postal codes, are not."""
    if all(map(str.isdigit, column.levels)) and len(set(map(len, column.levels))) == 1:
        return False
    if _CODE_WORDS.intersection(words_of(name)[-1:]):
        return False
    seen = column.take(~column.missing)
    try:
        refuse_disguised_numbers(name, seen, Table({}, pd.RangeIndex(len(seen))))
    except DataError:
        return True
    return False


def _is_id(name: str, column: Column, values: Array) -> bool:
    """Whether nearly each row has its own text, or a whole number that only counts the rows."""
    counts = np.unique(values, return_counts=True)[1]
    if len(values) < _FEWEST_ROWS_FOR_IDS or np.sum(counts == 1) < _LONE_SHARE * len(values):
        return False
    if isinstance(column, Factor):
        return True
    if not _is_whole(column):
        return False
    words = set(words_of(name))
    is_counter = counts.max() == 1 and np.ptp(values) < 2 * len(values)
    return (
        bool(words & _ID_WORDS) or is_code(name, column) or is_counter and not words & _AXIS_WORDS
    )


def _copied_response(column: Column, responses: Mapping[str, Column]) -> str | None:
    for name, response in responses.items():
        if type(response) is type(column) and np.array_equal(_values(response), _values(column)):
            return f"a copy of {name}"
    return None


def _pattern(column: Column) -> bytes:
    """What two columns share if one is the other under new names, or on another scale."""
    values = _values(column)
    if isinstance(column, Factor) or len(pd.unique(values[~column.missing])) <= 2:
        return b"levels" + pd.factorize(values)[0].tobytes()
    ranks, distinct = pd.factorize(values, sort=True)
    reverse = np.where(ranks < 0, -1, len(distinct) - 1 - ranks)
    kind = b"dates" if column.clock else b"numbers"  # which have seasons too
    return kind + min(ranks.tobytes(), reverse.tobytes())
