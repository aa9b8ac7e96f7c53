"""A tariff as an xlsx workbook: a first sheet that explains it, and a sheet for each table."""

import datetime as dt
import io
import math
import re
from collections.abc import Sequence
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from bayesgam.errors import listing, warn
from bayesgam.export.scoring import Scoring
from bayesgam.export.spreadsheet_formulas import response_formulas
from bayesgam.export.tariff import RatingTable, Tariff, tariff_of
from bayesgam.export.tariff_axes import LevelAxis
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, label
from bayesgam.tables.columns import Column, Factor
from bayesgam.tables.gaps import gap_name

_GUIDE_WIDTHS = (24, 30, 14, 14, 14, 52)
_LIMITS = ["lower 95%", "upper 95%"]
_SHADE = PatternFill("solid", fgColor="DDE5F0")


def workbook_bytes(scoring: Scoring) -> bytes:
    """The workbook's file, with a warning of any table whose grid is too coarse."""
    tariff = tariff_of(scoring.evaluator)
    book = openpyxl.Workbook()
    guide = _Guide(book.active, scoring, tariff)
    titles = [_sheet_title(number, table) for number, table in enumerate(tariff.tables, 1)]
    guide.write(titles)
    for title, table in zip(titles, tariff.tables, strict=True):
        _write_table(book.create_sheet(title), table, guide.word)
    if rough := [title for title, t in zip(titles, tariff.tables, strict=True) if t.is_rough]:
        warn(
            f"Interpolation is coarse in the rating table {listing(map(repr, rough))}, whose grid "
            "has reached its limit. The first sheet gives each table's error. SQL and ONNX have "
            "no such error."
        )
    book.save(file := io.BytesIO())
    return file.getvalue()


def _sheet_title(number: int, table: RatingTable) -> str:
    names = ", ".join(name for axis in table.axes for name in axis.names)
    return re.sub(r"[^\w ,.()-]|[^\x00-\uffff]", "_", f"{number} {names}")[:31].strip()


def _append(sheet: Any, row: int, values: Sequence[Any], is_heading: bool = False) -> list[Any]:
    """Fill a row. Text stays text, even if it looks like a formula or an error."""
    cells = []
    for column, value in enumerate(values, 1):
        cell = sheet.cell(row, column)
        if isinstance(value, str):
            # XML has no place for these characters, so they take the workbook's own escape.
            cell.value = re.sub(
                r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", lambda found: f"_x{ord(found[0]):04X}_", value
            )
            cell.data_type = "s"
            if value.startswith(("=", "+", "-", "@")):
                cell.quotePrefix = True
        else:
            cell.value = value
        if is_heading:
            cell.font, cell.fill = Font(name="Calibri", size=11, bold=True), _SHADE
        cells.append(cell)
    return cells


def _cells(column: Column) -> list[Any]:
    """A column's values. A workbook has no time zones, so a date that has one is given in UTC."""
    if isinstance(column, Factor) or column.clock is None:
        return list(column.display().tolist())
    dates = pd.DatetimeIndex(column.display())
    return list((dates.tz_convert(None) if dates.tz else dates).to_pydatetime())


def _number_format(values: Any) -> str:
    size = float(abs(values).max())
    return "0.0000" if size == 0 or 0.01 <= size < 1e9 else "0.0000E+00"


def _write_table(sheet: Any, table: RatingTable, word: str) -> None:
    headings = [*table.keys.columns, word, *_LIMITS]
    for cell in _append(sheet, 1, headings, is_heading=True):
        cell.alignment = Alignment(horizontal="right")
    keys = [_cells(column) for column in table.keys.columns.values()]
    number_format, right = _number_format(table.values), Alignment(horizontal="right")
    for row, values in enumerate(zip(*keys, *table.values.T.tolist(), strict=True), 2):
        cells = _append(sheet, row, values)
        for cell in cells[len(keys) :]:
            cell.number_format = number_format
        for cell in cells[: len(keys)]:
            if cell.data_type == "s":
                cell.alignment = right
    for place, (heading, column) in enumerate(zip(headings, [*keys, [], [], []], strict=True), 1):
        texts = [str(v) for v in (heading, *column) if isinstance(v, str | dt.datetime)]
        width = min(max(12, *map(len, texts)) + 2, 50)
        sheet.column_dimensions[get_column_letter(place)].width = width
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"


class _Guide:
    """The first sheet: the base, the rules of scoring, and the list of tables."""

    def __init__(self, sheet: Any, scoring: Scoring, tariff: Tariff) -> None:
        self.sheet, self.scoring, self.tariff, self.row = sheet, scoring, tariff, 0
        self.structure = scoring.evaluator.fitted.structure
        self.word = "relativity" if tariff.is_multiplicative else "effect"
        numbered = [f"eta_{number}" for number in range(1, len(tariff.bases) + 1)]
        self.symbols = dict(zip(tariff.bases, numbered if numbered[1:] else ["eta"], strict=True))

    def write(self, titles: list[str]) -> None:
        sheet = self.sheet
        sheet.title = "Tariff"
        for place, width in enumerate(_GUIDE_WIDTHS, 1):
            sheet.column_dimensions[get_column_letter(place)].width = width
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr = openpyxl.worksheet.properties.PageSetupProperties(
            fitToPage=True
        )
        self.heading("Model", is_first=True)
        for formula in self.structure.formulas:
            self.note("Formula", formula)
        self.note("Family", self.structure.family.name)
        self.note("Prediction", self._meaning())
        self.bases()
        self.rules()
        self.gaps()
        self.tables(titles)

    def _meaning(self) -> str:
        target, response = self.scoring.evaluator.target, self.structure.response
        if response and response.levels and not target.value_labels:
            return f"the probability that {response.variable} is {response.levels[-1]}"
        if response and target.label == response.variable:
            return target.caveat or f"the mean of {response.variable}"
        return target.caveat or target.label

    def heading(self, *texts: str, is_first: bool = False) -> None:
        self.row += 1 if is_first else 2
        _append(self.sheet, self.row, (*texts, *[None] * 6)[:6], is_heading=True)

    def line(self, values: Sequence[Any], widths: Sequence[int] = _GUIDE_WIDTHS) -> list[Any]:
        """A row whose height lets its text wrap."""
        self.row += 1
        cells = _append(self.sheet, self.row, values)
        for cell in cells:
            cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True)
        pairs = [(v, w) for v, w in zip(values, widths, strict=False) if isinstance(v, str)]
        lines = max(math.ceil(1.1 * len(text) / width) + text.count("\n") for text, width in pairs)
        self.sheet.row_dimensions[self.row].height = min(15 * max(lines, 1), 400)
        return cells

    def note(self, name: str, text: Any) -> None:
        self.line([name, text], [_GUIDE_WIDTHS[0], sum(_GUIDE_WIDTHS[1:])])
        self.sheet.merge_cells(f"B{self.row}:F{self.row}")

    def bases(self) -> None:
        self.heading("Base", "of", "estimate", *_LIMITS)
        for name, values in self.tariff.bases.items():
            of = f"{self.symbols[name]} ({self.structure.titles[name]})"
            start = ["Base rate", "the prediction"] if self.word == "relativity" else ["Base", of]
            for cell in self.line([*start, *values.tolist()])[2:]:
                cell.number_format = _number_format(values)

    def rules(self) -> None:
        evaluator, word = self.scoring.evaluator, self.word
        self.heading("How to score a row")
        self.note("Look up", f"Find the row's {word} in every table that is listed below.")
        self.note(
            "Interpolate",
            f"Between two rows of a numeric column, interpolate the {word} linearly. With several "
            "such columns, do so along each in turn. The list gives the largest error that this "
            "made on a finer grid, and what holds beyond the first and last rows.",
        )
        if self.tariff.is_multiplicative:
            self.note("Combine", "Multiply the base rate by all the relativities.")
        else:
            self.note(
                "Combine",
                f"For {listing(self.symbols.values(), 99)}, add the base and the effects.",
            )
        for name, symbol in self.symbols.items():
            for offset in evaluator.offsets_of(name):
                self.note("Offset", self._offset_rule(offset, symbol))
        if not self.tariff.is_multiplicative:
            outputs = [f"prediction: {each}" for each in self.scoring.labels] or ["prediction"]
            for name, formula in response_formulas(evaluator, self.symbols, outputs):
                self.note(f"{name} =", formula)
        if not self.scoring.is_exact:
            self.note(
                "Posterior",
                "The estimates are at the posterior means of the coefficients. The result is "
                "close to the posterior mean of the prediction, but is not equal to it.",
            )
        self.note(
            "Intervals",
            "Each is a 95% credible interval for that number alone. The limits of several tables "
            "cannot be combined into limits of a prediction.",
        )

    def _offset_rule(self, offset: str, symbol: str) -> str:
        if not self.tariff.is_multiplicative:
            return f"Add {offset} to {symbol}."
        node = parse(self.structure.variables[offset].text)
        is_log = isinstance(node, Call) and node.function == "log" and not node.keywords
        if isinstance(node, Call) and is_log and len(node.arguments) == 1:
            return f"Multiply by {label(node.arguments[0])}."
        return f"Multiply by exp({offset})."

    def gaps(self) -> None:
        fills = {
            k: v for k, v in self.structure.fills.items() if k in self.scoring.variables.inputs
        }
        others = "Any other missing value" if fills else "A missing value"
        self.note("Missing values", f"{others} leaves the row without a prediction.")
        if fills:
            self.heading("If this is missing", "look up this value instead", "", "", "", "and")
        for name, fill in fills.items():
            has_table = gap_name(name) in self.structure.gap_variables
            rule = f"take {gap_name(name)} as 1, which is otherwise 0" if has_table else None
            self.line([name, _cells(fill)[0], None, None, None, rule])

    def tables(self, titles: list[str]) -> None:
        self.heading(
            "Sheet", "terms", "part of", "rows", "largest error", "values not in the table"
        )
        for title, table in zip(titles, self.tariff.tables, strict=True):
            owner = "the product" if self.word == "relativity" else self.symbols[table.predictor]
            error = float(f"{1.1 * table.error:.2g}") if table.error > 1e-12 else 0
            values = [title, listing(table.labels, 4), owner, len(table.keys), error]
            cells = self.line([*values, " ".join(self._exceptions(table))])
            cells[4].number_format = "0.000%" if self.word == "relativity" else "General"

    def _exceptions(self, table: RatingTable) -> list[str]:
        is_relative = self.tariff.is_multiplicative
        beyond = {
            "level": "use the nearest row.",
            "straight": "continue the line through the last two rows"
            + (", in the log of the relativity." if is_relative else "."),
            "unknown": "not covered.",
        }
        rules = []
        for axis in table.axes:
            names = " with ".join(axis.names)
            if not isinstance(axis, LevelAxis):
                zone = " (in UTC)" if axis.clock and axis.clock.zone else ""
                rules.append(f"{names}{zone} beyond the ends: {beyond[table.beyond[axis.name]]}")
            elif not axis.are_numbers:
                rule = f"{self.word} {int(is_relative)}." if axis.admits_new else "no prediction."
                rules.append(f"Another {names}: {rule}")
        return rules
