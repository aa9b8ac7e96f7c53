import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgam as bg

COLUMNS = ["x1", "x2", "x3", "x4"]


@pytest.mark.parametrize(("case", "option"), [("plain", ""), ("scaled", ", scale=TRUE")])
def test_it_is_that_of_pls(r, table, case, option, tmp_path):
    cement, expected = table("cement"), r["pcr"][case]
    bg.GAM(f"y ~ pcr(x1, x2, x3, x4, ncomp=2{option})", cement).fit().save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    slopes = fit.pcr_coefficients()
    assert list(slopes.index) == COLUMNS
    assert_allclose(slopes["mean"], expected["slopes"])
    assert_allclose(fit.predict(cement[:1])["mean"], expected["fitted"][:1])
    assert_allclose(fit.predict()["mean"], expected["fitted"])


@pytest.mark.parametrize(
    ("option", "sizes"), [("FALSE", [78.8, 28.5, 12.2, 1.7]), ("TRUE", [5.18, 4.35, 1.50, 0.14])]
)
def test_the_singular_values_are_davisons(table, option, sizes):
    fit = bg.GAM(f"y ~ pcr(x1, x2, x3, x4, ncomp=4, scale={option})", table("cement")).fit()
    assert_allclose(np.linalg.norm(fit.design_matrix(), axis=0)[1:], sizes, rtol=0.005, atol=0.03)


def test_all_components_of_a_matrix_are_least_squares(table):
    cement = table("cement")
    matrix = {"y": cement["y"], "X": cement[COLUMNS].to_numpy()}
    found = bg.GAM("y ~ pcr(X, ncomp=4)", matrix).fit().pcr_coefficients()
    plain = bg.GAM("y ~ x1 + x2 + x3 + x4", cement).fit().summary()
    assert list(found.index) == ["X1", "X2", "X3", "X4"]
    assert_allclose(found, plain.tables["Parametric coefficients"].iloc[1:, :4])


def test_the_slopes_are_those_of_the_predictions_beside_other_terms(data, solve):
    term = "pcr(z, u, share, ncomp=2, scale=TRUE)"
    formulas = [f"grouped ~ {term} + s(x) + (1 | g)", "sigma ~ pcr(z, u, ncomp=1)"]
    fit = solve(bg.GAM(formulas, data, weights="w"))
    expected = fit.slope("share", data[:1])
    assert_allclose(fit.pcr_coefficients(term).loc["share"][:2], expected.iloc[0, :2], rtol=0.05)
    assert list(fit.pcr_coefficients().index) == ["z", "u", "share", "z.1", "u.1"]
    assert len(fit.plot().axes) >= 2


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("pcr(x, z, ncomp=3)", "3 components of only 2 columns"),
        ("pcr(x, z, x + z, ncomp=3)", "vary in only 2"),
        ("pcr(x, z)", "as in ncomp=2"),
        ("pcr(x, z, 1)", "write pcr"),
        ("pcr(x, z, k=1)", "write pcr"),
        ("pcr(x, f, ncomp=1)", "'f' must be numeric"),
        ("pcr(x, 0 * z, ncomp=1, scale=TRUE)", "constant"),
        ("pcr(x, log(count), ncomp=1)", r"log\(count\) is infinite"),
    ],
)
def test_bad_input_is_named(data, term, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(f"y ~ {term}", data)
