"""Read from a table what was recorded of a covariate, as the left side of its formula says."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesgam.errors import DataError
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.families.observed import INTERVAL, LEFT, RIGHT, SEEN
from bayesgam.formula.parser import parse
from bayesgam.formula.response import read_left_side
from bayesgam.formula.syntax import Node, label, names_in, spell
from bayesgam.observations.response.censoring import one_number_each, read_sides
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import to_column
from bayesgam.tables.table import Source, Table
from bayesgam.unknowns.records import Record, numbers_of


@frozen("recording of a covariate")
class Recording:
    """The expressions that say how a covariate was measured, with their constants written in."""

    name: str
    error: str | None = None
    side: str | None = None
    upper: str | None = None
    repeats: tuple[str, ...] = ()

    @classmethod
    def of(cls, left: Node, bind: Callable[[Node], Node]) -> "Recording":
        spec = read_left_side(left)
        error, repeats = spec.unknown or (None, ())
        error_text, side, upper = [
            None if node is None else spell(bind(node)) for node in (error, spec.side, spec.upper)
        ]
        return cls(
            label(spec.value), error_text, side, upper, tuple(spell(bind(node)) for node in repeats)
        )

    @property
    def repeats_name(self) -> str:
        """That of the response which any repeated measurements are."""
        return f"repeats of {self.name}"

    def as_far_as_in(self, source: Source) -> "Recording":
        """For new rows. A value is exact unless they have the columns that say otherwise."""

        def is_there(text: str | None) -> bool:
            names = names_in(parse(text)) if text else []
            return bool(names) and all(name in source for name in names)

        error, side = (text if is_there(text) else None for text in (self.error, self.side))
        repeats = tuple(filter(is_there, self.repeats))
        return Recording(self.name, error, side, self.upper if side else None, repeats)


def _computed(text: str, source: Source, context: Mapping[str, Any]) -> Table:
    """An expression, or a constant, as the one column of a table. It may have gaps."""
    node = parse(text)
    evaluator = Evaluator(source.table(names_in(node), context), {})
    if names_in(node):
        return Table({text: evaluator.column(node)}, source.index)
    return Table(
        {text: to_column(text, np.full(len(source.index), evaluator.value(node)))}, source.index
    )


def read_record(
    recording: Recording, column: Any, source: Source, context: Mapping[str, Any]
) -> Record:
    """`column` has the covariate's measurements."""
    name, values = recording.name, numbers_of(column)
    is_seen, rows = ~column.missing, source.table([])
    if values.ndim > 1:
        raise DataError(
            f"{name} is a matrix. For repeats, write '{name} | mi(repeats=cbind(a, b))'."
        )
    _refuse(
        np.isinf(values), rows, f"Column '{name}' is infinite", "Correct it, or leave it empty."
    )
    sides, upper, error = (
        np.full(len(values), SEEN),
        np.full(len(values), np.inf),
        np.zeros(len(values)),
    )
    if text := recording.side:
        table = _computed(text, source, context)
        _refuse(
            is_seen & table.missing,
            rows,
            f"cens(): '{text}' is missing",
            "Say on which side the value lies.",
        )
        sides[is_seen] = read_sides(text, table.take(is_seen))
    if (is_interval := sides == INTERVAL).any():
        if not (text := recording.upper):
            raise DataError(
                f"{name} lies in an interval in {rows.name_rows(is_interval)}. Write "
                "cens(side, upper)."
            )
        upper = one_number_each(text, _computed(text, source, context))
        problem = f"cens(): '{text}' is missing or below {name}"
        _refuse(is_interval & ~(upper >= values), rows, problem, "Correct it.")
    if text := recording.error:
        error = np.where(is_seen, one_number_each(text, _computed(text, source, context)), 0.0)
        mend = "It is the standard deviation of the measurement, and 0 where that is exact."
        _refuse(error < 0, rows, f"The error of {name}, {text}, is negative", mend)
        _refuse(
            ~np.isfinite(error), rows, f"The error of {name}, {text}, is missing or infinite", mend
        )
    low = np.where(is_seen & (sides != LEFT), values, -np.inf)
    high = np.where(is_seen & (sides != RIGHT), np.where(is_interval, upper, values), np.inf)
    return Record(name, low, high, error)


def read_repeats(
    recording: Recording, source: Source, context: Mapping[str, Any] | None = None
) -> Array | None:
    """Any repeated measurements, as rows by repeats."""
    columns = []
    for text in recording.repeats:
        table = _computed(text, source, context or {})
        columns.append(Evaluator(table, {}).numbers(parse(text), table[text]))
        _refuse(np.isinf(columns[-1]), table, f"The measurement {text} is infinite", "Correct it.")
    return np.column_stack(columns) if columns else None


def _refuse(is_bad: Array, table: Table, problem: str, mend: str) -> None:
    if is_bad.any():
        raise DataError(f"{problem} in {table.name_rows(is_bad)}. {mend}")
