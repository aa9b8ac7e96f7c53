"""The tables of linear models, against R, Davison's printed figures and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgam as bg


@pytest.fixture(params=["gaussian", "poisson", "quasipoisson", "binomial", "gamma"])
def family(request):
    return request.param


def test_the_analyses_of_deviance_are_those_of_r(r, linear_fit, family):
    fit, expected = linear_fit(family), r["linear"][family]
    added, dropped = fit.anova().iloc[1:], fit.drop1().iloc[1:]
    assert list(added.index) == ["x", "f", "z", "u", "x:f"]
    for own, name in (("df", "df"), ("deviance", "deviance"), ("p_value", "p")):
        assert_allclose(added[own], expected["sequential"][name], rtol=1e-4)
    assert list(dropped.index) == expected["dropped"]["terms"]
    assert_allclose(dropped["df"], expected["dropped"]["df"])
    assert_allclose(dropped["p_value"], expected["dropped"]["p"], rtol=1e-4)


def test_influence_and_inflation_are_those_of_r(r, linear_fit, family):
    fit, expected = linear_fit(family), r["linear"][family]
    columns = [expected[name] for name in ("leverage", "standardized", "cook")]
    assert_allclose(fit.influence()[:12].T, columns, rtol=1e-4)
    assert_allclose(fit.vif(), expected["vif"], rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_the_criteria_and_a_joint_test_are_those_of_r(r, linear_fit, family):
    fit, expected = linear_fit(family), r["linear"][family]
    assert [fit.aic, fit.bic] == pytest.approx([expected["aic"], expected["bic"]], rel=1e-7)
    test = fit.hypothesis(["fb = fc", "x + 2*z = 1"])
    assert test.loc["jointly", "p_value"] == pytest.approx(expected["hypothesis"], rel=1e-4)


def test_the_cement_figures_are_davisons(table):
    cement = table("cement")
    full = bg.GAM("y ~ x1 + x2 + x3 + x4", cement).fit()
    first, second = bg.anova(full), bg.GAM("y ~ x4 + x3 + x2 + x1", cement).fit().anova()
    assert_allclose(first["deviance"][1:], [1450.1, 1207.8, 9.79, 0.25], atol=0.05)
    assert_allclose(first["F"][1:], [242.5, 202.0, 1.64, 0.04], rtol=1e-3, atol=0.005)
    assert_allclose(second["deviance"][1:], [1831.9, 708.1, 101.9, 26.0], atol=0.05)
    assert_allclose(first.iloc[-1][["residual_df", "residual_deviance"]], [8, 47.86], atol=0.005)
    assert_allclose(
        np.sqrt(np.diag(full.covariance())), [70.07, 0.74, 0.72, 0.75, 0.71], atol=0.006
    )

    small = bg.GAM("y ~ x1 + x2", cement).fit()
    assert small.cp(full) == pytest.approx(small.deviance / (full.deviance / 8) + 2 * 3 - 13)
    assert full.cp(full) == pytest.approx(5)
    davison = 13 * np.log(small.deviance / 13) + 13 * (1 + 3 / 13) / (1 - 5 / 13)
    assert small.aicc == pytest.approx(davison + 13 * np.log(2 * np.pi))


@pytest.mark.parametrize(
    ("response", "squares", "ratios"),
    [
        ("time", [1.033, 0.921, 0.250, 0.801], [23.22, 13.81, 1.87]),
        ("I(1/time)", [34.88, 20.41, 1.571, 8.643], [72.63, 28.34, 1.09]),
    ],
)
def test_the_poison_figures_are_davisons(table, response, squares, ratios):
    found = bg.GAM(f"{response} ~ poison * treat", table("poisons")).fit().anova()
    assert_allclose([*found["deviance"][1:], found["residual_deviance"].iloc[-1]], squares, 2e-3)
    assert_allclose(found["F"][1:], ratios, atol=0.006)


@pytest.mark.filterwarnings("ignore:.*Separation")
def test_the_aids_figures_are_davisons(table):
    model = bg.GAM("y ~ factor(time) + factor(delay)", table("aids"), "quasipoisson")
    found = model.fit().anova()
    assert_allclose(found["residual_df"], [464, 427, 413], atol=0.01)
    assert_allclose(found["residual_deviance"], [14184.3, 8069.5, 716.5], atol=0.06)
    assert_allclose(found["F"][1:], [92.638, 294.402], rtol=1e-4)


def test_a_log_linear_model_is_a_categorical_one(table):
    housing = table("housing")
    counts = bg.GAM("Freq ~ Infl * Type * Cont + Sat * (Infl + Type + Cont)", housing, "poisson")
    choices = bg.GAM("Sat ~ Infl + Type + Cont", housing, "categorical", weights="Freq")
    counts, choices = counts.fit(), choices.fit()
    means = counts.predict()["mean"]
    shares = means / means.groupby([housing[n] for n in ("Infl", "Type", "Cont")]).transform("sum")
    probabilities = choices.predict()["mean"]
    assert_allclose(shares, [probabilities.loc[k, s] for k, s in housing["Sat"].items()], 1e-6)
    tests = ["df", "deviance", "p_value"]
    of_counts = counts.drop1().loc[["Infl:Sat", "Type:Sat", "Cont:Sat"], tests]
    assert_allclose(choices.drop1()[tests][1:], of_counts, rtol=1e-5)


@pytest.mark.parametrize("kind", ["sum", "helmert"])
def test_contrasts_are_those_of_r(r, table, kind, tmp_path):
    data = table("simulated")
    fit = bg.GAM(f"y ~ C(f, {kind}) * x", data).fit()
    assert fit.coefficients.to_dict() == pytest.approx(r["coded"][kind])
    for spelling in (f"contr.{kind}", f"'{kind}'", f"contr={kind.title()}"):
        assert_allclose(
            bg.GAM(f"y ~ C(f, {spelling}) * x", data).fit().coefficients, fit.coefficients
        )
    fit.save(tmp_path / "fit.nc")
    new = {"f": ["c"], "x": [0.5]}
    plain = bg.GAM("y ~ f * x", data).fit()
    assert_allclose(bg.load(tmp_path / "fit.nc").predict(new), plain.predict(new))


def test_c_still_takes_levels_and_names_unknown_contrasts(data):
    assert bg.GAM("y ~ C(f, c('c', 'b', 'a'))", data).fit().coefficients.index[1].endswith(")b")
    with pytest.raises(bg.FormulaError, match="treatment, sum, helmert or poly"):
        bg.GAM("y ~ C(f, 'deviation')", data)


@pytest.mark.parametrize(
    ("first", "terms", "options"),
    [
        ("y ~ offset(u)", ["s(x)", "f", "s(z, by=f, k=4)"], {"weights": "w"}),
        ("grouped ~ (1 | g)", ["z", "s(x, k=6)"], {}),
        ("count ~ 1", ["z", "s(x, k=6)"], {"family": "negative_binomial"}),
        ("amount ~ 1", ["z", "x"], {"family": "box_cox"}),
        ("y ~ ar1()", ["z", "x"], {}),
        ("y ~ 1", ["z", "x"], {"family": "quantile(0.6)"}),
        ("Surv(amount, binary) ~ strata(f)", ["z", "x"], {"family": "cox"}),
        ("grade ~ 1", ["z", "s(x, k=4)"], {"family": "categorical"}),
    ],
)
def test_the_sequence_is_that_of_separate_fits(data, first, terms, options):
    data.loc[3, "z"] = np.nan
    formulas = [" + ".join([first, *terms[:count]]) for count in range(len(terms) + 1)]
    fits = [bg.GAM(formula, data.dropna(), **options).fit() for formula in formulas]
    with pytest.warns(bg.BayesGAMWarning, match="Left out 1"):
        found = bg.GAM(formulas[-1], data, **options).fit().anova()
    expected = bg.anova(*fits)
    assert_allclose(found[expected.columns[:4]], expected.iloc[:, :4], rtol=1e-3, atol=1e-3)
    is_whole = expected["df"].to_numpy() > 0.99  # and less counts as 1
    assert_allclose(found["p_value"][is_whole], expected["p_value"][is_whole], rtol=0.02)


def test_the_terms_of_a_second_formula_are_dropped_too(data, tmp_path):
    bg.GAM(["y ~ z + s(x, k=6)", "sigma ~ u"], data).fit().save(tmp_path / "fit.nc")
    found = bg.load(tmp_path / "fit.nc").drop1()
    assert list(found.index) == ["(none)", "z", "s(x)", "u.1"]
    smaller = bg.GAM(["y ~ z + s(x, k=6)", "sigma ~ 1"], data).fit()
    assert found.loc["u.1", "aic"] == pytest.approx(smaller.aic)


def test_a_model_without_an_intercept_starts_from_zero(data):
    found = bg.GAM("y ~ 0 + x + z", data).fit().anova()
    assert_allclose(found.iloc[0, 2:4], [len(data), data["y"] @ data["y"]])


def test_a_partial_likelihood_starts_from_its_risk_sets(data):
    found = bg.GAM("Surv(amount, binary) ~ z", data, "cox.ph").fit().anova()
    at_risk = data["amount"].rank(ascending=False)[data["binary"] == 1]
    assert found["residual_deviance"].iloc[0] == pytest.approx(2 * np.log(at_risk).sum())


def test_a_term_that_is_shrunk_away_is_not_significant(data):
    found = bg.GAM("y ~ s(x) + z + s(w, k=3, bs='ts')", data).fit().drop1().loc["s(w)"]
    assert found["df"] < 0.1 and found["p_value"] > 0.5


def test_a_fit_of_an_earlier_release_has_the_tables():
    fit = bg.load(Path(__file__).parents[2] / "saved/format-1-pymc-6/by.nc")
    assert fit.drop1()["residual_deviance"].iloc[0] == pytest.approx(fit.deviance, rel=1e-5)


def test_smaller_models_keep_the_users_priors(data):
    import pymc as pm

    priors = {"z": pm.Normal.dist(3, 0.05)}
    found = bg.GAM("y ~ x + z", data, priors=priors).fit().drop1()
    smaller = bg.GAM("y ~ z", data, priors=priors).fit()
    assert found.loc["x", "residual_deviance"] == pytest.approx(smaller.deviance)


def test_claims_as_text_and_as_matrices_agree(data):
    fit = bg.GAM("y ~ f * log(x) + poly(z, 2)", data).fit()
    text = fit.hypothesis(["2*(fb - fb:log(x)) = poly(z, 2)1/4 + 1", "`(Intercept)` == -log(x)"])
    named = pd.DataFrame(
        [{"fb": 2, "fb:log(x)": -2, "poly(z, 2)1": -0.25}, {"(Intercept)": 1, "log(x)": 1}]
    )
    assert_allclose(fit.hypothesis(named.fillna(0), [1, 0]), text)
    matrix = named.reindex(columns=fit.coefficients.index).fillna(0).to_numpy()
    assert_allclose(fit.hypothesis(matrix, [1, 0]), text)
    assert_allclose(text["sd"][:2] ** 2, np.diag(matrix @ fit.covariance().to_numpy() @ matrix.T))
    redundant = fit.hypothesis(["fb", "fc", "fb = fc"]).loc["jointly"]
    assert_allclose(redundant[["df", "F"]], fit.tests().loc["f", ["ref_df", "F"]])


def test_a_posterior_judges_claims_as_the_f_test_does(data):
    model = bg.GAM("y ~ f + u", data[:60])
    claims = ["fb = 0.2", "fc + u = 0.4"]
    mode, posterior = model.fit().hypothesis(claims), model.sample(seed=1).hypothesis(claims)
    assert_allclose(posterior["p_value"], mode["p_value"], atol=0.04)
    assert_allclose(posterior["sd"], mode["sd"], rtol=0.08)


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ("fd = 0", "no coefficient 'fd'"),
        ("x:z = 0", "no coefficient 'x:z'"),
        ("floor(x) = 1", "cannot be applied"),
        ("x = z = 0", "several"),
        ("1 = 0", "some coefficient"),
        ("x / 0", "finite"),
        (["x = 1", "2*x = 1"], "contradicts"),
        ([1, 2], "5 coefficients"),
        ({"w": 1}, "no coefficient 'w'"),
    ],
)
def test_a_bad_claim_is_named(data, claims, message):
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM("y ~ x + z + f", data).fit().hypothesis(claims)


def test_many_groups_give_the_tables_of_few(simulate, monkeypatch):
    data = simulate(1300).assign(g=np.arange(1300) // 2)
    data["y"] += np.random.default_rng(1).normal(0, 0.5, 650)[data["g"]]

    def tables():
        fit = bg.GAM("y ~ z + u + (1 | g)", data).fit()
        assert (fit._fitted.structure.cells is None) == is_dense
        robust = fit.robust(cluster=data["g"] // 5)
        claims = ["z = u", f"`{fit.coefficients.index[5]}` = z"]
        return fit.influence(), fit.vif(), robust.hypothesis(claims), fit.rank_terms()["mean"]

    is_dense = False
    sparse = tables()
    monkeypatch.setattr("bayesgam.observations.model.choose_cells", lambda *_, **__: None)
    is_dense = True
    for found, expected in zip(sparse, tables(), strict=True):
        assert_allclose(found, expected, rtol=5e-3, atol=1e-3 * (found.ndim == 1) + 1e-9)


def test_cooks_distance_is_the_move_of_a_refit_under_the_same_penalty(data):
    fit = bg.GAM("y ~ z + s(x, bs='cr')", data).fit()
    row = fit.influence()["cooks_distance"].idxmax()
    weights = 1.0 * (data.index != row)
    refit = bg.GAM(
        "y ~ z + s(x, bs='cr')", data, weights=weights, sp=fit.smoothing_parameters
    ).fit()
    move = refit.coefficients - fit.coefficients
    expected = move @ np.linalg.solve(fit.covariance(), move) / fit.edf_total
    assert fit.influence().loc[row, "cooks_distance"] == pytest.approx(expected, rel=1e-5)


def test_cooks_distance_of_two_formulas_follows_refits(data):
    formulas = ["y ~ x + z", "sigma ~ z"]
    fit = bg.GAM(formulas, data).fit()
    moves = [
        bg.GAM(formulas, data.drop(row)).fit().coefficients - fit.coefficients for row in range(5)
    ]
    expected = [move @ np.linalg.solve(fit.covariance(), move) / 5 for move in moves]
    assert_allclose(fit.influence()["cooks_distance"][:5], expected, rtol=0.1)


def test_a_row_that_decides_its_fit_has_no_distance_and_the_plot_names_the_worst(data):
    data.loc[0, "f"] = "lone"
    data.loc[7, "y"] += 9
    fit = bg.GAM("y ~ f + z", data.rename(index={7: "$odd$"})).fit()
    assert fit.influence().iloc[0].isna().tolist() == [False, True, True]
    assert fit.plot_influence().axes[2].texts[0].get_text() == r"\$odd\$"


def test_a_known_scale_divides_the_deviance(data):
    found = bg.GAM("y ~ u", data, "gaussian(sigma=2)").fit().anova().loc["u"]
    assert found["p_value"] == pytest.approx(stats.chi2.sf(found["deviance"] / 4, 1))
