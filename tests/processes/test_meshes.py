"""Meshes are well shaped, cover what they should, and know where points lie."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial import Delaunay, KDTree

from bayesgam.processes.bounded_mesh import TangledBoundary, bounded_mesh
from bayesgam.processes.buffered_mesh import buffered_mesh
from bayesgam.processes.mesh import Mesh, diameter

GENERATOR = np.random.default_rng(0)
ALONG = GENERATOR.random(200)
PLACES = {
    "square": (GENERATOR.random((3000, 2)), 2700),
    "few": (GENERATOR.random((3, 2)), 100),
    "grid": (np.indices((10, 10)).reshape(2, -1).T * 1.0, 200),
    "line": (np.column_stack([ALONG, 2 * ALONG]), 300),
    "ring": (np.column_stack([np.cos(6 * ALONG), np.sin(6 * ALONG)]), 500),
    "clusters": (GENERATOR.normal(np.repeat(GENERATOR.random((8, 2)), 20, axis=0), 1e-3), 500),
    "outlier": (np.vstack([GENERATOR.normal(size=(200, 2)), [[80, 30]]]), 500),
}


def closed(*vertices):
    return np.array([*vertices, vertices[0]], dtype=float)


def circle(radius, count, centre=0.5):
    angles = np.arange(count) * 2 * np.pi / count
    return closed(*(centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])))


def area(loop):
    east, north = (loop - loop[0]).T
    return abs(east[:-1] @ north[1:] - east[1:] @ north[:-1]) / 2


SQUARE = closed([0, 0], [1, 0], [1, 1], [0, 1])
INLET = closed([0, 0], [0.49, 0], [0.49, 0.8], [0.5, 0.77], [0.5, 0], [1, 0], [1, 1], [0, 1])
SPIKE = closed([0, 0], [1, 0.03], [0.8, 0.06], [1, 0.5], [0.5, 0.06])


@pytest.mark.parametrize("name", PLACES)
def test_the_default_mesh_is_well_shaped_and_has_a_buffer(name):
    places, nodes = PLACES[name]
    mesh = buffered_mesh(places, nodes)
    assert len(mesh.vertices) == pytest.approx(nodes, rel=0.06)
    assert mesh.smallest_angles.min() > 25
    assert len(mesh.vertices) - len(mesh.edges[0]) + len(mesh.triangles) == 1  # Euler: no hole
    for angle in range(7):
        step = 0.25 * diameter(places) * np.array([np.cos(angle), np.sin(angle)])
        assert (mesh.locate(places + step)[0] >= 0).all()
    sizes = mesh.side_lengths.mean(axis=1)
    assert np.median(sizes[mesh.locate(places)[0]]) < 0.7 * sizes.max()


@pytest.mark.parametrize(("name", "angle"), [("ring", 0.7), ("clusters", 0.3), ("grid", 0)])
def test_the_default_mesh_moves_with_the_places(name, angle):
    places, nodes = PLACES[name]
    turn = 1000 * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = buffered_mesh(places[::-1] @ turn + 5e6, nodes).vertices
    expected = buffered_mesh(places, nodes).vertices @ turn + 5e6
    assert len(moved) == len(expected)
    assert KDTree(expected).query(moved)[0].max() < 1e-3


@pytest.mark.parametrize(
    ("loops", "signs", "angle"),
    [
        ((SQUARE, circle(0.2, 40)), (1, -1), 24),
        ((circle(0.5, 20), circle(0.3, 12), circle(0.1, 6), SQUARE + 2), (1, -1, 1, 1), 24),
        ((INLET,), (1,), 20),
        ((SQUARE * [5e4, 500] + 5e6,), (1,), 24),
        ((SPIKE,), (1,), 2),
    ],
)
def test_a_bounded_mesh_fills_its_region_exactly(loops, signs, angle):
    mesh = bounded_mesh(loops, 300)
    assert len(mesh.vertices) == pytest.approx(300, rel=0.1)
    assert mesh.smallest_angles.min() > angle
    assert mesh.mass().sum() == pytest.approx(np.dot(signs, [area(loop) for loop in loops]))
    assert (sum(Path(loop).contains_points(mesh.centroids) for loop in loops) % 2).all()
    rim = np.linalg.norm(np.diff(mesh.vertices[mesh.rim], axis=1), axis=2).sum()
    assert rim == pytest.approx(sum(np.hypot(*np.diff(loop, axis=0).T).sum() for loop in loops))
    assert (mesh.locate(np.vstack(loops))[0] >= 0).all()


@pytest.mark.parametrize(
    "loops",
    [(closed([0, 0], [1, 1], [1, 0], [0, 1]),), (SQUARE, SQUARE), (SQUARE, SQUARE + [1, 0.37])],
)
def test_a_tangled_boundary_is_refused(loops):
    with pytest.raises(TangledBoundary):
        bounded_mesh(loops, 100)


def test_points_are_located_as_qhull_locates_them():
    generator = np.random.default_rng(1)
    delaunay = Delaunay(generator.normal(size=(200, 2)) ** 3)
    mesh = Mesh(delaunay.points, delaunay.simplices)
    points = generator.normal(size=(5000, 2)) * 5
    found, weights = mesh.locate(points)
    np.testing.assert_array_equal(found, delaunay.find_simplex(points))
    rebuilt = np.einsum("pc,pcx->px", weights, mesh.vertices[mesh.triangles[found]])
    np.testing.assert_allclose(rebuilt[found >= 0], points[found >= 0], atol=1e-10)
    assert (mesh.locate(mesh.vertices)[0] >= 0).all()
