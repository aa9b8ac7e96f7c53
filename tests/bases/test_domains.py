import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

NAMES = [f"r{i}{j}" for i in range(5) for j in range(5)]
CELLS = np.indices((5, 5)).reshape(2, -1).T
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
ADJACENCY = 1.0 * (np.abs(CELLS[:, None] - CELLS).max(axis=2) == 1)
NEIGHBOURS = {
    name: np.array(NAMES)[row > 0].tolist() for name, row in zip(NAMES, ADJACENCY, strict=True)
}
POLYGONS = {name: cell + CORNERS for name, cell in zip(NAMES, CELLS, strict=True)}


@pytest.fixture
def regions():
    generator = np.random.default_rng(0)
    places = np.tile(np.arange(25), 3)
    y = np.sin(CELLS[places, 0]) + CELLS[places, 1] / 3 + generator.normal(0, 0.3, 75)
    return pd.DataFrame({"region": np.array(NAMES)[places], "y": y})


def field(data, key, value, k=""):
    formula = f"y ~ s(region, bs='mrf', xt=list({key}=it){k})"
    return bg.GAM(formula, data, context={"it": value}).fit()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("nb", ADJACENCY),
        ("nb", {name: np.flatnonzero(row) + 1 for name, row in zip(NAMES, ADJACENCY, strict=True)}),
        ("penalty", pd.DataFrame(np.diag(ADJACENCY.sum(0)) - ADJACENCY, NAMES, NAMES)),
        ("polys", POLYGONS),
    ],
)
def test_each_way_to_give_a_map_is_the_same_field(key, value, regions):
    expected = field(regions, "nb", NEIGHBOURS).predict()
    np.testing.assert_allclose(field(regions, key, value).predict(), expected, atol=1e-6)


def test_a_region_without_data_gets_its_neighbours_mean(regions):
    fit = field(regions[regions.region != "r22"], "nb", NEIGHBOURS)
    means = fit.predict({"region": ["r22", *NEIGHBOURS["r22"]]})["mean"]
    assert means[0] == pytest.approx(means[1:].mean())


@pytest.mark.parametrize("k", ["", ", k=8"])
def test_an_island_keeps_its_own_mean(k, regions):
    data = pd.concat([regions, pd.DataFrame({"region": "isle", "y": [9.0, 10.0]})])
    fit = field(data, "nb", NEIGHBOURS | {"isle": []}, k)
    assert fit.predict({"region": ["isle"]})["mean"][0] == pytest.approx(9.5)


def test_a_field_with_polygons_is_drawn_as_a_map(regions):
    ax = field(regions, "polys", POLYGONS).plot().axes[0]
    assert len(ax.collections[0].get_paths()) == 25


def test_a_one_way_link_is_named(regions):
    with pytest.raises(bg.DataError, match="r00 and r44"):
        field(regions, "nb", NEIGHBOURS | {"r00": [*NEIGHBOURS["r00"], "r44"]})


def along_horseshoe(along, across):
    """Points `along` the middle line of two arms and a bend, and `across` it."""
    angle, radius = np.clip(along / 0.5, -np.pi / 2, np.pi / 2), 0.5 + across
    return {
        "x": np.abs(along - 0.5 * angle) - radius * np.cos(angle),
        "z": radius * np.sin(angle),
    }


def horseshoe(rows=400):
    generator, line = np.random.default_rng(0), np.linspace(-3.8, 3.8, 120)
    outline = along_horseshoe(np.append(line, line[::-1]), np.repeat([0.4, -0.4], 120))
    along = generator.uniform(-3.75, 3.75, rows)
    data = pd.DataFrame(along_horseshoe(along, generator.uniform(-0.37, 0.37, rows)))
    knots = along_horseshoe(np.tile(np.linspace(-3.4, 3.4, 12), 2), np.repeat([-0.15, 0.15], 12))
    return data.assign(truth=along, y=generator.normal(along, 0.5)), outline, knots


SOAP = "y ~ s(x, z, bs='so', k=20, xt=list(bnd=bnd, nmax=100))"


def test_a_soap_film_does_not_leak_across_a_horseshoe():
    data, outline, knots = horseshoe()
    soap = bg.GAM(SOAP, data, knots=knots, context={"bnd": [outline]}).fit()
    plate = bg.GAM("y ~ s(x, z, k=60)", data).fit()
    errors = [np.sqrt(np.mean((f.predict()["mean"] - data.truth) ** 2)) for f in (soap, plate)]
    assert errors[0] < 0.4 * errors[1]


def test_a_knot_or_point_outside_the_boundary_is_named():
    data, outline, knots = horseshoe(100)
    context = {"bnd": [outline]}
    with pytest.raises(bg.DataError, match=r"knots \(2, 0\) lie outside"):
        bg.GAM(SOAP, data, knots={"x": [2, 2], "z": [0, 0.5]}, context=context)
    with pytest.raises(bg.DataError, match="outside its boundary, in row 0"):
        bg.GAM(SOAP, data, knots=knots, context=context).fit().predict({"x": [2], "z": [0]})


def test_a_soap_film_goes_round_a_hole():
    generator, turn = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 60, endpoint=False)
    angle, radius = generator.uniform(0, 2 * np.pi, 300), generator.uniform(1.05, 1.95, 300)

    def ring(radius, angle):
        return {"x": radius * np.cos(angle), "z": radius * np.sin(angle)}

    truth = np.log(radius) + np.sin(angle)
    data = ring(radius, angle) | {"y": generator.normal(truth, 0.1)}
    context = {"bnd": [ring(2, turn), ring(1, turn)]}
    fit = bg.GAM(SOAP, data, knots=ring(1.5, turn[::6]), context=context).fit()
    assert np.std(fit.predict()["mean"] - truth) < 0.04
    surface = fit.effect("s(x,z)")
    assert surface["mean"][np.hypot(surface.x, surface.z) < 0.95].isna().all()
