"""A function of R's means what it does in R, or says that it does not."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.expressions.variables import train_variables
from bayesgam.formula.parser import parse
from bayesgam.tables.table import Source

ROWS = pd.DataFrame(
    {
        "f": list("abcabc"),
        "k": [0, 1, 2, 0, 1, 2],
        "cylinders": [4, 6, 8, 4, 6, 8],
        "x": [-1, 0.5, 1, 2, 4, 50],
        "spare": pd.Categorical(list("abcabc"), ["unused", "c", "b", "a"]),
        "grade": pd.Categorical(list("abcabc"), ordered=True),
        "when": pd.date_range("2020-01-01", periods=6, freq="12h"),
    }
)


def computed(text):
    node = parse(text)
    (column,) = train_variables({node: node}, Source(ROWS).table(ROWS))[1].columns.values()
    return column


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("relevel(factor(f), 2)", "bac"),
        ("relevel(factor(f), ref=3)", "cab"),
        ('relevel(factor(k), "1")', "102"),
        ("relevel(factor(cylinders), 3)", "846"),
        ("relevel(factor(cylinders), 6)", "648"),  # which can be no position, so that R stops
        ("relevel(spare, 3)", "bca"),
        ("relevel(factor(spare), 3)", "acb"),
    ],
)
def test_the_levels_after_relevel(text, levels):
    assert computed(text).levels == tuple(levels)


@pytest.mark.parametrize(
    ("text", "in_r"),
    [
        ("as.numeric(spare)", [4, 3, 2, 4, 3, 2]),
        ("as.numeric(factor(spare))", [3, 2, 1, 3, 2, 1]),
        ("as.numeric(droplevels(spare))", [3, 2, 1, 3, 2, 1]),
        ("x - mean(x, trim=0.2)", ROWS.x - 1.875),
        ("x - max(sqrt(k - 1), na.rm=TRUE)", ROWS.x - 1),
        ("ifelse(x > 0 & log(x) > 1, 1, 0)", [0, 0, 0, 0, 1, 1]),
        ("ifelse(x < 0 | log(x) > 1, 1, 0)", [1, 0, 0, 0, 1, 1]),
        ("ifelse(x > 0, ifelse(log(x) > 1, 2, 1), 0)", [0, 1, 1, 1, 2, 2]),
        ('as.numeric(cut(x, c(0, 1, 9)) %in% "(1,9]")', [0, 0, 0, 1, 1, 0]),
        ('cut(x, c(-2, 1, 50), c("low", "high"))', ["low"] * 3 + ["high"] * 3),
        ('cut(x, c(-1, 1, 50), c("low", "high"), TRUE, FALSE)', ["low"] * 2 + ["high"] * 4),
    ],
)
def test_the_values_are_rs(text, in_r):
    assert list(computed(text).display()) == list(in_r)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('relevel(factor(f), "B")', "no level 'B'. Did you mean 'b'"),
        ("relevel(factor(f), 4)", "no level '4'"),
        ("relevel(factor(f), 0)", "no level '0'"),
        ('relevel(factor(f), c("a", "b"))', "one level"),
        ("x - median(x, trim=0.1)", "trim is for the mean"),
        ("x - mean(x, weights=2)", "arguments do not fit"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(bg.FormulaError, match=message):
        computed(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("relevel(factor(k), 1)", "as a position, as R does, so the reference is the level '0'"),
        ('relevel(grade, "b")', "order of an ordered factor"),
        ("cut(x, c(-2, 1, 60), FALSE)", "R reads it as labels="),
        ("ifelse(log(x) > 1, 1, 0)", "undefined in row 0"),
        ("!(log(x) > 1)", "undefined in row 0"),
        ("as.Date(when)", "keeps the time of day"),
        ("as.Date(f)", "as levels"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(text, message):
    with pytest.warns(bg.BayesGAMWarning, match=message):
        computed(text)


def test_new_rows_need_not_hold_the_reference_level():
    rows = ROWS.assign(y=ROWS.cylinders + np.repeat([-1, 1], 3))
    fit = bg.GAM("y ~ relevel(factor(cylinders), 2)", rows).fit()
    np.testing.assert_allclose(fit.coefficients, [6, -2, 2])
    for new in ([8], [8, 4]):
        np.testing.assert_allclose(fit.predict({"cylinders": new})["mean"], new)
