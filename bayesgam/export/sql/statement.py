"""A graph as one SELECT statement.

A value that is used twice becomes a column. So the statement is a chain of stages, each of which
reads the one before. It joins no table, and so keeps the rows as they are.
"""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bayesgam.errors import listing
from bayesgam.export.graph import NotExportable, Step, in_steps
from bayesgam.export.scoring import Scoring
from bayesgam.export.sql.dialect import Dialect, identifier
from bayesgam.export.sql.duckdb import DuckDB
from bayesgam.export.sql.expressions import Template, template_of
from bayesgam.export.sql.postgresql import PostgreSQL
from bayesgam.export.sql.sqlite import SQLite

DIALECTS: dict[str, Dialect] = {
    "sqlite": SQLite(),
    "postgresql": PostgreSQL(),
    "postgres": PostgreSQL(),
    "duckdb": DuckDB(),
}
_DEEPEST = 6  # operations within one another, of which SQLite's parser takes only so many


@dataclass(frozen=True)
class _Expression:
    """Some text, which can be computed once the stage `ready` has the columns that it `reads`."""

    text: str
    reads: frozenset[int] = frozenset()
    ready: int = 0
    depth: int = 0


def sql_statement(scoring: Scoring, table: Sequence[str], dialect: Dialect) -> str:
    """The statement that gives a table's columns, and then the prediction."""
    names = [f"prediction_{label}" for label in scoring.labels] or ["prediction"]
    dialect.check_names([source.name for source in scoring.inputs], names)
    steps, places = in_steps(scoring.outputs, dialect.native)
    columns, outputs = _columns(steps, places, dialect)
    stages = _stages(columns, outputs)
    if (widest := max(map(len, stages), default=0)) > dialect.most_columns:
        raise NotExportable(
            f"This model needs {widest} columns in one step, and {dialect.name} allows "
            f"{dialect.most_columns}. Export it for duckdb or as ONNX, or use fewer terms."
        )
    source = ".".join(map(identifier, table))
    texts = [output.text for output in outputs]
    return _heading(scoring, dialect) + dialect.statement(source, stages, texts, names) + "\n"


def _heading(scoring: Scoring, dialect: Dialect) -> str:
    """Comments on the model. As JSON, no name can end the line of its comment."""
    structure = scoring.evaluator.fitted.structure
    lines = [f"Written by bayesgam for {dialect.name}. The family is {structure.family.name}."]
    lines += [f"Formula: {json.dumps(formula)}" for formula in structure.formulas]
    inputs = [f"{json.dumps(source.name)} ({source.kind})" for source in scoring.inputs]
    lines.append(f"It reads {listing(inputs, len(inputs)) or 'no column'}.")
    return "".join(f"-- {line}\n" for line in lines)


def _columns(
    steps: list[Step], outputs: list[int], dialect: Dialect
) -> tuple[dict[int, _Expression], list[_Expression]]:
    """The expressions of the steps that become columns, by their places, and of the outputs."""
    templates = [template_of(step, steps, dialect) for step in steps]
    uses = Counter(outputs)
    for step, template in zip(steps, templates, strict=True):
        uses.update(step.arguments[part] for part in template if isinstance(part, int))
    columns: dict[int, _Expression] = {}
    written: list[_Expression] = []
    for place, (step, template) in enumerate(zip(steps, templates, strict=True)):
        expression = _filled(template, [written[argument] for argument in step.arguments])
        is_read = step.operation in ("number", "text")
        is_deep = expression.depth >= _DEEPEST or (step.operation == "add" and expression.depth > 3)
        if step.operation != "constant" and (is_read or is_deep or uses[place] > 1):
            columns[place] = expression
            expression = _Expression(f"v{place}", frozenset([place]), expression.ready + 1)
        written.append(expression)
    return columns, [written[place] for place in outputs]


def _filled(template: Template, arguments: list[_Expression]) -> _Expression:
    text = "".join(arguments[part].text if isinstance(part, int) else part for part in template)
    used = [arguments[part] for part in set(template) if isinstance(part, int)]
    if not used:
        return _Expression(text)
    reads = frozenset().union(*(argument.reads for argument in used))
    ready, depth = max(a.ready for a in used), max(a.depth for a in used)
    return _Expression(text, reads, ready, depth + 1)


def _stages(columns: dict[int, _Expression], outputs: list[_Expression]) -> list[list[str]]:
    """What each stage selects: its new columns, and the older ones that a later stage reads."""
    needed = frozenset().union(*(output.reads for output in outputs))
    stages = []
    for stage in reversed(range(max(output.ready for output in outputs))):
        new = {place for place in needed if columns[place].ready == stage}
        kept = [f"v{place}" for place in sorted(needed - new)]
        made = [f"{columns[place].text} AS v{place}" for place in sorted(new)]
        stages.append([*kept, *made])
        needed = (needed - new).union(*(columns[place].reads for place in new))
    return stages[::-1]
