"""Columns and tables of polars, Arrow, Parquet and Dask as pandas objects, with nothing lost.

The libraries' own conversions turn integers into floats where one is null, which merges long ids.
They also pass off the order in which values were first met as an order of levels.
"""

import functools
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesgam.errors import DataError

LONG = 2**53  # from which a float no longer tells one integer from the next
_ENUMS = "polars_enums"  # a key of `attrs`, for the levels of each Enum: pandas has no such type


def sorted_levels(names: Iterable[str]) -> list[str]:
    """The distinct names in R's order, without regard to case. The first is the reference."""
    return sorted(set(names), key=lambda name: (name.casefold(), name.swapcase()))


def is_enum(series: pd.Series) -> bool:
    """Whether a categorical series came from a polars Enum."""
    return list(series.cat.categories) in series.attrs.get(_ENUMS, [])


def is_dask(data: Any) -> bool:
    return hasattr(type(data), "to_delayed") and hasattr(data, "columns")


def is_polars(data: Any) -> bool:
    return any(kind.__module__.startswith("polars.") for kind in type(data).__mro__)


def as_series(values: Any) -> pd.Series:
    """One column of any library as a series, in which long integers are still exact."""
    if is_polars(values):
        return _from_polars(values)
    if isinstance(getattr(values, "dtype", None), pd.ArrowDtype):
        values = pa.array(pd.Series(values))
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_arrow(values)
    if isinstance(values, np.ma.MaskedArray):
        plain = pd.Series(values.data, dtype=object if values.dtype.kind in "iu" else None)
        return plain.mask(np.ma.getmaskarray(values))
    if isinstance(values, pd.Series):
        return values
    series = values.to_pandas() if hasattr(values, "to_pandas") else pd.Series(values)
    if isinstance(values, list | tuple) and _may_be_rounded(series):
        return pd.Series(values, dtype=object)
    return series


def _may_be_rounded(series: pd.Series) -> bool:
    return series.dtype.kind == "f" and bool((series.abs() >= LONG).any())


def _from_polars(values: Any) -> pd.Series:
    import polars as pl

    if values.dtype == pl.Enum:
        return _enum(values.cast(pl.String).to_pandas(), values.dtype.categories.to_list())
    if values.dtype == pl.Categorical:
        return _in_sorted_order(values.cast(pl.String).to_pandas())
    if values.dtype.is_integer():
        if max(-(values.min() or 0), values.max() or 0) >= LONG:
            return pd.Series(values.to_list(), dtype=object)
        values = values.cast(pl.Int64)  # Arrow has no integers of 128 bits
    return values.to_pandas()


def _from_arrow(values: Any, declared: bool = False) -> pd.Series:
    """An Arrow column as a series.

    A dictionary's order counts if it is ordered, or was `declared` by a pandas categorical.
    """
    if not pa.types.is_dictionary(values.type):
        series = values.to_pandas()
        if pa.types.is_integer(values.type) and _may_be_rounded(series):
            return pd.Series(values.to_pylist(), dtype=object)
        return series
    chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
    kind = values.type.value_type
    series = _from_arrow(pa.chunked_array([chunk.dictionary_decode() for chunk in chunks], kind))
    if not (declared or values.type.ordered):
        return _in_sorted_order(series)
    levels = _from_arrow(pa.chunked_array([chunk.dictionary for chunk in chunks], kind))
    return series.astype(pd.CategoricalDtype(levels.dropna().unique(), values.type.ordered))


def _in_sorted_order(series: pd.Series) -> pd.Series:
    """A categorical whose levels do not depend on the order of the rows."""
    series = series.astype("category")
    if pd.api.types.infer_dtype(series.cat.categories) == "string":
        return series.cat.reorder_categories(sorted_levels(series.cat.categories))
    return series


def _enum(text: pd.Series, levels: list[str]) -> pd.Series:
    series = text.astype(object).astype(pd.CategoricalDtype(levels))
    series.attrs[_ENUMS] = [levels]
    return series


def _enum_levels(field: pa.Field) -> list[str] | None:
    """The levels that polars notes for an Enum, each after its length in bytes: 2;lo3;mid."""
    notes = field.metadata or {}
    rest = next((note for key, note in notes.items() if key.startswith(b"_PL_ENUM_VALUES")), None)
    if rest is None:
        return None
    levels = []
    while rest:
        length, _, rest = rest.partition(b";")
        levels.append(rest[: int(length)].decode())
        rest = rest[int(length) :]
    return levels


def arrow_frame(table: pa.Table) -> pd.DataFrame:
    """An Arrow table as a frame, with the index and the types that pandas noted in it, if any."""
    notes = table.schema.pandas_metadata or {}
    described = {note.get("field_name"): note for note in notes.get("columns", [])}
    index_fields = notes.get("index_columns", [])
    places = [place for place, name in enumerate(table.column_names) if name not in index_fields]
    converted = {}
    for position, place in enumerate(places):
        field = table.field(place)
        series = _restored(field, table.column(place), described.get(field.name, {}))
        if series is not None:
            converted[position] = series
            table = table.set_column(place, field.name, pa.nulls(len(table)))
            described.pop(field.name, None)
    if notes:
        notes["columns"] = list(described.values())
        table = table.replace_schema_metadata({"pandas": json.dumps(notes)})
    frame = table.to_pandas()
    for position, series in converted.items():
        frame.isetitem(position, series.set_axis(frame.index))
    if enums := [levels for part in converted.values() for levels in part.attrs.get(_ENUMS, [])]:
        frame.attrs[_ENUMS] = enums
    return frame


def _restored(field: pa.Field, values: pa.ChunkedArray, note: dict[str, Any]) -> pd.Series | None:
    """A column as a series, if Arrow's conversion to pandas would alter it; otherwise None."""
    categorical = note.get("pandas_type") == "categorical"
    declared = categorical and not note["numpy_type"].startswith("dictionary")
    if (levels := _enum_levels(field)) is not None:
        return _enum(_from_arrow(values), levels)
    if pa.types.is_dictionary(field.type):
        return _from_arrow(values, declared)
    if categorical and not isinstance(field.type, pa.BaseExtensionType):
        # Parquet keeps the dictionaries of text only.
        ordered = bool((note.get("metadata") or {}).get("ordered"))
        return _from_arrow(values).astype(pd.CategoricalDtype(ordered=ordered))
    if pa.types.is_integer(field.type) and values.null_count:
        series = _from_arrow(values)
        if series.dtype == object:
            return series.astype("UInt64" if field.type == pa.uint64() else "Int64")
    return None


def read_parquet(content: bytes) -> pd.DataFrame:
    """The frame in the bytes of a Parquet file."""
    from pyarrow import parquet

    pd.io.parquet.get_engine("pyarrow")  # which teaches Arrow pandas's periods and intervals
    return arrow_frame(parquet.ParquetFile(pa.BufferReader(content)).read())


def with_known_levels(data: Any) -> Any:
    """A Dask DataFrame whose categoricals have the same levels in every partition."""
    import dask
    import dask.dataframe as dd

    names = [
        name
        for name, dtype in data.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) and not data[name].cat.known
    ]
    if not names:
        return data
    types_of = dask.delayed(lambda partition: partition.astype("category").dtypes)
    found = dask.compute(*map(types_of, _as_stored(data[names])))
    types = {name: _common_type(name, [dtypes[name] for dtypes in found]) for name in names}
    typed = dask.delayed(functools.partial(_with_types, types=types))
    meta = _with_types(data._meta, types)
    return dd.from_delayed([*map(typed, _as_stored(data))], meta, verify_meta=False)


def _as_stored(data: Any) -> list[Any]:
    """The partitions. Dask's optimizer would join small files, and fail if their levels differ."""
    return data.simplify().to_delayed(optimize_graph=False)


def _common_type(name: str, types: list[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """The fullest list of levels, if each partition has some of them in that order, or has none.

    Partitions that disagree have each listed the values that they met, so their union is sorted.
    """
    fullest = max(types, key=lambda dtype: len(dtype.categories))
    listed = [dtype.categories for dtype in types if len(dtype.categories)]
    places = [fullest.categories.get_indexer(levels) for levels in listed]
    if all((np.diff(order, prepend=-1) > 0).all() for order in places):
        return fullest
    if fullest.ordered:
        raise DataError(
            f"Column '{name}' is ordered, but its partitions disagree on the levels. Give them "
            "all, in order, with .cat.set_categories([...])."
        )
    return _in_sorted_order(pd.Series(listed[0].append(listed[1:]))).dtype


def _with_types(partition: pd.DataFrame, types: dict[Any, pd.CategoricalDtype]) -> pd.DataFrame:
    partition = partition.copy(deep=False)
    for name, kind in types.items():
        # astype(kind) would keep a partition's own order of the same levels.
        column = partition[name].astype("category")
        partition[name] = column.cat.set_categories(kind.categories, kind.ordered)
    return partition
