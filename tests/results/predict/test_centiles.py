"""Centiles and z-scores, against closed forms and against each other."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg

SHARES = [0.001, 0.03, 0.5, 0.97]
NEW = pd.DataFrame({"x": [0.2, 0.5, 0.9], "z": [0.1, 0.5, 0.7]}, index=list("abc"))


def assert_inverse(fit, response):
    curves = fit.centiles(NEW, SHARES)
    points = NEW.loc[curves.index].assign(**{response: curves["mean"].to_numpy()})
    expected = stats.norm.ppf(curves["probability"])
    np.testing.assert_allclose(fit.z_scores(points)["mean"], expected, atol=1e-8)
    draws = fit.centiles_draws(NEW, SHARES)
    assert (draws.diff("probability") > 0).all()
    one = draws.isel(chain=0, draw=7).sel(probability=0.97).to_numpy()
    scores = fit.z_scores_draws(NEW.assign(**{response: one})).isel(chain=0, draw=7)
    np.testing.assert_allclose(scores, stats.norm.ppf(0.97))


@pytest.mark.parametrize("family", ["BCCGo", "shash", "gumbel", "gamma", "scat", "weibull", "bcg"])
def test_a_point_on_a_centile_has_its_z_score(family, data):
    fit = bg.GAM("amount ~ s(x, k=6) + z", data, family).fit()
    assert_inverse(fit, "amount")
    np.testing.assert_allclose(
        fit.z_scores(data[:5])["mean"], fit.residuals("quantile")[:5], atol=1e-8
    )


@pytest.mark.slow
def test_so_it_has_on_a_posterior(data):
    model = bg.GAM(["amount ~ s(x, k=6) + z", "sigma ~ z"], data, "BCCGo")
    assert_inverse(model.sample(seed=1), "amount")


@pytest.mark.parametrize("method", ["REML", "GCV"])
def test_a_modes_band_has_the_uncertainty_of_sigma(method, data):
    """The limits of a normal quantile are those of a noncentral t."""
    y, n, z = data["y"], len(data), stats.norm.ppf(0.97)
    found = bg.GAM("y ~ 1", data).fit(method).centiles(data[:1], 0.97).iloc[0]
    assert found["mean"] == pytest.approx(y.mean() + z * y.std())
    limits = y.mean() + y.std() / n**0.5 * stats.nct.ppf([0.025, 0.975], n - 1, z * n**0.5)
    np.testing.assert_allclose(found[["lower", "upper"]], limits, atol=0.15 * found["sd"])


def test_a_modes_coefficients_follow_its_scalars(data):
    """In a Gumbel sample, n·var(μ̂ + gσ̂)/σ² is 1 + 6(1 − γ + g)²/π²."""
    data["y"] = np.random.default_rng(0).gumbel(size=len(data))
    fit = bg.GAM("y ~ 1", data, "gev(xi=0)").fit()
    sigma, g = fit.variance_components().loc["sigma", "mean"], stats.gumbel_r.ppf(0.97)
    variance = (1 + 6 * (1 - np.euler_gamma + g) ** 2 / np.pi**2) * sigma**2 / len(data)
    assert fit.centiles(data[:1], 0.97)["sd"].item() == pytest.approx(variance**0.5, 0.04)


def test_weights_missing_values_and_far_tails(data):
    fit = bg.GAM("y ~ x", data, weights="w").fit()
    new = pd.DataFrame({"x": [0.5, np.nan, 0.5, 0.5], "y": [1, 1, np.nan, 90], "w": [4, 1, 1, 1]})
    expected = (new["y"] - fit.predict(new)["mean"]) * np.sqrt(new["w"] / fit.scale)
    np.testing.assert_allclose(fit.z_scores(new)["mean"], expected)
    assert fit.centiles(new, [0.1, 0.9])["mean"].isna().sum() == 2


def test_they_are_of_the_response_before_censoring_and_truncation(data):
    data = data[data["y"] > -0.5].assign(side=lambda d: 1 * (d["y"] > 1.5))
    fit = bg.GAM("y | cens(side) + trunc(lb=-0.5) ~ x", data.assign(y=data["y"].clip(None, 1.5)))
    fit = fit.fit()
    sigma = fit.variance_components().loc["sigma", "mean"]
    expected = stats.norm.ppf(0.99, fit.predict(NEW)["mean"], sigma)
    np.testing.assert_allclose(fit.centiles(NEW, 0.99)["mean"], expected)
    with pytest.warns(bg.BayesGAMWarning, match="y is censored in rows"):
        assert (fit.z_scores()["mean"].isna() == data["side"]).all()


@pytest.mark.parametrize(
    ("family", "ask", "message"),
    [
        ("poisson", lambda fit: fit.centiles(), "continuous distribution"),
        ("tweedie(power=1.5)", lambda fit: fit.z_scores(), "continuous distribution"),
        ("gaussian", lambda fit: fit.centiles(NEW, [3, 97]), "between 0 and 1"),
        ("gaussian", lambda fit: fit.centiles(NEW, [0.5, 0.5]), "twice"),
        ("gaussian", lambda fit: fit.z_scores(NEW), "Add I"),
        ("gamma", lambda fit: fit.z_scores(NEW.assign(count=[1, -4, 1])), "z-score in row b"),
        ("gaussian", lambda fit: fit.plot_centiles(), "x=, of x, z"),
        ("gaussian", lambda fit: fit.plot_centiles("f"), "Unknown numeric covariate"),
    ],
)
def test_bad_requests(family, ask, message, data):
    fit = bg.GAM("I(count + 1) ~ x + z", data, family).fit()
    with pytest.raises(ValueError, match=message):
        ask(fit)


@pytest.mark.slow
def test_a_chart_shows_each_levels_data_under_its_centiles(data):
    fit = bg.GAM("y ~ x + f + (1 | g)", data).fit()
    figure = fit.plot_centiles(probabilities=0.9)
    for ax, (level, rows) in zip(figure.axes, data.groupby("f"), strict=True):
        assert ax.get_title() == f"f = {level}, random effects at 0"
        np.testing.assert_allclose(ax.collections[0].get_offsets(), rows[["x", "y"]])
        x, y = ax.lines[0].get_data()
        expected = fit.centiles(pd.DataFrame({"x": x, "f": level}), 0.9, exclude="(1 | g)")
        np.testing.assert_allclose(y, expected["mean"])
    plt.close(figure)
