"""Central differences in one column, with steps that suit every expression of it.

A step that suits x can be far too long for log(x). So each row's step is the one that moves no
variable by more than a small share of its own range.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table

_SHARES = {1: 1e-5, 2: 5e-4}  # of a variable's range, by the order of the derivative
_WEIGHTS = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}  # by the steps that are taken


@dataclass(frozen=True)
class Point:
    """One point of a stencil. The derivative sums `weights` times the function over them."""

    table: Table  # the columns, with one of them moved
    frame: Table  # the variables there
    weights: Array  # one for each row

    def take(self, rows: slice) -> "Point":
        return Point(self.table.take(rows), self.frame.take(rows), self.weights[rows])


class Stencil:
    """A derivative in `column` of a function of some terms and offsets.

    With `raw`, the column is one of the data's own. Otherwise it is a variable as written.
    """

    def __init__(
        self,
        fitted: Fitted,
        terms: Sequence[Placed],
        offsets: Sequence[str],
        column: str,
        order: int = 1,
        raw: bool = True,
    ) -> None:
        self.column = column
        self.order = order
        training = fitted.grid_source(raw)[column]
        assert isinstance(training, Numeric)
        self._width = float(np.ptp(training.values)) or 1.0
        readers = [
            name
            for name, variable in fitted.structure.variables.items()
            if column in (variable.inputs if raw else [name])
        ]
        numeric = {name for name in readers if isinstance(fitted.frame[name], Numeric)}
        # A term that takes the column's values as groups, as (1 | year) does, stays where it is.
        self.moving = [
            placed
            for placed in terms
            if numeric & set(placed.term.variables) and not numeric & level_variables(placed)
        ]
        used = [*(name for placed in self.moving for name in placed.term.variables), *offsets]
        self.variables = [name for name in dict.fromkeys(used) if name in numeric]
        self._stepped = [
            p for p in terms if set(readers) & (level_variables(p) - set(p.group_variables))
        ]
        self._least_steps = {name: self._least_step(name) for name in self.variables}
        self._spans = {name: _span(fitted.grid_source(raw=False), name) for name in self.variables}

    def warn_of_steps(self) -> None:
        """Warn that the slope leaves out terms that make levels of the column, as cut() does."""
        if self._stepped:
            warn(
                f"This slope leaves out the steps of {listing(p.label for p in self._stepped)} in "
                f"{self.column}. contrast() includes them."
            )

    def _least_step(self, variable: str) -> float:
        """The shortest step in a variable that spans the grid of any interpolated basis.

        It refuses a basis that has no derivative of this order.
        """
        steps = [0.0]
        for placed in self.moving:
            for margin in placed.term.curve_margins:
                if variable not in margin.variables:
                    continue
                smoothness = margin.smoothness
                if self.order > smoothness.derivatives:
                    refusal = smoothness.refusal.format(variable=variable)
                    raise ModelError(f"{placed.label} {refusal}")
                steps.append(self.order * smoothness.least_step)
        return max(steps)

    def points(self, table: Table, evaluate: Callable[[Table], Table]) -> list[Point]:
        """The stencil's points at a table's rows. `evaluate` gives the variables for a table."""
        frame = evaluate(table)

        def moved(steps: Array) -> tuple[Table, Table]:
            column = table[self.column]
            assert isinstance(column, Numeric)
            values = (column.values.T + steps).T
            shifted = table.with_columns({self.column: replace(column, values=values)})
            try:
                found = evaluate(shifted)
            except DataError as error:
                raise DataError(
                    f"There is no slope in {self.column} at the edge of where it is allowed. A "
                    f"small step away: {error}"
                ) from error
            changed = {name: found[name] for name in self.variables if name in found.columns}
            return shifted, frame.with_columns(changed)

        steps = self._steps(table, frame, lambda trial: moved(trial)[1])
        return [
            Point(*moved(count * steps), weight / steps**self.order)
            for count, weight in _WEIGHTS[self.order].items()
        ]

    def _steps(self, table: Table, frame: Table, moved: Callable[[Array], Table]) -> Array:
        """Each row's step, from how fast each variable changes over a tiny trial step."""
        sizes = np.abs(_by_row(table, self.column)).min(axis=1)
        trial = np.clip(1e-5 * sizes, 1e-10 * self._width, 1e-6 * self._width)
        wide = moved(trial), moved(-trial)
        narrow = moved(trial / 4), moved(-trial / 4)
        steps = np.full(len(table), _SHARES[self.order] * self._width)
        least = np.zeros(len(table))
        for name in [name for name in self.variables if name in frame.columns]:
            span = self._spans[name]
            change = _largest_change(*wide, name)
            jumps = (_largest_change(*narrow, name) > 0.9 * change) & (change > 1e-9 * span)
            if jumps.any():
                raise DataError(
                    f"{name} jumps in {table.name_rows(jumps)}, where there is no slope in "
                    f"{self.column}. Compare two of its values with contrast()."
                )
            with np.errstate(divide="ignore"):
                per_unit = 2 * trial / change  # of the column, for each unit of the variable
            steps = np.minimum(steps, _SHARES[self.order] * span * per_unit)
            least = np.maximum(least, self._least_steps[name] * np.where(change > 0, per_unit, 0))
        return np.maximum(steps, least)


def _by_row(table: Table, name: str) -> Array:
    """A numeric column or matrix, as a two-dimensional array."""
    column = table[name]
    assert isinstance(column, Numeric)
    return column.values if column.values.ndim > 1 else column.values[:, None]


def _span(training: Table, name: str) -> float:
    """The range of a variable's widest column or, if each is constant, that of all its entries."""
    values = _by_row(training, name)
    return float(np.ptp(values, axis=0).max() or np.ptp(values) or 1.0)


def _largest_change(first: Table, second: Table, name: str) -> Array:
    return np.abs(_by_row(first, name) - _by_row(second, name)).max(axis=1)


def level_variables(placed: Placed) -> set[str]:
    """The variables whose values a term takes as the names of levels."""
    names: set[str] = set()
    for term in [placed.term, *placed.term.effects]:
        names.update(term.factors)
        if term.by and term.by.level is not None:
            names.add(term.by.variable)
    return names
