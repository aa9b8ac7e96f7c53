"""Odd names, levels, types and values are read as predict() reads them, and raise no error."""

import json
import sqlite3

import numpy as np
import pandas as pd
import pytest
from export.engines import ENGINES, assert_agrees, predicted
from export.models import DATA, awkward_rows, fit_of, table

import bayesgam as bg
from bayesgam.errors import collected_warnings

DATABASES = ENGINES[:3]
LEVELS = ["O'Neil", 'say "hi"', "back\\slash\\", "two\nlines\r\n", "=1+1", "'; DROP TABLE t; --"]
LEVELS += ["%s ? :x $1 {0}", "*/ naïve 北京", "a", "A", "a ", "", "None", "1.0"]
NAME = 'it\'s "x"\n-- \\'


def every(engines):
    return pytest.mark.parametrize(
        "engine", [pytest.param(e, marks=[pytest.mark.slow] * (e != "sqlite")) for e in engines]
    )


def quiet_fit(formula, data, family="gaussian", **options):
    with collected_warnings():
        return bg.GAM(formula, data, family, **options).fit()


def odd_table():
    data = DATA[["y", "x", "z", "u"]].set_axis(["y", NAME, "v1", "prediction"], axis=1)
    return data.assign(**{"=level": np.resize(np.array(LEVELS, dtype=object), len(data))})


def odd_fit():
    name = NAME.replace("\\", "\\\\")
    return quiet_fit(f"y ~ s(`{name}`, k=4) + v1 + prediction + `=level`", odd_table())


@every(ENGINES)
def test_odd_names_and_levels_stay_text(engine, engines):
    fit, rows = odd_fit(), odd_table()[:30]
    expected = fit.predict(rows)["mean"].to_numpy()
    assert_agrees(engines.score(engine, fit, rows, table='my "table"; --'), expected)


@every(DATABASES)
@pytest.mark.parametrize(
    "model",
    [
        ("count ~ te(x, z, k=3) + x:u + I(u^3) + offset(z)", "poisson"),
        ("won ~ s(x, z, k=6) + s(u, bs='gp', k=4) + I(x / u) + sin(z)", "binomial", "cloglog"),
        ("f ~ poly(x, 2) + exp(z) + s(u, bs='cc', k=4)", "categorical"),
    ],
    ids=["log", "cloglog", "categorical"],
)
def test_extreme_numbers_raise_no_error(model, engine, engines):
    fit, sizes = fit_of(*model), [0, 5e-324, 1e-200, 0.5, 800, 1e17, 1e200, 1.7e308, np.inf]
    values = np.array([np.nan, *sizes, *np.negative(sizes)])
    rows = pd.DataFrame(np.random.default_rng(0).choice(values, (300, 3)), columns=["x", "z", "u"])
    rows.loc[:5] = [[0.5, size, 0.5] for size in (0, 5e-324, 1e-200, -1e-200, 0.5, -0.5)]
    found = engines.score(engine, fit, rows)
    assert_agrees(found[:6], predicted(fit, rows[:6]))
    assert np.isnan(found[~np.isfinite(rows[["x", "u"]]).all(axis=1)]).all()


@every(ENGINES)
def test_gaps_take_their_fills_and_effects(engine, engines):
    generator = np.random.default_rng(0)
    data = DATA.astype({"flag": "boolean"})
    for name in ("x", "f", "g", "flag", "day", "code"):
        data[name] = data[name].mask(generator.random(len(data)) < 0.1)
    formula = "y ~ s(clamp(x), k=4) + z + f + flag + month(day) + (1 | g) + (1 | code)"
    fit, rows = quiet_fit(formula, data, missing="effect"), awkward_rows()
    expected = predicted(fit, rows)
    assert np.isnan(expected).sum() == 2  # the two unseen levels of f
    assert_agrees(engines.score(engine, fit, rows), expected)


@every(ENGINES)
def test_a_gap_among_numbered_groups_is_a_new_group(engine, engines):
    fit = quiet_fit("y ~ x + (1 | n)", DATA, missing="effect")
    found = engines.score(engine, fit, pd.DataFrame({"x": 0.5, "n": [2, 99, np.nan]}))
    assert_agrees(found, predicted(fit, pd.DataFrame({"x": 0.5, "n": [2, 99, 99]})))


@every(ENGINES)
def test_levels_may_be_stored_as_numbers_and_logicals_as_integers(engine, engines):
    fit, rows = fit_of("y ~ flag + I(n / 2) + (1 | code)"), DATA[["flag", "n", "code"]][:20]
    stored = rows.astype({"flag": int, "code": float})
    assert_agrees(engines.score(engine, fit, stored), predicted(fit, rows))


@every(ENGINES)
def test_dates_may_be_levels(engine, engines):
    dates = DATA["day"].dt.to_period("Y").dt.to_timestamp()
    data = DATA[["y"]].assign(year=dates, again=dates.sample(frac=1, random_state=0).to_numpy())
    fit = quiet_fit("y ~ factor(year) + (1 | again)", data)
    assert_agrees(engines.score(engine, fit, data[:20]), predicted(fit, data[:20]))


@pytest.mark.slow
def test_thousands_of_levels_and_of_rows(engines):
    data = table(9000, 2)[["y", "x", "f"]]
    data["id"] = np.random.default_rng(0).integers(3000, size=len(data))
    data["name"] = "n" + data["id"].astype(str)
    fit = quiet_fit("y ~ s(x) + (1 | name) + (1 | id:f)", data[:4000])
    expected = predicted(fit, data)
    for engine in ENGINES:
        assert_agrees(engines.score(engine, fit, data), expected)


@pytest.mark.slow
def test_a_surface_of_many_rows_is_that_of_its_grid(engines):
    data = table(15_000, 3)[["y", "x", "z"]]
    fit = quiet_fit("y ~ s(x, z, k=6, xt=list(max.knots=500))", data.assign(z=data["z"] / 4))
    assert fit._fitted.structure.placed[1].term.margins[0].basis.grid is not None
    rows = awkward_rows()[["x", "z"]]
    for engine in ENGINES:
        assert_agrees(engines.score(engine, fit, rows), predicted(fit, rows))


@pytest.mark.slow
def test_a_basis_that_states_no_form_is_tabulated(engines, monkeypatch):
    fit, rows = fit_of("y ~ s(x, bs='cr', k=5) + s(z, bs='cc', k=5)"), awkward_rows()
    for placed in fit._fitted.structure.placed[1:]:
        monkeypatch.setattr(type(placed.term.margins[0].basis), "_form", None)
    assert_agrees(engines.score("sqlite", fit, rows), predicted(fit, rows))


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16"])
def test_sqlite_takes_no_text_for_zero_and_no_unknown_column_for_text(encoding, tmp_path):
    fit = fit_of("y ~ x + f")
    fit.export(tmp_path / "model.sql", table=("main", "houses"))
    query, database = (tmp_path / "model.sql").read_text(), sqlite3.connect(":memory:")
    database.execute(f"PRAGMA encoding = '{encoding}'")
    database.execute("CREATE TABLE houses (x TEXT, f TEXT COLLATE NOCASE)")
    database.execute("INSERT INTO houses VALUES ('0.5', 'b'), ('n/a', 'b'), ('0.5', 'B')")
    mean = fit.predict({"x": [0.5], "f": ["b"]})["mean"].item()
    assert [row[-1] for row in database.execute(query)] == [pytest.approx(mean), None, None]
    database.execute("ALTER TABLE houses RENAME COLUMN f TO other")
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        database.execute(query)
    database.close()


@pytest.mark.slow
def test_names_that_differ_by_case_are_refused_where_they_are_one(engines, tmp_path):
    data = DATA[["y", "x"]].assign(X=DATA["z"])
    fit = quiet_fit("y ~ x + X", data)
    for dialect in ("sqlite", "duckdb"):
        with pytest.raises(bg.ModelError, match="cannot tell the columns 'x', 'X' apart"):
            fit.export(tmp_path / "model.sql", table="houses", dialect=dialect)
    for engine in ("postgresql", "onnx"):
        assert_agrees(engines.score(engine, fit, data[:5]), predicted(fit, data[:5]))


@pytest.mark.slow
def test_onnx_names_its_columns_and_knows_pythons_missing_text(engines):
    fit = fit_of("f ~ x + (1 | g)", "categorical")
    rows = pd.DataFrame({"x": 0.5, "g": ["g1", "new", "", "None", "nan"]})
    assert np.isnan(engines.score("onnx", fit, rows)[:, 0]).tolist() == [False] * 2 + [True] * 3
    assert engines.score("onnx", fit, rows[:0]).shape == (0, 3)
    notes = pytest.importorskip("onnx").load(engines.folder / "model.onnx").metadata_props
    assert json.loads({note.key: note.value for note in notes}["columns"]) == ["a", "b", "c.d"]
