"""mi() beside weights, frequencies, groups, events, held-out rows, saving and PyMC."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from unknowns.simulated import rich_table, table

import bayesgam as bg

pytestmark = pytest.mark.slow
X, G = "x | mi() ~ z", "gaussian"
LINE = ["y ~ mi(x) + z", X]


@pytest.fixture(scope="module")
def rows():
    return rich_table(150)


def same(first, second, tolerance=1e-4):
    np.testing.assert_allclose(first.coefficients, second.coefficients, atol=tolerance)


def test_without_gaps_it_is_the_ordinary_model(rows):
    whole = rows.assign(x=rows.true)
    fit = bg.GAM(["k ~ s(mi(x)) + offset(log(exposure))", X], whole, ["poisson", G]).fit()
    plain = bg.GAM("k ~ s(x) + offset(log(exposure))", whole, "poisson").fit()
    np.testing.assert_allclose(fit["k"].predict(), plain.predict(), rtol=2e-3)
    assert fit.imputed("x").empty
    assert fit["k"].predict(rows[rows.x.isna()][:2]).notna().all(axis=None)


def test_frequencies_give_each_copy_its_own_value(rows):
    counts = np.arange(len(rows)) % 3
    counted = bg.GAM(LINE, rows, frequencies=counts).fit()
    same(counted, bg.GAM(LINE, rows.loc[rows.index.repeat(counts)]).fit())
    assert len(counted.imputed("x")) == counts[rows.x.isna()].sum()


def test_weights_are_those_of_the_response(rows):
    doubled, plain = bg.GAM(LINE, rows.assign(n=4.0), weights="n").fit(), bg.GAM(LINE, rows).fit()
    same(doubled, plain)
    ratios = doubled.variance_components()["mean"] / plain.variance_components()["mean"]
    np.testing.assert_allclose(ratios, [2, 1], rtol=1e-3)


def test_a_row_without_weight_or_response_still_gets_its_value(rows):
    is_idle = rows.index % 5 == 0
    weightless = bg.GAM(LINE, rows.assign(n=1.0 * ~is_idle), weights="n").fit()
    with pytest.warns(bg.BayesGAMWarning, match=r"\[y\] Left out 30 of 150"):
        unanswered = bg.GAM(LINE, rows.assign(y=rows.y.where(~is_idle))).fit()
    same(weightless, unanswered)
    gaps = rows[is_idle & rows.x.isna()]
    prior = unanswered["x"].predict(gaps)["mean"]
    np.testing.assert_allclose(unanswered.imputed("x").loc[gaps.index, "mean"], prior, atol=0.03)
    found, as_new = weightless["y"].predict().loc[gaps.index], weightless["y"].predict(gaps)
    np.testing.assert_allclose(found["mean"], as_new["mean"], atol=1e-3)


def test_calendar_years_and_the_order_of_rows_change_nothing(rows):
    formulas, new = ["y ~ s(mi(x), k=6) + z", X], pd.DataFrame({"x": [-1, 0, np.nan], "z": 0.3})
    first = bg.GAM(formulas, rows).fit()
    moved = rows.assign(x=2000 + 3 * rows.x).sample(frac=1, random_state=0)
    second = bg.GAM(formulas, moved).fit()
    found = second["y"].predict(new.assign(x=2000 + 3 * new.x))
    np.testing.assert_allclose(found["mean"], first["y"].predict(new)["mean"], atol=1e-3)
    back = (second.imputed("x")["mean"].sort_index() - 2000) / 3
    np.testing.assert_allclose(back, first.imputed("x")["mean"], atol=0.02)


def test_an_expression_equals_its_linear_form(rows):
    curved = bg.GAM(["y ~ a + exp(b) * mi(x)", "a ~ z", "b ~ 1", X], rows, [G, G], nonlinear=True)
    slope = bg.GAM(LINE, rows).fit("ML")["y"].coefficients["mi(x)"]
    assert np.exp(curved.fit("ML")["y"].coefficients.iloc[-1]) == pytest.approx(slope, rel=1e-3)


def test_a_cox_model_agrees_with_an_exponential_one():
    data, written = rich_table(600), "Surv(time, event) ~ mi(x) + z"
    cox = bg.GAM([written, X], data, ["cox", G]).fit()["event"]
    exponential = bg.GAM([written, X], data, ["weibull", G]).fit()["event"]
    new = data[data.x.isna()][:3]
    first, second = cox.survival(new, [0.3, 1]), exponential.survival(new, [0.3, 1])
    np.testing.assert_allclose(first["mean"], second["mean"], atol=0.015)
    np.testing.assert_allclose(first["sd"], second["sd"], rtol=0.15)
    with pytest.raises(bg.DataError, match="id= needs known covariates"):
        cox.survival(new, 1, id=[1, 2, 3])


def test_incidence_is_the_mean_over_the_missing_covariate(rows):
    fit = bg.GAM(["Surv(time, cause) ~ mi(x)", X], rows, ["weibull", G]).fit()
    found = fit.incidence({"x": [0.0, np.nan], "z": [1.0, 1.0]}, [0.5, 1])
    mean, sd = (
        fit["x"].predict({"z": [1.0]})["mean"].iloc[0],
        fit["x"].variance_components()["mean"].iloc[0],
    )
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating"):
        grid = fit.incidence({"x": stats.norm.ppf(np.arange(0.5, 200) / 200, mean, sd)}, [0.5, 1])
    expected = grid["mean"].to_numpy().reshape(200, 4).mean(axis=0)
    np.testing.assert_allclose(found["mean"][4:], expected, atol=1e-3)
    np.testing.assert_allclose(found["mean"][:4], fit.incidence({"x": [0.0]}, [0.5, 1])["mean"])


def test_held_out_rows_do_not_see_their_own_response():
    data = table(400)
    model = bg.GAM(LINE, data)
    scores, posterior = model.cross_validate(5).pointwise, model.sample(seed=1)
    pointwise = posterior["y"].log_likelihood().mean(["chain", "draw"]).values
    for part, sd in ((data.x.isna(), 2**0.5), (data.x.notna(), 1.0)):
        assert scores["log_score"][part].mean() == pytest.approx(pointwise[part].mean(), abs=0.05)
        truth = data.y - 0.5 * data.z - data.x.fillna(0.5 * data.z)
        assert np.corrcoef(scores["error"][part], truth[part])[0, 1] > 0.98
        assert scores["crps"][part].mean() == pytest.approx(sd / np.pi**0.5, rel=0.25)
    assert posterior["y"].loo().pareto_k.max() < 0.5


@pytest.mark.parametrize("model", [X, "x | mi(repeats=c(w, w2)) ~ z"])
def test_a_saved_or_copied_posterior_gives_the_same_draws(rows, model, tmp_path):
    posterior = bg.GAM(["level ~ mi(x) + (1 | g)", model], rows).sample(seed=1)
    posterior.save(tmp_path / "whole.nc")
    posterior["level"].save(tmp_path / "one.nc")
    for other in (bg.load(tmp_path / "whole.nc"), copy.deepcopy(posterior)):
        pd.testing.assert_frame_equal(other.imputed("x"), posterior.imputed("x"))
    expected = posterior["level"].predict(rows[:9])
    pd.testing.assert_frame_equal(bg.load(tmp_path / "one.nc").predict(rows[:9]), expected)
    assert len(posterior.plot_imputed("x").axes) == 2
    assert posterior.check().findings["check"].str.startswith("[level]").any()
    with pytest.raises(bg.ModelError, match="cross_validate"):
        posterior.loo(by="g")


def test_the_pymc_model_has_the_same_posterior(rows):
    import pymc as pm

    model = bg.GAM(LINE, rows[:80])
    with model.to_pymc():
        mode = pm.find_MAP(progressbar=False)
    found = np.append(mode["y_beta"], mode["x_beta"])
    np.testing.assert_allclose(found, model.fit("ML").coefficients, atol=0.01)


def test_many_rows_are_sampled_on_a_quadratic_and_agree_with_the_mode():
    data = table(4000, curve=np.sin)
    model, new = bg.GAM(["y ~ s(mi(x)) + z", X], data), {"x": [-1.5, 0, 1.5], "z": [0, 0, 0]}
    posterior, mode = model.sample(seed=1)["y"].predict(new), model.fit()["y"].predict(new)
    assert model._model.tied[0].prepared.sampler.problem.linear.quadratic
    np.testing.assert_allclose((posterior["mean"] - mode["mean"]) / mode["sd"], 0, atol=0.15)
    np.testing.assert_allclose(posterior["sd"], mode["sd"], rtol=0.07)


def test_too_few_nodes_get_a_warning(monkeypatch):
    from bayesgam.unknowns import rules

    monkeypatch.setattr(rules, "_FINEST", 0)
    model = bg.GAM(
        ["y ~ sin(4 * mi(x)) + z", X], table(300, curve=lambda x: np.sin(4 * x), noise=0.1)
    )
    with pytest.warns(bg.BayesGAMWarning) as said:
        fit = model.fit()
    assert any("integral over the unknown values of x is rough" in str(w.message) for w in said)
    assert not fit.check().ok


def test_wiggles_that_the_errors_hide_get_a_warning():
    data = table(300, curve=lambda x: np.sin(4 * x), noise=0.2)
    with pytest.warns(bg.BayesGAMWarning, match="wiggles that are shorter than the errors"):
        bg.GAM(["y ~ s(mi(w), k=20) + z", "w | mi(0.6) ~ z"], data).fit()


def test_whole_models_are_compared_on_what_was_recorded(rows):
    fits = {"line": bg.GAM(LINE, rows).fit(), "fewer": bg.GAM(["y ~ mi(x)", X], rows).fit()}
    table = bg.compare(fits)
    assert table["aic"].to_dict() == pytest.approx({name: fit.aic for name, fit in fits.items()})
