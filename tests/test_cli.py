import io
import sys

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
