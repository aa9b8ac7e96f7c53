"""Functions of two covariates that are dear to evaluate, as bicubic splines through a grid."""

from collections.abc import Callable

import numpy as np
import scipy

from bayesgam.bases.pieces import weighted_rows
from bayesgam.bases.radial import sorted_order
from bayesgam.state import Array, frozen

TOLERANCE = 1e-3  # see `find_grid`
_FIRST_LINES = 48  # along each covariate
_ROUNDS = 12
_MARGIN = 0.1  # of the range, by which the grid passes the data
_MOST_VALUES = 1e7  # in the grid


@frozen("surface grid")
class SurfaceGrid:
    breaks: tuple[Array, Array]  # the B-splines' knots along each covariate
    coefficients: Array  # B-splines of the first covariate, by those of the second, by functions

    @classmethod
    def through(cls, lines: list[Array], values: Array) -> "SurfaceGrid":
        second = scipy.interpolate.make_interp_spline(lines[1], values.swapaxes(0, 1))
        first = scipy.interpolate.make_interp_spline(lines[0], second.c.swapaxes(0, 1))
        return cls((first.t, second.t), np.ascontiguousarray(first.c))

    def contains(self, x: Array) -> Array:
        low, high = np.transpose([breaks[[0, -1]] for breaks in self.breaks])
        return ((x >= low) & (x <= high)).all(axis=1)

    def evaluate(self, x: Array) -> Array:
        """Rows by functions, at points that the grid contains."""
        first, second = (
            scipy.interpolate.BSpline.design_matrix(values, breaks, 3)
            for values, breaks in zip(x.T, self.breaks, strict=True)
        )
        weights = np.einsum("ia,ib->iab", first.data.reshape(-1, 4), second.data.reshape(-1, 4))
        _, width, functions = self.coefficients.shape
        corners = first.indices[::4] * width + second.indices[::4]
        steps = np.add.outer(width * np.arange(4), np.arange(4)).ravel().astype(corners.dtype)
        table = self.coefficients.reshape(-1, functions)
        return weighted_rows(weights.reshape(-1, 16), corners[:, None] + steps, table)


def find_grid(functions: Callable[[Array], Array], x: Array, knots: Array) -> SurfaceGrid | None:
    """A grid about the points x, refined until it is close enough; or None if it grows too large.

    Close enough is ‖error‖ ≤ `TOLERANCE`·‖values‖, once the functions are made orthonormal over the
    data. So no surface is off by more than that share of the largest value that one of its size
    could have there. A radial function is analytic except at its knots, where its error peaks. It
    is checked at every knot, and at one of the points in each cell of the first grid.
    """
    lines = [_lines(values, _FIRST_LINES) for values in np.vstack([x, knots]).T]
    ordered = x[sorted_order(x)]
    first, second = _cells(lines, ordered)
    probes = np.vstack(
        [knots, ordered[np.unique(first * _FIRST_LINES + second, return_index=True)[1]]]
    )
    exact = functions(probes)
    _, sizes, axes = np.linalg.svd(exact, full_matrices=False)
    to_orthonormal = axes.T / sizes
    allowed = TOLERANCE * np.linalg.norm(exact @ to_orthonormal, axis=1)

    values = _at_crossings(functions, lines)
    for _ in range(_ROUNDS):
        grid = SurfaceGrid.through(lines, values)
        errors = np.linalg.norm((grid.evaluate(probes) - exact) @ to_orthonormal, axis=1)
        if (errors <= allowed).all():
            return grid
        for axis, middles in enumerate(_middles(lines, probes[errors > allowed])):
            if values.size * (1 + len(middles) / len(lines[axis])) > _MOST_VALUES:
                return None
            if len(middles):
                added = [middles if k == axis else lines[k] for k in range(2)]
                joined = np.append(lines[axis], middles)
                order = np.argsort(joined)
                lines[axis] = joined[order]
                values = np.concatenate([values, _at_crossings(functions, added)], axis)
                values = values.take(order, axis)
    return None


def _cells(lines: list[Array], points: Array) -> list[Array]:
    return [
        np.searchsorted(each, coordinate) - 1
        for each, coordinate in zip(lines, points.T, strict=True)
    ]


def _middles(lines: list[Array], points: Array) -> list[Array]:
    """New lines, which halve the cells of some points along their longer sides."""
    cells = _cells(lines, points)
    widths = np.array([np.diff(each)[places] for each, places in zip(lines, cells, strict=True)])
    is_long = widths > widths.max(axis=0) / 2
    halved = [np.unique(places[mask]) for places, mask in zip(cells, is_long, strict=True)]
    return [
        (each[places] + each[places + 1]) / 2 for each, places in zip(lines, halved, strict=True)
    ]


def _lines(values: Array, count: int) -> Array:
    """Half of them are spread evenly, and half as the distinct values are."""
    distinct = np.unique(values)
    margin = _MARGIN * np.ptp(distinct)
    places = np.concatenate([[distinct[0] - margin], distinct, [distinct[-1] + margin]])
    shares = np.linspace(0, 1, len(places)) + (places - places[0]) / np.ptp(places)
    return np.interp(np.linspace(0, 2, count), shares, places)


def _at_crossings(functions: Callable[[Array], Array], lines: list[Array]) -> Array:
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    return functions(points.reshape(-1, 2)).reshape(*points.shape[:2], -1)
