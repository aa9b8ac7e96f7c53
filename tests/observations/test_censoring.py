"""cens(), trunc(), se() and Surv(), against R and against sums of SciPy's probabilities."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.families import FAMILIES, read_family
from bayesgam.families.observed import INTERVAL, LEFT, RIGHT, SEEN, Observations
from bayesgam.families.wrappers.censored import Censored

R = json.loads((Path(__file__).parents[1] / "reference" / "censoring.json").read_text())
TIMES = ("weibull", "lognormal", "loglogistic")


@pytest.fixture
def rows():
    table = pd.DataFrame(R["data"])
    return table.assign(
        visit_side=np.where(table.next_visit.isna(), "right", "interval"),
        other=table.side.map({"left": -np.inf, "right": np.inf}).fillna(table.reading),
        topped=table["count"] == 5,
    )


def assert_as_in_r(fit, name, scalar=None):
    expected, table = R["fits"][name], fit.summary().tables["Parametric coefficients"]
    np.testing.assert_allclose(table["mean"], expected["mean"], atol=2e-4)
    np.testing.assert_allclose(table["sd"], expected["sd"], rtol=2e-3)
    if scalar:
        found = fit.variance_components().loc[scalar, "mean"]
        assert found == pytest.approx(expected["scalar"], rel=2e-3)


@pytest.mark.parametrize("family", TIMES)
def test_event_times_are_survregs(family, rows):
    scalar = "sigma" if family == "lognormal" else "shape"
    model = bg.GAM("Surv(time, event) ~ x + z + offset(log(u))", rows, family, weights="w")
    assert_as_in_r(model.fit("ML"), family, scalar)
    model = bg.GAM("visit | cens(visit_side, next_visit) ~ x + z", rows, family)
    assert_as_in_r(model.fit("ML"), f"{family} intervals", scalar)


@pytest.mark.parametrize("family", ["gaussian", "student_t(nu=4)"])
def test_limits_of_detection_are_survregs(family, rows):
    fit = bg.GAM("reading | cens(side) ~ x + z", rows, family).fit("ML")
    assert_as_in_r(fit, family.partition("(")[0], "sigma")
    assert "latent response" in str(fit.summary())
    assert 0 < fit.deviance_explained < 1 and fit.check().ok


@pytest.mark.parametrize(
    ("family", "name", "scalar"),
    [("poisson", "truncated_poisson", None), ("negative_binomial", "truncated_nbinom2", "theta")],
)
def test_counts_without_zeros_are_glmmtmbs(family, name, scalar, rows):
    fit = bg.GAM("positive | trunc(lb=1) ~ x + z", rows, family).fit("ML")
    assert_as_in_r(fit, name, scalar)
    assert fit.simulate(rows[:3]).min() == 1


def test_known_errors_are_metafors(rows):
    assert_as_in_r(bg.GAM("estimate | se(error) ~ x + z", rows).fit(), "rma EE")
    fit = bg.GAM("estimate | se(error, sigma=TRUE) ~ x + z", rows).fit()
    assert_as_in_r(fit, "rma REML", "sigma")
    fit = bg.GAM("estimate | se(error) ~ x + z + (1 | study)", rows.assign(study=rows.index)).fit()
    assert_as_in_r(fit, "rma REML", "sd (1 | study)")
    assert 0 < fit.deviance_explained < 1


def test_a_new_estimate_has_its_own_error(rows):
    fit = bg.GAM("estimate | se(error, sigma=TRUE) ~ 1", rows).fit()
    sds = fit.simulate({"error": [0.0, 2.0]}).std(["chain", "draw"])
    sigma = fit.variance_components().loc["sigma", "mean"]
    np.testing.assert_allclose(sds, np.hypot(sigma, [0, 2]), rtol=0.05)
    with pytest.raises(bg.DataError, match="depends on its standard error, error"):
        fit.simulate({"x": [1.0]})


@pytest.mark.parametrize(
    ("family", "left", "weights"),
    [
        ("cnorm", "cbind(reading, other)", "w"),
        ("clog", "cbind(reading, other)", "w"),
        ("bcg", "cbind(time, ifelse(event, time, Inf))", None),
        ("cpois", "cbind(count - topped / 2, ifelse(topped, Inf, count))", None),
    ],
)
def test_mgcvs_censored_families_port_unchanged(family, left, weights, rows):
    fit, expected = (
        bg.GAM(f"{left} ~ s(x) + z", rows, family, weights=weights).fit(),
        R["fits"][family],
    )
    table = fit.predict(rows[:10], scale="link")
    np.testing.assert_allclose(table["mean"], expected["mean"], atol=2e-3)
    np.testing.assert_allclose(table["sd"], expected["sd"], rtol=0.01)
    assert fit.edf_total == pytest.approx(expected["edf"], abs=0.03)


def log_likelihood(family, at, y, size=1.0, **recorded):
    y = np.atleast_1d(y).astype(float)
    data = Observations(y, np.ones(len(y)), np.full(len(y), size), **recorded)
    family = Censored.around(read_family(family))
    at = {"eta": family.transform(at["mu"])} | at
    return family.log_density(NumericOps, data, {k: np.full(len(y), v) for k, v in at.items()})


@pytest.mark.parametrize(
    ("family", "at", "size", "distribution"),
    [
        ("poisson", {"mu": 3.0}, 1, stats.poisson(3)),
        ("poisson", {"mu": 0.3}, 10, stats.poisson(3)),
        ("negative_binomial", {"mu": 3.0, "theta": 2.0}, 1, stats.nbinom(2, 0.4)),
        ("binomial", {"mu": 0.4}, 7, stats.binom(7, 0.4)),
    ],
)
def test_every_discrete_bound_belongs_to_its_range(family, at, size, distribution):
    def chance(least, most):
        return distribution.pmf(np.arange(least, most + 1)).sum()

    y = np.array([4, 4, 4, 3, 0, 0, 7]) / size
    side = np.array([SEEN, LEFT, RIGHT, INTERVAL, LEFT, RIGHT, RIGHT])
    ranges = [(4, 4), (0, 4), (4, 200), (3, 5), (0, 0), (0, 200), (7, 200)]
    found = log_likelihood(family, at, y, size, side=side, upper=np.full(7, 5 / size))
    np.testing.assert_allclose(np.exp(found), [chance(*ends) for ends in ranges])

    bounds = {"lowest": 2 / size, "highest": 6 / size}
    found = log_likelihood(family, at, y[:4], size, side=side[:4], upper=5 / size, **bounds)
    within = np.array([chance(4, 4), chance(2, 4), chance(4, 6), chance(3, 5)])
    np.testing.assert_allclose(np.exp(found), within / chance(2, 6))


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_interval_far_in_a_tail_keeps_its_digits(sign):
    least, most = sorted([sign * 50.0, sign * 50.1])
    at = {"mu": 0.0, "sigma": 1.0}
    grid = np.linspace(least, most, 20_001)
    integral = special.logsumexp(stats.norm.logpdf((grid[1:] + grid[:-1]) / 2), b=np.diff(grid))
    found = log_likelihood("gaussian", at, least, side=INTERVAL, upper=most)
    assert found == pytest.approx(integral, abs=1e-6)
    found = log_likelihood("gaussian", at, least, lowest=least, highest=most)
    assert found == pytest.approx(stats.norm.logpdf(least) - integral, abs=1e-6)


def test_a_bound_at_a_point_mass_keeps_it():
    at = {"mu": 1.0, "sigma": 1.0, "power": 1.5}
    plain = log_likelihood("tweedie", at, [0, 2])
    np.testing.assert_allclose(log_likelihood("tweedie", at, [0, 2], lowest=0.0), plain)
    assert log_likelihood("tweedie", at, 0, side=LEFT) == pytest.approx(plain[0])
    assert log_likelihood("tweedie", at, 0, side=RIGHT) == 0


@pytest.mark.parametrize(
    ("family", "at", "bounds", "distribution"),
    [
        ("gaussian", {"mu": 0.0, "sigma": 1.0}, (8, np.inf), stats.truncnorm(8, np.inf)),
        ("gaussian", {"mu": 0.0, "sigma": 1.0}, (-np.inf, -1), stats.truncnorm(-np.inf, -1)),
        ("gamma", {"mu": 1.0, "sigma": 1.0}, (0, 0.01), stats.truncexpon(0.01)),
    ],
)
def test_draws_follow_the_truncated_distribution(family, at, bounds, distribution):
    family, ones = Censored.around(read_family(family)), np.ones(500)
    data = Observations(ones, ones, ones, lowest=bounds[0], highest=bounds[1])
    at = {name: value * ones for name, value in ({"eta": 0.0} | at).items()}
    draws = family.random(np.random.default_rng(0), data, at)
    assert stats.kstest(draws, distribution.cdf).pvalue > 0.01


def test_rare_counts_are_drawn_within_their_bounds():
    family, ones = Censored.around(read_family("poisson")), np.ones(2000)
    data = Observations(ones, ones, ones, lowest=12.0)
    draws = family.random(np.random.default_rng(0), data, {"mu": 3 * ones, "eta": np.log(3 * ones)})
    shares = stats.poisson.pmf([12, 13], 3) / stats.poisson.sf(11, 3)
    np.testing.assert_allclose([np.mean(draws == 12), np.mean(draws == 13)], shares, atol=0.03)
    assert draws.min() == 12 and not (draws % 1).any()


def test_delayed_entry_is_a_splitting_of_the_time_at_risk(rows):
    middle = rows.time * (rows.u - 0.7)
    halves = pd.concat(
        [rows.assign(entry=0.0, time=middle, event=0), rows.assign(entry=middle)], ignore_index=True
    ).sample(frac=1, random_state=0)
    split = bg.GAM("Surv(entry, time, event) ~ x + z", halves, "weibull").fit("ML")
    whole = bg.GAM("Surv(time, event + 1) ~ x + z", rows, "weibull").fit("ML")
    np.testing.assert_allclose(split.coefficients, whole.coefficients, atol=1e-4)
    new = rows.loc[:1, ["x", "z"]]
    medians = [
        np.median([fit.simulate(new, seed=seed) for seed in range(8)], (0, 1, 2))
        for fit in (split, whole)
    ]
    np.testing.assert_allclose(*medians, rtol=0.03)  # a new row is at risk from 0


def test_the_mean_is_not_mu_and_each_can_be_had(rows):
    fit = bg.GAM(["Surv(time, event) ~ s(x, k=5)", "sigma ~ x"], rows, "lognormal").fit()
    new = pd.DataFrame({"x": [0.2, 0.8]})
    mu, sigma = (fit.predict(new, parameter=name)["mean"] for name in ("mu", "sigma"))
    np.testing.assert_allclose(fit.predict(new)["mean"], mu * np.exp(sigma**2 / 2))
    columns = ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(fit.effect("s(x)", new, scale="response")[columns], fit.predict(new))
    averaged = fit.effect("s(x)", new, scale="response", others="average")
    np.testing.assert_allclose(averaged[columns], fit.predict(new))
    np.testing.assert_allclose(
        fit.effect("s(x)", new, scale="response", parameter="mu")["mean"], mu
    )


def test_a_modes_scalars_are_drawn_jointly_with_its_coefficients():
    """The mean of a lognormal has the relative variance (σ² + σ⁴/2)/n."""
    y = np.exp(2 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    table = bg.GAM("y ~ 1", {"y": y}, "lognormal").fit().predict()[:1]
    assert (table["sd"] / table["mean"]).item() == pytest.approx(np.sqrt(12 / 2000), rel=0.05)


def test_an_infinite_mean_is_said_to_be_so(rows):
    fit = bg.GAM("I(time^3) ~ 1", rows, "loglogistic").fit()
    with pytest.warns(bg.BayesGAMWarning, match="may be infinite"):
        assert np.isinf(fit.predict(rows[:1])["mean"].item())


def test_only_intervals_need_an_upper_end(rows):
    rows.loc[0, "x"] = np.nan
    with pytest.warns(
        bg.BayesGAMWarning, match=r"Left out 1 of 200 rows with missing values \(x: 1\)"
    ):
        missing = bg.GAM("visit | cens(visit_side, next_visit) ~ x", rows, "weibull").fit()
    endless = rows[1:].assign(next_visit=rows.next_visit.fillna(np.inf))
    fit = bg.GAM('visit | cens("interval", next_visit) ~ x', endless, "weibull").fit()
    np.testing.assert_allclose(fit.coefficients, missing.coefficients)


def test_a_level_whose_rows_are_all_censored_is_named(rows):
    rows["late"] = (rows.event == 0) & (rows.x > 0.7)
    with pytest.warns(bg.BayesGAMWarning, match="lateTRUE"):
        bg.GAM("Surv(time, event) ~ late", rows, "weibull").fit()


def test_counts_that_were_seen_at_the_limit_raise_a_doubt(rows):
    with pytest.warns(bg.BayesGAMWarning, match="taken to be 5 or more"):
        bg.GAM("count | cens(topped & z > 0) ~ x", rows, "poisson")


def test_residuals_about_the_latent_mean_say_so(rows):
    fit = bg.GAM("reading | cens(side) ~ x", rows).fit()
    with pytest.warns(bg.BayesGAMWarning, match="takes no account of censoring"):
        fit.residuals("response")
    with pytest.raises(bg.ModelError, match="which rows are censored"):
        bg.compare(fit, bg.GAM("reading ~ x", rows).fit())


@pytest.mark.parametrize(
    ("left", "family", "message"),
    [
        ("Surv(time - 1, event)", "weibull", "'time - 1' is negative in rows"),
        ("Surv(x, time, event)", "weibull", "exit 'time' is not after the entry 'x' in rows"),
        ("Surv(time, 0 * event)", "weibull", "All rows of time are censored"),
        ("Surv(time, w)", "weibull", "'w' is [23] in rows"),
        ("Surv(time, side)", "weibull", "the first level of side means censoring"),
        ("Surv(time, factor(event))", "weibull", "has levels"),
        ("Surv(day, event)", "weibull", "'day' holds dates"),
        ("Surv(visit, next_visit, type='interval2')", "weibull", r"cens\(side, upper\)"),
        ("Surv(time, event) | cens(side)", "weibull", "repeats what event says"),
        ("time | cens(w)", "weibull", "'w' is 3.* in rows"),
        ("time | cens(visit_side)", "weibull", "has no end in rows"),
        ("time | cens(visit_side, x)", "weibull", "ends before it starts in rows"),
        ("time | trunc(lb=1)", "gamma", "outside its truncation in rows"),
        ("time | trunc(lb=1, ub=0)", "gamma", "not below its upper bound"),
        ("time | trunc(low=1)", "gamma", "unknown argument 'low'"),
        ("time | trials(w)", "binomial", "cbind"),
        ("time | trunc(lb=0)", "quantile(0.5)", "no distribution function"),
        ("count | cens(topped)", "quasipoisson", "no distribution function"),
        ("estimate | se(z)", "gaussian", "'z' is not a positive number in rows"),
        ("estimate | se(error)", "gaussian(sigma=1)", "no sigma to fix"),
        ("time | se(error)", "gamma", "gaussian and student_t"),
    ],
)
def test_bad_input_is_named(left, family, message, rows):
    rows["day"] = pd.Timestamp("2020") + pd.to_timedelta(rows.time, "D")
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(f"{left} ~ z", rows, family)


def test_a_users_weibull_goes_on_working(rows, monkeypatch, tmp_path):
    class Own(bg.Family):
        name, links = "weibull", ("log",)

        def log_density(self, ops, data, at):  # an exponential
            return -data.weights * (at["eta"] + data.y / at["mu"])

    bg.GAM("time ~ 1", rows, "weibull").fit().save(tmp_path / "built-in.nc")
    monkeypatch.setitem(FAMILIES, "weibull", FAMILIES["weibull"])
    bg.register_family(Own)
    bg.GAM("time ~ 1", rows, "weibull").fit().save(tmp_path / "own.nc")
    assert bg.load(tmp_path / "own.nc").predict()["mean"][0] == pytest.approx(rows.time.mean())
    assert "shape" in bg.load(tmp_path / "built-in.nc").variance_components().index
    with pytest.raises(bg.ModelError, match="log_tails"):
        bg.GAM("Surv(time, event) ~ 1", rows, "weibull")


def latent(family, eta, generator):
    """Draws, and the true value of the family's last parameter."""
    mean = np.exp(eta)
    return {
        "gaussian": (generator.normal(eta, 0.7), 0.7),
        "student_t(nu=5)": (eta + 0.7 * generator.standard_t(5, len(eta)), 0.7),
        "gamma": (generator.gamma(4, mean / 4), 0.5),
        "negative_binomial": (generator.negative_binomial(3, 3 / (3 + mean)), 3),
        "weibull": (mean * generator.weibull(1.5, len(eta)), 1.5),
        "lognormal": (generator.lognormal(eta, 0.7), 0.7),
        "loglogistic": (mean * np.exp(generator.logistic(size=len(eta)) / 3), 3),
    }[family]


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", ["gaussian", "student_t(nu=5)", "gamma", "negative_binomial", *TIMES]
)
def test_the_posterior_recovers_a_censored_and_truncated_truth(family, tmp_path):
    generator = np.random.default_rng(3)
    data = pd.DataFrame({"x": generator.random(400), "g": generator.integers(10, size=400)})
    truth = 1.5 + np.sin(2 * np.pi * data.x) / 2
    data["y"], scalar = latent(family, truth + generator.normal(0, 0.2, 10)[data.g], generator)
    floor, ceiling = np.quantile(data.y, [0.15, 0.8], method="lower")
    data = data[data.y >= floor].assign(top=data.y >= ceiling, y=data.y.clip(upper=ceiling))
    formula = "y | cens(top) + trunc(lb=floor) ~ s(x) + (1 | g)"
    posterior = bg.GAM(formula, data, family, context={"floor": floor}).sample(seed=1)

    found = posterior.variance_components().iloc[-1]
    assert abs(found["mean"] - scalar) < 3 * found["sd"]
    curve = posterior.predict(data, "link", exclude="(1 | g)")
    assert (abs(curve["mean"] - truth[data.index]) < 3 * curve["sd"]).all()
    assert stats.kstest(posterior.residuals("quantile"), "norm").pvalue > 0.01
    assert np.asarray(posterior.loo().pareto_k).max() < 0.7
    posterior.save(tmp_path / "fit.nc")
    assert bg.load(tmp_path / "fit.nc").simulate(data[:2]).min() >= floor
    posterior.report(tmp_path / "report.html")


@pytest.mark.slow
def test_the_eight_schools_match_quadrature():
    y, error = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]])
    schools, prior = {"y": y, "error": error, "school": list("ABCDEFGH")}, bg.PC(20)
    model = bg.GAM("y | se(error) ~ (1 | school)", schools, priors={"(1 | school)": prior})
    tau = np.linspace(0, 100, 10_000)[:, None]
    precision = 1 / (error**2 + tau**2)
    mean = np.average(np.broadcast_to(y, precision.shape), 1, precision)[:, None]
    density = np.exp(-np.sum(precision * (y - mean) ** 2, axis=1) / 2) * 0.05 ** (tau[:, 0] / 20)
    density *= np.sqrt(precision.prod(axis=1) / precision.sum(axis=1))
    found = model.sample(seed=1).variance_components().iloc[0]
    assert found["mean"] == pytest.approx(np.average(tau[:, 0], weights=density), abs=0.3)
