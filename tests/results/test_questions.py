import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg

COLUMNS = ["mean", "sd", "lower", "upper"]
GRID = np.linspace(0.1, 0.9, 15)


@pytest.fixture(scope="module")
def rows(simulate):
    data = simulate(400)
    return data.assign(y=data.y + (data.f == "b") * (1 + 2 * (data.x - 0.5)))


@pytest.fixture(scope="module", params=["mode", "posterior"])
def fit(request, rows):
    model = bg.GAM("y ~ f + s(x, by=f) + s(z) + poly(u, 2)", rows)
    return model.fit() if request.param == "mode" else model.sample(seed=1)


def test_tables_keep_the_rows_and_the_index(fit, rows):
    new = rows[:4].set_axis(["d", "b", "b", "a"])
    for table in (
        fit.predict(new),
        fit.effect("s(z)", new),
        fit.derivative("s(z)", new),
        fit.difference("a", "b", new),
    ):
        assert list(table.columns) == COLUMNS and table.index.equals(new.index)


def test_the_draws_are_those_behind_the_tables(fit, rows):
    new = rows[:5]
    for name, arguments in {
        "predict": [],
        "effect": ["s(z)"],
        "derivative": ["s(z)"],
        "difference": ["a", "b"],
    }.items():
        table, draws = (getattr(fit, method)(*arguments, new) for method in (name, f"{name}_draws"))
        assert draws.dims == ("chain", "draw", "row")
        lower = draws.quantile(0.025, ("chain", "draw"))
        np.testing.assert_allclose((lower - table["lower"]) / table["sd"], 0, atol=0.15)


def test_effects_add_up_to_the_prediction(fit, rows):
    parts = [fit.effect(term, rows)["mean"] for term in ("f", "s(x)", "s(z)", "poly(u, 2)")]
    np.testing.assert_allclose(
        sum(parts) + fit.coefficients["(Intercept)"], fit.predict(rows)["mean"]
    )


def test_a_simultaneous_band_holds_whole_curves(fit):
    band, draws = (
        fit.effect("s(x):fa", simultaneous=True, prob=0.9),
        fit.effect_draws("s(x):fa").values,
    )
    inside = (band["lower"].to_numpy() <= draws) & (draws <= band["upper"].to_numpy())
    assert inside.all(axis=-1).mean() == pytest.approx(0.9, abs=0.005)


def test_the_intercept_keeps_a_straight_band_from_pinching(fit):
    plain, wide = (fit.effect("s(z)", intercept=choice) for choice in (False, True))
    np.testing.assert_allclose(wide["mean"], plain["mean"], atol=1e-10)
    assert wide["sd"].min() ** 2 == pytest.approx(
        plain["sd"].min() ** 2 + fit.scale / 400, rel=0.15
    )


def test_prediction_intervals_hold_the_data(fit, rows):
    band = fit.predict(rows, interval="prediction", prob=0.8)
    assert rows.y.between(band["lower"], band["upper"]).mean() == pytest.approx(0.82, abs=0.04)


def test_response_scale_bands_and_effects(data, solve):
    fit = solve(bg.GAM("binary ~ s(x) + z", data, "binomial"))
    link, response, shortest = (
        fit.predict(data, "link"),
        fit.predict(data),
        fit.predict(data, hdi=True),
    )
    np.testing.assert_allclose(
        special.expit(link[["lower", "upper"]]), response[["lower", "upper"]], rtol=1e-4
    )
    assert (shortest.upper - shortest.lower).mean() < (response.upper - response.lower).mean()
    typical = fit.predict({"x": GRID, "z": data.z.quantile(0.5, interpolation="lower")})
    np.testing.assert_allclose(fit.effect("s(x)", {"x": GRID}, scale="response"), typical)
    average = [fit.predict(data.assign(x=x))["mean"].mean() for x in GRID[:3]]
    found = fit.effect("s(x)", {"x": GRID[:3]}, scale="response", others="average")
    np.testing.assert_allclose(found["mean"], average)


@pytest.mark.parametrize(
    "term",
    [
        *(f"s(x, bs='{b}')" for b in ("tp", "cr", "cc", "ps", "bs", "gp", "ds", "ad")),
        "te(x, z)",
        "s(x, z)",
        "t2(x, z)",
        "s(x, f, bs='fs')",
        "s(x, f, bs='sz', id=1)",
        "s(x, by=z)",
        "poly(x, 3)",
    ],
)
def test_derivatives_integrate_back_to_the_curve(term, data):
    fit = bg.GAM(f"y ~ u + {term}", data).fit()
    at = pd.DataFrame({"x": np.linspace(0.1, 0.9, 2001), "z": 0.4, "f": "b"})
    curves = [fit.effect(term, at), *(fit.derivative(term, at, order=n, along="x") for n in (1, 2))]
    for curve, slope in zip(curves, curves[1:], strict=False):
        rise = curve["mean"].iloc[-1] - curve["mean"].iloc[0]
        assert np.trapezoid(slope["mean"], at.x) == pytest.approx(
            rise, abs=2e-3 * np.ptp(curve["mean"]) + 1e-6
        )


def test_a_difference_is_with_or_without_the_means(fit, rows):
    at = {"x": GRID, "z": 0.5, "u": 0.5}
    b, a = (fit.predict(at | {"f": level})["mean"] for level in "ba")
    whole, shapes = (fit.difference("b", "a", {"x": GRID}, means=m)["mean"] for m in (True, False))
    np.testing.assert_allclose(whole, b - a)
    np.testing.assert_allclose(whole - shapes, fit.coefficients["fb"])
    np.testing.assert_allclose(fit.difference("s(x):fb", "s(x):fa", {"x": GRID})["mean"], shapes)
    band = fit.difference("c", "a", simultaneous=True, means=True)
    assert ((band["lower"] < 0) & (band["upper"] > 0)).all()


def test_features_of_a_sine(fit):
    assert list(fit.stretches("s(x):fa")["direction"]) == ["rising", "falling", "rising"]
    for lowest, place in ((False, 0.25), (True, 0.75)):
        assert fit.peak("s(x):fa", lowest=lowest)["mean"][0] == pytest.approx(place, abs=0.05)
    assert (
        fit.monotone("s(x):fa")["increasing"][0] == 0
        and fit.monotone("s(z)")["increasing"][0] > 0.7
    )


def test_a_surface_is_masked_far_from_the_data(data):
    fit = bg.GAM("y ~ te(x, z)", data[data.x + data.z < 1]).fit()
    surface = fit.effect("te(x,z)", too_far=0.1)
    assert surface["mean"][surface.x + surface.z > 1.2].isna().all()
    assert surface["mean"][surface.x + surface.z < 0.9].notna().mean() > 0.95


def test_a_misspelt_term_gets_a_suggestion(fit):
    with pytest.raises(bg.ModelError, match=r"Did you mean 's\(z\)'"):
        fit.effect("s(zz)")


def test_a_linear_model_has_the_classical_tests(data):
    small, large = (bg.GAM(f"y ~ {right}", data).fit() for right in ("1", "f"))
    expected = stats.f_oneway(*(rows.y for _, rows in data.groupby("f")))
    for table in (large.tests(), bg.anova(small, large)):
        np.testing.assert_allclose(table[["F", "p_value"]].iloc[-1], expected, rtol=1e-5)
    line = bg.GAM("y ~ z", data).fit()
    assert line.adjusted_r2 == pytest.approx(1 - (1 - data.y.corr(data.z) ** 2) * 199 / 198)


def test_loo_matches_the_exact_leave_one_out_of_a_linear_model(data):
    from bayesgam.libraries.compat import pointwise_elpd

    model = bg.GAM("y ~ z + x", data, "gaussian(sigma=0.6)")
    mode = model.fit()
    left = 1 - mode.leverage()
    expected = stats.norm.logpdf(mode.residuals("response") / left, 0, 0.6 / np.sqrt(left))
    np.testing.assert_allclose(pointwise_elpd(model.sample(seed=1).loo()), expected, atol=0.03)


def test_compare_ranks_the_true_model_first(data, solve):
    fits = {right: solve(bg.GAM(f"y ~ {right}", data)) for right in ("x + z", "s(x) + z")}
    table = bg.compare(fits)
    assert table.index[0] == "s(x) + z" and table["weight"].iloc[0] > 0.9
    assert bg.plot(table).axes
    with pytest.raises(bg.ModelError, match="differ in their responses"):
        bg.compare(fits["x + z"], solve(bg.GAM("y ~ x", data[1:])))
