"""Gaussian errors that follow a stationary AR(1) process within each series."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import DataError
from bayesgam.families.base import SIGMA, Observations, Parameter, Values
from bayesgam.families.gaussian import Gaussian
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.families.shared.series import Series
from bayesgam.state import Array, frozen
from bayesgam.tables import time_steps
from bayesgam.tables.columns import Factor, Numeric, as_factor
from bayesgam.tables.table import Table


@frozen("family gaussian ar1")
class SerialGaussian(Gaussian):
    """Errors that lie g steps apart have the correlation ρ^g.

    Its `log_density` is that of a row alone, and σ is a row's standard deviation.
    """

    time: str = ""
    groups: tuple[str, ...] = ()
    step: float | None = None  # in the calendar's unit
    calendar: str = time_steps.ELAPSED
    on_grid: bool = True  # whether all gaps are whole steps, without which ρ cannot be negative

    exponential = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.on_grid:
            return SIGMA, Parameter("rho", "logit", prior_sd=2.0, lower=-1.0)
        # This link gives the log of the number of steps in which the correlation falls to 1/e.
        return SIGMA, Parameter("rho", "loglog", prior_sd=2.0)

    def times(self, frame: Table) -> Numeric:
        time = frame[self.time]
        if isinstance(time, Factor) and time.origin == "integer":  # such as nanoseconds since 1970
            return Numeric(time.numbers())
        if not isinstance(time, Numeric) or time.values.ndim > 1:
            raise DataError(f"ar1(): the time '{self.time}' must be a column of numbers or dates.")
        return time

    def _neighbours(self, frame: Table) -> tuple[Array, Array, Array]:
        """The rows by series and time; then the earlier and the later row of each adjacent pair."""
        time = self.times(frame).values
        codes = np.array([np.zeros(len(frame)), *(as_factor(frame[g]).codes for g in self.groups)])
        order = np.lexsort([time, *codes])
        same_series = ~np.diff(codes[:, order]).any(axis=0)
        earlier = order[:-1][same_series]
        later = order[1:][same_series]
        if (repeats := later[time[earlier] == time[later]]).size:
            raise DataError(
                f"ar1(): {self.time} repeats within a series, in "
                f"{frame.name_rows(np.isin(np.arange(len(frame)), repeats))}. Name the column that "
                f"tells the series apart, as in ar1({self.time} | g)."
            )
        return order, earlier, later

    def with_step_of(self, frame: Table) -> "SerialGaussian":
        """With the step of these rows' grid, or else their median gap."""
        _, earlier, later = self._neighbours(frame)
        if not len(later):
            raise DataError("ar1(): every series has a single row. Check the grouping column.")
        pairs = self.times(frame).take(earlier), self.times(frame).take(later)
        step, calendar, on_grid = time_steps.choose_step(*pairs)
        if not on_grid and self.fixed.get("rho", 0) < 0:
            raise DataError(
                f"ar1(): rho cannot be negative at uneven times. Round {self.time} to whole steps."
            )
        return replace(self, step=step, calendar=calendar, on_grid=on_grid)

    def step_name(self, frame: Table) -> str:
        return time_steps.name_step(self.step or 1, self.calendar, self.times(frame).clock)

    def summary_line(self, frame: Table) -> str:
        step = self.step_name(frame)
        uneven = "" if self.on_grid else ", the median of its uneven gaps"
        return f"AR(1) errors: rho is their correlation {step} apart in {self.time}{uneven}"

    @property
    def series_variables(self) -> tuple[str, ...]:
        return self.time, *self.groups

    def with_independent_errors(self) -> Gaussian:
        return Gaussian(self.link)

    @property
    def series_factors(self) -> tuple[str, ...]:
        return self.groups

    def steps_between(self, time: Numeric, first: Array, second: Array) -> Array:
        """For pairs of rows, in either order. As integers, if all are whole steps of a grid."""
        is_apart = time.values[first] != time.values[second]
        is_ordered = time.values[first] < time.values[second]
        earlier = time.take(np.where(is_ordered, first, second)[is_apart])
        later = time.take(np.where(is_ordered, second, first)[is_apart])
        gaps = time_steps.gaps_between(earlier, later, self.calendar)
        if (gaps <= 0).any():  # new rows within the hour that the wall clock repeats
            gaps = later.values - earlier.values
        steps = np.zeros(len(first))
        steps[is_apart] = gaps / (self.step or 1)
        if self.on_grid and time_steps.are_whole(steps):
            return np.round(steps).astype(np.int64)
        return steps

    def error_series(self, frame: Table) -> Series:
        order, earlier, later = self._neighbours(frame)
        time = self.times(frame)
        between = self.steps_between(time, earlier, later)
        steps = np.zeros(len(frame), between.dtype)
        steps[later] = between
        previous = np.arange(len(frame))
        previous[later] = earlier
        return Series(previous, steps, order, time=self.time, on_grid=self.on_grid)

    def row_log_likelihoods(
        self, ops: Any, data: Observations, at: Values, series: Series | None
    ) -> Any:
        assert series is not None
        errors = np.sqrt(data.weights) * (data.y - at["mu"]) / at["sigma"]
        left = ops.log(1 - series.carry(at["rho"]) ** 2)
        squares = series.innovations(errors, at["rho"]) ** 2
        return (np.log(data.weights) - LOG_2PI - left - squares) / 2 - ops.log(at["sigma"])

    def leave_one_out_densities(
        self, data: Observations, at: Values, series: Series | None
    ) -> Array:
        assert series is not None
        errors = np.sqrt(data.weights) * (data.y - at["mu"]) / at["sigma"]
        carry, later = series.carry(at["rho"]), series.steps > 0
        precision = 1 / (1 - carry**2)
        pull = precision * (errors - carry * errors[..., series.previous])
        pull[..., series.previous[later]] -= (carry * pull)[..., later]
        precision[..., series.previous[later]] += (carry**2 * precision)[..., later]
        constant = np.log(data.weights * precision) - LOG_2PI
        return (constant - pull**2 / precision) / 2 - np.log(at["sigma"])

    def replicate_response(
        self, generator: np.random.Generator, data: Observations, at: Values, series: Series | None
    ) -> Array:
        assert series is not None
        if (series.steps % 1).any() and np.any(at["rho"] < 0):
            raise DataError(
                "ar1(): rho may be negative, which means nothing between whole steps. Space "
                f"{self.time} as it was in the fit."
            )
        errors = series.correlate(generator.standard_normal(np.shape(at["mu"])), at["rho"])
        return at["mu"] + at["sigma"] / np.sqrt(data.weights) * errors
