import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesgam as bg

FORMULA = "binary ~ f + s(x, by=f)"
SOURCES = {
    "polars": pl.from_pandas,
    "dict": lambda data: {name: list(column) for name, column in data.items()},
    "nullable": pd.DataFrame.convert_dtypes,
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "unused level": lambda data: data.assign(f=pd.Categorical(data.f, list("xabc"))),
    "boolean response": lambda data: data.assign(binary=data.binary == 1),
    "text response": lambda data: data.assign(binary=data.binary.map({0: "no", 1: "yes"})),
    "duplicated index": lambda data: data.set_index("g"),
    "two-level index": lambda data: data.set_index(["g", "w"]),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_any_table_gives_the_same_fit(kind, data):
    source = SOURCES[kind](data)
    found, expected = (
        bg.GAM(FORMULA, rows, "binomial").fit().predict(rows) for rows in (source, data)
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("slip", ["A", "a.", "a "])
def test_levels_that_are_nearly_alike_warn(slip, data):
    data.loc[0, "f"] = slip
    with pytest.warns(bg.BayesGAMWarning, match=f"'a' and '{slip}'"):
        bg.GAM("y ~ f", data)
    assert len(bg.GAM("y ~ factor(f)", data).fit().coefficients) == 4


def test_the_summary_says_which_level_is_success(data):
    fit = bg.GAM("binary ~ x", SOURCES["text response"](data), "binomial").fit()
    assert "Success is binary = yes" in str(fit.summary())


@pytest.mark.parametrize(
    "clock",
    [
        lambda seconds: pd.Timestamp("2021-03-28") + pd.to_timedelta(seconds, "s"),
        lambda seconds: (
            pd.Timestamp("2021-03-28", tz="Europe/Oslo") + pd.to_timedelta(seconds, "s")
        ),
        lambda seconds: pd.to_timedelta(seconds, "s"),
        lambda seconds: pd.to_datetime(seconds, unit="s").dt.time,
    ],
)
def test_times_are_covariates(clock, data):
    data["x"] = (data.x * 86_000).round()
    timed = data.assign(x=clock(data.x))
    fit = bg.GAM("y ~ s(x)", timed).fit()
    np.testing.assert_allclose(
        fit.predict(timed), bg.GAM("y ~ s(x)", data).fit().predict(), atol=1e-6
    )
    assert fit.effect("s(x)")["x"].iloc[0] == timed.x.min()


def test_another_time_zone_is_the_same_instant(data):
    data["x"] = pd.Timestamp("2021-01-01", tz="UTC") + pd.to_timedelta(data.x, "D")
    fit = bg.GAM("y ~ s(x)", data).fit()
    np.testing.assert_allclose(
        fit.predict(data.assign(x=data.x.dt.tz_convert("Asia/Tokyo"))), fit.predict()
    )
    with pytest.raises(bg.DataError, match="time zone"):
        fit.predict(data.assign(x=data.x.dt.tz_localize(None)))
