"""The search ends at the best optimum, or says what holds it."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, special, stats

import bayesgam as bg
from bayesgam.assembly import plan, subsample
from bayesgam.errors import ConvergenceWarning
from bayesgam.reml import covariance_roots, losses, newton
from bayesgam.reml.newton import Search


def findings(fit, check):
    table = fit.check().findings
    return table[table["check"] == check]


def components(fit):
    return fit.variance_components()["mean"]


@pytest.mark.parametrize("level", [100, 1e4])
def test_box_cox_reaches_a_large_power(level):
    y = level - np.random.default_rng(1).gamma(1.5, 1.5, 300)

    def loss(power):
        return np.log(np.var(special.boxcox(y / stats.gmean(y), power)))

    best = optimize.minimize_scalar(loss, bounds=(0, level)).x
    fit = bg.GAM("y ~ 1", {"y": y}, "box_cox").fit("ML")
    assert components(fit)["lambda"] == pytest.approx(best, rel=1e-3)


@pytest.mark.slow
def test_the_prior_of_a_large_power_leaves_it_to_the_data():
    model = bg.GAM("y ~ 1", {"y": 100 - np.random.default_rng(1).gamma(1.5, 1.5, 400)}, "box_cox")
    assert components(model.sample(seed=1))["lambda"] == pytest.approx(31.97, abs=1)


def test_noise_far_below_the_signal_is_found():
    generator = np.random.default_rng(0)
    x = generator.random(50)
    y = x + generator.normal(0, 1e-9, 50)
    left = y - np.polyval(np.polyfit(x, y, 1), x)
    sigma = components(bg.GAM("y ~ x", {"x": x, "y": y}).fit())["sigma"]
    assert sigma == pytest.approx(np.sqrt(left @ left / 48), rel=1e-3)


def test_a_bound_that_distorts_is_reported_and_a_proper_limit_is_not():
    generator = np.random.default_rng(0)
    fit = bg.GAM("y ~ 1", {"y": generator.standard_cauchy(200)}, "student_t").fit()
    assert not findings(fit, "Bounds")["ok"].all() and "bound 3" in str(fit.summary())
    even = bg.GAM("y ~ 1", {"y": generator.binomial(10, 0.5, 200)}, "negative_binomial").fit()
    assert components(even)["theta"] > 1e4 and findings(even, "Bounds").empty


def test_a_scale_that_cannot_reach_its_optimum_is_warned_of():
    y = 200 - np.random.default_rng(1).gamma(1.5, 1.5, 100)
    with pytest.warns(bg.BayesGAMWarning, match="sigma ended on the bound"):
        bg.GAM("y ~ 1", {"y": y}, "bcg").fit()


def test_a_series_that_only_alternates_has_its_rho_on_a_bound():
    t = np.arange(60)
    y = (-1.0) ** t + np.random.default_rng(0).normal(0, 0.01, 60)
    fit = bg.GAM('y ~ s(t, bs="ar1")', {"t": t, "y": y}).fit()
    assert "rho of s(t) ended on the bound" in findings(fit, "Bounds")["message"].item()


@pytest.mark.parametrize(
    "formula, family",
    [("y | trunc(lb=1) ~ 1", "negative_binomial"), ("y ~ 1", "hurdle_negative_binomial")],
)
def test_theta_and_mu_that_vanish_together_are_warned_of(formula, family):
    generator = np.random.default_rng(0)
    zeros = np.zeros(50 * family.startswith("hurdle"))
    with pytest.warns(bg.BayesGAMWarning, match="running to 0 together"):
        bg.GAM(formula, {"y": np.append(generator.logseries(0.8, 200), zeros)}, family).fit()
    y = generator.negative_binomial(3, 0.4, 200)
    fit = bg.GAM(formula, {"y": np.append(y[y > 0], zeros)}, family).fit()
    assert findings(fit, "Bounds").empty


def test_a_singular_covariance_is_reported_and_a_regular_one_is_not():
    generator, g = np.random.default_rng(0), np.repeat(np.arange(15), 12)
    data = pd.DataFrame({"g": g, "f": np.tile(list("abc"), 60), "e": generator.normal(size=180)})
    data["y"] = generator.normal(size=15)[g] + data.e - data.groupby(["g", "f"]).e.transform("mean")
    fit = bg.GAM("y ~ f + (0 + f | g)", data).fit()
    assert "vary in only 1 direction" in str(fit.summary()) and not fit.check().ok

    level = bg.GAM("I(y - m) ~ (1 | g)", data.assign(m=data.groupby("g").y.transform("mean"))).fit()
    assert "singular" in str(level.summary()) and findings(level, "Random effects")["ok"].all()

    sleep = bg.datasets.load("sleepstudy")
    for days in (sleep.Days, 1000 * sleep.Days + 2e6):
        fit = bg.GAM("Reaction ~ Days + (Days | Subject)", sleep.assign(Days=days)).fit()
        assert "singular" not in str(fit.summary())


def test_a_search_whose_steps_ran_out_has_not_converged(mcycle_model, mcycle_mode, monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", mcycle_mode._estimate.steps - 1)
    with pytest.warns(ConvergenceWarning, match="steps ran out"):
        fit = mcycle_model.fit()
    assert not fit.converged and fit.score == pytest.approx(mcycle_mode.score, abs=1e-3)


def test_a_loss_whose_tuning_ran_out_says_so(monkeypatch):
    monkeypatch.setattr(losses, "_ROUNDS", 1)
    y = np.append(np.random.default_rng(0).normal(size=50), 1e3)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        bg.GAM("y ~ 1", {"y": y}, "huber")


def best_restricted_likelihood(y, errors):
    """The mean at the best τ of a fine grid, and whether the criterion has several minima."""
    weights = 1 / (errors**2 + np.geomspace(1e-4, 30, 3000)[:, None] ** 2)
    means = weights @ y / weights.sum(axis=1)
    squares = np.sum(weights * (y - means[:, None]) ** 2 - np.log(weights), axis=1)
    loss = squares + np.log(weights.sum(axis=1))
    return means[loss.argmin()], len(signal.argrelmax(loss, order=20)[0]) > 0


@pytest.mark.parametrize("formula", ["y | se(e, sigma=TRUE) ~ 1", "y | se(e) ~ (1 | study)"])
def test_a_meta_analysis_takes_the_best_of_its_optima(formula):
    generator, tried = np.random.default_rng(0), 0
    while tried < 4:
        errors = np.exp(generator.uniform(-3.5, 0, 12))
        y = generator.normal(0, errors)
        y[errors.argmax()] += generator.uniform(3, 7)
        mean, is_hard = best_restricted_likelihood(y, errors)
        if is_hard:
            tried += 1
            fit = bg.GAM(formula, {"y": y, "e": errors, "study": range(12)}).fit()
            assert fit.coefficients.iloc[0] == pytest.approx(mean, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [110, 182])
def test_chunks_with_few_events_reach_the_optimum_of_rows_in_memory(seed, monkeypatch):
    monkeypatch.setattr(plan, "MOST_ROWS_IN_MEMORY", 1000)
    monkeypatch.setattr(subsample, "SAMPLE", 1000)
    generator = np.random.default_rng(seed)
    x, z = generator.lognormal(0, 2.5, 5000), generator.random(5000)
    rates = x**-0.3 * np.exp(np.sin(6 * z))
    y = generator.poisson(100 * rates / rates.sum())
    model = bg.GAM("y ~ s(x) + s(z)", {"x": x, "z": z, "y": y}, "poisson")
    assert model._model.assembly.chunks is not None
    held = model._model.with_assembly(model._model.assembly.take(np.arange(5000)))
    assert model.fit().score == pytest.approx(held.fit("REML", 1.0, None).score, abs=0.01)


@pytest.mark.parametrize("rank", [2, 4])
@pytest.mark.filterwarnings("ignore:The covariance of")
def test_a_large_covariance_ends_where_newtons_method_does_in_fewer_evaluations(rank, monkeypatch):
    generator = np.random.default_rng(1)
    g, columns = np.repeat(np.arange(40), 12), generator.normal(size=(480, 4))
    effects = generator.normal(size=(40, rank)) @ generator.normal(0, 0.5, (rank, 4))
    data = pd.DataFrame(columns, columns=list("abcd")).assign(g=g)
    data["y"] = generator.normal(np.sum(columns * effects[g], axis=1))
    evaluate, counts = Search.evaluate, []
    monkeypatch.setattr(Search, "evaluate", lambda *given: counts.append(1) or evaluate(*given))
    found = bg.GAM("y ~ a + (0 + a + b + c + d | g)", data).fit()
    used = len(counts)
    monkeypatch.setattr(covariance_roots, "_LEAST_WIDTH", 5)
    newton = bg.GAM("y ~ a + (0 + a + b + c + d | g)", data).fit()
    assert found.converged and found.score == pytest.approx(newton.score, abs=1e-3)
    assert used < len(counts) - used
    means = (fit.variance_components()["mean"] for fit in (found, newton))
    np.testing.assert_allclose(*means, atol=5e-3)
