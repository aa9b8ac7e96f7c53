"""The cells of an xlsx workbook, from the sheet that holds the model's columns."""

import datetime as dt
import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeAlias

from bayesgam.errors import listing, suggest, warn
from bayesgam.tables.names import count_matches

Rows: TypeAlias = list[tuple[int, list[str]]]  # each with its line number

HEADER_ROWS = 50  # among which a header is looked for
_MOST_DAYS = 1000  # beyond which a cell that shows only a clock is taken to hide a date


def workbook_rows(
    content: bytes, path: Path, sheet: str | None, decimal: str | None, needed: Collection[str]
) -> Rows:
    """The filled rows of `sheet`, or else of the first sheet with the most `needed` columns."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    if sheet is not None:
        if not isinstance(sheet, str) or sheet not in book.sheetnames:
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
    rows = [[_spell(_value(cell), decimal) for cell in row] for row in page.iter_rows()]
    return [(line, row) for line, row in enumerate(rows, 1) if any(row)]


def _value(cell: Any) -> Any:
    """A spreadsheet cell's value. One that shows only a clock, past 24 hours, is a duration."""
    if not isinstance(cell.value, dt.datetime):
        return cell.value
    from openpyxl.utils.datetime import to_excel

    days = to_excel(cell.value, cell.parent.parent.epoch)
    shows_date = re.search("[dy]|mmm", re.sub(r"\[.*?\]", "", cell.number_format.lower()))
    return cell.value if shows_date or days > _MOST_DAYS else dt.timedelta(days)


def _spell(value: Any, decimal: str | None) -> str:
    """A cell as text. A true number is spelt so that its mark cannot be taken for thousands."""
    if isinstance(value, dt.timedelta):  # with its days, so that it is not taken for a time of day
        return f"{value.days} days {value - dt.timedelta(value.days)}"
    text = "" if value is None else str(value).strip()
    if not isinstance(value, float):
        return text
    if decimal is None:
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return text.replace(".", decimal)
