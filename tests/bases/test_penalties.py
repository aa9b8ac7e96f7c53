"""Each penalty against the functional that it stands for."""

import numpy as np
import pytest
from scipy import integrate, linalg, special

from bayesgam.bases import BASES
from bayesgam.bases.base import BasisOptions

GENERATOR = np.random.default_rng(0)
LINE, PLANE = np.sort(GENERATOR.random((40, 1)), axis=0), GENERATOR.random((25, 2))


def build(name, x, **options):
    return BASES[name].build(x, BasisOptions(**options))


def gram_of_derivative(basis, low, high, order):
    grid = np.linspace(low, high, 3001)
    step = grid[1] - grid[0]
    slopes = np.diff(basis.evaluate(grid[:, None]), order, axis=0) / step**order
    return slopes.T @ slopes * step


def assert_proportional(found, expected, tolerance):
    expected = expected * np.trace(found) / np.trace(expected)
    np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(found).max())


@pytest.mark.parametrize(
    ("name", "m", "order"),
    [("cr", (), 2), ("cc", (), 2), ("bs", (3, 2), 2), ("bs", (3, 1), 1), ("bs", (4, 3), 3)],
)
def test_a_spline_penalty_is_the_integrated_squared_derivative(name, m, order):
    basis, (penalty,) = build(name, LINE, k=8, m=m)
    expected = gram_of_derivative(basis, *getattr(basis, "span", LINE[[0, -1], 0]), order)
    np.testing.assert_allclose(penalty, expected, atol=0.01 * penalty.max())


@pytest.mark.parametrize(("name", "order"), [("tp", 1), ("tp", 2), ("ds", 1), ("ds", 2)])
def test_a_radial_penalty_on_a_line_is_the_integrated_squared_derivative(name, order):
    basis, (penalty,) = build(name, LINE, k=8, m=(order,))
    assert_proportional(penalty, gram_of_derivative(basis, *LINE[[0, -1], 0], order), 0.005)


def test_the_thin_plate_penalty_is_the_bending_energy_of_the_plane():
    basis, (penalty,) = build("tp", PLANE, k=10)
    axis = 0.5 + 0.4 * np.sinh(np.linspace(-5, 5, 400))
    points, h = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2), 2e-3
    areas = np.outer(*[np.gradient(axis)] * 2).ravel()

    def f(dx, dy):
        return basis.evaluate(points + h * np.array([dx, dy]))

    parts = [
        f(1, 0) - 2 * f(0, 0) + f(-1, 0),
        f(0, 1) - 2 * f(0, 0) + f(0, -1),
        (f(1, 1) - f(1, -1) - f(-1, 1) + f(-1, -1)) * np.sqrt(2) / 4,
    ]
    assert_proportional(penalty, sum(p.T @ (areas[:, None] * p) for p in parts), 0.02)


def test_the_sphere_penalty_is_the_integrated_squared_laplacian():
    sites = np.column_stack([160 * PLANE[:, 0] - 80, 360 * PLANE[:, 1] - 180])
    basis, (penalty,) = build("sos", sites, k=8)
    latitude, longitude = np.meshgrid(np.arange(-89.5, 90), np.arange(-179.7, 180))
    points, h = np.column_stack([latitude.ravel(), longitude.ravel()]), 0.2
    angle = np.radians(points[:, :1])

    def f(north, east):
        return basis.evaluate(points + h * np.array([north, east]))

    laplacian = (
        f(1, 0) - 2 * f(0, 0) + f(-1, 0)
        - np.tan(angle) * (f(1, 0) - f(-1, 0)) * np.radians(h) / 2
        + (f(0, 1) - 2 * f(0, 0) + f(0, -1)) / np.cos(angle) ** 2
    )  # fmt: skip
    assert_proportional(penalty, laplacian.T @ (np.cos(angle) * laplacian), 0.02)


def test_the_soap_penalty_is_the_integrated_squared_laplacian():
    square = {"x": [0, 1, 1, 0], "z": [0, 0, 1, 1], "f": [0, 0, 0, 0]}
    knots = np.array([[0.3, 0.3], [0.7, 0.4], [0.5, 0.8]])
    options = {"xt": {"bnd": [square], "nmax": 100}, "covariates": ("x", "z"), "knots": knots}
    basis, (penalty,) = build("so", PLANE, **options)
    axis = np.linspace(0, 1, 51)
    values = basis.evaluate(np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)).reshape(51, 51, 3)
    laplacian = np.diff(values, 2, 0)[:, 1:-1] + np.diff(values, 2, 1)[1:-1]
    assert_proportional(penalty, np.einsum("ijk,ijl->kl", laplacian, laplacian), 0.02)


@pytest.mark.parametrize(("name", "order"), [("ps", 2), ("tent", 2), ("cp", 2)])
def test_a_difference_penalty_sums_squared_differences(name, order):
    _, (penalty,) = build(name, LINE, k=9)
    beta = np.cos(np.arange(9.0) ** 2)
    wrapped = np.append(beta, beta[:order]) if name == "cp" else beta
    assert beta @ penalty @ beta == pytest.approx(np.sum(np.diff(wrapped, order) ** 2))


def test_adaptive_penalties_weight_the_differences_locally():
    _, penalties = build("ad", LINE, k=20, m=(5,))
    differences = np.linalg.pinv(np.diff(np.eye(20), 2, axis=0))
    weights = np.array([differences.T @ penalty @ differences for penalty in penalties])
    np.testing.assert_allclose(weights * (1 - np.eye(18)), 0, atol=1e-8)
    assert (np.diff(np.einsum("kii->ki", weights).argmax(axis=1)) >= 0).all()


def test_the_field_penalty_sums_squared_differences_of_neighbours():
    nb = {"a": ["b", "c"], "b": ["a"], "c": ["a"], "island": []}
    _, (penalty,) = build("mrf", np.arange(4.0)[:, None], xt={"nb": nb}, levels=tuple(nb))
    beta = np.array([1.0, 3, 7, 100])
    assert beta @ penalty @ beta == pytest.approx(2**2 + 6**2)


def matern(nu):
    return lambda d: (
        2 ** (1 - nu) / special.gamma(nu) * (d + 1e-12) ** nu * special.kv(nu, d + 1e-12)
    )


def spherical(distances):
    """The overlap of two balls of unit diameter."""
    return np.vectorize(lambda d: integrate.quad(lambda t: 1.5 * (1 - t * t), min(d, 1), 1)[0])(
        distances
    )


@pytest.mark.parametrize(
    ("kind", "correlation"),
    list(enumerate([spherical, lambda d: np.exp(-d), *map(matern, (1.5, 2.5, 3.5))], 1)),
)
def test_a_gaussian_process_prior_has_its_correlation(kind, correlation):
    x = LINE[::3]
    basis, (penalty,) = build("gp", x, k=len(x), m=(-kind, 0.4))
    values, expected = basis.evaluate(x), correlation(np.abs(x - x.T) / 0.4)
    left_out = np.linalg.eigvalsh(expected)[0]
    found = values @ linalg.pinvh(penalty) @ values.T
    np.testing.assert_allclose(found, expected, atol=left_out + 1e-8)


@pytest.mark.parametrize(("name", "plain"), [("ts", "tp"), ("cs", "cr")])
def test_a_shrinkage_penalty_adds_a_little_on_the_null_space(name, plain):
    shrunk, values = (np.linalg.eigvalsh(build(n, LINE, k=8)[1][0]) for n in (name, plain))
    np.testing.assert_allclose(shrunk[2:], values[2:], rtol=1e-6)
    assert 0 < shrunk[0] <= shrunk[1] < values[2]
