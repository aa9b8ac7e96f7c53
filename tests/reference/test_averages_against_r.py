"""Averages, contrasts and slopes against emmeans, and lag effects against dlnm."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesgam as bg

REFERENCE = json.loads((Path(__file__).parent / "averages.json").read_text())
RESPONSES = {"gaussian": "y", "poisson": "count", "binomial": "case"}
GRID = {"h": ["u", "v"], "x": 1.5, "z": 0.3}


@pytest.mark.parametrize("family", RESPONSES)
def test_the_answers_are_those_of_emmeans(family):
    """emmeans uses the delta method, which differs from the draws by the link's curvature."""
    fit = bg.GAM(f"{RESPONSES[family]} ~ s(z) + f * log(x) + h", REFERENCE["data"], family).fit()
    levels = {"f": ["a", "b", "c"]}
    ratios = np.log(fit.contrast_draws("f", data=GRID, kind="ratio"))
    found = {
        "means": fit.average(GRID, at=levels),
        "differences": fit.contrast("f", data=GRID),
        "log_ratios": {"mean": ratios.mean(["chain", "draw"]), "sd": ratios.std(["chain", "draw"])},
        "link": fit.average(GRID, at=levels, scale="link"),
        "slopes": fit.slope("x", GRID, at=levels),
    }
    for name, expected in REFERENCE["fits"][family].items():
        is_linear = name == "link" or (family == "gaussian" and name != "log_ratios")
        gaps = (np.asarray(found[name]["mean"]) - expected["mean"]) / expected["sd"]
        np.testing.assert_allclose(gaps, 0, atol=0.005 if is_linear else 0.15, err_msg=name)
        np.testing.assert_allclose(found[name]["sd"], expected["sd"], rtol=0.06, err_msg=name)


@pytest.mark.filterwarnings("ignore:Left out 4 of 400")
def test_the_lag_effects_are_those_of_dlnm():
    data = bg.lagged(REFERENCE["days"], "heat", 4, time="day")
    fit = bg.GAM(
        "deaths ~ te(heat_lagged, lag, bs='bs', k=c(3, 3), m=list(c(2, 2), c(2, 2)), fx=TRUE)",
        data,
        "poisson",
    ).fit()
    expected = REFERENCE["lags"]
    by_lag = fit.lag_effect("heat_lagged", [10, 30], reference=20)
    np.testing.assert_allclose(
        by_lag[["mean", "sd"]].T, [expected["mean"], expected["sd"]], atol=1e-6
    )
    whole = fit.lag_effect("heat_lagged", [10, 30], reference=20, cumulative=True, ratio=True)
    np.testing.assert_allclose(
        whole[["mean", "lower", "upper"]].T,
        [expected["cumulative"], expected["lower"], expected["upper"]],
        rtol=1e-5,
    )
