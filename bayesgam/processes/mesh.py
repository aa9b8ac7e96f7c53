"""A mesh of triangles: its finite element matrices, and where points lie in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import sparse

from bayesgam.state import Array

_SLACK = 1e-7  # the share of a triangle's height by which a point on its edge may miss it
_BLOCK = 100_000  # points located at once


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Array  # nodes by 2
    triangles: Array  # triangles by 3 nodes, counted from 0

    @cached_property
    def sides(self) -> Array:
        """Triangles by 3 by 2: the side opposite each corner, as a vector."""
        corners = self.vertices[self.triangles]
        return corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]

    @cached_property
    def side_lengths(self) -> Array:
        return np.linalg.norm(self.sides, axis=2)

    @cached_property
    def signed_areas(self) -> Array:
        """Positive where the corners run anticlockwise."""
        return cross(self.sides[:, 0], self.sides[:, 1]) / 2

    @property
    def centroids(self) -> Array:
        return self.vertices[self.triangles].mean(axis=1)

    @property
    def smallest_angles(self) -> Array:
        """Of each triangle, in degrees."""
        longer = np.sort(self.side_lengths, axis=1)[:, 1:]
        return np.degrees(np.arcsin(2 * np.abs(self.signed_areas) / longer.prod(axis=1)))

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The pairs of nodes that are joined, and the number of triangles beside each pair."""
        pairs = self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        keys, counts = np.unique(pair_keys(pairs, len(self.vertices)), return_counts=True)
        return np.column_stack(np.divmod(keys, len(self.vertices))), counts

    @property
    def rim(self) -> Array:
        """The edges that have a triangle on one side only."""
        pairs, counts = self.edges
        return pairs[counts == 1]

    def mass(self) -> Array:
        """The diagonal of the lumped mass matrix C: a third of the area round each node."""
        thirds = np.repeat(np.abs(self.signed_areas) / 3, 3)
        return np.bincount(self.triangles.ravel(), thirds, len(self.vertices))

    def stiffness(self) -> sparse.csr_array:
        """G, the integrals of ∇ψᵢ·∇ψⱼ for the piecewise linear functions ψ."""
        products = self.sides @ self.sides.transpose(0, 2, 1)
        values = products / np.abs(4 * self.signed_areas)[:, None, None]
        rows = np.repeat(self.triangles, 3, axis=1).ravel()
        columns = np.tile(self.triangles, 3).ravel()
        return sparse.csr_array((values.ravel(), (rows, columns)), (len(self.vertices),) * 2)

    def keeping(self, chosen: Array) -> "Mesh":
        """The chosen triangles, and only their nodes."""
        used, renumbered = np.unique(self.triangles[chosen], return_inverse=True)
        return Mesh(self.vertices[used], renumbered.reshape(-1, 3))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Each point's triangle, or -1 outside the mesh, and the weights of its three corners."""
        found = np.full(len(points), -1)
        weights = np.zeros((len(points), 3))
        for start in range(0, len(points), _BLOCK):
            rows = slice(start, start + _BLOCK)
            found[rows], weights[rows] = self._locate_block(points[rows])
        return found, weights

    def _locate_block(self, points: Array) -> tuple[Array, Array]:
        """Every point tries the first triangle of its cell, then those left try the second."""
        walls, members = self._cells
        cell = np.searchsorted(walls[0], points[:, 0]) * (len(walls[1]) + 1)
        cell += np.searchsorted(walls[1], points[:, 1])
        slot, stop = members.indptr[cell], members.indptr[cell + 1]
        found = np.full(len(points), -1)
        weights = np.zeros((len(points), 3))
        left = np.flatnonzero((slot < stop) & np.isfinite(points).all(axis=1))
        while len(left):
            tried = members.indices[slot[left]]
            shares = self._barycentric(points[left], tried)
            inside = np.minimum(np.minimum(shares[0], shares[1]), shares[2]) >= -_SLACK
            found[left[inside]] = tried[inside]
            weights[left[inside]] = shares[:, inside].T
            slot[left] += 1
            left = left[~inside & (slot[left] < stop[left])]
        return found, weights

    def _barycentric(self, points: Array, triangles: Array) -> Array:
        """Corners by points."""
        offsets = points - self.vertices[self.triangles[triangles, 0]]
        doubled = 2 * self.signed_areas[triangles]
        second = cross(self.sides[triangles, 1], offsets) / doubled
        third = cross(self.sides[triangles, 2], offsets) / doubled
        return np.array([1 - second - third, second, third])

    @cached_property
    def _cells(self) -> tuple[Array, sparse.csr_array]:
        """The walls of a grid that is fine where the mesh is, and the triangles near each cell."""
        count = 2 * int(np.sqrt(len(self.triangles))) + 1
        walls = np.quantile(self.centroids, np.linspace(0, 1, count), axis=0).T
        corners = self.vertices[self.triangles]
        margin = 3 * _SLACK * self.side_lengths.max(axis=1, keepdims=True)
        low, high = (
            np.array([np.searchsorted(walls[axis], ends[:, axis]) for axis in (0, 1)])
            for ends in (corners.min(axis=1) - margin, corners.max(axis=1) + margin)
        )
        width, height = high - low + 1
        triangle = np.repeat(np.arange(len(corners)), width * height)
        across, up = np.divmod(counting(width * height), height[triangle])
        cell = (low[0, triangle] + across) * (count + 1) + low[1, triangle] + up
        shape = ((count + 1) ** 2, len(corners))
        return walls, sparse.csr_array((np.ones(len(cell), dtype=bool), (cell, triangle)), shape)


def cross(a: Array, b: Array) -> Array:
    """The cross products of plane vectors along the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def counting(lengths: Array) -> Array:
    """0, 1, ..., length − 1 for each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def pair_keys(pairs: Array, nodes: int) -> Array:
    """A number for each pair of nodes, whichever of them comes first."""
    return pairs.min(axis=1).astype(np.int64) * nodes + pairs.max(axis=1)


def outermost(points: Array) -> Array:
    """The corners of the convex hull in order, or the two ends of points on a line."""
    centred = points - points.mean(axis=0)
    try:
        return points[scipy.spatial.ConvexHull(centred).vertices]
    except scipy.spatial.QhullError:
        along = centred[:, np.ptp(centred, axis=0).argmax()]
        return points[[along.argmin(), along.argmax()]]


def diameter(points: Array) -> float:
    """The greatest distance between two of the points."""
    corners = outermost(points)
    return max(float(np.linalg.norm(corners - corner, axis=1).max()) for corner in corners)


def distance_to_segments(points: Array, starts: Array, ends: Array) -> Array:
    """From each point to the nearest segment."""
    nearest = np.full(len(points), np.inf)
    for start, step in zip(starts, ends - starts, strict=True):
        offsets = points - start
        share = np.clip(offsets @ step / (step @ step), 0, 1)
        nearest = np.minimum(nearest, np.hypot(*(offsets - share[:, None] * step).T))
    return nearest
