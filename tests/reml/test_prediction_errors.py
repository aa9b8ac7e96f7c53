"""GACV and NCV: their scores by definition, their gradients, and what they refuse."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.reml.methods import read_method
from bayesgam.reml.start import begin, guarded_precision

ROWS = 80
GENERATOR = np.random.default_rng(0)
DATA = pd.DataFrame({"x": np.sort(GENERATOR.random(ROWS)), "z": GENERATOR.random(ROWS)})
DATA["y"] = 1 + GENERATOR.poisson(np.exp(1 + np.sin(6 * DATA["x"])))
DATA["g"] = GENERATOR.choice(list("abcde"), ROWS)
NEI = [range(max(0, row - 2), min(ROWS, row + 3)) for row in range(ROWS)]


@pytest.mark.parametrize(("family", "power"), [("gaussian", 0), ("quasipoisson", 1), ("gamma", 2)])
def test_gacv_is_the_least_of_its_formula(family, power):
    def score(fit):
        mu = fit.predict()["mean"]
        pearson = np.sum((DATA["y"] - mu) ** 2 / mu**power)
        edf = 1.4 * fit.edf_total
        return (fit.deviance + 2 * edf * pearson / (ROWS - edf)) / ROWS

    best = bg.GAM("y ~ s(x)", DATA, family).fit("GACV", gamma=1.4)
    assert best.score == pytest.approx(score(best))
    for factor in (0.98, 1.02):
        other = bg.GAM("y ~ s(x)", DATA, family, sp=best.smoothing_parameters * factor).fit()
        assert score(other) > best.score


def test_ncv_is_the_error_of_refits():
    fit = bg.GAM("y ~ x + z", DATA).fit("NCV", nei=NEI)
    matrix, y = np.column_stack([np.ones(ROWS), DATA["x"], DATA["z"]]), DATA["y"].to_numpy()
    errors = [
        y[row] - matrix[row] @ np.linalg.lstsq(np.delete(matrix, near, 0), np.delete(y, near))[0]
        for row, near in enumerate(NEI)
    ]
    assert fit.score == pytest.approx(np.sum(np.square(errors)))


@pytest.mark.parametrize("method", ["GACV", "NCV", "QNCV"])
@pytest.mark.parametrize("family", ["gaussian", "poisson(link='sqrt')", "gamma"])
def test_gradients_match_differences(method, family):
    problem = bg.GAM("y ~ s(x) + s(z, k=5) + (1 + z | g)", DATA, family)._model.problem
    chosen = read_method(problem, method, 1.2, None if method == "GACV" else NEI)
    search, point = begin(chosen.criterion(problem, guarded_precision(problem)))
    differences = [
        (search.move(point, point.x + step).at.value - search.move(point, point.x - step).at.value)
        / 2e-4
        for step in 1e-4 * np.eye(len(point.x))
    ]
    np.testing.assert_allclose(point.gradient, differences, rtol=1e-4, atol=1e-5)


def test_an_ncv_fit_is_read_and_saved(tmp_path):
    fit = bg.GAM("y ~ s(x) + s(z, g, bs='fs', k=4)", DATA, "poisson").fit("ncv", nei=NEI)
    assert "Fitted by NCV" in str(fit.summary())
    assert np.isfinite(fit.tests()["p_value"]).all()
    fit.save(tmp_path / "fit.bgam")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.bgam").predict(), fit.predict())


@pytest.mark.parametrize(
    ("nei", "message"),
    [
        (3, "a list for each row"),
        (list(range(ROWS)), "a list for each row"),
        ({"a": [1], "ma": [1]}, "whole numbers"),
        (np.eye(ROWS, dtype=bool), "whole numbers"),
        (NEI[1:], "79 lists, and the fit uses 80 rows"),
        ([[row + 1] for row in range(ROWS)], r"nei\[79\] goes outside"),
        ([range(ROWS)] * ROWS, "no data are left"),
    ],
)
def test_bad_neighbours_are_refused(nei, message):
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM("y ~ s(x)", DATA).fit("NCV", nei=nei)


@pytest.mark.parametrize(
    ("formula", "method", "nei", "message"),
    [
        ("y ~ s(x)", "REML", NEI, "does not read it"),
        ("y ~ s(x, shape='convex')", "GACV", None, "with a shape"),
        ("y ~ s(z) + I(x == min(x))", "NCV", None, "row at place 0"),
        ("y ~ s(x) + ar1()", "NCV", None, "exponential family"),
    ],
)
def test_what_a_method_cannot_fit_is_refused(formula, method, nei, message):
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM(formula, DATA).fit(method, nei=nei)
