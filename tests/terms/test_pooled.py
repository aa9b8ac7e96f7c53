"""Random effects with a precision matrix, and with a factor as a matrix argument."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

ANIMAL = "y ~ s(animal, bs='re', xt=list(S=list(S)))"
MATCH = "y ~ 0 + s(cbind(home, away), by=cbind(1, -1), bs='re')"
TEAMS = np.array(list("abcdefgh"))


@pytest.fixture(scope="module")
def herd():
    """Records of 30 animals, and the relationships among them and their 10 unrecorded parents."""
    generator = np.random.default_rng(0)
    parents = np.zeros((40, 40))
    parents[np.arange(10, 40), generator.integers(0, 5, 30)] = 0.5
    parents[np.arange(10, 40), generator.integers(5, 10, 30)] = 0.5
    root = np.linalg.inv(np.eye(40) - parents) * np.sqrt(np.repeat([1, 0.5], [10, 30]))
    names = np.array([f"cow {number}" for number in range(40)])
    animal = np.repeat(np.arange(10, 40), 3)
    y = generator.normal((root @ generator.normal(size=40))[animal], 0.7)
    data = pd.DataFrame({"animal": names[animal], "y": y})
    return data, pd.DataFrame(root @ root.T, names, names)


def inverse(table):
    return pd.DataFrame(np.linalg.inv(table), table.index, table.columns)


def test_a_pedigree_gives_hendersons_predictions_for_all_its_animals(herd):
    data, kinship = herd
    shuffled = inverse(kinship).sample(frac=1, random_state=0)
    fit = bg.GAM(ANIMAL, data, context={"S": shuffled}).fit()
    genetic, sigma = fit.variance_components()["mean"]
    with_records = genetic**2 * kinship[data.animal]
    covariance = with_records.loc[data.animal] + sigma**2 * np.eye(len(data))
    expected = with_records @ np.linalg.solve(covariance, data.y - fit.coefficients.iloc[0])
    found = fit.group_effects("s(animal)").set_index("group")["mean"]
    np.testing.assert_allclose(found[expected.index], expected, atol=1e-6)
    parent = fit.predict({"animal": ["cow 0"]})["mean"].item()
    assert parent == pytest.approx(fit.coefficients.iloc[0] + expected["cow 0"])


def test_an_animal_outside_the_pedigree(herd):
    data, kinship = herd
    fit = bg.GAM(ANIMAL, data, context={"S": inverse(kinship)}).fit()
    new = {"animal": ["calf"]}
    with pytest.raises(bg.DataError, match="'calf'.*labelled S"):
        fit.predict(new)
    with pytest.raises(bg.ModelError, match="how it is related"):
        fit.predict(new, new_groups="sample")
    assert fit.predict(new, new_groups="zero")["mean"].item() == fit.coefficients.iloc[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda S: S.iloc[:-1, :-1], "no row for the level cow 39"),
        (lambda S: S.to_numpy(), "40 rows, but the data have 30 levels"),
        (lambda S: -S, "semi-definite"),
        (lambda S: S * np.arange(1, 41), r"symmetric.*\(cow"),
        (lambda S: S.rename(index={"cow 1": "bull"}), "same labels"),
    ],
)
def test_a_bad_precision_is_named(herd, change, message):
    with pytest.raises(bg.DataError, match=rf"s\(animal\).*{message}"):
        bg.GAM(ANIMAL, herd[0], context={"S": change(inverse(herd[1]))})


def test_the_identity_gives_plain_random_effects(herd):
    data = herd[0].assign(animal=np.repeat(np.arange(1, 31), 3), w=np.tile([1, 2, 0], 30))
    data["half"] = np.repeat(["u", "v"], 45)
    context = {"S": pd.DataFrame(np.eye(30))}
    formula = "y ~ s(animal, by=half, bs='re'{})"
    found = bg.GAM(formula.format(", xt=list(S=S)"), data, weights="w", context=context).fit()
    expected = bg.GAM(formula.format(""), data, weights="w").fit()
    np.testing.assert_allclose(found.predict(), expected.predict(), atol=1e-4)


@pytest.fixture(scope="module")
def matches():
    generator = np.random.default_rng(1)
    sides = np.array([generator.permutation(8)[:2] for _ in range(80)])
    y = generator.normal(np.sin(sides) @ [1, -1], 0.5)
    return pd.DataFrame({"home": TEAMS[sides[:, 0]], "away": TEAMS[sides[:, 1]], "y": y}), sides


def test_every_spelling_of_a_factor_matrix_is_a_ridge_on_the_differences(matches):
    data, sides = matches
    design = np.eye(8)[sides[:, 0]] - np.eye(8)[sides[:, 1]]
    expected = np.linalg.solve(design.T @ design + 2 * np.eye(8), design.T @ data.y)
    fits = [bg.GAM(MATCH, data, sp=[2]).fit()]
    both = data[["home", "away"]]
    for matrix in (TEAMS[sides], sides, both, both.astype("category")):
        columns = {"y": data.y, "M": matrix, "W": np.tile([1, -1], (80, 1))}
        fits.append(bg.GAM("y ~ 0 + s(M, by=W, bs='re')", columns, sp=[2]).fit())
    for fit in fits:
        np.testing.assert_allclose(fit.coefficients, expected, atol=1e-8)
    assert list(fits[0].group_effects(fits[0].edf.index[0])["group"]) == list(TEAMS)


def test_a_new_team_is_drawn_once(matches):
    fit = bg.GAM(MATCH, matches[0]).fit()
    new = {"home": ["new", "new", "new"], "away": ["new", "other", "a"]}
    with pytest.raises(bg.DataError, match="'new', 'other'"):
        fit.predict(new)
    drawn, zero = (fit.predict(new, new_groups=how) for how in ("sample", "zero"))
    variance = fit.variance_components()["mean"].iloc[0] ** 2
    np.testing.assert_allclose(drawn["sd"] ** 2 - zero["sd"] ** 2, variance * np.array([0, 2, 1]))
    np.testing.assert_allclose(zero["mean"], [0, 0, -fit.coefficients.iloc[0]])


def test_a_row_with_a_missing_cell_is_left_out(matches):
    data = matches[0]
    cells = data[["home", "away"]].to_numpy(dtype=object, copy=True)
    cells[0, 1] = None
    with pytest.warns(bg.BayesGAMWarning, match="Left out 1 of 80"):
        found = bg.GAM("y ~ s(M, bs='re')", {"y": data.y, "M": cells}, sp=[1]).fit()
    expected = bg.GAM("y ~ s(cbind(home, away), bs='re')", data[1:], sp=[1]).fit()
    np.testing.assert_allclose(found.coefficients, expected.coefficients)
    assert found.predict({"M": cells[:2]})["mean"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    "formula",
    ["y ~ M", "y ~ (1 | M)", "y ~ s(y, by=M)", "y ~ s(M)", "y ~ s(M, by=y, bs='re')", "M ~ y"],
)
def test_a_factor_matrix_is_refused_elsewhere(matches, formula):
    data, sides = matches
    with pytest.raises(bg.DataError, match="M"):
        bg.GAM(formula, {"y": data.y, "M": TEAMS[sides]})
