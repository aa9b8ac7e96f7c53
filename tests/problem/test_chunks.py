"""The fit by passes over chunks, against the fit that holds its whole model matrix."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.assembly import plan
from bayesgam.fitted import fitted
from bayesgam.problem.chunked import ChunkedProblem
from bayesgam.sampling.correction import gaussian

# The knots of these do not depend on which rows are sampled.
RIGHT = "f + s(x, bs='ps', by=f, k=7) + s(z, bs='ps', k=5) + u + offset(u/2)"


@pytest.fixture(scope="module")
def many(simulate):
    return simulate(15_000)


def assert_alike(found, expected, slack):
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=slack)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=slack)


@pytest.mark.parametrize(
    ("left", "family", "method"),
    [
        ("y ~", "gaussian", "REML"),
        ("y ~", "gaussian", "GCV"),
        ("grouped ~ (z | g) +", "gaussian", "REML"),
        ("binary ~", "binomial", "REML"),
        ("binary ~", "binomial(cloglog)", "ML"),
        ("count ~", "poisson", "GCV"),
        ("count ~", "quasipoisson", "REML"),
        ("amount ~", "gamma", "REML"),
        ("amount ~", "gaussian(log)", "REML"),
        ("amount ~", "inverse_gaussian(log)", "REML"),
        ("I(y + w) ~ s(I(z * w), shape='increasing', k=5) +", "gaussian", "REML"),
    ],
)
def test_chunks_give_the_whole_fit(left, family, method, many, chunked):
    def build():
        return bg.GAM(
            f"{left} {RIGHT}", many.assign(v=many.w - 1 + (many.u > 0.1)), family, weights="v"
        )

    whole = build().fit(method)
    chunked()
    assert isinstance((model := build())._model.problem, ChunkedProblem)
    fit = model.fit(method)
    assert_alike(fit.predict(many[:200], "link"), whole.predict(many[:200], "link"), 0.1)
    assert_alike(fit.effect("s(x):fb"), whole.effect("s(x):fb"), 0.1)
    assert fit.effect("s(z)", many)["mean"].mean() == pytest.approx(0, abs=1e-10)
    assert fit.scale == pytest.approx(whole.scale, rel=0.005)  # a third of its standard error
    assert fit.edf_total == pytest.approx(whole.edf_total, abs=0.3)


def test_order_and_units_do_not_move_the_knots(many, chunked):
    chunked()
    moved = many.assign(x=many.x * 1e6 + 5, y=many.y * 1e-6)[::-1]
    first, second = (bg.GAM("y ~ s(x) + s(z, bs='cr')", d).fit().predict() for d in (many, moved))
    assert_alike(second.sort_index() * 1e6, first, 1e-3)


def test_a_rare_level_is_neither_lost_nor_taken_for_separation(many, chunked):
    chunked()
    data = many.assign(
        f=many.f.mask(many.index < 4, "rare"),
        binary=many.binary.mask(many.index < 4, many.index == 0),
    )
    data["binary"] = data["binary"].astype(int)
    fit = bg.GAM("binary ~ f", data, "binomial").fit()
    assert fit.predict({"f": ["rare"]})["mean"][0] == pytest.approx(0.25, abs=0.02)
    data.loc[0, "binary"] = 0
    with pytest.raises(bg.ModelError, match="Separation.*frare"):
        bg.GAM("binary ~ f + s(x)", data, "binomial").sample()


def test_a_summary_needs_no_whole_matrix(many, monkeypatch):
    model = bg.GAM(f"count ~ {RIGHT}", many, "poisson")
    expected, leverage = str(model.fit().summary()), model.fit().leverage()
    monkeypatch.setattr(fitted, "MOST_ROWS_IN_MEMORY", 0)
    monkeypatch.setattr(fitted, "_MOST_ENTRIES", 0)
    assert str(model.fit().summary()) == expected
    pd.testing.assert_series_equal(model.fit().leverage(), leverage)


def test_the_polynomials_give_each_draws_deviance(many):
    problem = (
        (model := bg.GAM(f"binary ~ {RIGHT}", many, "binomial(probit)"))
        ._model.prepared(None)
        .sampler.problem
    )
    weights = problem.to_standardized(model.fit()._fitted.belief().column_weights[:, :50]).T
    expected = [model._model.problem.deviance(row, np.empty(0)) for row in weights]
    np.testing.assert_allclose(
        gaussian.deviances(problem.source, weights, 1e-4)[0], expected, atol=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(("response", "family"), [("binary", "binomial"), ("amount", "gamma")])
def test_the_corrected_posterior_is_that_of_nuts_on_all_rows(response, family, many, monkeypatch):
    def sample():
        return bg.GAM(f"{response} ~ s(x, bs='cr') + s(z, bs='cr')", many[:10_000], family).sample(
            seed=1
        )

    quick = sample()
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_SPLIT", np.inf)
    monkeypatch.setattr(plan, "FEWEST_ROWS_FOR_WORKING_DRAWS", np.inf)
    full = sample()
    assert "Pareto k" in str(quick.summary()) and "Pareto k" not in str(full.summary())
    assert_alike(quick.predict(many[:100], "link"), full.predict(many[:100], "link"), 0.1)
    found, expected = (fit.variance_components() for fit in (quick, full))
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.12)


def test_the_correction_finds_a_skew_that_the_working_model_lacks():
    """Under a flat prior, the rate of k events is Gamma(k), whose log is not normal."""
    y = np.arange(10_000) < 60
    draws = (
        bg.GAM("y ~ 1", {"y": 1 * y}, "poisson").sample(10_000, seed=1).predict_draws({"y": [0]})
    )
    assert float(draws.mean()) * 10_000 == pytest.approx(60, abs=0.2)  # uncorrected, it is 60.5


def test_a_poor_working_model_falls_back_to_nuts():
    y = np.arange(10_000) < 2
    posterior = bg.GAM("y ~ 1", {"y": 1 * y}, "poisson").sample(seed=1)
    assert "Pareto k" not in str(posterior.summary())
    assert posterior.predict({"y": [0]})["mean"][0] * 10_000 == pytest.approx(2, abs=0.15)
