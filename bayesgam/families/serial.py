"""Gaussian errors that follow a stationary AR(1) process within each series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.errors import DataError
from bayesgam.families.base import SIGMA, Observations, Parameter, Values
from bayesgam.families.exponential import LOG_2PI, Gaussian
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Numeric, as_factor
from bayesgam.tables.table import Table


@dataclass(frozen=True)
class Series:
    """Each row's predecessor and the steps since it. A first row has itself, and 0 steps."""

    previous: Array
    steps: Array
    order: Array  # of the rows, by series and time

    def carry(self, rho: Any) -> Any:
        """Each row's correlation with its predecessor."""
        return (self.steps > 0) * rho ** np.maximum(self.steps, 1)

    def innovations(self, errors: Any, rho: Any) -> Any:
        """Errors along the last axis, made independent at the same variance."""
        carry = self.carry(rho)
        return (errors - carry * errors[..., self.previous]) / (1 - carry**2) ** 0.5

    def correlate(self, innovations: Array, rho: Any) -> Array:
        """The inverse of `innovations`."""
        carry = self.carry(rho)
        errors = innovations * np.sqrt(1 - carry**2)
        for row in self.order:
            errors[..., row] += carry[..., row] * errors[..., self.previous[row]]
        return errors


@frozen("family gaussian ar1")
class SerialGaussian(Gaussian):
    """Its `log_density` is that of a row alone, and σ is a row's standard deviation."""

    time: str = ""
    groups: tuple[str, ...] = ()
    step: float | None = None  # of time, at which the correlation is ρ

    extras = (SIGMA, Parameter("rho", "logit", 0.0, 2.0, -1.0, 1.0))
    exponential = False

    def _gaps(self, frame: Table) -> tuple[Array, Array]:
        """The order of the rows, and in that order the time since the one before, or 0."""
        time = frame[self.time]
        if not isinstance(time, Numeric) or time.values.ndim > 1:
            raise DataError(f"ar1(): the time '{self.time}' must be a column of numbers or dates.")
        codes = np.array([np.zeros(len(frame)), *(as_factor(frame[g]).codes for g in self.groups)])
        order = np.lexsort([time.values, *codes])
        same, gaps = ~np.diff(codes[:, order]).any(axis=0), np.diff(time.values[order])
        if (repeats := order[1:][same & (gaps == 0)]).size:
            raise DataError(
                f"ar1(): {self.time} repeats within a series, in "
                f"{frame.name_rows(np.isin(np.arange(len(frame)), repeats))}. Name the column that "
                f"tells the series apart, as in ar1({self.time} | g)."
            )
        return order, np.append(0, gaps * same)

    def shortest_step(self, frame: Table) -> float:
        gaps = self._gaps(frame)[1]
        if not gaps.any():
            raise DataError("ar1(): every series has a single row. Check the grouping column.")
        if (gaps % 1).any():
            return float(gaps[gaps > 0].min())
        return float(np.gcd.reduce(gaps.astype(np.int64)))

    def series(self, frame: Table) -> Series:
        order, gaps = self._gaps(frame)
        counts, rank = gaps / (self.step or 1), np.argsort(order)
        uneven = np.abs(counts - np.round(counts)) > 1e-3 * counts
        if uneven.any():
            raise DataError(
                f"ar1(): {self.time} does not move in whole steps of {self.step:g}, in "
                f"{frame.name_rows(uneven[rank])}. Round it to a regular grid, or leave the time "
                "out to count rows as steps."
            )
        previous = np.where(gaps > 0, np.roll(order, 1), order)
        return Series(previous[rank], np.round(counts).astype(np.int64)[rank], order)

    def given_past(self, ops: Any, series: Series, data: Observations, at: Values) -> Any:
        """Each row's log density given its predecessor. These sum to the joint one."""
        errors = np.sqrt(data.weights) * (data.y - at["mu"]) / at["sigma"]
        left = ops.log(1 - series.carry(at["rho"]) ** 2)
        squares = series.innovations(errors, at["rho"]) ** 2
        return (np.log(data.weights) - LOG_2PI - left - squares) / 2 - ops.log(at["sigma"])

    def given_others(self, series: Series, data: Observations, at: Values) -> Array:
        """Each row's log density given all others, which is what leave-one-out needs."""
        errors = np.sqrt(data.weights) * (data.y - at["mu"]) / at["sigma"]
        carry, later = series.carry(at["rho"]), series.steps > 0
        precision = 1 / (1 - carry**2)
        pull = precision * (errors - carry * errors[..., series.previous])
        pull[..., series.previous[later]] -= (carry * pull)[..., later]
        precision[..., series.previous[later]] += (carry**2 * precision)[..., later]
        constant = np.log(data.weights * precision) - LOG_2PI
        return (constant - pull**2 / precision) / 2 - np.log(at["sigma"])

    def random_series(
        self, generator: np.random.Generator, series: Series, data: Observations, at: Values
    ) -> Array:
        errors = series.correlate(generator.standard_normal(np.shape(at["mu"])), at["rho"])
        return at["mu"] + at["sigma"] / np.sqrt(data.weights) * errors
