"""Rows that each stand for several equal observations, as those of a counted table do.

Each row is repeated as often as its frequency says, before anything is learned from the data. The
knots, the priors, the likelihood and every answer are then those of the repeated table, in any
family, and no other code needs to know of frequencies.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, ModelError
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import row_shape
from bayesgam.tables.row_values import read_row_values
from bayesgam.tables.table import Source, Table

_MOST_ROWS = 50_000_000  # of a repeated table in memory
_MOST_ENTRIES = 250_000_000  # in all its columns


def read_frequencies(given: Any, source: Source) -> Array:
    """A whole number for each of the data's rows, or NaN where it is missing."""
    name = given if isinstance(given, str) else "frequencies"
    rows = source.table([])
    counts = as_numbers(name, read_row_values("frequencies", given, source), rows)
    with np.errstate(invalid="ignore"):
        is_bad = (counts < 0) | np.isinf(counts) | (np.abs(counts - np.round(counts)) > 1e-6)
    if is_bad.any():
        raise DataError(
            f"'{name}' is {counts[is_bad][0]:g} in {rows.name_rows(is_bad)}, but a frequency is "
            "a count 0, 1, 2, ... Pass precisions, exposures and survey weights as weights=."
        )
    return np.round(counts)


def noting_frequencies(structure: Structure, given: Any) -> Structure:
    """The structure with the name of the frequencies' column, if they have one.

    An average over a new table counts its rows by a column of that name.
    """
    if not isinstance(given, str) or structure.response is None:
        return structure
    return replace(structure, response=replace(structure.response, frequencies=given))


def repeated_places(places: Array, counts: Array, table: Table) -> Array:
    """The `places` in a table, each repeated as often as its row's count says."""
    total = counts[places].sum()
    width = sum(math.prod(row_shape(column)) for column in table.columns.values())
    if total > _MOST_ROWS or total * width > _MOST_ENTRIES:
        raise DataError(
            f"The frequencies add up to {total:,.0f} rows, which are too many to hold in memory. "
            "Model the counts themselves, by a poisson or cbind(successes, failures), or pass "
            "them as weights= in a family whose weights repeat rows, such as lognormal."
        )
    return np.repeat(places, counts[places].astype(np.int64))


def repeated_partitions(data: Any, given: Any) -> Any:
    """A Dask DataFrame with its rows repeated."""
    if not isinstance(given, str):
        raise ModelError("With a Dask DataFrame, frequencies must be the name of a column.")
    heading = Source(data._meta, [given]).heading(given)

    def repeated(partition: pd.DataFrame) -> pd.DataFrame:
        if not len(partition):
            return partition
        source = Source(partition)
        counts = read_frequencies(heading, source)
        if np.isnan(counts).any():
            raise DataError(f"'{heading}' is missing in some rows. Fill it in, or remove them.")
        rows = np.arange(len(partition))
        return partition.iloc[repeated_places(rows, counts, source.table([]))]

    return data.map_partitions(repeated, meta=data._meta)
