import contextlib
import io
import sqlite3
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.cli import main


@pytest.fixture
def run(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    return lambda *words: (main(words), *capsys.readouterr())


@pytest.mark.parametrize("method", ["nuts", "gcv"])
def test_fit_prints_the_summary_and_writes_its_files(method, run, data, tmp_path):
    status, out, _ = run(
        "fit",
        "data.csv",
        "binary ~ s(x)",
        "--family",
        "binomial",
        "--link",
        "probit",
        "--method",
        method,
        "--seed",
        "3",
        "--out",
        "a/b",
    )
    model = bg.GAM("binary ~ s(x)", data, "binomial", link="probit")
    expected = model.sample(seed=3) if method == "nuts" else model.fit("GCV")
    assert (status, out.strip()) == (0, str(expected.summary()))
    assert {"effects.png", "report.html", "fit.nc"} <= {
        p.name for p in (tmp_path / "a/b").iterdir()
    }


def test_competing_risks_are_fitted_and_each_cause_predicts(run, tmp_path):
    pbc, formula = bg.datasets.load("pbc"), "Surv(years, outcome) ~ age"
    pbc.to_csv("pbc.csv", index=False)
    status = run("fit", "pbc.csv", formula, "--family", "weibull", "--method", "reml", "--out", ".")
    assert status[0] == 0 and (tmp_path / "effects-2.png").exists()
    assert "with --response" in run("predict", "fit.nc", "pbc.csv")[2]
    table = pd.read_csv(io.StringIO(run("predict", "fit.nc", "pbc.csv", "--response", "death")[1]))
    expected = bg.GAM("Surv(years, outcome == 'death') ~ age", pbc, "weibull").fit().predict()
    np.testing.assert_allclose(table["mean"], expected["mean"], rtol=1e-6)


def test_a_pooled_fit_predicts(run, data):
    pooled = bg.pool([bg.GAM("y ~ x", t).fit() for t in (data, data.assign(x=data.x.round(1)))])
    pooled.save("fit.nc")
    (new := pd.DataFrame({"x": [0.2, 0.7]})).to_csv("new.csv", index=False)
    table = pd.read_csv(io.StringIO(run("predict", "fit.nc", "new.csv")[1]))
    np.testing.assert_allclose(table[["mean", "sd", "lower", "upper"]], pooled.predict(new))


def test_predict_prints_csv_that_is_no_spreadsheet_formula(run, data):
    fit = bg.GAM("y ~ s(x)", data).fit()
    fit.save("fit.nc")
    new = pd.DataFrame({"x": [0.2, np.nan, 0.7], "=note": ["=1+1", "@SUM(A1)", "plain"], "v": -1})
    new.to_csv("new.csv", index=False)
    status, out, _ = run("predict", "fit.nc", "new.csv")
    table = pd.read_csv(io.StringIO(out))
    assert (
        status == 0
        and list(table["'=note"]) == ["'=1+1", "'@SUM(A1)", "plain"]
        and (table.v == -1).all()
    )
    np.testing.assert_allclose(table[["mean", "sd", "lower", "upper"]], fit.predict(new))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "nowhere.csv", "y ~ x"], "nowhere.csv"),
        (["fit", "data.csv", "y ~ s(xx)"], "no column 'xx'"),
        (["fit", "data.csv", "y ~ s(x"], "not closed"),
        (["fit", "data.csv", "y ~ x", "--family", "gamma"], "support"),
        (["fit", "data.csv", "y ~ x", "--seed", "-1"], "seed"),
        (["fit", "data.csv", "y ~ x", "--out", "data.csv"], "Cannot make the folder"),
        (["predict", "data.csv", "data.csv"], "not a saved"),
    ],
)
def test_an_input_error_is_one_message_and_status_2(words, message, run):
    status, out, error = run(*words)
    assert (status, out) == (2, "") and error.count("bayesgam: error") == 1 and message in error


def test_predict_writes_utf8_and_exact_ids(run, data, tmp_path, monkeypatch):
    bg.GAM("y ~ x", data).fit().save("fit.nc")
    lines = ["town,id,x", f"Łódź,{2**60 + 1},0.5", "Ås,,0.25"]
    (tmp_path / "new.csv").write_text("\n".join(lines), encoding="utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        assert main(["predict", "fit.nc", "new.csv"]) == 0
    stream.flush()
    printed = stream.buffer.getvalue().decode("utf-8").splitlines()
    assert [line.rsplit(",", 4)[0] for line in printed] == lines


def test_predict_finds_its_sheet_and_its_columns(run, data):
    fit = bg.GAM("y ~ x", data).fit()
    fit.save("fit.nc")
    with pd.ExcelWriter("new.xlsx") as book:
        pd.DataFrame({"About": ["A survey"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame({"X": [0.5]}).to_excel(book, sheet_name="new", index=False)
        data[["x", "y"]].to_excel(book, sheet_name="old", index=False)
    status, out, error = run("predict", "fit.nc", "new.xlsx")
    assert status == 0 and "'X' was used" in error and "sheets new, old; the first" in error
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).iloc[:, 1:], fit.predict({"x": [0.5]}))


def test_a_flag_without_effect_warns(run):
    flags = ["--method", "reml", "--seed", "1", "--sheet", "a", "--out", "data.csv"]
    error = run("fit", "data.csv", "Y ~ x", *flags)[2]
    assert "Ignored --seed" in error and "Ignored --sheet 'a'" in error and "'y' was used" in error


def printed(outcome):
    status, out, error = outcome
    assert status == 0, error
    return pd.read_csv(io.StringIO(out))


@pytest.mark.slow
def test_explain_and_importance_print_the_tables_of_the_fit(run, data):
    rows = data.rename(columns={"z": "=z"})
    (fit := bg.GAM("y ~ s(x) + `=z` + f", rows).fit()).save("fit.nc")
    (new := rows[["x", "=z", "f"]][:20]).to_csv("new.csv", index=False)
    table = printed(run("explain", "fit.nc", "new.csv"))
    assert not [name for name in table if name.startswith("=")] and "f_given" in table
    np.testing.assert_allclose(table.iloc[:, 3:], fit.explain(new))
    for words, expected in [([], fit.importance()), (["new.csv"], fit.importance(new))]:
        table = printed(run("importance", "fit.nc", *words))
        assert [label.lstrip("'") for label in table["term"]] == list(expected.index)
        assert not table["term"].str.startswith("=").any()
        np.testing.assert_allclose(table.iloc[:, 1:], expected)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "auto"])
def test_a_response_alone_gets_a_search(command, run, data, tmp_path):
    rows = data[["count", "x", "z", "amount", "w"]]
    rows.to_csv("rows.csv", index=False)
    flags = "--family poisson --offset log(w) --exclude amount --holdout 0.5 --seed 2 --out ."
    status, out, _ = run(command, "rows.csv", "count", *flags.split())
    options = {"offset": "log(w)", "exclude": "amount", "holdout": 0.5, "seed": 2}
    expected = bg.auto("count", rows, "poisson", **options).fit()
    assert status == 0 and expected.formula in out and (tmp_path / "importance.png").exists()
    np.testing.assert_allclose(bg.load("fit.nc").coefficients, expected.coefficients, atol=1e-6)


@pytest.mark.slow
def test_gaps_get_an_effect_and_the_saved_fit_has_no_rows(run, data):
    holed = data.assign(x=data.x.where(data.index % 5 > 0))
    holed.to_csv("holed.csv", index=False, na_rep="?")
    flags = "--missing effect --missing ? --no-data --method reml --out ."
    assert run("fit", "holed.csv", "y ~ x + z", *flags.split())[0] == 0
    expected = bg.GAM("y ~ x + z", holed, missing="effect").fit().explain(holed)
    table = printed(run("explain", "fit.nc", "holed.csv", "--missing", "?"))
    np.testing.assert_allclose(table[expected.columns], expected, atol=1e-6)
    status, _, error = run("importance", "fit.nc")
    assert status == 2 and "--no-data" in error


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit data.csv y~x --holdout 0.5", "--holdout is for the search"),
        ("fit data.csv y~x --offset z", "offset(...) in the formula"),
        ("fit data.csv y x", "one response"),
        ("fit data.csv y --missing drop", "Remove --missing drop"),
        ("export fit.nc model.sql", "--table houses"),
        ("fit data.csv amont", "Did you mean 'amount'"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(words, message, run):
    status, _, error = run(*words.split())
    assert status == 2 and message in error


def test_export_writes_sql_that_scores_the_table(run, data):
    (fit := bg.GAM("count ~ x + f", data, "poisson").fit()).save("fit.nc")
    assert run("export", "fit.nc", "model.sql", "--table", "rows", "--dialect", "sqlite")[0] == 0
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        data[["x", "f"]].to_sql("rows", database, index=False)
        scored = pd.read_sql(Path("model.sql").read_text(encoding="utf-8"), database)
    np.testing.assert_allclose(scored.iloc[:, -1], fit.predict()["mean"], rtol=1e-6)
