"""Masks, warnings and features of a level's curve go by that level's own rows."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayesgam as bg


@pytest.fixture(scope="module")
def rows(simulate):
    """Level b's data end at x = 0.4, and its curve rises all the way there."""
    data = simulate(450)
    data["x"] *= np.where(data.f == "b", 0.4, 1)
    noise = np.random.default_rng(1).normal(0, 0.05, 450)
    return data.assign(
        y=np.sin(3 * data.x) + noise,
        o=pd.Categorical(data.f, list("bac"), ordered=True),
        is_b=1.0 * (data.f == "b"),
    )


@pytest.fixture(scope="module")
def fit(rows):
    return bg.GAM("y ~ f + s(x, by=f)", rows).fit()


@pytest.mark.parametrize(
    "right",
    [
        "f + s(x, by=f)",
        "f + s(log(x), by=f)",
        "f + te(z, x, by=f, k=3)",
        "o + s(x) + s(x, by=o)",
        "s(x) + s(x, f, bs='sz', k=4)",
        "s(x) + s(x, by=is_b, bs='ts')",
    ],
)
def test_predicting_beyond_a_levels_data_warns(right, rows):
    weights = np.where(rows.x < rows.x[rows.f == "b"].max(), 1, rows.f != "b")
    fit = bg.GAM(f"y ~ {right}", rows, weights=weights).fit()
    assert fit.predict(rows).notna().all(axis=None)  # and no warning
    new = pd.concat([rows[rows.f == level][:1] for level in "aabb"]).assign(x=[0.3, 0.8] * 2)
    with pytest.warns(bg.BayesGAMWarning, match=r"1 of 4 rows.* where (. is b|is_b is not 0)"):
        fit.predict(new)


def test_every_question_warns_and_so_does_a_loaded_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    far = {"x": [0.8]}
    for ask in (
        lambda: bg.load(tmp_path / "fit.nc").predict(far | {"f": "b"}),
        lambda: fit.effect("s(x):fb", far),
        lambda: fit.effect("s(x):fb", far, scale="response"),
        lambda: fit.effect("f", far | {"f": "b"}, scale="response", others="given"),
        lambda: fit.effect_draws("s(x)", far | {"f": "b"}),
        lambda: fit.effect("s(x)"),
        lambda: fit.derivative("s(x):fb", far),
        lambda: fit.difference("a", "b", far),
        lambda: fit.difference("a", "b", far, means=True),
        lambda: fit.difference("b", "a"),
    ):
        with pytest.warns(bg.BayesGAMWarning, match=r"x where f is b \(0.00\d* to 0.39") as caught:
            ask()
        assert len(caught) == 1
    assert fit.effect("s(x):fb", far | {"f": "a"})["mean"][0] == 0
    assert fit.difference("a", "c", far).notna().all(axis=None)


def test_a_random_curve_is_masked_but_does_not_warn(rows):
    fit = bg.GAM("y ~ s(x) + s(x, f, bs='fs', k=4)", rows).fit()
    assert fit.predict({"x": [0.9], "f": ["b"]}).notna().all(axis=None)
    ends = fit.effect("s(x,f)", too_far=0.1).dropna().groupby("f")["x"].max()
    np.testing.assert_allclose(ends, [1, 0.5, 1], atol=0.02)


@pytest.mark.parametrize(("term", "names"), [("te(x, z, by=f, k=3)", "xz"), ("s(x, by=f)", "x")])
def test_a_mask_is_the_distance_to_the_levels_rows(term, names, rows):
    fit, names = bg.GAM(f"y ~ f + {term}", rows).fit(), list(names)
    width = np.ptp(rows[names], axis=0)

    def far(table, level):
        return cdist(table[names] / width, rows.loc[rows.f == level, names] / width).min(1) > 0.08

    table = fit.effect(term, too_far=0.08)
    for level, part in table.groupby("f"):
        np.testing.assert_array_equal(part["mean"].isna(), far(part, level))
    one = fit.derivative(f"{term.split('(')[0]}({','.join(names)}):fb", along="x", too_far=0.08)
    np.testing.assert_array_equal(one["mean"].isna(), far(one, "b"))
    for means in (False, True):
        gap = fit.difference("a", "b", too_far=0.08, means=means)
        np.testing.assert_array_equal(gap["mean"].isna(), far(gap, "a") | far(gap, "b"))
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating"):
        given = fit.effect(term, table[[*names, "f"]], too_far=0.08)
    np.testing.assert_allclose(given["mean"], table["mean"])


def test_features_look_over_the_levels_range(fit, rows):
    end = rows.x[rows.f == "b"].max()
    peaks = fit.peak("s(x)").set_index("f")
    np.testing.assert_allclose(peaks["mean"], [np.pi / 6, end, np.pi / 6], atol=0.03)
    assert peaks["at_edge"]["b"] > 0.8 and peaks["upper"]["b"] <= end + 1e-12
    assert fit.stretches("s(x):fb")["end"].max() <= end + 1e-12
    draws = fit.effect_draws("s(x):fb", {"x": np.linspace(rows.x[rows.f == "b"].min(), end, 400)})
    rising = float((draws.diff("row") >= 0).all("row").mean())
    assert fit.monotone("s(x):fb")["increasing"][0] == pytest.approx(rising)


def test_a_plot_cuts_a_curve_near_the_end_of_its_levels_data(fit):
    def ends(**options):
        figure = fit.plot("s(x)", curves=2, **options)
        plt.close(figure)
        lines = [ax.lines[0] for ax in figure.axes]
        return [line.get_xdata()[np.isfinite(line.get_ydata())].max() for line in lines]

    np.testing.assert_allclose(ends(), [1, 0.5, 1], atol=0.02)
    np.testing.assert_allclose(ends(too_far=None), 1, atol=0.02)
