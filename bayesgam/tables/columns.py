"""The two kinds of column that a model sees: numbers and factors."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesgam.errors import DataError, warn
from bayesgam.state import Array, frozen
from bayesgam.tables.containers import LONG, as_series, is_enum, is_polars, sorted_levels
from bayesgam.tables.dates import as_durations, days_elapsed, days_since_1970


@frozen("clock")
class Clock:
    """How numbers stand for time: days since 1970 (UTC), days elapsed, or hours since midnight."""

    kind: str  # "date", "duration" or "time of day"
    zone: str | None = None

    def restore(self, values: Array) -> Any:
        """The dates, durations or times that the numbers stand for."""
        if self.kind == "time of day":
            moments = pd.to_datetime(np.round(np.mod(values, 24) * 3.6e6), unit="ms")
            return moments.time
        elapsed = as_durations(values)
        if self.kind == "duration":
            return elapsed
        dates = pd.Timestamp(0, unit="ms") + elapsed
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates


@frozen("numeric")
class Numeric:
    """Floats, with NaN where missing. A matrix argument has one row per observation."""

    values: Array
    clock: Clock | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def missing(self) -> Array:
        absent = np.isnan(self.values)
        return absent if absent.ndim == 1 else absent.any(axis=1)

    def take(self, rows: Array | slice) -> "Numeric":
        return replace(self, values=self.values[rows])

    def display(self) -> Any:
        """The values as the user gave them."""
        return self.clock.restore(self.values) if self.clock else self.values


@frozen("factor")
class Factor:
    """Indices into levels, with -1 where missing. A matrix argument has a row per observation.

    The `origin` is "declared", "text", "logical", "enum" for a polars Enum, or "integer" for
    integers too long for floats.
    """

    codes: Array
    levels: tuple[str, ...]
    ordered: bool = False
    origin: str = "declared"
    contrasts: str | None = None  # those that C() asks for

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def missing(self) -> Array:
        absent = self.codes < 0
        return absent if absent.ndim == 1 else absent.any(axis=1)

    def take(self, rows: Array | slice) -> "Factor":
        return replace(self, codes=self.codes[rows])

    def display(self) -> Array:
        return np.array([*self.levels, None], dtype=object)[self.codes]

    def recode(self, levels: Sequence[str], unseen: int = -1) -> "Factor":
        """The same values against other levels, with the code `unseen` for any not among them."""
        place = {level: code for code, level in enumerate(levels)}
        found = [
            place[level] if level in place else place.get(rounded_name(level), unseen)
            for level in self.levels
        ]
        return replace(self, codes=np.array([*found, -1])[self.codes], levels=tuple(levels))

    def numbers(self) -> Array:
        """The number that each row's level spells, or NaN."""
        spelt = pd.to_numeric(pd.Series(self.levels, dtype=object), errors="coerce")
        return np.append(spelt.to_numpy(float), np.nan)[self.codes]

    def observed(self) -> "Factor":
        """The same values, without the levels that do not occur."""
        return self.recode([self.levels[code] for code in np.unique(self.codes) if code >= 0])


Column: TypeAlias = Numeric | Factor


def row_shape(column: Column) -> tuple[int, ...]:
    """The shape of one row's values, which is empty unless the column is a matrix."""
    return (column.codes if isinstance(column, Factor) else column.values).shape[1:]


def level_name(value: Any) -> str:
    """One spelling per level, so that 1 and 1.0 are the same group in any table."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        whole = float(value).is_integer() and abs(float(value)) < 2**128
        return str(int(value)) if whole else f"{value:.15g}"
    if isinstance(value, dt.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def rounded_name(level: str) -> str:
    """The name that some saved fits have for a long id: rounded to 15 digits, as in 1.5e+18."""
    long = len(level) > 15 and level.removeprefix("-").isdecimal()
    return f"{float(level):.15g}" if long else level


def logical(values: Array) -> Factor:
    """A logical column from booleans, or from 0, 1 and NaN."""
    codes = np.nan_to_num(np.asarray(values, dtype=float), nan=-1).astype(np.int64)
    return Factor(codes, ("FALSE", "TRUE"), origin="logical")


def as_factor(column: Column) -> Factor:
    """Treat each distinct value as a level."""
    if row_shape(column):
        raise DataError("A matrix cannot be used as a factor here. Pass one of its columns.")
    return as_levels(column)


def as_levels(column: Column) -> Factor:
    """A column or a matrix as a factor, with each distinct value as a level."""
    if isinstance(column, Factor):
        return column
    codes, distinct = pd.factorize(column.values.ravel(), sort=True)
    codes = codes.reshape(column.values.shape)
    if len(long := distinct[np.isfinite(distinct) & (np.abs(distinct) >= LONG)]):
        warn(
            f"Levels such as {level_name(long[0])} are held as floats, which cannot tell such long "
            "ids apart, so some may have merged. Read that column as text, or as integers that can "
            'be missing (dtype "Int64").'
        )
    shown = replace(column, values=distinct).display()
    if shown is distinct and (np.abs(distinct) < LONG).all() and not (distinct % 1).any():
        return Factor(codes, tuple(map(str, distinct.astype(np.int64).tolist())))  # as ids are
    names = [level_name(value) for value in shown]
    return Factor(codes, tuple(names)).recode(list(dict.fromkeys(names)))


def to_column(name: str, values: Any) -> Column:
    """Copy a series, array or list into a typed column."""
    if isinstance(values, Numeric | Factor):
        return values
    try:
        if _is_matrix(values):
            return _from_matrix(values)
        return _from_series(as_series(values))
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"Column '{name}' cannot be read ({error}). It must hold numbers, text, booleans or "
            "dates, of one kind."
        ) from error


def _is_matrix(values: Any) -> bool:
    if is_polars(values) and hasattr(values, "dtype") and not values.dtype.is_nested():
        return False  # without asking NumPy, which lacks some of polars's types
    return np.ndim(values) == 2


def _from_matrix(values: Any) -> Column:
    """A matrix as numbers, or as a factor if it holds categories or text that is not numbers."""
    if isinstance(values, pd.DataFrame):
        parts = [_from_series(series) for _, series in values.items()]
        factors = [p for p in parts if isinstance(p, Factor) and p.origin in ("declared", "enum")]
        if parts and len(factors) == len(parts):
            return side_by_side(factors)
    try:
        return Numeric(np.array(values, dtype=float))
    except (TypeError, ValueError):
        entries = np.array(values, dtype=object)
        if pd.api.types.infer_dtype(entries[pd.notna(entries)]) != "string":
            raise
    column = as_factor(_from_series(pd.Series(entries.ravel())))
    return replace(column, codes=column.codes.reshape(entries.shape))


def side_by_side(factors: Sequence[Factor]) -> Factor:
    """A matrix of factors, with the levels of all. If those differ, they are sorted."""
    levels = list(dict.fromkeys(level for factor in factors for level in factor.levels))
    if len(levels) > len(factors[0].levels):
        levels = list(sorted_levels(levels))
    codes = np.column_stack([factor.recode(levels).codes for factor in factors])
    return Factor(codes, tuple(levels), origin=factors[0].origin)


def matrix_columns(matrix: Column, places: Array | int) -> Column:
    if isinstance(matrix, Factor):
        return replace(matrix, codes=matrix.codes[:, places])
    return replace(matrix, values=matrix.values[:, places])


def unrolled(column: Column) -> Column:
    """All entries of a matrix as one column, row after row."""
    if isinstance(column, Factor):
        return replace(column, codes=column.codes.ravel())
    return replace(column, values=column.values.ravel())


def _from_series(series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = tuple(level_name(level) for level in series.cat.categories)
        codes = series.cat.codes.to_numpy(np.int64, copy=True)
        return Factor(codes, levels, series.cat.ordered, "enum" if is_enum(series) else "declared")
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind == "empty" or series.isna().all():
        return Numeric(np.full(len(series), np.nan))
    if kind == "boolean":
        return logical(series.astype("boolean").to_numpy(float, na_value=np.nan))
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return _from_numbers(series, exact=kind != "floating")
    if kind in ("datetime64", "datetime", "date", "period"):
        return _from_dates(series)
    if kind in ("timedelta64", "timedelta"):
        return Numeric(days_elapsed(series), Clock("duration"))
    if kind == "time":
        hours = pd.to_timedelta(series.map(str, na_action="ignore")) / pd.Timedelta(hours=1)
        return Numeric(hours.to_numpy(float, na_value=np.nan), Clock("time of day"))
    if kind == "complex":
        raise TypeError("complex numbers")
    codes, distinct = pd.factorize(series)
    names = [level_name(value) for value in distinct]
    return Factor(codes, tuple(names), origin="text").recode(sorted_levels(names))


def _from_numbers(series: pd.Series, exact: bool) -> Column:
    """A column of floats, or a factor of `exact` whole numbers that are too long for floats."""
    values = series.to_numpy(float, na_value=np.nan, copy=True)
    if exact and (np.abs(values) >= LONG).any() and not np.isinf(values).any():
        codes, distinct = pd.factorize(series, sort=True)
        if all(value == int(value) for value in distinct):
            return Factor(codes, tuple(str(int(value)) for value in distinct), origin="integer")
    return Numeric(values)


def _from_dates(series: pd.Series) -> Numeric:
    zone = getattr(series.dropna().iloc[0], "tzinfo", None)
    name = None if zone is None else str(getattr(zone, "key", zone))
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError):
        name = "UTC"  # a zone without a portable name: the instants are kept
    return Numeric(days_since_1970(series), Clock("date", name))
