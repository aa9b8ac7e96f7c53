"""What each database spells in a way of its own."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import ClassVar

from bayesgam.errors import listing
from bayesgam.export.graph import Input, NotExportable
from bayesgam.state import Array

ROW = "scored_row"  # the alias of the user's table
MARK = "\0"  # which no name holds, and so can mark the gaps of a template

Distance = Callable[[list[str]], str]  # from a knot's coordinates
Weighted = Callable[[str, str], str]  # from a distance and a weight


def identifier(name: str) -> str:
    return '"' + checked(name).replace('"', '""') + '"'


def checked(text: str) -> str:
    """The text, if SQL can hold it."""
    if MARK in text:
        raise NotExportable(f"SQL cannot hold the null character in {text!r}. Rename it.")
    return text


class Dialect:
    """The spellings that two of the databases share. Every number in a statement is a double."""

    name: ClassVar[str]
    native: ClassVar[tuple[str, ...]] = ()  # the operations that it needs no expansion of
    most_columns: ClassVar[int]
    fence: ClassVar[str] = ""  # keeps the planner from copying a column's formula to each use
    infinity: ClassVar[str]
    character: ClassVar[str] = "chr"

    def check_names(self, columns: Sequence[str], outputs: Sequence[str]) -> None:
        for names in (columns, outputs):
            counts = Counter(map(self.folded, names))
            if alike := [repr(name) for name in names if counts[self.folded(name)] > 1]:
                raise NotExportable(
                    f"{self.name} cannot tell the columns {listing(alike)} apart. Rename one, and "
                    "fit again."
                )

    def folded(self, name: str) -> bytes:
        """What the database keeps of a column's name."""
        return name.encode().lower()

    def number(self, value: float) -> str:
        if math.isnan(value):
            return "CAST(NULL AS DOUBLE PRECISION)"
        text = self.infinity if math.isinf(value) else self._finite(abs(float(value)))
        return f"(-{text})" if value < 0 else text

    def _finite(self, size: float) -> str:
        return repr(size) if "e" in repr(size) else f"{size!r}e0"

    def text(self, value: str) -> str:
        """A literal. Control characters are spelt by number, so that no editor can change them."""
        parts = re.split(r"([\x00-\x1f])", checked(value).replace("'", "''"))
        spelt = [f"{self.character}({ord(p)})" if k % 2 else f"'{p}'" for k, p in enumerate(parts)]
        return " || ".join(spelt)

    def read(self, source: Input) -> str:
        column = f"{ROW}.{identifier(source.name)}"
        if source.kind == "logical":
            cases = {"1": 1, "1.0": 1, "true": 1, "0": 0, "0.0": 0, "false": 0}
            whens = " ".join(f"WHEN '{text}' THEN {self.number(n)}" for text, n in cases.items())
            spelt = f"CASE lower(CAST({column} AS TEXT)) {whens} ELSE {self.number(2)} END"
            return f"CASE WHEN {self.read_level(column)} IS NOT NULL THEN {spelt} END"
        if source.kind == "date":
            return self.read_date(column, source.zone is not None)
        if source.kind == "number":
            return self.read_number(column)
        if any(re.fullmatch(r"\d{4}-\d\d-\d\d", level) for level in source.levels) and not any(
            " 00:00:00" in level for level in source.levels
        ):
            return f"replace({self.read_level(column)}, ' 00:00:00', '')"
        return self.read_level(column)

    def read_number(self, column: str) -> str:
        raise NotImplementedError

    def read_level(self, column: str) -> str:
        """A column as text, in which a whole number has no decimals."""
        raise NotImplementedError

    def read_date(self, column: str, has_zone: bool) -> str:
        raise NotImplementedError

    def match(self, text: str, levels: Sequence[str]) -> str:
        raise NotImplementedError

    def element(self, values: Array, place: str) -> str:
        """The element of an array at a place, counted from 0."""
        raise NotImplementedError

    def without_nan(self, number: str) -> str:
        return f"NULLIF({number}, CAST('NaN' AS DOUBLE PRECISION))"

    def multiply(self, a: str, b: str, known: float | None) -> str:
        """A product, in which `known` is the value of b if that is a constant."""
        return self.without_nan(f"({a} * {b})")

    def divide(self, a: str, b: str, known: float | None) -> str:
        """A quotient, for a b that is not 0."""
        return self.without_nan(f"({a} / {b})")

    def exp(self, a: str) -> str:
        return f"exp({a})"

    def search(self, a: str, edges: Array) -> str:
        cases = [f"WHEN {a} < {self.number(e)} THEN {self.number(k)}" for k, e in enumerate(edges)]
        return f"CASE {' '.join(cases)} ELSE {self.number(len(edges))} END"

    def sum_over(self, rows: Array, distance: Distance, weighted: Weighted) -> str:
        """A sum over rows that hold a knot's coordinates and then its weight."""
        *places, weight = (f"column{place + 1}" for place in range(rows.shape[1]))
        values = ", ".join(f"({', '.join(map(self.number, row))})" for row in rows)
        inner = f"SELECT {distance(places)} AS r, {weight} AS w FROM (VALUES {values}) AS knots"
        return f"(SELECT sum({weighted('r', 'w')}) FROM ({inner}{self.fence}) AS distances)"

    def chain(self, stages: list[list[str]], last: list[str], source: str = "") -> str:
        """The stages, of which the first reads any `source`, and then a selection from them."""
        parts = []
        for number, columns in enumerate(stages, 1):
            selected = ",\n    ".join(columns)
            parts.append(f"scoring_stage_{number} AS (SELECT\n    {selected}{source}{self.fence})")
            source = f"\n  FROM scoring_stage_{number}"
        start = "WITH " + ",\n".join(parts) + "\n" if parts else ""
        return f"{start}SELECT {', '.join(last)}{source}"

    def statement(
        self, table: str, stages: list[list[str]], outputs: list[str], names: list[str]
    ) -> str:
        """The whole query, which gives the table's columns and then the named outputs."""
        raise NotImplementedError


def named(outputs: list[str], names: list[str]) -> list[str]:
    """Expressions with the names of their columns."""
    return [f"{text} AS {identifier(name)}" for text, name in zip(outputs, names, strict=True)]


def elements(values: Array, missing: str) -> list[str]:
    """Numbers as the elements of an array's text, with a word for NaN."""
    return [missing if math.isnan(v) else repr(v).removesuffix(".0") for v in values.tolist()]
