"""sp, paraPen, given precisions, factor matrices and soap films, against formulas.R's output."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

REFERENCE = json.loads(Path(__file__).with_name("formulas.json").read_text())
DATA = {name: np.array(values) for name, values in REFERENCE["data"].items()}
NEW = {name: values[:12] for name, values in DATA.items()}
OBJECTS = REFERENCE["objects"]
CASES = [
    pytest.param(case, marks=[pytest.mark.slow] * (place % 2))
    for cases in REFERENCE["cases"].values()
    for place, case in enumerate(cases)
]


def name_of(case):
    return f"{case['formula']} {case['sp'] or ''} {case['penalties'] or ''}"


def model_of(case):
    penalties = case["penalties"] or {}
    return bg.GAM(
        case["formula"],
        DATA,
        case["family"],
        knots=REFERENCE["knots"] if "bnd" in case["formula"] else None,
        select=case["select"],
        context=OBJECTS,
        sp=case["sp"],
        min_sp=case["min_sp"],
        paraPen={term: [OBJECTS[name] for name in names] for term, names in penalties.items()},
    )


def tolerances(case):
    """Of the mean in standard errors, and relative ones of the sd and the edf."""
    if "'fs'" in case["formula"]:  # mgcv turns the null space of "fs" as rounding errors fall
        return 0.35, 0.12, 0.08
    if "bnd" in case["formula"]:  # the two differ a little along the boundary
        return 0.15, 0.02, 0.005
    return 0.05, 0.01, 0.01


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_matches_mgcv(case):
    fit = model_of(case).fit(case["method"])
    table = fit.predict(NEW, "link")
    shift, sd_error, edf_error = tolerances(case)
    np.testing.assert_allclose((table["mean"] - case["mean"]) / case["sd"], 0, atol=shift)
    np.testing.assert_allclose(table["sd"], case["sd"], rtol=sd_error)
    assert fit.edf_total == pytest.approx(case["edf"], rel=edf_error)
    if case["penalties"]:
        found = fit.summary().tables["Parametric coefficients"]
        expected = pd.Series(case["coefficients"])
        assert list(found.index) == list(expected.index)
        np.testing.assert_allclose((found["mean"] - expected) / found["sd"], 0, atol=0.01)
    if "'re'" in case["formula"] and not case["sp"]:
        np.testing.assert_allclose(fit.smoothing_parameters, case["estimated"], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        *(REFERENCE["cases"]["sp"][place] for place in (1, 10, 11, 12)),
        *(REFERENCE["cases"]["parametric"][place] for place in (2, 4, 6)),
        *(REFERENCE["cases"]["groups"][place] for place in (0, 1, 5, 9, 11)),
        *(REFERENCE["cases"]["soap"][place] for place in (3, 5, 6)),
    ],
    ids=name_of,
)
def test_the_posterior_is_clean_near_mgcv_and_saved(case, tmp_path):
    posterior = model_of(case).sample(seed=1)
    table = posterior.predict(NEW, "link")
    np.testing.assert_allclose((table["mean"] - case["mean"]) / table["sd"], 0, atol=1)
    posterior.save(tmp_path / "fit.bgam")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.bgam").predict(NEW, "link"), table)
