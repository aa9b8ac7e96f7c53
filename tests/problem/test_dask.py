import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayesgam as bg

FORMULA = "binary ~ f + s(x, bs='cr') + s(log(z + 1)) + (1 | g)"


@pytest.fixture(scope="module")
def many(simulate):
    data = simulate(15_000)
    return data.assign(x=data.x.mask(data.index % 1000 == 0)).sort_values("g", ignore_index=True)


def fit_of(data):
    with pytest.warns(bg.BayesGAMWarning, match="Left out 15 of 15000"):
        return bg.GAM(FORMULA, data, "binomial", weights="w").fit()


def assert_same(found, expected, rows):
    pd.testing.assert_frame_equal(found.predict(rows), expected.predict(rows), rtol=1e-5)
    pd.testing.assert_series_equal(found.edf, expected.edf, atol=1e-3)


@pytest.mark.parametrize("large", [False, True])
def test_a_dask_frame_gives_the_in_memory_fit(large, many, chunked, tmp_path):
    if large:
        chunked()
    fit_of(dd.from_pandas(many, 5)).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert_same(fit, fit_of(many), many[:50])
    assert "14,985 rows" in str(fit.summary()) and fit.plot().axes and fit.check().ok


def test_what_a_sample_cannot_answer_is_refused(many, chunked):
    chunked()
    fit, frame = fit_of(dd.from_pandas(many, 3)), dd.from_pandas(many.dropna(), 3)
    for ask in (fit.predict, fit.residuals, fit.leverage, fit.plot_checks, lambda: fit.aic):
        with pytest.raises(bg.ModelError, match="does not hold them"):
            ask()
    with pytest.raises(bg.ModelError, match="scale\\(z\\) would learn"):
        bg.GAM("y ~ scale(z)", frame)
    with pytest.raises(bg.ModelError, match="data.compute"):
        bg.GAM("y | cens(binary) ~ z", frame, "student_t")
    with pytest.raises(bg.DataError, match="support in row 7777"):
        bg.GAM(
            "v ~ s(z)",
            dd.from_pandas(many.assign(v=many.w + (many.index == 7777) / 2), 3),
            "poisson",
        ).fit()


def test_a_dask_fit_knows_the_range_of_each_level(many, chunked):
    chunked()
    rows = many.dropna().assign(x=lambda d: d.x * np.where(d.f == "b", 0.4, 1))
    fit = bg.GAM("y ~ f + s(x, by=f)", dd.from_pandas(rows, 3)).fit()
    assert fit.predict(rows).notna().all(axis=None)  # and no warning
    with pytest.warns(bg.BayesGAMWarning, match="1 of 2 rows.* where f is b"):
        fit.predict({"x": [0.8, 0.8], "f": ["a", "b"]})


def test_every_row_of_a_dask_frame_is_checked_and_counted(many, chunked):
    chunked()
    rows = many.dropna()
    odd = rows.index == rows.index[7777]
    for formula, weights, column, message in (
        ("cbind(binary, v) ~ s(z)", None, 1 + odd / 2, "are counts"),
        ("binary ~ s(z)", "v", 1 - 2.0 * odd, "are negative"),
    ):
        with pytest.raises(bg.DataError, match=message):
            frame = dd.from_pandas(rows.assign(v=column), 3)
            bg.GAM(formula, frame, "binomial", weights=weights).fit()
    frame = dd.from_pandas(rows.assign(v=1.0 * (rows.x > 0.1)), 3)
    assert f" {(rows.x > 0.1).sum()} rows" in repr(bg.GAM("y ~ s(z)", frame, weights="v"))


def test_a_dask_frame_can_be_sampled(many, chunked):
    chunked()
    rows = many.dropna()
    found, expected = (
        bg.GAM("binary ~ s(x) + z", data, "binomial").sample(seed=1).predict(rows[:50])
        for data in (dd.from_pandas(rows, 4), rows)
    )
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.1)


@pytest.mark.slow
def test_a_worker_may_die_midway(many, tmp_path):

    rows = pd.concat(
        [many.assign(z=many.z * (1 - n / 100)) for n in range(8)], ignore_index=True
    ).dropna()
    dd.from_pandas(rows, 6).to_parquet(tmp_path / "rows")
    calls = tmp_path / "calls"

    def die_once(partition):
        with calls.open("a") as file:
            file.write(".")
        if calls.stat().st_size >= 21 and not calls.with_name("died").exists():
            calls.with_name("died").touch()
            os._exit(1)
        return partition

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster):
        frame = dd.read_parquet(tmp_path / "rows")
        fit = bg.GAM(FORMULA, frame.map_partitions(die_once, meta=frame._meta), "binomial").fit()
    assert calls.with_name("died").exists()
    assert_same(fit, bg.GAM(FORMULA, rows, "binomial").fit(), rows[:50])
