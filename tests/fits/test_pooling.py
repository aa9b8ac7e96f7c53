"""`pool`, against Rubin's rules by hand, closed forms and a simulation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesgam as bg

NEW = pd.DataFrame({"x": [0.2, 0.5, 0.8], "z": 0.5, "f": list("abc")})


def imputed(data, count=4, spread=0.15):
    """Tables in which the first 60 rows' x is uncertain."""
    errors = np.random.default_rng(1).normal(0, spread, (count, len(data)))
    return [data.assign(x=data.x + each * (np.arange(len(data)) < 60)) for each in errors]


def pooled_fit(formula, data, *arguments, count=4, **options):
    return bg.pool([bg.GAM(formula, t, *arguments, **options).fit() for t in imputed(data, count)])


def by_hand(means, sds, complete=np.inf, prob=0.95):
    """Rubin (1987), with the degrees of freedom of Barnard and Rubin (1999)."""
    means, m = np.array(means), len(means)
    within, between = np.mean(np.square(sds), axis=0), means.var(axis=0, ddof=1)
    total = within + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    df = (m - 1) / share**2
    if complete < np.inf:
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        df = df * observed / (df + observed)
    mean, sd = means.mean(axis=0), np.sqrt(total)
    half = stats.t.ppf(0.5 + prob / 2, df) * sd
    table = {"mean": mean, "sd": sd, "lower": mean - half, "upper": mean + half}
    return pd.DataFrame(table | {"df": df, "gap_share": share})


def of_tables(tables, complete=np.inf):
    return by_hand([t["mean"] for t in tables], [t["sd"] for t in tables], complete).iloc[:, :4]


@pytest.fixture
def line(data):
    return pooled_fit("y ~ x + z", data)


@pytest.fixture
def curve(data):
    return pooled_fit("count ~ s(x, k=6) + z + f", data, "poisson")


def test_a_regression_is_least_squares_under_rubins_rules(data, line):
    means, sds = [], []
    for table in imputed(data):
        matrix = np.column_stack([np.ones(200), table.x, table.z])
        beta, (squares,), *_ = np.linalg.lstsq(matrix, table.y, rcond=None)
        means.append(beta)
        sds.append(np.sqrt(squares / 197 * np.linalg.inv(matrix.T @ matrix).diagonal()))
    expected, found = by_hand(means, sds, 197), line.summary().tables["Parametric coefficients"]
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-4)
    np.testing.assert_allclose(line.coefficients, expected["mean"], rtol=1e-6)
    claim = line.hypothesis("x = 0").iloc[0]
    np.testing.assert_allclose(claim.iloc[:4], expected.iloc[1, :4], rtol=1e-4)
    assert claim["p_value"] == pytest.approx(found["p_value"]["x"], rel=1e-6, abs=0)
    np.testing.assert_allclose(line.hypothesis([0, 1, 0]), [claim], rtol=1e-9)
    slope = line.slope("x").iloc[0]
    np.testing.assert_allclose(slope, expected.iloc[1, :4], atol=0.06 * expected["sd"][1])


def test_a_mean_is_pooled_on_the_scale_of_the_link(curve):
    expected = of_tables([fit.predict(NEW, "link") for fit in curve.fits])
    np.testing.assert_allclose(curve.predict(NEW, "link"), expected)
    limits = ["mean", "lower", "upper"]
    np.testing.assert_allclose(curve.predict(NEW)[limits], np.exp(expected[limits]))


def test_a_scale_is_pooled_as_its_log(line):
    own = [fit.variance_components().loc[["sigma"]] for fit in line.fits]
    logs = by_hand([np.log(t["mean"]) for t in own], [t["sd"] / t["mean"] for t in own])
    limits = ["mean", "lower", "upper"]
    np.testing.assert_allclose(line.variance_components()[limits], np.exp(logs[limits]))


def test_the_grid_spans_all_tables(data, curve):
    effect, values = curve.effect("s(x)"), pd.concat(imputed(data)).x
    assert (effect.x.min(), effect.x.max()) == (values.min(), values.max())
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating"):
        expected = of_tables([fit.effect("s(x)", effect[["x"]]) for fit in curve.fits])
    np.testing.assert_allclose(effect[expected.columns], expected)


def test_typical_values_are_those_of_all_tables_and_averages_of_each(data, curve):
    typical = np.quantile(pd.concat(imputed(data)).x, 0.5, method="lower")
    rows = NEW.assign(x=typical, z=[0.3, 0.5, 0.7], f=data.f.mode()[0])
    found = curve.effect("z", rows[["z"]], scale="response")
    np.testing.assert_allclose(found, curve.predict(rows))
    asked = {"new": rows[["z"]], "scale": "response", "others": "average"}
    own = [fit.effect("z", **asked)["mean"] for fit in curve.fits]
    np.testing.assert_allclose(curve.effect("z", **asked)["mean"], np.mean(own, axis=0))


def test_the_draws_of_modes_have_rubins_variance_and_belong_together(line):
    draws, table = line.predict_draws(NEW), line.predict(NEW)
    np.testing.assert_allclose(draws.mean(["chain", "draw"]), table["mean"])
    np.testing.assert_allclose(draws.std(["chain", "draw"]), table["sd"], rtol=0.04)
    slope = line.coefficient_draws().sel(coefficient="x")
    np.testing.assert_allclose((draws[..., 1] - draws[..., 0]) / 0.3, slope, atol=1e-9)


def test_a_large_share_from_the_gaps_reaches_draws_and_limits(data):
    tables = [data.assign(y=data.y + shift) for shift in (-0.2, 0, 0.1)]
    pooled = bg.pool([bg.GAM("y ~ z", table).fit() for table in tables])
    expected = of_tables([fit.average() for fit in pooled.fits], 198)
    np.testing.assert_allclose(pooled.average(), expected, rtol=0.02)
    assert float(pooled.average_draws().std()) == pytest.approx(expected["sd"][0], rel=0.02)
    first = pooled.check().findings.iloc[0]
    assert not first["ok"] and "Use more imputations" in first["message"]


def test_averages_of_probabilities_stay_within_their_bounds(data):
    data = data.assign(rare=data.u < special.expit(9 * data.x - 7))
    pooled = pooled_fit("rare ~ x", data, "binomial", count=3)
    average, exact = pooled.average(NEW[:1]), pooled.predict(NEW[:1])
    np.testing.assert_allclose(average[["lower", "upper"]], exact[["lower", "upper"]], rtol=0.2)
    assert pooled.average_draws(NEW[:1]).min() > 0


def test_bands_come_in_their_order(curve):
    plain, whole = (curve.effect("s(x)", simultaneous=each) for each in (False, True))
    assert (whole["lower"] < plain["lower"]).all() and (whole["upper"] > plain["upper"]).all()
    equal, shortest = (curve.predict(NEW, hdi=each) for each in (False, True))
    np.testing.assert_allclose(shortest, equal, rtol=0.05)
    averages = [curve.average(by="f", simultaneous=each)["upper"] for each in (False, True)]
    assert (averages[1] > averages[0]).all()


def test_new_responses(line, curve):
    own = [fit.predict(NEW, interval="prediction") for fit in line.fits]
    np.testing.assert_allclose(line.predict(NEW, interval="prediction"), of_tables(own, 197))
    assert (curve.simulate(NEW) % 1 == 0).all()
    assert curve.predict(NEW.assign(z=np.nan), interval="prediction").isna().all(axis=None)


def test_coefficients_of_columns_that_each_table_builds_are_left_out(data):
    pooled = pooled_fit("y ~ poly(x, 2) + poly(z, 2) + s(u, k=4)", data, count=2)
    assert list(pooled.coefficients.index) == ["(Intercept)", "poly(z, 2)1", "poly(z, 2)2"]
    assert "own columns for poly(x, 2)" in str(pooled.summary())
    with pytest.raises(bg.ModelError, match="meaning may differ"):
        pooled.hypothesis({"poly(x, 2)1": 1})
    assert len(pooled.effect("poly(x, 2)")) == 100


def test_a_grid_that_each_table_defines_is_refused(data):
    pooled = pooled_fit("y ~ s(scale(x), k=5)", data, count=2)
    for ask in (pooled.effect, pooled.peak):
        with pytest.raises(bg.ModelError, match="different rows"):
            ask("s(scale(x))")
    assert len(pooled.effect("s(scale(x))", NEW)) == 3


@pytest.mark.slow
def test_the_draws_of_a_shape_obey_it(data):
    pooled = pooled_fit("y ~ s(x, shape='decreasing', k=8)", data, count=2)
    assert pooled.monotone("s(x)")["decreasing"][0] == 1
    assert pooled.effect_draws("s(x)").diff("row").max() < 1e-9


def test_a_warning_of_all_fits_comes_once(curve):
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating") as caught:
        curve.predict(NEW.assign(x=5))
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["aic", "loo", "residuals", "anova", "plot_checks"])
def test_what_cannot_be_pooled_is_refused(line, name):
    with pytest.raises(bg.ModelError, match=f"{name} cannot be pooled. Ask each fit in pooled"):
        getattr(line, name)
    assert not hasattr(line, name)


def test_no_question_gets_the_answer_of_one_table(line):
    for ask in (line.design_matrix, lambda: line.plot(residuals=True), lambda: bg.anova(line)):
        with pytest.raises(bg.ModelError, match="pooled.fits"):
            ask()


def test_fits_that_do_not_belong_together_are_refused(data, line):
    def fit(formula="amount ~ x + f", table=data, family="gamma", **options):
        return bg.GAM(formula, table, family, **options).fit()

    first, renamed = fit(), data.replace({"f": {"c": "d"}})
    for fits, said in [
        (first, "takes a list"),
        ([first], "two fits or more"),
        ([first, data], r"fits\[1\] is a DataFrame"),
        ([line, line], "pooled already"),
        ([first, fit("amount ~ z + f")], "their formula"),
        ([first, fit(family="gaussian")], "their family"),
        ([first, fit(link="identity")], "their link"),
        ([first, fit(weights="w")], "their weights"),
        ([first, first.robust()], "their sandwich"),
        ([first, fit(table=data[1:])], "200 rows"),
        ([first, fit(table=data[::-1])], "other labels"),
        ([first, fit(table=renamed)], "levels of f: only one has 'c', 'd'"),
    ]:
        with pytest.raises(bg.BayesGAMError, match=said):
            bg.pool(fits)
    with pytest.warns(bg.BayesGAMWarning, match="identical tables"):
        bg.pool([first, fit("amount~x+f")])
    with pytest.warns(bg.BayesGAMWarning, match="hardly a number in common"):
        bg.pool([first, fit(table=data[::-1].reset_index())])


def test_a_loaded_fit_is_the_original(curve, tmp_path):
    curve.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert isinstance(loaded, bg.Pooled) and str(loaded.summary()) == str(curve.summary())
    pd.testing.assert_frame_equal(loaded.average(by="f"), curve.average(by="f"))


def test_the_plot_shows_the_pooled_curve(curve):
    figure = curve.plot("s(x)", overlay=curve.fits[0], curves=2)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), curve.effect("s(x)")["mean"])
    plt.close(figure)


@pytest.mark.slow
def test_groups_weights_offsets_and_a_second_formula(data):
    formulas = ["grouped ~ s(x, k=6) + offset(z) + (1 | g)", "sigma ~ z"]
    pooled = pooled_fit(formulas, data, weights="w")
    own = [fit.group_effects("(1 | g)") for fit in pooled.fits]
    found = pooled.group_effects("(1 | g)")
    np.testing.assert_allclose(found.iloc[:, 2:], of_tables(own))
    pd.testing.assert_frame_equal(found.iloc[:, :2], own[0].iloc[:, :2])
    asked = {"new": NEW.assign(g="new"), "scale": "link", "new_groups": "sample"}
    expected = of_tables([fit.predict(**asked) for fit in pooled.fits])
    np.testing.assert_allclose(pooled.predict(**asked), expected)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["cox", "cox.ph", "weibull"])
def test_survival_is_pooled_as_the_log_cumulative_hazard(data, family):
    pooled = pooled_fit("Surv(amount, binary) ~ x + z", data, family)
    own = [np.log(-np.log(fit.survival(NEW, 2)["mean"])) for fit in pooled.fits]
    np.testing.assert_allclose(pooled.survival(NEW, 2)["mean"], np.exp(-np.exp(np.mean(own, 0))))
    assert {"x", "z"} <= set(pooled.coefficients.index)


@pytest.mark.slow
def test_imputed_times_get_one_grid(data):
    tables = [data.assign(amount=data.amount.clip(upper=most)) for most in (6, 8)]
    pooled = bg.pool([bg.GAM("Surv(amount, binary) ~ x", t, "weibull").fit() for t in tables])
    assert pooled.survival(NEW)["time"].max() == 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgam.ConvergenceWarning")
def test_posteriors_count_equally_and_are_judged_apart(data, tmp_path):
    models = [bg.GAM("y ~ z", data.assign(y=data.y + shift)) for shift in (0, 10)]
    fits = [models[0].sample(500, 2, seed=1, cores=1), models[1].sample(1000, 4, seed=2, cores=1)]
    pooled = bg.pool(fits)
    draws = pooled.predict_draws(NEW)
    assert draws.shape == (2, 1000, 3) and float((draws > 5).mean()) == 0.5
    table = pooled.predict(NEW)
    np.testing.assert_allclose(table["upper"], draws.quantile(0.975, ["chain", "draw"]))
    np.testing.assert_allclose(table["mean"], fits[0].predict(NEW)["mean"] + 5, atol=0.02)
    found = pooled.summary().tables["Parametric coefficients"]
    assert found["r_hat"].max() < 1.02 and found["gap_share"]["(Intercept)"] > 0.99
    findings = pooled.check().findings
    assert findings["ok"][findings["check"] == "Sampler"].all() and not findings["ok"][0]
    pooled.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "fit.nc").predict(NEW), table)
    with pytest.raises(bg.ModelError, match="different kinds: Posterior, Mode"):
        bg.pool([fits[0], models[1].fit()])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesgam.ConvergenceWarning")
@pytest.mark.parametrize("sampled", [False, True])
def test_a_joint_model_is_pooled_response_by_response(data, tmp_path, sampled):
    formulas = ["count ~ shared(v) + (1 | p | g)", "grouped ~ shared(v) + (1 | p | g)", "v ~ s(x)"]
    models = [bg.GAM(formulas, table, ["poisson", "gaussian"]) for table in imputed(data, 2)]
    fits = [m.sample(100, 2, seed=1, tune=200, cores=1) if sampled else m.fit() for m in models]
    bg.pool(fits).save(tmp_path / "fit.nc")
    pooled = bg.load(tmp_path / "fit.nc")
    expected = bg.pool([fit["count"] for fit in fits]).predict()
    pd.testing.assert_frame_equal(pooled["count"].predict(), expected)
    own, found = [fit.variance_components() for fit in fits], pooled.variance_components()
    assert (abs(found["mean"] - (own[0]["mean"] + own[1]["mean"]) / 2) < own[0]["sd"]).all()
    assert "gap_share" in pooled.summary().tables["[count] Smooth terms"]
    assert pooled.check().findings["check"][0] == "Imputations"
    plt.close(pooled.plot())
    with pytest.raises(bg.ModelError, match=r"pooled\['count'\].predict"):
        pooled.predict()


@pytest.mark.slow
def test_competing_risks(data):
    pooled = pooled_fit("Surv(amount, factor(f)) ~ x", data, "weibull", count=2)
    total = pooled.incidence(NEW, 2).groupby("curve")["mean"].sum()
    np.testing.assert_allclose(total + pooled.survival(NEW, 2)["mean"], 1)
    for ask in (lambda f: f.average(times=2), lambda f: f.restricted_mean(NEW, 2)):
        expected = of_tables([ask(fit) for fit in pooled.fits])
        np.testing.assert_allclose(ask(pooled)[["mean", "sd"]], expected[["mean", "sd"]])


def proper_imputation(generator, data):
    """A draw of the missing x from the posterior of its regression on y."""
    seen = data.x.notna().to_numpy()
    matrix = np.column_stack([np.ones(len(data)), data.y])
    beta, (squares,), *_ = np.linalg.lstsq(matrix[seen], data.x[seen], rcond=None)
    variance = squares / generator.chisquare(seen.sum() - 2)
    covariance = variance * np.linalg.inv(matrix[seen].T @ matrix[seen])
    means = matrix @ generator.multivariate_normal(beta, covariance)
    return data.assign(x=np.where(seen, data.x, generator.normal(means, variance**0.5)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_intervals_cover_where_the_complete_rows_fail():
    """x is missing in about 40% of the rows, mostly where y = 1 + x + noise is high."""
    generator, at, truth = np.random.default_rng(0), {"x": [0.0]}, 1.0
    found = {"pooled": [], "complete": []}
    for _ in range(600):
        x = generator.normal(size=200)
        y = 1 + x + generator.normal(size=200)
        has_gap = generator.random(200) < special.expit(1.5 * (y - 1.5))
        data = pd.DataFrame({"x": np.where(has_gap, np.nan, x), "y": y})
        tables = [proper_imputation(generator, data) for _ in range(5)]
        fits = {
            "pooled": bg.pool([bg.GAM("y ~ x", table).fit() for table in tables]),
            "complete": bg.GAM("y ~ x", data.dropna()).fit(),
        }
        for name, fit in fits.items():
            answers = [fit.predict(at), fit.hypothesis("x = 0"), fit.slope("x", at)]
            found[name].append([answer.iloc[0, :4].to_numpy(float) for answer in answers])
    for name, values in found.items():
        mean, _, lower, upper = np.moveaxis(np.array(values), -1, 0)
        bias, coverage = mean.mean(axis=0) - truth, ((lower < truth) & (truth < upper)).mean(axis=0)
        if name == "pooled":
            assert (abs(bias) < 0.015).all() and ((coverage >= 0.93) & (coverage <= 0.97)).all()
        else:
            assert (abs(bias) > 0.1).all() and (coverage < 0.7).all()
