"""gfam, an indefinite information, GACV and NCV, against methods.R's output."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import bayesgam as bg

REFERENCE = json.loads(Path(__file__).with_name("methods.json").read_text())
DATA = pd.DataFrame(REFERENCE["data"])
NEW = DATA.iloc[np.array(REFERENCE["shown"]) - 1]


def cases(group):
    return pytest.mark.parametrize(
        "case", REFERENCE["cases"][group], ids=lambda c: f"{c['formula']} {c['family']}"
    )


def model_of(case):
    return bg.GAM(case["formula"], DATA, case["family"], weights="w" if case["weighted"] else None)


def assert_agrees(fit, case, sd_error=0.002, edf_error=0.01):
    table = fit.predict(NEW, "link")
    np.testing.assert_allclose((table["mean"] - case["mean"]) / case["sd"], 0, atol=0.01)
    np.testing.assert_allclose(table["sd"], case["sd"], rtol=sd_error)
    assert fit.edf_total == pytest.approx(case["edf"], abs=edf_error)


@cases("gfam")
def test_gfam_is_mgcvs(case):
    assert_agrees(model_of(case).fit(), case)


@cases("indefinite")
def test_negative_curvature_counts_for_nothing(case):
    """mgcv removes it in its own coordinates, so the agreement is not exact."""
    fit = model_of(case).fit()
    assert_agrees(fit, case, sd_error=0.04, edf_error=0.1)
    bayesian, frequentist = (fit.covariance(kind) for kind in ("bayesian", "frequentist"))
    assert linalg.eigvalsh(frequentist, bayesian).min() > -1e-5


@cases("gacv")
def test_gacv_is_mgcvs(case):
    fit = model_of(case).fit(case["method"])
    assert_agrees(fit, case)
    assert fit.score == pytest.approx(case["score"], rel=1e-5)


@cases("ncv")
def test_ncv_is_mgcvs(case):
    rows = np.arange(len(DATA))
    nei = [rows[abs(rows - row) <= case["reach"]] for row in rows] if case["reach"] else None
    fit = model_of(case).fit(case["method"], case["gamma"], nei=nei)
    assert_agrees(fit, case, sd_error=0.005)
    assert fit.score == pytest.approx(case["score"], rel=1e-5)
