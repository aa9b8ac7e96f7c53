"""The `by` argument of a smooth: a number or an indicator that multiplies it in each row."""

import numpy as np

from bayesgam.errors import DataError
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Factor
from bayesgam.tables.table import Table, refuse_disguised_numbers
from bayesgam.terms.levels import codes_of, refuse_matrix_of_levels


@frozen("by")
class By:
    """A multiplier: a numeric variable, or the indicator of one level of a factor."""

    variable: str
    level: str | None = None
    levels: tuple[str, ...] = ()

    @property
    def suffix(self) -> str:
        return f":{self.variable}{self.level or ''}"

    def values(self, frame: Table) -> Array:
        if self.level is None:
            return as_numbers(self.variable, frame[self.variable], frame)
        return codes_of(self.variable, frame, self.levels) == self.levels.index(self.level)


def size_of(by: By | None, frame: Table) -> float:
    """The root mean square of a numeric `by`, or else 1."""
    if by is None or by.level is not None:
        return 1.0
    return float(np.sqrt(np.mean(by.values(frame) ** 2)))


def multipliers(variable: str | None, frame: Table) -> list[By | None]:
    """One multiplier per copy of a smooth. An ordered factor has none for its first level."""
    if variable is None:
        return [None]
    column = frame[variable]
    if not isinstance(column, Factor):
        if not column.values.any():
            raise DataError(f"The by variable '{variable}' is zero in every row. Remove the term.")
        return [By(variable)]
    refuse_matrix_of_levels(variable, frame)
    refuse_disguised_numbers(variable, column, frame)
    return [By(variable, level, column.levels) for level in column.levels[int(column.ordered) :]]


def multiplier_at(by: By | None, frame: Table) -> Array:
    """The value of `by` in each row, or 1 where there is none or the frame does not have it."""
    if by and by.variable in frame.columns:
        return by.values(frame).astype(float)
    return np.ones(len(frame))
