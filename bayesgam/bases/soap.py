"""Soap film smooths over a bounded region (Wood, Bravington and Hedley 2008)."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions, spread_knots
from bayesgam.bases.cubic import CyclicCubicSpline
from bayesgam.bases.traits import Domain, Smoothness
from bayesgam.errors import DataError, FormulaError, listing
from bayesgam.state import Array, frozen

_TABLE = (Mapping, pd.DataFrame)
_LEAST_SPAN = 1e-4  # of a function's height, for one that the data hardly reach


@frozen("basis so")
class SoapFilm(Basis):
    """bs="so": a film stretched over a cyclic spline on each boundary loop, and bent at the knots.

    The functions solve Laplace's and Poisson's equations on a grid, and are interpolated from it.
    """

    loops: tuple[Array, ...]
    corner: Array
    step: float
    nodes: Array  # for each grid point, its row of `values`
    values: Array
    free_loops: int
    known: Array | None = None  # the film over the known boundary values, if any is not zero
    covariates = 2
    has_boundary: ClassVar[bool] = True
    has_interior: ClassVar[bool] = True

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        loops, heights = read_boundary(options)
        knots = options.knots if cls.has_interior else np.empty((0, 2))
        if knots is None:
            raise FormulaError(
                f"{options.label} needs interior knots. Pass knots={{...}} with one list per "
                "covariate, on a coarse grid inside the boundary."
            )
        _refuse_outside(loops, knots, f"{options.label}: the knots")
        _refuse_outside(loops, x, f"{options.label}: the points")
        cells = options.xt.get("nmax", 200)
        if not isinstance(cells, numbers.Real) or not 10 <= float(cells) <= 1000:
            raise FormulaError(f"{options.label}: nmax must be from 10 to 1000.")
        cells = int(float(cells))
        sizes = _loop_sizes(options, heights) if cls.has_boundary else {}
        if not sizes and not cls.has_interior:
            raise FormulaError(
                f'{options.label}: every boundary value is known, which leaves bs="sf" nothing to '
                'estimate. Use bs="so".'
            )
        limits.check_size(options.label, sum(sizes.values()) + len(knots), 4 * cells**2)

        grid = _Grid(loops, cells)
        parts = [grid.loop_films(loop, k) for loop, k in sizes.items()]
        if cls.has_interior:
            parts.append(grid.bends(knots, options.label))
        values = np.hstack([films for films, _ in parts])
        known = grid.known_film(heights) if cls.has_boundary else None
        basis = cls(loops, grid.corner, grid.step, grid.nodes, values, len(sizes), known)

        # Each function spans 1 over the data, as in mgcv. That sets the units of sp, and weighs
        # the functions in the penalties of a tensor product's other margins.
        spans = np.ptp(basis.evaluate(x), axis=0)
        spans = np.maximum(spans, _LEAST_SPAN * np.abs(values).max(axis=0))
        penalties = [
            linalg.block_diag(*(block * (block is penalty) for _, block in parts))
            / np.outer(spans, spans)
            for _, penalty in parts
        ]
        return replace(basis, values=values / spans), penalties

    def known_film(self) -> "SoapFilm":
        """The basis whose only function is the film over the known boundary values."""
        assert self.known is not None
        return replace(self, values=self.known[:, None], known=None)

    def evaluate(self, x: Array) -> Array:
        place = (x - self.corner) / self.step
        cell = np.clip(np.floor(place).astype(int), 0, np.array(self.nodes.shape) - 2)
        share = place - cell
        result = np.zeros((len(x), self.values.shape[1]))
        for move in ((0, 0), (0, 1), (1, 0), (1, 1)):
            weight = np.where(move, share, 1 - share).prod(axis=1)
            result += weight[:, None] * self.values[self.nodes[tuple((cell + move).T)]]
        return result

    def contains(self, x: Array) -> Array:
        return inside(self.loops, x)

    @property
    def null_dimension(self) -> int:
        return self.free_loops

    @property
    def pinned(self) -> bool:
        return self.free_loops < len(self.loops)

    @property
    def _domain(self) -> Domain:
        return Domain(loops=self.loops)

    @property
    def _smoothness(self) -> Smoothness:
        return Smoothness(least_step=self.step)


@frozen("basis sf")
class BoundaryFilm(SoapFilm):
    """bs="sf": the part of a soap film that its boundary values determine."""

    has_interior = False


@frozen("basis sw")
class InteriorFilm(SoapFilm):
    """bs="sw": the part of a soap film that the knots bend, which is zero on the boundary."""

    has_boundary = False


def _loop_sizes(options: BasisOptions, heights: list[Array | None]) -> dict[int, int]:
    """k, by the place of each loop whose values are to be estimated."""
    given = options.loop_k or (options.k,) * len(heights)
    if len(given) != len(heights):
        raise FormulaError(
            f"{options.label} has {len(heights)} boundary loop(s), but k gives {len(given)}. Give "
            "one k for each, or one for all."
        )
    free = [loop for loop, known in enumerate(heights) if known is None]
    return {loop: replace(options, k=given[loop]).dimension(10, 4) for loop in free}


class _Grid:
    """Grid points inside the region, then those on its boundary, with the five-point Laplacian."""

    def __init__(self, loops: tuple[Array, ...], cells: int) -> None:
        vertices = np.vstack(loops)
        self.step = float(np.ptp(vertices, axis=0).max() / (cells - 1))
        self.corner = vertices.min(axis=0) - self.step
        shape = tuple(np.ceil(np.ptp(vertices, axis=0) / self.step - 1e-6).astype(int) + 3)
        owner, arc = np.full(shape, -1), np.zeros(shape)
        self.vertex_arcs = []  # for each loop, the distance along it to each vertex
        for number, loop in enumerate(loops):
            along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(loop, axis=0), axis=1))])
            crossed, middles = _cells_crossed((loop - self.corner) / self.step, along)
            owner[tuple(crossed.T)] = number
            arc[tuple(crossed.T)] = middles
            self.vertex_arcs.append(along)
        edge = owner >= 0
        points = self.corner + self.step * np.indices(shape).reshape(2, -1).T
        interior = inside(loops, points).reshape(shape) & ~edge
        self.loop, self.arc, self.size = owner[edge], arc[edge], int(interior.sum())
        nodes = np.full(shape, -1)
        nodes[interior], nodes[edge] = np.arange(self.size), self.size + np.arange(edge.sum())
        nearest = scipy.ndimage.distance_transform_edt(
            nodes < 0, return_distances=False, return_indices=True
        )
        self.nodes = nodes[tuple(nearest)]
        around = [np.roll(self.nodes, way, axis)[interior] for way in (1, -1) for axis in (0, 1)]
        links = sparse.csc_array(
            (np.ones(4 * self.size), (np.tile(np.arange(self.size), 4), np.concatenate(around))),
            shape=(self.size, self.size + len(self.arc)),
        )
        self.coupling = links[:, self.size :]
        self.solve = splu(
            4 * sparse.eye_array(self.size, format="csc") - links[:, : self.size]
        ).solve

    def stretch(self, edge: Array) -> Array:
        """At all grid points, the solutions of Laplace's equation with these boundary values."""
        return np.concatenate([self.solve(self.coupling @ edge), edge])

    def loop_films(self, loop: int, k: int) -> tuple[Array, Array]:
        """The films over the functions of a cyclic spline along one loop, and its penalty."""
        arcs = self.arc[self.loop == loop]  # as in mgcv, the knots are spread through these points
        places = np.append(0, arcs) if len(arcs) >= k else self.vertex_arcs[loop][[0, -1]]
        knots = spread_knots(places, k)[:, None]
        spline, (penalty,) = CyclicCubicSpline.build(knots, BasisOptions(k=k, knots=knots))
        edge = spline.evaluate(self.arc[:, None]) * (self.loop == loop)[:, None]
        return self.stretch(edge), penalty

    def bends(self, knots: Array, label: str) -> tuple[Array, Array]:
        """A function for each knot, and the integrals of the products of their Laplacians."""
        curvature = self.solve(self.sources(knots, label))
        functions = np.pad(self.solve(curvature), ((0, len(self.arc)), (0, 0)))
        return functions, curvature.T @ curvature / self.step**2

    def known_film(self, heights: list[Array | None]) -> Array | None:
        """The film over the values at some loops' vertices, and over zero on the other loops."""
        edge = np.zeros(len(self.arc))
        for loop, known in enumerate(heights):
            if known is not None:
                on_loop = self.loop == loop
                edge[on_loop] = np.interp(self.arc[on_loop], self.vertex_arcs[loop], known)
        return self.stretch(edge) if edge.any() else None

    def sources(self, knots: Array, label: str) -> Array:
        """A unit source for each knot, at a grid point beside it."""
        across, up = np.round((knots - self.corner) / self.step).astype(int).T
        rows = self.nodes[across, up]
        crowded = (rows >= self.size) | (np.bincount(rows)[rows] > 1)
        if crowded.any():
            raise DataError(
                f"{label}: the knots {_points(knots[crowded])} lie on the boundary or on each "
                "other. Move or remove them, or raise nmax in xt."
            )
        # mgcv's functions peak one grid point below the nearest. Any point nearby serves as well.
        below = self.nodes[across, up - 1]
        if (below < self.size).all():
            rows = below
        return (np.arange(self.size)[:, None] == rows).astype(float)


def _cells_crossed(loop: Array, along: Array) -> tuple[Array, Array]:
    """The unit cells that a loop crosses, and the distance along it to the middle of each crossing.

    A cell is named by the whole numbers at its centre. Of several crossings, the first counts.
    """
    cuts = [along[[0, -1]]]
    for column in loop.T:
        for start, end, arc, length in zip(column, column[1:], along, np.diff(along), strict=False):
            if start != end:
                low, high = sorted((start, end))
                walls = np.arange(np.ceil(low - 0.5), np.floor(high - 0.5) + 1) + 0.5
                cuts.append(arc + length * (walls - start) / (end - start))
    ends = np.unique(np.concatenate(cuts))
    middles = (ends[:-1] + ends[1:]) / 2
    points = np.column_stack([np.interp(middles, along, column) for column in loop.T])
    cells, first = np.unique(np.round(points).astype(int), axis=0, return_index=True)
    return cells, middles[first]


def inside(loops: tuple[Array, ...], x: Array) -> Array:
    """Which points lie within an odd number of the closed loops, or on one."""
    odd, touching = np.zeros(len(x), dtype=bool), np.zeros(len(x), dtype=bool)
    for loop in loops:
        for start, end in zip(loop[:-1], loop[1:], strict=True):
            (dx, dy), east, north = end - start, x[:, 0] - start[0], x[:, 1] - start[1]
            side, along, length = dx * north - dy * east, dx * east + dy * north, dx**2 + dy**2
            odd ^= ((start[1] > x[:, 1]) != (end[1] > x[:, 1])) & (side * dy > 0)
            if length:
                touching |= (np.abs(side) <= 1e-9 * length) & (along >= 0) & (along <= length)
    return odd | touching


def _points(x: Array) -> str:
    return listing((f"({a:g}, {b:g})" for a, b in x), 4)


def _refuse_outside(loops: tuple[Array, ...], x: Array, what: str) -> None:
    outside = ~inside(loops, x)
    if outside.any():
        raise DataError(
            f"{what} {_points(x[outside])} lie outside the boundary. Remove them, or widen it."
        )


def read_boundary(options: BasisOptions) -> tuple[tuple[Array, ...], list[Array | None]]:
    """The closed loops, and the function's values at the vertices of each, where known."""
    names, given = options.covariates, options.xt.get("bnd", ())

    def vertices(loop: Any) -> Array:
        named = isinstance(loop, _TABLE)
        points = (
            np.array([loop[name] for name in names], float).T if named else np.array(loop, float)
        )
        if points.shape[1:] != (2,) or not np.isfinite(points).all() or not np.ptp(points, 0).all():
            raise ValueError("not a loop")
        return np.vstack([points, points[0]])

    try:
        if isinstance(given, _TABLE) or np.ndim(given[0]) == 1:
            given = [given]
        loops = tuple(vertices(loop) for loop in given)
        has_values = "f" not in names
        known = [
            loop.get("f") if has_values and isinstance(loop, _TABLE) else None for loop in given
        ]
    except (TypeError, ValueError, LookupError) as error:
        raise FormulaError(
            f"{options.label} needs xt=list(bnd=...): a list of loops, each a table of finite "
            f"vertices with the columns {listing(names)}."
        ) from error
    return loops, [
        None if values is None else _heights(values, len(loop) - 1, options.label)
        for values, loop in zip(known, loops, strict=True)
    ]


def _heights(values: Any, count: int, label: str) -> Array:
    """The known values round a loop, which end where they began."""
    try:
        heights = np.broadcast_to(np.asarray(values, dtype=float), count)
    except (TypeError, ValueError):
        heights = np.array([np.nan])
    if not np.isfinite(heights).all():
        raise DataError(
            f"{label}: a loop's known values f must be a finite number for each of its {count} "
            "vertices. Remove f to estimate them."
        )
    return np.append(heights, heights[0])
