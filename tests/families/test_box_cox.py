import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesgam as bg


def power(fit):
    return fit.variance_components().loc["lambda"]


@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_power_and_its_profile_are_those_of_mass(r, table, unit):
    poisons, expected = table("poisons"), r["box_cox"]
    fit = bg.GAM(
        "time ~ poison + treat", poisons.assign(time=unit * poisons["time"]), "box_cox"
    ).fit()
    assert power(fit)["mean"] == pytest.approx(expected["best"], abs=5e-4)
    # REML's interval has the 42 residual degrees of freedom, where ML's has the 48 rows.
    width = power(fit)["upper"] - power(fit)["lower"]
    assert width == pytest.approx(np.ptp(expected["interval"]) * np.sqrt(48 / 42), rel=0.02)
    profile = fit.profile("lambda", np.arange(-2, 1.1, 0.5))
    assert_allclose(profile.attrs["interval"], expected["interval"], atol=1e-3)
    top = profile.attrs["level"] + stats.chi2.ppf(0.95, 1) / 2
    assert_allclose(profile["log_likelihood"] - top, expected["drops"], atol=1e-4)
    assert top == pytest.approx(8 - fit.aic / 2)
    assert bg.plot(profile).axes[0].get_xlabel() == "lambda"


@pytest.mark.slow
def test_the_posterior_is_that_of_box_and_cox(table):
    """With flat priors, λ has the density RSS^(−(n − p)/2), for the normalized transformation."""
    poisons = table("poisons")
    columns = pd.get_dummies(poisons[["poison", "treat"]]).to_numpy(float)
    relative = poisons["time"] / stats.gmean(poisons["time"])
    grid = np.linspace(-2, 0.5, 251)
    transformed = special.boxcox(relative.to_numpy()[:, None], grid)
    squares = np.sum((transformed - columns @ np.linalg.pinv(columns) @ transformed) ** 2, axis=0)
    shares = special.softmax(-(42 - 1) / 2 * np.log(squares) + stats.norm.logpdf(grid, 0.5, 2.5))
    mean = shares @ grid
    found = power(bg.GAM("time ~ poison + treat", poisons, "box_cox").sample(seed=1))
    assert_allclose(found[["mean", "sd"]], [mean, np.sqrt(shares @ (grid - mean) ** 2)], atol=0.015)


@pytest.mark.parametrize("held", [1.0, 0.0, -0.5])
def test_a_fixed_power_is_the_gaussian_model_of_that_transformation(data, held, tmp_path):
    right = "s(x) + z + (1 | g)"
    data["amount"] += 2
    bg.GAM(f"amount ~ {right}", data, f"box_cox({held})", weights="w").fit().save(tmp_path / "f.nc")
    fit = bg.load(tmp_path / "f.nc")
    plain = bg.GAM(f"t ~ {right}", data.assign(t=special.boxcox(data["amount"], held)), weights="w")
    plain, limits = plain.fit(), ["mean", "lower", "upper"]
    expected = special.inv_boxcox(plain.predict(data[:9])[limits], held)
    assert_allclose(fit.predict(data[:9])["mean"], expected["mean"], rtol=1e-4)
    assert_allclose(fit.predict(data[:9])[limits], expected, rtol=0.02)
    jacobian = (held - 1) * np.log(data["amount"]).sum()
    assert fit.log_likelihood().sum() == pytest.approx(plain.log_likelihood().sum() + jacobian)
    assert "median" in fit.average().columns.name


@pytest.mark.slow
def test_the_power_is_recovered_beside_groups_censoring_and_a_second_formula(simulate):
    data = simulate(1000)
    y = special.inv_boxcox(2 * data["grouped"] + 5, 0.3)
    data = data.assign(y=np.minimum(y, 70), side=np.where(y > 70, "right", "none"))
    fit = bg.GAM(["y | cens(side) ~ s(x) + z + (1 | g)", "sigma ~ u"], data, "box_cox").fit()
    assert power(fit)["lower"] < 0.3 < power(fit)["upper"] < 0.45
    band = fit.predict(data, interval="prediction", prob=0.8)
    assert y.between(band["lower"], band["upper"]).mean() == pytest.approx(0.8, abs=0.04)
    assert_allclose(fit.profile("lambda", 0.3).attrs["interval"], power(fit)[2:], atol=0.01)


def test_the_profile_of_theta_is_the_likelihood_of_fits_that_fix_it(data):
    profile = bg.GAM("count ~ x", data, "negative_binomial").fit().profile("theta", [1, 3])
    fits = [bg.GAM("count ~ x", data, f"negative_binomial(theta={v})").fit() for v in (1, 3)]
    assert_allclose(profile["log_likelihood"], [fit.log_likelihood().sum() for fit in fits])


def test_the_profile_of_sigma_peaks_at_its_ml_estimate(data):
    fit = bg.GAM("y ~ x + f", data[:20]).fit()
    profile = fit.profile("sigma", 1.0)
    assert profile.attrs["estimate"] == pytest.approx(np.sqrt(fit.deviance / 20), rel=1e-4)
    expected = stats.norm.logpdf(fit.residuals("response")).sum()
    assert profile["log_likelihood"][0] == pytest.approx(expected)


def test_the_profile_of_rho_agrees_with_its_interval(data):
    fit = bg.GAM("y ~ s(x) + ar1()", data).fit("ML")
    expected = fit.variance_components().loc["rho", ["lower", "upper"]]
    assert_allclose(fit.profile("rho", 0).attrs["interval"], expected, atol=0.01)


def test_bad_input_is_named(data):
    with pytest.raises(bg.DataError, match="count.*positive"):
        bg.GAM("count ~ x", data, "box_cox")
    fit = bg.GAM("amount ~ x", data, "box_cox").fit()
    with pytest.raises(bg.ModelError, match="Did you mean 'lambda'"):
        fit.profile("lamda")
    with pytest.raises(bg.ModelError, match="numbers that sigma can take"):
        fit.profile("sigma", [-1])
