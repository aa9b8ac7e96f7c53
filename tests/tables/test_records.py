import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.tables.table import Source


@pytest.fixture(scope="module")
def mixed():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "x": generator.random(60),
            "rooms": generator.integers(1, 4, 60),
            "day": pd.date_range("2024-01-01", periods=60, tz="Europe/Oslo"),
            "flag": generator.random(60) < 0.5,
            "kind": pd.Categorical(generator.choice(["b", "a"], 60), ["b", "a"]),
            "y": generator.normal(size=60),
        },
        index=np.arange(100, 160),
    )
    return table, bg.GAM("y ~ x + factor(rooms) + day + flag + kind", table).fit()


@pytest.mark.parametrize(
    "as_records",
    [
        lambda rows: rows.to_dict("records"),
        lambda rows: tuple(rows.itertuples()),
        lambda rows: [row for _, row in rows.iterrows()],
    ],
)
def test_records_give_what_their_table_gives(mixed, as_records):
    table, fit = mixed
    np.testing.assert_array_equal(fit.predict(as_records(table[:5])), fit.predict(table[:5]))


def test_one_row_keeps_its_types_and_a_series_its_label(mixed):
    table, fit = mixed
    expected = fit.predict(table[3:4])
    pd.testing.assert_frame_equal(fit.predict(table.iloc[3]), expected)
    for row in (table.iloc[3].to_dict(), next(table[3:].itertuples())):
        np.testing.assert_array_equal(fit.predict(row), expected)


@pytest.mark.parametrize("name", ["x", "rooms", "day", "flag", "kind"])
def test_an_absent_key_and_every_kind_of_gap_are_missing(mixed, name):
    table, fit = mixed
    records = table[:6].to_dict("records")
    del records[0][name]
    for record, gap in zip(records[1:5], (None, np.nan, pd.NA, pd.NaT), strict=True):
        record[name] = gap
    found = fit.predict(records)["mean"]
    assert found[:5].isna().all()
    assert found[5] == pytest.approx(fit.predict(table[5:6])["mean"].item())
    assert fit.predict(records[1])["mean"].isna().all()


def test_other_questions_take_records(mixed):
    table, fit = mixed
    records = table[:8].to_dict("records")
    pd.testing.assert_frame_equal(fit.average(records), fit.average(table[:8]))
    np.testing.assert_array_equal(fit.simulate(records), fit.simulate(table[:8]))


def test_lists_in_records_are_the_rows_of_a_matrix():
    column = Source([{"heat": [1, 2]}, {}, {"heat": np.array([3, 4])}]).table(["heat"])["heat"]
    np.testing.assert_array_equal(column.values, [[1, 2], [np.nan, np.nan], [3, 4]])


def test_long_ids_stay_exact_beside_a_gap():
    column = Source([{"id": 2**60 + 1}, {"id": None}, {"id": 2**60}]).table(["id"])["id"]
    assert column.display().tolist() == [str(2**60 + 1), None, str(2**60)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "empty"),
        ([{"x": 1}, (1, 2)], "item 1 is of type tuple"),
        (pd.Series([0.1, 0.2], name="x"), "to_frame"),
        ([{"rooms": 1}], "no column 'x'"),
    ],
)
def test_what_is_no_record_is_refused(mixed, rows, message):
    with pytest.raises(bg.DataError, match=message):
        mixed[1].predict(rows)
