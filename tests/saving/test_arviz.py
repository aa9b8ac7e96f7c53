"""`to_arviz`, under whichever generation of ArviZ is installed."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesgam as bg
from bayesgam.libraries import compat

az = compat.import_arviz()
IS_LEGACY = az.__version__.startswith("0.")
GROUPS = ("log_likelihood", "posterior_predictive", "log_prior")


@pytest.fixture(scope="module")
def posterior(simulate):
    priors = {"s(x)": bg.PC(2), "z": pm.StudentT.dist(4, sigma=2), "f": pm.Normal.dist(1, 0.05)}
    return bg.GAM("y ~ s(x) + z + f", simulate(), priors=priors).sample(500, seed=1)


def test_loo_and_compare_work_as_they_are(posterior, simulate):
    simpler = bg.GAM("y ~ x", simulate()).sample(500, seed=1)
    found = compat.loo_figures(az.loo(posterior.to_arviz()))
    assert found == pytest.approx(compat.loo_figures(posterior.loo()), abs=0.1)
    table = az.compare({"smooth": posterior.to_arviz(), "line": simpler.to_arviz()})
    assert list(table.index) == list(bg.compare({"smooth": posterior, "line": simpler}).index)


def test_the_replicates_are_each_draws_own_and_can_be_plotted(posterior):
    idata = posterior.to_arviz()
    noise = idata["posterior_predictive"]["y"] - posterior.predict_draws()
    assert stats.kstest((noise / idata["posterior"]["sigma"]).values.ravel(), "norm").pvalue > 0.01
    if IS_LEGACY:
        assert az.plot_ppc(idata, num_pp_samples=5).lines
    else:
        assert (
            az.plot_ppc_dist(idata, num_samples=5, backend="matplotlib").viz["figure"].item().axes
        )
    plt.close("all")


def test_counts_are_plotted_as_counts(data, tmp_path):
    posterior = bg.GAM("count ~ x", data, "negative_binomial").sample(seed=1)
    posterior.save(tmp_path / "fit.nc", arviz=True)
    for idata in (posterior.to_arviz(), az.from_netcdf(tmp_path / "fit.nc")):
        assert idata["observed_data"]["y"].dtype == idata["posterior_predictive"]["y"].dtype == int
        np.testing.assert_array_equal(idata["observed_data"]["y"], data["count"])
    if not IS_LEGACY:
        assert az.plot_ppc_rootogram(idata, backend="matplotlib").viz["figure"].item().axes
    plt.close("all")


def test_the_log_prior_is_that_of_the_stated_priors(posterior, simulate):
    idata = posterior.to_arviz()
    draws, found = idata["posterior"], idata["log_prior"]
    np.testing.assert_allclose(found["tau"], stats.expon.logpdf(draws["tau"], 0, -2 / np.log(0.05)))
    unit = 2.5 * simulate().y.std(ddof=0)
    np.testing.assert_allclose(
        found["sigma"], np.log(2) + stats.t.logpdf(draws["sigma"], 3, 0, unit)
    )
    beta = draws["beta"]
    expected = stats.t.logpdf(beta.sel(coefficient="z"), 4, 0, 2)
    expected += stats.norm.logpdf(beta.sel(coefficient=["fb", "fc"]), 1, 0.05).sum(axis=-1)
    np.testing.assert_allclose(found["beta"], expected)


def test_prior_sensitivity_finds_the_prior_that_fights_the_data(posterior):
    idata = posterior.to_arviz()
    options = {"component": "prior"} if IS_LEGACY else {"group": "prior"}
    psense = az.psens if IS_LEGACY else az.psense
    found = psense(idata, var_names=["beta", "sigma"], **options)["beta"]
    assert found.sel(coefficient="fb") > 0.2 > 0.1 > found.sel(coefficient="z")


def test_save_writes_the_groups_and_a_loaded_fit_has_them_too(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc", arviz=True)
    expected, loaded = posterior.to_arviz(), bg.load(tmp_path / "fit.nc").to_arviz()
    opened = az.from_netcdf(tmp_path / "fit.nc")
    for name in GROUPS:
        xr.testing.assert_allclose(compat.group(loaded, name), compat.group(expected, name))
        xr.testing.assert_allclose(compat.group(opened, name), compat.group(expected, name))
    posterior.save(tmp_path / "lean.nc")
    assert (tmp_path / "lean.nc").stat().st_size < (tmp_path / "fit.nc").stat().st_size / 5


@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning", "ignore:Estimated shape")
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("cbind(grade, 3 - grade) ~ x + (1 + z | g)", "binomial"),
        ("grade ~ x", "categorical"),
        ("grade ~ x", "ordinal"),
        (["y ~ x", "grouped ~ z"], "multivariate_normal"),
        ("Surv(amount, binary) ~ x", "cox"),
        ("y ~ x + ar1(u | g)", "gaussian"),
        (["count ~ x", "zi ~ z"], "zero_inflated_poisson"),
    ],
    ids=str,
)
def test_the_groups_match_the_observed_rows_in_any_family(formula, family, data):
    weights = None if family == "multivariate_normal" else 1.0 * (data.index != 3)
    model = bg.GAM(formula, data.set_axis(data.index + 10), family, weights=weights)
    idata = model.sample(100, chains=2, seed=1).to_arviz()
    observed, drawn = idata["observed_data"]["y"], idata["posterior_predictive"]["y"]
    assert drawn.dims[2:] == observed.dims and drawn.row.equals(observed.row)
    if family != "cox":  # whose observed times are censored
        assert float(drawn.mean()) == pytest.approx(float(observed.mean()), rel=0.05, abs=0.05)
    assert np.isfinite(compat.loo_figures(az.loo(idata))["elpd"])
    assert all(np.isfinite(values).all() for values in idata["log_prior"].data_vars.values())


def test_held_smoothing_parameters_do_not_trouble_arviz(data):
    model = bg.GAM("y ~ s(x) + s(z, sp=1)", data)
    for posterior in (model.sample(seed=1), model.sample(seed=1, given=model.fit())):
        found = compat.loo_figures(az.loo(posterior.to_arviz()))
        assert found == pytest.approx(compat.loo_figures(posterior.loo()), abs=0.1)


def test_groups_that_cannot_be_had_are_named(data):
    posterior = bg.GAM("Surv(amount, binary) ~ x", data, "cox.ph").sample(seed=1)
    with pytest.warns(bg.BayesGAMWarning, match="no log_likelihood or posterior_predictive"):
        assert compat.group(posterior.to_arviz(), "log_likelihood") is None


def test_a_fit_that_was_saved_without_its_log_prior_has_the_other_groups():
    loaded = bg.load(Path(__file__).parents[1] / "saved" / "format-1-pymc-5" / "posterior.nc")
    with pytest.warns(bg.BayesGAMWarning, match="saved without its log prior"):
        idata = loaded.to_arviz()
    assert [compat.group(idata, name) is None for name in GROUPS] == [False, False, True]
