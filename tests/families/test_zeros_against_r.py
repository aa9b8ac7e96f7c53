"""The families for zeros against glmmTMB, pscl and mgcv, as run by tests/reference/zeros.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference.parameters import coefficient_table, parametric_places

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "zeros.json").read_text())
DATA = pd.DataFrame(REFERENCE["data"])
NEW = DATA.head(10)
COUNT = "count ~ x + z + offset(log(u))"

LINEAR = {
    "zip": ([COUNT, "zi ~ z"], "zero_inflated_poisson"),
    "zip_constant": ([COUNT, "zi ~ 1"], "zero_inflated_poisson"),
    "zip_weights": ([COUNT, "zi ~ z"], "zero_inflated_poisson"),
    "zip_groups": (["grouped ~ x + z + (1 | g)", "zi ~ z"], "zero_inflated_poisson"),
    "zinb": (["spread ~ x + z", "zi ~ z"], "zero_inflated_negbinomial"),
    "zib": (["cbind(wins, trials - wins) ~ x + z", "zi ~ z"], "zero_inflated_binomial"),
    "hurdle_poisson": ([COUNT, "hu ~ z"], "hurdle_poisson"),
    "hurdle_nb": (["spread ~ x + z", "hu ~ z"], "hurdle_negbinomial"),
    "hurdle_gamma": (["amount ~ x + z", "hu ~ z"], "hurdle_gamma"),
    "zi_beta": (["share ~ x + z", "zi ~ z"], "zero_inflated_beta"),
    "beta_binomial": (["cbind(loose, trials - loose) ~ x + z"], "beta_binomial"),
    "pscl_zinb": (["spread ~ x + z", "~ z"], "zero_inflated_negative_binomial"),
    "pscl_hurdle": (["spread ~ x + z", "~ z"], "hurdle_negative_binomial"),
    "hurdle_lognormal": (["amount ~ x + z", "hu ~ z"], "hurdle_lognormal"),
    "zoi_beta": (["cover ~ x + z", "zoi ~ z", "coi ~ x"], "zero_one_inflated_beta"),
}
SMOOTH = {
    "ziP": ("tied ~ s(x) + z", "ziP"),
    "ziP_b": ("tied ~ s(x) + z", "ziP(link='identity', b=0.3)"),
    "ziP_theta": ("tied ~ s(x) + z", "ziP(theta=c(-1, 0.2))"),
    "ziP_both": ("tied ~ s(x) + z", "ziP(c(-1, -0.5), b=0.3)"),
    "ziP_weights": ("tied ~ s(x) + z + offset(log(u))", "ziP()"),
    "ziplss": (["apart ~ s(x) + z", "~ s(z)"], "ziplss(link=list('identity', 'identity'))"),
}


def model(name):
    formula, family = (LINEAR | SMOOTH)[name]
    return bg.GAM(formula, DATA, family, weights="w" if name.endswith("weights") else None)


@pytest.mark.parametrize("name", LINEAR)
def test_maximum_likelihood_is_that_of_r(name):
    expected, fit = REFERENCE["fits"][name], model(name).fit("ML")
    fitted = fit._fitted
    table = coefficient_table(fitted, parametric_places(fitted.structure), Interval(0.95))
    # glmmTMB's fixed effects maximize the marginal likelihood, and these the joint one.
    slack = 0.1 if name == "zip_groups" else 1e-3
    np.testing.assert_allclose((table["mean"] - expected["mean"]) / expected["sd"], 0, atol=slack)
    np.testing.assert_allclose(table["sd"], expected["sd"], rtol=0.01)
    if "response" in expected:
        np.testing.assert_allclose(fit.predict(NEW)["mean"], expected["response"], rtol=slack / 10)
    if "response" in expected and name != "zip_groups":
        found = fitted.likelihood.value(fitted.belief().centre, fitted.theta)
        assert found == pytest.approx(expected["log_likelihood"], abs=1e-3)
        for scalar in fit.variance_components()["mean"]:
            assert scalar == pytest.approx(expected["scalar"], rel=1e-3)


@pytest.mark.parametrize("name", ["zip", "zib", "hurdle_poisson", "hurdle_gamma", "zi_beta"])
def test_the_mean_has_the_uncertainty_of_both_parts(name):
    """glmmTMB's is by the delta method, and this by simulation."""
    found = model(name).fit("ML").predict(NEW)["sd"]
    np.testing.assert_allclose(found, REFERENCE["fits"][name]["response_sd"], rtol=0.06)


@pytest.mark.parametrize("name", SMOOTH)
def test_mgcvs_families_give_its_numbers(name):
    expected, fit = REFERENCE["fits"][name], model(name).fit()
    parameters = ["mu", "presence"] if name == "ziplss" else ["mu"]
    link = pd.concat([fit.predict(NEW, scale="link", parameter=p) for p in parameters])
    np.testing.assert_allclose((link["mean"] - expected["link"]) / expected["sd"], 0, atol=2e-3)
    np.testing.assert_allclose(link["sd"], expected["sd"], rtol=1e-3)
    np.testing.assert_allclose(fit.predict(NEW)["mean"], expected["response"], rtol=2e-3)
    assert sum(fit._fitted.edf.values()) == pytest.approx(expected["edf"], abs=0.01)
    if name != "ziP_weights":  # there, mgcv's score and deviance are about half of these
        assert fit._estimate.score == pytest.approx(expected["score"], abs=1e-3)
        assert fit.deviance == pytest.approx(expected["deviance"], abs=1e-2)
    if name in ("ziP", "ziP_b"):
        found = fit.variance_components()["mean"][["theta1", "slope"]]
        np.testing.assert_allclose(found, expected["theta"], rtol=1e-4)
