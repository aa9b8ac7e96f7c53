"""Non-linear models against nls and nlme, whose numbers nonlinear.R wrote, and against NIST."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

R = json.loads(Path(__file__).with_name("nonlinear.json").read_text())
NIST = Path(__file__).resolve().parents[3] / "shared" / "data" / "external" / "nist"
ORANGE, THEOPH, SOYBEAN = map(bg.datasets.load, ["orange", "theoph", "soybean"])

LOGISTIC = "SSlogis({}, Asym, xmid, scal)"
CURVES = {
    "SSlogis": (f"circumference ~ {LOGISTIC.format('age')}", "Asym + xmid + scal", ORANGE),
    "SSfpl": ("weight ~ SSfpl(Time, A, B, xmid, scal)", "A + B + xmid + scal", SOYBEAN),
    "SSgompertz": ("circumference ~ SSgompertz(age, Asym, b2, b3)", "Asym + b2 + b3", ORANGE),
    "SSasymp": ("conc ~ SSasymp(Time, Asym, R0, lrc)", "Asym + R0 + lrc", THEOPH.query("Time < 3")),
    "SSmicmen": ("circumference ~ SSmicmen(age, Vm, K)", "Vm + K", ORANGE),
    "SSfol": ("conc ~ SSfol(Dose, Time, lKe, lKa, lCl)", "lKe + lKa + lCl", THEOPH[:11]),
    "weighted": (f"weight ~ {LOGISTIC.format('Time')}", "Asym + xmid + scal", SOYBEAN),
}
MIXED = {
    "orange": ([CURVES["SSlogis"][0], "Asym ~ (1 | Tree)", "xmid + scal ~ 1"], ORANGE),
    "theoph": ([CURVES["SSfol"][0], "lKe ~ 1", "lKa + lCl ~ (1 | Subject)"], THEOPH),
    "soybean": ([CURVES["weighted"][0], "Asym ~ Variety + (1 | Plot)", "xmid + scal ~ 1"], SOYBEAN),
}


def fixed_effects(fit):
    return fit.summary().tables["Parametric coefficients"]


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_finds_its_own_way_to_the_numbers_of_nls(name):
    formula, parameters, rows = CURVES[name]
    weights = 1 / rows["Time"] ** 2 if name == "weighted" else None
    with warnings.catch_warnings():
        # The trees' growth shows no sign of Michaelis and Menten's ceiling.
        warnings.filterwarnings("ignore", "The data cannot tell" if name == "SSmicmen" else "$^")
        fit = bg.GAM([formula, f"{parameters} ~ 1"], rows, nonlinear=True, weights=weights).fit()
    table, expected = fixed_effects(fit), R["nls"][name]
    np.testing.assert_allclose(table["mean"], expected["estimates"], 1e-4)
    np.testing.assert_allclose(table["sd"], expected["errors"], 1e-3)
    assert fit.scale**0.5 == pytest.approx(expected["sigma"], 1e-6)
    assert fit.aic == pytest.approx(expected["aic"], abs=1e-4)


@pytest.mark.parametrize("name", MIXED)
def test_groups_give_the_numbers_of_nlme(name):
    """nlme holds the Jacobian still as it estimates the sds, and we do not."""
    fit, expected = bg.GAM(*MIXED[name], nonlinear=True).fit("ML"), R["nlme"][name]
    table = fixed_effects(fit)
    gaps = (table["mean"] - expected["estimates"]) / expected["errors"]
    np.testing.assert_allclose(gaps, 0, atol=0.02)
    np.testing.assert_allclose(table["sd"], expected["errors"], 0.025)
    np.testing.assert_allclose(fit.variance_components()["mean"], expected["sds"], 0.025)


def test_serial_errors_give_the_numbers_of_gnls():
    formulas = [CURVES["SSlogis"][0] + " + ar1(1 | Tree)", "Asym + xmid + scal ~ 1"]
    fit = bg.GAM(formulas, ORANGE, nonlinear=True).fit("ML")
    np.testing.assert_allclose(fit.coefficients, R["gnls"]["estimates"], 1e-3)
    assert fit.variance_components().loc["rho", "mean"] == pytest.approx(R["gnls"]["rho"], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", MIXED)
def test_a_posterior_is_clean_at_the_defaults(name):
    posterior = bg.GAM(*MIXED[name], nonlinear=True).sample(seed=1)
    table, expected = fixed_effects(posterior), R["nlme"][name]
    assert not posterior.idata["sample_stats"]["diverging"].any()
    assert table["ess"].min() > 1000
    # nlme's are a joint mode with the groups' effects, which a posterior integrates out.
    np.testing.assert_allclose((table["mean"] - expected["estimates"]) / table["sd"], 0, atol=1)


def read_problem(path):
    """The expression, the data, and for each parameter its two starts, its value and its error."""
    text = path.read_text()
    rows = re.findall(r"^ +(b\d+) = +(\S+) +(\S+) +(\S+) +(\S+) *$", text, re.MULTILINE)
    values = pd.DataFrame(rows, columns=["name", "far", "near", "mean", "sd"]).set_index("name")
    model = re.search(r"^ +((?:y|log\[y\]) += .*?)\+ +e *$", text, re.MULTILINE | re.DOTALL)[1]
    model = model.translate(str.maketrans("[]=\n", "()~ ")).replace("arctan", "atan")
    header, *lines = text[text.rindex("Data:") + 5 :].strip().splitlines()
    data = pd.DataFrame([line.split() for line in lines], columns=header.split())
    return model, data.astype(float), values.astype(float)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["near", "far"])
@pytest.mark.parametrize("path", sorted(NIST.glob("*.dat")), ids=lambda path: path.stem)
def test_nists_certified_values(path, start):
    expression, data, values = read_problem(path)
    formulas = [expression, " + ".join(values.index) + " ~ 1"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Another optimum" if start == "far" else "$^")
        fit = bg.GAM(formulas, data, nonlinear=True, start=values[start].to_dict()).fit()
    np.testing.assert_allclose(fixed_effects(fit)[["mean", "sd"]], values[["mean", "sd"]], 1e-4)
