"""The cells of an xlsx workbook, from the sheet that holds the model's columns."""

import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeAlias

from bayesgam.errors import listing, suggest, warn
from bayesgam.tables.names import count_matches

Rows: TypeAlias = list[tuple[int, list[str]]]  # each with its line number

HEADER_ROWS = 50  # among which a header is looked for


def workbook_rows(
    content: bytes, path: Path, sheet: str | None, decimal: str | None, needed: Collection[str]
) -> Rows:
    """The filled rows of `sheet`, or else of the first sheet with the most `needed` columns."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    if sheet is not None:
        if sheet not in book.sheetnames:
            raise ValueError(f"it has no sheet '{sheet}'. {suggest(sheet, book.sheetnames)[:-1]}")
        return _rows(book[sheet], decimal)
    filled = {page.title: rows for page in book.worksheets if (rows := _rows(page, decimal))}
    if not filled:
        return []
    matches = {
        title: max(count_matches(needed, row) for _, row in rows[:HEADER_ROWS])
        for title, rows in filled.items()
    }
    candidates = [title for title in filled if matches[title]] or list(filled)
    chosen = max(candidates, key=matches.__getitem__)
    if len(candidates) > 1:
        which = "the first" if chosen == candidates[0] else f"'{chosen}'"
        warn(
            f"'{path}' has the sheets {listing(candidates)}; {which} was read. For another, use "
            "read_table(path, sheet=...)."
        )
    return filled[chosen]


def _rows(page: Any, decimal: str | None) -> Rows:
    rows = [[_spell(value, decimal) for value in row] for row in page.values]
    return [(line, row) for line, row in enumerate(rows, 1) if any(row)]


def _spell(value: Any, decimal: str | None) -> str:
    """A cell as text. A true number is spelt so that its mark cannot be taken for thousands."""
    text = "" if value is None else str(value).strip()
    if not isinstance(value, float):
        return text
    if decimal is None:
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return text.replace(".", decimal)
