"""The same table gives the same fit, whatever holds it."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import bayesgam as bg
from bayesgam.assembly import plan
from bayesgam.tables.columns import as_factor, to_column
from bayesgam.tables.table import Source, Table
from bayesgam.terms.grouping import Grouping

LEVELS = ["c", "a", "b"]


def written(write, path):
    write(path)
    return path


# Each takes a polars frame and a path to write to.
POLARS_FORMS = {
    "polars": lambda frame, path: frame,
    "lazy": lambda frame, path: frame.lazy(),
    "series": lambda frame, path: frame.to_dict(),
    "arrow table": lambda frame, path: frame.to_arrow(),
    "parquet by polars": lambda frame, path: written(
        lambda path: frame.write_parquet(path, row_group_size=50), path
    ),
    "parquet by pyarrow": lambda frame, path: written(
        lambda path: parquet.write_table(frame.to_arrow(), path), path
    ),
    "read_table": lambda frame, path: bg.read_table(written(frame.write_parquet, path)),
}
FORMS = POLARS_FORMS | {
    "lists": lambda frame, path: frame.to_dict(as_series=False),
    "arrow arrays": lambda frame, path: {own.name: own.to_arrow() for own in frame},
    "arrow dtypes": lambda frame, path: frame.to_arrow().to_pandas(types_mapper=pd.ArrowDtype),
    "csv": lambda frame, path: written(frame.write_csv, path),
}


def to_polars(data, **types):
    return pl.DataFrame(data.to_dict("list")).cast(types)


def assert_same_fit(formula, found, expected, family="gaussian"):
    fits = [bg.GAM(formula, rows, family).fit() for rows in (found, expected)]
    pd.testing.assert_series_equal(fits[0].coefficients, fits[1].coefficients, atol=1e-7)
    np.testing.assert_allclose(fits[1].predict(found), fits[1].predict(), atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_a_polars_categorical_is_its_text(form, data, tmp_path):
    data["binary"] = data.binary.map({0: "no", 1: "Yes"})
    data = data.sort_values(["binary", "f"], ascending=[True, False])[["binary", "f", "x"]]
    frame = to_polars(data, binary=pl.Categorical, f=pl.Categorical)
    assert_same_fit("binary ~ f + x", FORMS[form](frame, tmp_path / "t"), data, "binomial")


@pytest.mark.parametrize("form", POLARS_FORMS)
def test_an_enum_keeps_its_levels_but_is_not_ordered(form, data, tmp_path):
    data = data.sort_values("f")
    source = FORMS[form](to_polars(data, f=pl.Enum(["unused", *LEVELS])), tmp_path / "t")
    declared = data.assign(f=pd.Categorical(data.f, LEVELS))
    assert_same_fit("y ~ f + s(x, by=f, k=4)", source, declared)
    ordered = data.assign(f=pd.Categorical(data.f, LEVELS, ordered=True))
    fits = [bg.GAM("f ~ x", rows, "ordinal").fit() for rows in (source, ordered)]
    assert "c < a < b" in str(fits[0].summary())
    np.testing.assert_allclose(fits[0].coefficients, fits[1].coefficients)


@pytest.mark.parametrize("form", ["arrays", "dtypes", "parquet", "parquet of dtypes"])
def test_an_ordered_dictionary_keeps_its_order(form, data, tmp_path):
    data["f"] = pd.Categorical(data.f, LEVELS, ordered=True)
    table = pa.Table.from_pandas(data).replace_schema_metadata()
    typed = table.to_pandas(types_mapper=pd.ArrowDtype)
    source = {
        "arrays": dict(zip(table.column_names, table.columns, strict=True)),
        "dtypes": typed,
        "parquet": written(lambda path: parquet.write_table(table, path), tmp_path / "a"),
        "parquet of dtypes": written(typed.to_parquet, tmp_path / "b"),
    }[form]
    assert_same_fit("y ~ f + s(x, by=f, k=4)", source, data)


def test_parquet_by_pandas_keeps_its_types_and_its_index(tmp_path):
    frame = pd.DataFrame(
        {
            "declared": pd.Categorical(["a", "b", None], LEVELS),
            "numbered": pd.Categorical([3, 1, 3], ordered=True),
            "id": pd.array([2**60 + 1, None, 2**60], "Int64"),
            "small": pd.array([1, None, 2], "Int64"),
            "month": pd.period_range("2020-01", periods=3, freq="M"),
        },
        pd.Index([5, 5, 7], name="label"),
    )
    frame.to_parquet(tmp_path / "t")
    pd.testing.assert_frame_equal(bg.read_table(tmp_path / "t"), frame)


@pytest.mark.parametrize("large", [False, True])
def test_dask_sorts_the_levels_that_partitions_met(large, data, monkeypatch):
    data = data.sort_values("f", ascending=False, ignore_index=True)
    source = dd.from_pandas(data, 4).astype({"f": "category"})
    if large:
        monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 100)
    fit = bg.GAM("y ~ f + x", source).fit()
    expected = bg.GAM("y ~ f + x", data).fit()
    pd.testing.assert_series_equal(fit.coefficients, expected.coefficients, atol=1e-7)
    np.testing.assert_allclose(expected.predict(source), expected.predict())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("first", "kind"),
    [
        (10**15 + 1, pl.Int64),
        (2**53 - 1, pl.Int64),
        (-(2**63), pl.Int64),
        (2**64 - 4, pl.UInt64),
        (10**24, pl.Decimal(30, 0)),
    ],
    ids=str,
)
def test_long_ids_beside_a_null_stay_apart(first, kind, form, tmp_path):
    ids = [first + 2, None, first, first + 1]
    exact = [Decimal(own) if own and kind == pl.Decimal else own for own in ids]
    frame = pl.DataFrame({"id": pl.Series(exact, dtype=kind), "x": [1, 2, 3, 4]})
    column = Source(FORMS[form](frame, tmp_path / "t")).table(["id"])["id"]
    assert list(as_factor(column).display()) == [own and str(own) for own in ids]
    assert as_factor(column).levels == tuple(str(first + step) for step in range(3))
    assert type(column) is type(to_column("id", [first, first + 2]))


@pytest.mark.parametrize(
    "ids",
    [
        pd.array([2**60, None, 2**60 + 1], "Int64"),
        pl.Series([2**60, None, 2**60 + 1], dtype=pl.Int128),
        np.ma.masked_equal([2**60, 0, 2**60 + 1], 0),
        [2**60, np.nan, 2**60 + 1],
        [Decimal(f"{2**60}.00"), None, Decimal(f"{2**60 + 1}.00")],
    ],
)
def test_long_ids_of_other_types_stay_apart(ids):
    assert list(to_column("id", ids).display()) == [str(2**60), None, str(2**60 + 1)]


def test_long_ids_find_their_groups_in_new_data(data, tmp_path):
    ids = [15 * 10**17 + int(name[1:]) for name in data.g]
    with pytest.warns(bg.BayesGAMWarning, match="Left out 1"):
        model = bg.GAM(
            "y ~ (1 | g)", pl.DataFrame({"y": list(data.grouped), "g": [None, *ids[1:]]})
        )
    model.fit().save(tmp_path / "fit.nc")
    found = bg.load(tmp_path / "fit.nc").predict({"g": [None, *ids[1:]]})
    assert found.iloc[0].isna().all()
    expected = bg.GAM("grouped ~ (1 | g)", data[1:]).fit().predict()
    np.testing.assert_allclose(found[1:], expected, atol=1e-6)


def test_long_ids_that_arrive_as_floats_warn(data):
    data["g"] = [1.5e18 + 1024 * int(name[1:]) for name in data.g]
    with pytest.warns(bg.BayesGAMWarning, match="some may have merged"):
        assert len(bg.GAM("grouped ~ (1 | g)", data).fit().group_effects("(1 | g)")) == 12


def test_a_long_id_finds_the_rounded_level_of_a_saved_fit():
    column = to_column("id", [1234567890123456789, 2234567890123456789])
    assert list(column.recode(["7", "1.23456789012346e+18"]).codes) == [1, -1]
    grouping = Grouping(("id",), (("7",), ("1.23456789012346e+18",)))
    codes, new = grouping.locate(Table({"id": column}, pd.RangeIndex(2)))
    assert list(codes) == [1, 2] and new == [("2234567890123456789",)]


def test_long_integers_can_be_quantities(data):
    data["ticks"] = (data.x * 1e18).astype("int64")
    with pytest.raises(bg.DataError, match=r"as\.numeric\(ticks\)"):
        bg.GAM("y ~ x", data, weights="ticks")
    expected = bg.GAM("y ~ s(x)", data).fit().predict()
    for term in ("ticks", "as.numeric(ticks)", "I(ticks / 1e18)"):
        found = bg.GAM(f"y ~ s({term})", data).fit().predict(data)
        np.testing.assert_allclose(found, expected, atol=1e-5)
