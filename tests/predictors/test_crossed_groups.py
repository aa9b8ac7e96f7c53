"""The size from which crossed groupings are solved by iterations must change no answer."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.linalg.probed import Probed
from bayesgam.predictors import cell_choice

MODELS = {
    "gaussian": ("y ~ s(x, k=6) + (1 | a) + (1 | b)", "gaussian"),
    "weights and gaps": ("gappy ~ x + offset(x) + (1 | a) + (1 | b)", "gaussian"),
    "binary": ("binary ~ x + (1 | a) + (1 | b)", "binomial"),
    "slopes on years": ("y ~ year + (1 | a) + (1 + year | b)", "gaussian"),
    "a second formula": (["y ~ x + (1 | a) + (1 | b)", "sigma ~ x"], "gaussian"),
}


@pytest.fixture(scope="module")
def rows():
    generator, count = np.random.default_rng(0), 12_000
    a, b = generator.integers(600, size=count), generator.integers(200, size=count)
    x, year = generator.random(count), generator.integers(2000, 2011, count)
    eta = np.sin(3 * x) + generator.normal(0, 0.7, 600)[a] + generator.normal(0, 0.5, 200)[b]
    y = generator.normal(eta + generator.normal(0, 0.08, 200)[b] * (year - 2005))
    columns = {"a": a, "b": b, "x": x, "year": year, "y": y, "w": generator.integers(3, size=count)}
    others = {"gappy": np.where(x < 0.01, np.nan, y), "binary": generator.logistic(eta) > 0.5}
    return pd.DataFrame(columns | others)


def both(name, rows, monkeypatch):
    formula, family = MODELS[name]
    weights = "w" if "weights" in name else None
    exact = bg.GAM(formula, rows, family, weights=weights)
    monkeypatch.setattr(cell_choice, "MANY_CROSSED", 100)
    return exact, bg.GAM(formula, rows, family, weights=weights)


def assert_alike(found, exact, shift=0.02, ratio=0.015):
    np.testing.assert_allclose((found["mean"] - exact["mean"]) / exact["sd"], 0, atol=shift)
    np.testing.assert_allclose(found["sd"], exact["sd"], rtol=ratio)


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    "name",
    [*list(MODELS)[:2], *(pytest.param(name, marks=pytest.mark.slow) for name in list(MODELS)[2:])],
)
def test_the_mode_is_that_of_the_exact_factor(name, rows, monkeypatch, tmp_path):
    exact, found = (model.fit() for model in both(name, rows, monkeypatch))
    assert isinstance(found._fitted.result.cell_covariance.estimates, Probed)
    assert found.score == pytest.approx(exact.score, abs=0.2)
    assert found.edf_total == pytest.approx(exact.edf_total, abs=0.3)
    new = rows[rows["x"] > 0.1][:200].assign(b=rows["b"][200:400].to_numpy())
    for ask in (
        bg.Mode.variance_components,
        lambda fit: fit.predict(new),
        lambda fit: fit.group_effects("(1 | a)"),
    ):
        assert_alike(ask(found), ask(exact))
    assert_alike(found.average(new), exact.average(new), shift=0.1, ratio=0.08)
    assert str(found.summary()).count("\n") == str(exact.summary()).count("\n")
    found.save(tmp_path / "fit.nc")
    monkeypatch.undo()
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.nc").predict(new), found.predict(new))


def test_nested_groupings_keep_their_exact_factor(rows, monkeypatch):
    monkeypatch.setattr(cell_choice, "MANY_CROSSED", 100)
    fit = bg.GAM("y ~ x + (1 | a) + (1 | c)", rows.assign(c=rows["a"] // 3)).fit()
    assert hasattr(fit._fitted.result.cell_covariance, "pivots")


@pytest.mark.slow
def test_the_posterior_is_that_of_the_exact_factor(rows, monkeypatch):
    exact, found = (model.sample(seed=1) for model in both("gaussian", rows, monkeypatch))
    for ask in (bg.Posterior.variance_components, lambda fit: fit.predict(rows[:50])):
        assert_alike(ask(found), ask(exact), shift=0.12, ratio=0.1)
    assert found.edf_total == pytest.approx(exact.edf_total, abs=1)
