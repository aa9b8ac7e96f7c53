"""R's [ and [[, in the options of a smooth and on matrix columns."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.expressions.constants import constant
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import spell

CONTEXT = {
    "v": [5, 6, 7],
    "a": np.array([5, 6, 7]),
    "m": np.array([[1, 2, 3], [4, 5, 6]]),
    "named": pd.Series({"x": 8, "z": 9}),
    "nested": {"k": [3, 4], "bs": "cr"},
    "table": pd.DataFrame({"k": [10, 11], "m": [1, 2]}),
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("v[1]", 5),
        ("a[[3]]", 7),
        ("v[-1]", [6, 7]),
        ("v[2:3]", [6, 7]),
        ("v[c(3, 1)]", [7, 5]),
        ("v[-(1:2)]", 7),
        ("v[c(TRUE, FALSE, TRUE)]", [5, 7]),
        ("v[m[1, 2]]", 6),
        ("v[[m[[1]]]]", 5),
        ("-v[1]^2 + 1", -24),
        ("m[, 2]", [2, 5]),
        ("m[2, ]", [4, 5, 6]),
        ("m[2]", 4),
        ('named["z"]', 9),
        ("named[1]", 8),
        ("nested[[1]][2]", 4),
        ("nested$k[2]", 4),
        ('nested["bs"]', {"bs": "cr"}),
        ('table[2, "k"]', 11),
        ("table$m[2]", 2),
        ("c(4, 9)[2]", 9),
        ("v[length(v)]", 7),
        ("m[nrow(m), min(v, ncol(m))]", 6),
        ("diag(v)[2, ]", [0, 6, 0]),
    ],
)
def test_indices_are_those_of_r(text, expected):
    assert constant(parse(text), CONTEXT) == expected
    assert spell(parse(text)) == text


def test_brackets_are_still_a_list():
    assert constant(parse("[v[1], 2]"), CONTEXT) == [5, 2]
    assert constant(parse("list(a=[[1], [2]], b=2 * [1, 2])"), {}) == {"a": [1, 2], "b": [2, 4]}


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, k=v[0])", "count from 1"),
        ("s(x, k=v[0:2])", "count from 1"),
        ("s(x, k=v[4])", "here to 3"),
        ("s(x, k=v[1.5])", "whole numbers"),
        ("s(x, k=v[c(-1, 2)])", "mixes"),
        ("s(x, k=v[[-1]])", "one entry"),
        ("s(x, k=v[[1, 2]])", "too many indices"),
        ("s(x, k=named['w'])", "no entry 'w'"),
        ("s(x, k=v[1)", "expected ',' or ']'"),
        ("X[:, 1]", "leave one empty"),
        ("X[, 0]", "count from 1"),
        ("X[1, ]", "not rows"),
        ("x[-1]", "not rows"),
        ("x[, 1]", "single column"),
    ],
)
def test_bad_indices_are_named(term, message):
    data = {"y": np.arange(20.0), "x": np.arange(20.0), "X": np.ones((20, 2))}
    with pytest.raises(bg.FormulaError, match=message):
        bg.GAM(f"y ~ {term}", data, context=CONTEXT)


def test_columns_and_constants_are_picked_again_for_new_data(tmp_path):
    matrix = np.random.default_rng(0).uniform(size=(60, 4))
    context = {"X": matrix[:, 1:], "powers": [3, 2], "j": 3}
    formula = "y ~ X[, -c(1, 3)] + I(X[, j]^powers[2]) + s(X[, 1], k=powers[1] + 1)"
    fit = bg.GAM(formula, {"y": matrix[:, 0]}, context=context).fit()
    context["powers"][1] = 5
    fit.save(tmp_path / "fit.bgam")
    frame = pd.DataFrame(matrix, columns=list("yabc"))
    expected = bg.GAM("y ~ b + I(c^2) + s(a, k=4)", frame).fit().predict(frame[:5])
    found = bg.load(tmp_path / "fit.bgam").predict({"X": matrix[:5, 1:]})
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert list(fit.edf.index) == ["s(X[, 1])"]
