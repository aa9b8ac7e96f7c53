"""Cox models and survival curves against R's survival and mgcv. See survival.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgam as bg

R = json.loads(Path(__file__).with_name("survival.json").read_text())
DATA, NEW, TIMES, FITS = pd.DataFrame(R["data"]), pd.DataFrame(R["new"]), R["times"], R["fits"]
COXPH = {
    "plain": ("Surv(time, event) ~ z + b", None),
    "strata": ("Surv(time, event) ~ z + b + strata(h)", None),
    "entry": ("Surv(entry, time, event) ~ z + b", None),
    "everything": ("Surv(first_day, day, event) ~ z + b + strata(h) + offset(o)", "w"),
}


def effects(fit, names):
    return fit.coefficients[names], np.sqrt(np.diag(fit.covariance().loc[names, names]))


def assert_near_coxph(fit, names, expected):
    """A smooth baseline is another estimator, so it agrees to a fraction of a standard error."""
    means, sds = effects(fit, names)
    assert_allclose((means - expected["mean"][: len(names)]) / sds, 0, atol=0.2)
    assert_allclose(sds, expected["sd"][: len(names)], rtol=0.05)


@pytest.mark.parametrize("name", COXPH)
def test_the_partial_likelihood_is_coxphs(name):
    (formula, weights), expected = COXPH[name], FITS[name]
    fit = bg.GAM(formula, DATA, "cox.ph", weights=weights).fit()
    assert_allclose(effects(fit, ["z", "b"]), [expected["mean"], expected["sd"]], rtol=1e-5)
    assert fit.log_likelihood().sum() == pytest.approx(expected["loglik"], abs=1e-3)
    assert_allclose(fit.residuals("response")[:10], expected["martingale"], atol=1e-5)
    curves = fit.survival(NEW, TIMES)
    assert_allclose(curves["mean"], expected["survival"], atol=1e-6)
    assert_allclose(curves["sd"], expected["survival_sd"], rtol=0.15)  # R's is linearized
    assert_allclose(
        curves[["lower", "upper"]].T, [expected["lower"], expected["upper"]], atol=0.012
    )


@pytest.mark.parametrize("name", ["plain", "strata", "entry"])
def test_a_smooth_baseline_is_near_coxph(name):
    expected = FITS[name]
    fit = bg.GAM(COXPH[name][0], DATA, "cox").fit()
    assert_near_coxph(fit, ["z", "b"], expected)
    limits = [expected[key] for key in ("survival", "lower", "upper")]
    assert_allclose(fit.survival(NEW, TIMES)[["mean", "lower", "upper"]].T, limits, atol=0.025)


@pytest.mark.parametrize("origin", [0, 50])
@pytest.mark.parametrize(
    ("name", "term", "coefficient"),
    [("log", "z:log(time)", "z:log(time)"), ("step", "z:I(time > 5)", "z:I(time > 5)TRUE")],
)
def test_an_effect_that_varies_in_time_is_coxphs_from_any_origin(name, term, coefficient, origin):
    data = DATA.assign(z=DATA.z + origin)
    fit = bg.GAM(f"Surv(time, event) ~ b + z + {term}", data, "cox").fit()
    assert_near_coxph(fit, ["b", "z", coefficient], FITS[name])


def test_a_frailty_of_known_variance_is_coxphs():
    model = {"formula": "Surv(time, event) ~ z + b + (1 | g)", "data": DATA, "sp": {"(1 | g)": 4}}
    partial, expected = bg.GAM(**model, family="cox.ph").fit(), FITS["frailty"]
    names = list(partial.coefficients.index)
    assert_allclose(effects(partial, names), [expected["mean"], expected["sd"]], atol=1e-4)
    assert_near_coxph(bg.GAM(**model, family="cox").fit(), names, expected)


def test_a_constant_time_gives_conditional_logistic_regression():
    fit = bg.GAM("cbind(one, set) ~ z + b", DATA.assign(one=1), "cox.ph", weights="case").fit()
    expected = FITS["matched"]
    assert_allclose(effects(fit, ["z", "b"]), [expected["mean"], expected["sd"]], rtol=1e-5)
    assert fit.check().ok


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("smooth", "time ~ s(x) + z"),
        ("smooth strata", "cbind(day, h) ~ s(x) + z"),
        ("smooth frailty", 'time ~ s(x) + z + s(group, bs="re")'),
    ],
)
def test_mgcvs_spelling_gives_mgcvs_fit(name, formula):
    data, expected = DATA.assign(group=DATA.g.astype("category")), FITS[name]
    fit = bg.GAM(formula, data, "cox.ph", weights="event").fit()
    assert (fit.edf_total, fit.score) == pytest.approx(
        (expected["edf"], expected["score"]), abs=1e-3
    )
    link, response = fit.predict(data[:10], "link"), fit.predict(data[:10])
    assert_allclose(link[["mean", "sd"]].T, [expected["mean"], expected["sd"]], atol=1e-4)
    assert_allclose(response["mean"], expected["survival"], atol=1e-4)
    assert_allclose(response["sd"], expected["survival_sd"], rtol=0.1)
    if name != "smooth strata":  # where mgcv's residuals do not sum to 0, and are not coxph's
        assert_allclose(fit.residuals()[:10], expected["deviance"], atol=1e-4)
        assert_allclose(fit.residuals("response")[:10], expected["martingale"], atol=1e-4)


def test_the_steps_beside_a_curve_are_survfits():
    fit = bg.GAM("Surv(first_day, day, event) ~ z", DATA, "weibull", weights="w").fit()
    (steps,), expected = fit.survival(NEW[:1], TIMES).attrs["observed"], FITS["kaplan meier"]
    assert_allclose(steps["times"][1:-1], expected["time"])
    assert_allclose(steps["values"][1:-1], expected["survival"], atol=1e-7)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_parametric_curves_are_survregs(family):
    fit, expected = bg.GAM("Surv(time, event) ~ z + b", DATA, family).fit("ML"), FITS[family]
    assert_allclose(fit.survival(NEW, TIMES)["mean"], expected["survival"], atol=1e-5)
    assert_allclose(fit.hazard(NEW, TIMES)["mean"], expected["hazard"], atol=1e-5)
    band = fit.survival(NEW[:1], expected["median"])
    assert_allclose([band["lower"].iloc[0], band["upper"].iloc[1]], 0.5, atol=0.012)
