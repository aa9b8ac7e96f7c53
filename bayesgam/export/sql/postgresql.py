"""The SQL of PostgreSQL."""

import json
import math
from collections.abc import Sequence

from bayesgam.export.sql.dialect import (
    ROW,
    Dialect,
    checked,
    elements,
    named,
)
from bayesgam.state import Array

_LOG_LARGEST = 700  # of a float that PostgreSQL can still add to others without an error
_MANY_COLUMNS = 500  # in all stages, from which the server's JIT compiler takes too long


class PostgreSQL(Dialect):
    """It raises an error where a float would overflow or underflow, so each step looks first."""

    name = "postgresql"
    native = ("search",)
    most_columns = 1600
    fence = " OFFSET 0"
    infinity = "'Infinity'::float8"

    def folded(self, name: str) -> bytes:
        return name.encode()[:63]

    def _finite(self, size: float) -> str:
        return f"{size!r}::float8"

    def text(self, value: str) -> str:
        """For text without control characters, whatever the server makes of a plain backslash."""
        return "E'" + value.replace("\\", "\\\\").replace("'", "''") + "'"

    def read_number(self, column: str) -> str:
        value = self.without_nan(f"CAST({column} AS float8)")
        return f"CASE WHEN abs({value}) > 1e304 THEN {value} * {self.infinity} ELSE {value} END"

    def read_level(self, column: str) -> str:
        text, kind = f"CAST({column} AS text)", f"pg_typeof({column})::text"
        number = f"NULLIF(regexp_replace({text}, '[.]0+$|([.][0-9]*[1-9])0+$', E'\\\\1'), 'NaN')"
        is_number = f"{kind} IN ('numeric', 'double precision', 'real')"
        return f"CASE WHEN {is_number} THEN {number} ELSE {text} END"

    def read_date(self, column: str, has_zone: bool) -> str:
        moment = f"CAST({column} AS {'timestamptz' if has_zone else 'timestamp'})"
        return f"CAST(extract(epoch FROM {moment}) AS float8) / 86400"

    def match(self, text: str, levels: Sequence[str]) -> str:
        places = {checked(level): place for place, level in enumerate(levels)}
        found = f"{self.text(json.dumps(places, ensure_ascii=False))}::jsonb ->> {text}"
        return f"coalesce(CAST({found} AS float8), {len(levels)})"

    def element(self, values: Array, place: str) -> str:
        spelt = ",".join(elements(values, "NULL")).replace("inf", "Infinity")
        return f"('{{{spelt}}}'::float8[])[CAST({place} AS integer) + 1]"

    def multiply(self, a: str, b: str, known: float | None) -> str:
        return self._guarded(a, "*", b, known)

    def divide(self, a: str, b: str, known: float | None) -> str:
        return self._guarded(a, "/", b, known)

    def _guarded(self, a: str, operator: str, b: str, known: float | None) -> str:
        """A product or a quotient, which is 0 or infinite where it would leave the floats."""
        plain = self.without_nan(f"({a} {operator} {b})")
        if known is not None and not 0 < abs(known) < math.inf:
            return plain
        if known is not None:
            factor = abs(known) if operator == "*" else 1 / abs(known)
            limits = (math.exp(sign * _LOG_LARGEST) / factor for sign in (-1, 1))
            least, most = map(self.number, limits)
            beyond = f"{a} * {self.number(math.copysign(math.inf, known))}"
            return (
                f"CASE WHEN abs({a}) <= {least} THEN 0 WHEN abs({a}) > {most} THEN {beyond} "
                f"ELSE {a} {operator} {b} END"
            )
        size = f"ln(abs(NULLIF({a}, 0))) {'+' if operator == '*' else '-'} ln(abs(NULLIF({b}, 0)))"
        return (
            f"CASE WHEN {size} < -{_LOG_LARGEST} THEN 0 "
            f"WHEN {size} BETWEEN {_LOG_LARGEST} AND 1500 "
            f"THEN sign({a}) * sign({b}) * {self.infinity} ELSE {plain} END"
        )

    def exp(self, a: str) -> str:
        return (
            f"CASE WHEN {a} < -740 THEN 0 WHEN {a} > {_LOG_LARGEST} THEN {self.infinity} "
            f"ELSE exp({a}) END"
        )

    def search(self, a: str, edges: Array) -> str:
        spelt = ",".join(elements(edges, "NULL")).replace("inf", "Infinity")
        return f"CAST(coalesce(width_bucket({a}, '{{{spelt}}}'::float8[]), 0) AS float8)"

    def statement(
        self, table: str, stages: list[list[str]], outputs: list[str], names: list[str]
    ) -> str:
        scores = self.chain(stages, named(outputs, names))
        query = f"SELECT {ROW}.*, scores.*\nFROM {table} AS {ROW}, LATERAL (\n{scores}\n) AS scores"
        if sum(map(len, stages)) < _MANY_COLUMNS:
            return query
        return (
            f"{query}\n"
            "-- This holds in every row. It lowers the planner's estimate of the cost, so that\n"
            "-- the server does not spend minutes on compiling so long a query.\n"
            f"WHERE num_nulls({ROW}.*) = 0"
        )
