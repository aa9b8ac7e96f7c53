"""Models with unknown covariates, against likelihoods and distributions that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from unknowns.simulated import rich_table, table

import bayesgam as bg

slow = pytest.mark.slow
MISSING = ["y ~ mi(x) + z", "x | mi() ~ z"]


@pytest.fixture(scope="module")
def data():
    return table(200).rename(index=lambda k: f"r{k}")


@pytest.fixture(scope="module")
def fit(data):
    return bg.GAM(MISSING, data).fit("ML")


def estimates(fit):
    """The coefficients, and then each log σ."""
    sigmas = fit.variance_components().filter(like="sigma", axis=0)["mean"]
    return np.append(fit.coefficients, np.log(sigmas))


def maximize(log_likelihood, start):
    """The maximum, and standard errors from differences."""
    point = optimize.minimize(lambda p: -log_likelihood(p), start + 0.05, method="BFGS").x
    steps = 1e-3 * np.eye(len(point))
    hessian = [
        [
            sum(i * j * log_likelihood(point + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    return point, np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-6)))


def agree(fit, log_likelihood, tolerance=1e-3):
    """Within a share of the standard errors."""
    point, sds = maximize(log_likelihood, estimates(fit))
    np.testing.assert_allclose((estimates(fit) - point) / sds, 0, atol=tolerance)
    found = np.concatenate([np.sqrt(np.diag(fit[name].covariance())) for name in fit])
    np.testing.assert_allclose(found, sds[: len(found)], rtol=10 * tolerance)
    assert -fit.score == pytest.approx(log_likelihood(point), abs=20 * tolerance)


def by_rows(data, p):
    """The log density of x, and of y given what was recorded."""
    a, b, c, d, e = p[:5]
    sigma, tau = np.exp(p[5:])
    is_seen, mean = data.x.notna(), d + e * data.z
    of_x = stats.norm.logpdf(data.x, mean, tau)
    sd = np.where(is_seen, sigma, np.hypot(sigma, b * tau))
    return np.nan_to_num(of_x), stats.norm.logpdf(
        data.y, a + b * data.x.fillna(mean) + c * data.z, sd
    )


def test_a_missing_covariate(data, fit):
    agree(fit, lambda p: np.sum(by_rows(data, p)))


def test_the_slope_is_andersons(data, fit):
    """From the regressions of y on z in all rows, and of x on y and z in the complete ones."""

    def regression(rows, response, columns):
        matrix = np.column_stack([np.ones(len(rows)), rows[columns]])
        slopes, squares, *_ = np.linalg.lstsq(matrix, rows[response])
        return slopes[1], squares[0] / len(rows)

    spread = regression(data, "y", ["z"])[1]
    back, left = regression(data.dropna(), "x", ["y", "z"])
    slope = back * spread / (back**2 * spread + left)
    assert fit["y"].coefficients["mi(x)"] == pytest.approx(slope, rel=1e-5)


def test_each_rows_likelihood_and_aic(data, fit):
    of_x, of_y = by_rows(data, estimates(fit))
    np.testing.assert_allclose(fit["y"].log_likelihood(), of_y, atol=1e-5)
    np.testing.assert_allclose(fit["x"].log_likelihood(), of_x, atol=1e-5)
    assert fit.aic == pytest.approx(-2 * np.sum(of_x + of_y) + 2 * 7, abs=1e-2)


def conditional(rows, p):
    """The mean and the sd of x given y and z, at parameters whose last axis is that of draws."""
    a, b, c, d, e, sigma, tau = *p[:5], *np.exp(p[5:])
    y, z = rows.y.to_numpy()[:, None], rows.z.to_numpy()[:, None]
    precision = tau**-2 + (b / sigma) ** 2
    return ((d + e * z) / tau**2 + b * (y - a - c * z) / sigma**2) / precision, precision**-0.5


def parameter_draws(posterior):
    found = posterior.idata["posterior"]
    parts = [found["y_beta"], found["x_beta"], np.log(found["y_sigma"]), np.log(found["x_sigma"])]
    return np.vstack([np.reshape(part.values, (4000, -1)).T for part in parts])


@pytest.fixture(scope="module")
def posterior(data):
    return bg.GAM(MISSING, data).sample(seed=1)


@slow
def test_imputed_values_are_conditionally_normal(data, posterior):
    rows = data[data.x.isna()]
    means, sds = conditional(rows, parameter_draws(posterior))
    found = posterior.imputed("x")
    assert found.index.equals(rows.index)
    sd = np.sqrt(means.var(axis=1) + np.mean(sds**2))
    np.testing.assert_allclose(found["mean"], means.mean(axis=1), atol=0.02)
    np.testing.assert_allclose(found["sd"], sd, rtol=0.01)
    np.testing.assert_allclose(found["upper"], means.mean(axis=1) + 1.96 * sd, atol=0.07)
    # Each draw goes with its own draw of the parameters.
    scores = (posterior.imputed_draws("x").values.reshape(4000, -1).T - means) / sds
    assert abs(np.corrcoef(scores.mean(axis=0), means.mean(axis=0))[0, 1]) < 0.06
    assert scores.std() == pytest.approx(1, abs=0.005)


@slow
def test_averages_use_the_drawn_values(data, posterior):
    a, b, c, *_ = p = parameter_draws(posterior)
    means, sds = conditional(data[data.x.isna()], p)
    centres = a + b * (data.x.sum() + means.sum(axis=0)) / len(data) + c * data.z.mean()
    spread = np.mean((b * sds) ** 2) * len(means) / len(data) ** 2
    found = posterior["y"].average().iloc[0]
    assert found["mean"] == pytest.approx(centres.mean(), abs=0.002)
    assert found["sd"] == pytest.approx(np.sqrt(centres.var() + spread), rel=0.03)
    assert posterior["y"].contrast("x", [0, 2])["mean"].iloc[0] == pytest.approx(2 * b.mean())


def test_new_rows_are_integrated_over(fit):
    a, b, c, d, e, sigma, tau = *estimates(fit)[:5], *np.exp(estimates(fit)[5:])
    new = pd.DataFrame({"x": [np.nan, 1, np.nan, np.nan], "z": [0.5, 0.5, -1, np.nan]})
    found = fit["y"].predict(new)
    np.testing.assert_allclose(
        found["mean"][:3], (a + b * new.x.fillna(d + e * new.z) + c * new.z)[:3], atol=1e-4
    )
    np.testing.assert_allclose(found["sd"][[0, 2]], b * tau, rtol=0.04)
    assert found.iloc[3].isna().all()
    pd.testing.assert_frame_equal(found[1:2], fit["y"].predict(new[1:2]))
    wider = fit["y"].predict(new[:1], interval="prediction")["sd"].iloc[0]
    assert wider == pytest.approx(np.hypot(sigma, b * tau), rel=0.04)
    assert fit["y"].average(new[:3])["mean"].iloc[0] == pytest.approx(
        found["mean"].mean(), abs=0.01
    )


@slow
def test_a_new_rows_mean_is_not_that_at_its_mean_covariate(data):
    fit = bg.GAM(["k ~ mi(x)", "x | mi() ~ z"], data, ["poisson", "gaussian"]).fit()
    a, b, d, e, log_tau = estimates(fit)
    exact = np.exp(a + b * (d + e) + (b * np.exp(log_tau)) ** 2 / 2)
    found = fit["k"].predict({"x": [np.nan], "z": [1.0]})["mean"].iloc[0]
    assert found == pytest.approx(exact, rel=1e-4)


def measured(data, p, value, error):
    """The log density of a measurement, and of y given that."""
    a, b, c, d, e = p[:5]
    sigma, tau = np.exp(p[5:7])
    mean, share = d + e * data.z, tau**2 / (tau**2 + error**2)
    centre = a + b * (mean + share * (value - mean)) + c * data.z
    of_y = stats.norm.logpdf(data.y, centre, np.sqrt(sigma**2 + b**2 * share * error**2))
    return np.sum(stats.norm.logpdf(value, mean, np.hypot(tau, error)) + of_y)


@slow
@pytest.mark.parametrize("errors", [[0.6], [0, 1e-4, 0.3, 2]])
def test_a_known_error(data, errors):
    error = np.resize(errors, len(data))
    rows = data.assign(error=error, w=data.true + (data.w - data.true) * error / 0.6)
    fit = bg.GAM(["y ~ mi(w) + z", "w | mi(error) ~ z"], rows).fit("ML")
    agree(fit, lambda p: measured(rows, p, rows.w, error))
    assert fit.imputed("w").index.equals(rows.index[error > 0])
    # New values are true ones, unless their errors come with them.
    a, b, _, d, _, _, log_tau = estimates(fit)
    new = pd.DataFrame({"w": [2.0], "z": [0.0]})
    assert fit["y"].predict(new)["mean"].iloc[0] == pytest.approx(a + 2 * b)
    shrunk = d + (2 - d) / (1 + np.exp(-2 * log_tau))
    found = fit["y"].predict(new.assign(error=1.0))["mean"].iloc[0]
    assert found == pytest.approx(a + b * shrunk, abs=1e-4)


@slow
def test_repeated_measurements(data):
    rows = data.assign(w2=data.w2.where(np.arange(len(data)) % 3 > 0))
    fit = bg.GAM(["y ~ mi(u) + z", "u | mi(repeats=cbind(w, w2)) ~ z"], rows).fit("ML")
    counts, gaps = 1 + rows.w2.notna(), (rows.w - rows.w2).dropna()

    def log_likelihood(p):
        error = np.exp(p[7])
        of_means = measured(rows, p, rows[["w", "w2"]].mean(axis=1), error / np.sqrt(counts))
        return of_means + stats.norm.logpdf(gaps, 0, error * 2**0.5).sum()

    agree(fit, log_likelihood)
    a, b, _, d, _, _, log_tau, log_error = estimates(fit)
    shrunk = d + (1.5 - d) / (1 + np.exp(2 * (log_error - log_tau)) / 2)
    found = fit["y"].predict({"w": [1.0], "w2": [2.0], "z": [0.0]})["mean"].iloc[0]
    assert found == pytest.approx(a + b * shrunk, abs=1e-4)


@slow
@pytest.mark.parametrize("left", ["c | mi() + cens(side)", "c | cens(side)"])
def test_a_detection_limit(data, left):
    is_below = data.true < -0.3
    rows = data.assign(c=data.true.clip(lower=-0.3), side=np.where(is_below, "left", "none"))
    fit = bg.GAM(["y ~ mi(c) + z", f"{left} ~ z"], rows).fit("ML")

    def log_likelihood(p):
        means, sd = conditional(rows[is_below], p)
        of_rows = by_rows(rows.assign(x=rows.c.where(~is_below)), p)
        return np.sum(of_rows) + stats.norm.logcdf(-0.3, means, sd).sum()

    agree(fit, log_likelihood)
    assert (fit.imputed("c")["upper"] < -0.3).all()


@slow
def test_two_covariates_in_one_row():
    rows = rich_table(200)
    rows.loc[::4, ["x", "second"]] = np.nan
    formulas = ["y ~ mi(x) + mi(second)", "x | mi() ~ 1", "second | mi() ~ mi(x)"]
    fit, values = bg.GAM(formulas, rows).fit("ML"), rows[["y", "x", "second"]].to_numpy()

    def log_likelihood(p):
        back = np.linalg.inv([[1, -p[1], -p[2]], [0, 1, 0], [0, -p[5], 1]])
        mean, covariance = back @ p[[0, 3, 4]], back * np.exp(2 * p[6:]) @ back.T
        total = 0.0
        for seen in np.unique(~np.isnan(values), axis=0):
            part = values[(~np.isnan(values) == seen).all(axis=1)][:, seen]
            total += stats.multivariate_normal.logpdf(
                part, mean[seen], covariance[seen][:, seen]
            ).sum()
        return total

    agree(fit, log_likelihood, tolerance=0.002)
    # In a new row, a later covariate tells of an earlier one.
    a, b, c, d, e, f, _, tau, rho = *estimates(fit)[:6], *np.exp(estimates(fit)[6:])
    x = (d / tau**2 + f * (2 - e) / rho**2) / (tau**-2 + (f / rho) ** 2)
    found = fit["y"].predict({"x": [np.nan], "second": [2.0]})["mean"].iloc[0]
    assert found == pytest.approx(a + b * x + 2 * c, abs=1e-4)


@slow
def test_a_factor_is_summed_out():
    rows = rich_table(200)
    rows["y"] += rows.kind == "c"
    fit = bg.GAM(["y ~ mi(kind)", "kind | mi() ~ z"], rows, ["gaussian", "categorical"]).fit("ML")
    is_possible = np.array([(rows.kind == k) | rows.kind.isna() for k in "abc"])

    def log_terms(p):
        odds = special.log_softmax([0 * rows.z, p[3] + p[4] * rows.z, p[5] + p[6] * rows.z], axis=0)
        of_y = stats.norm.logpdf(rows.y, p[0] + np.array([0, *p[1:3]])[:, None], np.exp(p[7]))
        return np.where(is_possible, odds + of_y, -np.inf)

    agree(fit, lambda p: special.logsumexp(log_terms(p), axis=0).sum())
    exact = special.softmax(log_terms(estimates(fit)), axis=0).T[rows.kind.isna()]
    found = fit.imputed("kind")["mean"]
    assert list(found.columns) == list("abc")
    np.testing.assert_allclose(found, exact, atol=0.03)
    draws = fit.imputed_draws("kind")
    assert draws.attrs["levels"] == list("abc")
    np.testing.assert_allclose((draws == 2).mean(["chain", "draw"]), found["c"], atol=0.03)


@slow
def test_a_positive_covariate_under_a_curve():
    """Against a plain grid, on which the values of sin(3x) have several modes."""
    rows = rich_table(150)
    rng = np.random.default_rng(5)
    dose = rng.gamma(4, 0.4, len(rows))
    rows = rows.assign(y=np.sin(3 * dose) + 0.25 * rng.normal(size=len(rows)), dose=dose)
    rows.loc[rows.x.isna(), "dose"] = np.nan
    fit = bg.GAM(["y ~ sin(3 * mi(dose))", "dose | mi() ~ 1"], rows, ["gaussian", "gamma"]).fit(
        "ML"
    )
    grid, is_seen = np.linspace(0.005, 12, 1200), rows.dose.notna()

    def log_likelihood(p):
        prior = stats.gamma(shape := np.exp(-2 * p[4]), scale=np.exp(p[2]) / shape)

        def joint(y, x):
            return stats.norm.pdf(y, p[0] + p[1] * np.sin(3 * x), np.exp(p[3])) * prior.pdf(x)

        summed = joint(rows.y[~is_seen].to_numpy()[:, None], grid).sum(axis=1) * (grid[1] - grid[0])
        return np.log(joint(rows.y[is_seen], rows.dose[is_seen])).sum() + np.log(summed).sum()

    agree(fit, log_likelihood, tolerance=0.03)
    assert fit.imputed_draws("dose").min() > 0
