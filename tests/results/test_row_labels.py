"""Pointwise results name the rows as the user's table does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgam as bg
from bayesgam.libraries.compat import import_arviz

ROWS = 30
NUMBERS = np.arange(ROWS)
LABELS = {
    "numbers": pd.Index(NUMBERS[::-1] * 10, name="y"),
    "text": pd.Index([f"Łódź {n}" for n in NUMBERS]),
    "duplicates": pd.Index(NUMBERS // 3),
    "dates": pd.date_range("2020-01-01", periods=ROWS),
    "days": pd.Index(pd.date_range("2020-01-01", periods=ROWS).date),
    "zoned": pd.date_range("2020-03-20", periods=ROWS, tz="Europe/Oslo"),
    "periods": pd.period_range("2020-01", periods=ROWS, freq="M"),
    "categories": pd.CategoricalIndex([f"c{n % 4}" for n in NUMBERS]),
    "mixed": pd.Index([n if n % 2 else f"n{n}" for n in NUMBERS]),
    "two levels": pd.MultiIndex.from_product([list("abc"), range(10)], names=["chain", "n"]),
}
USED = ~np.isin(NUMBERS, [1, 4])


def model_of(data, index):
    """One row is missing, and one has no weight."""
    table = data[:ROWS].assign(w=1.0 * (NUMBERS != 4), x=data.x[:ROWS].mask(NUMBERS == 1))
    with pytest.warns(bg.BayesGAMWarning, match="Left out 1"):
        return bg.GAM("y ~ x", table.set_axis(index), weights="w")


@pytest.fixture(scope="module")
def numbered(simulate):
    return model_of(simulate(), pd.RangeIndex(ROWS)).sample(chains=2, seed=1)


@pytest.mark.parametrize("kind", LABELS)
def test_pointwise_results_have_the_labels(kind, data, numbered, tmp_path):
    expected = list(LABELS[kind][USED])
    fit = model_of(data, LABELS[kind]).sample(chains=2, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    shapes = fit.loo().pareto_k
    for values in (shapes, fit.idata["observed_data"]["y"], loaded.log_likelihood()):
        assert list(values.indexes["row"]) == expected
    np.testing.assert_allclose(shapes, numbered.loo().pareto_k)
    np.testing.assert_allclose(bg.compare(fit, numbered)["elpd_diff"], 0, atol=1e-9)
    saved = xr.load_dataset(tmp_path / "fit.nc", group="observed_data")
    assert list(map(str, saved.indexes["row"])) == list(map(str, expected))


@pytest.mark.parametrize("kind", ["zoned", "two levels"])
def test_arviz_saves_labels_that_netcdf_lacks_as_text(kind, data, tmp_path):
    if kind == "two levels":
        pytest.importorskip("xarray", minversion="2026.9")  # older ones may not write StringDType
    fit = model_of(data, LABELS[kind]).sample(chains=2, seed=1)
    fit.log_likelihood()
    fit.idata.to_netcdf(str(tmp_path / "idata.nc"), engine="h5netcdf")
    saved = import_arviz().from_netcdf(str(tmp_path / "idata.nc"))["log_likelihood"]
    assert list(saved["row"].values) == list(map(str, LABELS[kind][USED]))


@pytest.mark.parametrize(("kind", "spell"), [("numbers", int), ("two levels", str)])
def test_the_pymc_model_has_the_labels(kind, spell, data):
    found = model_of(data, LABELS[kind]).to_pymc(centred=True).coords["row"]
    assert list(found) == list(map(spell, LABELS[kind][USED]))
