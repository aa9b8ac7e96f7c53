"""Joint models against glmmTMB, lme4 and survival, whose answers tests/reference/joint.R wrote."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgam as bg

R = json.loads((Path(__file__).parents[1] / "reference" / "joint.json").read_text())
PAIRS, SPECIES, MGUS = (pd.DataFrame(R[name]) for name in ("pairs", "species", "mgus"))
MGUS["cause"] = pd.Categorical(MGUS.cause, ["censor", "pcm", "death"])
NEW = {"sex": ["F", "M"], "age": [60, 80]}


def components(fit, kind):
    table = fit.variance_components()["mean"]
    return table[table.index.str.contains(rf"\b{kind}\b")].to_numpy()


def fixed(*fits):
    return pd.concat([fit.summary().tables["Parametric coefficients"] for fit in fits])


def assert_like_glmmtmb(fit, parts, expected):
    assert_allclose(fixed(*parts)["mean"], expected["coef"], atol=1e-4)
    assert_allclose(components(fit, "sd"), expected["sd"], atol=1e-3)
    assert_allclose(np.sort(components(fit, "cor")), np.sort(np.ravel(expected["cor"])), atol=1e-3)
    assert -fit.score == pytest.approx(expected["loglik"], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "formulas", "family"),
    [
        ("counts", ["k ~ x + (1 | p | g)", "j ~ (1 | p | g)"], "poisson"),
        ("normals", ["y ~ x + (x | p | g)", "w ~ (1 | p | g)"], "gaussian"),
    ],
)
def test_correlated_groups_are_glmmtmbs_on_the_stacked_data(name, formulas, family):
    fit = bg.GAM(formulas, PAIRS, [family, family]).fit()
    assert_like_glmmtmb(fit, (fit[0], fit[1]), R[name])
    assert_allclose(fixed(fit[0], fit[1])["sd"], R[name]["se"], rtol=0.01)
    assert_allclose(components(fit, "sigma"), R[name].get("sigma", []), rtol=1e-3)


def test_maximum_likelihood_is_glmers():
    fit = bg.GAM(["k ~ x + (1 | p | g)", "j ~ (1 | p | g)"], PAIRS, ["poisson"] * 2).fit("ML")
    assert_allclose(fixed(fit["k"], fit["j"])["mean"], R["glmer"]["coef"], atol=1e-3)
    assert_allclose(components(fit, "sd"), R["glmer"]["sd"], atol=1e-3)
    assert_allclose(components(fit, "cor"), R["glmer"]["cor"], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "response", "family"),
    [
        ("rr_normal", "value", "gaussian"),
        pytest.param("rr_counts", "count", "poisson", marks=pytest.mark.slow),
    ],
)
def test_reduced_rank_is_glmmtmbs(name, response, family):
    fit = bg.GAM(f"{response} ~ species + x + rr(0 + species | site, d=2)", SPECIES, family).fit()
    assert_like_glmmtmb(fit, [fit], R[name])
    correlations = fit.variance_components().filter(like="cor", axis=0)
    assert len(correlations.query("-1 <= lower < mean < upper <= 1")) == 28


@pytest.mark.slow
def test_an_ordination_does_not_depend_on_the_order_of_the_species():
    formula = "value ~ species + x + rr(0 + species | site, d=2)"
    backwards = SPECIES.assign(species=pd.Categorical(SPECIES.species, list("hgfedcba")))
    first, second = (bg.GAM(formula, rows).fit().ordination() for rows in (SPECIES, backwards))
    assert_allclose(first["mean"], second["mean"].loc[first.index], atol=2e-3)


def by_cause(table, cause, column="mean"):
    return table[table.cause == cause].sort_values(["curve", "time"])[column].to_numpy()


def test_incidences_are_those_of_survfit_of_a_cox_model():
    fit = bg.GAM("Surv(months, cause) ~ age + sex", MGUS, "cox.ph").fit()
    assert_allclose(fit.coefficients, R["cox"]["coef"], atol=1e-5)
    table = fit.incidence(NEW, R["times"])
    for cause in ("pcm", "death"):
        assert_allclose(by_cause(table, cause), R["cox"][cause], atol=1e-5)


def test_smooth_incidences_are_near_aalen_and_johansens():
    fit = bg.GAM("Surv(months, cause) ~ strata(sex)", MGUS, "cox").fit()
    table, expected = fit.incidence({"sex": ["F", "M"]}, R["times"]), R["aalen_johansen"]
    for cause in ("pcm", "death"):
        errors = (by_cause(table, cause) - expected[cause]) / np.array(expected[f"{cause}_se"])
        assert np.abs(errors).max() < 2
    means = fit.restricted_mean({"sex": ["F", "M"]}, 120)
    assert_allclose(means["mean"], R["restricted_mean"]["mean"], atol=1)
    assert_allclose(means["sd"], R["restricted_mean"]["se"], rtol=0.1)


def test_the_plot_draws_survfits_estimates():
    fit = bg.GAM("Surv(months, cause) ~ sex", MGUS, "weibull").fit()
    figure = bg.plot(fit.incidence({"sex": ["F", "M"]}))
    lines = [line for axes in figure.axes for line in axes.lines]
    steps = [line.get_data() for line in lines if line.get_drawstyle() == "steps-post"]
    drawn = [np.array(y)[np.searchsorted(x, R["times"], "right") - 1] for x, y in steps]
    for cause in ("pcm", "death"):
        for expected in np.reshape(R["aalen_johansen"][cause], (2, -1)):
            assert any(np.allclose(curve, expected, atol=1e-6) for curve in drawn)
