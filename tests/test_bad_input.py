"""Errors and warnings that name the cause, and the traps of other GAM packages."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesgam as bg


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(amont)", {}, "no column 'amont'. Did you mean 'amount'"),
        ("y ~ s(x, bs='tps')", {}, "unknown basis 'tps'. Did you mean"),
        ("y ~ s(x, kk=3)", {}, "unknown argument 'kk'"),
        ("y ~ s(x)", {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ s(x)", {"link": "logit"}, "link for the family gaussian"),
        ("y ~ s(endless)", {}, "'endless' is infinite in row 4"),
        ("y ~ log(x - 0.5)", {}, r"log\(x - 0.5\) is infinite or undefined"),
        ("y ~ s(x)", {"weights": "y"}, "negative in rows"),
        ("y ~ s(level)", {}, "'level' is constant"),
        ("y ~ s(w, k=5)", {}, "Write k=3 or less"),
        ("y ~ s(binary)", {}, "parametric term"),
        ("y ~ s(f)", {}, "'f'"),
        ("y ~ s(x)", {"knots": {"x": []}}, "knots of 'x' must be finite"),
        (["y ~ s(x)", "theta ~ z"], {}, "'theta' is not"),
        ("s(x)", {}, "no response"),
    ],
)
def test_bad_input_is_named(formula, options, message, data):
    data = data.assign(level=2.0, endless=data.x.mask(data.index == 4, np.inf))
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(formula, data, **options)


def test_missing_rows_are_counted_and_left_out(data):
    holed = data.assign(x=data.x.mask(data.index < 3), u=np.nan)
    with pytest.warns(bg.BayesGAMWarning, match=r"Left out 3 of 200 rows.*x: 3"):
        fit = bg.GAM("y ~ s(x)", holed).fit()
    pd.testing.assert_frame_equal(fit.predict(), bg.GAM("y ~ s(x)", data[3:]).fit().predict())


def test_aliased_columns_are_named_and_dropped(data):
    with pytest.warns(bg.BayesGAMWarning, match="twice"):
        fit = bg.GAM("y ~ z + twice", data.assign(twice=2 * data.z)).fit()
    np.testing.assert_allclose(fit.coefficients, np.polyfit(data.z, data.y, 1)[::-1])


def test_separation_is_named_and_a_prior_mends_it(data):
    data.loc[data.f == "c", "binary"] = 1
    model = bg.GAM("binary ~ f + s(x)", data, "binomial")
    with pytest.warns(bg.BayesGAMWarning, match="Separation.*fc"):
        model.fit()
    with pytest.raises(bg.ModelError, match="Separation.*fc"):
        model.sample()
    mended = bg.GAM(
        "binary ~ f + s(x)", data, "binomial", priors={"parametric": pm.Normal.dist(0, 2.5)}
    )
    assert 2 < mended.sample(seed=1).coefficients["fc"] < 8


@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_a_mean_that_its_link_takes_out_of_range_cannot_be_simulated(data):
    fit = bg.GAM("count ~ z", data, "poisson(identity)").fit()
    with pytest.raises(bg.ModelError, match="identity link"):
        fit.simulate({"z": [-5]})


def test_a_default_k_is_lowered(data):
    with pytest.warns(bg.BayesGAMWarning, match="lowered from 10 to 3"):
        assert bg.GAM("y ~ s(w)", data).fit().edf_total <= 3


def test_january_is_not_december():
    data = bg.datasets.load("nottem")
    with pytest.warns(bg.BayesGAMWarning, match="period=12"):
        bg.GAM("temp ~ s(month, bs='cc')", data)
    found = (
        bg.GAM("temp ~ s(month, bs='cc', period=12)", data)
        .fit()
        .predict({"month": [1, 13, 12]})["mean"]
    )
    assert found[0] == pytest.approx(found[1]) and abs(found[0] - found[2]) > 0.1


def test_extrapolation_warns_once(data, solve):
    fit = solve(bg.GAM("y ~ s(x) + s(z)", data))
    with pytest.warns(bg.BayesGAMWarning, match="2 of 3 rows.*x.*z") as caught:
        fit.predict({"x": [0.5, 2, 3], "z": [0.5, 2, 0.5]})
    assert len(caught) == 1 and caught[0].filename == __file__


def test_a_row_predicts_the_same_alone(data, solve):
    fit = solve(
        bg.GAM("y ~ f + s(scale(x)) + poly(z, 2) + I(u - mean(u)) + factor(w) + (1 | g)", data)
    )
    pd.testing.assert_frame_equal(fit.predict(data[7:8]), fit.predict(data)[7:8])


def test_a_missing_covariate_gives_nan_in_its_place(data, solve):
    fit = solve(bg.GAM("y ~ f + s(x)", data))
    table = fit.predict({"x": [0.5, np.nan, 0.5, 0.5], "f": ["a", "a", None, "a"]})
    assert list(table["mean"].isna()) == [False, True, True, False]
    assert (
        fit.predict({"x": [np.nan], "f": ["a"]}).isna().all(axis=None)
        and fit.predict(data[:0]).empty
    )


def test_an_unseen_level_is_named(data):
    with pytest.raises(bg.DataError, match="level 'd'"):
        bg.GAM("y ~ f", data).fit().predict({"f": ["d"]})


def test_later_changes_do_not_reach_the_fit(data):
    context, new, weights = (
        {"power": 2, "v": data.u.to_numpy().copy()},
        data[:5].assign(v=0.5),
        np.ones(200),
    )
    model = bg.GAM("y ~ s(x) + I(z^power) + v", data, context=context, weights=weights)
    before = model.fit().predict(new)
    data.loc[:, ["x", "y"]], context["power"], context["v"][:], weights[:100] = 0.0, 3, 0, 9
    pd.testing.assert_frame_equal(model.fit().predict(new), before)
