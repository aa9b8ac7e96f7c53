"""The mode against the numbers in cases.json, which make_cases.R wrote."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import bayesgam as bg

CASES = json.loads((Path(__file__).parent / "cases.json").read_text())


def each(kind):
    return pytest.mark.parametrize("case", CASES[kind], ids=lambda case: case["formula"])


@each("gam")
def test_matches_mgcv(case):
    data = bg.datasets.load(case["data"]).iloc[: 400 if case["data"] == "quakes" else None]
    options = {key: case[key] for key in ("knots", "weights", "select")}
    fit = bg.GAM(case["formula"], data, case["family"], **options).fit(
        case["method"], case["gamma"]
    )
    new = data.iloc[case["rows"]].copy()
    for name, values in (case["beyond"] or {}).items():
        new.loc[new.index[:2], name] = values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Extrapolating")
        table = fit.predict(new, "link")
    np.testing.assert_allclose((table["mean"] - case["mean"]) / case["sd"], 0, atol=0.05)
    np.testing.assert_allclose(table["sd"], case["sd"], rtol=0.03)
    assert fit.edf_total == pytest.approx(case["edf"], abs=0.05, rel=0.01)
    assert fit.scale == pytest.approx(case["scale"], rel=0.02)
    assert list(fit.edf.index) == case["labels"]
    assert fit.deviance_explained == pytest.approx(case["explained"], abs=0.015)
    if case["aic"] is not None:
        assert fit.aic == pytest.approx(case["aic"], abs=0.15)
    if not case["centred_alike"]:
        return
    if case["labels"]:
        found, expected = fit.tests()["p_value"][case["labels"]], np.array(case["p_value"])
        np.testing.assert_allclose(found, expected, rtol=0.2, atol=1e-4)
    for name, value in (case["coefficients"] or {}).items():
        sd = np.sqrt(fit.covariance().loc[name, name])
        assert fit.coefficients[name] == pytest.approx(value, abs=0.05 * sd)


@each("lmer")
def test_matches_lme4(case):
    fit = bg.GAM(case["formula"], bg.datasets.load(case["data"])).fit()
    found = fit.variance_components()["mean"]
    np.testing.assert_allclose(np.sort(found), np.sort(case["components"]), rtol=0.01)
    expected = case["coefficients"]
    np.testing.assert_allclose(fit.coefficients[: len(expected)], expected, rtol=1e-3)


@each("gls")
def test_matches_nlme(case):
    data = bg.datasets.load(case["data"])
    data = data[(data.index + 1) % 7 > 1] if case["gaps"] else data
    fit = bg.GAM(case["formula"], data).fit()
    found = fit.variance_components()["mean"]
    np.testing.assert_allclose(found[["sigma", "rho"]], [case["sigma"], case["rho"]], rtol=1e-3)
    np.testing.assert_allclose(fit.coefficients, case["coefficients"], rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance())), case["sd"], rtol=1e-3)
