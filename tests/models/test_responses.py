"""Models with several responses, as a user meets them."""

import copy
import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesgam as bg

GROUPS = ["k ~ z + (1 | p | g)", "mass ~ (1 | p | g)"], ["poisson", "gamma"]
CURVE = ["c ~ shared(u)", "seen ~ shared(u)", "u ~ s(x, k=6)"], ["poisson", "binomial"]
NORMALS = ["y ~ (1 | p | g)", "v ~ (1 | p | g)"], ["gaussian", "gaussian"]


def model(case, data, **options):
    return bg.GAM(case[0], data, case[1], **options)


def test_with_nothing_shared_the_fits_are_the_separate_ones(sites):
    fit = bg.GAM(["c ~ s(x)", "y ~ (1 | g)", "sigma ~ z"], sites, ["nb", "gaussian"]).fit()
    apart = bg.GAM("c ~ s(x)", sites, "nb").fit(), bg.GAM(["y ~ (1 | g)", "sigma ~ z"], sites).fit()
    assert fit.responses == ["c", "y"]
    for name, alone in zip(fit, apart, strict=True):
        pd.testing.assert_frame_equal(fit[name].predict(), alone.predict())
    assert fit.aic == pytest.approx(sum(alone.aic for alone in apart))


@pytest.mark.slow
def test_separate_responses_have_independent_draws(sites):
    twins = sites.assign(again=sites.y + 0.01 * sites.x)
    draws = bg.GAM(["y ~ z", "again ~ z"], twins, ["gaussian"] * 2).sample(seed=1).idata.posterior
    pair = [draws[name].to_numpy()[..., 0].ravel() for name in ("y_beta", "again_beta")]
    assert abs(np.corrcoef(pair)[0, 1]) < 0.1


def test_a_row_that_lacks_one_response_informs_the_other(sites):
    gaps = sites.assign(k=sites.k.where(sites.g < 25), mass=sites.mass.where(sites.g > 4))
    one, two = (
        model(GROUPS, data).fit() for data in (gaps, [sites[sites.g < 25], sites[sites.g > 4]])
    )
    assert_allclose(one.variance_components(), two.variance_components(), rtol=1e-6)
    assert len(one["k"].predict()) == (sites.g < 25).sum()


def test_a_group_without_a_response_is_predicted_from_the_other(sites):
    fit = model(NORMALS, [sites[sites.g > 0], sites]).fit()
    found = fit.variance_components()["mean"]
    first, second = found.filter(like="sd")
    effects = [
        fit[k].predict({"g": [0]})["mean"].item() - fit[k].coefficients["(Intercept)"] for k in "yv"
    ]
    slope = found.filter(like="cor").item() * first / second
    assert effects[0] == pytest.approx(slope * effects[1], rel=1e-5)


def test_a_fixed_loading_of_one_is_the_model_of_the_stacked_rows(sites):
    halves = [sites[:150], sites[150:].rename(columns={"c": "d"})]
    formulas = ["c ~ shared(u)", "d ~ shared(u, loading=1)", "u ~ s(x, bs='cr', k=6)"]
    fit = bg.GAM(formulas, halves, ["poisson"] * 2).fit()
    stacked = sites.assign(half=sites.index >= 150)
    alone = bg.GAM("c ~ half + s(x, bs='cr', k=6)", stacked, "poisson").fit()
    assert_allclose(pd.concat([fit[k].predict() for k in fit]), alone.predict(), rtol=1e-4)
    assert fit.edf_total == pytest.approx(alone.edf_total, rel=1e-4)


def test_a_loading_multiplies_the_shared_curve(sites):
    fit = model(CURVE, [sites[:150], sites[150:]]).fit()
    loading = fit.variance_components().loc["loading [seen] shared(u)"]
    assert loading["lower"] < -1.5 < loading["upper"] < 0
    first, second = (fit[k].predict({"x": [0.2, 0.5, 0.8]}, "link")["mean"] for k in fit)
    assert_allclose(np.diff(second), loading["mean"] * np.diff(first), rtol=1e-6)


@pytest.mark.slow
def test_frequencies_are_repeated_rows_and_years_are_any_origin(sites):
    case = ["k ~ year + (year | p | g)", "y ~ (1 | p | g)"], ["poisson", "gaussian"]
    counted = model(case, sites, frequencies="w").fit()
    repeated = model(case, sites.loc[sites.index.repeat(sites.w)].eval("year = year - 2000")).fit()
    new = sites[:5]
    expected = repeated["k"].predict(new.assign(year=new.year - 2000))
    assert_allclose(counted["k"].predict(new), expected, rtol=1e-3)


def test_the_population_mean_allows_for_the_correlation_of_mu_and_zi(sites):
    formulas = ["thinned ~ (1 | p | g)", "zi ~ (1 | p | g)"]
    rare = (
        np.random.default_rng(1).random(300) < sites.groupby("g").k.transform("mean").rank() / 330
    )
    fit = bg.GAM(formulas, sites.assign(thinned=sites.k * rare), "zero_inflated_poisson").fit()
    found = fit.variance_components()["mean"]
    sds, correlation = found.filter(like="sd").to_numpy(), found.filter(like="cor").item()
    assert correlation < -0.5
    covariance = np.outer(sds, sds) * [[1, correlation], [correlation, 1]]
    intercepts = fit.coefficients.filter(regex=r"^\(Intercept\)")
    mu, zi = np.random.default_rng(0).multivariate_normal(intercepts, covariance, 10**6).T
    expected = np.mean(np.exp(mu) * special.expit(-zi))
    found = fit.average(sites[:1], groups="population")
    assert found["mean"].item() == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_non_linear_parameters_are_correlated():
    formulas = [
        "conc ~ oral_dose(Time, Dose, ka, ke, cl)",
        "log(ka) + log(cl) ~ 1 + (1 | p | Subject)",
        "log(ke) ~ 1",
    ]
    fit = bg.GAM(formulas, bg.datasets.load("theoph"), nonlinear=True).fit("ML")
    found = fit.variance_components()["mean"]
    # Those of nlme with independent effects, which these data bear out.
    assert_allclose(sorted(found.filter(like="sd")), [0.167, 0.644], rtol=0.05)
    assert abs(found.filter(like="cor").item()) < 0.2


@pytest.mark.parametrize("case", [GROUPS, pytest.param(CURVE, marks=pytest.mark.slow)])
def test_a_loaded_or_copied_fit_is_the_original(case, sites, solve, tmp_path):
    fit = solve(model(case, sites))
    fit.save(tmp_path / "fit.nc")
    for other in (bg.load(tmp_path / "fit.nc"), copy.deepcopy(fit)):
        assert type(other) is type(fit) and str(other.summary()) == str(fit.summary())
        for name in fit:
            pd.testing.assert_frame_equal(other[name].predict(sites), fit[name].predict(sites))


@pytest.mark.slow
def test_the_report_covers_each_response_and_keeps_text_as_text(sites, tmp_path):
    data = sites.rename(columns={"y": "<b>y"})
    fit = bg.GAM(["`<b>y` ~ z", "c ~ z + I(z^2)"], data, ["gaussian", "poisson"]).fit()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>y" not in page and "&lt;b&gt;y" in page and page.count("<img") == 4
    assert not fit["c"].check().ok and not fit.check().ok


@pytest.mark.slow
def test_leaving_out_a_subject_integrates_its_effects(sites):
    posterior = model(NORMALS, sites).sample(seed=1)
    found = posterior.loo(by="g")
    pointwise = getattr(found, "elpd_i", None)
    pointwise = found.loo_i if pointwise is None else pointwise
    refit = model(NORMALS, sites[sites.g != 3]).fit()
    own, parts = sites[sites.g == 3], refit.variance_components()["mean"]
    sds, correlation = parts.filter(like="sd").to_numpy(), parts.filter(like="cor").item()
    between = np.outer(sds, sds) * [[1, correlation], [correlation, 1]]
    within = np.diag(parts.filter(like="sigma") ** 2)
    covariance = np.kron(between, np.ones((len(own),) * 2)) + np.kron(within, np.eye(len(own)))
    means = np.repeat([refit[k].coefficients["(Intercept)"] for k in "yv"], len(own))
    expected = stats.multivariate_normal(means, covariance).logpdf(np.append(own.y, own.v))
    assert pointwise.sel(g="3").item() == pytest.approx(expected, abs=0.2)
    assert posterior.loo().pareto_k.sizes == {"measurement": 600}


@pytest.mark.slow
def test_a_subject_is_held_out_of_all_tables(sites):
    found = model(GROUPS, [sites, sites[sites.g > 5][::-1]]).cross_validate(3, by="g")
    rows = [found[name].pointwise.join(sites.g)[["g", "fold"]] for name in ("k", "mass")]
    assert (pd.concat(rows).groupby("g").fold.nunique() == 1).all()
    assert "in all responses at once" in str(found)


@pytest.mark.parametrize(
    ("formulas", "families", "options", "message"),
    [
        (["k ~ z", "y ~ z"], ["poisson"] * 3, {}, "3 families, but the responses are k, y"),
        (["k ~ z", "y ~ z"], "poisson", {}, "list of families"),
        (["k ~ z", "y ~ z"], ["poisson"] * 2, {}, "[y] "),
        (["k ~ shared(u)", "c ~ z"], ["poisson"] * 2, {}, "shared(u) has no formula"),
        ([*CURVE[0][:2], "u ~ 1"], CURVE[1], {}, "nothing identifies it"),
        ([*CURVE[0][:2], "u ~ x + offset(z)"], CURVE[1], {}, "cannot have offset()"),
        (["c ~ shared(u)", "seen ~ x + shared(u)", "u ~ x"], CURVE[1], {}, "loading of shared(u)"),
        (["k ~ (1 | p | g)", "mass ~ (1 | q | g)"], GROUPS[1], {}, "The id p"),
        (["k ~ (1 | p | g)", "mass ~ (1 | p | f)"], GROUPS[1], {}, "The id p"),
        (GROUPS[0], ["quasipoisson", "gamma"], {}, "need a likelihood"),
        (*GROUPS, {"weights": {"mas": "w"}}, "Did you mean 'mass'"),
        (*GROUPS, {"link": ["log"]}, "1 links"),
        (*GROUPS, {"priors": {"z": pm.Normal.dist()}}, "'[k] z'"),
        (*CURVE, {"priors": {"loading [c] shared(u)": pm.Normal.dist()}}, "no loading"),
    ],
)
def test_bad_models_are_named(formulas, families, options, message, sites):
    with pytest.raises(bg.BayesGAMError, match=re.escape(message)):
        bg.GAM(formulas, sites, families, **options)


def test_bad_tables_are_named(sites):
    with pytest.raises(bg.BayesGAMError, match="reads 'x', which the table of seen lacks"):
        model(CURVE, [sites, sites.drop(columns="x")])
    with pytest.raises(bg.DataError, match="never meet"):
        model(GROUPS, [sites, sites.assign(g="site " + sites.g.astype(str))])
    with pytest.raises(bg.ModelError, match="3 tables"):
        model(GROUPS, [sites] * 3)


def test_a_loading_of_a_flat_predictor_gets_a_warning(sites):
    noise = sites.assign(e=np.random.default_rng(3).normal(size=300))
    with pytest.warns(bg.BayesGAMWarning, match="loading"):
        bg.GAM(["e ~ shared(u)", "z ~ shared(u)", "u ~ (1 | f)"], noise, ["gaussian"] * 2).fit()


def test_what_a_tied_model_cannot_do_is_refused(sites):
    tied = model(GROUPS, sites)
    fit = tied.fit()
    for ask in (
        lambda: tied.fit("GCV"),
        lambda: tied.sample(given=fit),
        lambda: tied.cross_validate(time="year"),
        lambda: fit["k"].drop1(),
        lambda: fit.predict(),
        lambda: fit["count"],
        lambda: fit.incidence(sites),
        lambda: fit.survival(sites),
        lambda: fit.average(),
    ):
        with pytest.raises(bg.BayesGAMError):
            ask()
