"""Averages, contrasts and slopes, against brute force on the draws of `predict`."""

import numpy as np
import pandas as pd
import pytest
from every_family import RECORDED, RESPONSES
from scipy import special

import bayesgam as bg
from bayesgam.results.averages import averages
from bayesgam.results.evaluation import bands

FORMULAS = ["count ~ s(log(x + 0.05), k=6) + f * z + (1 + u | g) + offset(log(w))", "zi ~ x"]
EVERY_FAMILY = [*((f"{y} ~ x + z", name) for name, y in RESPONSES.items()), *RECORDED]
DRAWS = ["chain", "draw"]


@pytest.fixture(scope="module")
def data(simulate):
    data = simulate()
    return data.assign(count=data["count"] * (data.index % 4 > 0), year=2000 + data.index % 3)


@pytest.fixture(scope="module", params=["mode", "posterior"])
def fit(request, data):
    model = bg.GAM(FORMULAS, data, "zero_inflated_poisson")
    return model.fit() if request.param == "mode" else model.sample(seed=1)


@pytest.fixture(scope="module")
def counts(data):
    return bg.GAM("count ~ s(x) + f + z", data, "poisson").fit()


def mean_of(fit, data, weights=None, **options):
    return np.average(fit.predict_draws(data, **options), axis=2, weights=weights)


def differenced(fit, data, column, step=1e-6, **options):
    above, below = (data.assign(**{column: data[column] + sign * step}) for sign in (1, -1))
    return (fit.predict_draws(above, **options) - fit.predict_draws(below, **options)) / (2 * step)


def test_a_table_summarizes_the_average_of_each_draw(fit, data):
    expected = mean_of(fit, data).ravel()
    (found,) = fit.average(prob=0.9).to_numpy()
    summary = [expected.mean(), expected.std(ddof=1), *np.quantile(expected, [0.05, 0.95])]
    np.testing.assert_allclose(found, summary)


def test_levels_weights_values_and_totals_compose(fit, data):
    found = fit.average_draws(data, by=["year", "f"], at={"z": [0.2, 0.7], "w": 1}, weights="u")
    assert found.row.values[1] == (2000, "a", 0.7) and len(found.row) == 18
    for place, (year, level, z) in enumerate(found.row.values):
        rows = data[(data.year == year) & (data.f == level)].assign(z=z, w=1)
        np.testing.assert_allclose(found[..., place], mean_of(fit, rows, rows.u))
    totals = fit.average(data, by="year", weights=data.u, total=True)
    expected = (fit.predict_draws(data).mean(DRAWS).values * data.u).groupby(data.year).sum()
    pd.testing.assert_series_equal(totals["mean"], expected, check_names=False)


def test_the_size_of_the_blocks_changes_nothing(fit, monkeypatch):
    whole = fit.contrast("f", by="g", simultaneous=True)
    monkeypatch.setattr(averages, "_BLOCK", 30_000)
    monkeypatch.setattr(bands, "_CHUNK", 20_000)
    pd.testing.assert_frame_equal(fit.contrast("f", by="g", simultaneous=True), whole)


def test_a_contrast_goes_through_every_term_and_formula(fit, data):
    low, high = (mean_of(fit, data.assign(x=x)) for x in (0.2, 0.6))
    np.testing.assert_allclose(fit.contrast_draws("x", [0.2, 0.6])[..., 0], high - low)
    ratios = fit.contrast_draws("f", kind="ratio")
    assert list(ratios.row.values) == ["b / a", "c / a", "c / b"]
    a, b, c = (mean_of(fit, data.assign(f=level)) for level in "abc")
    np.testing.assert_allclose(ratios, np.stack([b / a, c / a, c / b], axis=-1))
    assert list(fit.contrast("f", ["c", "a"], data.drop(columns="f")).index) == ["a - c"]


@pytest.mark.filterwarnings("ignore:Extrapolating")  # by the step of the brute force
@pytest.mark.parametrize("column", ["x", "z", "u", "w"])
def test_a_slope_goes_through_expressions_interactions_groups_and_offsets(column, fit, data):
    expected = differenced(fit, data, column).values
    found = fit.slope_draws(column, by="f")
    for place, level in enumerate("abc"):
        own = expected[..., data.f == level].mean(axis=-1)
        np.testing.assert_allclose(found[..., place], own, rtol=1e-5, atol=1e-5)


def test_a_slope_through_a_log_is_right_over_many_orders_of_magnitude(data):
    x = 10.0 ** (9 * data.x - 6)
    fit = bg.GAM("y ~ log(x)", data.assign(x=x)).fit()
    found = fit.slope("x", by=data.index.to_numpy())["mean"]
    np.testing.assert_allclose(found, fit.coefficients["log(x)"] / x, rtol=1e-5)


def test_a_slope_in_dates_is_per_day_and_leaves_their_groups_alone(data):
    days = (10 * data.x).astype(int)
    dated = data.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"), days=days)
    fit = bg.GAM("y ~ day + (1 | day)", dated).fit()
    assert fit.slope("day")["mean"].item() == pytest.approx(fit.coefficients["day"], rel=1e-5)
    week = fit.contrast("day", ["2020-01-02", "2020-01-09"], groups="typical")
    assert week["mean"].item() == pytest.approx(7 * fit.coefficients["day"])


def test_steps_have_no_slope(data):
    with pytest.warns(bg.BayesGAMWarning, match=r"leaves out the steps of I\(x > 0.5\)"):
        fit = bg.GAM("y ~ x + I(x > 0.5) + factor(w) + floor(2 * year)", data).fit()
        assert fit.slope("x")["mean"].item() == pytest.approx(fit.coefficients["x"])
    with pytest.raises(bg.ModelError, match="takes 'w' as levels"):
        fit.slope("w")
    with pytest.raises(bg.DataError, match="jumps in rows"):
        fit.slope("year")
    assert list(fit.contrast("w").index) == ["2 - 1", "3 - 1", "3 - 2"]


@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")  # some families suit the data ill
@pytest.mark.parametrize(("formula", "family"), EVERY_FAMILY, ids=str)
def test_every_family_answers_as_it_predicts(formula, family, data):
    fit, rows = bg.GAM(formula, data, family).fit(), data[:6]
    for options in ({}, {"scale": "link"}):
        expected = fit.predict_draws(rows, **options).mean("row").values.reshape(4000, -1)
        np.testing.assert_allclose(fit.average_draws(rows, **options)[0], expected, atol=1e-12)
    expected = differenced(fit, rows, "x").mean("row").values.reshape(4000, -1)
    found = fit.slope_draws("x", rows)[0]
    is_tame = np.abs(expected) < 100  # and not beside a pole of the mean
    np.testing.assert_allclose(found.values[is_tame], expected[is_tame], rtol=1e-3, atol=1e-4)
    link = fit.predict(rows, scale="link")["mean"].to_numpy().ravel()
    np.testing.assert_allclose(fit.design_matrix(rows) @ fit.coefficients, link, atol=1e-10)


def new_groups(rows, count):
    """Each row again in so many groups that no fit has seen."""
    copies = rows.loc[rows.index.repeat(count)]
    return copies.assign(g=[f"new{number % count}" for number in range(len(copies))])


@pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("round(exp(grouped)) ~ x + (1 + z | g)", "poisson"),
        ("I(grouped > 0.5) ~ x + s(z, g, bs='fs', k=4)", "binomial(cloglog)"),
        (["round(exp(grouped) - 0.4) ~ x + (1 | g)", "hu ~ x + (1 | g)"], "hurdle_poisson"),
        ("cut(grouped, c(-9, 0, 0.5, 1, 9)) ~ x + (1 | g)", "categorical"),
        ("Surv(exp(grouped), binary) ~ x + (1 | g)", "cox.ph"),
    ],
    ids=str,
)
def test_the_population_is_the_mean_of_many_new_groups(formula, family, data):
    fit, rows = bg.GAM(formula, data, family).fit(), data[:1]
    found = fit.average(rows.drop(columns="g"), groups="population")
    sampled = fit.predict_draws(new_groups(rows, 100), new_groups="sample").mean([*DRAWS, "row"])
    typical = fit.average(rows.drop(columns="g"), groups="typical")
    np.testing.assert_allclose(found["mean"], sampled, rtol=0.004, atol=0.001)
    assert np.abs(typical["mean"] - found["mean"]).max() > 0.005
    assert (found.attrs["groups"], found.columns.name) == ("population", "population of groups")
    assert typical.columns.name == "typical group"
    assert fit.average_draws(rows).attrs["groups"] == "fitted"


@pytest.mark.parametrize("sd", [0.3, 3.0])
def test_a_probit_population_has_its_closed_form_in_every_draw(sd, data):
    prior = {"(1 | g)": pytest.importorskip("pymc").LogNormal.dist(np.log(sd), 0.2)}
    fit = bg.GAM("binary ~ x + (1 | g)", data, "binomial(probit)", priors=prior).sample(seed=1)
    eta = fit.predict_draws(data[:9], "link", exclude="(1 | g)").values
    spread = np.sqrt(1 + fit.idata["posterior"]["tau"].values ** 2)
    found = fit.average_draws(data[:9], groups="population")
    np.testing.assert_allclose(found[..., 0], special.ndtr(eta / spread).mean(-1), atol=1e-5)
    slopes = fit.coefficient_draws().sel(coefficient=["x"]).values / spread
    expected = (slopes * np.exp(-((eta / spread) ** 2) / 2)).mean(-1) / np.sqrt(2 * np.pi)
    found = fit.slope_draws("x", data[:9], groups="population")
    np.testing.assert_allclose(found[..., 0], expected, atol=1e-4)


def test_rows_in_several_groups_have_the_variance_of_all(data):
    members = np.column_stack([data.g, data.g.shift(1, fill_value="g0")])
    columns = {"n": np.round(np.exp(data.grouped)), "m": members}
    fit = bg.GAM('n ~ s(m, bs="re")', columns, "poisson").fit()
    new = {"m": np.array([["g1", "g2"], ["g1", "g1"], ["new", "g1"]])}
    found, typical = (
        fit.average_draws(new, by=np.arange(3), groups=groups).values[0]
        for groups in ("population", "typical")
    )
    variance = np.log(found / typical).mean(axis=0) * 2
    np.testing.assert_allclose(variance / variance[0], [1, 2, 1])


@pytest.mark.parametrize("family", ["cox", "cox.ph", "weibull"])
def test_survival_is_standardized_at_given_times(family):
    data = bg.datasets.load("veteran")
    fit = bg.GAM("Surv(days, died) ~ treatment + s(karnofsky, k=4)", data, family).fit()
    arms = [data[:20].assign(treatment=arm) for arm in ("standard", "test")]
    curves = [fit.survival_draws(arm, [0, 30, 90]) for arm in arms]
    first, second = (c.values.reshape(4000, 20, 3).mean(axis=1) for c in curves)
    found = fit.contrast_draws("treatment", data=data[:20], times=[0, 30, 90])
    assert list(found.time.values) == [0, 30, 90]
    np.testing.assert_allclose(found[0], second - first, atol=1e-10)
    rows = data[data.karnofsky.isin([data.karnofsky.max(), 50])]  # some at the edge of the range
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating"):
        ahead = fit.survival_draws(rows.assign(karnofsky=rows.karnofsky + 1e-3), [90])
    expected = (ahead - fit.survival_draws(rows, [90])).values.mean(axis=-1) / 1e-3
    np.testing.assert_allclose(
        fit.slope_draws("karnofsky", rows, times=90)[..., 0], expected, atol=1e-5
    )


def test_an_average_of_what_is_not_the_mean_says_so(data):
    for family in ("gev", "quantile(0.9)"):
        table = bg.GAM("y ~ x", data, family).fit().average()
        assert table.columns.name == "mu, which is not the mean of y"
    for formula, family in [("y | cens(binary) ~ x", "gaussian"), ("amount ~ x", "lognormal")]:
        assert bg.GAM(formula, data, family).fit().average().columns.name is None


def test_a_copy_of_a_factor_follows_it_and_the_table_says_so(data):
    data = data.assign(of=pd.Categorical(data.f, ordered=True))
    fit = bg.GAM("y ~ f + s(x) + s(x, by=of)", data).fit()
    a, b = (mean_of(fit, data[:30].assign(f=level, of=level)) for level in "ab")
    found = fit.contrast_draws("f", ["a", "b"], data[:30])
    np.testing.assert_allclose(found[..., 0], b - a)
    assert found.attrs["scope"] == "of following f"


def test_columns_that_cannot_follow_get_a_warning(data):
    data = data.assign(square=data.x**2, cell=data.f + data.w.astype(str))
    fit = bg.GAM("y ~ x + square + f + s(z, by=cell, k=3)", data).fit()
    with pytest.warns(bg.BayesGAMWarning, match="square is a function of x"):
        fit.slope("x")
    with pytest.warns(bg.BayesGAMWarning, match="cell implies the level of f"):
        fit.contrast("f")


def test_missing_rows_are_reported_and_an_empty_level_is_blank(counts, data):
    holed = data.assign(x=data.x.mask((data.f == "b") | (data.index == 0)))
    with pytest.warns(bg.BayesGAMWarning, match=r"Left out \d+ of 200 rows.*total is too low"):
        found = counts.average(holed, by="f", total=True)
    assert found.loc["b"].isna().all()
    pd.testing.assert_frame_equal(
        found.dropna(), counts.average(holed.dropna(), by="f", total=True)
    )


def test_a_mode_warns_where_its_draws_are_far_from_its_estimate():
    generator = np.random.default_rng(0)
    groups = np.arange(1200) // 2
    data = {"g": groups, "y": generator.poisson(np.exp(generator.normal(-0.5, 1, 600))[groups])}
    with pytest.warns(bg.BayesGAMWarning, match="normal approximation is poor"):
        bg.GAM("y ~ (1 | g)", data, "poisson").fit().average()


def test_a_loaded_fit_answers_alike(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    options = {"by": "f", "groups": "population", "exclude": "offset", "at": {"z": 0.5}}
    rows = {"x": [0.5, 0.6], "f": ["a", "b"], "u": [0.1, 0.9]}
    pd.testing.assert_frame_equal(
        loaded.slope("x", rows, **options), fit.slope("x", rows, **options)
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.average(by="year"), "holds only the columns.*Pass the data"),
        (lambda fit: fit.average(at={"u": 1}), "at names 'u', on which this count does not"),
        (lambda fit: fit.average(at={"z": [1, None]}), "none missing"),
        (lambda fit: fit.average(at={"f": "d"}), "level 'd'"),
        (lambda fit: fit.average(at=[1]), "at must be a dict"),
        (lambda fit: fit.average(weights=[1, 2]), "one value for each of the 200 rows"),
        (lambda fit: fit.average(weights=-np.ones(200)), "negative"),
        (lambda fit: fit.average(group="typical"), "Did you mean 'groups'"),
        (lambda fit: fit.average(groups="new"), "Unknown groups"),
        (lambda fit: fit.average(times=[1]), "for times to an event"),
        (lambda fit: fit.contrast("x"), r"quartiles: contrast\('x', \[0\.\d+, 0\.\d+\]\)"),
        (lambda fit: fit.contrast("x", [0.5]), "two values"),
        (lambda fit: fit.contrast("x", [0.5, 0.5]), "repeat 0.5"),
        (lambda fit: fit.contrast("f", at={"f": "a"}), "remove it from at"),
        (lambda fit: fit.contrast("f", kind="odds"), "Unknown kind"),
        (lambda fit: fit.slope("f"), "Use contrast"),
    ],
)
def test_bad_questions_are_named(ask, message, counts):
    with pytest.raises(bg.BayesGAMError, match=message):
        ask(counts)


def test_doubtful_questions_get_a_warning(counts, data):
    with pytest.warns(bg.BayesGAMWarning, match="has no effect, since no random effect"):
        counts.average(groups="population")
    with pytest.warns(bg.BayesGAMWarning, match="Extrapolating: 200 of 200"):
        counts.average(at={"z": 1.1})
    with pytest.warns(bg.BayesGAMWarning) as caught:
        bg.GAM("I(y - 0.5) ~ z", data).fit().contrast("z", [0.5, 0.9], kind="ratio")
    assert "may be 0 or of either sign" in str(caught[0].message)
    with pytest.raises(bg.ModelError, match="inverse link some groups"):
        model = bg.GAM("I(amount + 3) ~ x + (1 | g)", data, "gamma", link="inverse")
        model.fit().average(groups="population")


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("options", [{}, {"others": "typical"}, {"others": "average"}], ids=str)
def test_a_derivative_in_the_datas_column_is_the_slope_of_the_effect(order, options, fit):
    term, x, step = "s(log(x + 0.05))", np.array([0.02, 0.3, 0.8]), 1e-4
    options = options and options | {"scale": "response"}
    below, at, above = (fit.effect_draws(term, {"x": x + h}, **options) for h in (-step, 0, step))
    expected = (above - below) / (2 * step) if order == 1 else (above - 2 * at + below) / step**2
    found = fit.derivative_draws(term, {"x": x}, order=order, along="x", **options)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3 * float(abs(expected).mean()))


def test_features_follow_the_datas_column_too(data):
    fit = bg.GAM("y ~ s(log(x + 0.1))", data).fit()
    assert list(fit.derivative("s(log(x + 0.1))", along="x"))[0] == "x"
    assert fit.peak("s(log(x + 0.1))", along="x")["mean"].item() == pytest.approx(0.25, abs=0.05)


def test_the_design_matrix_gives_each_predictor_and_its_draws(fit, data):
    rows = data[:8].assign(z=data.z.mask(data.index == 3))
    matrix = fit.design_matrix(rows.drop(columns="w"))
    expected = fit.predict_draws(rows, "link", exclude="offset")
    np.testing.assert_allclose(fit.coefficient_draws().values @ matrix.to_numpy().T, expected)
    zero = fit.design_matrix(rows, parameter="zi") @ fit.coefficients
    np.testing.assert_allclose(zero, fit.predict(rows, "link", parameter="zi")["mean"])
    new = fit.design_matrix(data[:2].assign(g="new"), new_groups="zero")
    pd.testing.assert_frame_equal(new, fit.design_matrix(data[:2], exclude="(1 + u | g)"))


def test_the_design_matrix_holds_under_a_shape(data):
    fit = bg.GAM('y ~ s(z, shape="increasing")', data).fit()
    np.testing.assert_allclose(fit.design_matrix() @ fit.coefficients, fit.predict()["mean"])
