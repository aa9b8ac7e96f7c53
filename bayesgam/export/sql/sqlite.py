"""The SQL of SQLite, which has neither arrays nor lateral joins."""

from collections.abc import Sequence

from bayesgam.export.sql.dialect import (
    ROW,
    Dialect,
    elements,
    identifier,
    named,
)
from bayesgam.state import Array

_BLOCK = 64  # levels, among which SQLite compares one by one


class SQLite(Dialect):
    name = "sqlite"
    most_columns = 2000
    fence = " LIMIT -1 OFFSET 0"
    infinity = "9e999"
    character = "char"

    def read_number(self, column: str) -> str:
        """A cast would take any text for 0."""
        is_number = f"typeof({column}) = 'integer' OR CAST({column} AS REAL) = {column}"
        return f"CASE WHEN {is_number} THEN CAST({column} AS REAL) END"

    def read_level(self, column: str) -> str:
        whole = f"CAST({column} AS INTEGER)"
        is_whole = f"typeof({column}) = 'real' AND {column} = {whole}"
        return f"CAST(CASE WHEN {is_whole} THEN {whole} ELSE {column} END AS TEXT)"

    def read_date(self, column: str, has_zone: bool) -> str:
        days = f"round((julianday({column}) - 2440587.5) * 864e5) / 864e5"
        return f"CASE WHEN typeof({column}) = 'text' THEN {days} END"

    def match(self, text: str, levels: Sequence[str]) -> str:
        """Many levels are found in two steps: their block by an index, and then their place."""
        spelt, other = list(map(self.text, levels)), self.number(len(levels))
        whens = [f"WHEN {level} THEN {self.number(k)}" for k, level in enumerate(spelt)]
        if len(levels) <= _BLOCK:
            return f"CASE {text} {' '.join(whens)} ELSE {other} END"
        blocks = [
            f"WHEN {text} IN ({', '.join(spelt[start : start + _BLOCK])}) "
            f"THEN CASE {text} {' '.join(whens[start : start + _BLOCK])} END"
            for start in range(0, len(levels), _BLOCK)
        ]
        return f"CASE {' '.join(blocks)} ELSE {other} END"

    def element(self, values: Array, place: str) -> str:
        """SQLite has no arrays, but it finds a part of a blob at once, whatever the encoding."""
        spelt = [text.replace("inf", self.infinity) for text in elements(values, "")]
        width = max(map(len, spelt))
        blob = f"CAST('{''.join(text.rjust(width) for text in spelt)}' AS BLOB)"
        size = f"length(CAST('{' ' * width}' AS BLOB))"
        part = f"CAST(substr({blob}, {place} * {size} + 1, {size}) AS TEXT)"
        return f"CAST(NULLIF(trim({part}), '') AS REAL)" if "" in spelt else f"CAST({part} AS REAL)"

    def without_nan(self, number: str) -> str:
        return number

    def statement(
        self, table: str, stages: list[list[str]], outputs: list[str], names: list[str]
    ) -> str:
        """A subquery gives one value, so several come as a JSON array."""
        if len(outputs) == 1:
            value = f"(\n{self.chain(stages, outputs)}\n) AS {identifier(names[0])}"
            return f"SELECT {ROW}.*, {value}\nFROM {table} AS {ROW}"
        array = self.chain(stages, [f"json_array(json_array({', '.join(outputs)}))"])
        parts = [f"json_extract(scores.value, '$[{place}]')" for place in range(len(outputs))]
        return (
            f"SELECT {ROW}.*, {', '.join(named(parts, names))}\n"
            f"FROM {table} AS {ROW} CROSS JOIN json_each((\n{array}\n)) AS scores"
        )
