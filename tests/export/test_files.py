"""The arguments of export(), its refusals and its warnings."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from export.engines import ENGINES, assert_agrees, predicted
from export.models import DATA, awkward_rows, fit_of

import bayesgam as bg
from bayesgam.errors import collected_warnings
from bayesgam.export.few_rows import score_rows


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("model.pmml", {}, "names no format"),
        ("model.sql", {}, "needs the name of the table"),
        ("model.sql", {"table": DATA[:0].shape}, "needs the name of the table"),
        ("model.sql", {"table": "t", "dialect": "mysql"}, "dialect"),
        ("model.onnx", {"table": "t"}, "for a .sql file"),
        ("model.xlsx", {"dialect": "duckdb"}, "for a .sql file"),
        ("absent/model.sql", {"table": "t"}, "model.sql"),
    ],
)
def test_bad_arguments_are_refused(name, options, message, tmp_path):
    with pytest.raises(bg.BayesGAMError, match=message):
        fit_of("y ~ x + f").export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("term", "reason"),
    [("qnorm(x)", "ndtri"), ("I(x%%0.1)", "divisor"), ("I(f == g)", "two columns of levels")],
)
def test_a_refusal_names_the_term_and_leaves_the_old_file(term, reason, tmp_path):
    (path := tmp_path / "model.sql").write_text("older")
    data = DATA.assign(g=DATA["f"].to_numpy()[::-1])
    with pytest.raises(bg.ModelError, match=f"{re.escape(term)} cannot be exported.*{reason}"):
        bg.GAM(f"y ~ {term}", data).fit().export(path, table="houses")
    assert path.read_text() == "older"


def test_onnx_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(bg.ModelError, match=r"bayesgam\[onnx\]"):
        fit_of("y ~ x + f").export(tmp_path / "model.onnx")


def test_postgres_is_postgresql(tmp_path):
    for dialect in ("postgres", "postgresql"):
        fit_of("y ~ x + f").export(tmp_path / f"{dialect}.sql", table="t", dialect=dialect)
    assert (tmp_path / "postgres.sql").read_text() == (tmp_path / "postgresql.sql").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sqlite", "duckdb", "postgresql"])
def test_a_model_without_columns_is_a_constant(engine, engines):
    assert_agrees(engines.score(engine, fit_of("y ~ 1"), DATA[:3]), np.full(3, DATA["y"].mean()))


def test_dropped_columns_are_warned_of(tmp_path):
    with collected_warnings():
        fit = bg.GAM("y ~ f * flag", DATA[(DATA["f"] != "b") | DATA["flag"]]).fit()
    with pytest.warns(bg.BayesGAMWarning, match="A part of f:flag was dropped"):
        fit.export(tmp_path / "model.sql", table="houses")


@pytest.mark.slow
def test_a_posterior_is_exact_or_says_how_far_off_it_is(engines):
    rows = DATA[:100]
    with collected_warnings():
        linear = bg.GAM("y ~ s(x, k=4) + f", rows).sample(200, 2, seed=1, cores=1)
        counts = bg.GAM("count ~ x + f", rows, "poisson").sample(200, 2, seed=1, cores=1)
    assert_agrees(engines.score("sqlite", linear, rows), predicted(linear, rows))
    assert_agrees(score_rows(linear._fitted, rows[:2]), predicted(linear, rows[:2]), 1e-9)
    with pytest.warns(bg.BayesGAMWarning, match="posterior means") as said:
        gaps = np.abs(engines.score("sqlite", counts, rows) / predicted(counts, rows) - 1)
    assert f"{100 * gaps.max():.2g}% at most" in str(said[0].message)
    assert score_rows(counts._fitted, rows[:1]) is None


@pytest.mark.slow
def test_a_fit_that_was_saved_without_rows_is_exported(engines, tmp_path):
    fit_of("amount ~ s(x) + s(z, bs='cr', by=f, k=4) + f", "gamma", "log").save(
        tmp_path / "fit.nc", data=False
    )
    fit, rows = bg.load(tmp_path / "fit.nc"), awkward_rows()
    assert_agrees(engines.score("sqlite", fit, rows), predicted(fit, rows))
    assert_agrees(score_rows(fit._fitted, rows[-2:]), predicted(fit, rows[-2:]), 1e-9)


@pytest.mark.slow
def test_a_wide_model_keeps_within_the_limits_of_each_engine(engines):
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.gamma(2, size=(1500, 70))).add_prefix("x")
    data["y"] = generator.normal(np.log(data).sum(axis=1))
    smooths = [f"s(log1p(clamp(x{k})), bs='cr', k=4, fx=TRUE)" for k in range(70)]
    pairs = [f"ti(x{k}, x{k + 20}, k=3, fx=TRUE)" for k in range(20)]
    fit, rows = bg.GAM(f"y ~ {' + '.join(smooths + pairs)}", data).fit(), data[:50].copy()
    rows.iloc[0] = np.nan
    expected = predicted(fit, rows)
    for engine in ENGINES:
        assert_agrees(engines.score(engine, fit, rows), expected)
