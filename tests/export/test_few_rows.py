"""The quick scorer gives predict()'s mean, or else leaves the row to predict()."""

import datetime as dt
import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from export.models import DATA, FAMILIES, TERMS, awkward_rows, fit_of

import bayesgam as bg
from bayesgam.errors import collected_warnings
from bayesgam.export.few_rows import score_rows

MODELS = [(f"y ~ {terms}", "gaussian", None) for terms in TERMS] + FAMILIES
MIXED = "y ~ s(x, k=5) + f + code + flag + day + (1 | g)"


def silent_mean(fit, row):
    """predict()'s mean, or None if it warns, refuses or leaves a blank."""
    with collected_warnings() as said:
        try:
            mean = fit.predict(row)["mean"].to_numpy()
        except bg.DataError:
            return None
    return None if said or not np.isfinite(mean).all() else mean


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_score_is_that_of_a_silent_predict(model):
    fit, rows = fit_of(*model), awkward_rows()
    scores = [score_rows(fit._fitted, rows[place : place + 1]) for place in range(len(rows))]
    scored = [place for place, score in enumerate(scores) if score is not None]
    assert len(scored) > len(rows) / 3
    expected = silent_mean(fit, rows.iloc[scored])
    assert expected is not None
    found = np.concatenate([scores[place] for place in scored])
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_frames_records_and_arrays_are_read_alike():
    fit, rows = fit_of(MIXED), DATA[:3]
    expected, records = fit.predict(rows)["mean"].to_numpy(), rows.to_dict("records")
    for given in (rows, rows.convert_dtypes(), records, rows.to_numpy()):
        np.testing.assert_allclose(score_rows(fit._fitted, given, list(rows)), expected, rtol=1e-10)
    for day in ("2020-02-03", "2020-02-03 04:05", dt.date(2020, 2, 3), dt.datetime(2020, 2, 3, 4)):
        record = records[0] | {"day": day, "code": 20.0, "flag": 1}
        expected = fit.predict([record])["mean"]
        np.testing.assert_allclose(score_rows(fit._fitted, record), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "change",
    [
        *({"x": value} for value in (1.5, None, "0.5", [0.5], np.inf, 1j)),
        *({"f": value} for value in ("new", None, 3)),
        {"g": "new"},
        {"flag": 2},
        {"day": 18_500},
        {"day": pd.Timestamp("2020-02-03", tz="UTC")},
    ],
    ids=str,
)
def test_an_unusual_row_is_left_to_predict(change):
    fitted, record = fit_of(MIXED)._fitted, DATA[:1].to_dict("records")[0]
    assert score_rows(fitted, record) is not None
    assert score_rows(fitted, record | change) is None


def test_other_tables_are_left_to_predict():
    fitted, names = fit_of(MIXED)._fitted, list(DATA)
    assert score_rows(fitted, DATA[:1].drop(columns="f")) is None
    assert score_rows(fitted, DATA[:1], names[::-1]) is None
    assert score_rows(fitted, DATA[:1].to_numpy()[0], names) is None
    assert score_rows(fitted, DATA[:0]) is None and score_rows(fitted, DATA) is None


def test_a_row_beyond_its_own_levels_data_is_left_to_predict():
    data = DATA[(DATA["f"] != "a") | (DATA["x"] < 0.5)]
    fit = bg.GAM("y ~ f + s(x, by=f, k=4)", data).fit()
    assert silent_mean(fit, {"f": ["a"], "x": [0.9]}) is None
    assert score_rows(fit._fitted, {"f": "a", "x": 0.9}) is None
    assert score_rows(fit._fitted, {"f": "b", "x": 0.9}) is not None


def test_a_model_with_dropped_columns_is_left_to_predict():
    with collected_warnings():
        fit = bg.GAM("y ~ f * flag", DATA[(DATA["f"] != "b") | DATA["flag"]]).fit()
    assert silent_mean(fit, {"f": ["b"], "flag": [False]}) is None
    assert score_rows(fit._fitted, {"f": "b", "flag": False}) is None


def test_a_gap_is_scored_only_if_it_has_an_effect():
    data = DATA.assign(x=DATA["x"].mask(DATA["n"] == 1))
    fit = bg.GAM("y ~ x + z", data, missing="effect").fit()
    expected = fit.predict({"x": [np.nan], "z": [0.3]})["mean"]
    np.testing.assert_allclose(score_rows(fit._fitted, {"x": None, "z": 0.3}), expected)
    assert score_rows(fit._fitted, {"x": 0.3, "z": None}) is None
    assert score_rows(fit._fitted, {"x": 0.3, "z": 0.3, "is.na(x)": 1}) is None


def test_scoring_neither_keeps_a_fit_alive_nor_spoils_its_pickle():
    fitted = bg.GAM("y ~ x", DATA).fit()._fitted
    score = score_rows(fitted, {"x": 0.3})
    assert score_rows(pickle.loads(pickle.dumps(fitted)), {"x": 0.3}) == score  # noqa: S301
    reference = weakref.ref(fitted)
    del fitted
    gc.collect()
    assert reference() is None
