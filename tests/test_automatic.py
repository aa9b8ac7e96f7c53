"""bayesgam.auto on tables whose truth is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesgam as bg

pytestmark = [
    pytest.mark.filterwarnings("ignore:These rows also chose:bayesgam.BayesGAMWarning"),
    pytest.mark.filterwarnings("ignore:(Set aside|The search found):bayesgam.BayesGAMWarning"),
    pytest.mark.filterwarnings("ignore:Extrapolating:bayesgam.BayesGAMWarning"),
]


def raw_table(seed, n=1500):
    """A table with every kind of column, and the true linear predictor."""
    generator = np.random.default_rng(seed)
    hours = pd.to_timedelta(generator.integers(0, 1200 * 24, n), unit="h")
    table = pd.DataFrame(
        {
            "wave": generator.uniform(-3, 3, n),
            "income": generator.lognormal(3, 1.2, n),
            "debt": generator.lognormal(5, 1, n) * (generator.random(n) < 0.4),
            'odd `name"': generator.choice(list("abcdefgh"), n),
            "member": generator.integers(0, 2, n),
            "when": pd.Timestamp("2020-01-01") + hours,
            "id": np.arange(n),
            "same": 1.0,
        }
    )
    is_gap, dates = generator.random(n) < 0.1, table["when"].dt
    eta = np.sin(2 * table["wave"]) + np.where(is_gap, 0.8, 0.4 * np.log(table["income"] / 20))
    eta += 0.6 * (table["debt"] == 0) + 0.6 * (table['odd `name"'] < "c")
    eta += 0.5 * np.sin(2 * np.pi * dates.day_of_year / 366) + 0.6 * (dates.day_of_week > 4)
    eta += 0.4 * table["wave"] * (table["member"] - 0.5)
    return table.assign(income=table["income"].mask(is_gap), when=table["when"].astype(str)), eta


@pytest.fixture(scope="module")
def table():
    table, eta = raw_table(0)
    return table.assign(y=np.random.default_rng(1).normal(eta, 0.5))


@pytest.fixture(scope="module")
def model(table):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = bg.auto("y", table)
    unused, optimistic = (str(each.message) for each in said)
    assert unused.startswith("Set aside id (an id), same (constant).") and "narrow" in optimistic
    return model


def test_the_formula_has_what_the_truth_has(model):
    expected = ["s(clamp(wave))", "s(log(clamp(income)))", "is.na(income)", "I(debt == 0)"]
    expected += ["s(yday(when))", "(1 | wday(when))", '(1 | odd `name")']
    assert set(expected) <= set(model.terms)
    assert sum("wave" in label and "member" in label for label in model.terms) == 1
    new, eta = raw_table(2)
    assert np.std(model.fit().predict(new)["mean"] - eta) < 0.12


@pytest.mark.slow
def test_the_formula_gives_the_model_again(model, table, tmp_path):
    fit, again = model.fit(), bg.GAM(model.formula, table, missing="effect").fit()
    pd.testing.assert_frame_equal(fit.predict(), again.predict())
    fit.save(tmp_path / "fit.nc")
    assert "do not hold after" in str(bg.load(tmp_path / "fit.nc").summary())
    gap = (model.sample(seed=1).predict(table)["mean"] - fit.predict()["mean"]).abs()
    assert (gap < 0.75 * fit.predict()["sd"]).all()


@pytest.mark.slow
def test_no_row_runs_off_or_is_refused(model, table):
    fit, new = model.fit(), pd.concat([table[:1]] * 3, ignore_index=True)
    new[["wave", "income", "debt", "member"]] = np.repeat([[-1e12], [1e12], [0.0]], 4, axis=1)
    new["when"], new['odd `name"'] = ["1900-01-01", "2100-06-01", "2021-01-01"], ["new", None, "a"]
    with pytest.warns(bg.BayesGAMWarning, match="2 of 3 rows have a level"):
        found = fit.predict(new)["mean"]
    assert found.between(table["y"].min(), table["y"].max()).all()


RESPONSES = {
    "binomial": lambda g, eta: g.random(len(eta)) < special.expit(eta),
    "poisson": lambda g, eta: g.poisson(np.exp(eta)),
    "negative_binomial": lambda g, eta: g.poisson(g.gamma(3, np.exp(eta) / 3)),
    "gamma": lambda g, eta: g.gamma(3, np.exp(eta) / 3),
    "student_t": lambda g, eta: eta + g.standard_t(4, len(eta)) / 2,
    "ordinal": lambda g, eta: pd.cut(eta + g.logistic(size=len(eta)), [-99, -1, 1, 2, 99]),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", RESPONSES)
def test_other_families_are_searched_on_their_own_scales(family):
    table, eta = raw_table(3, 4000)
    y, link = RESPONSES[family](np.random.default_rng(4), eta), "log" if family == "gamma" else None
    fit = bg.auto("y", table.assign(y=y), family, link=link).fit()
    assert np.std(fit.predict(scale="link")["mean"] - eta) < 0.3 * eta.std()


@pytest.mark.slow
def test_offsets_weights_and_exclusions_are_no_candidates():
    table, eta = raw_table(5)
    generator = np.random.default_rng(6)
    table["years"] = generator.uniform(0.1, 2, len(table))
    table["claims"] = generator.poisson(table["years"] * np.exp(eta))
    table["paid"] = table["claims"] * generator.lognormal(size=len(table))
    by_offset = bg.auto("claims", table, "poisson", offset="log(years)", exclude="paid")
    assert by_offset.formula.count("years") == 1 and "paid" not in by_offset.formula
    family = "poisson(exposure=TRUE)"
    by_weights = bg.auto("claims / years", table, family, weights="years", exclude=["paid"])
    rates = by_offset.fit().predict()["mean"] / table["years"]
    np.testing.assert_allclose(by_weights.fit().predict()["mean"], rates, rtol=0.01)


@pytest.mark.slow
def test_pairs_are_found_without_main_effects_and_maps_get_a_surface():
    generator = np.random.default_rng(7)
    table = pd.DataFrame(generator.uniform(-1, 1, (2000, 6)), columns=[*"abcd", "lon", "lat"])
    towns = np.exp(-30 * ((table["lon"].abs() - 0.5) ** 2 + (table["lat"].abs() - 0.5) ** 2))
    table["y"] = generator.normal(table["a"] * table["b"] + 2 * towns, 0.3)
    pairs = [label for label in bg.auto("y", table).terms if "," in label]
    assert sorted(pairs) == ["s(clamp(lon),clamp(lat))", "ti(clamp(a),clamp(b))"]
    assert not any("," in label for label in bg.auto("y", table, interactions=0).terms)
    assert sum("," in label for label in bg.auto("y", table, interactions=1).terms) == 1


@pytest.mark.slow
def test_noise_and_outliers_earn_no_pair_and_little_else():
    for seed in range(5):
        generator = np.random.default_rng(seed)
        table = pd.DataFrame(generator.normal(size=(600, 5))).add_prefix("x")
        table[["f", "g", "h"]] = (
            generator.geometric(0.4, (600, 3)).astype(str).astype(object) + "th"
        )
        y = generator.normal(size=600) + 12 * (np.arange(600) < 2)
        fit = bg.auto("y", table.assign(y=y)).fit()
        assert not any("," in label or ":" in label for label in fit.terms)
        assert fit.predict()["mean"][2:].std() < 0.3


@pytest.mark.slow
def test_many_weak_columns_get_a_ridge():
    generator = np.random.default_rng(8)
    X, slopes = generator.normal(size=(1150, 30)), generator.choice([-0.25, 0.25], 30)
    table = pd.DataFrame(X).add_prefix("x").assign(y=generator.normal(X @ slopes))
    fit = bg.auto("y", table[:150]).fit()
    least_squares = X[150:] @ np.linalg.lstsq(X[:150], table["y"][:150])[0]
    errors = [
        np.std(p - X[150:] @ slopes) for p in (fit.predict(table[150:])["mean"], least_squares)
    ]
    assert 'id="slopes"' in fit.formula and errors[0] < 1.05 * errors[1]


@pytest.mark.slow
def test_rare_levels_do_not_separate():
    generator = np.random.default_rng(9)
    level = generator.geometric(0.15, 1500)
    y = generator.random(1500) < special.expit(generator.normal(size=200)[level])
    table = pd.DataFrame({"shop": [f"s{each}" for each in level], "y": y})
    assert bg.auto("y", table).fit().predict()["mean"].between(0.03, 0.97).all()


@pytest.mark.slow
def test_a_holdout_has_its_own_rows_and_its_intervals_cover():
    hits = []
    for seed in range(40):
        generator = np.random.default_rng(seed)
        table = pd.DataFrame(generator.uniform(-2, 2, (400, 4)), columns=list("abcd"))
        truth = np.sin(1.5 * table["a"]) + table["b"] / 2
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "These rows also chose")
            fit = bg.auto("y", table.assign(y=generator.normal(truth, 0.5)), holdout=0.5).fit()
        found = fit.predict()
        assert len(found) == 200 and "do not hold" not in str(fit.summary())
        hits.append(truth[found.index].between(found["lower"], found["upper"]).mean())
    assert 0.91 < np.mean(hits) < 0.99


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"response": "yy"}, "no column 'yy'"),
        ({"response": "y ~ wave"}, "Give a formula to GAM"),
        ({"exclude": "wav"}, "Did you mean 'wave'"),
        ({"offset": "years"}, "no column 'years'"),
        ({"interactions": -1}, "the most pairs"),
        ({"holdout": 2}, "share of the rows"),
        ({"response": "Surv(debt + 1, member)", "family": "cox.ph"}, "such as weibull"),
    ],
)
def test_bad_arguments_are_named(arguments, message, table):
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.auto(**{"response": "y", "data": table[:50], **arguments})
