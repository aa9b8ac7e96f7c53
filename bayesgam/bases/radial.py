"""What the radial bases share: knots, and the truncated eigenbasis of Wood (2003)."""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh

from bayesgam import limits
from bayesgam.bases.base import Basis, BasisOptions
from bayesgam.errors import DataError, FormulaError
from bayesgam.state import Array, frozen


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
        distinct, rows = distinct_rows(x - self.centre)
        step = max(1, 200_000 // len(self.knots))
        parts = [
            self.kernel(distinct[start : start + step]) @ self.weights
            for start in range(0, len(distinct), step)
        ]
        plain = polynomials(distinct, self.powers) * self.polynomial_scale
        return np.hstack([np.vstack(parts), plain])[rows]

    @property
    def null_dimension(self) -> int:
        return len(self.powers)


def distinct_rows(x: Array) -> tuple[Array, Array]:
    """The distinct rows in sorted order, and the place of each row among them."""
    order = np.lexsort(x.T[::-1])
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
    """The given knots, or the distinct points, or a seeded subsample of those; and k."""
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
    if options.knots is None and len(points) > most:
        # RandomState's stream is frozen, so every NumPy release picks the same points.
        points = points[np.sort(np.random.RandomState(int(seed)).permutation(len(points))[:most])]
    limits.check_size(f"The kernel of {options.label}", len(points))
    return points, k


def leading_eigenpairs(kernel: Array, count: int) -> tuple[Array, Array]:
    """The eigenvalues largest in magnitude, in descending order, and their vectors."""
    if len(kernel) > max(200, 8 * count):
        start = np.random.RandomState(0).standard_normal(len(kernel))
        size = np.abs(kernel).max()
        values, vectors = eigsh(kernel / size, count, v0=start, tol=1e-13)
        values = values * size
    else:
        values, vectors = linalg.eigh(kernel)
    keep = np.argsort(-np.abs(values))[:count]
    keep = keep[np.argsort(-values[keep])]
    return values[keep], vectors[:, keep]


def truncate(
    kernel: Array, plain: Array, k: int, label: str, reverse: bool = False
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
