"""Sparse Markov random fields, against the dense ones that are checked against mgcv."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import fft, optimize, sparse
from scipy.spatial import Delaunay

import bayesgam as bg
from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.nuts.edf import draw_edf
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.whitening.whiten import whiten
from bayesgam.terms import field

REGIONS = 70
POINTS = np.random.default_rng(0).random((REGIONS, 2))
_starts, _neighbours = Delaunay(POINTS).vertex_neighbor_vertices
LINKS = sparse.csr_array((np.ones(len(_neighbours)), _neighbours, _starts)).toarray()
PART = np.minimum((POINTS[:, 0] > 0.6) + 2 * (np.arange(REGIONS) == 0), 2)


def named(matrix):
    return pd.DataFrame(matrix, *[[f"r{k}" for k in range(REGIONS)]] * 2)


CONTEXT = {
    "nb": named(LINKS),
    "islands": named(LINKS * (PART[:, None] == PART)),
    "proper": named(np.diag(LINKS.sum(axis=1)) - 0.9 * LINKS),
    "second": named(np.linalg.matrix_power(np.diag(LINKS.sum(axis=1)) - LINKS, 2)),
}


def mrf(more="", xt="nb=nb", variable="r"):
    return f"s({variable}, bs='mrf', xt=list({xt}){more})"


MODELS = [
    (f"y ~ s(x) + {mrf()}", "gaussian", "REML"),
    (f"count ~ s(x) + {mrf()} + (1 | r) + (1 | f)", "poisson", "REML"),
    (f"y ~ f + {mrf(', by=f, id=1')} + {mrf(', by=x')}", "gaussian", "ML"),
    (f"y ~ {mrf()} - 1", "gaussian", "GCV"),
    (f"y ~ x + {mrf(xt='penalty=proper')} + {mrf(', by=z', 'penalty=proper')}", "gaussian", "REML"),
    (f"count ~ {mrf(', sp=0.5')} + te(x, z, k=3)", "negative_binomial", "REML"),
    (f"y ~ {mrf()} + {mrf(variable='other')}", "gaussian", "REML"),
    (f"y ~ s(x) + {mrf()}", "quantile", "REML"),
    (f"y ~ s(x) + {mrf(xt='nb=islands')}", "gaussian", "REML"),
]


def on_the_map(data):
    """Regions of very unequal sizes, some without data."""
    generator = np.random.default_rng(1)
    shares = np.append(0.5, generator.random(REGIONS - 1) ** 3)
    r = generator.choice(REGIONS, len(data), p=shares / shares.sum())
    effects = np.sin(5 * POINTS[:, 1]) + generator.normal(0, 0.3, REGIONS)
    eta = effects[r] + np.sin(6 * data.x) + (data.x + data.z) * POINTS[r, 0]
    names = CONTEXT["nb"].index.to_numpy()
    responses = {"y": generator.normal(eta), "count": generator.poisson(np.exp(eta))}
    return data.assign(r=names[r], other=names[np.roll(r, 1)], **responses)


@pytest.fixture(scope="module")
def rows(simulate):
    return on_the_map(simulate(600))


@pytest.fixture
def few_are_many(monkeypatch):
    return lambda: monkeypatch.setattr(field, "MANY_REGIONS", 50)


@pytest.fixture
def both(rows, few_are_many):
    def build(formula, family, data=rows, **options):
        dense = bg.GAM(formula, data, family, context=CONTEXT, **options)
        few_are_many()
        thin = bg.GAM(formula, data, family, context=CONTEXT, **options)
        assert dense._model.assembly.structure.cells is None
        cells = thin._model.assembly.structure.cells
        assert cells.general if "s(other" in formula else cells.band and not cells.general
        return thin, dense

    return build


@pytest.mark.parametrize(("formula", "family", "method"), MODELS)
def test_the_mode_is_the_dense_one(formula, family, method, both, tmp_path):
    thin, dense = (model.fit(method) for model in both(formula, family))
    thin.save(tmp_path / "fit.nc")
    thin, term = bg.load(tmp_path / "fit.nc"), next(t for t in dense.edf.index if "s(r)" in t)
    assert thin.score == pytest.approx(dense.score, rel=1e-6)
    for ask in (
        lambda fit: fit.predict(),
        lambda fit: fit.edf,
        lambda fit: fit.leverage(),
        lambda fit: fit.effect(term)[["mean", "sd"]],
        lambda fit: fit.effect(dense.edf.index[0], intercept=True)["sd"],
    ):
        np.testing.assert_allclose(ask(thin), ask(dense), 1e-3, 1e-3)
    if "islands" not in formula:  # where τ measures the field about each island's own level
        np.testing.assert_allclose(
            *(fit.variance_components()["mean"] for fit in (thin, dense)), 1e-3, 1e-3
        )
    found, expected = thin.tests(), dense.tests()
    in_band = [placed.label for placed in thin._fitted.structure.in_cells]
    found.loc[in_band, "edf"] = expected.loc[in_band, "edf"]  # compared above; it may be all but 0
    pd.testing.assert_frame_equal(found, expected, rtol=1e-2, atol=1e-5)
    spread = thin.predict_draws(scale="link").std(("chain", "draw"))
    np.testing.assert_allclose(spread, dense.predict(scale="link")["sd"], rtol=0.07)
    verdicts = [fit.check().findings.set_index("check")["ok"] for fit in (thin, dense)]
    pd.testing.assert_series_equal(
        *(verdict.drop("Concurvity", errors="ignore") for verdict in verdicts)
    )
    assert "Total edf" in str(thin.summary())


def test_a_prior_on_the_intercept_is_about_the_centred_level(both):
    models = both(*MODELS[0][:2], priors={"(Intercept)": pm.Normal.dist(3, 0.05)})
    thin, dense = (model.fit() for model in models)
    np.testing.assert_allclose(thin.predict(), dense.predict(), atol=1e-4)
    assert len(thin.plot().axes) == len(dense.plot().axes)


def test_unconditional_bands_follow_the_smoothing_parameters(both):
    fits = (model.fit() for model in both(*MODELS[0][:2]))
    np.testing.assert_allclose(*(f.predict(unconditional=True)["sd"] for f in fits), rtol=0.03)


@pytest.mark.parametrize(
    ("formula", "select"),
    [
        (f"y ~ {mrf(', k=10')}", False),
        (f"y ~ {mrf(xt='penalty=second')}", False),
        (f"y ~ {mrf(xt='nb=islands')}", True),
        (f"y ~ {mrf()} + s(x, shape='increasing')", False),
        ([f"y ~ {mrf()}", "sigma ~ x"], False),
    ],
)
def test_other_fields_stay_dense(formula, select, rows, few_are_many):
    few_are_many()
    model = bg.GAM(formula, rows, context=CONTEXT, select=select)
    assert model._model.assembly.structure.cells is None and model.fit().converged


def test_a_map_too_tangled_for_a_band_is_refused():
    hub = {0: list(range(1, 8000))} | {k: [0] for k in range(1, 8000)}
    with pytest.raises(bg.ModelError, match=r"s\(r\) needs a band.*distant"):
        bg.GAM(f"y ~ {mrf()}", {"y": np.arange(8000), "r": np.arange(8000)}, context={"nb": hub})


def test_an_island_without_events_is_separation(rows, both):
    data = rows.assign(count=rows["count"] * (rows.r != "r0"))
    with pytest.raises(bg.BayesGAMError, match=r"Separation.*s\(r\)"):
        both(f"count ~ {mrf(xt='nb=islands')}", "poisson", data)[0].sample()


def test_given_the_mode_whitening_is_exact(both):
    model = both(f"y ~ s(x) + (1 | r) + {mrf(xt='nb=islands')}", "gaussian")[0]
    whitening = whiten(
        model._model.problem, find_pilot(model._model.problem, model.fit()._estimate)
    )
    z = np.random.default_rng(0).normal(size=whitening.size)
    np.testing.assert_allclose(
        CompiledDensity(model._model.problem, whitening)(z)[1], -z, atol=1e-5
    )


@pytest.mark.parametrize(("formula", "family"), [MODELS[k][:2] for k in (0, 1, 2, 5)])
def test_the_interpolated_edf_of_draws_is_the_exact_one(formula, family, both):
    problems = [model._model.problem for model in both(formula, family)]
    pilots = list(map(find_pilot, problems))
    noise = np.random.default_rng(0).normal(size=(300, len(pilots[0].hyper)))
    hyper = pilots[0].hyper + noise * pilots[0].hyper_sd
    found, expected = (draw_edf(*own, hyper) for own in zip(problems, pilots, strict=True))
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=0.02)


def test_a_field_in_chunks_sums_to_zero_over_all_rows(both, simulate, chunked):
    data = on_the_map(simulate(16_000))
    chunked()
    thin, dense = both(f"y ~ s(x, k=5) + {mrf(xt='nb=islands')}", "gaussian", data)
    assert thin._model.assembly.chunks
    thin, dense = thin.fit(), dense.fit()
    assert abs(thin.effect("s(r)", data)["mean"].mean()) < 1e-10
    np.testing.assert_allclose(thin.predict(data[:99]), dense.predict(data[:99]), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "family", "priors"),
    [(*MODELS[k][:2], None) for k in (0, 1, 2, 5)]
    + [(f"y ~ {mrf()} + (1 | r)", "gaussian", {"s(r)": pm.Gamma.dist(2, 2)})],  # through PyMC
)
def test_the_posterior_is_the_dense_one(formula, family, priors, both):
    thin, dense = (model.sample(seed=1) for model in both(formula, family, priors=priors))
    for found, expected in (
        (thin.predict(), dense.predict()),
        (thin.variance_components(), dense.variance_components()),
    ):
        gaps = (found["mean"] - expected["mean"]).abs()
        assert (gaps <= 0.15 * expected["sd"] + 1e-9).all()
    np.testing.assert_allclose(thin.edf, dense.edf, rtol=0.03, atol=0.5)
    assert thin.idata["sample_stats"]["n_steps"].mean() < 40


@pytest.mark.parametrize("centred", [False, True])
def test_a_lone_predictor_has_the_field_as_its_prior(centred, few_are_many):
    few_are_many()
    predictor = bg.Predictor(
        f"{mrf()} - 1", {"r": CONTEXT["nb"].index}, context=CONTEXT, centred=centred
    )
    with pm.Model() as model:
        eta = predictor.prior("f")
    tau, own = model.value_vars
    outputs = [model.logp(), *model.replace_rvs_by_values([eta])]
    at = model.compile_fn(outputs, inputs=[tau, own], mode="FAST_COMPILE")
    points = np.vstack([np.zeros(REGIONS - 1), np.eye(REGIONS - 1)])
    densities, values = zip(*(at({tau.name: [0.0], own.name: p}) for p in points), strict=True)
    # The log density falls with the squared differences between neighbours.
    effects = np.transpose(values[1:])
    roughness = np.einsum("ij,ijk->k", LINKS, (effects[:, None] - effects) ** 2)
    assert np.ptp((densities[0] - np.array(densities[1:])) / roughness) < 1e-9
    np.testing.assert_allclose(effects.sum(axis=0), 0, atol=1e-10)
    assert centred or np.mean(np.sum(effects**2, axis=1)) == pytest.approx(1)


@pytest.mark.parametrize("shape", [(110, 100), (3000, 1)])
@pytest.mark.parametrize("strength", [1.0, 0.01])
@pytest.mark.slow
def test_more_regions_than_a_dense_matrix_could_take(shape, strength):
    """With one row in each cell of a lattice, the cosine transform makes REML a plain sum."""
    paths = [sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(k, k)) for k in shape if k > 1]
    links = sparse.kronsum(*paths[::-1]) if paths[1:] else paths[0]
    values = np.add.outer(*(2 - 2 * np.cos(np.pi * np.arange(k) / k) for k in shape)).ravel()[1:]
    spectrum = np.random.default_rng(0).normal(0, np.sqrt(1 + strength / values))
    y = fft.idctn(np.append(0, spectrum).reshape(shape), norm="ortho").ravel()

    def criterion(log_ratio):
        variances = 1 + np.exp(log_ratio) / values
        return np.log(variances).sum() + len(values) * np.log(np.sum(spectrum**2 / variances))

    ratio = np.exp(optimize.minimize_scalar(criterion, (-5, 0), tol=1e-10).x)
    shares = ratio / (ratio + values)
    expected = fft.idctn(np.append(0, shares * spectrum).reshape(shape), norm="ortho").ravel()
    fit = bg.GAM(f"y ~ {mrf()}", {"y": y, "r": np.arange(len(y))}, context={"nb": links}).fit()
    assert fit.edf.iloc[0] == pytest.approx(shares.sum(), rel=1e-4)
    np.testing.assert_allclose(fit.predict()["mean"], expected, atol=1e-4)
