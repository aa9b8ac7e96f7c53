"""mgcv's spellings against mgcv, and the Box–Cox family against gamlss. See mgcv_families.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.families import read_family
from bayesgam.families.observed import Observations

REFERENCE = json.loads(Path(__file__).with_name("mgcv_families.json").read_text())
DATA, NEW = pd.DataFrame(REFERENCE["data"]), pd.DataFrame(REFERENCE["new"])
CASES = REFERENCE["cases"]


def log_square(sigma):
    return np.log(sigma**2)


# Each formula's parameter, and how mgcv's predict(type="response") shows it. None is the link.
COLUMNS = {
    "gaulss": {"mu": np.positive, "sigma": np.reciprocal},
    "gammals": {"mu": np.positive, "sigma": log_square},
    "gumbls": {"mu": np.positive, "sigma": np.log},
    "gevlss": {"mu": np.positive, "sigma": np.log, "xi": np.positive},
    "twlss": {"mu": np.positive, "power": None, "sigma": log_square},
    "shash": {"mu": np.positive, "sigma": np.log, "epsilon": np.positive, "delta": np.log},
}


def fitted(case, family=None):
    model = bg.GAM(case["formulas"], DATA, family or case["family"], weights=case["weights"])
    return model.fit(case["method"])


def assert_agrees(fit, case):
    columns = COLUMNS.get(case["family"].split("(")[0], {"mu": np.positive})
    link, sd, response = (np.array(case[key]) for key in ("link", "sd", "response"))
    for k, (parameter, shown) in enumerate(columns.items()):
        own = fit.predict(NEW, "link", parameter=parameter)
        assert np.abs((own["mean"] - link[:, k]) / sd[:, k]).max() < 0.02
        np.testing.assert_allclose(own["sd"], sd[:, k], 0.01)
        if k and shown:
            values = fit.predict(NEW, parameter=parameter)["mean"]
            np.testing.assert_allclose(shown(values), response[:, k], atol=3e-3)
    means = np.reshape(fit.predict(NEW)["mean"].to_numpy(), (len(NEW), -1))
    np.testing.assert_allclose(means, response[:, : means.shape[1]], 1e-3)
    np.testing.assert_allclose(fit.edf, case["edf"], atol=0.02)
    assert fit.scale == pytest.approx(case["scale"], 1e-4)


def first_of_its_family(case):
    name = case["family"].split("(")[0]
    return case is next(other for other in CASES if other["family"].split("(")[0] == name)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            case,
            id=f"{case['family']} {case['method']}",
            marks=[] if first_of_its_family(case) else [pytest.mark.slow],
        )
        for case in CASES
    ],
)
def test_a_model_ports_unchanged(case):
    assert_agrees(fitted(case), case)


@pytest.mark.parametrize(
    ("own", "mgcvs", "method"),
    [
        ("negative_binomial(theta=3)", "negbin(3)", "GCV.Cp"),
        ("tweedie(power=1.5)", "Tweedie(p=1.5)", "GCV.Cp"),
        ("tweedie(power=1.4)", "tw(theta=1.4)", "REML"),
    ],
)
def test_a_fixed_shape_under_bayesgams_own_name(own, mgcvs, method):
    case = next(c for c in CASES if (c["family"], c["method"]) == (mgcvs, method))
    assert_agrees(fitted(case, own), case)


def test_the_box_cox_distribution_is_gamlsss():
    grid = {name: np.array(values) for name, values in REFERENCE["box_cox"]["grid"].items()}
    family, ones = read_family("BCCG"), np.ones(len(grid["y"]))
    data, at = Observations(grid["y"], ones, ones), {**grid, "mu": 2.5 * ones}
    np.testing.assert_allclose(family.log_density(NumericOps, data, at), grid["density"], 1e-6)
    np.testing.assert_allclose(family.cdf(data, at)[1], grid["cdf"], 1e-6, 1e-12)
    np.testing.assert_allclose(family.distribution(data, at).ppf(0.9), grid["centile"], 1e-6)


def test_a_growth_model_is_gamlsss():
    expected = REFERENCE["box_cox"]
    fit = bg.GAM(["growth ~ x + I(x^2) + I(x^3)", "~ z", "~ z"], DATA, "BCCGo").fit()
    np.testing.assert_allclose(fit.coefficients, expected["coefficients"], atol=1e-3)
    np.testing.assert_allclose(fit.z_scores(DATA[:6])["mean"], expected["z_scores"], atol=1e-4)
    np.testing.assert_allclose(fit.centiles(DATA[:6], 0.97)["mean"], expected["centile"], 1e-4)
