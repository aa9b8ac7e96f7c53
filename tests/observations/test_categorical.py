"""Categories without an order: against nnet and mgcv, and against a change of reference."""

import itertools
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg
from bayesgam.autodiff.jets import NumericOps
from bayesgam.families import read_family
from bayesgam.families.observed import Observations
from bayesgam.predictors import cell_choice

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "categories.json").read_text())
ROWS = pd.DataFrame(REFERENCE["data"]).assign(g=np.arange(400) % 16)
NEW = ROWS[:15]


def fit(formula, rows=ROWS, **options):
    return bg.GAM(formula, rows, "categorical", **options).fit()


def in_order(levels, rows=ROWS):
    return rows.assign(kind=pd.Categorical(rows["kind"], list(levels)))


def with_group_effects(seed=0, groups=16, size=25):
    generator = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), size)
    utility = generator.normal(size=(groups, 3))[g] + generator.gumbel(size=(len(g), 3))
    kind = np.array(list("abc"))[utility.argmax(axis=1)]
    return pd.DataFrame({"g": g, "x": generator.random(len(g)), "kind": kind})


@pytest.fixture(scope="module")
def shared():
    return fit("kind ~ s(x, k=6) + s(z, k=6) + f")


def test_the_density_is_a_softmax_even_far_out():
    family = read_family("categorical").for_levels(("a", "b", "c"))
    etas = np.array([[0, 0.3, -1], [0, 900, 899], [0, -900, -800], [0, -900, 900]])
    y = np.array([1, 2, 2, 0])
    data = Observations(y.astype(float), np.full(4, 2.0), np.ones(4))
    found = family.log_density(NumericOps, data, family.at({"mu": etas[:, 1], "mu2": etas[:, 2]}))
    np.testing.assert_allclose(found, 2 * special.log_softmax(etas, axis=1)[np.arange(4), y])


@pytest.mark.parametrize("formula", ["kind ~ x + v + f", ["kind ~ x + v + f", "~ x + v + f"]])
def test_without_penalties_it_agrees_with_nnet(formula):
    mode, expected = fit(formula, weights="w"), REFERENCE["nnet"]
    assert list(mode.coefficients.index[[0, 5]]) == ["[b] (Intercept)", "[c] x"]
    np.testing.assert_allclose(mode.coefficients, np.ravel(expected["coefficients"]), atol=1e-5)
    np.testing.assert_allclose(np.diag(mode.covariance()) ** 0.5, np.ravel(expected["sd"]), 1e-5)
    np.testing.assert_allclose(mode.predict(NEW)["mean"], expected["probabilities"], atol=1e-6)
    assert mode.aic == pytest.approx(expected["aic"])


@pytest.mark.parametrize(
    ("case", "formulas"),
    [
        ("multinom", ["k ~ s(x) + v", "~ s(z) + f + v"]),
        ("multinom_shared", ["k ~ s(x)", "~ s(z) + f", "1 + 2 ~ s(v) - 1"]),
    ],
)
def test_multinom_agrees_with_mgcv(case, formulas):
    mode, expected = bg.GAM(formulas, ROWS, "multinom(K=2)").fit(), REFERENCE[case]
    link = mode.predict(NEW, "link")
    np.testing.assert_allclose(link["mean"], expected["link"], atol=1e-3)
    np.testing.assert_allclose(link["sd"], expected["link_sd"], rtol=1e-3)
    np.testing.assert_allclose(mode.predict(NEW)["mean"], expected["response"], atol=1e-4)
    assert mode.edf.to_dict() == pytest.approx(expected["edf"], abs=0.01)


def test_two_categories_are_a_binomial():
    rows = ROWS[ROWS["kind"] != "c"][:120]
    own, known = (bg.GAM("kind ~ s(x)", rows, f).fit() for f in ("categorical", "binomial"))
    np.testing.assert_allclose(
        own.predict(parameter="b")["mean"], known.predict()["mean"], atol=1e-5
    )
    assert own.deviance_explained == pytest.approx(known.deviance_explained, abs=1e-5)


def test_a_shared_formula_does_not_depend_on_the_reference(shared):
    other = fit("kind ~ s(x, k=6) + s(z, k=6) + f", in_order("cab"))
    first, second = (mode.predict(NEW)["mean"][list("abc")] for mode in (shared, other))
    np.testing.assert_allclose(first, second, atol=1e-8)
    assert other.score == pytest.approx(shared.score)
    assert other.edf_total == pytest.approx(shared.edf_total)
    np.testing.assert_allclose(other.residuals("quantile"), shared.residuals("quantile"), atol=1e-6)
    # The log odds of b against c are a difference in one fit, and a term in the other.
    columns = ["mean", "sd"]
    np.testing.assert_allclose(
        shared.difference("[b] s(x)", "[c] s(x)")[columns],
        other.effect("s(x)", parameter="b")[columns],
        atol=1e-7,
    )


@pytest.mark.slow
def test_nor_do_new_groups_or_groups_in_cells(monkeypatch):
    rows, formula = with_group_effects(), "kind ~ x + (1 | g)"
    dense = fit(formula, rows)
    monkeypatch.setattr(cell_choice, "MANY_EFFECTS", 10)
    in_cells = fit(formula, in_order("acb", rows))
    assert in_cells._fitted.structure.cells is not None
    first, second = (mode.predict(rows[::40], "link") for mode in (dense, in_cells))
    np.testing.assert_allclose(first, second[first.columns], atol=1e-6)

    new = {"x": [0.5], "g": [99]}
    odds = dense.predict_draws(new, "link", new_groups="sample").to_numpy()[0, :, 0]
    odds = odds - dense.predict_draws(new, "link", new_groups="zero").to_numpy()[0, :, 0]
    sds = np.std([odds[:, 0], odds[:, 1], odds[:, 0] - odds[:, 1]], axis=1)
    np.testing.assert_allclose(sds, dense.variance_components()["mean"].iloc[0], rtol=0.04)
    assert set(dense.group_effects("(1 | g)")["effect"]) == {"[b] (Intercept)", "[c] (Intercept)"}


def test_later_formulas_name_their_category_or_take_the_next():
    by_name = fit(["kind ~ s(z, k=5)", "b ~ s(x, k=5)"])
    in_turn = fit(["kind ~ s(x, k=5)", "~ s(z, k=5)"])
    assert list(by_name.edf.index) == ["[c] s(z)", "[b] s(x)"]
    pd.testing.assert_frame_equal(
        by_name.predict(NEW, "link"), in_turn.predict(NEW, "link"), atol=1e-5
    )
    only_x = by_name.predict(NEW[["x"]], "link", parameter="b")
    np.testing.assert_allclose(only_x, in_turn.predict(NEW, "link").xs("b", axis=1, level=1), 1e-4)


def test_categories_may_have_any_names():
    names = {"a": "mu", "b": "sigma", "c": "very / high"}
    rows = ROWS.assign(kind=ROWS["kind"].map(names))
    own = fit(["kind ~ x", "`very / high` ~ z + offset(v)"], rows)
    known = fit(["kind ~ x", "c ~ z + offset(v)"])
    for old, new in names.items():
        np.testing.assert_allclose(
            own.predict(NEW, parameter=new), known.predict(NEW, parameter=old)
        )


def test_probabilities_log_odds_and_effects_agree(shared):
    shares, odds = shared.predict(NEW)["mean"], shared.predict(NEW, "link")["mean"]
    np.testing.assert_allclose(np.log(shares[["b", "c"]].div(shares["a"], axis=0)), odds)
    given = shared.effect("s(x)", NEW, scale="response", others="given")
    pd.testing.assert_frame_equal(given, shared.predict(NEW))
    curves = shared.effect("s(x)", scale="response", points=5)
    np.testing.assert_allclose(curves.groupby("x")["mean"].sum(), 1)
    terms = shared.effect("s(x)", points=5)
    np.testing.assert_allclose(
        terms[terms["category"] == "c"]["mean"], shared.effect("[c] s(x)", points=5)["mean"]
    )


def test_simulations_have_the_probabilities(shared):
    draws = shared.simulate(NEW)
    assert draws.attrs["levels"] == ["a", "b", "c"]
    expected = shared.predict_draws(NEW).mean(("chain", "draw"))
    found = [(draws == k).mean(("chain", "draw")) for k in range(3)]
    np.testing.assert_allclose(np.transpose(found), expected, atol=0.03)


def test_residuals(shared):
    shares = shared.predict()["mean"]
    indicators = pd.get_dummies(ROWS["kind"]).to_numpy()
    np.testing.assert_allclose(shared.residuals("response"), indicators - shares)
    deviance = shared.residuals("deviance")
    np.testing.assert_allclose(deviance**2, -2 * np.log(shares.to_numpy()[indicators]))
    assert ((deviance > 0) == (shares.idxmax(axis=1) == ROWS["kind"])).all()
    assert stats.kstest(shared.residuals("quantile"), "norm").pvalue > 0.05
    counts = ROWS["kind"].value_counts()
    null = -2 * np.sum(counts * np.log(counts / len(ROWS)))
    assert shared.deviance_explained == pytest.approx(1 - shared.deviance / null)


def test_the_check_finds_a_pattern_in_a_later_category():
    generator = np.random.default_rng(0)
    x = generator.random(600)
    utility = generator.gumbel(size=(600, 3)) + np.outer(4 * np.sin(30 * x), [0, 0, 1])
    rows = pd.DataFrame({"x": x, "kind": utility.argmax(axis=1)})
    findings = fit(["kind ~ 1", "~ s(x, k=4)"], rows).check().findings
    assert "[2] s(x)" in "".join(findings[~findings["ok"]]["message"])


@pytest.mark.parametrize("levels", ["abc", "cab"])
@pytest.mark.parametrize("formula", ["kind ~ x + u", ["kind ~ x + u", "~ x + u"]])
def test_separation_warns_whichever_category_it_is_of(formula, levels):
    rows = in_order(levels).assign(u=(ROWS["kind"] == "c") & (ROWS["z"] < 0.3))
    with pytest.warns(bg.BayesGAMWarning, match=r"Separation: the unpenalized part of \[.\] uTRUE"):
        fit(formula, rows)


def test_a_level_that_lacks_one_category_is_separation():
    rows = ROWS[(ROWS["kind"] != "c") | (ROWS["f"] == "p")]
    with pytest.warns(bg.BayesGAMWarning, match=r"part of \[c\] fq predicts"):
        fit("kind ~ f", rows)


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (in_order("abcd"), "'d' of kind has no rows.*declared level"),
        (ROWS.assign(w=ROWS["kind"] != "b").astype({"w": float}), "'b' of kind.*no weight"),
        (ROWS.assign(x=ROWS["x"].where(ROWS["kind"] != "c")), "'c' of kind.*missing values"),
    ],
)
def test_a_category_without_rows_is_named(rows, reason):
    with pytest.raises(bg.DataError, match=reason):
        bg.GAM("kind ~ x", rows, "categorical", weights="w")


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        (["kind ~ x", "~ x", "~ x"], "categorical", "too many formulas: 3"),
        (["kind ~ x", "b ~ x", "c ~ x"], "categorical", "too many formulas: 3"),
        (["kind ~ x", "d ~ x"], "categorical", "which 'd' is not"),
        (["kind ~ x", "a ~ x"], "categorical", "'a' is the reference"),
        (["kind ~ x", "c ~ x", "c ~ z"], "categorical", "'c' has two formulas"),
        (["kind ~ x", "~ x", "b + c ~ z"], "categorical", "End it with - 1"),
        (["kind ~ x", "~ x", "b + c ~ x - 1"], "categorical", "part of x cannot be told"),
        ("kind ~ x + offset(z)", "categorical", "would cancel"),
        ("kind ~ s(x, shape='increasing')", "categorical", "shape of s"),
        ("kind | trunc(lb='b') ~ x", "categorical", "takes none of cens"),
        ("k ~ x", "multinom(K=2)", "too few formulas: 1"),
        (["k ~ x", "~ x"], "multinom(K=3)", "from 0 to 3, but it takes 0, 1, 2"),
        (["kind ~ x", "~ x"], "multinom(K=2)", "takes any labels"),
        (["y0 ~ x", "~ x", "1 + 2 ~ z - 1"], "gaussian", "can share terms"),
    ],
)
def test_bad_formulas_are_named(formula, family, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formula, ROWS, family)


def test_bad_questions_are_named(shared):
    with pytest.raises(bg.ModelError, match="'a' is the reference"):
        shared.effect("s(x)", parameter="a")
    with pytest.raises(bg.ModelError, match="No formula models 'd'"):
        shared.predict(parameter="d")
    with pytest.raises(bg.ModelError, match="no prediction interval"):
        shared.predict(interval="prediction")
    with pytest.raises(bg.ModelError, match=r"Write 's\(x\)'"):
        fit("kind ~ s(x)", priors={"[b] s(x)": bg.PC(1)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("kind ~ te(x, z, k=3) + s(v, by=f, k=4) + f", {"select": True}),
        ("kind ~ x + z + v + (1 + x | g)", {"priors": {"parametric": "ridge"}, "weights": "w"}),
        ("kind ~ s(x, k=5, sp=0.1) + s(z, k=5)", {}),
    ],
)
def test_every_order_of_four_categories_gives_the_same(formula, options):
    rows = ROWS.assign(kind=ROWS["kind"].where(ROWS.index % 5 > 0, "d"))
    orders = list(itertools.permutations("abcd"))[::17]
    found = [fit(formula, in_order(order, rows), **options).predict(NEW) for order in orders]
    for other in found[1:]:
        np.testing.assert_allclose(other["mean"][list("abcd")], found[0]["mean"], atol=1e-4)


@pytest.mark.slow
def test_a_normal_prior_is_that_of_the_log_odds_between_any_two():
    import pymc as pm

    rows = ROWS.assign(x=1e-6 * ROWS["x"])  # so that the data say nothing
    covariance = fit("kind ~ x", rows, priors={"x": pm.Normal.dist(0, 2)}).covariance()
    np.testing.assert_allclose(covariance.iloc[1::2, 1::2], [[4, 2], [2, 4]], rtol=1e-6)
    with pytest.raises(bg.ModelError, match="normal distribution with mean 0"):
        fit("kind ~ x", priors={"x": pm.Normal.dist(1, 2)})


@pytest.mark.slow
def test_the_posterior_recovers_the_truth_under_any_reference(tmp_path):
    formula = "kind ~ s(x) + s(z) + v + f"
    models = [bg.GAM(formula, in_order(order), "categorical") for order in ("abc", "cab")]
    posterior = models[0].sample(seed=1)
    x, z, v, q = ROWS["x"], ROWS["z"], ROWS["v"], ROWS["f"] == "q"
    truth = np.column_stack([2 * np.sin(2 * np.pi * x) + v, 1.5 * np.cos(5 * z) + q - v])
    link = posterior.predict(scale="link")
    assert np.mean((link["lower"] < truth) & (truth < link["upper"])) > 0.88
    # With 1,000 draws, chance alone moves the upper limit of a small probability this far.
    first, second = (model.sample(4000, seed=1).predict(NEW) for model in models)
    np.testing.assert_allclose(first, second[first.columns], atol=0.02)

    own = posterior.predict_draws().to_numpy()[..., np.arange(400), ROWS["k"]]
    np.testing.assert_allclose(posterior.log_likelihood(), np.log(own))
    assert posterior.check().ok
    posterior.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.nc").predict(NEW), posterior.predict(NEW))
    posterior.report(tmp_path / "report.html")
    assert "[c] s(z)" in (tmp_path / "report.html").read_text("utf-8")
    figure = posterior.plot_checks()
    assert figure.axes[2].get_title() == "Calibration of c"
    plt.close(figure)


@pytest.mark.slow
def test_the_posterior_of_multinom_recovers_the_truth():
    formulas = ["k ~ s(x) + v", "~ s(z) + v + f"]
    link = bg.GAM(formulas, ROWS, "multinom(K=2)").sample(seed=1).predict(scale="link")
    x, z, v, q = ROWS["x"], ROWS["z"], ROWS["v"], ROWS["f"] == "q"
    truth = np.column_stack([2 * np.sin(2 * np.pi * x) + v, 1.5 * np.cos(5 * z) + q - v])
    assert np.mean((link["lower"] < truth) & (truth < link["upper"])) > 0.88


@pytest.mark.slow
def test_the_pymc_model_records_log_odds():
    model = bg.GAM("kind ~ s(x, k=4) + f", ROWS, "categorical")
    built = model.to_pymc()
    beta = built.compile_fn(
        built.replace_rvs_by_values([built["beta"]])[0],
        inputs=built.value_vars,
        mode="FAST_COMPILE",
    )(built.initial_point())
    mode = model.fit()
    gaps = (beta - mode.coefficients) / np.diag(mode.covariance()) ** 0.5
    assert np.abs(gaps).max() < 0.3
