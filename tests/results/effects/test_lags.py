"""Lagged matrices, and the effects of a distributed lag model."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

pytestmark = pytest.mark.filterwarnings("ignore:Left out")
WEIGHTS = np.array([0.3, 0.2, 0.1, 0.0])


@pytest.fixture(scope="module")
def days():
    generator = np.random.default_rng(0)
    dates = pd.date_range("2020-01-01", periods=300)
    data = pd.DataFrame({"city": np.repeat(["a", "b"], 300), "date": [*dates, *dates]})
    data["heat"], data["damp"] = generator.uniform(-1, 1, (2, 600))
    past = np.column_stack([data.groupby("city").heat.shift(k).fillna(0) for k in range(4)])
    data["deaths"] = generator.poisson(50 * np.exp(past**2 @ WEIGHTS))
    return data.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def lagged(days):
    return bg.lagged(days, ["heat", "damp"], 3, time="date", by="city")


def test_each_column_of_a_matrix_is_the_shifted_series(days, lagged):
    ordered = days.sort_values("date").groupby("city").heat
    expected = np.column_stack([ordered.shift(k).reindex(days.index) for k in range(4)])
    np.testing.assert_array_equal(lagged["heat_lagged"], expected)
    np.testing.assert_array_equal(lagged["lag"], [[0, 1, 2, 3]] * 600)
    pd.testing.assert_series_equal(lagged["deaths"], days.deaths)
    flags = bg.lagged(days.assign(heat=days.heat > 0), "heat", 3, time="date", by="city")
    np.testing.assert_array_equal(flags["heat_lagged"], np.heaviside(expected, 0))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-31", periods=9, freq="ME"),
        pd.date_range("2020-03-25", periods=9, tz="Europe/Paris"),
        np.arange(9) * 0.1,
    ],
)
def test_steps_follow_the_calendar_and_a_gap_is_refused(times):
    data = pd.DataFrame({"t": times, "x": np.arange(9.0)})
    np.testing.assert_array_equal(bg.lagged(data, "x", 1, time="t")["x_lagged"][-1], [8, 7])
    with pytest.raises(bg.DataError, match="has 1 gap: it goes from"):
        bg.lagged(data.drop(4), "x", 1, time="t")


def test_a_file_and_a_polars_frame_give_the_same(days, lagged, tmp_path):
    days.to_csv(tmp_path / "days.csv", index=False)
    for data in (tmp_path / "days.csv", pytest.importorskip("polars").from_pandas(days)):
        found = bg.lagged(data, "heat", 3, time="date", by="city")
        np.testing.assert_allclose(found["heat_lagged"], lagged["heat_lagged"])
        assert bg.GAM("deaths ~ s(lag, by=heat_lagged, k=3)", found).fit().converged


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"by": None}, "repeats within a series.*by="),
        ({"lag": 1}, {}, "already have a column 'lag'"),
        ({"heat": "warm"}, {}, "'heat' must be a single column of numbers"),
        ({"heat": lambda d: d.heat.astype(object).mask(d.index == 7, "?")}, {}, r"'\?' in row 7"),
        ({"date": "today"}, {}, "numbers or dates"),
        ({"city": None}, {}, "'city' is missing"),
        ({}, {"lags": 300}, "No series has more than 300 rows"),
        ({}, {"lags": 1.5}, "whole number"),
    ],
)
def test_bad_series_are_named(change, options, message, days):
    with pytest.raises(bg.BayesGAMError, match=message):
        options = {"lags": 3, "time": "date", "by": "city"} | options
        bg.lagged(days.assign(**change), "heat", **options)


def test_the_effects_by_lag_are_recovered_and_add_up(lagged, solve):
    fit = solve(bg.GAM("deaths ~ city + te(heat_lagged, lag, k=c(5, 4))", lagged, "poisson"))
    found = fit.lag_effect("heat_lagged", 0.9, reference=0)
    assert list(found["lag"]) == [0, 1, 2, 3]
    assert (np.abs(found["mean"] - 0.81 * WEIGHTS) < 3 * found["sd"]).all()
    by_lag = fit.lag_effect_draws("heat_lagged", 0.9, reference=0)
    whole = fit.lag_effect_draws("heat_lagged", 0.9, reference=0, cumulative=True, ratio=True)
    np.testing.assert_allclose(whole[..., 0], np.exp(by_lag.sum("row")))
    ratio = fit.contrast_draws("heat_lagged", [0, 0.9], kind="ratio")
    np.testing.assert_allclose(whole, ratio)


def test_an_interaction_is_averaged_over_the_rows(lagged):
    fit = bg.GAM("deaths ~ te(heat_lagged, damp_lagged, lag, k=3)", lagged, "poisson").fit()
    history = np.tile([0.1, 0.1, 0.8, 0.1], (600, 1))
    exposed, calm = (
        fit.predict(lagged | {"heat_lagged": values}, "link")["mean"].mean()
        for values in (history, np.full((600, 4), 0.1))
    )
    found = fit.lag_effect("heat_lagged", 0.8, reference=0.1)
    assert found["mean"][2] == pytest.approx(exposed - calm)


def test_bad_lag_questions_are_named(lagged):
    fit = bg.GAM("deaths ~ damp + s(lag, by=heat_lagged, k=3)", lagged).fit()
    with pytest.raises(bg.ModelError, match="not one of the model's matrices"):
        fit.lag_effect("damp")
    with pytest.raises(bg.ModelError, match="identity link an effect is not the log"):
        fit.lag_effect("heat_lagged", ratio=True)
    with pytest.raises(bg.DataError, match="reference must be"):
        fit.lag_effect("heat_lagged", reference="mild")
