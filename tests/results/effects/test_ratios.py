"""`effect(ratio=True)`, against ratios of counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg


def test_an_odds_ratio_has_the_interval_of_a_two_by_two_table():
    rows = pd.DataFrame({"arm": ["a", "b"], "wins": [20, 35], "losses": [60, 45]})
    fit = bg.GAM("cbind(wins, losses) ~ arm", rows, "binomial").fit()
    table = fit.effect("arm", ratio=True)
    reach = stats.norm.ppf(0.975) * np.sqrt(1 / 20 + 1 / 35 + 1 / 60 + 1 / 45)
    expected = [[1, 1, 1], (35 / 45) / (20 / 60) * np.exp([0, -reach, reach])]
    np.testing.assert_allclose(table[["mean", "lower", "upper"]], expected, rtol=1e-4)
    assert table.attrs["label"] == "odds ratio for arm"
    np.testing.assert_allclose(fit.effect_draws("arm", ratio=True), np.exp(fit.effect_draws("arm")))
    (ax,) = bg.plot(table).axes
    assert ax.get_xscale() == "log" and [1, 1] in [list(line.get_xdata()) for line in ax.lines]


@pytest.mark.parametrize(
    ("response", "family", "name"),
    [
        ("count", "poisson", "ratio"),
        ("grade", "ordinal", "odds ratio"),
        ("f", "categorical", "odds ratio"),
        ("binary", "binomial(link='cloglog')", "hazard ratio"),
        ("Surv(amount, binary)", "cox.ph", "hazard ratio"),
    ],
)
def test_each_ratio_has_its_name(response, family, name, data):
    fit = bg.GAM(f"{response} ~ z", data, family).fit()
    table = fit.effect("z", points=3, ratio=True)
    assert table.attrs["label"].startswith(f"{name} for z")
    np.testing.assert_allclose(table["upper"], np.exp(fit.effect("z", points=3)["upper"]))


def test_a_ratio_that_means_nothing_is_refused(data):
    with pytest.raises(bg.ModelError, match=r"probit link.*contrast"):
        bg.GAM("binary ~ z", data, "binomial", link="probit").fit().effect("z", ratio=True)
    fit = bg.GAM(["y ~ z", "sigma ~ x"], data).fit()
    with pytest.raises(bg.ModelError, match="identity link"):
        fit.effect("z", ratio=True)
    with pytest.raises(bg.ModelError, match='Remove scale="response"'):
        fit.effect("x.1", ratio=True, scale="response")
    assert fit.effect("x", parameter="sigma", ratio=True).attrs["label"] == "ratio for x.1"
