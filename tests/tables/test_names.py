"""Headings that differ from the formula's names only in case or surrounding space."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesgam as bg
from bayesgam.assembly import plan

FORMULA = "y ~ x + f"
HEADINGS = {"y": "Y", "x": " x ", "f": "F", "w": "W"}


def under_a_title(table, path):
    path.write_text("a,b,c,d\n" + table.to_csv(index=False))
    return path


FORMS = {
    "pandas": lambda table, path: table,
    "dict": lambda table, path: table.to_dict("list"),
    "polars": lambda table, path: pl.DataFrame(table.to_dict("list")).lazy(),
    "dask": lambda table, path: dd.from_pandas(table, 3),
    "csv": under_a_title,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_loose_match_is_used_with_one_warning(form, data, tmp_path, monkeypatch):
    expected = bg.GAM(FORMULA, data, weights="w").fit()
    source = FORMS[form](data[list(HEADINGS)].rename(columns=HEADINGS), tmp_path / "t.csv")
    if form == "dask":
        monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 100)
    with pytest.warns(bg.BayesGAMWarning, match="no column '.', so '.*' was used") as caught:
        fit = bg.GAM(FORMULA, source, weights="w").fit()
    ours = [own for own in caught if own.category is bg.BayesGAMWarning]
    assert len(ours) == (3 if form == "csv" else 4)  # the reader of files trims its cells
    pd.testing.assert_series_equal(fit.coefficients, expected.coefficients, atol=1e-7)
    with pytest.warns(bg.BayesGAMWarning, match="was used"):
        np.testing.assert_allclose(expected.predict(source), expected.predict())


def test_an_exact_name_wins(data):
    expected = bg.GAM("y ~ I(pi * x * T) + z", data).fit().coefficients
    decoys = data.drop(columns="z").assign(PI=data.u, t=data.u, X=data.u, Z=data.u)
    found = bg.GAM("y ~ I(pi * x * T) + z", decoys, context={"z": data.z.to_numpy()}).fit()
    pd.testing.assert_series_equal(found.coefficients, expected)


def test_several_loose_matches_are_an_error(data):
    with pytest.raises(bg.DataError, match="'AGE', 'age ' all differ"):
        bg.GAM("y ~ Age", data.rename(columns={"x": "AGE", "z": "age "}))


def test_one_column_does_not_stand_for_two_names(data):
    with pytest.raises(bg.DataError, match="no column 'X'"):
        bg.GAM("y ~ x + X", data)
    fit = bg.GAM("y ~ x + X", data.assign(X=data.z)).fit()
    with pytest.raises(bg.DataError, match="no column 'X'"):
        fit.predict({"x": [0.5]})
