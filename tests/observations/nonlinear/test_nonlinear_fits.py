"""Non-linear fits against least squares, their linear twins, and finite differences."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special

import bayesgam as bg
from bayesgam.reml.criteria import Laplace

DECAY = ["y ~ top * exp(-rate * x)", "top + log(rate) ~ 1"]


def nonlinear(formulas, rows, *arguments, **options):
    return bg.GAM(formulas, rows, *arguments, nonlinear=True, **options)


def noisy(curve, rows=200, sd=0.1, seed=0):
    generator = np.random.default_rng(seed)
    x = generator.uniform(0, 10, rows)
    return pd.DataFrame({"x": x, "y": generator.normal(curve(x), sd)})


@pytest.fixture(scope="module")
def decay():
    return noisy(lambda x: 5 * np.exp(-0.4 * x))


def oral_dose(x, absorption, elimination, clearance):
    size = 3 * elimination * absorption / clearance / (absorption - elimination)
    return size * (np.exp(-elimination * x) - np.exp(-absorption * x))


CURVES = {
    "logistic(x, a, b, c)": (lambda x, a, b, c: a * special.expit((x - b) / c), [4, 6, -0.8]),
    "logistic(x, a, b, c, d)": (
        lambda x, a, b, c, d: d + (a - d) * special.expit((x - b) / c),
        [1, 4, 0.7, 5],
    ),
    "gompertz(x, a, b, c)": (lambda x, a, b, c: a * np.exp(-np.exp((b - x) / c)), [4, 3, 1.5]),
    "asymptotic(x, a, b, c)": (lambda x, a, b, c: b + (a - b) * np.exp(-c * x), [6, 2, 0.5]),
    "michaelis_menten(x, half=b, top=a)": (lambda x, a, b: a * x / (b + x), [5, 2]),
    "hill(x, a, b, c)": (lambda x, a, b, c: a * x**c / (b**c + x**c), [4, 3, 2.5]),
    "oral_dose(x, 3, a, b, c)": (oral_dose, [1.5, 0.2, 0.1]),
    "a + b * hinge(x, c)": (lambda x, a, b, c: a + b * np.maximum(x - c, 0), [1, 0.8, 6]),
    "pmin(a * x, b)": (lambda x, a, b: np.minimum(a * x, b), [0.8, 4]),
    "a * cos(2 * pi * x / 7 - atan(b))": (
        lambda x, a, b: a * np.cos(2 * np.pi * x / 7 - np.arctan(b)),
        [2, 0.5],
    ),
    "a * x^b + tanh(c * x)": (lambda x, a, b, c: a * x**b + np.tanh(c * x), [0.2, 1.5, 1.2]),
}


@pytest.mark.parametrize("expression", CURVES)
def test_a_curve_finds_the_least_squares_without_a_start(expression):
    curve, truth = CURVES[expression]
    rows = noisy(lambda x: curve(x, *truth))
    rows.loc[0] = 0, curve(0.0, *truth)  # as a control's dose is
    with np.errstate(all="ignore"):
        estimates, covariance = optimize.curve_fit(curve, rows.x, rows.y, truth)
    fit = nonlinear([f"y ~ {expression}", " + ".join("abcd"[: len(truth)]) + " ~ 1"], rows).fit()
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((fit.coefficients - estimates) / errors, 0, atol=0.01)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance())), errors, 0.01)


TWINS = {
    "gaussian": ("y", {"weights": "w"}),
    "poisson": ("count", {}),
    "negative_binomial": ("count", {}),
    "binomial": ("binary", {}),
    "gamma(log)": ("amount", {}),
    "beta": ("share", {}),
    "ordinal": ("grade", {}),
    "student_t": ("y", {"frequencies": "w"}),
    "zero_inflated_poisson": ("I(count * (u > 0.3))", {}),
    "weibull": ("Surv(amount, binary)", {}),
    "lognormal": ("amount | cens(binary)", {}),
    "gfam(list(poisson, gaussian))": ("cbind(ifelse(u > 0.5, y, count), 1 + (u > 0.5))", {}),
}


@pytest.mark.parametrize("family", TWINS)
def test_a_linear_expression_is_the_linear_model(family, data):
    left, options = TWINS[family]
    linear = bg.GAM(f"{left} ~ s(x, k=6) + z + (1 | g)", data, family, **options).fit()
    formulas = [f"{left} ~ a + b * z", "a ~ s(x, k=6) + (1 | g)", "b ~ 1"]
    fit = nonlinear(formulas, data, family, **options).fit()
    expected, found = linear.predict(data, "link"), fit.predict(data, "link")
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.01)
    np.testing.assert_allclose(found["sd"], expected["sd"], 0.01)
    assert fit.score == pytest.approx(linear.score, abs=1e-3)
    assert fit.deviance_explained == pytest.approx(linear.deviance_explained, abs=1e-3)


@pytest.mark.parametrize(("term", "later"), [(" + ar1(1 | f)", []), ("", ["sigma ~ z"])])
def test_so_it_is_with_serial_errors_or_a_formula_for_sigma(term, later, data):
    linear = bg.GAM([f"y ~ s(x, k=6) + z{term}", *later], data).fit()
    fit = nonlinear([f"y ~ s(x, k=6) + b * z{term}", *later, "b ~ 1"], data).fit()
    new, options = data[:5], {"forecast": bool(term), "interval": "prediction"}
    expected, found = linear.predict(new, **options), fit.predict(new, **options)
    np.testing.assert_allclose(found["mean"], expected["mean"], atol=2e-3)
    np.testing.assert_allclose(found["sd"], expected["sd"], 0.06)


BENT = {
    "groups": (["grouped ~ a * exp(b * z)", "a ~ s(x, k=5)", "b ~ (1 | g)"], "gaussian"),
    "counts": (["count ~ a + exp(b) * z + s(x - c, k=6)", "a + b ~ 1", "c ~ 0 + (1 | g)"], "nb"),
    "sigma": (["y ~ a + exp(b * z)", "a ~ s(x, k=5)", "b ~ 1", "sigma ~ s(u, k=4)"], "gaussian"),
    "serial": (["y ~ a + exp(b * z) + ar1(1 | f)", "a ~ s(x, k=5)", "b ~ (1 | g)"], "gaussian"),
    "shape": (["y ~ a + s(z + b * u, k=6, shape='increasing')", "a ~ s(x)", "b ~ 1"], "gaussian"),
}


@pytest.mark.parametrize("name", BENT)
def test_the_gradient_of_reml_is_exact(name, data):
    model = nonlinear(BENT[name][0], data, BENT[name][1])
    problem, mode = model._model.problem, model.fit()._estimate
    criterion = Laplace(problem, problem.priors.precision)
    hyper = np.maximum(mode.hyper, -3) + 0.1
    at = criterion(hyper, problem.to_standardized(mode.coefficients))
    for slope, step in zip(at.gradient, 1e-4 * np.eye(len(hyper)), strict=True):
        up, down = (criterion(hyper + way * step, at.inner.beta).value for way in (1, -1))
        assert slope == pytest.approx((up - down) / 2e-4, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["groups", "counts", "sigma", "serial"])
def test_the_sampler_runs_on_the_pymc_model(name, data):
    model = nonlinear(BENT[name][0], data, BENT[name][1])
    density, twin = model._model.prepared(None).sampler.compiled.logp_func, model.to_pymc()
    log_density = twin.compile_logp()
    z = np.random.default_rng(0).normal(size=(2, len(twin.initial_point()["z"])))
    found = [density(np.append(density.centre[: density.first_whitened], each)) for each in z]
    expected = [log_density(twin.initial_point() | {"z": each}) for each in z]
    assert found[0][0] - found[1][0] == pytest.approx(expected[0] - expected[1], abs=1e-6)
    point, step = np.append(density.centre[: density.first_whitened], z[0]), 1e-6
    slopes = [density(point + h)[0] - density(point - h)[0] for h in step * np.eye(len(point))]
    np.testing.assert_allclose(found[0][1], np.divide(slopes, 2 * step), 1e-4, 1e-4)


def test_the_posterior_is_that_of_a_grid(decay):
    rows = decay[:12]
    priors = {"top": pm.Normal.dist(5, 1), "log(rate)": pm.StudentT.dist(4, mu=-1, sigma=0.5)}
    posterior = nonlinear(DECAY, rows, "gaussian(sigma=1)", priors=priors).sample(seed=1)
    top, log_rate = np.meshgrid(np.linspace(0, 10, 300), np.linspace(-4, 4, 600))
    errors = rows.y.values - top[..., None] * np.exp(-np.exp(log_rate)[..., None] * rows.x.values)
    density = np.exp(-((errors**2).sum(axis=-1) + (top - 5) ** 2) / 2)
    density *= (1 + ((log_rate + 1) / 0.5) ** 2 / 4) ** -2.5
    half_life = np.average(np.log(2) / np.exp(log_rate), weights=density)
    found = posterior.hypothesis("log(2) / rate").iloc[0]
    assert found["mean"] == pytest.approx(half_life, abs=0.08 * found["sd"])
    assert "Weak priors" not in str(posterior.summary())


def test_the_summary_names_the_weak_priors(decay):
    summary = str(nonlinear(DECAY, decay).sample(seed=1).summary())
    assert "top ~ Normal(" in summary
    assert "log(rate) ~ Normal(" in summary


TWO_DECAYS = ["y ~ a * exp(-b * x) + c * exp(-d * x)", "a + c + log(b) + log(d) ~ 1"]


def test_swapped_exponentials_get_a_warning_unless_a_start_chooses(solve):
    rows = noisy(lambda x: 5 * np.exp(-2 * x) + 2 * np.exp(-0.2 * x), sd=0.03)
    with pytest.warns(bg.BayesGAMWarning, match="Another optimum fits as well"):
        assert not solve(nonlinear(TWO_DECAYS, rows)).check().ok
    for b, d in [(2, 0.2), (0.2, 2)]:
        fit = nonlinear(TWO_DECAYS, rows, start={"b": 1.5 * b, "d": 0.8 * d}).fit()
        assert fit.predict(rows[:1], parameter="b")["mean"].item() == pytest.approx(b, 0.1)


def test_priors_choose_between_optima_too():
    rows = noisy(lambda x: 5 * np.exp(-2 * x) + 2 * np.exp(-0.2 * x), sd=0.03)
    fit = nonlinear(TWO_DECAYS, rows, priors={"log(b)": pm.Normal.dist(-1.5, 0.5)}).fit()
    assert fit.hypothesis("b")["mean"].item() == pytest.approx(0.2, 0.1)


def test_an_optimum_that_the_data_bound_on_one_side_keeps_the_numbers_of_least_squares():
    rows = bg.datasets.load("orange").rename(columns={"age": "x", "circumference": "y"})
    with pytest.warns(bg.BayesGAMWarning, match="the interval is far too short"):
        fit = nonlinear(["y ~ michaelis_menten(x, a, b)", "a + b ~ 1"], rows).fit()
    expected = optimize.curve_fit(lambda x, a, b: a * x / (b + x), rows.x, rows.y, [500, 3000])[0]
    np.testing.assert_allclose(fit.coefficients, expected, 1e-3)


def test_a_root_of_zero_has_a_gradient(solve):
    rows = noisy(lambda x: np.sqrt(2 * x))
    rows.loc[0] = 0.0, 0.0
    fit = solve(nonlinear(["y ~ sqrt(a * x)", "a ~ 1"], rows))
    assert fit.coefficients.item() == pytest.approx(2, 0.02)


UNTOLD = {
    "a, b": (["y ~ a * b * x", "a + b ~ 1"], lambda x: 2 * x),
    "rate": (["y ~ top * (1 - exp(-rate * (x + 3)))", "top + log(rate) ~ 1"], lambda x: 2 + 0 * x),
    "half": (["y ~ michaelis_menten(x, top, half)", "log(top) + log(half) ~ 1"], lambda x: x / 2),
}


@pytest.mark.filterwarnings("ignore::bayesgam.ConvergenceWarning")
@pytest.mark.parametrize("names", UNTOLD)
@pytest.mark.slow
def test_a_parameter_that_the_data_cannot_tell_is_named(names, solve):
    formulas, curve = UNTOLD[names]
    rows = noisy(curve, 60)
    with pytest.warns(bg.BayesGAMWarning, match=f"The data cannot tell (top, )?{names}"):
        fit = solve(nonlinear(formulas, rows))
    np.testing.assert_allclose(fit.predict()["mean"], curve(rows.x), atol=0.1)


def test_a_modes_band_is_that_of_the_delta_method_on_a_curved_ridge():
    rows = noisy(lambda x: 3 * np.exp(0.01 * x), sd=0.05).assign(year=lambda r: r.x + 500)
    fit = nonlinear(["y ~ a * exp(b * year)", "a + b ~ 1"], rows).fit()
    twin = bg.GAM("y ~ year", rows, link="log").fit()
    np.testing.assert_allclose(fit.predict()[["lower", "upper"]], twin.predict().iloc[:, 2:], 1e-3)


def test_a_half_life_has_the_delta_method_at_a_mode(decay):
    fit = nonlinear(DECAY, decay).fit()
    (_, rate), covariance = optimize.curve_fit(lambda x, a, b: a * np.exp(-b * x), decay.x, decay.y)
    expected = np.log(2) / rate, np.log(2) / rate**2 * covariance[1, 1] ** 0.5
    np.testing.assert_allclose(fit.hypothesis("log(2) / rate").iloc[0, :2], expected, 1e-4)


@pytest.fixture(scope="module")
def children():
    generator = np.random.default_rng(0)
    child, age = np.repeat(np.arange(30), 12), np.tile(np.linspace(9, 17, 12), 30)
    shift, size = generator.normal(0, [[0.8], [3]], (2, 30))
    height = 140 + size[child] + 25 * special.expit(age - shift[child] - 13)
    rows = pd.DataFrame({"child": child, "age": age, "y": generator.normal(height, 0.5)})
    return rows, shift


def test_each_childs_shift_is_found(children, solve, tmp_path):
    rows, shift = children
    formulas = ["y ~ s(age - shift) + (1 | child)", "shift ~ 0 + (1 | child)"]
    solve(nonlinear(formulas, rows)).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    found = fit.group_effects("(1 | child)", parameter="shift")
    gaps = found["mean"] - shift[found["group"].astype(int)]
    assert gaps.std() < 0.1
    ages = np.array([11.0, 13, 15])
    slopes = fit.derivative("s(age - shift)", {"age": ages})
    chances = special.expit(ages - 13 + gaps.mean())
    np.testing.assert_allclose(slopes["mean"], 25 * chances * (1 - chances), atol=0.35)
    assert np.std(fit.predict()["mean"] - rows.y) < 0.5


def test_new_groups_and_the_population_go_through_the_expression(solve):
    generator = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.repeat(np.arange(60), 10), "x": np.tile(np.arange(10.0), 60)})
    rates = np.exp(generator.normal(-1, 0.6, 60))[rows.g]
    rows["y"] = generator.normal(5 * np.exp(-rates * rows.x), 0.05)
    fit = solve(nonlinear([DECAY[0], "top ~ 1", "log(rate) ~ (1 | g)"], rows))
    new = {"x": [8.0], "g": [-1]}
    curves = 5 * np.exp(-8 * generator.lognormal(np.log(rates).mean(), np.log(rates).std(), 10**5))
    population = fit.predict(new, groups="population")["mean"].item()
    assert population == pytest.approx(curves.mean(), 0.06)
    draws = fit.predict_draws(new, new_groups="sample").values
    assert draws.mean() == pytest.approx(curves.mean(), 0.1)
    assert draws.std() == pytest.approx(curves.std(), 0.12)


@pytest.fixture(scope="module")
def market():
    generator = np.random.default_rng(0)
    weeks = pd.DataFrame({"week": range(300), "price": generator.normal(size=300)})
    weeks["tv"] = generator.gamma(2, 10, 300) * (generator.random(300) < 0.4)
    stock = np.convolve(weeks.tv, 0.6 ** np.arange(9))[:300]
    weeks["gain"] = 30 * stock / (25 + stock)
    weeks["y"] = generator.normal(100 - 3 * weeks.price + weeks.gain, 1.5)
    data = bg.lagged(weeks, "tv", 8, time="week")
    return {name: np.asarray(values)[8:] for name, values in data.items()}


SATURATIONS = {
    "s(adstock(tv_lagged, decay), shape='increasing concave')": [],
    "michaelis_menten(adstock(tv_lagged, decay), top, half)": ["top + log(half) ~ 1"],
}


@pytest.mark.filterwarnings("ignore:Extrapolating")
@pytest.mark.parametrize("curve", SATURATIONS)
def test_the_return_on_advertising_is_found(curve, market, solve):
    formulas = [f"y ~ base + {curve}", "base ~ price", "logit(decay) ~ 1", *SATURATIONS[curve]]
    fit = solve(nonlinear(formulas, market))
    decay = fit.hypothesis("decay").iloc[0]
    assert abs(decay["mean"] - 0.6) < 3 * decay["sd"] < 0.06
    gain = fit.contrast("tv_lagged", [0, None], total=True)
    assert gain.index.tolist() == ["as is - 0"]
    assert abs(gain["mean"].item() - market["gain"].sum()) < 3 * gain["sd"].item() < 600


def test_a_curve_with_known_numbers_is_a_column_of_a_linear_model(market):
    fit = bg.GAM("y ~ price + michaelis_menten(adstock(tv_lagged, 0.6), 30, 25)", market).fit()
    twin = bg.GAM("y ~ price + gain", market).fit()
    np.testing.assert_allclose(fit.coefficients, twin.coefficients)


def test_terms_of_a_parameter_can_be_dropped_and_folds_fitted():
    rows = bg.datasets.load("soybean")
    curve = ["weight ~ logistic(Time, top, mid, width)", "mid + log(width) ~ 1"]
    full, small = (nonlinear([*curve, f"top ~ {x}"], rows) for x in ("Variety", "1"))
    assert full.fit().drop1().index[-1] == "[top] Variety"
    assert bg.anova(small.fit(), full.fit())["p_value"].iloc[1] < 1e-6
    scores = [m.cross_validate(3, by="Plot").scores["mean"]["rmse"] for m in (small, full)]
    assert scores[1] < scores[0] < 1.1 * small.fit().scale ** 0.5


BAD = {
    "'rate' is no column, and has no formula": ([DECAY[0], "top ~ 1"], {}),
    "does not use the parameter 'other'": ([*DECAY, "other ~ 1"], {}),
    "'x' is also a column": ([*DECAY, "x ~ 1"], {}),
    "'top' has two formulas": ([*DECAY, "top ~ x"], {}),
    "has no parameters": (["y ~ exp(x)"], {}),
    "'sigma' is already a parameter": (["y ~ exp(-x / sigma)", "sigma ~ 1"], {}),
    "'top' stands in a later formula": ([DECAY[0], "top ~ 1", "rate ~ top"], {}),
    "inside one of the links": ([DECAY[0], "top + exp(rate) ~ 1"], {}),
    "floor cannot be applied to a parameter": (["y ~ floor(a * x)", "a ~ 1"], {}),
    r"write hill\(x, top": (["y ~ hill(x, a)", "a ~ 1"], {}),
    r"write adstock\(x_lagged": (["y ~ adstock(x, a)", "a ~ 1"], {}),
    "only in the one covariate": (["y ~ te(x - a, x)", "a ~ 1"], {}),
    "Add ar1": (["y ~ a * ar1(x)", "a ~ 1"], {}),
    r"not finite at the start \(b = 5\), in rows": (
        ["y ~ a * log(x - b)", "a + b ~ 1"],
        {"start": {"b": 5}},
    ),
    "'tip', which is no parameter": (DECAY, {"start": {"tip": 1}}),
    "must lie above 0": (DECAY, {"start": {"rate": -1}}),
    r"use the key 'log\(rate\)'": (DECAY, {"priors": {"rate": pm.LogNormal.dist()}}),
    "unlike quantile": (DECAY, {"family": "quantile(0.5)"}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message, decay):
    formulas, options = BAD[message]
    with pytest.raises(bg.BayesGAMError, match=message):
        nonlinear(formulas, decay, **options)


def test_a_model_that_lacks_nonlinear_is_told(decay):
    with pytest.raises(bg.BayesGAMError, match="add nonlinear=True"):
        bg.GAM(DECAY, decay)
    with pytest.raises(bg.ModelError, match="Add nonlinear=True"):
        bg.GAM("y ~ x", decay, start={"x": 1})
