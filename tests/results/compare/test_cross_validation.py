"""Cross-validation and exact leave-one-out, against closed forms and refits by hand."""

import copy

import numpy as np
import pandas as pd
import pytest
from every_family import RECORDED, RESPONSES
from scipy import special, stats

import bayesgam as bg
from bayesgam.libraries import compat

EVERY_FAMILY = [
    *((f"{y} ~ x + z", name) for name, y in RESPONSES.items()),
    *(model for model in RECORDED if model[1] not in ("cox.ph", "shash")),
    ("count ~ x", "quasipoisson"),
]


def normal_crps(y, mean, sd):
    z = (y - mean) / sd
    return sd * (z * (2 * special.ndtr(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_the_scores_of_a_normal_model_have_closed_forms(data):
    model = bg.GAM("y ~ x + f", data, "gaussian(sigma=0.6)", weights="w")
    found = model.cross_validate(4).pointwise
    assert found.index.equals(data.index) and set(found.fold.value_counts()) == {50}
    for fold, held in data.groupby(found.fold):
        refit = bg.GAM("y ~ x + f", data.drop(held.index), "gaussian(sigma=0.6)", weights="w").fit()
        new, own = refit.predict(held, interval="prediction"), found[found.fold == fold]
        np.testing.assert_allclose(own.error, held.y - new["mean"], atol=1e-8)
        normal = (held.y, new["mean"], new["sd"])
        np.testing.assert_allclose(own.log_score, stats.norm.logpdf(*normal), atol=0.05)
        np.testing.assert_allclose(own.crps, normal_crps(*normal), atol=0.04)
    assert model.cross_validate(4).scores["mean"]["rmse"] == pytest.approx(
        np.sqrt(np.mean(found.error**2))
    )


@pytest.mark.filterwarnings("ignore:Left out")
def test_offsets_weights_knots_and_priors_carry_into_each_fold(data):
    import pymc as pm

    data = data.assign(z=data.z.mask(data.index == 5), w=data.w * (data.index != 9))
    formula = 'count ~ s(x, bs="cc", k=6, sp=0.7) + z + offset(u)'
    options = {
        "weights": "w",
        "knots": {"x": np.linspace(0, 1, 6)},
        "priors": {"z": pm.Normal.dist(3, 0.1)},
    }
    found = bg.GAM(formula, data, "poisson", **options).cross_validate(3).pointwise
    assert 5 not in found.index and 9 not in found.index
    held = found.index[found.fold == 1]
    # Rows without weight leave the penalty's scale as it is.
    without = data.assign(w=data.w * ~data.index.isin(held))
    refit = bg.GAM(formula, without, "poisson", **options).fit()
    draws = refit.predict_draws(data.loc[held])[0]
    y = data["count"][held].to_numpy()
    np.testing.assert_allclose(
        found.error[held], y - refit.predict(data.loc[held])["mean"], atol=1e-6
    )
    densities = data.w[held].to_numpy() * stats.poisson.logpmf(y, draws)
    expected = special.logsumexp(densities, axis=0) - np.log(4000)
    assert np.median(np.abs(found.log_score[held] - expected)) < 0.01


def test_whole_groups_are_held_out_and_predicted_as_new(data):
    model = bg.GAM("grouped ~ x + z + (1 | g)", data)
    result = model.cross_validate(20, by="g")
    found = result.pointwise
    assert (found.fold.groupby(data.g).nunique() == 1).all() and found.fold.nunique() == 12
    held = data[data.g == "g3"]
    refit = bg.GAM("grouped ~ x + z + (1 | g)", data.drop(held.index)).fit()
    new = refit.predict(held, interval="prediction", new_groups="sample")
    np.testing.assert_allclose(found.error[held.index], held.grouped - new["mean"], atol=1e-4)
    expected = stats.norm.logpdf(held.grouped, new["mean"], new["sd"])
    np.testing.assert_allclose(found.log_score[held.index], expected, atol=0.08)
    assert result.scores["mean"]["rmse"] > 1.1 * model.cross_validate().scores["mean"]["rmse"]


@pytest.mark.parametrize("sigma", [1e-4, 0.01, 0.3])
def test_new_groups_are_scored_rightly_however_precise_their_rows_are(sigma, data):
    generator = np.random.default_rng(0)
    effects = np.append(generator.normal(size=11), 6)[pd.factorize(data.g)[0]]
    data = data.assign(y=effects + generator.normal(0, sigma, len(data)))
    found = bg.GAM("y ~ (1 | g)", data).cross_validate(12, by="g").pointwise.log_score
    for _, held in data.groupby("g"):
        refit = bg.GAM("y ~ (1 | g)", data.drop(held.index)).fit()
        new = refit.predict(held, interval="prediction", new_groups="sample")
        expected = stats.norm.logpdf(held.y, new["mean"], new["sd"])
        np.testing.assert_allclose(found[held.index], expected, rtol=0.02, atol=0.15)


def test_by_may_be_a_column_that_the_formula_lacks(data):
    models = {f: bg.GAM(f, data) for f in ("grouped ~ z", "grouped ~ s(x) + z + (1 | g)")}
    results = {name: model.cross_validate(4, by="g") for name, model in models.items()}
    table = bg.compare(results)
    assert list(table.index) == list(models)[::-1] and table.columns.name == "for new levels of g"
    worse, better = (result.pointwise.log_score for result in results.values())
    assert table["elpd_diff"].iloc[1] == pytest.approx((worse - better).sum())
    gaps = (worse - better - (worse - better).mean()).groupby(data.g).sum()
    assert table["diff_se"].iloc[1] == pytest.approx(np.sqrt(12) * gaps.std())
    by_values = models["grouped ~ z"].cross_validate(4, by=data.g.to_numpy())
    pd.testing.assert_frame_equal(by_values.pointwise, results["grouped ~ z"].pointwise)
    with pytest.raises(bg.ModelError, match="different folds"):
        bg.compare(results["grouped ~ z"], models["grouped ~ z"].cross_validate(4))
    with pytest.raises(bg.DataError, match="no column 'g'"):  # a copy holds only its own columns
        copy.deepcopy(models["grouped ~ z"]).cross_validate(by="g")


@pytest.fixture(scope="module")
def series():
    generator = np.random.default_rng(0)
    errors = np.zeros(160)
    for t in range(1, 160):
        errors[t] = 0.8 * errors[t - 1] + generator.normal()
    x = generator.random(160)
    return pd.DataFrame({"t": np.arange(160), "x": x, "y": x + errors})


@pytest.mark.filterwarnings("ignore:Extrapolating")
@pytest.mark.parametrize(
    ("right", "options"), [("ar1(t)", {"forecast": True}), ('s(t, bs="ar1")', {}), ("t", {})]
)
def test_forward_folds_are_forecasts_from_all_earlier_rows(right, options, series):
    series = series.assign(y=series.y + np.random.default_rng(1).normal(0, 0.7, 160))
    model = bg.GAM(f"y ~ x + {right}", series.sample(frac=1, random_state=0))
    found = model.cross_validate(4, time="t").pointwise.sort_index()
    assert list(found.index) == list(range(80, 160)) and list(found.fold) == sorted(
        [0, 1, 2, 3] * 20
    )
    refit = bg.GAM(f"y ~ x + {right}", series[:100]).fit()
    expected = series.y[100:120] - refit.predict(series[100:120], **options)["mean"]
    np.testing.assert_allclose(found.error.loc[100:119], expected, atol=0.01)


def test_serial_errors_are_predicted_from_their_neighbours(series):
    formulas = ("y ~ x + ar1(t)", "y ~ x + ar1()", "y ~ x")
    timed, untimed, plain = (bg.GAM(f, series).cross_validate() for f in formulas)
    pd.testing.assert_frame_equal(timed.pointwise, untimed.pointwise)
    assert timed.scores["mean"]["rmse"] < 0.65 * plain.scores["mean"]["rmse"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")  # some families suit the data ill
@pytest.mark.parametrize(("formula", "family"), EVERY_FAMILY, ids=str)
def test_every_family_scores_held_out_rows_much_as_its_own(formula, family, simulate):
    model = bg.GAM(formula, simulate(), family)
    result = model.cross_validate(4)
    if "log_score" in result.pointwise:
        own = model.fit().log_likelihood()
        assert np.corrcoef(own, result.pointwise.log_score)[0, 1] > 0.6
        assert abs(np.median(result.pointwise.log_score - own)) < 0.15
    else:
        own_losses = {"quantile": ["pinball"], "expectile(0.7)": ["asymmetric_square"]}
        assert list(result.scores.index) == own_losses.get(family, ["rmse", "mae"])
    is_censored = any(word in str(formula) for word in ("cens", "Surv", "y + binary"))
    assert is_censored or np.isfinite(result.scores).all(axis=None)
    assert len(bg.compare(result, result)) == 2


def test_a_mode_on_a_ridge_of_its_likelihood_gets_a_warning(data):
    with pytest.warns(bg.BayesGAMWarning, match="of 4 folds: The normal approximation"):
        bg.GAM(["y ~ x", "~ z", "~ 1", "~ 1"], data, "shash").cross_validate(4)


def test_what_cannot_be_cross_validated_is_named(data):
    model = bg.GAM("y ~ x + g", data)
    cases = [
        ({"by": "g"}, "Without the rows of fold 0: The other rows say nothing about part of g"),
        ({"folds": 1}, "2 or more"),
        ({"folds": 201}, "more than the 200 rows"),
        ({"by": "g", "time": "x"}, "not both"),
        ({"time": "f"}, "numbers or dates"),
        ({"time": "w"}, "3 distinct values, and 10 folds need 20"),
        ({"by": np.where(data.index == 4, np.nan, data.w)}, "missing in row 4"),
        ({"method": "RELM"}, "Did you mean 'REML'"),
    ]
    for options, message in cases:
        with pytest.raises(bg.BayesGAMError, match=message):
            model.cross_validate(**options)
    with pytest.raises(bg.ModelError, match='Use family="cox"'):
        bg.GAM("Surv(amount, binary) ~ x", data, "cox.ph").cross_validate()


@pytest.mark.slow
def test_sampled_folds_agree_with_loo(data):
    model = bg.GAM("count ~ s(x) + z", data, "negative_binomial")
    elpd = compat.loo_figures(model.sample(seed=1).loo())["elpd"]
    for method in ("NUTS", "REML"):
        found = model.cross_validate(20, method=method).pointwise.log_score.sum()
        assert found == pytest.approx(elpd, abs=3)


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_refits_give_a_row_of_high_leverage_its_exact_value(data, tmp_path):
    data = data[:40].assign(x=data.x.mask(data.index == 7, 6.0))
    model = bg.GAM("y ~ x", data, "gaussian(sigma=0.7)")
    posterior = model.sample(seed=1)
    rough, mended = posterior.loo(), posterior.loo(refit=True)
    assert list(np.flatnonzero(np.asarray(rough.pareto_k) > 0.7)) == [7]
    refit = bg.GAM("y ~ x", data.drop(7), "gaussian(sigma=0.7)").fit()
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating"):
        mean, sd = refit.predict(data.loc[[7]], interval="prediction").iloc[0, :2]
    pointwise = compat.pointwise_elpd(mended)
    exact = stats.norm.logpdf(data.y[7], mean, sd)
    assert abs(pointwise[7] - exact) < abs(compat.pointwise_elpd(rough)[7] - exact) / 3
    assert compat.loo_figures(mended)["elpd"] == pytest.approx(pointwise.sum())
    assert np.asarray(mended.pareto_k).max() < 0.7 and not mended.warning

    posterior.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    with pytest.raises(bg.ModelError, match="refit=model"):
        loaded.loo(refit=True)
    with pytest.raises(bg.ModelError, match="another model"):
        loaded.loo(refit=bg.GAM("z ~ x", data, "gaussian(sigma=0.7)"))
    np.testing.assert_allclose(compat.pointwise_elpd(loaded.loo(refit=model)), pointwise)
    other = bg.GAM("y ~ z", data, "gaussian(sigma=0.7)").sample(seed=1)
    table = bg.compare({"x": posterior, "z": other}, refit=True)
    assert table["elpd"]["x"] == pytest.approx(pointwise.sum()) and not table["high_pareto_k"].any()
