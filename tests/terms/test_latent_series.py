"""Latent series against dense Gaussian processes with the same covariances."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.processes.series import Autoregression
from bayesgam.processes.times import Step, Times

ORIGIN = -40  # before every time that is asked for


def kernel(basis, s, t, rho=None):
    """Of sd 1. Under flat priors on their null spaces, the walks' origin plays no part."""
    s, t = np.asarray(s, float)[:, None], np.asarray(t, float)[None]
    if basis == "ar1":
        return rho ** np.abs(s - t)
    if basis == "rw1":
        return np.minimum(s, t) - ORIGIN
    steps = np.arange(ORIGIN, max(s.max(), t.max()))
    return np.maximum(s - steps, 0) @ np.maximum(t - steps[:, None], 0)


def trend(basis, rows):
    return np.column_stack([np.ones(len(rows)), rows["x"], *[rows["t"]] * (basis == "rw2")])


def covariance(basis, a, b, sd, rho):
    same = np.equal.outer(a["g"].to_numpy(), b["g"].to_numpy())
    return sd**2 * same * kernel(basis, a["t"], b["t"], rho)


def criterion(basis, data, sd, sigma, rho=None):
    whole = covariance(basis, data, data, sd, rho) + sigma**2 * np.diag(1 / data["w"])
    root = np.linalg.cholesky(whole)
    columns = np.linalg.solve(root, np.column_stack([trend(basis, data), data["y"]]))
    pivots = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    return np.log(np.diag(root)).sum() + np.log(pivots[:-1]).sum() + pivots[-1] ** 2 / 2


def kriging(basis, data, new, sd, sigma, rho=None):
    whole = covariance(basis, data, data, sd, rho) + sigma**2 * np.diag(1 / data["w"])
    cross, old_x = covariance(basis, new, data, sd, rho), trend(basis, data)
    weights = np.linalg.solve(whole, cross.T).T
    of_beta = np.linalg.inv(old_x.T @ np.linalg.solve(whole, old_x))
    beta = of_beta @ old_x.T @ np.linalg.solve(whole, data["y"])
    rest = trend(basis, new) - weights @ old_x
    variance = covariance(basis, new, new, sd, rho) - weights @ cross.T + rest @ of_beta @ rest.T
    return weights @ data["y"] + rest @ beta, variance


def simulate(times, groups="a", seed=0):
    generator = np.random.default_rng(seed)
    data = pd.DataFrame({"t": times, "g": groups})
    count = len(data)
    latent = covariance("ar1", data, data, 1.0, 0.9) + 1e-10 * np.eye(count)
    data["x"], data["w"] = generator.normal(size=count), generator.uniform(0.5, 2, count)
    noise = 0.4 * generator.normal(size=count) / np.sqrt(data["w"])
    data["y"] = data["x"] + np.linalg.cholesky(latent) @ generator.normal(size=count) + noise
    return data.sample(frac=1, random_state=0)


def with_gaps(last):
    """With a long gap, short ones, and repeated times."""
    times = np.setdiff1d(np.arange(last + 1), [3, 10, 11, 12, 13, 14, 15, 16, 25])
    return np.append(times, times[::3])


def rows_at(times, groups="a"):
    return pd.DataFrame({"t": times, "g": groups, "x": np.linspace(-1, 1, len(times))})


def parameters(fit):
    values = fit.variance_components()["mean"]
    rho = values.filter(like="rho")
    return values.iloc[0], values["sigma"], rho.iloc[0] if len(rho) else None


@pytest.mark.parametrize("last", [40, 170])
@pytest.mark.parametrize("basis", ["ar1", "rw1", "rw2"])
def test_the_fit_and_its_forecasts_are_those_of_kriging(basis, last, tmp_path):
    data = simulate(with_gaps(last))
    bg.GAM(f'y ~ x + s(t, bs="{basis}")', data, weights="w").fit().save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    sd, sigma, rho = parameters(fit)

    def at(logs):
        extra = np.tanh(logs[2]) if rho else None
        return criterion(basis, data, *np.exp(logs[:2]), extra)

    logs = np.array([np.log(sd), np.log(sigma), *([np.arctanh(rho)] if rho else [])])
    slopes = [(at(logs + h) - at(logs - h)) / 2e-3 for h in 1e-3 * np.eye(len(logs))]
    np.testing.assert_allclose(slopes, 0, atol=2e-3)

    new = rows_at([last + 9, 12, last + 1, 15, 3, -1, -6, 20, last + 2, 12, last + 30])
    mean, variance = kriging(basis, data, new, sd, sigma, rho)
    table, sds = fit.predict(new), np.sqrt(np.diag(variance))
    np.testing.assert_allclose(table["mean"], mean, atol=1e-5)
    np.testing.assert_allclose(table["sd"], sds, rtol=1e-5)
    draws = fit.predict_draws(new).values[0]
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sds, 0, atol=0.06)
    np.testing.assert_allclose((np.cov(draws.T) - variance) / np.outer(sds, sds), 0, atol=0.1)
    alone = fit.predict_draws(new.iloc[[8, 3]]).values[0]
    np.testing.assert_allclose(alone, draws[:, [8, 3]], atol=1e-9)


@pytest.mark.parametrize("basis", ["ar1", "rw1"])
def test_uneven_times_count_in_their_median_gap(basis):
    times = np.random.default_rng(1).uniform(0, 100, 90)
    step = np.quantile(np.diff(np.sort(times)), 0.5, method="lower")
    data, new = simulate(times), rows_at([100.5, 103.21, 50.0, 50.01, -2.5])
    fit = bg.GAM(f'y ~ x + s(t, bs="{basis}")', data, weights="w").fit()
    counted = (rows.assign(t=rows["t"] / step) for rows in (data, new))
    mean, variance = kriging(basis, *counted, *parameters(fit))
    np.testing.assert_allclose(fit.predict(new)["mean"], mean, atol=1e-6)
    np.testing.assert_allclose(fit.predict(new)["sd"] ** 2, np.diag(variance), rtol=1e-6)
    np.testing.assert_allclose(np.cov(fit.predict_draws(new).values[0].T), variance, atol=0.08)


def test_series_of_different_lengths_share_their_parameters():
    lengths = {"a": 70, "b": 25, "c": 1, "d": 2}
    times = np.concatenate([np.arange(n) + 3 * k for k, n in enumerate(lengths.values())])
    data = simulate(times, np.repeat(list(lengths), list(lengths.values())))
    fit = bg.GAM('y ~ x + s(t, bs="ar1", by=g, id=1)', data, weights="w").fit()
    best = optimize.minimize(
        lambda p: criterion("ar1", data, *np.exp(p[:2]), np.tanh(p[2])), [0, -1, 1]
    ).x
    np.testing.assert_allclose(parameters(fit), [*np.exp(best[:2]), np.tanh(best[2])], rtol=1e-3)
    new = rows_at([30, 30, 6, 8, 71], list("abcca"))
    mean, variance = kriging("ar1", data, new, *parameters(fit))
    np.testing.assert_allclose(fit.predict(new)["mean"], mean, atol=1e-6)
    np.testing.assert_allclose(fit.predict(new)["sd"] ** 2, np.diag(variance), rtol=1e-6)
    apart = bg.GAM(
        'y ~ x + s(t, bs="ar1", by=g)',
        simulate(np.tile(np.arange(40), 4), np.repeat(["a", "b"], 80)),
    ).fit()
    assert len(apart.variance_components().filter(like="rho", axis=0)) == 2


@pytest.mark.parametrize("basis", ["ar1", "rw2"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda t: 1990 + t / 12,
        lambda t: [pd.Timestamp(2001, 1, 31) + pd.DateOffset(months=int(k)) for k in t],
        lambda t: pd.Timestamp("2021-03-01", tz="Europe/Oslo") + pd.to_timedelta(t * 6, unit="h"),
    ],
)
def test_the_units_of_time_play_no_part(basis, spell):
    data, new = simulate(with_gaps(70)), rows_at([71, 85, 12, 20, -1])
    plain = bg.GAM(f'y ~ x + s(t, bs="{basis}")', data).fit()
    fit = bg.GAM(f'y ~ x + s(t, bs="{basis}")', data.assign(t=spell(data["t"]))).fit()
    found = fit.predict(new.assign(t=spell(new["t"])))
    pd.testing.assert_frame_equal(found, plain.predict(new), atol=1e-5)


@pytest.mark.parametrize("basis", ["rw1", "rw2"])
def test_a_walk_sums_to_zero_unless_a_covariate_multiplies_it(basis):
    data = simulate(with_gaps(170))
    fit = bg.GAM(f'y ~ x + s(t, bs="{basis}")', data).fit()
    assert fit.effect("s(t)", data)["mean"].sum() == pytest.approx(0, abs=1e-8)
    varying = bg.GAM(f'y ~ s(t, bs="ar1") + s(t, bs="{basis}", by=x)', data).fit()
    slopes = varying.effect("s(t):x", data.assign(x=1.0))["mean"]
    assert slopes.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_long_straight_walk_of_the_second_order_is_the_line():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(5000)})
    data["y"] = data["t"] / 2000 + generator.normal(size=5000)
    fit = bg.GAM('y ~ s(t, bs="rw2")', data).fit()
    spline = bg.GAM('y ~ s(t, bs="cr", k=40)', data).fit()
    assert fit.converged and fit.edf_total == pytest.approx(spline.edf_total, abs=0.01)
    np.testing.assert_allclose(fit.predict(), spline.predict(), atol=1e-3)


def test_a_posterior_forecasts_with_each_draws_own_parameters():
    posterior = bg.GAM('y ~ x + s(t, bs="ar1")', simulate(np.arange(80))).sample(seed=1)
    draws = posterior.idata.posterior
    rho, sd = draws["term_rho"].values[..., 0], draws["tau"].values[..., 0]
    last, ahead = np.moveaxis(posterior.effect_draws("s(t)", {"t": [79, 84]}).values, -1, 0)
    standard = (ahead - rho**5 * last) / (sd * np.sqrt(1 - rho**10))
    assert abs(standard.mean()) < 0.06 and standard.std() == pytest.approx(1, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("is_given", [False, True])
def test_the_posterior_of_rho_is_that_of_quadrature(is_given):
    """Priors that pin the sds down leave ρ alone, with the coefficients integrated out exactly."""
    data = simulate(np.arange(70))
    priors = {"s(t)": pm.LogNormal.dist(0, 0.001), "sigma": pm.LogNormal.dist(0, 0.001)}
    priors |= {"rho s(t)": pm.Beta.dist(2, 6)} if is_given else {}
    model = bg.GAM('y ~ x + s(t, bs="ar1")', data, weights="w", priors=priors)
    found = model.sample(2000, seed=1).variance_components().loc["rho s(t)"]
    grid = np.linspace(-0.999, 0.999, 400)
    logs = -np.array([criterion("ar1", data, 1, 1, rho) for rho in grid])
    weights = np.exp(logs - logs.max()) * (stats.beta.pdf(grid, 2, 6) if is_given else 1)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert found["mean"] == pytest.approx(mean, abs=0.06 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.06)


RING = {k: [(k - 1) % 8, (k + 1) % 8] for k in range(8)}


@pytest.mark.parametrize(
    ("term", "time"),
    [
        ('te(east, north, t, bs=c("spde", "{}"), d=c(2, 1), k=c(40, NA))', "ar1"),
        ('te(t, east, north, bs=c("{}", "spde"), d=c(1, 2), k=c(NA, 40))', "rw1"),
        ('te(region, t, bs=c("mrf", "{}"), xt=list(nb=ring))', "iid"),
        ('te(region, t, bs=c("bym2", "{}"), xt=list(nb=ring))', "ar1"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(mesh|range).*:bayesgam.BayesGAMWarning")
def test_a_new_year_of_a_field_is_as_if_it_had_rows_without_weight(term, time):
    generator = np.random.default_rng(2)
    places = pd.DataFrame(generator.random((24, 2)), columns=["east", "north"])
    places["region"] = (8 * places["east"].rank() // 25).astype(int)
    data = places.merge(pd.DataFrame({"t": [0, 1, 2, 3, 4, 5, 6, 8]}), how="cross")
    wave = np.sin(5 * data["east"] + data["t"] / 2) + np.cos(4 * data["north"])
    data = data.assign(y=wave + 0.3 * generator.normal(size=len(data)), w=1.0 * (data["t"] % 3 < 2))
    data.loc[data["t"] == 6, "w"] = 0
    data.loc[data["t"] == 5, "w"] = 1

    def fit(rows):
        return bg.GAM(f"y ~ {term.format(time)}", rows, weights="w", context={"ring": RING}).fit()

    new = data.query("w == 0").iloc[::5]
    seen, expected = fit(data.query("w > 0")), fit(data).predict(new)
    pd.testing.assert_frame_equal(seen.predict(new), expected, atol=2e-3)
    np.testing.assert_allclose(seen.predict_draws(new).std("draw")[0], expected["sd"], rtol=0.08)


@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize("x", [-2.0, 0.0, 3.0])
def test_the_forms_of_the_precision_agree(on_grid, x):
    gaps = (
        np.random.default_rng(0).choice([1, 1, 2, 3, 150], 60)
        if on_grid
        else np.geomspace(0.01, 9, 60)
    )
    times = np.cumsum(gaps, dtype=float)
    process = Autoregression(Times.of(times, Step(1.0, "elapsed", None, on_grid)))
    x = np.array([x])
    expected = np.linalg.inv(kernel("ar1", times, times, process.rho(x[None])[0]))
    np.testing.assert_allclose(process.precision(x).toarray(), expected, atol=1e-7)
    weights = process.root_weights(NumericOps, x)
    root = sum(w[:, None] * b.toarray() for w, b in zip(weights, process.roots, strict=True))
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-7)
    found = process.log_determinant_terms(NumericOps, x).sum()
    assert found == pytest.approx(np.linalg.slogdet(expected)[1], abs=1e-9)
    features = process.features(NumericOps, x)
    np.testing.assert_allclose(process.fewer_features(x) @ features, features, atol=1e-12)
    slopes = (
        process.features(NumericOps, x + 1e-6) - process.features(NumericOps, x - 1e-6)
    ) / 2e-6
    exact = process.features(NumericOps, x + 1e-30j).imag * 1e30
    np.testing.assert_allclose(exact, slopes, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("term", "error", "words"),
    [
        ('s(g, bs="ar1")', bg.DataError, "must be numeric"),
        ('s(t, x, bs="ar1")', bg.FormulaError, "takes one time"),
        ('s(t, bs="iid")', bg.FormulaError, r"\(1 \| t\)"),
        ('s(t, bs="rw1", fx=TRUE)', bg.FormulaError, "needs its prior"),
        ('s(I(0 * t), bs="ar1")', bg.DataError, "single value"),
        ('s(I(1 * (t > 5)), bs="rw2")', bg.DataError, "needs 3"),
        ('te(x, t, bs=c("cr", "ar1"))', bg.FormulaError, "not latent"),
        ('te(x, t, bs="ar1")', bg.FormulaError, "two margins"),
        ('te(x, w, t, bs=c("spde", "rw2"), d=c(2, 1))', bg.FormulaError, "cannot be a margin"),
        ('s(t, bs="ar1", k=10)', bg.BayesGAMWarning, "k has no effect"),
        ('s(t, bs="rw1", xt=list(rho=1))', bg.BayesGAMWarning, "xt has no effect"),
    ],
)
def test_bad_input_is_named(term, error, words):
    with pytest.raises(error, match=words):
        bg.GAM(f"y ~ {term}", simulate(np.arange(30)))


def test_a_series_is_tested_only_if_its_correlation_is_not_chosen_to_suit_the_data():
    data = simulate(np.arange(80))
    walk, stationary = (bg.GAM(f"y ~ x + s(t, bs='{bs}')", data).fit() for bs in ("rw1", "ar1"))
    assert walk.tests().loc["s(t)", "p_value"] < 0.01
    assert np.isnan(stationary.tests().loc["s(t)", "p_value"])
    assert stationary.tests().loc["x", "p_value"] < 1


def test_questions_without_an_answer_are_refused():
    data = simulate(np.arange(40))
    data["y"] = data["y"] * (-1) ** data["t"]
    fit = bg.GAM(
        'y ~ s(t, bs="ar1")', data.assign(y=data["y"] - data["x"] * (-1) ** data["t"])
    ).fit()
    with pytest.raises(bg.DataError, match="between whole steps"):
        fit.predict({"t": [40.5]})
    with pytest.raises(bg.ModelError, match="too rough"):
        fit.derivative("s(t)")
