"""Soap film smooths over a bounded region (Wood, Bravington and Hedley 2008)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, ndimage, sparse
from scipy.sparse.linalg import splu

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.cubic import CyclicCubicSpline
from bayesgam.errors import DataError, FormulaError, listing
from bayesgam.state import Array, frozen

_TABLE = (Mapping, pd.DataFrame)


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
    covariates = 2

    @classmethod
    def build(cls, x: Array, options: BasisOptions) -> tuple[Basis, list[Array]]:
        loops, pinned = _read_boundary(options)
        if options.knots is None:
            raise FormulaError(
                f"{options.label} needs interior knots. Pass knots={{...}} with one list per "
                "covariate, on a coarse grid inside the boundary."
            )
        _refuse_outside(loops, options.knots, f"{options.label}: the knots")
        _refuse_outside(loops, x, f"{options.label}: the points")
        cells, k = options.xt.get("nmax", 200), options.dimension(10, 4)
        if not isinstance(cells, int | float) or not 10 <= cells <= 1000:
            raise FormulaError(f"{options.label}: nmax must be from 10 to 1000.")
        limits.check_size(options.label, k * len(loops) + len(options.knots), 4 * int(cells) ** 2)
        grid = _Grid(loops, int(cells))
        films, penalties = [], []
        for loop in np.flatnonzero(np.logical_not(pinned)):
            knots = np.linspace(0, grid.lengths[loop], k)[:, None]
            spline, (penalty,) = CyclicCubicSpline.build(knots, BasisOptions(k=k, knots=knots))
            edge = spline.evaluate(grid.arc[:, None]) * (grid.loop == loop)[:, None]
            films.append(np.vstack([grid.solve(grid.coupling @ edge), edge]))
            penalties.append(penalty)
        curvature = grid.solve(grid.sources(options.knots, options.label))
        bends = grid.solve(curvature)
        size = np.abs(bends).max(axis=0)
        films.append(np.pad(bends / size, ((0, len(grid.arc)), (0, 0))))
        penalties.append((curvature / size).T @ (curvature / size))
        apart = [
            linalg.block_diag(*(block * (block is penalty) for block in penalties))
            for penalty in penalties
        ]
        return cls(
            loops, grid.corner, grid.step, grid.nodes, np.hstack(films), len(apart) - 1
        ), apart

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


class _Grid:
    """Grid points inside the region, then those on its boundary, with the five-point Laplacian."""

    def __init__(self, loops: tuple[Array, ...], cells: int) -> None:
        vertices = np.vstack(loops)
        self.step = float(np.ptp(vertices, axis=0).max() / cells)
        self.corner = vertices.min(axis=0) - self.step
        shape = tuple(np.ceil(np.ptp(vertices, axis=0) / self.step - 1e-6).astype(int) + 3)
        owner, arc, self.lengths = np.full(shape, -1), np.zeros(shape), []
        for number, loop in enumerate(loops):
            along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(loop, axis=0), axis=1))])
            samples = np.linspace(0, along[-1], int(8 * along[-1] / self.step) + 2)
            points = np.column_stack([np.interp(samples, along, column) for column in loop.T])
            place = (points - self.corner) / self.step
            # The sample closest to a grid point is written last, and so gives it its arc length.
            order = np.argsort(-np.linalg.norm(place - np.round(place), axis=1))
            nearest = tuple(np.round(place[order]).astype(int).T)
            owner[nearest], arc[nearest] = number, samples[order]
            self.lengths.append(along[-1])
        edge = owner >= 0
        points = self.corner + self.step * np.indices(shape).reshape(2, -1).T
        interior = inside(loops, points).reshape(shape) & ~edge
        self.loop, self.arc, self.size = owner[edge], arc[edge], int(interior.sum())
        nodes = np.full(shape, -1)
        nodes[interior], nodes[edge] = np.arange(self.size), self.size + np.arange(edge.sum())
        nearest = ndimage.distance_transform_edt(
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

    def sources(self, knots: Array, label: str) -> Array:
        """A unit source at the grid point nearest each knot."""
        rows = self.nodes[tuple(np.round((knots - self.corner) / self.step).astype(int).T)]
        crowded = (rows >= self.size) | (np.bincount(rows)[rows] > 1)
        if crowded.any():
            raise DataError(
                f"{label}: the knots {_points(knots[crowded])} lie on the boundary or on each "
                "other. Move or remove them, or raise nmax in xt."
            )
        return (np.arange(self.size)[:, None] == rows).astype(float)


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


def _read_boundary(options: BasisOptions) -> tuple[tuple[Array, ...], list[bool]]:
    """The closed loops, and whether the function is known to be zero on each."""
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
        known = [loop.get("f") if isinstance(loop, _TABLE) else None for loop in given]
    except (TypeError, ValueError, LookupError) as error:
        raise FormulaError(
            f"{options.label} needs xt=list(bnd=...): a list of loops, each a table of finite "
            f"vertices with the columns {listing(names)}."
        ) from error
    if any(values is not None and np.any(values) for values in known):
        raise FormulaError(
            f"{options.label}: a known boundary value f must be 0. Remove f to estimate the "
            "boundary, or move the known values into an offset()."
        )
    return loops, [values is not None for values in known]
