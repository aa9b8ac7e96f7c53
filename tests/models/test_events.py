"""Competing risks, restricted means, and survival given a marker's history."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesgam as bg

PBC, VISITS = bg.datasets.load("pbc"), bg.datasets.load("pbcseq")
NEW, TIMES = pd.DataFrame({"age": [40.0, 60.0]}), np.array([1.0, 5.0, 10.0])


@pytest.fixture(scope="module")
def constant_hazards():
    """The fit, and its rates by new row and cause."""
    fit = bg.GAM("Surv(years, outcome) ~ age", PBC, "weibull(shape=1)").fit()
    return fit, np.column_stack([np.exp(-fit[k].predict(NEW, "link")["mean"]) for k in fit])


def test_constant_hazards_have_their_closed_forms(constant_hazards):
    fit, rates = constant_hazards
    total = rates.sum(axis=1, keepdims=True)
    table = fit.incidence(NEW, TIMES)
    for cause, rate in zip(fit, rates.T, strict=True):
        expected = rate[:, None] / total * -np.expm1(-total * TIMES)
        assert_allclose(table[table.cause == cause]["mean"], expected.ravel(), rtol=1e-5)
    assert_allclose(fit.survival(NEW, TIMES)["mean"], np.exp(-total * TIMES).ravel(), rtol=1e-6)
    expected = -np.expm1(-8 * total) / total
    assert_allclose(fit.restricted_mean(NEW, 8)["mean"], expected.ravel(), rtol=1e-5)


@pytest.mark.slow
def test_standardized_answers_are_means_of_the_rows():
    fit = bg.GAM("Surv(years, outcome) ~ age", PBC, "weibull").sample(seed=1)
    by_row = fit.incidence(NEW, 5).pivot(index="curve", columns="cause", values="mean")[list(fit)]
    assert_allclose(fit.average(NEW, times=5)["mean"], by_row.mean())
    assert_allclose(fit.contrast("age", [40, 60], times=5)["mean"], by_row.diff().iloc[1])
    means = fit.restricted_mean(NEW, 8)["mean"]
    assert_allclose(fit.contrast("age", [40, 60], horizon=8)["mean"], means.diff().iloc[1])


def test_one_causes_survival_warns_that_it_is_no_probability(constant_hazards):
    with pytest.warns(bg.BayesGAMWarning, match="incidence"):
        constant_hazards[0]["death"].survival(NEW, TIMES)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "lognormal", "cox", "cox.ph"])
def test_incidences_and_survival_sum_to_one_in_each_draw(family):
    fit = bg.GAM("Surv(years, outcome) ~ age", PBC, family).sample(seed=1)
    struck = fit.incidence(NEW, TIMES).groupby(["curve", "time"])["mean"].sum()
    assert_allclose(struck.to_numpy() + fit.survival(NEW, TIMES)["mean"], 1, atol=1e-6)


def test_the_restricted_mean_of_a_weibull_is_an_incomplete_gamma_function():
    fit = bg.GAM("Surv(years, outcome == 'death') ~ age", PBC, "weibull").fit()
    shape = fit.variance_components().loc["shape", "mean"]
    scale = np.exp(fit.predict(NEW, "link")["mean"])
    whole = scale * special.gamma(1 + 1 / shape)
    expected = whole * special.gammainc(1 / shape, (10 / scale) ** shape)
    assert_allclose(fit.restricted_mean(NEW, 10)["mean"], expected, rtol=1e-5)
    assert_allclose(fit.average(NEW, horizon=10)["mean"], expected.mean(), rtol=0.005)
    for horizon in (0, -1, np.nan, "ten"):
        with pytest.raises(bg.BayesGAMError, match="horizon"):
            fit.restricted_mean(NEW, horizon)


def test_a_first_level_that_is_not_censoring_is_refused():
    renamed = PBC.assign(outcome=PBC.outcome.astype(str).replace("censored", "lost"))
    with pytest.raises(bg.DataError, match=r"factor\(outcome, levels=c\("):
        bg.GAM("Surv(years, outcome) ~ age", renamed, "weibull")


@pytest.mark.slow
def test_survival_given_a_history_is_that_of_quadrature():
    formulas = [
        "log(bili) ~ shared(u)",
        "Surv(years, outcome == 'death') ~ shared(u)",
        "u ~ (1|id)",
    ]
    fit = bg.GAM(formulas, [VISITS, PBC], ["gaussian", "weibull(shape=1)"]).fit()
    parts = fit.variance_components()["mean"]
    sd, sigma, loading = (parts.filter(like=name).item() for name in ("sd", "sigma", "loading"))
    level, log_time = (fit[name].coefficients["(Intercept)"] for name in fit)
    history = pd.DataFrame({"id": 1000, "bili": [2.0, 5.0]})
    u = np.linspace(-6, 6, 2001)
    rate = np.exp(-log_time - loading * u)
    errors = np.log(history.bili.to_numpy())[:, None] - level - u
    weights = np.exp(-((u / sd) ** 2) / 2 - (errors**2).sum(axis=0) / (2 * sigma**2) - 2 * rate)
    expected = np.exp(-np.outer([0, 3, 8], rate)) @ weights / weights.sum()
    found = fit.survival({"id": [1000]}, [2, 5, 10], history=history, since=2)
    assert_allclose(found["mean"], expected, atol=0.015)
    with pytest.raises(bg.BayesGAMError, match="since="):
        fit.survival({"id": [1000]}, 5, history=history)
    with pytest.raises(bg.BayesGAMError, match="which new lacks"):
        fit.survival({"id": [1001]}, 5, history=history, since=2)


@pytest.mark.slow
def test_a_marker_drives_the_hazard_along_the_time_at_risk():
    generator, subjects = np.random.default_rng(0), 400
    level, slope = generator.normal(0, [0.8, 0.3], (subjects, 2)).T + [[0], [0.2]]
    rate, exposure = 0.1 * np.exp(1.2 * level), generator.exponential(size=subjects)
    with np.errstate(invalid="ignore"):  # a falling hazard may never strike
        time = np.log1p(1.2 * slope * exposure / rate) / (1.2 * slope)
    events = pd.DataFrame({"id": range(subjects), "t": np.fmin(time, 6), "died": time < 6})
    visits = pd.DataFrame({"id": np.repeat(events.id, 6), "t": np.tile(np.arange(6.0), subjects)})
    visits = visits[visits.t.to_numpy() < events.t.to_numpy()[visits.id]].reset_index(drop=True)
    visits["marker"] = generator.normal(level[visits.id] + slope[visits.id] * visits.t, 0.5)
    formulas = ["marker ~ shared(u)", "Surv(t, died) ~ shared(u)", "u ~ t + (1 + t | id)"]
    posterior = bg.GAM(formulas, [visits, events], ["gaussian", "cox"]).sample(seed=1)
    loading = posterior.variance_components(0.99).filter(like="loading", axis=0).iloc[0]
    assert loading["lower"] < 1.2 < loading["upper"] and loading["sd"] < 0.12
    trend = posterior["marker"].summary(0.99).tables["Parametric coefficients"].iloc[1]
    assert trend["lower"] < 0.2 < trend["upper"]
