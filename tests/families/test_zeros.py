"""Zero-inflated and hurdle families, inflated betas and the beta-binomial."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesgam as bg
from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.families import read_family
from bayesgam.families.observed import Observations

COUNTS, AMOUNTS = np.array([0.0, 1, 3, 12]), np.array([0.0, 0.05, 1.1, 2])
SHARES, TRIALS = np.array([0.0, 1, 5, 12]) / 12, 12
MU = np.array([0.3, 0.45, 0.6, 0.8])


def inflated(base, y, zi):
    return (1 - zi) * base.pmf(y) + zi * (y == 0), zi + (1 - zi) * base.cdf(y)


def hurdle(base, y, hu):
    density = base.pmf(y) if hasattr(base.dist, "pmf") else base.pdf(y)
    above = (1 - hu) * base.sf(y) / base.sf(0)
    return np.where(y == 0, hu, (1 - hu) * density / base.sf(0)), 1 - above


def negative_binomial(mu, theta):
    return stats.nbinom(theta, theta / (theta + mu))


def beta(mu, theta):
    return stats.beta(mu * theta, (1 - mu) * theta)


def zero_one_beta(y, mu, zoi, coi, theta):
    ends = np.where(y == 1, zoi * coi, zoi * (1 - coi))
    density = np.where(y % 1 == 0, ends, (1 - zoi) * beta(mu, theta).pdf(y))
    return density, np.where(y == 1, 1, zoi * (1 - coi) + (1 - zoi) * beta(mu, theta).cdf(y))


def beta_binomial(y, mu, theta):
    base = stats.betabinom(TRIALS, mu * theta, (1 - mu) * theta)
    return base.pmf(np.round(y * TRIALS)), base.cdf(np.round(y * TRIALS))


# The responses, the parameters, and the density and distribution function by SciPy.
CASES = {
    "zero_inflated_poisson": (
        COUNTS,
        {"zi": 0.3},
        lambda y, m, p: inflated(stats.poisson(m), y, p),
    ),
    "zero_inflated_negative_binomial": (
        COUNTS,
        {"zi": 0.3, "theta": 2.5},
        lambda y, m, p, t: inflated(negative_binomial(m, t), y, p),
    ),
    "zero_inflated_binomial": (
        SHARES,
        {"zi": 0.3},
        lambda y, m, p: inflated(stats.binom(TRIALS, m), np.round(y * TRIALS), p),
    ),
    "hurdle_poisson": (COUNTS, {"hu": 0.3}, lambda y, m, p: hurdle(stats.poisson(m), y, p)),
    "hurdle_negative_binomial": (
        COUNTS,
        {"hu": 0.3, "theta": 0.6},
        lambda y, m, p, t: hurdle(negative_binomial(m, t), y, p),
    ),
    "hurdle_gamma": (
        AMOUNTS,
        {"hu": 0.3, "sigma": 0.7},
        lambda y, m, p, s: hurdle(stats.gamma(s**-2, scale=m * s**2), y, p),
    ),
    "hurdle_lognormal": (
        AMOUNTS,
        {"hu": 0.3, "sigma": 0.7},
        lambda y, m, p, s: hurdle(stats.lognorm(s, scale=m), y, p),
    ),
    "zero_inflated_beta": (
        AMOUNTS / 2.1,
        {"zi": 0.3, "theta": 6.0},
        lambda y, m, p, t: hurdle(beta(m, t), y, p),
    ),
    "zero_one_inflated_beta": (SHARES, {"zoi": 0.3, "coi": 0.4, "theta": 6.0}, zero_one_beta),
    "beta_binomial": (SHARES, {"theta": 6.0}, beta_binomial),
    "ziplss": (COUNTS, {"presence": 0.7}, lambda y, m, p: hurdle(stats.poisson(m), y, 1 - p)),
    "ziP": (
        COUNTS,
        {"theta1": 0.4, "slope": 0.8},
        lambda y, m, a, b: hurdle(stats.poisson(m), y, np.exp(-np.exp(a) * m**b)),
    ),
}


def rows_of(family, y):
    return Observations(y, np.ones(len(y)), np.full(len(y), TRIALS if family.has_trials else 1.0))


def linked(family, mu, parameters):
    others = {p.name: p.transform(parameters[p.name]) for p in family.parameters}
    return {"mu": family.transform(mu), **others}


@pytest.mark.parametrize("name", CASES)
def test_the_density_and_tails_are_scipys(name):
    (y, parameters, expected), family = CASES[name], read_family(name)
    data, at = rows_of(family, y), family.at(linked(family, MU, parameters))
    density, upto = expected(y, MU, *parameters.values())
    np.testing.assert_allclose(family.log_density(NumericOps, data, at), np.log(density))
    np.testing.assert_allclose(family.cdf(data, at)[1], upto)
    with np.errstate(divide="ignore"):
        below, above = family.log_tails(NumericOps, data, at)
    np.testing.assert_allclose(np.exp(below), upto)
    np.testing.assert_allclose(np.exp(above), 1 - upto, atol=1e-12)


def test_the_beta_binomials_tails_hold_far_out():
    family, wins = read_family("beta_binomial"), np.array([2.0, 390])
    data = Observations(wins / 400, np.ones(2), np.full(2, 400.0))
    at = family.at(linked(family, 0.5, {"theta": 900.0}))
    terms = stats.betabinom.logpmf(np.arange(401), 400, 450, 450)
    below, above = family.log_tails(NumericOps, data, at)
    assert below[0] == pytest.approx(special.logsumexp(terms[:3]))
    assert above[1] == pytest.approx(special.logsumexp(terms[391:]))


@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_finite_differences(name):
    for link in read_family(name).links:
        (y, parameters, _), family = CASES[name], read_family(name, link)
        start = linked(family, MU, parameters)

        def jet(moved=-1, step=0.0, family=family, start=start, y=y):
            linear = {
                n: Jet.variable(v + step * (k == moved), k, 3)
                for k, (n, v) in enumerate(start.items())
            }
            return family.log_density(NumericOps, rows_of(family, y), family.at(linear))

        here = jet()
        for k in range(len(start)):
            up, down = jet(k, 1e-6), jet(k, -1e-6)
            for lower in [(), *itertools.combinations_with_replacement(range(len(start)), 2)]:
                expected = (up.derivative(*lower) - down.derivative(*lower)) / 2e-6
                np.testing.assert_allclose(here.derivative(*lower, k), expected, 1e-5, 1e-6)


@pytest.mark.parametrize("name", CASES)
def test_draws_follow_the_distribution_function(name):
    family, generator = read_family(name), np.random.default_rng(0)
    mu = np.tile(MU if family.links[0] == "logit" else [1e-3, 0.5, 2, 8], 1500)
    at = family.at(linked(family, mu, CASES[name][1]))
    data = rows_of(family, family.random(generator, rows_of(family, mu), at))
    below, upto = family.cdf(data, at)
    assert stats.kstest(below + generator.random(len(mu)) * (upto - below), "uniform").pvalue > 1e-3
    gaps, variance = data.y - family.expectation(at), family.variance(data, at).mean()
    assert abs(gaps.mean()) < 4 * np.sqrt(variance / len(mu))
    assert gaps.var() == pytest.approx(variance, rel=0.2)


def test_the_deviance_is_against_each_rows_best_fit():
    family = read_family("hurdle_negative_binomial")
    at = family.at(linked(family, MU, {"hu": 0.3, "theta": 2.0}))

    def least(y):
        def loss(eta):
            return -np.log(hurdle(negative_binomial(np.exp(eta), 2.0), y, 0)[0])

        return optimize.minimize_scalar(loss, bounds=(-16, 5)).fun if y else 0.0

    fit = np.log(hurdle(negative_binomial(MU, 2.0), COUNTS, 0.3)[0])
    expected = -2 * (fit + [least(y) for y in COUNTS])
    np.testing.assert_allclose(family.deviance(rows_of(family, COUNTS), at), expected, atol=1e-4)


def simulated(name, rows=300, seed=0):
    """With a curve in μ, and the other parameters of CASES. `truth` is the mean."""
    family, generator = read_family(name), np.random.default_rng(seed)
    x, z = generator.random((2, rows))
    g = generator.integers(8, size=rows)
    eta = np.sin(2 * np.pi * x) + (0.0 if family.links[0] == "logit" else 1.0)
    at = family.at(linked(family, family.transform.inverse(eta), CASES[name][1]))
    y = family.random(generator, rows_of(family, x), at)
    columns = {"y": y, "x": x, "z": z, "g": [f"g{k}" for k in g], "w": 1 + g % 3}
    return pd.DataFrame(columns | {"truth": family.expectation(at), "trials": TRIALS})


def model(name, formula, data):
    return bg.GAM(formula, data, name, weights="trials" if read_family(name).has_trials else None)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_posterior_recovers_the_truth_and_is_saved(name, tmp_path):
    data = simulated(name, 200)
    fit = model(name, "y ~ s(x, k=7)", data).sample(seed=1)
    found = fit.variance_components()
    for parameter, value in CASES[name][1].items():
        assert abs(found["mean"][parameter] - value) < 3.5 * found["sd"][parameter]
    mean = fit.predict()
    assert np.sqrt(np.mean(((mean["mean"] - data["truth"]) / mean["sd"]) ** 2)) < 3
    assert "Point mass" not in fit.check().findings.query("~ok")["check"].to_list()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.nc").predict(), mean)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_mode_with_groups_and_a_second_formula_answers_every_question(name):
    data = simulated(name, 150)
    second = read_family(name).parameters[0].name
    fit = model(name, ["y ~ s(x, k=6) + (1 | g)", f"{second} ~ z"], data).fit()
    assert np.corrcoef(fit.predict()["mean"], data["truth"])[0, 1] > 0.8
    bands = fit.predict(interval="prediction")
    assert data["y"].between(bands["lower"], bands["upper"]).mean() > 0.9
    assert np.sum(fit.residuals("deviance") ** 2) == pytest.approx(fit.deviance)
    for kind in ("pearson", "quantile"):
        assert fit.residuals(kind).std() == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(fit.residuals("response"), data["y"] - fit.predict()["mean"])
    assert f"Family {name}" in str(fit.summary())
    plt.close(fit.plot_checks())


def test_the_mean_is_made_of_the_parts():
    fit = bg.GAM(["y ~ x", "hu ~ z"], simulated("hurdle_poisson"), "hurdle_poisson").fit()
    mu, hu = (fit.predict(parameter=name)["mean"] for name in ("mu", "hu"))
    np.testing.assert_allclose(fit.predict()["mean"], (1 - hu) * mu / -np.expm1(-mu))


def test_rates_with_exposures_are_counts_with_an_offset():
    data = simulated("zero_inflated_poisson")
    rates = bg.GAM("I(y / w) ~ x", data, "zero_inflated_poisson", weights="w").fit()
    counts = bg.GAM("y ~ x + offset(log(w))", data, "zero_inflated_poisson").fit()
    np.testing.assert_allclose(rates.predict()["mean"] * data["w"], counts.predict()["mean"], 1e-4)
    np.testing.assert_allclose(rates.residuals("quantile"), counts.residuals("quantile"), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hurdle_negative_binomial", "zero_one_inflated_beta"])
def test_a_weight_repeats_both_parts_of_a_row(name):
    data = simulated(name)
    weighted = bg.GAM("y ~ x", data, name, weights="w").fit()
    repeated = bg.GAM("y ~ x", data.loc[data.index.repeat(data["w"])], name).fit()
    np.testing.assert_allclose(weighted.variance_components(), repeated.variance_components(), 1e-3)
    assert weighted.deviance == pytest.approx(repeated.deviance, rel=1e-4)


def test_a_weight_divides_the_variance_of_a_hurdles_gamma():
    data = simulated("hurdle_gamma")
    fit = bg.GAM("y ~ x", data, "hurdle_gamma", weights="w").fit()
    plain = bg.GAM("y ~ x", data.query("y > 0"), "gamma", weights="w").fit()
    np.testing.assert_allclose(fit.coefficients, plain.coefficients, 1e-5)
    assert fit.variance_components()["mean"]["hu"] == pytest.approx((data.y == 0).mean(), 1e-3)
    upper = fit.predict({"x": [0.5, 0.5], "w": [1, 100]}, interval="prediction")["upper"]
    assert upper[0] > 1.5 * upper[1]


def test_censored_counts_have_the_likelihood_of_their_tail():
    data = simulated("zero_inflated_poisson").assign(side=lambda d: 1 * (d.y >= 4))
    data["y"] = data["y"].clip(upper=4)
    fit = bg.GAM("y | cens(side) ~ 1", data, "zero_inflated_poisson").fit("ML")

    def loss(point):
        base, zi = stats.poisson(np.exp(point[0])), special.expit(point[1])
        seen, beyond = inflated(base, data["y"], zi)[0], (1 - zi) * base.sf(3)
        return -np.log(np.where(data["side"], beyond, seen)).sum()

    best = optimize.minimize(loss, [1, 0]).x
    assert fit.coefficients.iloc[0] == pytest.approx(best[0], abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("I(y + 1) ~ x", "zero_inflated_poisson", r"no zeros.*poisson.*trunc\(lb=1\)"),
        ("I(y + 0.5) ~ x", "hurdle_gamma", "no zeros.*family gamma"),
        ("I(0 * y) ~ x", "hurdle_lognormal", "nothing but zeros"),
        ("I(y - 1) ~ x", "hurdle_gamma", "outside the family's support"),
        ("I(y / 2) ~ x", "hurdle_poisson", r"offset\(log\(exposure\)\)"),
        ("y ~ x", "hurdle_poisson(exposure=TRUE)", r"offset\(log\(exposure\)\)"),
        ("y ~ x", "zero_inflated_poisson(zi=1)", "strictly between"),
        ("I(y > 0) ~ x", "zero_inflated_binomial", "single trial.*zi"),
        ("I(y > 0) ~ x", "beta_binomial", "single trial.*theta"),
        ("z ~ x", "zero_one_inflated_beta", "no zeros and no ones"),
        ("I(1 * (y > 0)) ~ x", "zero_one_inflated_beta", "nothing but 0 and 1"),
        ("I(z * (y > 0)) ~ x", "zero_one_inflated_beta(coi=1)", "is 0 in some rows"),
        ("I(1 - z * (y > 0)) ~ x", "zero_inflated_beta", "use zero_one_inflated_beta"),
        ("y ~ x", "ziP(theta=1)", "2 numbers"),
        ("y ~ x", "ziP(b=-1)", "b must be 0 or more"),
        ("y ~ x", "ziplss(link=list('identity', 'logit'))", "Unknown link"),
    ],
)
def test_bad_input_is_named(formula, family, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formula, simulated("zero_inflated_poisson", 50), family)


@pytest.mark.slow
@pytest.mark.parametrize(("response", "coi"), [("y", 0), ("I(1 - y)", 1)])
def test_shares_with_one_kind_of_end_are_a_hurdle(response, coi):
    data = simulated("zero_inflated_beta")
    expected = abs(coi - bg.GAM("y ~ x", data, "zero_inflated_beta").fit().predict()["mean"])
    with pytest.warns(bg.BayesGAMWarning, match=f"as well with coi = {coi}"):
        free = bg.GAM(f"{response} ~ x", data, "zero_one_inflated_beta").fit()
    fixed = bg.GAM(f"{response} ~ x", data, f"zero_one_inflated_beta(coi={coi})").fit()
    for fit in (free, fixed):
        np.testing.assert_allclose(fit.predict()["mean"], expected, 1e-3)


@pytest.mark.slow
def test_a_mode_warns_where_there_is_no_excess(data):
    with pytest.warns(bg.BayesGAMWarning, match="as well with zi = 0"):
        fit = bg.GAM("count ~ s(x) + z", data, "zero_inflated_negative_binomial").fit()
    plain = bg.GAM("count ~ s(x) + z", data, "negative_binomial").fit()
    np.testing.assert_allclose(fit.predict()["mean"], plain.predict()["mean"], 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zero_inflated_poisson", "hurdle_poisson", "ziplss"])
def test_a_mode_warns_of_separation_in_the_zeros(name):
    data = simulated(name).assign(f=lambda d: np.where(d.g == "g0", "b", "a"))
    with pytest.warns(bg.BayesGAMWarning, match="Separation.*fb.1"):
        bg.GAM(["I(y + (f == 'b')) ~ x", "~ f"], data, name).fit()
    with pytest.warns(bg.BayesGAMWarning, match="Separation.*z.1"):
        bg.GAM(["I((y + 1) * (z > 0.5)) ~ x", "~ z"], data, name).fit()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values"), [("hurdle_gamma", [0]), ("hurdle_poisson", [0, 1]), ("ziP", [0])]
)
def test_a_level_that_cannot_place_mu_is_separated(name, values):
    data = simulated(name).assign(f=lambda d: np.where(d.g == "g0", "b", "a"))
    data["y"] = data["y"].mask(data["f"] == "b", np.resize(values, len(data)))
    with pytest.raises(bg.ModelError, match="Separation.*fb"):
        bg.GAM("y ~ x + f", data, name).sample()


@pytest.mark.slow
def test_the_default_priors_sample_cleanly_whatever_the_covariates_units():
    data = simulated("zero_inflated_poisson").assign(year=lambda d: 2000 + 20 * d.z)
    data["f"] = np.where(data["g"] == "g0", "b", "a")
    data["y"] += data["f"] == "b"  # so that this level has no zeros
    first, second = (
        bg.GAM(["y ~ s(x, k=6)", f"zi ~ f + {covariate}"], data, "zero_inflated_poisson")
        .sample(seed=1)
        .predict(parameter="zi")
        for covariate in ("z", "year")
    )
    np.testing.assert_allclose(first["mean"], second["mean"], atol=0.01)
    assert first["upper"][data["f"] == "b"].max() < 0.2


@pytest.mark.slow
def test_the_posterior_of_a_chance_is_that_of_its_documented_prior():
    data = simulated("hurdle_gamma", 60).assign(y=lambda d: np.where(d.index < 2, 0, d.x + d.z))
    grid = np.linspace(-15, 5, 2001)
    density = stats.binom.pmf(2, 60, special.expit(grid)) * stats.norm.pdf(grid, 0, 2.5)
    for formulas in (["y ~ x"], ["y ~ x", "hu ~ 1"]):
        fit = bg.GAM(formulas, data, "hurdle_gamma").sample(seed=1)
        found = fit.predict(data.head(1), parameter="hu", scale="link")["mean"].iloc[0]
        assert found == pytest.approx(np.average(grid, weights=density), abs=0.05)
