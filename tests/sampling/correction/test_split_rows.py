"""A quadratic for most rows with the others kept exact, against NUTS on all rows."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.assembly import plan
from bayesgam.sampling import notices
from bayesgam.sampling.correction import remainders, stand_in
from bayesgam.sampling.correction.split import SplitStandIn
from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.whitening.whiten import whiten

RIGHT = "s(value, k=6) + year + kind + offset(log(exposure))"
MODELS = {
    "poisson": [f"claims ~ {RIGHT}"],
    "negative_binomial": [f"claims ~ {RIGHT}"],
    "binomial": ["I(claims > 0) ~ s(value, k=6) + (1 | kind)"],
    "tweedie": [f"cost ~ {RIGHT}"],
    "gaussian": ["size ~ s(value, k=6) + kind", "sigma ~ year"],
    # Its weak priors give the sampler other standardized coordinates than those of `fit()`.
    "hurdle_poisson": [f"claims ~ {RIGHT}", "hu ~ year + log(value)"],
}


def tariff(rows):
    """A skewed covariate, and a level with three claims."""
    generator = np.random.default_rng(0)
    value, year = generator.lognormal(size=rows), generator.integers(2010, 2020, rows)
    exposure, is_rare = generator.uniform(0.2, 1, rows), np.arange(rows) < 12
    mean = exposure * np.exp(0.3 * np.log1p(value) + 0.03 * (year - 2015) - 0.5)
    claims = generator.negative_binomial(1.5, 1.5 / (1.5 + mean))
    claims[is_rare] = [1, 2, *[0] * 10]
    columns = {
        "kind": np.where(is_rare, "rare", generator.choice(["a", "b"], rows)),
        "cost": generator.gamma(2 * claims, 1.0),
        "size": generator.normal(np.log(mean), np.exp(0.05 * (year - 2015))),
        "w": generator.integers(1, 3, rows) * (np.arange(rows) % 100 != 50),
    }
    return pd.DataFrame(
        {"value": value, "year": year, "exposure": exposure, "claims": claims} | columns
    )


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_COUNT_EVENTS", np.inf)
    return lambda family, rows=3000: bg.GAM(MODELS[family], tariff(rows), family, weights="w")


@pytest.mark.parametrize("family", MODELS)
def test_the_split_density_and_its_weights_add_up_to_the_exact_one(family, model):
    route = model(family)._model.prepared(None)
    split, pilot = route.sampler.sampled, route.sampler.pilot
    assert isinstance(split, SplitStandIn) and 0 < split.problem.sampled_rows < 1500
    problems = split.problem, route.all_rows.problem
    quick, exact = (CompiledDensity(p, whiten(p, pilot)) for p in problems)
    points = [quick.start(seed) for seed in range(1000)]
    hyper, beta = np.hsplit(np.array([quick.state(p)[1] for p in points]), [len(pilot.hyper)])
    gaps = np.array([exact(point)[0] - quick(point)[0] for point in points])
    assert gaps.std() > 0.005
    assert np.std(gaps - split.log_weights(beta, hyper)) < 3 * remainders.NOISES[0]


def assert_alike(found, wanted, rows):
    for ask in (lambda fit: fit.predict(rows, scale="link"), bg.Posterior.variance_components):
        ours, exact = ask(found), ask(wanted)
        for column, tolerance in (("mean", 0.15), ("lower", 0.5), ("upper", 0.7)):
            np.testing.assert_allclose(
                (ours[column] - exact[column]) / exact["sd"], 0, atol=tolerance
            )


@pytest.mark.parametrize(
    "family", ["poisson", *(pytest.param(f, marks=pytest.mark.slow) for f in list(MODELS)[1:])]
)
def test_the_posterior_is_that_of_nuts_on_all_rows(family, model, monkeypatch):
    quick = model(family).sample(seed=1)
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_SPLIT", np.inf)
    full = model(family).sample(seed=2)
    assert "Pareto k" in str(quick.summary()) and "Pareto k" not in str(full.summary())
    data = tariff(3000)
    assert_alike(quick, full, pd.concat([data[:14], data.nlargest(3, "value")]))


@pytest.mark.slow
def test_rows_in_chunks_are_split_after_their_quadratic_fails(model, chunked, monkeypatch, capsys):
    chunked()
    monkeypatch.setattr(notices, "LONG", 0)
    built = model("poisson", 30_000)
    assert built._model.problem.in_chunks
    split = built.sample(seed=2)
    said = capsys.readouterr().err
    assert "rows kept exact, since a quicker approximation proved too rough" in said
    assert "all 29,700 rows" not in said
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_SPLIT", np.inf)
    monkeypatch.setattr(stand_in, "corrected", lambda draws, weights: None)
    assert_alike(split, built.sample(seed=1), tariff(30_000)[:14])


def test_a_long_fall_back_says_why_and_how_long_without_a_terminal(model, monkeypatch, capsys):
    monkeypatch.setattr(stand_in, "corrected", lambda draws, weights: None)
    monkeypatch.setattr(notices, "LONG", 0)
    posterior = model("poisson").sample(seed=1, progressbar=False)
    assert "Pareto k" not in str(posterior.summary())
    (line,) = (line for line in capsys.readouterr().err.splitlines() if "all 2,970 rows" in line)
    assert "proved too rough. That will take about" in line


def test_a_short_run_says_nothing(model, monkeypatch, capsys):
    monkeypatch.setattr(notices, "step_seconds", lambda compiled: 1e-5)
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_SPLIT", np.inf)
    model("binomial", 500).sample(seed=1)
    assert "That will take" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("seconds", "words"), [(12, "10 seconds"), (200, "3 minutes"), (7000, "2 hours")]
)
def test_a_duration_is_rounded(seconds, words):
    assert notices.duration(seconds) == words
