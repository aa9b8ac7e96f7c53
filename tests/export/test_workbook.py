"""A reader who has only the workbook can score rows, within the errors that it states."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import pytest
from export.models import DATA, fit_of, table
from export.test_inputs import LEVELS, NAME, odd_fit
from scipy import special
from scipy.interpolate import RegularGridInterpolator

import bayesgam as bg
from bayesgam.errors import collected_warnings

NEW = table(60, 5).assign(x=lambda d: 0.02 + 0.96 * d.x, z=lambda d: 0.95 * d.z)
NEW["u"] = NEW["u"].clip(0.3, 8.9)
NEW["day"] = NEW["day"].clip(DATA["day"].min(), DATA["day"].max())


class Reader:
    """Follows the first sheet. It is given any derived column, such as month(day), by its name."""

    def __init__(self, fit, folder):
        fit.export(folder / "tables.xlsx")
        self.book = openpyxl.load_workbook(folder / "tables.xlsx")
        self.lines = [line for line in self.book["Tariff"].values if line[0] is not None]
        self.listed = self.lines[[line[0] for line in self.lines].index("Sheet") + 1 :]

    def notes(self, name):
        return [line[1] for line in self.lines if line[0] == name]

    def table(self, title):
        heading, *rows = self.book[title].values
        return pd.DataFrame(rows, columns=heading)

    def look_up(self, line, row):
        found = self.table(line[0])
        *keys, value = found.columns[:-2]
        grids = [key for key in keys if not isinstance(found[key][0], str)]
        for key in set(keys) - set(grids):
            level = str(row[key]).upper() if isinstance(row[key], bool) else str(row[key])
            found = found[found[key] == level]
        if found.empty:
            return float(re.search(rf"Another .*: {value} (\d)", line[5])[1])
        if not grids:
            return found[value].item()
        axes = [np.unique(found[key].map(as_number)) for key in grids]
        point = [as_number(row[key]) for key in grids]
        for place, (key, axis) in enumerate(zip(grids, axes, strict=True)):
            if f"{key} beyond the ends: use the nearest row" in line[5]:
                point[place] = np.clip(point[place], axis[0], axis[-1])
        values = found[value].to_numpy(float).reshape(list(map(len, axes)))
        return RegularGridInterpolator(axes, values)(point).item()

    def parts(self, rows, owner):
        """The base and each table's values, and the sum of the stated errors."""
        (base,) = [n[2] for n in self.lines if n[0].startswith("Base") and n[1].startswith(owner)]
        lines = [line for line in self.listed if line[2].startswith(owner)]
        records = rows.to_dict("records")
        values = [[base, *(self.look_up(line, row) for line in lines)] for row in records]
        return np.array(values), sum(line[4] for line in lines) + 1e-12

    def predictions(self, etas):
        """The formulas' values, computed by SQLite."""
        with closing(sqlite3.connect(":memory:")) as database:
            database.create_function("NORMSDIST", 1, special.ndtr)
            known, outputs = dict(etas), []
            for name, formula, *_ in (line for line in self.lines if line[0].endswith(" =")):
                query = re.sub(r"\b(eta(_\d+)?|step_\d+)\b", r":\1", formula).replace("IF(", "IIF(")
                known[name[:-2]] = database.execute(f"SELECT {query}", known).fetchone()[0]
                outputs += [known[name[:-2]]] * name.startswith("prediction")
        return outputs


def as_number(value):
    return pd.Timestamp(value).timestamp() if hasattr(value, "year") else float(value)


def test_a_tariff_is_the_base_rate_times_its_relativities(tmp_path):
    formula = "count ~ s(log(clamp(u)), k=5) + z + f + (1 | g) + offset(log(n))"
    fit, rows = fit_of(formula, "poisson"), NEW[:12].copy()
    rows.loc[0, "g"], rows.loc[1, "u"] = "new", 50.0
    reader = Reader(fit, tmp_path)
    assert reader.notes("Offset") == ["Multiply by n."]
    values, error = reader.parts(rows, "the")
    with collected_warnings():
        expected = fit.predict(rows, new_groups="zero")["mean"]
    assert error < 0.003
    np.testing.assert_allclose(values.prod(axis=1) * rows["n"], expected, rtol=error)


def test_the_intervals_are_those_of_the_coefficients(tmp_path):
    fit = fit_of("count ~ f", "poisson")
    reader = Reader(fit, tmp_path)
    totals = DATA.groupby("f")["count"].agg(["sum", "mean"])
    ratio = totals["mean"]["b"] / totals["mean"]["a"]
    half = special.ndtri(0.975) * np.sqrt(1 / totals["sum"]["a"] + 1 / totals["sum"]["b"])
    found = reader.table("1 f").set_index("f")
    np.testing.assert_allclose(found.loc["b"], ratio * np.exp([0, -half, half]), rtol=1e-4)
    assert found.loc["a"].tolist() == [1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "f + s(x, by=f, k=5) + poly(z, 2) + I(z^3) + flag * u",
        "te(x, z, k=4) + s(u, g, bs='fs', k=4) + (1 | g:f) + factor(n)",
        "s(day, k=5) + month(day) + I(z > 0) + s(x, bs='cc', period=1) + (0 + u | g)",
    ],
)
def test_effects_add_up_to_the_prediction(terms, tmp_path):
    fit = fit_of(f"y ~ {terms}")
    derived = {"factor(n)": NEW["n"], "month(day)": NEW["day"].dt.month, "I(z > 0)": NEW["z"] > 0}
    values, error = Reader(fit, tmp_path).parts(NEW.assign(**derived)[:20], "eta")
    with collected_warnings():
        expected = fit.predict(NEW[:20])["mean"]
    assert error < 0.01
    np.testing.assert_allclose(values.sum(axis=1), expected, rtol=0, atol=error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        *(("won ~ x + f", "binomial", link) for link in ("logit", "probit", "cloglog", "cauchit")),
        ("amount ~ x + f", "gamma", "inverse"),
        ("amount ~ x; sigma ~ z", "lognormal"),
        ("count ~ x + f; hu ~ z", "hurdle_poisson"),
        ("grade ~ x + f", "ordinal"),
        ("f ~ x + flag", "categorical"),
    ],
    ids=str,
)
def test_the_stated_formula_gives_the_mean(model, tmp_path):
    fit, rows = fit_of(*model), NEW[:3]
    reader = Reader(fit, tmp_path)
    symbols = [line[1].split()[0] for line in reader.lines if line[0] == "Base"][1:]
    etas = pd.DataFrame({symbol: reader.parts(rows, symbol)[0].sum(axis=1) for symbol in symbols})
    found = np.squeeze([reader.predictions(row) for row in etas.to_dict("records")])
    np.testing.assert_allclose(found, fit.predict(rows)["mean"], rtol=1e-9)


def test_a_gap_is_looked_up_as_the_first_sheet_says(tmp_path):
    data = DATA.assign(x=DATA["x"].mask(DATA["n"] == 1))
    fit = bg.GAM("y ~ x", data, missing="effect").fit()
    reader = Reader(fit, tmp_path)
    (fill,) = reader.notes("x")
    values, _ = reader.parts(pd.DataFrame({"x": [fill, 0.3], "is.na(x)": [1, 0]}), "eta")
    np.testing.assert_allclose(values.sum(axis=1), fit.predict({"x": [np.nan, 0.3]})["mean"])


def test_no_name_or_level_becomes_a_formula(tmp_path):
    reader = Reader(odd_fit(), tmp_path)
    cells = [cell for sheet in reader.book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type in ("f", "e")]
    texts = {openpyxl.utils.escape.unescape(c.value) for c in cells if isinstance(c.value, str)}
    assert {NAME, "=level", *filter(None, LEVELS)} <= texts


@pytest.mark.slow
def test_a_coarse_grid_is_warned_of(tmp_path):
    with pytest.warns(bg.BayesGAMWarning, match="coarse in the rating table '1 x'"):
        fit_of("y ~ s(x, bs='ps', m=c(-1, 1), k=4)").export(tmp_path / "tables.xlsx")
