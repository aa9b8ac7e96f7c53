"""A forward fold is what a model of the earlier rows alone would have forecast."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgam as bg

pytestmark = pytest.mark.filterwarnings("ignore:Extrapolating", "ignore:forecast has no effect")


@pytest.fixture(scope="module")
def history():
    """Shops open as time goes on, so each fold has some that the past has not."""
    rng, t = np.random.default_rng(0), np.arange(160)
    shop = rng.integers(3 + t // 12)
    x = rng.normal(size=160) + t / 80
    signal = np.sin(t / 20) + t / 100 + x / 2 + rng.normal(0, 0.7, 20)[shop]
    return pd.DataFrame(
        {
            "t": t,
            "x": x,
            "z": rng.normal(size=160),
            "shop": [f"s{number}" for number in shop],
            "y": signal + rng.normal(0, 0.3, 160),
            "k": rng.poisson(np.exp(signal / 2)),
            "time": rng.exponential(np.exp(-signal / 2)),
            "died": rng.uniform(size=160) < 0.8,
            "w": rng.choice([0, 1, 2], 160, p=[0.1, 0.5, 0.4]),
        }
    )


def refits(found, data, formula, family="gaussian", **options):
    """For each fold: its scores, its rows, and a model of the rows before them."""
    for _, fold in found.groupby("fold"):
        past = data[data.t < data.t[fold.index].min()]
        yield fold, data.loc[fold.index], bg.GAM(formula, past, family, **options)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ s(t) + (1 | shop)", "gaussian", {"weights": "w"}),
        ("k ~ ns(t, df=size) + poly(x, 2)", "poisson", {"context": {"size": 3}}),
        slow("y ~ s(t, bs='cr') + scale(x)", "gaussian", {"priors": {"scale(x)": "ridge"}}),
        slow("y ~ s(t, bs='ps') + s(x)", "gaussian", {"sp": [3, -1]}),
        slow("y ~ s(t, bs='rw2') + s(shop, bs='re')", "gaussian", {}),
        slow("y ~ s(x, shop, bs='fs', k=4)", "gaussian", {}),
        slow(["y ~ s(t)", "sigma ~ (1 | shop)"], "gaussian", {}),
        slow("y ~ s(t) + ar1(t) + (1 | shop)", "gaussian", {}),
        slow("y ~ s(t) + ar1()", "gaussian", {}),
    ],
    ids=str,
)
def test_the_errors_are_those_of_refits_to_the_past(formula, family, options, history):
    found = bg.GAM(formula, history, family, **options).cross_validate(2, time="t").pointwise
    asked = {"forecast": True} if "ar1(" in formula else {}
    for fold, held, model in refits(found, history, formula, family, **options):
        mean = model.fit().predict(held, new_groups="sample", **asked)["mean"]
        np.testing.assert_allclose(fold.error, held["k" if family == "poisson" else "y"] - mean)


def test_the_later_rows_change_nothing_in_an_earlier_fold(history):
    changed = history.assign(x=history.x.mask(history.t >= 120, 50 * history.x))
    changed["y"] = changed.y.mask(changed.t >= 120, 1e3 * changed.y)
    first, second = (
        copy.deepcopy(bg.GAM("y ~ s(x)", data)).cross_validate(2, time=data.t).pointwise
        for data in (history, changed)
    )
    pd.testing.assert_frame_equal(first[first.fold == 0], second[second.fold == 0])


@pytest.mark.slow
def test_a_new_group_is_scored_with_the_spread_of_all_groups(history):
    formula = "y ~ x + s(t, k=5) + (1 | shop)"
    found = bg.GAM(formula, history).cross_validate(2, time="t").pointwise
    for fold, held, model in refits(found, history, formula):
        new = model.fit().predict(held, interval="prediction", new_groups="sample")
        expected = stats.norm.logpdf(held.y, new["mean"], new["sd"])
        assert np.median(np.abs(fold.log_score - expected)) < 0.05


@pytest.mark.slow
def test_a_sampled_fold_is_the_posterior_of_the_past(history):
    formula = "y ~ s(t, k=6) + x"
    found = bg.GAM(formula, history).cross_validate(1, time="t", method="NUTS", seed=3).pointwise
    ((fold, held, model),) = refits(found, history, formula)
    np.testing.assert_allclose(fold.error, held.y - model.sample(seed=3).predict(held)["mean"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In . of . folds")
def test_a_cox_model_scores_later_patients_by_its_own_hazard(history):
    formula = "Surv(time, died) ~ x + (1 | shop)"
    found = bg.GAM(formula, history, "cox").cross_validate(1, time="t").pointwise
    ((fold, held, model),) = refits(found, history, formula, "cox")
    fit = model.fit()
    for label, row in held[-4:].iterrows():
        asked = {"new": held.loc[[label]], "times": row.time, "new_groups": "sample"}
        density = fit.survival_draws(**asked) * fit.hazard_draws(**asked) ** row.died
        assert fold.log_score[label] == pytest.approx(np.log(density.mean().item()), abs=0.05)


@pytest.mark.slow
def test_a_quantile_with_new_groups_can_be_ranked(history):
    formula = "y ~ x + (1 | shop)"
    result = bg.GAM(formula, history, "quantile").cross_validate(1, time="t")
    ((_, held, model),) = refits(result.pointwise, history, formula, "quantile")
    errors = held.y - model.fit().predict(held, new_groups="zero")["mean"]
    assert bg.compare(result, result)["loss"].iloc[0] == pytest.approx(errors.abs().sum() / 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*chose")
def test_a_chosen_model_is_rebuilt_with_its_own_terms(history):
    chosen = bg.step(bg.GAM("y ~ s(t) + x + z", history, priors={"z": "ridge"}), "BIC")
    assert chosen.formula == "y ~ s(t) + x"
    found = chosen.model.cross_validate(2, time="t").pointwise
    right = bg.GAM(chosen.formula, history).cross_validate(2, time="t").pointwise
    np.testing.assert_allclose(found.error, right.error, atol=1e-3)


def test_a_level_that_only_the_future_has_needs_a_prior_and_is_told_of(history):
    data = history.assign(era=np.where(history.t > 140, "c", np.where(history.z > 0, "a", "b")))
    with pytest.raises(bg.DataError, match="fold 1: The other rows say nothing about part of era"):
        bg.GAM("y ~ era", data).cross_validate(2, time="t")
    with pytest.warns(bg.BayesGAMWarning, match="In 1 of 2 folds: .*not those of a real forecast"):
        bg.GAM("y ~ era", data, priors={"era": "ridge"}).cross_validate(2, time="t")
