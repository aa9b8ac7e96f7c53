"""Which columns are set aside, and on what scales the others are offered."""

import numpy as np
import pandas as pd
import pytest

from bayesgam.search.candidates import are_coordinates
from bayesgam.search.features import features_of
from bayesgam.search.screening import screen
from bayesgam.tables.columns import to_column
from bayesgam.tables.table import Source

GENERATOR = np.random.default_rng(0)
X, ROWS = GENERATOR.normal(size=200), np.arange(200)
LETTERS = GENERATOR.choice(list("abc"), 200)


def features(values, name="x"):
    return list(features_of(name, to_column(name, values)))


def test_columns_are_set_aside_for_their_reasons():
    aside = {
        "one": (np.ones(200), "constant"),
        "none": (np.full(200, np.nan), "empty"),
        "customer": (GENERATOR.permutation(200) + 1000, "an id"),
        "policyId": (GENERATOR.integers(0, 10**9, 200), "an id"),
        "name": ([f"n{row}" for row in ROWS], "an id"),
        "minus": (-np.exp(X), "a duplicate of x"),
        "upper": (np.char.upper(LETTERS), "a duplicate of f"),
        "leak": (X**2, "a copy of y"),
        "price": ([f"${value:.1f}" for value in X**2], "numbers stored as text"),
    }
    kept = {
        "x": X,
        "f": LETTERS,
        "year": ROWS + 1800,
        "salary": GENERATOR.integers(0, 10**6, 200),
        "day": pd.date_range("2024-01-01", periods=200).astype(str),
        "postal": [f"{row % 50:05d}" for row in ROWS],
        "ticked": np.where(ROWS % 3, np.nan, 1),
    }
    table = kept | {name: values for name, (values, _) in aside.items()}
    found = screen(Source(table), table, ROWS, {"y": to_column("y", X**2)})
    assert list(found.columns) == list(kept)
    assert all(found.reasons[name].startswith(reason) for name, (_, reason) in aside.items())


@pytest.mark.parametrize(
    ("values", "first"),
    [
        (X, "clamp(x)"),
        (2000 + ROWS % 25, "clamp(x)"),
        (np.exp(1.5 * X), "log(clamp(x))"),
        (np.where(ROWS % 2, np.exp(5 + 2 * X), 0), "asinh(clamp(x)/"),
        (np.append(np.linspace(-1, 1, 199), np.inf), "clamp(x)"),
    ],
)
def test_the_first_scale_suits_the_column(values, first):
    assert features(values)[0].text.startswith(first)


def test_an_outlier_is_clamped_and_a_heap_is_marked():
    assert features(np.append(np.linspace(-1, 1, 199), 9999))[0].plain == "clamp(x, -1.01, 1.01)"
    heaps = features(np.clip(X, 0, 1))[1:]
    assert [heap.text for heap in heaps] == ["I(x == 0)", "I(x == 1)"]


@pytest.mark.parametrize(
    ("periods", "step", "expected"),
    [
        (10, "D", []),
        (100, "D", ["wday(x)"]),
        (100, "h", ["hour(x)"]),
        (48, "MS", ["yday(x)"]),
        (2000, "7h", ["yday(x)", "hour(x)", "wday(x)"]),
    ],
)
def test_dates_have_the_seasons_that_they_span(periods, step, expected):
    found = features(pd.date_range("2020-01-01", periods=periods, freq=step))
    assert [feature.text for feature in found] == ["clamp(x)", *expected]


def test_coordinates_are_known_by_their_names():
    def are(*names):
        return are_coordinates(*(features(X, name)[0] for name in names))

    assert are("Latitude", "Longitude") and are("pickupLon", "pickupLat") and are("x", "y")
    assert not are("pickup_lon", "dropoff_lat") and not are("long_term", "latitude")
