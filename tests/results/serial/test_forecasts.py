"""Forecasts from ar1() errors are those of conditioning a dense normal distribution."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(3)
    parts = []
    for name, length in {"a": 60, "b": 35}.items():
        errors = np.zeros(length)
        for t in range(1, length):
            errors[t] = 0.7 * errors[t - 1] + 0.7 * generator.normal()
        parts.append(pd.DataFrame({"g": name, "t": np.arange(length), "e": errors}))
    data = pd.concat(parts, ignore_index=True).query("t not in (10, 11, 12, 30)")
    count = len(data)
    data = data.assign(
        x=generator.normal(size=count),
        w=generator.uniform(0.5, 2, count),
        o=generator.normal(size=count),
    )
    data["y"] = 1 + 2 * data["x"] + data["o"] + data["e"] / np.sqrt(data["w"])
    return data.sample(frac=1, random_state=0)


NEW = pd.DataFrame(
    {
        "g": list("aaabbaaab"),
        "t": [62, 60, 110, 35, 11, 10, 12, -2, 36],
        "x": np.linspace(-1, 1, 9),
        "w": np.linspace(0.6, 1.8, 9),
        "o": np.linspace(2, 0, 9),
    }
)
FORMULA = "y ~ x + offset(o) + ar1(t | g)"


def covariance(a, b, rho, sigma):
    lags = np.abs(np.subtract.outer(a["t"].to_numpy(), b["t"].to_numpy()))
    same = np.equal.outer(a["g"].to_numpy(), b["g"].to_numpy())
    return sigma**2 * same * rho**lags / np.sqrt(np.outer(a["w"], b["w"]))


def kriging(data, new, rho, sigma, beta):
    """The mean, its matrix in the coefficients, and the covariance of the errors to come."""
    old_x, new_x = (np.column_stack([np.ones(len(d)), d["x"]]) for d in (data, new))
    cross = covariance(new, data, rho, sigma)
    weights = np.linalg.solve(covariance(data, data, rho, sigma), cross.T).T
    residuals = (data["y"] - data["o"]).to_numpy() - old_x @ beta
    mean = new["o"].to_numpy() + new_x @ beta + weights @ residuals
    return mean, new_x - weights @ old_x, covariance(new, new, rho, sigma) - weights @ cross.T


@pytest.fixture(scope="module")
def mode(data):
    return bg.GAM(FORMULA, data, weights="w").fit()


def test_a_mode_forecasts_by_universal_kriging(data, mode, tmp_path):
    rho, sigma = mode.variance_components().loc[["rho", "sigma"], "mean"]
    mean, matrix, noise = kriging(data, NEW, rho, sigma, mode.coefficients.to_numpy())
    up, down = (
        kriging(data, NEW, rho + h, sigma, mode.coefficients.values)[0] for h in (1e-5, -1e-5)
    )
    by_rho = (up - down) / 2e-5 * mode.variance_components().loc["rho", "sd"]
    of_mean = matrix @ mode.covariance().to_numpy() @ matrix.T + np.outer(by_rho, by_rho)
    mode.save(tmp_path / "fit.nc")
    for fit in (mode, bg.load(tmp_path / "fit.nc")):
        expected = fit.predict(NEW, forecast=True)
        np.testing.assert_allclose(expected["mean"], mean, atol=1e-9)
        np.testing.assert_allclose(expected["sd"], np.sqrt(np.diag(of_mean)), atol=1e-9)
        response = fit.predict(NEW, interval="prediction", forecast=True)
        np.testing.assert_allclose(response["sd"], np.sqrt(np.diag(of_mean + noise)), atol=1e-9)
    paths = mode.simulate(NEW, forecast=True).values[0]
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.07)
    np.testing.assert_allclose(np.cov(paths.T), of_mean + noise, atol=0.09)


def test_a_posterior_forecasts_with_each_draws_own_parameters(data):
    posterior = bg.GAM(FORMULA, data, weights="w").sample(seed=1)
    draws = posterior.idata.posterior
    found = posterior.predict_draws(NEW, forecast=True).values
    for chain, draw in [(0, 0), (3, 77)]:
        rho, sigma, beta = (draws[name].values[chain, draw] for name in ("rho", "sigma", "beta"))
        np.testing.assert_allclose(found[chain, draw], kriging(data, NEW, rho, sigma, beta)[0])
    simulated = posterior.simulate(NEW, forecast=True).std(("chain", "draw"))
    table = posterior.predict(NEW, interval="prediction", forecast=True)
    np.testing.assert_allclose(table["sd"], simulated, rtol=0.06)


def test_far_ahead_it_is_the_plain_prediction_and_at_an_observed_time_the_data(data, mode):
    far = NEW.assign(t=5000)
    pd.testing.assert_frame_equal(
        mode.predict(far, interval="prediction", forecast=True),
        mode.predict(far, interval="prediction"),
    )
    again = mode.predict(data, interval="prediction", forecast=True)
    np.testing.assert_allclose(again["mean"], data["y"])
    assert again["sd"].max() < 1e-7


def test_without_a_time_new_rows_follow_the_last(data):
    rows = data.query("g == 'a' and t > 30").sort_values("t")
    new = pd.DataFrame({"x": [0.1, np.nan, 0.3], "t": [60, 61, 62]})
    by_row, by_time = (
        bg.GAM(f"y ~ x + ar1({time})", rows).fit().predict(new, forecast=True) for time in ("", "t")
    )
    pd.testing.assert_frame_equal(by_row, by_time, atol=1e-7)
    assert by_row["mean"].isna().tolist() == [False, True, False]


def test_months_are_counted_as_in_the_fit(data):
    def dated(rows):
        return rows.assign(t=[pd.Timestamp(2000, 1, 1) + pd.DateOffset(months=t) for t in rows.t])

    found = bg.GAM(FORMULA, dated(data)).fit().predict(dated(NEW), forecast=True)
    expected = bg.GAM(FORMULA, data).fit().predict(NEW, forecast=True)
    pd.testing.assert_frame_equal(found, expected, atol=1e-7)


def test_leaving_out_a_group_effect_leaves_the_residuals_as_they_are(data):
    shifted = data.assign(y=data["y"] + 5 * (data["g"] == "a"))
    fit = bg.GAM("y ~ x + (1 | g) + ar1(t | g)", shifted).fit()
    changes = [
        fit.predict(NEW, exclude=left_out, forecast=True)["mean"]
        - fit.predict(NEW, exclude=left_out)["mean"]
        for left_out in (None, "(1 | g)")
    ]
    np.testing.assert_allclose(*changes, atol=1e-9)


def test_what_cannot_be_forecast_is_said(data, mode):
    with pytest.raises(bg.ModelError, match="with ar1"):
        bg.GAM("y ~ x", data).fit().simulate(NEW, forecast=True)
    with pytest.raises(bg.ModelError, match="needs new rows"):
        mode.predict(forecast=True)
    with pytest.raises(bg.DataError, match="weights="):
        mode.predict(NEW.drop(columns="w"), forecast=True)
    with pytest.raises(bg.DataError, match="'t'"):
        mode.predict(NEW.drop(columns="t"), forecast=True)
    with pytest.warns(bg.BayesGAMWarning, match="no effect on the series c"):
        unseen = mode.predict(NEW.assign(g="c"), forecast=True)
    pd.testing.assert_frame_equal(unseen, mode.predict(NEW))
    swinging = bg.GAM("y ~ x + ar1(t | g, rho=-0.5)", data).fit()
    with pytest.raises(bg.DataError, match="whole steps"):
        swinging.predict(NEW.assign(t=60.5), forecast=True)
