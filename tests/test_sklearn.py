import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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
