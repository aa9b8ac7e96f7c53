"""Many rows outside the exponential families, against the exact search on the whole matrix."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from every_family import AMOUNTS, COUNTS

import bayesgam as bg
from bayesgam.assembly import plan, subsample
from bayesgam.problem.chunked import ChunkedProblem
from bayesgam.problem.working_model import WorkingModel
from bayesgam.reml.joint_passes import JointPasses
from bayesgam.sampling.correction import joint, remainders

# The knots of these do not depend on which rows are sampled.
RIGHT = "f + s(x, bs='ps', k=7) + z + offset(u/2)"
SECOND = "s(z, bs='ps', k=5) + f"
MODELS = {
    "negative_binomial": [f"count ~ {RIGHT} + (1 | g)"],
    "tweedie": [f"{AMOUNTS} ~ {RIGHT}"],
    "zero_inflated_poisson": [f"{COUNTS} ~ {RIGHT}", f"zi ~ {SECOND}"],
    "gaussian": [f"y ~ {RIGHT}", f"sigma ~ {SECOND} + offset(u/4)"],
    "zero_inflated_negative_binomial": [f"{COUNTS} ~ {RIGHT}"],
    "hurdle_gamma": [f"{AMOUNTS} ~ {RIGHT}", f"hu ~ {SECOND}"],
    "student_t": [f"amount ~ {RIGHT}"],
    "beta": [f"share ~ {RIGHT}"],
    "beta_binomial": [f"cbind(count, 5) ~ {RIGHT}"],
    "gamma": [f"amount ~ {RIGHT}", f"sigma ~ {SECOND}"],
    "gev": [f"amount ~ {RIGHT}", "sigma ~ s(x, bs='ps', k=5)"],
    "box_cox": [f"amount ~ {RIGHT}"],
    "lognormal": [f"amount ~ {RIGHT}"],
    "shash": [f"amount ~ {RIGHT}", "~ s(x, bs='ps', k=5)", "~ 1", "~ 1"],
    "negbin(4)": [f"count ~ {RIGHT}"],
}
FAMILIES = [
    pytest.param(family, marks=[pytest.mark.slow] * (place > 3))
    for place, family in enumerate(MODELS)
]


@pytest.fixture(scope="module")
def many(simulate):
    data = simulate(12_000)
    return data.assign(v=data.w * (data.index % 50 > 0))


def build(family, data):
    return bg.GAM(MODELS[family], data, family, weights="v")


def assert_alike(fit, expected, rows, slack):
    found, wanted = (each.predict(rows, "link") for each in (fit, expected))
    np.testing.assert_allclose((found["mean"] - wanted["mean"]) / wanted["sd"], 0, atol=slack)
    np.testing.assert_allclose(found["sd"], wanted["sd"], rtol=slack)
    found, wanted = fit.variance_components(), expected.variance_components()
    is_told = (wanted["lower"] > wanted["mean"] / 10) & (wanted["sd"] > 0)  # free, off a plateau
    gaps = (found["mean"] - wanted["mean"]) / wanted["sd"]
    np.testing.assert_allclose(gaps[is_told], 0, atol=2 * slack)


@pytest.mark.parametrize("family", FAMILIES)
def test_chunks_give_the_exact_fit(family, many, chunked, tmp_path):
    whole = build(family, many).fit()
    chunked()
    assert isinstance((model := build(family, many))._model.problem, ChunkedProblem)
    model.fit().save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert_alike(fit, whole, many[:200], 0.02)
    assert fit.edf_total == pytest.approx(whole.edf_total, abs=0.1)
    assert fit.aic == pytest.approx(whole.aic, abs=0.3)
    for term in fit.edf.index.drop("(1 | g)", errors="ignore"):
        assert fit.effect(term, many)["mean"].mean() == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("family", FAMILIES[:4:3])
def test_dask_gives_the_fit_in_memory(family, many, chunked):
    chunked()
    data = many.assign(x=many.x.mask(many.index % 1000 == 1))
    with pytest.warns(bg.BayesGAMWarning, match="Left out 12 of"):
        fits = [build(family, rows).fit() for rows in (dd.from_pandas(data, 3), data)]
    assert_alike(*fits, many[:50], 1e-3)


@pytest.mark.parametrize(
    ("left", "family", "method", "gamma"),
    [
        ("binary", "binomial", "REML", 1),
        ("amount", "gamma", "ML", 1),
        ("count", "quasipoisson", "REML", 1.4),
        ("count", "negative_binomial", "REML", 1),
    ],
)
def test_passes_over_held_rows_end_at_the_exact_optimum(
    left, family, method, gamma, many, monkeypatch
):
    model = bg.GAM(f"{left} ~ s(x) + s(z, sp=3) + (1 | g)", many, family, weights="v")
    monkeypatch.setattr(plan, "FEWEST_ROWS_FOR_PASSES", np.inf)
    exact = model.fit(method, gamma)
    monkeypatch.setattr(plan, "FEWEST_ROWS_FOR_PASSES", 1000)
    fit = model.fit(method, gamma)
    assert 0 < abs(fit.score - exact.score) < 1e-3
    assert_alike(fit, exact, many[:200], 0.005)
    found, wanted = (f.predict(many[:200], unconditional=True)["sd"] for f in (fit, exact))
    np.testing.assert_allclose(found, wanted, rtol=0.01)


def few_events(seed):
    """Some 100 events, and a covariate whose last few rows lie far from the rest."""
    generator = np.random.default_rng(seed)
    x, skewed = generator.random(12_000), generator.lognormal(size=12_000)
    y = generator.poisson(np.exp(np.sin(6 * x) + np.sin(skewed)) / 200)
    data = pd.DataFrame({"x": x, "skewed": skewed, "y": y})
    return "y ~ s(x, bs='ps') + s(skewed, bs='ps')", data, "negative_binomial(theta=5)"


@pytest.mark.parametrize("in_chunks", [False, True])
def test_few_events_in_many_rows_get_the_exact_bands(in_chunks, chunked, monkeypatch):
    formula, data, family = few_events(0)
    with monkeypatch.context() as patch:
        patch.setattr(plan, "FEWEST_ROWS_FOR_PASSES", np.inf)
        exact = bg.GAM(formula, data, family).fit()
    if in_chunks:
        chunked()
    fit, rows = bg.GAM(formula, data, family).fit(), data.nlargest(50, "skewed")
    found, wanted = (each.predict(rows, "link")["sd"] for each in (fit, exact))
    np.testing.assert_allclose(found, wanted, rtol=0.01 if in_chunks else 1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("held_rows", [10_000, np.inf])
@pytest.mark.parametrize(
    ("seed", "score", "edf"),  # from mgcv 1.8-41, by REML with nb(theta=5)
    [
        pytest.param(6, 698.0986, 7.6337, id="a mean that underflows"),
        pytest.param(7, 677.3704, 8.8733, id="an optimum far beyond a plateau"),
    ],
)
def test_few_events_get_mgcvs_fit(seed, score, edf, held_rows, monkeypatch):
    monkeypatch.setattr(plan, "FEWEST_ROWS_FOR_PASSES", held_rows)
    fit = bg.GAM(*few_events(seed)).fit()
    assert fit.score == pytest.approx(score, abs=1e-3)
    assert fit.edf_total == pytest.approx(edf, abs=0.02)


def test_the_exact_search_takes_over_where_passes_do_not_settle(many, chunked, monkeypatch):
    whole = build("negative_binomial", many).fit()
    chunked()
    monkeypatch.setattr(JointPasses, "most_passes", 1)
    assert_alike(build("negative_binomial", many).fit(), whole, many[:200], 0.005)


def test_a_known_theta_can_be_fitted_by_gcv(many, chunked):
    whole = build("negbin(4)", many).fit("GCV")
    chunked()
    assert build("negbin(4)", many).fit("GCV").score == pytest.approx(whole.score, rel=1e-6)


@pytest.mark.parametrize("theta", [60, np.inf])
def test_a_theta_that_few_rows_cannot_see_is_found(theta, many, chunked):
    generator, mean = np.random.default_rng(1), np.exp(1 + many.x)
    noise = generator.gamma(theta, 1 / theta, len(many)) if theta < np.inf else 1
    data = many.assign(y=generator.poisson(mean * noise))
    whole = bg.GAM("y ~ s(x, bs='ps', k=5)", data, "negative_binomial").fit()
    chunked()
    fit = bg.GAM("y ~ s(x, bs='ps', k=5)", data, "negative_binomial").fit()
    assert fit.aic == pytest.approx(whole.aic, abs=0.1)
    np.testing.assert_allclose(fit.predict(data[:50]), whole.predict(data[:50]), rtol=0.01)


def test_a_rare_level_is_judged_on_all_its_rows(many, chunked, monkeypatch):
    """The sample has two of its rows, which would leave its theta unbounded."""
    data = many.assign(f=np.where(many.index < 120, "rare", "a"))
    data["y"] = np.where(data.f == "rare", data["count"] * (1 + data.index % 2), data["count"])
    whole = bg.GAM(["y ~ z", "theta ~ f"], data, "negative_binomial").fit()
    chunked()
    monkeypatch.setattr(subsample, "SAMPLE", 100)
    monkeypatch.setattr(subsample, "_ROWS_PER_LEVEL", 2)
    fit = bg.GAM(["y ~ z", "theta ~ f"], data, "negative_binomial").fit()  # without a warning
    np.testing.assert_allclose(fit.coefficients, whole.coefficients, atol=0.01)


@pytest.mark.parametrize("family", FAMILIES[:4])
@pytest.mark.slow
def test_the_sampled_remainders_give_each_draws_log_likelihood(family, many):
    model = build(family, many)
    problem, mode = model._model.prepared(None).sampler.problem, model.fit()._fitted
    weights = problem.to_standardized(mode.belief().column_weights[:, :40]).T
    theta = mode.theta + np.random.default_rng(0).normal(0, 0.01, (40, len(mode.theta)))
    expected = [
        model._model.problem.linear.value(*pair) for pair in zip(weights, theta, strict=True)
    ]
    noise = remainders.NOISES[0]
    found, error = joint.log_likelihoods(problem.source, weights, theta, noise)
    np.testing.assert_allclose(found, expected, atol=0.02)
    assert error < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name in list(MODELS)[:5] if name != "tweedie"])
def test_the_corrected_posterior_is_that_of_nuts_on_all_rows(family, many, chunked, monkeypatch):
    # The groups' sd is poorly known, and the predictions' sds then need more draws.
    draws = 4000 if "(1 | g)" in MODELS[family][0] else 1000
    with monkeypatch.context() as patch:
        patch.setattr(plan, "FEWEST_ROWS_FOR_WORKING_DRAWS", np.inf)
        patch.setattr(plan, "FEWEST_ROWS_TO_SPLIT", np.inf)
        full = build(family, many).sample(draws, seed=1)
    chunked()
    rows = dd.from_pandas(many, 2) if family == "gaussian" else many
    quick = build(family, rows).sample(draws, seed=1)
    assert "Pareto k" in str(quick.summary()) and "Pareto k" not in str(full.summary())
    assert_alike(quick, full, many[:100], 0.1)


def test_a_posterior_given_a_fit_has_its_bands(many, chunked):
    chunked()
    model = build("negative_binomial", many)
    posterior = model.sample(seed=1, given=(mode := model.fit()))
    found, wanted = (fit.predict(many[:100], "link") for fit in (posterior, mode))
    np.testing.assert_allclose((found["mean"] - wanted["mean"]) / wanted["sd"], 0, atol=0.1)
    np.testing.assert_allclose(found["sd"], wanted["sd"], rtol=0.07)


def test_a_scalar_on_a_plateau_is_sampled_on_all_rows(many):
    counts = many.assign(y=np.random.default_rng(0).poisson(2, len(many)))
    route = bg.GAM("y ~ x", counts, "negative_binomial")._model.prepared(None)
    assert plan.sampling_route(route.problem) is plan.Route.JOINT
    assert not isinstance(route.sampler.problem, WorkingModel)
