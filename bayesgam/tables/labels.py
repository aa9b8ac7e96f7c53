"""Labels for the rows of results, and for the coordinate `row` of ArviZ's and PyMC's arrays."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesgam.tables.columns import Column, Factor

if TYPE_CHECKING:
    import xarray as xr


def row_coordinate(index: pd.Index) -> "xr.Variable":
    """An index as the coordinate of an array, with tuples for a MultiIndex.

    Labels of a type that netCDF lacks become text.
    """
    import xarray as xr

    if _is_native(index):
        return xr.Variable("row", index.to_numpy())
    labels = pd.Index(index.to_flat_index().astype(object), dtype=object, tupleize_cols=False)
    if labels.inferred_type == "string" and not labels.hasnans:
        return xr.Variable("row", labels)
    nested = any(isinstance(label, tuple) for label in labels)  # which "U" would try to unpack
    return xr.Variable(
        "row", labels, encoding={"dtype": np.dtypes.StringDType() if nested else "U"}
    )


def portable_labels(index: pd.Index) -> pd.Index:
    """Labels that any file or sampler can hold: numbers and plain dates, and the rest as text."""
    if _is_native(index):
        return index.rename("row")
    whole = index.inferred_type == "integer" and not index.hasnans
    if whole and _is_native(numbers := pd.Index(list(index), name="row")):
        return numbers
    texts = (str(label).encode(errors="backslashreplace").decode() for label in index)
    return pd.Index([text.replace("\0", r"\x00") for text in texts], dtype=object, name="row")


def shown_values(column: Column) -> pd.Index:
    """A column's values as labels that a user would type: 2001 for a year, and True for TRUE."""
    if isinstance(column, Factor):
        if column.origin == "logical":
            return pd.Index(column.display() == "TRUE")
        return pd.Index(list(column.display()))
    if column.clock or not (np.abs(column.values) < 2**53).all() or (column.values % 1).any():
        return pd.Index(column.display())
    return pd.Index(column.values.astype(np.int64))


def _is_native(index: pd.Index) -> bool:
    return isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufMm"
