"""`groups=` means for predictions and new responses what it means for averages."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesgam as bg

NEW = pd.DataFrame({"x": [0.2, 0.8]})


@pytest.fixture(scope="module")
def rows():
    generator = np.random.default_rng(3)
    g = np.repeat(np.arange(40), 30)
    x = generator.random(len(g))
    eta = x - 0.3 + 0.8 * generator.normal(size=40)[g]
    odds = np.column_stack([0 * eta, eta, -eta / 2]) + generator.gumbel(size=(len(g), 3))
    time = generator.exponential(np.exp(-eta))
    return pd.DataFrame(
        {
            "x": x,
            "g": g.astype(str),
            "t": np.tile(np.arange(30), 40),
            "y": generator.normal(eta, 0.5),
            "y2": generator.normal(-eta, 0.5),
            "count": generator.poisson(np.exp(eta)),
            "case": generator.random(len(g)) < special.expit(eta),
            "kind": np.array(list("abc"))[odds.argmax(axis=1)],
            "time": np.minimum(time, 4),
            "event": time < 4,
        }
    )


def fit_of(rows, response, family):
    return bg.GAM(f"{response} ~ x + (1 | g)", rows, family).fit()


def group_sd(fit):
    return fit.variance_components()["mean"].iloc[0]


def test_a_typical_group_has_no_effect_and_needs_no_column(rows):
    fit = fit_of(rows, "count", "poisson")
    expected = np.exp(fit.coefficients["(Intercept)"] + fit.coefficients["x"] * NEW["x"])
    np.testing.assert_allclose(fit.predict(NEW, groups="typical")["mean"], expected)


def test_the_populations_mean_count_is_the_lognormal_one(rows):
    fit = fit_of(rows, "count", "poisson")
    typical, population = (fit.predict(NEW, groups=g)["mean"] for g in ("typical", "population"))
    np.testing.assert_allclose(population, typical * np.exp(group_sd(fit) ** 2 / 2))


@pytest.mark.parametrize(
    ("response", "family"),
    [("case", "binomial"), ("kind", "categorical"), ("Surv(time, event)", "cox.ph")],
)
@pytest.mark.parametrize("groups", ["typical", "population"])
def test_a_prediction_is_the_average_of_one_row(rows, response, family, groups):
    fit, row = fit_of(rows, response, family), NEW[:1].assign(time=1.0)
    predicted = fit.predict_draws(row, groups=groups)
    averaged = fit.average_draws(row, groups=groups)
    np.testing.assert_allclose(np.ravel(predicted), np.ravel(averaged), 1e-6)


def test_a_new_response_of_the_population_has_the_groups_variance_too(rows):
    fit = fit_of(rows, "y", "gaussian")
    typical, population = (
        fit.predict(NEW, interval="prediction", groups=g) for g in ("typical", "population")
    )
    np.testing.assert_allclose(population["mean"], typical["mean"])
    np.testing.assert_allclose(population["sd"], np.hypot(typical["sd"], group_sd(fit)), 0.05)
    draws = fit.simulate(NEW, groups="population").values[0]
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.1  # each row has a group of its own


def test_simulated_categories_have_the_populations_probabilities(rows):
    fit = fit_of(rows, "kind", "categorical")
    draws = fit.simulate(NEW, groups="population").values[0]
    shares = (draws[..., None] == np.arange(3)).mean(axis=0)
    np.testing.assert_allclose(shares, fit.predict(NEW, groups="population")["mean"], atol=0.03)


@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_simulated_times_have_the_populations_survival(rows):
    fit, times = fit_of(rows, "Surv(time, event)", "cox"), [0.2, 2.0]
    draws = fit.simulate(NEW[:1], groups="population").values.ravel()
    expected = fit.average(NEW[:1], times=times, groups="population")["mean"]
    np.testing.assert_allclose((draws[:, None] > times).mean(axis=0), expected, atol=0.025)


def test_each_of_several_responses_has_its_own_groups(rows):
    fit = bg.GAM(["y ~ x + (1 | g)", "y2 ~ x"], rows, "multivariate_normal").fit()
    typical, population = (
        fit.predict(NEW, interval="prediction", groups=g)["sd"] for g in ("typical", "population")
    )
    np.testing.assert_allclose(population["y"], np.hypot(typical["y"], group_sd(fit)), 0.05)
    np.testing.assert_allclose(population["y2"], typical["y2"], 0.05)


def test_a_series_cannot_be_spread_over_the_population(rows):
    fit, new = bg.GAM("y ~ x + (1 | g) + ar1(t | g)", rows).fit(), NEW.assign(t=[30, 31], g="0")
    with pytest.raises(bg.ModelError, match="new_groups"):
        fit.simulate(new, groups="population")
    with pytest.raises(bg.ModelError, match="Remove groups"):
        fit.predict(new, groups="typical", forecast=True)


def test_groups_without_a_random_effect_are_said_to_be_idle(rows):
    with pytest.warns(bg.BayesGAMWarning, match="groups='typical' has no effect"):
        bg.GAM("y ~ x", rows).fit().predict(NEW, groups="typical")


def test_tiny_groups_bias_a_modes_population_and_it_says_so():
    generator = np.random.default_rng(0)
    g = np.repeat(np.arange(1500), 2)
    case = generator.random(len(g)) < special.expit(2 * generator.normal(size=1500)[g] - 1.5)
    data = {"case": case, "g": g.astype(str), "x": generator.random(len(g))}
    with pytest.warns(bg.BayesGAMWarning, match="normal approximation is poor"):
        fit_of(data, "case", "binomial").predict(NEW, groups="population")
