import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg

FORMULA = "y ~ s(x) + ar1(time | g)"


@pytest.fixture(scope="module")
def series():
    """Four series with gaps and weights, in no order."""
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(list("abcd"), 60), "time": np.tile(np.arange(60), 4)})
    data = data.sample(200, random_state=0).assign(
        x=generator.random(200), w=generator.uniform(1, 3, 200)
    )
    errors = np.linalg.cholesky(covariance(data, 0.5, 0.7)) @ generator.normal(size=200)
    return data.assign(y=np.sin(6 * data.x) + errors)


@pytest.fixture(scope="module")
def fit(series):
    return bg.GAM(FORMULA, series, weights="w").fit()


def covariance(data, sigma, rho):
    time, g, w = (data[name].to_numpy() for name in ("time", "g", "w"))
    return (
        sigma**2 * (g[:, None] == g) * rho ** np.abs(time[:, None] - time) / np.sqrt(np.outer(w, w))
    )


def fitted_covariance(fit, data):
    return covariance(data, *fit.variance_components()["mean"][["sigma", "rho"]])


def test_the_correlation_is_recovered(fit):
    found = fit.variance_components().loc["rho"]
    assert found["lower"] < 0.7 < found["upper"] < found["lower"] + 0.3


def test_the_pointwise_likelihood_is_that_of_a_row_given_the_others(fit, series):
    precision = np.linalg.inv(fitted_covariance(fit, series))
    gaps = precision @ fit.residuals("response") / np.diag(precision)
    expected = stats.norm.logpdf(gaps, 0, np.diag(precision) ** -0.5)
    np.testing.assert_allclose(fit.log_likelihood(), expected)


def test_residuals_and_leverage_are_those_of_the_innovations(fit, series):
    raw = fit.residuals("response")
    expected = raw @ np.linalg.solve(fitted_covariance(fit, series), raw)
    assert np.sum(fit.residuals("quantile") ** 2) == pytest.approx(expected)
    assert fit.leverage().sum() == pytest.approx(fit.edf_total)
    assert fit.check().ok and len(fit.plot_checks().axes) == 4


def test_simulated_series_are_correlated(fit):
    new = pd.DataFrame({"g": list("aaab"), "time": [3, 0, 1, 1], "x": 0.5, "w": 1.0})
    noise = (fit.simulate(new) - fit.predict_draws(new)).values[0]
    np.testing.assert_allclose(np.cov(noise.T), fitted_covariance(fit, new), atol=0.02)


def test_a_row_left_out_leaves_a_gap(series):
    data = series.sort_values(["g", "time"]).reset_index(drop=True)
    data.loc[[5, 50], "y"] = np.nan
    with pytest.warns(bg.BayesGAMWarning, match="Left out 2"):
        scores = [
            bg.GAM(f"y ~ x + ar1({t} | g)", data.reset_index()).fit().score for t in ("1", "index")
        ]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ ar1(time)", "gaussian", "repeats within a series"),
        ("y ~ ar1(time | g)", "student_t", "gaussian family"),
    ],
)
def test_what_ar1_cannot_do_is_refused(formula, family, message, series):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formula, series, family)


@pytest.mark.slow
def test_the_posterior_agrees_with_the_mode(fit, series):
    posterior = bg.GAM(FORMULA, series, weights="w").sample(seed=1)
    assert posterior.variance_components()["mean"]["rho"] == pytest.approx(
        fit.variance_components()["mean"]["rho"], abs=0.02
    )
    np.testing.assert_allclose(posterior.predict()["sd"], fit.predict()["sd"], rtol=0.1)
    assert posterior.check().ok


def test_a_held_rho_gives_generalized_least_squares(data, solve):
    fit = solve(bg.GAM("y ~ x + ar1(rho=-0.6)", data))
    rows = np.arange(len(data))
    precision = np.linalg.inv((-0.6) ** np.abs(rows - rows[:, None]))
    design = np.column_stack([np.ones(len(data)), data.x])
    expected = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ data.y)
    np.testing.assert_allclose(fit.coefficients, expected, atol=0.01)
    assert list(fit.variance_components().index) == ["sigma"]
    assert "rho = -0.6" in str(fit.summary()) and not fit.check().ok
    with pytest.raises(bg.FormulaError, match="between -1 and 1"):
        bg.GAM("y ~ x + ar1(rho=1)", data)
