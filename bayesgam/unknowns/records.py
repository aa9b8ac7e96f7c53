"""What was recorded of a covariate in each unit, which is a row of the data."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Column, Factor


@frozen("record of a covariate")
class Record:
    """The measurement lies from `low` to `high`, and is the true value plus a normal `error`.

    So a value that was seen has equal ends, a censored one a range, and a missing one no ends.
    """

    name: str
    low: Array
    high: Array
    error: Array
    levels: Array | None = None  # the values or codes that a factor can take

    @property
    def is_unknown(self) -> Array:
        return (self.low < self.high) | (self.error > 0)

    @property
    def is_missing(self) -> Array:
        return np.isneginf(self.low) & np.isposinf(self.high)

    def take(self, units: Array) -> "Record":
        return replace(self, low=self.low[units], high=self.high[units], error=self.error[units])

    def only_in(self, units: Array) -> "Record":
        """A copy in which no other unit has anything to integrate."""
        is_kept = np.isin(np.arange(len(self.low)), units)
        low, high, error = np.where(is_kept, [self.low, self.high, self.error], 0.0)
        return replace(self, low=low, high=high, error=error)

    def range_of_truth(self, units: Array) -> tuple[Array, Array]:
        """The least and the greatest true value that the record allows."""
        is_exact = self.error[units] == 0
        return (
            np.where(is_exact, self.low[units], -np.inf),
            np.where(is_exact, self.high[units], np.inf),
        )

    @np.errstate(all="ignore")
    def log_likelihood(self, units: Array, truth: Array) -> Array:
        """Of true values within their `range_of_truth`."""
        error = self.error[units]
        if not error.any():
            return np.zeros(len(units))
        below, above = (self.low[units] - truth) / error, (self.high[units] - truth) / error
        found = -(below**2 + np.log(2 * np.pi)) / 2 - np.log(error)
        if (is_range := (below < above) & (error > 0)).any():
            found[is_range] = _log_normal_mass(below[is_range], above[is_range])
        return np.where(error > 0, found, 0.0)


def _log_normal_mass(below: Array, above: Array) -> Array:
    """log P(below < Z < above), from the nearer tail."""
    is_high = below > -above
    near = special.log_ndtr(np.where(is_high, -below, above))
    far = special.log_ndtr(np.where(is_high, -above, below))
    return near + np.log(-np.expm1(far - near))


def numbers_of(column: Column) -> Array:
    """A column's values, or a factor's codes, with NaN where they are missing."""
    if isinstance(column, Factor):
        return np.where(column.missing, np.nan, column.codes)
    return column.values


def blanked(column: Column, is_blank: Array) -> Column:
    if isinstance(column, Factor):
        return replace(column, codes=np.where(is_blank, -1, column.codes))
    return replace(column, values=np.where(is_blank, np.nan, column.values))


def with_numbers(column: Column, numbers: Array) -> Column:
    """The column with other `numbers_of` it, except where those are NaN."""
    is_kept = np.isnan(numbers)
    if isinstance(column, Factor):
        return replace(column, codes=np.where(is_kept, column.codes, numbers).astype(int))
    return replace(column, values=np.where(is_kept, column.values, numbers))
