"""Tables and plots say what they show, and no answer refuses a grid of its own making."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


def words(figure):
    return " ".join(
        text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))
    ).replace("\n", " ")


def test_a_truncated_mean_is_called_untruncated(data):
    fit = bg.GAM("count | trunc(lb=1) ~ x", data[data["count"] > 0], "poisson").fit()
    for table in (fit.average(), fit.slope("x"), fit.effect("x", scale="response")):
        assert "untruncated count" in table.attrs["label"]
        assert table.columns.name == "count before truncation"
    assert fit.predict().columns.name == "count before truncation"
    assert fit.predict(interval="prediction").columns.name is None
    assert "untruncated" in words(fit.plot_conditional("x"))
    assert "untruncated" in words(fit.plot(scale="response"))


def test_an_effect_that_is_not_the_mean_says_so(data):
    table = bg.GAM("y ~ x", data, "gev").fit().effect("x", scale="response")
    assert table.attrs["label"] == "mu of y, not its mean"


def test_an_effect_names_the_exposure_that_it_holds(data):
    fit = bg.GAM(
        "count ~ s(x) + offset(log(t))", data.assign(t=np.arange(200) % 3 + 1), "poisson"
    ).fit()
    table = fit.effect("s(x)", scale="response")
    np.testing.assert_allclose(table["mean"], fit.predict({"x": table.x, "t": 2})["mean"])
    assert table.columns.name == "offset at t = 2"
    assert "t = 2" in fit.derivative("s(x)", scale="response").attrs["label"]
    assert "t = 2" in words(fit.plot(scale="response")) and "t = 2" in words(bg.plot(table))
    assert fit.effect("s(x)").columns.name is None


def test_an_ordinal_effect_has_each_categorys_probability(data, solve):
    fit, new = solve(bg.GAM("grade ~ s(x, k=5)", data, "ordinal")), {"x": [0.2, 0.7]}
    for others in ("typical", "average", "given"):
        found = fit.effect("s(x)", new, scale="response", others=others)
        np.testing.assert_allclose(found, fit.predict(new))
    slopes = fit.derivative_draws("s(x)", new, scale="response")
    np.testing.assert_allclose(slopes.sum("category"), 0, atol=1e-6)
    assert "probability" in words(fit.plot(scale="response"))


@pytest.mark.parametrize("times", [7 * np.arange(60), pd.date_range("2020", periods=60, freq="MS")])
def test_a_series_whose_rho_is_negative_is_shown_at_its_own_times(times):
    generator, t = np.random.default_rng(0), np.repeat(np.arange(60), 3)
    path = (-1.0) ** np.arange(60) * generator.uniform(0.5, 1.5, 60)
    path[22] = 4
    data = pd.DataFrame({"t": times[t], "x": generator.random(180)})
    data["y"] = path[t] + data.x + generator.normal(0, 0.2, 180)
    fit = bg.GAM('y ~ x + s(t, bs="ar1")', data).fit()
    assert fit.peak("s(t)")["lower"].iloc[0] == times[22]
    assert fit.monotone("s(t)")["increasing"].iloc[0] == 0
    assert fit.effect("s(t)", points=17)["t"].isin(times).all()
    assert 60 in [len(line.get_xdata()) for line in fit.plot_conditional("t").axes[0].lines]
    assert fit.plot_conditional("x", "t").legends


def test_a_vast_grid_is_refused_before_it_is_made(data):
    with pytest.raises(bg.ModelError, match="points"):
        bg.GAM("y ~ s(x)", data).fit().effect("s(x)", points=10**9)
