"""Counts in many groups, sampled with one row for each group and then corrected."""

import numpy as np
import pytest

import bayesgam as bg
from bayesgam.assembly import plan
from bayesgam.predictors import cell_choice
from bayesgam.sampling.correction import stand_in
from bayesgam.sampling.nuts.compiled_density import CompiledDensity
from bayesgam.sampling.whitening.whiten import whiten


@pytest.fixture
def model(simulate, monkeypatch):
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_MERGE", 0)
    monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 50)
    data, generator = simulate(3000), np.random.default_rng(1)
    data["g"] = generator.integers(100, size=3000)
    eta = np.sin(5 * data.x) + data.u / 2 + generator.normal(0, 0.7, 100)[data.g] - 1
    data["y"] = generator.poisson(np.exp(eta))
    data["v"] = data.w * (data.index % 50 > 0)

    def build(last="(1 | g)", family="poisson"):
        return bg.GAM(f"y ~ s(x, k=6) + f + offset(u/2) + {last}", data, family, weights="v")

    return build


def test_the_working_density_and_its_error_add_up_to_the_exact_one(model):
    route = model()._model.prepared(None)
    working, pilot = route.sampler.problem, route.sampler.pilot
    quick, exact = (CompiledDensity(p, whiten(p, pilot)) for p in (working, route.all_rows.problem))
    points = [quick.start(seed) for seed in range(8)]
    weights = np.array([quick.state(point)[1][len(pilot.hyper) :] for point in points]).T
    gaps = np.array([exact(point)[0] - quick(point)[0] for point in points])
    errors = working.linear.errors(weights)
    assert 1e-3 < errors.std() < 0.5
    np.testing.assert_allclose(gaps - gaps[0], errors - errors[0], atol=1e-7)


def test_the_posterior_is_that_of_nuts_on_all_rows(model, monkeypatch):
    quick = model().sample(seed=1)
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_MERGE", np.inf)
    full = model().sample(seed=2)
    assert "Pareto k" in str(quick.summary()) and "Pareto k" not in str(full.summary())
    for ask in (lambda fit: fit.predict(scale="link"), bg.Posterior.variance_components):
        found, wanted = ask(quick), ask(full)
        np.testing.assert_allclose((found["mean"] - wanted["mean"]) / wanted["sd"], 0, atol=0.12)
    np.testing.assert_allclose(quick.predict()["sd"], full.predict()["sd"], rtol=0.12)


@pytest.mark.slow
def test_draws_that_cannot_be_corrected_are_drawn_again_on_all_rows(model, monkeypatch):
    monkeypatch.setattr(stand_in, "corrected", lambda draws, weights: None)
    posterior = model().sample(seed=1)
    monkeypatch.setattr(plan, "FEWEST_ROWS_TO_MERGE", np.inf)
    np.testing.assert_array_equal(posterior.coefficients, model().sample(seed=1).coefficients)


def test_only_rows_that_are_alike_in_a_log_linear_family_are_merged(model):
    def groups_to_merge(problem):
        return plan.groups_to_merge(problem.structure, problem.mu_matrix)

    assert groups_to_merge(model()._model.problem).max() == 99
    assert groups_to_merge(model("(1 + z | g)")._model.problem) is None
    assert groups_to_merge(model(family="negative_binomial")._model.problem) is None
    assert groups_to_merge(model(family="poisson(sqrt)")._model.problem) is None
