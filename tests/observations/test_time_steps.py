"""ar1() on calendars and at uneven times."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesgam as bg

ROWS = 120


def errors(times, rho, seed=0):
    correlation = rho ** np.abs(times[:, None] - times)
    return np.linalg.cholesky(correlation) @ np.random.default_rng(seed).normal(size=len(times))


def fit_at(when, y):
    return bg.GAM("y ~ ar1(when)", {"y": y, "when": when}).fit()


def rho_of(fit):
    return fit.variance_components()["mean"]["rho"]


def dates(frequency, zone=None):
    return pd.date_range(
        "1900-01-01" if zone is None else "2021-03-20", None, ROWS, frequency, zone
    )


@pytest.mark.parametrize("rho", [0.7, -0.5])
@pytest.mark.parametrize(
    ("when", "step"),
    [
        (dates("MS"), "1 month"),
        (dates("ME"), "1 month"),
        (dates("BME"), "1 month"),
        (dates("MS", "Asia/Tokyo"), "1 month"),
        (dates("MS") + pd.Timedelta(days=14), "1 month"),
        (dates("QE"), "3 months"),
        (dates("YS"), "1 year"),
        (dates("28D"), "4 weeks"),
        (dates("30D"), "30 days"),
        (dates("D", "Europe/Berlin"), "1 day"),
        (dates("W", "America/New_York"), "1 week"),
        (dates("6h", "Europe/Berlin"), "6 hours"),
        (dates("6h", "UTC").tz_localize(None).tz_localize("Europe/Berlin"), "6 hours"),
        (dates("90s"), "90 seconds"),
        (pd.period_range("2000", periods=ROWS, freq="M"), "1 month"),
        (pd.period_range("2000", periods=ROWS, freq="Q"), "3 months"),
        (pd.period_range("1900", periods=ROWS, freq="Y"), "1 year"),
        (pd.to_timedelta(15 * np.arange(ROWS), "min"), "15 minutes"),
        (np.arange(ROWS) / 8, "0.125"),
    ],
)
def test_a_calendar_step_is_one_step(when, step, rho):
    kept = np.arange(ROWS) % 17 != 3
    y = errors(np.arange(ROWS), rho)[kept]
    fit, expected = fit_at(when[kept], y), fit_at(np.flatnonzero(kept), y)
    assert rho_of(fit) == pytest.approx(rho_of(expected), rel=1e-5)
    assert rho_of(fit) == pytest.approx(rho, abs=0.2)
    assert f"correlation {step} apart in when" in str(fit.summary())


def restricted_likelihood(times, y, rho):
    """Minus the log of it, for a constant mean, with σ profiled out and less a constant."""
    correlation = rho ** np.abs(times[:, None] - times)
    precision = np.linalg.inv(correlation)
    residuals = y - (precision @ y).sum() / precision.sum()
    volume = np.linalg.slogdet(correlation)[1] + np.log(precision.sum())
    return (volume + (len(y) - 1) * np.log(residuals @ precision @ residuals)) / 2


GAPS = {
    "random": lambda g: g.exponential(1, ROWS),
    "no single step": lambda g: g.choice([2.0, 3.0], ROWS),
    "one visit late": lambda g: np.r_[[7.0] * 50, 8, 6, [7.0] * (ROWS - 52)],
    "one early repeat": lambda g: np.r_[[10.0] * 50, 1, 9, [10.0] * (ROWS - 52)],
    "bursts": lambda g: np.where(np.arange(ROWS) % 3, 5, 0.02) * g.uniform(0.5, 1.5, ROWS),
}


@pytest.mark.parametrize("rho", [0.8, 0.3])
@pytest.mark.parametrize("kind", GAPS)
def test_uneven_times_have_the_correlation_of_their_gaps(kind, rho):
    gaps = GAPS[kind](np.random.default_rng(1))
    times, step = np.cumsum(gaps), np.quantile(gaps[1:], 0.5, method="lower")
    y = errors(times / step, rho)
    best = optimize.minimize_scalar(
        lambda r: restricted_likelihood(times / step, y, r), bounds=(0, 0.999)
    )
    fit = fit_at(times, y)
    assert rho_of(fit) == pytest.approx(best.x, abs=1e-3)
    assert f"{step:g} apart in when, the median" in str(fit.summary())
    assert rho_of(fit_at(times * 3600, y)) == pytest.approx(best.x, abs=1e-3)


def test_times_may_be_integers_too_long_for_floats():
    y, steps = errors(np.arange(ROWS), 0.7), np.arange(ROWS)
    nanoseconds = (1_700_000_000 + steps) * 10**9
    assert rho_of(fit_at(nanoseconds, y)) == pytest.approx(rho_of(fit_at(steps, y)))


def test_simulation_between_the_steps_after_saving(tmp_path):
    fit_at(dates("MS"), errors(np.arange(ROWS), 0.7)).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    new = {"when": pd.to_datetime(["2000-01-01", "2000-01-16", "2000-03-01"])}
    noise = (fit.simulate(new) - fit.predict_draws(new)).values[0]
    np.testing.assert_allclose(np.corrcoef(noise.T)[0], rho_of(fit) ** np.r_[0, 0.5, 2], atol=0.04)
    with pytest.raises(bg.DataError, match="rho may be negative"):
        fit_at(dates("MS"), errors(np.arange(ROWS), -0.5)).simulate(new)


def test_check_finds_a_negative_correlation_that_uneven_times_cannot_have():
    times = np.cumsum(GAPS["one visit late"](None))
    findings = fit_at(times, errors(np.arange(ROWS), -0.6)).check().findings.set_index("check")
    assert "Round when" in findings["message"]["Autocorrelation"]
    assert fit_at(times, errors(np.arange(ROWS), 0.6)).check().ok


@pytest.mark.slow
def test_the_posterior_at_uneven_times_is_that_of_quadrature():
    times = np.cumsum(GAPS["random"](np.random.default_rng(1)))
    steps = times / np.median(np.diff(times))
    y, linked = errors(steps, 0.6), np.linspace(-2, 4, 120)
    rho = np.exp(-np.exp(-linked))
    loss = np.array([restricted_likelihood(steps, y, r) for r in rho]) + (linked / 2) ** 2 / 2
    posterior = bg.GAM("y ~ ar1(when)", {"y": y, "when": times}).sample(seed=1)
    expected = np.average(rho, weights=np.exp(loss.min() - loss))
    assert rho_of(posterior) == pytest.approx(expected, abs=0.015)
