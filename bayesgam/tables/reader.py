"""Read CSV, TSV, xlsx and Parquet files as people save them."""

import codecs
import csv
import gzip
import io
import os
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.errors import FileFormatError, ModelError, listing, warn
from bayesgam.tables.column_types import Doubt, Missing, parse_columns
from bayesgam.tables.containers import read_parquet
from bayesgam.tables.names import count_matches
from bayesgam.tables.paths import read_path
from bayesgam.tables.workbook import HEADER_ROWS, Rows, workbook_rows

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError)  # the last is a workbook's broken XML
_UNSIGNED = r"[.,]?\d[\d.,]*([eE][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+−]?{_UNSIGNED}|\({_UNSIGNED}\)|{_UNSIGNED}[-−]")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file.

    The encoding, separator, header row and decimal mark are detected. A column that could be read
    in two ways stays text, with a warning that names the argument to settle it. An argument that
    does not apply to the kind of file gets a warning.

    Args:
        path: the file, which may be compressed by gzip.
        encoding: the encoding of a text file, such as "cp1250".
        decimal: the decimal mark, "." or ",".
        missing: the spellings of a missing value, in place of the usual ones. They may include a
            code such as -999. An empty cell is always missing.
        dayfirst: whether the day comes before the month in dates such as 01/02/2024.
        sheet: the name of a workbook's sheet.

    Returns:
        The table, as a pandas DataFrame.

    Example:
        >>> bg.datasets.load("trees").to_csv("trees.csv", sep=";", decimal=",", index=False)
        >>> bg.read_table("trees.csv").head(2)
           Girth  Height  Volume  Hclass
        0    8.3      70    10.3  medium
        1    8.6      65    10.3   small
    """
    frame, doubts = parse_file(path, encoding, decimal, missing, dayfirst, sheet)
    for doubt in doubts.values():
        warn(doubt.message)
    return frame.reset_index(drop=True) if frame.index.name == "line" else frame


def parse_file(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    expected: Collection[str] = (),
    optional: Collection[str] = (),
) -> tuple[pd.DataFrame, dict[str, Doubt]]:
    """The table, indexed by line, and what is doubtful in each column.

    `expected` holds column names that help to tell the header from a title, and to choose a sheet.
    Those that are `optional`, such as the response in new data, have no say in the sheet.
    """
    path = read_path(path)
    if not isinstance(encoding, str | None):
        raise ModelError(f"encoding must be a name such as 'cp1250', not {encoding!r}.")
    if not isinstance(dayfirst, int | np.bool_ | None):
        raise ModelError(f"dayfirst must be True or False, not {dayfirst!r}.")
    separator = ""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        if content.startswith(b"PAR1"):
            _warn_of_unused(
                f"'{path}' is a Parquet file, which states its own types",
                encoding=encoding,
                decimal=decimal,
                missing=missing,
                dayfirst=dayfirst,
                sheet=sheet,
            )
            return read_parquet(content), {}
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or encrypted Excel file; save it as xlsx or CSV")
        if content.startswith(b"PK\x03\x04"):
            _warn_of_unused(f"'{path}' is a workbook, which states its own", encoding=encoding)
            rows = workbook_rows(content, path, sheet, decimal, set(expected) - set(optional))
        else:
            _warn_of_unused(f"'{path}' is a text file, which has no sheets", sheet=sheet)
            rows, separator = _text_rows(_decode(content, encoding, path))
        names, rows = _split_header(rows, set(expected), path)
    except (OSError, EOFError, ValueError, LookupError, csv.Error, *_DAMAGE) as error:
        reason = getattr(error, "strerror", None) or error
        raise FileFormatError(f"Cannot read the table '{path}': {reason}.") from error
    index = pd.Index([line for line, _ in rows], name="line")
    entries = pd.DataFrame([row for _, row in rows], index=index, columns=names, dtype=str)
    return parse_columns(entries, separator, decimal, missing, dayfirst)


def _warn_of_unused(reason: str, **arguments: Any) -> None:
    if given := [f"{name}={value!r}" for name, value in arguments.items() if value is not None]:
        warn(f"Ignored {listing(given)}: {reason}.")


def _decode(content: bytes, encoding: str | None, path: Path) -> str:
    encoding = encoding or next((name for m, name in _MARKS.items() if content.startswith(m)), None)
    start = content[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Latin-1 fills the five gaps of Windows-1252, so that distinct bytes stay distinct.
        table = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 160)}
        text = content.decode("latin-1").translate(table)
        if "\0" not in text:
            warn(
                f"'{path}' is not UTF-8, and was read as Windows-1252. If its accents look wrong, "
                "save it as UTF-8, or use read_table(path, encoding=...)."
            )
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError("it holds NUL bytes: it is damaged, or not a CSV, xlsx or Parquet file")
    return unicodedata.normalize("NFC", text)


def _text_rows(text: str) -> tuple[Rows, str]:
    def split(separator: str, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text, None), delimiter=separator, skipinitialspace=True)
        line = 1
        for row in reader:
            if strict and reader.line_num > line + 20:
                raise ValueError(f"a quotation mark opened on line {line} is not closed")
            entries = [entry.strip() for entry in row]
            if any(entries):
                yield line, entries
            line = reader.line_num + 1

    def merit(separator: str) -> float:
        widths = Counter(len(row) for _, row in islice(split(separator), 200))
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        return count / widths.total() if width > 1 else 0.0

    if declared := re.match(r'"?sep=(.)"?\s*?[\r\n]', text):
        return list(split(declared[1], True))[1:], declared[1]
    # Commas come last: they also split decimal commas into rows of even width.
    merits = {separator: merit(separator) for separator in "\t;|,"}
    separator = next(s for s, value in merits.items() if value >= 0.8 * max(merits.values()))
    if not merits[separator]:
        separator = " " if merit(" ") > 0.8 else ","
    if separator == " ":
        text = re.sub(r" +(?=[\r\n]|$)", "", text)
    return list(split(separator, True)), separator


def _split_header(rows: Rows, expected: set[str], path: Path) -> tuple[list[str], Rows]:
    """The column names, and the rows of data at the same width."""

    def filled(row: list[str]) -> int:
        return sum(map(bool, row))

    if not rows:
        raise ValueError("it is empty")
    usual = Counter(filled(row) for _, row in rows[:200]).most_common(1)[0][0]

    numeric = _numbers(rows[len(rows) // 2][1]) > 0

    def merit(place: int) -> tuple[int, bool, bool, bool, int]:
        row = rows[place][1]
        wide = filled(row) >= max(usual - 1, min(usual, 2))
        full = numeric and filled(row) >= usual and not _numbers(row)
        return count_matches(expected, row), wide, not row[0].startswith("#"), full, -place

    of_numbers = (i for i, (_, row) in enumerate(rows[:HEADER_ROWS]) if _numbers(row) > usual / 2)
    top = next(of_numbers, HEADER_ROWS - 1)
    start = max(range(min(top + 1, len(rows))), key=lambda i: (merit(i)[0], i < top, *merit(i)[1:]))
    header, body = rows[start][1], rows[start + 1 :]
    if _numbers(header) == filled(header):
        raise ValueError(f"line {rows[start][0]} holds numbers, not names; add a header row")
    if body and all(len(row) == len(header) + 1 and row[-1] for _, row in body):
        if len({row[0] for _, row in body}) < len(body) or len(header) == 1:
            raise ValueError(
                "each row has one more field than the header; name the extra column, or, if the "
                "numbers have decimal commas, separate the columns with semicolons"
            )
        warn(f"The header of '{path}' is one name short; its first column was read as row names.")
        header = ["", *header]
    width, kept, notes = len(header), [], []
    for place, (line, row) in enumerate(body):
        last = place >= len(body) - 5
        remark = usual > 1 and filled(row) == 1 and row[0] and not _numbers(row)
        comment = row[0].startswith("#") and len(row) != width
        total = place == len(body) - 1 and _TOTAL.fullmatch(row[0])
        if row == header or comment or (last and remark) or (total and _is_unique(row[0], body)):
            notes.append(line)
        elif any(row[width:]):
            raise ValueError(
                f"line {line} has {len(row)} fields, but the header has {width}; put quotation "
                "marks around a value that holds the separator"
            )
        else:
            kept.append((line, row[:width] + [""] * (width - len(row))))
    if notes:
        warn(f"Skipped a note, total or repeated header in '{path}': line {listing(notes)}.")
    if not kept:
        raise ValueError("it has no rows below its header")
    return [name or f"column {place}" for place, name in enumerate(header, 1)], kept


def _numbers(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(entry)) for entry in row)


def _is_unique(label: str, rows: Rows) -> bool:
    return sum(row[0] == label for _, row in rows) == 1
