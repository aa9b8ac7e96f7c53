"""Weights that look like another kind are told of, and the ordinary kinds are not."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg


@pytest.fixture(scope="module")
def rows():
    rng, size = np.random.default_rng(0), 600
    months = rng.integers(1, 5, size)
    data = pd.DataFrame({"x": rng.uniform(size=size), "f": rng.choice(["a", "b", "c"], size)})
    data = data.assign(
        amount=rng.gamma(7, 33, size),
        binary=rng.integers(2, size=size),
        count=rng.poisson(3, size),
        claim=rng.gamma(rng.poisson(0.3 * months), 2) / months,
        months=months,
        few=rng.integers(1, 4, size),
        near_one=rng.uniform(0.5, 2, size),
        survey=rng.uniform(2e3, 9e4, size),
        side="interval",
    )
    lower = np.floor(data.amount / 50) * 50
    return data.assign(lower=lower, upper=lower + 50, middle=lower + 25, whole=data.survey.round())


def tabulated(rows, *names):
    return rows.value_counts(list(names)).reset_index(name="n")


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
@pytest.mark.parametrize(
    ("formula", "by"),
    [
        ("lower | cens(side, upper) ~ 1", ()),
        ("lower | cens(side, upper) ~ 1", ("f",)),
        ("lower | cens(side, upper) ~ f", ("f",)),
        ("middle ~ 1", ()),
        ("sqrt(middle) ~ 1", ()),
        ("log(middle) ~ f", ("f",)),
    ],
)
def test_the_counts_of_bins_are_no_precisions(formula, by, family, rows):
    table = tabulated(rows, "lower", "upper", "middle", "side", *by)
    with pytest.warns(bg.BayesGAMWarning, match="counts of a binned table.*frequencies="):
        bg.GAM(formula, table, family, weights="n")
    bg.GAM(formula, table, family, frequencies="n")
    bg.GAM(formula, table, family, weights=table.n / table.n.mean())


@pytest.mark.parametrize("weights", ["survey", "whole"])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("binary ~ 1", "binomial"),
        ("binary ~ x", "binomial"),
        ("count ~ f", "poisson"),
        ("Surv(amount, binary) ~ x", "cox.ph"),
    ],
)
def test_survey_weights_are_no_repeats(formula, family, weights, rows):
    with pytest.warns(bg.BayesGAMWarning, match=r"a survey's.*robust\(cluster="):
        bg.GAM(formula, rows, family, weights=weights)


def test_the_advice_for_a_survey_gives_the_design_based_error(rows):
    w, y = rows.survey / rows.survey.mean(), rows.binary
    fit = bg.GAM("binary ~ 1", rows, "binomial", weights=w).fit().robust("HC0")
    share = np.average(y, weights=w)
    linearized = np.sqrt(np.sum((w * (y - share)) ** 2)) / w.sum() / (share * (1 - share))
    assert np.sqrt(fit.covariance().iloc[0, 0]) == pytest.approx(linearized, 1e-4)


@pytest.mark.parametrize("unit", [1, 1 / 12, 30])
def test_a_tweedie_asks_whether_its_weights_are_exposures(unit, rows):
    weights = rows.months * unit
    with pytest.warns(bg.BayesGAMWarning, match=r"look like exposures.*exposure=TRUE"):
        bg.GAM("claim ~ x", rows, "tweedie", weights=weights)
    for family in ("tweedie(exposure=TRUE)", "tweedie(exposure=FALSE)", "tw(exposure=FALSE)"):
        bg.GAM("claim ~ x", rows, family, weights=weights)


def test_ordinary_weights_raise_no_alarm(rows, recwarn):
    for formula, family in [
        ("amount ~ x", "gaussian"),
        ("count ~ f", "gaussian"),
        ("amount ~ 1", "gamma"),
        ("lower | cens(side, upper) ~ x", "gaussian"),
        ("binary ~ f", "binomial"),
        ("count ~ x", "poisson"),
        ("Surv(amount, binary) ~ x", "weibull"),
    ]:
        for weights in ("few", "near_one"):
            bg.GAM(formula, rows, family, weights=weights)
    bg.GAM("claim ~ x", rows, "tw", weights="few")
    bg.GAM("amount ~ x", rows, weights="survey")
    bg.GAM("binary ~ x", rows, "quasibinomial", weights="survey")
    bg.GAM("I(count / 12) ~ x", rows, "binomial", weights=[12] * len(rows))

    means = rows.groupby(["f", "count"]).amount.agg(["mean", "size"]).reset_index()
    bg.GAM("mean ~ f", means.round(1), weights="size")
    bins = tabulated(rows, "lower", "upper", "side")
    bg.GAM("lower | cens(side, upper) ~ 1", bins, "lognormal", weights="n")
    census = pd.DataFrame({"age": np.repeat(np.arange(80), 2), "ill": [0, 1] * 80})
    for formula in ("ill ~ age", "ill ~ 1"):
        bg.GAM(formula, census, "binomial", weights=rows.whole[:160].to_numpy())
    assert not [str(found.message) for found in recwarn]
