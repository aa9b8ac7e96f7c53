"""The compiled sums over very many rows, against the plain evaluator."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.results.averages import many_rows

QUESTIONS = {
    "by levels": lambda fit, rows: fit.average(rows, by="f", weights="w", total=True),
    "by many levels": lambda fit, rows: fit.average(rows, by=["g", "f", "w"]),
    "population": lambda fit, rows: fit.average(rows, groups="population"),
    "ratio": lambda fit, rows: fit.contrast("f", data=rows, kind="ratio", at={"z": [0.2, 0.7]}),
    "slope": lambda fit, rows: fit.slope("x", rows, by="f"),
    "slope of an offset": lambda fit, rows: fit.slope("u", rows, groups="typical"),
    "slope of a population": lambda fit, rows: fit.slope("z", rows, groups="population"),
    "link": lambda fit, rows: fit.average(rows, scale="link", exclude="s(x)"),
    "new groups": lambda fit, rows: fit.average(
        rows.assign(g=rows["g"].mask(rows.index == 7, "new")), by="f", new_groups="sample"
    ),
}


@pytest.fixture(scope="module", params=["gaussian", "poisson", "binomial"])
def fit(request, simulate):
    response = {"gaussian": "I(grouped + 5)", "poisson": "count", "binomial": "binary"}[
        request.param
    ]
    formula = f"{response} ~ s(x, k=6) + f + z + offset(u / 3) + (1 + z | g)"
    model = bg.GAM(formula, simulate(600), request.param)
    return model.fit() if request.param == "gaussian" else model.sample(650, 2, seed=1)


@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")
@pytest.mark.parametrize("name", QUESTIONS)
def test_the_compiled_sums_are_the_evaluators(name, fit, simulate, monkeypatch):
    rows = simulate(600)[:150]
    plain = QUESTIONS[name](fit, rows)
    calls, sums = [], many_rows.ManyRows.sums
    monkeypatch.setattr(many_rows, "MANY_VALUES", 0)
    monkeypatch.setattr(many_rows, "_MOST_ROWS", 40)
    monkeypatch.setattr(many_rows.ManyRows, "sums", lambda *given: calls.append(1) or sums(*given))
    pd.testing.assert_frame_equal(QUESTIONS[name](fit, rows), plain, rtol=1e-6, atol=1e-8)
    needs_quadrature = "population" in name and np.all(fit.predict(rows)["mean"] < 1)
    assert bool(calls) != needs_quadrature
