"""A mode's answers carry the uncertainty of what they read, or say that they are poor."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg


def ratings(n=600):
    generator = np.random.default_rng(2)
    x = generator.random(n)
    return pd.DataFrame({"x": x, "y": np.digitize(2 * x + generator.logistic(size=n), [0, 1, 2])})


@pytest.mark.parametrize(
    ("unconditional", "is_robust"), [(False, False), (True, False), (False, True)]
)
def test_a_categorys_share_has_the_binomial_sd(unconditional, is_robust):
    data = ratings()
    fit = bg.GAM("y ~ 1", data, "ordinal").fit()
    found = (fit.robust() if is_robust else fit).predict(data[:1], unconditional=unconditional)
    shares = data.y.value_counts(normalize=True).sort_index().to_numpy()
    np.testing.assert_allclose(found["sd"].iloc[0], np.sqrt(shares * (1 - shares) / 600), rtol=0.06)


def test_a_return_level_has_the_sd_of_the_delta_method():
    y = stats.genextreme.rvs(-0.1, 10, 2, size=600, random_state=np.random.default_rng(1))
    estimate, steps = np.array(stats.genextreme.fit(y, -0.1, loc=10, scale=2)), 1e-4 * np.eye(3)

    def gradient(function):
        return np.array([function(estimate + h) - function(estimate - h) for h in steps]) / 2e-4

    scores = gradient(lambda p: stats.genextreme.logpdf(y, *p))
    slopes = gradient(lambda p: stats.genextreme.ppf(0.99, *p))
    expected = np.sqrt(slopes @ np.linalg.solve(scores @ scores.T, slopes))
    found = bg.GAM("y ~ 1", {"y": y}, "gev").fit().return_level(100, {"any": [0]})
    assert found["sd"].iloc[0] == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("method", ["REML", "GCV"])
def test_few_rows_have_students_prediction_interval(method):
    x = np.arange(7.0)
    y = 0.2 * x + np.random.default_rng(1).normal(0, 0.3, 7)
    line = np.polyfit(x, y, 1)
    sigma = np.sqrt(np.sum((y - np.polyval(line, x)) ** 2) / 5)
    half = stats.t.ppf(0.975, 5) * sigma * np.sqrt(1 + 1 / 7 + 9 / 28)
    limits, new = np.polyval(line, 6) + np.array([-half, half]), {"x": [6]}
    fit = bg.GAM("y ~ x", {"x": x, "y": y}).fit(method)
    np.testing.assert_allclose(fit.predict(new, interval="prediction").iloc[0, 2:], limits)
    draws = np.concatenate([fit.simulate(new, seed=seed).values.ravel() for seed in range(5)])
    np.testing.assert_allclose(np.quantile(draws, [0.025, 0.975]), limits, atol=0.05 * half)
    fit = bg.GAM("exp(y) ~ x", {"x": x, "y": y}, "lognormal").fit()
    draws = np.log([fit.simulate(new, seed=seed) for seed in range(5)])
    np.testing.assert_allclose(np.quantile(draws, [0.025, 0.975]), limits, atol=0.05 * half)


@pytest.mark.parametrize(
    ("shape", "curve"),
    [
        ("increasing concave", lambda x: 0.3 * x),
        ("increasing", lambda x: 3.0 * (x > 0.5)),
        ("convex", lambda x: x),
    ],
)
def test_draws_under_a_shape_keep_it_and_stay_near_the_fit(shape, curve):
    generator = np.random.default_rng(3)
    x = generator.random(300)
    data = {"x": x, "y": curve(x) + generator.normal(size=300)}
    fit = bg.GAM(f"y ~ s(x, shape='{shape}')", data).fit()
    found = fit.contrast("x", [0.1, 0.9]).iloc[0]
    assert abs(found["mean"] - np.diff(fit.predict({"x": [0.1, 0.9]})["mean"])[0]) < found["sd"]
    assert 0.05 < found["sd"] < 0.25  # a straight line's is 0.16
    draws = fit.effect_draws("s(x)").values
    steps = np.diff(draws) if "increasing" in shape else np.diff(draws, 2)
    assert steps.min() > -1e-9


def test_a_populations_mean_has_the_uncertainty_of_its_spread():
    """With precise groups, its log is a normal sample's mean plus half of its variance."""
    generator, groups = np.random.default_rng(0), 100
    effects = generator.normal(6, 1.2, groups)
    data = {"g": np.arange(groups), "y": generator.poisson(np.exp(effects))}
    fit = bg.GAM("y ~ (1 | g)", data, "poisson").fit()
    variance = effects.var(ddof=1)
    expected = np.sqrt(variance / groups + variance**2 / (2 * groups - 2))
    found = np.log(fit.average_draws(groups="population")).std()
    assert found == pytest.approx(expected, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 60])
def test_the_population_of_tiny_groups_gets_a_warning(size):
    generator = np.random.default_rng(4)
    g = np.repeat(np.arange(300 if size == 2 else 20), size)
    x = generator.random(len(g))
    y = (
        generator.logistic(size=len(g))
        < x - 2 + (3 if size == 2 else 1) * generator.normal(size=300)[g]
    )
    fit = bg.GAM("y ~ x + (1 | g)", {"y": y, "g": g, "x": x}, "binomial").fit()
    assert ("PROBLEM Normal approximation" in str(fit.check())) == (size == 2)
    for ask in (fit.average, lambda groups: fit.plot_conditional("x", groups=groups)):
        if size == 2:
            with pytest.warns(bg.BayesGAMWarning, match="normal approximation is poor"):
                ask(groups="population")
        else:
            assert ask(groups="population") is not None


def test_a_lognormal_total_rightly_exceeds_the_plug_in_without_a_warning():
    generator, g = np.random.default_rng(0), np.arange(1200) // 2
    data = {"g": g, "y": np.exp(generator.normal(0, 0.7, 600)[g] + generator.normal(0, 1, 1200))}
    fit = bg.GAM("y ~ (1 | g)", data, "lognormal").fit()
    total = fit.average(total=True).iloc[0]
    assert total["mean"] > fit.predict()["mean"].sum() + total["sd"]
    assert abs(total["mean"] - 1200 * np.exp((0.7**2 + 1) / 2)) < 3 * total["sd"]


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.0015, 0.2])
def test_many_rows_are_warned_of_only_where_their_events_are_few(rate):
    """With k levels, the draws' total exceeds the y events by k/2, and its sd is √y."""
    generator = np.random.default_rng(0)
    data = {"f": generator.integers(50, size=80_000), "y": generator.poisson(rate, 80_000)}
    data["y"][np.unique(data["f"], return_index=True)[1]] = 1
    fit, rows = bg.GAM("y ~ factor(f)", data, "poisson").fit(), {"f": np.arange(50)}
    if rate < 0.1:
        with pytest.warns(bg.BayesGAMWarning, match="too high"):
            fit.average(rows)
    else:
        assert fit.average(rows)["mean"].iloc[0] == pytest.approx(data["y"].mean(), rel=0.01)
