"""Several large groupings, fields and series in one sparse factor, against the dense fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg
from bayesgam.predictors import cell_choice
from bayesgam.sampling.whitening.cells import parts

RING = {"ring": {k: [(k - 1) % 30, (k + 1) % 30] for k in range(30)}}
FIELD = "s(east, north, bs='spde', k=70)"
YEARS = "te(east, north, half, bs=c('spde', 'ar1'), d=c(2, 1), k=c(40, NA))"
SERIES = "s(t, bs='ar1')"
CROSSED = "(1 | a) + (1 | b)"
MODELS = {
    "crossed": (f"y ~ s(x, k=5) + offset(z) + {CROSSED} + (1 | f)", "gaussian"),
    "nested": ("y ~ x + (1 | b/a)", "gaussian"),
    "slopes": ("count ~ s(x, k=5) + (z | a) + (z || b)", "poisson"),
    "curves": ("y ~ x + s(z, b, bs='fs', k=3) + (1 | a)", "gaussian"),
    "binary": (f"binary ~ s(x, k=5) + {CROSSED}", "binomial"),
    "a field": (f"count ~ s(x, k=5) + {FIELD} + {CROSSED}", "poisson"),
    "a clear field": (f"patchy ~ x + s(east, north, bs='spde', k=130) + {CROSSED}", "gaussian"),
    "a series": (f"count ~ x + {SERIES} + (1 | a)", "negative_binomial"),
    "walks": ("y ~ x + s(t, bs='rw1', by=f, id=1) + f + (1 | a)", "gaussian"),
    "a smooth walk": ("count ~ x + s(t, bs='rw2') + (1 | a)", "poisson"),
    "bym2": ("count ~ x + s(b, bs='bym2', xt=list(nb=ring)) + (1 | a)", "poisson"),
    "years": (f"amount ~ x + {YEARS} + (1 | a)", "tweedie"),
    "a scale": (["spread ~ x + (1 | a)", "sigma ~ (1 | b)"], "gaussian"),
    "a series in the scale": ([f"spread ~ x + {CROSSED}", f"sigma ~ {SERIES}"], "gaussian"),
    "a shape": (f"y ~ s(x, shape='increasing', k=5, sp=1) + {CROSSED}", "gaussian"),
    "heavy tails": (f"wait ~ x + {CROSSED} + {SERIES}", "student_t"),
    "ar1 errors": ("y ~ x + (1 | a) + (1 | b) + ar1(x | a:b)", "gaussian"),
    "ar1 errors and a field": (f"y ~ x + {FIELD} + ar1(x | a)", "gaussian"),
    "censored": (f"y | cens(late) ~ x + {CROSSED}", "gaussian"),
    "zeros": ([f"count ~ x + {SERIES}", "hu ~ (1 | a)"], "hurdle_poisson"),
    "ordinal": (f"grade ~ x + {CROSSED}", "ordinal"),
    "categories": ([f"grade ~ x + {CROSSED}", f"~ x + {SERIES}"], "categorical"),
    "responses": ([f"y ~ x + {CROSSED}", f"spread ~ {SERIES}"], "multivariate_normal"),
    "cox": (f"Surv(wait, 1 - late) ~ x + {CROSSED}", "cox"),
    "cox and a series": (f"Surv(wait, 1 - late) ~ x + {SERIES}", "cox"),
}
QUICK = ("crossed", "slopes", "a field", "a scale")
OTHER_METHODS = [("crossed", "ML"), ("crossed", "GCV"), ("a field", "ML"), ("a series", "ML")]
SAMPLED = ["crossed", "nested", "slopes", "curves", "a field", "a series", "walks", "a smooth walk"]
pytestmark = pytest.mark.filterwarnings("ignore:Left out 2 of", "ignore:.*(mesh|range of)")


def simulate(count, seed=0):
    generator = np.random.default_rng(seed)
    x, z, east, north = generator.random((4, count))
    a, b, t, f = (generator.integers(size, size=count) for size in (50, 30, 70, 3))
    of_a, slope, of_b, log_sd = generator.normal(0, [[0.5], [0.6], [0.3], [0.4]], (4, 50))
    eta = np.tanh(4 * x - 2) + of_a[a] + (slope[a] + slope[b]) * z + of_b[b] + np.sin(b / 5) / 2
    eta += np.sin(4 * east + t // 18 / 2) * np.cos(3 * north) + np.sin(t / 5) / 2
    counts = generator.negative_binomial(9, 9 / (9 + np.exp(eta)))
    columns = {"x": x, "z": z, "east": east, "north": north, "a": a, "b": b, "t": t}
    return pd.DataFrame(columns).assign(
        f=np.array(list("uvw"))[f],
        half=t // 18,
        w=generator.integers(1, 3, count),
        y=generator.normal(eta, 0.5),
        spread=generator.normal(eta, np.exp(log_sd[b] + np.cos(t / 4) / 3)),
        count=counts,
        amount=generator.gamma(counts),
        binary=1 * (generator.logistic(eta) > 0),
        grade=np.digitize(generator.logistic(eta), [-0.5, 1]),
        wait=generator.exponential(np.exp(-eta)),
        late=generator.binomial(1, 0.2, count),
        patchy=generator.normal(eta + 2 * np.sin(9 * east) * np.cos(8 * north), 0.5),
    )


@pytest.fixture(scope="module")
def rows():
    """Two are incomplete, and one has no weight."""
    data = simulate(900)
    data.loc[[5, 100], "x"] = np.nan
    data.loc[200, "w"] = 0
    return data


@pytest.fixture
def hold(monkeypatch):
    """From a call on, every grouping and process is large, or else none is."""

    def choose(is_sparse):
        for name in ("MANY_EFFECTS", "SIZEABLE", "MANY_NODES"):
            monkeypatch.setattr(cell_choice, name, 20 if is_sparse else 10_000)

    return choose


@pytest.fixture
def build(rows, hold):
    def model(name, is_sparse):
        hold(is_sparse)
        formula, family = MODELS[name]
        result = bg.GAM(formula, rows, family, weights="w", context=RING)
        cells = result._assembly.structure.cells
        assert bool(cells and cells.general) == is_sparse
        return result

    return model


def answers(fit, rows):
    """Among the new rows are pairs of groups that the data lack, and times beyond them."""
    new = rows.dropna()[:12].assign(a=lambda frame: frame.a.values[::-1], t=np.arange(64, 76))
    return {
        "fitted": fit.predict(scale="link"),
        "new": fit.predict(new, scale="link", new_groups="sample"),
        "edf": fit.edf,
        "log likelihood": fit.log_likelihood(),
        "components": fit.variance_components()["mean"],
    }


@pytest.mark.filterwarnings("ignore:Extrapolat")
@pytest.mark.parametrize(
    ("name", "method"),
    [pytest.param(name, "REML", marks=() if name in QUICK else pytest.mark.slow) for name in MODELS]
    + [pytest.param(*case, marks=pytest.mark.slow) for case in OTHER_METHODS],
)
def test_the_mode_is_the_dense_one(name, method, build, rows, tmp_path):
    dense = build(name, False).fit(method)
    expected = answers(dense, rows)
    dense_tests = dense.tests()
    build(name, True).fit(method).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert fit.score == pytest.approx(dense.score, rel=1e-7)
    for key, found in answers(fit, rows).items():
        np.testing.assert_allclose(found, expected[key], 2e-3, 1e-3, err_msg=key)
    for kind in ("bayesian", "frequentist"):
        names = fit.covariance(kind).index
        wanted = dense.covariance(kind).loc[names, names]
        np.testing.assert_allclose(fit.covariance(kind), wanted, 2e-3, 1e-4, err_msg=kind)
    tests = fit.tests().dropna()
    np.testing.assert_allclose(tests["p_value"], dense_tests["p_value"][tests.index], atol=0.02)
    assert fit.check().findings.iloc[0]["ok"] and "Total edf" in str(fit.summary())


@pytest.mark.slow
def test_a_quantile_is_the_dense_one_within_the_noise_of_its_tuning(rows, hold):
    fits = []
    for is_sparse in (False, True):
        hold(is_sparse)
        fits.append(bg.GAM(f"y ~ x + {CROSSED}", rows, "quantile(0.7)").fit())
    assert fits[1]._fitted.structure.cells.general
    np.testing.assert_allclose(fits[1].predict(), fits[0].predict(), atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "has_fixed_factor"),
    [(name, False) for name in [*SAMPLED, "bym2", "a scale", "cox"]]
    + [(name, True) for name in ("crossed", "nested", "a clear field", "bym2", "years")],
)
def test_the_posterior_is_the_dense_one(name, has_fixed_factor, build, monkeypatch):
    """With a fixed factor, it is whitened as if it had thousands of coefficients."""
    dense = build(name, False).sample(seed=1)
    expected = dense.predict(scale="link"), dense.variance_components()
    if has_fixed_factor:
        for limit in ("_CHEAP_WORK", "_CHEAP_WORK_PER_ROW", "_MOST_WORK"):
            monkeypatch.setattr(parts, limit, 0)
    posterior = build(name, True).sample(seed=1)
    found = posterior.predict(scale="link"), posterior.variance_components()
    for table, wanted in zip(found, expected, strict=True):
        assert ((table["mean"] - wanted["mean"]).abs() <= 0.2 * wanted["sd"] + 1e-9).all()
    np.testing.assert_allclose(found[0]["sd"], expected[0]["sd"], rtol=0.15)
    np.testing.assert_allclose(posterior.edf, dense.edf, rtol=0.04, atol=0.5)


def test_balanced_crossed_groups_have_the_closed_form():
    """REML gives the estimates of the analysis of variance, and the F test is exact."""
    generator = np.random.default_rng(0)
    effects = generator.normal(0, 0.5, (600, 1)) + generator.normal(0, 0.02, 160)
    table = effects + generator.normal(size=effects.shape)
    a, b = np.indices(table.shape).reshape(2, -1)
    fit = bg.GAM(f"y ~ {CROSSED}", {"y": table.ravel(), "a": a, "b": b}).fit()
    assert fit._fitted.structure.cells.general

    by_a, by_b = table.mean(axis=1, keepdims=True), table.mean(axis=0)
    noise = np.sum((table - by_a - by_b + table.mean()) ** 2) / (599 * 159)
    variances = [by_a.var(ddof=1) - noise / 160, by_b.var(ddof=1) - noise / 600, noise]
    np.testing.assert_allclose(fit.variance_components()["mean"] ** 2, variances, rtol=1e-3)
    p_value = stats.f.sf(600 * by_b.var(ddof=1) / noise, 159, 599 * 159)
    assert fit.tests().loc["(1 | b)", "p_value"] == pytest.approx(p_value, rel=0.15)


def test_a_large_terms_concurvity_is_the_share_of_a_covariate_between_groups(rows, hold):
    hold(True)
    data = rows.dropna().assign(x=lambda frame: frame.x + frame.a / 50)
    table = bg.GAM(f"y ~ x + {CROSSED}", data).fit().concurvity()
    shares = [data.groupby(name).x.transform("mean").var() / data.x.var() for name in "ab"]
    np.testing.assert_allclose(table["worst"], shares, atol=1e-6)


def test_a_fit_that_was_saved_with_one_grouping_in_blocks_answers_as_before(
    rows, hold, monkeypatch, tmp_path
):
    hold(True)
    monkeypatch.setattr(cell_choice, "SIZEABLE", 40)
    before = bg.GAM(MODELS["crossed"][0], rows).fit()
    expected = answers(before, rows), before.covariance(), str(before.summary())
    before.save(tmp_path / "fit.nc")
    hold(True)
    fit = bg.load(tmp_path / "fit.nc")
    assert fit._fitted.structure.cells.general and fit._estimate.cell_roots is not None
    for key, found in answers(fit, rows).items():
        np.testing.assert_allclose(found, expected[0][key], 1e-8, 1e-10)
    pd.testing.assert_frame_equal(fit.covariance(), expected[1])
    assert str(fit.summary()) == expected[2]


def test_crossed_groups_in_chunks(hold, chunked):
    data = simulate(20_000)
    formula = f"count ~ s(x, bs='cr', k=5) + {CROSSED}"
    chunked()
    expected = bg.GAM(formula, data, "poisson").fit().predict(data[:100])
    hold(True)
    model = bg.GAM(formula, data, "poisson")
    assert model._assembly.chunks and model._assembly.structure.cells.general
    np.testing.assert_allclose(model.fit().predict(data[:100]), expected, rtol=1e-3)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_shapes_frequentist_covariance_is_that_of_its_coefficients(is_sparse, build):
    """It is V·XᵀWX·V/σ², in the coordinates of `coefficients`."""
    fit = build("a shape", is_sparse).fit()
    fitted = fit._fitted
    columns = fitted.structure.matrix(fitted.structure.parameters.mu, fitted.used_frame).dot(
        np.eye(fitted.structure.size)
    )
    information = columns.T @ (fitted.data.weights[:, None] * columns) / fit.scale
    bayesian = fit.covariance().to_numpy()
    expected = bayesian @ information @ bayesian
    np.testing.assert_allclose(fit.covariance("frequentist"), expected, rtol=1e-3, atol=1e-7)
