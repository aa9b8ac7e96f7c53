"""Years, dates and extreme units give the answers of the same covariate counted from 0."""

import re
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayesgam as bg

slow = pytest.mark.slow
SLOPES = "(1 + t | g)"
UNCOMPILED = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def counts():
    """Negative binomial counts whose log θ falls by 0.12 a year."""
    rng = np.random.default_rng(0)
    t = np.tile(np.arange(20.0), 20)
    theta = np.exp(2.5 - 0.12 * t)
    y = rng.negative_binomial(theta, theta / (theta + 20))
    return pd.DataFrame({"y": y, "t": t, "f": rng.choice(list("abc"), 400), "x": rng.random(400)})


def panel(groups=15, visits=8):
    """Each group has its own line in t, whose slope has the sd 0.3."""
    rng = np.random.default_rng(1)
    g, t = np.repeat(np.arange(groups), visits), np.tile(np.arange(float(visits)), groups)
    level, slope = rng.normal(size=(2, groups)) * [[1], [0.3]]
    h, z = rng.integers(0, groups // 2, len(g)), rng.integers(0, 10, len(g))
    y = level[g] + slope[g] * t + level[::-1][h] / 3 + rng.normal(0, 0.5, len(g))
    return pd.DataFrame({"y": y, "g": g, "h": h, "t": t, "z": z})


def bands(fit, **options):
    return fit.predict(**options)[["mean", "sd"]].to_numpy()


# Formulas of other parameters


@pytest.mark.parametrize(
    "right",
    ["t", "f * t", "t + I(t^2)"]
    + [pytest.param(r, marks=slow) for r in ("f + f:t", "C(f, sum) * t", "t * x", "t + (t | f)")],
)
def test_a_trend_in_theta_is_that_of_the_years_counted_from_the_first(counts, right):
    tables = counts, counts.assign(t=counts.t + 2000)
    fits = [bg.GAM(["y ~ 1", f"theta ~ {right}"], d, "negative_binomial").fit() for d in tables]
    assert_allclose(*(bands(fit, parameter="theta") for fit in fits), rtol=1e-4)


def test_the_intercept_of_theta_is_reported_at_year_zero(counts):
    years = counts.assign(t=counts.t + 2000)
    fit = bg.GAM(["y ~ x", "theta ~ t"], years, "negative_binomial").fit()
    intercept, slope = fit.coefficients.iloc[-2:]
    assert slope == pytest.approx(-0.12, abs=0.03)
    assert intercept + 2000 * slope == pytest.approx(2.5, abs=0.4)


@slow
def test_a_saved_fit_is_refitted_with_its_origins(counts, tmp_path):
    years = counts.assign(t=counts.t + 2000)
    fit = bg.GAM(["y ~ x", "theta ~ t"], years, "negative_binomial").fit()
    fit.save(tmp_path / "fit.nc")
    counted = bg.GAM(["y ~ x", "theta ~ t"], counts, "negative_binomial").fit()
    assert_allclose(bg.load(tmp_path / "fit.nc").drop1(), counted.drop1(), rtol=1e-3, atol=1e-6)


@slow
@pytest.mark.parametrize(
    ("family", "parameter"), [("weibull", "shape"), ("student_t", "nu"), ("tweedie", "power")]
)
def test_other_parameters_follow_dates(counts, family, parameter):
    data = counts.assign(y=counts.y + 0.5)
    if family == "student_t":
        data["y"] = np.random.default_rng(0).standard_t(2.5 + data.t / 2)
    dated = data.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.t, "D"))
    fits = [bg.GAM(["y ~ 1", f"{parameter} ~ t"], d, family).fit() for d in (data, dated)]
    assert_allclose(*(bands(fit, parameter=parameter) for fit in fits), rtol=1e-4)


def test_a_constant_in_the_offset_of_theta_moves_only_its_intercept(counts):
    offset = counts.x - counts.x.min()
    formulas = ["y ~ 1", "theta ~ t + offset(o)"]
    near, far = (
        bg.GAM(formulas, counts.assign(o=offset + shift), "negative_binomial").fit().coefficients
        for shift in (0, 30)
    )
    assert_allclose(far - near, [0, -30, 0], atol=1e-5)


def test_the_default_prior_of_theta_holds_in_the_first_year(counts):
    data, priors = counts.assign(t=counts.t + 2000), {"t.1": pm.Normal.dist(0, 0.1)}
    model = bg.GAM(["y ~ 1", "theta ~ t"], data, "negative_binomial", priors=priors)
    with pytest.warns(bg.BayesGAMWarning, match="A flat prior"):
        prior = model.sample_prior(4000, seed=0)
    first = prior.predict({"t": [2000]}, parameter="theta", scale="link")
    assert_allclose(first[["mean", "sd"]].iloc[0], [1, 2.5], atol=0.12)


# Random slopes


@pytest.mark.parametrize(("origin", "unit"), [(2010, 1), (1.7e12, 8.64e7), (-5e-6, 1e-9)])
def test_random_slopes_give_the_same_answers_at_any_origin(origin, unit):
    data = panel()
    tables = data, data.assign(t=origin + unit * data.t)
    near, far = (bg.GAM("y ~ t + (t | g)", d).fit() for d in tables)
    assert_allclose(bands(far), bands(near), rtol=1e-3, atol=1e-4)
    assert_allclose(far.tests(), near.tests(), rtol=1e-2, atol=1e-8)
    assert_allclose(
        bands(far, new=tables[1][:8].assign(g=-1), new_groups="sample"),
        bands(near, new=data[:8].assign(g=-1), new_groups="sample"),
        rtol=1e-3,
    )


def covariance(fit):
    """Of the groups' intercepts and slopes."""
    first, second, correlation = fit.variance_components()["mean"].iloc[:3]
    cross = correlation * first * second
    return np.array([[first**2, cross], [cross, second**2]])


def test_groups_effects_and_their_covariance_are_reported_at_year_zero():
    data, back = panel(), np.array([[1, -2010], [0, 1]])
    near, far = (bg.GAM("y ~ t + (t | g)", d).fit() for d in (data, data.assign(t=data.t + 2010)))
    assert_allclose(covariance(far), back @ covariance(near) @ back.T, rtol=1e-5)
    effects = [f.group_effects(SLOPES)["mean"].to_numpy().reshape(-1, 2) for f in (near, far)]
    assert_allclose(effects[1], effects[0] @ back.T, rtol=1e-5)
    assert_allclose(far.coefficients.iloc[2:], effects[1].ravel())


@slow
@pytest.mark.parametrize(
    ("groups", "right"),
    [
        (20, "t + z + (t + z | g)"),
        (20, "t + I(t^2) + (t + I(t^2) | g)"),
        (300, "t + (t | g)"),
        (400, "t + (t | g) + (1 | h)"),
    ],
)
def test_several_slopes_and_many_groups_on_years(groups, right):
    data = panel(groups)
    tables = data, data.assign(t=data.t + 2010, z=data.z + 1950)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*singular")  # only t has slopes of its own
        near, far = (bg.GAM(f"y ~ {right}", d).fit() for d in tables)
    assert_allclose(bands(far), bands(near), rtol=5e-3, atol=2e-3)
    assert_allclose(far.edf, near.edf, rtol=5e-3)


@slow
def test_a_posterior_of_random_slopes_on_years():
    data = panel()
    tables = data, data.assign(t=data.t + 2010)
    near, far = (bg.GAM("y ~ t + (t | g)", d).sample(seed=1) for d in tables)
    assert_allclose(bands(far), bands(near), rtol=0.15, atol=0.05)
    intercepts, slopes = far.variance_components()["mean"].iloc[:2]
    assert slopes == pytest.approx(near.variance_components()["mean"].iloc[1], rel=0.05)
    assert intercepts == pytest.approx(2010 * slopes, rel=0.01)
    assert_allclose(far.idata.posterior["tau"].mean(["chain", "draw"]), [intercepts, slopes])


@slow
@pytest.mark.parametrize("centred", [False, True])
def test_the_pymc_model_records_effects_at_year_zero(centred):
    data, found = panel(), []
    for table in (data, data.assign(t=data.t + 2010)):
        model = bg.GAM("y ~ t + (t | g)", table).to_pymc(centred)
        outputs = model.replace_rvs_by_values([model[k] for k in ("beta", "tau", "correlation")])
        function = model.compile_fn(
            [*outputs, model.logp()], inputs=model.value_vars, mode="FAST_COMPILE"
        )
        beta, tau, correlation, density = function(model.initial_point())
        spread = np.outer(tau, tau) * np.where(np.eye(2), 1, correlation)
        found.append((beta.reshape(-1, 2), spread, density))
    (near, far), back = found, np.array([[1, -2010], [0, 1]])
    assert_allclose(far[0], near[0] @ back.T, rtol=1e-4)
    assert_allclose(far[1], back @ near[1] @ back.T, rtol=1e-4)
    assert far[2] == pytest.approx(near[2], abs=1e-3)


@slow
def test_a_predictor_draws_known_and_new_groups_about_the_first_year():
    data = panel()
    priors = {f"{SLOPES} t": bg.PC(0.1)}
    found = []
    for origin in (0, 2010):
        table = data.assign(t=data.t + origin)
        predictor = bg.Predictor("0 + (t | g)", table, priors=priors)
        new = table[:8].assign(g=-1)
        with pm.Model():
            predictor.prior("f")
            predictor.at("new", new, new_groups="sample")
            idata = pm.sample_prior_predictive(400, random_seed=0, compile_kwargs=UNCOMPILED)
        told = predictor.results(idata, group="prior").predict_draws(new, new_groups="sample")
        found.append([idata.prior["f"], idata.prior["new"], np.median(np.abs(told))])
    near, far = found
    assert_allclose(far[0], near[0], atol=1e-6)
    assert_allclose(far[1], near[1], atol=1e-6)
    assert far[2] == pytest.approx(near[2], rel=0.25)


@slow
def test_two_predictors_draw_their_new_groups_independently():
    data, drawn = panel(), []
    for seed in (0, 1):
        predictor = bg.Predictor("0 + (1 | g)", data)
        with pm.Model():
            predictor.prior("f")
            idata = pm.sample_prior_predictive(1000, random_seed=seed, compile_kwargs=UNCOMPILED)
        results = predictor.results(idata, group="prior")
        drawn.append(np.sign(results.predict_draws({"g": [-1]}, new_groups="sample")))
    assert abs(np.mean(np.ravel(drawn[0]) * np.ravel(drawn[1]))) < 0.12


@pytest.mark.parametrize(
    "term", ["(t || g)", "(0 + t | g)", "s(factor(g), t, bs='re')", "s(z, by=t)"]
)
def test_a_term_that_turns_about_a_far_zero_says_how_to_count(term):
    data = panel()
    dates = data.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.t, "D"))
    with pytest.warns(bg.BayesGAMWarning, match="far from the data") as caught:
        bg.GAM(f"y ~ {term}", dates)
    counted = re.search(r"I\(t - \d+\)", str(caught[0].message))[0]
    mended = bg.GAM("y ~ " + re.sub(r"\bt\b", counted, term), dates).fit()
    in_other_units = bg.GAM(f"y ~ {term}", data.assign(t=data.t * 1e9)).fit()
    assert_allclose(bands(mended), bands(in_other_units), rtol=1e-3, atol=1e-4)


def test_a_prior_on_the_sd_of_intercepts_stays_at_zero():
    data = panel()
    priors = {f"{SLOPES} (Intercept)": pm.Uniform.dist(1, 2), "t": pm.Normal.dist()}
    with pytest.warns(bg.BayesGAMWarning, match="groups' effects at t = 0"):
        model = bg.GAM("y ~ 0 + t + (t | g)", data.assign(t=data.t + 2010), priors=priors)
    sd = model.sample_prior(seed=0).variance_components().iloc[0]
    assert 1 < sd["lower"] < sd["upper"] < 2


# Bases


@pytest.mark.parametrize(
    "term",
    ["s(t, bs='ds')", "s(t, bs='gp')"]
    + [
        pytest.param(term, marks=slow)
        for term in (
            "s(t, bs='ds', m=c(3, 0))",
            "s(t, bs='gp', xt=list(range='estimate'))",
            "s(t, z, bs='gp')",
            "s(t, bs='ds') + ti(t, z, bs='ds')",
        )
    ],
)
def test_radial_bases_in_extreme_units(term):
    rng = np.random.default_rng(1)
    t, z = rng.random((2, 150))
    y = np.sin(6 * t) + t * z + rng.normal(0, 0.3, 150)
    plain, *others = (
        bands(bg.GAM(f"y ~ {term}", {"y": y, "t": origin + unit * t, "z": origin + unit * z}).fit())
        for origin, unit in [(0, 1), (1.7e12, 1.6e11), (0, 1e-9)]
    )
    for other in others:
        assert_allclose(other, plain, atol=1e-3)


def test_sp_keeps_its_units_where_a_basis_is_rescaled():
    t, y = 100.0 * np.arange(1, 41), np.sin(np.arange(40) / 5)

    def edf(basis, sp, origin):
        return bg.GAM(f"y ~ s(t, bs='{basis}')", {"t": origin + t, "y": y}, sp=[sp]).fit().edf_total

    # mgcv 1.8-41: sum(gam(y ~ s(t, bs="gp"), sp=1e-8)$edf)
    assert edf("gp", 1e-8, 5e6) == pytest.approx(7.41315, abs=1e-4)
    assert edf("ds", 1e-2, 5e6) == pytest.approx(edf("ds", 1e-2, 0))


# Users' priors


@pytest.mark.parametrize(
    ("formulas", "key"),
    [
        ("y ~ t", "parametric"),
        ("y ~ t", "(Intercept)"),
        ("y ~ 0 + f + t", "f"),
        ("y ~ f * t", "f"),
        (["y ~ 1", "theta ~ t"], "(Intercept).1"),
        (["y ~ 1", "theta ~ t"], "parametric"),
    ],
)
def test_a_prior_on_a_level_at_year_zero_gets_a_warning(counts, formulas, key):
    years = counts.assign(t=counts.t + 2000)
    with pytest.warns(bg.BayesGAMWarning, match=r"at t = 0, .* Write I\(t - 2000\)"):
        bg.GAM(formulas, years, "negative_binomial", priors={key: pm.Normal.dist(0, 2.5)})
    bg.GAM(formulas, years, "negative_binomial", priors={key: pm.Normal.dist(0, 1e3)})
    bg.GAM(formulas, counts, "negative_binomial", priors={key: pm.Normal.dist(0, 2.5)})


def test_shrinkage_warns_only_where_it_depends_on_the_origin(counts):
    years, priors = counts.assign(t=counts.t + 2000), {"parametric": "ridge"}
    fits = [bg.GAM("y ~ f + t", table, priors=priors).fit() for table in (counts, years)]
    assert_allclose(*map(bands, fits), rtol=1e-4)
    with pytest.warns(bg.BayesGAMWarning, match="bears on f at t = 0"):
        bg.GAM("y ~ f * t", years, priors=priors)


def test_a_prior_that_the_data_contradict_gets_a_warning(counts):
    data = counts.assign(y=counts.y + 1000)
    model = bg.GAM("y ~ f", data, priors={"(Intercept)": pm.Normal.dist(0, 2.5)})
    with pytest.warns(bg.BayesGAMWarning, match="far from the data. It puts"):
        model.fit()
    with pytest.warns(bg.BayesGAMWarning, match="far from the data. It puts"):
        model.to_pymc()
    bg.GAM("y ~ f", data, priors={"(Intercept)": pm.Normal.dist(0, 100)}).fit()  # which is harmless


def pasted_advice(message):
    """The priors that a message spells out."""
    found = re.findall(r"'([^']+)': pm\.Normal\.dist\(0, ([^)]+)\)", str(message))
    return {key: pm.Normal.dist(0, float(sd)) for key, sd in found}


def test_separation_advises_a_prior_on_its_own_term_alone(counts):
    rng = np.random.default_rng(0)
    y = (rng.logistic(size=400) < 0.12 * counts.t - 1) & (counts.f != "a")
    data = counts.assign(y=1 * y, t=counts.t + 2000)
    with pytest.warns(bg.BayesGAMWarning, match="Separation") as caught:
        bg.GAM("y ~ f + t", data, "binomial").fit()
    priors = pasted_advice(caught[0].message)
    assert list(priors) == ["f"]
    slope = bg.GAM("y ~ f + t", data, "binomial", priors=priors).fit().coefficients["t"]
    without = bg.GAM("y ~ f + t", data[data.f != "a"], "binomial").fit().coefficients["t"]
    assert slope == pytest.approx(without, rel=0.05)


@pytest.mark.parametrize(
    ("formula", "family", "key"),
    [("y ~ t", "binomial", "t"), ("y ~ s(t)", "binomial", "null_space")]
    + [pytest.param("factor(y + (t > 15e6)) ~ t", "categorical", "t", marks=slow)],
)
def test_the_advised_prior_suits_the_units_of_a_separating_covariate(counts, formula, family, key):
    data = counts.assign(y=1 * (counts.t > 9), t=counts.t * 1e6)
    with pytest.raises(bg.BayesGAMError, match="Separation") as caught:
        bg.GAM(formula, data, family).to_pymc()
    priors = pasted_advice(caught.value)
    assert list(priors) == [key]
    fit = bg.GAM(formula, data, family, priors=priors).fit()
    assert fit.deviance_explained > 0.7


@pytest.mark.parametrize("arguments", [("a",), (None,), ([1, 2],), (1, "a"), (1j,), (np.nan,)])
def test_pc_refuses_what_is_not_a_number(arguments):
    with pytest.raises(bg.BayesGAMError, match="needs numbers"):
        bg.PC(*arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.Normal.dist(0, -1),
        lambda: pm.Normal.dist(0, 0),
        lambda: pm.Normal.dist(np.nan, 1),
        lambda: pm.Normal.dist(0, pm.HalfNormal.dist()),
        lambda: pm.Uniform.dist(2, 1),
    ],
)
def test_a_prior_with_impossible_parameters_is_refused(counts, make):
    with pytest.raises(bg.BayesGAMError, match="prior for 'x'"):
        bg.GAM("y ~ x", counts, priors={"x": make()})


def test_a_square_of_dates_among_random_slopes_is_warned_of():
    data = bg.datasets.load("sleepstudy")
    data["t"] = data.Days + 20_000
    with pytest.warns(bg.BayesGAMWarning, match=r"I\(t\^2\) varies by less than a millionth"):
        bg.GAM("Reaction ~ t + (t + I(t^2) | Subject)", data)
