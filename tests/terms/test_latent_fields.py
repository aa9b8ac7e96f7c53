"""Models with spatial fields, against dense kriging, and with bad input."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import bayesgam as bg

GRID = Delaunay(np.indices((10, 10)).reshape(2, -1).T * 20.0 - 40)
MESH = {"vertices": GRID.points, "triangles": GRID.simplices}
SQUARE = {"east": [0, 100, 100, 0], "north": [0, 0, 100, 100]}
WIDTH = 5  # of a square map, whose last region has no data
CELLS = np.indices((WIDTH, WIDTH)).reshape(2, -1).T
ADJACENT = cdist(CELLS, CELLS) == 1
CONTEXT = {
    "mesh": MESH,
    "nb": {f"r{a}": [f"r{b}" for b in np.flatnonzero(row)] for a, row in enumerate(ADJACENT)},
}


def survey(rows=150, reach=70.0, seed=0):
    generator = np.random.default_rng(seed)
    points = 100 * generator.random((rows, 2))
    scaled = np.sqrt(8) / reach * cdist(points, points) + 1e-9
    field = generator.multivariate_normal(
        np.zeros(rows), scaled * special.k1(scaled), method="eigh"
    )
    data = pd.DataFrame(points, columns=["east", "north"])
    data["y"] = field + generator.normal(0, 0.3, rows)
    data["year"] = generator.choice([2001, 2002, 2003, 2005], rows)
    return data


def mesh_covariance(points, reach):
    """Element by element, with barycentric coordinates from Qhull."""
    size = len(GRID.points)
    mass, stiffness = np.zeros(size), np.zeros((size, size))
    for corners in GRID.simplices:
        affine = np.column_stack([np.ones(3), GRID.points[corners]])
        area, gradients = abs(np.linalg.det(affine)) / 2, np.linalg.inv(affine)[1:]
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * gradients.T @ gradients
    kappa = np.sqrt(8) / reach
    operator = np.linalg.inv(kappa**2 * np.diag(mass) + stiffness)
    triangle = GRID.find_simplex(points)
    transform = GRID.transform[triangle]
    shares = np.einsum("pij,pj->pi", transform[:, :2], points - transform[:, 2])
    functions = np.zeros((len(points), size))
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    np.put_along_axis(functions, GRID.simplices[triangle], shares, axis=1)
    root = functions @ operator * np.sqrt(4 * np.pi * kappa**2 * mass)
    return root @ root.T


def intrinsic_covariance():
    inverse = linalg.pinvh(np.diag(ADJACENT.sum(axis=1)) - ADJACENT)
    return inverse / np.exp(np.log(np.diag(inverse)).mean())


def assert_is_kriging(mode, rows, y, kernel, links):
    """`kernel` is of all `rows`, of which the first have the responses y."""
    count = len(y)
    table = mode.variance_components()["mean"]
    named = {label.split()[0]: value for label, value in table.items()}
    names = ["sd", "sigma", *links]
    links = {"sd": (np.log, np.exp), "sigma": (np.log, np.exp)} | links

    def matrices(x):
        sd, sigma, *extras = (links[name][1](value) for name, value in zip(names, x, strict=True))
        prior = sd**2 * kernel(*extras)
        return prior, np.linalg.inv(prior[:count, :count] + sigma**2 * np.eye(count))

    def criterion(x):
        inverse = matrices(x)[1]
        residuals = y - (inverse @ y).sum() / inverse.sum()
        quadratic = residuals @ inverse @ residuals
        return (quadratic - np.linalg.slogdet(inverse)[1] + np.log(inverse.sum())) / 2

    x = np.array([links[name][0](named[name]) for name in names])
    assert np.abs(optimize.approx_fprime(x, criterion, 1e-6)).max() < 2e-3
    prior, inverse = matrices(x)
    level = (inverse @ y).sum() / inverse.sum()
    gain = prior[:, :count] @ inverse
    variance = np.diag(prior - gain @ prior[:count]) + (1 - gain.sum(axis=1)) ** 2 / inverse.sum()
    predicted = mode.predict(rows)
    np.testing.assert_allclose(predicted["mean"], level + gain @ (y - level), atol=1e-6)
    np.testing.assert_allclose(predicted["sd"], np.sqrt(variance), atol=1e-6)


RANGE = {"range": (np.log, np.exp)}
RHO = {"rho": (np.arctanh, np.tanh)}
SHARE = {"share": (special.logit, special.expit)}


def test_a_field_is_reml_kriging():
    rows = survey(160)
    model = bg.GAM("y ~ s(east, north, bs='spde', xt=list(mesh=mesh))", rows[:150], context=CONTEXT)
    points, y = rows[["east", "north"]].to_numpy(), rows["y"].to_numpy()[:150]
    assert_is_kriging(model.fit(), rows, y, lambda reach: mesh_covariance(points, reach), RANGE)


@pytest.mark.filterwarnings("ignore:The range of")
def test_a_field_in_time_is_reml_kriging():
    rows = survey(150)
    points, lags = rows[["east", "north"]].to_numpy(), cdist(*[rows[["year"]]] * 2).astype(int)
    truth = mesh_covariance(points, 70) * 0.6**lags + 0.05 * np.eye(150)
    rows["y"] = y = np.linalg.cholesky(truth) @ np.random.default_rng(1).normal(size=150)
    formula = "y ~ te(east, north, year, bs=c('spde', 'ar1'), d=c(2, 1), xt=list(mesh=mesh))"
    mode = bg.GAM(formula, rows, context=CONTEXT).fit()
    assert_is_kriging(
        mode, rows, y, lambda reach, rho: mesh_covariance(points, reach) * rho**lags, RANGE | RHO
    )


def regional(kernel, seed):
    """Rows for each region and year, and responses for all but the last region."""
    region, year = np.indices((WIDTH**2, 4)).reshape(2, -1)
    rows = pd.DataFrame({"region": [f"r{number}" for number in region], "year": year})
    truth = kernel(np.ix_(region, region), np.abs(year[:, None] - year))
    noise = np.random.default_rng(seed).normal(size=len(rows))
    y = (np.linalg.cholesky(truth + 0.1 * np.eye(len(rows))) @ noise)[:-4]
    return rows, y, np.ix_(region, region), np.abs(year[:, None] - year)


def test_bym2_is_reml_kriging():
    def kernel(share):
        return share * intrinsic_covariance() + (1 - share) * np.eye(WIDTH**2)

    rows, y, pairs, _ = regional(lambda pairs, _: kernel(0.7)[pairs], seed=3)
    formula = "y ~ s(region, bs='bym2', xt=list(nb=nb))"
    mode = bg.GAM(formula, rows[:-4].assign(y=y), context=CONTEXT).fit()
    assert_is_kriging(mode, rows, y, lambda share: kernel(share)[pairs], SHARE)


def test_regions_in_time_are_reml_kriging():
    spatial = intrinsic_covariance() + 1
    rows, y, pairs, lags = regional(lambda pairs, lags: spatial[pairs] * 0.6**lags, seed=0)
    formula = "y ~ te(region, year, bs=c('mrf', 'ar1'), xt=list(nb=nb))"
    mode = bg.GAM(formula, rows[:-4].assign(y=y), context=CONTEXT).fit()
    assert_is_kriging(mode, rows, y, lambda rho: spatial[pairs] * rho**lags, RHO)


@pytest.fixture(scope="module")
def data():
    return survey()


@pytest.fixture(scope="module")
def mode(data):
    return bg.GAM("y ~ s(east, north, bs='spde', k=200)", data).fit()


def test_units_and_the_order_of_rows_do_not_matter(data, mode):
    metres = data.assign(east=1000 * data["east"] + 5e5, north=1000 * data["north"] + 6e6)
    other = bg.GAM("y ~ s(east, north, bs='spde', k=200)", metres[::-1]).fit()
    np.testing.assert_allclose(other.predict(metres), mode.predict(data), atol=1e-6)
    ratios = other.variance_components()["mean"] / mode.variance_components()["mean"]
    np.testing.assert_allclose(ratios, [1, 1000, 1], rtol=1e-5)


def test_a_saved_field_predicts_the_same(data, mode, tmp_path):
    mode.save(tmp_path / "field.nc")
    pd.testing.assert_frame_equal(bg.load(tmp_path / "field.nc").predict(data), mode.predict(data))


def test_a_point_outside_the_mesh_is_refused(mode):
    with pytest.raises(bg.DataError, match="outside its mesh"), pytest.warns(match="Extrapol"):
        mode.predict({"east": [50, 5000], "north": [50, 50]})


def test_rows_without_weight_extend_the_mesh(data):
    far = pd.DataFrame({"east": [300.0], "north": 50.0, "y": 0.0, "w": 0})
    rows = pd.concat([data.assign(w=1), far], ignore_index=True)
    assert field_of(rows, ", k=100", weights="w").contains(np.array([[300.0, 50]])).all()


def field_of(data, options="", **arguments):
    model = bg.GAM(f"y ~ s(east, north, bs='spde'{options})", data, **arguments)
    return model._model.assembly.structure.smooths[0].term.processes[0]


@pytest.mark.parametrize(
    "mesh",
    [
        GRID,
        (GRID.points, GRID.simplices + 1.0),
        {"loc": np.pad(GRID.points, ((0, 0), (0, 1))), "graph": {"tv": GRID.simplices + 1}},
        MESH | {"vertices": pd.DataFrame(GRID.points[:, ::-1], columns=["north", "east"])},
    ],
)
def test_a_mesh_may_be_given_in_several_forms(data, mesh):
    field = field_of(data, ", xt=list(mesh=mesh)", context={"mesh": mesh})
    np.testing.assert_array_equal(field.vertices, GRID.points)
    np.testing.assert_array_equal(field.triangles, GRID.simplices)


def test_knots_are_the_nodes(data):
    field = field_of(data, knots={"east": GRID.points[:, 0], "north": GRID.points[:, 1]})
    np.testing.assert_array_equal(field.vertices, GRID.points)


def test_nothing_leaks_into_a_basin_without_data(data):
    loops = [SQUARE, {"east": [101, 150, 150, 101], "north": SQUARE["north"]}]
    formula = "y ~ s(east, north, bs='spde', k=200, xt=list(bnd=loops))"
    mode = bg.GAM(formula, data, context={"loops": loops}).fit()
    table = mode.effect("s(east,north)").dropna()
    assert np.abs(table.query("east > 100")["mean"]).max() < 1e-10
    assert np.abs(table.query("95 < east < 100")["mean"]).max() > 0.3


@pytest.mark.parametrize(
    ("xt", "message"),
    [
        ({"mesh": 3}, "mesh must be"),
        ({"mesh": (GRID.points, GRID.simplices + 0.5)}, "mesh must be"),
        ({"mesh": (GRID.points, GRID.simplices + 2)}, "from 0 or from 1"),
        ({"mesh": (np.vstack([GRID.points, [[0, 1]]]), GRID.simplices)}, "100 belong to no"),
        ({"mesh": (GRID.points, np.vstack([GRID.simplices, [[0, 1, 2]]]))}, "have no area"),
        ({"mesh": (GRID.points, np.vstack([GRID.simplices, [[0, 5, 55]]]))}, "overlap"),
        ({"mesh": (GRID.points / 2, GRID.simplices)}, "outside the mesh"),
        ({"mesh": MESH, "bnd": SQUARE}, "not both"),
        ({"bnd": SQUARE | {"east": [0, 50, 50, 0]}}, "outside the boundary"),
        ({"bnd": SQUARE | {"east": [0, 100, 0, 100]}}, r"crosses .* near \(50, 50\)"),
        ({"bnd": SQUARE | {"f": 0}}, "known values"),
    ],
)
def test_a_bad_mesh_or_boundary_is_refused(data, xt, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        field_of(data, ", xt=xt", context={"xt": xt})


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(east, bs='spde')", "two coordinates"),
        ("te(east, north, year, bs=c('spde', 'ar1'))", r"Add d=c\(2, 1\)"),
        ("s(east, date, bs='spde')", "'date' is a time"),
        ("s(I(0 * east), I(0 * north), bs='spde')", "1 distinct place"),
        ("s(east, I(0 * north), bs='spde')", "is constant"),
        ("s(east, north, bs='spde', k=10000000)", "Lower k"),
        ("s(east, north, bs='bym2')", "one covariate"),
        ("s(year, bs='bym2')", "needs xt"),
        ("s(year, bs='bym2', xt=list(penalty=identity))", "Laplacian"),
    ],
)
def test_a_bad_term_is_refused(data, term, message):
    dated = data.assign(date=pd.date_range("2020", periods=len(data)))
    with pytest.raises(bg.BayesGAMError, match=message):
        bg.GAM(f"y ~ {term}", dated, context={"identity": np.eye(4)})


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        (", k=50, m=2", {}, "m has no effect"),
        (", k=50, xt=list(edge=3)", {}, "edge in xt has no effect"),
        (", k=50, xt=list(mesh=mesh)", {}, "k=50 has no effect"),
        (", k=5", {}, "raised to 30"),
        (", k=50, id=1", {}, "id has no effect"),
        (", k=50", {"select": True}, "select has no effect"),
        (", xt=list(mesh=mesh)", {"knots": {"east": [1], "north": [1]}}, "knots have no effect"),
    ],
)
def test_an_idle_option_is_reported(data, options, arguments, message):
    with pytest.warns(bg.BayesGAMWarning, match=message):
        field_of(data, options, context=CONTEXT, **arguments)


@pytest.mark.parametrize(
    ("names", "corner", "size", "warns"),
    [
        (("lon", "lat"), (0, 0), (50, 50), True),
        (("latitude", "longitude"), (50, 5), (8, 8), True),
        (("x", "z"), (-125, 25), (58, 24), True),
        (("x", "z"), (-10, 36), (40, 30), True),
        (("x", "z"), (-180, -80), (360, 160), True),
        (("lon", "lat"), (5, 50), (0.3, 0.2), False),
        (("x", "z"), (0, 0), (1, 1), False),
        (("x", "z"), (0, 0), (50, 50), False),
        (("x", "z"), (0, 20), (100, 30), False),
        (("x", "z"), (-50, -50), (100, 100), False),
        (("x", "z"), (20, 20), (60, 60), False),
        (("x_km", "z_km"), (-125, 25), (58, 24), False),
    ],
)
def test_degrees_are_noticed(data, recwarn, names, corner, size, warns):
    moved = pd.DataFrame(corner + data[["east", "north"]].to_numpy() / 100 * size, columns=names)
    bg.GAM(f"y ~ s({', '.join(names)}, bs='spde', k=40)", moved.assign(y=data["y"]))
    assert any("look like degrees" in str(warning.message) for warning in recwarn) == warns


def test_a_range_that_the_mesh_or_the_data_cannot_show_is_reported(data, mode):
    assert mode.check().findings.set_index("check")["ok"]["Mesh"]
    tight = Delaunay(np.indices((11, 11)).reshape(2, -1).T * 10.0)
    sloping = data.assign(y=data["east"] / 20 + np.random.default_rng(0).normal(0, 0.1, len(data)))
    for rows, options, message in [
        (survey(300, reach=15), "k=100", "too coarse"),
        (sloping, "k=100", "longer than the data are wide"),
        (data, "xt=list(mesh=tight)", "wider buffer"),
    ]:
        model = bg.GAM(f"y ~ s(east, north, bs='spde', {options})", rows, context={"tight": tight})
        with pytest.warns(bg.BayesGAMWarning, match=message):
            fit = model.fit()
        assert not fit.check().findings.set_index("check")["ok"]["Mesh"]
