"""Spatial processes, against the Matérn formula and dense algebra."""

import numpy as np
import pytest
from scipy import linalg, sparse, special
from scipy.spatial.distance import cdist

from bayesgam.autodiff.jets import NumericOps
from bayesgam.processes.bounded_mesh import bounded_mesh
from bayesgam.processes.buffered_mesh import buffered_mesh
from bayesgam.processes.matern import Matern
from bayesgam.processes.mesh import diameter
from bayesgam.processes.regions import Besag, Bym2

PLACES = 100 * np.random.default_rng(0).random((2000, 2))
SQUARE = np.array([[0.0, 0], [100, 0], [100, 100], [0, 100], [0, 0]])


def matern(mesh):
    return Matern(mesh.vertices, mesh.triangles, diameter(PLACES))


def laplacian():
    """Two connected parts with unequal weights, and an island."""
    links = np.zeros((10, 10))
    for weight, (a, b) in enumerate(
        [(0, 1), (1, 2), (2, 0), (2, 7), (7, 9), (3, 4), (4, 6), (4, 8)]
    ):
        links[a, b] = links[b, a] = 1 + weight / 4
    return np.diag(links.sum(axis=1)) - links


PARTS = ([0, 1, 2, 7, 9], [3, 4, 6, 8], [5])
LARGE = matern(buffered_mesh(PLACES, 900))
PROCESSES = {
    "small mesh": matern(buffered_mesh(PLACES, 100)),
    "large mesh in two pieces": matern(bounded_mesh((SQUARE, SQUARE / 2 + 120), 650)),
    "mrf": Besag.of(sparse.csr_array(laplacian()), ()),
    "bym2": Bym2.of(sparse.csr_array(laplacian()), ()),
}


def covariance(process, x, points):
    functions = process.evaluate(points)
    return functions @ np.linalg.solve(process.precision(np.array(x)).toarray(), functions.T)


def test_the_covariance_is_materns():
    points, reach = PLACES[:200], 40
    scaled = np.sqrt(8) / reach * cdist(points, points) + 1e-12
    errors = covariance(LARGE, [np.log(reach)], points) - scaled * special.k1(scaled)
    assert np.abs(errors).max() < 0.08
    assert np.abs(errors).mean() < 0.005


@pytest.mark.parametrize("name", PROCESSES)
def test_the_root_and_the_determinant_are_those_of_the_precision(name):
    process = PROCESSES[name]
    for value in (-3, 1.5, 3, 6):
        x = np.full(len(process.extras), float(value))
        precision = process.precision(x).toarray()
        weights = process.root_weights(NumericOps, x)
        root = sum(w * matrix for w, matrix in zip(weights, process.roots, strict=True))
        slack = 1e-12 * np.abs(precision).max()
        np.testing.assert_allclose((root.T @ root).toarray(), precision, atol=slack)
        found = process.log_determinant_terms(NumericOps, x).sum()
        assert found == pytest.approx(np.linalg.slogdet(precision)[1], abs=3e-6)


@pytest.mark.parametrize("process", [PROCESSES["small mesh"], LARGE])
def test_a_draw_is_the_noise_divided_by_the_root(process):
    generator = np.random.default_rng(1)
    x, noise = generator.normal(3, 0.03, (20, 1)), generator.normal(size=(20, process.rank))
    for own, draw, wanted in zip(x, process.draw(x, noise), noise, strict=True):
        weights = process.root_weights(NumericOps, own)
        found = sum(w * (root @ draw) for w, root in zip(weights, process.roots, strict=True))
        np.testing.assert_allclose(found, wanted, atol=5e-5)


def test_a_field_does_not_cross_an_inlet():
    inlet = np.insert(SQUARE, 1, [[49, 0], [49, 90], [51, 90], [51, 0]], axis=0)
    points = np.array([[48.0, 20], [52, 20], [44, 20]])
    found = covariance(matern(bounded_mesh((inlet,), 400)), [np.log(30)], points)[0]
    assert found[1] < 1e-4 * found[0]
    assert found[2] > 0.8 * found[0]


def test_fields_on_regions_are_scaled_in_each_part():
    structured, levels = np.zeros((2, 10, 10))
    for part in PARTS:
        levels[np.ix_(part, part)] = 1
        if part[1:]:
            inverse = linalg.pinvh(laplacian()[np.ix_(part, part)])
            structured[np.ix_(part, part)] = inverse / np.exp(np.log(np.diag(inverse)).mean())
    regions = np.arange(10.0)[:, None]
    found = covariance(PROCESSES["mrf"], [], regions)
    np.testing.assert_allclose(found, structured + levels, atol=1e-10)
    structured[5, 5] = 1
    found = covariance(PROCESSES["bym2"], [special.logit(0.7)], regions)
    np.testing.assert_allclose(found, 0.7 * structured + 0.3 * np.eye(10), atol=1e-10)
