"""Values that stand in for the unknown ones while a model is built."""

import numpy as np

from bayesgam.errors import DataError
from bayesgam.families.base import Family
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, row_shape
from bayesgam.tables.table import Table
from bayesgam.unknowns.records import Record, numbers_of

_GOLDEN = (5**0.5 - 1) / 2


def content_order(table: Table) -> Array:
    """An order of the rows that depends on their values alone, and on levels last of all."""
    columns = [column for column in table.columns.values() if not row_shape(column)]
    columns.sort(key=lambda column: isinstance(column, Factor))
    return np.lexsort([np.arange(len(table)), *map(numbers_of, columns[::-1])])


def placeholders(record: Record, repeats: Array | None, family: Family, order: Array) -> Array:
    """A value for each row, or NaN where it is known. Together they spread as the seen ones do.

    They are dealt out by the rows' `order`, so that shuffled rows get the same ones.
    """
    measured = np.where(record.low == record.high, record.low, np.nan)
    if repeats is not None:
        counts = np.sum(~np.isnan(repeats), axis=1)
        means = np.nansum(repeats, axis=1) / np.where(counts, counts, np.nan)
        measured = np.where(np.isnan(measured), means, measured)
    ends = np.where(np.isfinite(record.low), record.low, record.high)
    pool = np.where(np.isnan(measured), ends, measured)
    is_usable = np.isfinite(pool)
    if record.levels is None:
        is_usable &= family.allows(pool)
    if not is_usable.any():
        raise DataError(
            f"The family {family.name} needs {family.support}, which {record.name} never is."
        )
    pool = np.sort(pool[is_usable])

    values = measured.copy()
    for is_dealt in (
        np.isnan(measured) & record.is_missing,
        np.isnan(measured) & ~record.is_missing,
    ):
        rows = order[is_dealt[order]]
        shares = (np.argsort(np.argsort(np.arange(len(rows)) * _GOLDEN % 1)) + 0.5) / max(
            len(rows), 1
        )
        typical = pool[(shares * len(pool)).astype(int)]
        values[rows] = np.where(
            record.is_missing[rows], typical, _within(record, rows, shares, pool.std(), family)
        )
    if record.levels is None:
        least, most = record.range_of_truth(np.arange(len(values)))
        values = np.where(
            family.allows(values), values, np.clip(np.clip(values, pool[0], pool[-1]), least, most)
        )
    return np.where(record.is_unknown, values, np.nan)


@np.errstate(invalid="ignore")
def _within(record: Record, rows: Array, shares: Array, sd: float, family: Family) -> Array:
    """Values in the ranges of censored rows, with an exponential tail where a range is open."""
    low, high = record.low[rows], record.high[rows]
    depths = -np.log(shares) * sd / 2
    values = np.where(np.isinf(low), high - depths, low + depths)
    values = np.where(np.isfinite(low + high), low + shares * (high - low), values)
    if record.levels is not None:
        return values
    is_positive = np.isinf(low) & ~family.allows(np.array([-1.0]))[0]
    return np.where(is_positive, high * (1 + shares) / 2, values)
