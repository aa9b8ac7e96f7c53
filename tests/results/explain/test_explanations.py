"""`explain`, against least squares by hand and against `predict`."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


def assert_sums_to_prediction(fit, new, **options):
    parts = fit.explain(new, **options)
    expected = fit.predict(new, "link", **options)["mean"]
    pd.testing.assert_index_equal(parts.index, expected.index)
    np.testing.assert_allclose(parts.sum(axis=1, skipna=False), expected, atol=1e-8)
    return parts


def test_a_line_and_a_factor_are_measured_from_the_weighted_average_row(data):
    data = data.assign(year=2000 + 20 * data.x)
    parts = bg.GAM("y ~ year + f + offset(z)", data, weights="w").fit().explain(data)
    matrix = np.column_stack([np.ones(200), data.year, data.f == "b", data.f == "c"])
    root = np.sqrt(data.w.to_numpy())
    beta = np.linalg.lstsq(matrix * root[:, None], (data.y - data.z) * root)[0]
    centred = matrix - np.average(matrix, axis=0, weights=data.w)
    expected = {
        "(Intercept)": np.average(data.y - data.z, weights=data.w),
        "year": centred[:, 1] * beta[1],
        "f": centred[:, 2:] @ beta[2:],
        "offset(z)": data.z,
    }
    pd.testing.assert_frame_equal(parts, pd.DataFrame(expected), atol=1e-7)


def test_interactions_depend_on_no_origin_and_no_reference_level(data):
    moved = data.assign(x=data.x + 2010, z=3 * data.z - 7, f=pd.Categorical(data.f, list("cab")))
    first, second = (bg.GAM("y ~ x * z * f", rows).fit() for rows in (data, moved))
    parts = assert_sums_to_prediction(first, data)
    pd.testing.assert_frame_equal(second.explain(moved), parts, atol=1e-5)
    lower = pd.get_dummies(data.f).assign(x=data.x, z=data.z).to_numpy(float)
    np.testing.assert_allclose(lower.T @ parts["x:z:f"], 0, atol=1e-8)
    assert "x" not in assert_sums_to_prediction(first, data, exclude="x")


def test_a_curve_of_one_level_has_no_part_in_the_others(data):
    parts = assert_sums_to_prediction(bg.GAM("y ~ f + s(x, by=f, k=5)", data).fit(), data)
    np.testing.assert_allclose(parts.loc[data.f != "a", "s(x):fa"], 0, atol=1e-10)
    np.testing.assert_allclose(parts.drop(columns="(Intercept)").mean(), 0, atol=1e-10)


@pytest.mark.parametrize(
    "solve", ["mode", pytest.param("posterior", marks=pytest.mark.slow)], indirect=True
)
def test_groups_gaps_and_a_second_formula(data, solve):
    fit = solve(bg.GAM(["grouped ~ s(x, k=5) + (1 | g)", "sigma ~ z"], data))
    new = data[:4].assign(g=["g1", "new", "g2", "new"], x=[0.2, 0.4, np.nan, 0.6])
    new.index = list("abcd")
    for options in ({"new_groups": "zero"}, {"new_groups": "sample"}, {"groups": "population"}):
        parts = assert_sums_to_prediction(fit, new, **options)
        assert parts.isna().all(axis=1).tolist() == [False, False, True, False]
    assert list(assert_sums_to_prediction(fit, new, parameter="sigma")) == ["(Intercept)", "z.1"]
    assert fit.explain(new[2:3], groups="typical").isna().all(axis=None)
    with pytest.raises(bg.DataError, match="does not know the group"):
        fit.explain(new)


@pytest.mark.slow
def test_a_gap_with_an_effect_of_its_own(data):
    holed = data.assign(x=data.x.where(data.index % 5 > 0))
    fit = bg.GAM("y ~ x + z", holed, missing="effect").fit()
    parts = assert_sums_to_prediction(fit, holed)
    assert list(parts) == ["(Intercept)", *fit.terms] and parts.notna().all(axis=None)
    table = fit.observed_vs_predicted(holed, "x", 2)
    assert table["observed"]["(missing)"] == pytest.approx(data.y[::5].mean())
    assert table["mean"]["(missing)"] == pytest.approx(parts[::5].sum(axis=1).mean())
    labels = [text.get_text() for text in fit.plot_explanation(holed[:1]).axes[0].get_yticklabels()]
    assert {"x = missing", "is.na(x) = 1"} <= set(labels)


def test_each_category_has_its_own_columns(data):
    fit = bg.GAM("f ~ x + z", data, "categorical").fit()
    parts, expected = fit.explain(data[:5]), fit.predict(data[:5], "link")["mean"]
    for category in "bc":
        np.testing.assert_allclose(parts[category].sum(axis=1), expected[category])
        pd.testing.assert_frame_equal(parts[category], fit.explain(data[:5], parameter=category))
    with pytest.raises(bg.ModelError, match="Choose the category with parameter=: b, c"):
        fit.plot_explanation(data[:1])


@pytest.mark.slow
def test_rows_with_unknown_covariates(data, solve):
    holed = data.assign(x=data.x.where(data.index % 5 > 0))
    fit = solve(bg.GAM(["y ~ s(mi(x), k=5) + z", "x | mi() ~ u"], holed))["y"]
    for new in (None, holed[:12], holed[:12].assign(z=[np.nan, *holed.z[1:12]])):
        assert_sums_to_prediction(fit, new)
    labels = [text.get_text() for text in fit.plot_explanation(holed[:1]).axes[0].get_yticklabels()]
    assert "x = missing" in labels


def test_a_pooled_fit_has_the_mean_of_its_fits(data):
    fits = [bg.GAM("y ~ x + f", data.assign(x=data.x.round(k))).fit() for k in (1, 2)]
    parts = assert_sums_to_prediction(bg.pool(fits), data[:5])
    pd.testing.assert_frame_equal(
        parts, (fits[0].explain(data[:5]) + fits[1].explain(data[:5])) / 2
    )


@pytest.mark.slow
def test_what_is_no_sum_of_terms_is_refused(data):
    formulas = ["amount ~ top * exp(rate * z)", "top ~ f", "rate ~ 1"]
    fit = bg.GAM(formulas, data, nonlinear=True, start={"top": 1, "rate": 1}).fit()
    for method in (fit.explain, fit.importance):
        with pytest.raises(bg.ModelError, match="no sum of terms.*top, rate"):
            method()
    assert_sums_to_prediction(fit, data, parameter="top")
    with pytest.raises(bg.ModelError, match="No formula models 'sigma'"):
        fit.explain(parameter="sigma")


@pytest.mark.slow
def test_a_fit_without_its_rows_gives_the_same_answers(data, tmp_path):
    fit = bg.GAM("count ~ s(x, bs='cr') + z * f + (1 | g)", data, "poisson", weights="w").fit()
    fit.save(tmp_path / "fit.nc", data=False)
    loaded = bg.load(tmp_path / "fit.nc")
    for method in ("explain", "importance", "observed_vs_predicted"):
        found, expected = (getattr(each, method)(data[:50]) for each in (loaded, fit))
        pd.testing.assert_frame_equal(found, expected, atol=1e-5)
    assert loaded.plot_explanation(data[:1]).axes[0].get_title().startswith("count")
    with pytest.raises(bg.ModelError, match="needs the training rows"):
        loaded.explain()
