import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgam as bg

PLANTS = "log(cost) ~ date + log(t1) + log(t2) + log(cap) + pr + ne + ct + bw + log(cum.n) + pt"


def step(*arguments, **options):
    with pytest.warns(bg.BayesGAMWarning, match="do not hold after this selection"):
        return bg.step(*arguments, **options)


def terms(selection):
    return set(selection.formula.split(" ~ ")[1].split(" + "))


@pytest.mark.parametrize(
    ("case", "criterion", "direction"),
    [
        ("backward", "AIC", "backward"),
        ("forward", "AIC", "forward"),
        ("both", "aic", "both"),
        ("bic", "BIC", "both"),
    ],
)
def test_the_choice_is_that_of_r(r, table, case, criterion, direction):
    chosen = step(bg.GAM(PLANTS, table("nuclear")), criterion, direction)
    assert terms(chosen) == set(r["step"][case])
    assert chosen.path.iloc[:, -1].is_monotonic_decreasing


def test_interactions_are_chosen_as_in_r(r, table):
    chosen = step(bg.GAM("y ~ (x + f + z)^2 + u", table("simulated")))
    assert terms(chosen) == set(r["step"]["interactions"])


def test_the_nuclear_figures_are_davisons(table):
    summary = step(bg.GAM(PLANTS, table("nuclear")), "AICc", "backward").model.fit().summary()
    found = summary.tables["Parametric coefficients"]
    assert list(found.index[1:]) == ["date", "log(cap)", "ne", "ct", "log(cum.n)", "pt"]
    assert_allclose(found["mean"], [-13.26, 0.212, 0.723, 0.249, 0.140, -0.088, -0.226], atol=6e-4)
    assert_allclose(found["sd"], [3.140, 0.043, 0.119, 0.074, 0.060, 0.042, 0.114], atol=6e-4)
    assert "do not hold" in str(summary)


@pytest.mark.parametrize("direction", ["forward", "both"])
def test_the_nodal_figures_are_davisons(table, direction):
    columns = ["aged", "stage", "grade", "xray", "acid"]
    cells = table("nodal").groupby(columns, as_index=False).sum()
    model = bg.GAM(f"cbind(r, m - r) ~ {' + '.join(columns)}", cells, "binomial")
    chosen = step(model, direction=direction)
    assert terms(chosen) == {"stage", "xray", "acid"}
    fit = chosen.model.fit()
    assert_allclose(fit.coefficients, [-3.05, 1.65, 1.91, 1.64], atol=0.005)
    assert fit.deviance == pytest.approx(19.64, abs=0.005)
    dropped = model.fit().drop1()["residual_deviance"]
    assert_allclose(dropped, [18.07, 18.22, 21.27, 19.22, 23.38, 23.12], atol=0.005)


def test_cp_chooses_halds_model_of_the_cement(table):
    chosen = step(bg.GAM("y ~ x1 + x2 + x3 + x4", table("cement")), "Cp")
    assert chosen.formula == "y ~ x1 + x2"
    assert_allclose(chosen.path["Cp"], [5, 3.018, 2.678], atol=1e-3)
    assert list(chosen.path["change"]) == ["start", "- x3", "- x4"]


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_no_step_leaves_a_term_without_its_margins(data, direction):
    data["y"] = (
        (data["x"] - 0.5) * (data["z"] - 0.5) * 9
        + data["u"]
        + data["x"]
        + data["z"]
        + data["y"] / 9
    )
    formula = "y ~ f * u + s(x, k=4) + s(z, k=4) + ti(x, z, k=3) + s(x, by=f, k=3, m=1)"
    path = step(bg.GAM(formula, data), "BIC", direction).path
    needs = {
        "f:u": ["f", "u"],
        "ti(x, z": ["s(x, k = 4)", "s(z, k = 4)"],
        "by = f": ["f", "s(x, k = 4)"],
    }
    for formula in path["formula"][1:]:
        for term, margins in needs.items():
            assert term not in formula or set(margins) <= set(formula[4:].split(" + "))
    assert "ti(x, z" in formula and "f" not in formula


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("grouped ~ s(x) + z + `odd name` + (1 + z || g) + offset(u)", {"weights": "w"}),
        (["y ~ s(x) + z + u + f", "sigma ~ f + `odd name`"], {}),
        ("y ~ 0 + f + g + z + s(x) + u", {}),
        ("y ~ z + u + s(x) + ar1(1 | f)", {}),
        ("y ~ z + u + s(x)", {"family": "huber"}),
        ("y ~ z + u + x", {"family": "quantile(0.4)"}),
        ("grade ~ z + u + x", {"family": "categorical"}),
        ("Surv(amount, binary) ~ x + u + u:log(amount) + strata(f)", {"family": "cox"}),
    ],
)
def test_the_chosen_model_is_that_of_its_formula(data, formula, options, tmp_path):
    data["odd name"] = data["u"][::-1].to_numpy()
    chosen = step(bg.GAM(formula, data, **options), "BIC")
    assert len(chosen.path) > 1
    chosen.model.fit().save(tmp_path / "fit.nc")
    fit, anew = bg.load(tmp_path / "fit.nc"), bg.GAM(chosen.formula, data, **options).fit()
    new = data[:9].drop(columns="odd name")
    assert_allclose(fit.predict(new, "link"), anew.predict(new, "link"), rtol=1e-4, atol=1e-6)
    assert "do not hold" in str(fit.summary())


def test_the_chosen_model_keeps_its_rows_and_priors(data):
    import pymc as pm

    data.loc[:9, "u"] = np.nan
    priors = {
        "u": pm.Normal.dist(0, 1),
        "z": pm.HalfNormal.dist(0.05),
        "s(x)": pm.HalfNormal.dist(0.1),
    }
    with pytest.warns(bg.BayesGAMWarning, match="Left out"):
        model = bg.GAM("y ~ u + z + s(w, k=3) + s(x)", data, priors=priors)
    with pytest.warns(bg.BayesGAMWarning, match="replaces the prior"):
        chosen = step(model, "BIC", keep="z")
    assert chosen.formula == "y ~ z + s(x)"
    anew = bg.GAM(chosen.formula, data[10:], priors={k: priors[k] for k in ("z", "s(x)")})
    found, expected = (m.to_pymc(centred=True) for m in (chosen.model, anew))
    point = expected.initial_point()
    assert found.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(
        expected.compile_logp(mode="FAST_COMPILE")(point), rel=1e-3
    )


def test_a_factor_stays_while_another_lacks_its_aliased_columns(data):
    data["f"] = data["g"].isin(["g0", "g1", "g2"])
    data["y"] = data["grouped"] - data["y"] + data["u"] / 9
    data["y"] -= data.groupby("f")["y"].transform("mean")
    with pytest.warns(bg.BayesGAMWarning, match="aliased"):
        model = bg.GAM("y ~ f + g", data)
    assert step(model).model.fit().edf_total == pytest.approx(12)


def test_a_holdout_shares_no_group_with_the_search(data):
    data["y"] = data["grouped"]
    model = bg.GAM("y ~ s(x) + z + u + (1 | g)", data)
    chosen = bg.step(model, "BIC", holdout=0.5, seed=3)
    rows = data.loc[chosen.model.fit().predict().index]
    assert rows["g"].nunique() == 6 and len(rows) == data["g"].isin(rows["g"]).sum()
    assert "do not hold" not in str(chosen) + str(chosen.model.fit().summary())
    assert len(chosen.model.cross_validate(2, by="f").pointwise) == len(rows)
    data.loc[rows.index, "y"] += 50 * rows["u"]
    again = bg.step(bg.GAM("y ~ s(x) + z + u + (1 | g)", data), "BIC", holdout=0.5, seed=3)
    assert again.formula == chosen.formula == "y ~ s(x) + z + (1 | g)"


def test_bad_input_is_named(data):
    model = bg.GAM("y ~ x + (1 | g) + (1 | f)", data)
    for arguments, message in (
        ({"criterion": "GCV"}, "Unknown criterion"),
        ({"criterion": "Cp"}, "no random effects"),
        ({"direction": "up"}, "Unknown direction"),
        ({"keep": "z"}, "'z' is no term"),
        ({"holdout": 50}, "a share of the rows"),
        ({"holdout": 0.5}, "link all its rows"),
        ({"holdout": 0.01, "by": "g"}, "one part empty"),
    ):
        with pytest.raises(bg.BayesGAMError, match=message):
            bg.step(model, **arguments)
    with pytest.raises(bg.ModelError, match="not its fit"):
        bg.step(model.fit())
    with pytest.raises(bg.ModelError, match="has no AIC"):
        bg.step(bg.GAM("count ~ x", data, "quasipoisson"))


def test_the_projection_of_a_linear_model_is_least_squares_on_its_draws(table):
    cement = table("cement")
    posterior = bg.GAM("y ~ x1 + x2 + x3 + x4", cement).sample(seed=1)
    ranked = posterior.rank_terms()
    assert list(ranked.index) == ["(none)", "x4", "x1", "x2", "x3"]  # as by forward selection
    means = posterior.predict_draws().to_numpy().reshape(-1, 13).T
    left = []
    for count in range(5):
        columns = np.column_stack([np.ones(13), cement[ranked.index[1 : count + 1]]])
        left.append(np.sum((means - columns @ np.linalg.lstsq(columns, means)[0]) ** 2, axis=0))
    assert_allclose(ranked["mean"], np.mean(1 - np.array(left) / left[0], axis=1), atol=1e-8)
    sigma = np.median(posterior.idata["posterior"]["sigma"])
    assert_allclose(ranked["divergence"], np.mean(left, axis=1) / (2 * sigma**2), 1e-4, 1e-8)


def test_the_projection_puts_what_matters_first(simulate):
    data = simulate(600)
    data["twin"] = data["z"] + np.random.default_rng(1).normal(0, 0.3, 600)
    model = bg.GAM("count ~ s(u) + twin + f * z + s(x) + (1 | g)", data, "negative_binomial")
    ranked = model.fit().rank_terms()
    assert list(ranked.index[1:3]) == ["s(x)", "z"] and ranked["mean"].iloc[2] > 0.93
    assert ranked.index.get_loc("f") < ranked.index.get_loc("f:z")
    assert len(bg.plot(ranked).axes[0].get_yticklabels()) == 7
