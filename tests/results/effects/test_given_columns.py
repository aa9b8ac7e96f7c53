"""Effects and differences use the columns that they are given, or say that they do not."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

X = np.linspace(0.2, 0.8, 5)


@pytest.fixture(scope="module")
def rows(simulate):
    data = simulate(400)
    generator = np.random.default_rng(1)
    return data.assign(
        y=data.y + 2 * (data.f == "b"),
        h=generator.choice(["u", "v"], 400),
        o=pd.Categorical(data.f, ordered=True),
        arm=data.f.map({"a": "control", "b": "drug", "c": "drug"}),
        dose=data.f.map({"a": 1.0, "b": 5.0, "c": 2.0}),
        plot=data.f + generator.choice(list("123"), 400),
    )


@pytest.fixture(scope="module")
def counts(rows):
    formula = "count ~ f + s(x, by=f, k=5) + s(z, k=5) + (1 | g) + offset(log(w))"
    return bg.GAM(formula, rows, "poisson").fit()


def test_an_effect_at_given_columns_is_a_prediction(counts, rows):
    new = rows[:6].assign(z=rows.z.mask(rows.index == 2), w=50).set_axis(list("uvwxyz"))
    for term in ("s(z)", "s(x)", "s(x):fb", "f", "(1 | g)"):
        found = counts.effect(term, new, scale="response", others="given")
        pd.testing.assert_frame_equal(found, counts.predict(new))
    draws = counts.effect_draws("s(z)", new, scale="response", others="given")
    np.testing.assert_allclose(draws, counts.predict_draws(new))


def test_a_levels_term_needs_no_column_for_its_factor(counts, rows):
    new = rows[:4].drop(columns="f")
    found = counts.effect("s(x):fb", new, scale="response", others="given")
    np.testing.assert_allclose(found, counts.predict(new.assign(f="b")))
    with pytest.raises(bg.DataError, match="no column 'f'.*given"):
        counts.effect("s(z)", new, scale="response", others="given")
    with pytest.raises(bg.ModelError, match="Pass new="):
        counts.effect("s(z)", scale="response", others="given")


def test_given_columns_reach_a_second_formula(rows):
    fit = bg.GAM(["y ~ x + f", "sigma ~ s(z, k=4) + u"], rows).fit()
    new = rows[["z", "u"]][:3]
    found = fit.effect("s(z)", new, scale="response", others="given", parameter="sigma")
    np.testing.assert_allclose(found, fit.predict(new, parameter="sigma"))
    with pytest.warns(bg.BayesGAMWarning, match="ignores u in"):
        fit.effect("s.1(z)", rows[:3], scale="response")


@pytest.mark.parametrize(
    ("columns", "others"),
    [
        ({"w": [1, 2, 3, 4, 5]}, "typical"),
        ({"w": 100}, "typical"),
        ({"w": np.nan}, "typical"),
        ({"g": "g3"}, "typical"),
        ({"f": list("abcab")}, "typical"),
        ({"w": 2}, "average"),
    ],
)
def test_ignored_columns_are_named(columns, others, counts):
    plain = counts.effect("s(z)", {"z": X}, scale="response", others=others)
    with pytest.warns(
        bg.BayesGAMWarning, match=f'ignores {next(iter(columns))} in.*others="given"'
    ):
        found = counts.effect("s(z)", {"z": X} | columns, scale="response", others=others)
    pd.testing.assert_frame_equal(found, plain)


def test_typical_and_unused_columns_are_quiet(counts, rows):
    typical = {"z": X, "x": rows.x.median(), "w": 2, "f": rows.f.mode()[0]}
    found = counts.effect("s(z)", typical | {"u": X, "count": X}, scale="response")
    np.testing.assert_allclose(found, counts.predict(typical, exclude="(1 | g)"), rtol=0.01)


def test_a_copy_of_the_factor_follows_the_level_of_an_effect(rows):
    fit = bg.GAM("y ~ f + s(x) + s(x, by=o)", rows).fit()
    for level in "bc":
        found = fit.effect(f"s(x):o{level}", {"x": X}, scale="response")
        np.testing.assert_allclose(found, fit.predict({"x": X, "f": level, "o": level}))
    for others in ("typical", "average"):
        found = fit.effect("s(x, by=o)", rows[["x", "o"]][:5], scale="response", others=others)
        np.testing.assert_allclose(found["mean"], fit.predict(rows[:5])["mean"])


A, B = {"f": "a"}, {"f": "b"}


@pytest.mark.parametrize(
    ("right", "levels", "first", "second"),
    [
        ("f*h + s(x, by=interaction(f, h))", ("b.v", "a.u"), B | {"h": "v"}, A | {"h": "u"}),
        ("f + s(x) + s(x, by=o)", "ba", B | {"o": "b"}, A | {"o": "a"}),
        ("o + s(x, by=f)", "ba", B | {"o": "b"}, A | {"o": "a"}),
        ("f + s(x) + s(x, by=ordered(f))", "ba", B, A),
        ("dose + s(x, by=factor(dose))", (5, 1), {"dose": 5}, {"dose": 1}),
        ("I(f == 'b') + s(x, by=f)", "ba", B, A),
        ("arm + s(x, by=f)", "ba", B | {"arm": "drug"}, A | {"arm": "control"}),
        ("offset(log(dose)) + s(x, by=f)", "ba", B | {"dose": 5}, A | {"dose": 1}),
        ("I(w > 1) + s(x, by=factor(w > 1))", (True, False), {"w": 2}, {"w": 1}),
        ("(1 | f) + s(x, by=f)", "ba", B, A),
        ("f*z + f:h + s(x, by=f) + s(u)", "ba", B, A),
        ("f + I(z * (f == 'b')) + s(x, by=f)", "ba", B, A),
        ("f + s(x, by=f) + s(z, by=f)", "ba", B, A),
        ("f*x + s(sqrt(x), by=f, bs='ts')", "ba", B, A),
        ("f + s(x, by=f) + (1 | f:h) + (0 + f | g)", "ba", B, A),
        ("arm + s(x) + s(x, f, bs='fs', k=4)", "ba", B | {"arm": "drug"}, A | {"arm": "control"}),
        ("h + s(x, f, bs='fs', k=4, by=h)", "ba", B, A),
        ("s(x) + s(x, f, bs='sz', k=4) + f:z", "ba", B, A),
    ],
)
def test_a_difference_with_means_is_that_of_two_predictions(right, levels, first, second, rows):
    fit = bg.GAM(f"y ~ {right}", rows).fit()
    new = pd.DataFrame({"x": X, "z": [0.9, 0.1, 0.5, 0.3, 0.7], "u": 0.5, "g": "g3"})
    new = new if "interaction" in right else new.assign(h=list("uvuvv"))
    expected = fit.predict_draws(new.assign(**first)) - fit.predict_draws(new.assign(**second))
    found = fit.difference_draws(*levels, new, means=True)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Extrapolating")
def test_a_difference_without_other_columns_is_at_typical_values(rows):
    fit = bg.GAM("y ~ f*z + f:x + s(sqrt(x), by=f, bs='ts') + (0 + f | g)", rows).fit()
    found = fit.difference("b", "a", means=True, points=5)
    at = pd.DataFrame({"x": found["x"], "z": rows.z.quantile(0.5, interpolation="lower")})
    b, a = (fit.predict(at.assign(f=level), exclude="(0 + f | g)")["mean"] for level in "ba")
    np.testing.assert_allclose(found["mean"], b - a)
    assert "at typical z, g" in found.attrs["label"]


def test_a_difference_keeps_rows_with_missing_columns(rows):
    fit = bg.GAM(["y ~ x", "sigma ~ f*z + s(x, by=f, k=4)"], rows).fit()
    new = pd.DataFrame({"x": [0.5, np.nan, 0.5], "z": [0.2, 0.2, np.nan]})
    b, a = (fit.predict(new.assign(f=level), "link", parameter="sigma")["mean"] for level in "ba")
    for choice in ({"parameter": "sigma"}, {"term": "s.1(x)"}):
        np.testing.assert_allclose(
            fit.difference("b", "a", new, means=True, **choice)["mean"], b - a
        )
    assert fit.difference("b", "a", new[1:], means=True, parameter="sigma").isna().all(axis=None)


@pytest.mark.parametrize(
    ("right", "levels", "message"),
    [
        ("s(x, by=f)", "ba", "no term for the means of f"),
        ("plot + s(x, by=f)", "ba", "also differ through plot"),
        ("(1 | plot) + s(x, by=f)", "ba", r"also differ through \(1 \| plot\)"),
        ("z + s(x, by=factor(z > 0.5))", (True, False), "also differ through z"),
    ],
)
def test_means_that_cannot_be_added_are_named(right, levels, message, rows):
    with pytest.warns(bg.BayesGAMWarning, match=message) as caught:
        bg.GAM(f"y ~ {right}", rows).fit().difference(*levels, {"x": X}, means=True)
    assert len(caught) == 1


def test_a_column_that_the_level_settles_is_not_taken_from_the_data(rows):
    fit = bg.GAM("y ~ dose + s(x, by=f)", rows).fit()
    with pytest.warns(bg.BayesGAMWarning, match="ignores dose"):
        found = fit.difference("b", "a", {"x": rows.x[:5], "dose": 3}, means=True)
    pd.testing.assert_frame_equal(found, fit.difference("b", "a", rows[:5], means=True))


def test_a_group_that_one_level_lacks_is_named(rows):
    fit = bg.GAM("y ~ f + s(x, by=f) + (1 | f:plot)", rows).fit()
    new = pd.DataFrame({"x": X, "plot": "b1"})
    with pytest.warns(bg.BayesGAMWarning, match="does not know the group 'a:b1'"):
        found = fit.difference("b", "a", new, means=True)
    b, a = (fit.predict(new.assign(f=level), new_groups="zero")["mean"] for level in "ba")
    np.testing.assert_allclose(found["mean"], b - a)


def test_term_chooses_among_smooths_of_one_covariate(rows):
    fit = bg.GAM("y ~ f + s(x, by=f, k=4) + s(x, f, bs='fs', k=8)", rows).fit()
    b, a = (fit.effect(f"s(x):f{level}", {"x": X})["mean"] for level in "ba")
    np.testing.assert_allclose(fit.difference("b", "a", {"x": X}, term="s(x)")["mean"], b - a)
