"""Place rows in their series, and count the steps of time between them."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError
from bayesgam.families.serial import SerialGaussian
from bayesgam.observations.serial.series import Series
from bayesgam.state import Array
from bayesgam.tables import time_steps
from bayesgam.tables.columns import Factor, Numeric, as_factor
from bayesgam.tables.table import Table

ROW = "(row)"  # the time of a series that has none: each row's place in the data


def times_of(family: SerialGaussian, frame: Table) -> Numeric:
    """The column that orders the rows."""
    time = frame[family.time]
    if isinstance(time, Factor) and time.origin == "integer":  # such as nanoseconds since 1970
        return Numeric(time.numbers())
    if not isinstance(time, Numeric) or time.values.ndim > 1:
        raise DataError(f"ar1(): the time '{family.time}' must be a column of numbers or dates.")
    return time


def _neighbours(family: SerialGaussian, frame: Table) -> tuple[Array, Array, Array]:
    """The rows by series and time; then the earlier and the later row of each adjacent pair."""
    time = times_of(family, frame).values
    codes = np.array([np.zeros(len(frame)), *(as_factor(frame[g]).codes for g in family.groups)])
    order = np.lexsort([time, *codes])
    same_series = ~np.diff(codes[:, order]).any(axis=0)
    earlier = order[:-1][same_series]
    later = order[1:][same_series]
    if (repeats := later[time[earlier] == time[later]]).size:
        raise DataError(
            f"ar1(): {family.time} repeats within a series, in "
            f"{frame.name_rows(np.isin(np.arange(len(frame)), repeats))}. Name the column that "
            f"tells the series apart, as in ar1({family.time} | g)."
        )
    return order, earlier, later


def with_step_of(family: SerialGaussian, frame: Table) -> SerialGaussian:
    """The family with the step of these rows' grid, or else their median gap."""
    _, earlier, later = _neighbours(family, frame)
    if not len(later):
        raise DataError("ar1(): every series has a single row. Check the grouping column.")
    pairs = times_of(family, frame).take(earlier), times_of(family, frame).take(later)
    step, calendar, on_grid = time_steps.choose_step(*pairs)
    if not on_grid and family.fixed.get("rho", 0) < 0:
        raise DataError(
            f"ar1(): rho cannot be negative at uneven times. Round {family.time} to whole steps."
        )
    return replace(family, step=step, calendar=calendar, on_grid=on_grid)


def steps_between(family: SerialGaussian, time: Numeric, first: Array, second: Array) -> Array:
    """The steps between pairs of rows, in either order. On a grid, they are integers."""
    is_apart = time.values[first] != time.values[second]
    is_ordered = time.values[first] < time.values[second]
    earlier = time.take(np.where(is_ordered, first, second)[is_apart])
    later = time.take(np.where(is_ordered, second, first)[is_apart])
    gaps = time_steps.gaps_between(earlier, later, family.calendar)
    if (gaps <= 0).any():  # new rows within the hour that the wall clock repeats
        gaps = later.values - earlier.values
    steps = np.zeros(len(first))
    steps[is_apart] = gaps / (family.step or 1)
    if family.on_grid and time_steps.are_whole(steps):
        return np.round(steps).astype(np.int64)
    return steps


def error_series(family: SerialGaussian, frame: Table) -> Series:
    """How the errors of these rows follow one another."""
    order, earlier, later = _neighbours(family, frame)
    time = times_of(family, frame)
    between = steps_between(family, time, earlier, later)
    steps = np.zeros(len(frame), between.dtype)
    steps[later] = between
    previous = np.arange(len(frame))
    previous[later] = earlier
    return Series(previous, steps, order, time=family.time, on_grid=family.on_grid)
