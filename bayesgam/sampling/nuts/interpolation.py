"""A smooth function of the hyperparameters at every draw, from its values at some of them."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy

from bayesgam.state import Array

_NODES = 16  # times the square of the dimension
_SAME = 1e-6  # the distance within which two points are one
_LEAST_NODES = 32
_SPARE_NODES = 5  # beyond what a regression needs, whose residuals tell its error
_TOLERANCE = 0.2  # of a value's standard deviation over the draws
_NEGLIGIBLE = 0.01


def spline_through_few(
    function: Callable[[Array], Array], points: Array
) -> Callable[[Array], Array]:
    """Interpolate a function among `points` that have one to three dimensions.

    The result takes the indices of some of the points. Each node is the point that lies furthest
    from the nodes before it.
    """
    vectors, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    coordinates = (vectors * sizes)[:, sizes > _SAME]
    most = _NODES * max(coordinates.shape[1], 1) ** 2
    nodes: list[int] = []
    distances = np.full(len(points), np.inf)
    nearest = np.zeros(len(points), int)
    while distances.max() > _SAME and len(nodes) < most:
        nodes.append(int(distances.argmax()))
        gaps = np.linalg.norm(coordinates - coordinates[nodes[-1]], axis=1)
        nearest[gaps < distances] = len(nodes) - 1
        distances = np.minimum(distances, gaps)
    values = np.array([function(points[node]) for node in nodes])
    if distances.max() <= _SAME:
        return lambda indices: values[nearest[indices]]
    spline = scipy.interpolate.RBFInterpolator(coordinates[nodes], values, kernel="quintic")
    return lambda indices: spline(coordinates[indices])


def checked_interpolation(
    exact: Callable[[Array], Array],
    points: Array,
    is_costly: bool = False,
    spread: Array | float = 0.0,
) -> Array:
    """A function at all `points`, which may have any dimension, as points by values.

    `exact` gives the values at the indices of some points. The nodes are doubled until a spline
    through the old ones predicts the new ones to within `_TOLERANCE`. If it never does, all values
    end up exact. Where each value `is_costly`, a plane and then a quadratic are tried first. If
    the function is a correction to something else, the errors are measured by that one's `spread`.
    """
    _, distinct, copies = np.unique(points, axis=0, return_index=True, return_inverse=True)
    shuffle = np.random.default_rng(0).permutation(len(distinct))
    order = distinct[shuffle]
    spreads = points.std(axis=0)
    coordinates = (points - points.mean(axis=0))[order][:, spreads > _SAME] / spreads[
        spreads > _SAME
    ]
    quadratic_terms = math.comb(coordinates.shape[1] + 2, 2)
    found: list[Array] = []

    def first(count: int) -> Array:
        """The values at so many points of the order."""
        if len(missing := order[sum(map(len, found)) : count]):
            found.append(exact(missing))
        return np.vstack(found)

    for degree in (1, 2) if is_costly else ():
        columns = _monomials(coordinates, degree)
        count = columns.shape[1] * 5 // 4 + _SPARE_NODES
        if (
            count < len(order)
            and (fitted := _regression(columns, first(count), spread)) is not None
        ):
            return fitted[np.argsort(shuffle)][copies.ravel()]
    values = first(max(_LEAST_NODES, quadratic_terms * 5 // 4))
    while (known := len(values)) < len(order):
        values = np.vstack([values, exact(order[known : 2 * known])])
        predicted = _spline(coordinates[:known], values[:known], coordinates[known : len(values)])
        errors = np.sqrt(np.mean((predicted - values[known:]) ** 2, axis=0))
        if (errors <= _TOLERANCE * np.maximum(values.std(axis=0), spread) + _NEGLIGIBLE).all():
            rest = _spline(coordinates[: len(values)], values, coordinates[len(values) :])
            values = np.vstack([values, rest])
    return values[np.argsort(shuffle)][copies.ravel()]


def _monomials(points: Array, degree: int) -> Array:
    """Points by all products of up to `degree` of their coordinates."""
    columns = np.column_stack([np.ones(len(points)), points]).T
    products = itertools.combinations_with_replacement(columns, degree)
    return np.column_stack([np.prod(factors, axis=0) for factors in products])


def _regression(columns: Array, values: Array, spread: Array | float) -> Array | None:
    """The least squares fit at all rows to `values` at the first, if its residuals are small."""
    known = columns[: len(values)]
    fitted = columns @ np.linalg.lstsq(known, values)[0]
    squares = np.sum((fitted[: len(values)] - values) ** 2, axis=0)
    errors = np.sqrt(squares / (len(known) - known.shape[1]))
    allowed = _TOLERANCE / 3 * np.maximum(fitted.std(axis=0), spread) + _NEGLIGIBLE
    return fitted if (errors <= allowed).all() else None


def _spline(nodes: Array, values: Array, points: Array) -> Array:
    return scipy.interpolate.RBFInterpolator(nodes, values, kernel="quintic", smoothing=1e-8)(
        points
    )
