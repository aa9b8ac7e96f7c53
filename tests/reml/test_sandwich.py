import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgam as bg


@pytest.fixture(params=["gaussian", "poisson", "quasipoisson", "binomial", "gamma"])
def family(request):
    return request.param


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC3"])
def test_it_is_that_of_rs_sandwich(r, linear_fit, family, kind):
    fit, expected = linear_fit(family), r["linear"][family]["robust"][kind]
    assert_allclose(fit.covariance(kind), expected["plain"], rtol=1e-4, atol=1e-7)
    if kind != "HC3" or family == "gamma":  # with unequal weights, R's is not the jackknife
        assert_allclose(fit.covariance(kind, "g"), expected["clustered"], rtol=1e-4, atol=1e-7)


def test_with_clusters_hc3_is_the_jackknife(table):
    data = table("simulated")

    def fit(rows):
        return bg.GAM("y ~ x + f", rows, weights="w").fit()

    without = np.array([fit(data[data["g"] != name]).coefficients for name in set(data["g"])])
    steps = without - fit(data).coefficients.to_numpy()
    assert_allclose(fit(data).covariance("HC3", "g"), steps.T @ steps, rtol=1e-6)


def test_with_a_smooth_it_is_mgcvs(r, table):
    fit = bg.GAM("y ~ x + s(z)", table("simulated")).fit()
    assert_allclose(fit.robust().predict()["sd"][:12], r["smooth"], rtol=1e-3)


def test_with_a_shape_parameter_it_is_that_of_survreg(r, table):
    fit = bg.GAM("Surv(amount, case) ~ x + f", table("simulated"), "weibull").fit("ML")
    sds = np.sqrt(np.diag(fit.covariance("HC0", cluster="g")) * 29 / 30)
    assert_allclose(sds, r["weibull"], rtol=1e-3)


def test_of_a_cox_model_it_is_that_of_coxph(r, table):
    formula, expected = "Surv(amount, case) ~ x + f", np.array(r["cox"]["covariance"])
    partial, full = (bg.GAM(formula, table("simulated"), f).fit() for f in ("cox.ph", "cox"))
    assert_allclose(partial.covariance("HC0", "g") * 29 / 30, expected, rtol=1e-4)
    variances = np.diag(full.covariance("HC0", "g").loc[["x", "fb", "fc"], ["x", "fb", "fc"]])
    assert_allclose(variances * 29 / 30, np.diag(expected), rtol=0.15)
    rows = partial.influence()[:12]
    moves = 3 * rows["cooks_distance"] * (1 - rows["leverage"]) ** 2
    assert_allclose(moves, r["cox"]["moves"], rtol=1e-4)


def test_with_ar1_errors_it_is_that_of_generalized_least_squares(table):
    data = table("simulated")
    data["t"] = data.groupby("g").cumcount()
    fit = bg.GAM("y ~ x + ar1(t | g)", data).fit()
    rho, t, g = fit.variance_components().loc["rho", "mean"], *data[["t", "g"]].to_numpy().T
    correlation = (g[:, None] == g) * rho ** np.abs(t[:, None] - t).astype(float)
    columns = np.column_stack([np.ones(len(data)), data["x"]])
    weighted = np.linalg.solve(correlation, columns)
    pulls = pd.DataFrame(weighted * fit.residuals("response").to_numpy()[:, None]).groupby(g).sum()
    steps = pulls.to_numpy() @ np.linalg.inv(columns.T @ weighted)
    assert_allclose(fit.covariance("HC0", "g"), steps.T @ steps * 30 / 29, rtol=1e-5)


def test_every_table_of_a_robust_fit_uses_it(table, tmp_path):
    data = table("simulated")
    fit = bg.GAM("y ~ x + f + s(z)", data).fit()
    covariance = fit.covariance("sandwich", cluster="g")
    fit.robust(cluster="g").save(tmp_path / "fit.nc")
    robust = bg.load(tmp_path / "fit.nc")
    assert_allclose(robust.covariance(), covariance)
    matrix = fit.design_matrix(data[:5])
    assert_allclose(robust.predict(data[:5])["sd"] ** 2, np.diag(matrix @ covariance @ matrix.T))
    matrix = fit.design_matrix(data[:5], exclude=["x", "f"]).assign(**{"(Intercept)": 0})
    assert_allclose(
        robust.effect("s(z)", data[:5])["sd"] ** 2, np.diag(matrix @ covariance @ matrix.T)
    )
    assert_allclose(robust.coefficient_draws().var("draw")[0], np.diag(covariance), rtol=0.15)

    ratio = fit.coefficients["x"] ** 2 / covariance.loc["x", "x"]
    summary = robust.summary()
    for found in (
        robust.tests(),
        robust.hypothesis("x"),
        summary.tables["Parametric coefficients"],
    ):
        assert found.loc["x", "p_value"] == pytest.approx(stats.f.sf(ratio, 1, 29))
    assert robust.tests().loc["s(z)", "F"] != fit.tests().loc["s(z)", "F"]
    assert "30 clusters of g" in str(summary)

    assert_allclose(robust.leverage(), fit.leverage())
    assert_allclose(robust.covariance("bayesian"), fit.covariance())
    with pytest.warns(bg.BayesGAMWarning, match="cannot use the sandwich"):
        robust.drop1()


def test_groups_inside_clusters_are_integrated_out(table):
    """It is then the sandwich of generalized least squares."""
    data = table("simulated")
    fit = bg.GAM("y ~ x + z + (1 | g)", data).fit()
    columns = np.column_stack([np.ones(len(data)), data[["x", "z"]]])
    groups = pd.get_dummies(data["g"]).to_numpy(float)
    tau, sigma = fit.variance_components()["mean"]
    weighted = np.linalg.solve(tau**2 * groups @ groups.T + sigma**2 * np.eye(len(data)), columns)
    residuals = data["y"].to_numpy() - columns @ fit.coefficients[:3]
    steps = groups.T @ (weighted * residuals[:, None]) @ np.linalg.inv(columns.T @ weighted)
    assert_allclose(fit.covariance("HC0", "g").iloc[:3, :3], steps.T @ steps * 30 / 29, rtol=1e-6)
    ratios = fit.robust(cluster="g").predict()["sd"] / fit.predict()["sd"]
    assert ratios.min() > 0.8 and ratios.max() < 1.25


def test_clusters_follow_the_rows_that_were_fitted(table):
    data = table("simulated")
    data.loc[4, "x"] = np.nan
    data.loc[9, ["w", "g"]] = 0, None
    expected = bg.GAM("y ~ x", data.drop([4, 9]), weights="w").fit().covariance("sandwich", "g")
    with pytest.warns(bg.BayesGAMWarning, match="Left out"):
        fit = bg.GAM("y ~ x", data, weights="w").fit()
    copied = pickle.loads(pickle.dumps(fit))  # noqa: S301
    for cluster in (
        "g",
        ["g"],
        data["g"].to_numpy(),
        data["g"][::-1],
        data["g"].drop(4).to_numpy(),
    ):
        assert_allclose(fit.covariance("sandwich", cluster), expected)
    assert_allclose(copied.covariance("sandwich", data["g"]), expected)
    with pytest.raises(bg.DataError, match=r"cluster=data\['g'\]"):
        copied.robust(cluster="g")


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (["y ~ s(x) + z", "sigma ~ u"], "gaussian"),
        ("y ~ s(x) + s(z, shape='increasing')", "gaussian"),
        ("count ~ s(x) + offset(z)", "negative_binomial"),
        ("grade ~ s(x) + z", "ordinal"),
        ("grade ~ s(x, k=5) + z", "categorical"),
        ("y ~ s(x) + z", "quantile(0.7)"),
        ("y ~ s(x) + z", "box_cox"),
    ],
)
def test_under_a_right_model_it_is_near_the_fits_own(simulate, formula, family):
    data = simulate(1200)
    fit = bg.GAM(formula, data.assign(y=data["y"] + 3), family).fit()
    for robust in (fit.robust(), fit.robust("HC3", cluster=np.arange(1200) // 4)):
        ratios = np.asarray(robust.predict(data[:50])["sd"] / fit.predict(data[:50])["sd"])
        assert np.median(ratios) == pytest.approx(1, abs=0.12)


def test_bad_clusters_are_named(data):
    fit = bg.GAM("y ~ x", data).fit()
    with pytest.raises(bg.DataError, match="'f' has 3 clusters, too few"):
        fit.covariance("sandwich", cluster="f")
    with pytest.warns(bg.BayesGAMWarning, match="'g' has only 12 clusters"):
        fit.robust(cluster="g")
    with pytest.raises(bg.DataError, match="missing in row"):
        fit.robust(cluster=data["g"].where(data.index > 0))
    with pytest.raises(bg.ModelError, match="one column"):
        fit.robust(cluster=["f", "g"])
    with pytest.raises(bg.ModelError, match="cluster is for a sandwich"):
        fit.covariance(cluster="g")
    with pytest.raises(bg.ModelError, match="ar1"):
        bg.GAM("y ~ x + ar1()", data).fit().robust("HC3")


def test_a_factor_of_the_clusters_gets_a_warning_and_no_test(table):
    with pytest.warns(bg.BayesGAMWarning, match="no variance"):
        fit = bg.GAM("y ~ x + g", table("simulated")).fit().robust(cluster="g")
    assert fit.tests()["p_value"].isna().tolist() == [False, True]
