"""The maps and grids of latent terms show the numbers that `effect` gives."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

pytestmark = pytest.mark.filterwarnings("ignore:The range of")
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
CONTEXT = {
    "polys": {k: CORNERS + divmod(k, 3) for k in range(9)},
    "loops": [CORNERS * 12 - 1, CORNERS * 2 + 4],
}


@pytest.fixture
def data():
    generator = np.random.default_rng(0)
    rows = pd.DataFrame(generator.uniform(0, 10, (400, 2)), columns=["east", "north"])
    rows["region"] = generator.integers(1, 9, 400)
    rows["day"] = generator.choice([1, 2, 3, 6], 400)
    rows["y"] = np.sin(rows.east + rows.day / 3) + np.cos(rows.region) + generator.normal(size=400)
    yield rows.query("not (3 < east < 7 and 3 < north < 7)")
    plt.close("all")


def maps(figure):
    return [ax for ax in figure.axes if ax.get_title()]


def assert_shows(ax, mode, label, column, **others):
    """Returns where the map is blank, and its pixels' places."""
    pixels = ax.collections[0]
    corners = pixels.get_coordinates()
    east, north = np.reshape(corners[1:, 1:] + corners[:-1, :-1], (-1, 2)).T / 2
    values = pixels.get_array().filled(np.nan).ravel()
    chosen = np.flatnonzero(np.isfinite(values) & (abs(east - 5) < 4) & (abs(north - 5) < 4))[::50]
    rows = pd.DataFrame({"east": east[chosen], "north": north[chosen], **others})
    np.testing.assert_allclose(values[chosen], mode.effect(label, rows)[column], atol=1e-8)
    return np.isnan(values), east, north


def test_a_field_has_maps_of_its_mean_and_sd_within_its_boundary(data):
    formula = "y ~ s(east, north, bs='spde', k=100, xt=list(bnd=loops))"
    mode = bg.GAM(formula, data, context=CONTEXT).fit()
    for ax, column in zip(maps(mode.plot()), ("mean", "sd"), strict=True):
        blank, east, north = assert_shows(ax, mode, "s(east,north)", column)
        np.testing.assert_array_equal(blank, (abs(east - 5) < 1) & (abs(north - 5) < 1))
        assert east.min() == pytest.approx(-1)


def test_each_time_has_a_map_on_one_scale(data):
    formula = "y ~ te(day, east, north, bs=c('ar1', 'spde'), d=c(1, 2), k=c(NA, 50))"
    mode = bg.GAM(formula, data).fit()
    axes = maps(mode.plot())
    assert [ax.get_title() for ax in axes] == ["1", "2", "3", "6"] * 2
    assert len({ax.collections[0].get_clim() for ax in axes}) == 2
    blank, east, north = assert_shows(axes[2], mode, "te(day,east,north)", "mean", day=3)
    assert blank[np.hypot(east - 5, north - 5) < 0.5].all()  # too far from the data
    assert blank.mean() < 0.1
    assert_shows(axes[7], mode, "te(day,east,north)", "sd", day=6)


def test_regions_get_their_own_colours(data):
    mode = bg.GAM("y ~ s(region, bs='bym2', xt=list(polys=polys))", data, context=CONTEXT).fit()
    predicted = mode.predict({"region": np.arange(9)})["mean"].to_numpy()
    for scale, expected in [
        ("link", predicted - mode.coefficients.iloc[0]),
        ("response", np.r_[np.nan, predicted[1:]]),
    ]:
        shapes = maps(mode.plot(scale=scale))[0].collections[0]
        regions = [int(path.vertices.min(axis=0) @ [3, 1]) for path in shapes.get_paths()]
        np.testing.assert_allclose(shapes.get_array().filled(np.nan), expected[regions], atol=1e-8)


def test_series_are_shown_at_their_own_times(data):
    mode = bg.GAM("y ~ s(day, bs='ar1')", data).fit()
    assert mode.effect("s(day)")["day"].tolist() == [1, 2, 3, 4, 5, 6]
    site, step = np.indices((13, 4, 2)).reshape(3, -1)[:2]
    rows = pd.DataFrame({"site": [f"s{k:02}" for k in site], "day": site + step})
    rows["y"] = np.sin(rows["day"] / 2 + site) + data["y"].to_numpy()[:104] / 5
    mode = bg.GAM("y ~ s(day, bs='ar1', by=site, id=1)", rows).fit()
    table = mode.effect("s(day):site")
    assert table["day"].tolist() == rows["day"][::2].tolist()
    np.testing.assert_allclose(table["mean"], mode.effect("s(day):site", rows[::2])["mean"])
    (ax,) = mode.plot().axes
    assert len(ax.lines) == 13
