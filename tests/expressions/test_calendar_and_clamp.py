"""The parts of dates against the standard library's, and clamp() against NumPy's clip."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgam as bg
from bayesgam.expressions.evaluation import Evaluator
from bayesgam.expressions.functions import just_beyond
from bayesgam.formula.parser import parse
from bayesgam.tables.table import Source


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
@pytest.mark.parametrize(
    ("name", "code", "first"),
    [("month", "%m", 0), ("yday", "%j", 0), ("wday", "%w", 1), ("hour", "%H", 0)],
)
def test_the_parts_of_a_date_are_on_its_own_clock(name, code, first, zone):
    dates = pd.date_range("2023-12-20", periods=400, freq="23h", tz=zone)
    table = Source({"d": pd.Series(dates)}).table(["d"])
    found = Evaluator(table, {}).column(parse(f"{name}(d)")).values
    assert found.tolist() == [int(dt.datetime.strftime(date, code)) + first for date in dates]


def test_text_is_read_as_dates_and_numbers_are_refused():
    dates = pd.date_range("2024-01-01", periods=60)
    data = pd.DataFrame({"d": dates, "y": np.sin(np.arange(60.0))})
    text, formula = data.astype({"d": str}), "y ~ clamp(d) + factor(wday(d))"
    expected = bg.GAM(formula, data).fit().predict()
    pd.testing.assert_frame_equal(bg.GAM(formula, text).fit().predict(text), expected)
    with pytest.raises(bg.FormulaError, match="column of dates"):
        bg.GAM("y ~ yday(y)", data)


def test_a_clamped_line_is_level_beyond_its_bounds():
    x = np.linspace(1, 50, 40)
    data = {"x": x, "y": 2 * np.clip(x, 5, 30) + np.cos(40 * x) / 100}
    found = bg.GAM("y ~ clamp(x, 5, upper=30)", data).fit().predict({"x": [-1e9, 10, 1e9]})
    np.testing.assert_allclose(found["mean"], [10, 20, 60], atol=0.02)
    fit = bg.GAM("y ~ log(clamp(x))", data).fit()
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating: 2 of 2"):
        beyond = fit.predict({"x": [-3, np.inf]})["mean"]
    np.testing.assert_allclose(beyond, fit.predict({"x": [1, 50]})["mean"], atol=0.3)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.floats(-1e9, 1e9, allow_subnormal=False), st.floats(1e-3, 1e9))
def test_default_bounds_lie_just_beyond_the_data(low, width):
    low = round(low, 30)
    lower, upper = just_beyond(low, low + width)
    assert low - 0.0102 * width <= lower <= low
    assert low + width <= upper <= low + 1.0102 * width
    assert np.sign(lower) == np.sign(low)
