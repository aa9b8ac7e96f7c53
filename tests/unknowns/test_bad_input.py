"""Bad input to a model with mi() is named, with its mend."""

import numpy as np
import pytest
from unknowns.simulated import rich_table, table

import bayesgam as bg

Y, X, G = "y ~ mi(x)", "x | mi() ~ z", "gaussian"


@pytest.fixture(scope="module")
def rows():
    data = rich_table(60)
    extra = {"empty": np.nan, "error": np.where(data.index == 7, -1, 0.5), "side": "left"}
    return data.assign(**extra, unsure=np.where(data.index == 7, np.nan, 0.5))


@pytest.mark.parametrize(
    ("formulas", "families", "message"),
    [
        ([Y], G, r"mi\(x\) needs a model of x. Add a formula"),
        ([Y, "x ~ z"], [G, G], r"needs a model of x. Write the left side"),
        (["y ~ x", X], G, r"can read only as mi\(x\)"),
        ([Y, "x | mi() ~ mi(second)", "second | mi() ~ mi(x)"], G, "circle: that of .* reads mi"),
        ([Y, "x | mi() ~ mi(x)"], G, "circle"),
        ([Y, X, "x | mi() ~ 1"], G, "x is the response of two formulas"),
        (["y ~ mi(empty)", "empty | mi() ~ z"], G, "empty is never observed"),
        (["y ~ mi(nowhere)", "nowhere | mi() ~ z"], G, "no column 'nowhere'"),
        (["y ~ mi(w)", "w | mi(error) ~ z"], G, "error of w, error, is negative in row 7"),
        (["y ~ mi(w)", "w | mi(-1) ~ z"], G, "is negative"),
        (["y ~ mi(w)", "w | mi(unsure) ~ z"], G, "is missing or infinite in row 7"),
        (["y ~ mi(w)", "w | mi(g) ~ z"], G, "'g' must be numeric"),
        (["y ~ mi(w)", "w | mi() + se(0.5) ~ z"], G, r"as in mi\(0.5\)"),
        (["y ~ mi(w)", "w | mi(0.5, 2) ~ z"], G, r"write mi\(\), mi\(error\)"),
        (["y ~ mi(w)", "w | cens(side) ~ z"], G, "w is censored on one side in every row"),
        (["y ~ mi(u)", "u | mi(repeats=w) ~ z"], G, "No row has two measurements of u"),
        (["y ~ mi(u)", "u | mi(repeats=c(w, w)) ~ z"], G, "repeats of u agree exactly"),
        (["y ~ mi(log(x))", X], G, r"as in log\(mi\(x\)\)"),
        ([Y, "log(x) | mi() ~ z"], G, "such as lognormal"),
        (["k ~ mi(x)", X], "poisson", r"\['poisson', 'gaussian'\]"),
        (["y ~ mi(k)", "k | mi() ~ z"], [G, "poisson"], "needs a continuous family"),
        (["y ~ mi(dose)", "dose | mi() ~ z"], [G, "tweedie"], "needs a continuous family"),
        (["y ~ mi(kind)", "kind | mi() ~ z"], G, "binomial, ordinal or categorical"),
        (["y ~ mi(flag)", "flag | mi(0.1) ~ z"], [G, "binomial"], "not censored or measured"),
        ([Y, X], [G, "gamma"], "outside the family's support"),
        (["y ~ log(mi(dose))", "dose | mi() ~ z"], G, "a family with the right range"),
        (["Surv(time, event) ~ mi(x)", X], ["cox.ph", G], 'Use family="cox"'),
        (["y ~ mi(x) + ar1()", X], G, "independent given the parameters"),
        (["k ~ mi(x)", X], ["quasipoisson", G], "needs a likelihood"),
        (["y ~ me(w, 0.5)"], G, r"mi\("),
    ],
)
def test_a_model_is_refused(rows, formulas, families, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formulas, rows, families).fit()


def test_other_fronts_are_refused(rows):
    with pytest.raises(bg.ModelError, match="one table for both"):
        bg.GAM([Y, X], [rows, rows.copy()], [G, G])
    with pytest.raises(bg.FormulaError, match="is for a GAM"):
        bg.Predictor("s(mi(x))", rows)
    with pytest.raises(bg.ModelError, match="needs REML or ML"):
        bg.GAM([Y, X], rows).fit("GCV")


def test_questions_are_refused(rows):
    fit = bg.GAM([Y, X], rows).fit()
    refusals = {
        "Did you mean 'x'": lambda: fit.imputed("X"),
        "no unknown covariate 'y'": lambda: fit.imputed("y"),
        "its model reads z, which the data lack": lambda: fit["y"].predict({"x": [1, np.nan]}),
        "no column 'x'": lambda: fit["y"].predict({"z": [1]}),
        "cannot divide or weight": lambda: fit["y"].average(by="x"),
        r"here mi\(x\)": fit["y"].robust,
        "analysis of deviance is not available": lambda: bg.anova(fit["y"], fit["y"]),
        "cannot be pooled": lambda: bg.pool([fit, fit]),
    }
    for message, ask in refusals.items():
        with pytest.raises(bg.BayesGAMError, match=message):
            ask()


def test_the_warning_of_lost_rows_names_the_ways_to_keep_them():
    rows = table(200)
    with pytest.warns(
        bg.BayesGAMWarning, match=r"Left out \d+ .* 'x \| mi\(\) ~ ...'.*bayesgam.pool"
    ):
        bg.GAM("y ~ x + z", rows)
    few = rows.assign(x=rows.true.where(rows.index > 3))
    for formula, data in (("y ~ x", few), ("x ~ y", rows)):
        with pytest.warns(bg.BayesGAMWarning, match=r"missing values \(x: \d+\).$"):
            bg.GAM(formula, data)


def test_a_row_without_the_predictors_of_its_gap_is_left_out():
    rows = table(100)
    lost, kept = rows.index[rows.x.isna()][0], rows.index[rows.x.notna()][0]
    rows.loc[[lost, kept], "z"] = np.nan
    with pytest.warns(bg.BayesGAMWarning) as said:
        fit = bg.GAM([Y, X], rows).fit()
    assert [str(each.message)[:23] for each in said] == [
        "[y] Left out 1 of 100 r",
        "[x] Left out 2 of 100 r",
    ]
    assert kept in fit["y"].residuals().index and lost not in fit.imputed("x").index


def test_a_covariate_of_whole_groups_gets_a_warning(rows):
    of_groups = rows.groupby("g")["true"].transform("first").where(rows.g > "g2")
    with pytest.warns(bg.BayesGAMWarning, match="x is the same in all rows of each g"):
        bg.GAM(["y ~ mi(x) + (1 | g)", "x | mi() ~ 1"], rows.assign(x=of_groups))


def test_a_column_that_the_covariates_model_lacks_gets_a_warning():
    with pytest.warns(bg.BayesGAMWarning, match="x is related to z, which its own formula lacks"):
        fit = bg.GAM(["y ~ mi(x) + z + g", "x | mi() ~ 1"], table(300)).fit()
    assert "[x] Unknown covariates" in fit.check().findings.query("not ok")["check"].tolist()
