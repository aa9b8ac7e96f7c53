"""The time between the rows of a series, and the step that it is counted in."""

import numpy as np

from bayesgam.state import Array
from bayesgam.tables.columns import Clock, Numeric

# How time is counted: as given (in days, for dates), in days on the wall clock, or in months.
ELAPSED, LOCAL, MONTHS = "elapsed", "local", "months"

_DAYS_IN_A_MONTH = 365.2425 / 12
_DAYS_OF_SLACK = 3  # by which weekends and short months move a monthly date
_LEAST_SHARE = 0.05  # of the gaps that must be single steps, for the times to form a grid
_UNITS = {"week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86_400}


def choose_step(earlier: Numeric, later: Numeric) -> tuple[float, str, bool]:
    """The step between neighbouring times, its calendar, and whether the times lie on a grid.

    Without one, the step is the median gap. A step far below the usual gap would leave the
    likelihood flat in ρ, except close to 1.
    """
    calendar = choose_calendar(earlier, later)
    gaps = gaps_between(earlier, later, calendar)
    on_grid = is_grid(gaps)
    step = gaps.min() if on_grid else np.quantile(gaps, 0.5, method="lower")
    return float(step), calendar, on_grid


def choose_calendar(earlier: Numeric, later: Numeric) -> str:
    """The way of counting in which pairs of neighbouring times are evenly spaced, if any."""
    if earlier.clock is None or earlier.clock.kind != "date":
        return ELAPSED
    days = gaps_between(earlier, later, LOCAL)
    always_the_same_days = np.ptp(days) == 0 and days[0] < 365
    if _whole_months(earlier, later) is not None and not always_the_same_days:
        return MONTHS
    if days.min() > 0 and is_grid(days) and not is_grid(gaps_between(earlier, later, ELAPSED)):
        return LOCAL
    return ELAPSED


def gaps_between(earlier: Numeric, later: Numeric, calendar: str) -> Array:
    """The time within each pair, in the calendar's unit."""
    if calendar == ELAPSED:
        return later.values - earlier.values
    days = (_wall_clock(later) - _wall_clock(earlier)) / np.timedelta64(1, "D")
    if calendar == LOCAL:
        return days
    months = _whole_months(earlier, later)
    return days / _DAYS_IN_A_MONTH if months is None else months


def each_gap(earlier: Numeric, later: Numeric, calendar: str) -> Array:
    """The time within each pair, in which months are whole for a pair within days of that."""
    if calendar != MONTHS:
        return gaps_between(earlier, later, calendar)
    months = gaps_between(earlier, later, LOCAL) / _DAYS_IN_A_MONTH
    is_whole = np.abs(months - np.round(months)) * _DAYS_IN_A_MONTH <= 2 * _DAYS_OF_SLACK
    return np.where(is_whole, np.round(months), months)


def is_grid(gaps: Array) -> bool:
    """Whether all gaps are multiples of the shortest, and enough of them are that short."""
    steps = gaps / gaps.min()
    return are_whole(steps) and bool(np.mean(np.round(steps) == 1) >= _LEAST_SHARE)


def are_whole(steps: Array) -> bool:
    return bool((np.abs(steps - np.round(steps)) <= 1e-3 * steps).all())


def name_step(step: float, calendar: str, clock: Clock | None) -> str:
    """A step as text, such as "1 month" or "6 hours"; for plain numbers, the number."""
    if clock is None:
        return f"{step:g}"
    if calendar == MONTHS:
        return _counted(step / 12, "year") if step % 12 == 0 else _counted(step, "month")
    days = step / 24 if clock.kind == "time of day" else step
    for unit, length in _UNITS.items():
        count = days / length
        if round(count) >= 1 and (abs(count - round(count)) < 1e-4 or count > 2 and unit != "week"):
            return _counted(count, unit)
    return _counted(days / _UNITS["second"], "second")


def _counted(count: float, unit: str) -> str:
    number = f"{count:.4g}"
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"


def _wall_clock(dates: Numeric) -> Array:
    """The local date and time, which daylight saving does not move."""
    if dates.clock and dates.clock.zone:
        return dates.display().tz_localize(None).to_numpy("datetime64[ms]")
    return np.round(dates.values * 86_400_000).astype("datetime64[ms]")


def _whole_months(earlier: Numeric, later: Numeric) -> Array | None:
    """The months within each pair, if its dates lie alike from their months' start or end."""
    days = np.array([_wall_clock(earlier), _wall_clock(later)]).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    from_start = (days - months).astype(int)
    from_end = (months + np.timedelta64(1, "M") - days).astype(int)
    drift = np.minimum(np.ptp(from_start, axis=0), np.ptp(from_end, axis=0))
    gaps = (months[1] - months[0]).astype(float)
    return gaps if (gaps >= 1).all() and (drift <= _DAYS_OF_SLACK).all() else None
