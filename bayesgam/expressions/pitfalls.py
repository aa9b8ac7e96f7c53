"""Calls that would run here, but stop in R or mean something else there.

They are looked for once, in the rows that a model is built on. New data may lack a level.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgam.errors import FormulaError, suggest, warn
from bayesgam.expressions import functions
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.formula.syntax import Call, Node, is_call, label, walk
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric, level_name


def check_calls(node: Node, evaluator: Evaluator) -> None:
    """Of an expression that has been computed without error."""
    for call in walk(node):
        if isinstance(call, Call) and call.function in _CHECKS:
            _CHECKS[call.function](call, evaluator)
    _check_tests(node, evaluator, np.ones(len(evaluator.table), dtype=bool))


def _check_tests(node: Node, evaluator: Evaluator, rows: Array) -> None:
    """`ifelse` and `!` take an undefined test as true, which matters in the `rows` that use it."""
    if not isinstance(node, Call) or not any(is_call(part, "ifelse", "!") for part in walk(node)):
        return
    uses = [rows] * len(node.arguments)
    if is_call(node, "ifelse", "!", "&", "&&", "|", "||"):
        test = evaluator.numbers(node.arguments[0])
        if np.ndim(test) != 1 or len(test) != len(rows):
            return
        where_true, where_false = rows & (test != 0), rows & (test == 0)
        uses = [rows, where_false] if "|" in node.function else [rows, where_true, where_false]
        if is_call(node, "ifelse", "!") and (is_undefined := rows & np.isnan(test)).any():
            warn(
                f"{label(node.arguments[0])} is undefined in "
                f"{evaluator.table.name_rows(is_undefined)}, and was taken as true, where R would "
                "leave such rows out. Change the test, or remove the rows."
            )
    for argument, use in zip(node.arguments, uses, strict=False):
        _check_tests(argument, evaluator, use)


def _relevel(call: Call, evaluator: Evaluator) -> None:
    column = functions.factor(evaluator.column(call.arguments[0]))
    ref: Any = evaluator.value((*call.arguments, *(value for _, value in call.keywords))[1])
    first, written = functions.reference_level(column.levels, ref), level_name(ref)
    if first not in column.levels:
        raise FormulaError(
            f"{label(call)}: there is no level '{written}'. {suggest(written, column.levels)}"
        )
    if first != written and written in column.levels:
        warn(
            f"{label(call)} takes {written} as a position, as R does, so the reference is the "
            f'level \'{first}\'. Write "{first}" or "{written}" in quotes, to name a level.'
        )
    if column.ordered:
        warn(
            f"{label(call)} changes the order of an ordered factor, which R refuses. For a "
            "reference level, make it unordered first: factor(..., ordered=FALSE)."
        )


def _cut(call: Call, evaluator: Evaluator) -> None:
    if call.arguments[2:] and not functions.is_text(evaluator.value(call.arguments[2])):
        warn(
            f"The third argument of {label(call)} was read as right=, and R reads it as labels=. "
            "Give it its name."
        )


def _as_date(call: Call, evaluator: Evaluator) -> None:
    value, name = evaluator.value(call.arguments[0]), label(call.arguments[0])
    if isinstance(value, Factor):
        warn(f"{label(call)} leaves '{name}' as levels. Convert it with pandas.to_datetime.")
    elif isinstance(value, Numeric) and value.clock and _has_times_of_day(value):
        warn(
            f"{label(call)} keeps the time of day, which R drops. For whole days, convert "
            f"'{name}' with .dt.normalize()."
        )


def _has_times_of_day(dates: Numeric) -> bool:
    if dates.clock is None or dates.clock.kind != "date":
        return False
    local = dates.display().tz_localize(None)
    return bool((local != local.normalize()).any())


_CHECKS: dict[str, Callable[[Call, Evaluator], None]] = {
    "relevel": _relevel,
    "cut": _cut,
    "as.Date": _as_date,
}
