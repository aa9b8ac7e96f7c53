"""The Cox models: their likelihoods, their curves, and how they meet the other features."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bayesgam as bg
from bayesgam.libraries import compat
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.start import begin

BOTH = pytest.mark.parametrize("family", ["cox", "cox.ph"])
FULL = "Surv(entry, time, event) ~ s(x, k=5) + z + strata(h) + (1 | g) + offset(o)"
TIMES = [2.0, 5.0, 9.0]


def lifetimes(rows=200, seed=0):
    """With the cumulative hazard (t / 10)^1.5 · exp(sin(2πx) + z / 2 + o + frailty)."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": generator.random(rows),
            "z": generator.normal(size=rows),
            "b": generator.integers(2, size=rows),
            "h": generator.choice(["u", "v"], rows),
            "g": np.arange(rows) % (rows // 20),
            "w": generator.integers(1, 3, rows),
            "o": generator.normal(0, 0.2, rows),
        }
    )
    frailties = generator.normal(0, 0.5, rows // 20)
    eta = np.sin(2 * np.pi * data.x) + data.z / 2 + data.o + (frailties - frailties.mean())[data.g]
    entry = generator.uniform(0, 2, rows) * generator.integers(2, size=rows)
    life = 10 * ((entry / 10) ** 1.5 + generator.exponential(size=rows) / np.exp(eta)) ** (1 / 1.5)
    end = generator.uniform(2, 30, rows)
    return data.assign(entry=entry, time=np.minimum(life, end), event=(life <= end).astype(int))


DATA = lifetimes()
NEW = DATA[["x", "z", "b", "h", "g", "o"]][:3]


def mode(right, family="cox", data=DATA, **options):
    return bg.GAM(f"Surv(entry, time, event) ~ {right}", data, family, **options).fit()


@pytest.fixture(scope="module", params=["cox", "cox.ph"])
def fit(request):
    return bg.GAM(FULL, DATA, request.param).fit()


@pytest.fixture(scope="module")
def varying():
    return mode("s(time, by=z, k=4) + b + b:I(time > 4) + strata(h)")


def family_of(fit):
    return fit._fitted.structure.family.name


@pytest.mark.parametrize(
    ("right", "family"),
    [
        ("s(x, k=4) + strata(h) + (1 | g) + offset(o)", "cox.ph"),
        ("s(x, k=4) + s(time, by=b, k=4) + strata(h) + (1 | g) + offset(o)", "cox"),
        ("z + (0 + log(time) | g)", "cox"),
    ],
)
def test_derivatives_match_finite_differences(right, family):
    data = DATA.assign(time=np.ceil(DATA.time * 4) / 4)
    problem = bg.GAM(
        f"Surv(entry, time, event) ~ {right}", data, family, weights="w"
    )._model.problem
    likelihood, theta = problem.likelihood, np.zeros(0)
    beta, step = np.random.default_rng(0).normal(0, [[0.05], [1e-6]], (2, problem.structure.size))
    at, up, down = (likelihood.expand(beta + way * step, theta) for way in (0, 1, -1))
    assert at.value == pytest.approx(likelihood.value(beta, theta))
    assert at.score @ step == pytest.approx((up.value - down.value) / 2, rel=1e-5)
    assert_allclose(at.information @ step, (down.score - up.score) / 2, rtol=1e-4, atol=1e-10)
    for restricted in (True, False):
        with np.errstate(all="ignore"):
            search, point = begin(Laplace(problem, problem.priors.precision, restricted=restricted))
            for slope, shift in zip(point.gradient, 1e-4 * np.eye(len(point.x)), strict=True):
                up, down = (search.move(point, point.x + way * shift).at.value for way in (1, -1))
                assert slope == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=1e-3)


def test_a_baseline_in_steps_is_a_poisson_regression():
    fit = mode("z + I(time > 5)", weights="w")
    early = DATA.assign(late=0, span=DATA.time.clip(upper=5) - DATA.entry)
    early["event"] *= DATA.time <= 5
    pieces = pd.concat([early, DATA.assign(late=1, span=DATA.time - 5).query("span > 0")])
    poisson = bg.GAM("event ~ z + late + offset(log(span))", pieces, "poisson", weights="w").fit()
    assert_allclose(fit.coefficients[1:], poisson.coefficients[1:], rtol=1e-6)
    assert_allclose(fit.covariance().iloc[1:, 1:], poisson.covariance().iloc[1:, 1:], rtol=1e-5)


def test_a_baseline_that_is_straight_in_log_time_is_a_weibull():
    cox = mode("z + log(time)")
    weibull = bg.GAM("Surv(entry, time, event) ~ z", DATA, "weibull").fit("ML")
    assert cox.log_likelihood().sum() == pytest.approx(weibull.log_likelihood().sum(), abs=0.01)
    assert_allclose(cox.survival(NEW, TIMES)["mean"], weibull.survival(NEW, TIMES)["mean"], 1e-3)


def test_survival_is_the_integral_of_the_hazard(varying):
    times = np.linspace(1e-6, 3, 201) ** 2
    before, after = np.append(times[times < 4], 4), np.append(4 + 1e-9, times[times > 4])
    total = sum(
        integrate.simpson(varying.hazard(NEW[:1], part)["mean"], x=part) for part in (before, after)
    )
    assert -np.log(varying.survival(NEW[:1], 9)["mean"].item()) == pytest.approx(total, rel=1e-4)


def test_a_wiggly_term_of_time_gets_enough_nodes():
    fit = mode("sin(6 * time)")
    level, size = np.log(fit.hazard(DATA[:1], [0, np.pi / 12])["mean"])
    times = np.linspace(0, 30, 30_001)
    hazards = np.exp(level + (size - level) * np.sin(6 * times))
    cumulative = integrate.cumulative_trapezoid(hazards, times, initial=0)
    expected = np.interp(DATA.time, times, cumulative) - np.interp(DATA.entry, times, cumulative)
    assert_allclose(DATA.event - fit.residuals("response"), expected, rtol=1e-3)


def test_new_times_follow_the_survival_curve(varying):
    new = NEW[:2].assign(z=[-1, 1], b=[0, 1], h=["u", "v"])
    with pytest.warns(bg.BayesGAMWarning, match="beyond the last exit"):
        times = varying.simulate(pd.concat([new] * 10)).to_numpy().reshape(-1, len(new), 1)
    expected = varying.survival_draws(new, TIMES).mean(["chain", "draw"])
    assert_allclose((times > TIMES).mean(axis=0).ravel(), expected, atol=0.01)


def test_nothing_depends_on_the_order_of_rows_or_the_unit_of_time(fit):
    data = DATA.sample(frac=1, random_state=0)
    data = data.assign(time=data.time * 1000, entry=data.entry * 1000)
    other = bg.GAM(FULL, data, family_of(fit)).fit()
    assert_allclose(other.predict(NEW, "link"), fit.predict(NEW, "link"), atol=1e-4)
    curves = fit.survival(NEW, TIMES).iloc[:, 2:]
    assert_allclose(other.survival(NEW, np.multiply(TIMES, 1000)).iloc[:, 2:], curves, atol=1e-5)


def test_nor_do_a_weibulls_bands_depend_on_the_order_of_rows():
    first, second = (mode("z + b + h", "weibull", rows) for rows in (DATA, DATA[::-1]))
    assert_allclose(second.survival(NEW, TIMES), first.survival(NEW, TIMES), atol=1e-5)


@pytest.mark.parametrize("question", ["survival", "hazard"])
def test_a_curve_does_not_depend_on_what_else_is_asked(fit, question):
    whole = getattr(fit, question)(NEW, TIMES).iloc[:, 1:]
    part = getattr(fit, question)(NEW.iloc[[2, 0]], [9.0, 2.0]).iloc[:, 1:]
    assert_allclose(part, whole.iloc[[8, 6, 2, 0]], rtol=1e-9)


@BOTH
def test_a_weight_repeats_a_row_and_a_row_may_be_split(family):
    options = {"sp": {"baseline(time)": 10}} if family == "cox" else {}
    data = DATA.assign(w=DATA.w * (DATA.index > 5))
    expected = mode("z + b", family, data, weights="w", **options)
    rows = data.loc[data.index.repeat(data.w)]
    middle = (rows.entry + rows.time) / 2
    halves = pd.concat([rows.assign(time=middle, event=0), rows.assign(entry=middle)])
    found = mode("z + b", family, halves, **options)
    assert_allclose(found.coefficients[["z", "b"]], expected.coefficients[["z", "b"]], atol=1e-4)


@pytest.mark.slow
def test_new_groups_missing_rows_and_exclude(fit):
    new = NEW.assign(g=99, x=[0.5, np.nan, 0.5])
    with pytest.raises(bg.DataError, match="new_groups"):
        fit.survival(new, 5)
    without = fit.survival(new.drop(columns=["g", "o"]), 5, exclude=["(1 | g)", "offset"])
    assert list(without["mean"].isna()) == [False, True, False]
    sampled = fit.survival(new.assign(o=0), 5, new_groups="sample")
    assert_allclose(sampled["mean"], without["mean"])
    assert (sampled["sd"] > 1.1 * without["sd"]).sum() == 2


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_curves(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert_allclose(loaded.survival(NEW, TIMES), fit.survival(NEW, TIMES))
    assert_allclose(loaded.residuals(), fit.residuals())


def test_smoothing_parameters_can_be_given(fit):
    again = bg.GAM(FULL, DATA, family_of(fit), sp=fit.smoothing_parameters).fit()
    assert_allclose(again.coefficients, fit.coefficients, atol=1e-4)
    options = {"min_sp": {"s(x)": 1e8}, "paraPen": {"z": {"S": [np.eye(1)], "sp": [1e8]}}}
    stiff = mode("s(x, k=5) + z", family_of(fit), **options)
    assert stiff.edf[["s(x)", "z"]].tolist() == pytest.approx([1, 0], abs=0.01)


@BOTH
@pytest.mark.slow
def test_the_known_part_of_a_term_is_an_offset(family):
    data = DATA.assign(u=np.random.default_rng(1).random(len(DATA)))
    loop = {"x": [0, 1, 1, 0], "u": [0, 0, 1, 1], "f": [0, 1, 1, 0]}  # the film is x
    film = "z + s(x, u, bs='so', xt=list(bnd=bnd, nmax=21), sp=1e12)"
    knots = {"x": [0.3, 0.7, 0.5], "u": [0.3, 0.3, 0.7]}
    known = mode(film, family, data, knots=knots, context={"bnd": [loop]})
    expected = mode("z + offset(x)", family, data).survival(data[:3], 5)
    assert_allclose(known.survival(data[:3], 5)["mean"], expected["mean"], atol=0.01)


def test_times_may_be_durations():
    days = {name: pd.to_timedelta(DATA[name], "D") for name in ("entry", "time")}
    fit = mode("z", data=DATA.assign(**days))
    found = fit.survival(NEW, pd.to_timedelta(TIMES, "D"))
    assert found["time"].iloc[0] == pd.Timedelta(days=2)
    assert_allclose(found["mean"], mode("z").survival(NEW, TIMES)["mean"], rtol=1e-5)
    with pytest.raises(bg.DataError, match="must be durations"):
        fit.survival(NEW, TIMES)


def test_the_deviance_explained_is_the_gain_over_the_baseline_alone():
    null, fit = mode("log(time)"), mode("z + log(time)")
    gain = 2 * (fit.log_likelihood().sum() - null.log_likelihood().sum())
    assert fit.deviance_explained == pytest.approx(gain / (fit.deviance + gain), rel=1e-4)


def test_a_product_with_time_keeps_the_smooth_baseline_and_a_typical_reference():
    fit = mode("I(z + 50) * I(time > 4)")
    assert "baseline(time)" in fit.edf
    typical = {"z": [DATA.z.mean()] * 2, "time": [2, 8]}
    assert_allclose(fit.predict(typical)["mean"], 1)


def test_effects_on_the_response_scale_are_hazard_ratios_or_the_hazard():
    fit = mode("s(x, k=5) + z")
    ratios = fit.effect("s(x)", NEW, scale="response", others="given")
    assert_allclose(ratios, fit.predict(NEW))
    along = fit.effect("baseline(time)", NEW.assign(time=5), scale="response", others="given")
    assert_allclose(along["mean"], fit.hazard(NEW, 5)["mean"])
    assert np.ptp(along["mean"] / ratios["mean"]) < 1e-12


@BOTH
@pytest.mark.slow
def test_each_stratum_has_its_own_follow_up(family):
    is_cut = (DATA.h == "u") & (DATA.time > 8)
    data = DATA.assign(time=DATA.time.mask(is_cut, 8), event=DATA.event.mask(is_cut, 0))
    fit, new = mode("z + strata(h)", family, data), {"z": [0, 0], "h": ["u", "v"]}
    curves = fit.survival(new)
    assert curves["mean"].isna().equals((curves["curve"] == 0) & (curves["time"] > 8))
    with pytest.warns(bg.BayesGAMWarning, match=r"strata\(h\) = u was followed beyond time = 8"):
        fit.survival(new, 10)


def test_strata_of_several_columns():
    assert "strata(h, b)v, 1" in mode("z + strata(h, b)").coefficients
    with pytest.raises(bg.DataError, match="undefined in row"):
        mode("z + strata(cut(x, c(0, 0.5, 1)))", "cox.ph").survival(NEW.assign(x=2), 5)


def test_a_sound_model_passes_its_checks(fit):
    assert fit.check().ok
    assert fit.residuals("quantile").std() == pytest.approx(1, abs=0.15)


def test_check_names_an_effect_that_fades_and_coarse_times():
    data = bg.datasets.load("veteran")
    fit = bg.GAM("Surv(days, died) ~ karnofsky + cell", data, "cox").fit()
    assert "The effect of karnofsky changes with time" in str(fit.check())
    coarse = DATA.assign(time=np.ceil(DATA.time / 5) * 5)
    assert "The times are coarse" in str(mode("z", "cox.ph", coarse).check())
    with pytest.warns(bg.BayesGAMWarning, match="The times are coarse"):
        mode("z", "cox", coarse)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(time, by=I(b + 1), k=4)", "never near 0"),
        ("s(time, by=I(b + 10), k=4)", "far from the data"),
        ("sin(1000 * time)", "changes too fast"),
        ("z * log(time)", "cannot be told from the baseline"),
        ("z + event", "Separation"),
    ],
)
def test_doubtful_models_warn(right, message):
    with pytest.warns(bg.BayesGAMWarning, match=message):
        mode(right, data=DATA[:60])


def test_only_likelihoods_of_the_same_thing_are_compared():
    full, partial = mode("z"), mode("z", "cox.ph")
    assert len(bg.compare(full, mode("z", "weibull"))) == 2
    for small, family in ((full, "cox"), (partial, "cox.ph")):
        assert bg.anova(small, mode("z + x", family))["p_value"].iloc[1] < 1e-4
    for first, second, message in [
        (full, partial, "a partial likelihood"),
        (partial, mode("z + strata(h)", "cox.ph"), "different strata"),
        (full, bg.GAM("Surv(time, event) ~ z", DATA, "cox").fit(), "times of entry"),
    ]:
        with pytest.raises(bg.ModelError, match=message):
            bg.compare(first, second)


@BOTH
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time - 1, event) ~ z", "is negative in row"),
        ("Surv(time, entry, event) ~ z", "is not after the entry"),
        ("Surv(time, event * 0) ~ z", "All rows of time are censored"),
        ("Surv(time, g) ~ z", "must be 1 at an event"),
        ("Surv(time, event) ~ z + strata(h) + strata(b)", r"strata\(a, b\)"),
        ("Surv(time, event) ~ z + cluster(g)", "a frailty"),
        ("Surv(time / 7, event) ~ z:time", "gives away"),
        (["Surv(time, event) ~ z", "~ x"], "takes one formula"),
        ("time | cens(1 - event) ~ z", r"Surv\("),
    ],
)
def test_bad_input_is_named(formula, message, family):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formula, DATA, family)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: mode("z + strata(h)", "weibull"), "only the families cox and cox.ph"),
        (lambda: mode("z + z:log(time)", "cox.ph"), 'use family="cox"'),
        (lambda: mode("s(time) + strata(h)"), "all strata one shape"),
        (lambda: bg.GAM("time ~ z", DATA, "cox.ph", weights="w"), "these are 1 and 2"),
        (lambda: mode("z").survival(NEW, -1), "0 or more"),
        (lambda: mode("z").survival(NEW, 1, exclude="baseline(time)"), "part of the baseline"),
        (lambda: mode("z").survival({"z": np.zeros(2000)}), "2,000 whole curves"),
        (lambda: mode("z").centiles(NEW), r"Use survival\(\)"),
        (lambda: mode("z").z_scores(), r"Use survival\(\)"),
        (lambda: mode("z").adjusted_r2, "no R²"),
        (lambda: mode("z", "cox.ph").simulate(NEW), "no distribution of new times"),
        (lambda: mode("z", "cox.ph").predict(NEW), "until each row's time"),
        (lambda: mode("z", "cox.ph").effect("z", scale="response"), "scale='link'"),
        (lambda: bg.GAM("z ~ x", DATA).fit().survival(NEW), "for times to an event"),
    ],
)
def test_what_has_no_answer_is_refused(ask, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        ask()


@pytest.mark.slow
def test_curves_are_drawn_beside_the_estimates_from_like_rows(fit, tmp_path):
    new = NEW.iloc[[0, 0]].assign(h=["u", "v"])
    for table, name in ((fit.survival(new), "Kaplan–Meier"), (fit.hazard(new), "events per time")):
        texts = bg.plot(table).axes[0].get_legend().get_texts()
        labels = [" ".join(text.get_text().split()) for text in texts]
        assert labels[:2] == ["h = u", "h = v"]
        assert labels[2].startswith(name)
        assert labels[2].endswith(f"{(DATA.h == 'u').sum()} rows with h = u")
    fit.report(tmp_path / "report.html")


@pytest.mark.slow
@BOTH
def test_the_posterior_recovers_the_truth(family, tmp_path):
    posterior = bg.GAM(FULL.replace("k=5", "k=8"), lifetimes(600), family).sample(seed=1)

    def assert_holds(table, truth):
        assert (np.abs(table["mean"] - truth) < 3 * table["sd"]).all()

    assert_holds(posterior.derivative("z", {"z": [0]}), 0.5)
    assert_holds(posterior.variance_components().loc[["sd (1 | g)"]], 0.5)
    curves = posterior.survival(NEW, TIMES, exclude="(1 | g)")
    ratios = np.exp(np.sin(2 * np.pi * NEW.x) + NEW.z / 2 + NEW.o)[curves.index]
    assert_holds(curves, np.exp(-((curves["time"] / 10) ** 1.5) * ratios))
    assert set(posterior.check().findings.query("not ok")["check"]) <= {"Pareto k"}
    posterior.save(tmp_path / "fit.nc")
    assert_allclose(bg.load(tmp_path / "fit.nc").survival(NEW, TIMES, exclude="(1 | g)"), curves)
    if family == "cox.ph":
        with pytest.raises(bg.ModelError, match='Use family="cox" for LOO'):
            posterior.loo()


@pytest.mark.slow
def test_the_posterior_recovers_an_effect_that_grows_with_time():
    """Weibull shapes of 1 and 2 make the log hazard ratio log(t / 5)."""
    generator = np.random.default_rng(0)
    b = np.arange(500) % 2
    life = 10 * generator.weibull(1 + b)
    data = {"b": b, "time": np.minimum(life, 15), "event": life < 15}
    fits = {
        right: bg.GAM(f"Surv(time, event) ~ {right}", data, "cox").sample(seed=1)
        for right in ("b", "s(time, by=b)")
    }
    found = fits["s(time, by=b)"].predict({"b": [1, 1, 1], "time": TIMES}, "link")
    assert (np.abs(found["mean"] - np.log(np.divide(TIMES, 5))) < 3 * found["sd"]).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # ArviZ's, of the earliest event's Pareto k
        assert bg.compare(fits).index[0] == "s(time, by=b)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "family"), [("Surv(time, event) ~ z", "cox"), ("event ~ 0 + z", "poisson")]
)
def test_loo_takes_a_row_that_says_nothing(formula, family):
    data = DATA.copy()
    data.loc[0, ["time", "event", "z"]] = 0
    posterior = bg.GAM(formula, data, family).sample(seed=1)
    constant, result = posterior.log_likelihood()[..., 0], posterior.loo()
    assert np.ptp(constant.to_numpy()) == 0
    assert compat.pointwise_elpd(result)[0] == pytest.approx(float(constant[0, 0]), abs=1e-6)
    assert result.pareto_k[0] < 0
    assert posterior.check().findings.set_index("check").loc["Pareto k", "ok"]
