import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import bayesgam as bg
from bayesgam.sklearn import GAMClassifier, GAMRegressor

IGNORE = "ignore:Extrapolating"


def test_a_pipeline_predicts_as_gam_does(data):
    pipeline = make_pipeline(StandardScaler(), GAMRegressor()).fit(data[["x", "z"]], data.y)
    expected = bg.GAM("y ~ s(x) + s(z)", data).fit().predict()["mean"]
    np.testing.assert_allclose(pipeline.predict(data[["x", "z"]]), expected, atol=1e-5)


@pytest.mark.filterwarnings(IGNORE)
def test_a_grid_search_finds_the_smooth(data):
    search = GridSearchCV(
        GAMRegressor(), {"formula": ["x + z", "s(x) + z + (1 | g)"]}, error_score="raise"
    )
    assert search.fit(data, data.grouped).best_params_["formula"].startswith("s(x)")


@pytest.mark.filterwarnings(IGNORE)
def test_a_classifier_takes_any_two_labels(data):
    labels = np.where(data.y > 0.5, "high", "low")
    assert cross_val_score(GAMClassifier("s(x) + z"), data, labels, error_score="raise").min() > 0.8


@pytest.mark.filterwarnings(IGNORE)
def test_a_classifier_takes_more_than_two_labels(data):
    labels = np.array(["low", "middle", "high"])[np.digitize(data.y, [0, 1])]
    classifier = GAMClassifier("s(x, k=6) + z").fit(data, labels)
    chances = classifier.predict_proba(data)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_allclose(
        chances.mean(axis=0), [np.mean(labels == name) for name in classifier.classes_], atol=1e-6
    )
    assert classifier.score(data, labels) > 0.75


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # its data are tiny, and its new rows far from them
@pytest.mark.parametrize("auto", [False, True])
@pytest.mark.parametrize("kind", [GAMRegressor, GAMClassifier])
def test_the_estimators_pass_scikit_learns_checks(kind, auto):
    reason = "A search counts a row once among its distinct values, whatever its weight."
    excused = {"check_sample_weight_equivalence_on_dense_data": reason} if auto else None
    results = check_estimator(kind(auto=auto), expected_failed_checks=excused)
    statuses = [result["status"] for result in results]
    assert statuses.count("passed") > 50 and "failed" not in statuses


@pytest.mark.filterwarnings(IGNORE)
def test_wide_data_get_a_ridge_regression():
    generator = np.random.default_rng(0)
    X, y = generator.normal(0, [1, 5, 20] * 4, (8, 12)), generator.normal(size=8)
    with pytest.warns(bg.BayesGAMWarning, match="8 distinct rows are too few"):
        found = GAMRegressor().fit(X, y)
    expected = make_pipeline(StandardScaler(), Ridge(alpha=1)).fit(X, y)
    np.testing.assert_allclose(found.predict(X / 2), expected.predict(X / 2), atol=1e-8)


@pytest.mark.parametrize("term", ["(1 | g)", "s(g, bs='re')", "s(x, g, bs='fs', k=4)"])
def test_an_unknown_group_gets_no_effect_and_a_warning(term, data):
    regressor = GAMRegressor(f"x + {term}").fit(data, data.grouped)
    regressor.predict(data)  # and no warning
    new = data.assign(g="other")
    with pytest.warns(bg.BayesGAMWarning, match=r"group 'other' \(rows .*\)\. An unknown group"):
        found = regressor.predict(new)
    np.testing.assert_allclose(found, regressor.fit_.predict(new, new_groups="zero")["mean"])


@pytest.mark.parametrize("make", [np.random.RandomState, np.random.default_rng])
def test_a_generator_seeds_the_sampler(make, data):
    def slope(generator):
        regressor = GAMRegressor("x", method="NUTS", random_state=generator)
        return regressor.fit(data, data.y).fit_.coefficients["x"]

    generator = make(0)
    assert slope(generator) == slope(make(0)) != slope(generator)


def test_an_estimators_refusals_are_bayesgams(data):
    X, y = data[["x"]], data.y
    for attempt in (
        lambda: GAMRegressor().predict(X),
        lambda: GAMRegressor().fit(None, y),
        lambda: GAMRegressor().fit(X, data.f),
        lambda: GAMRegressor().fit(X, y, sample_weight=2),
        lambda: GAMRegressor(["x"]).fit(X, y),
        lambda: GAMRegressor(method="NUTS", random_state="one").fit(X, y),
        lambda: GAMRegressor().fit(X, y).predict(data[["z"]]),
        lambda: GAMClassifier().fit(X, y),
        lambda: GAMRegressor("x", auto=True).fit(X, y),
        lambda: GAMRegressor(auto="yes").fit(X, y),
        lambda: GAMRegressor().fit(X, y).predict([{"z": 1}]),
    ):
        with pytest.raises(bg.BayesGAMError):
            attempt()


def test_the_default_scores_rows_with_gaps_and_new_levels(data):
    X = data[["x", "f"]].astype({"f": str}).assign(same="one")
    with pytest.warns(bg.BayesGAMWarning, match="constant or empty columns same"):
        regressor = GAMRegressor().fit(X, data.y)
    expected = bg.GAM("y ~ s(x) + f", data).fit()
    np.testing.assert_allclose(regressor.predict(X), expected.predict()["mean"], atol=1e-6)
    new = X[:2].assign(x=[np.nan, 0.5], f=[X.f[0], "new"])
    with pytest.warns(bg.BayesGAMWarning, match=r"not seen \(f: 1, x: 1\)"):
        found = regressor.predict(new)
    typical = {"x": [X.x.median(), 0.5], "f": [X.f[0], X.f.mode()[0]]}
    np.testing.assert_allclose(found, expected.predict(typical)["mean"], atol=0.2)


@pytest.mark.slow
def test_the_default_fits_a_table_without_a_complete_row(data):
    is_odd = np.arange(len(data)) % 2 == 1
    X = data[["x", "z"]].assign(a=data.x.where(is_odd) ** 3, b=data.z.mask(is_odd) ** 2)
    with pytest.warns(bg.BayesGAMWarning, match="gaps got effects.*no complete row"):
        regressor = GAMRegressor().fit(X, data.y)
    assert regressor.score(X, data.y) > GAMRegressor().fit(X[["z"]], data.y).score(X[["z"]], data.y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The search found no use")
@pytest.mark.parametrize("classes", [0, 2, 3])
def test_an_automatic_estimator_scores_one_row_as_it_does_many(classes, data):
    X = data[["x", "z", "g"]].assign(z=data.z.mask(data.index < 20))
    y = np.digitize(data.grouped, [0.5, 1.5][: classes - 1]) if classes else data.grouped
    estimator = (GAMClassifier if classes else GAMRegressor)(auto=True).fit(X, y)
    score = estimator.predict_proba if classes else estimator.predict
    assert "s(clamp(x)" in estimator.fit_.formula
    assert "do not hold after" in str(estimator.fit_.summary())
    expected, records = score(X), X.to_dict("records")
    np.testing.assert_allclose(score(records), expected, atol=1e-9)
    for place in (0, 30):
        for row in (X.iloc[[place]], X.iloc[place], records[place], [records[place]]):
            np.testing.assert_allclose(score(row), expected[[place]], atol=1e-8)
