"""A mesh that fills a boundary with holes, and has each piece of it as an edge.

It starts from a lattice of equilateral triangles. Pieces of the boundary are split until Delaunay's
triangulation has them, and thin triangles get a node at their circumcentre (Ruppert 1995).
"""

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesgam.bases.soap import inside
from bayesgam.processes.buffered_mesh import LATTICE, Axes, relaxed, spacing_for
from bayesgam.processes.mesh import Mesh, counting, cross, pair_keys
from bayesgam.state import Array

_THIN = 24  # degrees
_FINEST = 1 / 12  # of the spacing: nothing smaller is split for the sake of its shape
_SAME = 1e-6  # of the diameter: vertices that are closer are one
_REFINEMENTS = 15
_ROUNDS = 45
_FRAME = np.array([[-3.0, -3], [3, -3], [3, 3], [-3, 3]])  # keeps the boundary off the convex hull


class TangledBoundary(ValueError):
    """The loops cross or overlap near `point`."""

    def __init__(self, point: Array) -> None:
        self.point = point


def bounded_mesh(loops: tuple[Array, ...], nodes: int) -> Mesh:
    """A mesh of about so many nodes, or more if the closed loops have many corners."""
    axes = Axes.of(np.unique(np.vstack(loops), axis=0))
    try:
        region = _Region(tuple(axes.inward(loop) for loop in loops))
        # However many nodes the boundary takes, the interior keeps about half of those asked for.
        widest = region.even_spacing(nodes / 2)
        meshes: dict[float, Mesh] = {}

        def count(spacing: float) -> int:
            spacing = min(spacing, widest)
            if spacing not in meshes:
                meshes[spacing] = region.mesh(spacing)
            return len(meshes[spacing].vertices)

        spacing = min(spacing_for(nodes, count, region.even_spacing(nodes)), widest)
    except TangledBoundary as error:
        raise TangledBoundary(axes.outward(error.point)) from None
    mesh = relaxed(meshes[spacing])
    return Mesh(axes.outward(mesh.vertices), mesh.triangles)


class _Region:
    """What lies within an odd number of closed loops, whose diameter is 1."""

    def __init__(self, loops: tuple[Array, ...]) -> None:
        self.loops = loops
        corners = [_corners(loop) for loop in loops]
        self.corners, number = np.unique(np.vstack(corners), axis=0, return_inverse=True)
        by_loop = np.split(number.ravel(), np.cumsum([len(ring) for ring in corners])[:-1])
        self.segments = np.vstack([np.column_stack([ring, np.roll(ring, -1)]) for ring in by_loop])
        self._refuse_crossings()
        bare = self._triangulated(self.corners, self.segments, floor=np.inf)
        self.area = np.abs(bare.signed_areas).sum()
        self.perimeter = _lengths(self.corners, self.segments).sum()

    def even_spacing(self, nodes: float) -> float:
        """The h at which area/(√¾·h²) + perimeter/(2h) is so many nodes."""
        half = self.perimeter / 4
        return float((half + np.sqrt(half**2 + nodes * self.area / np.sqrt(0.75))) / nodes)

    def mesh(self, spacing: float) -> Mesh:
        points, segments = self._divided(spacing)
        rim = scipy.spatial.KDTree(self._divided(spacing / 4)[0])
        lattice = self._lattice(spacing)
        lattice = lattice[rim.query(lattice)[0] > 0.6 * spacing]
        return self._triangulated(np.vstack([points, lattice]), segments, _FINEST * spacing)

    def _refuse_crossings(self) -> None:
        starts, ends = self.corners[self.segments.T]
        steps = ends - starts
        keys = pair_keys(self.segments, len(self.corners))
        for start, step, key in zip(starts, steps, keys, strict=True):
            astride = np.flatnonzero(cross(step, starts - start) * cross(step, ends - start) < 0)
            before = cross(steps[astride], start - starts[astride])
            after = cross(steps[astride], start + step - starts[astride])
            scale = np.linalg.norm(step) * np.linalg.norm(steps[astride], axis=1)
            crossed = np.flatnonzero(before * after < -1e-9 * scale**2)
            if len(crossed):
                share = before[crossed[0]] / (before - after)[crossed[0]]
                raise TangledBoundary(start + share * step)
            if np.count_nonzero(keys == key) > 1:
                raise TangledBoundary(start + step / 2)

    def _divided(self, spacing: float) -> tuple[Array, Array]:
        """The corners and then more points, and the segments, of about that length, between."""
        pieces = np.maximum(np.round(_lengths(self.corners, self.segments) / spacing), 1)
        pieces = pieces.astype(int)
        first, last = np.repeat(self.segments, pieces, axis=0).T
        share = counting(pieces) / np.repeat(pieces, pieces)
        is_new = share > 0
        added = self.corners[first] + share[:, None] * (self.corners[last] - self.corners[first])
        starts = np.where(is_new, len(self.corners) + np.cumsum(is_new) - 1, first)
        ends = np.where(np.roll(is_new, -1), np.roll(starts, -1), last)
        return np.vstack([self.corners, added[is_new]]), np.column_stack([starts, ends])

    def _lattice(self, spacing: float) -> Array:
        """Its points in the region, found row by row between the crossings of the boundary."""
        rise = spacing * LATTICE[1, 1]
        starts, ends = self.corners[self.segments.T]
        heights = self.corners[:, 1] / rise
        found = [np.empty((0, 2))]
        for row in range(int(np.ceil(heights.min())), int(np.floor(heights.max())) + 1):
            met = (starts[:, 1] > row * rise) != (ends[:, 1] > row * rise)
            start, step = starts[met], ends[met] - starts[met]
            crossings = start[:, 0] + (row * rise - start[:, 1]) * step[:, 0] / step[:, 1]
            for low, high in np.ceil(np.sort(crossings) / spacing - row / 2).reshape(-1, 2):
                along = np.arange(low, high)
                found.append(np.column_stack([along, np.full(len(along), row)]))
        return spacing * np.vstack(found) @ LATTICE

    def _triangulated(self, points: Array, segments: Array, floor: float) -> Mesh:
        """Nothing smaller than `floor` is refined."""
        for round_ in range(_ROUNDS):
            framed = np.vstack([points, _FRAME])
            # A slight shear settles which diagonal a rectangle gets.
            delaunay = scipy.spatial.Delaunay(framed @ [[1, 0], [1e-4, 1]])
            whole = Mesh(framed, delaunay.simplices)
            walls = pair_keys(segments, len(framed))
            split = ~np.isin(walls, pair_keys(whole.edges[0], len(framed)))
            if not split.any():
                within = self._within(whole, delaunay.neighbors, walls)
                mesh = whole.keeping(within)
                if round_ >= _REFINEMENTS:
                    return mesh
                centres, split = _refinements(mesh, points, segments, floor)
                if not len(centres) and not split.any():
                    return mesh
                points = np.vstack([points, centres])
            elif split.sum() > 20 * len(self.segments) + 10_000:
                break
            trouble = points[segments[split.argmax(), 0]]
            points, segments = self._split(points, segments, split)
        raise TangledBoundary(trouble)

    def _within(self, whole: Mesh, neighbours: Array, walls: Array) -> Array:
        """Which triangles lie in the region. One is tested in each set that no wall divides."""
        opposite = whole.triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2)
        is_open = ~np.isin(pair_keys(opposite, len(whole.vertices)), walls)
        sides = np.flatnonzero(is_open & (neighbours.ravel() >= 0))
        links = (np.ones(len(sides)), (sides // 3, neighbours.ravel()[sides]))
        piece = connected_components(sparse.csr_array(links, (len(neighbours),) * 2))[1]
        order = np.argsort(-np.abs(whole.signed_areas))
        largest = order[np.unique(piece[order], return_index=True)[1]]
        return inside(self.loops, whole.centroids[largest])[piece]

    def _split(self, points: Array, segments: Array, chosen: Array) -> tuple[Array, Array]:
        """Next to a corner the cut is at a power of 2 from it, so that a sharp one settles."""
        near, far = np.sort(segments[chosen], axis=1).T
        lengths = _lengths(points, segments[chosen])
        at_corner = (near < len(self.corners)) & (far >= len(self.corners))
        share = np.where(at_corner, 2 ** np.round(np.log2(lengths / 2)) / lengths, 0.5)
        cuts = points[near] + share[:, None] * (points[far] - points[near])
        new = len(points) + np.arange(len(cuts))
        halves = [np.column_stack([near, new]), np.column_stack([far, new])]
        return np.vstack([points, cuts]), np.vstack([segments[~chosen], *halves])


def _corners(loop: Array) -> Array:
    """The vertices of a closed loop, without repeats and those on a straight stretch."""
    points = loop[1:][np.linalg.norm(np.diff(loop, axis=0), axis=1) > _SAME]
    before, after = points - np.roll(points, 1, axis=0), np.roll(points, -1, axis=0) - points
    corners = points[np.abs(cross(before, after)) > 1e-9 * (before * after).sum(axis=1)]
    if len(corners) < 3:
        raise TangledBoundary(loop[0])
    return corners


def _lengths(points: Array, segments: Array) -> Array:
    return np.linalg.norm(points[segments[:, 0]] - points[segments[:, 1]], axis=1)


def _refinements(mesh: Mesh, points: Array, segments: Array, floor: float) -> tuple[Array, Array]:
    """The circumcentres of thin triangles to add, and which segments to split in their place."""
    thin = np.flatnonzero(mesh.smallest_angles < _THIN)
    a, b = mesh.sides[thin, 2], -mesh.sides[thin, 1]  # from the first corner to the others
    normal = (a**2).sum(axis=1)[:, None] * b - (b**2).sum(axis=1)[:, None] * a
    offsets = normal[:, ::-1] * [1, -1] / (4 * mesh.signed_areas[thin, None])
    radii = np.linalg.norm(offsets, axis=1)
    order = np.argsort(-radii)[: np.count_nonzero(radii > floor)]
    centres, radii = (mesh.vertices[mesh.triangles[thin, 0]] + offsets)[order], radii[order]
    if not len(centres):
        return centres, np.zeros(len(segments), dtype=bool)

    # A segment is split if a centre would lie in the circle of which it is the diameter, or if a
    # corner of a thin triangle does, whose centre may then lie beyond it.
    middles, halves = points[segments].mean(axis=1), _lengths(points, segments) / 2
    tree = scipy.spatial.KDTree(centres)
    encroaching = tree.query_ball_point(middles, halves)
    corners = scipy.spatial.KDTree(mesh.vertices[mesh.triangles[thin[order]].ravel()])
    split = np.array([bool(centres_near) for centres_near in encroaching]) | (
        corners.query(middles)[0] < 0.99 * halves
    )
    wanted = mesh.locate(centres)[0] >= 0
    wanted[[centre for centres_near in encroaching for centre in centres_near]] = False
    for place, near in enumerate(tree.query_ball_point(centres, radii)):
        if wanted[place]:
            wanted[near] = False
            wanted[place] = True
    return centres[wanted], split & (halves > floor)
