"""A counted table gives what the table with its rows repeated gives."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


def counted(seed=0, size=60):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=size).round(2)
    return pd.DataFrame(
        {
            "x": x,
            "g": rng.choice(list("abcdefghijklmnopqrstuv"), size),
            "y": rng.gamma(5, np.exp(np.sin(4 * x)) / 5),
            "died": rng.integers(2, size=size),
            "w": rng.uniform(0.5, 2, size),
            "n": rng.poisson(1 + 4 * x),
        }
    )


def repeated(table):
    return table.loc[table.index.repeat(table.n)].drop(columns="n")


@pytest.mark.parametrize(
    ("formula", "family", "weights"),
    [
        ("y ~ s(x, bs='cr', k=6) + (1 | g)", "gaussian", "w"),
        ("y ~ poly(x, 2)", "gamma", None),
        ("Surv(y, died) ~ scale(x)", "cox.ph", None),
    ],
)
def test_a_counted_table_is_the_repeated_one(formula, family, weights, tmp_path):
    table = counted()
    right = bg.GAM(formula, repeated(table), family, weights=weights).fit()
    bg.GAM(formula, table, family, weights=weights, frequencies="n").fit().save(tmp_path / "fit")
    fit = bg.load(tmp_path / "fit")
    pd.testing.assert_series_equal(fit.coefficients, right.coefficients)
    pd.testing.assert_frame_equal(fit.predict(scale="link"), right.predict(scale="link"))
    assert fit.aic == pytest.approx(right.aic)


def test_sigma_is_that_of_all_the_observations():
    table = pd.DataFrame({"y": [1.0, 2.0, 4.0], "n": [10, 25, 5]})
    fit = bg.GAM("y ~ 1", table, frequencies=table.n.to_numpy()).fit()
    values = np.repeat(table.y, table.n)
    assert fit.variance_components()["mean"].item() == pytest.approx(values.std(ddof=1), 1e-5)
    assert fit.predict(table[:1])["sd"].item() == pytest.approx(values.sem(), 1e-5)


def test_folds_read_other_columns_of_the_counted_table():
    table = counted()
    found = bg.GAM("y ~ x", table, frequencies="n").cross_validate(2, by="g")
    right = bg.GAM("y ~ x", repeated(table)).cross_validate(2, by="g")
    pd.testing.assert_frame_equal(found.pointwise, right.pointwise)


def test_clusters_are_read_for_the_rows_of_the_counted_table():
    table = counted().assign(n=np.tile([0, 2, 1], 20))  # as many observations as rows
    fit, right = (
        bg.GAM("y ~ x", table, frequencies="n").fit(),
        bg.GAM("y ~ x", repeated(table)).fit(),
    )
    for cluster in ("g", table.g.to_numpy()):
        pd.testing.assert_frame_equal(fit.covariance("HC1", cluster), right.covariance("HC1", "g"))


def test_a_row_that_counts_nothing_leaves_no_trace():
    table = counted().assign(f=np.tile(["a", "b"], 30))
    table.loc[0, ["f", "y", "n"]] = ["c", np.nan, 0]
    assert list(bg.GAM("y ~ f", table, frequencies="n").fit().coefficients.index[1:]) == ["fb"]


def test_a_missing_count_leaves_its_row_out():
    table = counted().assign(n=[np.nan, *[2] * 59])
    with pytest.warns(bg.BayesGAMWarning, match=r"Left out 1 of 60 rows.*n: 1"):
        assert "118 rows" in repr(bg.GAM("y ~ x", table, frequencies="n"))


@pytest.mark.parametrize(
    ("formula", "frequencies", "message"),
    [
        ("y ~ x", "w", "a frequency is a count"),
        ("y ~ x", [-1] * 60, "a frequency is a count"),
        ("y ~ x", [0] * 60, "No row has a frequency"),
        ("y ~ x", [1e9] * 60, "too many to hold"),
        ("y ~ x", [1, 2], "one value for each"),
        ("y ~ x", 2, "a column's name"),
        ("y ~ x", "g", "must be numeric"),
        ("y ~ x + ar1()", "n", "one row at each time"),
    ],
)
def test_what_is_no_count_is_refused(formula, frequencies, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formula, counted(), frequencies=frequencies)


@pytest.mark.slow
def test_a_dask_frame_is_repeated_in_its_partitions():
    frames = pytest.importorskip("dask.dataframe")
    table = counted()
    fit = bg.GAM("y ~ x", frames.from_pandas(table, npartitions=3), frequencies="n").fit()
    pd.testing.assert_series_equal(
        fit.coefficients, bg.GAM("y ~ x", repeated(table)).fit().coefficients
    )


def test_an_average_counts_the_rows_of_a_counted_table():
    table = counted()
    fit = bg.GAM("y ~ x", table, frequencies="n").fit()
    right = fit.average(repeated(table), by="died", total=True)
    np.testing.assert_allclose(fit.average(table, by="died", total=True), right)
    np.testing.assert_allclose(fit.average(table, by="died", total=True, weights="n"), right)
    weighted = fit.average(repeated(table), weights="w")
    np.testing.assert_allclose(fit.average(table, weights="w"), weighted)
    np.testing.assert_allclose(fit.average(), fit.average(table))


def test_a_total_of_rates_asks_for_the_exposures():
    table = counted()
    fit = bg.GAM("I(n / w) ~ x", table, "poisson", weights="w").fit()
    with pytest.warns(bg.BayesGAMWarning, match="per unit of exposure.*weights='w'"):
        fit.average(total=True)
    total = fit.average(total=True, weights="w")["mean"].item()
    assert total == pytest.approx(table.n.sum(), 0.01)
