"""Read the causes of Surv(time, cause), where the cause is a factor."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

from bayesgam.errors import BayesGAMError, DataError, collected_warnings
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.expressions.variables import bind
from bayesgam.formula.response import read_left_side
from bayesgam.formula.syntax import Node, label, names_in
from bayesgam.tables.columns import Factor
from bayesgam.tables.table import Source

_CENSORING = re.compile(r"(?i)cens|^alive$|^none$|^0$")


def causes_of(left: Node, source: Source, context: Mapping[str, Any]) -> tuple[str, ...]:
    """The level that means censoring and then the causes, or nothing if there is one event."""
    node = read_left_side(left).event
    column = _column(node, source, context) if node else None
    if node is None or not isinstance(column, Factor) or column.codes.ndim > 1:
        return ()
    first = column.levels[0] if column.levels else ""
    causes = [level for level in column.observed().levels if level != first]
    if len(causes) < 2:
        return ()
    others = [level for level in causes if _CENSORING.search(level)]
    if not _CENSORING.search(first) and (others or column.origin == "text"):
        order = ", ".join(map(repr, sorted([first, *causes], key=lambda x: x not in others)))
        raise DataError(
            f"Surv(): the first level of {label(node)} means censoring, and that is '{first}'. Put "
            f"the levels in order, with censoring first: factor({label(node)}, levels=c({order}))."
        )
    return (first, *causes)


def _column(node: Node, source: Source, context: Mapping[str, Any]) -> Any:
    """None if it cannot be computed, which building the model will then explain."""
    with contextlib.suppress(BayesGAMError), collected_warnings():
        bound = bind(node, source, context)
        table = source.table(names_in(bound), context)
        return Evaluator(table.take(~table.missing), {}).column(bound)
    return None
