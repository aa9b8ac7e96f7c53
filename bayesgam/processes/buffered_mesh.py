"""The default mesh: fine over the data, and coarser in a buffer round them.

Its nodes come from nested lattices of equilateral triangles, each with twice the spacing of the
last, and each reaching one of its own steps further from the data. No node is tied to a data point,
so the triangles are well shaped however the points lie.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from bayesgam.processes.mesh import Mesh, cross, diameter, distance_to_segments, outermost
from bayesgam.state import Array

BUFFER = 0.35  # the least width of the buffer, as a share of the data's diameter
LATTICE = np.array([[1, 0], [0.5, np.sqrt(0.75)]])  # takes whole numbers to the lattice's points
_COARSEST = 0.3  # the longest spacing, in diameters, unless the finest is longer
_MOST_DOUBLINGS = 6
_MOST_PLACES = 20_000
_AROUND = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])


@dataclass(frozen=True)
class Axes:
    """Coordinates along the principal axes of some points, in which their diameter is 1."""

    centre: Array
    rotation: Array
    scale: float

    @classmethod
    def of(cls, points: Array) -> "Axes":
        centre = points.mean(axis=0)
        scale = diameter(points)
        (xx, xy), (_, yy) = np.cov((points - centre).T / scale)
        # Rounding errors must not turn the axes of a square grid.
        rise, run = (value if abs(value) > 1e-8 else 0.0 for value in (2 * xy, xx - yy))
        angle = np.arctan2(rise, run) / 2
        cos, sin = np.cos(angle), np.sin(angle)
        return cls(centre, np.array([[cos, -sin], [sin, cos]]), scale)

    def inward(self, points: Array) -> Array:
        return (points - self.centre) @ self.rotation / self.scale

    def outward(self, points: Array) -> Array:
        return self.centre + self.scale * points @ self.rotation.T


def buffered_mesh(places: Array, nodes: int) -> Mesh:
    """A mesh of about so many nodes, for distinct places."""
    axes = Axes.of(places)
    cover = _Cover(axes.inward(places))
    spacing = spacing_for(nodes, lambda spacing: len(cover.mesh(spacing).vertices), nodes**-0.5)
    mesh = relaxed(cover.mesh(spacing))
    return Mesh(axes.outward(mesh.vertices), mesh.triangles)


def spacing_for(nodes: int, count: Callable[[float], int], start: float) -> float:
    """The spacing, in diameters, at which `count` is nearest to `nodes`."""
    spacing = start
    fine, coarse = 0.0, np.inf
    misses = {}
    for _ in range(12):
        ratio = max(count(spacing), 1) / nodes
        misses[spacing] = abs(np.log(ratio))
        if misses[spacing] < 0.015:
            break
        fine, coarse = (spacing, coarse) if ratio > 1 else (fine, spacing)
        spacing = min(spacing * ratio**0.6, 0.5)
        if not fine < spacing < coarse:
            if np.isinf(coarse):
                break
            spacing = np.sqrt(fine * coarse)
    return min(misses, key=misses.__getitem__)


def relaxed(mesh: Mesh) -> Mesh:
    """With each inner node moved towards its neighbours' mean, where that betters its triangles."""
    size = len(mesh.vertices)
    pairs = mesh.edges[0]
    links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
    links = links + links.T
    pinned = np.isin(np.arange(size), mesh.rim)
    for _ in range(3):
        target = (mesh.vertices + links @ mesh.vertices / links.sum(axis=1)[:, None]) / 2
        stays = pinned.copy()
        floor = np.minimum(mesh.smallest_angles, 28) - 1e-6
        while True:
            moved = Mesh(np.where(stays[:, None], mesh.vertices, target), mesh.triangles)
            worse = (moved.smallest_angles < floor) | (moved.signed_areas * mesh.signed_areas <= 0)
            if not worse.any():
                break
            stays[mesh.triangles[worse]] = True
        mesh = moved
    return mesh


class _Cover:
    """Meshes of any spacing round places whose diameter is 1."""

    def __init__(self, places: Array) -> None:
        self.hull = outermost(places)
        if len(places) > _MOST_PLACES:
            cells = np.unique(np.round(places * 500) @ [1, 1j])
            places = np.column_stack([cells.real, cells.imag]) / 500
        self.tree = scipy.spatial.KDTree(places)
        # The gaps that chance leaves between neighbouring places count as part of the data.
        neighbour = min(4, len(places) - 1)
        self.gap = min(float(np.median(self.tree.query(places, [neighbour + 1])[0])), 0.1)

    def mesh(self, spacing: float) -> Mesh:
        doublings = int(np.clip(np.log2(_COARSEST / spacing), 0, _MOST_DOUBLINGS))
        coarsest = spacing * 2**doublings
        whole = self._nodes(spacing, doublings) @ LATTICE
        # A slight shear settles which diagonal a rectangle gets, the same way on any machine.
        triangles = scipy.spatial.Delaunay(whole @ [[1, 0], [1e-4, 1]]).simplices
        mesh = Mesh(whole * spacing, triangles)
        near = self._beyond_hull(mesh.centroids) < BUFFER + coarsest / 3
        mesh = mesh.keeping(near & (mesh.side_lengths.max(axis=1) < 1.5 * coarsest))
        sticks_out = (np.bincount(mesh.triangles.ravel()) == 1)[mesh.triangles].any(axis=1)
        return mesh.keeping(~sticks_out)

    def _nodes(self, spacing: float, doublings: int) -> Array:
        """As whole numbers on the finest lattice."""
        step = 2**doublings
        extent = int(1.2 * (1 + BUFFER) / (step * spacing)) + 3
        level = step * (np.indices((2 * extent + 1,) * 2).reshape(2, -1).T - extent)
        level = level[self._beyond_hull(spacing * level @ LATTICE) < BUFFER + 2 * step * spacing]
        found = [level]
        while step > 1:
            step //= 2
            level = _distinct((level[:, None] + step * _AROUND).reshape(-1, 2))
            reach = max(self.gap, spacing) + 2 * (step - 1) * spacing
            distance = self.tree.query(spacing * level @ LATTICE, distance_upper_bound=reach)[0]
            level = level[np.isfinite(distance)]
            found.append(level)
        return _distinct(np.vstack(found))

    def _beyond_hull(self, points: Array) -> Array:
        """The distance from the places' convex hull, which is 0 within it."""
        starts = self.hull[:: len(self.hull) // 200 + 1]
        ends = np.roll(starts, -1, axis=0)
        within = np.ones(len(points), dtype=bool)
        for start, end in zip(starts, ends, strict=True):
            within &= cross(end - start, points - start) > 1e-12
        distance = np.zeros(len(points))
        distance[~within] = distance_to_segments(points[~within], starts, ends)
        return distance


def _distinct(whole: Array) -> Array:
    found = np.unique(whole @ [1, 1j])
    return np.column_stack([found.real, found.imag]).astype(int)
