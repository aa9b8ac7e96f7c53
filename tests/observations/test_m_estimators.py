import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bayesgam as bg

STACK = "stack.loss ~ Air.Flow + Water.Temp + Acid.Conc."


@pytest.mark.parametrize(
    ("case", "name", "formula", "family"),
    [
        ("stackloss", "stackloss", STACK, "huber"),
        ("wide", "stackloss", STACK, "huber(k=2)"),
        ("simulated", "simulated", "y ~ x + z + f", "huber"),
    ],
)
def test_hubers_estimate_is_that_of_rlm(r, table, case, name, formula, family):
    fit, expected = bg.GAM(formula, table(name), family).fit(), r["huber"][case]
    assert_allclose(fit.coefficients, expected["coefficients"], rtol=1e-5)
    assert f"{expected['scale']:.4g}" in str(fit.summary())
    # rlm takes the noise to have one size, as the loss's own covariance does.
    assert_allclose(np.sqrt(np.diag(fit.covariance("bayesian"))), expected["sd"], rtol=0.06)


def asymmetric_least_squares(columns, y, weights, probability):
    """Newey and Powell's estimate and its standard errors."""
    own = weights
    for _ in range(50):
        bread = np.linalg.inv(columns.T @ (own[:, None] * columns))
        beta = bread @ columns.T @ (own * y)
        own = weights * np.where(y > columns @ beta, probability, 1 - probability)
    steps = (columns * (own * (y - columns @ beta))[:, None]) @ bread
    return beta, np.linalg.norm(steps, axis=0)


@pytest.mark.parametrize("probability", [0.1, 0.5, 0.9])
def test_an_expectile_is_that_of_newey_and_powell(probability, solve):
    generator = np.random.default_rng(0)
    x, offset = generator.random((2, 2000))
    weights = generator.integers(1, 3, 2000)
    y = x + offset + (0.05 + x**3) * generator.normal(size=2000)
    data = {"x": x, "y": y, "o": offset, "w": weights}
    fit = solve(bg.GAM("y ~ x + offset(o)", data, f"expectile({probability})", weights="w"))
    columns = np.column_stack([np.ones(2000), x])
    beta, sds = asymmetric_least_squares(columns, y - offset, weights, probability)
    assert_allclose(
        (fit.coefficients - beta) / sds, 0, atol=1e-5 if isinstance(fit, bg.Mode) else 0.15
    )
    assert_allclose(fit.coefficient_draws().std(["chain", "draw"]), sds, rtol=0.08)
    with pytest.warns(bg.BayesGAMWarning, match="pooled residuals"):
        fit.predict({"x": [0.5], "o": [0], "w": [1]}, interval="prediction")


@pytest.mark.parametrize("size", [30, pytest.param(1e9, marks=pytest.mark.slow)])
def test_outliers_barely_move_hubers_curve(data, solve, size, tmp_path):
    clean = bg.GAM("grouped ~ s(x) + z + (1 | g)", data).fit().predict()
    data.loc[::25, "grouped"] += size * np.array([1, -1] * 4)
    solve(bg.GAM("grouped ~ s(x) + z + (1 | g)", data, "huber")).save(tmp_path / "fit.nc")
    found = bg.load(tmp_path / "fit.nc").predict(data)
    assert np.sqrt(np.mean(((found["mean"] - clean["mean"]) / clean["sd"]) ** 2)) < 0.7
    assert 0.9 < np.median(found["sd"] / clean["sd"]) < 1.35


def test_the_middle_expectile_is_the_gaussian_smooth(data):
    fit, plain = (bg.GAM("y ~ s(x) + z", data, f).fit() for f in ("expectile(0.5)", "gaussian"))
    assert_allclose(fit.predict()["mean"], plain.predict()["mean"], atol=2e-3)
    bands = [
        each.predict(data[:5], interval="prediction")[["lower", "upper"]] for each in (fit, plain)
    ]
    assert_allclose(*bands, atol=0.12)


@pytest.mark.parametrize("family", ["huber(0.8)", "expectile(0.8)"])
def test_the_density_integrates_to_one(data, family):
    from bayesgam.autodiff.jets import NumericOps

    fitted = bg.GAM("y ~ x", data, family, weights="w").fit()._fitted
    grid = np.linspace(-40, 40, 40001)[:, None]
    density = fitted.structure.family.log_density(
        NumericOps, fitted.data.take(slice(4)), {"mu": grid}
    )
    assert_allclose(integrate.trapezoid(np.exp(density), grid, axis=0), 1, rtol=1e-5)


def test_expectiles_are_cross_validated_by_their_own_loss(data):
    def validated(formula, probability):
        return bg.GAM(formula, data, f"expectile({probability})").cross_validate(2)

    line = validated("y ~ x", 0.8)
    assert bg.compare(validated("y ~ u", 0.8), line).index[0] == "y ~ x"
    assert list(line.scores.index) == ["asymmetric_square"]
    with pytest.raises(bg.ModelError, match="different things"):
        bg.compare(line, validated("y ~ x", 0.6))


def test_a_level_with_one_row_keeps_a_band(data):
    data.loc[0, "f"] = "lone"
    fit = bg.GAM("y ~ f + s(x) + z", data, "huber").fit()
    assert fit.predict()["sd"][0] == pytest.approx(0.3, rel=0.2)


def test_bad_input_is_named(data):
    for family, message in (("expectile(1)", "between 0 and 1"), ("huber(-1)", "positive")):
        with pytest.raises(bg.ModelError, match=message):
            bg.GAM("y ~ x", data, family)
    with pytest.raises(bg.DataError, match="half of the rows or more exactly"):
        bg.GAM("y ~ 1", pd.DataFrame({"y": [3.0] * 40 + [1, 4, 9]}), "huber")
    with pytest.warns(bg.BayesGAMWarning, match="rests on about"):
        bg.GAM("y ~ s(x) + z", data, "expectile(0.999)")
