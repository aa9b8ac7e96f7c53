"""Size must not change the answer: each route, from each container, against the plain dense fit."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesgam as bg
from bayesgam import limits
from bayesgam.assembly import plan, subsample
from bayesgam.fitted import fitted
from bayesgam.predictors import cell_choice
from bayesgam.problem.chunked import ChunkedProblem
from bayesgam.terms import field

ROWS, GROUPS, REGIONS = 1500, 150, 40
CONTEXT = {"ring": {k: [(k - 1) % REGIONS, (k + 1) % REGIONS] for k in range(REGIONS)}}
RESPONSES = {
    "gaussian": "y",
    "binomial": "binary",
    "binomial(cloglog)": "binary",
    "poisson": "I(count / w)",
    "quasipoisson": "count",
    "gamma": "amount",
}
# Their knots do not depend on which rows are sampled.
TERMS = {
    "small groups": "s(x, bs='ps', k=6) + (1 | g)",
    "slopes": "f + x + (1 + x | g)",
    "re": "x + s(g, bs='re') + offset(x / 2)",
    "curves": "x + s(x, factor(region), bs='fs', k=4, xt=list(bs='ps'))",
    "a rare level": "f * z + s(x, bs='ps', by=f, k=5, sp=1) + (1 | g)",
    "a field": "x + s(region, bs='mrf', xt=list(nb=ring))",
}
ROUTES = ("cells", "chunks", "chunks and cells", "dask", "dask and cells")
CONTAINERS = ("pandas", "polars", "dict", "parquet")


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    x, z = generator.random((2, ROWS))
    g, region = generator.integers(GROUPS, size=ROWS), generator.integers(REGIONS, size=ROWS)
    w = generator.integers(1, 3, ROWS)
    level, slope = generator.normal(size=(2, GROUPS))
    eta = np.sin(4 * x) + level[g] + slope[g] * (x - 0.5) + np.sin(region / 3) * (0.5 + x) - 1
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "w": w,
            "f": np.where(np.arange(ROWS) < 40, "rare", generator.choice(["a", "b"], ROWS)),
            "g": g + 10**12 * (g % 2),
            "region": region,
            "y": generator.normal(eta),
            "binary": 1 * (generator.logistic(eta) > 0),
            "count": generator.poisson(w * np.exp(eta)),
            "amount": generator.gamma(3, np.exp(eta) / 3),
        }
    )


def take_route(route, monkeypatch):
    if "cells" in route:
        monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 30)
        monkeypatch.setattr(field, "MANY_REGIONS", 20)
    if route != "cells":
        monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 1000)
        monkeypatch.setattr(plan, "ROWS_PER_COEFFICIENT", 1)
        monkeypatch.setattr(subsample, "SAMPLE", 200)
        monkeypatch.setattr(subsample, "_MOST_COMBINATIONS", 10)
        monkeypatch.setattr(fitted, "MOST_ROWS_IN_MEMORY", 0)
        monkeypatch.setattr(fitted, "_MOST_ENTRIES", 0)


def contained(table, route, container, folder):
    if container == "parquet":
        table.to_parquet(path := folder / "table.parquet", row_group_size=600)
        return dd.read_parquet(path, split_row_groups=True) if "dask" in route else path
    if "dask" in route:
        return dd.from_pandas(table.sort_values("g", ignore_index=True), 2)
    columns = {name: values.to_numpy() for name, values in table.items()}
    return {"pandas": table, "polars": pl.from_pandas(table), "dict": columns}[container]


def cases():
    """Every family with every kind of term, by routes and containers that turn in step."""
    generator = np.random.default_rng(0)
    for (i, family), (j, terms) in itertools.product(enumerate(RESPONSES), enumerate(TERMS)):
        route, container = ROUTES[(i + j) % len(ROUTES)], generator.choice(CONTAINERS)
        method = ("REML", "ML", "REML")[(i + 2 * j) % 3]
        marks = () if (i - j) % 6 == 1 else pytest.mark.slow
        yield pytest.param(family, terms, route, str(container), method, marks=marks)


@pytest.mark.parametrize(("family", "terms", "route", "container", "method"), list(cases()))
def test_every_route_gives_the_dense_fit(
    family, terms, route, container, method, table, monkeypatch, tmp_path
):
    def build(data):
        formula = f"{RESPONSES[family]} ~ {TERMS[terms]}"
        return bg.GAM(formula, data, family, weights="w", context=CONTEXT)

    plain = build(table)
    assert not plain._model.assembly.structure.cells and not isinstance(
        plain._model.problem, ChunkedProblem
    )
    dense = plain.fit(method)
    take_route(route, monkeypatch)
    if terms == "curves":  # whose prior is centred over the sample, as knots are placed on it
        monkeypatch.setattr(subsample, "SAMPLE", 1400)
    model = build(contained(table, route, container, tmp_path))
    assert bool(model._model.assembly.structure.cells) == ("cells" in route)
    assert isinstance(model._model.problem, ChunkedProblem) == (route != "cells")
    fit = model.fit(method)
    found, expected = fit.predict(table, "link"), dense.predict(table, "link")
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.05)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.02)
    assert fit.edf_total == pytest.approx(dense.edf_total, rel=0.01)
    assert fit.scale == pytest.approx(dense.scale, rel=0.005)


def test_one_rate_among_whole_numbers_is_seen_on_dask(table, monkeypatch):
    data = table.assign(
        w=1 + (table.index == 777), count=table["count"].mask(table.index == 777, 3)
    )
    dense = bg.GAM("I(count / w) ~ x", data, "poisson", weights="w").fit()
    take_route("dask", monkeypatch)
    fit = bg.GAM("I(count / w) ~ x", dd.from_pandas(data, 2), "poisson", weights="w").fit()
    assert fit.score == pytest.approx(dense.score, abs=0.01)


def test_the_limit_on_a_held_matrix_counts_all_rows(table, monkeypatch):
    take_route("chunks", monkeypatch)
    monkeypatch.setattr(limits, "MATRIX_CELLS", 5 * ROWS)
    model = bg.GAM("binary ~ s(x)", table, "binomial")
    assert model.fit().converged
    for hold_the_matrix in (model.to_pymc, lambda: model._model.prepared(None).fallback):
        with pytest.raises(bg.ModelError, match="1,500 rows by 10 columns"):
            hold_the_matrix()
