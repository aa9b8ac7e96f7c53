"""Dates and durations of any century. pandas 2 counts nanoseconds, which span only 1677 to 2262."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.state import Array

_DAY = np.timedelta64(1, "D")
_NANOSECOND_DAYS = 106_751  # on either side of 1970


def days_since_1970(dates: pd.Series) -> Array:
    """Dates as days since 1970 in UTC, with NaN where a date is missing."""
    if isinstance(dates.dtype, pd.PeriodDtype):
        instants = pd.PeriodIndex(dates).asfreq("us", "start").asi8.view("M8[us]")
    else:
        try:
            instants = pd.to_datetime(dates, utc=True).dt.tz_localize(None).to_numpy()
        except pd.errors.OutOfBoundsDatetime:
            instants = np.array([_instant(date) for date in dates], "M8[us]")
    return (instants - np.datetime64(0, "s")) / _DAY


def days_elapsed(durations: pd.Series) -> Array:
    try:
        elapsed = pd.to_timedelta(durations).to_numpy()
    except pd.errors.OutOfBoundsTimedelta:
        elapsed = np.array([None if pd.isna(span) else span for span in durations], "m8[us]")
    return elapsed / _DAY


def as_durations(days: Array) -> pd.TimedeltaIndex:
    """Numbers of days as durations, to the nearest millisecond."""
    milliseconds = np.round(days * 8.64e7)
    if (np.abs(days) > _NANOSECOND_DAYS).any():
        return pd.TimedeltaIndex(milliseconds.astype("m8[ms]"))
    return pd.to_timedelta(milliseconds, unit="ms")


def parse_dates(text: pd.Series, layout: str, utc: bool = False) -> pd.Series:
    """Text as dates, as `pandas.to_datetime` reads it, with NaT for text that is not a date."""
    dates = pd.to_datetime(text, format=layout, errors="coerce", utc=utc)
    unread = text[dates.isna() & text.notna()].astype(str)
    remote = unread[unread.str.contains(r"\b(?:0\d|1[0-6]|2[2-9]|[3-9]\d)\d\d\b")]
    if not len(remote) or dates.dt.unit != "ns":
        return dates
    instants = dates.dt.tz_convert(None) if dates.dt.tz else dates
    instants = instants.dt.as_unit("us").copy()
    instants[remote.index] = np.array(
        [_remote_instant(entry, layout) for entry in remote], "M8[us]"
    )
    return instants.dt.tz_localize("UTC").dt.tz_convert(dates.dt.tz) if dates.dt.tz else instants


def _remote_instant(text: str, layout: str) -> np.datetime64 | None:
    """One date of any century. pandas reads such a date alone, though not in a column."""
    if layout == "mixed" or text[:4].isdecimal():
        with contextlib.suppress(ValueError):
            return _instant(text)
    return None


def _instant(date: Any) -> np.datetime64 | None:
    return None if pd.isna(date) else pd.Timestamp(date).as_unit("us").asm8
