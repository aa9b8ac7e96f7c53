"""What SQLite, PostgreSQL and DuckDB each spell in a way of their own."""

import json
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
_BLOCK = 64  # levels, among which SQLite compares one by one
_LOG_LARGEST = 700  # of a float that PostgreSQL can still add to others without an error

Distance = Callable[[list[str]], str]  # from a knot's coordinates
Weighted = Callable[[str, str], str]  # from a distance and a weight


def identifier(name: str) -> str:
    return '"' + _checked(name).replace('"', '""') + '"'


def _checked(text: str) -> str:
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
        parts = re.split(r"([\x00-\x1f])", _checked(value).replace("'", "''"))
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
        raise NotImplementedError


def _named(outputs: list[str], names: list[str]) -> list[str]:
    return [f"{text} AS {identifier(name)}" for text, name in zip(outputs, names, strict=True)]


def _elements(values: Array, missing: str) -> list[str]:
    return [missing if math.isnan(v) else repr(v).removesuffix(".0") for v in values.tolist()]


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
        spelt = [text.replace("inf", self.infinity) for text in _elements(values, "")]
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
            f"SELECT {ROW}.*, {', '.join(_named(parts, names))}\n"
            f"FROM {table} AS {ROW} CROSS JOIN json_each((\n{array}\n)) AS scores"
        )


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
        places = {_checked(level): place for place, level in enumerate(levels)}
        found = f"{self.text(json.dumps(places, ensure_ascii=False))}::jsonb ->> {text}"
        return f"coalesce(CAST({found} AS float8), {len(levels)})"

    def element(self, values: Array, place: str) -> str:
        spelt = ",".join(_elements(values, "NULL")).replace("inf", "Infinity")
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
        spelt = ",".join(_elements(edges, "NULL")).replace("inf", "Infinity")
        return f"CAST(coalesce(width_bucket({a}, '{{{spelt}}}'::float8[]), 0) AS float8)"

    def statement(
        self, table: str, stages: list[list[str]], outputs: list[str], names: list[str]
    ) -> str:
        scores = self.chain(stages, _named(outputs, names))
        return f"SELECT {ROW}.*, scores.*\nFROM {table} AS {ROW}, LATERAL (\n{scores}\n) AS scores"


class DuckDB(Dialect):
    name = "duckdb"
    most_columns = 100_000
    infinity = "'Infinity'::DOUBLE"

    def read_number(self, column: str) -> str:
        return self.without_nan(f"TRY_CAST({column} AS DOUBLE)")

    def read_level(self, column: str) -> str:
        text = f"CAST({column} AS VARCHAR)"
        number = f"NULLIF(regexp_replace({text}, '[.]0+$|([.][0-9]*[1-9])0+$', '\\1'), 'nan')"
        is_number = f"regexp_matches(typeof({column}), '^(DOUBLE|FLOAT|DECIMAL)')"
        return f"CASE WHEN {is_number} THEN {number} ELSE {text} END"

    def read_date(self, column: str, has_zone: bool) -> str:
        return (
            f"epoch_us(TRY_CAST({column} AS {'TIMESTAMPTZ' if has_zone else 'TIMESTAMP'})) / 864e8"
        )

    def match(self, text: str, levels: Sequence[str]) -> str:
        place = f"NULLIF(list_position([{', '.join(map(self.text, levels))}], {text}), 0)"
        return f"CAST(coalesce({place} - 1, {len(levels)}) AS DOUBLE)"

    def element(self, values: Array, place: str) -> str:
        spelt = ",".join(_elements(values, "NULL"))
        return f"CAST('[{spelt}]' AS DOUBLE[])[CAST({place} AS INTEGER) + 1]"

    def sum_over(self, rows: Array, distance: Distance, weighted: Weighted) -> str:
        *places, weight = (f"knot[{place + 1}]" for place in range(rows.shape[1]))
        knots = f"CAST('{json.dumps(rows.tolist())}' AS DOUBLE[][])"
        term = weighted(f"({distance(places)})", weight)
        return f"list_sum([{term} FOR knot IN {knots}])"

    def statement(
        self, table: str, stages: list[list[str]], outputs: list[str], names: list[str]
    ) -> str:
        """The table's columns pass through the stages as one struct."""
        last = _named(outputs, names)
        source = f"\n  FROM {table} AS {ROW}"
        if not stages:
            return self.chain([], [f"{ROW}.*", *last], source)
        carried = [[f"{ROW} AS whole_row", *stages[0]]]
        carried += [["whole_row", *columns] for columns in stages[1:]]
        return self.chain(carried, ["whole_row.*", *last], source)


DIALECTS: dict[str, Dialect] = {
    "sqlite": SQLite(),
    "postgresql": PostgreSQL(),
    "postgres": PostgreSQL(),
    "duckdb": DuckDB(),
}
