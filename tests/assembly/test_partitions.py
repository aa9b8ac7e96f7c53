"""A Dask DataFrame gives the fit of its rows, however they are divided, or says that it cannot."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.assembly import plan


@pytest.fixture(scope="module")
def rows():
    generator = np.random.default_rng(0)
    x = np.sort(generator.random(1200))
    state = pd.Categorical.from_codes(1 * (generator.random(1200) < x), ["well", "ill"])
    dose = pd.Categorical.from_codes(generator.integers(0, 3, 1200), ["none", "low", "high"], True)
    return pd.DataFrame({"x": x, "state": state, "dose": dose, "a": x, "b": x, "c": x, "d": x})


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 100)


def assert_same_fit(formula, frame, rows):
    found, expected = (bg.GAM(formula, data, "binomial").fit() for data in (frame, rows))
    pd.testing.assert_series_equal(found.coefficients, expected.coefficients, atol=1e-4)


@pytest.mark.parametrize(("kept", "is_large"), [("x > 0.4", False), ("x < 0.6", True)])
def test_empty_files_leave_the_levels_in_order(kept, is_large, rows, tmp_path, request):
    if is_large:
        request.getfixturevalue("large")
    dd.from_pandas(rows, 4).query(kept).to_parquet(tmp_path)
    assert_same_fit("state ~ x + dose", dd.read_parquet(tmp_path), rows.query(kept))


def test_a_file_may_list_only_the_levels_that_it_has(rows, tmp_path):
    for name, part in rows.groupby((rows.state == "ill") & (rows.x > 0.5)):
        part.assign(state=part.state.cat.remove_unused_categories()).to_parquet(
            tmp_path / f"{name}.parquet"
        )
    assert_same_fit("state ~ x", dd.read_parquet(tmp_path), rows)


def test_files_that_disagree_on_an_order_are_refused(rows, tmp_path):
    rows.to_parquet(tmp_path / "0.parquet")
    turned = rows.dose.cat.reorder_categories(["high", "low", "none"])
    rows.assign(dose=turned).to_parquet(tmp_path / "1.parquet")
    with pytest.raises(bg.DataError, match="'dose' is ordered, but its partitions disagree"):
        bg.GAM("x ~ dose", dd.read_parquet(tmp_path))


def test_a_reference_level_need_not_be_in_every_partition(rows, large):
    rows = rows.assign(k=np.arange(len(rows)) // 400 * 5, ill=1 * (rows.state == "ill"))
    rows = rows.sort_values(["ill", "k"], ignore_index=True)
    formula = 'relevel(factor(ill), 2) ~ relevel(factor(k), "10")'
    assert_same_fit(formula, dd.from_pandas(rows, 6), rows)


def anew_each_time(rows, change):
    seeds = iter(range(1000))
    frame = dd.from_pandas(rows[["x", "state"]], 2)
    return frame.map_partitions(
        lambda part: change(part, np.random.default_rng(next(seeds))), meta=frame._meta
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda part, rng: part[rng.random(len(part)) < 0.7], r"had \d+ complete rows and now"),
        (lambda part, rng: part.assign(x=rng.permutation(part.x)), "has other values"),
        (lambda part, rng: part.assign(x=part.x + rng.normal(0, 1e-3, len(part))), "other values"),
    ],
)
def test_a_frame_that_changes_between_passes_is_refused(change, message, rows, large):
    with pytest.raises(bg.DataError, match=message):
        bg.GAM("state ~ x", anew_each_time(rows, change), "binomial").fit()


def test_neither_another_order_nor_rounding_error_is_a_change(rows, large):
    def change(part, rng):
        noise = 1 + 1e-15 * rng.normal(size=len(part))
        return part.assign(x=part.x * noise).sample(frac=1, random_state=rng)

    assert_same_fit("state ~ x", anew_each_time(rows, change), rows)


def test_a_file_that_is_rewritten_after_the_model_is_built_is_noticed(rows, large, tmp_path):
    rows[["x", "a"]].round(3).assign(y=rows.state.cat.codes).to_csv(path := tmp_path / "rows.csv")
    model = bg.GAM("y ~ x", dd.read_csv(path), "binomial")
    path.write_text(path.read_text().replace(",1\n", ",0\n", 1))
    with pytest.raises(bg.DataError, match="changed between two passes"):
        model.fit()
