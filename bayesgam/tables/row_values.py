"""An argument that has a value for each row: a column's name, or the values themselves."""

from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import DataError
from bayesgam.state import Array
from bayesgam.tables.columns import Column, as_factor, row_shape, to_column
from bayesgam.tables.table import Source, Table


def read_row_values(argument: str, given: Any, source: Source) -> Column:
    """A column, from a column's name or from a value for each row.

    A Series is matched to the rows by its index, and any other values by their order.
    """
    if isinstance(given, str):
        column = source.table([given])[given]
    elif not isinstance(given, Column) and not np.iterable(given):
        raise DataError(f"{argument} must be a column's name, or a value for each row.")
    else:
        if isinstance(given, pd.Series) and not given.index.equals(source.index):
            if given.index.has_duplicates or not source.index.isin(given.index).all():
                raise DataError(
                    f"{argument} has another index than the rows. Pass a column's name, or an "
                    "array in the order of the rows."
                )
            given = given.loc[source.index]
        column = to_column(argument, given)
    if len(column) != len(source.index) or row_shape(column):
        raise DataError(f"{argument} must have one value for each of the {len(source.index)} rows.")
    return column


def read_factors(argument: str, given: Any, source: Source) -> Table:
    """A table of columns, from a column's name, a list of names, or a value for each row."""
    is_names = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
    if is_names and len(given) == len(source.index) and not all(name in source for name in given):
        is_names = False  # the rows' labels, in a list
    if isinstance(given, str) or is_names:
        names = [given] if isinstance(given, str) else given
        return Table({n: read_row_values(argument, n, source) for n in names}, source.index)
    name = str(getattr(given, "name", None) or argument)
    return Table({name: read_row_values(argument, given, source)}, source.index)


def number_levels(factors: Table) -> tuple[Array, Array]:
    """The number of each row's combination of levels, and the first row of each combination.

    The rows must be complete. The combinations are numbered in the order of the levels.
    """
    numbers = np.zeros(len(factors), dtype=np.int64)
    first = np.arange(min(len(factors), 1))
    for factor in map(as_factor, factors.columns.values()):
        combined = numbers * len(factor.levels) + factor.codes
        _, first, numbers = np.unique(combined, return_index=True, return_inverse=True)
    return numbers, first
