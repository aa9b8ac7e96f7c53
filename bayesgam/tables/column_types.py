"""Turn columns of text into numbers, booleans, dates or levels, without guessing in silence."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, choose, listing
from bayesgam.tables.containers import LONG
from bayesgam.tables.dates import parse_dates

Missing: TypeAlias = str | float | Iterable[str | float]

_MISSING = {
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "-nan",
    "nat",
    "null",
    "(null)",
    r"\n",
}
# In a column of text these are as likely to be levels.
_MISSING_NUMBER = {
    "none",
    "nil",
    "missing",
    "(blank)",
    "nd",
    "n.d.",
    ".",
    "..",
    "-",
    "--",
    "–",
    "—",
    "?",
}
_PLACES = (0, 1, 2, 4, 5, 6)  # of decimals. With three, 9,000 might be nine thousand
_DAY_MONTH = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})"
_DURATION = r"^(?:(-?\d+) days?,? \+?|(-))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$"
_MONTH_NAME = (
    r"(?i)(?=.*\d{4})(?=.*\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))[\w ,./:-]+"
)


@dataclass(frozen=True)
class Doubt:
    """What is uncertain about a column. A fatal doubt stops any model that uses the column."""

    message: str
    fatal: bool = True


def parse_columns(
    entries: pd.DataFrame,
    separator: str,
    decimal: str | None,
    missing: Missing | None,
    dayfirst: bool | None,
) -> tuple[pd.DataFrame, dict[str, Doubt]]:
    """Give each column of text its type."""
    if decimal is not None:
        choose("decimal mark", decimal, (".", ","))
    spellings = None if missing is None else _spellings(missing)
    texts = [(str(name), column.mask(column == "")) for name, column in entries.items()]
    if spellings is not None:
        texts = [(name, column.mask(column.isin(spellings))) for name, column in texts]
    blanked = [
        column.mask(column.str.lower().isin(_MISSING | _MISSING_NUMBER))
        if spellings is None
        else column
        for _, column in texts
    ]
    readings = [{mark: _numbers(column, mark) for mark in decimal or ".,"} for column in blanked]
    readings = [{mark: v for mark, v in found.items() if v is not None} for found in readings]
    proven = {next(iter(found)) for found in readings if len(found) == 1}
    columns, doubts = [], {}
    for (name, text), values, found in zip(texts, blanked, readings, strict=True):
        parsed: pd.Series | Doubt | None
        if found:
            parsed = _settle(name, values, found, proven, separator)
        elif values.dropna().str.lower().isin(("true", "false")).all():
            parsed = values.str.lower().map({"true": True, "false": False}).astype("boolean")
        elif (parsed := _durations(values)) is None:
            parsed = _dates(name, values, dayfirst)
        if isinstance(parsed, Doubt):
            doubts[name] = parsed
        elif parsed is None and spellings is None:
            text, doubt = _levels(name, text, values)
            doubts.update({name: doubt} if doubt else {})
        columns.append(parsed if isinstance(parsed, pd.Series) else text)
    return pd.concat(columns, axis=1).set_axis(entries.columns, axis=1), doubts


def _spellings(missing: Any) -> set[str]:
    """The texts that stand for a missing value. The code -999 may also be -999.0 or -999,00."""
    several = np.iterable(missing) and not isinstance(missing, str | bytes)
    spellings = set()
    for item in missing if several else [missing]:
        if isinstance(item, str):
            spellings.add(item)
        elif isinstance(item, numbers.Real):
            forms = [text for places in _PLACES if float(text := f"{item:.{places}f}") == item]
            spellings |= {str(item), *forms, *(text.replace(".", ",") for text in forms)}
        elif item is not None:
            raise ModelError(f"missing must list spellings, as in ['NA', -999], not {item!r}.")
    return spellings


def _numbers(column: pd.Series, decimal: str) -> pd.Series | None:
    """The column as numbers with this decimal mark, if every entry reads so."""
    group = "[" + ("," if decimal == "." else ".") + " '’\u00a0\u202f\u2009]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    unsigned = rf"(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"
    # Accounts write a negative number as (0.17) or as 0.17-.
    pattern = rf"(?i)(?:[-+−]?{unsigned}|\( ?{unsigned} ?\)|{unsigned} ?[-−])"
    present = column.dropna()
    if not (present[:20].str.fullmatch(pattern).all() and present.str.fullmatch(pattern).all()):
        return None
    plain = column.str.replace(group, "", regex=True).str.replace(",", ".").str.replace("−", "-")
    if plain.str.endswith((")", "-")).any():
        plain = plain.str.replace(r"^\(?(.*)[-)]$", r"-\1", regex=True)
    if not plain.dropna().str.fullmatch(r"[-+]?\d+").all():
        return plain.astype(object).astype(float)
    values = plain.astype(object).astype(float)
    if (values.abs() >= LONG).any():  # identifiers, which floats would merge
        exact = [int(entry) if isinstance(entry, str) else None for entry in plain]
        values = pd.Series(exact, column.index, dtype=object)
    if present.str.match(r"0\d").any() and values.nunique() < present.nunique():
        return column  # codes such as 01 and 001, which numbers would merge
    if values.dtype == object:
        fits = values.dropna().abs().max() < 2**63
        return values.astype("Int64") if fits else values
    return values if values.hasnans else values.astype("int64")


def _settle(
    name: str, text: pd.Series, found: dict[str, pd.Series], proven: set[str], separator: str
) -> pd.Series | Doubt:
    """Choose between the readings with a decimal point and with a decimal comma."""
    if len(found) == 1 or found["."].equals(found[","]):
        return next(iter(found.values()))
    if len(proven) == 1:
        return found[next(iter(proven))]
    example = text[text.str.contains("[.,]", na=False)]
    if separator != ";" and "," not in example.iloc[0]:
        return found["."]
    return Doubt(
        f"Column '{name}' is ambiguous: in {example.iloc[0]} (line {example.index[0]}) the mark "
        "may be a decimal mark or a thousands separator. Use read_table(path, decimal='.') or "
        "decimal=',', or save the numbers without thousands separators."
    )


def _durations(text: pd.Series) -> pd.Series | None:
    """Durations from text such as "1 day, 12:00:00", unless all could be times of day."""
    present = text.dropna().astype(object)
    if not (present[:20].str.match(_DURATION).all() and present.str.match(_DURATION).all()):
        return None
    parts = present.str.extract(_DURATION)
    days, minus, clock = parts[0].astype(float), parts[1].notna(), parts[[2, 3, 4]].astype(float)
    if days.isna().all() and not minus.any() and clock[2].max() < 24:
        return None
    seconds = 86_400 * days.fillna(0) + (1 - 2 * minus) * (clock @ [3600, 60, 1])
    return (1e6 * seconds).round().reindex(text.index).astype("m8[us]")


def _dates(name: str, text: pd.Series, dayfirst: bool | None) -> pd.Series | Doubt | None:
    present = text.dropna()
    layout = "ISO8601"
    if present.str.fullmatch(r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?").all():
        times = pd.to_datetime(text, format="mixed", errors="coerce")
        return times.dt.time.where(times.notna(), None) if times.count() == len(present) else None
    if present.str.match(_DAY_MONTH).all():
        parts = present.str.extract(_DAY_MONTH).astype(int)
        if dayfirst is None and parts[[0, 1]].max().max() <= 12 and (parts[0] != parts[1]).any():
            return Doubt(
                f"Column '{name}' holds dates such as {present.iloc[0]}, which may have the day or "
                "the month first. Use read_table(path, dayfirst=True) or dayfirst=False, or save "
                "them as YYYY-MM-DD."
            )
        dayfirst = bool(parts[0].max() > 12) if dayfirst is None else dayfirst
        order = r"\3-\2-\1" if dayfirst else r"\3-\1-\2"
        text = text.str.replace(_DAY_MONTH, order, regex=True)
        layout = "mixed" if present.str.contains("(?i)[ap]m").any() else layout
    elif present.astype(object).str.fullmatch(_MONTH_NAME).all():
        layout = "mixed"
    elif present.str.match(r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}").mean() < 0.8:
        return None
    zoned = present.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d:?(?:\d\d)?)$")
    if zoned.any() and not zoned.all():
        return Doubt(
            f"Column '{name}' gives a time zone in some rows only. Give it in all or none."
        )
    dates = parse_dates(text, layout, utc=bool(zoned.any()))
    wrong = present[dates[present.index].isna()]
    if len(wrong) > len(present) / 5:
        return None
    if len(wrong):
        return Doubt(
            f"Column '{name}' holds dates, but '{wrong.iloc[0]}' on line {wrong.index[0]} is not "
            "one. Correct it, or leave the cell empty."
        )
    return dates


def _levels(name: str, text: pd.Series, blanked: pd.Series) -> tuple[pd.Series, Doubt | None]:
    """A column that stays text, and a doubt about any spelling that may mean a missing value."""
    absent = text.str.lower().isin(_MISSING)
    unsure = text.notna() & blanked.isna() & ~absent
    notes = []
    if absent.any():
        notes.append(
            f"{listing(map(repr, text[absent].unique()))} was read as missing ({absent.sum()} "
            "times). If it is a level, use read_table(path, missing=[])."
        )
    if unsure.any():
        notes.append(
            f"{listing(map(repr, text[unsure].unique()))} was kept as a level. If it means "
            "missing, empty those cells, or list it in read_table(path, missing=[...])."
        )
    present = blanked.dropna().astype(object)
    is_time = present.str.match(_DURATION) if present[:20].str.match(_DURATION).any() else None
    if is_time is not None and 0.8 <= is_time.mean() < 1:
        line = is_time.idxmin()
        notes.append(
            f"{text[line]!r} on line {line} is no time or duration, so all were read as levels. "
            "Correct it, or leave the cell empty."
        )
    doubt = Doubt(f"In column '{name}', {' '.join(notes)}", fatal=False) if notes else None
    return text.mask(absent), doubt
