"""An argument of a public method has its effect, or gets a warning."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import bayesgam as bg
from bayesgam.sklearn import GAMRegressor


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit(simulate):
    formulas = [
        "y ~ f + s(x, k=5) + s(u, by=w, k=4) + s(z, amount, k=6) + (1 | g)",
        "sigma ~ s(x, k=4)",
    ]
    return bg.GAM(formulas, simulate()).fit()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.effect("s(x)", scale="response", intercept=True), "intercept"),
        (lambda f: f.effect("s(u)", intercept=True), "intercept"),
        (lambda f: f.effect("s(x)", others="average"), "others='average'"),
        (lambda f: f.effect_draws("s(x)", {"x": [0.5]}, others="given"), "others='given'"),
        (lambda f: f.derivative("s(x)", {"x": [0.5]}, points=9), "points"),
        (lambda f: f.effect("(1 | g)", too_far=0.1), "too_far"),
        (lambda f: f.difference("s(x)", "s(u)", term="s(x)"), "term"),
        (lambda f: f.predict(exclude="s.1(x)"), r"exclude='s.1\(x\)'"),
        (lambda f: f.predict(exclude="s(x)", parameter="sigma"), r"exclude='s\(x\)'"),
        (lambda f: f.simulate(exclude="offset"), "exclude='offset'"),
        (lambda f: f.plot("s(z,amount)", residuals=True), "residuals"),
        (lambda f: f.plot("s(z,amount)", prob=0.5), "prob"),
        (lambda f: f.plot("s(z,amount)", overlay=f), "overlay"),
        (lambda f: f.plot("s.1(x)", residuals=True), "residuals"),
        (lambda f: f.plot("f", curves=3), "curves"),
        (lambda f: f.plot("s(x)", too_far=0.02), "too_far"),
        (lambda f: f.plot("s(x)", scale="response", intercept=True), "intercept"),
        (lambda f: f.plot("(1 | g)", scale="response"), "scale"),
        (lambda f: f.plot("(1 | g)", simultaneous=True), "simultaneous"),
        (lambda f: f.plot("(1 | g)", unconditional=True), "unconditional"),
    ],
)
def test_an_argument_without_effect_is_named(ask, message, fit):
    with pytest.warns(bg.BayesGAMWarning, match=f"^{message} has no effect") as caught:
        ask(fit)
    assert len(caught) == 1


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x, fx=TRUE)"])
def test_gamma_needs_a_smoothing_parameter(formula, data):
    model = bg.GAM(formula, data)
    with pytest.warns(bg.BayesGAMWarning, match="gamma has no effect"):
        fit = model.fit(gamma=1.4)
    np.testing.assert_allclose(fit.predict(), model.fit().predict())


def test_a_plot_option_needs_only_one_panel(fit):
    options = {"residuals": True, "curves": 2, "intercept": True, "unconditional": True}
    assert fit.plot(None, 0.9, True, overlay=fit, too_far=0.2, **options).axes


def test_a_factor_cut_from_a_number_has_a_grid_of_that_number(data):
    fit = bg.GAM("y ~ cut(x, c(0, 0.5, 1))", data[abs(data.x - 0.5) > 0.2]).fit()
    table = fit.effect("cut(x, c(0, 0.5, 1))", points=5, too_far=0.1)
    assert list(table["mean"].isna()) == [False, False, True, False, False]


def test_an_overlay_without_shared_terms_is_named(fit, data):
    with pytest.warns(bg.BayesGAMWarning, match="overlay has no effect"):
        fit.plot("s(x)", overlay=bg.GAM("y ~ z", data).fit())


def test_a_multiplier_that_a_difference_leaves_out_is_named(fit):
    with pytest.warns(bg.BayesGAMWarning, match="ignores w in the data"):
        fit.difference("s(u)", "s(x)", {"u": [0.5], "x": [0.5], "w": [2]})


@pytest.mark.parametrize(
    "ask",
    [
        lambda f: f.predict(exclude=3),
        lambda f: f.effect("s(x)", too_far="near"),
        lambda f: f.return_level([10, 100]),
        lambda f: f.simulate(seed=None),
        lambda f: f.residuals(seed=-1),
        lambda f: f.predict(parameter=["mu"]),
        lambda f: bg.plot(f.effect("s(x)")[:0]),
        lambda f: bg.plot(f.effect("s(x)")[["x", "mean"]]),
        lambda f: f.plot(3),
        lambda f: f.plot(curves="many"),
        lambda f: f.plot("(1 | g)", scale="log"),
        lambda f: bg.plot(f.effect("s(x)"), ax=[None]),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(ask, fit):
    with pytest.raises(bg.ModelError):
        ask(fit)


def test_a_return_level_takes_a_seed_for_new_groups(data):
    fit = bg.GAM("grouped ~ x + (1 | g)", data, "gev").fit()
    new = {"x": [0.5], "g": ["new"]}
    sds = [fit.return_level(50, new, new_groups="sample", seed=s)["sd"][0] for s in (0, 0, 1)]
    assert sds[0] == sds[1] != sds[2]


def fake_draws(predictor):
    """What a PyMC model would return, for a predictor without penalties."""
    names = list(predictor.basis().columns)
    beta = np.random.default_rng(0).normal(size=(1, 20, len(names)))
    return {"posterior": xr.Dataset({"f_beta": (("chain", "draw", "name"), beta)}, {"name": names})}


def test_a_predictor_has_no_new_responses(data):
    predictor = bg.Predictor("x", data, response="count", family="poisson")
    idata = fake_draws(predictor)
    with pytest.raises(bg.ModelError, match="no likelihood"):
        predictor.predict(idata, data, interval="prediction")
    with pytest.raises(bg.ModelError, match="no likelihood"):
        predictor.results(idata).simulate()
    with pytest.warns(bg.BayesGAMWarning, match="does not undo the pilot's log link"):
        found = predictor.predict(idata, data, scale="response")
    np.testing.assert_array_equal(found, predictor.predict(idata, data))


def test_what_a_pilot_overrides_is_named(data):
    pilot = bg.GAM("count ~ x", data, "poisson").fit()
    bg.Predictor("x", data, pilot=pilot, family="poisson", link="log")
    for name, value in {"family": "gamma", "link": "sqrt", "weights": "w"}.items():
        with pytest.warns(bg.BayesGAMWarning, match=f"so {name} can have no effect"):
            bg.Predictor("x", data, pilot=pilot, **{name: value})
    with pytest.warns(bg.BayesGAMWarning, match="'sigma' reaches only the pilot"):
        bg.Predictor("x", data, response="y", priors={"sigma": bg.PC(1)})


def test_an_estimators_idle_and_unknown_options_are_named(data, monkeypatch):
    monkeypatch.setattr(bg.GAM, "sample", lambda model, **_: model.fit())
    with pytest.warns(bg.BayesGAMWarning, match="gamma has no effect"):
        GAMRegressor("x", method="NUTS", gamma=1.4).fit(data[["x"]], data.y)
    with pytest.raises(bg.ModelError, match="Did you mean 'priors'"):
        GAMRegressor("x", options={"prior": {}}).fit(data[["x"]], data.y)
