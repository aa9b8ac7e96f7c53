"""The parts of a date, from its days since 1970 in UTC."""

import numpy as np
import pandas as pd

from bayesgam.export.graph import Value, outside, patch, search, where
from bayesgam.state import Array

MILLISECONDS = 86_400_000  # of a day
_CYCLE = 146_097  # the days after which the calendar repeats
_ZONED_YEARS = ("1900-01-01", "2100-01-01")  # between which a time zone's clock is tabulated


def part_of_date(name: str, days: Value, zone: str | None) -> Value:
    """A date's month, yday, wday or hour, on the clock of its zone."""
    moment = np.floor(days * MILLISECONDS + 0.5)
    if zone not in (None, "UTC"):
        moment = moment + _clock_offset(moment, str(zone))
    day = np.floor(moment / MILLISECONDS)
    if name == "hour":
        return np.floor((moment - day * MILLISECONDS) / 3_600_000)
    if name == "wday":
        return np.mod(day + 4, 7) + 1
    starts = np.arange("1970", "2371", dtype="M8[Y]").astype("M8[D]").astype(float)
    within = np.mod(day, _CYCLE)
    year = search(within, starts[1:-1])
    elapsed = within - patch(starts[:-1], year)
    if name == "yday":
        return elapsed + 1
    as_if_leap = elapsed + where(elapsed > 58, patch(366 - np.diff(starts), year), 0)
    months = np.cumsum([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
    return search(as_if_leap, months) + 1 + 0 * elapsed  # which keeps a missing date missing


def _clock_offset(moment: Value, zone: str) -> Value:
    """The milliseconds by which a zone's clock is ahead of UTC, or NaN in other years."""

    def offsets(moments: Array) -> Array:
        clock = pd.DatetimeIndex(moments.astype("M8[ms]"), tz="UTC").tz_convert(zone)
        return clock.tz_localize(None).as_unit("ms").asi8 - moments

    days = np.arange(*_ZONED_YEARS, dtype="M8[D]").astype(np.int64) * MILLISECONDS
    daily = offsets(days)
    changes = np.flatnonzero(np.diff(daily))
    before, after = days[changes], days[changes + 1]
    while (after - before > 1).any():
        middle = (before + after) // 2
        is_before = offsets(middle) == daily[changes]
        before, after = np.where(is_before, middle, before), np.where(is_before, after, middle)
    offset = patch(np.append(daily[0], daily[changes + 1]), search(moment, after))
    return where(outside(moment, days[0], days[-1]), np.nan, offset)
