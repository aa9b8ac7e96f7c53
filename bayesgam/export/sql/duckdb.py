"""The SQL of DuckDB."""

import json
from collections.abc import Sequence

from bayesgam.export.sql.dialect import (
    ROW,
    Dialect,
    Distance,
    Weighted,
    elements,
    named,
)
from bayesgam.state import Array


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
        spelt = ",".join(elements(values, "NULL"))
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
        last = named(outputs, names)
        source = f"\n  FROM {table} AS {ROW}"
        if not stages:
            return self.chain([], [f"{ROW}.*", *last], source)
        carried = [[f"{ROW} AS whole_row", *stages[0]]]
        carried += [["whole_row", *columns] for columns in stages[1:]]
        return self.chain(carried, ["whole_row.*", *last], source)
