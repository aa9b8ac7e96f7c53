"""Weights as exposures: rates of events, and amounts per year."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg
from bayesgam.sklearn import GAMRegressor

NEW = pd.DataFrame({"x": [0.2, 0.7], "g": 3, "years": [0.5, 6.0]})


def compound(generator, mean, phi, power):
    events = generator.poisson(mean ** (2 - power) / (phi * (2 - power)))
    scale = phi * (power - 1) * mean ** (power - 1)
    return generator.gamma(events * (2 - power) / (power - 1), scale)


@pytest.fixture(scope="module")
def claims():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"x": generator.random(600), "years": generator.uniform(0.1, 8, 600)})
    rate = np.exp(np.sin(5 * data.x))
    return data.assign(
        g=generator.integers(8, size=600),
        count=generator.negative_binomial(3, 3 / (3 + rate * data.years)),
        premium=compound(generator, rate, 2 / data.years, 1.5),
    )


@pytest.mark.parametrize(
    ("family", "more"),
    [("poisson", []), ("negative_binomial", []), ("negative_binomial", ["theta ~ x"])],
)
def test_a_rate_is_the_model_with_an_offset(family, more, claims, tmp_path):
    right = "s(x) + (1 | g) + offset(x)"
    counts = bg.GAM([f"count ~ {right} + offset(log(years))", *more], claims, family).fit()
    model = bg.GAM([f"I(count / years) ~ {right}", *more], claims, family, weights="years")
    model.fit().save(tmp_path / "fit.nc")
    rates = bg.load(tmp_path / "fit.nc")
    assert (rates.score, rates.aic) == pytest.approx((counts.score, counts.aic), abs=1e-3)
    assert rates.deviance == pytest.approx(counts.deviance, rel=1e-5)
    for kind in ("pearson", "quantile", "deviance"):
        np.testing.assert_allclose(rates.residuals(kind), counts.residuals(kind), atol=1e-3)
    for interval, slack in (("credible", 1e-3), ("prediction", 0.1)):
        found = rates.predict(NEW, interval=interval).mul(NEW.years, axis=0)
        np.testing.assert_allclose(found, counts.predict(NEW, interval=interval), rtol=slack)
    assert "exposure, which is years" in str(rates.summary())


def test_the_posterior_of_a_rate_is_a_gamma_distribution(claims):
    posterior = bg.GAM("I(count / years) ~ 1", claims[:20], "poisson", weights="years").sample(
        seed=1
    )
    exact = stats.gamma(claims["count"][:20].sum(), scale=1 / claims.years[:20].sum())
    found = posterior.predict(NEW).iloc[0]
    assert (found["mean"], found["sd"]) == pytest.approx((exact.mean(), exact.std()), rel=0.05)


def test_whole_rates_are_rates_on_request(claims):
    data = claims.assign(part=np.where(claims.g > 3, 0.5, 1))
    family = "negative_binomial(exposure=TRUE)"
    rates = bg.GAM("I(count / part) ~ x", data, family, weights="part").fit()
    counts = bg.GAM("count ~ x + offset(log(part))", data, "negative_binomial").fit()
    assert rates.score == pytest.approx(counts.score)


def test_the_estimator_takes_rates(claims):
    estimator = GAMRegressor("s(x)", family="poisson")
    estimator.fit(claims[["x"]], claims["count"] / claims.years, sample_weight=claims.years)
    counts = bg.GAM("count ~ s(x) + offset(log(years))", claims, "poisson").fit()
    expected = counts.predict(NEW.assign(years=1))["mean"]
    np.testing.assert_allclose(estimator.predict(NEW[["x"]]), expected, rtol=1e-5)


def test_a_tweedie_exposure_divides_the_variance(claims):
    fit = bg.GAM("premium ~ s(x)", claims, "tweedie(exposure=TRUE)", weights="years").fit()
    sigma, power = fit.variance_components()["mean"][["sigma", "power"]]
    assert (sigma**2, power) == pytest.approx((2, 1.5), rel=0.06)
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.05
    mean = fit.predict(NEW)
    expected = np.sqrt(sigma**2 * mean["mean"] ** power / NEW.years + mean["sd"] ** 2)
    for weights in (None, "years", NEW.years):
        found = fit.predict(NEW, interval="prediction", weights=weights)
        np.testing.assert_allclose(found["sd"], expected, rtol=0.06)


def test_an_equal_exposure_only_rescales_sigma(claims):
    plain = bg.GAM("premium ~ s(x)", claims, "tweedie").fit()
    exposed = bg.GAM("premium ~ s(x)", claims, "tweedie(exposure=TRUE)", weights=[4] * 600).fit()
    assert (exposed.score, exposed.scale) == pytest.approx((plain.score, 4 * plain.scale), rel=1e-4)
    wide, narrow = (plain.predict(NEW, interval="prediction", weights=w)["sd"] for w in (1, 4))
    np.testing.assert_allclose(wide / narrow, 2, rtol=0.1)


def test_other_tweedie_weights_repeat_rows(claims):
    data = claims[:100].assign(w=1 + claims.g % 2)
    weighted = bg.GAM("premium ~ x", data, "tweedie", weights="w").fit()
    repeated = bg.GAM("premium ~ x", data.loc[data.index.repeat(data.w)], "tweedie").fit()
    assert weighted.score == pytest.approx(repeated.score)
    with pytest.warns(bg.BayesGAMWarning, match="exposure=TRUE"):
        weighted.predict(NEW, interval="prediction", weights=2)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "student_t"])
def test_weights_that_cannot_matter_are_not_ignored_in_silence(family, claims):
    with pytest.warns(bg.BayesGAMWarning, match="weights has no effect"):
        bg.GAM("count ~ x", claims, family).fit().simulate(NEW, weights=2)


@pytest.mark.parametrize(
    ("formula", "family", "weights", "message"),
    [
        ("premium ~ x", "poisson", "years", "rate times its weight is not a count"),
        ("I(count / years) ~ x", "poisson", None, "exposures as weights"),
        ("premium ~ x", "tweedie(exposure=TRUE)", None, "needs the exposures"),
        ("premium ~ x", "tweedie(exposure=2)", "years", "TRUE or FALSE"),
        ("premium ~ x", "gaussian(exposure=TRUE)", "years", "unknown argument 'exposure'"),
    ],
)
def test_what_is_no_rate_is_refused(formula, family, weights, message, claims):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formula, claims, family, weights=weights)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "ordinal"])
def test_a_matrix_of_one_column_is_a_column(family, claims):
    columns = {"y": claims["count"].clip(upper=4), "w": claims.g + 1, "x": claims.x}
    matrices = {name: values.to_numpy()[:, None] for name, values in columns.items()}
    found, expected = (
        bg.GAM("y ~ s(x) + offset(x)", data, family, weights="w").fit()
        for data in (matrices, columns)
    )
    pd.testing.assert_frame_equal(found.predict(matrices), expected.predict(columns))
