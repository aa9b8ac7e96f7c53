"""Arrow matrices against dense ones."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.predictors import cell_choice
from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.whitening.whiten import whiten

MODELS = [
    ("y ~ s(x) + z + (1 | id)", "gaussian", "REML"),
    ("y ~ s(x) + (z | id) + (1 | g)", "gaussian", "ML"),
    ("y ~ s(x, bs='cc') + (z || id) + (1 | g)", "gaussian", "REML"),
    ("y ~ s(x) + s(z, id, bs='fs', k=3)", "gaussian", "REML"),
    ("y ~ (1 | id) - 1", "gaussian", "REML"),
    ("count ~ te(x, z, k=4) + (1 | id)", "poisson", "GCV"),
    ("count ~ s(x) + (1 | id)", "negative_binomial", "REML"),
    ("y ~ s(x) + (1 | id)", "quantile", "REML"),
]


@pytest.fixture(scope="module")
def rows(simulate):
    data, generator = simulate(900).assign(id=np.arange(900) % 60), np.random.default_rng(1)
    a, b = generator.normal(0, 0.5, (2, 60))[:, data.id]
    eta = data.grouped + a + b * data.z
    return data.assign(y=eta, count=generator.poisson(np.exp(eta)))


@pytest.fixture
def both(rows, monkeypatch):
    def build(formula, family, data=rows):
        dense = bg.GAM(formula, data, family)
        monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 50)
        wide = bg.GAM(formula, data, family)
        assert (
            dense._model.assembly.structure.cells is None
            and wide._model.assembly.structure.cells is not None
        )
        return wide, dense

    return build


@pytest.mark.parametrize(("formula", "family", "method"), MODELS)
def test_the_mode_is_the_dense_one(formula, family, method, both, tmp_path):
    wide, dense = (model.fit(method) for model in both(formula, family))
    wide.save(tmp_path / "fit.nc")
    wide, term = bg.load(tmp_path / "fit.nc"), next(t for t in dense.edf.index if "id" in t)
    assert wide.score == pytest.approx(dense.score, rel=1e-6)
    for ask in (
        lambda fit: fit.predict(),
        lambda fit: fit.edf,
        lambda fit: fit.leverage(),
        lambda fit: fit.variance_components()["mean"],
        lambda fit: fit.group_effects(term)[["mean", "sd"]],
        lambda fit: fit.effect(dense.edf.index[0], intercept=True, points=3)["sd"],
    ):
        np.testing.assert_allclose(ask(wide), ask(dense), 1e-3, 1e-3)
    for kind in ("bayesian", "frequentist"):
        names = wide.covariance(kind).index
        np.testing.assert_allclose(
            wide.covariance(kind), dense.covariance(kind).loc[names, names], 1e-3, 1e-5
        )
    tests = wide.tests().dropna()
    pd.testing.assert_frame_equal(tests, dense.tests().loc[tests.index], rtol=1e-2, atol=1e-6)
    spread = wide.predict_draws(scale="link").std(("chain", "draw"))
    np.testing.assert_allclose(spread, dense.predict(scale="link")["sd"], rtol=0.07)
    if method != "GCV":
        np.testing.assert_allclose(
            *(f.predict(unconditional=True)["sd"] for f in (wide, dense)), 0.05
        )
    verdicts = [fit.check().findings.set_index("check")["ok"] for fit in (wide, dense)]
    pd.testing.assert_series_equal(
        *(verdict.drop("Concurvity", errors="ignore") for verdict in verdicts)
    )
    assert "Total edf" in str(wide.summary())


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "family"), [model[:2] for model in MODELS[:5] + MODELS[6:7]])
def test_the_posterior_is_the_dense_one(formula, family, both):
    wide, dense = (model.sample(seed=1) for model in both(formula, family))
    for found, expected in (
        (wide.predict(), dense.predict()),
        (wide.variance_components(), dense.variance_components()),
    ):
        np.testing.assert_allclose(
            (found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.15
        )
    np.testing.assert_allclose(wide.edf, dense.edf, rtol=0.03)
    assert wide.idata["sample_stats"]["n_steps"].mean() < 32


def test_given_the_mode_whitening_is_exact(both):
    model = both(*MODELS[1][:2])[0]
    whitening = whiten(
        model._model.problem, find_pilot(model._model.problem, model.fit()._estimate)
    )
    z = np.random.default_rng(0).normal(size=whitening.size)
    np.testing.assert_allclose(
        CompiledDensity(model._model.problem, whitening)(z)[1], -z, atol=1e-5
    )


def test_many_groups_in_chunks(both, simulate, chunked):
    data = simulate(15_000).assign(id=np.arange(15_000) % 55)
    data["count"] *= 1 + data.id % 2
    chunked()
    wide, dense = both("count ~ s(x, k=6) + (1 | id)", "poisson", data)
    assert wide._model.assembly.chunks
    expected = dense.fit().predict(data[:60])
    np.testing.assert_allclose(wide.fit().predict(data[:60]), expected, rtol=1e-4)
    posterior = wide.sample(4000, seed=1)  # since the worst of 60 sds is compared
    np.testing.assert_allclose(posterior.predict(data[:60]), expected, rtol=0.06)


def test_more_groups_than_a_dense_matrix_could_take():
    generator, ids = np.random.default_rng(0), np.repeat(np.arange(20_000), 3)
    y = generator.normal(size=20_000)[ids] + generator.normal(size=60_000)
    within, between = y.reshape(-1, 3).var(axis=1, ddof=1).mean(), y.reshape(-1, 3).mean(axis=1)
    found = bg.GAM("y ~ (1 | id)", {"y": y, "id": ids}).fit().variance_components()["mean"]
    np.testing.assert_allclose(found**2, [between.var(ddof=1) - within / 3, within], rtol=1e-4)
