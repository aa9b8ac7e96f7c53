"""Dates of any century, and the durations and times of day in files."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import bayesgam as bg
from bayesgam.tables.columns import to_column

DATES = [dt.date(year, 3, 1) for year in (812, 1066, 1600, 1676, 1700, 1999, 2263, 2500)]
DAYS = np.array([(date - dt.date(1970, 1, 1)).days for date in DATES], float)
FORMS = {
    "dates": lambda: DATES,
    "datetimes": lambda: [dt.datetime.combine(date, dt.time()) for date in DATES],
    "days": lambda: np.array(DATES, "M8[D]"),
    "milliseconds": lambda: np.array(DATES, "M8[ms]"),
    "zoned": lambda: pd.Series(np.array(DATES, "M8[s]")).dt.tz_localize("UTC"),
    "periods": lambda: pd.Series([pd.Period(year=d.year, month=3, freq="M") for d in DATES]),
    "polars": lambda: pl.Series(DATES),
}


@pytest.mark.parametrize("form", FORMS)
def test_remote_dates_are_counted_and_shown_as_given(form):
    column = to_column("date", FORMS[form]())
    np.testing.assert_array_equal(column.values, DAYS)
    assert list(column.display().date) == DATES


@pytest.mark.parametrize("spelling", ["{:%Y-%m-%d}", "{:%d %B %Y}", "{:%Y-%m-%d}T01:00:00+01:00"])
def test_remote_dates_in_a_file(spelling, tmp_path):
    lines = [f"{spelling.format(date)},1" for date in DATES[1:]]
    (path := tmp_path / "dates.csv").write_text("\n".join(["date,y", *lines, ",1"]))
    np.testing.assert_array_equal(
        to_column("d", bg.read_table(path).date).values, [*DAYS[1:], np.nan]
    )


def test_a_trend_over_centuries_is_that_on_the_days(tmp_path):
    y = DAYS / 1e5 + np.tile([0.1, -0.1], 4)
    bg.GAM("y ~ date", {"date": np.array(DATES, "M8[s]"), "y": y}).fit().save(tmp_path / "fit.nc")
    fit, line = bg.load(tmp_path / "fit.nc"), np.polyfit(DAYS, y, 1)
    found = fit.predict({"date": ["1066-03-01", "1999-03-01"]})["mean"]
    np.testing.assert_allclose(found, np.polyval(line, DAYS[[1, 5]]))
    assert fit.effect("date")["date"].iloc[0].year == 812


def test_durations_of_centuries():
    spans = [dt.timedelta(200_000), None, dt.timedelta(0.5)]
    for values in (spans, np.array(spans, "m8[s]")):
        column = to_column("age", values)
        np.testing.assert_array_equal(column.values, [200_000, np.nan, 0.5])
        assert column.display()[0].days == 200_000


def from_workbook(values, path, number_format=None):
    book = openpyxl.Workbook()
    book.active.append(["t", "y"])
    for value in values:
        book.active.append([value, 1])
        if number_format:
            book.active.cell(book.active.max_row, 1).number_format = number_format
    book.save(path / "book.xlsx")
    return to_column("t", bg.read_table(path / "book.xlsx").t)


@pytest.mark.parametrize("days", [[0.5, 1, 2.25, None, -0.25, 0], [0.125, 0.5, 1.5 / 86_400]])
def test_a_workbooks_durations_are_days(days, tmp_path):
    column = from_workbook([day if day is None else dt.timedelta(day) for day in days], tmp_path)
    assert column.clock.kind == "duration"
    np.testing.assert_allclose(column.values, np.array(days, float))


def test_a_workbooks_clock_is_a_time_of_day_unless_it_passes_24_hours(tmp_path):
    times = from_workbook([0, 0.25, None, 0.9375], tmp_path, "h:mm")
    np.testing.assert_allclose(times.values, [0, 6, np.nan, 22.5])
    spans = from_workbook([0.25, 1.5, 70.5], tmp_path, "h:mm")
    np.testing.assert_allclose(spans.values, [0.25, 1.5, 70.5])
    assert (times.clock.kind, spans.clock.kind) == ("time of day", "duration")


@pytest.mark.parametrize(
    "cells",
    [
        ["0 days 12:00:00", "1 days 12:00:00", "-1 days +18:00:00"],  # as pandas writes them
        ["12:00:00", '"1 day, 12:00:00"', '"-1 day, 18:00:00"'],  # as Python does
        ["12:00:00", "36:00:00", "-6:00:00"],  # as a spreadsheet does
    ],
)
def test_durations_in_a_text_file(cells, tmp_path):
    (path := tmp_path / "waits.csv").write_text("t,y\n" + "".join(f"{c},1\n" for c in cells))
    np.testing.assert_allclose(to_column("t", bg.read_table(path).t).values, [0.5, 1.5, -0.25])


def test_a_stray_word_among_durations_is_named(tmp_path):
    with pytest.warns(bg.BayesGAMWarning, match="'soon' on line 8 is no time or duration"):
        from_workbook([*map(dt.timedelta, range(6)), "soon"], tmp_path)


def test_a_code_for_missing_may_be_a_number(tmp_path):
    (path := tmp_path / "codes.csv").write_text("a,b\n1,-999.0\n-999,2.5\n3,0.5\n")
    for missing in (-999, [-999, "NA"]):
        assert bg.read_table(path, missing=missing).sum().tolist() == [4, 3]
