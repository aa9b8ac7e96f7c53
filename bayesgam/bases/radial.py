"""What the radial bases share: knots, and the truncated eigenbasis of Wood (2003)."""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.bases.forms import Kernel, RadialForm
from bayesgam.errors import DataError, FormulaError
from bayesgam.linalg.signs import with_settled_signs
from bayesgam.state import Array, frozen
from bayesgam.tables.chunks import spans

_BLOCK = 50_000  # values of the kernel, which stay in the processor's cache
_POINTS_PER_CENTRE = 3


@frozen("radial basis")
class RadialBasis(Basis):
    """Combinations of a kernel centred at each knot, then unpenalized polynomials."""

    centre: Array
    knots: Array  # less the centre
    weights: Array  # knots by penalized functions
    powers: Array  # polynomials by covariates
    polynomial_scale: Array

    def kernel(self, x: Array) -> Array:
        """The kernel between centred points and the knots."""
        raise NotImplementedError

    def evaluate(self, x: Array) -> Array:
        centred = x - self.centre
        plain = polynomials(centred, self.powers) * self.polynomial_scale
        return np.hstack([self.penalized(centred), plain])

    def penalized(self, x: Array) -> Array:
        """Those functions at centred points."""
        return self.summed_over_knots(x)

    def summed_over_knots(self, x: Array) -> Array:
        """The same by their definition, from the distance of each point to each knot."""
        distinct, rows = distinct_rows(x)
        blocks = spans(len(distinct), _BLOCK // len(self.knots))
        return np.vstack([self.kernel(distinct[block]) @ self.weights for block in blocks])[rows]

    def form_with(self, kernel: Kernel) -> RadialForm:
        """The closed form of the functions, given that of their kernel."""
        parts = self.centre, self.knots, self.weights, self.powers, self.polynomial_scale
        return RadialForm(kernel, *parts)

    @property
    def null_dimension(self) -> int:
        return len(self.powers)


def sorted_order(x: Array) -> Array:
    """Of the rows, by the first column and then by the others."""
    order = np.argsort(x[:, 0])
    if x.shape[1] == 1 or np.diff(x[order, 0]).all():
        return order
    return np.lexsort(x.T[::-1])  # which is several times slower


def distinct_rows(x: Array) -> tuple[Array, Array]:
    """The distinct rows in sorted order, and the place of each row among them."""
    order = sorted_order(x)
    ordered = x[order]
    new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    places = np.empty(len(x), dtype=np.int64)
    places[order] = np.cumsum(new) - 1
    return ordered[new], places


def polynomials(x: Array, powers: Array) -> Array:
    values = np.ones((len(x), len(powers)))
    for column, row in enumerate(powers):
        for covariate in np.flatnonzero(row):
            values[:, column] *= x[:, covariate] ** row[covariate]
    return values


def choose_knots(x: Array, options: BasisOptions, default: int, least: int) -> tuple[Array, int]:
    """The given knots, or the distinct points, a seeded subsample or centres of those; and k."""
    points = distinct_rows(x if options.knots is None else options.knots)[0]
    if options.knots is not None and (options.k or least) > len(points):
        raise FormulaError(
            f"{options.label} has {len(points)} distinct knots, fewer than k={options.k or least}. "
            "Give more knots, or lower k."
        )
    k = options.dimension(default, least, len(points))
    most, seed = options.xt.get("max.knots", 2000), options.xt.get("seed", 1)
    if not all(isinstance(v, int | float) and 0 <= v < 2**32 for v in (most, seed)):
        raise FormulaError(f"{options.label}: max.knots and seed must be whole numbers.")
    most = max(int(most), k)
    if options.knots is None and "centres" in options.xt:
        points = _centres(points, _count_of_centres(options, len(points), k))
    if options.knots is None and len(points) > most:
        # RandomState's stream is frozen, so every NumPy release picks the same points.
        points = points[np.sort(np.random.RandomState(int(seed)).permutation(len(points))[:most])]
    limits.check_size(f"The kernel of {options.label}", len(points))
    return points, k


def _count_of_centres(options: BasisOptions, points: int, k: int) -> int:
    most = options.xt["centres"]
    if not isinstance(most, int | float) or not k <= most < 2**32:
        raise FormulaError(f"{options.label}: centres must be a whole number of at least k={k}.")
    if points < _POINTS_PER_CENTRE * k:
        raise DataError(
            f"{options.label} needs {_POINTS_PER_CENTRE * k} distinct points for its centres, and "
            f"has {points}. Lower k, or remove centres."
        )
    return min(int(most), points // _POINTS_PER_CENTRE)


def _centres(points: Array, count: int) -> Array:
    """A point within each of `count` boxes that hold equally many of the points, in sorted order.

    The weights are uneven, so that on a regular grid a centre is still none of the points.
    """
    weights = np.random.RandomState(0).uniform(0.9, 1.1, len(points))
    found, boxes = [], [(np.arange(len(points)), count)]
    while boxes:
        rows, parts = boxes.pop()
        if parts == 1:
            found.append(np.average(points[rows], axis=0, weights=weights[rows]))
            continue
        widest = np.ptp(points[rows], axis=0).argmax()
        rows = rows[np.argsort(points[rows, widest], kind="stable")]
        half = parts // 2
        cut = len(rows) * half // parts
        boxes += [(rows[:cut], half), (rows[cut:], parts - half)]
    return distinct_rows(np.array(found))[0]


def is_iterative(knots: int, count: int) -> bool:
    """Whether so few eigenvectors are wanted that products with the kernel find them sooner."""
    return knots > max(200, 8 * count)


def leading_eigenpairs(kernel: Array | LinearOperator, count: int) -> tuple[Array, Array]:
    """The eigenvalues largest in magnitude, in descending order, and their vectors."""
    if is_iterative(kernel.shape[0], count):
        start = np.random.RandomState(0).standard_normal(kernel.shape[0])
        size = np.abs(kernel @ start).max()
        values, vectors = eigsh(aslinearoperator(kernel) / size, count, v0=start, tol=1e-13)
        values = values * size
    else:
        values, vectors = linalg.eigh(kernel)
    keep = np.argsort(-np.abs(values))[:count]
    keep = keep[np.argsort(-values[keep])]
    return values[keep], with_settled_signs(vectors[:, keep])


def truncate(
    kernel: Array | LinearOperator, plain: Array, k: int, label: str, reverse: bool = False
) -> tuple[Array, Array]:
    """Weights δ = UZ on the knots, with Tᵀδ = 0 for polynomials T, and the k by k penalty.

    Every Z gives the same model. `reverse` picks the Z under which smoothing parameters have
    mgcv's units for thin plate splines.
    """
    norms = np.linalg.norm(plain, axis=0)
    if not norms.all() or np.linalg.matrix_rank(plain / norms, tol=1e-9) < plain.shape[1]:
        raise DataError(f"The covariates of {label} are collinear. Smooth over fewer of them.")
    values, vectors = leading_eigenpairs(kernel, k)
    way = slice(None, None, -1 if reverse else 1)
    null = linalg.qr((vectors.T @ plain)[way])[0][:, plain.shape[1] :][way, way]
    return vectors @ null, pad(null.T @ (values[:, None] * null), k)


def pad(penalty: Array, size: int) -> Array:
    """Add zero rows and columns for the unpenalized functions."""
    return np.pad(penalty, (0, size - len(penalty)))
